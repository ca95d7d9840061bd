// The one place where a packet is sent or dropped.
control Verdict(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    counter({{ reasons.len() + 1 }}, CounterType.packets_and_bytes) drops;

    // A limit on packet-ins for each punt reason and port, so that no flood starves another.
    meter({{ budgets }}, MeterType.packets) budgets;

    // BMv2 stops forwarding when its controller stops reading packet-ins. This meter has no rate:
    // the controller refills it as it reads, so one that is frozen is soon sent nothing more.
    meter({{ punt_reasons.len() }}, MeterType.bytes) credit;

    action to_controller() {
        budgets.execute_meter((bit<32>) (meta.punt_reason ++ meta.in_port), meta.colour);
    }

    // Empty unless a resident controller has asked to hear, and has set the budgets.
    table report {
        key = { meta.punt_reason: exact @name("punt_reason"); }
        actions = { to_controller; @defaultonly NoAction; }
        const default_action = NoAction;
        size = {{ parameters.size(Table::Report) }};
    }

    apply {
        if (meta.reason == NONE && meta.out_port != NO_PORT) {
            std.egress_spec = meta.out_port;
            // Whatever follows the IP packet is cut off: no rule has looked at it.
            if (hdr.ipv4.isValid()) {
                bit<32> plain = ETHERNET_BYTES + (bit<32>) hdr.ipv4.length;
                if (plain + meta.added_bytes != std.packet_length{% if stateful %} || hdr.mss.isValid(){% endif %}) {
                    truncate(hdr.label.isValid() ? plain + LABEL_BYTES : plain);
                }
            }
        } else {
            mark_to_drop(std);
            // The controller tests the CPU port with a packet that claims to have arrived on it.
            if (meta.reason != NONE && meta.in_port != CPU_PORT) {
                drops.count((bit<32>) meta.reason);
            }
            meta.colour = V1MODEL_METER_COLOR_RED;
{%- if stateful %}
            // An acknowledgement that rounding has made redundant is routine, and no denial.
            if (meta.reason != REDUNDANT_ACK && (!hdr.packet_out.isValid() || meta.in_port == CPU_PORT)) {
{%- else %}
            if (!hdr.packet_out.isValid() || meta.in_port == CPU_PORT) {
{%- endif %}
                report.apply();
            }
            if (meta.colour == V1MODEL_METER_COLOR_GREEN) {
                credit.execute_meter((bit<32>) meta.punt_reason, meta.colour);
            }
            if (meta.colour == V1MODEL_METER_COLOR_GREEN) {
                std.egress_spec = CPU_PORT;
                hdr.packet_in = { meta.punt_reason, meta.in_port, meta.reason };
                if (hdr.label.isValid()) {
                    hdr.label.setInvalid();
                    hdr.ethernet.ethertype = ETHERTYPE_IPV4;
                }
                // Only a packet that the controller will send on keeps its payload.
                if (meta.punt_reason != REQUEST) {
                    if (hdr.tcp.isValid()) {
                        truncate(REPORT_BYTES + 40);
                    } else if (hdr.udp.isValid() || hdr.icmp.isValid() || hdr.arp.isValid()) {
                        truncate(REPORT_BYTES + 28);
                    } else if (hdr.probe.isValid()) {
                        truncate(REPORT_BYTES + 22);
                    } else if (hdr.ipv4.isValid()) {
                        truncate(REPORT_BYTES + 20);
                    } else {
                        truncate(REPORT_BYTES);
                    }
                }
            }
        }
    }
}
