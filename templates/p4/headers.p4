header ethernet_h {
    mac_t   dst;
    mac_t   src;
    bit<16> ethertype;
}

// Only between a host and its switch.
header vlan_h {
    bit<4>  priority;
    vlan_t  id;
    bit<16> ethertype;
}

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
    bit<32> sender_ip;
    mac_t   target_mac;
    bit<32> target_ip;
}

header ipv4_h {
    bit<8>  version_ihl;
    bit<8>  tos;
    bit<16> length;
    bit<16> id;
    bit<2>  flags;  // a reserved bit, and "don't fragment"
    bit<1>  more_fragments;
    bit<13> offset;
    bit<8>  ttl;
    bit<8>  protocol;
    bit<16> checksum;
    bit<32> src;
    bit<32> dst;
}

header ipv6_h {
    bit<4>  version;
    bit<28> class_and_flow;
    bit<16> length;  // of what follows this header
    bit<8>  next_header;
    bit<8>  hop_limit;
    ip_t    src;
    ip_t    dst;
}

// The only extension header of IPv6 that passes.
header fragment_h {
    bit<8>  next_header;
    bit<8>  reserved;
    bit<13> offset;
    bit<3>  flags;
    bit<32> id;
}

header tcp_h {
    bit<16> src_port;
    bit<16> dst_port;
    bit<32> seq_number;
    bit<32> ack_number;
    bit<4>  words;
    bit<7>  other_flags;
    bool    ack;
    bool    psh;
    bool    rst;
    bool    syn;
    bool    fin;
    bit<16> window;
    bit<16> checksum;
    bit<16> urgent;
}

// The only option of a rebuilt SYN. It is never parsed.
header mss_h {
    bit<16> kind_length;
    bit<16> mss;
}

header udp_h {
    bit<16> src_port;
    bit<16> dst_port;
    bit<16> length;
    bit<16> checksum;
}

// Of either family.
header icmp_h {
    bit<8>  kind;  // the type
    bit<8>  code;
    bit<16> checksum;
    bit<16> id;    // of a request or a reply; a neighbour advertisement has its flags here
    bit<16> rest;
}

// The address that a neighbour solicitation asks for.
header target_h {
    ip_t ip;
}

// The option with which a neighbour advertisement answers. It is never parsed.
header target_mac_h {
    bit<16> kind_length;
    mac_t   mac;
}

// The eight bytes that an ICMP error quotes after the IP header of the packet that it is about.
header quoted_transport_h {
    bit<16> src_port;  // for ICMP, the type and code
    bit<16> dst_port;
    bit<16> icmp_id;
    bit<16> rest;
}

// The controller's test of a cable. Only the controller knows a valid token.
header probe_h {
    bit<48>  sender;
    bit<128> token;
}

@controller_header("packet_in")
header packet_in_h {
    PuntReason punt_reason;
    port_t     port;
    Reason     reason;
    bit<16>    share;  // its cell of the meters in `Verdict`
}

@controller_header("packet_out")
header packet_out_h {
    PuntReason punt_reason;
    port_t     port;
}

// In the order in which they are sent.
struct headers_t {
    packet_in_h        packet_in;
    packet_out_h       packet_out;
    ethernet_h         ethernet;
    vlan_h             vlan;
    probe_h            probe;
    arp_h              arp;
    label_h            label;
    ipv4_h             ipv4;
    ipv6_h             ipv6;
    fragment_h         fragment;
    tcp_h              tcp;
    mss_h              mss;
    udp_h              udp;
    icmp_h             icmp;
    target_h           target;
    target_mac_h       target_mac;
    ipv4_h             quoted_ipv4;
    ipv6_h             quoted_ipv6;
    fragment_h         quoted_fragment;
    quoted_transport_h quoted_transport;
}
