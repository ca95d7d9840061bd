use std::sync::{Arc, Mutex};

use mlsnet::unstable::plan::{self, Observer, Options, Progress};

use crate::mlsnet;
use crate::net::Net;

/// `b1` is above its own switch.
const WARNED: &str = "`standard input` has 1 warning; `mlsnet check` shows why\n";

fn mixed() -> Net {
    let net = Net::new(&[2, 1, 2], &[[0, 1], [1, 2]]).capacity(10);
    let mut net = net.pair([0, 2], 0, 6).pair([0, 2], 2, 1).pair([0, 1], 0, 11).pair([1, 2], 0, 0);
    net.pairs[3].on_demand = true;
    net.minimize(None)
}

#[test]
fn a_plan_reads_as_a_table() {
    let (status, out, err) = mlsnet("plan -", &mixed().toml());
    assert_eq!((status, err.as_str()), (0, WARNED));
    insta::assert_snapshot!(out, @"
    FLOW    LEVEL  STATUS       PATH OR REASON
    a0->b0  L0     routed       a0 > s0 > s1 > s2 > b0
    a1->b1  L2     conflict     a1 > s0 > s1 > s2 > b1
                                waiver: `s1` is 1 level too low
    a2->b2  L0     no_capacity  every compliant path crosses a link too full for 11Mbps: `s0:100 - s1:100` has 3Mbps left
    a3->b3  L0     on_demand    waits for its first packet

    4 flows: 1 routed, 1 with conflicts, 1 on demand, 1 without capacity
    not proven optimal; no plan routes more than 1 on compliant paths
    ");
}

#[test]
fn strict_fails_only_for_a_flow_that_has_no_path_and_is_not_waiting() {
    let mut net = mixed();
    let (status, out, _) = mlsnet("plan - --strict --json", &net.toml());
    assert!(status == 1 && out.contains(r#""no_capacity":1"#));
    net.pairs.remove(2);
    assert_eq!(mlsnet("plan - --strict", &net.toml()).0, 0);
}

#[test]
fn ilp_says_whether_it_proved_optimality() {
    let (_, out, err) = mlsnet("plan - --solver ilp --time-limit 1m", &mixed().toml());
    assert!(out.contains("\nproven optimal") && err == WARNED, "{out}{err}");
    let (_, out, err) = mlsnet("plan - --solver ilp --time-limit 0", &mixed().toml());
    assert!(out.contains("not proven optimal") && err.contains("the time limit was reached"), "{out}{err}");
}

#[test]
fn bad_flags_are_usage_errors() {
    for flags in
        ["--solver good", "--time-limit=-1", "--time-limit nan", "--effort lots", "--keep no/such.json"]
    {
        let (status, out, _) = mlsnet(&format!("plan examples/paper.toml {flags}"), "");
        assert_eq!((status, out.as_str()), (2, ""), "{flags}");
    }
}

#[test]
fn a_search_reports_its_progress_and_then_its_end() {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let log = Arc::clone(&seen);
    let observer = Observer::new(move |progress| log.lock().unwrap().push(progress));
    plan::plan(&Net::stars_with_a_loose_bound().policy(), &Options { observer, ..Options::default() });
    let seen = seen.lock().unwrap();
    assert!(
        seen.iter()
            .any(|progress| matches!(progress, Progress::At { stage: "searching", share } if *share > 0.5))
    );
    assert!(matches!(seen.last(), Some(Progress::Finished)));
}

#[test]
fn verbose_logs_the_steps_and_leaves_the_result_alone() {
    let [(_, quiet, nothing), (_, verbose, log)] =
        ["", " --verbose"].map(|flag| mlsnet(&format!("verify examples/paper.toml{flag}"), ""));
    assert_eq!((quiet, &*nothing), (verbose, ""));
    assert!(["read the policy", "planned", "compiled"].iter().all(|step| log.contains(step)), "{log}");
}

#[test]
fn each_command_has_a_man_page() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(mlsnet(&format!("man {}", folder.path().display()), "").0, 0);
    let page = |name| std::fs::read_to_string(folder.path().join(name)).unwrap();
    assert!(page("mlsnet.1").contains("apply") && page("mlsnet-apply.1").contains(r"\-\-dry\-run"));
}
