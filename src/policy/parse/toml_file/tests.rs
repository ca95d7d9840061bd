//! The stream against the `toml` crate: both accept the same files, and find the same values at the same spans.
//! `MLSNET_MUTATIONS` sets how many thousand files each test tries.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::parser::Parser;
use super::scanner::Scanner;
use crate::files::Text;
use crate::policy::parse::value::{Kind, Table, Value};
use crate::policy::source::Source;

const EVERY_FORM: &str = r#"# A comment é
bare-key_1 = "plain" # another
"quoted.é\n" = 'literal \'
a . 'b' . c = [1, +2, -0, 0x1f, 0o7, 0b1, 1_000, 9223372036854775808, ]
floats = [1.5, -2e3, 6.0E+2, inf, -nan]
dates = [1979-05-27, 07:32, 07:32:00.5, 1979-05-27 07:32:00Z, 1979-05-27T00:32:00-07:00]
strings = ["", "\u00e9\t\"\e\x41", """
two \
  lines""""", '''
raw''', "tab	here"]
inline = { yes = true, no.maybe = false, no.never = [[], [{}]],
  # A line break is allowed here.
  last = {}, }

[ x . y ]
z = 1
[x]
w.v = 2
[[list]]
n = 1
[other]
[list.inner]
m = 2
[[list.items]]
[[list.items]]
k = 3
[[ list ]]
n = 2
"#;

const PIECES: &[&str] = &[
    "", "", "\"", "'", "\"\"\"", "'''", "\\", "[", "]", "[[", "]]", "{", "}", "#", "=", ",", ".", ":", "-",
    "+", "_", " ", "\t", "\n", "\r", "\r\n", "\u{1}", "\u{7f}", "\u{85}", "\u{feff}", "é", "0", "1", "e",
    "x", "list", "true", "T", "Z",
];

fn ours(table: &Table) -> String {
    fn show(value: &Value) -> String {
        let content = match &value.kind {
            Kind::String(text) => format!("{text:?}"),
            Kind::Integer(integer) => format!("{integer:?}"),
            Kind::Float(float) => format!("{float:?}"),
            Kind::Boolean(truth) => truth.to_string(),
            Kind::Datetime => "date".to_owned(),
            Kind::List(_) | Kind::Tables(_) => value.items().map(|item| show(&item)).collect(),
            Kind::Table(table) => ours(table),
        };
        format!("({:?} {content})", value.span)
    }
    sorted(
        table.entries().iter().map(|(key, value)| format!("{:?} {:?} {}", key.name, key.span, show(value))),
    )
}

fn theirs(table: &DeTable) -> String {
    fn show(value: &Spanned<DeValue>) -> String {
        let content = match value.get_ref() {
            DeValue::String(text) => format!("{text:?}"),
            DeValue::Integer(digits) => {
                format!("{:?}", i64::from_str_radix(digits.as_str(), digits.radix()).ok())
            }
            DeValue::Float(digits) => format!("{:?}", digits.as_str().parse::<f64>().ok()),
            DeValue::Boolean(truth) => truth.to_string(),
            DeValue::Datetime(_) => "date".to_owned(),
            DeValue::Array(items) => items.iter().map(show).collect(),
            DeValue::Table(table) => theirs(table),
        };
        format!("({:?} {content})", value.span())
    }
    sorted(table.iter().map(|(key, value)| format!("{:?} {:?} {}", key.get_ref(), key.span(), show(value))))
}

fn sorted(entries: impl Iterator<Item = String>) -> String {
    let mut entries: Vec<_> = entries.collect();
    entries.sort();
    format!("{{{}}}", entries.join(", "))
}

fn both_agree(draw: impl Fn(&mut ChaCha8Rng) -> String) {
    let count = 1000 * std::env::var("MLSNET_MUTATIONS").map_or(20, |count| count.parse().unwrap());
    let mut accepted = 0;
    for seed in 0..count {
        let text = draw(&mut ChaCha8Rng::seed_from_u64(seed));
        let source = Source::alone(Text::new("input", &text));
        let mut parser = Parser::new(Scanner::new(&source), 0);
        let table = parser.file().ok().filter(|_| parser.duplicates.is_empty());
        let expected = DeTable::parse(&text).ok().map(|table| theirs(table.get_ref()));
        assert_eq!(table.as_ref().map(ours), expected, "seed {seed}:\n{text}");
        if let Some(table) = table {
            assert_eq!(parser.keys, table.count_keys(), "seed {seed}:\n{text}");
            accepted += 1;
        }
    }
    assert!((count / 10..count * 9 / 10).contains(&accepted), "{accepted} of {count} were valid");
}

#[test]
fn mutated_text_is_read_as_the_toml_crate_reads_it() {
    both_agree(|rng| {
        let mut text = EVERY_FORM.to_owned();
        for _ in 0..rng.random_range(1..=2) {
            let start = text.floor_char_boundary(rng.random_range(0..=text.len()));
            let end = text.floor_char_boundary(start + [0, 0, 1, 1, 3, 20, 2000].choose(rng).unwrap());
            text.replace_range(start..end, PIECES.choose(rng).unwrap());
        }
        text
    });
}

#[test]
fn keys_and_tables_clash_where_the_toml_crate_says_so() {
    fn key(rng: &mut ChaCha8Rng, most_parts: usize) -> String {
        let parts =
            (0..rng.random_range(1..=most_parts)).map(|_| *["a", "b", "'a'", "c"].choose(rng).unwrap());
        parts.collect::<Vec<_>>().join(".")
    }
    fn value(rng: &mut ChaCha8Rng) -> String {
        match rng.random_range(0..6) {
            0 => format!("{{ {} = {}, {} = {} }}", key(rng, 3), value(rng), key(rng, 3), value(rng)),
            1 => format!("[{}]", value(rng)),
            2 => "{}".to_owned(),
            _ => "1".to_owned(),
        }
    }
    // With three parts, `toml` lets a dotted key add to an array of tables, which TOML forbids. No policy has
    // such an array within a table.
    let statement = |rng: &mut ChaCha8Rng| match rng.random_range(0..4) {
        0 => format!("[{}]\n", key(rng, 3)),
        1 => format!("[[{}]]\n", key(rng, 3)),
        _ => format!("{} = {}\n", key(rng, 2), value(rng)),
    };
    both_agree(|rng| (0..rng.random_range(1..9)).map(|_| statement(rng)).collect());
}
