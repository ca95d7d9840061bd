// What a conversation lets the packet's sender send, and what it lets come back.
enum bit<8> Mode {
    FORBIDDEN = 0,
{%- for (name, code, meaning) in modes %}
    {{ "{:<9}"|format(name) }} = {{ code }},  // {{ meaning }}
{%- endfor %}
}

// What the flows between two hosts let the sender do in a conversation of one category.
// `pair_mtu` is the smaller MTU of the two hosts.
control Terms(in rules_t rules, in protocol_t protocol, in categories_t category, inout Mode result,
              inout bit<16> pair_mtu) {
    action permit(Mode mode, bit<16> mtu) {
        result = mode;
        pair_mtu = mtu;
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

// What needs no conversation: a subject's ICMP messages, and an object's packets where the subject
// cannot send that protocol, as in a feed over UDP. It is judged by the packet's own two categories.
control Unsolicited(in headers_t hdr, in metadata_t meta, in class_t class, out bool is_permitted) {
    categories_t src_category = hdr.icmp.isValid() ? class.as_message : class.if_from_object;
    categories_t dst_category = hdr.icmp.isValid() ? class.as_message : class.if_from_subject;

    action permit(categories_t destinations) {
        is_permitted = (dst_category & destinations) != 0;
    }

    table unsolicited {
        key = {
            meta.rules:           exact @name("rules");
            meta.lookup.protocol: exact @name("protocol");
            src_category:         exact @name("categories");
        }
        actions = { permit; @defaultonly NoAction; }
        const default_action = NoAction;
        size = {{ parameters.size(Table::Unsolicited) }};
    }

    apply {
        is_permitted = false;
        if (!meta.lookup.is_request) { unsolicited.apply(); }
    }
}

// Decides, at an edge switch, whether a packet belongs to a conversation that its flows permit.
// The terms are looked up again for each packet, so state by itself grants nothing.
//
// A conversation is remembered at its subject's edge. With a `control` back channel it is also
// remembered at the higher host's edge, which is where the segments are rebuilt.
control Conversation(inout headers_t hdr, inout metadata_t meta, in class_t class, in timestamp_t timestamp) {
    Terms()       subject;
    Terms()       object;
    Search()      sender;
    Search()      receiver;
    Advance()     advance;
    Unsolicited() outside;

    apply {
        bool is_first_hop = meta.from.host != NO_HOST;
        bool is_last_hop = meta.to.host != NO_HOST;
        bool is_syn = hdr.tcp.isValid() && meta.lookup.is_request;

        // 1. What may the sender do, as the subject of such a conversation and as its object?
        Mode as_subject = Mode.FORBIDDEN;
        Mode as_object = Mode.FORBIDDEN;
        bit<16> mtu = 0;
        if (class.place.may_be_from_subject) {
            subject.apply(meta.rules, class.place.protocol, class.if_from_subject, as_subject, mtu);
        }
        if (class.place.may_be_from_object) {
            object.apply(meta.rules, class.place.protocol, class.if_from_object, as_object, mtu);
        }

        // Only a whole TCP segment may go down: from its host, to be rebuilt here, or over a link if the
        // first hop has rebuilt it. That hop checked a rebuilt segment only as one that goes down, so it
        // must not pass here as anything else, such as the start of a conversation.
        bool is_whole_segment = hdr.tcp.isValid() && !meta.lookup.is_fragment;
        bool is_rebuilt = meta.claims_rebuilt && is_whole_segment &&
                          hdr.tcp.words <= 6 && meta.lookup.payload_bytes == 0;
        if (is_rebuilt) {
            if (as_subject != Mode.DOWNWARD) { as_subject = Mode.FORBIDDEN; }
            if (as_object != Mode.DOWNWARD)  { as_object = Mode.FORBIDDEN; }
        } else if (!is_first_hop || !is_whole_segment) {
            if (as_subject == Mode.DOWNWARD) { as_subject = Mode.FORBIDDEN; }
            if (as_object == Mode.DOWNWARD)  { as_object = Mode.FORBIDDEN; }
        }
        // Only a whole segment may go up, or an error about one. Other senders can push a datagram out of
        // `Fragments`, and the lower host would learn of that from the higher host's answers.
        if (!is_whole_segment && !class.place.is_error) {
            if (as_subject == Mode.UPWARD) { as_subject = Mode.FORBIDDEN; }
            if (as_object == Mode.UPWARD)  { as_object = Mode.FORBIDDEN; }
        }

        // 2. Look for the conversation, if this switch is one that would remember it: first as the
        // receiver's, and then as the sender's. If there are both, an established one wins, or else the one
        // used last. So an object cannot catch its subject's FIN by opening the mirror image of their connection.
        bool tracks_receiver = as_object != Mode.FORBIDDEN && (is_last_hop || as_object == Mode.DOWNWARD);
        bool tracks_sender = as_subject != Mode.FORBIDDEN && as_subject != Mode.ONE_WAY &&
                             (is_first_hop || as_subject == Mode.UPWARD);
        search_t search = {...};
        bool rebuilds = false;
        if (tracks_receiver) {
            rebuilds = (as_object == Mode.DOWNWARD && is_first_hop) || (as_object == Mode.UPWARD && is_last_hop);
            receiver.apply(meta.dst_host,
                           { hdr.label.pair, meta.lookup.dst_ip, class.place.src_ip, class.place.protocol,
                             class.place.dst_port, class.place.src_port, rebuilds }, timestamp, search);
        }
        bool from_subject = false;
        if (tracks_sender && !search.is_pinned) {
            bool rebuilds_own = (as_subject == Mode.DOWNWARD && is_first_hop) || (as_subject == Mode.UPWARD && is_last_hop);
            search_t own;
            sender.apply(meta.src_host,
                         { hdr.label.pair, class.place.src_ip, meta.lookup.dst_ip, class.place.protocol,
                           class.place.src_port, class.place.dst_port, rebuilds_own }, timestamp, own);
            bool is_fresher = own.now - own.last_used < search.now - search.last_used;  // each by its own clock
            if (!search.is_found || own.is_pinned || (own.is_found && is_fresher)) {
                from_subject = true;
                rebuilds = rebuilds_own;
                search = own;
            }
        }

        // 3. Decide. Where data may go both ways, any packet of the subject's opens a conversation: a
        // datagram, an echo request, or a segment of a connection that has outlived the switch's state.
        // But a packet that could be an answer does not, or a client could fill its server's partition.
        bool opens_without_syn = as_subject == Mode.TWO_WAY && as_object == Mode.FORBIDDEN &&
                                 !(hdr.tcp.isValid() && (hdr.tcp.syn || hdr.tcp.rst));
        bool opens = from_subject && (is_syn || opens_without_syn);
        // An ICMP error leaves its conversation as it is. So does a packet that waits for the controller,
        // since it comes through here again.
        bool only_looks = class.place.is_error || meta.awaits_route;
        if (!only_looks && (search.is_found || opens)) {
            bool is_upward = (from_subject ? as_subject : as_object) == Mode.UPWARD;
            advance.apply(hdr, meta, search, from_subject, rebuilds, is_upward, mtu);
            return;
        }

        // Besides those two, if their conversation was found, these packets pass without touching any state.
        // What may be an answer travels to the subject's edge, which decides. It is data that the flow may carry.
        bool may_be_answer = (as_object == Mode.TWO_WAY || as_object == Mode.UPWARD) && !is_last_hop;
        // The subject's data needs no state, and a rebuilt segment has had its check. A higher
        // subject's SYN comes this far only on its way to the controller.
        bool is_subjects_own = !class.place.is_error && as_subject != Mode.FORBIDDEN &&
                               !(as_subject == Mode.DOWNWARD && is_first_hop && !is_syn);
        // For a subject's error, the other edge has the state, or either host could have opened and none is kept.
        bool is_subjects_error = class.place.is_error && (as_subject == Mode.TWO_WAY || as_subject == Mode.UPWARD) &&
                                 (!tracks_sender || (as_subject == Mode.TWO_WAY && as_object == Mode.TWO_WAY));
        if (!(search.is_found || may_be_answer || is_subjects_own || is_subjects_error)) {
            bool is_permitted;
            outside.apply(hdr, meta, class, is_permitted);
            if (!is_permitted) {
                bool has_terms = as_subject != Mode.FORBIDDEN || as_object != Mode.FORBIDDEN;
                meta.reason = has_terms ? Reason.NO_CONVERSATION : Reason.NOT_PERMITTED;
            }
        }
    }
}
