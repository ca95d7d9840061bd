// What every switch does with a labelled packet, the first and the last included.
control Hop(inout headers_t hdr, inout metadata_t meta{% if stateful %}, in bit<48> now{% endif %}) {
    Clearance(SOURCE_CLEARANCE) source;
    Clearance(OWN_CLEARANCE)    own;
    Clearance(NEXT_CLEARANCE)   next;
    Classify()                  src;
    Classify()                  dst;
{%- if stateful %}
    Classify()                  icmp;
    Conversation()              conversation;
    Fragments()                 fragments;
    conversation_h              working;
{%- else %}
    Rules()                     send;
    Rules()                     receive;
{%- endif %}
{%- if polices %}
    Police()                    police;
{%- endif %}

    action waive(port_t in_port, bit<1> here, port_t out_port) {
        meta.waived_in = in_port;
        meta.waived_here = here;
        meta.waived_out = out_port;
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
        meta.out_port = port;
        hdr.label.route = route;
        hdr.label.links_left = hdr.label.links_left - 1;
    }

    action hand_over(port_t port, mac_t mac, rules_t rules) {
        meta.out_port = port;
        meta.to_host = {{ ip.dst_host }};
        meta.rules = rules;
        hdr.ethernet.dst = mac;
    }

    table forward {
        key = { hdr.label.route: exact @name("route"); }
        actions = { pass_on; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, NO_ROUTE);
        size = {{ parameters.size(Table::Forward) }};
    }

    direct_counter(CounterType.packets_and_bytes) arrivals;

    // The label is part of the key: a low switch cannot speak for a high pair under a low
    // label, nor under the waiver of another pair.
    table deliver {
        key = {
            hdr.label.pair:       exact @name("pair");
{%- if endpoints %}
            meta.src_host:        exact @name("src_ip");
            meta.dst_host:        exact @name("dst_ip");
{%- else %}
            hdr.ipv4.src:         exact @name("src_ip");
            hdr.ipv4.dst:         exact @name("dst_ip");
{%- endif %}
            hdr.label.waiver:     exact @name("waiver");
            hdr.label.lattice:    exact @name("lattice");
            hdr.label.level:      exact @name("level");
            hdr.label.categories: exact @name("categories");
        }
        actions = { hand_over; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, UNKNOWN_PAIR);
        counters = arrivals;
        size = {{ parameters.size(Table::Deliver) }};
    }

    apply {
        if (meta.punt_reason != REQUEST) {
            if (hdr.label.waiver != NO_WAIVER) {
                waiver.apply();
            }

            // On the way in: a low switch cannot forge a high label.
            source.apply(hdr.label, meta.in_port, meta.from_host, meta.in_port == meta.waived_in,
                         meta.reason);

            // No way out is proposed yet, so the port and the host are none: this switch itself.
            own.apply(hdr.label, meta.out_port, meta.to_host, meta.waived_here == 1, meta.reason);
        }

{% if stateful -%}
{% include "p4/hop_stateful.p4" %}
{%- else %}        // The packet against its label. One port may be plain TCP or UDP for free, because it
        // may be the subject's; the rules, at both edges, know which one that is.
        src.apply(hdr.label.lattice, {{ ip.protocol }}, meta.fragment, meta.src_port, meta.src_category,
                  meta.reason);
        dst.apply(hdr.label.lattice, {{ ip.protocol }}, meta.fragment, meta.dst_port, meta.dst_category,
                  meta.reason);
        categories_t ports = meta.src_category | meta.dst_category;
        categories_t needs = ports & ~(CATEGORY_TCP | CATEGORY_UDP) | CATEGORY_IP;
        if (meta.reason == NONE &&
            (needs & hdr.label.categories != needs || ports & hdr.label.categories == 0)) {
            meta.reason = NOT_IN_LABEL;
        }
        if (meta.from_host != NO_HOST) {
            send.apply(meta);
{%- if polices %}
            police.apply(hdr, meta);
{%- endif %}
        }

        if (meta.reason != NONE) {
            meta.punt_reason = DENIAL;
        } else if (meta.punt_reason == REQUEST) {
            meta.reason = ON_DEMAND;
        } else if (hdr.label.route == ARRIVED) {
            deliver.apply();
            receive.apply(meta);
        } else if (hdr.label.links_left == 0) {
            meta.reason = LOOP;
        } else {
            forward.apply();
        }

        // On the way out, the check that matters most: a compromised switch will not police
        // itself, so it must never be sent the packet, whatever the entry above proposed.
        next.apply(hdr.label, meta.out_port, meta.to_host, meta.out_port == meta.waived_out,
                   meta.reason);
{%- endif %}
{%- if !endpoints %}

        if (meta.to_host != NO_HOST) {
            hdr.label.setInvalid();
            hdr.ethernet.ethertype = ETHERTYPE_IPV4;
        }
{%- endif %}
    }
}
