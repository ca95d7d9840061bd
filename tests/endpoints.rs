//! The commands that need no switch, on a policy with IPv6, prefixes, shared ports, tags and DHCP.

#![allow(clippy::unwrap_used, clippy::panic, reason = "this is a test")]

mod support;

use mlsnet::unstable::pipeline::tables::{block, dhcp, neighbour, owner, station};
use mlsnet::unstable::pipeline::{Action, ActionRecord, Entries, Phase, Table, Values};
use mlsnet::unstable::plan;
use mlsnet::unstable::policy::{Policy, PrefixMap, Problem, SwitchId};
use mlsnet::unstable::runtime::{DesiredState, PhasedWrites};
use mlsnet::unstable::verify::{Kind, verify};
use rand::SeedableRng;
use rand::seq::{IndexedRandom, SliceRandom};
use serde_json::{Value, json};

use support::mlsnet;

const POLICY: &str = include_str!("rig/endpoints.toml");

#[track_caller]
fn edited(old: &str, new: &str) -> String {
    assert!(POLICY.contains(old), "no `{old}`");
    POLICY.replacen(old, new, 1)
}

fn compile(text: &str) -> (Policy, DesiredState) {
    let policy = Policy::parse(text).unwrap();
    let desired = DesiredState::new(&policy, plan::plan(&policy, &Default::default())).unwrap();
    (policy, desired)
}

/// Runs a command on policies, which go after its first word.
fn run(line: &str, policies: &[&str]) -> (Option<i32>, String) {
    let (folder, mut words) = (tempfile::tempdir().unwrap(), line.split(' '));
    let save = |(number, text): (usize, &&str)| {
        let path = folder.path().join(format!("{number}.toml"));
        std::fs::write(&path, text).map(|()| path).unwrap()
    };
    let output =
        mlsnet().args(words.next()).args(policies.iter().enumerate().map(save)).args(words).output().unwrap();
    (output.status.code(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

/// The line, by the first word on it, and the message.
fn said(text: &str, problems: &[Problem]) -> Vec<String> {
    let start =
        |line: u32| text.lines().nth(line as usize - 1).unwrap().split(' ').next().unwrap().to_owned();
    problems.iter().map(|problem| format!("{}: {}", start(problem.line), problem.message)).collect()
}

#[test]
fn bad_endpoints_are_refused_with_their_line() {
    for (old, new, expected) in [
        (r#""10.9.0.0/16""#, r#""0.0.0.0/0""#, "vault: the prefix `0.0.0.0/0` is used twice"),
        (r#""10.9.0.0/16""#, r#""10.0.0.2""#, "vault: the prefix `10.0.0.2/32` is used twice"),
        (r#""10.9.0.0/16""#, r#""10.9.0.1/16""#, "vault: `10.9.0.1/16` is not a prefix"),
        (r#""10.9.0.0/16""#, r#""ff02::/16""#, "vault: `ff02::/16` is not a prefix"),
        (r#""2001:db8::8""#, r#""2001:DB8:0::7/80""#, "high: the address `2001:db8::7` is used twice"),
        (r#""2001:db8::8""#, r#""::ffff:10.0.0.7""#, "high: `::ffff:10.0.0.7` is not a host's IPv6 address"),
        (r#""2001:db8::8""#, r#""fe80::8%eth0""#, "high: `fe80::8%eth0` is not a host's IPv6 address"),
        (r#"["10.0.0.8", "2001:db8::8"]"#, "[]", "high: expected at least one address, found a list"),
        (
            "vlan = 20",
            "vlan = 10",
            "high: port `s2:3` is used twice in VLAN 10, by hosts with different labels",
        ),
        (r#""s1:2""#, r#""s1:1""#, "desk: port `s1:1` is used twice, by hosts with different labels"),
        (r#""s1:2""#, r#""s1:9""#, "desk: port `s1:9` is used twice"),
        ("vlan = 20", "vlan = 4095", "high: expected a VLAN from 1 to 4094, found `4095`"),
        (r#""fe80::1""#, r#""10.0.0.252""#, "desk: `desk` has two IPv4 gateways"),
        (
            r#"gateway = "10.0.0.254""#,
            r#"gateway = "fe80::1""#,
            "laptop: `laptop` has an IPv6 gateway, but no IPv6 address",
        ),
        (
            r#"ip = "10.0.0.4""#,
            r#"ip = "2001:db8::4""#,
            "twin2: `twin2` has no IPv4 address for DHCP to give it",
        ),
        (r#"["udp", "tcp"]"#, r#"["udp", "icmpv6"]"#, "DNS: `ports` does not apply to icmpv6"),
        (r#"["udp", "tcp"]"#, "[]", "DNS: expected at least one protocol, found a list"),
    ] {
        let text = edited(old, new);
        assert_eq!(said(&text, &Policy::parse(&text).map(drop).unwrap_err().0), [expected]);
    }
}

#[test]
fn what_cannot_work_draws_a_warning() {
    assert_eq!(said(POLICY, &Policy::parse(POLICY).unwrap().warnings.0), [""; 0]);
    let category = |line: &str| edited("[categories]", &format!("[categories]\n{line}"));
    for (text, expected) in [
        (
            edited("10.0.0.253", "10.0.0.254"),
            "desk: the gateway of `desk`, 10.0.0.254, is the host `router`, and no flow joins the two",
        ),
        (
            edited("fe80::1", "2001:db8:1::1"),
            "desk: the gateway of `desk`, 2001:db8:1::1, is outside its subnet 2001:db8::/64",
        ),
        (
            edited("twin1  = { ", "twin1  = { quarantine = true, "),
            "twin1: `twin1` is in quarantine, but can still send as `twin2`",
        ),
        (
            edited(r#"["10.0.0.3", "2001:db8::3"]"#, r#""2001:db8::3""#)
                + "[[flows]]\nsubject = \"twin1\"\nobject = \"laptop\"",
            "[[flows]]: `twin1` and `laptop` have no address family in common",
        ),
        (
            category(r#"Ping = { protocol = "icmpv6", type = 128 }"#),
            "Ping: a category for echo covers IPv4 as well as IPv6",
        ),
        (
            category(r#"ND = { protocol = 58, type = 135 }"#),
            "ND: ICMPv6 type 135 never leaves its first switch",
        ),
    ] {
        assert_eq!(said(&text, &Policy::parse(&text).unwrap().warnings.0), [expected]);
    }
}

#[test]
fn the_default_mac_comes_from_the_first_ipv4_address_or_else_the_first_address() {
    for (ips, mac) in [
        (r#"["2001:db8::8", "10.0.0.8"]"#, "02:00:0a:00:00:08"),
        (r#"["2001:db8::a:b0c", "2001:db8::8"]"#, "02:00:00:0a:0b:0c"),
    ] {
        let policy = Policy::parse(&edited(r#"["10.0.0.8", "2001:db8::8"]"#, ips)).unwrap();
        assert_eq!(policy.hosts[policy.host_named("high").unwrap()].mac.to_string(), mac);
    }
}

#[test]
fn trace_goes_to_and_from_any_address() {
    let with_categories =
        edited("[categories]", "[categories]\nTooBig = { protocol = \"icmpv6\", type = 2 }");
    for (arguments, verdict, at, rule) in [
        ("guest 8.8.8.8 tcp:443", "delivered", "router", None),
        ("10.0.0.101 2.2.2.2 udp:53 --reply", "delivered", "guest", None),
        ("guest 2001:db8:a::1 udp:53 --reply --payload 3000", "delivered", "guest", None),
        ("guest 8.8.8.8 udp:53 --reply --unsolicited", "dropped", "s1", Some("conversation")),
        ("8.8.8.8 guest tcp:22", "dropped", "s2", Some("subject_opens")),
        ("desk 8.8.8.8 tcp:443", "dropped", "s1", Some("no_flow")),
        ("guest 10.9.0.1 tcp:443", "dropped", "s1", Some("no_flow")),
        ("guest 224.0.0.1 udp:1", "dropped", "s1", Some("no_flow")),
        ("desk 2001:db8:9::1 icmp:8 --reply", "delivered", "desk", None),
        ("desk high icmpv6:2", "dropped", "s1", Some("category")),
        ("desk high icmpv6:200", "delivered", "high", None),
        ("desk high icmpv6:134", "dropped", "s1", Some("no_flow")),
        ("desk high 60 -6", "dropped", "s1", Some("category")),
        ("low high tcp:80 -6 --reply", "delivered", "low", None),
        ("low high tcp:80 --reply --payload 9", "dropped", "s2", Some("back_channel")),
        ("low guest arp -6", "delivered", "low", None),
        ("guest 8.8.8.8 arp", "dropped", "s1", Some("no_flow")),
        ("laptop router udp:67 --source-port 68", "dropped", "s1", Some("dhcp")),
    ] {
        let (code, printed) = run(&format!("trace {arguments} --json"), &[&with_categories]);
        assert_eq!(code, Some(0), "{arguments}: {printed}");
        let trace: Value = serde_json::from_str(&printed).unwrap();
        assert_eq!(
            json!([trace["verdict"], trace["at"], trace["rule"]]),
            json!([verdict, at, rule]),
            "{arguments}"
        );
    }
    for (arguments, message) in [
        ("laptop router tcp:1 -6", "`laptop` has no IPv6 address"),
        ("10.0.0.1 2001:db8::3 tcp:1", "`2001:db8::3` is not an IPv4 address"),
        ("desk high icmp:13 -6", "ICMP type 13 is for IPv4"),
    ] {
        let (code, printed) = run(&format!("trace {arguments}"), &[POLICY]);
        assert!(code == Some(2) && printed.contains(message), "{printed}");
    }
}

#[test]
fn diff_names_the_addresses_that_change_hands() {
    let moved = edited(r#""10.9.0.0/16", "#, "").replace("vlan = 20", "vlan = 21");
    let difference: Value = serde_json::from_str(&run("diff --json", &[POLICY, &moved]).1).unwrap();
    let expected = json!([
        { "host": "high", "message": "`high` moves from s2:3 in VLAN 20 to s2:3 in VLAN 21" },
        { "host": "vault", "message": "10.9.0.0/16 goes from `vault` to `router`" },
    ]);
    assert_eq!((&difference["gained"], &difference["hosts"]), (&json!([]), &expected));
    assert!(run("diff", &[POLICY, &moved]).1.contains("10.9.0.0/16 goes from `vault` to `router`"));
}

#[test]
fn categories_of_several_protocols_verify_under_every_role() {
    let lists = ["[53]", "[\"0-65535\"]"].map(|ports| edited("ports = [53]", &format!("ports = {ports}")));
    for text in lists.map(|text| text.replace(r#"only = ["TCP", "UDP"]"#, "")) {
        for text in [
            text.replace("version = 2", "version = 1"),
            text.replace("receiver", "receiver\"\nback_channel = \"none"),
            text,
        ] {
            let (policy, desired) = compile(&text);
            let findings = verify(&policy, &desired.program, &desired.entries).unwrap().findings;
            assert_eq!(findings.first().map(|finding| &finding.message), None);
        }
    }
}

/// The gravest finding after one change to one switch.
fn finding(
    policy: &Policy,
    desired: &DesiredState,
    switch: SwitchId,
    change: impl FnOnce(&mut Entries),
) -> Option<Kind> {
    let mut entries = desired.entries.clone();
    change(&mut entries[switch]);
    verify(policy, &desired.program, &entries).unwrap().findings.first().map(|finding| finding.kind)
}

#[test]
fn verify_finds_each_missing_or_altered_entry_for_stations_neighbours_and_dhcp() {
    let (policy, desired) = compile(&edited("version = 2", "version = 1"));
    let mut tried = 0;
    for (switch, entries) in desired.entries.iter() {
        for table in [Table::Station, Table::Neighbour, Table::Dhcp] {
            for (key, action) in table.entries(entries).take(2) {
                let flipped = |values: &Values, at: usize| -> Values {
                    let mut values = Vec::from_iter(values.iter().map(<[u8]>::to_vec));
                    *values[at].last_mut().unwrap() ^= 1;
                    values.into_iter().collect()
                };
                let altered = (0..action.params.iter().count())
                    .map(|at| Some(Action { params: flipped(&action.params, at), ..*action }));
                for wrong in altered.chain([None]) {
                    let change = |entries: &mut Entries| match wrong.clone() {
                        Some(wrong) => drop(entries.insert(key.clone(), wrong)),
                        None => drop(entries.remove(key)),
                    };
                    assert!(
                        finding(&policy, &desired, switch, change).is_some(),
                        "{}",
                        key.describe(wrong.as_ref())
                    );
                    tried += 1;
                }
            }
        }
    }
    assert!(tried >= 24);
}

#[test]
fn verify_finds_an_entry_that_grants_too_much_in_each_new_table() {
    let (policy, desired) = compile(POLICY);
    let host = |name| &policy.hosts[policy.host_named(name).unwrap()];
    let [guest, low, router, vault] = ["guest", "low", "router", "vault"].map(host);
    let (s1, s2, port) = (guest.at.switch, low.at.switch, guest.at.port);
    let prefix = |table: Table, prefix: &str| table.key(&owner::Match::new(prefix.parse().unwrap()));
    let to_router = Some(owner::OwnedBy { uid: router.uid }.action());
    let block_of_low =
        desired.entries[s2][&Table::FragmentBlock.key(&block::Match { host: low.uid })].clone();
    for (switch, key, action, kind) in [
        (s1, prefix(Table::DestinationOwner, "10.0.0.5/32"), None, Kind::Leak),
        (s1, prefix(Table::DestinationOwner, "2001:db8:9::/48"), None, Kind::Leak),
        (s2, prefix(Table::DestinationOwner, "10.9.7.7/32"), to_router.clone(), Kind::Leak),
        (s1, prefix(Table::DestinationOwner, "ff00::/8"), to_router.clone(), Kind::Leak),
        (s1, prefix(Table::DestinationOwner, "9.0.0.0/8"), Some(owner::NOBODY.action()), Kind::Lost),
        (s2, prefix(Table::SourceOwner, "10.9.0.0/16"), None, Kind::Forgery),
        (s1, prefix(Table::SourceOwner, "2001:db8:9:9::/64"), to_router, Kind::Forgery),
        (s1, prefix(Table::SourceOwner, "10.0.0.101/32"), Some(owner::NOBODY.action()), Kind::Lost),
        (s1, prefix(Table::QuotedOwner, "10.9.0.0/16"), None, Kind::Forgery),
        (
            s2,
            Table::FragmentBlock.key(&block::Match { host: host("high").uid }),
            Some(block_of_low),
            Kind::Limit,
        ),
        (
            s2,
            Table::Station.key(&station::Match {
                port: low.at.port,
                vlan: host("high").vlan,
                src_mac: guest.mac,
            }),
            Some(station::Bind { uid: host("high").uid }.action()),
            Kind::Leak,
        ),
        (
            s1,
            Table::Neighbour.key(&neighbour::Match {
                port,
                host: guest.uid,
                dst_ipv6: "2001:db8::6".parse().unwrap(),
            }),
            Some(neighbour::Advertise { mac: vault.mac, router: true }.action()),
            Kind::Leak,
        ),
        (
            s1,
            Table::Dhcp.key(&dhcp::Match { port, host: guest.uid }),
            Some(dhcp::Serve { mac: router.mac }.action()),
            Kind::Stray,
        ),
    ] {
        let what = key.describe(action.as_ref());
        let change = |entries: &mut Entries| match action {
            Some(action) => drop(entries.insert(key, action)),
            None => drop(entries.remove(&key).unwrap()),
        };
        assert_eq!(finding(&policy, &desired, switch, change), Some(kind), "{what}");
    }
}

/// P4Runtime does not promise to make the writes of one call in order.
#[test]
fn in_any_order_of_writes_an_address_has_its_old_owner_then_nobody_then_its_new_one() {
    let prefixes = ["10.0.0.0/8", "10.9.0.0/16", "10.9.0.0/24", "10.9.0.0/28", "10.9.0.1/32"];
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let owners = |entries: &Entries| {
        let rows = Table::DestinationOwner
            .rows(entries)
            .map(|(key, owner::OwnedBy { uid }): (owner::Match, _)| (key.addresses().unwrap(), uid));
        let map = PrefixMap::from_iter(rows);
        ["10.9.0.1", "10.9.0.2", "10.9.0.99", "10.9.9.9", "10.8.0.0", "9.0.0.0"]
            .map(|ip| *map.longest_match(ip.parse().unwrap()).unwrap())
    };
    let mut tables = Vec::new();
    for _ in 0..40 {
        let mut text = edited(r#""10.9.0.0/16", "#, "").replace("twin1  = { ", "twin1  = { prefixes = [], ");
        for prefix in prefixes {
            let start = *[r#"prefixes = ["#, r#"::fe"], prefixes = ["#, r#"::6"], prefixes = ["#, "nobody"]
                .choose(&mut random)
                .unwrap();
            text = text.replacen(start, &format!("{start}\"{prefix}\", "), 1);
        }
        let (policy, desired) = compile(&text);
        tables.push(desired.entries[policy.switch_named("s1").unwrap()].clone());
    }
    for [old, new] in tables.array_windows() {
        let (writes, mut entries) = (PhasedWrites::new(old, new), old.clone());
        for phase in Phase::ALL {
            let mut changes = writes.phase(phase).to_vec();
            changes.shuffle(&mut random);
            for change in changes {
                match change.new {
                    Some(action) => entries.insert(change.key, action),
                    None => entries.remove(&change.key),
                };
                let due = if phase <= Phase::Prepare { owners(old) } else { owners(new) };
                assert!(
                    owners(&entries)
                        .iter()
                        .zip(due)
                        .all(|(&now, due)| now == due || now == owner::NOBODY.uid),
                    "{phase:?}"
                );
            }
        }
        assert_eq!(entries, *new);
    }
}
