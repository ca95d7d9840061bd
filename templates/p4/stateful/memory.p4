// What an edge switch remembers of a conversation, and how that is kept in a register.

typedef bit<48> time_t;  // in microseconds
typedef bit<32> tick_t;  // in units of 2^TICK_BITS microseconds, which is 2.1 s
const int TICK_BITS = 21;

// A partition stamps whatever it writes. What has another stamp is left from an earlier partition.
typedef bit<32> stamp_t;

// The states of a conversation. `Track` has the transitions, and `Advance` goes back to NEW.
enum bit<3> State {
    NEW         = 0,  // never stored: its first packet is passing
    DATAGRAMS   = 1,  // any protocol but TCP
    HALF_OPEN   = 2,
    ESTABLISHED = 3,
    CLOSED      = 4,  // both hosts have sent a FIN
    RESET       = 5
}

// What one of the two hosts has sent.
struct progress_t {
    bool has_acked;
    bool has_finished;
}

// The states of a back channel. `Upward` and `Downward` have the transitions.
enum bit<3> Channel {
    UNUSED          = 0,  // no SYN has passed, or this switch does not rebuild the conversation
    LOWER_SYN_SENT  = 1,
    HIGHER_SYN_SENT = 2,
    OPEN            = 3,  // both SYNs have passed
    HIGHER_FINISHED = 4   // and so has the higher host's FIN
}

struct back_channel_t {
    Channel channel;
    bit<8>  credit;      // how many more segments may go down
    bool    is_in_debt;  // one segment went down without credit
    bit<16> window;      // the last window that went down with an acknowledgement
    bit<32> offset;      // the higher host's own sequence number, less the one that is shown

    // These are in the lower host's sequence numbers.
    bit<32> acked;  // the last acknowledgement that went down
    bit<32> heard;  // the higher host's last acknowledgement, before rounding
    bit<32> mark;   // the end of the oldest segment beyond `acked`, as far as is known
    bit<32> sent;   // the end of all that the lower host has sent

    // What the lower host acknowledged in place of a SYN, having an old connection on these ports.
    bit<32> stale_ack;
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

// BMv2's registers hold numbers and not structs. A key is only ever compared, so it stays packed.
typedef bit<384> packed_key_t;
typedef bit<512> packed_claim_t;
typedef bit<768> cell_t;

// Which conversation holds a slot, and until when. A search reads no more than this.
struct claim_t {
    packed_key_t key;
    stamp_t      stamp;
    tick_t       expires;
}

typedef bit<3> bucket_t;

struct conversation_t {
    claim_t        claim;
    bucket_t       bucket;  // the one that counts it
    State          state;
    progress_t     subject;
    progress_t     object;
    back_channel_t back;
}

const bool KEY_FITS   = static_assert(key_t.minSizeInBits() <= packed_key_t.minSizeInBits());
const bool CLAIM_FITS = static_assert(claim_t.minSizeInBits() <= packed_claim_t.minSizeInBits());
const bool CELL_FITS  = static_assert(conversation_t.minSizeInBits() <= cell_t.minSizeInBits());

register<cell_t>({{ parameters.capacity.cells }}) cells;

packed_key_t pack_key(in key_t k) {
    return (packed_key_t) (k.pair ++ k.subject_ip ++ k.object_ip ++ k.protocol ++ k.subject_port ++
                           k.object_port ++ (bit<1>) k.rebuilds);
}

// The fields go in the order of their structs, and come out from the last to the first.
cell_t pack(in conversation_t c) {
    return (cell_t) ((c.claim.key ++ c.claim.stamp ++ c.claim.expires) ++
                     (c.bucket ++ (bit<3>) c.state) ++
                     ((bit<1>) c.subject.has_acked ++ (bit<1>) c.subject.has_finished) ++
                     ((bit<1>) c.object.has_acked ++ (bit<1>) c.object.has_finished) ++
                     ((bit<3>) c.back.channel ++ c.back.credit ++ (bit<1>) c.back.is_in_debt ++ c.back.window) ++
                     (c.back.offset ++ c.back.acked ++ c.back.heard ++ c.back.mark ++ c.back.sent) ++
                     c.back.stale_ack);
}

void unpack_claim(in cell_t cell, out claim_t claim) {
    packed_claim_t rest = (packed_claim_t) (cell >> (conversation_t.minSizeInBits() - claim_t.minSizeInBits()));
    claim.expires = (tick_t) rest;        rest = rest >> claim.expires.minSizeInBits();
    claim.stamp   = (stamp_t) rest;       rest = rest >> claim.stamp.minSizeInBits();
    claim.key     = (packed_key_t) rest;
}

void unpack(in cell_t cell, out conversation_t c) {
    cell_t rest = cell;
    c.back.stale_ack       = (bit<32>) rest;           rest = rest >> c.back.stale_ack.minSizeInBits();
    c.back.sent            = (bit<32>) rest;           rest = rest >> c.back.sent.minSizeInBits();
    c.back.mark            = (bit<32>) rest;           rest = rest >> c.back.mark.minSizeInBits();
    c.back.heard           = (bit<32>) rest;           rest = rest >> c.back.heard.minSizeInBits();
    c.back.acked           = (bit<32>) rest;           rest = rest >> c.back.acked.minSizeInBits();
    c.back.offset          = (bit<32>) rest;           rest = rest >> c.back.offset.minSizeInBits();
    c.back.window          = (bit<16>) rest;           rest = rest >> c.back.window.minSizeInBits();
    c.back.is_in_debt      = (bool) (bit<1>) rest;     rest = rest >> 1;
    c.back.credit          = (bit<8>) rest;            rest = rest >> c.back.credit.minSizeInBits();
    c.back.channel         = (Channel) (bit<3>) rest;  rest = rest >> c.back.channel.minSizeInBits();
    c.object.has_finished  = (bool) (bit<1>) rest;     rest = rest >> 1;
    c.object.has_acked     = (bool) (bit<1>) rest;     rest = rest >> 1;
    c.subject.has_finished = (bool) (bit<1>) rest;     rest = rest >> 1;
    c.subject.has_acked    = (bool) (bit<1>) rest;     rest = rest >> 1;
    c.state                = (State) (bit<3>) rest;    rest = rest >> c.state.minSizeInBits();
    c.bucket               = (bucket_t) rest;
    unpack_claim(cell, c.claim);
}
