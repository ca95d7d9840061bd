    state ipv4 {
        packet.extract(hdr.ipv4);
{%- if endpoints %}
        meta.packet_bytes = (bit<32>) hdr.ipv4.length;
        meta.transport_bytes = hdr.ipv4.length - 20;
        meta.protocol = (protocol_t) hdr.ipv4.protocol;
        meta.in_parts = (bit<1>) (hdr.ipv4.fragment & 0x3FFF != 0);
{%- else %}
        meta.protocol = hdr.ipv4.protocol;
{%- endif %}
        // The mask covers the fragment offset, so a first fragment is read like a whole packet.
        transition select(hdr.ipv4.version_ihl, hdr.ipv4.fragment, hdr.ipv4.protocol) {
            (0x45, 0 &&& 0x1FFF,  6): tcp;
            (0x45, 0 &&& 0x1FFF, 17): udp;
            (0x45, 0 &&& 0x1FFF,  1): icmp;
            (0x45, 0 &&& 0x1FFF,  _): accept;
            (0x45,            _,  _): fragment;
            default:                  not_plain;
        }
    }

    state fragment {
        meta.fragment = 1;
        transition accept;
    }

    state tcp {
        packet.extract(hdr.tcp);
        meta.src_port = hdr.tcp.src;
        meta.dst_port = hdr.tcp.dst;
        transition select(hdr.tcp.flags) {
            SYN &&& (SYN | ACK): from_subject;
            default:             accept;
        }
    }

    state udp {
        packet.extract(hdr.udp);
        meta.src_port = hdr.udp.src;
        meta.dst_port = hdr.udp.dst;
        transition accept;
    }

    state icmp {
        packet.extract(hdr.icmp);
        meta.sender = NEITHER_END;
        transition select(hdr.icmp.type_code) {
            0x0800 &&& 0xFF00: request;  // echo
            0x0D00 &&& 0xFF00: request;  // timestamp
            0x0000 &&& 0xFF00: echo_reply;
            0x0E00 &&& 0xFF00: next_type_reply;  // timestamp
            0x0300 &&& 0xFF00: icmp_error;  // destination unreachable
            0x0B00 &&& 0xFF00: icmp_error;  // time exceeded
            0x0C00 &&& 0xFF00: icmp_error;  // parameter problem
            default:           accept;
        }
    }

    state request {
        meta.src_port = hdr.icmp.rest[31:16];
        meta.dst_port = hdr.icmp.type_code;
        transition from_subject;
    }

    state echo_reply {
        meta.src_port = hdr.icmp.type_code + 0x0800;
        transition reply;
    }

    // A reply whose type is the one after its request's.
    state next_type_reply {
        meta.src_port = hdr.icmp.type_code - 0x0100;
        transition reply;
    }

    state reply {
        meta.dst_port = hdr.icmp.rest[31:16];
        meta.sender = OBJECT_ONLY;
        transition accept;
    }

    state from_subject {
        meta.sender = SUBJECT_ONLY;
        transition accept;
    }

    // An error that is too short for a quote, or is a fragment, counts as a plain message.
    state icmp_error {
        transition select(hdr.ipv4.length >= 56 && hdr.ipv4.fragment & MORE_FRAGMENTS == 0) {
            true:  quote;
            false: accept;
        }
    }

{%- if endpoints %}
    // So does one that quotes anything but a packet from its receiver.
    state quote {
        packet.extract(hdr.quote);
        transition select(hdr.quote.src == hdr.ipv4.dst) {
{%- else %}
    // So does one that quotes anything but a packet from its receiver to its sender.
    state quote {
        packet.extract(hdr.quote);
        transition select(hdr.quote.src == hdr.ipv4.dst && hdr.quote.dst == hdr.ipv4.src) {
{%- endif %}
            true:  quoted_packet;
            false: accept;
        }
    }

    state quoted_packet {
        meta.protocol = (protocol_t) hdr.quote.protocol;
        transition select(hdr.quote.version_ihl, hdr.quote.fragment, hdr.quote.protocol, hdr.quote.src_port) {
            (0x45, 0 &&& 0x1FFF,  6, _):                 quoted_ports;
            (0x45, 0 &&& 0x1FFF, 17, _):                 quoted_ports;
            (0x45, 0 &&& 0x1FFF,  1, 0x0800 &&& 0xFF00): quoted_request;
            (0x45, 0 &&& 0x1FFF,  1, 0x0D00 &&& 0xFF00): quoted_request;
            (0x45, 0 &&& 0x1FFF,  1, _):                 accept;
            (0x45, 0 &&& 0x1FFF,  _, _):                 from_either_end;
            default:                                     accept;
        }
    }

    state quoted_request {
        meta.src_port = hdr.quote.src_port;
        meta.dst_port = hdr.quote.icmp_id;
        meta.sender = OBJECT_ONLY;
        transition accept;
    }

    state quoted_ports {
        meta.src_port = hdr.quote.dst_port;
        meta.dst_port = hdr.quote.src_port;
        transition from_either_end;
    }

    state from_either_end {
        meta.sender = EITHER_END;
        transition accept;
    }
