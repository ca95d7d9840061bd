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
                host_uid_t owner;
                quoted.apply(is_ipv6, result.src_ip, owner);
                if (owner != meta.src_host) {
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

// The switch's timestamps follow the clock of its machine, which can be set back. So each partition
// keeps its own time, which moves on with the timestamps and ignores any step backwards.

typedef bit<48> timestamp_t;  // in microseconds; it wraps round
typedef bit<64> time_t;       // in microseconds

const time_t MILLISECONDS = 1000;
const time_t SECONDS      = 1000 * MILLISECONDS;

const bit<32> PARTITIONS = 1024;
register<timestamp_t>(PARTITIONS) clock_timestamps;  // the last timestamp that the partition saw
register<time_t>(PARTITIONS)      clock_times;       // and its own time then

control ReadClock(in bit<32> partition, in timestamp_t timestamp, out time_t now) {
    const timestamp_t BACKWARDS = 1 << 47;

    apply {
        timestamp_t last_timestamp;
        clock_timestamps.read(last_timestamp, partition);
        clock_times.read(now, partition);
        timestamp_t step = timestamp - last_timestamp;
        if (step < BACKWARDS) {
            now = now + (time_t) step;
        }
        clock_timestamps.write(partition, timestamp);
        clock_times.write(partition, now);
    }
}

// What an edge switch remembers of a conversation, and how that is kept in a register.

// A partition stamps whatever it writes. What has another stamp is left from an earlier partition.
typedef bit<32> stamp_t;

// The states of a conversation. `Track` has the transitions, and `Advance` goes back to NEW.
enum bit<4> State {
    NEW         = 0,  // never stored: its first packet is passing
    UNANSWERED  = 1,  // these three are for any protocol but TCP
    ANSWERED    = 2,
    FLOWING     = 3,
    HALF_OPEN   = 4,
    ESTABLISHED = 5,
    STALLED     = 6,  // the subject's data is not getting through
    HALF_CLOSED = 7,  // by the subject
    CLOSED      = 8
}

// What one of the two hosts has sent.
struct progress_t {
    bool has_acked;
    bool has_finished;
    bool has_reset;
}

// Whether the subject's data is getting through.
struct headway_t {
    bit<32> sent;        // the end of all that the subject has sent
    bool    was_shut;    // since then, the object has closed its window
    bool    is_stalled;
}

// The states of a back channel. `Upward` and `Downward` have the transitions.
enum bit<3> Channel {
    UNUSED          = 0,  // no SYN has passed, or this switch does not rebuild the conversation
    LOWER_SYN_SENT  = 1,
    HIGHER_SYN_SENT = 2,
    OPEN            = 3,  // both SYNs have passed
    HIGHER_FINISHED = 4,  // and so has the higher host's FIN
    LOWER_RESET     = 5,
    HIGHER_RESET    = 6
}

struct back_channel_t {
    Channel channel;
    bit<8>  credit;       // how many more segments may go down
    time_t  next_repeat;  // when a segment that says nothing new may next go down
    bit<16> window;       // the last window that went down with an acknowledgement

    // The lower host is shown other sequence numbers than the higher host's own.
    bit<32> start;      // the number that is shown for the SYN
    bit<32> own_start;  // the higher host's own number that stands for `start`
    bit<32> expected;   // the shown number that the lower host expects next, by its own word

    // These are in the lower host's sequence numbers.
    bit<32> lower_start;  // that of its SYN
    bit<32> acked;        // the last acknowledgement that went down
    bit<32> heard;        // the higher host's last acknowledgement, before rounding
    bit<32> mark;         // the end of the oldest segment beyond `acked`, as far as is known
    bit<32> sent;         // the end of all that the lower host has sent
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

// A key is only ever compared, so it stays packed.
typedef bit<384> packed_key_t;

// Which conversation holds a slot, and how firmly. A search reads no more than this.
struct claim_t {
    packed_key_t key;
    stamp_t      stamp;
    time_t       last_used;     // by its subject
    time_t       expires;
    time_t       pinned_until;  // until then it counts against `connections`, and nothing can replace it
}

typedef bit<3> bucket_t;

struct conversation_t {
    claim_t        claim;
    bucket_t       bucket;  // the one that counts it while it is pinned
    State          state;
    time_t         began;   // when its state was last NEW or, in TCP, when its subject last sent new data
    progress_t     subject;
    progress_t     object;
    headway_t      headway;
    back_channel_t back;
}

// BMv2's registers hold numbers and not structs, and it shifts by at most 256 bits. So a cell is a key
// and three words: the rest of the claim, the back channel's last eight numbers, and all that is between.
typedef bit<256>  word_t;
typedef bit<1152> cell_t;

const bool KEY_FITS   = static_assert(key_t.minSizeInBits() <= packed_key_t.minSizeInBits());
const bool CLAIM_FITS = static_assert(claim_t.minSizeInBits() - packed_key_t.minSizeInBits() <= 256);
const bool STAGE_FITS = static_assert(conversation_t.minSizeInBits() - claim_t.minSizeInBits() <= 2 * 256);

register<cell_t>(393216) cells;

packed_key_t pack_key(in key_t k) {
    return (packed_key_t) (k.pair ++ k.subject_ip ++ k.object_ip ++ k.protocol ++ k.subject_port ++
                           k.object_port ++ (bit<1>) k.rebuilds);
}

bit<3> pack_progress(in progress_t p) {
    return (bit<1>) p.has_acked ++ (bit<1>) p.has_finished ++ (bit<1>) p.has_reset;
}

progress_t unpack_progress(in bit<3> bits) {
    return { (bool) bits[2:2], (bool) bits[1:1], (bool) bits[0:0] };
}

// The fields of a word come out from the last to the first.
cell_t pack(in conversation_t c) {
    word_t claim = (word_t) (c.claim.stamp ++ c.claim.last_used ++ c.claim.expires ++ c.claim.pinned_until);
    word_t stage = (word_t) ((c.bucket ++ (bit<4>) c.state ++ c.began) ++
                             pack_progress(c.subject) ++ pack_progress(c.object) ++
                             (c.headway.sent ++ (bit<1>) c.headway.was_shut ++ (bit<1>) c.headway.is_stalled) ++
                             ((bit<3>) c.back.channel ++ c.back.credit ++ c.back.next_repeat ++ c.back.window));
    word_t numbers = (c.back.start ++ c.back.own_start ++ c.back.expected) ++
                     (c.back.lower_start ++ c.back.acked ++ c.back.heard ++ c.back.mark ++ c.back.sent);
    return c.claim.key ++ claim ++ stage ++ numbers;
}

void unpack_claim(in cell_t cell, out claim_t claim) {
    word_t rest = cell[3 * 256 - 1 : 2 * 256];
    claim.pinned_until = (time_t) rest;  rest = rest >> claim.pinned_until.minSizeInBits();
    claim.expires      = (time_t) rest;  rest = rest >> claim.expires.minSizeInBits();
    claim.last_used    = (time_t) rest;  rest = rest >> claim.last_used.minSizeInBits();
    claim.stamp        = (stamp_t) rest;
    claim.key          = cell[1152 - 1 : 3 * 256];
}

void unpack(in cell_t cell, out conversation_t c) {
    unpack_claim(cell, c.claim);

    word_t stage = cell[2 * 256 - 1 : 256];
    c.back.window        = (bit<16>) stage;                  stage = stage >> c.back.window.minSizeInBits();
    c.back.next_repeat   = (time_t) stage;                   stage = stage >> c.back.next_repeat.minSizeInBits();
    c.back.credit        = (bit<8>) stage;                   stage = stage >> c.back.credit.minSizeInBits();
    c.back.channel       = (Channel) (bit<3>) stage;         stage = stage >> c.back.channel.minSizeInBits();
    c.headway.is_stalled = (bool) (bit<1>) stage;            stage = stage >> 1;
    c.headway.was_shut   = (bool) (bit<1>) stage;            stage = stage >> 1;
    c.headway.sent       = (bit<32>) stage;                  stage = stage >> c.headway.sent.minSizeInBits();
    c.object             = unpack_progress((bit<3>) stage);  stage = stage >> progress_t.minSizeInBits();
    c.subject            = unpack_progress((bit<3>) stage);  stage = stage >> progress_t.minSizeInBits();
    c.began              = (time_t) stage;                   stage = stage >> c.began.minSizeInBits();
    c.state              = (State) (bit<4>) stage;           stage = stage >> c.state.minSizeInBits();
    c.bucket             = (bucket_t) stage;

    word_t numbers = (word_t) cell;
    c.back.sent        = (bit<32>) numbers;  numbers = numbers >> 32;
    c.back.mark        = (bit<32>) numbers;  numbers = numbers >> 32;
    c.back.heard       = (bit<32>) numbers;  numbers = numbers >> 32;
    c.back.acked       = (bit<32>) numbers;  numbers = numbers >> 32;
    c.back.lower_start = (bit<32>) numbers;  numbers = numbers >> 32;
    c.back.expected    = (bit<32>) numbers;  numbers = numbers >> 32;
    c.back.own_start   = (bit<32>) numbers;  numbers = numbers >> 32;
    c.back.start       = (bit<32>) numbers;
}

// Each subject has a partition of `cells`: a hash table that no other host's conversations can use.
struct partition_t {
    stamp_t stamp;
    bit<32> number;        // picks its buckets and its clocks
    bit<32> first_cell;
    bit<32> mask;          // the number of its cells, less one
    bit<32> connections;   // how many of its conversations may be pinned
    bit<32> syn_interval;  // in microseconds
}

struct search_t {
    partition_t  partition;
    time_t       now;        // by the partition's clock
    packed_key_t key;
    bool         is_found;
    bool         is_pinned;  // it was found, and is established
    bool         has_slot;   // it was found, or there is a slot that it may take
    bit<32>      slot;
    time_t       last_used;  // of that slot, and 0 if it is free
}

// Looks for a conversation in its subject's partition, by double hashing. A hit compares the whole key,
// so two conversations are never confused. A new one may take a free slot, or else that of the unpinned
// conversation which its subject has left unused the longest. At most a quarter of the slots are pinned.
control Search(in host_uid_t subject, in key_t wanted, in timestamp_t timestamp, out search_t search) {
    ReadClock() read_clock;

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
        bool is_taken = claim.stamp == search.partition.stamp && claim.expires > search.now;
        bool is_pinned = is_taken && claim.pinned_until > search.now;
        time_t last_used = is_taken ? claim.last_used : 0;
        search.is_found = is_taken && claim.key == search.key;
        search.is_pinned = search.is_found && is_pinned;
        if (search.is_found || (!is_pinned && (!search.has_slot || last_used < search.last_used))) {
            search.has_slot = true;
            search.slot = slot;
            search.last_used = last_used;
        }
        position = position + stride;
    }

    apply {
        search = {...};
        if (partition.apply().hit) {
            read_clock.apply(search.partition.number, timestamp, search.now);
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

// An established conversation is pinned: it counts against its subject's `connections`, and no other
// can take its slot. A partition counts its pins in buckets, one for each time at which some of them
// end. Their number is thus known without a sweep: a bucket whose time has passed counts as empty.
const bit<32> BUCKETS = 6;
register<stamp_t>(PARTITIONS * BUCKETS) bucket_stamps;
register<time_t>(PARTITIONS * BUCKETS)  bucket_ends;
register<bit<32>>(PARTITIONS * BUCKETS) bucket_counts;

// Whether the partition has fewer pins than `connections`.
control HasRoom(in partition_t partition, in time_t now, out bool result) {
    bit<32> pins  = 0;
    bit<32> index = partition.number * BUCKETS;

    action add_bucket() {
        stamp_t stamp;
        time_t  end;
        bit<32> count;
        bucket_stamps.read(stamp, index);
        bucket_ends.read(end, index);
        bucket_counts.read(count, index);
        if (stamp == partition.stamp && end > now) {
            pins = pins + count;
        }
        index = index + 1;
    }

    apply {
        add_bucket(); add_bucket(); add_bucket(); add_bucket(); add_bucket(); add_bucket();
        result = pins < partition.connections;
    }
}

// Pins a conversation until `end`, or unpins it if that is 0. One that becomes established when its
// partition has no room stays unpinned, and tries again at its subject's next packet.
control MovePin(in partition_t partition, in time_t now, in time_t end, in bucket_t bucket, inout conversation_t c) {
    HasRoom() has_room;

    action leave_bucket() {
        bit<32> index = partition.number * BUCKETS + (bit<32>) c.bucket;
        bit<32> count;
        bucket_counts.read(count, index);
        bucket_counts.write(index, count - 1);
    }

    action join_bucket() {
        bit<32> index = partition.number * BUCKETS + (bit<32>) bucket;
        stamp_t old_stamp;
        time_t  old_end;
        bit<32> count;
        bucket_stamps.read(old_stamp, index);
        bucket_ends.read(old_end, index);
        bucket_counts.read(count, index);
        if (old_stamp != partition.stamp || old_end != end) {
            count = 0;
        }
        bucket_stamps.write(index, partition.stamp);
        bucket_ends.write(index, end);
        bucket_counts.write(index, count + 1);
        c.claim.pinned_until = end;
        c.bucket = bucket;
    }

    apply {
        if (c.claim.pinned_until > now) {
            leave_bucket();
        }
        c.claim.pinned_until = 0;
        if (end != 0) {
            bool is_below_limit;
            has_room.apply(partition, now, is_below_limit);
            if (is_below_limit) {
                join_bucket();
            }
        }
    }
}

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
control Rebuild(in segment_t segment, in bit<16> mss, inout headers_t hdr, inout lookup_t lookup) {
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
            hdr.mss = { 0x02_04, mss };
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

// The higher host's window and acknowledgement go down only as one of a few values.

// Sequence numbers wrap round, so one that is half of all numbers ahead of another is behind it.
bool is_after(in bit<32> number, in bit<32> other) {
    return number - other - 1 < 1 << 31;
}

// At most eight values, and six with the usual MSS. A sender keeps its segments within half of the
// largest window that it has seen, so a small receive buffer needs the halves of the MSS.
control RoundWindow(in bit<16> wanted, in bit<16> mss, out bit<16> window) {
    apply {
        if      (wanted >= 32768)               { window = 32768; }
        else if (wanted >= 8192 && mss <= 4096) { window = 8192; }
        else if (wanted >= mss)                 { window = mss; }
        else if (wanted >= mss >> 1)            { window = mss >> 1; }
        else if (wanted >= mss >> 2)            { window = mss >> 2; }
        else if (wanted >= mss >> 3)            { window = mss >> 3; }
        else if (wanted >= mss >> 4)            { window = mss >> 4; }
        else                                    { window = 0; }
        if (window < 256) {
            window = 0;
        }
    }
}

// How far the acknowledgement advances: by 0 to 22 full segments, to the mark, or to the end of all
// that was sent. That is 25 values. `wanted` is the higher host's own advance, held between nothing
// and all that was sent.
control RoundAck(in bit<32> ack_number, in bit<32> mss, in back_channel_t back,
                 out bit<32> wanted, out bit<32> advance) {
    const bit<32> MOST_SEGMENTS = 22;  // as many of the usual size as fit the largest window

    // P4 cannot divide, so the segments are counted off in powers of two.
    action take(bit<32> segments) {
        bit<32> further = advance + segments * mss;
        if (further <= wanted && further <= MOST_SEGMENTS * mss) {
            advance = further;
        }
    }

    apply {
        bit<32> unacked = back.sent - back.acked;
        wanted = is_after(ack_number, back.acked) ? ack_number - back.acked : 0;
        if (wanted >= unacked) {
            wanted = unacked;
            advance = unacked;
        } else {
            advance = 0;
            take(16); take(8); take(4); take(2); take(1);
            bit<32> to_mark = back.mark - back.acked;
            if (to_mark <= wanted && to_mark > advance) {
                advance = to_mark;
            }
        }
    }
}

// The `control` back channel, at the edge switch of the higher host. Each segment that goes down is
// built anew, from what the lower host sent up and from a few choices. The higher host chooses the
// addresses and ports of its SYNs, and whether the switch still remembers their last use. For each segment
// it chooses the time, the conversation, the flags, and a rounded window and acknowledgement. Nothing else
// that it wrote goes down.
//
//                  lower SYN                     higher SYN-ACK
//              +-------------> LOWER_SYN_SENT  -----------------+           higher FIN
//     UNUSED --+                                                +--> OPEN --------------> HIGHER_FINISHED
//              +-------------> HIGHER_SYN_SENT -----------------+
//                  higher SYN                    lower SYN-ACK
//
// From OPEN and HIGHER_FINISHED, a RST leads to LOWER_RESET or HIGHER_RESET, after its sender.
// The higher host's RST also does so from LOWER_SYN_SENT.
//
// The lower host is shown the sequence number `start` for the SYN, one more in OPEN, and two more in
// HIGHER_FINISHED. A segment that goes up and wants an answer earns a credit, and one that goes down
// spends a credit. Besides that, the first FIN and the first RST are free, and so is a repeat now and then.

const bit<32> LARGEST_WINDOW = 65535;    // neither host scales its window
const bit<32> BEYOND_WINDOW  = 1 << 17;  // from the numbers of one connection to those of the next

bool is_open(in back_channel_t back) {
    return back.channel == Channel.OPEN || back.channel == Channel.HIGHER_FINISHED;
}

bool repeats_lower_syn(in back_channel_t back, in bool is_upward, in bit<32> seq_number) {
    return is_upward && seq_number == back.lower_start && (back.channel == Channel.LOWER_SYN_SENT || is_open(back));
}

// A host in TIME-WAIT takes a new SYN only if its number is beyond those of the old connection.
// Until a higher subject has completed a handshake, its SYNs are repeats and keep their number.
bit<32> next_start(in conversation_t old, in bool is_upward) {
    bool was_completed = !is_upward && old.back.channel != Channel.UNUSED && old.subject.has_acked;
    return was_completed ? old.back.start + BEYOND_WINDOW : old.back.start;
}

// A segment of the lower host's. It passes as it is, apart from its acknowledgement number, unless
// `segment` takes its place.
control Upward(inout tcp_h tcp, in lookup_t lookup, inout back_channel_t back, inout segment_t segment) {
    const bit<8> MOST_CREDIT = 250;

    action begin(Channel channel) {
        back.channel = channel;
        back.lower_start = tcp.seq_number;
        back.acked = tcp.seq_number + 1;
        back.heard = back.acked;
        back.mark = back.acked;
        back.sent = back.acked;
    }

    apply {
        // A segment with an old number is a probe, of the window or of whether the higher host is alive.
        bool wants_answer = tcp.syn || tcp.fin || lookup.payload_bytes != 0 || is_after(back.acked, tcp.seq_number);
        bit<32> own_ack_number = back.own_start + (tcp.ack_number - back.start);

        if (lookup.is_request) {
            if (back.channel == Channel.UNUSED) {
                begin(Channel.LOWER_SYN_SENT);
            }
            // Without its options, so that the higher host scales no window and sends no SACK.
            segment = { Flags.SYN, tcp.seq_number, 0, tcp.window };
        } else if (tcp.rst) {
            wants_answer = false;
            if (is_open(back) && tcp.seq_number - back.acked <= LARGEST_WINDOW) {
                back.channel = Channel.LOWER_RESET;
                // An answer to a rounded acknowledgement gets the exact number, which RFC 5961 asks for.
                if (tcp.seq_number == back.acked && back.heard != back.acked) {
                    segment = { Flags.RST, back.heard, 0, 0 };
                }
            }
        } else if (back.channel == Channel.HIGHER_SYN_SENT) {
            if (tcp.syn && tcp.ack_number == back.start + 1) {
                begin(Channel.OPEN);
            } else if (tcp.ack) {
                // The lower host still has an old connection on these ports. The higher host is given a
                // number that it must answer with a RST, and its next SYN is shown beyond the old numbers.
                wants_answer = true;
                own_ack_number = back.own_start;
                back.start = tcp.ack_number + BEYOND_WINDOW;
            }
        } else if (is_open(back) && !tcp.syn) {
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

        if (wants_answer && back.credit < MOST_CREDIT) {
            back.credit = back.credit + 1;
        }
        if (tcp.ack) {
            back.expected = tcp.ack_number;
            // The checksum follows the number, as in RFC 1624.
            hash(tcp.checksum, HashAlgorithm.csum16, 16w0, { ~tcp.checksum, ~tcp.ack_number, own_ack_number },
                 17w1 << 16);
            tcp.ack_number = own_ack_number;
        }
    }
}

void spend(inout back_channel_t back, inout Reason verdict) {
    if (back.credit == 0) {
        verdict = Reason.NO_CREDIT;
    } else {
        back.credit = back.credit - 1;
    }
}

// The higher host's ACK or FIN, in OPEN or HIGHER_FINISHED.
control Acknowledge(in tcp_h tcp, in lookup_t lookup, in bit<16> mss, in bit<16> window, in bit<32> shown,
                    inout back_channel_t back, inout segment_t segment, inout Reason verdict) {
    RoundAck() round_ack;

    apply {
        bit<32> wanted;
        bit<32> advance;
        round_ack.apply(tcp.ack_number, (bit<32>) mss, back, wanted, advance);
        bool is_news = back.acked + wanted != back.heard;
        back.heard = back.acked + wanted;

        // If rounding has made a duplicate of it, the lower host would take it for a sign of loss.
        bool looks_like_duplicate = is_news && advance == 0 && window == back.window;
        // The lower host may be waiting, so the last credit is kept for a segment that lets it go on.
        bool leaves_it_waiting = window == 0 || (advance == 0 && window <= back.window && back.acked != back.sent);

        if (tcp.fin && back.channel == Channel.OPEN) {
            // The new numbers cover any payload that the higher host wrote, so that the acknowledgement
            // of its FIN ends its retransmissions.
            back.channel = Channel.HIGHER_FINISHED;
            back.own_start = tcp.seq_number + (bit<32>) lookup.payload_bytes - 1;
        } else if (!tcp.fin && (looks_like_duplicate || (leaves_it_waiting && back.credit == 1))) {
            verdict = Reason.REDUNDANT_ACK;
            return;
        } else {
            spend(back, verdict);
        }

        back.acked = back.acked + advance;
        back.window = window;
        if (tcp.fin) {
            segment = { Flags.FIN_ACK, back.start + 1, back.acked, window };
        } else {
            segment = { Flags.ACK, shown, back.acked, window };
        }
    }
}

// A segment of the higher host's. It never passes: it is refused, or `segment` takes its place.
control Downward(in tcp_h tcp, in lookup_t lookup, in bool from_subject, in bit<16> mss, in time_t now,
                 inout back_channel_t back, inout segment_t segment, inout bool is_turned_back, inout Reason verdict) {
    const bit<16> SYN_WINDOW      = 8192;
    const time_t  REPEAT_INTERVAL = 900 * MILLISECONDS;  // keepalives come at most once a second

    RoundWindow() round_window;
    Acknowledge() acknowledge;

    // A repeat comes from the higher host's timers and answers nothing, so it leaves the credit alone.
    action repeat(Flags flags, bit<32> seq_number) {
        if (now >= back.next_repeat) {
            back.next_repeat = now + REPEAT_INTERVAL;
        } else {
            verdict = Reason.NO_CREDIT;
        }
        segment = { flags, seq_number, back.acked, back.window };
    }

    apply {
        bit<16> window;
        round_window.apply(tcp.window, mss, window);
        bit<32> numbers_used = back.channel == Channel.HIGHER_FINISHED ? 32w2 : 32w1;  // by the SYN and the FIN
        bit<32> shown = back.start + numbers_used;
        bool answers_syn = tcp.ack && tcp.ack_number == back.acked;

        if (lookup.is_request) {
            // A SYN needs no credit. `MeterSyn` limits it.
            back.channel = Channel.HIGHER_SYN_SENT;
            back.own_start = tcp.seq_number;
            segment = { Flags.SYN, back.start, 0, SYN_WINDOW };

        } else if (back.channel == Channel.HIGHER_SYN_SENT && tcp.rst) {
            // This ends the lower host's old connection, whose segment has earned the credit.
            spend(back, verdict);
            segment = { Flags.RST, back.expected, 0, 0 };

        } else if (tcp.rst) {
            // A RST goes down with the exact number, so only one that the lower host would heed may.
            bool is_in_window = tcp.seq_number - (back.own_start + 1) <= LARGEST_WINDOW;
            if (back.channel == Channel.HIGHER_RESET) {
                spend(back, verdict);
            } else if (!(back.channel == Channel.LOWER_SYN_SENT ? answers_syn : is_open(back) && is_in_window)) {
                verdict = Reason.NO_CONVERSATION;
            }
            back.channel = Channel.HIGHER_RESET;
            segment = { Flags.RST_ACK, back.expected, back.acked, 0 };

        } else if (back.channel == Channel.LOWER_SYN_SENT && tcp.syn && answers_syn) {
            spend(back, verdict);
            back.channel = Channel.OPEN;
            back.own_start = tcp.seq_number;
            back.expected = back.start + 1;
            back.window = window;
            segment = { Flags.SYN_ACK, back.start, back.acked, window };

        } else if (tcp.ack && (back.channel == Channel.LOWER_SYN_SENT || back.channel == Channel.LOWER_RESET)) {
            // The higher host has a connection that the lower host no longer has. That host would answer
            // with this RST (RFC 9293, 3.5.2), so the switch does it in its place, and nothing goes down.
            is_turned_back = true;
            segment = { Flags.RST, tcp.ack_number, 0, 0 };

        } else if (!tcp.ack || !is_open(back) || (tcp.syn && (from_subject || back.channel != Channel.OPEN))) {
            verdict = Reason.NO_CONVERSATION;

        } else if (tcp.syn) {
            back.own_start = tcp.seq_number;
            repeat(Flags.SYN_ACK, back.start);

        } else if (tcp.fin && back.channel == Channel.HIGHER_FINISHED && back.credit <= 1) {
            repeat(Flags.FIN_ACK, back.start + 1);

        } else if (!tcp.fin && tcp.seq_number == back.own_start + numbers_used - 1) {
            repeat(Flags.ACK, shown - 1);  // a keepalive

        } else {
            acknowledge.apply(tcp, lookup, mss, window, shown, back, segment, verdict);
        }
    }
}

control BackChannel(inout headers_t hdr, inout metadata_t meta, in bool is_upward, in bool from_subject, in bit<16> mtu,
                    in partition_t partition, in time_t now, inout back_channel_t back, out bool is_turned_back) {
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
        bit<16> mss = mtu - tcp_h.minSizeInBytes() -
                      (meta.lookup.is_ipv6 ? (bit<16>) ipv6_h.minSizeInBytes() : (bit<16>) ipv4_h.minSizeInBytes());
        segment_t segment = { Flags.NONE, 0, 0, 0 };
        is_turned_back = false;
        if (is_upward) {
            upward.apply(hdr.tcp, meta.lookup, back, segment);
        } else {
            if (meta.lookup.is_request) {
                meter_syn.apply(partition, now, meta.reason);
            }
            downward.apply(hdr.tcp, meta.lookup, from_subject, mss, now, back, segment, is_turned_back, meta.reason);
            if (is_turned_back) {
                turn_back();
            } else if (meta.to.host == NO_HOST) {
                hdr.ethernet.dst = REBUILT;
            }
        }
        if (segment.flags != Flags.NONE) {
            rebuild.apply(segment, mss, hdr, meta.lookup);
        }
    }
}

// The states of a conversation that is not TCP. As in Linux's conntrack, it is established once it
// has been answered and its subject is still sending after two seconds.
//
//                          the object sends            the subject sends, after 2 s
//     NEW --> UNANSWERED ------------------> ANSWERED ------------------------------> FLOWING
//
// A subject that has been silent for a while may be using its port for something new, so it starts again.
control TrackDatagram(in bool from_subject, in time_t now, inout conversation_t c) {
    const time_t SETTLING = 2 * SECONDS;
    const time_t SILENCE  = 10 * SECONDS;

    apply {
        bool was_silent = now - c.claim.last_used > SILENCE && c.claim.pinned_until <= now;
        if (!from_subject) {
            if (c.state == State.UNANSWERED) {
                c.state = State.ANSWERED;
            }
        } else if (c.state == State.NEW || was_silent) {
            c.state = State.UNANSWERED;
            c.began = now;
        } else if (c.state == State.ANSWERED && now - c.began >= SETTLING) {
            c.state = State.FLOWING;
        }
    }
}

// A subject whose data does not get through gives up in the end, without a FIN or a RST. The object can
// bring that about, so a connection is stalled from when its subject has long been sending old data, or
// probing a closed window, until it sends new data. No segment of the object's ends that.
control TrackHeadway(in tcp_h tcp, in bit<16> payload_bytes, in bool from_subject, in time_t now,
                     inout conversation_t c) {
    const time_t PATIENCE = 10 * SECONDS;

    apply {
        bit<32> end = tcp.seq_number + (bit<32>) payload_bytes + (bit<32>) (bit<1>) tcp.syn;
        bool is_probe = c.headway.was_shut && is_after(c.headway.sent, tcp.seq_number);
        if (!from_subject) {
            c.headway.was_shut = c.headway.was_shut || tcp.window == 0;
        } else if (c.state == State.NEW || (payload_bytes != 0 && is_after(end, c.headway.sent))) {
            c.headway = { sent = end, was_shut = false, is_stalled = false };
            c.began = now;
        } else if ((payload_bytes != 0 || is_probe) && now - c.began > PATIENCE) {
            c.headway.is_stalled = true;
        }
    }
}

// The states of a TCP connection. Sequence numbers are left to the two hosts.
//
//                         both have sent ACK                the subject's FIN                the object's FIN
//     NEW --> HALF_OPEN ----------------------> ESTABLISHED -----------------> HALF_CLOSED ----------------> CLOSED
//
// The two FINs may come in either order. A RST leads to CLOSED, unless it proves to be of an old connection.
// STALLED takes the place of ESTABLISHED while the subject makes no headway.
control TrackSegment(in tcp_h tcp, in bool is_fragment, in bool from_subject, inout conversation_t c) {
    // A subject that sends a SYN-ACK is still waiting for the handshake, and may yet give it up without a word.
    action note(inout progress_t sender) {
        sender.has_acked = sender.has_acked || (tcp.ack && !tcp.rst && !(tcp.syn && from_subject));
        sender.has_finished = sender.has_finished || (tcp.fin && !tcp.rst);
    }

    apply {
        if (from_subject) {
            note(c.subject);
            // A subject that goes on after its own RST meant an old connection on these ports.
            c.subject.has_reset = tcp.rst || (c.subject.has_reset && !tcp.ack);
        } else {
            note(c.object);
            // So may an object, before the handshake. Any other RST of its stands, or it could end the
            // subject's connection and keep the pin. A fragment may take effect long after it has passed.
            bool is_early = !c.subject.has_acked && !c.object.has_acked && !is_fragment;
            c.object.has_reset = c.object.has_reset || (tcp.rst && !is_early);
        }

        if (c.subject.has_reset || c.object.has_reset || (c.subject.has_finished && c.object.has_finished)) {
            c.state = State.CLOSED;
        } else if (!c.subject.has_acked || !c.object.has_acked) {
            c.state = State.HALF_OPEN;
        } else if (c.subject.has_finished) {
            c.state = State.HALF_CLOSED;
        } else if (c.headway.is_stalled) {
            c.state = State.STALLED;
        } else {
            c.state = State.ESTABLISHED;
        }
    }
}

// Takes a conversation to its next state, and settles how long and how firmly it holds its slot.
control Track(in tcp_h tcp, in lookup_t lookup, in bool from_subject, in partition_t partition, in time_t now,
              inout conversation_t c) {
    const time_t DATAGRAM_LIFETIME    = 180 * SECONDS;   // RFC 4787 asks for 2 minutes
    const time_t TRANSITORY_LIFETIME  = 240 * SECONDS;   // RFC 5382 asks for 4 minutes
    const time_t ESTABLISHED_LIFETIME = 7440 * SECONDS;  // and for 2 hours and 4 minutes

    // Time is cut into periods of 2^bits microseconds, and a pin lasts until the end of the next
    // period. So each length of period needs just two buckets, which take turns.
    const bit<8>   FLOWING_BITS        = 25;  // 34 s
    const bit<8>   STALLED_BITS        = 27;  // 134 s, and TCP tries again within 120 s
    const bit<8>   ESTABLISHED_BITS    = 33;  // 2 h 23 min
    const bucket_t FLOWING_BUCKETS     = 0;
    const bucket_t STALLED_BUCKETS     = 2;
    const bucket_t ESTABLISHED_BUCKETS = 4;

    TrackHeadway()  track_headway;
    TrackSegment()  track_segment;
    TrackDatagram() track_datagram;
    MovePin()       move_pin;

    time_t   pinned_until = 0;
    bucket_t bucket       = 0;

    action pin(bit<8> bits, bucket_t buckets) {
        pinned_until = ((now >> bits) + 2) << bits;
        bucket = buckets + (bucket_t) ((now >> bits) & 1);
    }

    apply {
        State before = c.state;
        if (tcp.isValid()) {
            if (!tcp.rst) {
                track_headway.apply(tcp, lookup.payload_bytes, from_subject, now, c);
            }
            track_segment.apply(tcp, lookup.is_fragment, from_subject, c);
        } else {
            track_datagram.apply(from_subject, now, c);
        }

        // An object renews nothing, or it could keep its subject's partition full. It has a say only
        // in the few steps that a TCP connection takes towards its end.
        if (from_subject) {
            c.claim.last_used = now;
        } else if (!tcp.isValid() || c.state == before) {
            return;
        }

        if (!tcp.isValid()) {
            c.claim.expires = now + DATAGRAM_LIFETIME;
        } else if (c.state == State.HALF_OPEN || c.state == State.CLOSED) {
            c.claim.expires = now + TRANSITORY_LIFETIME;
        } else {
            c.claim.expires = now + ESTABLISHED_LIFETIME;
        }

        if (c.state == State.ESTABLISHED) {
            pin(ESTABLISHED_BITS, ESTABLISHED_BUCKETS);
        } else if (c.state == State.STALLED) {
            pin(STALLED_BITS, STALLED_BUCKETS);
        } else if (c.state == State.FLOWING) {
            pin(FLOWING_BITS, FLOWING_BUCKETS);
        }
        if (pinned_until != c.claim.pinned_until) {
            move_pin.apply(partition, now, pinned_until, bucket, c);
        }
        // A conversation that is counted must not be gone.
        if (c.claim.expires < c.claim.pinned_until) {
            c.claim.expires = c.claim.pinned_until;
        }
    }
}

// Takes a conversation one packet further: the one that the search found, or else a new one.
control Advance(inout headers_t hdr, inout metadata_t meta, in search_t search, in bool from_subject,
                in bool rebuilds, in bool is_upward, in bit<16> mtu) {
    HasRoom()     has_room;
    BackChannel() back_channel;
    Track()       track;

    counter(1, CounterType.packets_and_bytes) opened;

    apply {
        conversation_t c = {...};  // NEW and UNUSED, with every number zero
        if (search.is_found) {
            cell_t cell;
            cells.read(cell, search.slot);
            unpack(cell, c);
        } else {
            c.claim.key = search.key;
            c.claim.stamp = search.partition.stamp;
        }

        // A SYN starts the conversation afresh, unless it repeats the one that a lower subject began with.
        bool starts = !search.is_found || (hdr.tcp.isValid() && meta.lookup.is_request &&
                                           !repeats_lower_syn(c.back, is_upward, hdr.tcp.seq_number));
        if (starts) {
            bool may_start = search.is_pinned;
            if (search.has_slot && !search.is_pinned) {
                has_room.apply(search.partition, search.now, may_start);
            }
            if (!may_start) {
                meta.reason = Reason.NO_ROOM;
                return;
            }
            bit<32> start = next_start(c, is_upward);
            c = { claim = c.claim, bucket = c.bucket, ... };
            c.back.start = start;
        }

        if (rebuilds) {
            bool is_turned_back;
            back_channel.apply(hdr, meta, is_upward, from_subject, mtu, search.partition, search.now, c.back,
                               is_turned_back);
            if (is_turned_back) {
                return;
            }
        }

        // `Track` sees the segment as it leaves. A refused one changes nothing, except that the back
        // channel remembers having heard an acknowledgement that it held back.
        if (meta.reason == Reason.NONE) {
            track.apply(hdr.tcp, meta.lookup, from_subject, search.partition, search.now, c);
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
// `pair_mtu` is the smaller MTU of the two hosts.
control Terms(in rules_t rules, in protocol_t protocol, in categories_t category, inout Mode result,
              inout bit<16> pair_mtu) {
    action permit(Mode mode, bit<16> mtu) {
        result = mode;
        pair_mtu = mtu;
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
control Conversation(inout headers_t hdr, inout metadata_t meta, in class_t class, in timestamp_t timestamp) {
    Terms()       subject;
    Terms()       object;
    Search()      sender;
    Search()      receiver;
    Advance()     advance;
    Unsolicited() outside;

    apply {
        bool is_first_hop = meta.from.host != NO_HOST;
        bool is_last_hop = meta.to.host != NO_HOST;
        bool is_syn = hdr.tcp.isValid() && meta.lookup.is_request;

        // 1. What may the sender do, as the subject of such a conversation and as its object?
        Mode as_subject = Mode.FORBIDDEN;
        Mode as_object = Mode.FORBIDDEN;
        bit<16> mtu = 0;
        if (class.place.may_be_from_subject) {
            subject.apply(meta.rules, class.place.protocol, class.if_from_subject, as_subject, mtu);
        }
        if (class.place.may_be_from_object) {
            object.apply(meta.rules, class.place.protocol, class.if_from_object, as_object, mtu);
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
        // Only a whole segment may go up, or an error about one. Other senders can push a datagram out of
        // `Fragments`, and the lower host would learn of that from the higher host's answers.
        if (!is_whole_segment && !class.place.is_error) {
            if (as_subject == Mode.UPWARD) { as_subject = Mode.FORBIDDEN; }
            if (as_object == Mode.UPWARD)  { as_object = Mode.FORBIDDEN; }
        }

        // 2. Look for the conversation, if this switch is one that would remember it: first as the
        // receiver's, and then as the sender's. If there are both, an established one wins, or else the one
        // used last. So an object cannot catch its subject's FIN by opening the mirror image of their connection.
        bool tracks_receiver = as_object != Mode.FORBIDDEN && (is_last_hop || as_object == Mode.DOWNWARD);
        bool tracks_sender = as_subject != Mode.FORBIDDEN && as_subject != Mode.ONE_WAY &&
                             (is_first_hop || as_subject == Mode.UPWARD);
        search_t search = {...};
        bool rebuilds = false;
        if (tracks_receiver) {
            rebuilds = (as_object == Mode.DOWNWARD && is_first_hop) || (as_object == Mode.UPWARD && is_last_hop);
            receiver.apply(meta.dst_host,
                           { hdr.label.pair, meta.lookup.dst_ip, class.place.src_ip, class.place.protocol,
                             class.place.dst_port, class.place.src_port, rebuilds }, timestamp, search);
        }
        bool from_subject = false;
        if (tracks_sender && !search.is_pinned) {
            bool rebuilds_own = (as_subject == Mode.DOWNWARD && is_first_hop) || (as_subject == Mode.UPWARD && is_last_hop);
            search_t own;
            sender.apply(meta.src_host,
                         { hdr.label.pair, class.place.src_ip, meta.lookup.dst_ip, class.place.protocol,
                           class.place.src_port, class.place.dst_port, rebuilds_own }, timestamp, own);
            bool is_fresher = own.now - own.last_used < search.now - search.last_used;  // each by its own clock
            if (!search.is_found || own.is_pinned || (own.is_found && is_fresher)) {
                from_subject = true;
                rebuilds = rebuilds_own;
                search = own;
            }
        }

        // 3. Decide. Where data may go both ways, any packet of the subject's opens a conversation: a
        // datagram, an echo request, or a segment of a connection that has outlived the switch's state.
        // But a packet that could be an answer does not, or a client could fill its server's partition.
        bool opens_without_syn = as_subject == Mode.TWO_WAY && as_object == Mode.FORBIDDEN &&
                                 !(hdr.tcp.isValid() && (hdr.tcp.syn || hdr.tcp.rst));
        bool opens = from_subject && (is_syn || opens_without_syn);
        // An ICMP error leaves its conversation as it is. So does a packet that waits for the controller,
        // since it comes through here again.
        bool only_looks = class.place.is_error || meta.awaits_route;
        if (!only_looks && (search.is_found || opens)) {
            bool is_upward = (from_subject ? as_subject : as_object) == Mode.UPWARD;
            advance.apply(hdr, meta, search, from_subject, rebuilds, is_upward, mtu);
            return;
        }

        // Besides those two, if their conversation was found, these packets pass without touching any state.
        // What may be an answer travels to the subject's edge, which decides. It is data that the flow may carry.
        bool may_be_answer = (as_object == Mode.TWO_WAY || as_object == Mode.UPWARD) && !is_last_hop;
        // The subject's data needs no state, and a rebuilt segment has had its check. A higher
        // subject's SYN comes this far only on its way to the controller.
        bool is_subjects_own = !class.place.is_error && as_subject != Mode.FORBIDDEN &&
                               !(as_subject == Mode.DOWNWARD && is_first_hop && !is_syn);
        // For a subject's error, the other edge has the state, or either host could have opened and none is kept.
        bool is_subjects_error = class.place.is_error && (as_subject == Mode.TWO_WAY || as_subject == Mode.UPWARD) &&
                                 (!tracks_sender || (as_subject == Mode.TWO_WAY && as_object == Mode.TWO_WAY));
        if (!(search.is_found || may_be_answer || is_subjects_own || is_subjects_error)) {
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

// A tick is 2.1 s. Only the difference of two is ever used, so a step of the clock voids a verdict.
typedef bit<27> tick_t;

// Gives the later fragments of a datagram the verdict of its first, for one to two ticks.
control Fragments(in headers_t hdr, inout metadata_t meta, in timestamp_t timestamp) {
    // Half of a block's cells are for what its hosts send, and half for what they are sent. In each
    // half, the two addresses pick one of 16 groups, and the datagram's identifier one of 4 cells.
    const bit<32> CELLS = 512 * 2 * 16 * 4;
    register<datagram_t>(CELLS) datagrams;  // one whose first fragment passed
    register<tick_t>(CELLS)     ticks;      // when it did
    register<bit<13>>(CELLS)    header_ends;  // the least offset that leaves its transport header alone

    Block() host;

    apply {
        bool is_sent = meta.from.host != NO_HOST;
        party_t party = meta.to;
        if (is_sent) {
            party = meta.from;
        }
        port_t block_number;
        bool   has_block;
        host.apply(party, block_number, has_block);
        if (!has_block) {
            meta.reason = Reason.STRAY_FRAGMENT;
            return;
        }
        bit<4> group = (bit<4>) meta.lookup.src_ip + (bit<4>) meta.lookup.dst_ip;
        bit<32> slot = (bit<32>) (block_number ++ (bit<1>) is_sent ++ group ++ (bit<2>) meta.lookup.datagram_id);
        tick_t now = (tick_t) (timestamp >> 21);

        // With the rule set in its name, a change of terms voids the verdict on a datagram.
        datagram_t datagram = (datagram_t) (meta.rules ++ hdr.label.pair ++ meta.lookup.src_ip ++
                                            meta.lookup.dst_ip ++ meta.lookup.protocol ++ meta.lookup.datagram_id);
        datagram_t known;
        datagrams.read(known, slot);

        if (meta.lookup.fragment_offset != 0) {
            tick_t  tick;
            bit<13> header_end;
            ticks.read(tick, slot);
            header_ends.read(header_end, slot);
            if (meta.reason == Reason.NONE &&
                (known != datagram || now - tick > 1 || meta.lookup.fragment_offset < header_end)) {
                meta.reason = Reason.STRAY_FRAGMENT;
            }
        } else if (meta.reason == Reason.NONE) {
            datagrams.write(slot, datagram);
            ticks.write(slot, now);
            header_ends.write(slot, hdr.tcp.isValid() ? ((bit<13>) hdr.tcp.words + 1) >> 1 : 1);
        } else if (known == datagram) {
            datagrams.write(slot, 0);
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
