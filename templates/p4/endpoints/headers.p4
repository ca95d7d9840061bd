header ipv6_h {
    bit<4>  version;
    bit<28> class_and_flow;
    bit<16> length;  // of what follows this header
    bit<8>  next_header;
    bit<8>  hop_limit;
    ipv6_t  src;
    ipv6_t  dst;
}

// The only extension header that passes.
header fragment_h {
    bit<8>  next_header;
    bit<8>  reserved;
    bit<13> offset;
    bit<3>  flags;
    bit<32> id;
}

// The address that a neighbour solicitation asks for.
header target_h {
    ipv6_t ip;
}

// The option with which a neighbour advertisement answers. It is never parsed.
header target_mac_h {
    bit<16> type_length;
    mac_t   mac;
}

// Working variables for the checksum of an advertisement. As a header, they cost other packets nothing.
header advertisement_h {
    bit<16> protocol;
    bit<16> checksum;
}
{%- if stateful %}

// What follows the IPv6 headers that an ICMPv6 error quotes.
header ports_h {
    bit<16> src;  // for ICMPv6, the type and code
    bit<16> dst;
    bit<16> icmp_id;
    bit<16> rest;
}
{%- endif %}
