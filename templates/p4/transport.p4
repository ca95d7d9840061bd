    state ipv4 {
        packet.extract(hdr.ipv4);
{%- if endpoints %}
        meta.packet_bytes = (bit<32>) hdr.ipv4.length;
        meta.transport_bytes = hdr.ipv4.length - 20;
        meta.protocol = (protocol_t) hdr.ipv4.protocol;
{%- endif %}
        // The mask covers the offset and the more-fragments flag.
        transition select(hdr.ipv4.version_ihl, hdr.ipv4.fragment, hdr.ipv4.protocol) {
            (0x45, 0 &&& 0x3FFF,  6): tcp;
            (0x45, 0 &&& 0x3FFF, 17): udp;
            (0x45, 0 &&& 0x3FFF,  1): icmp;
            (0x45, 0 &&& 0x3FFF,  _): accept;
            (0x45,            _,  _): fragment;
            default:                  not_plain;
        }
    }

    // Not even a first fragment is read: a later one could overwrite what it says.
    state fragment {
        meta.fragment = 1;
        transition accept;
    }

    state tcp {
        packet.extract(hdr.tcp);
        meta.src_port = hdr.tcp.src;
        meta.dst_port = hdr.tcp.dst;
{%- if endpoints %}
        meta.empty = (bit<1>) (meta.transport_bytes == (bit<16>) hdr.tcp.words << 2);
{%- else %}
        meta.empty = (bit<1>) (hdr.ipv4.length == 20 + ((bit<16>) hdr.tcp.words << 2));
{%- endif %}
        transition select(hdr.tcp.flags) {
            0x02 &&& 0x12: opening;  // SYN without ACK
            default:       accept;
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
        meta.src_port = hdr.icmp.type_code;
        meta.dst_port = hdr.icmp.type_code;
        transition select(hdr.icmp.type_code) {
            0x0800 &&& 0xFF00: opening;  // echo request
            default:           accept;
        }
    }

    state opening {
        meta.opens = 1;
        transition accept;
    }
