// What an edge switch remembers of a conversation, and how that is kept in a register.

// A partition stamps whatever it writes. What has another stamp is left from an earlier partition.
typedef bit<32> stamp_t;

// The states of a conversation. `Track` has the transitions, and `Advance` goes back to NEW.
enum bit<4> State {
    NEW         = 0,  // never stored: its first packet is passing
    UNANSWERED  = 1,  // these three are for any protocol but TCP
    ANSWERED    = 2,
    FLOWING     = 3,
    HALF_OPEN   = 4,
    ESTABLISHED = 5,
    STALLED     = 6,  // the subject's data is not getting through
    HALF_CLOSED = 7,  // by the subject
    CLOSED      = 8
}

// What one of the two hosts has sent.
struct progress_t {
    bool has_acked;
    bool has_finished;
    bool has_reset;
}

// Whether the subject's data is getting through.
struct headway_t {
    bit<32> sent;        // the end of all that the subject has sent
    bool    was_shut;    // since then, the object has closed its window
    bool    is_stalled;
}

// The states of a back channel. `Upward` and `Downward` have the transitions.
enum bit<3> Channel {
    UNUSED          = 0,  // no SYN has passed, or this switch does not rebuild the conversation
    LOWER_SYN_SENT  = 1,
    HIGHER_SYN_SENT = 2,
    OPEN            = 3,  // both SYNs have passed
    HIGHER_FINISHED = 4,  // and so has the higher host's FIN
    LOWER_RESET     = 5,
    HIGHER_RESET    = 6
}

struct back_channel_t {
    Channel channel;
    bit<8>  credit;       // how many more segments may go down
    time_t  next_repeat;  // when a segment that says nothing new may next go down
    bit<16> window;       // the last window that went down with an acknowledgement

    // The lower host is shown other sequence numbers than the higher host's own.
    bit<32> start;      // the number that is shown for the SYN
    bit<32> own_start;  // the higher host's own number that stands for `start`
    bit<32> expected;   // the shown number that the lower host expects next, by its own word

    // These are in the lower host's sequence numbers.
    bit<32> lower_start;  // that of its SYN
    bit<32> acked;        // the last acknowledgement that went down
    bit<32> heard;        // the higher host's last acknowledgement, before rounding
    bit<32> mark;         // the end of the oldest segment beyond `acked`, as far as is known
    bit<32> sent;         // the end of all that the lower host has sent
}

// Which conversation it is. Both directions have the same key.
struct key_t {
    pair_t     pair;
    ip_t       subject_ip;
    ip_t       object_ip;
    protocol_t protocol;
    bit<16>    subject_port;
    bit<16>    object_port;
    bool       rebuilds;  // this is the higher host's edge of a `control` back channel
}

// A key is only ever compared, so it stays packed.
typedef bit<384> packed_key_t;

// Which conversation holds a slot, and how firmly. A search reads no more than this.
struct claim_t {
    packed_key_t key;
    stamp_t      stamp;
    time_t       last_used;     // by its subject
    time_t       expires;
    time_t       pinned_until;  // until then it counts against `connections`, and nothing can replace it
}

typedef bit<3> bucket_t;

struct conversation_t {
    claim_t        claim;
    bucket_t       bucket;  // the one that counts it while it is pinned
    State          state;
    time_t         began;   // when its state was last NEW or, in TCP, when its subject last sent new data
    progress_t     subject;
    progress_t     object;
    headway_t      headway;
    back_channel_t back;
}

// BMv2's registers hold numbers and not structs, and it shifts by at most 256 bits. So a cell is a key
// and three words: the rest of the claim, the back channel's last eight numbers, and all that is between.
typedef bit<256>  word_t;
typedef bit<1152> cell_t;

const bool KEY_FITS   = static_assert(key_t.minSizeInBits() <= packed_key_t.minSizeInBits());
const bool CLAIM_FITS = static_assert(claim_t.minSizeInBits() - packed_key_t.minSizeInBits() <= 256);
const bool STAGE_FITS = static_assert(conversation_t.minSizeInBits() - claim_t.minSizeInBits() <= 2 * 256);

register<cell_t>({{ parameters.capacity.cells }}) cells;

packed_key_t pack_key(in key_t k) {
    return (packed_key_t) (k.pair ++ k.subject_ip ++ k.object_ip ++ k.protocol ++ k.subject_port ++
                           k.object_port ++ (bit<1>) k.rebuilds);
}

bit<3> pack_progress(in progress_t p) {
    return (bit<1>) p.has_acked ++ (bit<1>) p.has_finished ++ (bit<1>) p.has_reset;
}

progress_t unpack_progress(in bit<3> bits) {
    return { (bool) bits[2:2], (bool) bits[1:1], (bool) bits[0:0] };
}

// The fields of a word come out from the last to the first.
cell_t pack(in conversation_t c) {
    word_t claim = (word_t) (c.claim.stamp ++ c.claim.last_used ++ c.claim.expires ++ c.claim.pinned_until);
    word_t stage = (word_t) ((c.bucket ++ (bit<4>) c.state ++ c.began) ++
                             pack_progress(c.subject) ++ pack_progress(c.object) ++
                             (c.headway.sent ++ (bit<1>) c.headway.was_shut ++ (bit<1>) c.headway.is_stalled) ++
                             ((bit<3>) c.back.channel ++ c.back.credit ++ c.back.next_repeat ++ c.back.window));
    word_t numbers = (c.back.start ++ c.back.own_start ++ c.back.expected) ++
                     (c.back.lower_start ++ c.back.acked ++ c.back.heard ++ c.back.mark ++ c.back.sent);
    return c.claim.key ++ claim ++ stage ++ numbers;
}

void unpack_claim(in cell_t cell, out claim_t claim) {
    word_t rest = cell[3 * 256 - 1 : 2 * 256];
    claim.pinned_until = (time_t) rest;  rest = rest >> claim.pinned_until.minSizeInBits();
    claim.expires      = (time_t) rest;  rest = rest >> claim.expires.minSizeInBits();
    claim.last_used    = (time_t) rest;  rest = rest >> claim.last_used.minSizeInBits();
    claim.stamp        = (stamp_t) rest;
    claim.key          = cell[1152 - 1 : 3 * 256];
}

void unpack(in cell_t cell, out conversation_t c) {
    unpack_claim(cell, c.claim);

    word_t stage = cell[2 * 256 - 1 : 256];
    c.back.window        = (bit<16>) stage;                  stage = stage >> c.back.window.minSizeInBits();
    c.back.next_repeat   = (time_t) stage;                   stage = stage >> c.back.next_repeat.minSizeInBits();
    c.back.credit        = (bit<8>) stage;                   stage = stage >> c.back.credit.minSizeInBits();
    c.back.channel       = (Channel) (bit<3>) stage;         stage = stage >> c.back.channel.minSizeInBits();
    c.headway.is_stalled = (bool) (bit<1>) stage;            stage = stage >> 1;
    c.headway.was_shut   = (bool) (bit<1>) stage;            stage = stage >> 1;
    c.headway.sent       = (bit<32>) stage;                  stage = stage >> c.headway.sent.minSizeInBits();
    c.object             = unpack_progress((bit<3>) stage);  stage = stage >> progress_t.minSizeInBits();
    c.subject            = unpack_progress((bit<3>) stage);  stage = stage >> progress_t.minSizeInBits();
    c.began              = (time_t) stage;                   stage = stage >> c.began.minSizeInBits();
    c.state              = (State) (bit<4>) stage;           stage = stage >> c.state.minSizeInBits();
    c.bucket             = (bucket_t) stage;

    word_t numbers = (word_t) cell;
    c.back.sent        = (bit<32>) numbers;  numbers = numbers >> 32;
    c.back.mark        = (bit<32>) numbers;  numbers = numbers >> 32;
    c.back.heard       = (bit<32>) numbers;  numbers = numbers >> 32;
    c.back.acked       = (bit<32>) numbers;  numbers = numbers >> 32;
    c.back.lower_start = (bit<32>) numbers;  numbers = numbers >> 32;
    c.back.expected    = (bit<32>) numbers;  numbers = numbers >> 32;
    c.back.own_start   = (bit<32>) numbers;  numbers = numbers >> 32;
    c.back.start       = (bit<32>) numbers;
}
