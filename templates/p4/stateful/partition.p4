// Each subject has a partition of `cells`: a hash table that no other host's conversations can use.
struct partition_t {
    stamp_t stamp;
    bit<32> number;        // picks its buckets and its clocks
    bit<32> first_cell;
    bit<32> mask;          // the number of its cells, less one
    bit<32> connections;   // how many of its conversations may be pinned
    bit<32> syn_interval;  // in microseconds
}

struct search_t {
    partition_t  partition;
    time_t       now;        // by the partition's clock
    packed_key_t key;
    bool         is_found;
    bool         is_pinned;  // it was found, and is established
    bool         has_slot;   // it was found, or there is a slot that it may take
    bit<32>      slot;
    time_t       last_used;  // of that slot, and 0 if it is free
}

// Looks for a conversation in its subject's partition, by double hashing. A hit compares the whole key,
// so two conversations are never confused. A new one may take a free slot, or else that of the unpinned
// conversation which its subject has left unused the longest. At most a quarter of the slots are pinned.
control Search(in host_uid_t subject, in key_t wanted, in timestamp_t timestamp, out search_t search) {
    ReadClock() read_clock;

    bit<32> position;
    bit<32> stride;

    action partition_at(stamp_t stamp, bit<32> number, bit<32> first_cell, bit<32> mask,
                        bit<32> connections, bit<32> syn_interval) {
        search.partition = { stamp, number, first_cell, mask, connections, syn_interval };
    }

    table partition {
        key = { subject: exact @name("host"); }
        actions = { partition_at; @defaultonly NoAction; }
        const default_action = NoAction;
        size = {{ parameters.size(Table::SenderPartition) }};
    }

    action probe() {
        bit<32> slot = search.partition.first_cell + (position & search.partition.mask);
        cell_t  cell;
        claim_t claim;
        cells.read(cell, slot);
        unpack_claim(cell, claim);
        bool is_taken = claim.stamp == search.partition.stamp && claim.expires > search.now;
        bool is_pinned = is_taken && claim.pinned_until > search.now;
        time_t last_used = is_taken ? claim.last_used : 0;
        search.is_found = is_taken && claim.key == search.key;
        search.is_pinned = search.is_found && is_pinned;
        if (search.is_found || (!is_pinned && (!search.has_slot || last_used < search.last_used))) {
            search.has_slot = true;
            search.slot = slot;
            search.last_used = last_used;
        }
        position = position + stride;
    }

    apply {
        search = {...};
        if (partition.apply().hit) {
            read_clock.apply(search.partition.number, timestamp, search.now);
            search.key = pack_key(wanted);
            hash(position, HashAlgorithm.crc32, 32w0, { search.partition.stamp, search.key }, 33w1 << 32);
            stride = (position >> 16) | 1;
            probe();
{%- for _ in 1..partition::PROBES %}
            if (!search.is_found) { probe(); }
{%- endfor %}
        }
    }
}

// A higher subject chooses the ports of each SYN that goes down, and perhaps its addresses. So its
// partition has a clock, which each such SYN moves on by `syn_interval`.
register<stamp_t>(PARTITIONS) syn_stamps;
register<time_t>(PARTITIONS)  syn_clocks;

control MeterSyn(in partition_t partition, in time_t now, inout Reason verdict) {
    const time_t BURST = {{ syn_burst }};  // how far the clock may run ahead

    apply {
        stamp_t stamp;
        time_t  clock;
        syn_stamps.read(stamp, partition.number);
        syn_clocks.read(clock, partition.number);
        if (stamp != partition.stamp || clock < now) {
            clock = now;
        }
        if (clock - now > BURST) {
            verdict = Reason.SYN_RATE;
        } else {
            syn_stamps.write(partition.number, partition.stamp);
            syn_clocks.write(partition.number, clock + (time_t) partition.syn_interval);
        }
    }
}
