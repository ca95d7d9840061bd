        // The packet against its label. Only the edges know which port is the object's, so in transit
        // the category of either will do, and the source port is looked up only if it is needed.
#define IS_EDGE (meta.from_host != NO_HOST || hdr.label.route == ARRIVED)
        if (meta.sender & OBJECT_ONLY == 0) {
            dst.apply(hdr.label.lattice, meta.protocol, meta.fragment, meta.dst_port, meta.dst_category, meta.reason);
        }
        if (IS_EDGE || meta.dst_category & hdr.label.categories == 0 || hdr.label.categories & CATEGORY_IP == 0) {
            if (meta.sender & SUBJECT_ONLY == 0) {
                src.apply(hdr.label.lattice, meta.protocol, meta.fragment, meta.src_port, meta.src_category,
                          meta.reason);
            }
            if (hdr.icmp.isValid()) {
                icmp.apply(hdr.label.lattice, {{ ip.icmp }}, meta.fragment, hdr.icmp.type_code,
                           meta.icmp_category, meta.reason);
            }
            if (meta.reason == NONE &&
                (hdr.label.categories & CATEGORY_IP == 0 ||
                 hdr.label.categories & (meta.src_category | meta.dst_category | meta.icmp_category) == 0)) {
                meta.reason = NOT_IN_LABEL;
            }
        }

        if (meta.reason == NONE && meta.punt_reason != REQUEST) {
            if (hdr.label.route == ARRIVED) {
                // A segment that claims to be rebuilt can be no longer than a rebuilt SYN.
                if (hdr.ethernet.dst == REBUILT && hdr.tcp.isValid() && hdr.tcp.words <= 6 &&
                    PAYLOAD_BYTES(hdr.ipv4, hdr.tcp) == 0 && {{ ip.is_whole }}) {
                    meta.rebuilt = 1;
                }
                deliver.apply();
            } else if (hdr.label.links_left == 0) {
                meta.reason = LOOP;
            } else {
                forward.apply();
            }

            // On the way out, the check that matters most: a compromised switch will not police
            // itself, so it must never be sent the packet, whatever the entry above proposed.
            next.apply(hdr.label, meta.out_port, meta.to_host, meta.out_port == meta.waived_out,
                       meta.reason);
        }

        // State comes last, so that a packet that is dropped for another reason leaves none.
        if (meta.from_host != NO_HOST || meta.to_host != NO_HOST) {
            if (meta.from_host != NO_HOST) {
                police.apply(hdr, meta);
            }
            working.setValid();
            working.tick = (bit<32>) (now >> TICK_BITS);
            if (meta.reason == NONE && meta.fragment == 0) {
                conversation.apply(hdr, working, meta, now);
            }
            if ({{ ip.is_fragment }}) {
                fragments.apply(hdr, working, meta);
            }
            if (meta.punt_reason == REQUEST) {
                meta.punt_reason = meta.reason == NONE ? REQUEST : DENIAL;
                meta.reason = meta.reason == NONE ? ON_DEMAND : meta.reason;
            }
        }
