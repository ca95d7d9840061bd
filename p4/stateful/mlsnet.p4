/*
 * mlsnet: multilevel security at every hop. P4_16 for v1model.
 *
 * The first switch binds a packet to its sender and labels it. Every switch then holds
 * the label against three clearances: where the packet came from, its own, and where the
 * packet would go. The last switch checks the pair of hosts again and removes the label.
 *
 * The two edge switches also remember conversations, so that only a flow's subject opens one,
 * and they rebuild every segment of a `control` back channel from their own state.
 *
 * No table can send a packet. Tables propose a port or record a reason to refuse, and
 * `Verdict` decides once, at the end. With empty tables, everything is dropped.
 */
#include <core.p4>
#include <v1model.p4>

typedef bit<9>  port_t;
typedef bit<48> mac_t;
typedef bit<32> ip_t;
typedef bit<8>  protocol_t;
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
const bit<16> ETHERTYPE_IPV6  = 0x86DD;
const bit<16> ETHERTYPE_LABEL = 0x88B5;
const bit<16> ETHERTYPE_PROBE = 0x88B6;

const bit<32> ETHERNET_BYTES = 14;
const bit<32> LABEL_BYTES    = 36;
const bit<32> REPORT_BYTES   = 3 + ETHERNET_BYTES;  // with packet_in

const bit<16> DHCP_SERVER = 67;
const bit<16> DHCP_CLIENT = 68;

// The built-in categories that the program itself must know.
const categories_t CATEGORY_IP  = 1 << 1;

// Between switches the destination MAC is 0, or this on a segment that an edge has rebuilt.
const mac_t REBUILT = 1;

const bit<12> FIN = 0x01;
const bit<12> SYN = 0x02;
const bit<12> RST = 0x04;
const bit<12> ACK = 0x10;
const bit<16> MORE_FRAGMENTS = 0x2000;

// Which end of a conversation a packet could come from, going by its header alone.
const bit<2> EITHER_END   = 0;
const bit<2> SUBJECT_ONLY = 1;  // a bare SYN, or an ICMP request
const bit<2> OBJECT_ONLY  = 2;  // an ICMP reply
const bit<2> NEITHER_END  = 3;  // an ICMP message that is no part of any conversation

// What a conversation lets one of its two hosts send, and what it lets come back.
typedef bit<8> mode_t;
const mode_t FORBIDDEN = 0;
const mode_t ONE_WAY   = 1;  // data, and nothing comes back
const mode_t TWO_WAY   = 2;  // data, and data comes back
const mode_t UPWARD    = 3;  // data, and only rebuilt segments come back
const mode_t DOWNWARD  = 4;  // only rebuilt segments, and data comes back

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
    bit<144> key;
    bit<32>  hash;
    bit<32>  account;
    bit<32>  slot;
    bit<32>  free_slot;
    bit<376> cell;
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

    bit<224> datagram;  // what is remembered of a first fragment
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
    bit<256> summed;
    bit<16> checksum;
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
    probe_h      probe;
    arp_h        arp;
    label_h      label;
    ipv4_h       ipv4;
    tcp_h        tcp;
    udp_h        udp;
    icmp_h       icmp;
    quote_h      quote;
    mss_h        mss;
}

// All zero when a packet arrives, unlike a header, which keeps an earlier packet's bytes.
// BMv2 spends most of its time on writing fields, so the program compares where it can.
struct metadata_t {
    // From the parser.
    port_t  in_port;
    bit<32> added_bytes;  // the bytes of our own headers, as the packet arrived
    protocol_t protocol;  // for an ICMP error, these three are those of a reply to the packet it quotes
    bit<16> src_port;  // an ICMP request goes from its identifier to its type and code
    bit<16> dst_port;
    bit<1>  fragment;  // any but the first
    bit<2>  sender;    // EITHER_END, and so on
    bit<1>  rebuilt;

    // From the tables.
    ip_t         from_host;  // NO_HOST if the packet came over a link
    ip_t         to_host;    // NO_HOST if it leaves by one
    rules_t      rules;
    categories_t src_category;
    categories_t dst_category;
    categories_t icmp_category;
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

error { UnknownEtherType, NotPlainIP }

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
        transition ipv4;
    }

    state not_plain {
        verify(false, error.NotPlainIP);
        transition accept;
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        meta.protocol = hdr.ipv4.protocol;
        // The mask covers the fragment offset, so a first fragment is read like a whole packet.
        transition select(hdr.ipv4.version_ihl, hdr.ipv4.fragment, hdr.ipv4.protocol) {
            (0x45, 0 &&& 0x1FFF,  6): tcp;
            (0x45, 0 &&& 0x1FFF, 17): udp;
            (0x45, 0 &&& 0x1FFF,  1): icmp;
            (0x45, 0 &&& 0x1FFF,  _): accept;
            (0x45,            _,  _): fragment;
            default:                  not_plain;
        }
    }

    state fragment {
        meta.fragment = 1;
        transition accept;
    }

    state tcp {
        packet.extract(hdr.tcp);
        meta.src_port = hdr.tcp.src;
        meta.dst_port = hdr.tcp.dst;
        transition select(hdr.tcp.flags) {
            SYN &&& (SYN | ACK): from_subject;
            default:             accept;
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
        meta.sender = NEITHER_END;
        transition select(hdr.icmp.type_code) {
            0x0800 &&& 0xFF00: request;  // echo
            0x0D00 &&& 0xFF00: request;  // timestamp
            0x0000 &&& 0xFF00: echo_reply;
            0x0E00 &&& 0xFF00: next_type_reply;  // timestamp
            0x0300 &&& 0xFF00: icmp_error;  // destination unreachable
            0x0B00 &&& 0xFF00: icmp_error;  // time exceeded
            0x0C00 &&& 0xFF00: icmp_error;  // parameter problem
            default:           accept;
        }
    }

    state request {
        meta.src_port = hdr.icmp.rest[31:16];
        meta.dst_port = hdr.icmp.type_code;
        transition from_subject;
    }

    state echo_reply {
        meta.src_port = hdr.icmp.type_code + 0x0800;
        transition reply;
    }

    // A reply whose type is the one after its request's.
    state next_type_reply {
        meta.src_port = hdr.icmp.type_code - 0x0100;
        transition reply;
    }

    state reply {
        meta.dst_port = hdr.icmp.rest[31:16];
        meta.sender = OBJECT_ONLY;
        transition accept;
    }

    state from_subject {
        meta.sender = SUBJECT_ONLY;
        transition accept;
    }

    // An error that is too short for a quote, or is a fragment, counts as a plain message.
    state icmp_error {
        transition select(hdr.ipv4.length >= 56 && hdr.ipv4.fragment & MORE_FRAGMENTS == 0) {
            true:  quote;
            false: accept;
        }
    }
    // So does one that quotes anything but a packet from its receiver to its sender.
    state quote {
        packet.extract(hdr.quote);
        transition select(hdr.quote.src == hdr.ipv4.dst && hdr.quote.dst == hdr.ipv4.src) {
            true:  quoted_packet;
            false: accept;
        }
    }

    state quoted_packet {
        meta.protocol = (protocol_t) hdr.quote.protocol;
        transition select(hdr.quote.version_ihl, hdr.quote.fragment, hdr.quote.protocol, hdr.quote.src_port) {
            (0x45, 0 &&& 0x1FFF,  6, _):                 quoted_ports;
            (0x45, 0 &&& 0x1FFF, 17, _):                 quoted_ports;
            (0x45, 0 &&& 0x1FFF,  1, 0x0800 &&& 0xFF00): quoted_request;
            (0x45, 0 &&& 0x1FFF,  1, 0x0D00 &&& 0xFF00): quoted_request;
            (0x45, 0 &&& 0x1FFF,  1, _):                 accept;
            (0x45, 0 &&& 0x1FFF,  _, _):                 from_either_end;
            default:                                     accept;
        }
    }

    state quoted_request {
        meta.src_port = hdr.quote.src_port;
        meta.dst_port = hdr.quote.icmp_id;
        meta.sender = OBJECT_ONLY;
        transition accept;
    }

    state quoted_ports {
        meta.src_port = hdr.quote.dst_port;
        meta.dst_port = hdr.quote.src_port;
        transition from_either_end;
    }

    state from_either_end {
        meta.sender = EITHER_END;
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

// Only the back channel changes an IP packet, and it mends the checksums itself.
control MlsKeepChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply { }
}

control MlsDeparser(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr.packet_in);
        packet.emit(hdr.ethernet);
        packet.emit(hdr.probe);
        packet.emit(hdr.arp);
        packet.emit(hdr.label);
        packet.emit(hdr.ipv4);
        packet.emit(hdr.tcp);
        packet.emit(hdr.udp);
        packet.emit(hdr.icmp);
        packet.emit(hdr.mss);
        packet.emit(hdr.quote);
    }
}

// Refuses odd packets. BMv2 drops nothing for a parser error or a bad checksum by itself.
control Sanity(in headers_t hdr, inout metadata_t meta, in standard_metadata_t std) {
    apply {
        if (std.parser_error != error.NoError) {
            if (std.parser_error == error.UnknownEtherType) {
                // Unless told otherwise, a host looks for IPv6 routers and neighbours when it boots.
                if (hdr.ethernet.ethertype == ETHERTYPE_IPV6 && hdr.ethernet.dst[47:32] == 0x3333) {
                    meta.reason = ROUTINE;
                } else {
                    meta.reason = ETHERTYPE;
                }
            } else if (std.parser_error == error.NotPlainIP) {
                meta.reason = IP_OPTIONS;
            } else {
                meta.reason = MALFORMED;
            }
        } else if (std.checksum_error == 1) {
            meta.reason = BAD_CHECKSUM;
        } else if (hdr.ipv4.isValid()) {
            // The IP packet must lie within the frame, and every header that was read within it.
            if (ETHERNET_BYTES + meta.added_bytes + (bit<32>) hdr.ipv4.length > std.packet_length) {
                meta.reason = BAD_LENGTH;
            } else if (hdr.tcp.isValid()) {
                if (hdr.tcp.words < 5 || hdr.ipv4.length < 20 + ((bit<16>) hdr.tcp.words << 2)) {
                    meta.reason = BAD_LENGTH;
                }
            } else if (hdr.udp.isValid()) {
                // The length in a first fragment's UDP header is that of the whole datagram.
                if (hdr.ipv4.length < 28 ||
                    hdr.udp.length != hdr.ipv4.length - 20 && hdr.ipv4.fragment & MORE_FRAGMENTS == 0) {
                    meta.reason = BAD_LENGTH;
                }
            } else if (hdr.ipv4.length < 20 || hdr.icmp.isValid() && hdr.ipv4.length < 28) {
                meta.reason = BAD_LENGTH;
            }
        }
    }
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

    // What the policy says is plugged into each port.
    table attachment {
        key = { meta.in_port: exact @name("port"); }
        actions = { host; link; @defaultonly deny(meta.reason); }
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
        hdr.arp.target_ip = meta.from_host;
        truncate(ETHERNET_BYTES + 28);
        meta.out_port = meta.in_port;
    }

    // ARP never leaves the edge switch, so a scan finds only the peers listed here.
    table arp {
        key = {
            meta.in_port:      exact @name("port");
            hdr.arp.sender_ip: exact @name("src_ip");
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
            hdr.ipv4.src:     exact @name("src_ip");
            hdr.ipv4.dst:     exact @name("dst_ip");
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

    apply {
        switch (attachment.apply().action_run) {
            host: {
                if (hdr.label.isValid()) {
                    meta.reason = HOST_LABEL;
                } else if (hdr.probe.isValid()) {
                    meta.reason = STRAY_PROBE;
                } else if (meta.reason == NONE) {
                    if (hdr.ipv4.isValid()) {
                        if (hdr.ipv4.src != meta.from_host) {
                            // A host that boots asks DHCP for an address, and sends from none.
                            if (hdr.ipv4.src == 0 && hdr.udp.isValid() && hdr.udp.dst == DHCP_SERVER) {
                                meta.reason = ROUTINE;
                            } else {
                                meta.reason = SPOOFED_IP;
                            }
                        } else {
                            admit.apply();
                        }
                    } else if (hdr.arp.sender_mac != hdr.ethernet.src) {  // only ARP is left
                        meta.reason = SPOOFED_MAC;
                    } else if (hdr.arp.sender_ip == 0) {  // a probe, as in RFC 5227
                        meta.reason = ROUTINE;
                    } else if (hdr.arp.sender_ip != meta.from_host) {
                        meta.reason = SPOOFED_IP;
                    } else if (hdr.arp.target_ip == hdr.arp.sender_ip) {  // an announcement
                        meta.reason = ROUTINE;
                    } else if (hdr.arp.operation != 1) {
                        meta.reason = ARP_REFUSED;
                    } else {
                        arp.apply();
                    }
                }
            }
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
            hdr.ipv4.src: exact @name("src_ip");
            hdr.ipv4.dst: exact @name("dst_ip");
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

// The memory of conversations. Each subject has a room in it, a range of cells that no other
// host's conversations can use. A room starts with its accounts, and the rest is a hash table.
register<bit<376>>(32768) cells;

// A conversation's cell.
#define KEY          375:232  // owner, pair, object's address, protocol, ports, and `rebuilds`
#define OWNER        375:344  // a cell with another owner is left from an earlier room, and is free
#define EXPIRES      231:200  // in ticks
#define BUCKET       199:192
#define SEEN         191:184
#define BACK_CHANNEL 183:0

// The accounts. Each of the first six cells is a bucket, which counts the conversations that
// expire at one time. The room's use is thus known without a sweep: an expired bucket is empty.
#define COUNT        31:0
#define NEXT_SYN     47:0
const bit<32> SYN_CLOCK     = 6;
const bit<32> ACCOUNT_CELLS = 8;

// A tick is 2^21 microseconds. A conversation lasts for one to two of its periods after its last
// packet, so those with one period expire at only two different times, and need two buckets.
const int TICK_BITS        = 21;
const int BRIEF_BITS       = 0;   // 2.1 s: half-open or closed
const int DATAGRAM_BITS    = 6;   // 134 s: RFC 4787 asks for 2 minutes
const int ESTABLISHED_BITS = 12;  // 2 h 23 min: RFC 5382 asks for 2 h 4 min

// What a TCP conversation has seen. The last three are kept only where segments are rebuilt.
const bit<8> SUBJECT_ACK = 0x01;
const bit<8> OBJECT_ACK  = 0x02;
const bit<8> SUBJECT_FIN = 0x04;
const bit<8> OBJECT_FIN  = 0x08;
const bit<8> RESET       = 0x10;
const bit<8> LOWER_SYN   = 0x20;
const bit<8> HIGHER_SYN  = 0x40;
const bit<8> HIGHER_FIN  = 0x80;

// BMv2 clears every temporary of p4c's for each packet. p4c needs one for an index that is computed
// in the action that uses it, so indices are computed beforehand.

// Looks for the packet's conversation in its subject's room, and notes the first free slot.
control Search(inout conversation_h c, in metadata_t meta, in pair_t pair, in ip_t subject, in ip_t object,
               in bit<16> subject_port, in bit<16> object_port) {
    action room_at(bit<32> owner, bit<32> first_cell, bit<32> mask, bit<32> connections,
                   bit<32> syn_interval) {
        c.owner = owner;
        c.room = first_cell;
        c.mask = mask;
        c.limit = connections;
        c.syn_interval = syn_interval;
    }

    table room {
        key = { subject: exact @name("host_ip"); }
        actions = { room_at; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 1024;
    }

    // A hit compares the whole key, so two conversations with one hash are never confused.
    action probe() {
        cells.read(c.cell, c.slot);
        if (c.cell[KEY] == c.key && c.cell[EXPIRES] > c.tick) {
            c.found = 1;
        } else {
            if (c.free_slot == 0 && (c.cell[EXPIRES] <= c.tick || c.cell[OWNER] != c.owner)) {
                c.free_slot = c.slot;
            }
            c.slot = c.room + ACCOUNT_CELLS + (c.slot - c.room - ACCOUNT_CELLS + (c.hash >> 16 | 1) & c.mask);
        }
    }

    apply {
        c.free_slot = 0;
        c.rebuilds = (bit<1>) (c.mode == DOWNWARD && meta.from_host != NO_HOST ||
                               c.mode == UPWARD && meta.to_host != NO_HOST);
        if (room.apply().hit) {
            c.key = c.owner ++ pair ++ object ++ meta.protocol ++ subject_port ++ object_port ++ (bit<8>) c.rebuilds;
            hash(c.hash, HashAlgorithm.crc32, 32w0, { c.key }, 33w1 << 32);
            c.slot = c.room + ACCOUNT_CELLS + (c.hash & c.mask);
            // Double hashing, in a table that is at most a quarter full.
            probe();
            if (c.found == 0) { probe();
            if (c.found == 0) { probe();
            if (c.found == 0) { probe();
            if (c.found == 0) { probe();
            if (c.found == 0) { probe();
            if (c.found == 0) { probe();
            if (c.found == 0) { probe();
            }}}}}}}
        }
    }
}

// Gives a new conversation the free slot that the search found, if its subject may have one more.
control Allot(inout conversation_h c, inout reason_t verdict) {
    action add_bucket() {
        cells.read(c.cell, c.slot);
        c.slot = c.slot + 1;
        if (c.cell[OWNER] == c.owner && c.cell[EXPIRES] > c.tick) {
            c.count = c.count + c.cell[COUNT];
        }
    }

    apply {
        c.count = 0;
        c.slot = c.room;
        add_bucket(); add_bucket(); add_bucket(); add_bucket(); add_bucket(); add_bucket();
        if (c.count >= c.limit || c.free_slot == 0) {
            verdict = NO_ROOM;
        }
        c.slot = c.free_slot;
        c.cell = 0;
    }
}

// Notes what a packet that passes does to its conversation, and keeps the accounts.
control Track(in tcp_h tcp, inout conversation_h c) {
    action renew(bit<8> first_bucket, bit<8> period_bits) {
        c.expires = ((c.tick >> period_bits) + 2) << period_bits;
        c.bucket = first_bucket + (bit<8>) (c.tick >> period_bits & 1);
    }

    // `c.cell` holds the conversation as it was read, and then each bucket in turn.
    action leave_bucket() {
        cells.read(c.cell, c.account);
        if (c.cell[OWNER] == c.owner && c.cell[COUNT] != 0) {
            cells.write(c.account, c.cell - 1);
        }
    }

    action join_bucket() {
        cells.read(c.cell, c.account);
        if (c.cell[OWNER] != c.owner || c.cell[EXPIRES] != c.expires) {
            c.cell = c.owner ++ 112w0 ++ c.expires ++ 200w0;
        }
        cells.write(c.account, c.cell + 1);
    }

    apply {
        if (!tcp.isValid()) {
            // If answers renewed it, an object could keep its subject's room full for ever.
            if (c.from_subject == 1) {
                renew(2, DATAGRAM_BITS);
            }
        } else {
            if (tcp.flags & (FIN | RST) != 0) {
                if (tcp.flags & RST != 0) {
                    c.seen = c.seen | RESET;
                } else {
                    c.seen = c.seen | (c.from_subject == 1 ? SUBJECT_FIN : OBJECT_FIN);
                }
            }
            if (tcp.flags & ACK != 0) {
                c.seen = c.seen | (c.from_subject == 1 ? SUBJECT_ACK : OBJECT_ACK);
            }
            if (c.seen & (SUBJECT_ACK | OBJECT_ACK | RESET) == SUBJECT_ACK | OBJECT_ACK &&
                c.seen & (SUBJECT_FIN | OBJECT_FIN) != SUBJECT_FIN | OBJECT_FIN) {
                renew(4, ESTABLISHED_BITS);
            } else if (c.from_subject == 1 || c.bucket >= 4) {
                // The object alone cannot keep a half-open or closed conversation alive.
                renew(0, BRIEF_BITS);
            }
        }
        if (c.expires != c.cell[EXPIRES] || c.bucket != c.cell[BUCKET]) {
            if (c.found == 1) {
                c.account = c.room + (bit<32>) c.cell[BUCKET];
                leave_bucket();
            }
            c.account = c.room + (bit<32>) c.bucket;
            join_bucket();
        }
    }
}

// The `control` back channel, at the edge switch of the higher host. Nothing that this host wrote
// goes down: each segment is built anew, from a few choices and from what the lower host sent up.
// The lower host is shown the sequence numbers 0 for the SYN, 1 after it, and 2 after the FIN.
control BackChannel(inout ipv4_h ipv4, inout tcp_h tcp, inout mss_h mss, inout conversation_h c,
                    inout metadata_t meta, in bit<48> now) {
    back_channel_h b;
    const bit<32> MSS          = 1460;
    const bit<32> PER_MSS      = 45965;     // P4 has no division, and this over 2^26 is 1 / MSS
    const bit<32> LONGEST_STEP = 22 * MSS;  // the full segments that fit the largest window
    const bit<32> HALF_WAY     = 1 << 31;   // a sequence number this far ahead is behind

    const bit<8> MOST_CREDIT = 250;
    const bit<8> IN_DEBT     = 255;  // -1

    // A higher subject chooses the ports of each SYN, and perhaps its addresses, so its room sets a
    // least interval between SYNs. It may run this many microseconds ahead of that.
    const bit<48> SYN_BURST = 937500;

#define SEQ_NUMBER 63:32
#define ACK_NUMBER 31:0
#define WINDOW     47:32
#define CHECKSUM   31:16
#define PAYLOAD_BYTES(ipv4, tcp) ((bit<32>) (ipv4.length - 20 - ((bit<16>) tcp.words << 2)))

    action load() {
        b.setValid();
        b.acked  = c.back_channel[183:152];
        b.mark   = c.back_channel[151:120];
        b.sent   = c.back_channel[119:88];
        b.heard  = c.back_channel[87:56];
        b.offset = c.back_channel[55:24];
        b.window = c.back_channel[23:8];
        b.credit = c.back_channel[7:0];
    }

    action store() {
        c.back_channel = b.acked ++ b.mark ++ b.sent ++ b.heard ++ b.offset ++ b.window ++ b.credit;
    }

    // Keeps the addresses and ports, and sets every other field. `Verdict` cuts off what follows.
    action rebuild(bit<12> flags, bit<32> seq, bit<32> ack, bit<16> window) {
        tcp.seq_ack = seq ++ ack;
        tcp.flags = flags;
        tcp.rest = window ++ 32w0;
        tcp.words = 5;
        b.end = 0;
        if (flags & SYN != 0) {
            tcp.words = 6;
            b.end = 0x0204_0000 + MSS;
            mss = { 0x0204_0000 + MSS };
        }
        ipv4.length = 20 + ((bit<16>) tcp.words << 2);
        ipv4.tos = 0;
        ipv4.id = 0;
        ipv4.fragment = 0x4000;
        ipv4.ttl = 64;
        meta.rebuilt = 1;
    }

    action mend_checksums() {
        b.summed = (bit<256>) (16w0x4500 ++ ipv4.length ++ ipv4.fragment ++ ipv4.ttl ++ 8w6 ++ ipv4.src ++ ipv4.dst);
        hash(ipv4.checksum, HashAlgorithm.csum16, 16w0, { b.summed }, 17w1 << 16);
        // The pseudo-header, the header and the option. A checksum ignores the order of its words.
        b.summed = ipv4.src ++ ipv4.dst ++ (ipv4.length - 20 + 6) ++ tcp.src ++ tcp.dst ++ tcp.seq_ack ++
                   tcp.words ++ tcp.flags ++ tcp.rest[WINDOW] ++ b.end ++ 16w0;
        hash(b.checksum, HashAlgorithm.csum16, 16w0, { b.summed }, 17w1 << 16);
        tcp.rest[CHECKSUM] = b.checksum;
    }

    action start_lower_sequence() {
        c.seen = c.seen | LOWER_SYN;
        b.acked = tcp.seq_ack[SEQ_NUMBER] + 1;
        b.mark = b.acked;
        b.sent = b.acked;
        b.heard = b.acked;
        // A higher object may repeat its SYN-ACK twice, in case the third packet is lost.
        b.credit = b.credit + (meta.sender == SUBJECT_ONLY ? 8w2 : 8w0);
    }

    // Notes how far the lower host's segment goes. One that is sent again gets the mark, so that
    // its end can always be acknowledged.
    action note_segment() {
        b.end = tcp.seq_ack[SEQ_NUMBER] + PAYLOAD_BYTES(ipv4, tcp) + (bit<32>) (tcp.flags & FIN);
        if (b.end - b.sent < HALF_WAY) {
            b.sent = b.end;
        }
        if (b.end - b.acked - 1 < HALF_WAY &&
            (b.acked - tcp.seq_ack[SEQ_NUMBER] < HALF_WAY || b.acked - b.mark < HALF_WAY)) {
            b.mark = b.end;
        }
    }

    // Turns an acknowledgement of 1 or 2 into the higher host's own numbers, as in RFC 1624.
    action translate_ack() {
        b.end = tcp.seq_ack[ACK_NUMBER] + b.offset;
        b.summed = (bit<256>) (~tcp.rest[CHECKSUM] ++ ~tcp.seq_ack[ACK_NUMBER] ++ b.end);
        hash(b.checksum, HashAlgorithm.csum16, 16w0, { b.summed }, 17w1 << 16);
        tcp.seq_ack[ACK_NUMBER] = b.end;
        tcp.rest[CHECKSUM] = b.checksum;
    }

    action meter_syn() {
        cells.read(c.cell, c.account);
        b.due = now;
        if (c.cell[OWNER] == c.owner && c.cell[NEXT_SYN] > now) {
            b.due = c.cell[NEXT_SYN];
        }
        if (b.due - now > SYN_BURST) {
            meta.reason = SYN_RATE;
        } else {
            cells.write(c.account, c.owner ++ 296w0 ++ (b.due + (bit<48>) c.syn_interval));
        }
        c.cell = 144w0 ++ c.expires ++ c.bucket ++ 192w0;  // as `Track` expects to find it
    }

    // Five values: 2.3 bits.
    action round_window() {
        b.new_window = tcp.rest[WINDOW];
        if (b.new_window >= 32768) {
            b.new_window = 32768;
        } else if (b.new_window >= 8192) {
            b.new_window = 8192;
        } else if (b.new_window >= 1460) {
            b.new_window = 1460;
        } else if (b.new_window >= 536) {
            b.new_window = 536;
        } else {
            b.new_window = 0;
        }
    }

    // The acknowledgement advances by 0 to 22 full segments, to the mark, or to the end of all
    // that was sent: 25 values, or 4.6 bits. `b.end` is how far the higher host wanted to go.
    action round_ack() {
        b.end = tcp.seq_ack[ACK_NUMBER] - b.acked;
        if (b.end >= HALF_WAY) {
            b.end = 0;
        }
        if (b.end >= b.sent - b.acked) {
            b.end = b.sent - b.acked;
            b.advance = b.end;
        } else {
            b.advance = b.end >= LONGEST_STEP ? LONGEST_STEP : (b.end * PER_MSS >> 26) * MSS;
            if (b.mark - b.acked <= b.end && b.mark - b.acked > b.advance) {
                b.advance = b.mark - b.acked;
            }
        }
    }

    // A keepalive would make the lower host send, and so earn credit. The switch answers in its place.
    action answer_keepalive() {
        b.end = ipv4.src;
        ipv4.src = ipv4.dst;
        ipv4.dst = b.end;
        b.checksum = tcp.src;
        tcp.src = tcp.dst;
        tcp.dst = b.checksum;
        rebuild(ACK, b.sent, tcp.seq_ack[SEQ_NUMBER] + 1, 8192);
        c.turns_back = 1;
    }

    // Each segment down uses up one that came up.
    action spend() {
        if (b.credit == 0 || b.credit == IN_DEBT) {
            meta.reason = NO_CREDIT;
        } else {
            b.credit = b.credit - 1;
        }
    }

    apply {
        load();
        if (c.mode == UPWARD) {
            // The answer to a repeated FIN earns nothing, or the higher host could go on for ever.
            // Data, a FIN and a probe of the window still do.
            if ((b.credit < MOST_CREDIT || b.credit == IN_DEBT) &&
                (c.seen & HIGHER_FIN == 0 || PAYLOAD_BYTES(ipv4, tcp) != 0 || tcp.flags & FIN != 0 ||
                 tcp.seq_ack[SEQ_NUMBER] == b.acked - 1)) {
                b.credit = b.credit + 1;
            }
            if (c.seen & LOWER_SYN != 0) {
                if (tcp.flags & SYN == 0) {
                    note_segment();
                }
            } else if (tcp.flags & SYN != 0) {
                start_lower_sequence();
            } else {
                // The lower host still has an old connection on these ports. A reset must match it.
                b.mark = tcp.seq_ack[ACK_NUMBER];
            }
            if (meta.sender == SUBJECT_ONLY) {
                // Without its options, so that the higher host scales no window and sends no SACK.
                rebuild(SYN, tcp.seq_ack[SEQ_NUMBER], 0, tcp.rest[WINDOW]);
            } else if (tcp.flags & ACK != 0) {
                translate_ack();
            }
        } else if (meta.sender == SUBJECT_ONLY) {
            c.account = c.room + SYN_CLOCK;
            meter_syn();
            c.seen = HIGHER_SYN;
            b.offset = tcp.seq_ack[SEQ_NUMBER];
            rebuild(SYN, 0, 0, 8192);
        } else if (tcp.flags & RST != 0) {
            if (c.seen & RESET != 0) {
                spend();  // the first is free
            }
            if (c.seen & LOWER_SYN == 0) {
                rebuild(RST, b.mark, 0, 0);
            } else {
                rebuild(RST | ACK, c.seen & HIGHER_FIN != 0 ? 32w2 : (c.seen & HIGHER_SYN != 0 ? 32w1 : 32w0),
                        b.acked, 0);
            }
        } else if (tcp.flags & ACK == 0 || c.seen & (LOWER_SYN | RESET) != LOWER_SYN) {
            meta.reason = NO_CONVERSATION;
        } else if (tcp.flags & SYN != 0) {
            if (c.from_subject == 1 || c.seen & (SUBJECT_ACK | HIGHER_FIN) != 0) {
                meta.reason = NO_CONVERSATION;
            } else {
                spend();
                round_window();
                c.seen = c.seen | HIGHER_SYN;
                b.offset = tcp.seq_ack[SEQ_NUMBER];
                b.window = b.new_window;
                rebuild(SYN | ACK, 0, b.acked, b.window);
            }
        } else if (c.seen & HIGHER_SYN == 0) {
            meta.reason = NO_CONVERSATION;
        } else if (tcp.flags & FIN == 0 &&
                   tcp.seq_ack[SEQ_NUMBER] == b.offset + (c.seen & HIGHER_FIN != 0 ? 32w1 : 32w0)) {
            answer_keepalive();
        } else {
            round_window();
            round_ack();
            if (tcp.flags & FIN != 0 && c.seen & HIGHER_FIN == 0) {
                // The FIN is free, and so is one repeat. Its acknowledgement covers any lost payload.
                c.seen = c.seen | HIGHER_FIN;
                b.credit = b.credit + 2;
                b.offset = tcp.seq_ack[SEQ_NUMBER] + PAYLOAD_BYTES(ipv4, tcp) - 1;
            }
            if (b.advance == 0 && b.acked + b.end != b.heard && b.new_window == b.window &&
                tcp.flags & FIN == 0) {
                // Rounding has made it a duplicate, which the lower host would take for a loss.
                meta.reason = REDUNDANT_ACK;
            } else if (b.credit == 0 && b.window == 0 && b.new_window != 0) {
                // A window that reopens cannot wait for a segment, so it borrows from the next.
                b.credit = IN_DEBT;
            } else {
                spend();
            }
            b.heard = b.acked + b.end;
            b.acked = b.acked + b.advance;
            b.window = b.new_window;
            rebuild(ACK | tcp.flags & FIN,
                    c.seen & HIGHER_FIN != 0 && tcp.flags & FIN == 0 ? 32w2 : 32w1, b.acked, b.window);
        }
        if (meta.rebuilt == 1) {
            mend_checksums();
        }
        store();
    }
}

// What the flows between two hosts let the sender do in a conversation of one category.
control Terms(in rules_t rules, in protocol_t protocol, in categories_t category, inout mode_t result) {
    action permit(mode_t mode) {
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
        size = 1024;
    }

    apply { terms.apply(); }
}

// Decides, at an edge switch, whether a packet belongs to a conversation that its flows permit.
//
// A conversation has the category of the port that it was opened to. That is the packet's
// destination port if its sender is the subject, and its source port if its sender is the object.
// The terms are looked up again for each packet, so state by itself grants nothing.
//
// A conversation is remembered at its subject's edge. With a `control` back channel it is also
// remembered at the higher host's edge, which is where the segments are rebuilt.
control Conversation(inout headers_t hdr, inout conversation_h c, inout metadata_t meta, in bit<48> now) {
    Terms()       subject;
    Terms()       object;
    Search()      sender;
    Search()      receiver;
    Allot()       allot;
    BackChannel() back_channel;
    Track()       track;

    counter(1, CounterType.packets_and_bytes) opened;

#define IS_FIRST_HOP  (meta.from_host != NO_HOST)
#define IS_LAST_HOP   (meta.to_host != NO_HOST)
#define IS_SYN        (hdr.tcp.isValid() && meta.sender == SUBJECT_ONLY)
#define IS_ERROR      (hdr.quote.isValid())
#define ANSWERS(mode) (mode == TWO_WAY || mode == UPWARD)  // data, in a conversation with state

// The packet changes nothing in its conversation, which was renewed in this period already.
#define IS_FRESH (c.cell[EXPIRES] - c.tick > 1 << ESTABLISHED_BITS && hdr.tcp.isValid() && \
                  hdr.tcp.flags & (SYN | FIN | RST) == 0 || \
                  !hdr.tcp.isValid() && c.cell[EXPIRES] - c.tick > 1 << DATAGRAM_BITS)

// Where data may go both ways, any packet of the subject's opens a conversation, so that one outlives
// the loss of its state. But one that could be an answer does not, or a client could fill its server's room.
#define REOPENS (c.mode == TWO_WAY && c.as_object == FORBIDDEN && \
                 (!hdr.tcp.isValid() || hdr.tcp.flags & (SYN | RST) == 0))

    action permit_unasked(categories_t destinations) {
        c.found = (bit<1>) (meta.dst_category & destinations != 0);
    }

    // What needs no conversation: a subject's ICMP messages, and an object's packets where the
    // subject cannot send that protocol, as in a feed over UDP.
    table unasked {
        key = {
            meta.rules:        exact @name("rules");
            meta.protocol:     exact @name("protocol");
            meta.src_category: exact @name("categories");
        }
        actions = { permit_unasked; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 1024;
    }

    action save() {
        cells.write(c.slot, c.key ++ c.expires ++ c.bucket ++ c.seen ++ c.back_channel);
    }

    apply {
        // The working variables start at zero: both modes are FORBIDDEN, and nothing is found.
        if (meta.sender & OBJECT_ONLY == 0) {
            subject.apply(meta.rules, meta.protocol, meta.dst_category, c.as_subject);
        }
        if (meta.sender & SUBJECT_ONLY == 0) {
            object.apply(meta.rules, meta.protocol, meta.src_category, c.as_object);
        }

        // Only a whole TCP segment goes down, and over a link only one that an edge has rebuilt.
        if (meta.rebuilt == 1) {
            if (c.as_subject != DOWNWARD) { c.as_subject = FORBIDDEN; }
            if (c.as_object != DOWNWARD) { c.as_object = FORBIDDEN; }
            meta.rebuilt = 0;
        } else if ((c.as_subject == DOWNWARD || c.as_object == DOWNWARD) &&
                   (!IS_FIRST_HOP || !hdr.tcp.isValid() || hdr.ipv4.fragment & MORE_FRAGMENTS != 0)) {
            if (c.as_subject == DOWNWARD) { c.as_subject = FORBIDDEN; }
            if (c.as_object == DOWNWARD) { c.as_object = FORBIDDEN; }
        }

        // A packet that waits for the controller touches no state. It comes through here again.
        if (meta.punt_reason != REQUEST) {
            if (c.as_object != FORBIDDEN && (IS_LAST_HOP || c.as_object == DOWNWARD)) {
                c.mode = c.as_object;
                receiver.apply(c, meta, hdr.label.pair, hdr.ipv4.dst, hdr.ipv4.src, meta.dst_port, meta.src_port);
            }
            if (c.found == 0 && c.as_subject > ONE_WAY && (IS_FIRST_HOP || c.as_subject == UPWARD)) {
                c.mode = c.as_subject;
                c.from_subject = 1;
                sender.apply(c, meta, hdr.label.pair, hdr.ipv4.src, hdr.ipv4.dst, meta.src_port, meta.dst_port);
            }
        }

        if (c.found == 1 && c.rebuilds == 0 && IS_FRESH) {
            // The usual case: the packet passes, and there is nothing to write.
        } else if (c.found == 1 || c.from_subject == 1 && !IS_ERROR && (IS_SYN || REOPENS)) {
            if (c.found == 0) {
                allot.apply(c, meta.reason);
            }
            // An ICMP error passes on the strength of the conversation, and leaves it as it is.
            if (meta.reason == NONE && !IS_ERROR) {
                c.expires = c.cell[EXPIRES];
                c.bucket = c.cell[BUCKET];
                c.seen = c.cell[SEEN];
                c.back_channel = c.cell[BACK_CHANNEL];
                // A SYN starts afresh, unless it repeats the one that the lower host began with.
                if (IS_SYN && (c.seen & (LOWER_SYN | RESET | HIGHER_FIN) != LOWER_SYN || c.mode != UPWARD ||
                               c.back_channel[183:152] != hdr.tcp.seq_ack[SEQ_NUMBER] + 1)) {
                    c.seen = 0;
                    c.back_channel = 0;
                }
                if (c.rebuilds == 1) {
                    back_channel.apply(hdr.ipv4, hdr.tcp, hdr.mss, c, meta, now);
                    if (c.turns_back == 1) {
                        hdr.ethernet.dst = hdr.ethernet.src;
                        hdr.ethernet.src = REBUILT;
                        meta.out_port = meta.in_port;
                        meta.to_host = meta.from_host;
                    } else if (c.mode == DOWNWARD && !IS_LAST_HOP) {
                        hdr.ethernet.dst = REBUILT;
                    }
                }
                if (meta.reason == NONE && c.turns_back == 0) {
                    track.apply(hdr.tcp, c);
                    if (c.found == 0 && IS_FIRST_HOP) {
                        opened.count(0);
                    }
                }
                if (meta.reason == NONE || meta.reason == REDUNDANT_ACK) {
                    save();
                }
            }
        } else if (ANSWERS(c.as_object) && !IS_LAST_HOP) {
            // The subject's edge decides. Until then, the packet is data that the flow may carry.
        } else if (!IS_ERROR && c.as_subject != FORBIDDEN &&
                   (c.as_subject != DOWNWARD || !IS_FIRST_HOP || IS_SYN)) {
            // The subject's data needs no state, and a rebuilt segment has had its check.
        } else if (IS_ERROR && ANSWERS(c.as_subject) &&
                   (c.from_subject == 0 || c.as_subject == TWO_WAY && c.as_object == TWO_WAY)) {
            // The other edge has the state, or either host could have opened and so neither needs any.
        } else {
            if (hdr.icmp.isValid()) {
                meta.protocol = hdr.ipv4.protocol;
                meta.src_category = meta.icmp_category;
                meta.dst_category = meta.icmp_category;
            }
            if (!IS_SYN && !(hdr.icmp.isValid() && hdr.icmp.type_code[15:8] == 8)) {
                unasked.apply();
            }
            if (c.found == 0) {
                meta.reason = c.as_object == FORBIDDEN && c.as_subject == FORBIDDEN ? NOT_PERMITTED : NO_CONVERSATION;
            }
        }
    }
}

// Gives the later fragments of a datagram the verdict of its first, for one to two ticks.
control Fragments(in headers_t hdr, inout conversation_h c, inout metadata_t meta) {
    // Each port has cells for what its host sends and for what it is sent. In each half, the other
    // host's address picks one of 16 groups, and the datagram's identifier one of 4 cells.
    register<bit<224>>(512 * 2 * 16 * 4) first_fragments;

    // With the rule set in the key, a change of terms voids the verdict.
#define DATAGRAM   (meta.rules ++ hdr.label.pair ++ hdr.ipv4.src ++ hdr.ipv4.dst ++ hdr.ipv4.protocol ++ hdr.ipv4.id)
#define IDENTITY   223:40
#define VALID_TILL 39:8
#define HEADER_END 7:0   // in the units of a fragment offset, rounded up

    action read() {
        first_fragments.read(c.datagram, c.slot);
    }

    apply {
        c.slot = (bit<32>) ((meta.from_host != NO_HOST ? meta.in_port ++ 1w0 : meta.out_port ++ 1w1) ++
                            (hdr.ipv4.src[3:0] + hdr.ipv4.dst[3:0]) ++ hdr.ipv4.id[1:0]);
        read();
        if (meta.fragment == 1) {
            if (meta.reason == NONE &&
                (c.datagram[IDENTITY] != DATAGRAM || c.datagram[VALID_TILL] <= c.tick ||
                 hdr.ipv4.fragment[12:0] < (bit<13>) c.datagram[HEADER_END])) {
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

// What every switch does with a labelled packet, the first and the last included.
control Hop(inout headers_t hdr, inout metadata_t meta, in bit<48> now) {
    Clearance(SOURCE_CLEARANCE) source;
    Clearance(OWN_CLEARANCE)    own;
    Clearance(NEXT_CLEARANCE)   next;
    Classify()                  src;
    Classify()                  dst;
    Classify()                  icmp;
    Conversation()              conversation;
    Fragments()                 fragments;
    conversation_h              working;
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
        meta.to_host = hdr.ipv4.dst;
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
            hdr.ipv4.src:         exact @name("src_ip");
            hdr.ipv4.dst:         exact @name("dst_ip");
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

        // The packet against its label. Only the edges know which port is the object's, so in transit
        // the category of either will do, and the source port is looked up only if it is needed.
#define IS_EDGE (meta.from_host != NO_HOST || hdr.label.route == ARRIVED)
        if (meta.sender & OBJECT_ONLY == 0) {
            dst.apply(hdr.label.lattice, meta.protocol, meta.fragment, meta.dst_port, meta.dst_category, meta.reason);
        }
        if (IS_EDGE || meta.dst_category & hdr.label.categories == 0 || hdr.label.categories & CATEGORY_IP == 0) {
            if (meta.sender & SUBJECT_ONLY == 0) {
                src.apply(hdr.label.lattice, meta.protocol, meta.fragment, meta.src_port, meta.src_category,
                          meta.reason);
            }
            if (hdr.icmp.isValid()) {
                icmp.apply(hdr.label.lattice, hdr.ipv4.protocol, meta.fragment, hdr.icmp.type_code,
                           meta.icmp_category, meta.reason);
            }
            if (meta.reason == NONE &&
                (hdr.label.categories & CATEGORY_IP == 0 ||
                 hdr.label.categories & (meta.src_category | meta.dst_category | meta.icmp_category) == 0)) {
                meta.reason = NOT_IN_LABEL;
            }
        }

        if (meta.reason == NONE && meta.punt_reason != REQUEST) {
            if (hdr.label.route == ARRIVED) {
                // A segment that claims to be rebuilt can be no longer than a rebuilt SYN.
                if (hdr.ethernet.dst == REBUILT && hdr.tcp.isValid() && hdr.tcp.words <= 6 &&
                    PAYLOAD_BYTES(hdr.ipv4, hdr.tcp) == 0 && hdr.ipv4.fragment & MORE_FRAGMENTS == 0) {
                    meta.rebuilt = 1;
                }
                deliver.apply();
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

        // State comes last, so that a packet that is dropped for another reason leaves none.
        if (meta.from_host != NO_HOST || meta.to_host != NO_HOST) {
            if (meta.from_host != NO_HOST) {
                police.apply(hdr, meta);
            }
            working.setValid();
            working.tick = (bit<32>) (now >> TICK_BITS);
            if (meta.reason == NONE && meta.fragment == 0) {
                conversation.apply(hdr, working, meta, now);
            }
            if (hdr.ipv4.fragment & 0x3FFF != 0) {
                fragments.apply(hdr, working, meta);
            }
            if (meta.punt_reason == REQUEST) {
                meta.punt_reason = meta.reason == NONE ? REQUEST : DENIAL;
                meta.reason = meta.reason == NONE ? ON_DEMAND : meta.reason;
            }
        }

        if (meta.to_host != NO_HOST) {
            hdr.label.setInvalid();
            hdr.ethernet.ethertype = ETHERTYPE_IPV4;
        }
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

    apply {
        if (meta.reason == NONE && meta.out_port != NO_PORT) {
            std.egress_spec = meta.out_port;
            // Whatever follows the IP packet is cut off: no rule has looked at it.
            if (hdr.ipv4.isValid()) {
                bit<32> plain = ETHERNET_BYTES + (bit<32>) hdr.ipv4.length;
                if (plain + meta.added_bytes != std.packet_length || hdr.mss.isValid()) {
                    truncate(hdr.label.isValid() ? plain + LABEL_BYTES : plain);
                }
            }
        } else {
            mark_to_drop(std);
            // The controller tests the CPU port with a packet that claims to have arrived on it.
            if (meta.reason != NONE && meta.in_port != CPU_PORT) {
                drops.count((bit<32>) meta.reason);
            }
            meta.colour = V1MODEL_METER_COLOR_RED;
            // What a healthy host sends by itself is counted, but is no denial.
            if (meta.reason != ROUTINE && meta.reason != REDUNDANT_ACK &&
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
                    hdr.label.setInvalid();
                    hdr.ethernet.ethertype = ETHERTYPE_IPV4;
                }
                // Only a packet that the controller will send on keeps its payload.
                if (meta.punt_reason != REQUEST) {
                    if (hdr.tcp.isValid()) {
                        truncate(REPORT_BYTES + 40);
                    } else if (hdr.udp.isValid() || hdr.icmp.isValid() || hdr.arp.isValid()) {
                        truncate(REPORT_BYTES + 28);
                    } else if (hdr.probe.isValid()) {
                        truncate(REPORT_BYTES + 22);
                    } else if (hdr.ipv4.isValid()) {
                        truncate(REPORT_BYTES + 20);
                    } else {
                        truncate(REPORT_BYTES);
                    }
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
                hop.apply(hdr, meta, std.ingress_global_timestamp);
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
