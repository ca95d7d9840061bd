//! No input causes a panic. Each parser gets seeded mutations of good input; `MLSNET_MUTATIONS`
//! sets how many of each file.

use std::path::Path;

use miette::{GraphicalReportHandler, GraphicalTheme};
use mlsnet::unstable::files::Text;
use mlsnet::unstable::import::{Demands, Imported, Options};
use mlsnet::unstable::policy::{Address, Mac, Policy, PolicyError, Problems, Rate};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::site::{FILES, Site};
use crate::{REPETITA, REPETITA_DEMANDS, SMALL, SNDLIB, TOPOLOGIES, VERSION_1, valid};

const AWKWARD: &[&str] = &[
    "",
    "\"",
    "'",
    "\"\"\"",
    "\\",
    "[",
    "]",
    "[]",
    "{",
    "}",
    "{}",
    "<",
    ">",
    "/>",
    "&",
    "&#0;",
    "&#x110000;",
    "<!--",
    "#",
    "=",
    ",",
    ".",
    ":",
    "-",
    "*",
    "(",
    ")",
    "/",
    "&a ",
    "*a",
    "<<: ",
    "- ",
    "\n",
    "\r",
    " ",
    "\t",
    "\u{1b}",
    "\u{feff}",
    "é",
    "e\u{301}",
    "東",
    "🦀",
    "0",
    "-1",
    "255",
    "509",
    "65536",
    "18446744073709551616",
    "1e999",
    "nan",
    "null",
    "true",
    "\\u0000",
    "\\ud800",
    "s1",
    "h1",
    "[[flows]]",
    ";",
    "@",
    "\"\"",
    "sep=",
    "\u{a0}",
];

fn mutate(original: &str, rng: &mut ChaCha8Rng) -> Vec<u8> {
    let is_word = |byte: &u8| byte.is_ascii_alphanumeric();
    let words: Vec<&[u8]> = original.as_bytes().chunk_by(|a, b| is_word(a) && is_word(b)).collect();
    let mut parts = words.clone();
    for _ in 0..rng.random_range(1..=3) {
        let at = rng.random_range(0..parts.len());
        let run = at..parts.len().min(at + rng.random_range(1..40));
        match rng.random_range(0..12) {
            0..4 => parts[at] = AWKWARD.choose(rng).unwrap().as_bytes(),
            4..6 => parts.insert(at, AWKWARD.choose(rng).unwrap().as_bytes()),
            6..8 => parts[at] = words.choose(rng).unwrap(),
            8 => parts[run].fill(b""),
            9 => drop(parts.splice(at..at, parts[run].to_vec())),
            10 => parts.truncate(at + 1),
            _ => parts[at] = [b"\xff", b"\xc3", b"\x00"].choose(rng).copied().unwrap(),
        }
    }
    parts.concat()
}

/// Feeds `read` mutations of each original. It says whether it accepted one, and must do both
/// often enough for the test to mean something.
fn survives(originals: &[&str], read: impl Fn(&Text) -> bool + std::panic::RefUnwindSafe) {
    survives_some(1000, originals, read);
}

fn survives_some(
    usual_count: u64,
    originals: &[&str],
    read: impl Fn(&Text) -> bool + std::panic::RefUnwindSafe,
) {
    let count = std::env::var("MLSNET_MUTATIONS").map_or(usual_count, |count| count.parse().unwrap());
    for original in originals {
        let mut verdicts = [0, 0];
        for seed in 0..count {
            let bytes = mutate(original, &mut ChaCha8Rng::seed_from_u64(seed));
            let verdict = std::panic::catch_unwind(|| {
                Text::decode("input".to_owned(), &bytes).is_ok_and(|text| read(&text))
            });
            let verdict =
                verdict.unwrap_or_else(|_| panic!("seed {seed}:\n{}", String::from_utf8_lossy(&bytes)));
            verdicts[usize::from(verdict)] += 1;
        }
        assert!(
            verdicts.iter().all(|&times| times > count / 100),
            "{verdicts:?} refused and accepted of {original}"
        );
    }
}

/// Drawing a message slices the source, so it is a parser's last chance to panic.
fn draw(problems: &Problems) {
    let mut drawn = String::new();
    GraphicalReportHandler::new_themed(GraphicalTheme::unicode_nocolor())
        .render_report(&mut drawn, problems)
        .unwrap();
    assert!(!drawn.contains('\u{1b}'), "a message can steer the terminal");
}

#[test]
fn no_policy_causes_a_panic() {
    survives(&[SMALL, VERSION_1], |text| {
        let policy = Policy::from_text(text, Path::new(""));
        draw(policy.as_ref().map_or_else(|errors| errors, |policy| &policy.warnings));
        policy.is_ok()
    });
}

#[test]
fn no_included_file_causes_a_panic() {
    for (name, original) in FILES {
        let site = Site::new(FILES);
        // Each try reads all the files.
        survives_some(250, &[original], |text| {
            site.write(name, &text.content);
            let policy = site.load();
            match &policy {
                Ok(policy) => draw(&policy.warnings),
                Err(PolicyError::Invalid(problems)) => draw(problems),
                Err(PolicyError::File(error)) => panic!("{error}"),
            }
            policy.is_ok()
        });
    }
}

#[test]
fn whatever_is_imported_passes_check() {
    survives(&TOPOLOGIES.map(|(text, _)| text), |text| {
        let topology = Imported::from_text(text).inspect_err(draw).map(|imported| imported.topology);
        topology
            .inspect(|topology| assert_eq!(valid(&topology.to_string()).links.len(), topology.links.len()))
            .is_ok()
    });
}

#[test]
fn whatever_demands_are_imported_pass_check() {
    survives(&[REPETITA_DEMANDS, SNDLIB], |text| {
        let options = Options { demands: Demands::File(text), ..Options::default() };
        let imported = Imported::new(&Text::new("input", REPETITA), options).inspect_err(draw);
        let topology = imported.map(|imported| imported.topology);
        topology.inspect(|it| assert_eq!(valid(&it.to_string()).flows.len(), it.flows.len())).is_ok()
    });
}

#[test]
fn rates_and_addresses_that_parse_print_as_the_same_value() {
    survives(&["1.5 Gbit/s", "100M"], |text| {
        text.content.parse::<Rate>().inspect(|rate| assert_eq!(rate.to_string().parse(), Ok(*rate))).is_ok()
    });
    survives(&["02:00:0a:00:00:01", "0200.0a00.0001"], |text| {
        text.content.parse::<Mac>().inspect(|mac| assert_eq!(mac.to_string().parse(), Ok(*mac))).is_ok()
    });
    survives(&["10.0.0.1/24", "2001:db8::1/64"], |text| {
        let reprint = |read: &Address| assert_eq!(read.0.to_string().parse(), Ok(*read));
        text.content.parse().inspect(reprint).is_ok()
    });
}
