//! A topology that cannot be imported gets a message that points at the cause.

use mlsnet::unstable::files::Text;
use mlsnet::unstable::import::{Demands, Imported, Options};

use crate::{
    CONTAINERLAB, GML, GRAPHML, KATHARA, NODE_LINK, P4_UTILS, P4APP, REPETITA, REPETITA_DEMANDS, ROCKETFUEL,
    SNDLIB, TUTORIALS, import_errors, with,
};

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
    refuses(r#"{"routers": []}"#, 1, "{", "the file is JSON, but has no `switches`");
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
    refuses(&with(TUTORIALS, "s1-p7", "s1-p2"), 22, "[\"s1-p2\"", "port `s1:2` is used twice");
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

#[test]
fn a_p4app_without_a_network_says_so() {
    refuses(
        r#"{"targets": {"compile-bmv2": {}}}"#,
        1,
        "{\"compile",
        "no target of this p4app starts a network",
    );
    refuses(&with(P4APP, r#"["web""#, r#"["db""#), 7, "\"db\"", "`db` is no host or switch");
}

#[test]
fn p4_utils_switches_cannot_share_a_server() {
    let text = with(P4_UTILS, r#"{}, "s3": {}"#, r#"{"grpc_port": 9}, "s3": {"grpc_port": 9}"#);
    refuses(&text, 9, "9", "the TCP port `9` is used twice");
}

#[test]
fn a_graph_that_is_cut_short_is_refused() {
    let cut = |text: &'static str, at| text.split_once(at).unwrap().0;
    refuses(cut(REPETITA, "Link_3"), 7, "EDGES 4", "this announces 4 rows, but the section has 3");
    refuses(cut(REPETITA, "EDGES"), 1, "", "the file has no line `EDGES`");
    refuses(cut(SNDLIB, "  D2"), 20, "DEMANDS (", "this `(` is never closed");
    refuses(&with(SNDLIB, "Gamma\n)", "Gamma"), 8, "NODES (", "this `(` is not closed before the next one");
}

#[test]
fn a_rate_must_be_a_number_in_a_known_unit() {
    refuses(&with(REPETITA, "2400000", "2,4"), 11, "2,4", "`2,4` is not a rate");
    refuses(&with(SNDLIB, "KBITPERSEC", "ERLANG"), 5, "ERLANG", "the unit `ERLANG` is unknown");
    refuses(&with(NODE_LINK, "1.5", "-1"), 4, "-1", "`-1` is not a rate");
}

#[test]
fn demands_must_fit_their_network() {
    let refusal = |network: &str, demands: &str| {
        let options =
            Options { demands: Demands::File(&Text::new("demands", demands)), ..Options::default() };
        let problem = Imported::new(&Text::new("input", network), options).unwrap_err().0.remove(0);
        format!("{}: {}", problem.line, problem.message)
    };
    assert_eq!(
        refusal(REPETITA, &with(REPETITA_DEMANDS, "2 0 250", "3 0 250")),
        "4: the graph has no node `3`"
    );
    assert_eq!(refusal(GML, REPETITA_DEMANDS), "1: these demands number the nodes of a REPETITA graph");
    assert_eq!(refusal(GML, SNDLIB), "21: the network has no switch `Alpha`");
    assert_eq!(refusal(GML, &SNDLIB.replace("Alpha", "Zürich")), "21: several switches are named `Zürich`");
    assert_eq!(refusal(REPETITA, REPETITA), "1: the file is in no format of demands");
    refuses(REPETITA_DEMANDS, 1, "DEMANDS", "the file has demands, but no network");
}

#[test]
fn a_lab_of_containers_is_refused_at_the_faulty_line() {
    let endpoint = |new| with(CONTAINERLAB, "desk:eth1", new);
    refuses(&endpoint("disk:eth1"), 30, "\"disk:eth1\"", "the link leads to `disk`, which is no node");
    refuses(&endpoint("router:eth1"), 30, "\"router:eth1\"", "the interface `router:eth1` is used twice");
    refuses(&endpoint("desk"), 30, "\"desk\"", "expected an endpoint such as `leaf1:eth1`");
    refuses(&with(CONTAINERLAB, "store:\n", "desk:\n"), 25, "desk", "the key `desk` is used twice");
    refuses(&with(CONTAINERLAB, "*leaf", "*leave"), 17, "*leave", "not valid YAML");
    refuses(&with(KATHARA, "r1[2]", "r1[1]"), 9, "r1[1]", "the interface `r1:eth1` is used twice");
    refuses(&with(KATHARA, "r1[2]", "../r1[2]"), 9, "../r1", "expected a line such as");
}

#[test]
fn yaml_aliases_cannot_make_a_document_huge_or_deep() {
    let aliases = |copies: usize| {
        let line =
            |level: usize| format!("a{0}: &a{0} [{1}]\n", level + 1, format!("*a{level}, ").repeat(copies));
        let text = format!("topology:\na0: &a0 x\n{}", (0..100).map(line).collect::<String>());
        import_errors(&text).remove(0).message
    };
    assert_eq!(aliases(10), "the aliases here stand for more than a file may hold");
    assert_eq!(aliases(1), "this is nested deeper than the limit of 64");
    refuses(&format!("topology:\n{}", "- ".repeat(100_000)), 2, "", "this is nested deeper");
}
