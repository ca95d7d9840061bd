typedef bit<9>  port_t;
typedef bit<48> mac_t;
typedef bit<32> ip_t;
typedef bit<8>  level_t;
typedef bit<{{ parameters.width }}> categories_t;  // one bit a category
typedef bit<8>  reason_t;
typedef bit<7>  punt_reason_t;

// Each of these names is a hash of what it stands for, so the entries of an old policy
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
const bit<16> ETHERTYPE_LABEL = {{ "{:#06X}"|format(label_ethertype) }};
const bit<16> ETHERTYPE_PROBE = {{ "{:#06X}"|format(probe_ethertype) }};

const bit<32> ETHERNET_BYTES = 14;
const bit<32> LABEL_BYTES    = {{ label_bytes }};
const bit<32> REPORT_BYTES   = 3 + ETHERNET_BYTES;  // with packet_in

// The built-in categories that the program itself must know.
{%- for (name, bit) in categories %}
const categories_t CATEGORY_{{ "{:<3}"|format(name) }} = 1 << {{ bit }};
{%- endfor %}

// Why a packet goes to or comes from the controller.
{%- for (name, code) in punt_reasons %}
const punt_reason_t {{ "{:<7}"|format(name) }} = {{ code }};
{%- endfor %}

// Why a packet is dropped: the index into the `drops` counter.
const reason_t {{ "{:<18}"|format("NONE") }} =  0;
{%- for reason in reasons %}
const reason_t {{ "{:<18}"|format(reason.name().to_uppercase()) }} = {{ "{:>2}"|format(reason.code()) }};  // {{ reason }}
{%- endfor %}
