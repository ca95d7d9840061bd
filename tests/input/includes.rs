//! `include`: which files are read, and that each message names the right one.

use serde_json::{Value, json};

use crate::site::{FILES, Site};
use crate::{SMALL, errors};

#[test]
fn a_file_comes_before_its_includes_and_a_pattern_is_in_natural_order() {
    let flow = |name: &str| format!("[[flows]]\nname = '{name}'\nsubject = 'desk'\nobject = 'feed'\n");
    let site = Site::new(&[
        ("policy.toml", &format!("include = ['z.toml', 'sites/*/f?*.toml']\n{SMALL}")),
        ("z.toml", &flow("z")),
        ("sites/10/flows.toml", &flow("ten")),
        ("sites/9/flows.toml", &format!("include = ['../near.toml', '../../z.toml']\n{}", flow("nine"))),
        ("sites/near.toml", &flow("near")),
        ("sites/.9/flows.toml", "a hidden folder is passed over"),
    ]);
    let policy = site.valid();
    let names: Vec<_> = policy.flows.values().map(|flow| policy.flow_name(flow)).collect();
    assert_eq!(names, ["desk->feed", "z", "nine", "near", "ten"]);
}

#[test]
fn an_included_file_may_hold_the_settings_and_its_paths_are_its_own() {
    let site = Site::including("keys/tls.toml", "version = 1\nstateful = true\n[tls]\nca = 'ca.pem'");
    let policy = site.valid();
    assert_eq!((policy.stateful, policy.tls.unwrap().ca), (true, site.path("keys/ca.pem")));
    site.write("keys/tls.toml", "version = 2");
    assert_eq!(site.errors(), ["line 1 of keys/tls.toml: this is not the version of the policy"]);
}

#[test]
fn what_is_defined_twice_shows_both_places() {
    let cases = [
        (
            "hosts.csv",
            "desk2,",
            "wiki,",
            "row 3 of hosts.csv: the name `wiki` is used twice",
            "line 10 of policy.toml",
        ),
        (
            "switches.csv",
            "s2,",
            "s1,core,,\ns2,",
            "row 3 of switches.csv: the name `s1` is used twice",
            "row 2 of switches.csv",
        ),
        (
            "sites/annex.toml",
            "0.20",
            "0.1",
            "line 5 of sites/annex.toml: the address `10.0.0.1` is used twice",
            "row 2 of hosts.csv",
        ),
        (
            "sites/annex.toml",
            "role",
            "name = 'work'\nrole",
            "line 10 of sites/annex.toml: the flow name `work` is used twice",
            "row 2 of flows.csv",
        ),
        (
            "sites/annex.toml",
            "[hosts]",
            "[groups.core]\n[hosts]",
            "line 4 of sites/annex.toml: the group name `core` is used twice",
            "line 7 of policy.toml",
        ),
        (
            "sites/annex.toml",
            "[hosts]",
            "[categories.SSH]\n[hosts]",
            "line 4 of sites/annex.toml: category `SSH` is defined twice",
            "row 3 of categories.csv",
        ),
    ];
    for (file, old, new, error, first) in cases {
        let site = Site::with(file, old, new);
        assert_eq!(site.errors()[0], error);
        assert!(site.advice()[1].contains(first), "{:?}", site.advice());
    }
    let site = Site::with("policy.toml", "[groups]", "[routing]\n[groups]");
    site.write("sites/other.toml", "\nrouting.police = true");
    assert_eq!(site.errors(), ["line 2 of sites/other.toml: `routing` is defined twice"]);
    assert_eq!(site.advice(), ["routing", "it is first defined on line 5 of policy.toml"]);
}

#[test]
fn a_file_that_cannot_be_included_gets_one_message() {
    let cases = [
        ("none.csv", "cannot read `none.csv`: No such file or directory (os error 2)"),
        ("none/*.toml", "the pattern `none/*.toml` matches no file"),
        ("sites/*.csv", "the pattern `sites/*.csv` matches no file"),
        ("**/annex.toml", "`**/annex.toml` is not a pattern made of `*`, `?` and `[a-z]`"),
        ("sites", "`sites` is not a regular file"),
        ("pipe.csv", "`pipe.csv` is not a regular file"),
        ("hosts.xlsx", "cannot tell the format of `hosts.xlsx`"),
        ("zipped.csv", "`zipped.csv` is not text: it holds NUL bytes"),
        ("broken*", "cannot read `broken.csv`: No such file or directory (os error 2)"),
        ("p*.toml", "`policy.toml` includes itself"),
    ];
    for (name, message) in cases {
        let site = Site::with("policy.toml", "hosts.csv", name);
        ["hosts.xlsx", "zipped.csv"].iter().for_each(|name| site.write(name, b"PK\x03\x04\0\0"));
        std::os::unix::fs::symlink("nowhere", site.path("broken.csv")).unwrap();
        assert!(std::process::Command::new("mkfifo").arg(site.path("pipe.csv")).status().unwrap().success());
        assert_eq!(site.errors(), [format!("line 3: {message}")]);
    }
}

#[test]
fn a_cycle_is_found_through_any_name_of_a_file() {
    let site = Site::including("a.toml", "\ninclude = 'link.toml'");
    std::os::unix::fs::symlink("policy.toml", site.path("link.toml")).unwrap();
    assert_eq!(site.errors(), ["line 2 of a.toml: `link.toml` includes itself"]);
    assert_eq!(site.advice(), ["'link.toml'", "the cycle is policy.toml -> a.toml -> link.toml"]);
}

#[test]
fn a_policy_without_a_file_cannot_include() {
    let (site, message) =
        (Site::new(FILES), "`include` needs a policy file, because its paths are relative to that file");
    let policy = site.read("policy.toml");
    assert_eq!(crate::brief(&errors(&policy)), [(3, "\"categories.csv\"", message)]);
    let (status, _, shown) = site.run("check -", &policy);
    assert!(status == 2 && shown.contains(message), "{shown}");
}

#[test]
fn errors_are_drawn_from_their_own_files() {
    let site = Site::with("hosts.csv", "IP, TCP", "IP, TPC");
    site.write("sites/bad.toml", "\n[switches]\ns9.level = 'Secrt'");
    let (status, json, shown) = site.run("check policy.toml --json", "");
    let errors = json!([
        { "message": "unknown category `TPC`", "file": "hosts.csv", "line": 4, "text": "TPC", "help": "did you mean `TCP`?" },
        { "message": "unknown level `Secrt`", "file": "sites/bad.toml", "line": 3, "text": "'Secrt'", "help": "did you mean `Secret`?" },
    ]);
    assert_eq!((status, &serde_json::from_str::<Value>(&json).unwrap()["errors"]), (2, &errors));
    for part in [
        "2 files of the policy have 2 errors",
        "row 4 of hosts.csv: unknown",
        " 4 │ front café",
        "[sites/bad.toml:3:12]",
    ] {
        assert!(shown.contains(part), "{shown}");
    }
    let error = mlsnet::Policy::load(site.path("policy.toml")).unwrap_err();
    assert_eq!(error.diagnostics()[0].file.as_deref(), site.path("hosts.csv").to_str());
}

#[test]
fn warnings_exceptions_and_traces_cite_included_files() {
    let site = Site::with("switches.csv", "s2,", "lonely,core,,\ns2,");
    let json = |line: &str| serde_json::from_str::<Value>(&site.run(line, "").1).unwrap();
    let place = |item: &Value| (item["file"].as_str().map(str::to_owned), item["line"].as_u64().unwrap());
    let at = |file: &str, line| (Some(file.to_owned()), line);

    let checked = json("check policy.toml --json");
    assert_eq!(place(&checked["warnings"][0]), at("switches.csv", 3));
    assert_eq!(place(&checked["exceptions"][0]), at("flows.csv", 3));
    assert!(site.run("plan policy.toml", "").1.contains("exception on row 4 of flows.csv: `declassify`"));

    assert_eq!(place(&json("trace policy.toml wiki vault tcp:80 --json")), at("flows.csv", 4));
    assert!(site.run("trace policy.toml wiki vault tcp:80", "").1.contains("(flows.csv:4)"));

    site.write("sites/more.toml", "\n[[flows]]\nsubject = 'front*'\nobject = '@staff'");
    assert_eq!(
        place(json("check policy.toml --refused --json")["refused"].as_array().unwrap().last().unwrap()),
        at("sites/more.toml", 2)
    );
    assert!(
        site.run("check policy.toml --refused", "")
            .1
            .contains("line 2 of sites/more.toml: front café -> desk1")
    );
}
