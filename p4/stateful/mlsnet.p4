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
 * They remember conversations, so that only the subject opens one. Where the policy says
 * `back_channel = "control"`, they rebuild every TCP segment that comes down from their own state.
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
    SPOOFED_MAC      =  7,  // the source MAC is not that of the port's host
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
    NO_ROOM          = 26,  // the subject has as many conversations as it may
    SYN_RATE         = 27,  // a higher subject is opening connections too fast
    NO_CREDIT        = 28,  // the higher host has answered every segment that came up
    REDUNDANT_ACK    = 29,  // after rounding, the acknowledgement says nothing new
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

    // A first fragment is read like a whole packet. `Fragments` keeps the others from overwriting it.
    state fragment {
        transition select(meta.lookup.fragment_offset) {
            0:       transport;
            default: hidden_ports;
        }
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

struct owner_t {
    host_uid_t host;
    bool       is_own;  // the address is the host's own, and not one of a prefix behind it
}

// The host that owns an address: the one with the longest prefix. Every host within a prefix has an
// entry, so that its packets never fall through to a router. If no host of this switch has a flow
// with it, the entry says NO_HOST.
control Owner(in bool is_ipv6, in ip_t address, out owner_t result) {
    action owned_by(host_uid_t uid, bit<1> own) {
        result = { uid, own == 1 };
    }

    table owner {
        key = {
            is_ipv6: exact @name("ipv6");
            address: lpm   @name("prefix");
        }
        actions = { owned_by; }
        const default_action = owned_by(NO_HOST, 0);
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

    action bind(vlan_t vlan, host_uid_t uid) {
        bound_mac = hdr.ethernet.src;
        meta.from.vlan = vlan;
        meta.from.host = uid;
    }

    // Which of the hosts on a shared port sent the frame.
    table station {
        key = {
            meta.from.port:   exact @name("port");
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
    action ask_controller(lattice_t lattice, categories_t categories, rules_t rules) {
        hdr.label = { lattice, 0, categories, 0, NO_WAIVER, ARRIVED, 0 };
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
        owner_t src_owner;
        owner_t dst_owner;
        destination.apply(meta.lookup.is_ipv6, meta.lookup.dst_ip, dst_owner);
        source.apply(meta.lookup.is_ipv6, meta.lookup.src_ip, src_owner);
        meta.src_host = src_owner.host;
        meta.dst_host = dst_owner.host;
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

        bool is_discovery = hdr.arp.isValid() || hdr.target.isValid();
        if (meta.lookup.src_ip[127:118] == LINK_LOCAL) {
            // Every host has such an address, and may use it to find its neighbours and for nothing else.
            if (is_discovery) {
                discovery.apply(hdr, meta);
            } else {
                meta.reason = Reason.NO_FLOW;
            }
        } else if (meta.src_host != meta.from.host) {
            // A host that boots checks that its address is free, or asks for one, and sends from none.
            bool has_no_address = meta.lookup.src_ip == (meta.lookup.is_ipv6 ? 0 : IPV4_MAPPED ++ 32w0);
            meta.reason = has_no_address && (is_discovery || is_dhcp) ? Reason.ROUTINE : Reason.SPOOFED_IP;
        } else if (!is_discovery) {
            admit.apply();
        } else if (src_owner.is_own) {
            discovery.apply(hdr, meta);
        } else {
            // If a router could ask from any address of its prefixes, those that get no answer would
            // show it which belong to other hosts.
            meta.reason = Reason.ARP_REFUSED;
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

// A packet's place in a conversation, as far as its headers tell. An ICMP request goes from its
// identifier to its type and code, as if these were ports, and its reply goes the other way.
// An ICMP error stands in for a reply to the packet that it quotes.
struct tuple_t {
    ip_t       src_ip;               // the destination is always the packet's own
    protocol_t protocol;
    bit<16>    src_port;
    bit<16>    dst_port;
    bool       may_be_from_subject;  // the host that opened the conversation could have sent it
    bool       may_be_from_object;   // the host that answers could have sent it
    bool       is_error;
}

control Identify(in headers_t hdr, in metadata_t meta, in bool is_edge, out tuple_t result) {
    const bit<8> ECHO_REPLY      = 0;
    const bit<8> ECHO            = 8;
    const bit<8> TIMESTAMP       = 13;
    const bit<8> TIMESTAMP_REPLY = 14;
    const bit<8> ECHO_V6         = 128;
    const bit<8> ECHO_REPLY_V6   = 129;

    Owner() quoted;

    action is_reply_to(bit<16> type_code, bit<16> id) {
        result.src_port = type_code;
        result.dst_port = id;
        result.may_be_from_object = true;
    }

    apply {
        result = { meta.lookup.src_ip, meta.lookup.protocol, meta.lookup.src_port, meta.lookup.dst_port,
                   true, !meta.lookup.is_request, false };
        if (!hdr.icmp.isValid()) {
            return;
        }

        // An ICMP message that none of the cases below fits is no part of any conversation.
        result.may_be_from_subject = false;
        result.may_be_from_object = false;
        bool is_ipv6 = meta.lookup.is_ipv6;
        if (meta.lookup.is_request || (!is_ipv6 && hdr.icmp.kind == TIMESTAMP)) {
            result.src_port = hdr.icmp.id;
            result.may_be_from_subject = true;
        } else if (hdr.icmp.kind == (is_ipv6 ? ECHO_REPLY_V6 : ECHO_REPLY)) {
            is_reply_to((is_ipv6 ? ECHO_V6 : ECHO) ++ hdr.icmp.code, hdr.icmp.id);
        } else if (!is_ipv6 && hdr.icmp.kind == TIMESTAMP_REPLY) {
            is_reply_to(TIMESTAMP ++ hdr.icmp.code, hdr.icmp.id);
        } else if (hdr.quoted_transport.isValid()) {
            ip_t quoted_src;
            if (is_ipv6) {
                quoted_src = hdr.quoted_ipv6.src;
                result.src_ip = hdr.quoted_ipv6.dst;
                result.protocol = (protocol_t) hdr.quoted_ipv6.next_header;
                if (hdr.quoted_fragment.isValid()) {
                    result.protocol = (protocol_t) hdr.quoted_fragment.next_header;
                }
            } else {
                quoted_src = IPV4_MAPPED ++ hdr.quoted_ipv4.src;
                result.src_ip = IPV4_MAPPED ++ hdr.quoted_ipv4.dst;
                result.protocol = (protocol_t) hdr.quoted_ipv4.protocol;
            }

            // The quoted packet must have gone from the error's receiver to the error's sender. Any
            // router on the way may send an error, so the edges compare owners and not addresses.
            if (quoted_src != meta.lookup.dst_ip) {
                return;
            }
            if (is_edge) {
                owner_t owner;
                quoted.apply(is_ipv6, result.src_ip, owner);
                if (owner.host != meta.src_host) {
                    return;
                }
            }

            result.is_error = true;
            bit<8> quoted_kind = hdr.quoted_transport.src_port[15:8];
            if (result.protocol == ICMP) {
                if (!is_ipv6 && (quoted_kind == ECHO || quoted_kind == TIMESTAMP)) {
                    is_reply_to(hdr.quoted_transport.src_port, hdr.quoted_transport.icmp_id);
                }
            } else if (is_ipv6 && result.protocol == 58) {
                result.protocol = ICMPV6;
                if (quoted_kind == ECHO_V6) {
                    is_reply_to(hdr.quoted_transport.src_port, hdr.quoted_transport.icmp_id);
                }
            } else {
                bool has_ports = result.protocol == TCP || result.protocol == UDP;
                result.src_port = has_ports ? hdr.quoted_transport.dst_port : 0;
                result.dst_port = has_ports ? hdr.quoted_transport.src_port : 0;
                result.may_be_from_subject = true;
                result.may_be_from_object = true;
            }
        }
    }
}

// A conversation has the category of the port that it was opened to. Each of these is empty
// where the packet cannot be of that kind.
struct class_t {
    tuple_t      place;
    categories_t if_from_subject;  // that of the destination port
    categories_t if_from_object;   // that of the source port
    categories_t as_message;       // that of an ICMP message's own type, outside any conversation
}

// Holds the packet against its label. Which of the three categories applies depends on who opened
// the conversation, so any of them will do here. The edges find out, and then look that category
// up in the pair's terms, which have only categories of the label.
control Categories(in headers_t hdr, inout metadata_t meta, out class_t class) {
    Identify() identify;
    Classify() src;
    Classify() dst;
    Classify() icmp;

    apply {
        bool is_edge = meta.from.host != NO_HOST || hdr.label.route == ARRIVED;
        identify.apply(hdr, meta, is_edge, class.place);
        class.if_from_subject = 0;
        class.if_from_object = 0;
        class.as_message = 0;
        if (hdr.icmp.isValid()) {
            icmp.apply(hdr.label.lattice, meta.lookup.protocol, meta.lookup.hides_ports, meta.lookup.dst_port,
                       class.as_message, meta.reason);
        }
        // A switch in transit stops at the first category that the label has.
        if (class.place.may_be_from_subject &&
            (is_edge || (class.as_message & hdr.label.categories) == 0)) {
            dst.apply(hdr.label.lattice, class.place.protocol, meta.lookup.hides_ports, class.place.dst_port,
                      class.if_from_subject, meta.reason);
        }
        if (class.place.may_be_from_object &&
            (is_edge || ((class.as_message | class.if_from_subject) & hdr.label.categories) == 0)) {
            src.apply(hdr.label.lattice, class.place.protocol, meta.lookup.hides_ports, class.place.src_port,
                      class.if_from_object, meta.reason);
        }
        if (meta.reason == Reason.NONE &&
            ((CATEGORY_IP & hdr.label.categories) == 0 ||
             ((class.as_message | class.if_from_subject | class.if_from_object) & hdr.label.categories) == 0)) {
            meta.reason = Reason.NOT_IN_LABEL;
        }
    }
}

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

register<cell_t>(393216) cells;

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

// Each subject has a partition of `cells`: a hash table that no other host's conversations can use.
struct partition_t {
    stamp_t stamp;
    bit<32> number;        // picks its buckets and its SYN clock
    bit<32> first_cell;
    bit<32> mask;          // the number of its cells, less one
    bit<32> connections;   // how many conversations it may hold
    bit<32> syn_interval;  // in microseconds
}

struct search_t {
    partition_t  partition;
    packed_key_t key;
    bool         is_found;
    bool         has_slot;  // it was found, or a slot is free for it
    bit<32>      slot;
}

// Looks for a conversation in its subject's partition, by double hashing. The table is at most a
// quarter full. A hit compares the whole key, so two conversations are never confused.
control Search(in host_uid_t subject, in key_t wanted, in tick_t now, inout search_t search) {
    bit<32> position;
    bit<32> stride;

    action partition_at(stamp_t stamp, bit<32> number, bit<32> first_cell, bit<32> mask,
                        bit<32> connections, bit<32> syn_interval) {
        search.partition = { stamp, number, first_cell, mask, connections, syn_interval };
    }

    table partition {
        key = { subject: exact @name("host"); }
        actions = { partition_at; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 1024;
    }

    action probe() {
        bit<32> slot = search.partition.first_cell + (position & search.partition.mask);
        cell_t  cell;
        claim_t claim;
        cells.read(cell, slot);
        unpack_claim(cell, claim);
        bool is_taken = claim.stamp == search.partition.stamp && claim.expires > now;
        search.is_found = is_taken && claim.key == search.key;
        if (search.is_found || (!is_taken && !search.has_slot)) {
            search.has_slot = true;
            search.slot = slot;
        }
        position = position + stride;
    }

    apply {
        search.has_slot = false;
        if (partition.apply().hit) {
            search.key = pack_key(wanted);
            hash(position, HashAlgorithm.crc32, 32w0, { search.partition.stamp, search.key }, 33w1 << 32);
            stride = (position >> 16) | 1;
            probe();
            if (!search.is_found) { probe(); }
            if (!search.is_found) { probe(); }
            if (!search.is_found) { probe(); }
            if (!search.is_found) { probe(); }
            if (!search.is_found) { probe(); }
            if (!search.is_found) { probe(); }
            if (!search.is_found) { probe(); }
        }
    }
}

// A partition counts its conversations in buckets, one for each time at which some of them expire.
// Its use is thus known without a sweep: a bucket whose time has passed counts as empty.
const bit<32> BUCKETS    = 6;
const bit<32> PARTITIONS = 1024;
register<stamp_t>(PARTITIONS * BUCKETS) bucket_stamps;
register<tick_t>(PARTITIONS * BUCKETS)  bucket_expiries;
register<bit<32>>(PARTITIONS * BUCKETS) bucket_counts;

control CountConversations(in partition_t partition, in tick_t now, out bit<32> total) {
    bit<32> index;

    action add_bucket() {
        stamp_t stamp;
        tick_t  expires;
        bit<32> count;
        bucket_stamps.read(stamp, index);
        bucket_expiries.read(expires, index);
        bucket_counts.read(count, index);
        if (stamp == partition.stamp && expires > now) {
            total = total + count;
        }
        index = index + 1;
    }

    apply {
        total = 0;
        index = partition.number * BUCKETS;
        add_bucket(); add_bucket(); add_bucket(); add_bucket(); add_bucket(); add_bucket();
    }
}

control LeaveBucket(in partition_t partition, in bucket_t bucket) {
    apply {
        bit<32> index = partition.number * BUCKETS + (bit<32>) bucket;
        stamp_t stamp;
        bit<32> count;
        bucket_stamps.read(stamp, index);
        bucket_counts.read(count, index);
        if (stamp == partition.stamp && count != 0) {
            bucket_counts.write(index, count - 1);
        }
    }
}

control JoinBucket(in partition_t partition, in bucket_t bucket, in tick_t expires) {
    apply {
        bit<32> index = partition.number * BUCKETS + (bit<32>) bucket;
        stamp_t old_stamp;
        tick_t  old_expires;
        bit<32> count;
        bucket_stamps.read(old_stamp, index);
        bucket_expiries.read(old_expires, index);
        bucket_counts.read(count, index);
        if (old_stamp != partition.stamp || old_expires != expires) {
            count = 0;
        }
        bucket_stamps.write(index, partition.stamp);
        bucket_expiries.write(index, expires);
        bucket_counts.write(index, count + 1);
    }
}

// A higher subject chooses the ports of each SYN that goes down, and perhaps its addresses. So its
// partition has a clock, which each such SYN moves on by `syn_interval`.
register<stamp_t>(PARTITIONS) syn_stamps;
register<time_t>(PARTITIONS)  syn_clocks;

control MeterSyn(in partition_t partition, in time_t now, inout Reason verdict) {
    const time_t BURST = 937500;  // how far the clock may run ahead

    apply {
        stamp_t stamp;
        time_t  clock;
        syn_stamps.read(stamp, partition.number);
        syn_clocks.read(clock, partition.number);
        if (stamp != partition.stamp || clock < now) {
            clock = now;
        }
        if (clock - now > BURST) {
            verdict = Reason.SYN_RATE;
        } else {
            syn_stamps.write(partition.number, partition.stamp);
            syn_clocks.write(partition.number, clock + (time_t) partition.syn_interval);
        }
    }
}

// The MSS that both hosts of a `control` back channel are given.
const bit<32> MSS_IPV4 = 1460;
const bit<32> MSS_IPV6 = 1440;

enum bit<3> Flags { NONE = 0, SYN = 1, SYN_ACK = 2, ACK = 3, FIN_ACK = 4, RST = 5, RST_ACK = 6 }

// All that a rebuilt segment says, besides its addresses and ports.
struct segment_t {
    Flags   flags;  // NONE if there is nothing to rebuild
    bit<32> seq_number;
    bit<32> ack_number;
    bit<16> window;
}

// Replaces the packet with this segment. Every field of both headers is set here, and `Verdict`
// cuts off the options and the payload that follow them.
control Rebuild(in segment_t segment, inout headers_t hdr, inout lookup_t lookup) {
    const bit<2> DONT_FRAGMENT = 1;
    const bit<8> HOPS          = 64;

    apply {
        bool is_syn = segment.flags == Flags.SYN || segment.flags == Flags.SYN_ACK;
        hdr.tcp = {
            src_port = lookup.src_port, dst_port = lookup.dst_port,
            seq_number = segment.seq_number, ack_number = segment.ack_number, window = segment.window,
            syn = is_syn,
            ack = segment.flags != Flags.SYN && segment.flags != Flags.RST,
            fin = segment.flags == Flags.FIN_ACK,
            rst = segment.flags == Flags.RST || segment.flags == Flags.RST_ACK,
            words = 5, psh = false, other_flags = 0, checksum = 0, urgent = 0
        };
        bit<32> option = 0;
        if (is_syn) {
            hdr.tcp.words = 6;
            hdr.mss = { 0x02_04, (bit<16>) (lookup.is_ipv6 ? MSS_IPV6 : MSS_IPV4) };
            option = hdr.mss.kind_length ++ hdr.mss.mss;
        }
        lookup.transport_bytes = 4 * (bit<16>) hdr.tcp.words;
        lookup.payload_bytes = 0;
        lookup.is_fragment = false;

        // One pseudo-header serves both families: IPV4_MAPPED is zero in ones' complement.
        bit<16> checksum;
        hash(checksum, HashAlgorithm.csum16, 16w0,
             { lookup.src_ip, lookup.dst_ip, lookup.protocol, lookup.transport_bytes, hdr.tcp, option },
             17w1 << 16);
        hdr.tcp.checksum = checksum;

        if (lookup.is_ipv6) {
            lookup.packet_bytes = ipv6_h.minSizeInBytes() + (bit<32>) lookup.transport_bytes;
            hdr.fragment.setInvalid();
            hdr.ipv6 = {
                version = 6, class_and_flow = 0, length = lookup.transport_bytes, next_header = (bit<8>) TCP,
                hop_limit = HOPS, src = lookup.src_ip, dst = lookup.dst_ip
            };
        } else {
            lookup.packet_bytes = ipv4_h.minSizeInBytes() + (bit<32>) lookup.transport_bytes;
            hdr.ipv4 = {
                version_ihl = 0x45, tos = 0, length = (bit<16>) lookup.packet_bytes, id = 0,
                flags = DONT_FRAGMENT, more_fragments = 0, offset = 0, ttl = HOPS, protocol = (bit<8>) TCP,
                checksum = 0, src = (bit<32>) lookup.src_ip, dst = (bit<32>) lookup.dst_ip
            };
            hash(checksum, HashAlgorithm.csum16, 16w0, { hdr.ipv4 }, 17w1 << 16);
            hdr.ipv4.checksum = checksum;
        }
    }
}

// The `control` back channel, at the edge switch of the higher host. Each segment that goes down is
// built anew, from what the lower host sent up and from a few choices. The higher host chooses the
// addresses and ports of its SYNs, the time and the conversation of each segment, its flags, and a
// rounded window and acknowledgement. Nothing else that it wrote goes down.
//
//                  lower SYN                     higher SYN-ACK
//              +-------------> LOWER_SYN_SENT  -----------------+
//     UNUSED --+                                                +--> OPEN --------------> HIGHER_FINISHED
//              +-------------> HIGHER_SYN_SENT -----------------+          higher FIN
//                  higher SYN                    lower SYN-ACK
//
// The lower host is shown the sequence numbers 0 for the SYN, 1 in OPEN, and 2 in HIGHER_FINISHED.
// A segment that goes up earns a credit, and a segment that goes down spends one.

// Sequence numbers wrap round, so one that is this far ahead of another is behind it.
const bit<32> HALF_WAY = 1 << 31;

bool is_after(in bit<32> number, in bit<32> other) {
    return number - other - 1 < HALF_WAY;
}

void earn(inout back_channel_t back, in bit<8> segments) {
    back.credit = back.credit + segments - (bit<8>) (bit<1>) back.is_in_debt;
    back.is_in_debt = false;
}

// A segment of the lower host's. It passes as it is, apart from a SYN and the acknowledgement number.
control Upward(inout tcp_h tcp, in lookup_t lookup, inout back_channel_t back, inout segment_t segment) {
    const bit<8> MOST_CREDIT = 250;

    apply {
        // The answer to a repeated FIN earns nothing, or the higher host could go on for ever.
        bool is_window_probe = tcp.seq_number == back.acked - 1;
        bool wants_answer = lookup.payload_bytes != 0 || tcp.fin || is_window_probe;
        if (back.credit < MOST_CREDIT && (back.channel != Channel.HIGHER_FINISHED || wants_answer)) {
            earn(back, 1);
        }

        if (back.channel == Channel.UNUSED || back.channel == Channel.HIGHER_SYN_SENT) {
            if (tcp.syn) {
                back.channel = back.channel == Channel.UNUSED ? Channel.LOWER_SYN_SENT : Channel.OPEN;
                back.acked = tcp.seq_number + 1;
                back.heard = back.acked;
                back.mark = back.acked;
                back.sent = back.acked;
                if (lookup.is_request) {
                    earn(back, 2);  // for repeats of the SYN-ACK, in case the third packet is lost
                }
            } else {
                back.stale_ack = tcp.ack_number;
            }
        } else if (!tcp.syn) {
            bit<32> end = tcp.seq_number + (bit<32>) lookup.payload_bytes + (bit<32>) (bit<1>) tcp.fin;
            if (is_after(end, back.sent)) {
                back.sent = end;
            }
            // Rounding to full segments would never acknowledge a short one, so the mark remembers where
            // one segment ends. It moves to a retransmission, and to any segment once it is itself passed.
            bool is_oldest = !is_after(tcp.seq_number, back.acked);
            if (is_after(end, back.acked) && (is_oldest || !is_after(back.mark, back.acked))) {
                back.mark = end;
            }
        }

        if (lookup.is_request) {
            // Without its options, so that the higher host scales no window and sends no SACK.
            segment = { Flags.SYN, tcp.seq_number, 0, tcp.window };
        } else if (tcp.ack) {
            // From the shown numbers to the higher host's own. The checksum follows, as in RFC 1624.
            bit<32> own_number = tcp.ack_number + back.offset;
            hash(tcp.checksum, HashAlgorithm.csum16, 16w0, { ~tcp.checksum, ~tcp.ack_number, own_number },
                 17w1 << 16);
            tcp.ack_number = own_number;
        }
    }
}

// One of five values: 2.3 bits.
control RoundWindow(in bit<16> wanted, out bit<16> window) {
    apply {
        if      (wanted >= 32768) { window = 32768; }
        else if (wanted >= 8192)  { window = 8192; }
        else if (wanted >= 1460)  { window = 1460; }
        else if (wanted >= 536)   { window = 536; }
        else                      { window = 0; }
    }
}

// How far the acknowledgement advances: by 0 to 22 full segments, to the mark, or to the end of all
// that was sent. That is 25 values, or 4.6 bits. `wanted` is the higher host's own advance, held
// between nothing and all that was sent.
control RoundAck(in bit<32> ack_number, in bool is_ipv6, in back_channel_t back,
                 out bit<32> wanted, out bit<32> advance) {
    const bit<32> MOST_SEGMENTS = 22;  // as many as fit the largest window

    apply {
        bit<32> unacked = back.sent - back.acked;
        wanted = ack_number - back.acked;
        if (wanted >= HALF_WAY) {
            wanted = 0;
        }
        if (wanted >= unacked) {
            wanted = unacked;
            advance = unacked;
        } else {
            // P4 cannot divide by the MSS, so this multiplies by 2^26 / MSS, rounded up, and shifts.
            bit<32> mss = is_ipv6 ? MSS_IPV6 : MSS_IPV4;
            bit<32> inverse = is_ipv6 ? (1 << 26) / MSS_IPV6 + 1 : (1 << 26) / MSS_IPV4 + 1;
            advance = mss * (wanted >= MOST_SEGMENTS * mss ? MOST_SEGMENTS : (wanted * inverse) >> 26);
            bit<32> to_mark = back.mark - back.acked;
            if (to_mark <= wanted && to_mark > advance) {
                advance = to_mark;
            }
        }
    }
}

// A segment of the higher host's. It never passes: it is refused, or `segment` takes its place.
control Downward(in tcp_h tcp, in lookup_t lookup, in bool from_subject, inout conversation_t c,
                 inout segment_t segment, inout bool is_keepalive, inout Reason verdict) {
    const bit<16> SYN_WINDOW = 8192;

    RoundWindow() round_window;
    RoundAck()    round_ack;

    action spend() {
        if (c.back.credit == 0) {
            verdict = Reason.NO_CREDIT;
        } else {
            c.back.credit = c.back.credit - 1;
        }
    }

    apply {
        bit<16> window;
        round_window.apply(tcp.window, window);
        bool has_lower_syn = c.back.channel != Channel.UNUSED && c.back.channel != Channel.HIGHER_SYN_SENT;
        bit<32> shown = 0;  // the next sequence number that the lower host expects
        if (c.back.channel == Channel.OPEN) {
            shown = 1;
        } else if (c.back.channel == Channel.HIGHER_FINISHED) {
            shown = 2;
        }

        if (lookup.is_request) {
            // A SYN needs no credit. `MeterSyn` limits it.
            c.back.channel = Channel.HIGHER_SYN_SENT;
            c.back.offset = tcp.seq_number;
            segment = { Flags.SYN, 0, 0, SYN_WINDOW };
        } else if (tcp.rst) {
            // A reset goes down in any state, and the first one is free.
            if (c.state == State.RESET) {
                spend();
            }
            if (has_lower_syn) {
                segment = { Flags.RST_ACK, shown, c.back.acked, 0 };
            } else {
                segment = { Flags.RST, c.back.stale_ack, 0, 0 };
            }
        } else if (!tcp.ack || !has_lower_syn || c.state == State.RESET) {
            verdict = Reason.NO_CONVERSATION;
        } else if (tcp.syn) {
            // A higher object may send its SYN-ACK, and repeat it, until the subject has answered.
            if (from_subject || c.subject.has_acked || c.back.channel == Channel.HIGHER_FINISHED) {
                verdict = Reason.NO_CONVERSATION;
            } else {
                spend();
                c.back.channel = Channel.OPEN;
                c.back.offset = tcp.seq_number;
                c.back.window = window;
                segment = { Flags.SYN_ACK, 0, c.back.acked, window };
            }
        } else if (c.back.channel == Channel.LOWER_SYN_SENT) {
            verdict = Reason.NO_CONVERSATION;
        } else if (!tcp.fin && tcp.seq_number == c.back.offset + shown - 1) {
            // A keepalive would make the lower host send, and so earn credit. The switch answers
            // in that host's place, with this segment, and nothing goes down.
            is_keepalive = true;
            segment = { Flags.ACK, c.back.sent, tcp.seq_number + 1, SYN_WINDOW };
        } else {
            // An acknowledgement, with or without a FIN, in OPEN or HIGHER_FINISHED.
            bit<32> wanted;
            bit<32> advance;
            round_ack.apply(tcp.ack_number, lookup.is_ipv6, c.back, wanted, advance);
            if (tcp.fin && c.back.channel == Channel.OPEN) {
                // The first FIN earns two credits, for itself and a repeat. The new offset covers any payload
                // that the higher host wrote, so that the acknowledgement of the FIN ends its retransmissions.
                c.back.channel = Channel.HIGHER_FINISHED;
                c.back.offset = tcp.seq_number + (bit<32>) lookup.payload_bytes - 1;
                earn(c.back, 2);
            }
            if (advance == 0 && window == c.back.window && !tcp.fin && c.back.acked + wanted != c.back.heard) {
                // Rounding has made it a duplicate, which the lower host would take for a loss.
                verdict = Reason.REDUNDANT_ACK;
            } else if (c.back.window == 0 && window != 0 && c.back.credit == 0 && !c.back.is_in_debt) {
                // A window that reopens cannot wait for a segment, so it borrows from the next.
                c.back.is_in_debt = true;
            } else {
                spend();
            }
            c.back.heard = c.back.acked + wanted;
            c.back.acked = c.back.acked + advance;
            c.back.window = window;
            if (tcp.fin) {
                segment = { Flags.FIN_ACK, 1, c.back.acked, window };
            } else {
                segment = { Flags.ACK, shown, c.back.acked, window };
            }
        }
    }
}

control BackChannel(inout headers_t hdr, inout metadata_t meta, in bool is_upward, in bool from_subject,
                    in partition_t partition, in time_t now, inout conversation_t c, out bool is_keepalive) {
    const mac_t SWITCH_MAC = 1;  // the source of a frame that the switch sends in another host's place

    Upward()   upward;
    Downward() downward;
    MeterSyn() meter_syn;
    Rebuild()  rebuild;

    action turn_back() {
        ip_t ip = meta.lookup.src_ip;
        meta.lookup.src_ip = meta.lookup.dst_ip;
        meta.lookup.dst_ip = ip;
        meta.lookup.src_port = hdr.tcp.dst_port;
        meta.lookup.dst_port = hdr.tcp.src_port;
        hdr.ethernet.dst = hdr.ethernet.src;
        hdr.ethernet.src = SWITCH_MAC;
        meta.to = meta.from;
    }

    apply {
        segment_t segment = { Flags.NONE, 0, 0, 0 };
        is_keepalive = false;
        if (is_upward) {
            upward.apply(hdr.tcp, meta.lookup, c.back, segment);
        } else {
            if (meta.lookup.is_request) {
                meter_syn.apply(partition, now, meta.reason);
            }
            downward.apply(hdr.tcp, meta.lookup, from_subject, c, segment, is_keepalive, meta.reason);
            if (is_keepalive) {
                turn_back();
            } else if (meta.to.host == NO_HOST) {
                hdr.ethernet.dst = REBUILT;
            }
        }
        if (segment.flags != Flags.NONE) {
            rebuild.apply(segment, hdr, meta.lookup);
        }
    }
}

// The life of a conversation. Any state ends when the conversation expires.
//
//            not TCP
//     NEW -------------> DATAGRAMS
//      |
//      | TCP             both have sent ACK                both have sent FIN
//      +-----> HALF_OPEN ------------------> ESTABLISHED ------------------> CLOSED
//
// HALF_OPEN also goes to CLOSED if both have sent FIN. A RST leads from every state of TCP to RESET,
// and the subject's SYN from every state of TCP back to NEW.
control Track(in tcp_h tcp, in bool from_subject, in partition_t partition, in tick_t now, inout conversation_t c) {
    // Time is cut into periods of 2^bits ticks, and a conversation lasts until the end of the period
    // after its last renewal. So each length of period needs just two buckets, which take turns.
    const bit<8> BRIEF_BITS       = 0;   // 2.1 s
    const bit<8> DATAGRAM_BITS    = 6;   // 134 s: RFC 4787 asks for 2 minutes
    const bit<8> ESTABLISHED_BITS = 12;  // 2 h 23 min: RFC 5382 asks for 2 h 4 min
    const bucket_t BRIEF_BUCKETS       = 0;
    const bucket_t DATAGRAM_BUCKETS    = 2;
    const bucket_t ESTABLISHED_BUCKETS = 4;

    LeaveBucket() leave_bucket;
    JoinBucket()  join_bucket;

    tick_t   expires = c.claim.expires;
    bucket_t bucket  = c.bucket;

    action renew(bit<8> bits, bucket_t buckets) {
        expires = ((now >> bits) + 2) << bits;
        bucket = buckets + (bucket_t) ((now >> bits) & 1);
    }

    action note(inout progress_t sender) {
        sender.has_acked = sender.has_acked || tcp.ack;
        sender.has_finished = sender.has_finished || tcp.fin;
    }

    apply {
        State before = c.state;
        if (!tcp.isValid()) {
            c.state = State.DATAGRAMS;
        } else {
            if (from_subject) { note(c.subject); } else { note(c.object); }

            if (tcp.rst || before == State.RESET) {
                c.state = State.RESET;
            } else if (c.subject.has_finished && c.object.has_finished) {
                c.state = State.CLOSED;
            } else if (c.subject.has_acked && c.object.has_acked) {
                c.state = State.ESTABLISHED;
            } else {
                c.state = State.HALF_OPEN;
            }
        }

        // Only an established connection is renewed by both hosts. If an object could renew any
        // other, it could keep its subject's partition full for ever. It can still end one early.
        if (c.state == State.ESTABLISHED) {
            renew(ESTABLISHED_BITS, ESTABLISHED_BUCKETS);
        } else if (c.state == State.DATAGRAMS) {
            if (from_subject) { renew(DATAGRAM_BITS, DATAGRAM_BUCKETS); }
        } else if (from_subject || before == State.ESTABLISHED) {
            renew(BRIEF_BITS, BRIEF_BUCKETS);
        }

        if (expires != c.claim.expires || bucket != c.bucket) {
            // A conversation that has only just been given its slot is in no bucket yet.
            if (c.claim.expires > now) {
                leave_bucket.apply(partition, c.bucket);
            }
            join_bucket.apply(partition, bucket, expires);
            c.claim.expires = expires;
            c.bucket = bucket;
        }
    }
}

// Takes a conversation one packet further: the one that the search found, or else a new one.
control Advance(inout headers_t hdr, inout metadata_t meta, in search_t search, in bool from_subject,
                in bool rebuilds, in bool is_upward, in time_t time, in tick_t now) {
    CountConversations() count_conversations;
    BackChannel()        back_channel;
    Track()              track;

    counter(1, CounterType.packets_and_bytes) opened;

    apply {
        conversation_t c = {...};  // NEW and UNUSED, with every number zero
        if (search.is_found) {
            cell_t cell;
            cells.read(cell, search.slot);
            unpack(cell, c);
        } else {
            bit<32> conversations;
            count_conversations.apply(search.partition, now, conversations);
            if (!search.has_slot || conversations >= search.partition.connections) {
                meta.reason = Reason.NO_ROOM;
                return;
            }
            c.claim.key = search.key;
            c.claim.stamp = search.partition.stamp;
        }

        // A SYN starts the conversation afresh, unless it repeats the one that a lower subject began with.
        if (hdr.tcp.isValid() && meta.lookup.is_request) {
            bool is_repeat = is_upward && c.state != State.RESET && c.back.acked == hdr.tcp.seq_number + 1 &&
                             (c.back.channel == Channel.LOWER_SYN_SENT || c.back.channel == Channel.OPEN);
            if (!is_repeat) {
                c = { claim = c.claim, bucket = c.bucket, ... };
            }
        }

        if (rebuilds) {
            bool is_keepalive;
            back_channel.apply(hdr, meta, is_upward, from_subject, search.partition, time, c, is_keepalive);
            if (is_keepalive) {
                return;
            }
        }

        // `Track` sees the segment as it leaves. A refused one changes nothing, except that the back
        // channel remembers having heard an acknowledgement that it found redundant.
        if (meta.reason == Reason.NONE) {
            track.apply(hdr.tcp, from_subject, search.partition, now, c);
            if (!search.is_found && meta.from.host != NO_HOST) {
                opened.count(0);
            }
        }
        if (meta.reason == Reason.NONE || meta.reason == Reason.REDUNDANT_ACK) {
            cells.write(search.slot, pack(c));
        }
    }
}

// What a conversation lets the packet's sender send, and what it lets come back.
enum bit<8> Mode {
    FORBIDDEN = 0,
    ONE_WAY   = 1,  // data, and nothing comes back
    TWO_WAY   = 2,  // data, and data comes back
    UPWARD    = 3,  // data, and only rebuilt segments come back
    DOWNWARD  = 4,  // only rebuilt segments, and data comes back
}

// What the flows between two hosts let the sender do in a conversation of one category.
control Terms(in rules_t rules, in protocol_t protocol, in categories_t category, inout Mode result) {
    action permit(Mode mode) {
        result = mode;
    }

    table terms {
        key = {
            rules:    exact @name("rules");
            protocol: exact @name("protocol");
            category: exact @name("categories");
        }
        actions = { permit; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 4096;
    }

    apply { terms.apply(); }
}

// What needs no conversation: a subject's ICMP messages, and an object's packets where the subject
// cannot send that protocol, as in a feed over UDP. It is judged by the packet's own two categories.
control Unsolicited(in headers_t hdr, in metadata_t meta, in class_t class, out bool is_permitted) {
    categories_t src_category = hdr.icmp.isValid() ? class.as_message : class.if_from_object;
    categories_t dst_category = hdr.icmp.isValid() ? class.as_message : class.if_from_subject;

    action permit(categories_t destinations) {
        is_permitted = (dst_category & destinations) != 0;
    }

    table unsolicited {
        key = {
            meta.rules:           exact @name("rules");
            meta.lookup.protocol: exact @name("protocol");
            src_category:         exact @name("categories");
        }
        actions = { permit; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 4096;
    }

    apply {
        is_permitted = false;
        if (!meta.lookup.is_request) { unsolicited.apply(); }
    }
}

// Decides, at an edge switch, whether a packet belongs to a conversation that its flows permit.
// The terms are looked up again for each packet, so state by itself grants nothing.
//
// A conversation is remembered at its subject's edge. With a `control` back channel it is also
// remembered at the higher host's edge, which is where the segments are rebuilt.
control Conversation(inout headers_t hdr, inout metadata_t meta, in class_t class, in time_t time) {
    Terms()       subject;
    Terms()       object;
    Search()      sender;
    Search()      receiver;
    Advance()     advance;
    Unsolicited() outside;

    apply {
        tick_t now = (tick_t) (time >> TICK_BITS);
        bool is_first_hop = meta.from.host != NO_HOST;
        bool is_last_hop = meta.to.host != NO_HOST;
        bool is_syn = hdr.tcp.isValid() && meta.lookup.is_request;

        // 1. What may the sender do, as the subject of such a conversation and as its object?
        Mode as_subject = Mode.FORBIDDEN;
        Mode as_object = Mode.FORBIDDEN;
        if (class.place.may_be_from_subject) {
            subject.apply(meta.rules, class.place.protocol, class.if_from_subject, as_subject);
        }
        if (class.place.may_be_from_object) {
            object.apply(meta.rules, class.place.protocol, class.if_from_object, as_object);
        }

        // Only a whole TCP segment may go down: from its host, to be rebuilt here, or over a link if the
        // first hop has rebuilt it. That hop checked a rebuilt segment only as one that goes down, so it
        // must not pass here as anything else, such as the start of a conversation.
        bool is_whole_segment = hdr.tcp.isValid() && !meta.lookup.is_fragment;
        bool is_rebuilt = meta.claims_rebuilt && is_whole_segment &&
                          hdr.tcp.words <= 6 && meta.lookup.payload_bytes == 0;
        if (is_rebuilt) {
            if (as_subject != Mode.DOWNWARD) { as_subject = Mode.FORBIDDEN; }
            if (as_object != Mode.DOWNWARD)  { as_object = Mode.FORBIDDEN; }
        } else if (!is_first_hop || !is_whole_segment) {
            if (as_subject == Mode.DOWNWARD) { as_subject = Mode.FORBIDDEN; }
            if (as_object == Mode.DOWNWARD)  { as_object = Mode.FORBIDDEN; }
        }

        // 2. Look for the conversation, if this switch is one that would remember it: first as the
        // receiver's, and then as the sender's. A packet that waits for the controller touches no
        // state, since it comes through here again.
        bool tracks_receiver = !meta.awaits_route && as_object != Mode.FORBIDDEN &&
                               (is_last_hop || as_object == Mode.DOWNWARD);
        bool tracks_sender = !meta.awaits_route && as_subject != Mode.FORBIDDEN && as_subject != Mode.ONE_WAY &&
                             (is_first_hop || as_subject == Mode.UPWARD);
        search_t search = {...};
        bool rebuilds = false;
        if (tracks_receiver) {
            rebuilds = (as_object == Mode.DOWNWARD && is_first_hop) || (as_object == Mode.UPWARD && is_last_hop);
            receiver.apply(meta.dst_host,
                           { hdr.label.pair, meta.lookup.dst_ip, class.place.src_ip, class.place.protocol,
                             class.place.dst_port, class.place.src_port, rebuilds }, now, search);
        }
        bool searched_sender = tracks_sender && !search.is_found;
        if (searched_sender) {
            rebuilds = (as_subject == Mode.DOWNWARD && is_first_hop) || (as_subject == Mode.UPWARD && is_last_hop);
            sender.apply(meta.src_host,
                         { hdr.label.pair, class.place.src_ip, meta.lookup.dst_ip, class.place.protocol,
                           class.place.src_port, class.place.dst_port, rebuilds }, now, search);
        }

        // 3. Decide. Where data may go both ways, any packet of the subject's opens a conversation: a
        // datagram, an echo request, or a segment of a connection that has outlived the switch's state.
        // But a packet that could be an answer does not, or a client could fill its server's partition.
        bool opens_without_syn = as_subject == Mode.TWO_WAY && as_object == Mode.FORBIDDEN &&
                                 !(hdr.tcp.isValid() && (hdr.tcp.syn || hdr.tcp.rst));
        bool opens = searched_sender && (is_syn || opens_without_syn);
        if (!class.place.is_error && (search.is_found || opens)) {
            bool from_subject = searched_sender;
            bool is_upward = (from_subject ? as_subject : as_object) == Mode.UPWARD;
            advance.apply(hdr, meta, search, from_subject, rebuilds, is_upward, time, now);
            return;
        }

        // These packets pass without touching any state.
        // An ICMP error passes on the strength of its conversation.
        bool is_known_error = class.place.is_error && search.is_found;
        // What may be an answer travels to the subject's edge, which decides. It is data that the flow may carry.
        bool may_be_answer = (as_object == Mode.TWO_WAY || as_object == Mode.UPWARD) && !is_last_hop;
        // The subject's data needs no state, and a rebuilt segment has had its check. A higher
        // subject's SYN comes this far only on its way to the controller.
        bool is_subjects_own = !class.place.is_error && as_subject != Mode.FORBIDDEN &&
                               !(as_subject == Mode.DOWNWARD && is_first_hop && !is_syn);
        // For a subject's error, the other edge has the state, or either host could have opened and none is kept.
        bool is_subjects_error = class.place.is_error && (as_subject == Mode.TWO_WAY || as_subject == Mode.UPWARD) &&
                                 (!tracks_sender || (as_subject == Mode.TWO_WAY && as_object == Mode.TWO_WAY));
        if (!(is_known_error || may_be_answer || is_subjects_own || is_subjects_error)) {
            bool is_permitted;
            outside.apply(hdr, meta, class, is_permitted);
            if (!is_permitted) {
                bool has_terms = as_subject != Mode.FORBIDDEN || as_object != Mode.FORBIDDEN;
                meta.reason = has_terms ? Reason.NO_CONVERSATION : Reason.NOT_PERMITTED;
            }
        }
    }
}

typedef bit<512> datagram_t;  // wide enough for all that names a datagram

// Gives the later fragments of a datagram the verdict of its first, for one to two ticks.
control Fragments(in headers_t hdr, inout metadata_t meta, in time_t time) {
    // Each port has a block of cells, half for what its host sends and half for what it is sent. In each
    // half, the two addresses pick one of 16 groups, and the datagram's identifier one of 4 cells.
    const bit<32> CELLS = 512 * 2 * 16 * 4;
    register<datagram_t>(CELLS) datagrams;  // one whose first fragment passed
    register<tick_t>(CELLS)     expiries;
    register<bit<13>>(CELLS)    header_ends;  // the least offset that leaves its transport header alone

    bool    is_sent = meta.from.host != NO_HOST;
    party_t party   = meta.to;  // the host whose block is used
    port_t  block_number;

    action block_at(port_t block) {
        block_number = block;
    }

    // The VLANs of one port may have different labels, so each gets a block of its own, which has
    // the number of a port without hosts.
    table block {
        key = { party.host: exact @name("host"); }
        actions = { block_at; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, Reason.STRAY_FRAGMENT);
        size = 4096;
    }

    apply {
        if (is_sent) {
            party = meta.from;
        }
        block_number = party.port;
        if (party.vlan != NO_VLAN) {
            block.apply();
        }
        bit<4> group = (bit<4>) meta.lookup.src_ip + (bit<4>) meta.lookup.dst_ip;
        bit<32> slot = (bit<32>) (block_number ++ (bit<1>) is_sent ++ group ++ (bit<2>) meta.lookup.datagram_id);
        tick_t now = (tick_t) (time >> TICK_BITS);

        // With the rule set in its name, a change of terms voids the verdict on a datagram.
        datagram_t datagram = (datagram_t) (meta.rules ++ hdr.label.pair ++ meta.lookup.src_ip ++
                                            meta.lookup.dst_ip ++ meta.lookup.protocol ++ meta.lookup.datagram_id);
        datagram_t known;
        datagrams.read(known, slot);

        if (meta.lookup.fragment_offset != 0) {
            tick_t  expires;
            bit<13> header_end;
            expiries.read(expires, slot);
            header_ends.read(header_end, slot);
            if (meta.reason == Reason.NONE &&
                (known != datagram || expires <= now || meta.lookup.fragment_offset < header_end)) {
                meta.reason = Reason.STRAY_FRAGMENT;
            }
        } else if (meta.reason == Reason.NONE) {
            datagrams.write(slot, datagram);
            expiries.write(slot, now + 2);
            header_ends.write(slot, hdr.tcp.isValid() ? ((bit<13>) hdr.tcp.words + 1) >> 1 : 1);
        } else if (known == datagram) {
            expiries.write(slot, 0);
        }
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
    Conversation()                     conversation;
    Fragments()                        fragments;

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

        if (meta.reason == Reason.NONE && !meta.awaits_route) {
            if (hdr.label.route == ARRIVED) {
                deliver.apply();
            } else if (hdr.label.links_left == 0) {
                meta.reason = Reason.LOOP;
            } else {
                forward.apply();
            }

            // On the way out, the check that matters most: a compromised switch will not police
            // itself, so it must never be sent the packet, whatever the entry above proposed.
            next.apply(hdr.label, meta.to, is_waived(waived_out, meta.to), meta.reason);
        }

        // State comes last, so that a packet that has failed a check above opens nothing.
        if (meta.from.host != NO_HOST || meta.to.host != NO_HOST) {
            police.apply(meta, std.packet_length);
            if (meta.reason == Reason.NONE && !meta.lookup.hides_ports) {
                conversation.apply(hdr, meta, class, std.ingress_global_timestamp);
            }
            if (meta.lookup.is_fragment) {
                fragments.apply(hdr, meta, std.ingress_global_timestamp);
            }
        }

        if (meta.reason == Reason.NONE && meta.awaits_route) {
            meta.reason = Reason.ON_DEMAND;
        }
    }
}

// The one place where a packet is sent or dropped.
control Verdict(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    counter(34, CounterType.packets_and_bytes) drops;

    // A limit on packet-ins for each punt reason and port, so that no port can use up another's.
    meter(2048, MeterType.packets) budgets;

    // BMv2 stops forwarding when its controller stops reading packet-ins. This meter has no rate:
    // the controller refills it as it reads, so one that is frozen is soon sent nothing more.
    meter(4, MeterType.bytes) backlog;

    PuntReason punt_reason;
    bit<2>     colour;  // green if the controller is to get the packet

    action to_controller() {
        budgets.execute_meter((bit<32>) ((bit<7>) punt_reason ++ meta.from.port), colour);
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
        colour = V1MODEL_METER_COLOR_RED;
        report.apply();
        if (colour == V1MODEL_METER_COLOR_GREEN) {
            backlog.execute_meter((bit<32>) (bit<7>) punt_reason, colour);
        }
        if (colour == V1MODEL_METER_COLOR_GREEN) {
            std.egress_spec = CPU_PORT;
            hdr.packet_in = { punt_reason, meta.from.port, meta.reason };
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
