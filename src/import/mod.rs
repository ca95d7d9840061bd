//! Reads other tools' topology files. Each format's reader produces a [`raw::RawTopology`], which is then turned
//! into a valid [`Topology`], with a note for everything that was left out or changed.

mod commands;
mod containers;
mod format;
mod gml;
mod graph;
mod graphml;
mod json;
mod mininet;
mod node_link;
mod notes;
mod raw;
mod repetita;
mod rocketfuel;
mod sndlib;
mod speed;
mod yaml;

use std::ops::Range;
use std::path::Path;

use encoding_rs::{Encoding, WINDOWS_1252};
pub use format::Format;
use ipnet::IpNet;
pub use notes::Note;
use unicode_normalization::UnicodeNormalization;

use crate::files::{MAX_NESTING, Text};
use crate::generate::Topology;
use crate::policy::{Address, MAX_NAME, Port, Problem, Problems, Rate, is_text};

#[derive(Debug)]
pub struct Imported {
    pub format: Format,
    /// Every node is at the lowest level, and the only flows are those of the demands.
    pub topology: Topology,
    pub notes: Vec<Note>,
}

/// What is read besides the network in the file.
#[derive(Default, Clone, Copy)]
pub struct Options<'a> {
    /// The folder of the file, where a Kathará lab keeps its startup scripts.
    pub folder: Option<&'a Path>,
    pub demands: Demands<'a>,
}

/// Where the flows come from.
#[derive(Default, Clone, Copy)]
pub enum Demands<'a> {
    /// From the topology's own file, if it has any.
    #[default]
    Own,
    File(&'a Text),
    None,
}

/// The network in a file, without its demands or the notes.
pub fn read(text: &Text) -> Result<Topology, Problems> {
    Ok(Imported::new(text, Options { demands: Demands::None, ..Options::default() })?.topology)
}

impl Imported {
    pub fn from_text(text: &Text) -> Result<Self, Problems> {
        Self::new(text, Options::default())
    }

    /// Detects the format from the content, never from the file's name.
    pub fn new(text: &Text, options: Options) -> Result<Self, Problems> {
        let declared = as_declared(text);
        let text = declared.as_ref().unwrap_or(text);
        let (format, mut raw) =
            format::read_topology(&text.content, options.folder).map_err(|error| error.in_file(text))?;
        if declared.is_none() && text.encoding_is_a_guess() {
            raw.notes.add("the file is not UTF-8, so check the names; it was read as", "Windows-1252");
        }
        if !matches!(options.demands, Demands::Own) && !raw.demands.is_empty() {
            raw.demands.clear();
            raw.notes.ignore("demands");
        }
        if let Demands::File(file) = options.demands {
            format::read_demands(&file.content, format, &mut raw).map_err(|error| error.in_file(file))?;
        }
        let (topology, notes) = raw.finish().map_err(|error| error.in_file(text))?;
        Ok(Self { format, topology, notes })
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

    fn in_file(self, text: &Text) -> Problems {
        Problems(vec![Problem::in_file(text, self.span, self.message, self.help)])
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

/// The lines that are neither empty nor a comment, without the spaces around them.
fn lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'))
}

fn data_port(number: &str) -> Option<Port> {
    number.parse().ok().map(Port).filter(|port| (Port(1)..=Port::LAST).contains(port))
}

/// An address that a policy accepts for a host, with its prefix length.
fn host_address(text: &str, span: Span) -> Result<IpNet, ReadError> {
    let refuse = |help: &str| ReadError::new(span, format!("`{text}` is not a host's IP address")).help(help);
    text.parse().map(|Address(net)| net).map_err(refuse)
}

/// A rate that is written as a bare number of `unit` bits a second.
fn amount(number: &str, unit: f64, span: Span) -> Result<Rate, ReadError> {
    let rate = number.parse().ok().and_then(|number: f64| rate(number * unit));
    rate.ok_or_else(|| {
        ReadError::new(span, format!("`{number}` is not a rate")).help("write a number such as `2.5`")
    })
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
