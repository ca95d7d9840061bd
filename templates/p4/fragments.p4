// Gives the later fragments of a datagram the verdict of its first, for one to two ticks.
control Fragments(in headers_t hdr, inout conversation_h c, inout metadata_t meta) {
    // Each port has cells for what its host sends and for what it is sent. In each half, the other
    // host's address picks one of 16 groups, and the datagram's identifier one of 4 cells.
    register<bit<{{ datagram_bits }}>>(512 * 2 * 16 * 4) first_fragments;

    // With the rule set in the key, a change of terms voids the verdict.
{%- if endpoints %}
#define DATAGRAM   (meta.rules ++ hdr.label.pair ++ meta.src_ip ++ meta.dst_ip ++ (bit<8>) meta.protocol ++ \
                    c.datagram_id)
{%- else %}
#define DATAGRAM   (meta.rules ++ hdr.label.pair ++ hdr.ipv4.src ++ hdr.ipv4.dst ++ hdr.ipv4.protocol ++ hdr.ipv4.id)
{%- endif %}
#define IDENTITY   {{ datagram_bits - 1 }}:40
#define VALID_TILL 39:8
#define HEADER_END 7:0   // in the units of a fragment offset, rounded up

{% if endpoints %}    action block_at(port_t block) {
        c.block = (bit<16>) block;
    }

    // The VLANs of one port may have different labels, so each is lent the cells of a port without hosts.
    table block {
        key = { c.host: exact @name("host_ip"); }
        actions = { block_at; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, STRAY_FRAGMENT);
        size = {{ parameters.size(Table::FragmentBlock) }};
    }

{% endif %}    action read() {
        first_fragments.read(c.datagram, c.slot);
    }

    apply {
{%- if endpoints %}
        if (hdr.ipv6.isValid()) {
            c.datagram_id = hdr.fragment.id;
            c.offset = (bit<16>) hdr.fragment.offset;
        } else {
            c.datagram_id = (bit<32>) hdr.ipv4.id;
            c.offset = hdr.ipv4.fragment & 0x1FFF;
        }
        if (meta.from_host != NO_HOST) {
            c.host = meta.from_host;
            c.block = (bit<16>) meta.in_port;
        } else {
            c.host = meta.to_host;
            c.block = (bit<16>) meta.out_port;
        }
        if (IS_TAGGED(c.host)) {
            block.apply();
        }
        c.slot = (bit<32>) (c.block ++ (bit<1>) (meta.from_host == NO_HOST) ++
                            (meta.src_ip[3:0] + meta.dst_ip[3:0]) ++ c.datagram_id[1:0]);
{%- else %}
        c.slot = (bit<32>) ((meta.from_host != NO_HOST ? meta.in_port ++ 1w0 : meta.out_port ++ 1w1) ++
                            (hdr.ipv4.src[3:0] + hdr.ipv4.dst[3:0]) ++ hdr.ipv4.id[1:0]);
{%- endif %}
        read();
        if (meta.fragment == 1) {
            if (meta.reason == NONE &&
                (c.datagram[IDENTITY] != DATAGRAM || c.datagram[VALID_TILL] <= c.tick ||
{%- if endpoints %}
                 c.offset < (bit<16>) c.datagram[HEADER_END])) {
{%- else %}
                 hdr.ipv4.fragment[12:0] < (bit<13>) c.datagram[HEADER_END])) {
{%- endif %}
                meta.reason = STRAY_FRAGMENT;
            }
        } else if (meta.reason == NONE) {
            first_fragments.write(c.slot, DATAGRAM ++ (c.tick + 2) ++
                                          (hdr.tcp.isValid() ? ((bit<8>) hdr.tcp.words + 1) >> 1 : 8w1));
        } else if (c.datagram[IDENTITY] == DATAGRAM) {
            first_fragments.write(c.slot, 0);
        }
    }
}
