//! A group gives defaults to its hosts and switches, and `@name` selects its hosts.

use mlsnet::unstable::policy::{Policy, Role};

use crate::{brief, errors, valid, with};

const POLICY: &str = r#"version = 2
[groups]
staff = { level = "Secret", categories = ["IP", "TCP"], role = "provider", connections = 5 }
spare = {}
[switches]
s1 = { group = "staff" }
s2 = { group = "spare", level = "Public" }
[hosts]
a = { at = "s1:1", ip = "10.0.0.1", group = "staff" }
b = { at = "s1:2", ip = "10.0.0.2", group = "staff", level = "Public", categories = [] }
c = { at = "s1:3", ip = "10.0.0.3", level = "Public", categories = ["IP", "TCP"] }
[[flows]]
subject = "c"
object = "@staff"
"#;

fn flows(policy: &Policy) -> Vec<String> {
    policy.flows.values().map(|flow| policy.flow_name(flow).into_owned()).collect()
}

#[test]
fn a_key_that_the_node_writes_wins_over_its_group() {
    let policy = valid(POLICY);
    let host = |name| &policy.hosts[policy.host_named(name).unwrap()];
    assert_eq!(policy.lattice.describe(&host("a").label), "Secret [IP, TCP]");
    assert_eq!(policy.lattice.describe(&host("b").label), "Public []");
    assert_eq!((host("b").role, host("b").connections), (Role::Provider, 5));
    assert_eq!((host("c").role, host("c").connections), (Role::Both, 1024));
    let clearances: Vec<_> =
        policy.switches.values().map(|switch| policy.lattice.describe(&switch.clearance)).collect();
    assert_eq!(clearances, ["Secret [IP, TCP]", "Public [ARP, IP, TCP, UDP, ICMP]"]);
}

#[test]
fn a_group_counts_as_a_glob() {
    let policy = valid(POLICY);
    assert_eq!((flows(&policy), policy.refused_by_lattice.len()), (vec!["c->b".to_owned()], 1));
    let named = valid(&with(POLICY, r#""@staff""#, r#"["@staff", "a"]"#));
    assert_eq!(flows(&named), ["c->a", "c->b"]);
}

#[test]
fn hosts_whose_names_start_with_an_at_sign_are_still_selected() {
    let policy = with(POLICY, "a = {", "'@staff' = {");
    assert_eq!(flows(&valid(&policy)), ["c->@staff"]);
    let glob = with(&with(POLICY, "b = {", "'@b' = {"), r#""@staff""#, r#""@*""#);
    assert_eq!(flows(&valid(&glob)), ["c->@b"]);
}

#[test]
fn each_mistake_about_a_group_gets_one_message() {
    let cases = [
        (
            r#"1", group = "staff""#,
            r#"1", group = "staf""#,
            9,
            "unknown group `staf`",
            "did you mean `staff`?",
        ),
        ("@staff", "@Staff", 14, "unknown group `Staff`", "did you mean `staff`?"),
        ("@staff", "staff", 14, "unknown host `staff`", "write `@staff` for the hosts of that group"),
        ("@staff", "@spare", 14, "the group `spare` has no host", ""),
        ("Secret", "Secrt", 3, "unknown level `Secrt`", "did you mean `Secret`?"),
        ("= 5", "= 0", 3, "expected a number of connections from 1 to 262144, found `0`", ""),
        ("spare = {}", "spare = { vlan = 5000 }", 4, "expected a VLAN from 1 to 4094, found `5000`", ""),
        ("spare = {}", "spare = { levl = 1 }", 4, "unknown key `levl`", "did you mean `level`?"),
        ("spare = {}", "spare = 1", 4, "expected a table, found `1`", ""),
        (
            "spare = {}",
            "spare = {}\n' spare' = {}",
            5,
            "the group name `spare` is used twice",
            "it is first used on line 4",
        ),
        (r#""spare", level = "Public""#, r#""spare""#, 7, "a switch needs `level`", ""),
    ];
    for (old, new, line, message, help) in cases {
        let problems = errors(&with(POLICY, old, new));
        let found: Vec<_> = brief(&problems).into_iter().map(|(line, _, message)| (line, message)).collect();
        assert_eq!(found, [(line, message)]);
        assert_eq!(problems[0].help.as_deref().unwrap_or_default(), help);
    }
}

#[test]
fn hosts_that_share_a_port_through_their_group_need_equal_labels() {
    let shared = with(
        &POLICY.replace(r#"at = "s1:1", "#, "").replace(r#"at = "s1:2", "#, ""),
        "= 5",
        "= 5, at = 's1:1'",
    );
    let message = "port `s1:1` is used twice, by hosts with different labels";
    assert_eq!(brief(&errors(&shared)), [(3, "'s1:1'", message)]);
}
