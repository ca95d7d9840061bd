// The host that owns an address: the one with the longest prefix. Every host within a prefix has an
// entry, so that its packets never fall through to a router. If no host of this switch has a flow
// with it, the entry says NO_HOST.
control Owner(in bool is_ipv6, in ip_t address, out host_uid_t result) {
    action owned_by(host_uid_t uid) {
        result = uid;
    }

    table owner {
        key = {
            is_ipv6: exact @name("ipv6");
            address: lpm   @name("prefix");
        }
        actions = { owned_by; }
        const default_action = owned_by(NO_HOST);
        size = {{ parameters.size(Table::SourceOwner) }};
    }

    apply { owner.apply(); }
}

// Finds out who sent the frame. A host's packet is bound to that host, and is then labelled or answered.
control Arrival(inout headers_t hdr, inout metadata_t meta) {
    const bit<16> DHCP_SERVER = 67;
    const bit<16> DHCP_CLIENT = 68;
    const bit<10> LINK_LOCAL  = 0xFE80 >> 6;

    Owner()     source;
    Owner()     destination;
    Discovery() discovery;
    Dhcp()      lease;

    mac_t bound_mac = 0;  // the MAC of `meta.from.host`

    action host(mac_t mac, vlan_t vlan, host_uid_t uid) {
        bound_mac = mac;
        meta.from.vlan = vlan;
        meta.from.host = uid;
    }

    action link() { }

    action shared() { }

    // What the policy says is plugged into each port: one host, a switch, or several hosts.
    table attachment {
        key = { meta.from.port: exact @name("port"); }
        actions = { host; link; shared; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, Reason.UNKNOWN_PORT);
        size = {{ parameters.size(Table::Attachment) }};
    }

    action bind(host_uid_t uid) {
        bound_mac = hdr.ethernet.src;
        meta.from.vlan = meta.lookup.vlan;
        meta.from.host = uid;
    }

    // Which of the hosts on a shared port sent the frame.
    table station {
        key = {
            meta.from.port:   exact @name("port");
            meta.lookup.vlan: exact @name("vlan");
            hdr.ethernet.src: exact @name("src_mac");
        }
        actions = { bind; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, Reason.SPOOFED_MAC);
        size = {{ parameters.size(Table::Station) }};
    }

    action push_label(lattice_t lattice, level_t level, categories_t categories, pair_t pair,
                      waiver_t waiver, route_t route, bit<16> links, rules_t rules) {
        hdr.label = { lattice, level, categories, pair, waiver, route, links };
        hdr.ethernet.ethertype = ETHERTYPE_LABEL;
        hdr.ethernet.dst = 0;  // six bytes of the sender's choosing, otherwise
        meta.rules = rules;
    }

    // This label serves only to check the packet before the controller sees it. Its route is never read.
    action ask_controller(lattice_t lattice, categories_t categories, pair_t pair, rules_t rules) {
        hdr.label = { lattice, 0, categories, pair, NO_WAIVER, ARRIVED, 0 };
        meta.rules = rules;
        meta.awaits_route = true;
    }

    // Access control, equations 1 to 3: an entry for each direction that a flow opens.
    table admit {
        key = {
            meta.from.port:   exact @name("port");
            hdr.ethernet.src: exact @name("src_mac");
            meta.src_host:    exact @name("src_host");
            meta.dst_host:    exact @name("dst_host");
        }
        actions = { push_label; ask_controller; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, Reason.NO_FLOW);
        size = {{ parameters.size(Table::Admit) }};
    }

    action send_probe(bit<48> name, bit<1> committed) {
        hdr.probe.sender = name;
        if (committed == 1) {
            meta.to.port = meta.from.port;
        }
    }

    // One entry: the switch's name in the policy, and whether its program is known to be live.
    table identity {
        key = { hdr.packet_out.punt_reason: exact @name("punt_reason"); }
        actions = { send_probe; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, Reason.STRAY_PROBE);
        size = {{ parameters.size(Table::Identity) }};
    }

    apply {
        // The frame: a link carries only labelled packets and probes, and a host sends neither.
        switch (attachment.apply().action_run) {
            shared: { station.apply(); }
            link: {
                if (!hdr.label.isValid() && !hdr.probe.isValid()) {
                    meta.reason = Reason.UNLABELLED;
                } else if (hdr.probe.isValid() && hdr.packet_out.isValid()) {
                    identity.apply();
                }
            }
        }
        if (meta.from.host != NO_HOST) {
            if (hdr.label.isValid()) {
                meta.reason = Reason.HOST_LABEL;
            } else if (hdr.probe.isValid()) {
                meta.reason = Reason.STRAY_PROBE;
            } else if (meta.lookup.vlan != meta.from.vlan) {
                meta.reason = Reason.WRONG_VLAN;
            } else if (hdr.ethernet.src != bound_mac || (hdr.arp.isValid() && hdr.arp.sender_mac != bound_mac)) {
                meta.reason = Reason.SPOOFED_MAC;
            }
        }

        // The addresses. The last hop looks them up again, so that a low switch cannot speak for another.
        if (meta.reason != Reason.NONE ||
            !(meta.from.host != NO_HOST || (hdr.label.isValid() && hdr.label.route == ARRIVED))) {
            return;
        }
        destination.apply(meta.lookup.is_ipv6, meta.lookup.dst_ip, meta.dst_host);
        source.apply(meta.lookup.is_ipv6, meta.lookup.src_ip, meta.src_host);
        if (meta.from.host == NO_HOST) {
            return;
        }

        // The rest is for the first hop. DHCP comes first, since its client has no address yet.
        bool is_lease = hdr.packet_out.isValid() && hdr.packet_out.punt_reason == PuntReason.LEASE;
        bool is_dhcp = hdr.udp.isValid() && !meta.lookup.is_ipv6 &&
                       (is_lease || (meta.lookup.src_port == DHCP_CLIENT && meta.lookup.dst_port == DHCP_SERVER));
        if (is_dhcp) {
            bool is_served;
            lease.apply(hdr, meta, is_lease, is_served);
            if (is_served) {
                return;
            }
        }

        // A host that boots checks that its address is free, or asks for one, and sends from none.
        bool has_no_address = meta.lookup.src_ip == (meta.lookup.is_ipv6 ? 0 : IPV4_MAPPED ++ 32w0);
        bool is_discovery = hdr.arp.isValid() || hdr.target.isValid();
        if (has_no_address && (is_discovery || is_dhcp)) {
            meta.reason = Reason.ROUTINE;
        } else if (is_discovery) {
            // The answer does not depend on the address that the host asks from, so it shows nothing of
            // who owns that address. A router may ask from any of its own, and a DHCP client from its old one.
            discovery.apply(hdr, meta);
        } else if (meta.lookup.src_ip[127:118] == LINK_LOCAL) {
            meta.reason = Reason.NO_FLOW;  // every host has such an address, so this is no spoof
        } else if (meta.src_host != meta.from.host) {
            meta.reason = Reason.SPOOFED_IP;
        } else {
            admit.apply();
        }
    }
}
