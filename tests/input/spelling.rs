//! Files as people save and spell them mean the same as a clean file.

use std::path::Path;

use mlsnet::unstable::files::Text;
use mlsnet::unstable::import::Imported;
use mlsnet::unstable::policy::{Mac, Policy, Rate};

use crate::{GML, GRAPHML, P4_UTILS, ROCKETFUEL, SMALL, TUTORIALS, imported, meaning, valid, with};

fn saved_forms(text: &str) -> Vec<(&'static str, Text)> {
    let utf16 = |mark: &str, order: fn(u16) -> [u8; 2]| {
        format!("{mark}{text}").encode_utf16().flat_map(order).collect()
    };
    let forms: [(_, Vec<u8>); 8] = [
        ("a byte-order mark", format!("\u{feff}{text}").into()),
        ("CRLF", text.replace('\n', "\r\n").into()),
        ("CR", text.replace('\n', "\r").into()),
        ("UTF-16LE", utf16("\u{feff}", u16::to_le_bytes)),
        ("UTF-16BE", utf16("\u{feff}", u16::to_be_bytes)),
        ("unmarked UTF-16LE", utf16("", u16::to_le_bytes)),
        ("unmarked UTF-16BE", utf16("", u16::to_be_bytes)),
        ("Windows-1252", text.chars().map(|c| u8::try_from(c).unwrap()).collect()),
    ];
    forms.into_iter().map(|(form, bytes)| (form, Text::decode("input".to_owned(), &bytes).unwrap())).collect()
}

#[test]
fn a_policy_means_the_same_in_any_encoding() {
    let clean = SMALL.replace("desk =", "\"büro\" =").replace("desk", "büro");
    for (form, text) in saved_forms(&clean) {
        let policy = Policy::from_text(&text, Path::new("")).unwrap();
        assert_eq!(meaning(&policy), meaning(&valid(&clean)), "{form}");
        let guessed = (form == "Windows-1252").then_some((
            11,
            "ü",
            "the file is not UTF-8, and was read as Windows-1252",
        ));
        assert_eq!(crate::brief(&policy.warnings.0), Vec::from_iter(guessed), "{form}");
    }
}

#[test]
fn a_topology_means_the_same_in_any_encoding() {
    for clean in [TUTORIALS, P4_UTILS, GRAPHML, GML, ROCKETFUEL] {
        for (form, text) in saved_forms(clean) {
            let topology = Imported::from_text(&text).unwrap().topology;
            assert_eq!(topology.to_string(), imported(clean).topology.to_string(), "{form}");
        }
    }
}

#[test]
fn xml_is_read_in_the_encoding_that_it_declares() {
    let xml = b"<?xml version='1.0' encoding='windows-1251'?><graphml><graph><node id='\xca\xe8\xe5\xe2'/></graph></graphml>";
    let topology = Imported::from_text(&Text::decode("input".to_owned(), xml).unwrap()).unwrap().topology;
    assert_eq!(topology.switches.values().next().unwrap().name, "Киев");
}

#[test]
fn what_is_not_text_is_refused_with_the_cause() {
    let cause = |bytes: &[u8]| Text::decode("input".to_owned(), bytes).unwrap_err().to_string();
    assert_eq!(cause(b"PK\x03\x04\0\0"), "`input` is not text: it holds NUL bytes");
    let spliced = ["Zürich\nGenève\n".as_bytes(), b"B\xe2le"].concat();
    assert_eq!(cause(&spliced), "`input` is not text: it is UTF-8 but for a byte on line 3");
    assert_eq!(
        cause(b"\xff\xfev\0e"),
        "`input` is not text: it starts as UTF-16LE and is damaged further on"
    );
}

#[test]
fn names_of_levels_categories_roles_and_protocols_are_read_in_any_case() {
    let spellings = [
        ("\"TopSecret\"", "\"Top Secret\""),
        ("\"TopSecret\"", "\"TOP_SECRET\""),
        ("\"Secret\"", "\" secret\u{a0}\""),
        ("\"SSH\"]", "\"ssh \"]"),
        ("\"ARP\"", "\"Arp\""),
        ("\"provider\"", "\" PROVIDER \""),
        ("\"tcp\"", "\"TCP \""),
        ("\"tcp\"", "6"),
        ("[22]", "\" 22 \""),
        ("\"s1:2\"", "\" s1 : 2 \""),
        ("\"desk\"", "[\"desk \"]"),
        ("\"10.0.0.1/24\"", "\" 10.0.0.1 / 24\""),
        ("\"100Mbps\"", "1e8"),
    ];
    for (clean, spelt) in spellings {
        assert_eq!(meaning(&valid(&with(SMALL, clean, spelt))), meaning(&valid(SMALL)), "{spelt}");
    }
}

#[test]
fn names_may_be_in_any_script_with_accents_composed_or_not() {
    let text = with(&with(SMALL, "desk =", "\"cafe\u{301}\" ="), "\"desk\"", "\"caf\u{e9}\"");
    let text = with(&with(&text, "feed =", "\"東京 1\" ="), "\"feed\"", "\"東*\"");
    let policy = valid(&text.replace("SSH =", "\"Связь\" =").replace("\"SSH\"", "\"СВЯЗЬ\""));
    assert_eq!(policy.flow_name(policy.flows.values().next().unwrap()), "café->東京 1");
}

#[test]
fn a_mac_is_read_with_colons_dashes_or_dots() {
    for text in [
        "02:00:0a:00:00:b1",
        "02-00-0A-00-00-B1",
        "0200.0a00.00b1",
        "02.00.0a.00.00.b1",
        "2:0:a:0:0:b1",
        "02000A0000B1",
    ] {
        assert_eq!(text.parse(), Ok(Mac([2, 0, 10, 0, 0, 0xb1])), "{text}");
    }
}

#[test]
fn a_rate_is_read_in_the_usual_units_and_prints_as_it_parses() {
    let rates = [
        ("100M", 100_000_000),
        ("100 Mbit/s", 100_000_000),
        ("100mbps", 100_000_000),
        ("100 Mb/s", 100_000_000),
        ("1.5Gbps", 1_500_000_000),
        (".5 kbit", 500),
        ("64Kbps", 64_000),
        ("0", 0),
        ("18446744073709551615", u64::MAX),
    ];
    for (text, bits) in rates {
        assert_eq!(text.parse(), Ok(Rate(bits)), "{text}");
        assert_eq!(Rate(bits).to_string().parse(), Ok(Rate(bits)), "{text}");
    }
}
