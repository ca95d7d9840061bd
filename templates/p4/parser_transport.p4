    state transport {
        transition select(meta.lookup.protocol) {
            TCP:     tcp;
            UDP:     udp;
            ICMP:    icmp;
            ICMPV6:  icmp;
            default: accept;
        }
    }

    state tcp {
        packet.extract(hdr.tcp);
        meta.lookup.src_port = hdr.tcp.src_port;
        meta.lookup.dst_port = hdr.tcp.dst_port;
        meta.lookup.is_request = hdr.tcp.syn && !hdr.tcp.ack;
        meta.lookup.payload_bytes = meta.lookup.transport_bytes - 4 * (bit<16>) hdr.tcp.words;
        transition accept;
    }

    state udp {
        packet.extract(hdr.udp);
        meta.lookup.src_port = hdr.udp.src_port;
        meta.lookup.dst_port = hdr.udp.dst_port;
        transition accept;
    }

    state icmp {
        packet.extract(hdr.icmp);
        meta.lookup.src_port = hdr.icmp.kind ++ hdr.icmp.code;
        meta.lookup.dst_port = hdr.icmp.kind ++ hdr.icmp.code;
        transition select(meta.lookup.protocol, hdr.icmp.kind, hdr.icmp.code) {
            (ICMP,   8,          _): echo_request;
            (ICMP,   3,          _): icmp_error;    // destination unreachable
            (ICMP,   11 .. 12,   _): icmp_error;    // time exceeded, and parameter problem
            (ICMPV6, 128,        _): echo_request;
            (ICMPV6, 1 .. 4,     _): icmpv6_error;  // the same three, and packet too big
            (ICMPV6, 135,        0): solicitation;
            (ICMPV6, 130 .. 137, _): other_discovery;  // the rest of neighbour and multicast discovery
            (ICMPV6, 143,        _): other_discovery;  // is neither answered nor passed on
            default:                 accept;
        }
    }

    state echo_request {
        meta.lookup.is_request = true;
        transition accept;
    }

    state solicitation {
        packet.extract(hdr.target);
        transition accept;
    }

    // An error's quote is read if the error is whole and has room for it: 8 bytes of ICMP, an IP
    // header, and 8 bytes more. Those last bytes are read only if they begin a transport header.
    state icmp_error {
        transition select(!meta.lookup.is_fragment && meta.lookup.transport_bytes >= 8 + 20 + 8) {
            true:  quoted_ipv4;
            false: accept;
        }
    }

    state quoted_ipv4 {
        packet.extract(hdr.quoted_ipv4);
        transition select(hdr.quoted_ipv4.version_ihl, hdr.quoted_ipv4.offset) {
            (0x45, 0): quoted_transport;
            default:   accept;
        }
    }

    state icmpv6_error {
        transition select(!meta.lookup.is_fragment && meta.lookup.transport_bytes >= 8 + 40 + 8) {
            true:  quoted_ipv6;
            false: accept;
        }
    }

    state quoted_ipv6 {
        packet.extract(hdr.quoted_ipv6);
        transition select(hdr.quoted_ipv6.next_header, meta.lookup.transport_bytes >= 8 + 40 + 8 + 8) {
            (44, true):  quoted_fragment;
            (44, false): accept;
            default:     quoted_transport;
        }
    }

    state quoted_fragment {
        packet.extract(hdr.quoted_fragment);
        transition select(hdr.quoted_fragment.offset) {
            0:       quoted_transport;
            default: accept;
        }
    }

    state quoted_transport {
        packet.extract(hdr.quoted_transport);
        transition accept;
    }
