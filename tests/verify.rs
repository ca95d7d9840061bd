//! `verify` on compiled entries, and on entries that are wrong in one known way.

#![allow(clippy::unwrap_used, reason = "this is a test")]

mod support;

use mlsnet::unstable::pipeline::tables::{
    admit, attachment, category, clearance, forward, limit, partition, waiver,
};
use mlsnet::unstable::pipeline::{ActionRecord, Entries, Key, Record, RouteHash, Table};
use mlsnet::unstable::plan::{self, Outcome};
use mlsnet::unstable::policy::{Category, HostUid, Level, Pair, Policy, Port, Protocol, Rate};
use mlsnet::unstable::runtime::DesiredState;
use mlsnet::unstable::verify::{Assumption, Kind, Report, Why, verify};

use support::{mlsnet, repository};

/// `a` and `b` are Secret, and so are the switches but `low`.
///
/// ```text
/// a - s1 - mid - s2 - b
///      \_ low _/
/// ```
const POLICY: &str = r#"
version = 1
categories.SSH = { protocol = "tcp", ports = [22] }
switches.s1 = { level = "Secret" }
switches.s2 = { level = "Secret" }
switches.mid = { level = "Secret" }
switches.low = { level = "Public" }
hosts.a = { at = "s1:1", ip = "10.0.0.1/24", level = "Secret", categories = ["ARP", "IP", "TCP", "SSH"] }
hosts.b = { at = "s2:1", ip = "10.0.0.2/24", level = "Secret", categories = ["ARP", "IP", "TCP", "SSH"] }
hosts.c = { at = "s2:4", ip = "10.0.0.3/24", level = "Secret", categories = ["ARP", "IP", "TCP", "SSH"] }
links = [
    { between = ["s1:2", "mid:1"], capacity = "10Mbps" }, { between = ["mid:2", "s2:2"] },
    { between = ["s1:3", "low:1"] }, { between = ["low:2", "s2:3"] },
]
flows = [{ subject = "a", object = "b", only = ["TCP"], demand = "6Mbps" }]
"#;

fn edited(from: &str, to: &str) -> String {
    assert!(POLICY.contains(from));
    POLICY.replace(from, to)
}

fn compile(text: &str) -> (Policy, DesiredState) {
    let policy = Policy::parse(text).unwrap();
    let goal = DesiredState::new(&policy, plan::plan(&policy, &Default::default())).unwrap();
    (policy, goal)
}

fn judge(policy: &str, goal: &DesiredState) -> Report {
    verify(&Policy::parse(policy).unwrap(), &goal.program, &goal.entries).unwrap()
}

/// Verifies a policy after a change to the entries of some switches.
fn tampered(text: &str, switches: &[&str], tamper: impl Fn(&mut Entries)) -> Report {
    let (policy, mut goal) = compile(text);
    switches.iter().for_each(|name| tamper(&mut goal.entries[policy.switch_named(name).unwrap()]));
    judge(text, &goal)
}

fn change<K: Record, A: ActionRecord<Match = K>>(
    entries: &mut Entries,
    table: Table,
    edit: impl Fn(&mut K, &mut A),
) {
    for (mut key, mut action) in table.rows::<K, A>(entries).collect::<Vec<_>>() {
        edit(&mut key, &mut action);
        entries.insert(table.key(&key), action.action());
    }
}

fn messages(report: &Report) -> Vec<&str> {
    report.findings.iter().map(|finding| finding.message.as_str()).collect()
}

#[track_caller]
fn assert_finds(report: &Report, kind: Kind, at: &str, words: &str) {
    let found = report
        .findings
        .iter()
        .any(|finding| finding.kind == kind && finding.at == at && finding.message.contains(words));
    assert!(found && !report.verified, "{:#?}", messages(report));
}

#[test]
fn the_examples_verify() {
    for example in ["examples/paper.toml", "examples/corporate.toml"] {
        let output = mlsnet().args(["verify", "--json"]).arg(repository(example)).output().unwrap();
        let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        let pairs = Policy::load(&repository(example)).unwrap().pairs.len();
        assert!(
            output.status.success() && report["verified"] == true && report["pairs"] == pairs,
            "{report:#}"
        );
    }
}

#[test]
fn entries_of_a_laxer_policy_leak() {
    let (_, with_ssh) = compile(&edited(r#"only = ["TCP"], "#, ""));
    let report = judge(POLICY, &with_ssh);
    assert_finds(&report, Kind::Leak, "s1", "reaches `b`, though the packet needs `SSH`");
    assert_finds(&report, Kind::Leak, "s2", "hands `b` a packet from a link");
    assert!(report.findings[0].packet.contains("22") && report.findings[0].path.len() == 3);

    let (_, with_c) = compile(&edited(
        r#"object = "b", only = ["TCP"], demand = "6Mbps""#,
        r#"object = ["b", "c"], only = ["TCP"]"#,
    ));
    let report = judge(POLICY, &with_c);
    assert_finds(&report, Kind::Leak, "s1", "reaches `c`, though no flow");
    assert_finds(&report, Kind::Leak, "s1", "ARP request from `a` for 10.0.0.3 is answered");
}

#[test]
fn entries_of_a_stricter_policy_lose_packets() {
    let report = judge(&edited(r#"only = ["TCP"], "#, ""), &compile(POLICY).1);
    assert_finds(&report, Kind::Lost, "s1", "from `a` to `b` is dropped at `s1`");
}

#[test]
fn a_switch_that_was_downgraded_is_a_low_switch_unless_conflicts_are_allowed() {
    let downgraded = edited(r#"mid = { level = "Secret""#, r#"mid = { level = "Confidential""#);
    let report = judge(&downgraded, &compile(POLICY).1);
    assert_finds(&report, Kind::LowSwitch, "mid", "from `a` to `b` crosses `mid`");
    assert_finds(&report, Kind::LowSwitch, "mid", "`mid` carries Secret");
    assert_finds(&report, Kind::Forgery, "s2", "from `mid`, which may not send it");

    let minimizing = downgraded + "routing.conflicts = \"minimize\"";
    let report = judge(&minimizing, &compile(&minimizing).1);
    assert!(
        report.verified
            && matches!(&report.conflicts[..], [conflict] if conflict.switch == "mid" && conflict.gap == 1)
    );
    // Without its waiver, the same route is open to every Secret packet.
    assert_finds(&judge(&minimizing, &compile(POLICY).1), Kind::LowSwitch, "mid", "crosses `mid`");
    let widened = tampered(&minimizing, &["s2"], |entries| {
        change(entries, Table::Waiver, |_: &mut waiver::Match, waive: &mut waiver::Waive| {
            waive.in_port = Port(3)
        });
    });
    assert_finds(&widened, Kind::Forgery, "s2", "from `low`");

    // A break in the route is reported as such, though it leaves the waivers without a user.
    let broken =
        tampered(&minimizing, &["mid"], |entries| entries.retain(|key, _| key.table != Table::Forward));
    assert!(!broken.verified && broken.findings.iter().all(|finding| finding.kind == Kind::Lost));
    let leftover = tampered(&minimizing, &["mid"], |entries| {
        change(entries, Table::Waiver, |key: &mut waiver::Match, _: &mut waiver::Waive| key.waiver.0 ^= 1);
    });
    assert_finds(&leftover, Kind::Stray, "mid", "a waiver for Secret");
}

#[test]
fn a_raised_clearance_shows_though_no_flow_uses_the_link() {
    let report = tampered(POLICY, &["s2"], |entries| {
        change(
            entries,
            Table::SourceClearance,
            |_: &mut clearance::Match, cleared: &mut clearance::Cleared| cleared.level = Level(2),
        );
    });
    assert_finds(&report, Kind::Forgery, "s2", "from `low`, which may not send it");
    assert_eq!(report.findings[0].enters, "s2:3");

    // No route leads to `low` yet, but the next wrong one would leak.
    let report = tampered(POLICY, &["s2"], |entries| {
        let route = RouteHash(77);
        entries.insert(
            Table::Forward.key(&forward::Match { route }),
            forward::PassOn { port: Port(3), route }.action(),
        );
        change(
            entries,
            Table::NextClearance,
            |_: &mut clearance::Match, cleared: &mut clearance::Cleared| cleared.level = Level(2),
        );
    });
    assert_finds(&report, Kind::LowSwitch, "s2", "to `low`, which is not cleared");
}

#[test]
fn a_label_that_is_too_low_is_found_though_the_packet_arrives() {
    let (_, declassified) =
        compile(&edited("demand", r#"declassify = { to = "Confidential", reason = "TLS" }, demand"#));
    assert_finds(&judge(POLICY, &declassified), Kind::Mislabelled, "s1", "travels as Confidential");
}

#[test]
fn a_mistake_in_what_the_compiler_is_told_about_a_pair_is_found() {
    let verify_with = |mistake: fn(&mut Pair)| {
        let mut policy = Policy::parse(POLICY).unwrap();
        for pair in policy.pairs.values_mut() {
            mistake(pair);
        }
        let goal = DesiredState::new(&policy, plan::plan(&policy, &Default::default())).unwrap();
        verify(&policy, &goal.program, &goal.entries).unwrap()
    };
    assert_finds(
        &verify_with(|pair| pair.label.level = Level(1)),
        Kind::Mislabelled,
        "s1",
        "travels as Confidential",
    );
    assert_finds(&verify_with(|pair| pair.demand = Rate(u64::MAX)), Kind::Lost, "s1", "from `a` to `b`");
    assert_finds(&verify_with(|pair| pair.on_demand = true), Kind::Lost, "s1", "waits for the controller");
}

#[test]
fn a_meter_must_have_the_rate_and_the_burst_that_the_manual_gives() {
    for (rate, bytes_per_second, burst) in [("8Mbps", 1_000_000, 200_000), ("8kbps", 1000, 10_000)] {
        let policy = edited("demand", &format!("limit = \"{rate}\", demand"));
        let verify_with = |bytes_per_second, burst| {
            tampered(&policy, &["s1"], |entries| {
                change(entries, Table::Limit, |_: &mut limit::Match, meter: &mut limit::MeterAt| {
                    *meter = limit::MeterAt { bytes_per_second, burst };
                });
            })
        };
        assert!(verify_with(bytes_per_second, burst).verified);
        assert_finds(&verify_with(bytes_per_second + 1, burst), Kind::Limit, "s1", "are not held to");
        assert_finds(&verify_with(bytes_per_second, burst + 1), Kind::Limit, "s1", "are not held to");
    }
}

#[test]
fn the_syns_that_go_down_may_carry_64_bytes_a_second() {
    let feed = edited("demand", "role = \"provider\", demand") + "stateful = true";
    let router = feed.replace(r#"at = "s2:1""#, r#"at = "s2:1", prefixes = ["10.9.0.0/24"]"#);
    // Two ports are 32 bits, and the choice among 257 addresses is 9 more.
    for (policy, microseconds) in [(feed, 62_500), (router, 80_079)] {
        let verify_with = |interval| {
            tampered(&policy, &["s1"], |entries| {
                for table in partition::TABLES {
                    change(entries, table, |_: &mut partition::Match, row: &mut partition::PartitionAt| {
                        row.syn_interval = interval
                    });
                }
            })
        };
        assert!(verify_with(microseconds).verified);
        assert_finds(
            &verify_with(microseconds - 1),
            Kind::Limit,
            "s1",
            "lets SYNs go down at the wrong rate",
        );
    }
}

#[test]
fn a_host_that_moved_can_be_impersonated() {
    let report = judge(&edited(r#"at = "s1:1""#, r#"at = "s1:9""#), &compile(POLICY).1);
    assert_finds(&report, Kind::Forgery, "s1", "the unused port s1:1 can send as 10.0.0.1");
}

#[test]
fn loops_and_unused_routes_are_found() {
    let add = |port| {
        move |entries: &mut Entries| {
            let route = RouteHash(77);
            entries.insert(
                Table::Forward.key(&forward::Match { route }),
                forward::PassOn { port: Port(port), route }.action(),
            );
        }
    };
    assert_finds(&tampered(POLICY, &["mid", "s2"], add(2)), Kind::Loop, "mid", "comes back to `mid`");
    assert_finds(&tampered(POLICY, &["mid"], add(1)), Kind::Stray, "mid", "route 0x4d");
    let report = tampered(POLICY, &["mid"], |entries| {
        change(entries, Table::Forward, |_: &mut forward::Match, pass_on: &mut forward::PassOn| {
            pass_on.port = Port(1)
        });
    });
    assert_finds(&report, Kind::Loop, "mid", "from `a` to `b` comes back to `s1`");
}

#[test]
fn one_misfiled_port_on_one_switch_is_a_class_of_its_own() {
    let misfile = |priority| {
        tampered(POLICY, &["mid"], |entries| {
            let (key, _) = Table::DestinationCategory
                .rows::<category::Match, category::FallsIn>(entries)
                .next()
                .unwrap();
            let key = category::Match { protocol: Protocol::TCP, fragment: false, port: 4242..=4242, ..key };
            let action = category::FallsIn { categories: [Category(40)].into_iter().collect() }.action();
            entries.insert(Key { priority, ..Table::DestinationCategory.key(&key) }, action);
        })
    };
    let report = misfile(2);
    assert_finds(&report, Kind::Lost, "mid", "is dropped at `mid`");
    assert!(report.findings.iter().all(|finding| finding.packet.contains("->4242")));
    assert_finds(&misfile(1), Kind::Ambiguous, "mid", "two entries of `dst.category`");
}

#[test]
fn a_pair_without_a_route_is_lost_only_if_one_would_fit() {
    let whys =
        |report: Report| (report.verified, report.unrouted.iter().map(|pair| pair.why).collect::<Vec<_>>());
    for (from, to, why) in [
        (r#"object = "b""#, r#"object = ["b", "c"]"#, Why::NoCapacity),
        (r#"mid = { level = "Secret""#, r#"mid = { level = "Public""#, Why::NoPath),
        ("demand", "on_demand = true, demand", Why::OnDemand),
        (r#"at = "s2:1""#, r#"quarantine = true, at = "s2:1""#, Why::Quarantined),
    ] {
        let policy = edited(from, to);
        assert_eq!(whys(judge(&policy, &compile(&policy).1)), (true, vec![why]));
    }

    let (policy, mut goal) = compile(POLICY);
    goal.plan.pairs.values_mut().for_each(|outcome| *outcome = Outcome::NoCapacity);
    assert_finds(
        &judge(POLICY, &DesiredState::new(&policy, goal.plan).unwrap()),
        Kind::Lost,
        "s1",
        "from `a` to `b`",
    );
    let asking = tampered(POLICY, &["s1"], |entries| {
        entries.iter_mut().filter(|(key, _)| key.table == Table::Admit).for_each(|(_, action)| {
            let admit::PushLabel { lattice, categories, pair, rules, .. } = action.get().unwrap();
            *action = admit::AskController { pair, lattice, categories, rules }.action();
        });
    });
    assert_finds(&asking, Kind::Lost, "s1", "waits for the controller");
}

#[test]
fn generated_networks_verify_under_congestion_and_conflicts() {
    for (seed, conflicts) in [("1", "deny"), ("2", "minimize")] {
        let flags = ["generate", "fat-tree", "--k", "4", "--flows", "60", "--seed", seed];
        let text = String::from_utf8(mlsnet().args(flags).output().unwrap().stdout).unwrap();
        let mut policy = Policy::parse(&text).unwrap();
        policy.routing =
            Policy::parse(&format!("{POLICY}routing.conflicts = \"{conflicts}\"")).unwrap().routing;
        policy.links.values_mut().for_each(|link| link.capacity = Some("20Mbps".parse().unwrap()));
        let goal = DesiredState::new(&policy, plan::plan(&policy, &Default::default())).unwrap();
        let report = verify(&policy, &goal.program, &goal.entries).unwrap();
        assert!(report.verified, "{:#?}", messages(&report));
        assert_eq!(report.pairs, goal.plan.pairs.values().filter_map(Outcome::path).count());
        assert!(report.pairs > 0 && report.unrouted.iter().any(|pair| pair.why == Why::NoCapacity));
        assert_eq!(report.conflicts.is_empty(), conflicts == "deny");
    }
}

#[test]
fn pairs_that_cross_no_link_each_get_their_waiver() {
    let mut text = "version = 2\nrouting.conflicts = \"minimize\"\n".to_owned();
    for n in 1..=3 {
        text += &format!("switches.s{n} = {{ level = \"Public\" }}\n");
        for (host, port) in [("a", 1), ("b", 2)] {
            text += &format!(
                "hosts.{host}{n} = {{ at = \"s{n}:{port}\", ip = \"10.0.{n}.{port}\", level = \"Secret\", categories = [\"IP\", \"UDP\"] }}\n"
            );
        }
    }
    text += r#"flows = [{ subject = "a1", object = "b1" }, { subject = "a2", object = "b2" }, { subject = "a3", object = "b3" }]"#;
    let report = judge(&text, &compile(&text).1);
    assert_eq!((messages(&report), report.pairs, report.conflicts.len()), (vec![], 3, 3));
}

#[test]
fn a_raised_clearance_is_found_on_every_port_of_a_hub() {
    let levels = ["Confidential", "Public", "TopSecret", "Secret", "Public", "TopSecret"];
    let mut text = "version = 2\nflows = [{ subject = \"*\", object = \"*\" }]\n".to_owned();
    text += "[switches.hub]\nlevel = \"TopSecret\"\n";
    for (n, level) in (1..).zip(levels) {
        text += &format!(
            "[switches.s{n}]\nlevel = \"{level}\"\n[[links]]\nbetween = [\"hub:{n}\", \"s{n}:1\"]\n\
             [hosts.h{n}]\nat = \"s{n}:2\"\nip = \"10.0.0.{n}\"\nlevel = \"Public\"\ncategories = [\"IP\", \"UDP\"]\n"
        );
    }
    for port in [1, 2, 4, 5].map(Port) {
        for (table, kind) in
            [(Table::SourceClearance, Kind::Forgery), (Table::NextClearance, Kind::LowSwitch)]
        {
            let report = tampered(&text, &["hub"], |entries| {
                change(entries, table, |key: &mut clearance::Match, cleared: &mut clearance::Cleared| {
                    cleared.level.0 += u8::from(key.port == port);
                })
            });
            let kinds = Vec::from_iter(report.findings.iter().map(|finding| finding.kind));
            assert_eq!(kinds, [kind], "{table:?} at {port}: {:?}", messages(&report));
        }
    }
}

#[test]
fn each_assumption_of_the_proofs_is_checked() {
    for assumption in Assumption::ALL {
        let report = tampered(&edited("version = 1", "version = 2"), &["s1"], |entries| match assumption {
            Assumption::HostsHaveIds => {
                change(entries, Table::Attachment, |_, host: &mut attachment::Host| host.uid = HostUid::NONE)
            }
            Assumption::ClearancesFitTheirPorts => {
                change::<_, clearance::Cleared>(entries, Table::NextClearance, |key, _| {
                    key.host = HostUid::NONE
                })
            }
            Assumption::PartitionTablesAgree => {
                change(entries, Table::ReceiverPartition, |_, at: &mut partition::PartitionAt| at.stamp ^= 1)
            }
            Assumption::PartitionsFitTheRegisters => partition::TABLES.into_iter().for_each(|table| {
                change(entries, table, |_, at: &mut partition::PartitionAt| at.number = 1 << 20)
            }),
        });
        let (kind, words) = assumption.breach();
        assert_finds(&report, kind, "s1", words);
    }
}
