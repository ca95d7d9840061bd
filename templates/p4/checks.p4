// Flow control, equations 4 to 6: may this label be shown to that party? The party is the
// host `host` on `port`, the switch on `port`, or, with neither, this switch. A waiver
// excuses the level alone.
control Clearance(in label_h label, in port_t port, in ip_t host, in bool waived,
                  inout reason_t verdict)(reason_t refusal) {
    action cleared(level_t level, categories_t categories) {
        if (label.level > level && !waived || label.categories & categories != label.categories) {
            verdict = refusal;
        }
    }

    table clearance {
        key = {
            label.lattice: exact @name("lattice");
            port:          exact @name("port");
            host:          exact @name("host_ip");
        }
        actions = { cleared; @defaultonly deny(verdict); }
        const default_action = deny(verdict, refusal);
        size = {{ parameters.size(Table::OwnClearance) }};
    }

    apply {
        if (verdict == NONE) { clearance.apply(); }
    }
}

// The most specific category of one port. A port in no defined category is plain TCP or
// UDP; a fragment could hide any port, so it is in every category of its protocol.
control Classify(in lattice_t lattice, in protocol_t protocol, in bit<1> fragment, in bit<16> port,
                 inout categories_t result, inout reason_t verdict) {
    action falls_in(categories_t categories) {
        result = categories;
    }

    // BMv2 scans a range table, but this one grows only with the categories.
    table category {
        key = {
            lattice:  exact @name("lattice");
            protocol: exact @name("protocol");
            fragment: exact @name("fragment");
            port:     range @name("port");
        }
        actions = { falls_in; @defaultonly deny(verdict); }
        const default_action = deny(verdict, NO_CATEGORY);
        size = {{ parameters.size(Table::SourceCategory) }};
    }

    apply {
        if (verdict == NONE) { category.apply(); }
    }
}
{%- if !stateful %}

// What the flows between two hosts permit in one direction: `only`, `except`, who may
// open, and the back channel, worked out for each kind of packet and each destination port.
control Rules(inout metadata_t meta) {
    action permit(categories_t sources) {
        if (meta.src_category & sources != meta.src_category) {
            meta.reason = NOT_PERMITTED;
        }
    }

    table rules {
        key = {
            meta.rules:        exact @name("rules");
            meta.fragment:     exact @name("fragment");
            meta.opens:        exact @name("opens");
            meta.empty:        exact @name("empty");
            meta.dst_category: exact @name("destination");
        }
        actions = { permit; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, NOT_PERMITTED);
        size = {{ parameters.size(Table::SendRules) }};
    }

    apply {
        if (meta.reason == NONE) { rules.apply(); }
    }
}
{%- endif %}
{%- if polices %}

// Holds each direction of a pair to its `limit`. A miss limits nothing.
control Police(in headers_t hdr, inout metadata_t meta) {
    direct_meter<bit<2>>(MeterType.bytes) rate;

    // The parameters repeat the meter's settings, so that the entry alone shows the limit.
    @noWarn("unused")
    action meter_at(bit<48> bytes_per_second, bit<32> burst) {
        rate.read(meta.colour);
        if (meta.colour != V1MODEL_METER_COLOR_GREEN) {
            meta.reason = POLICED;
        }
    }

    table limit {
        key = {
{%- if endpoints %}
            meta.src_host: exact @name("src_ip");
            meta.dst_host: exact @name("dst_ip");
{%- else %}
            hdr.ipv4.src: exact @name("src_ip");
            hdr.ipv4.dst: exact @name("dst_ip");
{%- endif %}
        }
        actions = { meter_at; @defaultonly NoAction; }
        const default_action = NoAction;
        meters = rate;
        size = {{ parameters.size(Table::Limit) }};
    }

    apply {
        if (meta.reason == NONE) { limit.apply(); }
    }
}
{%- endif %}
