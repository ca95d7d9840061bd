// The one place where a packet is sent or dropped.
control Verdict(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    counter({{ Reason::ALL.len() + 1 }}, CounterType.packets_and_bytes) drops;

    // Each block has a share of the packet-ins of each punt reason, which no other can use up.
    // This meter holds it to so many packets a second.
    meter({{ PuntReason::SHARES }}, MeterType.packets) budgets;

    // This one holds it to so many bytes that the controller has not read. It has no rate: the controller
    // refills it as it reads. So one that is frozen is soon sent nothing more, and cannot stall BMv2.
    meter({{ PuntReason::SHARES }}, MeterType.bytes) backlog;

    Block() sender;

    PuntReason punt_reason;
    bit<16>    share;
    bit<2>     colour;  // green if the controller is to get the packet

    action to_controller() {
        budgets.execute_meter((bit<32>) share, colour);
    }

    // Empty unless a resident controller has asked to hear, and has set the budgets.
    table report {
        key = { punt_reason: exact @name("punt_reason"); }
        actions = { to_controller; @defaultonly NoAction; }
        const default_action = NoAction;
        size = {{ parameters.size(Table::Report) }};
    }

    action remove_label() {
        hdr.label.setInvalid();
        if (hdr.vlan.isValid()) {
            hdr.ethernet.ethertype = ETHERTYPE_VLAN;
        } else {
            hdr.ethernet.ethertype = meta.lookup.is_ipv6 ? ETHERTYPE_IPV6 : ETHERTYPE_IPV4;
        }
    }

    // Whatever follows the IP or ARP packet is cut off: no rule has looked at it.
    action keep_packet() {
        bit<32> bytes = ethernet_h.minSizeInBytes() + meta.lookup.packet_bytes;
        if (hdr.vlan.isValid())  { bytes = bytes + vlan_h.minSizeInBytes(); }
        if (hdr.label.isValid()) { bytes = bytes + label_h.minSizeInBytes(); }
        truncate(bytes);
    }

    action keep_headers() {
        bit<32> bytes = packet_in_h.minSizeInBytes() + ethernet_h.minSizeInBytes();
{%- for header in ["vlan", "probe", "arp", "ipv4", "ipv6", "fragment", "tcp", "udp", "icmp", "target"] %}
        if (hdr.{{ header }}.isValid()) { bytes = bytes + {{ header }}_h.minSizeInBytes(); }
{%- endfor %}
        truncate(bytes);
    }

    apply {
        bool is_from_controller = hdr.packet_out.isValid();
        hdr.packet_out.setInvalid();

        // A probe from another switch has no reason to be refused, and no port either.
        if (meta.reason == Reason.NONE && meta.to.port != NO_PORT) {
            std.egress_spec = meta.to.port;
            // A labelled packet loses its sender's tag, so the priority bits go no further.
            if (hdr.label.isValid()) {
                hdr.vlan.setInvalid();
            }
            if (meta.to.host != NO_HOST) {
                if (meta.to.vlan != NO_VLAN) {
                    hdr.vlan = { 0, meta.to.vlan, meta.lookup.is_ipv6 ? ETHERTYPE_IPV6 : ETHERTYPE_IPV4 };
                }
                remove_label();
            }
            // A probe keeps its padding, with which the controller tests the link's MTU.
            if (!hdr.probe.isValid()) {
                keep_packet();
            }
            return;
        }

        mark_to_drop(std);
        // The controller tests the CPU port with a packet that claims to have arrived on it.
        bool is_cpu_test = meta.from.port == CPU_PORT;
        if (meta.reason != Reason.NONE && !is_cpu_test) {
            drops.count((bit<32>) (bit<8>) meta.reason);
        }

        // What a healthy host sends by itself is no denial, and the controller knows what it sent.
        if (meta.reason == Reason.ROUTINE || meta.reason == Reason.REDUNDANT_ACK ||
            (is_from_controller && !is_cpu_test)) {
            return;
        }
        if (meta.reason == Reason.ON_DEMAND) {
            punt_reason = PuntReason.REQUEST;
        } else if (meta.reason == Reason.DHCP) {
            punt_reason = PuntReason.LEASE;
        } else if (meta.reason == Reason.NONE && hdr.probe.isValid()) {
            punt_reason = PuntReason.PROBE;
        } else {
            punt_reason = PuntReason.DENIAL;
        }
        port_t block;
        bool   has_block;
        sender.apply(meta.from, block, has_block);
        share = (bit<7>) punt_reason ++ block;
        colour = V1MODEL_METER_COLOR_RED;
        if (has_block) {
            report.apply();
        }
        if (colour == V1MODEL_METER_COLOR_GREEN) {
            backlog.execute_meter((bit<32>) share, colour);
        }
        if (colour == V1MODEL_METER_COLOR_GREEN) {
            std.egress_spec = CPU_PORT;
            hdr.packet_in = { punt_reason, meta.from.port, meta.reason, share };
            if (hdr.label.isValid()) {
                remove_label();
            }
            // Only a packet that the controller will send on or answer keeps its payload.
            if (punt_reason != PuntReason.REQUEST && punt_reason != PuntReason.LEASE) {
                keep_headers();
            }
        }
    }
}
