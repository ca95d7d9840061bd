use mlsnet::unstable::files::Text;
use mlsnet::unstable::plan::{Options, Solver, kept_paths};
use serde_json::{Value, json};

use crate::net::Net;
use crate::{SOLVERS, mlsnet, options, statuses, switches};

fn replan(net: &Net, saved: &Value, solver: Solver) -> Value {
    let keep = kept_paths(&net.policy(), &Text::new("saved", saved.to_string())).unwrap();
    net.plan(&Options { keep, ..options(solver, 5) })
}

fn saved(path: &str) -> Value {
    json!({ "version": 1, "flows": [{ "path": path.split(' ').collect::<Vec<_>>() }] })
}

/// From s0 to s1 over s2, or over s3 and s4.
fn ring(levels: [u8; 5]) -> Net {
    Net::new(&levels, &[[0, 2], [2, 1], [0, 3], [3, 4], [4, 1]]).pair([0, 1], 2, 5)
}

const LONG: &str = "a0 s0 s3 s4 s1 b0";

#[test]
fn keeping_a_plan_of_the_same_policy_changes_nothing() {
    for seed in 0..90 {
        let mut net = Net::random(seed, 6, 9, 9);
        (net.minimize, net.gamma) = (seed % 2 == 1, (seed % 4 == 3).then_some(1.5));
        let first = net.plan(&options(SOLVERS[seed as usize % 3], 5));
        assert_eq!(replan(&net, &first, Solver::Best)["flows"], first["flows"], "{}", net.toml());
    }
}

#[test]
fn a_plan_of_any_other_policy_is_safe_to_keep_and_leaves_the_bound_true() {
    for seed in 0..90 {
        let old = Net::random(seed, 5, 7, 5).minimize(None);
        let mut new = Net {
            switches: Net::random(seed + 1000, 5, 7, 0).switches,
            minimize: seed % 2 == 1,
            ..old.clone()
        };
        new.pairs[0].demands[0] += 3;
        let plan = replan(&new, &old.plan(&options(Solver::Fast, 0)), SOLVERS[seed as usize % 3]);
        assert!(plan["summary"]["upper_bound"].as_u64().unwrap() >= new.brute_force().compliant as u64);
    }
}

#[test]
fn a_valid_path_stays_though_a_shorter_one_exists() {
    for path in [LONG, "b0 s1 s4 s3 s0 a0"] {
        assert_eq!(switches(&replan(&ring([2; 5]), &saved(path), Solver::Best), 0), "s0 s3 s4 s1");
    }
}

#[test]
fn new_flows_get_only_the_capacity_that_is_left() {
    let net =
        Net::new(&[0, 0], &[[0, 1]]).capacity(10).pair([0, 1], 0, 10).pair([0, 1], 0, 5).pair([0, 1], 0, 5);
    for plan in SOLVERS.map(|solver| replan(&net, &saved("a0 s0 s1 b0"), solver)) {
        assert_eq!(statuses(&plan), ["routed", "no_capacity", "no_capacity"]);
    }
}

#[test]
fn a_path_that_is_no_longer_valid_moves() {
    let mut narrow = ring([2; 5]);
    narrow.links[3].capacity = Some(4);
    let cases = [
        (ring([2, 2, 2, 1, 2]), LONG),
        (narrow, LONG),
        (ring([2; 5]), "a0 s0 s4 s1 b0"),
        (ring([2; 5]), "a0 s0 s3 s0 s2 s1 b0"),
        (ring([2; 5]), "a0 s3 s4 s1 b0"),
        (ring([2; 5]), "a0 s0 gone s1 b0"),
        (ring([2; 5]), "a0 b0"),
    ];
    for (net, path) in cases {
        assert_eq!(switches(&replan(&net, &saved(path), Solver::Best), 0), "s0 s2 s1", "{path}");
    }
}

#[test]
fn a_path_with_conflicts_moves_only_for_less_conflict() {
    let after = |levels| switches(&replan(&ring(levels).minimize(None), &saved(LONG), Solver::Best), 0);
    assert_eq!(after([2, 2, 2, 1, 2]), "s0 s2 s1");
    assert_eq!(after([2, 2, 1, 0, 2]), "s0 s2 s1");
    assert_eq!(after([2, 2, 1, 1, 2]), "s0 s3 s4 s1");
}

#[test]
fn parallel_links_are_told_apart_by_their_ports_or_else_by_their_room() {
    let net = Net::new(&[0, 0], &[[0, 1]; 3]).capacity(1).pair([0, 1], 0, 1).pair([0, 1], 0, 1);
    let flows = json!([
        { "path": ["a0", "s0", "s1", "b0"], "links": [["s0:102", "s1:102"]] },
        { "path": ["a1", "s0", "s1", "b1"] },
    ]);
    let plan = replan(&net, &json!({ "version": 1, "flows": flows }), Solver::Best);
    assert_eq!([0, 1].map(|flow| &plan["flows"][flow]["links"][0][0]), ["s0:102", "s0:100"]);
}

#[test]
fn a_saved_plan_of_version_1_is_read() {
    let (status, out, _) = mlsnet("plan - --json --keep tests/plan/version-1.json", &ring([2; 5]).toml());
    let saved: Value = serde_json::from_str(include_str!("version-1.json")).unwrap();
    let plan: Value = serde_json::from_str(&out).unwrap();
    assert_eq!(status, 0);
    for part in ["/flows/0", "/summary"] {
        for (key, value) in saved.pointer(part).unwrap().as_object().unwrap() {
            assert_eq!(&plan.pointer(part).unwrap()[key], value, "{key}");
        }
    }
}

#[test]
fn what_is_not_a_plan_is_refused() {
    let cases = [
        ("version = 1", "is not a plan: expected value at line 1"),
        (r#"{"version": 1}"#, "is not a plan: missing field `flows`"),
        (r#"{"version": 1, "flows": [{"path": "s1"}]}"#, "is not a plan: invalid type: string"),
        (r#"{"version": 2, "flows": 7}"#, "is a plan of version 2"),
    ];
    for (text, message) in cases {
        let (status, out, err) = mlsnet("plan examples/paper.toml --keep -", text);
        assert_eq!((status, out.as_str()), (2, ""));
        assert!(err.contains(message), "{err}");
    }
}
