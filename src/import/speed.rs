//! The speed in a link's label, which is free text such as `DTP-Ring 2.5 Gbit/s`, `OC-48` or `2x10Gb/s`.

use crate::policy::Rate;

/// Words and signs which show that a label gives a bound, or an unknown number of links, and not one speed.
const DOUBTS: [&str; 20] = [
    "<", ">", "≤", "≥", "~", "*", "×", "x", "nx", "above", "below", "over", "under", "less", "more", "least",
    "most", "up", "max", "min",
];

#[derive(Debug, PartialEq, Eq)]
pub enum Label {
    Speed(Rate),
    /// It has a number that may be a speed, but no single speed, as in `1-10Gbps` or `< 155 Mbps`.
    Unclear,
    /// It says nothing of speed, as in `Dark fibre`.
    Other,
}

pub fn read(label: &str) -> Label {
    let tokens = tokens(label);
    let (mut rest, mut speeds, mut others) = (&tokens[..], Vec::new(), Vec::new());
    while let [first, after @ ..] = rest {
        match bundle(rest) {
            Some((speed, after)) => {
                speeds.push(speed);
                rest = after;
            }
            None => {
                others.push(first.to_lowercase());
                rest = after;
            }
        }
    }
    let has_number = others.iter().any(|token| token.starts_with(|c: char| c.is_ascii_digit()));
    let Some(&first) = speeds.first() else { return if has_number { Label::Unclear } else { Label::Other } };
    // Two names for one speed differ by rounding at most, as in `45 Mbps DS-3`. A `+` joins two links.
    let agree = speeds.iter().all(|speed| speed.abs_diff(first) <= first / 20);
    let has_doubt =
        others.iter().any(|token| DOUBTS.contains(&token.as_str()) || (token == "+" && speeds.len() > 1));
    if agree && !has_number && !has_doubt && first > 0 { Label::Speed(Rate(first)) } else { Label::Unclear }
}

/// Splits a label into numbers, words and single signs.
fn tokens(label: &str) -> Vec<&str> {
    let is_digit = |c: char| c.is_ascii_digit() || c == '.';
    let (mut rest, mut tokens) = (label.trim_start(), Vec::new());
    while let Some(first) = rest.chars().next() {
        let after = match first {
            '0'..='9' | '.' => rest.trim_start_matches(is_digit),
            _ if first.is_alphabetic() => rest.trim_start_matches(char::is_alphabetic),
            _ => &rest[first.len_utf8()..],
        };
        tokens.push(&rest[..rest.len() - after.len()]);
        rest = after.trim_start();
    }
    tokens
}

/// Bits a second, and the tokens after those that gave them.
type Parsed<'a> = Option<(u64, &'a [&'a str])>;

/// One link, or several of the same speed, as in `4*10Gb/s` and `STM-64x2`.
fn bundle<'a>(tokens: &'a [&'a str]) -> Parsed<'a> {
    let times = |count: &str, speed: u64, rest| Some((speed.checked_mul(count.parse().ok()?)?, rest));
    if let [count, "x" | "X" | "*" | "×", rest @ ..] = tokens
        && let Some((speed, rest)) = single(rest)
    {
        return times(count, speed, rest);
    }
    match single(tokens)? {
        (speed, ["x" | "X" | "*" | "×", count, rest @ ..]) => times(count, speed, rest),
        one => Some(one),
    }
}

fn single<'a>(tokens: &'a [&'a str]) -> Parsed<'a> {
    match tokens {
        ["GigE" | "GbE" | "GE", rest @ ..] => Some((1_000_000_000, rest)),
        ["FE", rest @ ..] => Some((100_000_000, rest)),
        [number, unit, "/", "s", rest @ ..] | [number, unit, rest @ ..]
            if let Some(speed) = rate(number, unit) =>
        {
            Some((speed, rest))
        }
        [family, "-", number, rest @ ..] | [family, number, rest @ ..] => {
            Some((carrier(family, number)?, rest))
        }
        _ => None,
    }
}

fn rate(number: &str, unit: &str) -> Option<u64> {
    let unit = match unit {
        "GigE" | "GbE" | "GE" | "Gig" => "G",
        // A single small letter may as well be a unit of something else, as in `100 m`.
        _ if unit.len() == 1 && !unit.starts_with(['K', 'M', 'G', 'T']) => return None,
        _ => Some(unit).filter(|unit| unit.starts_with(char::is_alphabetic))?,
    };
    format!("{number}{unit}").parse().ok().map(|Rate(bits)| bits)
}

/// The line rates of SONET, SDH, and the T and E carriers.
fn carrier(family: &str, number: &str) -> Option<u64> {
    match (family.to_uppercase().as_str(), number.parse().ok()?) {
        ("OC" | "STS", n @ (1 | 3 | 12 | 24 | 48 | 192 | 768)) => Some(n * 51_840_000),
        ("STM", n @ (1 | 4 | 16 | 64 | 256)) => Some(n * 155_520_000),
        ("T" | "DS", 1) => Some(1_544_000),
        ("T" | "DS", 3) => Some(44_736_000),
        ("E", 1) => Some(2_048_000),
        ("E", 3) => Some(34_368_000),
        _ => None,
    }
}
