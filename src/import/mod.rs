//! Reads other tools' topology files. Each format's reader produces a [`RawTopology`], which is then turned
//! into a valid [`Topology`], with a note for everything that was left out or changed.

mod gml;
mod graph;
mod graphml;
mod json;
mod mininet;
mod notes;
mod raw;
mod rocketfuel;

use std::ops::Range;

use encoding_rs::{Encoding, WINDOWS_1252};
pub use notes::Note;
use unicode_normalization::UnicodeNormalization;

use crate::files::{MAX_NESTING, Text};
use crate::generate::Topology;
use crate::policy::{MAX_NAME, Problem, Problems, Rate, is_text};
use raw::RawTopology;

#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    Tutorials,
    #[serde(rename = "p4-utils")]
    P4Utils,
    GraphMl,
    Gml,
    Rocketfuel,
}

impl Format {
    pub fn name(self) -> &'static str {
        match self {
            Self::Tutorials => "p4lang/tutorials",
            Self::P4Utils => "p4-utils",
            Self::GraphMl => "GraphML",
            Self::Gml => "GML",
            Self::Rocketfuel => "Rocketfuel",
        }
    }
}

#[derive(Debug)]
pub struct Imported {
    pub format: Format,
    /// Every node is at the lowest level, and there are no flows.
    pub topology: Topology,
    pub notes: Vec<Note>,
}

/// The network in a file, without the notes.
pub fn read(text: &Text) -> Result<Topology, Problems> {
    Ok(Imported::from_text(text)?.topology)
}

impl Imported {
    /// Detects the format from the content, never from the file's name.
    pub fn from_text(text: &Text) -> Result<Self, Problems> {
        let declared = as_declared(text);
        let text = declared.as_ref().unwrap_or(text);
        let import = || {
            let (format, mut raw) = read_any_format(&text.content)?;
            if declared.is_none() && text.encoding_is_a_guess() {
                raw.notes.add("the file is not UTF-8, so check the names; it was read as", "Windows-1252");
            }
            let (topology, notes) = raw.finish()?;
            Ok(Self { format, topology, notes })
        };
        import().map_err(|ReadError { span, message, help }| {
            Problems(vec![Problem::in_file(text, span, message, help)])
        })
    }
}

fn read_any_format(text: &str) -> Result<(Format, RawTopology), ReadError> {
    let refuse = |message| ReadError::new(span_of(text, text.trim_start()), message);
    match text.trim_start().chars().next() {
        None => Err(ReadError::new(0..0, "the file is empty")),
        Some('`') => Err(refuse("the file starts with a Markdown fence")
            .help("remove its first and last lines")),
        // A leading `/` is probably a comment in JSON, for which the JSON parser has the clearest error.
        Some('{' | '/') => mininet::read(text),
        Some('<') => Ok((Format::GraphMl, graphml::read(text)?)),
        _ if gml::recognises(text) => Ok((Format::Gml, gml::read(text)?)),
        _ if rocketfuel::recognises(text) => Ok((Format::Rocketfuel, rocketfuel::read(text)?)),
        _ => Err(refuse("the file is in no format that can be imported").help(
            "the formats are p4lang/tutorials `topology.json`, p4-utils `p4app.json`, GraphML, GML and Rocketfuel `.intra`",
        )),
    }
}

/// Decodes an XML file that is not Unicode again, in the encoding that its declaration names.
fn as_declared(text: &Text) -> Option<Text> {
    let (declaration, _) = text.content.strip_prefix("<?xml")?.split_once("?>")?;
    let label = declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1)?;
    let encoding = Encoding::for_label(label.as_bytes()).filter(|_| text.encoding == WINDOWS_1252)?;
    let content = encoding.decode_without_bom_handling_and_without_replacement(&text.encode())?.into_owned();
    Some(Text { content, encoding, ..text.clone() }).filter(|_| encoding.is_ascii_compatible())
}

type Span = Range<usize>;

/// Why a file cannot be imported, and where.
#[derive(Debug)]
struct ReadError {
    span: Span,
    message: String,
    help: Option<String>,
}

impl ReadError {
    fn new(span: Span, message: impl Into<String>) -> Self {
        Self { span, message: message.into(), help: None }
    }

    fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    fn too_deep(span: Span) -> Self {
        Self::new(span, format!("this is nested deeper than the limit of {MAX_NESTING}"))
    }
}

/// The position of `part` in `text`. It must be a slice of `text`.
fn span_of(text: &str, part: &str) -> Span {
    let start = part.as_ptr().addr() - text.as_ptr().addr();
    start..start + part.len()
}

/// The byte offset of a line. Lines are numbered from 1.
fn offset_of(text: &str, line: usize) -> usize {
    text.split_inclusive('\n').take(line.saturating_sub(1)).map(str::len).sum()
}

fn rate(bits_a_second: f64) -> Option<Rate> {
    (0.0..u64::MAX as f64).contains(&bits_a_second).then(|| Rate(bits_a_second.round() as u64))
}

/// Makes `text` a valid name: one line, normalised, and short enough to take a suffix such as `_2`.
fn sanitize_name(text: &str) -> String {
    let words = text.split(|c: char| c.is_whitespace() || !is_text(c)).filter(|word| !word.is_empty());
    let short: String = words.collect::<Vec<_>>().join(" ").nfc().take(MAX_NAME - 10).collect();
    short.trim_end().to_owned()
}
