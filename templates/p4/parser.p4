error { UnknownEtherType, NotPlainIP, WrongTag, Discovery }

// BMv2 accepts a packet where no case of a `select` matches, so every refusal is spelled out.
parser MlsParser(packet_in packet, out headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    state start {
        meta = {...};  // every field is zero or false
        meta.from.port = std.ingress_port;
        meta.front_bytes = ethernet_h.minSizeInBytes();
        transition select(std.ingress_port) {
            CPU_PORT: from_controller;
            default:  ethernet;
        }
    }

    // The controller has no way round the checks: its packet counts as arriving on a port.
    state from_controller {
        packet.extract(hdr.packet_out);
        meta.from.port = hdr.packet_out.port;
        meta.front_bytes = meta.front_bytes + packet_out_h.minSizeInBytes();
        transition ethernet;
    }

    state ethernet {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ethertype) {
            ETHERTYPE_LABEL: label;
            ETHERTYPE_IPV4:  ipv4;
            ETHERTYPE_IPV6:  ipv6;
            ETHERTYPE_VLAN:  vlan;
            ETHERTYPE_ARP:   arp;
            ETHERTYPE_PROBE: probe;
            default:         unknown_ethertype;
        }
    }

    state vlan {
        packet.extract(hdr.vlan);
        meta.lookup.vlan = hdr.vlan.id;
        meta.front_bytes = meta.front_bytes + vlan_h.minSizeInBytes();
        transition select(hdr.vlan.id, hdr.vlan.ethertype) {
            (NO_VLAN, _):        wrong_tag;
            (_, ETHERTYPE_VLAN): wrong_tag;
            (_, ETHERTYPE_IPV4): ipv4;
            (_, ETHERTYPE_IPV6): ipv6;
            (_, ETHERTYPE_ARP):  arp;
            default:             unknown_ethertype;
        }
    }

    state label {
        packet.extract(hdr.label);
        meta.front_bytes = meta.front_bytes + label_h.minSizeInBytes();
        meta.claims_rebuilt = hdr.ethernet.dst == REBUILT;
        transition select(packet.lookahead<bit<8>>()) {
            0x60 &&& 0xF0: ipv6;
            default:       ipv4;
        }
    }

    state probe {
        packet.extract(hdr.probe);
        transition accept;
    }

    state arp {
        packet.extract(hdr.arp);
        meta.lookup.src_ip = IPV4_MAPPED ++ hdr.arp.sender_ip;
        meta.lookup.dst_ip = IPV4_MAPPED ++ hdr.arp.target_ip;
        meta.lookup.packet_bytes = arp_h.minSizeInBytes();
        verify(hdr.arp.format == 0x0001_0800_06_04, error.NoMatch);  // Ethernet and IPv4
        transition accept;
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        verify(hdr.ipv4.version_ihl == 0x45, error.NotPlainIP);
        meta.lookup.src_ip = IPV4_MAPPED ++ hdr.ipv4.src;
        meta.lookup.dst_ip = IPV4_MAPPED ++ hdr.ipv4.dst;
        meta.lookup.protocol = (protocol_t) hdr.ipv4.protocol;
        meta.lookup.packet_bytes = (bit<32>) hdr.ipv4.length;
        meta.lookup.transport_bytes = hdr.ipv4.length - ipv4_h.minSizeInBytes();
        transition select(hdr.ipv4.more_fragments, hdr.ipv4.offset) {
            (0, 0):  transport;
            default: ipv4_fragment;
        }
    }

    state ipv4_fragment {
        meta.lookup.is_fragment = true;
        meta.lookup.fragment_offset = hdr.ipv4.offset;
        meta.lookup.datagram_id = (bit<32>) hdr.ipv4.id;
        transition fragment;
    }

    state ipv6 {
        packet.extract(hdr.ipv6);
        verify(hdr.ipv6.version == 6, error.NotPlainIP);
        meta.lookup.is_ipv6 = true;
        meta.lookup.src_ip = hdr.ipv6.src;
        meta.lookup.dst_ip = hdr.ipv6.dst;
        meta.lookup.protocol = (protocol_t) hdr.ipv6.next_header;
        meta.lookup.packet_bytes = (bit<32>) hdr.ipv6.length + ipv6_h.minSizeInBytes();
        meta.lookup.transport_bytes = hdr.ipv6.length;
        transition select(hdr.ipv6.next_header) {
            44:      ipv6_fragment;
            default: ipv6_protocol;
        }
    }

    state ipv6_fragment {
        packet.extract(hdr.fragment);
        meta.lookup.protocol = (protocol_t) hdr.fragment.next_header;
        meta.lookup.transport_bytes = hdr.ipv6.length - fragment_h.minSizeInBytes();
        meta.lookup.is_fragment = true;
        meta.lookup.fragment_offset = hdr.fragment.offset;
        meta.lookup.datagram_id = hdr.fragment.id;
        transition ipv6_protocol;
    }

    // No rule reads an extension header, so one could hide anything.
    state ipv6_protocol {
        transition select(meta.lookup.protocol) {
            58:      icmpv6_protocol;
            ICMP:    not_plain;  // the ICMP of IPv4
            0:       not_plain;  // hop-by-hop options
            43:      not_plain;  // routing
            44:      not_plain;  // a second fragment header
            60:      not_plain;  // destination options
            135:     not_plain;  // mobility
            139:     not_plain;  // host identity
            140:     not_plain;  // shim6
            default: ipv6_payload;
        }
    }

    state icmpv6_protocol {
        meta.lookup.protocol = ICMPV6;
        transition ipv6_payload;
    }

    state ipv6_payload {
        transition select(meta.lookup.is_fragment) {
            true:  fragment;
            false: transport;
        }
    }

{% if stateful %}    // A first fragment is read like a whole packet. `Fragments` keeps the others from overwriting it.
    state fragment {
        transition select(meta.lookup.fragment_offset) {
            0:       transport;
            default: hidden_ports;
        }
    }
{% else %}    // Not even a first fragment is read: a later one could overwrite what it says.
    state fragment {
        transition hidden_ports;
    }
{% endif %}
    state hidden_ports {
        meta.lookup.hides_ports = true;
        transition accept;
    }

{% include "p4/parser_transport.p4" %}

    state unknown_ethertype { verify(false, error.UnknownEtherType); transition accept; }
    state wrong_tag         { verify(false, error.WrongTag);         transition accept; }
    state not_plain         { verify(false, error.NotPlainIP);       transition accept; }
    state other_discovery   { verify(false, error.Discovery);        transition accept; }
}

control MlsVerifyChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply {
        verify_checksum(hdr.ipv4.isValid(),
            { hdr.ipv4.version_ihl, hdr.ipv4.tos, hdr.ipv4.length, hdr.ipv4.id, hdr.ipv4.flags,
              hdr.ipv4.more_fragments, hdr.ipv4.offset, hdr.ipv4.ttl, hdr.ipv4.protocol,
              hdr.ipv4.src, hdr.ipv4.dst },
            hdr.ipv4.checksum, HashAlgorithm.csum16);
    }
}
