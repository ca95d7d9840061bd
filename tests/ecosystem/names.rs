//! Names stay text in everything that `compile` and `report` write.

use std::process::Command;

use mlsnet::unstable::policy::Policy;
use serde_json::json;

use crate::dissector::{TSHARK, dissect, labelled};
use crate::report::{CHROMIUM, DOT, browse, texts};
use crate::support::Suite;
use crate::{Folder, parse, succeed, tests};

/// Each would end a string, a comment, an element or a path in some language.
const NAMES: [&str; 6] = [
    "</script><img src=x>",
    "\"]; evil -- x; //\\",
    "../../up",
    "$(evil) `evil` '; evil",
    "*/ ]]> <!-- &amp; \\N",
    "é 東京 %s {{ x }}",
];

pub fn add(suite: &mut Suite) {
    tests! { suite:
        compile_keeps_them_out_of_code_and_paths [],
        the_dissector_shows_them_as_they_are [TSHARK],
        the_drawing_shows_them_as_they_are [],
        graphviz_shows_them_as_they_are [DOT],
        the_page_shows_them_as_they_are [CHROMIUM],
    }
}

/// A row of switches with a host each, where each name is also a level, a category and a flow's.
fn policy() -> String {
    let (all, mut text) = (json!(NAMES), String::new());
    for (index, name) in NAMES.iter().enumerate() {
        let (quoted, host, at) = (json!(name), json!(format!("h{name}")), json!(format!("{name}:1")));
        let categories = json!([&["IP", "TCP"][..], &NAMES].concat());
        text += &format!("[categories.{quoted}]\n[switches.{quoted}]\nlevel = {}\n", all[5]);
        text += &format!(
            "[hosts.{host}]\nat = {at}\nip = '10.0.0.{}'\nlevel = {quoted}\ncategories = {categories}\n",
            index + 1
        );
        if let Some(next) = NAMES.get(index + 1) {
            text += &format!("[[links]]\nbetween = {}\n", json!([format!("{name}:2"), format!("{next}:3")]));
            let object = json!(format!("h{next}"));
            text += &format!(
                "[[flows]]\nname = {quoted}\nsubject = {host}\nobject = {object}\nrole = 'receiver'\n"
            );
        }
    }
    format!("version = 1\nlevels = {all}\n{text}")
}

fn compile_keeps_them_out_of_code_and_paths() {
    let folder = Folder::with_policy(&policy());
    folder.run("compile policy.toml -o a/b/build");
    assert_eq!(
        [folder.list(""), folder.list("a"), folder.list("a/b")],
        [&["a", "policy.toml"][..], &["b"], &["build"]]
    );
    let files = folder.list("a/b/build");
    assert_eq!(files.iter().filter(|name| name.ends_with("-runtime.json")).count(), NAMES.len());
    for file in files {
        assert!(
            file.chars().all(|c| c.is_alphanumeric() || "._-".contains(c)) && !file.starts_with(['.', '-']),
            "{file}"
        );
        let content = folder.read(&format!("a/b/build/{file}"));
        if !["plan.json", "topology.json", "mlsnet.lua"].contains(&file.as_str()) {
            assert!(!content.contains("evil") && !content.contains("<img"), "{file}");
        }
    }
    assert_eq!(parse(&folder.read("a/b/build/plan.json"))["flows"][1]["name"], NAMES[1]);
    // The tutorials' runner gives keys and commands to a shell; `name` it does not read.
    let mut topology = parse(&folder.read("a/b/build/topology.json"));
    for kind in ["hosts", "switches"] {
        topology[kind].as_object_mut().unwrap().values_mut().for_each(|node| node["name"] = json!(""));
    }
    assert!(!topology.to_string().contains(['$', '`', ';', '\'', '<', '\\']), "{topology}");
}

fn the_dissector_shows_them_as_they_are() {
    let folder = Folder::with_policy(&policy());
    folder.run("compile policy.toml -o build");
    let policy = Policy::parse(&policy()).unwrap();
    let frames = NAMES.map(|name| labelled(&policy, &format!("h{name}"), "h../../up"));
    // Newer releases of tshark double a backslash.
    let shown: Vec<_> = dissect(&folder, &frames, "mlsnet.level_name")
        .iter()
        .map(|name| name.replace("\\\\", "\\"))
        .collect();
    assert_eq!(shown, NAMES);
}

fn the_drawing_shows_them_as_they_are() {
    let shown = texts(&Folder::with_policy(&policy()).run("report policy.toml -o - --format svg"));
    NAMES.iter().for_each(|name| assert!(shown.contains(&name.to_string()), "{name} is not in {shown:?}"));
}

fn graphviz_shows_them_as_they_are() {
    let folder = Folder::with_policy(&policy());
    folder.run("report policy.toml -o net.dot");
    let drawn = succeed(Command::new("dot").arg("-Tsvg").arg(folder.path("net.dot")));
    assert_eq!(drawn.matches("class=\"node\"").count(), 2 * NAMES.len());
    let shown = texts(&drawn);
    NAMES.iter().for_each(|name| assert!(shown.contains(&format!("h{name}")), "{name} is not in {shown:?}"));
}

fn the_page_shows_them_as_they_are() {
    let steps = r##"
        for (const id of ["tab-reach", "tab-findings", "tab-flows", "f0", "s0", "h0", "l0"]) click(`#${id}`);
        click("#scope button");
        return [column(0), all("#legend li").slice(0, 6).map((key) => key.lastChild.data), all("img").length];"##;
    assert_eq!(browse(&Folder::with_policy(&policy()), steps), json!([NAMES[..5], NAMES, 0]));
}
