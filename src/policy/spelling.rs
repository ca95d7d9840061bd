//! Which spellings of a name count as the same, and which name a misspelling was meant to be.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

/// The name of a host or switch as it is compared: trimmed, and with accents composed.
pub fn node_name(written: &str) -> Cow<'_, str> {
    let name = written.trim();
    if name.is_ascii() { name.into() } else { name.nfc().collect::<String>().into() }
}

/// Whether a name may contain this character. Terminals act on control characters, and XML cannot
/// represent U+FFFE or U+FFFF.
pub fn is_text(c: char) -> bool {
    !c.is_control() && !matches!(c, '\u{fffe}' | '\u{ffff}')
}

/// The name of a level, category or keyword as it is compared: letter case, spaces, `-` and
/// `_` make no difference.
pub fn fold(written: &str) -> String {
    node_name(written).to_lowercase().replace(|c: char| c.is_whitespace() || matches!(c, '-' | '_'), "")
}

/// The candidate that `written` is most likely a misspelling of.
pub fn nearest<'a>(written: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let written = fold(written);
    let reach = (written.len() / 3).clamp(1, 4);
    candidates
        .into_iter()
        .filter(|candidate| written.len() <= 100 && candidate.len().abs_diff(written.len()) <= 2 * reach)
        .map(|candidate| (strsim::osa_distance(&written, &fold(candidate)), candidate))
        .filter(|&(distance, _)| distance <= reach)
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, candidate)| candidate)
}
