//! `quarantine` edits the one file that defines the node, and nothing else in it.

use std::fs;

use crate::site::{FILES, Site};
use crate::with;

#[test]
fn only_the_file_that_defines_the_node_changes() {
    let cases = [
        ("wiki", "policy.toml", "\"staff\" }", "\"staff\", quarantine = true }"),
        ("s3", "sites/annex.toml", "\"core\"\n", "\"core\"\nquarantine = true\n"),
        ("s1", "switches.csv", "id\ns1,core,,", "id,quarantine\ns1,core,,,true"),
    ];
    for (node, file, old, new) in cases {
        let site = Site::new(FILES);
        site.quarantine(node, true);
        for (name, text) in FILES {
            assert_eq!(
                site.read(name),
                if *name == file { with(text, old, new) } else { (*text).to_owned() }
            );
        }
        site.quarantine(node, false);
        assert!(!site.read(file).contains("true"));
    }
}

#[test]
fn a_csv_file_keeps_its_encoding_separator_and_line_endings() {
    let encode =
        |text: String| Vec::from_iter(format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes));
    for newline in ["\r\n", "\r"] {
        let file = |a: &str, b: &str| {
            encode(
                [
                    "sep=;",
                    "Switches;;",
                    "Name;Level;Quarantine;",
                    &format!("\"é\";Public;{a};"),
                    &format!("b;Public{b}"),
                ]
                .join(newline),
            )
        };
        let site = Site::including("more.csv", "");
        site.write("more.csv", file("\"FALSE\"", ""));
        let after = |node, is_on| {
            site.quarantine(node, is_on);
            fs::read(site.path("more.csv")).unwrap()
        };
        assert_eq!(after("é", true), file("true", ""));
        assert_eq!(after("b", true), file("true", ";true"));
        assert_eq!(after("é", false), file("", ";true"));
    }
}

#[test]
fn a_node_is_lifted_out_of_its_groups_quarantine() {
    let site = Site::with("policy.toml", "staff = {", "staff = { quarantine = true,");
    for (node, file, written) in
        [("desk1", "hosts.csv", "true,false\n"), ("wiki", "policy.toml", "quarantine = false }")]
    {
        for is_on in [false, true, false] {
            site.quarantine(node, is_on);
        }
        assert!(site.read(file).contains(written), "{}", site.read(file));
    }
    assert_eq!(site.valid().hosts.values().filter(|host| host.quarantined).count(), 2);
}

#[test]
fn the_key_goes_after_a_dotted_key_of_an_inline_table() {
    let site = Site::including("more.toml", "switches.s3 = { level = 'Public', tls.ca = 'ca.pem' }");
    site.quarantine("s3", true);
    assert_eq!(
        site.read("more.toml"),
        "switches.s3 = { level = 'Public', tls.ca = 'ca.pem', quarantine = true }"
    );
}
