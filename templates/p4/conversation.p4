// What the flows between two hosts let the sender do in a conversation of one category.
control Terms(in rules_t rules, in protocol_t protocol, in categories_t category, inout mode_t result) {
    action permit(mode_t mode) {
        result = mode;
    }

    table terms {
        key = {
            rules:    exact @name("rules");
            protocol: exact @name("protocol");
            category: exact @name("categories");
        }
        actions = { permit; @defaultonly NoAction; }
        const default_action = NoAction;
        size = {{ parameters.size(Table::SubjectTerms) }};
    }

    apply { terms.apply(); }
}

// Decides, at an edge switch, whether a packet belongs to a conversation that its flows permit.
//
// A conversation has the category of the port that it was opened to. That is the packet's
// destination port if its sender is the subject, and its source port if its sender is the object.
// The terms are looked up again for each packet, so state by itself grants nothing.
//
// A conversation is remembered at its subject's edge. With a `control` back channel it is also
// remembered at the higher host's edge, which is where the segments are rebuilt.
control Conversation(inout headers_t hdr, inout conversation_h c, inout metadata_t meta, in bit<48> now) {
    Terms()       subject;
    Terms()       object;
    Search()      sender;
    Search()      receiver;
    Allot()       allot;
    BackChannel() back_channel;
    Track()       track;

    counter(1, CounterType.packets_and_bytes) opened;

#define IS_FIRST_HOP  (meta.from_host != NO_HOST)
#define IS_LAST_HOP   (meta.to_host != NO_HOST)
#define IS_SYN        (hdr.tcp.isValid() && meta.sender == SUBJECT_ONLY)
#define IS_ERROR      (hdr.quote.isValid(){% if endpoints %} || hdr.quoted_ipv6.isValid(){% endif %})
#define ANSWERS(mode) (mode == TWO_WAY || mode == UPWARD)  // data, in a conversation with state

// The packet changes nothing in its conversation, which was renewed in this period already.
#define IS_FRESH (c.cell[EXPIRES] - c.tick > 1 << ESTABLISHED_BITS && hdr.tcp.isValid() && \
                  hdr.tcp.flags & (SYN | FIN | RST) == 0 || \
                  !hdr.tcp.isValid() && c.cell[EXPIRES] - c.tick > 1 << DATAGRAM_BITS)

// Where data may go both ways, any packet of the subject's opens a conversation, so that one outlives
// the loss of its state. But one that could be an answer does not, or a client could fill its server's room.
#define REOPENS (c.mode == TWO_WAY && c.as_object == FORBIDDEN && \
                 (!hdr.tcp.isValid() || hdr.tcp.flags & (SYN | RST) == 0))

    action permit_unasked(categories_t destinations) {
        c.found = (bit<1>) (meta.dst_category & destinations != 0);
    }

    // What needs no conversation: a subject's ICMP messages, and an object's packets where the
    // subject cannot send that protocol, as in a feed over UDP.
    table unasked {
        key = {
            meta.rules:        exact @name("rules");
            meta.protocol:     exact @name("protocol");
            meta.src_category: exact @name("categories");
        }
        actions = { permit_unasked; @defaultonly NoAction; }
        const default_action = NoAction;
        size = {{ parameters.size(Table::Unasked) }};
    }

    action save() {
        cells.write(c.slot, c.key ++ c.expires ++ c.bucket ++ c.seen ++ c.back_channel);
    }

    apply {
        // The working variables start at zero: both modes are FORBIDDEN, and nothing is found.
        if (meta.sender & OBJECT_ONLY == 0) {
            subject.apply(meta.rules, meta.protocol, meta.dst_category, c.as_subject);
        }
        if (meta.sender & SUBJECT_ONLY == 0) {
            object.apply(meta.rules, meta.protocol, meta.src_category, c.as_object);
        }

        // Only a whole TCP segment goes down, and over a link only one that an edge has rebuilt.
        if (meta.rebuilt == 1) {
            if (c.as_subject != DOWNWARD) { c.as_subject = FORBIDDEN; }
            if (c.as_object != DOWNWARD) { c.as_object = FORBIDDEN; }
            meta.rebuilt = 0;
        } else if ((c.as_subject == DOWNWARD || c.as_object == DOWNWARD) &&
                   (!IS_FIRST_HOP || !hdr.tcp.isValid() || {{ ip.is_first_part }})) {
            if (c.as_subject == DOWNWARD) { c.as_subject = FORBIDDEN; }
            if (c.as_object == DOWNWARD) { c.as_object = FORBIDDEN; }
        }

        // A packet that waits for the controller touches no state. It comes through here again.
        if (meta.punt_reason != REQUEST) {
            if (c.as_object != FORBIDDEN && (IS_LAST_HOP || c.as_object == DOWNWARD)) {
                c.mode = c.as_object;
{%- if endpoints %}
                receiver.apply(c, meta, hdr.label.pair, meta.dst_host, meta.dst_ip, meta.src_ip,
                               meta.dst_port, meta.src_port);
{%- else %}
                receiver.apply(c, meta, hdr.label.pair, hdr.ipv4.dst, hdr.ipv4.src, meta.dst_port, meta.src_port);
{%- endif %}
            }
            if (c.found == 0 && c.as_subject > ONE_WAY && (IS_FIRST_HOP || c.as_subject == UPWARD)) {
                c.mode = c.as_subject;
                c.from_subject = 1;
{%- if endpoints %}
                sender.apply(c, meta, hdr.label.pair, meta.src_host, meta.src_ip, meta.dst_ip,
                             meta.src_port, meta.dst_port);
{%- else %}
                sender.apply(c, meta, hdr.label.pair, hdr.ipv4.src, hdr.ipv4.dst, meta.src_port, meta.dst_port);
{%- endif %}
            }
        }

        if (c.found == 1 && c.rebuilds == 0 && IS_FRESH) {
            // The usual case: the packet passes, and there is nothing to write.
        } else if (c.found == 1 || c.from_subject == 1 && !IS_ERROR && (IS_SYN || REOPENS)) {
            if (c.found == 0) {
                allot.apply(c, meta.reason);
            }
            // An ICMP error passes on the strength of the conversation, and leaves it as it is.
            if (meta.reason == NONE && !IS_ERROR) {
                c.expires = c.cell[EXPIRES];
                c.bucket = c.cell[BUCKET];
                c.seen = c.cell[SEEN];
                c.back_channel = c.cell[BACK_CHANNEL];
                // A SYN starts afresh, unless it repeats the one that the lower host began with.
                if (IS_SYN && (c.seen & (LOWER_SYN | RESET | HIGHER_FIN) != LOWER_SYN || c.mode != UPWARD ||
                               c.back_channel[183:152] != hdr.tcp.seq_ack[SEQ_NUMBER] + 1)) {
                    c.seen = 0;
                    c.back_channel = 0;
                }
                if (c.rebuilds == 1) {
                    back_channel.apply(hdr.ipv4, {% if endpoints %}hdr.ipv6, hdr.fragment, {% endif %}hdr.tcp, hdr.mss, c, meta, now);
                    if (c.turns_back == 1) {
                        hdr.ethernet.dst = hdr.ethernet.src;
                        hdr.ethernet.src = REBUILT;
                        meta.out_port = meta.in_port;
                        meta.to_host = meta.from_host;
                    } else if (c.mode == DOWNWARD && !IS_LAST_HOP) {
                        hdr.ethernet.dst = REBUILT;
                    }
                }
                if (meta.reason == NONE && c.turns_back == 0) {
                    track.apply(hdr.tcp, c);
                    if (c.found == 0 && IS_FIRST_HOP) {
                        opened.count(0);
                    }
                }
                if (meta.reason == NONE || meta.reason == REDUNDANT_ACK) {
                    save();
                }
            }
        } else if (ANSWERS(c.as_object) && !IS_LAST_HOP) {
            // The subject's edge decides. Until then, the packet is data that the flow may carry.
        } else if (!IS_ERROR && c.as_subject != FORBIDDEN &&
                   (c.as_subject != DOWNWARD || !IS_FIRST_HOP || IS_SYN)) {
            // The subject's data needs no state, and a rebuilt segment has had its check.
        } else if (IS_ERROR && ANSWERS(c.as_subject) &&
                   (c.from_subject == 0 || c.as_subject == TWO_WAY && c.as_object == TWO_WAY)) {
            // The other edge has the state, or either host could have opened and so neither needs any.
        } else {
            if (hdr.icmp.isValid()) {
                meta.protocol = {{ ip.icmp }};
                meta.src_category = meta.icmp_category;
                meta.dst_category = meta.icmp_category;
            }
            if (!IS_SYN && !(hdr.icmp.isValid() && hdr.icmp.type_code[15:8] == {% if endpoints %}(hdr.ipv6.isValid() ? 8w128 : 8w8){% else %}8{% endif %})) {
                unasked.apply();
            }
            if (c.found == 0) {
                meta.reason = c.as_object == FORBIDDEN && c.as_subject == FORBIDDEN ? NOT_PERMITTED : NO_CONVERSATION;
            }
        }
    }
}
