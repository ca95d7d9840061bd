//! `mlsnet test`

use std::fs;

use mlsnet::unstable::pipeline::tables::{clearance, forward, rules};
use mlsnet::unstable::pipeline::{ActionRecord, Table};
use mlsnet::unstable::plan::{Options, plan};
use mlsnet::unstable::policy::Level;
use mlsnet::unstable::runtime::DesiredState;
use mlsnet::unstable::testbed::TestResults;
use mlsnet::unstable::verify::verify;
use rustix::process::Signal;

use crate::random::RandomPolicy;
use crate::rig::{self, CORPORATE, Kind, PAPER, Ran, Rig, Site, eventually, flag, scaled};
use crate::support::{BMV2, Suite};

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        &[],
        [test_prints_who_reaches_whom, test_passes_on_random_policies, test_says_when_it_samples]
    );
    suite.add("the_judges_check_the_lattice_themselves", &[], the_judges_check_the_lattice_themselves);
    suite.add("test_notices_entries_that_leak_or_lose", &[], test_notices_entries_that_leak_or_lose);
    suite.add(
        "test_falls_back_to_the_embedded_switch_only_if_free_to",
        &[],
        test_falls_back_to_the_embedded_switch_only_if_free_to,
    );
    suite.add("bmv2::test_leaves_no_process_after_ctrl_c", &[BMV2], test_leaves_no_process_after_ctrl_c);
}

fn test_prints_who_reaches_whom(kind: Kind) {
    let ran = Site::new(PAPER).run(&format!("test --switch {}", flag(kind))).exits(0);
    let matrix = "
   from \\ to     level         1  2  3  4  5  6
1  adversary     Public           .  .  .  D  .
2  analyst       Confidential  .     .  D  .  .
3  archive       Secret        .  .     .  .  D
4  confidential  Confidential  .  D  .     .  D
5  public        Public        D  .  .  .     .
6  secret        Secret        .  .  D  c  .
";
    ran.says(&matrix[1..]).says(&format!("on {}: all as the policy says", kind.name()));
}

fn test_passes_on_random_policies(kind: Kind) {
    for policy in
        (100..scaled(103, 150)).map(|seed| RandomPolicy::new(seed).text()).chain([CORPORATE.to_owned()])
    {
        let result = Site::new(&policy).json(&format!("test --switch {}", flag(kind)));
        assert_eq!(
            (&result["passed"], &result["sampled"], &result["switch"]),
            (&true.into(), &false.into(), &flag(kind).into())
        );
    }
}

fn test_says_when_it_samples(kind: Kind) {
    Site::new(CORPORATE)
        .run(&format!("test --probes 500 --seed 7 --switch {}", flag(kind)))
        .exits(0)
        .says("a sample with seed 7");

    // 60 probes leave room for two pairs in full, and for one packet wherever the policy permits any.
    let site = Site::new(CORPORATE);
    let reached = |probes: usize| {
        let result = site.json(&format!("test --probes {probes} --switch {}", flag(kind)));
        let pairs = result["pairs"].as_array().unwrap().iter().filter(|pair| pair["reach"] != "nothing");
        (pairs.cloned().collect::<Vec<_>>(), result["permitted_untried"].as_u64().unwrap())
    };
    assert_eq!(reached(60), reached(30_000));
    assert!(reached(10).1 > 0);
}

fn test_notices_entries_that_leak_or_lose() {
    let problems = |tamper: &dyn Fn(&Rig)| {
        let rig = Rig::loaded(Kind::Embedded, PAPER);
        tamper(&rig);
        let results = rig.runtime.block_on(TestResults::run(
            &rig.testbed,
            &rig.policy,
            &plan(&rig.policy, &Options::default()),
            30_000,
            1,
        ));
        results
            .unwrap()
            .mismatches
            .into_iter()
            .map(|mismatch| format!("{} {}\n", mismatch.packet, mismatch.problem))
            .collect::<String>()
    };
    let lost = problems(&|rig| {
        let (key, _) =
            Table::Forward.rows::<forward::Match, forward::PassOn>(&rig.entries("s3")).next().unwrap();
        rig.tamper("s3", Table::Forward.key(&key), None);
    });
    assert!(lost.contains("was dropped, although it is permitted"), "{lost}");

    let written_down = problems(&|rig| {
        for (key, permit) in Table::SendRules
            .rows::<rules::Match, rules::PermitSources>(&rig.entries("s2"))
            .filter(|(key, _)| key.empty)
        {
            rig.tamper(
                "s2",
                Table::SendRules.key(&rules::Match { empty: false, ..key }),
                Some(permit.action()),
            );
        }
    });
    assert!(written_down.contains("with payload left the first switch"), "{written_down}");

    let forged = problems(&|rig| {
        for (key, old) in
            Table::SourceClearance.rows::<clearance::Match, clearance::Cleared>(&rig.entries("s5"))
        {
            rig.tamper(
                "s5",
                Table::SourceClearance.key(&key),
                Some(clearance::Cleared { level: Level(3), ..old }.action()),
            );
        }
    });
    assert!(forged.contains("a label from a low switch passed s5:3"), "{forged}");
}

fn test_falls_back_to_the_embedded_switch_only_if_free_to() {
    let site = Site::new(PAPER);
    Ran::of(site.command("test").env("PATH", "")).exits(0).says("on the embedded switch");
    Ran::of(site.command("test --switch bmv2").env("PATH", ""))
        .exits(3)
        .says("`simple_switch_grpc` is not on PATH")
        .says("install");
}

fn test_leaves_no_process_after_ctrl_c() {
    let site = Site::new(CORPORATE);
    let (mut test, mut children) = (site.spawn("test --switch bmv2", "log"), String::new());
    eventually("the switches start", || {
        children = fs::read_to_string(test.proc(&format!("task/{}/children", test.0.id()))).unwrap();
        children.split_whitespace().count() == site.policy.switches.len()
    });
    test.signal(Signal::INT);
    assert_eq!(test.0.wait().unwrap().code(), Some(130));
    assert!(children.split_whitespace().all(|pid| !fs::exists(format!("/proc/{pid}")).unwrap()));
}

/// Swapping two hosts' labels after the policy is read stands in for a mistake in dominance: the
/// flows are then sorted into permitted and refused against the lattice.
fn the_judges_check_the_lattice_themselves() {
    let rig = Rig::loaded(Kind::Embedded, PAPER);
    let desired = DesiredState::new(&rig.policy, plan(&rig.policy, &Options::default())).unwrap();
    let mut policy = rig.policy.clone();
    let [secret, analyst] = ["secret", "analyst"].map(|name| policy.host_named(name).unwrap());
    (policy.hosts[secret].label, policy.hosts[analyst].label) =
        (rig.host("analyst").label.clone(), rig.host("secret").label.clone());

    let tested =
        rig.runtime.block_on(TestResults::run(&rig.testbed, &policy, &desired.plan, 30_000, 1)).unwrap();
    let verified = verify(&policy, &desired.program, &desired.entries).unwrap();
    let said = [
        Vec::from_iter(tested.mismatches.into_iter().map(|mismatch| mismatch.problem)).concat(),
        Vec::from_iter(verified.findings.into_iter().map(|finding| finding.message)).concat(),
    ];
    for said in said {
        assert!(
            said.contains("information may not flow from `archive` to `secret`")
                && said.contains("the lattice permits it"),
            "{said}"
        );
    }
}
