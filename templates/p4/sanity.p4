// Refuses odd packets. BMv2 drops nothing for a parser error or a bad checksum by itself.
control Sanity(in headers_t hdr, inout metadata_t meta, in standard_metadata_t std) {
    apply {
        if (std.parser_error != error.NoError) {
            if (std.parser_error == error.UnknownEtherType) {
                meta.reason = Reason.ETHERTYPE;
            } else if (std.parser_error == error.WrongTag) {
                meta.reason = Reason.WRONG_VLAN;
            } else if (std.parser_error == error.Discovery) {
                meta.reason = Reason.ROUTINE;
            } else if (std.parser_error != error.NotPlainIP) {
                meta.reason = Reason.MALFORMED;
            } else if (meta.lookup.protocol == 0 && meta.lookup.dst_ip[127:112] == 0xFF02) {
                meta.reason = Reason.ROUTINE;  // multicast listener discovery has a hop-by-hop header
            } else {
                meta.reason = Reason.IP_OPTIONS;
            }
        } else if (std.checksum_error == 1) {
            meta.reason = Reason.BAD_CHECKSUM;
        } else if (meta.front_bytes + meta.lookup.packet_bytes > std.packet_length ||
                   (bit<32>) meta.lookup.transport_bytes > meta.lookup.packet_bytes) {
            // The packet must lie within the frame, and its IP headers within the packet: if they
            // do not, `transport_bytes` has wrapped round. The transport header is checked next.
            meta.reason = Reason.BAD_LENGTH;
        } else if (hdr.tcp.isValid()) {
            if (hdr.tcp.words < 5 || meta.lookup.transport_bytes < 4 * (bit<16>) hdr.tcp.words) {
                meta.reason = Reason.BAD_LENGTH;
            }
        } else if (hdr.udp.isValid()) {
            // The length in a first fragment's UDP header is that of the whole datagram.
            if (meta.lookup.transport_bytes < udp_h.minSizeInBytes() ||
                (hdr.udp.length != meta.lookup.transport_bytes && !meta.lookup.is_fragment)) {
                meta.reason = Reason.BAD_LENGTH;
            }
        } else if (hdr.target.isValid()) {
            // A solicitation comes whole, and straight from a host (RFC 4861 and RFC 6980).
            if (hdr.label.isValid() || meta.lookup.is_fragment || hdr.ipv6.hop_limit != 255 ||
                meta.lookup.transport_bytes < icmp_h.minSizeInBytes() + target_h.minSizeInBytes()) {
                meta.reason = Reason.MALFORMED;
            }
        } else if (hdr.icmp.isValid() && meta.lookup.transport_bytes < icmp_h.minSizeInBytes()) {
            meta.reason = Reason.BAD_LENGTH;
        }
    }
}
