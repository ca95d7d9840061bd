error { UnknownEtherType, NotPlainIP{% if endpoints %}, WrongTag, Discovery{% endif %} }

parser MlsParser(packet_in packet, out headers_t hdr, inout metadata_t meta,
                 inout standard_metadata_t std) {
    state start {
        meta.in_port = std.ingress_port;
        transition select(std.ingress_port) {
            CPU_PORT: from_controller;
            default:  ethernet;
        }
    }

    // The controller has no way round the checks: its packet counts as arriving on a port.
    state from_controller {
        packet.extract(hdr.packet_out);
        meta.in_port = hdr.packet_out.port;
        meta.added_bytes = 2;
        transition ethernet;
    }

    state ethernet {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ethertype) {
            ETHERTYPE_LABEL: label;
            ETHERTYPE_IPV4:  ipv4;
{%- if endpoints %}
            ETHERTYPE_IPV6:  ipv6;
            ETHERTYPE_VLAN:  vlan;
{%- endif %}
            ETHERTYPE_ARP:   arp;
            ETHERTYPE_PROBE: probe;
            default:         unknown;
        }
    }

    state unknown {
        verify(false, error.UnknownEtherType);
        transition accept;
    }

    state probe {
        packet.extract(hdr.probe);
        transition accept;
    }

    state arp {
        packet.extract(hdr.arp);
{%- if endpoints %}
        meta.packet_bytes = 28;
{%- endif %}
        transition select(hdr.arp.format) {
            0x0001_0800_06_04: accept;  // Ethernet and IPv4
            default:           other_arp;
        }
    }

    // BMv2 accepts where no case matches, so every refusal is spelled out.
    state other_arp {
        verify(false, error.NoMatch);
        transition accept;
    }

    state label {
        packet.extract(hdr.label);
        meta.added_bytes = meta.added_bytes + LABEL_BYTES;
{%- if endpoints %}
        transition select(packet.lookahead<bit<8>>()) {
            0x60 &&& 0xF0: ipv6;
            default:       ipv4;
        }
{%- else %}
        transition ipv4;
{%- endif %}
    }

    state not_plain {
        verify(false, error.NotPlainIP);
        transition accept;
    }

{% if stateful -%}
{% include "p4/transport_stateful.p4" %}
{%- else -%}
{% include "p4/transport.p4" %}
{%- endif %}
{%- if endpoints %}

{% include "p4/endpoints/parser.p4" %}
{%- endif %}
}

control MlsVerifyChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply {
        verify_checksum(hdr.ipv4.isValid(),
            { hdr.ipv4.version_ihl, hdr.ipv4.tos, hdr.ipv4.length, hdr.ipv4.id,
              hdr.ipv4.fragment, hdr.ipv4.ttl, hdr.ipv4.protocol, hdr.ipv4.src, hdr.ipv4.dst },
            hdr.ipv4.checksum, HashAlgorithm.csum16);
    }
}

{% if stateful -%}
// Only the back channel changes an IP packet, and it mends the checksums itself.
{%- else -%}
// The IP packet is never changed, not even its TTL.
{%- endif %}
control MlsKeepChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply { }
}

control MlsDeparser(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr.packet_in);
        packet.emit(hdr.ethernet);
{%- if endpoints %}
        packet.emit(hdr.vlan);
{%- endif %}
        packet.emit(hdr.probe);
        packet.emit(hdr.arp);
        packet.emit(hdr.label);
        packet.emit(hdr.ipv4);
{%- if endpoints %}
        packet.emit(hdr.ipv6);
        packet.emit(hdr.fragment);
{%- endif %}
        packet.emit(hdr.tcp);
        packet.emit(hdr.udp);
        packet.emit(hdr.icmp);
{%- if endpoints %}
        packet.emit(hdr.target);
        packet.emit(hdr.target_mac);
{%- endif %}
{%- if stateful %}
        packet.emit(hdr.mss);
        packet.emit(hdr.quote);
{%- if endpoints %}
        packet.emit(hdr.quoted_ipv6);
        packet.emit(hdr.quoted_fragment);
        packet.emit(hdr.quoted_ports);
{%- endif %}
{%- endif %}
    }
}
