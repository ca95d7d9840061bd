typedef bit<9>   port_t;
typedef bit<12>  vlan_t;
typedef bit<48>  mac_t;
typedef bit<128> ip_t;        // of either family: an IPv4 address follows IPV4_MAPPED
typedef bit<16>  protocol_t;  // an IP protocol number, or ICMPV6
typedef bit<8>   level_t;
typedef bit<{{ parameters.width }}>  categories_t;  // one bit a category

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
const port_t     CPU_PORT  = {{ cpu_port }};

const bit<16> ETHERTYPE_IPV4  = 0x0800;
const bit<16> ETHERTYPE_ARP   = 0x0806;
const bit<16> ETHERTYPE_VLAN  = 0x8100;
const bit<16> ETHERTYPE_IPV6  = 0x86DD;
const bit<16> ETHERTYPE_LABEL = {{ "{:#06X}"|format(label_ethertype) }};
const bit<16> ETHERTYPE_PROBE = {{ "{:#06X}"|format(probe_ethertype) }};

const bit<96> IPV4_MAPPED = 0xFFFF;

const protocol_t ICMP   = 1;
const protocol_t TCP    = 6;
const protocol_t UDP    = 17;
const protocol_t ICMPV6 = 0x100 | 58;  // only over IPv6: over IPv4, 58 is a protocol like any other

const categories_t CATEGORY_IP = 1 << {{ Category::IP.0 }};

// Between switches the destination MAC is 0, or this on a segment that an edge has rebuilt.
const mac_t REBUILT = 1;

// Why a packet goes to or comes from the controller.
enum bit<7> PuntReason {
{%- for (name, code) in punt_reasons %}
    {{ "{:<7}"|format(name) }} = {{ code }},
{%- endfor %}
}

// Why a packet is dropped: the index into the `drops` counter.
enum bit<8> Reason {
    NONE             =  0,
{%- for reason in Reason::ALL %}
    {{ "{:<16}"|format(reason.name().to_uppercase()) }} = {{ "{:>2}"|format(reason.code()) }},  // {{ reason }}
{%- endfor %}
}
