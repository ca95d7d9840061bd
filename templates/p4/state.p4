// The memory of conversations. Each subject has a room in it, a range of cells that no other
// host's conversations can use. A room starts with its accounts, and the rest is a hash table.
register<bit<{{ key_bits + 232 }}>>({{ parameters.cells }}) cells;

// A conversation's cell.
#define KEY          {{ key_bits + 231 }}:232  // owner, pair, {% if endpoints %}both addresses{% else %}object's address{% endif %}, protocol, ports, and `rebuilds`
#define OWNER        {{ key_bits + 231 }}:{{ key_bits + 200 }}  // a cell with another owner is left from an earlier room, and is free
#define EXPIRES      231:200  // in ticks
#define BUCKET       199:192
#define SEEN         191:184
#define BACK_CHANNEL 183:0

// The accounts. Each of the first six cells is a bucket, which counts the conversations that
// expire at one time. The room's use is thus known without a sweep: an expired bucket is empty.
#define COUNT        31:0
#define NEXT_SYN     47:0
const bit<32> SYN_CLOCK     = 6;
const bit<32> ACCOUNT_CELLS = {{ account_cells }};

// A tick is 2^21 microseconds. A conversation lasts for one to two of its periods after its last
// packet, so those with one period expire at only two different times, and need two buckets.
const int TICK_BITS        = 21;
const int BRIEF_BITS       = 0;   // 2.1 s: half-open or closed
const int DATAGRAM_BITS    = 6;   // 134 s: RFC 4787 asks for 2 minutes
const int ESTABLISHED_BITS = 12;  // 2 h 23 min: RFC 5382 asks for 2 h 4 min

// What a TCP conversation has seen. The last three are kept only where segments are rebuilt.
const bit<8> SUBJECT_ACK = 0x01;
const bit<8> OBJECT_ACK  = 0x02;
const bit<8> SUBJECT_FIN = 0x04;
const bit<8> OBJECT_FIN  = 0x08;
const bit<8> RESET       = 0x10;
const bit<8> LOWER_SYN   = 0x20;
const bit<8> HIGHER_SYN  = 0x40;
const bit<8> HIGHER_FIN  = 0x80;

// BMv2 clears every temporary of p4c's for each packet. p4c needs one for an index that is computed
// in the action that uses it, so indices are computed beforehand.

// Looks for the packet's conversation in its subject's room, and notes the first free slot.
control Search(inout conversation_h c, in metadata_t meta, in pair_t pair, in ip_t subject,{% if endpoints %}
               in ipv6_t subject_ip, in ipv6_t object_ip,{% else %} in ip_t object,{% endif %}
               in bit<16> subject_port, in bit<16> object_port) {
    action room_at(bit<32> owner, bit<32> first_cell, bit<32> mask, bit<32> connections,
                   bit<32> syn_interval) {
        c.owner = owner;
        c.room = first_cell;
        c.mask = mask;
        c.limit = connections;
        c.syn_interval = syn_interval;
    }

    table room {
        key = { subject: exact @name("host_ip"); }
        actions = { room_at; @defaultonly NoAction; }
        const default_action = NoAction;
        size = {{ parameters.size(Table::SenderRoom) }};
    }

    // A hit compares the whole key, so two conversations with one hash are never confused.
    action probe() {
        cells.read(c.cell, c.slot);
        if (c.cell[KEY] == c.key && c.cell[EXPIRES] > c.tick) {
            c.found = 1;
        } else {
            if (c.free_slot == 0 && (c.cell[EXPIRES] <= c.tick || c.cell[OWNER] != c.owner)) {
                c.free_slot = c.slot;
            }
            c.slot = c.room + ACCOUNT_CELLS + (c.slot - c.room - ACCOUNT_CELLS + (c.hash >> 16 | 1) & c.mask);
        }
    }

    apply {
        c.free_slot = 0;
        c.rebuilds = (bit<1>) (c.mode == DOWNWARD && meta.from_host != NO_HOST ||
                               c.mode == UPWARD && meta.to_host != NO_HOST);
        if (room.apply().hit) {
{%- if endpoints %}
            c.key = c.owner ++ pair ++ subject_ip ++ object_ip ++ meta.protocol ++ subject_port ++ object_port ++
                    (bit<7>) c.rebuilds;
{%- else %}
            c.key = c.owner ++ pair ++ object ++ meta.protocol ++ subject_port ++ object_port ++ (bit<8>) c.rebuilds;
{%- endif %}
            hash(c.hash, HashAlgorithm.crc32, 32w0, { c.key }, 33w1 << 32);
            c.slot = c.room + ACCOUNT_CELLS + (c.hash & c.mask);
            // Double hashing, in a table that is at most a quarter full.
            probe();
{%- for _ in 1..probes %}
            if (c.found == 0) { probe();
{%- endfor %}
            {% for _ in 1..probes %}}{% endfor %}
        }
    }
}

// Gives a new conversation the free slot that the search found, if its subject may have one more.
control Allot(inout conversation_h c, inout reason_t verdict) {
    action add_bucket() {
        cells.read(c.cell, c.slot);
        c.slot = c.slot + 1;
        if (c.cell[OWNER] == c.owner && c.cell[EXPIRES] > c.tick) {
            c.count = c.count + c.cell[COUNT];
        }
    }

    apply {
        c.count = 0;
        c.slot = c.room;
        add_bucket(); add_bucket(); add_bucket(); add_bucket(); add_bucket(); add_bucket();
        if (c.count >= c.limit || c.free_slot == 0) {
            verdict = NO_ROOM;
        }
        c.slot = c.free_slot;
        c.cell = 0;
    }
}

// Notes what a packet that passes does to its conversation, and keeps the accounts.
control Track(in tcp_h tcp, inout conversation_h c) {
    action renew(bit<8> first_bucket, bit<8> period_bits) {
        c.expires = ((c.tick >> period_bits) + 2) << period_bits;
        c.bucket = first_bucket + (bit<8>) (c.tick >> period_bits & 1);
    }

    // `c.cell` holds the conversation as it was read, and then each bucket in turn.
    action leave_bucket() {
        cells.read(c.cell, c.account);
        if (c.cell[OWNER] == c.owner && c.cell[COUNT] != 0) {
            cells.write(c.account, c.cell - 1);
        }
    }

    action join_bucket() {
        cells.read(c.cell, c.account);
        if (c.cell[OWNER] != c.owner || c.cell[EXPIRES] != c.expires) {
            c.cell = c.owner ++ {{ key_bits - 32 }}w0 ++ c.expires ++ 200w0;
        }
        cells.write(c.account, c.cell + 1);
    }

    apply {
        if (!tcp.isValid()) {
            // If answers renewed it, an object could keep its subject's room full for ever.
            if (c.from_subject == 1) {
                renew(2, DATAGRAM_BITS);
            }
        } else {
            if (tcp.flags & (FIN | RST) != 0) {
                if (tcp.flags & RST != 0) {
                    c.seen = c.seen | RESET;
                } else {
                    c.seen = c.seen | (c.from_subject == 1 ? SUBJECT_FIN : OBJECT_FIN);
                }
            }
            if (tcp.flags & ACK != 0) {
                c.seen = c.seen | (c.from_subject == 1 ? SUBJECT_ACK : OBJECT_ACK);
            }
            if (c.seen & (SUBJECT_ACK | OBJECT_ACK | RESET) == SUBJECT_ACK | OBJECT_ACK &&
                c.seen & (SUBJECT_FIN | OBJECT_FIN) != SUBJECT_FIN | OBJECT_FIN) {
                renew(4, ESTABLISHED_BITS);
            } else if (c.from_subject == 1 || c.bucket >= 4) {
                // The object alone cannot keep a half-open or closed conversation alive.
                renew(0, BRIEF_BITS);
            }
        }
        if (c.expires != c.cell[EXPIRES] || c.bucket != c.cell[BUCKET]) {
            if (c.found == 1) {
                c.account = c.room + (bit<32>) c.cell[BUCKET];
                leave_bucket();
            }
            c.account = c.room + (bit<32>) c.bucket;
            join_bucket();
        }
    }
}
