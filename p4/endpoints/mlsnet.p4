/*
 * mlsnet: multilevel security at every hop. P4_16 for v1model.
 *
 * The first switch binds a packet to its sender and labels it. Every switch then holds
 * the label against three clearances: where the packet came from, its own, and where the
 * packet would go. The last switch checks the pair of hosts again and removes the label.
 *
 * A host may have many addresses, of IPv4 and IPv6. The edges look up the host that owns each
 * address of a packet, and every other table names that host by its key, in a field `*_ip`.
 *
 * No table can send a packet. Tables propose a port or record a reason to refuse, and
 * `Verdict` decides once, at the end. With empty tables, everything is dropped.
 */
#include <core.p4>
#include <v1model.p4>

typedef bit<9>  port_t;
typedef bit<48> mac_t;
typedef bit<32> ip_t;
typedef bit<128> ipv6_t;
typedef bit<12> vlan_t;
typedef bit<9>  protocol_t;
typedef bit<8>  level_t;
typedef bit<72> categories_t;  // one bit a category
typedef bit<8>  reason_t;
typedef bit<7>  punt_reason_t;

// Each of these is a hash of what it stands for, so the entries of an old policy
// and a new one can share a table without being mistaken for each other.
typedef bit<32> lattice_t;  // the numbering of levels and categories
typedef bit<32> pair_t;     // sender and receiver, and where they are plugged in
typedef bit<64> route_t;    // the hops that are left
typedef bit<64> rules_t;    // the packets that one host may send another
typedef bit<64> waiver_t;   // a path with its conflicts

const route_t  ARRIVED   = 0;
const waiver_t NO_WAIVER = 0;
const port_t   NO_PORT   = 0;
const ip_t     NO_HOST   = 0;
const port_t   CPU_PORT  = 510;

const bit<16> ETHERTYPE_IPV4  = 0x0800;
const bit<16> ETHERTYPE_ARP   = 0x0806;
const bit<16> ETHERTYPE_VLAN  = 0x8100;
const bit<16> ETHERTYPE_IPV6  = 0x86DD;
const bit<16> ETHERTYPE_LABEL = 0x88B5;
const bit<16> ETHERTYPE_PROBE = 0x88B6;

const bit<32> ETHERNET_BYTES = 14;
const bit<32> LABEL_BYTES    = 36;
const bit<32> REPORT_BYTES   = 3 + ETHERNET_BYTES;  // with packet_in
const bit<32> TAG_BYTES      = 4;

const bit<96>    IPV4_MAPPED = 0xFFFF;      // in front of an IPv4 address that is kept in an ipv6_t
const protocol_t ICMPV6      = 0x100 | 58;  // over IPv4, 58 is a protocol like any other

// The key of a tagged host ends in its VLAN. So the tag needs no entry of its own, which could be wrong,
// and to the tables a host that moves to another VLAN is another host.
#define IS_TAGGED(host) (host[31:28] == 0xE)
#define VLAN_OF(host)   (host[11:0])

const bit<16> DHCP_SERVER = 67;
const bit<16> DHCP_CLIENT = 68;

// The built-in categories that the program itself must know.
const categories_t CATEGORY_IP  = 1 << 1;
const categories_t CATEGORY_TCP = 1 << 2;
const categories_t CATEGORY_UDP = 1 << 3;

// Why a packet goes to or comes from the controller.
const punt_reason_t DENIAL  = 0;
const punt_reason_t REQUEST = 1;
const punt_reason_t PROBE   = 2;
const punt_reason_t LEASE   = 3;

// Why a packet is dropped: the index into the `drops` counter.
const reason_t NONE               =  0;
const reason_t MALFORMED          =  1;  // a header is cut short or is not of its kind
const reason_t ETHERTYPE          =  2;  // the frame is neither ARP nor IP of a family that the policy uses
const reason_t IP_OPTIONS         =  3;  // the IP header has options, an extension header or another version
const reason_t BAD_LENGTH         =  4;  // the lengths in the packet disagree
const reason_t BAD_CHECKSUM       =  5;  // the IP checksum is wrong
const reason_t UNKNOWN_PORT       =  6;  // nothing may use the port that it came in on
const reason_t SPOOFED_MAC        =  7;  // the source MAC is not that of the port's host
const reason_t SPOOFED_IP         =  8;  // the source IP is not that of the port's host
const reason_t HOST_LABEL         =  9;  // a host sent a label header
const reason_t STRAY_PROBE        = 10;  // a link probe is not on a link
const reason_t UNLABELLED         = 11;  // a switch sent a packet without a label
const reason_t ARP_REFUSED        = 12;  // the host may not resolve that address
const reason_t NO_FLOW            = 13;  // no routed flow leads to that address
const reason_t ON_DEMAND          = 14;  // the flow waits for the controller
const reason_t SOURCE_CLEARANCE   = 15;  // its sender is not cleared for the label
const reason_t OWN_CLEARANCE      = 16;  // this switch is not cleared for the label
const reason_t NO_CATEGORY        = 17;  // no category covers the protocol
const reason_t NOT_IN_LABEL       = 18;  // the packet needs a category that the label lacks
const reason_t NOT_PERMITTED      = 19;  // the flow does not permit this packet this way
const reason_t LOOP               = 20;  // it has crossed more links than its path has
const reason_t NO_ROUTE           = 21;  // the route is unknown here
const reason_t UNKNOWN_PAIR       = 22;  // the two hosts have no flow under this label
const reason_t NEXT_CLEARANCE     = 23;  // the next hop is not cleared for the label
const reason_t POLICED            = 24;  // the pair is sending faster than its limit
const reason_t NO_CONVERSATION    = 25;  // the packet is part of no conversation that the subject opened
const reason_t NO_ROOM            = 26;  // the subject has as many conversations as it may
const reason_t SYN_RATE           = 27;  // a higher subject is opening connections too fast
const reason_t NO_CREDIT          = 28;  // the higher host has answered every segment that came up
const reason_t REDUNDANT_ACK      = 29;  // after rounding, the acknowledgement says nothing new
const reason_t STRAY_FRAGMENT     = 30;  // the fragment overlaps a header, or its first fragment did not pass
const reason_t ROUTINE            = 31;  // a host is probing or announcing its address, or looking for routers
const reason_t WRONG_VLAN         = 32;  // the frame lacks its host's tag, or has another
const reason_t DHCP               = 33;  // the request is for the controller's DHCP server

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
    vlan_h       vlan;
    probe_h      probe;
    arp_h        arp;
    label_h      label;
    ipv4_h       ipv4;
    ipv6_h       ipv6;
    fragment_h   fragment;
    tcp_h        tcp;
    udp_h        udp;
    icmp_h       icmp;
    target_h     target;
    target_mac_h target_mac;
}

// All zero when a packet arrives, unlike a header, which keeps an earlier packet's bytes.
// BMv2 spends most of its time on writing fields, so the program compares where it can.
struct metadata_t {
    // From the parser.
    port_t  in_port;
    bit<32> added_bytes;  // the bytes of our own headers, as the packet arrived
    bit<32> packet_bytes;     // of the IP or ARP packet
    bit<16> transport_bytes;  // of what follows its IP headers
    protocol_t protocol;
    bit<16> src_port;  // for ICMP, both ports hold the type and code
    bit<16> dst_port;
    bit<1>  fragment;
    bit<1>  opens;     // a bare SYN or an echo request
    bit<1>  empty;     // a TCP segment without payload

    // From the tables.
    ip_t         from_host;  // NO_HOST if the packet came over a link
    ip_t         to_host;    // NO_HOST if it leaves by one
    ipv6_t       src_ip;     // these are set only at an edge
    ipv6_t       dst_ip;
    ip_t         src_host;   // NO_HOST if nobody owns the address
    ip_t         dst_host;
    bit<1>       is_own_ip;  // the last address that was looked up is its host's own, and not behind it
    rules_t      rules;
    categories_t src_category;
    categories_t dst_category;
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

error { UnknownEtherType, NotPlainIP, WrongTag, Discovery }

parser MlsParser(packet_in packet, out headers_t hdr, inout metadata_t meta,
                 inout standard_metadata_t std) {
    state start {
        meta.in_port = std.ingress_port;
        transition select(std.ingress_port) {
            CPU_PORT: from_controller;
            default:  ethernet;
        }
    }

    // The controller has no way round the checks: its packet counts as arriving on a port.
    state from_controller {
        packet.extract(hdr.packet_out);
        meta.in_port = hdr.packet_out.port;
        meta.added_bytes = 2;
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
            default:         unknown;
        }
    }

    state unknown {
        verify(false, error.UnknownEtherType);
        transition accept;
    }

    state probe {
        packet.extract(hdr.probe);
        transition accept;
    }

    state arp {
        packet.extract(hdr.arp);
        meta.packet_bytes = 28;
        transition select(hdr.arp.format) {
            0x0001_0800_06_04: accept;  // Ethernet and IPv4
            default:           other_arp;
        }
    }

    // BMv2 accepts where no case matches, so every refusal is spelled out.
    state other_arp {
        verify(false, error.NoMatch);
        transition accept;
    }

    state label {
        packet.extract(hdr.label);
        meta.added_bytes = meta.added_bytes + LABEL_BYTES;
        transition select(packet.lookahead<bit<8>>()) {
            0x60 &&& 0xF0: ipv6;
            default:       ipv4;
        }
    }

    state not_plain {
        verify(false, error.NotPlainIP);
        transition accept;
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        meta.packet_bytes = (bit<32>) hdr.ipv4.length;
        meta.transport_bytes = hdr.ipv4.length - 20;
        meta.protocol = (protocol_t) hdr.ipv4.protocol;
        // The mask covers the offset and the more-fragments flag.
        transition select(hdr.ipv4.version_ihl, hdr.ipv4.fragment, hdr.ipv4.protocol) {
            (0x45, 0 &&& 0x3FFF,  6): tcp;
            (0x45, 0 &&& 0x3FFF, 17): udp;
            (0x45, 0 &&& 0x3FFF,  1): icmp;
            (0x45, 0 &&& 0x3FFF,  _): accept;
            (0x45,            _,  _): fragment;
            default:                  not_plain;
        }
    }

    // Not even a first fragment is read: a later one could overwrite what it says.
    state fragment {
        meta.fragment = 1;
        transition accept;
    }

    state tcp {
        packet.extract(hdr.tcp);
        meta.src_port = hdr.tcp.src;
        meta.dst_port = hdr.tcp.dst;
        meta.empty = (bit<1>) (meta.transport_bytes == (bit<16>) hdr.tcp.words << 2);
        transition select(hdr.tcp.flags) {
            0x02 &&& 0x12: opening;  // SYN without ACK
            default:       accept;
        }
    }

    state udp {
        packet.extract(hdr.udp);
        meta.src_port = hdr.udp.src;
        meta.dst_port = hdr.udp.dst;
        transition accept;
    }

    state icmp {
        packet.extract(hdr.icmp);
        meta.src_port = hdr.icmp.type_code;
        meta.dst_port = hdr.icmp.type_code;
        transition select(hdr.icmp.type_code) {
            0x0800 &&& 0xFF00: opening;  // echo request
            default:           accept;
        }
    }

    state opening {
        meta.opens = 1;
        transition accept;
    }

    state vlan {
        packet.extract(hdr.vlan);
        meta.added_bytes = meta.added_bytes + TAG_BYTES;
        transition select(hdr.vlan.id, hdr.vlan.ethertype) {
            (0, _):              wrong_tag;
            (_, ETHERTYPE_VLAN): wrong_tag;
            (_, ETHERTYPE_IPV4): ipv4;
            (_, ETHERTYPE_IPV6): ipv6;
            (_, ETHERTYPE_ARP):  arp;
            default:             unknown;
        }
    }

    state wrong_tag {
        verify(false, error.WrongTag);
        transition accept;
    }

    state ipv6 {
        packet.extract(hdr.ipv6);
        meta.packet_bytes = (bit<32>) hdr.ipv6.length + 40;
        meta.transport_bytes = hdr.ipv6.length;
        meta.protocol = (protocol_t) hdr.ipv6.next_header;
        transition select(hdr.ipv6.version, hdr.ipv6.next_header) {
            (6,  6): tcp;
            (6, 17): udp;
            (6, 44): ipv6_fragment;
            (6,  _): ipv6_payload;
            default: not_plain;
        }
    }

    state ipv6_fragment {
        packet.extract(hdr.fragment);
        meta.transport_bytes = hdr.ipv6.length - 8;
        meta.protocol = (protocol_t) hdr.fragment.next_header;
        meta.fragment = 1;
        transition ipv6_payload;
    }

    // No rule reads an extension header, so one could hide anything.
    state ipv6_payload {
        transition select(meta.fragment, meta.protocol) {
            (0,   6): tcp;
            (0,  17): udp;
            (0,  58): icmpv6;
            (1,  58): icmpv6_fragment;
            (_,   0): not_plain;  // hop-by-hop options
            (_,   1): not_plain;  // the ICMP of IPv4
            (_,  43): not_plain;  // routing
            (_,  44): not_plain;  // a second fragment header
            (_,  60): not_plain;  // destination options
            (_, 135): not_plain;  // mobility
            (_, 139): not_plain;  // host identity
            (_, 140): not_plain;  // shim6
            default:  accept;
        }
    }

    state icmpv6_fragment {
        meta.protocol = ICMPV6;
        transition accept;
    }

    state icmpv6 {
        packet.extract(hdr.icmp);
        meta.protocol = ICMPV6;
        meta.src_port = hdr.icmp.type_code;
        meta.dst_port = hdr.icmp.type_code;
        transition select(hdr.icmp.type_code) {
            0x8000 &&& 0xFF00: opening;  // echo request
            0x8700:            solicitation;
            0x8200 &&& 0xFE00: discovery;  // types 130 to 137, and 143
            0x8400 &&& 0xFC00: discovery;
            0x8800 &&& 0xFE00: discovery;
            0x8F00 &&& 0xFF00: discovery;
            default:           accept;
        }
    }

    state solicitation {
        packet.extract(hdr.target);
        transition accept;
    }

    // The rest of neighbour and multicast discovery is neither answered nor passed on.
    state discovery {
        verify(false, error.Discovery);
        transition accept;
    }
}

control MlsVerifyChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply {
        verify_checksum(hdr.ipv4.isValid(),
            { hdr.ipv4.version_ihl, hdr.ipv4.tos, hdr.ipv4.length, hdr.ipv4.id,
              hdr.ipv4.fragment, hdr.ipv4.ttl, hdr.ipv4.protocol, hdr.ipv4.src, hdr.ipv4.dst },
            hdr.ipv4.checksum, HashAlgorithm.csum16);
    }
}

// The IP packet is never changed, not even its TTL.
control MlsKeepChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply { }
}

control MlsDeparser(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr.packet_in);
        packet.emit(hdr.ethernet);
        packet.emit(hdr.vlan);
        packet.emit(hdr.probe);
        packet.emit(hdr.arp);
        packet.emit(hdr.label);
        packet.emit(hdr.ipv4);
        packet.emit(hdr.ipv6);
        packet.emit(hdr.fragment);
        packet.emit(hdr.tcp);
        packet.emit(hdr.udp);
        packet.emit(hdr.icmp);
        packet.emit(hdr.target);
        packet.emit(hdr.target_mac);
    }
}

// Refuses odd packets. BMv2 drops nothing for a parser error or a bad checksum by itself.
control Sanity(in headers_t hdr, inout metadata_t meta, in standard_metadata_t std) {
    apply {
        if (std.parser_error != error.NoError) {
            if (std.parser_error == error.UnknownEtherType) {
                meta.reason = ETHERTYPE;
            } else if (std.parser_error == error.WrongTag) {
                meta.reason = WRONG_VLAN;
            } else if (std.parser_error == error.Discovery) {
                meta.reason = ROUTINE;
            } else if (std.parser_error != error.NotPlainIP) {
                meta.reason = MALFORMED;
            } else if (hdr.ipv6.isValid() && hdr.ipv6.next_header == 0 && hdr.ipv6.dst[127:112] == 0xFF02) {
                meta.reason = ROUTINE;  // multicast listener discovery has a hop-by-hop header
            } else {
                meta.reason = IP_OPTIONS;
            }
        } else if (std.checksum_error == 1) {
            meta.reason = BAD_CHECKSUM;
        } else if (ETHERNET_BYTES + meta.added_bytes + meta.packet_bytes > std.packet_length ||
                   (bit<32>) meta.transport_bytes > meta.packet_bytes) {
            // The IP packet must lie within the frame, and every header that was read within it.
            meta.reason = BAD_LENGTH;
        } else if (hdr.tcp.isValid()) {
            if (hdr.tcp.words < 5 || meta.transport_bytes < (bit<16>) hdr.tcp.words << 2) {
                meta.reason = BAD_LENGTH;
            }
        } else if (hdr.udp.isValid()) {
            if (meta.transport_bytes < 8 || hdr.udp.length != meta.transport_bytes) {
                meta.reason = BAD_LENGTH;
            }
        } else if (hdr.target.isValid()) {
            // A solicitation comes whole, and straight from a host (RFC 4861 and RFC 6980).
            if (hdr.label.isValid() || hdr.fragment.isValid() || hdr.ipv6.hop_limit != 255 ||
                meta.transport_bytes < 24) {
                meta.reason = MALFORMED;
            }
        } else if (hdr.icmp.isValid() && meta.transport_bytes < 8) {
            meta.reason = BAD_LENGTH;
        }
    }
}

// The host that owns an address: the one with the longest prefix. Every host within a prefix has an
// entry, even a stranger or one in quarantine, so that its packets never fall through to a router.
control Owner(in bool is_ipv6, in ipv6_t address, inout ip_t host, inout bit<1> is_own) {
    action owned_by(ip_t ip, bit<1> own) {
        host = ip;
        is_own = own;
    }

    table owner {
        key = {
            is_ipv6: exact @name("ipv6");
            address: lpm   @name("prefix");
        }
        actions = { owned_by; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 1024;
    }

    apply { owner.apply(); }
}

// Binds a host's packet to its sender, and labels it or answers its ARP.
control Arrival(inout headers_t hdr, inout metadata_t meta) {
    action host(mac_t mac, ip_t ip) {
        meta.from_host = ip;
        if (hdr.ethernet.src != mac) {
            meta.reason = SPOOFED_MAC;
        }
    }

    action link() { }

    // Several hosts. `station` tells which of them sent the frame.
    action shared() { }

    // What the policy says is plugged into each port.
    table attachment {
        key = { meta.in_port: exact @name("port"); }
        actions = { host; link; shared; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, UNKNOWN_PORT);
        size = 1024;
    }

    action answer(mac_t mac) {
        hdr.ethernet.dst = hdr.ethernet.src;
        hdr.ethernet.src = mac;
        hdr.arp.operation = 2;
        hdr.arp.target_mac = hdr.arp.sender_mac;
        hdr.arp.sender_mac = mac;
        hdr.arp.sender_ip = hdr.arp.target_ip;
        hdr.arp.target_ip = meta.src_ip[31:0];
        meta.out_port = meta.in_port;
    }

    // ARP never leaves the edge switch, so a scan finds only the peers listed here.
    table arp {
        key = {
            meta.in_port:      exact @name("port");
            meta.from_host:    exact @name("src_ip");
            hdr.arp.target_ip: exact @name("dst_ip");
        }
        actions = { answer; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, ARP_REFUSED);
        size = 1024;
    }

    action push_label(lattice_t lattice, level_t level, categories_t categories, pair_t pair,
                      waiver_t waiver, route_t route, bit<16> links, rules_t rules) {
        hdr.label = { lattice, level, categories, pair, waiver, route, links };
        hdr.ethernet.ethertype = ETHERTYPE_LABEL;
        hdr.ethernet.dst = 0;  // six bytes of the sender's choosing, otherwise
        meta.rules = rules;
    }

    // The label has no route, and serves only to check the packet before the controller sees it.
    action ask_controller(lattice_t lattice, categories_t categories, rules_t rules) {
        hdr.label = { lattice, 0, categories, 0, NO_WAIVER, ARRIVED, 0 };
        meta.rules = rules;
        meta.punt_reason = REQUEST;
    }

    // Access control, equations 1 to 3: an entry for each direction that a flow opens.
    table admit {
        key = {
            meta.in_port:     exact @name("port");
            hdr.ethernet.src: exact @name("src_mac");
            meta.src_host:    exact @name("src_ip");
            meta.dst_host:    exact @name("dst_ip");
        }
        actions = { push_label; ask_controller; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, NO_FLOW);
        size = 1024;
    }

    action send_probe(bit<48> name, bit<1> committed) {
        hdr.probe.sender = name;
        if (committed == 1) {
            meta.out_port = meta.in_port;
        }
    }

    // One entry: the switch's name in the policy, and whether its program is known to be live.
    table identity {
        key = { hdr.packet_out.punt_reason: exact @name("punt_reason"); }
        actions = { send_probe; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, STRAY_PROBE);
        size = 1024;
    }

    action bind(ip_t ip) {
        meta.from_host = ip;
    }

    table station {
        key = {
            meta.in_port:     exact @name("port");
            hdr.ethernet.src: exact @name("src_mac");
        }
        actions = { bind; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, SPOOFED_MAC);
        size = 1024;
    }

    Owner() source;
    Owner() destination;
    advertisement_h advertisement;

    // Turns the solicitation into a solicited advertisement that overrides what the host knew.
    action advertise(mac_t mac, bit<1> router) {
        hdr.ethernet.dst = hdr.ethernet.src;
        hdr.ethernet.src = mac;
        hdr.ipv6.class_and_flow = 0;
        hdr.ipv6.length = 32;
        hdr.ipv6.dst = hdr.ipv6.src;
        hdr.ipv6.src = hdr.target.ip;
        hdr.icmp.type_code = 0x8800;
        hdr.icmp.rest = 16w0 ++ router ++ 31w0x6000_0000;
        hdr.target_mac = { 0x0201, mac };
        advertisement = { 58, 0 };
        hash(advertisement.checksum, HashAlgorithm.csum16, 16w0,
             { hdr.ipv6.src, hdr.ipv6.dst, hdr.ipv6.length, advertisement.protocol, hdr.icmp.type_code,
               hdr.icmp.rest, hdr.target.ip, hdr.target_mac.type_length, hdr.target_mac.mac }, 17w1 << 16);
        hdr.icmp.rest[47:32] = advertisement.checksum;
        meta.packet_bytes = 40 + 32;
        meta.out_port = meta.in_port;
    }

    // To IPv6 what `arp` is to IPv4.
    table neighbour {
        key = {
            meta.in_port:   exact @name("port");
            meta.from_host: exact @name("src_ip");
            hdr.target.ip:  exact @name("dst_ipv6");
        }
        actions = { advertise; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, ARP_REFUSED);
        size = 1024;
    }

#define IS_LEASE (hdr.packet_out.isValid() && hdr.packet_out.punt_reason == LEASE)

    // A request goes to the controller. Its answer enters as if the host had sent it and is turned
    // back, so it can reach no other port, MAC or VLAN.
    action serve(mac_t mac) {
        if (IS_LEASE) {
            hdr.ethernet.dst = hdr.ethernet.src;
            hdr.ethernet.src = mac;
            meta.out_port = meta.in_port;
        } else {
            meta.reason = DHCP;
            meta.punt_reason = LEASE;
        }
    }

    table dhcp {
        key = {
            meta.in_port:   exact @name("port");
            meta.from_host: exact @name("src_ip");
        }
        actions = { serve; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 1024;
    }

#define IS_DHCP       (hdr.udp.isValid() && hdr.ipv4.isValid() && \
                       (hdr.udp.src == DHCP_CLIENT && hdr.udp.dst == DHCP_SERVER || IS_LEASE))
#define IS_LINK_LOCAL (hdr.ipv6.isValid() && hdr.ipv6.src[127:118] == 0xFE80 >> 6)

    apply {
        switch (attachment.apply().action_run) {
            shared: { station.apply(); }
            link: {
                if (!hdr.label.isValid()) {
                    if (!hdr.probe.isValid()) {
                        meta.reason = UNLABELLED;
                    } else if (hdr.packet_out.isValid()) {
                        identity.apply();
                    } else {
                        meta.punt_reason = PROBE;
                    }
                }
            }
        }

        // The last hop looks the owners up again, so that a low switch cannot speak for another address.
        if (meta.reason == NONE &&
            (meta.from_host != NO_HOST || hdr.label.isValid() && hdr.label.route == ARRIVED)) {
            if (hdr.ipv6.isValid()) {
                meta.src_ip = hdr.ipv6.src;
                meta.dst_ip = hdr.ipv6.dst;
            } else if (hdr.ipv4.isValid()) {
                meta.src_ip = IPV4_MAPPED ++ hdr.ipv4.src;
                meta.dst_ip = IPV4_MAPPED ++ hdr.ipv4.dst;
            } else if (hdr.arp.isValid()) {
                meta.src_ip = IPV4_MAPPED ++ hdr.arp.sender_ip;
                meta.dst_ip = IPV4_MAPPED ++ hdr.arp.target_ip;
            }
            destination.apply(hdr.ipv6.isValid(), meta.dst_ip, meta.dst_host, meta.is_own_ip);
            source.apply(hdr.ipv6.isValid(), meta.src_ip, meta.src_host, meta.is_own_ip);
        }

        if (meta.from_host != NO_HOST) {
            if (hdr.label.isValid()) {
                meta.reason = HOST_LABEL;
            } else if (hdr.probe.isValid()) {
                meta.reason = STRAY_PROBE;
            } else if (hdr.vlan.isValid() != IS_TAGGED(meta.from_host) ||
                       hdr.vlan.isValid() && hdr.vlan.id != VLAN_OF(meta.from_host)) {
                meta.reason = WRONG_VLAN;
            } else if (hdr.arp.isValid() && hdr.arp.sender_mac != hdr.ethernet.src) {
                meta.reason = SPOOFED_MAC;
            } else if (meta.reason == NONE && IS_DHCP) {
                dhcp.apply();
            }

            if (meta.reason != NONE || meta.out_port != NO_PORT) {
                // It is refused already, or it was DHCP.
            } else if (meta.src_host != meta.from_host && !(hdr.target.isValid() && IS_LINK_LOCAL)) {
                // A host that boots checks that its address is free, or asks for one, and sends from none.
                if (hdr.target.isValid() && hdr.ipv6.src == 0 ||
                    (hdr.arp.isValid() || IS_DHCP) && meta.src_ip[31:0] == 0) {
                    meta.reason = ROUTINE;
                } else if (IS_LINK_LOCAL) {
                    meta.reason = NO_FLOW;
                } else {
                    meta.reason = SPOOFED_IP;
                }
            } else if (!hdr.arp.isValid() && !hdr.target.isValid()) {
                admit.apply();
            } else if (meta.is_own_ip == 0 && !IS_LINK_LOCAL) {
                // If a router could ask from any address of its prefixes, the gaps would show it every stranger.
                meta.reason = ARP_REFUSED;
            } else if (hdr.target.isValid()) {
                neighbour.apply();
            } else if (hdr.arp.target_ip == hdr.arp.sender_ip) {  // an announcement
                meta.reason = ROUTINE;
            } else if (hdr.arp.operation != 1) {
                meta.reason = ARP_REFUSED;
            } else {
                arp.apply();
            }
        }
    }
}

// Flow control, equations 4 to 6: may this label be shown to that party? The party is the
// host `host` on `port`, the switch on `port`, or, with neither, this switch. A waiver
// excuses the level alone.
control Clearance(in label_h label, in port_t port, in ip_t host, in bool waived,
                  inout reason_t verdict)(reason_t refusal) {
    action cleared(level_t level, categories_t categories) {
        if (label.level > level && !waived || label.categories & categories != label.categories) {
            verdict = refusal;
        }
    }

    table clearance {
        key = {
            label.lattice: exact @name("lattice");
            port:          exact @name("port");
            host:          exact @name("host_ip");
        }
        actions = { cleared; @defaultonly deny(verdict); }
        const default_action = deny(verdict, refusal);
        size = 1024;
    }

    apply {
        if (verdict == NONE) { clearance.apply(); }
    }
}

// The most specific category of one port. A port in no defined category is plain TCP or
// UDP; a fragment could hide any port, so it is in every category of its protocol.
control Classify(in lattice_t lattice, in protocol_t protocol, in bit<1> fragment, in bit<16> port,
                 inout categories_t result, inout reason_t verdict) {
    action falls_in(categories_t categories) {
        result = categories;
    }

    // BMv2 scans a range table, but this one grows only with the categories.
    table category {
        key = {
            lattice:  exact @name("lattice");
            protocol: exact @name("protocol");
            fragment: exact @name("fragment");
            port:     range @name("port");
        }
        actions = { falls_in; @defaultonly deny(verdict); }
        const default_action = deny(verdict, NO_CATEGORY);
        size = 1024;
    }

    apply {
        if (verdict == NONE) { category.apply(); }
    }
}

// What the flows between two hosts permit in one direction: `only`, `except`, who may
// open, and the back channel, worked out for each kind of packet and each destination port.
control Rules(inout metadata_t meta) {
    action permit(categories_t sources) {
        if (meta.src_category & sources != meta.src_category) {
            meta.reason = NOT_PERMITTED;
        }
    }

    table rules {
        key = {
            meta.rules:        exact @name("rules");
            meta.fragment:     exact @name("fragment");
            meta.opens:        exact @name("opens");
            meta.empty:        exact @name("empty");
            meta.dst_category: exact @name("destination");
        }
        actions = { permit; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, NOT_PERMITTED);
        size = 1024;
    }

    apply {
        if (meta.reason == NONE) { rules.apply(); }
    }
}

// Holds each direction of a pair to its `limit`. A miss limits nothing.
control Police(in headers_t hdr, inout metadata_t meta) {
    direct_meter<bit<2>>(MeterType.bytes) rate;

    // The parameters repeat the meter's settings, so that the entry alone shows the limit.
    @noWarn("unused")
    action meter_at(bit<48> bytes_per_second, bit<32> burst) {
        rate.read(meta.colour);
        if (meta.colour != V1MODEL_METER_COLOR_GREEN) {
            meta.reason = POLICED;
        }
    }

    table limit {
        key = {
            meta.src_host: exact @name("src_ip");
            meta.dst_host: exact @name("dst_ip");
        }
        actions = { meter_at; @defaultonly NoAction; }
        const default_action = NoAction;
        meters = rate;
        size = 1024;
    }

    apply {
        if (meta.reason == NONE) { limit.apply(); }
    }
}

// What every switch does with a labelled packet, the first and the last included.
control Hop(inout headers_t hdr, inout metadata_t meta) {
    Clearance(SOURCE_CLEARANCE) source;
    Clearance(OWN_CLEARANCE)    own;
    Clearance(NEXT_CLEARANCE)   next;
    Classify()                  src;
    Classify()                  dst;
    Rules()                     send;
    Rules()                     receive;
    Police()                    police;

    action waive(port_t in_port, bit<1> here, port_t out_port) {
        meta.waived_in = in_port;
        meta.waived_here = here;
        meta.waived_out = out_port;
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
        size = 1024;
    }

    action pass_on(port_t port, route_t route) {
        meta.out_port = port;
        hdr.label.route = route;
        hdr.label.links_left = hdr.label.links_left - 1;
    }

    action hand_over(port_t port, mac_t mac, rules_t rules) {
        meta.out_port = port;
        meta.to_host = meta.dst_host;
        meta.rules = rules;
        hdr.ethernet.dst = mac;
    }

    table forward {
        key = { hdr.label.route: exact @name("route"); }
        actions = { pass_on; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, NO_ROUTE);
        size = 1024;
    }

    direct_counter(CounterType.packets_and_bytes) arrivals;

    // The label is part of the key: a low switch cannot speak for a high pair under a low
    // label, nor under the waiver of another pair.
    table deliver {
        key = {
            hdr.label.pair:       exact @name("pair");
            meta.src_host:        exact @name("src_ip");
            meta.dst_host:        exact @name("dst_ip");
            hdr.label.waiver:     exact @name("waiver");
            hdr.label.lattice:    exact @name("lattice");
            hdr.label.level:      exact @name("level");
            hdr.label.categories: exact @name("categories");
        }
        actions = { hand_over; @defaultonly deny(meta.reason); }
        const default_action = deny(meta.reason, UNKNOWN_PAIR);
        counters = arrivals;
        size = 1024;
    }

    apply {
        if (meta.punt_reason != REQUEST) {
            if (hdr.label.waiver != NO_WAIVER) {
                waiver.apply();
            }

            // On the way in: a low switch cannot forge a high label.
            source.apply(hdr.label, meta.in_port, meta.from_host, meta.in_port == meta.waived_in,
                         meta.reason);

            // No way out is proposed yet, so the port and the host are none: this switch itself.
            own.apply(hdr.label, meta.out_port, meta.to_host, meta.waived_here == 1, meta.reason);
        }

        // The packet against its label. One port may be plain TCP or UDP for free, because it
        // may be the subject's; the rules, at both edges, know which one that is.
        src.apply(hdr.label.lattice, meta.protocol, meta.fragment, meta.src_port, meta.src_category,
                  meta.reason);
        dst.apply(hdr.label.lattice, meta.protocol, meta.fragment, meta.dst_port, meta.dst_category,
                  meta.reason);
        categories_t ports = meta.src_category | meta.dst_category;
        categories_t needs = ports & ~(CATEGORY_TCP | CATEGORY_UDP) | CATEGORY_IP;
        if (meta.reason == NONE &&
            (needs & hdr.label.categories != needs || ports & hdr.label.categories == 0)) {
            meta.reason = NOT_IN_LABEL;
        }
        if (meta.from_host != NO_HOST) {
            send.apply(meta);
            police.apply(hdr, meta);
        }

        if (meta.reason != NONE) {
            meta.punt_reason = DENIAL;
        } else if (meta.punt_reason == REQUEST) {
            meta.reason = ON_DEMAND;
        } else if (hdr.label.route == ARRIVED) {
            deliver.apply();
            receive.apply(meta);
        } else if (hdr.label.links_left == 0) {
            meta.reason = LOOP;
        } else {
            forward.apply();
        }

        // On the way out, the check that matters most: a compromised switch will not police
        // itself, so it must never be sent the packet, whatever the entry above proposed.
        next.apply(hdr.label, meta.out_port, meta.to_host, meta.out_port == meta.waived_out,
                   meta.reason);
    }
}

// The one place where a packet is sent or dropped.
control Verdict(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    counter(34, CounterType.packets_and_bytes) drops;

    // A limit on packet-ins for each punt reason and port, so that no flood starves another.
    meter(2048, MeterType.packets) budgets;

    // BMv2 stops forwarding when its controller stops reading packet-ins. This meter has no rate:
    // the controller refills it as it reads, so one that is frozen is soon sent nothing more.
    meter(4, MeterType.bytes) credit;

    action to_controller() {
        budgets.execute_meter((bit<32>) (meta.punt_reason ++ meta.in_port), meta.colour);
    }

    // Empty unless a resident controller has asked to hear, and has set the budgets.
    table report {
        key = { meta.punt_reason: exact @name("punt_reason"); }
        actions = { to_controller; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 1024;
    }

    action remove_label() {
        hdr.label.setInvalid();
        if (hdr.vlan.isValid()) {
            hdr.ethernet.ethertype = ETHERTYPE_VLAN;
        } else if (hdr.ipv6.isValid()) {
            hdr.ethernet.ethertype = ETHERTYPE_IPV6;
        } else {
            hdr.ethernet.ethertype = ETHERTYPE_IPV4;
        }
    }

    // The tag is made anew, so the sender's priority bits go no further than its own switch.
    action add_tag() {
        hdr.vlan = { 0, VLAN_OF(meta.to_host), hdr.ethernet.ethertype };
        hdr.ethernet.ethertype = ETHERTYPE_VLAN;
    }

#define KEEP(header, bytes) if (hdr.header.isValid()) { meta.packet_bytes = meta.packet_bytes + bytes; }

    action keep_headers() {
        meta.packet_bytes = REPORT_BYTES;
        KEEP(vlan, TAG_BYTES) KEEP(probe, 22) KEEP(arp, 28)
        KEEP(ipv4, 20)        KEEP(ipv6, 40)  KEEP(fragment, 8)
        KEEP(tcp, 20)         KEEP(udp, 8)    KEEP(icmp, 8)     KEEP(target, 16)
        truncate(meta.packet_bytes);
    }

    apply {
        if (meta.reason == NONE && meta.out_port != NO_PORT) {
            std.egress_spec = meta.out_port;
            if (meta.to_host != NO_HOST) {
                hdr.vlan.setInvalid();
                remove_label();
                if (IS_TAGGED(meta.to_host)) {
                    add_tag();
                }
            } else if (hdr.vlan.isValid() && hdr.label.isValid()) {
                hdr.vlan.setInvalid();
            }
            // Whatever follows the packet is cut off: no rule has looked at it.
            if (ETHERNET_BYTES + meta.added_bytes + meta.packet_bytes != std.packet_length && !hdr.probe.isValid() ||
                hdr.target.isValid()) {
                meta.added_bytes = ETHERNET_BYTES;
                if (hdr.label.isValid()) { meta.added_bytes = ETHERNET_BYTES + LABEL_BYTES; }
                if (hdr.vlan.isValid())  { meta.added_bytes = ETHERNET_BYTES + TAG_BYTES; }
                truncate(meta.added_bytes + meta.packet_bytes);
            }
        } else {
            mark_to_drop(std);
            // The controller tests the CPU port with a packet that claims to have arrived on it.
            if (meta.reason != NONE && meta.in_port != CPU_PORT) {
                drops.count((bit<32>) meta.reason);
            }
            meta.colour = V1MODEL_METER_COLOR_RED;
            // What a healthy host sends by itself is counted, but is no denial.
            if (meta.reason != ROUTINE &&
                (!hdr.packet_out.isValid() || meta.in_port == CPU_PORT)) {
                report.apply();
            }
            if (meta.colour == V1MODEL_METER_COLOR_GREEN) {
                credit.execute_meter((bit<32>) meta.punt_reason, meta.colour);
            }
            if (meta.colour == V1MODEL_METER_COLOR_GREEN) {
                std.egress_spec = CPU_PORT;
                hdr.packet_in = { meta.punt_reason, meta.in_port, meta.reason };
                if (hdr.label.isValid()) {
                    remove_label();
                }
                // Only a packet that the controller will send on or answer keeps its payload.
                if (meta.punt_reason != REQUEST && meta.punt_reason != LEASE) {
                    keep_headers();
                }
            }
        }
    }
}

@noWarn("uninitialized-use")
control MlsIngress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    Sanity()  sanity;
    Arrival() arrival;
    Hop()     hop;
    Verdict() verdict;

    apply {
        sanity.apply(hdr, meta, std);
        if (meta.reason == NONE) {
            arrival.apply(hdr, meta);
            // A label that has come this far is on top of a whole IP packet.
            if (meta.reason == NONE && hdr.label.isValid()) {
                hop.apply(hdr, meta);
            }
        }
        verdict.apply(hdr, meta, std);
    }
}

control MlsEgress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply { }
}

@pkginfo(name = "mlsnet")
V1Switch(MlsParser(), MlsVerifyChecksum(), MlsIngress(), MlsEgress(), MlsKeepChecksum(), MlsDeparser()) main;
