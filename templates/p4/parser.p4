error { UnknownEtherType, NotPlainIPv4 }

parser MlsParser(packet_in packet, out headers_t hdr, inout metadata_t meta,
                 inout standard_metadata_t std) {
    state start {
        meta.in_port = std.ingress_port;
        transition select(std.ingress_port) {
            CPU_PORT: from_controller;
            default:  ethernet;
        }
    }

    // The controller has no way round the checks: its packet counts as arriving on a port.
    state from_controller {
        packet.extract(hdr.packet_out);
        meta.in_port = hdr.packet_out.port;
        meta.added_bytes = 2;
        transition ethernet;
    }

    state ethernet {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ethertype) {
            ETHERTYPE_LABEL: label;
            ETHERTYPE_IPV4:  ipv4;
            ETHERTYPE_ARP:   arp;
            ETHERTYPE_PROBE: probe;
            default:         unknown;
        }
    }

    state unknown {
        verify(false, error.UnknownEtherType);
        transition accept;
    }

    state probe {
        packet.extract(hdr.probe);
        transition accept;
    }

    state arp {
        packet.extract(hdr.arp);
        transition select(hdr.arp.format) {
            0x0001_0800_06_04: accept;  // Ethernet and IPv4
            default:           other_arp;
        }
    }

    // BMv2 accepts where no case matches, so every refusal is spelled out.
    state other_arp {
        verify(false, error.NoMatch);
        transition accept;
    }

    state label {
        packet.extract(hdr.label);
        meta.added_bytes = meta.added_bytes + LABEL_BYTES;
        transition ipv4;
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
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

    state not_plain {
        verify(false, error.NotPlainIPv4);
        transition accept;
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
        meta.empty = (bit<1>) (hdr.ipv4.length == 20 + ((bit<16>) hdr.tcp.words << 2));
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
}

control MlsVerifyChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply {
        verify_checksum(hdr.ipv4.isValid(),
            { hdr.ipv4.version_ihl, hdr.ipv4.tos, hdr.ipv4.length, hdr.ipv4.id,
              hdr.ipv4.fragment, hdr.ipv4.ttl, hdr.ipv4.protocol, hdr.ipv4.src, hdr.ipv4.dst },
            hdr.ipv4.checksum, HashAlgorithm.csum16);
    }
}

// The IP packet is never changed, not even its TTL.
control MlsKeepChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply { }
}

control MlsDeparser(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr.packet_in);
        packet.emit(hdr.ethernet);
        packet.emit(hdr.probe);
        packet.emit(hdr.arp);
        packet.emit(hdr.label);
        packet.emit(hdr.ipv4);
        packet.emit(hdr.tcp);
        packet.emit(hdr.udp);
        packet.emit(hdr.icmp);
    }
}
