// Each subject has a partition of `cells`: a hash table that no other host's conversations can use.
struct partition_t {
    stamp_t stamp;
    bit<32> number;        // picks its buckets and its SYN clock
    bit<32> first_cell;
    bit<32> mask;          // the number of its cells, less one
    bit<32> connections;   // how many conversations it may hold
    bit<32> syn_interval;  // in microseconds
}

struct search_t {
    partition_t  partition;
    packed_key_t key;
    bool         is_found;
    bool         has_slot;  // it was found, or a slot is free for it
    bit<32>      slot;
}

// Looks for a conversation in its subject's partition, by double hashing. The table is at most a
// quarter full. A hit compares the whole key, so two conversations are never confused.
control Search(in host_uid_t subject, in key_t wanted, in tick_t now, inout search_t search) {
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
        bool is_taken = claim.stamp == search.partition.stamp && claim.expires > now;
        search.is_found = is_taken && claim.key == search.key;
        if (search.is_found || (!is_taken && !search.has_slot)) {
            search.has_slot = true;
            search.slot = slot;
        }
        position = position + stride;
    }

    apply {
        search.has_slot = false;
        if (partition.apply().hit) {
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

// A partition counts its conversations in buckets, one for each time at which some of them expire.
// Its use is thus known without a sweep: a bucket whose time has passed counts as empty.
const bit<32> BUCKETS    = {{ partition::BUCKETS }};
const bit<32> PARTITIONS = {{ parameters.size(Table::SenderPartition) }};
register<stamp_t>(PARTITIONS * BUCKETS) bucket_stamps;
register<tick_t>(PARTITIONS * BUCKETS)  bucket_expiries;
register<bit<32>>(PARTITIONS * BUCKETS) bucket_counts;

control CountConversations(in partition_t partition, in tick_t now, out bit<32> total) {
    bit<32> index;

    action add_bucket() {
        stamp_t stamp;
        tick_t  expires;
        bit<32> count;
        bucket_stamps.read(stamp, index);
        bucket_expiries.read(expires, index);
        bucket_counts.read(count, index);
        if (stamp == partition.stamp && expires > now) {
            total = total + count;
        }
        index = index + 1;
    }

    apply {
        total = 0;
        index = partition.number * BUCKETS;
       {% for _ in 0..partition::BUCKETS %} add_bucket();{% endfor %}
    }
}

control LeaveBucket(in partition_t partition, in bucket_t bucket) {
    apply {
        bit<32> index = partition.number * BUCKETS + (bit<32>) bucket;
        stamp_t stamp;
        bit<32> count;
        bucket_stamps.read(stamp, index);
        bucket_counts.read(count, index);
        if (stamp == partition.stamp && count != 0) {
            bucket_counts.write(index, count - 1);
        }
    }
}

control JoinBucket(in partition_t partition, in bucket_t bucket, in tick_t expires) {
    apply {
        bit<32> index = partition.number * BUCKETS + (bit<32>) bucket;
        stamp_t old_stamp;
        tick_t  old_expires;
        bit<32> count;
        bucket_stamps.read(old_stamp, index);
        bucket_expiries.read(old_expires, index);
        bucket_counts.read(count, index);
        if (old_stamp != partition.stamp || old_expires != expires) {
            count = 0;
        }
        bucket_stamps.write(index, partition.stamp);
        bucket_expiries.write(index, expires);
        bucket_counts.write(index, count + 1);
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
