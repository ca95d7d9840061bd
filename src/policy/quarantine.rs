//! Setting and clearing `quarantine` in the text of a policy, leaving every other byte as it is.
//!
//! The edit splices the text at the parser's spans. `toml_edit` would not do: when it writes a
//! document back, it changes line endings, adds a final newline, and regroups dotted keys.

use std::fs::{self, File};
use std::ops::Range;
use std::path::Path;

use toml::de::DeTable;

use super::{Policy, Problems, nearest};
use crate::files::{self, FileError, Text};

const ENTRY: &str = "quarantine = true";

#[derive(Debug, thiserror::Error, miette::Diagnostic)]
pub enum EditError {
    #[error("`quarantine` edits a policy file, so it cannot read standard input")]
    StandardInput,
    #[error("unknown host or switch `{name}`")]
    Unknown {
        name: String,
        #[help]
        help: Option<String>,
    },
    #[error("cannot edit `{0}` as it is laid out: set its `quarantine` by hand, and run `mlsnet apply`")]
    Layout(String),
    #[error(transparent)]
    #[diagnostic(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    #[diagnostic(transparent)]
    Invalid(#[from] Problems),
}

/// Sets a node's `quarantine` in a policy file. Returns the policy, and whether the file had to change.
pub fn set(path: &Path, name: &str, quarantined: bool) -> Result<(Policy, bool), EditError> {
    if path == Path::new("-") {
        return Err(EditError::StandardInput);
    }
    // Lock, so that concurrent edits do not overwrite each other. The lock is on the folder,
    // because the file is replaced.
    let unreadable = |cause| FileError::Read { name: path.display().to_string(), cause };
    let folder =
        File::open(fs::canonicalize(path).map_err(unreadable)?.with_file_name(".")).map_err(unreadable)?;
    let _ = folder.lock();

    let mut text = Text::read(path)?;
    let policy = Policy::from_text(&text, path)?;
    let Some(node) = Node::find(&policy, name) else {
        let names = policy
            .hosts
            .values()
            .map(|host| &*host.name)
            .chain(policy.switches.values().map(|switch| &*switch.name));
        let help = nearest(name, names).map(|name| format!("did you mean `{name}`?"));
        return Err(EditError::Unknown { name: name.to_owned(), help });
    };
    if node.is_quarantined == quarantined {
        return Ok((policy, false));
    }
    text.content = toggle(&text.content, &policy, node).unwrap_or_default();
    let is_set =
        |edited: &Policy| Node::find(edited, name).is_some_and(|node| node.is_quarantined == quarantined);
    let edited = Policy::from_text(&text, path)
        .ok()
        .filter(is_set)
        .ok_or_else(|| EditError::Layout(name.to_owned()))?;
    files::replace(path, &text.encode())?;
    Ok((edited, true))
}

/// A host or a switch of a policy.
#[derive(Debug, Clone, Copy)]
pub struct Node<'a> {
    section: &'static str,
    pub name: &'a str,
    pub is_quarantined: bool,
}

impl<'a> Node<'a> {
    pub fn find(policy: &'a Policy, name: &str) -> Option<Self> {
        let host = policy.host_named(name).map(|host| &policy.hosts[host]);
        let switch = policy.switch_named(name).map(|switch| &policy.switches[switch]);
        (host.map(|host| Self { section: "hosts", name: &host.name, is_quarantined: host.quarantined })).or(
            switch.map(|switch| Self {
                section: "switches",
                name: &switch.name,
                is_quarantined: switch.quarantined,
            }),
        )
    }
}

/// The text of `policy` with the node's `quarantine` inverted.
fn toggle(text: &str, policy: &Policy, node: Node) -> Option<String> {
    let document = DeTable::parse(text).ok()?;
    let section = document.get_ref().get(node.section)?.get_ref().as_table()?;
    let (_, value) = section
        .iter()
        .find(|(key, _)| Node::find(policy, key.get_ref()).is_some_and(|found| found.name == node.name))?;
    let (fields, is_inline) = (value.get_ref().as_table()?, text[value.span()].starts_with('{'));
    let line_of = |span: Range<usize>| {
        let start = text[..span.start].rfind('\n').map_or(0, |newline| newline + 1);
        start..text[span.end..].find('\n').map_or(text.len(), |newline| span.end + newline + 1)
    };

    let (span, replacement) = match fields.get_key_value("quarantine") {
        Some((_, value)) if !node.is_quarantined => (value.span(), "true".to_owned()),
        // Remove the key if it is written the way that we would have added it. Otherwise set it to false.
        Some((key, value)) => {
            let (entry, line) =
                (key.span().start..value.span().end, line_of(key.span().start..value.span().end));
            if is_inline && text[..entry.start].ends_with(", ") {
                (entry.start - 2..entry.end, String::new())
            } else if !is_inline && text[entry.end..line.end].trim().is_empty() {
                let newline_before = if text[..line.end].ends_with('\n') {
                    0
                } else {
                    line.start - text[..line.start].trim_end_matches(['\r', '\n']).len()
                };
                (line.start - newline_before..line.end, String::new())
            } else {
                (value.span(), "false".to_owned())
            }
        }
        None if is_inline => {
            let end = fields.values().map(|value| value.span().end).max()?;
            (end..end, format!(", {ENTRY}"))
        }
        // Add the key below `level`, which every node has, with the same indent and any dotted prefix.
        None => {
            let (key, value) = fields.get_key_value("level")?;
            let line = line_of(key.span().start..value.span().end);
            let (prefix, newline) =
                (&text[line.start..key.span().start], if text.contains("\r\n") { "\r\n" } else { "\n" });
            let entry = if text[..line.end].ends_with('\n') {
                format!("{prefix}{ENTRY}{newline}")
            } else {
                format!("{newline}{prefix}{ENTRY}")
            };
            (line.end..line.end, entry)
        }
    };
    Some(format!("{}{replacement}{}", &text[..span.start], &text[span.end..]))
}
