//! Every key of a policy. The parser's known keys, the columns of CSV files and the JSON Schema all come from here.

use super::key::{Key, Kind, Literal, Section};
use super::limits::{MAX_CATEGORIES, MAX_CONNECTIONS, MAX_NAME_SERVERS};
use super::{Host, Vlan};

pub const DEFAULT_LEVELS: &[&str] = &["Public", "Confidential", "Secret", "TopSecret"];

pub const POLICY: Section = Section::new(
    "policy",
    "A multilevel-security policy. `mlsnet check` also checks what a schema cannot, such as that names exist.",
    &[
        Key::new("version", Kind::Version, "The version of the policy format.").required(),
        Key::new(
            "include",
            Kind::Names,
            "TOML and CSV files that hold more of the policy: paths or patterns, relative to this file.",
        ),
        Key::new(
            "stateful",
            Kind::Flag,
            "Whether the edge switches remember conversations. By default true in version 2, and false in version 1.",
        )
        .in_one_file(),
        Key::new("levels", Kind::Levels, "The security levels, lowest first.")
            .by_default(Literal::Words(DEFAULT_LEVELS))
            .in_one_file(),
        Key::new(
            "categories",
            Kind::Named { entry: &CATEGORY, most: Some(MAX_CATEGORIES) },
            "Categories besides the built-in ARP, IP, TCP, UDP and ICMP.",
        ),
        Key::table(&ROUTING).in_one_file(),
        Key::table(&TLS).in_one_file(),
        Key::new(
            "groups",
            Kind::Named { entry: &GROUP, most: None },
            "Defaults for hosts and switches, by the name of the group.",
        ),
        Key::new("switches", Kind::Named { entry: &SWITCH, most: None }, "The switches, by name."),
        Key::new("hosts", Kind::Named { entry: &HOST, most: None }, "The hosts, by name."),
        Key::new("links", Kind::List(&LINK), "The cables between switches."),
        Key::new("flows", Kind::List(&FLOW), "The conversations to permit. Whatever no flow names is dropped."),
    ],
);

pub const CATEGORY: Section = Section::new(
    "category",
    "A kind of packet, or a compartment that matches none.",
    &[
        Key::new(
            "protocol",
            Kind::Protocols,
            "An IP protocol, by name or number, or a list of them. Without one, the category is a compartment.",
        ),
        Key::new("ports", Kind::Ports, r#"For TCP and UDP: ports, and ranges such as "8000-8099"."#),
        Key::new("type", Kind::Byte, "For ICMP and ICMPv6: the type."),
        Key::new("code", Kind::Byte, "For ICMP and ICMPv6: the code. Without it, every code."),
    ],
);

pub const ROUTING: Section = Section::new(
    "routing",
    "What becomes of a flow that has no compliant path.",
    &[
        Key::new(
            "conflicts",
            Kind::Conflicts,
            "`deny` leaves it unrouted; `minimize` gives it the path of least conflict.",
        )
        .by_default(Literal::Word("deny")),
        Key::new(
            "gamma",
            Kind::Number { least: 1 },
            "A switch that is g levels too low costs gamma to the power g. Without it, the largest gaps count first.",
        ),
        Key::flag("police", "Whether a flow without a `limit` is limited to its `demand`."),
    ],
);

pub const TLS: Section = Section::new(
    "tls",
    "PEM files for reaching switches over TLS, relative to the policy file.",
    &[
        Key::new("ca", Kind::Text, "The authority that signed the switch's certificate.").required(),
        Key::new("cert", Kind::Text, "Our certificate, for mutual TLS.").only_with("key"),
        Key::new("key", Kind::Text, "Our private key, for mutual TLS.").only_with("cert"),
        Key::new(
            "server_name",
            Kind::Text,
            "The name in the switch's certificate, where it is not the host in `grpc`.",
        ),
    ],
);

pub const GROUP: Section = Section::group_of(
    "group",
    "Defaults for the hosts and switches in the group. In a flow, `@name` selects its hosts.",
    &[&HOST, &SWITCH],
);

const MEMBERSHIP: Key = Key::new("group", Kind::Name, "The group that supplies the keys that it leaves out.");
const QUARANTINE: Key = Key::flag("quarantine", "It then sends, receives and carries nothing.").inherited();

pub const SWITCH: Section = Section::new(
    "switch",
    "A switch and its clearance.",
    &[
        MEMBERSHIP,
        Key::new("level", Kind::Name, "The highest level that it may carry.").required().inherited(),
        Key::new(
            "categories",
            Kind::Names,
            "The categories that it may carry. Without this key, all of them.",
        )
        .inherited(),
        Key::new(
            "grpc",
            Kind::Server,
            "Its P4Runtime server. By default 127.0.0.1:50051, counting up in natural order of switch names.",
        ),
        Key::new(
            "device_id",
            Kind::Unsigned,
            "Its P4Runtime device id. By default 0, counting up in natural order of switch names.",
        )
        .inherited(),
        Key::new("tls", Kind::TableOrFalse(&TLS), "Its own TLS files, or `false` for none.").inherited(),
        QUARANTINE,
    ],
);

pub const HOST: Section = Section::new(
    "host",
    "A host and its label.",
    &[
        Key::new(
            "at",
            Kind::SwitchPort,
            r#"The switch and port that it is plugged into, such as "s1:1". Hosts that share a port and a VLAN need equal labels."#,
        )
        .required()
        .inherited(),
        Key::new(
            "ip",
            Kind::Addresses { least: Some(1), most: None },
            "Its address or addresses, of IPv4 and IPv6. A prefix length is 24 or 64 unless written.",
        )
        .required(),
        Key::new(
            "mac",
            Kind::Text,
            "Its MAC address. By default 02:00: followed by its first IPv4 address, or else by the last four bytes of its first address.",
        ),
        Key::new(
            "gateway",
            Kind::Addresses { least: None, most: Some(2) },
            "Its default gateway, or one of each family. Its switch answers ARP and neighbour discovery for them.",
        )
        .inherited(),
        Key::new(
            "prefixes",
            Kind::Addresses { least: None, most: None },
            "The addresses behind it, for which it sends and receives. The longest prefix over all hosts decides who owns an address.",
        ),
        Key::new(
            "vlan",
            Kind::Integer { least: 1, most: Vlan::LAST.0 as u32 },
            "The 802.1Q tag that its frames carry, in both directions.",
        )
        .inherited(),
        Key::flag("dhcp", "Whether `mlsnet serve` answers its DHCP with its first IPv4 address, its gateway, `dns` and `mtu`.")
            .inherited(),
        Key::new(
            "dns",
            Kind::Addresses { least: None, most: Some(MAX_NAME_SERVERS) },
            "The IPv4 addresses of the name servers that its DHCP is told.",
        )
        .inherited(),
        Key::new(
            "mtu",
            Kind::Integer { least: Host::LEAST_MTU as u32, most: Host::MOST_MTU as u32 },
            "The largest IP packet that it, or anything behind it, takes.",
        )
        .by_default(Literal::Integer(Host::DEFAULT_MTU as u32))
        .inherited(),
        MEMBERSHIP,
        Key::new("level", Kind::Name, "Its level.").required().inherited(),
        Key::new("categories", Kind::Names, "Its categories. It needs ARP, IP and a protocol or port to talk.")
            .inherited(),
        Key::new("role", Kind::Role, "Its role as an object, where a flow gives none. By default `both`.")
            .inherited(),
        Key::new(
            "connections",
            Kind::Integer { least: 1, most: MAX_CONNECTIONS },
            "How many established conversations that it opened the host may have at once.",
        )
        .by_default(Literal::Integer(Host::DEFAULT_CONNECTIONS))
        .inherited(),
        QUARANTINE,
    ],
);

pub const LINK: Section = Section::new(
    "link",
    "A cable between two switches.",
    &[
        Key::new("between", Kind::Ends, r#"Its two ends, such as ["s1:2", "s2:2"]."#).required(),
        Key::new(
            "capacity",
            Kind::Rate,
            r#"One budget for both directions, such as "100Mbps". By default unlimited."#,
        ),
    ],
);

pub const FLOW: Section = Section::new(
    "flow",
    "A conversation to permit.",
    &[
        Key::new("name", Kind::Name, "What plans and reports call it."),
        Key::new("subject", Kind::Names, "Who opens the conversation: a host, a glob, or a list of them.")
            .required(),
        Key::new("object", Kind::Names, "Who is spoken to: a host, a glob, or a list of them.").required(),
        Key::new(
            "role",
            Kind::Role,
            "Information comes from a `provider` object, goes to a `receiver`, or goes `both` ways. By default the object's role.",
        ),
        Key::new(
            "demand",
            Kind::Rate,
            r#"The capacity to set aside on each link, such as "10Mbps". By default 0."#,
        ),
        Key::new(
            "limit",
            Kind::Rate,
            r#"The rate to which each pair of the flow is held, each way, such as "10Mbps"."#,
        ),
        Key::new("only", Kind::Names, "The only categories of protocols and ports to permit."),
        Key::new("except", Kind::Names, "Categories of protocols and ports to forbid. This wins over `only`."),
        Key::new(
            "back_channel",
            Kind::BackChannel,
            "What may go against the information of a one-way flow: TCP segments without payload, nothing, or everything.",
        )
        .by_default(Literal::Word("control")),
        Key::table(&DECLASSIFY),
        Key::flag("on_demand", "`mlsnet serve` installs the flow at its first packet."),
    ],
);

pub const DECLASSIFY: Section = Section::new(
    "declassify",
    "Lowers the level that the path needs, never the access check.",
    &[
        Key::new("to", Kind::Name, "The level that the path needs.").required(),
        Key::new("reason", Kind::Reason, "What protects the flow, such as TLS.").required(),
    ],
);
