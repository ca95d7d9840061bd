// The `control` back channel, at the edge switch of the higher host. Each segment that goes down is
// built anew, from what the lower host sent up and from a few choices. The higher host chooses the
// addresses and ports of its SYNs, and whether the switch still remembers their last use. For each segment
// it chooses the time, the conversation, the flags, and a rounded window and acknowledgement. Nothing else
// that it wrote goes down.
//
//                  lower SYN                     higher SYN-ACK
//              +-------------> LOWER_SYN_SENT  -----------------+           higher FIN
//     UNUSED --+                                                +--> OPEN --------------> HIGHER_FINISHED
//              +-------------> HIGHER_SYN_SENT -----------------+
//                  higher SYN                    lower SYN-ACK
//
// From OPEN and HIGHER_FINISHED, a RST leads to LOWER_RESET or HIGHER_RESET, after its sender.
// The higher host's RST also does so from LOWER_SYN_SENT.
//
// The lower host is shown the sequence number `start` for the SYN, one more in OPEN, and two more in
// HIGHER_FINISHED. A segment that goes up and wants an answer earns a credit, and one that goes down
// spends a credit. Besides that, the first FIN and the first RST are free, and so is a repeat now and then.

const bit<32> LARGEST_WINDOW = 65535;    // neither host scales its window
const bit<32> BEYOND_WINDOW  = 1 << 17;  // from the numbers of one connection to those of the next

bool is_open(in back_channel_t back) {
    return back.channel == Channel.OPEN || back.channel == Channel.HIGHER_FINISHED;
}

bool repeats_lower_syn(in back_channel_t back, in bool is_upward, in bit<32> seq_number) {
    return is_upward && seq_number == back.lower_start && (back.channel == Channel.LOWER_SYN_SENT || is_open(back));
}

// A host in TIME-WAIT takes a new SYN only if its number is beyond those of the old connection.
// Until a higher subject has completed a handshake, its SYNs are repeats and keep their number.
bit<32> next_start(in conversation_t old, in bool is_upward) {
    bool was_completed = !is_upward && old.back.channel != Channel.UNUSED && old.subject.has_acked;
    return was_completed ? old.back.start + BEYOND_WINDOW : old.back.start;
}

// A segment of the lower host's. It passes as it is, apart from its acknowledgement number, unless
// `segment` takes its place.
control Upward(inout tcp_h tcp, in lookup_t lookup, inout back_channel_t back, inout segment_t segment) {
    const bit<8> MOST_CREDIT = 250;

    action begin(Channel channel) {
        back.channel = channel;
        back.lower_start = tcp.seq_number;
        back.acked = tcp.seq_number + 1;
        back.heard = back.acked;
        back.mark = back.acked;
        back.sent = back.acked;
    }

    apply {
        // A segment with an old number is a probe, of the window or of whether the higher host is alive.
        bool wants_answer = tcp.syn || tcp.fin || lookup.payload_bytes != 0 || is_after(back.acked, tcp.seq_number);
        bit<32> own_ack_number = back.own_start + (tcp.ack_number - back.start);

        if (lookup.is_request) {
            if (back.channel == Channel.UNUSED) {
                begin(Channel.LOWER_SYN_SENT);
            }
            // Without its options, so that the higher host scales no window and sends no SACK.
            segment = { Flags.SYN, tcp.seq_number, 0, tcp.window };
        } else if (tcp.rst) {
            wants_answer = false;
            if (is_open(back) && tcp.seq_number - back.acked <= LARGEST_WINDOW) {
                back.channel = Channel.LOWER_RESET;
                // An answer to a rounded acknowledgement gets the exact number, which RFC 5961 asks for.
                if (tcp.seq_number == back.acked && back.heard != back.acked) {
                    segment = { Flags.RST, back.heard, 0, 0 };
                }
            }
        } else if (back.channel == Channel.HIGHER_SYN_SENT) {
            if (tcp.syn && tcp.ack_number == back.start + 1) {
                begin(Channel.OPEN);
            } else if (tcp.ack) {
                // The lower host still has an old connection on these ports. The higher host is given a
                // number that it must answer with a RST, and its next SYN is shown beyond the old numbers.
                wants_answer = true;
                own_ack_number = back.own_start;
                back.start = tcp.ack_number + BEYOND_WINDOW;
            }
        } else if (is_open(back) && !tcp.syn) {
            bit<32> end = tcp.seq_number + (bit<32>) lookup.payload_bytes + (bit<32>) (bit<1>) tcp.fin;
            if (is_after(end, back.sent)) {
                back.sent = end;
            }
            // Rounding to full segments would never acknowledge a short one, so the mark remembers where
            // one segment ends. It moves to a retransmission, and to any segment once it is itself passed.
            bool is_oldest = !is_after(tcp.seq_number, back.acked);
            if (is_after(end, back.acked) && (is_oldest || !is_after(back.mark, back.acked))) {
                back.mark = end;
            }
        }

        if (wants_answer && back.credit < MOST_CREDIT) {
            back.credit = back.credit + 1;
        }
        if (tcp.ack) {
            back.expected = tcp.ack_number;
            // The checksum follows the number, as in RFC 1624.
            hash(tcp.checksum, HashAlgorithm.csum16, 16w0, { ~tcp.checksum, ~tcp.ack_number, own_ack_number },
                 17w1 << 16);
            tcp.ack_number = own_ack_number;
        }
    }
}

void spend(inout back_channel_t back, inout Reason verdict) {
    if (back.credit == 0) {
        verdict = Reason.NO_CREDIT;
    } else {
        back.credit = back.credit - 1;
    }
}

// The higher host's ACK or FIN, in OPEN or HIGHER_FINISHED.
control Acknowledge(in tcp_h tcp, in lookup_t lookup, in bit<16> mss, in bit<16> window, in bit<32> shown,
                    inout back_channel_t back, inout segment_t segment, inout Reason verdict) {
    RoundAck() round_ack;

    apply {
        bit<32> wanted;
        bit<32> advance;
        round_ack.apply(tcp.ack_number, (bit<32>) mss, back, wanted, advance);
        bool is_news = back.acked + wanted != back.heard;
        back.heard = back.acked + wanted;

        // If rounding has made a duplicate of it, the lower host would take it for a sign of loss.
        bool looks_like_duplicate = is_news && advance == 0 && window == back.window;
        // The lower host may be waiting, so the last credit is kept for a segment that lets it go on.
        bool leaves_it_waiting = window == 0 || (advance == 0 && window <= back.window && back.acked != back.sent);

        if (tcp.fin && back.channel == Channel.OPEN) {
            // The new numbers cover any payload that the higher host wrote, so that the acknowledgement
            // of its FIN ends its retransmissions.
            back.channel = Channel.HIGHER_FINISHED;
            back.own_start = tcp.seq_number + (bit<32>) lookup.payload_bytes - 1;
        } else if (!tcp.fin && (looks_like_duplicate || (leaves_it_waiting && back.credit == 1))) {
            verdict = Reason.REDUNDANT_ACK;
            return;
        } else {
            spend(back, verdict);
        }

        back.acked = back.acked + advance;
        back.window = window;
        if (tcp.fin) {
            segment = { Flags.FIN_ACK, back.start + 1, back.acked, window };
        } else {
            segment = { Flags.ACK, shown, back.acked, window };
        }
    }
}

// A segment of the higher host's. It never passes: it is refused, or `segment` takes its place.
control Downward(in tcp_h tcp, in lookup_t lookup, in bool from_subject, in bit<16> mss, in time_t now,
                 inout back_channel_t back, inout segment_t segment, inout bool is_turned_back, inout Reason verdict) {
    const bit<16> SYN_WINDOW      = 8192;
    const time_t  REPEAT_INTERVAL = 900 * MILLISECONDS;  // keepalives come at most once a second

    RoundWindow() round_window;
    Acknowledge() acknowledge;

    // A repeat comes from the higher host's timers and answers nothing, so it leaves the credit alone.
    action repeat(Flags flags, bit<32> seq_number) {
        if (now >= back.next_repeat) {
            back.next_repeat = now + REPEAT_INTERVAL;
        } else {
            verdict = Reason.NO_CREDIT;
        }
        segment = { flags, seq_number, back.acked, back.window };
    }

    apply {
        bit<16> window;
        round_window.apply(tcp.window, mss, window);
        bit<32> numbers_used = back.channel == Channel.HIGHER_FINISHED ? 32w2 : 32w1;  // by the SYN and the FIN
        bit<32> shown = back.start + numbers_used;
        bool answers_syn = tcp.ack && tcp.ack_number == back.acked;

        if (lookup.is_request) {
            // A SYN needs no credit. `MeterSyn` limits it.
            back.channel = Channel.HIGHER_SYN_SENT;
            back.own_start = tcp.seq_number;
            segment = { Flags.SYN, back.start, 0, SYN_WINDOW };

        } else if (back.channel == Channel.HIGHER_SYN_SENT && tcp.rst) {
            // This ends the lower host's old connection, whose segment has earned the credit.
            spend(back, verdict);
            segment = { Flags.RST, back.expected, 0, 0 };

        } else if (tcp.rst) {
            // A RST goes down with the exact number, so only one that the lower host would heed may.
            bool is_in_window = tcp.seq_number - (back.own_start + 1) <= LARGEST_WINDOW;
            if (back.channel == Channel.HIGHER_RESET) {
                spend(back, verdict);
            } else if (!(back.channel == Channel.LOWER_SYN_SENT ? answers_syn : is_open(back) && is_in_window)) {
                verdict = Reason.NO_CONVERSATION;
            }
            back.channel = Channel.HIGHER_RESET;
            segment = { Flags.RST_ACK, back.expected, back.acked, 0 };

        } else if (back.channel == Channel.LOWER_SYN_SENT && tcp.syn && answers_syn) {
            spend(back, verdict);
            back.channel = Channel.OPEN;
            back.own_start = tcp.seq_number;
            back.expected = back.start + 1;
            back.window = window;
            segment = { Flags.SYN_ACK, back.start, back.acked, window };

        } else if (tcp.ack && (back.channel == Channel.LOWER_SYN_SENT || back.channel == Channel.LOWER_RESET)) {
            // The higher host has a connection that the lower host no longer has. That host would answer
            // with this RST (RFC 9293, 3.5.2), so the switch does it in its place, and nothing goes down.
            is_turned_back = true;
            segment = { Flags.RST, tcp.ack_number, 0, 0 };

        } else if (!tcp.ack || !is_open(back) || (tcp.syn && (from_subject || back.channel != Channel.OPEN))) {
            verdict = Reason.NO_CONVERSATION;

        } else if (tcp.syn) {
            back.own_start = tcp.seq_number;
            repeat(Flags.SYN_ACK, back.start);

        } else if (tcp.fin && back.channel == Channel.HIGHER_FINISHED && back.credit <= 1) {
            repeat(Flags.FIN_ACK, back.start + 1);

        } else if (!tcp.fin && tcp.seq_number == back.own_start + numbers_used - 1) {
            repeat(Flags.ACK, shown - 1);  // a keepalive

        } else {
            acknowledge.apply(tcp, lookup, mss, window, shown, back, segment, verdict);
        }
    }
}

control BackChannel(inout headers_t hdr, inout metadata_t meta, in bool is_upward, in bool from_subject, in bit<16> mtu,
                    in partition_t partition, in time_t now, inout back_channel_t back, out bool is_turned_back) {
    const mac_t SWITCH_MAC = 1;  // the source of a frame that the switch sends in another host's place

    Upward()   upward;
    Downward() downward;
    MeterSyn() meter_syn;
    Rebuild()  rebuild;

    action turn_back() {
        ip_t ip = meta.lookup.src_ip;
        meta.lookup.src_ip = meta.lookup.dst_ip;
        meta.lookup.dst_ip = ip;
        meta.lookup.src_port = hdr.tcp.dst_port;
        meta.lookup.dst_port = hdr.tcp.src_port;
        hdr.ethernet.dst = hdr.ethernet.src;
        hdr.ethernet.src = SWITCH_MAC;
        meta.to = meta.from;
    }

    apply {
        bit<16> mss = mtu - tcp_h.minSizeInBytes() -
                      (meta.lookup.is_ipv6 ? (bit<16>) ipv6_h.minSizeInBytes() : (bit<16>) ipv4_h.minSizeInBytes());
        segment_t segment = { Flags.NONE, 0, 0, 0 };
        is_turned_back = false;
        if (is_upward) {
            upward.apply(hdr.tcp, meta.lookup, back, segment);
        } else {
            if (meta.lookup.is_request) {
                meter_syn.apply(partition, now, meta.reason);
            }
            downward.apply(hdr.tcp, meta.lookup, from_subject, mss, now, back, segment, is_turned_back, meta.reason);
            if (is_turned_back) {
                turn_back();
            } else if (meta.to.host == NO_HOST) {
                hdr.ethernet.dst = REBUILT;
            }
        }
        if (segment.flags != Flags.NONE) {
            rebuild.apply(segment, mss, hdr, meta.lookup);
        }
    }
}
