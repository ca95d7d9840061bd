enum bit<3> Flags { NONE = 0, SYN = 1, SYN_ACK = 2, ACK = 3, FIN_ACK = 4, RST = 5, RST_ACK = 6 }

// All that a rebuilt segment says, besides its addresses and ports.
struct segment_t {
    Flags   flags;  // NONE if there is nothing to rebuild
    bit<32> seq_number;
    bit<32> ack_number;
    bit<16> window;
}

// Replaces the packet with this segment. Every field of both headers is set here, and `Verdict`
// cuts off the options and the payload that follow them.
control Rebuild(in segment_t segment, in bit<16> mss, inout headers_t hdr, inout lookup_t lookup) {
    const bit<2> DONT_FRAGMENT = 1;
    const bit<8> HOPS          = 64;

    apply {
        bool is_syn = segment.flags == Flags.SYN || segment.flags == Flags.SYN_ACK;
        hdr.tcp = {
            src_port = lookup.src_port, dst_port = lookup.dst_port,
            seq_number = segment.seq_number, ack_number = segment.ack_number, window = segment.window,
            syn = is_syn,
            ack = segment.flags != Flags.SYN && segment.flags != Flags.RST,
            fin = segment.flags == Flags.FIN_ACK,
            rst = segment.flags == Flags.RST || segment.flags == Flags.RST_ACK,
            words = 5, psh = false, other_flags = 0, checksum = 0, urgent = 0
        };
        bit<32> option = 0;
        if (is_syn) {
            hdr.tcp.words = 6;
            hdr.mss = { 0x02_04, mss };
            option = hdr.mss.kind_length ++ hdr.mss.mss;
        }
        lookup.transport_bytes = 4 * (bit<16>) hdr.tcp.words;
        lookup.payload_bytes = 0;
        lookup.is_fragment = false;

        // One pseudo-header serves both families: IPV4_MAPPED is zero in ones' complement.
        bit<16> checksum;
        hash(checksum, HashAlgorithm.csum16, 16w0,
             { lookup.src_ip, lookup.dst_ip, lookup.protocol, lookup.transport_bytes, hdr.tcp, option },
             17w1 << 16);
        hdr.tcp.checksum = checksum;

        if (lookup.is_ipv6) {
            lookup.packet_bytes = ipv6_h.minSizeInBytes() + (bit<32>) lookup.transport_bytes;
            hdr.fragment.setInvalid();
            hdr.ipv6 = {
                version = 6, class_and_flow = 0, length = lookup.transport_bytes, next_header = (bit<8>) TCP,
                hop_limit = HOPS, src = lookup.src_ip, dst = lookup.dst_ip
            };
        } else {
            lookup.packet_bytes = ipv4_h.minSizeInBytes() + (bit<32>) lookup.transport_bytes;
            hdr.ipv4 = {
                version_ihl = 0x45, tos = 0, length = (bit<16>) lookup.packet_bytes, id = 0,
                flags = DONT_FRAGMENT, more_fragments = 0, offset = 0, ttl = HOPS, protocol = (bit<8>) TCP,
                checksum = 0, src = (bit<32>) lookup.src_ip, dst = (bit<32>) lookup.dst_ip
            };
            hash(checksum, HashAlgorithm.csum16, 16w0, { hdr.ipv4 }, 17w1 << 16);
            hdr.ipv4.checksum = checksum;
        }
    }
}
