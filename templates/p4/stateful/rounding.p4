// The higher host's window and acknowledgement go down only as one of a few values.

// Sequence numbers wrap round, so one that is half of all numbers ahead of another is behind it.
bool is_after(in bit<32> number, in bit<32> other) {
    return number - other - 1 < 1 << 31;
}

// At most eight values, and six with the usual MSS. A sender keeps its segments within half of the
// largest window that it has seen, so a small receive buffer needs the halves of the MSS.
control RoundWindow(in bit<16> wanted, in bit<16> mss, out bit<16> window) {
    apply {
        if      (wanted >= 32768)               { window = 32768; }
        else if (wanted >= 8192 && mss <= 4096) { window = 8192; }
        else if (wanted >= mss)                 { window = mss; }
        else if (wanted >= mss >> 1)            { window = mss >> 1; }
        else if (wanted >= mss >> 2)            { window = mss >> 2; }
        else if (wanted >= mss >> 3)            { window = mss >> 3; }
        else if (wanted >= mss >> 4)            { window = mss >> 4; }
        else                                    { window = 0; }
        if (window < 256) {
            window = 0;
        }
    }
}

// How far the acknowledgement advances: by 0 to 22 full segments, to the mark, or to the end of all
// that was sent. That is 25 values. `wanted` is the higher host's own advance, held between nothing
// and all that was sent.
control RoundAck(in bit<32> ack_number, in bit<32> mss, in back_channel_t back,
                 out bit<32> wanted, out bit<32> advance) {
    const bit<32> MOST_SEGMENTS = 22;  // as many of the usual size as fit the largest window

    // P4 cannot divide, so the segments are counted off in powers of two.
    action take(bit<32> segments) {
        bit<32> further = advance + segments * mss;
        if (further <= wanted && further <= MOST_SEGMENTS * mss) {
            advance = further;
        }
    }

    apply {
        bit<32> unacked = back.sent - back.acked;
        wanted = is_after(ack_number, back.acked) ? ack_number - back.acked : 0;
        if (wanted >= unacked) {
            wanted = unacked;
            advance = unacked;
        } else {
            advance = 0;
            take(16); take(8); take(4); take(2); take(1);
            bit<32> to_mark = back.mark - back.acked;
            if (to_mark <= wanted && to_mark > advance) {
                advance = to_mark;
            }
        }
    }
}
