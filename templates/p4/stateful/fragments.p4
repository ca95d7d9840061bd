typedef bit<512> datagram_t;  // wide enough for all that names a datagram

// Gives the later fragments of a datagram the verdict of its first, for one to two ticks.
control Fragments(in headers_t hdr, inout metadata_t meta, in time_t time) {
    // Each port has a block of cells, half for what its host sends and half for what it is sent. In each
    // half, the two addresses pick one of 16 groups, and the datagram's identifier one of 4 cells.
    const bit<32> CELLS = 512 * 2 * 16 * 4;
    register<datagram_t>(CELLS) datagrams;  // one whose first fragment passed
    register<tick_t>(CELLS)     expiries;
    register<bit<13>>(CELLS)    header_ends;  // the least offset that leaves its transport header alone

    bool    is_sent = meta.from.host != NO_HOST;
    party_t party   = meta.to;  // the host whose block is used
    port_t  block_number;

    action block_at(port_t block) {
        block_number = block;
    }

    // The VLANs of one port may have different labels, so each gets a block of its own, which has
    // the number of a port without hosts.
    table block {
        key = { party.host: exact @name("host"); }
        actions = { block_at; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, Reason.STRAY_FRAGMENT);
        size = {{ parameters.size(Table::FragmentBlock) }};
    }

    apply {
        if (is_sent) {
            party = meta.from;
        }
        block_number = party.port;
        if (party.vlan != NO_VLAN) {
            block.apply();
        }
        bit<4> group = (bit<4>) meta.lookup.src_ip + (bit<4>) meta.lookup.dst_ip;
        bit<32> slot = (bit<32>) (block_number ++ (bit<1>) is_sent ++ group ++ (bit<2>) meta.lookup.datagram_id);
        tick_t now = (tick_t) (time >> TICK_BITS);

        // With the rule set in its name, a change of terms voids the verdict on a datagram.
        datagram_t datagram = (datagram_t) (meta.rules ++ hdr.label.pair ++ meta.lookup.src_ip ++
                                            meta.lookup.dst_ip ++ meta.lookup.protocol ++ meta.lookup.datagram_id);
        datagram_t known;
        datagrams.read(known, slot);

        if (meta.lookup.fragment_offset != 0) {
            tick_t  expires;
            bit<13> header_end;
            expiries.read(expires, slot);
            header_ends.read(header_end, slot);
            if (meta.reason == Reason.NONE &&
                (known != datagram || expires <= now || meta.lookup.fragment_offset < header_end)) {
                meta.reason = Reason.STRAY_FRAGMENT;
            }
        } else if (meta.reason == Reason.NONE) {
            datagrams.write(slot, datagram);
            expiries.write(slot, now + 2);
            header_ends.write(slot, hdr.tcp.isValid() ? ((bit<13>) hdr.tcp.words + 1) >> 1 : 1);
        } else if (known == datagram) {
            expiries.write(slot, 0);
        }
    }
}
