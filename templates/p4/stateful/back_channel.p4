// The `control` back channel, at the edge switch of the higher host. Each segment that goes down is
// built anew, from what the lower host sent up and from a few choices. The higher host chooses the
// addresses and ports of its SYNs, the time and the conversation of each segment, its flags, and a
// rounded window and acknowledgement. Nothing else that it wrote goes down.
//
//                  lower SYN                     higher SYN-ACK
//              +-------------> LOWER_SYN_SENT  -----------------+
//     UNUSED --+                                                +--> OPEN --------------> HIGHER_FINISHED
//              +-------------> HIGHER_SYN_SENT -----------------+          higher FIN
//                  higher SYN                    lower SYN-ACK
//
// The lower host is shown the sequence numbers 0 for the SYN, 1 in OPEN, and 2 in HIGHER_FINISHED.
// A segment that goes up earns a credit, and a segment that goes down spends one.

// Sequence numbers wrap round, so one that is this far ahead of another is behind it.
const bit<32> HALF_WAY = 1 << 31;

bool is_after(in bit<32> number, in bit<32> other) {
    return number - other - 1 < HALF_WAY;
}

void earn(inout back_channel_t back, in bit<8> segments) {
    back.credit = back.credit + segments - (bit<8>) (bit<1>) back.is_in_debt;
    back.is_in_debt = false;
}

// A segment of the lower host's. It passes as it is, apart from a SYN and the acknowledgement number.
control Upward(inout tcp_h tcp, in lookup_t lookup, inout back_channel_t back, inout segment_t segment) {
    const bit<8> MOST_CREDIT = 250;

    apply {
        // The answer to a repeated FIN earns nothing, or the higher host could go on for ever.
        bool is_window_probe = tcp.seq_number == back.acked - 1;
        bool wants_answer = lookup.payload_bytes != 0 || tcp.fin || is_window_probe;
        if (back.credit < MOST_CREDIT && (back.channel != Channel.HIGHER_FINISHED || wants_answer)) {
            earn(back, 1);
        }

        if (back.channel == Channel.UNUSED || back.channel == Channel.HIGHER_SYN_SENT) {
            if (tcp.syn) {
                back.channel = back.channel == Channel.UNUSED ? Channel.LOWER_SYN_SENT : Channel.OPEN;
                back.acked = tcp.seq_number + 1;
                back.heard = back.acked;
                back.mark = back.acked;
                back.sent = back.acked;
                if (lookup.is_request) {
                    earn(back, 2);  // for repeats of the SYN-ACK, in case the third packet is lost
                }
            } else {
                back.stale_ack = tcp.ack_number;
            }
        } else if (!tcp.syn) {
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

        if (lookup.is_request) {
            // Without its options, so that the higher host scales no window and sends no SACK.
            segment = { Flags.SYN, tcp.seq_number, 0, tcp.window };
        } else if (tcp.ack) {
            // From the shown numbers to the higher host's own. The checksum follows, as in RFC 1624.
            bit<32> own_number = tcp.ack_number + back.offset;
            hash(tcp.checksum, HashAlgorithm.csum16, 16w0, { ~tcp.checksum, ~tcp.ack_number, own_number },
                 17w1 << 16);
            tcp.ack_number = own_number;
        }
    }
}

// One of five values: 2.3 bits.
control RoundWindow(in bit<16> wanted, out bit<16> window) {
    apply {
        if      (wanted >= 32768) { window = 32768; }
        else if (wanted >= 8192)  { window = 8192; }
        else if (wanted >= 1460)  { window = 1460; }
        else if (wanted >= 536)   { window = 536; }
        else                      { window = 0; }
    }
}

// How far the acknowledgement advances: by 0 to 22 full segments, to the mark, or to the end of all
// that was sent. That is 25 values, or 4.6 bits. `wanted` is the higher host's own advance, held
// between nothing and all that was sent.
control RoundAck(in bit<32> ack_number, in bool is_ipv6, in back_channel_t back,
                 out bit<32> wanted, out bit<32> advance) {
    const bit<32> MOST_SEGMENTS = 22;  // as many as fit the largest window

    apply {
        bit<32> unacked = back.sent - back.acked;
        wanted = ack_number - back.acked;
        if (wanted >= HALF_WAY) {
            wanted = 0;
        }
        if (wanted >= unacked) {
            wanted = unacked;
            advance = unacked;
        } else {
            // P4 cannot divide by the MSS, so this multiplies by 2^26 / MSS, rounded up, and shifts.
            bit<32> mss = is_ipv6 ? MSS_IPV6 : MSS_IPV4;
            bit<32> inverse = is_ipv6 ? (1 << 26) / MSS_IPV6 + 1 : (1 << 26) / MSS_IPV4 + 1;
            advance = mss * (wanted >= MOST_SEGMENTS * mss ? MOST_SEGMENTS : (wanted * inverse) >> 26);
            bit<32> to_mark = back.mark - back.acked;
            if (to_mark <= wanted && to_mark > advance) {
                advance = to_mark;
            }
        }
    }
}

// A segment of the higher host's. It never passes: it is refused, or `segment` takes its place.
control Downward(in tcp_h tcp, in lookup_t lookup, in bool from_subject, inout conversation_t c,
                 inout segment_t segment, inout bool is_keepalive, inout Reason verdict) {
    const bit<16> SYN_WINDOW = 8192;

    RoundWindow() round_window;
    RoundAck()    round_ack;

    action spend() {
        if (c.back.credit == 0) {
            verdict = Reason.NO_CREDIT;
        } else {
            c.back.credit = c.back.credit - 1;
        }
    }

    apply {
        bit<16> window;
        round_window.apply(tcp.window, window);
        bool has_lower_syn = c.back.channel != Channel.UNUSED && c.back.channel != Channel.HIGHER_SYN_SENT;
        bit<32> shown = 0;  // the next sequence number that the lower host expects
        if (c.back.channel == Channel.OPEN) {
            shown = 1;
        } else if (c.back.channel == Channel.HIGHER_FINISHED) {
            shown = 2;
        }

        if (lookup.is_request) {
            // A SYN needs no credit. `MeterSyn` limits it.
            c.back.channel = Channel.HIGHER_SYN_SENT;
            c.back.offset = tcp.seq_number;
            segment = { Flags.SYN, 0, 0, SYN_WINDOW };
        } else if (tcp.rst) {
            // A reset goes down in any state, and the first one is free.
            if (c.state == State.RESET) {
                spend();
            }
            if (has_lower_syn) {
                segment = { Flags.RST_ACK, shown, c.back.acked, 0 };
            } else {
                segment = { Flags.RST, c.back.stale_ack, 0, 0 };
            }
        } else if (!tcp.ack || !has_lower_syn || c.state == State.RESET) {
            verdict = Reason.NO_CONVERSATION;
        } else if (tcp.syn) {
            // A higher object may send its SYN-ACK, and repeat it, until the subject has answered.
            if (from_subject || c.subject.has_acked || c.back.channel == Channel.HIGHER_FINISHED) {
                verdict = Reason.NO_CONVERSATION;
            } else {
                spend();
                c.back.channel = Channel.OPEN;
                c.back.offset = tcp.seq_number;
                c.back.window = window;
                segment = { Flags.SYN_ACK, 0, c.back.acked, window };
            }
        } else if (c.back.channel == Channel.LOWER_SYN_SENT) {
            verdict = Reason.NO_CONVERSATION;
        } else if (!tcp.fin && tcp.seq_number == c.back.offset + shown - 1) {
            // A keepalive would make the lower host send, and so earn credit. The switch answers
            // in that host's place, with this segment, and nothing goes down.
            is_keepalive = true;
            segment = { Flags.ACK, c.back.sent, tcp.seq_number + 1, SYN_WINDOW };
        } else {
            // An acknowledgement, with or without a FIN, in OPEN or HIGHER_FINISHED.
            bit<32> wanted;
            bit<32> advance;
            round_ack.apply(tcp.ack_number, lookup.is_ipv6, c.back, wanted, advance);
            if (tcp.fin && c.back.channel == Channel.OPEN) {
                // The first FIN earns two credits, for itself and a repeat. The new offset covers any payload
                // that the higher host wrote, so that the acknowledgement of the FIN ends its retransmissions.
                c.back.channel = Channel.HIGHER_FINISHED;
                c.back.offset = tcp.seq_number + (bit<32>) lookup.payload_bytes - 1;
                earn(c.back, 2);
            }
            if (advance == 0 && window == c.back.window && !tcp.fin && c.back.acked + wanted != c.back.heard) {
                // Rounding has made it a duplicate, which the lower host would take for a loss.
                verdict = Reason.REDUNDANT_ACK;
            } else if (c.back.window == 0 && window != 0 && c.back.credit == 0 && !c.back.is_in_debt) {
                // A window that reopens cannot wait for a segment, so it borrows from the next.
                c.back.is_in_debt = true;
            } else {
                spend();
            }
            c.back.heard = c.back.acked + wanted;
            c.back.acked = c.back.acked + advance;
            c.back.window = window;
            if (tcp.fin) {
                segment = { Flags.FIN_ACK, 1, c.back.acked, window };
            } else {
                segment = { Flags.ACK, shown, c.back.acked, window };
            }
        }
    }
}

control BackChannel(inout headers_t hdr, inout metadata_t meta, in bool is_upward, in bool from_subject,
                    in partition_t partition, in time_t now, inout conversation_t c, out bool is_keepalive) {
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
        segment_t segment = { Flags.NONE, 0, 0, 0 };
        is_keepalive = false;
        if (is_upward) {
            upward.apply(hdr.tcp, meta.lookup, c.back, segment);
        } else {
            if (meta.lookup.is_request) {
                meter_syn.apply(partition, now, meta.reason);
            }
            downward.apply(hdr.tcp, meta.lookup, from_subject, c, segment, is_keepalive, meta.reason);
            if (is_keepalive) {
                turn_back();
            } else if (meta.to.host == NO_HOST) {
                hdr.ethernet.dst = REBUILT;
            }
        }
        if (segment.flags != Flags.NONE) {
            rebuild.apply(segment, hdr, meta.lookup);
        }
    }
}
