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

{% if endpoints %}    action remove_label() {
        hdr.label.setInvalid();
        if (hdr.vlan.isValid()) {
            hdr.ethernet.ethertype = ETHERTYPE_VLAN;
        } else if (hdr.ipv6.isValid()) {
            hdr.ethernet.ethertype = ETHERTYPE_IPV6;
        } else {
            hdr.ethernet.ethertype = ETHERTYPE_IPV4;
        }
    }

    // The tag is made anew, so the sender's priority bits go no further than its own switch.
    action add_tag() {
        hdr.vlan = { 0, VLAN_OF(meta.to_host), hdr.ethernet.ethertype };
        hdr.ethernet.ethertype = ETHERTYPE_VLAN;
    }

#define KEEP(header, bytes) if (hdr.header.isValid()) { meta.packet_bytes = meta.packet_bytes + bytes; }

    action keep_headers() {
        meta.packet_bytes = REPORT_BYTES;
        KEEP(vlan, TAG_BYTES) KEEP(probe, 22) KEEP(arp, 28)
        KEEP(ipv4, 20)        KEEP(ipv6, 40)  KEEP(fragment, 8)
        KEEP(tcp, 20)         KEEP(udp, 8)    KEEP(icmp, 8)     KEEP(target, 16)
        truncate(meta.packet_bytes);
    }

{% endif %}    apply {
        if (meta.reason == NONE && meta.out_port != NO_PORT) {
            std.egress_spec = meta.out_port;
{%- if endpoints %}
            if (meta.to_host != NO_HOST) {
                hdr.vlan.setInvalid();
                remove_label();
                if (IS_TAGGED(meta.to_host)) {
                    add_tag();
                }
            } else if (hdr.vlan.isValid() && hdr.label.isValid()) {
                hdr.vlan.setInvalid();
            }
            // Whatever follows the packet is cut off: no rule has looked at it.
            if (ETHERNET_BYTES + meta.added_bytes + meta.packet_bytes != std.packet_length && !hdr.probe.isValid() ||
                hdr.target.isValid(){% if stateful %} || hdr.mss.isValid(){% endif %}) {
                meta.added_bytes = ETHERNET_BYTES;
                if (hdr.label.isValid()) { meta.added_bytes = ETHERNET_BYTES + LABEL_BYTES; }
                if (hdr.vlan.isValid())  { meta.added_bytes = ETHERNET_BYTES + TAG_BYTES; }
                truncate(meta.added_bytes + meta.packet_bytes);
            }
{%- else %}
            // Whatever follows the IP packet is cut off: no rule has looked at it.
            if (hdr.ipv4.isValid()) {
                bit<32> plain = ETHERNET_BYTES + (bit<32>) hdr.ipv4.length;
                if (plain + meta.added_bytes != std.packet_length{% if stateful %} || hdr.mss.isValid(){% endif %}) {
                    truncate(hdr.label.isValid() ? plain + LABEL_BYTES : plain);
                }
            }
{%- endif %}
        } else {
            mark_to_drop(std);
            // The controller tests the CPU port with a packet that claims to have arrived on it.
            if (meta.reason != NONE && meta.in_port != CPU_PORT) {
                drops.count((bit<32>) meta.reason);
            }
            meta.colour = V1MODEL_METER_COLOR_RED;
            // What a healthy host sends by itself is counted, but is no denial.
            if (meta.reason != ROUTINE &&{% if stateful %} meta.reason != REDUNDANT_ACK &&{% endif %}
                (!hdr.packet_out.isValid() || meta.in_port == CPU_PORT)) {
                report.apply();
            }
            if (meta.colour == V1MODEL_METER_COLOR_GREEN) {
                credit.execute_meter((bit<32>) meta.punt_reason, meta.colour);
            }
            if (meta.colour == V1MODEL_METER_COLOR_GREEN) {
                std.egress_spec = CPU_PORT;
                hdr.packet_in = { meta.punt_reason, meta.in_port, meta.reason };
{%- if endpoints %}
                if (hdr.label.isValid()) {
                    remove_label();
                }
                // Only a packet that the controller will send on or answer keeps its payload.
                if (meta.punt_reason != REQUEST && meta.punt_reason != LEASE) {
                    keep_headers();
                }
{%- else %}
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
{%- endif %}
            }
        }
    }
}
