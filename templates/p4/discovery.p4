// Answers a host's ARP request or neighbour solicitation. Neither ever leaves the edge switch,
// so a scan finds only the gateways and peers that are listed here.
control Discovery(inout headers_t hdr, inout metadata_t meta) {
    const bit<16> ARP_REQUEST = 1;
    const bit<16> ARP_REPLY   = 2;

    action answer(mac_t mac) {
        hdr.ethernet.dst = hdr.ethernet.src;
        hdr.ethernet.src = mac;
        hdr.arp.operation = ARP_REPLY;
        hdr.arp.target_mac = hdr.arp.sender_mac;
        hdr.arp.sender_mac = mac;
        hdr.arp.target_ip = (bit<32>) meta.lookup.src_ip;
        hdr.arp.sender_ip = (bit<32>) meta.lookup.dst_ip;
        meta.to.port = meta.from.port;
    }

    table arp {
        key = {
            meta.from.port:    exact @name("port");
            meta.from.host:    exact @name("host");
            hdr.arp.target_ip: exact @name("dst_ip");
        }
        actions = { answer; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, Reason.ARP_REFUSED);
        size = {{ parameters.size(Table::Arp) }};
    }

    // The advertisement has the flags "solicited" and "override", and perhaps "router".
    action advertise(mac_t mac, bit<1> router) {
        hdr.ethernet.dst = hdr.ethernet.src;
        hdr.ethernet.src = mac;
        hdr.ipv6.class_and_flow = 0;
        hdr.ipv6.length = icmp_h.minSizeInBytes() + target_h.minSizeInBytes() + target_mac_h.minSizeInBytes();
        hdr.ipv6.dst = hdr.ipv6.src;
        hdr.ipv6.src = hdr.target.ip;
        hdr.icmp = { kind = 136, code = 0, checksum = 0, id = router ++ 15w0x6000, rest = 0 };
        hdr.target_mac = { 0x02_01, mac };
        bit<16> checksum;
        hash(checksum, HashAlgorithm.csum16, 16w0,
             { hdr.ipv6.src, hdr.ipv6.dst, hdr.ipv6.length, 16w58, hdr.icmp, hdr.target, hdr.target_mac },
             17w1 << 16);
        hdr.icmp.checksum = checksum;
        meta.lookup.packet_bytes = ipv6_h.minSizeInBytes() + (bit<32>) hdr.ipv6.length;
        meta.to.port = meta.from.port;
    }

    table neighbour {
        key = {
            meta.from.port: exact @name("port");
            meta.from.host: exact @name("host");
            hdr.target.ip:  exact @name("dst_ipv6");
        }
        actions = { advertise; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, Reason.ARP_REFUSED);
        size = {{ parameters.size(Table::Neighbour) }};
    }

    apply {
        if (hdr.target.isValid()) {
            neighbour.apply();
        } else if (hdr.arp.target_ip == hdr.arp.sender_ip) {  // an announcement
            meta.reason = Reason.ROUTINE;
        } else if (hdr.arp.operation != ARP_REQUEST) {
            meta.reason = Reason.ARP_REFUSED;
        } else {
            arp.apply();
        }
    }
}

// Passes DHCP between the controller and a host that has `dhcp`. The controller's answer enters as
// if the host had sent it and is turned back, so it can reach no other port, MAC or VLAN.
control Dhcp(inout headers_t hdr, inout metadata_t meta, in bool is_answer, out bool is_served) {
    action serve(mac_t mac) {
        is_served = true;
        if (is_answer) {
            hdr.ethernet.dst = hdr.ethernet.src;
            hdr.ethernet.src = mac;
            meta.to.port = meta.from.port;
        } else {
            meta.reason = Reason.DHCP;
        }
    }

    table dhcp {
        key = {
            meta.from.port: exact @name("port");
            meta.from.host: exact @name("host");
        }
        actions = { serve; @defaultonly NoAction; }
        const default_action = NoAction;
        size = {{ parameters.size(Table::Dhcp) }};
    }

    apply {
        is_served = false;
        dhcp.apply();
    }
}
