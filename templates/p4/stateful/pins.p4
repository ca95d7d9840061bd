// An established conversation is pinned: it counts against its subject's `connections`, and no other
// can take its slot. A partition counts its pins in buckets, one for each time at which some of them
// end. Their number is thus known without a sweep: a bucket whose time has passed counts as empty.
const bit<32> BUCKETS = {{ partition::BUCKETS }};
register<stamp_t>(PARTITIONS * BUCKETS) bucket_stamps;
register<time_t>(PARTITIONS * BUCKETS)  bucket_ends;
register<bit<32>>(PARTITIONS * BUCKETS) bucket_counts;

// Whether the partition has fewer pins than `connections`.
control HasRoom(in partition_t partition, in time_t now, out bool result) {
    bit<32> pins  = 0;
    bit<32> index = partition.number * BUCKETS;

    action add_bucket() {
        stamp_t stamp;
        time_t  end;
        bit<32> count;
        bucket_stamps.read(stamp, index);
        bucket_ends.read(end, index);
        bucket_counts.read(count, index);
        if (stamp == partition.stamp && end > now) {
            pins = pins + count;
        }
        index = index + 1;
    }

    apply {
       {% for _ in 0..partition::BUCKETS %} add_bucket();{% endfor %}
        result = pins < partition.connections;
    }
}

// Pins a conversation until `end`, or unpins it if that is 0. One that becomes established when its
// partition has no room stays unpinned, and tries again at its subject's next packet.
control MovePin(in partition_t partition, in time_t now, in time_t end, in bucket_t bucket, inout conversation_t c) {
    HasRoom() has_room;

    action leave_bucket() {
        bit<32> index = partition.number * BUCKETS + (bit<32>) c.bucket;
        bit<32> count;
        bucket_counts.read(count, index);
        bucket_counts.write(index, count - 1);
    }

    action join_bucket() {
        bit<32> index = partition.number * BUCKETS + (bit<32>) bucket;
        stamp_t old_stamp;
        time_t  old_end;
        bit<32> count;
        bucket_stamps.read(old_stamp, index);
        bucket_ends.read(old_end, index);
        bucket_counts.read(count, index);
        if (old_stamp != partition.stamp || old_end != end) {
            count = 0;
        }
        bucket_stamps.write(index, partition.stamp);
        bucket_ends.write(index, end);
        bucket_counts.write(index, count + 1);
        c.claim.pinned_until = end;
        c.bucket = bucket;
    }

    apply {
        if (c.claim.pinned_until > now) {
            leave_bucket();
        }
        c.claim.pinned_until = 0;
        if (end != 0) {
            bool is_below_limit;
            has_room.apply(partition, now, is_below_limit);
            if (is_below_limit) {
                join_bucket();
            }
        }
    }
}
