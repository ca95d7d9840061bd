// What the translated program needs of the kernel. The translator puts its sizes in front of this file,
// and its maps and the function `run` after it. No header is included, so clang alone can build it.

typedef unsigned char      u8;
typedef unsigned short     u16;
typedef unsigned int       u32;
typedef unsigned long long u64;

#define SECTION(name) __attribute__((section(name), used))
#define INLINE        static inline __attribute__((always_inline))
#define SWAP          __builtin_bswap64
// Between two steps, every value is back in the scratch space. The verifier then sees one state for each step.
#define BARRIER()     asm volatile("" ::: "memory")
// Makes clang check and use this very value, and not a copy whose bounds the verifier has not seen.
#define OPAQUE(value) asm volatile("" : "+r"(value))

char licence[] SECTION("license") = "Apache-2.0";

// The verifier knows each field by itself, so clang must not merge two stores.
struct __sk_buff {
    volatile u32 len, pkt_type, mark, queue_mapping, protocol, vlan_present, vlan_tci, vlan_proto, priority;
    volatile u32 ingress_ifindex, ifindex, tc_index, cb[5], hash, tc_classid, unused_socket_fields[19];
    volatile u64 tstamp;
    volatile u32 wire_len, gso_segs;
    volatile u64 sk;
    volatile u32 gso_size;
};

#define HELPER(number, type, name, ...) static type (*const name)(__VA_ARGS__) = (void *) number
HELPER(  1, void *, map_lookup_elem,  void *map, const void *key);
HELPER(  5, u64,    ktime_get_ns,     void);
HELPER(  9, long,   skb_store_bytes,  struct __sk_buff *, u32 offset, const void *from, u32 length, u64 flags);
HELPER( 11, long,   l4_csum_replace,  struct __sk_buff *, u32 offset, u64 from, u64 to, u64 size);
HELPER( 13, long,   clone_redirect,   struct __sk_buff *, u32 ifindex, u64 flags);
HELPER( 18, long,   skb_vlan_push,    struct __sk_buff *, u16 protocol, u16 tci);
HELPER( 19, long,   skb_vlan_pop,     struct __sk_buff *);
HELPER( 26, long,   skb_load_bytes,   struct __sk_buff *, u32 offset, void *to, u32 length);
HELPER( 38, long,   skb_change_tail,  struct __sk_buff *, u32 length, u64 flags);
HELPER( 41, void,   set_hash_invalid, struct __sk_buff *);
HELPER( 43, long,   skb_change_head,  struct __sk_buff *, u32 length, u64 flags);
HELPER( 50, long,   skb_adjust_room,  struct __sk_buff *, int growth, u32 mode, u64 flags);
HELPER(130, long,   ringbuf_output,   void *ring, void *data, u64 length, u64 flags);
HELPER(135, long,   csum_level,       struct __sk_buff *, u64 level);
HELPER(181, long,   loop,             u32 times, void *callback, void *context, u64 flags);

enum { HASH = 1, ARRAY = 2, PERCPU_ARRAY = 6, LPM_TRIE = 11, RINGBUF = 27 };
enum { NO_PREALLOC = 1 };
struct map { u32 type, key_size, value_size, max_entries, flags; };

// Where it says 1, the loader sets the real size.
#define MAP(name, type, key_size, value_size, max_entries) struct map name SECTION("maps") = \
    { type, key_size, value_size, max_entries, type == HASH || type == LPM_TRIE ? NO_PREALLOC : 0 }

// A frame on its way through the program. `Exchange` in program.rs has the same layout.
struct exchange {
    u64 clock_offset;  // in microseconds
    u32 port;          // by which it came, and afterwards by which it leaves
    u32 length;        // as it came, and afterwards as it leaves
    u32 parsed;        // how many of its bytes the parser has read
    u32 emitted;       // how many bytes of headers take their place
};

#define LARGEST_PUNT 16384

// Each processor has one for frames, and one for test runs, which a frame may interrupt before Linux 6.3.
struct scratch {
    struct exchange frame;
    u64 drop_port;
    u64 limit;      // the length to which the frame is truncated
    u64 has_exited;
    u64 has_lock;
    u64 now;        // in microseconds, from when the lock was taken
    u32 padding;
    u32 prefix_length;  // with `key`, this makes the key of a trie
    u64 key[32];
    u64 row[32];    // a check word, the action and the slot, and then the arguments
    u64 spare[SPARE_WORDS];
    u64 f[FIELD_WORDS];
    u8  in[MOST_PARSED + 16];
    u8  out[MOST_EMITTED + 16 + LARGEST_PUNT];
};

struct settings { u64 is_live, namespace, cpu_port, drop_port, source_hash, config_bytes, never; };
struct counter  { u64 packets, bytes; };
// Only the switch's process writes these. It picks a new serial each time, and 0 for a meter that is not set.
struct rates    { u64 serial, committed, committed_burst, peak, peak_burst; };
// Only packets write these. They count in millionths of a token.
struct tokens   { u64 serial, time, committed, peak; };

MAP(scratch,  PERCPU_ARRAY, 4, sizeof(struct scratch),  2);
MAP(settings, ARRAY,        4, sizeof(struct settings), 1);
MAP(ports,    HASH,         8, 8,                       2048);
MAP(punts,    RINGBUF,      0, 0,                       1 << 22);
MAP(config,   ARRAY,        4, 4096,                    1);
MAP(defaults, HASH,         8, 8 * 32,                  1);
MAP(counters, ARRAY,        4, sizeof(struct counter),  1);
MAP(rates,    ARRAY,        4, sizeof(struct rates),    1);
MAP(tokens,   ARRAY,        4, sizeof(struct tokens),   1);
MAP(lock,     ARRAY,        4, 8,                       1);

INLINE void *cell(void *array, u64 index) {
    u32 key = index;
    return key == index ? map_lookup_elem(array, &key) : 0;
}

INLINE u64 load(const u8 *bytes) { return SWAP(*(const u64 *) bytes); }

INLINE u64 low_product(u64 a, u64 b) { return a * b; }

INLINE u64 high_product(u64 a, u64 b) {
    u64 low = (u64) (u32) a * (u32) b;
    u64 middle = (a >> 32) * (u32) b + (low >> 32);
    u64 other_middle = (u64) (u32) a * (b >> 32) + (u32) middle;
    return (a >> 32) * (b >> 32) + (middle >> 32) + (other_middle >> 32);
}

// `mix` in table.rs is the same.
INLINE u64 mix(u64 check, u64 word) { return ((check << 29 | check >> 35) ^ word) * 0x9E3779B97F4A7C15; }

// The kernel may reuse a deleted row of a hash map while a packet is still reading it. So the packet
// works on a copy, and only if that has the check word of its own key and contents.
INLINE int copy_row(struct scratch *s, const volatile u64 *row, int row_words, int key_words) {
    u64 check = 1;
    _Pragma("unroll") for (int i = 0; i < key_words; i++) check = mix(check, s->key[i]);
    _Pragma("unroll") for (int i = 1; i < row_words; i++) check = mix(check, s->row[i] = row[i]);
    return check == row[0];
}

static long try_lock(u32 attempt, u64 *is_ours) {
    u64 *word = cell(&lock, 0);
    *is_ours = word && *(volatile u64 *) word == 0 && __sync_val_compare_and_swap(word, 0, 1) == 0;
    return *is_ours != 0;
}

// One lock covers all registers and meters, from a packet's first use of any until it leaves the program.
// The clock is read under the lock, so that no packet meets state from a later time than its own.
// If the lock is not had within some milliseconds, the packet is lost.
static __attribute__((noinline)) int take_lock(struct scratch *s) {
    u64 is_ours = 0;
    if (!try_lock(0, &is_ours)) loop(1 << 23, try_lock, &is_ours, 0);
    s->has_lock = is_ours;
    s->now = ktime_get_ns() / 1000 + s->frame.clock_offset;
    s->f[TIMESTAMP] = s->now & ((1ull << 48) - 1);
    return s->has_lock;
}

INLINE void release_lock(struct scratch *s) {
    u64 *word = cell(&lock, 0);
    if (s->has_lock && word) __sync_lock_test_and_set(word, 0);
}

INLINE void count(u64 index, u64 bytes) {
    struct counter *counter = cell(&counters, index);
    if (counter) {
        __sync_fetch_and_add(&counter->packets, 1);
        __sync_fetch_and_add(&counter->bytes, bytes);
    }
}

INLINE u64 refill(u64 level, u64 rate, u64 burst, u64 elapsed) {
    u64 full = burst * 1000000;
    return level >= full || (rate && elapsed > (full - level) / rate) ? full : level + elapsed * rate;
}

// The two-rate meter of RFC 2698: 0 is green, 1 yellow and 2 red. The caller has the lock.
static __attribute__((noinline)) u64 meter(struct scratch *s, u64 index, u64 cost) {
    struct rates *set = cell(&rates, index);
    struct tokens *left = cell(&tokens, index);
    if (!set || !left) return 2;
    u64 serial = *(volatile u64 *) &set->serial;
    if (!serial) return 0;
    if (left->serial != serial) *left = (struct tokens) { serial, s->now, -1, -1 };
    left->committed = refill(left->committed, set->committed, set->committed_burst, s->now - left->time);
    left->peak = refill(left->peak, set->peak, set->peak_burst, s->now - left->time);
    left->time = s->now;
    cost *= 1000000;
    if (left->peak < cost) return 2;
    left->peak -= cost;
    if (left->committed < cost) return 1;
    left->committed -= cost;
    return 0;
}

// The words are in the order of the wire, and padded with zeros.
INLINE u64 csum16(const u64 *words, int bytes) {
    u64 sum = 0;
    _Pragma("unroll") for (int i = 0; i < (bytes + 7) / 8; i++) sum += (words[i] >> 32) + (u32) words[i];
    _Pragma("unroll") for (int i = 0; i < 4; i++) sum = (sum >> 16) + (u16) sum;
    return (u16) ~__builtin_bswap16(sum);
}

// Row n of this table has the CRC of each byte that n zero bytes follow.
static const u32 CRC[4][256] = CRC_TABLE;

INLINE u64 crc32(const u64 *words, int bytes) {
    u32 crc = -1;
    _Pragma("unroll") for (int i = 0; i < bytes / 4; i++) {
        crc ^= words[i / 2] >> i % 2 * 32;
        crc = CRC[3][(u8) crc] ^ CRC[2][(u8) (crc >> 8)] ^ CRC[1][(u8) (crc >> 16)] ^ CRC[0][crc >> 24];
    }
    _Pragma("unroll") for (int i = bytes / 4 * 4; i < bytes; i++) {
        crc = CRC[0][(u8) (crc ^ words[i / 8] >> i % 8 * 8)] ^ crc >> 8;
    }
    return ~crc;
}
