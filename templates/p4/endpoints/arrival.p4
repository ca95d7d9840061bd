    action bind(ip_t ip) {
        meta.from_host = ip;
    }

    table station {
        key = {
            meta.in_port:     exact @name("port");
            hdr.ethernet.src: exact @name("src_mac");
        }
        actions = { bind; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, SPOOFED_MAC);
        size = {{ parameters.size(Table::Station) }};
    }

    Owner() source;
    Owner() destination;
{%- if stateful %}
    Owner() quoted;
{%- endif %}
    advertisement_h advertisement;

    // Turns the solicitation into a solicited advertisement that overrides what the host knew.
    action advertise(mac_t mac, bit<1> router) {
        hdr.ethernet.dst = hdr.ethernet.src;
        hdr.ethernet.src = mac;
        hdr.ipv6.class_and_flow = 0;
        hdr.ipv6.length = 32;
        hdr.ipv6.dst = hdr.ipv6.src;
        hdr.ipv6.src = hdr.target.ip;
        hdr.icmp.type_code = 0x8800;
        hdr.icmp.rest = 16w0 ++ router ++ 31w0x6000_0000;
        hdr.target_mac = { 0x0201, mac };
        advertisement = { 58, 0 };
        hash(advertisement.checksum, HashAlgorithm.csum16, 16w0,
             { hdr.ipv6.src, hdr.ipv6.dst, hdr.ipv6.length, advertisement.protocol, hdr.icmp.type_code,
               hdr.icmp.rest, hdr.target.ip, hdr.target_mac.type_length, hdr.target_mac.mac }, 17w1 << 16);
        hdr.icmp.rest[47:32] = advertisement.checksum;
        meta.packet_bytes = 40 + 32;
        meta.out_port = meta.in_port;
    }

    // To IPv6 what `arp` is to IPv4.
    table neighbour {
        key = {
            meta.in_port:   exact @name("port");
            meta.from_host: exact @name("src_ip");
            hdr.target.ip:  exact @name("dst_ipv6");
        }
        actions = { advertise; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, ARP_REFUSED);
        size = {{ parameters.size(Table::Neighbour) }};
    }

#define IS_LEASE (hdr.packet_out.isValid() && hdr.packet_out.punt_reason == LEASE)

    // A request goes to the controller. Its answer enters as if the host had sent it and is turned
    // back, so it can reach no other port, MAC or VLAN.
    action serve(mac_t mac) {
        if (IS_LEASE) {
            hdr.ethernet.dst = hdr.ethernet.src;
            hdr.ethernet.src = mac;
            meta.out_port = meta.in_port;
        } else {
            meta.reason = DHCP;
            meta.punt_reason = LEASE;
        }
    }

    table dhcp {
        key = {
            meta.in_port:   exact @name("port");
            meta.from_host: exact @name("src_ip");
        }
        actions = { serve; @defaultonly NoAction; }
        const default_action = NoAction;
        size = {{ parameters.size(Table::Dhcp) }};
    }

#define IS_DHCP       (hdr.udp.isValid() && hdr.ipv4.isValid() && \
                       (hdr.udp.src == DHCP_CLIENT && hdr.udp.dst == DHCP_SERVER || IS_LEASE))
#define IS_LINK_LOCAL (hdr.ipv6.isValid() && hdr.ipv6.src[127:118] == 0xFE80 >> 6)

    apply {
        switch (attachment.apply().action_run) {
            shared: { station.apply(); }
            link: {
                if (!hdr.label.isValid()) {
                    if (!hdr.probe.isValid()) {
                        meta.reason = UNLABELLED;
                    } else if (hdr.packet_out.isValid()) {
                        identity.apply();
                    } else {
                        meta.punt_reason = PROBE;
                    }
                }
            }
        }

        // The last hop looks the owners up again, so that a low switch cannot speak for another address.
        if (meta.reason == NONE &&
            (meta.from_host != NO_HOST || hdr.label.isValid() && hdr.label.route == ARRIVED)) {
            if (hdr.ipv6.isValid()) {
                meta.src_ip = hdr.ipv6.src;
                meta.dst_ip = hdr.ipv6.dst;
            } else if (hdr.ipv4.isValid()) {
                meta.src_ip = IPV4_MAPPED ++ hdr.ipv4.src;
                meta.dst_ip = IPV4_MAPPED ++ hdr.ipv4.dst;
            } else if (hdr.arp.isValid()) {
                meta.src_ip = IPV4_MAPPED ++ hdr.arp.sender_ip;
                meta.dst_ip = IPV4_MAPPED ++ hdr.arp.target_ip;
            }
            destination.apply(hdr.ipv6.isValid(), meta.dst_ip, meta.dst_host, meta.is_own_ip);
            source.apply(hdr.ipv6.isValid(), meta.src_ip, meta.src_host, meta.is_own_ip);
{%- if stateful %}

            // Any router on the way may send an ICMP error. It belongs to the conversation with the address
            // that it quotes, if the same host owns both, and otherwise it is a plain message.
            if (hdr.quote.isValid() || hdr.quoted_ipv6.isValid()) {
                if (hdr.quote.isValid()) {
                    meta.src_ip = IPV4_MAPPED ++ hdr.quote.dst;
                } else {
                    meta.src_ip = hdr.quoted_ipv6.dst;
                }
                quoted.apply(hdr.ipv6.isValid(), meta.src_ip, meta.quoted_host, meta.is_own_ip);
                if (meta.quoted_host != meta.src_host) {
                    meta.sender = NEITHER_END;
                }
            }
{%- endif %}
        }

        if (meta.from_host != NO_HOST) {
            if (hdr.label.isValid()) {
                meta.reason = HOST_LABEL;
            } else if (hdr.probe.isValid()) {
                meta.reason = STRAY_PROBE;
            } else if (hdr.vlan.isValid() != IS_TAGGED(meta.from_host) ||
                       hdr.vlan.isValid() && hdr.vlan.id != VLAN_OF(meta.from_host)) {
                meta.reason = WRONG_VLAN;
            } else if (hdr.arp.isValid() && hdr.arp.sender_mac != hdr.ethernet.src) {
                meta.reason = SPOOFED_MAC;
            } else if (meta.reason == NONE && IS_DHCP) {
                dhcp.apply();
            }

            if (meta.reason != NONE || meta.out_port != NO_PORT) {
                // It is refused already, or it was DHCP.
            } else if (meta.src_host != meta.from_host && !(hdr.target.isValid() && IS_LINK_LOCAL)) {
                // A host that boots checks that its address is free, or asks for one, and sends from none.
                if (hdr.target.isValid() && hdr.ipv6.src == 0 ||
                    (hdr.arp.isValid() || IS_DHCP) && meta.src_ip[31:0] == 0) {
                    meta.reason = ROUTINE;
                } else if (IS_LINK_LOCAL) {
                    meta.reason = NO_FLOW;
                } else {
                    meta.reason = SPOOFED_IP;
                }
            } else if (!hdr.arp.isValid() && !hdr.target.isValid()) {
                admit.apply();
            } else if (meta.is_own_ip == 0 && !IS_LINK_LOCAL) {
                // If a router could ask from any address of its prefixes, the gaps would show it every stranger.
                meta.reason = ARP_REFUSED;
            } else if (hdr.target.isValid()) {
                neighbour.apply();
            } else if (hdr.arp.target_ip == hdr.arp.sender_ip) {  // an announcement
                meta.reason = ROUTINE;
            } else if (hdr.arp.operation != 1) {
                meta.reason = ARP_REFUSED;
            } else {
                arp.apply();
            }
        }
    }
