/*
 * mlsnet: multilevel security at every hop. P4_16 for v1model.
 * Generated from templates/p4 in the mlsnet sources. Edit those files, and not this one.
 *
 * A policy gives each host and switch a clearance: a level and a set of categories. A flow lets
 * one host, its subject, open conversations with another, its object. Where their clearances
 * differ, data may go only up, and all the flow's packets carry the lower host's label. What
 * comes down is the flow's back channel. Equation numbers are those of the MLSNet paper.
 *
 * No read up: the first switch binds a packet to its sender and labels it. Every switch holds
 * the label against three clearances: where the packet came from, its own, and where the
 * packet would go. The last switch checks the pair of hosts again and removes the label.
 *
 * No write down: the first and the last switch are the packet's edges, and may be the same one.
 * They pass only a pair that has a flow, and only what its terms permit in that direction.
 *
 * No table can send a packet. Tables propose a port or record a reason to refuse, and
 * `Verdict` decides once, at the end. With empty tables, everything is dropped.
 * The controller is trusted at every level: no clearance is checked for what it is sent.
 */
#include <core.p4>
#include <v1model.p4>

typedef bit<9>   port_t;
typedef bit<12>  vlan_t;
typedef bit<48>  mac_t;
typedef bit<128> ip_t;        // of either family: an IPv4 address follows IPV4_MAPPED
typedef bit<16>  protocol_t;  // an IP protocol number, or ICMPV6
typedef bit<8>   level_t;
typedef bit<72>  categories_t;  // one bit a category

// Each of these is a hash of what it stands for, so the entries of an old policy
// and a new one can share a table without being mistaken for each other.
typedef bit<48> host_uid_t;  // a host, whatever its name and however many addresses it has
typedef bit<32> lattice_t;   // the numbering of levels and categories
typedef bit<32> pair_t;      // sender and receiver, and where they are plugged in
typedef bit<64> route_t;     // the hops that are left
typedef bit<64> rules_t;     // the packets that one host may send another
typedef bit<64> waiver_t;    // a path with its conflicts

const host_uid_t NO_HOST   = 0;
const route_t    ARRIVED   = 0;
const waiver_t   NO_WAIVER = 0;
const vlan_t     NO_VLAN   = 0;
const port_t     NO_PORT   = 0;
const port_t     CPU_PORT  = 510;

const bit<16> ETHERTYPE_IPV4  = 0x0800;
const bit<16> ETHERTYPE_ARP   = 0x0806;
const bit<16> ETHERTYPE_VLAN  = 0x8100;
const bit<16> ETHERTYPE_IPV6  = 0x86DD;
const bit<16> ETHERTYPE_LABEL = 0x88B5;
const bit<16> ETHERTYPE_PROBE = 0x88B6;

const bit<96> IPV4_MAPPED = 0xFFFF;

const protocol_t ICMP   = 1;
const protocol_t TCP    = 6;
const protocol_t UDP    = 17;
const protocol_t ICMPV6 = 0x100 | 58;  // only over IPv6: over IPv4, 58 is a protocol like any other

const categories_t CATEGORY_IP = 1 << 1;

// Between switches the destination MAC is 0, or this on a segment that an edge has rebuilt.
const mac_t REBUILT = 1;

// Why a packet goes to or comes from the controller.
enum bit<7> PuntReason {
    DENIAL  = 0,
    REQUEST = 1,
    PROBE   = 2,
    LEASE   = 3,
}

// Why a packet is dropped: the index into the `drops` counter.
enum bit<8> Reason {
    NONE             =  0,
    MALFORMED        =  1,  // a header is cut short or is not of its kind
    ETHERTYPE        =  2,  // the frame is neither IP nor ARP
    IP_OPTIONS       =  3,  // the IP header has options, an extension header or another version
    BAD_LENGTH       =  4,  // the lengths in the packet disagree
    BAD_CHECKSUM     =  5,  // the IP checksum is wrong
    UNKNOWN_PORT     =  6,  // nothing may use the port that it came in on
    SPOOFED_MAC      =  7,  // the source MAC is not that of a host on this port and in this VLAN
    SPOOFED_IP       =  8,  // the source IP is not that of the port's host
    HOST_LABEL       =  9,  // a host sent a label header
    STRAY_PROBE      = 10,  // a link probe is not on a link
    UNLABELLED       = 11,  // a switch sent a packet without a label
    ARP_REFUSED      = 12,  // the host may not resolve that address
    NO_FLOW          = 13,  // no routed flow leads to that address
    ON_DEMAND        = 14,  // the flow waits for the controller
    SOURCE_CLEARANCE = 15,  // its sender is not cleared for the label
    OWN_CLEARANCE    = 16,  // this switch is not cleared for the label
    NO_CATEGORY      = 17,  // no category covers the protocol
    NOT_IN_LABEL     = 18,  // the packet needs a category that the label lacks
    NOT_PERMITTED    = 19,  // the flow does not permit this packet this way
    LOOP             = 20,  // it has crossed more links than its path has
    NO_ROUTE         = 21,  // the route is unknown here
    UNKNOWN_PAIR     = 22,  // the two hosts have no flow under this label
    NEXT_CLEARANCE   = 23,  // the next hop is not cleared for the label
    POLICED          = 24,  // the pair is sending faster than its limit
    NO_CONVERSATION  = 25,  // the packet is part of no conversation that the subject opened
    NO_ROOM          = 26,  // the subject has as many established conversations as it may
    SYN_RATE         = 27,  // a higher subject is opening connections too fast
    NO_CREDIT        = 28,  // the higher host has answered every segment that came up
    REDUNDANT_ACK    = 29,  // the acknowledgement would not help the lower host, and is held back
    STRAY_FRAGMENT   = 30,  // the fragment overlaps a header, or its first fragment did not pass
    ROUTINE          = 31,  // a host is probing or announcing its address, or looking for routers
    WRONG_VLAN       = 32,  // the frame lacks its host's tag, or has another
    DHCP             = 33,  // the request is for the controller's DHCP server
}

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

error { UnknownEtherType, NotPlainIP, WrongTag, Discovery }

// BMv2 accepts a packet where no case of a `select` matches, so every refusal is spelled out.
parser MlsParser(packet_in packet, out headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    state start {
        meta = {...};  // every field is zero or false
        meta.from.port = std.ingress_port;
        meta.front_bytes = ethernet_h.minSizeInBytes();
        transition select(std.ingress_port) {
            CPU_PORT: from_controller;
            default:  ethernet;
        }
    }

    // The controller has no way round the checks: its packet counts as arriving on a port.
    state from_controller {
        packet.extract(hdr.packet_out);
        meta.from.port = hdr.packet_out.port;
        meta.front_bytes = meta.front_bytes + packet_out_h.minSizeInBytes();
        transition ethernet;
    }

    state ethernet {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ethertype) {
            ETHERTYPE_LABEL: label;
            ETHERTYPE_IPV4:  ipv4;
            ETHERTYPE_IPV6:  ipv6;
            ETHERTYPE_VLAN:  vlan;
            ETHERTYPE_ARP:   arp;
            ETHERTYPE_PROBE: probe;
            default:         unknown_ethertype;
        }
    }

    state vlan {
        packet.extract(hdr.vlan);
        meta.lookup.vlan = hdr.vlan.id;
        meta.front_bytes = meta.front_bytes + vlan_h.minSizeInBytes();
        transition select(hdr.vlan.id, hdr.vlan.ethertype) {
            (NO_VLAN, _):        wrong_tag;
            (_, ETHERTYPE_VLAN): wrong_tag;
            (_, ETHERTYPE_IPV4): ipv4;
            (_, ETHERTYPE_IPV6): ipv6;
            (_, ETHERTYPE_ARP):  arp;
            default:             unknown_ethertype;
        }
    }

    state label {
        packet.extract(hdr.label);
        meta.front_bytes = meta.front_bytes + label_h.minSizeInBytes();
        meta.claims_rebuilt = hdr.ethernet.dst == REBUILT;
        transition select(packet.lookahead<bit<8>>()) {
            0x60 &&& 0xF0: ipv6;
            default:       ipv4;
        }
    }

    state probe {
        packet.extract(hdr.probe);
        transition accept;
    }

    state arp {
        packet.extract(hdr.arp);
        meta.lookup.src_ip = IPV4_MAPPED ++ hdr.arp.sender_ip;
        meta.lookup.dst_ip = IPV4_MAPPED ++ hdr.arp.target_ip;
        meta.lookup.packet_bytes = arp_h.minSizeInBytes();
        verify(hdr.arp.format == 0x0001_0800_06_04, error.NoMatch);  // Ethernet and IPv4
        transition accept;
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        verify(hdr.ipv4.version_ihl == 0x45, error.NotPlainIP);
        meta.lookup.src_ip = IPV4_MAPPED ++ hdr.ipv4.src;
        meta.lookup.dst_ip = IPV4_MAPPED ++ hdr.ipv4.dst;
        meta.lookup.protocol = (protocol_t) hdr.ipv4.protocol;
        meta.lookup.packet_bytes = (bit<32>) hdr.ipv4.length;
        meta.lookup.transport_bytes = hdr.ipv4.length - ipv4_h.minSizeInBytes();
        transition select(hdr.ipv4.more_fragments, hdr.ipv4.offset) {
            (0, 0):  transport;
            default: ipv4_fragment;
        }
    }

    state ipv4_fragment {
        meta.lookup.is_fragment = true;
        meta.lookup.fragment_offset = hdr.ipv4.offset;
        meta.lookup.datagram_id = (bit<32>) hdr.ipv4.id;
        transition fragment;
    }

    state ipv6 {
        packet.extract(hdr.ipv6);
        verify(hdr.ipv6.version == 6, error.NotPlainIP);
        meta.lookup.is_ipv6 = true;
        meta.lookup.src_ip = hdr.ipv6.src;
        meta.lookup.dst_ip = hdr.ipv6.dst;
        meta.lookup.protocol = (protocol_t) hdr.ipv6.next_header;
        meta.lookup.packet_bytes = (bit<32>) hdr.ipv6.length + ipv6_h.minSizeInBytes();
        meta.lookup.transport_bytes = hdr.ipv6.length;
        transition select(hdr.ipv6.next_header) {
            44:      ipv6_fragment;
            default: ipv6_protocol;
        }
    }

    state ipv6_fragment {
        packet.extract(hdr.fragment);
        meta.lookup.protocol = (protocol_t) hdr.fragment.next_header;
        meta.lookup.transport_bytes = hdr.ipv6.length - fragment_h.minSizeInBytes();
        meta.lookup.is_fragment = true;
        meta.lookup.fragment_offset = hdr.fragment.offset;
        meta.lookup.datagram_id = hdr.fragment.id;
        transition ipv6_protocol;
    }

    // No rule reads an extension header, so one could hide anything.
    state ipv6_protocol {
        transition select(meta.lookup.protocol) {
            58:      icmpv6_protocol;
            ICMP:    not_plain;  // the ICMP of IPv4
            0:       not_plain;  // hop-by-hop options
            43:      not_plain;  // routing
            44:      not_plain;  // a second fragment header
            60:      not_plain;  // destination options
            135:     not_plain;  // mobility
            139:     not_plain;  // host identity
            140:     not_plain;  // shim6
            default: ipv6_payload;
        }
    }

    state icmpv6_protocol {
        meta.lookup.protocol = ICMPV6;
        transition ipv6_payload;
    }

    state ipv6_payload {
        transition select(meta.lookup.is_fragment) {
            true:  fragment;
            false: transport;
        }
    }

    // Not even a first fragment is read: a later one could overwrite what it says.
    state fragment {
        transition hidden_ports;
    }

    state hidden_ports {
        meta.lookup.hides_ports = true;
        transition accept;
    }

    state transport {
        transition select(meta.lookup.protocol) {
            TCP:     tcp;
            UDP:     udp;
            ICMP:    icmp;
            ICMPV6:  icmp;
            default: accept;
        }
    }

    state tcp {
        packet.extract(hdr.tcp);
        meta.lookup.src_port = hdr.tcp.src_port;
        meta.lookup.dst_port = hdr.tcp.dst_port;
        meta.lookup.is_request = hdr.tcp.syn && !hdr.tcp.ack;
        meta.lookup.payload_bytes = meta.lookup.transport_bytes - 4 * (bit<16>) hdr.tcp.words;
        transition accept;
    }

    state udp {
        packet.extract(hdr.udp);
        meta.lookup.src_port = hdr.udp.src_port;
        meta.lookup.dst_port = hdr.udp.dst_port;
        transition accept;
    }

    state icmp {
        packet.extract(hdr.icmp);
        meta.lookup.src_port = hdr.icmp.kind ++ hdr.icmp.code;
        meta.lookup.dst_port = hdr.icmp.kind ++ hdr.icmp.code;
        transition select(meta.lookup.protocol, hdr.icmp.kind, hdr.icmp.code) {
            (ICMP,   8,          _): echo_request;
            (ICMP,   3,          _): icmp_error;    // destination unreachable
            (ICMP,   11 .. 12,   _): icmp_error;    // time exceeded, and parameter problem
            (ICMPV6, 128,        _): echo_request;
            (ICMPV6, 1 .. 4,     _): icmpv6_error;  // the same three, and packet too big
            (ICMPV6, 135,        0): solicitation;
            (ICMPV6, 130 .. 137, _): other_discovery;  // the rest of neighbour and multicast discovery
            (ICMPV6, 143,        _): other_discovery;  // is neither answered nor passed on
            default:                 accept;
        }
    }

    state echo_request {
        meta.lookup.is_request = true;
        transition accept;
    }

    state solicitation {
        packet.extract(hdr.target);
        transition accept;
    }

    // An error's quote is read if the error is whole and has room for it: 8 bytes of ICMP, an IP
    // header, and 8 bytes more. Those last bytes are read only if they begin a transport header.
    state icmp_error {
        transition select(!meta.lookup.is_fragment && meta.lookup.transport_bytes >= 8 + 20 + 8) {
            true:  quoted_ipv4;
            false: accept;
        }
    }

    state quoted_ipv4 {
        packet.extract(hdr.quoted_ipv4);
        transition select(hdr.quoted_ipv4.version_ihl, hdr.quoted_ipv4.offset) {
            (0x45, 0): quoted_transport;
            default:   accept;
        }
    }

    state icmpv6_error {
        transition select(!meta.lookup.is_fragment && meta.lookup.transport_bytes >= 8 + 40 + 8) {
            true:  quoted_ipv6;
            false: accept;
        }
    }

    state quoted_ipv6 {
        packet.extract(hdr.quoted_ipv6);
        transition select(hdr.quoted_ipv6.next_header, meta.lookup.transport_bytes >= 8 + 40 + 8 + 8) {
            (44, true):  quoted_fragment;
            (44, false): accept;
            default:     quoted_transport;
        }
    }

    state quoted_fragment {
        packet.extract(hdr.quoted_fragment);
        transition select(hdr.quoted_fragment.offset) {
            0:       quoted_transport;
            default: accept;
        }
    }

    state quoted_transport {
        packet.extract(hdr.quoted_transport);
        transition accept;
    }

    state unknown_ethertype { verify(false, error.UnknownEtherType); transition accept; }
    state wrong_tag         { verify(false, error.WrongTag);         transition accept; }
    state not_plain         { verify(false, error.NotPlainIP);       transition accept; }
    state other_discovery   { verify(false, error.Discovery);        transition accept; }
}

control MlsVerifyChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply {
        verify_checksum(hdr.ipv4.isValid(),
            { hdr.ipv4.version_ihl, hdr.ipv4.tos, hdr.ipv4.length, hdr.ipv4.id, hdr.ipv4.flags,
              hdr.ipv4.more_fragments, hdr.ipv4.offset, hdr.ipv4.ttl, hdr.ipv4.protocol,
              hdr.ipv4.src, hdr.ipv4.dst },
            hdr.ipv4.checksum, HashAlgorithm.csum16);
    }
}

// Refuses odd packets. BMv2 drops nothing for a parser error or a bad checksum by itself.
control Sanity(in headers_t hdr, inout metadata_t meta, in standard_metadata_t std) {
    apply {
        if (std.parser_error != error.NoError) {
            if (std.parser_error == error.UnknownEtherType) {
                meta.reason = Reason.ETHERTYPE;
            } else if (std.parser_error == error.WrongTag) {
                meta.reason = Reason.WRONG_VLAN;
            } else if (std.parser_error == error.Discovery) {
                meta.reason = Reason.ROUTINE;
            } else if (std.parser_error != error.NotPlainIP) {
                meta.reason = Reason.MALFORMED;
            } else if (meta.lookup.protocol == 0 && meta.lookup.dst_ip[127:112] == 0xFF02) {
                meta.reason = Reason.ROUTINE;  // multicast listener discovery has a hop-by-hop header
            } else {
                meta.reason = Reason.IP_OPTIONS;
            }
        } else if (std.checksum_error == 1) {
            meta.reason = Reason.BAD_CHECKSUM;
        } else if (meta.front_bytes + meta.lookup.packet_bytes > std.packet_length ||
                   (bit<32>) meta.lookup.transport_bytes > meta.lookup.packet_bytes) {
            // The packet must lie within the frame, and its IP headers within the packet: if they
            // do not, `transport_bytes` has wrapped round. The transport header is checked next.
            meta.reason = Reason.BAD_LENGTH;
        } else if (hdr.tcp.isValid()) {
            if (hdr.tcp.words < 5 || meta.lookup.transport_bytes < 4 * (bit<16>) hdr.tcp.words) {
                meta.reason = Reason.BAD_LENGTH;
            }
        } else if (hdr.udp.isValid()) {
            // The length in a first fragment's UDP header is that of the whole datagram.
            if (meta.lookup.transport_bytes < udp_h.minSizeInBytes() ||
                (hdr.udp.length != meta.lookup.transport_bytes && !meta.lookup.is_fragment)) {
                meta.reason = Reason.BAD_LENGTH;
            }
        } else if (hdr.target.isValid()) {
            // A solicitation comes whole, and straight from a host (RFC 4861 and RFC 6980).
            if (hdr.label.isValid() || meta.lookup.is_fragment || hdr.ipv6.hop_limit != 255 ||
                meta.lookup.transport_bytes < icmp_h.minSizeInBytes() + target_h.minSizeInBytes()) {
                meta.reason = Reason.MALFORMED;
            }
        } else if (hdr.icmp.isValid() && meta.lookup.transport_bytes < icmp_h.minSizeInBytes()) {
            meta.reason = Reason.BAD_LENGTH;
        }
    }
}

// Answers a host's ARP request or neighbour solicitation. Neither ever leaves the edge switch,
// so a scan finds only the gateways and peers that are listed here.
control Discovery(inout headers_t hdr, inout metadata_t meta) {
    const bit<16> ARP_REQUEST = 1;
    const bit<16> ARP_REPLY   = 2;

    action answer(mac_t mac) {
        hdr.ethernet.dst = hdr.ethernet.src;
        hdr.ethernet.src = mac;
        hdr.arp.operation = ARP_REPLY;
        hdr.arp.target_mac = hdr.arp.sender_mac;
        hdr.arp.sender_mac = mac;
        hdr.arp.target_ip = (bit<32>) meta.lookup.src_ip;
        hdr.arp.sender_ip = (bit<32>) meta.lookup.dst_ip;
        meta.to.port = meta.from.port;
    }

    table arp {
        key = {
            meta.from.port:    exact @name("port");
            meta.from.host:    exact @name("host");
            hdr.arp.target_ip: exact @name("dst_ip");
        }
        actions = { answer; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, Reason.ARP_REFUSED);
        size = 16384;
    }

    // The advertisement has the flags "solicited" and "override", and perhaps "router".
    action advertise(mac_t mac, bit<1> router) {
        hdr.ethernet.dst = hdr.ethernet.src;
        hdr.ethernet.src = mac;
        hdr.ipv6.class_and_flow = 0;
        hdr.ipv6.length = icmp_h.minSizeInBytes() + target_h.minSizeInBytes() + target_mac_h.minSizeInBytes();
        hdr.ipv6.dst = hdr.ipv6.src;
        hdr.ipv6.src = hdr.target.ip;
        hdr.icmp = { kind = 136, code = 0, checksum = 0, id = router ++ 15w0x6000, rest = 0 };
        hdr.target_mac = { 0x02_01, mac };
        bit<16> checksum;
        hash(checksum, HashAlgorithm.csum16, 16w0,
             { hdr.ipv6.src, hdr.ipv6.dst, hdr.ipv6.length, 16w58, hdr.icmp, hdr.target, hdr.target_mac },
             17w1 << 16);
        hdr.icmp.checksum = checksum;
        meta.lookup.packet_bytes = ipv6_h.minSizeInBytes() + (bit<32>) hdr.ipv6.length;
        meta.to.port = meta.from.port;
    }

    table neighbour {
        key = {
            meta.from.port: exact @name("port");
            meta.from.host: exact @name("host");
            hdr.target.ip:  exact @name("dst_ipv6");
        }
        actions = { advertise; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, Reason.ARP_REFUSED);
        size = 16384;
    }

    apply {
        if (hdr.target.isValid()) {
            neighbour.apply();
        } else if (hdr.arp.target_ip == hdr.arp.sender_ip) {  // an announcement
            meta.reason = Reason.ROUTINE;
        } else if (hdr.arp.operation != ARP_REQUEST) {
            meta.reason = Reason.ARP_REFUSED;
        } else {
            arp.apply();
        }
    }
}

// Passes DHCP between the controller and a host that has `dhcp`. The controller's answer enters as
// if the host had sent it and is turned back, so it can reach no other port, MAC or VLAN.
control Dhcp(inout headers_t hdr, inout metadata_t meta, in bool is_answer, out bool is_served) {
    action serve(mac_t mac) {
        is_served = true;
        if (is_answer) {
            hdr.ethernet.dst = hdr.ethernet.src;
            hdr.ethernet.src = mac;
            meta.to.port = meta.from.port;
        } else {
            meta.reason = Reason.DHCP;
        }
    }

    table dhcp {
        key = {
            meta.from.port: exact @name("port");
            meta.from.host: exact @name("host");
        }
        actions = { serve; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 4096;
    }

    apply {
        is_served = false;
        dhcp.apply();
    }
}

// The host that owns an address: the one with the longest prefix. Every host within a prefix has an
// entry, so that its packets never fall through to a router. If no host of this switch has a flow
// with it, the entry says NO_HOST.
control Owner(in bool is_ipv6, in ip_t address, out host_uid_t result) {
    action owned_by(host_uid_t uid) {
        result = uid;
    }

    table owner {
        key = {
            is_ipv6: exact @name("ipv6");
            address: lpm   @name("prefix");
        }
        actions = { owned_by; }
        const default_action = owned_by(NO_HOST);
        size = 4096;
    }

    apply { owner.apply(); }
}

// Finds out who sent the frame. A host's packet is bound to that host, and is then labelled or answered.
control Arrival(inout headers_t hdr, inout metadata_t meta) {
    const bit<16> DHCP_SERVER = 67;
    const bit<16> DHCP_CLIENT = 68;
    const bit<10> LINK_LOCAL  = 0xFE80 >> 6;

    Owner()     source;
    Owner()     destination;
    Discovery() discovery;
    Dhcp()      lease;

    mac_t bound_mac = 0;  // the MAC of `meta.from.host`

    action host(mac_t mac, vlan_t vlan, host_uid_t uid) {
        bound_mac = mac;
        meta.from.vlan = vlan;
        meta.from.host = uid;
    }

    action link() { }

    action shared() { }

    // What the policy says is plugged into each port: one host, a switch, or several hosts.
    table attachment {
        key = { meta.from.port: exact @name("port"); }
        actions = { host; link; shared; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, Reason.UNKNOWN_PORT);
        size = 4096;
    }

    action bind(host_uid_t uid) {
        bound_mac = hdr.ethernet.src;
        meta.from.vlan = meta.lookup.vlan;
        meta.from.host = uid;
    }

    // Which of the hosts on a shared port sent the frame.
    table station {
        key = {
            meta.from.port:   exact @name("port");
            meta.lookup.vlan: exact @name("vlan");
            hdr.ethernet.src: exact @name("src_mac");
        }
        actions = { bind; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, Reason.SPOOFED_MAC);
        size = 4096;
    }

    action push_label(lattice_t lattice, level_t level, categories_t categories, pair_t pair,
                      waiver_t waiver, route_t route, bit<16> links, rules_t rules) {
        hdr.label = { lattice, level, categories, pair, waiver, route, links };
        hdr.ethernet.ethertype = ETHERTYPE_LABEL;
        hdr.ethernet.dst = 0;  // six bytes of the sender's choosing, otherwise
        meta.rules = rules;
    }

    // This label serves only to check the packet before the controller sees it. Its route is never read.
    action ask_controller(lattice_t lattice, categories_t categories, pair_t pair, rules_t rules) {
        hdr.label = { lattice, 0, categories, pair, NO_WAIVER, ARRIVED, 0 };
        meta.rules = rules;
        meta.awaits_route = true;
    }

    // Access control, equations 1 to 3: an entry for each direction that a flow opens.
    table admit {
        key = {
            meta.from.port:   exact @name("port");
            hdr.ethernet.src: exact @name("src_mac");
            meta.src_host:    exact @name("src_host");
            meta.dst_host:    exact @name("dst_host");
        }
        actions = { push_label; ask_controller; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, Reason.NO_FLOW);
        size = 16384;
    }

    action send_probe(bit<48> name, bit<1> committed) {
        hdr.probe.sender = name;
        if (committed == 1) {
            meta.to.port = meta.from.port;
        }
    }

    // One entry: the switch's name in the policy, and whether its program is known to be live.
    table identity {
        key = { hdr.packet_out.punt_reason: exact @name("punt_reason"); }
        actions = { send_probe; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, Reason.STRAY_PROBE);
        size = 4096;
    }

    apply {
        // The frame: a link carries only labelled packets and probes, and a host sends neither.
        switch (attachment.apply().action_run) {
            shared: { station.apply(); }
            link: {
                if (!hdr.label.isValid() && !hdr.probe.isValid()) {
                    meta.reason = Reason.UNLABELLED;
                } else if (hdr.probe.isValid() && hdr.packet_out.isValid()) {
                    identity.apply();
                }
            }
        }
        if (meta.from.host != NO_HOST) {
            if (hdr.label.isValid()) {
                meta.reason = Reason.HOST_LABEL;
            } else if (hdr.probe.isValid()) {
                meta.reason = Reason.STRAY_PROBE;
            } else if (meta.lookup.vlan != meta.from.vlan) {
                meta.reason = Reason.WRONG_VLAN;
            } else if (hdr.ethernet.src != bound_mac || (hdr.arp.isValid() && hdr.arp.sender_mac != bound_mac)) {
                meta.reason = Reason.SPOOFED_MAC;
            }
        }

        // The addresses. The last hop looks them up again, so that a low switch cannot speak for another.
        if (meta.reason != Reason.NONE ||
            !(meta.from.host != NO_HOST || (hdr.label.isValid() && hdr.label.route == ARRIVED))) {
            return;
        }
        destination.apply(meta.lookup.is_ipv6, meta.lookup.dst_ip, meta.dst_host);
        source.apply(meta.lookup.is_ipv6, meta.lookup.src_ip, meta.src_host);
        if (meta.from.host == NO_HOST) {
            return;
        }

        // The rest is for the first hop. DHCP comes first, since its client has no address yet.
        bool is_lease = hdr.packet_out.isValid() && hdr.packet_out.punt_reason == PuntReason.LEASE;
        bool is_dhcp = hdr.udp.isValid() && !meta.lookup.is_ipv6 &&
                       (is_lease || (meta.lookup.src_port == DHCP_CLIENT && meta.lookup.dst_port == DHCP_SERVER));
        if (is_dhcp) {
            bool is_served;
            lease.apply(hdr, meta, is_lease, is_served);
            if (is_served) {
                return;
            }
        }

        // A host that boots checks that its address is free, or asks for one, and sends from none.
        bool has_no_address = meta.lookup.src_ip == (meta.lookup.is_ipv6 ? 0 : IPV4_MAPPED ++ 32w0);
        bool is_discovery = hdr.arp.isValid() || hdr.target.isValid();
        if (has_no_address && (is_discovery || is_dhcp)) {
            meta.reason = Reason.ROUTINE;
        } else if (is_discovery) {
            // The answer does not depend on the address that the host asks from, so it shows nothing of
            // who owns that address. A router may ask from any of its own, and a DHCP client from its old one.
            discovery.apply(hdr, meta);
        } else if (meta.lookup.src_ip[127:118] == LINK_LOCAL) {
            meta.reason = Reason.NO_FLOW;  // every host has such an address, so this is no spoof
        } else if (meta.src_host != meta.from.host) {
            meta.reason = Reason.SPOOFED_IP;
        } else {
            admit.apply();
        }
    }
}

// Flow control, equations 4 to 6: may this label be shown to that party? A waiver excuses the
// level alone. Since the key has the port and the VLAN, no other table can send a label astray.
control Clearance(in label_h label, in party_t party, in bool is_waived, inout Reason verdict)(Reason refusal) {
    action cleared(level_t level, categories_t categories) {
        if ((label.level > level && !is_waived) || (label.categories & categories) != label.categories) {
            verdict = refusal;
        }
    }

    table clearance {
        key = {
            label.lattice: exact @name("lattice");
            party.port:    exact @name("port");
            party.vlan:    exact @name("vlan");
            party.host:    exact @name("host");
        }
        actions = { cleared; @defaultonly deny(verdict); }
        const default_action = deny(verdict, refusal);
        size = 4096;
    }

    apply {
        if (verdict == Reason.NONE) { clearance.apply(); }
    }
}

// The most specific category of one port. A port in no defined category is plain TCP or
// UDP. A fragment that hides its ports could hide any, so it is in every category of its protocol.
control Classify(in lattice_t lattice, in protocol_t protocol, in bool hides_ports, in bit<16> port,
                 inout categories_t result, inout Reason verdict) {
    action falls_in(categories_t categories) {
        result = categories;
    }

    // BMv2 scans a range table, but this one grows only with the categories.
    table category {
        key = {
            lattice:     exact @name("lattice");
            protocol:    exact @name("protocol");
            hides_ports: exact @name("fragment");
            port:        range @name("port");
        }
        actions = { falls_in; @defaultonly deny(verdict); }
        const default_action = deny(verdict, Reason.NO_CATEGORY);
        size = 4096;
    }

    apply {
        if (verdict == Reason.NONE) { category.apply(); }
    }
}

// Holds each direction of a pair to its `limit`, at the first hop. A miss limits nothing.
control Police(inout metadata_t meta, in bit<32> frame_bytes) {
    direct_meter<bit<2>>(MeterType.bytes) rate;

    // The parameters repeat the meter's settings, so that the entry shows the limit. A rate of zero,
    // or a frame that is larger than the burst, is refused even if the meter has not been set.
    action meter_at(bit<48> bytes_per_second, bit<32> burst) {
        bit<2> colour;
        rate.read(colour);
        if (colour != V1MODEL_METER_COLOR_GREEN || bytes_per_second == 0 || frame_bytes > burst) {
            meta.reason = Reason.POLICED;
        }
    }

    table limit {
        key = {
            meta.src_host: exact @name("src_host");
            meta.dst_host: exact @name("dst_host");
        }
        actions = { meter_at; @defaultonly NoAction; }
        const default_action = NoAction;
        meters = rate;
        size = 16384;
    }

    apply {
        if (meta.reason == Reason.NONE && meta.from.host != NO_HOST) { limit.apply(); }
    }
}

// Whatever a switch shares out among its hosts, it shares out by block. A block belongs to the hosts
// that can hear each other anyway: those of one port and one VLAN. Untagged hosts have the block with
// their port's number. Each VLAN of a port is lent the number of a port without hosts, while any is left.
control Block(in party_t party, out port_t number, out bool is_own) {
    action block_at(port_t block) {
        number = block;
        is_own = true;
    }

    table block {
        key = { party.host: exact @name("host"); }
        actions = { block_at; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 4096;
    }

    apply {
        number = party.port;
        is_own = party.vlan == NO_VLAN;
        if (!is_own) { block.apply(); }
    }
}

// The categories of a packet's two ports.
struct class_t {
    categories_t src;
    categories_t dst;
}

// Holds the packet against its label. One port may be plain TCP or UDP for free, because it may
// be the subject's own. `Rules`, at both edges, knows which one that is.
control Categories(in headers_t hdr, inout metadata_t meta, out class_t class) {
    const categories_t PLAIN_TCP_OR_UDP = (1 << 2) | (1 << 3);

    Classify() src;
    Classify() dst;

    apply {
        class = { 0, 0 };
        src.apply(hdr.label.lattice, meta.lookup.protocol, meta.lookup.hides_ports, meta.lookup.src_port,
                  class.src, meta.reason);
        dst.apply(hdr.label.lattice, meta.lookup.protocol, meta.lookup.hides_ports, meta.lookup.dst_port,
                  class.dst, meta.reason);
        categories_t ports = class.src | class.dst;
        categories_t needs = (ports & ~PLAIN_TCP_OR_UDP) | CATEGORY_IP;
        if (meta.reason == Reason.NONE &&
            ((needs & hdr.label.categories) != needs || (ports & hdr.label.categories) == 0)) {
            meta.reason = Reason.NOT_IN_LABEL;
        }
    }
}

// What the flows between two hosts permit in one direction: `only`, `except`, who may
// open, and the back channel, worked out for each kind of packet and each destination port.
control Rules(in headers_t hdr, inout metadata_t meta, in class_t class) {
    action permit(categories_t sources) {
        if ((class.src & sources) != class.src) {
            meta.reason = Reason.NOT_PERMITTED;
        }
    }

    table rules {
        key = {
            meta.rules:                                          exact @name("rules");
            meta.lookup.hides_ports:                             exact @name("fragment");
            meta.lookup.is_request:                              exact @name("opens");
            hdr.tcp.isValid() && meta.lookup.payload_bytes == 0: exact @name("empty");
            class.dst:                                           exact @name("destination");
        }
        actions = { permit; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, Reason.NOT_PERMITTED);
        size = 4096;
    }

    apply {
        if (meta.reason == Reason.NONE) { rules.apply(); }
    }
}

bool is_waived(in port_t waived_port, in party_t party) {
    return waived_port != NO_PORT && party.port == waived_port;
}

// What every switch does with a labelled packet, the first and the last included.
control Hop(inout headers_t hdr, inout metadata_t meta, in standard_metadata_t std) {
    const party_t THIS_SWITCH = { NO_PORT, NO_VLAN, NO_HOST };

    Clearance(Reason.SOURCE_CLEARANCE) source;
    Clearance(Reason.OWN_CLEARANCE)    own;
    Clearance(Reason.NEXT_CLEARANCE)   next;
    Categories()                       categories;
    Police()                           police;
    Rules()                            send;
    Rules()                            receive;

    port_t waived_in   = NO_PORT;
    bool   waived_here = false;
    port_t waived_out  = NO_PORT;

    action waive(port_t in_port, bit<1> here, port_t out_port) {
        waived_in = in_port;
        waived_here = here == 1;
        waived_out = out_port;
    }

    // Conflicts, equations 11 to 14. Only the first hop writes a label's waiver, so no
    // forwarding entry can lend one to another route. A miss waives nothing.
    table waiver {
        key = {
            hdr.label.waiver: exact @name("waiver");
            hdr.label.level:  exact @name("level");
        }
        actions = { waive; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 16384;
    }

    action pass_on(port_t port, route_t route) {
        meta.to.port = port;
        hdr.label.route = route;
        hdr.label.links_left = hdr.label.links_left - 1;
    }

    table forward {
        key = { hdr.label.route: exact @name("route"); }
        actions = { pass_on; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, Reason.NO_ROUTE);
        size = 16384;
    }

    action hand_over(port_t port, vlan_t vlan, mac_t mac, rules_t rules) {
        meta.to = { port, vlan, meta.dst_host };
        meta.rules = rules;
        hdr.ethernet.dst = mac;
    }

    direct_counter(CounterType.packets_and_bytes) arrivals;

    // The label is part of the key: a low switch cannot speak for a high pair under a low
    // label, nor under the waiver of another pair.
    table deliver {
        key = {
            hdr.label.pair:       exact @name("pair");
            meta.src_host:        exact @name("src_host");
            meta.dst_host:        exact @name("dst_host");
            hdr.label.waiver:     exact @name("waiver");
            hdr.label.lattice:    exact @name("lattice");
            hdr.label.level:      exact @name("level");
            hdr.label.categories: exact @name("categories");
        }
        actions = { hand_over; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, Reason.UNKNOWN_PAIR);
        counters = arrivals;
        size = 16384;
    }

    apply {
        if (!meta.awaits_route) {
            if (hdr.label.waiver != NO_WAIVER) {
                waiver.apply();
            }
            // On the way in: a low switch cannot forge a high label.
            source.apply(hdr.label, meta.from, is_waived(waived_in, meta.from), meta.reason);
            own.apply(hdr.label, THIS_SWITCH, waived_here, meta.reason);
        }

        class_t class;
        categories.apply(hdr, meta, class);
        if (meta.from.host != NO_HOST) {
            send.apply(hdr, meta, class);
            police.apply(meta, std.packet_length);
        }

        if (meta.reason == Reason.NONE && !meta.awaits_route) {
            if (hdr.label.route == ARRIVED) {
                deliver.apply();
                receive.apply(hdr, meta, class);
            } else if (hdr.label.links_left == 0) {
                meta.reason = Reason.LOOP;
            } else {
                forward.apply();
            }

            // On the way out, the check that matters most: a compromised switch will not police
            // itself, so it must never be sent the packet, whatever the entry above proposed.
            next.apply(hdr.label, meta.to, is_waived(waived_out, meta.to), meta.reason);
        }

        if (meta.reason == Reason.NONE && meta.awaits_route) {
            meta.reason = Reason.ON_DEMAND;
        }
    }
}

// The one place where a packet is sent or dropped.
control Verdict(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    counter(34, CounterType.packets_and_bytes) drops;

    // Each block has a share of the packet-ins of each punt reason, which no other can use up.
    // This meter holds it to so many packets a second.
    meter(2048, MeterType.packets) budgets;

    // This one holds it to so many bytes that the controller has not read. It has no rate: the controller
    // refills it as it reads. So one that is frozen is soon sent nothing more, and cannot stall BMv2.
    meter(2048, MeterType.bytes) backlog;

    Block() sender;

    PuntReason punt_reason;
    bit<16>    share;
    bit<2>     colour;  // green if the controller is to get the packet

    action to_controller() {
        budgets.execute_meter((bit<32>) share, colour);
    }

    // Empty unless a resident controller has asked to hear, and has set the budgets.
    table report {
        key = { punt_reason: exact @name("punt_reason"); }
        actions = { to_controller; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 4096;
    }

    action remove_label() {
        hdr.label.setInvalid();
        if (hdr.vlan.isValid()) {
            hdr.ethernet.ethertype = ETHERTYPE_VLAN;
        } else {
            hdr.ethernet.ethertype = meta.lookup.is_ipv6 ? ETHERTYPE_IPV6 : ETHERTYPE_IPV4;
        }
    }

    // Whatever follows the IP or ARP packet is cut off: no rule has looked at it.
    action keep_packet() {
        bit<32> bytes = ethernet_h.minSizeInBytes() + meta.lookup.packet_bytes;
        if (hdr.vlan.isValid())  { bytes = bytes + vlan_h.minSizeInBytes(); }
        if (hdr.label.isValid()) { bytes = bytes + label_h.minSizeInBytes(); }
        truncate(bytes);
    }

    action keep_headers() {
        bit<32> bytes = packet_in_h.minSizeInBytes() + ethernet_h.minSizeInBytes();
        if (hdr.vlan.isValid()) { bytes = bytes + vlan_h.minSizeInBytes(); }
        if (hdr.probe.isValid()) { bytes = bytes + probe_h.minSizeInBytes(); }
        if (hdr.arp.isValid()) { bytes = bytes + arp_h.minSizeInBytes(); }
        if (hdr.ipv4.isValid()) { bytes = bytes + ipv4_h.minSizeInBytes(); }
        if (hdr.ipv6.isValid()) { bytes = bytes + ipv6_h.minSizeInBytes(); }
        if (hdr.fragment.isValid()) { bytes = bytes + fragment_h.minSizeInBytes(); }
        if (hdr.tcp.isValid()) { bytes = bytes + tcp_h.minSizeInBytes(); }
        if (hdr.udp.isValid()) { bytes = bytes + udp_h.minSizeInBytes(); }
        if (hdr.icmp.isValid()) { bytes = bytes + icmp_h.minSizeInBytes(); }
        if (hdr.target.isValid()) { bytes = bytes + target_h.minSizeInBytes(); }
        truncate(bytes);
    }

    apply {
        bool is_from_controller = hdr.packet_out.isValid();
        hdr.packet_out.setInvalid();

        // A probe from another switch has no reason to be refused, and no port either.
        if (meta.reason == Reason.NONE && meta.to.port != NO_PORT) {
            std.egress_spec = meta.to.port;
            // A labelled packet loses its sender's tag, so the priority bits go no further.
            if (hdr.label.isValid()) {
                hdr.vlan.setInvalid();
            }
            if (meta.to.host != NO_HOST) {
                if (meta.to.vlan != NO_VLAN) {
                    hdr.vlan = { 0, meta.to.vlan, meta.lookup.is_ipv6 ? ETHERTYPE_IPV6 : ETHERTYPE_IPV4 };
                }
                remove_label();
            }
            // A probe keeps its padding, with which the controller tests the link's MTU.
            if (!hdr.probe.isValid()) {
                keep_packet();
            }
            return;
        }

        mark_to_drop(std);
        // The controller tests the CPU port with a packet that claims to have arrived on it.
        bool is_cpu_test = meta.from.port == CPU_PORT;
        if (meta.reason != Reason.NONE && !is_cpu_test) {
            drops.count((bit<32>) (bit<8>) meta.reason);
        }

        // What a healthy host sends by itself is no denial, and the controller knows what it sent.
        if (meta.reason == Reason.ROUTINE || meta.reason == Reason.REDUNDANT_ACK ||
            (is_from_controller && !is_cpu_test)) {
            return;
        }
        if (meta.reason == Reason.ON_DEMAND) {
            punt_reason = PuntReason.REQUEST;
        } else if (meta.reason == Reason.DHCP) {
            punt_reason = PuntReason.LEASE;
        } else if (meta.reason == Reason.NONE && hdr.probe.isValid()) {
            punt_reason = PuntReason.PROBE;
        } else {
            punt_reason = PuntReason.DENIAL;
        }
        port_t block;
        bool   has_block;
        sender.apply(meta.from, block, has_block);
        share = (bit<7>) punt_reason ++ block;
        colour = V1MODEL_METER_COLOR_RED;
        if (has_block) {
            report.apply();
        }
        if (colour == V1MODEL_METER_COLOR_GREEN) {
            backlog.execute_meter((bit<32>) share, colour);
        }
        if (colour == V1MODEL_METER_COLOR_GREEN) {
            std.egress_spec = CPU_PORT;
            hdr.packet_in = { punt_reason, meta.from.port, meta.reason, share };
            if (hdr.label.isValid()) {
                remove_label();
            }
            // Only a packet that the controller will send on or answer keeps its payload.
            if (punt_reason != PuntReason.REQUEST && punt_reason != PuntReason.LEASE) {
                keep_headers();
            }
        }
    }
}

control MlsIngress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    Sanity()  sanity;
    Arrival() arrival;
    Hop()     hop;
    Verdict() verdict;

    apply {
        sanity.apply(hdr, meta, std);
        if (meta.reason == Reason.NONE) {
            arrival.apply(hdr, meta);
            // A label that has come this far is on top of a whole IP packet.
            if (meta.reason == Reason.NONE && hdr.label.isValid()) {
                hop.apply(hdr, meta, std);
            }
        }
        verdict.apply(hdr, meta, std);
    }
}

control MlsEgress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply { }
}

// Forwarding leaves an IP packet as it is, its TTL too. A control that makes a packet sums it.
control MlsKeepChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply { }
}

control MlsDeparser(packet_out packet, in headers_t hdr) {
    apply { packet.emit(hdr); }
}

@pkginfo(name = "mlsnet")
V1Switch(MlsParser(), MlsVerifyChecksum(), MlsIngress(), MlsEgress(), MlsKeepChecksum(), MlsDeparser()) main;
