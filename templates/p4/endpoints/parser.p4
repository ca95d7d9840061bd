    state vlan {
        packet.extract(hdr.vlan);
        meta.added_bytes = meta.added_bytes + TAG_BYTES;
        transition select(hdr.vlan.id, hdr.vlan.ethertype) {
            (0, _):              wrong_tag;
            (_, ETHERTYPE_VLAN): wrong_tag;
            (_, ETHERTYPE_IPV4): ipv4;
            (_, ETHERTYPE_IPV6): ipv6;
            (_, ETHERTYPE_ARP):  arp;
            default:             unknown;
        }
    }

    state wrong_tag {
        verify(false, error.WrongTag);
        transition accept;
    }

    state ipv6 {
        packet.extract(hdr.ipv6);
        meta.packet_bytes = (bit<32>) hdr.ipv6.length + 40;
        meta.transport_bytes = hdr.ipv6.length;
        meta.protocol = (protocol_t) hdr.ipv6.next_header;
        transition select(hdr.ipv6.version, hdr.ipv6.next_header) {
            (6,  6): tcp;
            (6, 17): udp;
            (6, 44): ipv6_fragment;
            (6,  _): ipv6_payload;
            default: not_plain;
        }
    }

    state ipv6_fragment {
        packet.extract(hdr.fragment);
        meta.transport_bytes = hdr.ipv6.length - 8;
        meta.protocol = (protocol_t) hdr.fragment.next_header;
{%- if stateful %}
        meta.in_parts = 1;
        meta.fragment = (bit<1>) (hdr.fragment.offset != 0);
{%- else %}
        meta.fragment = 1;
{%- endif %}
        transition ipv6_payload;
    }

    // No rule reads an extension header, so one could hide anything.
    state ipv6_payload {
        transition select(meta.fragment, meta.protocol) {
            (0,   6): tcp;
            (0,  17): udp;
            (0,  58): icmpv6;
            (1,  58): icmpv6_fragment;
            (_,   0): not_plain;  // hop-by-hop options
            (_,   1): not_plain;  // the ICMP of IPv4
            (_,  43): not_plain;  // routing
            (_,  44): not_plain;  // a second fragment header
            (_,  60): not_plain;  // destination options
            (_, 135): not_plain;  // mobility
            (_, 139): not_plain;  // host identity
            (_, 140): not_plain;  // shim6
            default:  accept;
        }
    }

    state icmpv6_fragment {
        meta.protocol = ICMPV6;
        transition accept;
    }

    state icmpv6 {
        packet.extract(hdr.icmp);
        meta.protocol = ICMPV6;
{%- if stateful %}
        meta.sender = NEITHER_END;
{%- else %}
        meta.src_port = hdr.icmp.type_code;
        meta.dst_port = hdr.icmp.type_code;
{%- endif %}
        transition select(hdr.icmp.type_code) {
{%- if stateful %}
            0x8000 &&& 0xFF00: request;  // echo
            0x8100 &&& 0xFF00: next_type_reply;
            0x0100 &&& 0xFF00: icmpv6_error;  // destination unreachable
            0x0200 &&& 0xFE00: icmpv6_error;  // packet too big, and time exceeded
            0x0400 &&& 0xFF00: icmpv6_error;  // parameter problem
{%- else %}
            0x8000 &&& 0xFF00: opening;  // echo request
{%- endif %}
            0x8700:            solicitation;
            0x8200 &&& 0xFE00: discovery;  // types 130 to 137, and 143
            0x8400 &&& 0xFC00: discovery;
            0x8800 &&& 0xFE00: discovery;
            0x8F00 &&& 0xFF00: discovery;
            default:           accept;
        }
    }

    state solicitation {
        packet.extract(hdr.target);
        transition accept;
    }

    // The rest of neighbour and multicast discovery is neither answered nor passed on.
    state discovery {
        verify(false, error.Discovery);
        transition accept;
    }
{%- if stateful %}

    // As in IPv4, an error without a whole quote of its receiver's packet counts as a plain message.
    state icmpv6_error {
        transition select(meta.transport_bytes >= 56 && meta.in_parts == 0) {
            true:  quote_ipv6;
            false: accept;
        }
    }

    state quote_ipv6 {
        packet.extract(hdr.quoted_ipv6);
        transition select(hdr.quoted_ipv6.src == hdr.ipv6.dst, hdr.quoted_ipv6.next_header,
                          meta.transport_bytes >= 64) {
            (false, _,  _):     accept;
            (true,  44, false): accept;
            (true,  44, true):  quote_fragment;
            default:            quote_whole;
        }
    }

    state quote_whole {
        meta.protocol = (protocol_t) hdr.quoted_ipv6.next_header;
        transition quote_ports;
    }

    state quote_fragment {
        packet.extract(hdr.quoted_fragment);
        meta.protocol = (protocol_t) hdr.quoted_fragment.next_header;
        transition select(hdr.quoted_fragment.offset) {
            0:       quote_ports;
            default: accept;
        }
    }

    state quote_ports {
        packet.extract(hdr.quoted_ports);
        transition select(meta.protocol, hdr.quoted_ports.src) {
            ( 6, _):                 quoted_ipv6_ports;
            (17, _):                 quoted_ipv6_ports;
            (58, 0x8000 &&& 0xFF00): quoted_ipv6_request;
            (58, _):                 accept;
            ( 1, _):                 accept;
            default:                 from_either_end;
        }
    }

    state quoted_ipv6_request {
        meta.protocol = ICMPV6;
        meta.src_port = hdr.quoted_ports.src;
        meta.dst_port = hdr.quoted_ports.icmp_id;
        meta.sender = OBJECT_ONLY;
        transition accept;
    }

    state quoted_ipv6_ports {
        meta.src_port = hdr.quoted_ports.dst;
        meta.dst_port = hdr.quoted_ports.src;
        transition from_either_end;
    }
{%- endif %}
