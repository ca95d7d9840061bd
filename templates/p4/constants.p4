typedef bit<9>  port_t;
typedef bit<48> mac_t;
typedef bit<32> ip_t;
{%- if endpoints %}
typedef bit<128> ipv6_t;
typedef bit<12> vlan_t;
typedef bit<9>  protocol_t;
{%- else %}
typedef bit<8>  protocol_t;
{%- endif %}
typedef bit<8>  level_t;
typedef bit<{{ parameters.width }}> categories_t;  // one bit a category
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
const port_t   CPU_PORT  = {{ cpu_port }};

const bit<16> ETHERTYPE_IPV4  = 0x0800;
const bit<16> ETHERTYPE_ARP   = 0x0806;
{%- if endpoints %}
const bit<16> ETHERTYPE_VLAN  = 0x8100;
{%- endif %}
const bit<16> ETHERTYPE_IPV6  = 0x86DD;
const bit<16> ETHERTYPE_LABEL = {{ "{:#06X}"|format(label_ethertype) }};
const bit<16> ETHERTYPE_PROBE = {{ "{:#06X}"|format(probe_ethertype) }};

const bit<32> ETHERNET_BYTES = 14;
const bit<32> LABEL_BYTES    = {{ label_bytes }};
const bit<32> REPORT_BYTES   = 3 + ETHERNET_BYTES;  // with packet_in
{%- if endpoints %}
const bit<32> TAG_BYTES      = 4;

const bit<96>    IPV4_MAPPED = 0xFFFF;      // in front of an IPv4 address that is kept in an ipv6_t
const protocol_t ICMPV6      = 0x100 | 58;  // over IPv4, 58 is a protocol like any other

// The key of a tagged host ends in its VLAN. So the tag needs no entry of its own, which could be wrong,
// and to the tables a host that moves to another VLAN is another host.
#define IS_TAGGED(host) (host[31:28] == 0xE)
#define VLAN_OF(host)   (host[11:0])
{%- endif %}

const bit<16> DHCP_SERVER = 67;
const bit<16> DHCP_CLIENT = 68;

// The built-in categories that the program itself must know.
{%- for (name, bit) in categories %}
{%- if !stateful || loop.first %}
const categories_t CATEGORY_{{ "{:<3}"|format(name) }} = 1 << {{ bit }};
{%- endif %}
{%- endfor %}

{% if stateful -%}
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
{%- for mode in modes %}
const mode_t {{ "{:<9}"|format(mode.0) }} = {{ mode.1 }};  // {{ mode.2 }}
{%- endfor %}

{% endif -%}
// Why a packet goes to or comes from the controller.
{%- for (name, code) in punt_reasons %}
const punt_reason_t {{ "{:<7}"|format(name) }} = {{ code }};
{%- endfor %}

// Why a packet is dropped: the index into the `drops` counter.
const reason_t {{ "{:<18}"|format("NONE") }} =  0;
{%- for reason in reasons %}
const reason_t {{ "{:<18}"|format(reason.name().to_uppercase()) }} = {{ "{:>2}"|format(reason.code()) }};  // {{ reason }}
{%- endfor %}
