// The categories of a packet's two ports.
struct class_t {
    categories_t src;
    categories_t dst;
}

// Holds the packet against its label. One port may be plain TCP or UDP for free, because it may
// be the subject's own. `Rules`, at both edges, knows which one that is.
control Categories(in headers_t hdr, inout metadata_t meta, out class_t class) {
    const categories_t PLAIN_TCP_OR_UDP = (1 << {{ Category::TCP.0 }}) | (1 << {{ Category::UDP.0 }});

    Classify() src;
    Classify() dst;

    apply {
        class = { 0, 0 };
        src.apply(hdr.label.lattice, meta.lookup.protocol, meta.lookup.hides_ports, meta.lookup.src_port,
                  class.src, meta.reason);
        dst.apply(hdr.label.lattice, meta.lookup.protocol, meta.lookup.hides_ports, meta.lookup.dst_port,
                  class.dst, meta.reason);
        categories_t ports = class.src | class.dst;
        categories_t needs = (ports & ~PLAIN_TCP_OR_UDP) | CATEGORY_IP;
        if (meta.reason == Reason.NONE &&
            ((needs & hdr.label.categories) != needs || (ports & hdr.label.categories) == 0)) {
            meta.reason = Reason.NOT_IN_LABEL;
        }
    }
}

// What the flows between two hosts permit in one direction: `only`, `except`, who may
// open, and the back channel, worked out for each kind of packet and each destination port.
control Rules(in headers_t hdr, inout metadata_t meta, in class_t class) {
    action permit(categories_t sources) {
        if ((class.src & sources) != class.src) {
            meta.reason = Reason.NOT_PERMITTED;
        }
    }

    table rules {
        key = {
            meta.rules:                                          exact @name("rules");
            meta.lookup.hides_ports:                             exact @name("fragment");
            meta.lookup.is_request:                              exact @name("opens");
            hdr.tcp.isValid() && meta.lookup.payload_bytes == 0: exact @name("empty");
            class.dst:                                           exact @name("destination");
        }
        actions = { permit; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, Reason.NOT_PERMITTED);
        size = {{ parameters.size(Table::SendRules) }};
    }

    apply {
        if (meta.reason == Reason.NONE) { rules.apply(); }
    }
}
