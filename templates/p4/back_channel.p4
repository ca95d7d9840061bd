// The `control` back channel, at the edge switch of the higher host. Nothing that this host wrote
// goes down: each segment is built anew, from a few choices and from what the lower host sent up.
// The lower host is shown the sequence numbers 0 for the SYN, 1 after it, and 2 after the FIN.
{%- if endpoints %}
control BackChannel(inout ipv4_h ipv4, inout ipv6_h ipv6, inout fragment_h fragment, inout tcp_h tcp,
                    inout mss_h mss, inout conversation_h c, inout metadata_t meta, in bit<48> now) {
{%- else %}
control BackChannel(inout ipv4_h ipv4, inout tcp_h tcp, inout mss_h mss, inout conversation_h c,
                    inout metadata_t meta, in bit<48> now) {
{%- endif %}
    back_channel_h b;

{%- if endpoints %}
#define MSS          b.mss
#define PER_MSS      b.per_mss   // P4 has no division, and this over 2^26 is 1 / MSS
#define LONGEST_STEP (22 * MSS)  // the full segments that fit the largest window
{%- else %}
    const bit<32> MSS          = 1460;
    const bit<32> PER_MSS      = 45965;     // P4 has no division, and this over 2^26 is 1 / MSS
    const bit<32> LONGEST_STEP = 22 * MSS;  // the full segments that fit the largest window
{%- endif %}
    const bit<32> HALF_WAY     = 1 << 31;   // a sequence number this far ahead is behind

    const bit<8> MOST_CREDIT = 250;
    const bit<8> IN_DEBT     = 255;  // -1

    // A higher subject chooses the ports of each SYN, and perhaps its addresses, so its room sets a
    // least interval between SYNs. It may run this many microseconds ahead of that.
    const bit<48> SYN_BURST = {{ syn_burst }};

#define SEQ_NUMBER 63:32
#define ACK_NUMBER 31:0
#define WINDOW     47:32
#define CHECKSUM   31:16
#define PAYLOAD_BYTES(ipv4, tcp) ((bit<32>) ({% if endpoints %}meta.transport_bytes{% else %}ipv4.length - 20{% endif %} - ((bit<16>) tcp.words << 2)))

    action load() {
        b.setValid();
        b.acked  = c.back_channel[183:152];
        b.mark   = c.back_channel[151:120];
        b.sent   = c.back_channel[119:88];
        b.heard  = c.back_channel[87:56];
        b.offset = c.back_channel[55:24];
        b.window = c.back_channel[23:8];
        b.credit = c.back_channel[7:0];
{%- if endpoints %}
        if (ipv6.isValid()) {
            MSS = 1440;
            PER_MSS = 46604;
        } else {
            MSS = 1460;
            PER_MSS = 45965;
        }
{%- endif %}
    }

    action store() {
        c.back_channel = b.acked ++ b.mark ++ b.sent ++ b.heard ++ b.offset ++ b.window ++ b.credit;
    }

    // Keeps the addresses and ports, and sets every other field. `Verdict` cuts off what follows.
    action rebuild(bit<12> flags, bit<32> seq, bit<32> ack, bit<16> window) {
        tcp.seq_ack = seq ++ ack;
        tcp.flags = flags;
        tcp.rest = window ++ 32w0;
        tcp.words = 5;
        b.end = 0;
        if (flags & SYN != 0) {
            tcp.words = 6;
            b.end = 0x0204_0000 + MSS;
            mss = { 0x0204_0000 + MSS };
        }
{%- if endpoints %}
        meta.transport_bytes = (bit<16>) tcp.words << 2;
        meta.in_parts = 0;
        if (ipv6.isValid()) {
            ipv6.class_and_flow = 0;
            ipv6.length = meta.transport_bytes;
            ipv6.next_header = 6;
            ipv6.hop_limit = 64;
            fragment.setInvalid();
            meta.packet_bytes = 40 + (bit<32>) meta.transport_bytes;
        } else {
            ipv4.length = 20 + meta.transport_bytes;
            ipv4.tos = 0;
            ipv4.id = 0;
            ipv4.fragment = 0x4000;
            ipv4.ttl = 64;
            meta.packet_bytes = (bit<32>) ipv4.length;
        }
{%- else %}
        ipv4.length = 20 + ((bit<16>) tcp.words << 2);
        ipv4.tos = 0;
        ipv4.id = 0;
        ipv4.fragment = 0x4000;
        ipv4.ttl = 64;
{%- endif %}
        meta.rebuilt = 1;
    }

    action mend_checksums() {
        b.summed = (bit<{{ summed_bits }}>) (16w0x4500 ++ ipv4.length ++ ipv4.fragment ++ ipv4.ttl ++ 8w6 ++ ipv4.src ++ ipv4.dst);
        hash(ipv4.checksum, HashAlgorithm.csum16, 16w0, { b.summed }, 17w1 << 16);
        // The pseudo-header, the header and the option. A checksum ignores the order of its words.
{%- if endpoints %}
        // IPV4_MAPPED adds nothing to it, since 0xFFFF is zero in ones' complement.
        b.summed = meta.src_ip ++ meta.dst_ip ++ (meta.transport_bytes + 6) ++ tcp.src ++ tcp.dst ++ tcp.seq_ack ++
{%- else %}
        b.summed = ipv4.src ++ ipv4.dst ++ (ipv4.length - 20 + 6) ++ tcp.src ++ tcp.dst ++ tcp.seq_ack ++
{%- endif %}
                   tcp.words ++ tcp.flags ++ tcp.rest[WINDOW] ++ b.end ++ 16w0;
        hash(b.checksum, HashAlgorithm.csum16, 16w0, { b.summed }, 17w1 << 16);
        tcp.rest[CHECKSUM] = b.checksum;
    }

    action start_lower_sequence() {
        c.seen = c.seen | LOWER_SYN;
        b.acked = tcp.seq_ack[SEQ_NUMBER] + 1;
        b.mark = b.acked;
        b.sent = b.acked;
        b.heard = b.acked;
        // A higher object may repeat its SYN-ACK twice, in case the third packet is lost.
        b.credit = b.credit + (meta.sender == SUBJECT_ONLY ? 8w2 : 8w0);
    }

    // Notes how far the lower host's segment goes. One that is sent again gets the mark, so that
    // its end can always be acknowledged.
    action note_segment() {
        b.end = tcp.seq_ack[SEQ_NUMBER] + PAYLOAD_BYTES(ipv4, tcp) + (bit<32>) (tcp.flags & FIN);
        if (b.end - b.sent < HALF_WAY) {
            b.sent = b.end;
        }
        if (b.end - b.acked - 1 < HALF_WAY &&
            (b.acked - tcp.seq_ack[SEQ_NUMBER] < HALF_WAY || b.acked - b.mark < HALF_WAY)) {
            b.mark = b.end;
        }
    }

    // Turns an acknowledgement of 1 or 2 into the higher host's own numbers, as in RFC 1624.
    action translate_ack() {
        b.end = tcp.seq_ack[ACK_NUMBER] + b.offset;
        b.summed = (bit<{{ summed_bits }}>) (~tcp.rest[CHECKSUM] ++ ~tcp.seq_ack[ACK_NUMBER] ++ b.end);
        hash(b.checksum, HashAlgorithm.csum16, 16w0, { b.summed }, 17w1 << 16);
        tcp.seq_ack[ACK_NUMBER] = b.end;
        tcp.rest[CHECKSUM] = b.checksum;
    }

    action meter_syn() {
        cells.read(c.cell, c.account);
        b.due = now;
        if (c.cell[OWNER] == c.owner && c.cell[NEXT_SYN] > now) {
            b.due = c.cell[NEXT_SYN];
        }
        if (b.due - now > SYN_BURST) {
            meta.reason = SYN_RATE;
        } else {
            cells.write(c.account, c.owner ++ {{ key_bits + 152 }}w0 ++ (b.due + (bit<48>) c.syn_interval));
        }
        c.cell = {{ key_bits }}w0 ++ c.expires ++ c.bucket ++ 192w0;  // as `Track` expects to find it
    }

    // Five values: 2.3 bits.
    action round_window() {
        b.new_window = tcp.rest[WINDOW];
        if (b.new_window >= 32768) {
            b.new_window = 32768;
        } else if (b.new_window >= 8192) {
            b.new_window = 8192;
        } else if (b.new_window >= 1460) {
            b.new_window = 1460;
        } else if (b.new_window >= 536) {
            b.new_window = 536;
        } else {
            b.new_window = 0;
        }
    }

    // The acknowledgement advances by 0 to 22 full segments, to the mark, or to the end of all
    // that was sent: 25 values, or 4.6 bits. `b.end` is how far the higher host wanted to go.
    action round_ack() {
        b.end = tcp.seq_ack[ACK_NUMBER] - b.acked;
        if (b.end >= HALF_WAY) {
            b.end = 0;
        }
        if (b.end >= b.sent - b.acked) {
            b.end = b.sent - b.acked;
            b.advance = b.end;
        } else {
            b.advance = b.end >= LONGEST_STEP ? LONGEST_STEP : (b.end * PER_MSS >> 26) * MSS;
            if (b.mark - b.acked <= b.end && b.mark - b.acked > b.advance) {
                b.advance = b.mark - b.acked;
            }
        }
    }

    // A keepalive would make the lower host send, and so earn credit. The switch answers in its place.
    action answer_keepalive() {
        b.end = ipv4.src;
        ipv4.src = ipv4.dst;
        ipv4.dst = b.end;
{%- if endpoints %}
        ipv6.src = meta.dst_ip;
        ipv6.dst = meta.src_ip;
{%- endif %}
        b.checksum = tcp.src;
        tcp.src = tcp.dst;
        tcp.dst = b.checksum;
        rebuild(ACK, b.sent, tcp.seq_ack[SEQ_NUMBER] + 1, 8192);
        c.turns_back = 1;
    }

    // Each segment down uses up one that came up.
    action spend() {
        if (b.credit == 0 || b.credit == IN_DEBT) {
            meta.reason = NO_CREDIT;
        } else {
            b.credit = b.credit - 1;
        }
    }

    apply {
        load();
        if (c.mode == UPWARD) {
            // The answer to a repeated FIN earns nothing, or the higher host could go on for ever.
            // Data, a FIN and a probe of the window still do.
            if ((b.credit < MOST_CREDIT || b.credit == IN_DEBT) &&
                (c.seen & HIGHER_FIN == 0 || PAYLOAD_BYTES(ipv4, tcp) != 0 || tcp.flags & FIN != 0 ||
                 tcp.seq_ack[SEQ_NUMBER] == b.acked - 1)) {
                b.credit = b.credit + 1;
            }
            if (c.seen & LOWER_SYN != 0) {
                if (tcp.flags & SYN == 0) {
                    note_segment();
                }
            } else if (tcp.flags & SYN != 0) {
                start_lower_sequence();
            } else {
                // The lower host still has an old connection on these ports. A reset must match it.
                b.mark = tcp.seq_ack[ACK_NUMBER];
            }
            if (meta.sender == SUBJECT_ONLY) {
                // Without its options, so that the higher host scales no window and sends no SACK.
                rebuild(SYN, tcp.seq_ack[SEQ_NUMBER], 0, tcp.rest[WINDOW]);
            } else if (tcp.flags & ACK != 0) {
                translate_ack();
            }
        } else if (meta.sender == SUBJECT_ONLY) {
            c.account = c.room + SYN_CLOCK;
            meter_syn();
            c.seen = HIGHER_SYN;
            b.offset = tcp.seq_ack[SEQ_NUMBER];
            rebuild(SYN, 0, 0, 8192);
        } else if (tcp.flags & RST != 0) {
            if (c.seen & RESET != 0) {
                spend();  // the first is free
            }
            if (c.seen & LOWER_SYN == 0) {
                rebuild(RST, b.mark, 0, 0);
            } else {
                rebuild(RST | ACK, c.seen & HIGHER_FIN != 0 ? 32w2 : (c.seen & HIGHER_SYN != 0 ? 32w1 : 32w0),
                        b.acked, 0);
            }
        } else if (tcp.flags & ACK == 0 || c.seen & (LOWER_SYN | RESET) != LOWER_SYN) {
            meta.reason = NO_CONVERSATION;
        } else if (tcp.flags & SYN != 0) {
            if (c.from_subject == 1 || c.seen & (SUBJECT_ACK | HIGHER_FIN) != 0) {
                meta.reason = NO_CONVERSATION;
            } else {
                spend();
                round_window();
                c.seen = c.seen | HIGHER_SYN;
                b.offset = tcp.seq_ack[SEQ_NUMBER];
                b.window = b.new_window;
                rebuild(SYN | ACK, 0, b.acked, b.window);
            }
        } else if (c.seen & HIGHER_SYN == 0) {
            meta.reason = NO_CONVERSATION;
        } else if (tcp.flags & FIN == 0 &&
                   tcp.seq_ack[SEQ_NUMBER] == b.offset + (c.seen & HIGHER_FIN != 0 ? 32w1 : 32w0)) {
            answer_keepalive();
        } else {
            round_window();
            round_ack();
            if (tcp.flags & FIN != 0 && c.seen & HIGHER_FIN == 0) {
                // The FIN is free, and so is one repeat. Its acknowledgement covers any lost payload.
                c.seen = c.seen | HIGHER_FIN;
                b.credit = b.credit + 2;
                b.offset = tcp.seq_ack[SEQ_NUMBER] + PAYLOAD_BYTES(ipv4, tcp) - 1;
            }
            if (b.advance == 0 && b.acked + b.end != b.heard && b.new_window == b.window &&
                tcp.flags & FIN == 0) {
                // Rounding has made it a duplicate, which the lower host would take for a loss.
                meta.reason = REDUNDANT_ACK;
            } else if (b.credit == 0 && b.window == 0 && b.new_window != 0) {
                // A window that reopens cannot wait for a segment, so it borrows from the next.
                b.credit = IN_DEBT;
            } else {
                spend();
            }
            b.heard = b.acked + b.end;
            b.acked = b.acked + b.advance;
            b.window = b.new_window;
            rebuild(ACK | tcp.flags & FIN,
                    c.seen & HIGHER_FIN != 0 && tcp.flags & FIN == 0 ? 32w2 : 32w1, b.acked, b.window);
        }
        if (meta.rebuilt == 1) {
            mend_checksums();
        }
        store();
    }
}
