header ethernet_h {
    mac_t   dst;
    mac_t   src;
    bit<16> ethertype;
}

{% if endpoints -%}
// Only between a host and its switch.
header vlan_h {
    bit<4>  priority;
    vlan_t  id;
    bit<16> ethertype;
}

{% endif -%}
// Between switches, this sits between Ethernet and IP. The lattice comes first, so that
// a program built for another width still reads it, finds no entry, and drops.
header label_h {
    lattice_t    lattice;
    level_t      level;
    categories_t categories;
    pair_t       pair;
    waiver_t     waiver;
    route_t      route;
    bit<16>      links_left;
}

header arp_h {
    bit<48> format;  // hardware and protocol types, and their lengths
    bit<16> operation;
    mac_t   sender_mac;
    ip_t    sender_ip;
    mac_t   target_mac;
    ip_t    target_ip;
}

// Fields that nothing reads are lumped together: BMv2 pays for each field it extracts.
header ipv4_h {
    bit<8>  version_ihl;
    bit<8>  tos;
    bit<16> length;
    bit<16> id;
    bit<16> fragment;
    bit<8>  ttl;
    bit<8>  protocol;
    bit<16> checksum;
    ip_t    src;
    ip_t    dst;
}

{% if endpoints -%}
{% include "p4/endpoints/headers.p4" %}

{% endif -%}
header tcp_h {
    bit<16> src;
    bit<16> dst;
    bit<64> seq_ack;
    bit<4>  words;
    bit<12> flags;
    bit<48> rest;
}

header udp_h {
    bit<16> src;
    bit<16> dst;
    bit<16> length;
    bit<16> checksum;
}

header icmp_h {
    bit<16> type_code;
    bit<48> rest;
}

{% if stateful -%}
// The start of the packet that an ICMP error is about.
header quote_h {
    bit<8>  version_ihl;
    bit<40> tos_length_id;
    bit<16> fragment;
    bit<8>  ttl;
    bit<8>  protocol;
    bit<16> checksum;
    ip_t    src;
    ip_t    dst;
    bit<16> src_port;  // for ICMP, the type and code
    bit<16> dst_port;
    bit<16> icmp_id;
    bit<16> rest;
}

// The only TCP option on a rebuilt SYN. It is never parsed.
header mss_h {
    bit<32> option;
}

// The next two are the working variables of an edge switch, and are never emitted. They are
// headers because BMv2 clears all metadata for every packet, in transit too. It clears a header
// only in `setValid`, which p4c does not know, so its warnings about that are turned off.
header conversation_h {
    mode_t   as_subject;  // what the sender may do in a conversation that it opened
    mode_t   as_object;   // and in one that the receiver opened
    bit<32>  tick;

    // The room that was searched last, and the result.
    bit<32>  owner;
    bit<32>  room;
    bit<32>  mask;
    bit<32>  limit;
    bit<32>  syn_interval;  // in microseconds
    bit<{{ key_bits }}> key;
    bit<32>  hash;
    bit<32>  account;
    bit<32>  slot;
    bit<32>  free_slot;
    bit<{{ key_bits + 232 }}> cell;
    bit<32>  count;
    mode_t   mode;
    bit<1>   found;
    bit<1>   from_subject;
    bit<1>   rebuilds;  // this is the higher host's edge of a `control` back channel
    bit<1>   turns_back;  // the switch has made the packet into an answer to its sender
    bit<4>   padding;

    // The conversation.
    bit<8>   seen;
    bit<32>  expires;
    bit<8>   bucket;
    bit<184> back_channel;

    bit<{{ datagram_bits }}> datagram;  // what is remembered of a first fragment
{%- if endpoints %}
    bit<32>  datagram_id;
    bit<16>  offset;
    ip_t     host;
    bit<16>  block;
{%- endif %}
}

header back_channel_h {
    // In the lower host's sequence numbers.
    bit<32> acked;   // the last acknowledgement that went down
    bit<32> mark;    // the end of the oldest segment beyond that, as far as is known
    bit<32> sent;    // the end of all that the lower host has sent
    bit<32> heard;   // the higher host's last acknowledgement, before rounding
    bit<32> offset;  // the higher host's sequence number, less the one that is shown
    bit<16> window;  // the last window that went down
    bit<8>  credit;  // how many more segments may go down

    bit<32> end;
    bit<32> advance;
    bit<16> new_window;
    bit<48> due;
{%- if endpoints %}
    bit<32> mss;
    bit<32> per_mss;
    bit<448> summed;
{%- else %}
    bit<256> summed;
{%- endif %}
    bit<16> checksum;
}

{% endif -%}
// The controller's test of a cable. Only the controller knows a valid token.
header probe_h {
    bit<48>  sender;
    bit<128> token;
}

@controller_header("packet_in")
header packet_in_h {
    punt_reason_t punt_reason;
    port_t        port;
    reason_t      reason;
}

@controller_header("packet_out")
header packet_out_h {
    punt_reason_t punt_reason;
    port_t        port;
}

struct headers_t {
    packet_in_h  packet_in;
    packet_out_h packet_out;
    ethernet_h   ethernet;
{%- if endpoints %}
    vlan_h       vlan;
{%- endif %}
    probe_h      probe;
    arp_h        arp;
    label_h      label;
    ipv4_h       ipv4;
{%- if endpoints %}
    ipv6_h       ipv6;
    fragment_h   fragment;
{%- endif %}
    tcp_h        tcp;
    udp_h        udp;
    icmp_h       icmp;
{%- if endpoints %}
    target_h     target;
    target_mac_h target_mac;
{%- endif %}
{%- if stateful %}
    quote_h      quote;
{%- if endpoints %}
    ipv6_h       quoted_ipv6;
    fragment_h   quoted_fragment;
    ports_h      quoted_ports;
{%- endif %}
    mss_h        mss;
{%- endif %}
}

// All zero when a packet arrives, unlike a header, which keeps an earlier packet's bytes.
// BMv2 spends most of its time on writing fields, so the program compares where it can.
struct metadata_t {
    // From the parser.
    port_t  in_port;
    bit<32> added_bytes;  // the bytes of our own headers, as the packet arrived
{%- if endpoints %}
    bit<32> packet_bytes;     // of the IP or ARP packet
    bit<16> transport_bytes;  // of what follows its IP headers
{%- endif %}
{%- if stateful %}
    protocol_t protocol;  // for an ICMP error, these three are those of a reply to the packet it quotes
    bit<16> src_port;  // an ICMP request goes from its identifier to its type and code
    bit<16> dst_port;
    bit<1>  fragment;  // any but the first
{%- if endpoints %}
    bit<1>  in_parts;  // any fragment, the first included
{%- endif %}
    bit<2>  sender;    // EITHER_END, and so on
    bit<1>  rebuilt;
{%- else %}
{%- if endpoints %}
    protocol_t protocol;
{%- endif %}
    bit<16> src_port;  // for ICMP, both ports hold the type and code
    bit<16> dst_port;
    bit<1>  fragment;
    bit<1>  opens;     // a bare SYN or an echo request
    bit<1>  empty;     // a TCP segment without payload
{%- endif %}

    // From the tables.
    ip_t         from_host;  // NO_HOST if the packet came over a link
    ip_t         to_host;    // NO_HOST if it leaves by one
{%- if endpoints %}
    ipv6_t       src_ip;     // these are set only at an edge
    ipv6_t       dst_ip;
    ip_t         src_host;   // NO_HOST if nobody owns the address
    ip_t         dst_host;
{%- if stateful %}
    ip_t         quoted_host;
{%- endif %}
    bit<1>       is_own_ip;  // the last address that was looked up is its host's own, and not behind it
{%- endif %}
    rules_t      rules;
    categories_t src_category;
    categories_t dst_category;
{%- if stateful %}
    categories_t icmp_category;
{%- endif %}
    port_t       waived_in;
    port_t       waived_out;
    bit<1>       waived_here;

    // For the verdict.
    port_t        out_port;
    reason_t      reason;
    punt_reason_t punt_reason;
    bit<2>        colour;
}

// Nothing clears a reason, and no table is applied once there is one.
action deny(out reason_t verdict, reason_t reason) {
    verdict = reason;
}
