// Flow control, equations 4 to 6: may this label be shown to that party? A waiver excuses the
// level alone. Since the key has the port and the VLAN, no other table can send a label astray.
control Clearance(in label_h label, in party_t party, in bool is_waived, inout Reason verdict)(Reason refusal) {
    action cleared(level_t level, categories_t categories) {
        if ((label.level > level && !is_waived) || (label.categories & categories) != label.categories) {
            verdict = refusal;
        }
    }

    table clearance {
        key = {
            label.lattice: exact @name("lattice");
            party.port:    exact @name("port");
            party.vlan:    exact @name("vlan");
            party.host:    exact @name("host");
        }
        actions = { cleared; @defaultonly deny(verdict); }
        const default_action = deny(verdict, refusal);
        size = {{ parameters.size(Table::OwnClearance) }};
    }

    apply {
        if (verdict == Reason.NONE) { clearance.apply(); }
    }
}

// The most specific category of one port. A port in no defined category is plain TCP or
// UDP. A fragment that hides its ports could hide any, so it is in every category of its protocol.
control Classify(in lattice_t lattice, in protocol_t protocol, in bool hides_ports, in bit<16> port,
                 inout categories_t result, inout Reason verdict) {
    action falls_in(categories_t categories) {
        result = categories;
    }

    // BMv2 scans a range table, but this one grows only with the categories.
    table category {
        key = {
            lattice:     exact @name("lattice");
            protocol:    exact @name("protocol");
            hides_ports: exact @name("fragment");
            port:        range @name("port");
        }
        actions = { falls_in; @defaultonly deny(verdict); }
        const default_action = deny(verdict, Reason.NO_CATEGORY);
        size = {{ parameters.size(Table::SourceCategory) }};
    }

    apply {
        if (verdict == Reason.NONE) { category.apply(); }
    }
}

// Holds each direction of a pair to its `limit`, at the first hop. A miss limits nothing.
control Police(inout metadata_t meta, in bit<32> frame_bytes) {
    direct_meter<bit<2>>(MeterType.bytes) rate;

    // The parameters repeat the meter's settings, so that the entry shows the limit. A rate of zero,
    // or a frame that is larger than the burst, is refused even if the meter has not been set.
    action meter_at(bit<48> bytes_per_second, bit<32> burst) {
        bit<2> colour;
        rate.read(colour);
        if (colour != V1MODEL_METER_COLOR_GREEN || bytes_per_second == 0 || frame_bytes > burst) {
            meta.reason = Reason.POLICED;
        }
    }

    table limit {
        key = {
            meta.src_host: exact @name("src_host");
            meta.dst_host: exact @name("dst_host");
        }
        actions = { meter_at; @defaultonly NoAction; }
        const default_action = NoAction;
        meters = rate;
        size = {{ parameters.size(Table::Limit) }};
    }

    apply {
        if (meta.reason == Reason.NONE && meta.from.host != NO_HOST) { limit.apply(); }
    }
}
