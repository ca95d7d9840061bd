// The life of a conversation. Any state ends when the conversation expires.
//
//            not TCP
//     NEW -------------> DATAGRAMS
//      |
//      | TCP             both have sent ACK                both have sent FIN
//      +-----> HALF_OPEN ------------------> ESTABLISHED ------------------> CLOSED
//
// HALF_OPEN also goes to CLOSED if both have sent FIN. A RST leads from every state of TCP to RESET,
// and the subject's SYN from every state of TCP back to NEW.
control Track(in tcp_h tcp, in bool from_subject, in partition_t partition, in tick_t now, inout conversation_t c) {
    // Time is cut into periods of 2^bits ticks, and a conversation lasts until the end of the period
    // after its last renewal. So each length of period needs just two buckets, which take turns.
    const bit<8> BRIEF_BITS       = 0;   // 2.1 s
    const bit<8> DATAGRAM_BITS    = 6;   // 134 s: RFC 4787 asks for 2 minutes
    const bit<8> ESTABLISHED_BITS = 12;  // 2 h 23 min: RFC 5382 asks for 2 h 4 min
    const bucket_t BRIEF_BUCKETS       = 0;
    const bucket_t DATAGRAM_BUCKETS    = 2;
    const bucket_t ESTABLISHED_BUCKETS = 4;

    LeaveBucket() leave_bucket;
    JoinBucket()  join_bucket;

    tick_t   expires = c.claim.expires;
    bucket_t bucket  = c.bucket;

    action renew(bit<8> bits, bucket_t buckets) {
        expires = ((now >> bits) + 2) << bits;
        bucket = buckets + (bucket_t) ((now >> bits) & 1);
    }

    action note(inout progress_t sender) {
        sender.has_acked = sender.has_acked || tcp.ack;
        sender.has_finished = sender.has_finished || tcp.fin;
    }

    apply {
        State before = c.state;
        if (!tcp.isValid()) {
            c.state = State.DATAGRAMS;
        } else {
            if (from_subject) { note(c.subject); } else { note(c.object); }

            if (tcp.rst || before == State.RESET) {
                c.state = State.RESET;
            } else if (c.subject.has_finished && c.object.has_finished) {
                c.state = State.CLOSED;
            } else if (c.subject.has_acked && c.object.has_acked) {
                c.state = State.ESTABLISHED;
            } else {
                c.state = State.HALF_OPEN;
            }
        }

        // Only an established connection is renewed by both hosts. If an object could renew any
        // other, it could keep its subject's partition full for ever. It can still end one early.
        if (c.state == State.ESTABLISHED) {
            renew(ESTABLISHED_BITS, ESTABLISHED_BUCKETS);
        } else if (c.state == State.DATAGRAMS) {
            if (from_subject) { renew(DATAGRAM_BITS, DATAGRAM_BUCKETS); }
        } else if (from_subject || before == State.ESTABLISHED) {
            renew(BRIEF_BITS, BRIEF_BUCKETS);
        }

        if (expires != c.claim.expires || bucket != c.bucket) {
            // A conversation that has only just been given its slot is in no bucket yet.
            if (c.claim.expires > now) {
                leave_bucket.apply(partition, c.bucket);
            }
            join_bucket.apply(partition, bucket, expires);
            c.claim.expires = expires;
            c.bucket = bucket;
        }
    }
}

// Takes a conversation one packet further: the one that the search found, or else a new one.
control Advance(inout headers_t hdr, inout metadata_t meta, in search_t search, in bool from_subject,
                in bool rebuilds, in bool is_upward, in time_t time, in tick_t now) {
    CountConversations() count_conversations;
    BackChannel()        back_channel;
    Track()              track;

    counter(1, CounterType.packets_and_bytes) opened;

    apply {
        conversation_t c = {...};  // NEW and UNUSED, with every number zero
        if (search.is_found) {
            cell_t cell;
            cells.read(cell, search.slot);
            unpack(cell, c);
        } else {
            bit<32> conversations;
            count_conversations.apply(search.partition, now, conversations);
            if (!search.has_slot || conversations >= search.partition.connections) {
                meta.reason = Reason.NO_ROOM;
                return;
            }
            c.claim.key = search.key;
            c.claim.stamp = search.partition.stamp;
        }

        // A SYN starts the conversation afresh, unless it repeats the one that a lower subject began with.
        if (hdr.tcp.isValid() && meta.lookup.is_request) {
            bool is_repeat = is_upward && c.state != State.RESET && c.back.acked == hdr.tcp.seq_number + 1 &&
                             (c.back.channel == Channel.LOWER_SYN_SENT || c.back.channel == Channel.OPEN);
            if (!is_repeat) {
                c = { claim = c.claim, bucket = c.bucket, ... };
            }
        }

        if (rebuilds) {
            bool is_keepalive;
            back_channel.apply(hdr, meta, is_upward, from_subject, search.partition, time, c, is_keepalive);
            if (is_keepalive) {
                return;
            }
        }

        // `Track` sees the segment as it leaves. A refused one changes nothing, except that the back
        // channel remembers having heard an acknowledgement that it found redundant.
        if (meta.reason == Reason.NONE) {
            track.apply(hdr.tcp, from_subject, search.partition, now, c);
            if (!search.is_found && meta.from.host != NO_HOST) {
                opened.count(0);
            }
        }
        if (meta.reason == Reason.NONE || meta.reason == Reason.REDUNDANT_ACK) {
            cells.write(search.slot, pack(c));
        }
    }
}
