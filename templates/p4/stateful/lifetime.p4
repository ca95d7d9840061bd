// The states of a conversation that is not TCP. As in Linux's conntrack, it is established once it
// has been answered and its subject is still sending after two seconds.
//
//                          the object sends            the subject sends, after 2 s
//     NEW --> UNANSWERED ------------------> ANSWERED ------------------------------> FLOWING
//
// A subject that has been silent for a while may be using its port for something new, so it starts again.
control TrackDatagram(in bool from_subject, in time_t now, inout conversation_t c) {
    const time_t SETTLING = 2 * SECONDS;
    const time_t SILENCE  = 10 * SECONDS;

    apply {
        bool was_silent = now - c.claim.last_used > SILENCE && c.claim.pinned_until <= now;
        if (!from_subject) {
            if (c.state == State.UNANSWERED) {
                c.state = State.ANSWERED;
            }
        } else if (c.state == State.NEW || was_silent) {
            c.state = State.UNANSWERED;
            c.began = now;
        } else if (c.state == State.ANSWERED && now - c.began >= SETTLING) {
            c.state = State.FLOWING;
        }
    }
}

// A subject whose data does not get through gives up in the end, without a FIN or a RST. The object can
// bring that about, so a connection is stalled from when its subject has long been sending old data, or
// probing a closed window, until it sends new data. No segment of the object's ends that.
control TrackHeadway(in tcp_h tcp, in bit<16> payload_bytes, in bool from_subject, in time_t now,
                     inout conversation_t c) {
    const time_t PATIENCE = 10 * SECONDS;

    apply {
        bit<32> end = tcp.seq_number + (bit<32>) payload_bytes + (bit<32>) (bit<1>) tcp.syn;
        bool is_probe = c.headway.was_shut && is_after(c.headway.sent, tcp.seq_number);
        if (!from_subject) {
            c.headway.was_shut = c.headway.was_shut || tcp.window == 0;
        } else if (c.state == State.NEW || (payload_bytes != 0 && is_after(end, c.headway.sent))) {
            c.headway = { sent = end, was_shut = false, is_stalled = false };
            c.began = now;
        } else if ((payload_bytes != 0 || is_probe) && now - c.began > PATIENCE) {
            c.headway.is_stalled = true;
        }
    }
}

// The states of a TCP connection. Sequence numbers are left to the two hosts.
//
//                         both have sent ACK                the subject's FIN                the object's FIN
//     NEW --> HALF_OPEN ----------------------> ESTABLISHED -----------------> HALF_CLOSED ----------------> CLOSED
//
// The two FINs may come in either order. A RST leads to CLOSED, unless it proves to be of an old connection.
// STALLED takes the place of ESTABLISHED while the subject makes no headway.
control TrackSegment(in tcp_h tcp, in bool is_fragment, in bool from_subject, inout conversation_t c) {
    // A subject that sends a SYN-ACK is still waiting for the handshake, and may yet give it up without a word.
    action note(inout progress_t sender) {
        sender.has_acked = sender.has_acked || (tcp.ack && !tcp.rst && !(tcp.syn && from_subject));
        sender.has_finished = sender.has_finished || (tcp.fin && !tcp.rst);
    }

    apply {
        if (from_subject) {
            note(c.subject);
            // A subject that goes on after its own RST meant an old connection on these ports.
            c.subject.has_reset = tcp.rst || (c.subject.has_reset && !tcp.ack);
        } else {
            note(c.object);
            // So may an object, before the handshake. Any other RST of its stands, or it could end the
            // subject's connection and keep the pin. A fragment may take effect long after it has passed.
            bool is_early = !c.subject.has_acked && !c.object.has_acked && !is_fragment;
            c.object.has_reset = c.object.has_reset || (tcp.rst && !is_early);
        }

        if (c.subject.has_reset || c.object.has_reset || (c.subject.has_finished && c.object.has_finished)) {
            c.state = State.CLOSED;
        } else if (!c.subject.has_acked || !c.object.has_acked) {
            c.state = State.HALF_OPEN;
        } else if (c.subject.has_finished) {
            c.state = State.HALF_CLOSED;
        } else if (c.headway.is_stalled) {
            c.state = State.STALLED;
        } else {
            c.state = State.ESTABLISHED;
        }
    }
}

// Takes a conversation to its next state, and settles how long and how firmly it holds its slot.
control Track(in tcp_h tcp, in lookup_t lookup, in bool from_subject, in partition_t partition, in time_t now,
              inout conversation_t c) {
    const time_t DATAGRAM_LIFETIME    = 180 * SECONDS;   // RFC 4787 asks for 2 minutes
    const time_t TRANSITORY_LIFETIME  = 240 * SECONDS;   // RFC 5382 asks for 4 minutes
    const time_t ESTABLISHED_LIFETIME = 7440 * SECONDS;  // and for 2 hours and 4 minutes

    // Time is cut into periods of 2^bits microseconds, and a pin lasts until the end of the next
    // period. So each length of period needs just two buckets, which take turns.
    const bit<8>   FLOWING_BITS        = 25;  // 34 s
    const bit<8>   STALLED_BITS        = 27;  // 134 s, and TCP tries again within 120 s
    const bit<8>   ESTABLISHED_BITS    = 33;  // 2 h 23 min
    const bucket_t FLOWING_BUCKETS     = 0;
    const bucket_t STALLED_BUCKETS     = 2;
    const bucket_t ESTABLISHED_BUCKETS = 4;

    TrackHeadway()  track_headway;
    TrackSegment()  track_segment;
    TrackDatagram() track_datagram;
    MovePin()       move_pin;

    time_t   pinned_until = 0;
    bucket_t bucket       = 0;

    action pin(bit<8> bits, bucket_t buckets) {
        pinned_until = ((now >> bits) + 2) << bits;
        bucket = buckets + (bucket_t) ((now >> bits) & 1);
    }

    apply {
        State before = c.state;
        if (tcp.isValid()) {
            if (!tcp.rst) {
                track_headway.apply(tcp, lookup.payload_bytes, from_subject, now, c);
            }
            track_segment.apply(tcp, lookup.is_fragment, from_subject, c);
        } else {
            track_datagram.apply(from_subject, now, c);
        }

        // An object renews nothing, or it could keep its subject's partition full. It has a say only
        // in the few steps that a TCP connection takes towards its end.
        if (from_subject) {
            c.claim.last_used = now;
        } else if (!tcp.isValid() || c.state == before) {
            return;
        }

        if (!tcp.isValid()) {
            c.claim.expires = now + DATAGRAM_LIFETIME;
        } else if (c.state == State.HALF_OPEN || c.state == State.CLOSED) {
            c.claim.expires = now + TRANSITORY_LIFETIME;
        } else {
            c.claim.expires = now + ESTABLISHED_LIFETIME;
        }

        if (c.state == State.ESTABLISHED) {
            pin(ESTABLISHED_BITS, ESTABLISHED_BUCKETS);
        } else if (c.state == State.STALLED) {
            pin(STALLED_BITS, STALLED_BUCKETS);
        } else if (c.state == State.FLOWING) {
            pin(FLOWING_BITS, FLOWING_BUCKETS);
        }
        if (pinned_until != c.claim.pinned_until) {
            move_pin.apply(partition, now, pinned_until, bucket, c);
        }
        // A conversation that is counted must not be gone.
        if (c.claim.expires < c.claim.pinned_until) {
            c.claim.expires = c.claim.pinned_until;
        }
    }
}

// Takes a conversation one packet further: the one that the search found, or else a new one.
control Advance(inout headers_t hdr, inout metadata_t meta, in search_t search, in bool from_subject,
                in bool rebuilds, in bool is_upward, in bit<16> mtu) {
    HasRoom()     has_room;
    BackChannel() back_channel;
    Track()       track;

    counter(1, CounterType.packets_and_bytes) opened;

    apply {
        conversation_t c = {...};  // NEW and UNUSED, with every number zero
        if (search.is_found) {
            cell_t cell;
            cells.read(cell, search.slot);
            unpack(cell, c);
        } else {
            c.claim.key = search.key;
            c.claim.stamp = search.partition.stamp;
        }

        // A SYN starts the conversation afresh, unless it repeats the one that a lower subject began with.
        bool starts = !search.is_found || (hdr.tcp.isValid() && meta.lookup.is_request &&
                                           !repeats_lower_syn(c.back, is_upward, hdr.tcp.seq_number));
        if (starts) {
            bool may_start = search.is_pinned;
            if (search.has_slot && !search.is_pinned) {
                has_room.apply(search.partition, search.now, may_start);
            }
            if (!may_start) {
                meta.reason = Reason.NO_ROOM;
                return;
            }
            bit<32> start = next_start(c, is_upward);
            c = { claim = c.claim, bucket = c.bucket, ... };
            c.back.start = start;
        }

        if (rebuilds) {
            bool is_turned_back;
            back_channel.apply(hdr, meta, is_upward, from_subject, mtu, search.partition, search.now, c.back,
                               is_turned_back);
            if (is_turned_back) {
                return;
            }
        }

        // `Track` sees the segment as it leaves. A refused one changes nothing, except that the back
        // channel remembers having heard an acknowledgement that it held back.
        if (meta.reason == Reason.NONE) {
            track.apply(hdr.tcp, meta.lookup, from_subject, search.partition, search.now, c);
            if (!search.is_found && meta.from.host != NO_HOST) {
                opened.count(0);
            }
        }
        if (meta.reason == Reason.NONE || meta.reason == Reason.REDUNDANT_ACK) {
            cells.write(search.slot, pack(c));
        }
    }
}
