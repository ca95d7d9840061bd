// The packet, in the same terms for both families. The parser fills this in, and a control
// that makes another packet of it brings it up to date.
struct lookup_t {
    vlan_t     vlan;
    bool       is_ipv6;
    ip_t       src_ip;           // for ARP, the sender
    ip_t       dst_ip;           // for ARP, the target
    protocol_t protocol;
    bit<16>    src_port;         // for ICMP, both ports hold the type and code
    bit<16>    dst_port;
    bool       is_request;       // a SYN without ACK, or an echo request

    bit<32>    packet_bytes;     // the whole IP or ARP packet
    bit<16>    transport_bytes;  // what follows its IP headers
    bit<16>    payload_bytes;    // what follows its TCP header

    bool       is_fragment;      // the first fragment too
    bool       hides_ports;      // a fragment whose transport header is not read
    bit<13>    fragment_offset;
    bit<32>    datagram_id;
}

// Who is at the far end of a port: a host in its VLAN or, with NO_HOST, another switch.
struct party_t {
    port_t     port;
    vlan_t     vlan;
    host_uid_t host;
}

struct metadata_t {
    lookup_t   lookup;
    bit<32>    front_bytes;     // the bytes that were in front of the IP or ARP packet
    bool       claims_rebuilt;  // it came with a label, and marked as REBUILT

    party_t    from;            // `from.host` is set at the first hop alone
    party_t    to;              // `to.host` is set at the last hop alone
    host_uid_t src_host;        // the owners of the two addresses, which only the edges look up
    host_uid_t dst_host;
    rules_t    rules;
    bool       awaits_route;    // the flow is on demand, and the controller has not routed it yet
    Reason     reason;          // why the packet is refused; nothing sets this back to NONE
}

action deny(out Reason verdict, Reason reason) {
    verdict = reason;
}
