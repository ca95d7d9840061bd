header ethernet_h {
    mac_t   dst;
    mac_t   src;
    bit<16> ethertype;
}

// Between switches, this sits between Ethernet and IPv4. The lattice comes first, so that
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

// The controller's test of a cable. Only the controller knows a valid token.
header probe_h {
    bit<48>  sender;
    bit<128> token;
}

@controller_header("packet_in")
header packet_in_h {
    punt_reason_t punt_reason;
    port_t   port;
    reason_t reason;
}

@controller_header("packet_out")
header packet_out_h {
    punt_reason_t punt_reason;
    port_t   port;
}

struct headers_t {
    packet_in_h  packet_in;
    packet_out_h packet_out;
    ethernet_h   ethernet;
    probe_h      probe;
    arp_h        arp;
    label_h      label;
    ipv4_h       ipv4;
    tcp_h        tcp;
    udp_h        udp;
    icmp_h       icmp;
}

// All zero when a packet arrives, unlike a header, which keeps an earlier packet's bytes.
// BMv2 spends most of its time on writing fields, so the program compares where it can.
struct metadata_t {
    // From the parser.
    port_t  in_port;
    bit<32> added_bytes;     // the bytes of our own headers, as the packet arrived
    bit<16> src_port;  // for ICMP, both ports hold the type and code
    bit<16> dst_port;
    bit<1>  fragment;
    bit<1>  opens;     // a bare SYN or an echo request
    bit<1>  empty;     // a TCP segment without payload

    // From the tables.
    ip_t         from_host;  // NO_HOST if the packet came over a link
    ip_t         to_host;    // NO_HOST if it leaves by one
    rules_t      rules;
    categories_t src_category;
    categories_t dst_category;
    port_t       waived_in;
    port_t       waived_out;
    bit<1>       waived_here;

    // For the verdict.
    port_t   out_port;
    reason_t reason;
    punt_reason_t punt_reason;
    bit<2>   colour;
}

// Nothing clears a reason, and no table is applied once there is one.
action deny(out reason_t verdict, reason_t reason) {
    verdict = reason;
}
