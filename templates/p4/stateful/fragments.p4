typedef bit<512> datagram_t;  // wide enough for all that names a datagram

// A tick is 2.1 s. Only the difference of two is ever used, so a step of the clock voids a verdict.
typedef bit<27> tick_t;

// Gives the later fragments of a datagram the verdict of its first, for one to two ticks.
control Fragments(in headers_t hdr, inout metadata_t meta, in timestamp_t timestamp) {
    // Half of a block's cells are for what its hosts send, and half for what they are sent. In each
    // half, the two addresses pick one of 16 groups, and the datagram's identifier one of 4 cells.
    const bit<32> CELLS = 512 * 2 * 16 * 4;
    register<datagram_t>(CELLS) datagrams;  // one whose first fragment passed
    register<tick_t>(CELLS)     ticks;      // when it did
    register<bit<13>>(CELLS)    header_ends;  // the least offset that leaves its transport header alone

    Block() host;

    apply {
        bool is_sent = meta.from.host != NO_HOST;
        party_t party = meta.to;
        if (is_sent) {
            party = meta.from;
        }
        port_t block_number;
        bool   has_block;
        host.apply(party, block_number, has_block);
        if (!has_block) {
            meta.reason = Reason.STRAY_FRAGMENT;
            return;
        }
        bit<4> group = (bit<4>) meta.lookup.src_ip + (bit<4>) meta.lookup.dst_ip;
        bit<32> slot = (bit<32>) (block_number ++ (bit<1>) is_sent ++ group ++ (bit<2>) meta.lookup.datagram_id);
        tick_t now = (tick_t) (timestamp >> 21);

        // With the rule set in its name, a change of terms voids the verdict on a datagram.
        datagram_t datagram = (datagram_t) (meta.rules ++ hdr.label.pair ++ meta.lookup.src_ip ++
                                            meta.lookup.dst_ip ++ meta.lookup.protocol ++ meta.lookup.datagram_id);
        datagram_t known;
        datagrams.read(known, slot);

        if (meta.lookup.fragment_offset != 0) {
            tick_t  tick;
            bit<13> header_end;
            ticks.read(tick, slot);
            header_ends.read(header_end, slot);
            if (meta.reason == Reason.NONE &&
                (known != datagram || now - tick > 1 || meta.lookup.fragment_offset < header_end)) {
                meta.reason = Reason.STRAY_FRAGMENT;
            }
        } else if (meta.reason == Reason.NONE) {
            datagrams.write(slot, datagram);
            ticks.write(slot, now);
            header_ends.write(slot, hdr.tcp.isValid() ? ((bit<13>) hdr.tcp.words + 1) >> 1 : 1);
        } else if (known == datagram) {
            datagrams.write(slot, 0);
        }
    }
}
