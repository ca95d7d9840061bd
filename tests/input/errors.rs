//! Each slip in a policy gets one message, which underlines it.

use crate::{SMALL, brief, errors, valid, with};

/// Replaces `old` with `new` in the small policy, and expects exactly this error.
#[track_caller]
fn refuses(old: &str, new: &str, (line, underlined, message): (u32, &str, &str)) -> String {
    let problems = errors(&with(SMALL, old, new));
    assert_eq!(brief(&problems), [(line, underlined, message)]);
    problems[0].help.clone().unwrap_or_default()
}

#[track_caller]
fn refuses_in_flow(lines: &str, underlined: &str, message: &str) -> String {
    refuses("role = \"provider\"\n", &format!("role = \"provider\"\n{lines}\n"), (22, underlined, message))
}

#[track_caller]
fn refuses_category(definition: &str, underlined: &str, message: &str) -> String {
    refuses("[22] }\n", &format!("[22] }}\n{definition}\n"), (5, underlined, message))
}

#[test]
fn an_unknown_key_or_name_gets_the_nearest_known_one() {
    let help = refuses("capacity", "capacty", (16, "capacty", "unknown key `capacty`"));
    assert_eq!(help, "did you mean `capacity`?");
    let help = refuses("[[flows]]", "[[flow]]", (18, "flow", "unknown key `flow`"));
    assert_eq!(help, "did you mean `flows`?");
    let help = refuses("\"Secret\"", "\"Secert\"", (7, "\"Secert\"", "unknown level `Secert`"));
    assert_eq!(help, "did you mean `Secret`?");
    let help = refuses("\"SSH\"]", "\"SHH\"]", (11, "\"SHH\"", "unknown category `SHH`"));
    assert_eq!(help, "did you mean `SSH`?");
    let help = refuses("object = \"feed\"", "object = \"Feed\"", (20, "\"Feed\"", "unknown host `Feed`"));
    assert_eq!(help, "did you mean `feed`?");
    let help = refuses("\"provider\"", "\"server\"", (21, "\"server\"", "unknown role `server`"));
    assert_eq!(help, "expected one of `provider`, `receiver`, `both`");
}

#[test]
fn every_error_is_reported_in_one_run_in_order_of_lines() {
    let text = with(&with(&with(SMALL, "\"provider\"", "7"), "10.0.0.2", "10.0.0.256"), "TopSecret", "Ultra");
    let expected = [
        (8, "\"Ultra\"", "unknown level `Ultra`"),
        (12, "\"10.0.0.256/24\"", "`10.0.0.256/24` is not a host's IPv4 address"),
        (21, "7", "expected a string in quotes, found `7`"),
    ];
    assert_eq!(brief(&errors(&text)), expected);
}

#[test]
fn the_version_must_be_there_and_known() {
    refuses("version = 1", "", (1, "", "the policy has no `version`"));
    refuses("version = 1", "version = 3", (1, "3", "unknown policy version `3`"));
    assert_eq!(brief(&errors("version = 1")), [(1, "", "the policy has no switches")]);
}

#[test]
fn broken_toml_is_shown_where_it_breaks() {
    let problems = errors(&with(SMALL, "\"desk\"", "“desk”"));
    assert_eq!((problems.len(), problems[0].line), (1, 19));
    assert!(problems[0].message.starts_with("not valid TOML"));
    assert_eq!(problems[0].help.as_deref(), Some("use straight quotes"));
    let help = |text: &str| errors(text).remove(0).help.unwrap();
    assert!(help(&with(SMALL, "role =", "role\u{a0}=")).contains("invisible character U+00A0"));
    assert_eq!(help(&format!("```toml\n{SMALL}```")), "remove the Markdown fence");
}

#[test]
fn a_repeated_name_is_named_with_its_line() {
    refuses("\n\n[hosts]", "\ns1 = { level = \"Public\" }\n[hosts]", (9, "s1", "`s1` is defined twice"));
    let help = refuses(
        "\n\n[hosts]",
        "\ndesk = { level = \"Public\" }\n[hosts]",
        (11, "desk", "the name `desk` is used twice"),
    );
    assert_eq!(help, "it is first used on line 9");
    refuses_category("ssh = {}", "ssh", "category `ssh` is defined twice");
    refuses_category("tcp = {}", "tcp", "category `tcp` is defined twice");
    let levels = "version = 1\nlevels = [\"Public\", \"Secret\", \"TopSecret\", \"top secret\"]";
    refuses("version = 1\n", levels, (2, "\"top secret\"", "level `top secret` is defined twice"));
    let twice = "name = \"a\"\n[[flows]]\nname = \"a\"\nsubject = \"feed\"\nobject = \"desk\"\n";
    assert_eq!(
        brief(&errors(&format!("{SMALL}{twice}"))),
        [(24, "\"a\"", "the flow name `a` is used twice")]
    );
}

#[test]
fn a_repeated_address_or_port_is_named_with_both_lines() {
    let help = refuses(
        "10.0.0.2/24",
        "10.0.0.1/16",
        (12, "\"10.0.0.1/16\"", "the address `10.0.0.1` is used twice"),
    );
    assert_eq!(help, "it is first used on line 11");
    let mac = (12, "\"0200.0a00.0001\"", "the MAC address `02:00:0a:00:00:01` is used twice");
    refuses("at = \"s2:1\"", "at = \"s2:1\", mac = \"0200.0a00.0001\"", mac);
    let help = refuses("s2:2", "s2:1", (15, "\"s2:1\"", "port `s2:1` is used twice"));
    assert_eq!(help, "it is first used on line 12");
    let server = (8, "\"localhost:50051\"", "the gRPC address `localhost:50051` is used twice");
    refuses("\"TopSecret\"", "\"TopSecret\", grpc = \"localhost:50051\"", server);
}

#[test]
fn a_link_joins_written_ports_of_two_switches() {
    refuses("s2:2", "s9:2", (15, "\"s9:2\"", "unknown switch `s9`"));
    refuses("s2:2", "feed:1", (15, "\"feed:1\"", "`feed` is a host, not a switch"));
    refuses("s2:2", "s2", (15, "\"s2\"", "`s2` names no port"));
    assert_eq!(refuses("s2:2", "s2-p2", (15, "\"s2-p2\"", "`s2-p2` names no port")), "write `s2:2`");
    refuses("s2:2", "s2:0", (15, "\"s2:0\"", "`0` is not a data port"));
    refuses("s2:2", "s2:510", (15, "\"s2:510\"", "`510` is not a data port"));
    refuses("s2:2", "s1:3", (15, r#"["s1:2", "s1:3"]"#, "the link joins `s1` to itself"));
    refuses(
        ", \"s2:2\"",
        "",
        (15, r#"["s1:2"]"#, r#"expected two ends such as `["s1:2", "s2:2"]`, found a list"#),
    );
}

#[test]
fn a_node_needs_its_level_and_a_usable_address() {
    refuses("{ level = \"Secret\" }", "{}", (7, "{}", "a switch needs `level`"));
    for ip in ["224.0.0.1", "127.0.0.1", "0.0.0.0", "10.0.0.02", "10.0.0.2/33", "::1"] {
        refuses(
            "10.0.0.2/24",
            ip,
            (
                12,
                &format!("\"{ip}\""),
                &format!("`{ip}` is not a host's IPv{} address", if ip.contains(':') { 6 } else { 4 }),
            ),
        );
    }
    for mac in ["01:00:5e:00:00:01", "00:00:00:00:00:00", "02:00:0a:00:00", "+2:00:0a:00:00:01"] {
        let error = (12, &*format!("\"{mac}\""), &*format!("`{mac}` is not a host's MAC address"));
        refuses("at = \"s2:1\"", &format!("at = \"s2:1\", mac = \"{mac}\""), error);
    }
    let own = (12, "\"10.0.0.2\"", "`feed` cannot be its own gateway");
    refuses("at = \"s2:1\"", "at = \"s2:1\", gateway = \"10.0.0.2\"", own);
}

#[test]
fn a_name_is_visible_text() {
    let switch = |name: &str| format!("\n{name} = {{ level = \"Public\" }}\n[hosts]");
    refuses("\n\n[hosts]", &switch("\" \""), (9, "\" \"", "a name cannot be empty"));
    let escape = (9, r#""a\u001b[2J""#, r"the name `a\u{1b}[2J` holds a control character");
    refuses("\n\n[hosts]", &switch(escape.1), escape);
    let long = "x".repeat(201);
    refuses("\n\n[hosts]", &switch(&long), (9, &long, "a name cannot be longer than 200 characters"));
}

#[test]
fn a_flow_selects_hosts() {
    refuses("\"desk\"", "\"dev*\"", (19, "\"dev*\"", "the glob `dev*` matches no host"));
    refuses("\"desk\"", "\"s1\"", (19, "\"s1\"", "`s1` is a switch, and flows are between hosts"));
    refuses("\"desk\"", "[]", (19, "[]", "`subject` names no host"));
    refuses(
        "\"desk\"",
        "\"[a\"",
        (19, "\"[a\"", "expected a glob made of `*`, `?` and `[a-z]`, found `\"[a\"`"),
    );
    refuses("\"desk\"", "\"feed\"", (18, "[[flows]]", "the flow's subject and object are the same host"));
    refuses("subject = \"desk\"", "", (18, "[[flows]]", "a flow needs `subject`"));
}

#[test]
fn a_flow_cannot_seem_stricter_than_it_is() {
    refuses_in_flow(
        "except = [\"ARP\"]",
        "\"ARP\"",
        "expected a category of protocols or ports, found `\"ARP\"`",
    );
    refuses_in_flow("back_channel = \"closed\"", "\"closed\"", "unknown back channel `closed`");
    refuses_in_flow("on_demand = \"no\"", "\"no\"", "expected `true` or `false`, found `\"no\"`");
    refuses_in_flow("declassify = { to = \"Public\" }", "{ to = \"Public\" }", "`declassify` needs `reason`");
    let blank = "`declassify` needs a reason that says what protects the flow";
    refuses_in_flow("declassify = { to = \"Public\", reason = \" \" }", "\" \"", blank);
}

#[test]
fn an_ambiguous_rate_names_its_cause() {
    let cause = |rate: &str| {
        refuses("100Mbps", rate, (16, &format!("\"{rate}\""), &format!("`{rate}` is not a rate")))
    };
    assert!(cause("100MB/s").contains("may mean bytes"));
    assert!(cause("1,5 Gbps").contains("a comma could mark"));
    assert!(cause("0.5bps").contains("whole number"));
    assert!(cause("99999999Tbps").contains("below 2^64"));
    assert!(cause("-1M").contains("such as `100Mbps`"));
}

#[test]
fn each_packet_has_one_most_specific_category() {
    refuses_category(
        r#"Z = { protocol = "tcp", ports = 22 }"#,
        "Z",
        "categories `SSH` and `Z` cover the same packets",
    );
    let overlap = with(SMALL, "[22] }\n", "[22, 23] }\nZ = { protocol = \"tcp\", ports = \"23-30\" }\n");
    assert_eq!(brief(&errors(&overlap)), [(5, "Z", "categories `SSH` and `Z` overlap in part")]);
    refuses_category(
        r#"Z = { protocol = "udp" }"#,
        r#"{ protocol = "udp" }"#,
        "a category of udp needs `ports`",
    );
    refuses_category(r#"Z = { protocol = 47, ports = 1 }"#, "1", "`ports` does not apply to gre");
    refuses_category(
        "Z = { ports = 1 }",
        "{ ports = 1 }",
        "a category with ports, a type or a code needs `protocol`",
    );
    refuses_category(
        r#"Z = { protocol = 6, ports = 65536 }"#,
        "65536",
        "expected a port from 0 to 65535, found `65536`",
    );
    let falling = "expected a rising range of ports such as `8000-8099`, found `\"9-1\"`";
    refuses_category(r#"Z = { protocol = 6, ports = "9-1" }"#, "\"9-1\"", falling);
}

#[test]
fn gamma_is_finite_and_at_least_one() {
    for gamma in ["0.5", "nan", "inf"] {
        let message = format!("expected a number of at least 1, found `{gamma}`");
        refuses("version = 1\n", &format!("version = 1\nrouting.gamma = {gamma}"), (2, gamma, &message));
    }
}

#[test]
fn what_is_valid_but_hardly_meant_gets_a_warning() {
    let warning = |old, new| {
        let policy = valid(&with(SMALL, old, new));
        policy.warnings.0.iter().map(|warning| warning.message.clone()).collect::<Vec<_>>().join("; ")
    };
    assert_eq!(warning("desk", "desk"), "");
    assert_eq!(
        warning("provider", "receiver"),
        "the flow is denied: information may not flow from `desk` to `feed`: Public is below Secret"
    );
    assert_eq!(
        warning("\"IP\", \"TCP\"]", "\"TCP\"]"),
        "the flow permits no packet, because its label lacks `IP`"
    );
    assert_eq!(
        warning("role =", "only = \"SSH\"\nrole ="),
        "`only` names `SSH`, which the flow's label lacks"
    );
    assert_eq!(
        warning("role =", "except = \"TCP\"\nrole ="),
        "the flow permits no packet, because it has no category of protocols or ports"
    );
    assert_eq!(warning("\"100Mbps\"", "100"), "a rate without a unit is in bits a second: this is 100bps");
}

#[test]
fn a_flow_is_checked_whatever_tables_lie_within_it() {
    let inner = "[[flows.x]]\na = 1\nb = 2\n[[flows.x]]\nc = 3\n";
    let problems = errors(&format!("{SMALL}{inner}[[flows]]\nsubject = 'desk'\n"));
    assert_eq!(brief(&problems), [(22, "x", "unknown key `x`"), (27, "[[flows]]", "a flow needs `object`")]);
}

#[test]
fn an_mtu_and_name_servers_must_be_usable() {
    let at = "at = \"s2:1\"";
    let first_error = |keys: &str| errors(&with(SMALL, at, &format!("{at}, {keys}")))[0].message.clone();
    let servers = Vec::from_iter((1..=64).map(|n| format!("10.0.0.{n}")));
    for (keys, message) in [
        ("mtu = 575", "576"),
        ("mtu = 9217", "9216"),
        ("mtu = 1279, prefixes = [\"2001:db8::/32\"]", "IPv6, which needs an MTU of at least 1280"),
        ("dns = [\"2001:db8::53\"]", "a name server's IPv4 address"),
        ("dns = \"10.0.0.0/8\"", "a name server's IPv4 address"),
        (&format!("dns = {servers:?}"), "at most 63 name servers"),
    ] {
        assert!(first_error(keys).contains(message), "{keys}: {}", first_error(keys));
    }
}
