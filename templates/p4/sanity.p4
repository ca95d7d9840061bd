// Refuses odd packets. BMv2 drops nothing for a parser error or a bad checksum by itself.
control Sanity(in headers_t hdr, inout metadata_t meta, in standard_metadata_t std) {
    apply {
        if (std.parser_error != error.NoError) {
            if (std.parser_error == error.UnknownEtherType) {
                // Unless told otherwise, a host looks for IPv6 routers and neighbours when it boots.
                if (hdr.ethernet.ethertype == ETHERTYPE_IPV6 && hdr.ethernet.dst[47:32] == 0x3333) {
                    meta.reason = ROUTINE;
                } else {
                    meta.reason = ETHERTYPE;
                }
            } else if (std.parser_error == error.NotPlainIP) {
                meta.reason = IP_OPTIONS;
            } else {
                meta.reason = MALFORMED;
            }
        } else if (std.checksum_error == 1) {
            meta.reason = BAD_CHECKSUM;
        } else if (hdr.ipv4.isValid()) {
            // The IP packet must lie within the frame, and every header that was read within it.
            if (ETHERNET_BYTES + meta.added_bytes + (bit<32>) hdr.ipv4.length > std.packet_length) {
                meta.reason = BAD_LENGTH;
            } else if (hdr.tcp.isValid()) {
                if (hdr.tcp.words < 5 || hdr.ipv4.length < 20 + ((bit<16>) hdr.tcp.words << 2)) {
                    meta.reason = BAD_LENGTH;
                }
            } else if (hdr.udp.isValid()) {
{%- if stateful %}
                // The length in a first fragment's UDP header is that of the whole datagram.
                if (hdr.ipv4.length < 28 ||
                    hdr.udp.length != hdr.ipv4.length - 20 && hdr.ipv4.fragment & MORE_FRAGMENTS == 0) {
{%- else %}
                if (hdr.ipv4.length < 28 || hdr.udp.length != hdr.ipv4.length - 20) {
{%- endif %}
                    meta.reason = BAD_LENGTH;
                }
            } else if (hdr.ipv4.length < 20 || hdr.icmp.isValid() && hdr.ipv4.length < 28) {
                meta.reason = BAD_LENGTH;
            }
        }
    }
}
