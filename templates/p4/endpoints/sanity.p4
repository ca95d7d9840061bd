// Refuses odd packets. BMv2 drops nothing for a parser error or a bad checksum by itself.
control Sanity(in headers_t hdr, inout metadata_t meta, in standard_metadata_t std) {
    apply {
        if (std.parser_error != error.NoError) {
            if (std.parser_error == error.UnknownEtherType) {
                meta.reason = ETHERTYPE;
            } else if (std.parser_error == error.WrongTag) {
                meta.reason = WRONG_VLAN;
            } else if (std.parser_error == error.Discovery) {
                meta.reason = ROUTINE;
            } else if (std.parser_error != error.NotPlainIP) {
                meta.reason = MALFORMED;
            } else if (hdr.ipv6.isValid() && hdr.ipv6.next_header == 0 && hdr.ipv6.dst[127:112] == 0xFF02) {
                meta.reason = ROUTINE;  // multicast listener discovery has a hop-by-hop header
            } else {
                meta.reason = IP_OPTIONS;
            }
        } else if (std.checksum_error == 1) {
            meta.reason = BAD_CHECKSUM;
        } else if (ETHERNET_BYTES + meta.added_bytes + meta.packet_bytes > std.packet_length ||
                   (bit<32>) meta.transport_bytes > meta.packet_bytes) {
            // The IP packet must lie within the frame, and every header that was read within it.
            meta.reason = BAD_LENGTH;
        } else if (hdr.tcp.isValid()) {
            if (hdr.tcp.words < 5 || meta.transport_bytes < (bit<16>) hdr.tcp.words << 2) {
                meta.reason = BAD_LENGTH;
            }
        } else if (hdr.udp.isValid()) {
{%- if stateful %}
            // The length in a first fragment's UDP header is that of the whole datagram.
            if (meta.transport_bytes < 8 || hdr.udp.length != meta.transport_bytes && meta.in_parts == 0) {
{%- else %}
            if (meta.transport_bytes < 8 || hdr.udp.length != meta.transport_bytes) {
{%- endif %}
                meta.reason = BAD_LENGTH;
            }
        } else if (hdr.target.isValid()) {
            // A solicitation comes whole, and straight from a host (RFC 4861 and RFC 6980).
            if (hdr.label.isValid() || hdr.fragment.isValid() || hdr.ipv6.hop_limit != 255 ||
                meta.transport_bytes < 24) {
                meta.reason = MALFORMED;
            }
        } else if (hdr.icmp.isValid() && meta.transport_bytes < 8) {
            meta.reason = BAD_LENGTH;
        }
    }
}
