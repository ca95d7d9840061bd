{% if endpoints -%}
// The host that owns an address: the one with the longest prefix. Every host within a prefix has an
// entry, even a stranger or one in quarantine, so that its packets never fall through to a router.
control Owner(in bool is_ipv6, in ipv6_t address, inout ip_t host, inout bit<1> is_own) {
    action owned_by(ip_t ip, bit<1> own) {
        host = ip;
        is_own = own;
    }

    table owner {
        key = {
            is_ipv6: exact @name("ipv6");
            address: lpm   @name("prefix");
        }
        actions = { owned_by; @defaultonly NoAction; }
        const default_action = NoAction;
        size = {{ parameters.size(Table::SourceOwner) }};
    }

    apply { owner.apply(); }
}

{% endif -%}
// Binds a host's packet to its sender, and labels it or answers its ARP.
control Arrival(inout headers_t hdr, inout metadata_t meta) {
    action host(mac_t mac, ip_t ip) {
        meta.from_host = ip;
        if (hdr.ethernet.src != mac) {
            meta.reason = SPOOFED_MAC;
        }
    }

    action link() { }
{%- if endpoints %}

    // Several hosts. `station` tells which of them sent the frame.
    action shared() { }
{%- endif %}

    // What the policy says is plugged into each port.
    table attachment {
        key = { meta.in_port: exact @name("port"); }
        actions = { host; link;{% if endpoints %} shared;{% endif %} @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, UNKNOWN_PORT);
        size = {{ parameters.size(Table::Attachment) }};
    }

    action answer(mac_t mac) {
        hdr.ethernet.dst = hdr.ethernet.src;
        hdr.ethernet.src = mac;
        hdr.arp.operation = 2;
        hdr.arp.target_mac = hdr.arp.sender_mac;
        hdr.arp.sender_mac = mac;
{%- if endpoints %}
        hdr.arp.sender_ip = hdr.arp.target_ip;
        hdr.arp.target_ip = meta.src_ip[31:0];
{%- else %}
        hdr.arp.sender_ip = hdr.arp.target_ip;
        hdr.arp.target_ip = meta.from_host;
        truncate(ETHERNET_BYTES + 28);
{%- endif %}
        meta.out_port = meta.in_port;
    }

    // ARP never leaves the edge switch, so a scan finds only the peers listed here.
    table arp {
        key = {
            meta.in_port:      exact @name("port");
{%- if endpoints %}
            meta.from_host:    exact @name("src_ip");
{%- else %}
            hdr.arp.sender_ip: exact @name("src_ip");
{%- endif %}
            hdr.arp.target_ip: exact @name("dst_ip");
        }
        actions = { answer; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, ARP_REFUSED);
        size = {{ parameters.size(Table::Arp) }};
    }

    action push_label(lattice_t lattice, level_t level, categories_t categories, pair_t pair,
                      waiver_t waiver, route_t route, bit<16> links, rules_t rules) {
        hdr.label = { lattice, level, categories, pair, waiver, route, links };
        hdr.ethernet.ethertype = ETHERTYPE_LABEL;
        hdr.ethernet.dst = 0;  // six bytes of the sender's choosing, otherwise
        meta.rules = rules;
    }

    // The label has no route, and serves only to check the packet before the controller sees it.
    action ask_controller(lattice_t lattice, categories_t categories, rules_t rules) {
        hdr.label = { lattice, 0, categories, 0, NO_WAIVER, ARRIVED, 0 };
        meta.rules = rules;
        meta.punt_reason = REQUEST;
    }

    // Access control, equations 1 to 3: an entry for each direction that a flow opens.
    table admit {
        key = {
            meta.in_port:     exact @name("port");
            hdr.ethernet.src: exact @name("src_mac");
{%- if endpoints %}
            meta.src_host:    exact @name("src_ip");
            meta.dst_host:    exact @name("dst_ip");
{%- else %}
            hdr.ipv4.src:     exact @name("src_ip");
            hdr.ipv4.dst:     exact @name("dst_ip");
{%- endif %}
        }
        actions = { push_label; ask_controller; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, NO_FLOW);
        size = {{ parameters.size(Table::Admit) }};
    }

    action send_probe(bit<48> name, bit<1> committed) {
        hdr.probe.sender = name;
        if (committed == 1) {
            meta.out_port = meta.in_port;
        }
    }

    // One entry: the switch's name in the policy, and whether its program is known to be live.
    table identity {
        key = { hdr.packet_out.punt_reason: exact @name("punt_reason"); }
        actions = { send_probe; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, STRAY_PROBE);
        size = {{ parameters.size(Table::Identity) }};
    }

{% if endpoints %}{% include "p4/endpoints/arrival.p4" %}
{%- else %}    apply {
        switch (attachment.apply().action_run) {
            host: {
                if (hdr.label.isValid()) {
                    meta.reason = HOST_LABEL;
                } else if (hdr.probe.isValid()) {
                    meta.reason = STRAY_PROBE;
                } else if (meta.reason == NONE) {
                    if (hdr.ipv4.isValid()) {
                        if (hdr.ipv4.src != meta.from_host) {
                            // A host that boots asks DHCP for an address, and sends from none.
                            if (hdr.ipv4.src == 0 && hdr.udp.isValid() && hdr.udp.dst == DHCP_SERVER) {
                                meta.reason = ROUTINE;
                            } else {
                                meta.reason = SPOOFED_IP;
                            }
                        } else {
                            admit.apply();
                        }
                    } else if (hdr.arp.sender_mac != hdr.ethernet.src) {  // only ARP is left
                        meta.reason = SPOOFED_MAC;
                    } else if (hdr.arp.sender_ip == 0) {  // a probe, as in RFC 5227
                        meta.reason = ROUTINE;
                    } else if (hdr.arp.sender_ip != meta.from_host) {
                        meta.reason = SPOOFED_IP;
                    } else if (hdr.arp.target_ip == hdr.arp.sender_ip) {  // an announcement
                        meta.reason = ROUTINE;
                    } else if (hdr.arp.operation != 1) {
                        meta.reason = ARP_REFUSED;
                    } else {
                        arp.apply();
                    }
                }
            }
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
    }
{%- endif %}
}
