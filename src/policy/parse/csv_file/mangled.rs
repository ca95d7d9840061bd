//! Recognises a cell that a spreadsheet has turned into something else.
//!
//! A spreadsheet takes `1-5` for a date, `1:2` for a time and `22,80` for a decimal, and saves what it made of
//! them. What was typed cannot be recovered, so such a cell is refused.

use super::columns::Shape;

const MONTHS: [&str; 12] =
    ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const FORMULA_ERRORS: [&str; 8] =
    ["#NAME?", "#REF!", "#VALUE!", "#N/A", "#DIV/0!", "#NUM!", "#NULL!", "#ERROR!"];
const RETYPE: &str = "a spreadsheet may have changed it: format the column as text, and type it again";

/// What is wrong with the cell, to follow its text in a message, and advice. A file that commas do not separate
/// may come from a language with a decimal comma.
pub fn cause(text: &str, shape: Shape, separator: u8) -> Option<(&'static str, &'static str)> {
    let is_numeric = matches!(shape, Shape::Number | Shape::Rate | Shape::Ports);
    if FORMULA_ERRORS.contains(&text) || text.bytes().all(|byte| byte == b'#') {
        Some((
            "is a spreadsheet's error value",
            "format the column as text, so that `@` and `=` start no formula",
        ))
    } else if shape == Shape::Text || !text.ends_with(|c: char| c.is_ascii_alphanumeric()) || text.len() > 30
    {
        None
    } else if is_date(text) {
        Some(("looks like a date", RETYPE))
    } else if shape == Shape::SwitchPort && is_time(text) {
        Some(("looks like a time of day", RETYPE))
    } else if is_scientific(text) {
        Some(("is in scientific notation, which may have lost digits", RETYPE))
    } else if shape == Shape::Addresses && text.bytes().all(|byte| byte.is_ascii_digit() || byte == b',') {
        Some(("looks like a number, not an address", RETYPE))
    } else if is_numeric && digit_runs(text, '.').is_some_and(|runs| runs.len() > 1) {
        Some(("looks like a decimal", RETYPE))
    } else if shape == Shape::Ports && could_be_one_number(text, separator) {
        Some((
            "could be a list of ports or one number",
            "format the column as text, and put spaces between ports",
        ))
    } else {
        None
    }
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The lengths of the parts between the marks, if all of them are digits.
fn digit_runs(text: &str, mark: char) -> Option<Vec<usize>> {
    text.split(mark).map(|part| is_digits(part).then_some(part.len())).collect()
}

/// `2026-01-05`, `1/5/26`, `05.01.2026`, `5-Jan`, `05. Jan`, `5-Jan-26` or `Jan-05`, with or without a time.
fn is_date(text: &str) -> bool {
    let starts_with_month = MONTHS.iter().find_map(|month| text.strip_prefix(month)?.strip_prefix('-'));
    if !text.starts_with(|c: char| c.is_ascii_digit()) {
        return starts_with_month.is_some_and(|day| day.len() == 2 && is_digits(day));
    }
    let day = text.split_once([' ', 'T']).filter(|(_, time)| time.contains(':')).map_or(text, |(day, _)| day);
    let is_numeric = |mark| match digit_runs(day, mark).as_deref() {
        Some([4, 2, 2] | [1 | 2, 1 | 2, 4]) => true,
        Some([1 | 2, 1 | 2, 2]) => mark == '/',
        _ => false,
    };
    let parts: Vec<_> = day.split(['-', '.', ' ']).filter(|part| !part.is_empty()).collect();
    let has_month = matches!(parts[..], [day, month, ref year @ ..]
        if day.len() <= 2 && is_digits(day) && MONTHS.contains(&month) && year.iter().all(|year| is_digits(year)));
    has_month || ['-', '/', '.'].into_iter().any(is_numeric)
}

/// `1:02`, `01:02:00` or `1:02:00 AM`, which is what becomes of port 2 of a switch named `1`.
fn is_time(text: &str) -> bool {
    let clock = text.trim_end_matches(" AM").trim_end_matches(" PM");
    digit_runs(clock, ':').is_some_and(|runs| runs.len() == 3 || clock.contains(":0") || clock != text)
}

/// `1E+09` or `8,04E+07`
fn is_scientific(text: &str) -> bool {
    text.split_once("E+")
        .or_else(|| text.split_once("e+"))
        .is_some_and(|(mantissa, exponent)| mantissa.split(['.', ',']).all(is_digits) && is_digits(exponent))
}

/// `8,080` may be 8080, and with a decimal comma `22,8` may be what is left of `22,80`.
fn could_be_one_number(text: &str, separator: u8) -> bool {
    match digit_runs(text, ',').as_deref() {
        Some([_, _]) if separator != b',' => true,
        Some([1 | 2, 3]) => text.replace(',', "").parse::<u16>().is_ok() || text.contains(",0"),
        // `80,8080` comes back as `808,080`, and `22,80,443` as `2,280,443`.
        Some([1..=3, thousands @ ..]) => !thousands.is_empty() && thousands.iter().all(|&length| length == 3),
        _ => false,
    }
}
