//! A topology that cannot be imported gets a message that points at the cause.

use crate::{GML, GRAPHML, ROCKETFUEL, TUTORIALS, import_errors, with};

#[track_caller]
fn refuses(text: &str, line: u32, underlined: &str, message: &str) {
    let problem = import_errors(text).remove(0);
    assert_eq!(problem.line, line);
    assert!(problem.text.starts_with(underlined), "{}", problem.text);
    assert!(problem.message.starts_with(message), "{}", problem.message);
}

#[test]
fn other_kinds_of_file_are_told_so() {
    refuses("\n", 1, "", "the file is empty");
    refuses("\nversion = \"one\"", 2, "version", "the file is in no format that can be imported");
    refuses(r#"{"nodes": []}"#, 1, "{", "the file is JSON, but has no `switches`");
    refuses("<svg/>", 1, "<svg/>", "the file is XML, but has no GraphML `<graph>`");
    refuses("graph [ ]", 1, "", "the file describes no switch");
}

#[test]
fn broken_syntax_is_shown_on_its_line() {
    refuses(&with(TUTORIALS, "\"s2\": {}", "\"s2\" {}"), 17, "    \"s2\" {}", "not valid JSON");
    refuses(&with(GRAPHML, "Island</data>", "Island"), 13, "    <node id=\"4\">", "not valid XML");
    refuses(&with(GML, "target 3 ]\n]", "target 3 ]"), 3, "[", "this `[` is never closed");
    refuses(&with(GML, "source 3 target 0", "source 3 target"), 13, "target", "`target` has no value");
    refuses(&with(ROCKETFUEL, "Hill3 2.5", "Hill3"), 3, "Málaga2 Hill3", "expected two nodes and a number");
}

#[test]
fn a_link_to_nowhere_is_named_with_its_line() {
    refuses(
        &with(TUTORIALS, "s2-p2", "s9-p2"),
        23,
        "\"s9-p2\"",
        "the link leads to `s9-p2`, which is no host or switch",
    );
    let nowhere = "the link leads to `9`, and no node has that id";
    refuses(&with(GRAPHML, "source=\"2\"", "source=\"9\""), 17, "<edge source=\"9\"", nowhere);
    refuses(&with(GML, "source 2", "source 9"), 12, "edge", nowhere);
}

#[test]
fn a_repeated_name_address_or_port_is_named_with_its_line() {
    refuses(&with(TUTORIALS, "\"h3\"", "\"h2\""), 13, "\"h2\"", "the name `h2` is used twice");
    refuses(
        &with(TUTORIALS, "10.2.0.3/31", "10.1.0.2/31"),
        8,
        "\"h2\"",
        "the address `10.1.0.2` is used twice",
    );
    refuses(&with(TUTORIALS, "s1-p3", "s1-p2"), 23, "[\"s1-p2\"", "port `s1:2` is used twice");
    refuses(&with(GML, "id 4", "id 3"), 8, "node", "the node id `3` is used twice");
}

#[test]
fn ports_must_fit_the_pipeline() {
    refuses(&with(TUTORIALS, "s1-p7", "s1-p510"), 20, "\"s1-p510\"", "`510` is not a data port");
    let star: String = (0..510).map(|leaf| format!("hub leaf{leaf} 1\n")).collect();
    refuses(&star, 510, "hub leaf509 1", "switch `hub` needs more than the 509 ports");
}

#[test]
fn xml_entities_are_not_expanded() {
    let doctype = "?>\n<!DOCTYPE graphml [<!ENTITY place \"Island\">]>";
    let text = with(&with(GRAPHML, "Island", "&place;"), "?>", doctype);
    refuses(&text, 2, "<!ENTITY place", "the file defines XML entities, which are not expanded");
}
