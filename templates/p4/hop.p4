bool is_waived(in port_t waived_port, in party_t party) {
    return waived_port != NO_PORT && party.port == waived_port;
}

// What every switch does with a labelled packet, the first and the last included.
control Hop(inout headers_t hdr, inout metadata_t meta, in standard_metadata_t std) {
    const party_t THIS_SWITCH = { NO_PORT, NO_VLAN, NO_HOST };

    Clearance(Reason.SOURCE_CLEARANCE) source;
    Clearance(Reason.OWN_CLEARANCE)    own;
    Clearance(Reason.NEXT_CLEARANCE)   next;
    Categories()                       categories;
    Police()                           police;
{%- if stateful %}
    Conversation()                     conversation;
    Fragments()                        fragments;
{%- else %}
    Rules()                            send;
    Rules()                            receive;
{%- endif %}

    port_t waived_in   = NO_PORT;
    bool   waived_here = false;
    port_t waived_out  = NO_PORT;

    action waive(port_t in_port, bit<1> here, port_t out_port) {
        waived_in = in_port;
        waived_here = here == 1;
        waived_out = out_port;
    }

    // Conflicts, equations 11 to 14. Only the first hop writes a label's waiver, so no
    // forwarding entry can lend one to another route. A miss waives nothing.
    table waiver {
        key = {
            hdr.label.waiver: exact @name("waiver");
            hdr.label.level:  exact @name("level");
        }
        actions = { waive; @defaultonly NoAction; }
        const default_action = NoAction;
        size = {{ parameters.size(Table::Waiver) }};
    }

    action pass_on(port_t port, route_t route) {
        meta.to.port = port;
        hdr.label.route = route;
        hdr.label.links_left = hdr.label.links_left - 1;
    }

    table forward {
        key = { hdr.label.route: exact @name("route"); }
        actions = { pass_on; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, Reason.NO_ROUTE);
        size = {{ parameters.size(Table::Forward) }};
    }

    action hand_over(port_t port, vlan_t vlan, mac_t mac, rules_t rules) {
        meta.to = { port, vlan, meta.dst_host };
        meta.rules = rules;
        hdr.ethernet.dst = mac;
    }

    direct_counter(CounterType.packets_and_bytes) arrivals;

    // The label is part of the key: a low switch cannot speak for a high pair under a low
    // label, nor under the waiver of another pair.
    table deliver {
        key = {
            hdr.label.pair:       exact @name("pair");
            meta.src_host:        exact @name("src_host");
            meta.dst_host:        exact @name("dst_host");
            hdr.label.waiver:     exact @name("waiver");
            hdr.label.lattice:    exact @name("lattice");
            hdr.label.level:      exact @name("level");
            hdr.label.categories: exact @name("categories");
        }
        actions = { hand_over; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, Reason.UNKNOWN_PAIR);
        counters = arrivals;
        size = {{ parameters.size(Table::Deliver) }};
    }

    apply {
        if (!meta.awaits_route) {
            if (hdr.label.waiver != NO_WAIVER) {
                waiver.apply();
            }
            // On the way in: a low switch cannot forge a high label.
            source.apply(hdr.label, meta.from, is_waived(waived_in, meta.from), meta.reason);
            own.apply(hdr.label, THIS_SWITCH, waived_here, meta.reason);
        }

        class_t class;
        categories.apply(hdr, meta, class);
{%- if !stateful %}
        if (meta.from.host != NO_HOST) {
            send.apply(hdr, meta, class);
            police.apply(meta, std.packet_length);
        }
{%- endif %}

        if (meta.reason == Reason.NONE && !meta.awaits_route) {
            if (hdr.label.route == ARRIVED) {
                deliver.apply();
{%- if !stateful %}
                receive.apply(hdr, meta, class);
{%- endif %}
            } else if (hdr.label.links_left == 0) {
                meta.reason = Reason.LOOP;
            } else {
                forward.apply();
            }

            // On the way out, the check that matters most: a compromised switch will not police
            // itself, so it must never be sent the packet, whatever the entry above proposed.
            next.apply(hdr.label, meta.to, is_waived(waived_out, meta.to), meta.reason);
        }
{%- if stateful %}

        // State comes last, so that a packet that has failed a check above opens nothing.
        if (meta.from.host != NO_HOST || meta.to.host != NO_HOST) {
            police.apply(meta, std.packet_length);
            if (meta.reason == Reason.NONE && !meta.lookup.hides_ports) {
                conversation.apply(hdr, meta, class, std.ingress_global_timestamp);
            }
            if (meta.lookup.is_fragment) {
                fragments.apply(hdr, meta, std.ingress_global_timestamp);
            }
        }
{%- endif %}

        if (meta.reason == Reason.NONE && meta.awaits_route) {
            meta.reason = Reason.ON_DEMAND;
        }
    }
}
