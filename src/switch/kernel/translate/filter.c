// The filter at the ingress of each port. It takes a frame through `run`, and then sends or drops it.
// It never passes a frame on to the machine's own network stack.

enum { NEXT_FILTER = -1, ANSWERED = 0, DROP = 2 };

#define LOOPBACK       1
#define ETHERTYPE_IPV4 0x0008  // these are in the order of the wire
#define ETHERTYPE_IPV6 0xDD86
#define ETHERTYPE_VLAN 0x0081
#define TAG_BYTES      4
#define MAC_BYTES      12
// In `ports`, an interface's index leads to its port, and a port with this bit to its interface's index.
#define BY_PORT        (1ull << 32)

// The first counters are those of the frames that a port refuses.
enum { OVERSIZED, UNSUMMED, REFUSALS };

// Whether the sender has left a checksum for a device to finish. It has then chosen a place at which the
// kernel would write two bytes after the program has run. Only in such a frame is this change ignored.
INLINE int is_unsummed(struct __sk_buff *skb, const u8 *start) {
    u16 changed = *(const u16 *) start;
    return l4_csum_replace(skb, 0, 0, 1, sizeof changed) || skb_load_bytes(skb, 0, &changed, sizeof changed) ||
           changed == *(const u16 *) start;
}

// Copies the start of the frame as it was on the wire. The kernel keeps the outer VLAN tag beside it.
INLINE int receive(struct __sk_buff *skb, struct scratch *s) {
    u64 ifindex = skb->ifindex, *port = map_lookup_elem(&ports, &ifindex);
    if (!port) return 0;
    u64 tag_bytes = skb->vlan_present ? TAG_BYTES : 0;
    s->frame = (struct exchange) { .port = *port, .length = skb->len + tag_bytes };

    u64 bytes = skb->len;
    if (bytes > MOST_PARSED) bytes = MOST_PARSED;
    OPAQUE(bytes);
    if (bytes == 0 || bytes > MOST_PARSED || skb_load_bytes(skb, 0, s->in + tag_bytes, bytes)) return 0;
    if (tag_bytes) {
        u32 *words = (u32 *) s->in;
        _Pragma("unroll") for (int i = 0; i < MAC_BYTES / 4; i++) words[i] = words[i + 1];
        words[MAC_BYTES / 4] = (u16) skb->vlan_proto | (u32) __builtin_bswap16(skb->vlan_tci) << 16;
    }

    u64 refusal = skb->gso_size ? OVERSIZED : is_unsummed(skb, s->in) ? UNSUMMED : REFUSALS;
    if (refusal != REFUSALS) count(s->frame.port * REFUSALS + refusal, s->frame.length);
    return refusal == REFUSALS;
}

// The addresses and a tag are always written anew, even where the parser has not read them.
INLINE int finish(struct scratch *s) {
    u64 parsed = s->frame.parsed, emitted = s->frame.emitted;
    if (emitted > MOST_EMITTED) return 0;
    if (parsed < MAC_BYTES + TAG_BYTES) {
        _Pragma("unroll") for (int i = 0; i < 2; i++) ((u64 *) (s->out + emitted))[i] = ((u64 *) (s->in + parsed))[i];
        u64 end = s->frame.length < MAC_BYTES + TAG_BYTES ? s->frame.length : MAC_BYTES + TAG_BYTES;
        s->frame.emitted += end - parsed;
        s->frame.parsed = end;
    }
    u64 whole = s->frame.emitted + s->frame.length - s->frame.parsed;
    s->frame.length = whole < s->limit ? whole : s->limit;
    if (s->frame.length < s->frame.emitted) s->frame.emitted = s->frame.length;
    BARRIER();
    return 1;
}

INLINE void punt(struct __sk_buff *skb, struct scratch *s, u64 replaced) {
    u64 emitted = s->frame.emitted, payload = s->frame.length - emitted;
    OPAQUE(emitted);
    OPAQUE(payload);
    if (emitted > MOST_EMITTED + 16 || payload > LARGEST_PUNT) return;
    if (payload > 0 && skb_load_bytes(skb, replaced, s->out + emitted, payload)) return;
    ringbuf_output(&punts, s->out, emitted + payload, 0);
}

// The kernel shortens only a frame that it takes for IP. It looks at the EtherType again when it takes
// a tag out of the frame, and a second push puts the first tag there.
INLINE long shorten(struct __sk_buff *skb, int bytes) {
    const u32 AFTER_ETHERNET = 1;
    u16 ethertype = ETHERTYPE_IPV4;
    if (skb->protocol != ETHERTYPE_IPV4 && skb->protocol != ETHERTYPE_IPV6 &&
        (skb_store_bytes(skb, MAC_BYTES, &ethertype, sizeof ethertype, 0) ||
         skb_vlan_push(skb, ETHERTYPE_VLAN, 0) || skb_vlan_push(skb, ETHERTYPE_VLAN, 0) ||
         skb_vlan_pop(skb) || skb_vlan_pop(skb))) {
        return -1;
    }
    return skb_adjust_room(skb, -bytes, AFTER_ETHERNET, 0);
}

// Puts the new headers in the place of the first `replaced` bytes.
INLINE int send(struct __sk_buff *skb, struct scratch *s, u64 replaced) {
    const u64 UNVERIFIED = 3;
    u64 key = BY_PORT | s->frame.port, *ifindex = map_lookup_elem(&ports, &key);
    if (!ifindex) return DROP;
    u32 target = *ifindex;
    // A second tag would take the place of the first, beside the frame.
    if (skb->vlan_present && (skb_vlan_pop(skb) || skb->vlan_present)) return DROP;

    int growth = s->frame.emitted - replaced;
    if (growth > 0 ? skb_change_head(skb, growth, 0) : growth < 0 && shorten(skb, -growth)) return DROP;
    if (skb->len != s->frame.length && skb_change_tail(skb, s->frame.length, 0)) return DROP;
    u64 emitted = s->frame.emitted;
    OPAQUE(emitted);
    if (emitted == 0 || emitted > MOST_EMITTED + 16 || skb_store_bytes(skb, 0, s->out, emitted, 0)) return DROP;

    // A sender on this machine can choose these, and a receiver on it could read them.
    skb->mark = 0;
    skb->priority = 0;
    skb->tc_index = 0;
    skb->queue_mapping = 0;
    skb->tstamp = 0;
    set_hash_invalid(skb);
    csum_level(skb, UNVERIFIED);
    // The buffer itself still belongs to its sender's socket, which could learn what becomes of it. A clone does not.
    clone_redirect(skb, target, 0);
    return DROP;
}

SECTION("classifier")
int mlsnet(struct __sk_buff *skb) {
    struct settings *set = cell(&settings, 0);
    struct scratch *s = cell(&scratch, skb->ifindex == LOOPBACK);
    if (!set || !s) return DROP;
    if (set->never) return keep_maps(s);

    // The switch's process asks what becomes of a frame by a test run, which counts as one on loopback.
    // It passes an exchange and the start of the frame, and gets back an exchange and the new headers.
    if (skb->ifindex == LOOPBACK) {
        if (skb_load_bytes(skb, 0, &s->frame, sizeof s->frame) ||
            skb_load_bytes(skb, sizeof s->frame, s->in, MOST_PARSED)) return DROP;
    } else if (!set->is_live) {
        return NEXT_FILTER;  // which is the program that this one will replace
    } else if (!receive(skb, s)) {
        return DROP;
    }

    s->drop_port = set->drop_port;
    s->limit = -1;
    s->has_exited = s->has_lock = 0;
    BARRIER();
    int goes_out = run(s);
    release_lock(s);
    if (!goes_out || !finish(s)) return DROP;

    if (skb->ifindex == LOOPBACK) {
        return skb_store_bytes(skb, 0, &s->frame, sizeof s->frame, 0) ||
               skb_store_bytes(skb, sizeof s->frame, s->out, MOST_EMITTED + 16, 0) ? DROP : ANSWERED;
    }
    u64 replaced = s->frame.parsed - (skb->vlan_present ? TAG_BYTES : 0);
    if (s->frame.port != set->cpu_port) return send(skb, s, replaced);
    punt(skb, s, replaced);
    return DROP;
}
