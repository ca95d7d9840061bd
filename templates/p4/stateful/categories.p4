// A packet's place in a conversation, as far as its headers tell. An ICMP request goes from its
// identifier to its type and code, as if these were ports, and its reply goes the other way.
// An ICMP error stands in for a reply to the packet that it quotes.
struct tuple_t {
    ip_t       src_ip;               // the destination is always the packet's own
    protocol_t protocol;
    bit<16>    src_port;
    bit<16>    dst_port;
    bool       may_be_from_subject;  // the host that opened the conversation could have sent it
    bool       may_be_from_object;   // the host that answers could have sent it
    bool       is_error;
}

control Identify(in headers_t hdr, in metadata_t meta, in bool is_edge, out tuple_t result) {
    const bit<8> ECHO_REPLY      = 0;
    const bit<8> ECHO            = 8;
    const bit<8> TIMESTAMP       = 13;
    const bit<8> TIMESTAMP_REPLY = 14;
    const bit<8> ECHO_V6         = 128;
    const bit<8> ECHO_REPLY_V6   = 129;

    Owner() quoted;

    action is_reply_to(bit<16> type_code, bit<16> id) {
        result.src_port = type_code;
        result.dst_port = id;
        result.may_be_from_object = true;
    }

    apply {
        result = { meta.lookup.src_ip, meta.lookup.protocol, meta.lookup.src_port, meta.lookup.dst_port,
                   true, !meta.lookup.is_request, false };
        if (!hdr.icmp.isValid()) {
            return;
        }

        // An ICMP message that none of the cases below fits is no part of any conversation.
        result.may_be_from_subject = false;
        result.may_be_from_object = false;
        bool is_ipv6 = meta.lookup.is_ipv6;
        if (meta.lookup.is_request || (!is_ipv6 && hdr.icmp.kind == TIMESTAMP)) {
            result.src_port = hdr.icmp.id;
            result.may_be_from_subject = true;
        } else if (hdr.icmp.kind == (is_ipv6 ? ECHO_REPLY_V6 : ECHO_REPLY)) {
            is_reply_to((is_ipv6 ? ECHO_V6 : ECHO) ++ hdr.icmp.code, hdr.icmp.id);
        } else if (!is_ipv6 && hdr.icmp.kind == TIMESTAMP_REPLY) {
            is_reply_to(TIMESTAMP ++ hdr.icmp.code, hdr.icmp.id);
        } else if (hdr.quoted_transport.isValid()) {
            ip_t quoted_src;
            if (is_ipv6) {
                quoted_src = hdr.quoted_ipv6.src;
                result.src_ip = hdr.quoted_ipv6.dst;
                result.protocol = (protocol_t) hdr.quoted_ipv6.next_header;
                if (hdr.quoted_fragment.isValid()) {
                    result.protocol = (protocol_t) hdr.quoted_fragment.next_header;
                }
            } else {
                quoted_src = IPV4_MAPPED ++ hdr.quoted_ipv4.src;
                result.src_ip = IPV4_MAPPED ++ hdr.quoted_ipv4.dst;
                result.protocol = (protocol_t) hdr.quoted_ipv4.protocol;
            }

            // The quoted packet must have gone from the error's receiver to the error's sender. Any
            // router on the way may send an error, so the edges compare owners and not addresses.
            if (quoted_src != meta.lookup.dst_ip) {
                return;
            }
            if (is_edge) {
                host_uid_t owner;
                quoted.apply(is_ipv6, result.src_ip, owner);
                if (owner != meta.src_host) {
                    return;
                }
            }

            result.is_error = true;
            bit<8> quoted_kind = hdr.quoted_transport.src_port[15:8];
            if (result.protocol == ICMP) {
                if (!is_ipv6 && (quoted_kind == ECHO || quoted_kind == TIMESTAMP)) {
                    is_reply_to(hdr.quoted_transport.src_port, hdr.quoted_transport.icmp_id);
                }
            } else if (is_ipv6 && result.protocol == 58) {
                result.protocol = ICMPV6;
                if (quoted_kind == ECHO_V6) {
                    is_reply_to(hdr.quoted_transport.src_port, hdr.quoted_transport.icmp_id);
                }
            } else {
                bool has_ports = result.protocol == TCP || result.protocol == UDP;
                result.src_port = has_ports ? hdr.quoted_transport.dst_port : 0;
                result.dst_port = has_ports ? hdr.quoted_transport.src_port : 0;
                result.may_be_from_subject = true;
                result.may_be_from_object = true;
            }
        }
    }
}

// A conversation has the category of the port that it was opened to. Each of these is empty
// where the packet cannot be of that kind.
struct class_t {
    tuple_t      place;
    categories_t if_from_subject;  // that of the destination port
    categories_t if_from_object;   // that of the source port
    categories_t as_message;       // that of an ICMP message's own type, outside any conversation
}

// Holds the packet against its label. Which of the three categories applies depends on who opened
// the conversation, so any of them will do here. The edges find out, and then look that category
// up in the pair's terms, which have only categories of the label.
control Categories(in headers_t hdr, inout metadata_t meta, out class_t class) {
    Identify() identify;
    Classify() src;
    Classify() dst;
    Classify() icmp;

    apply {
        bool is_edge = meta.from.host != NO_HOST || hdr.label.route == ARRIVED;
        identify.apply(hdr, meta, is_edge, class.place);
        class.if_from_subject = 0;
        class.if_from_object = 0;
        class.as_message = 0;
        if (hdr.icmp.isValid()) {
            icmp.apply(hdr.label.lattice, meta.lookup.protocol, meta.lookup.hides_ports, meta.lookup.dst_port,
                       class.as_message, meta.reason);
        }
        // A switch in transit stops at the first category that the label has.
        if (class.place.may_be_from_subject &&
            (is_edge || (class.as_message & hdr.label.categories) == 0)) {
            dst.apply(hdr.label.lattice, class.place.protocol, meta.lookup.hides_ports, class.place.dst_port,
                      class.if_from_subject, meta.reason);
        }
        if (class.place.may_be_from_object &&
            (is_edge || ((class.as_message | class.if_from_subject) & hdr.label.categories) == 0)) {
            src.apply(hdr.label.lattice, class.place.protocol, meta.lookup.hides_ports, class.place.src_port,
                      class.if_from_object, meta.reason);
        }
        if (meta.reason == Reason.NONE &&
            ((CATEGORY_IP & hdr.label.categories) == 0 ||
             ((class.as_message | class.if_from_subject | class.if_from_object) & hdr.label.categories) == 0)) {
            meta.reason = Reason.NOT_IN_LABEL;
        }
    }
}
