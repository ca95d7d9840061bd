//! Setting and clearing `quarantine` in the file that defines a node, leaving every other byte as it is.

mod csv_file;
mod toml_file;

use std::fs::{self, File};
use std::path::Path;

use super::place::Format;
use super::source::{Source, Span};
use super::{Inputs, Line, Policy, Problems, nearest, parse};
use crate::files::{self, FileError, MAX_POLICY, Text};

/// A span of a file, and the text to put in its place.
type Splice = (Span, String);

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

/// Sets a node's `quarantine` in the file that defines it. Returns the policy, and whether the file had to change.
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

    let text = Text::read_within(path, MAX_POLICY)?;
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
    let included = policy.included_at(node.line).map(|file| &*file.path);
    let source = match included.and_then(|path| Some((path, Format::of(path)?))) {
        Some((path, format)) => Source::new(Text::read_within(path, MAX_POLICY)?, path.to_owned(), format, 0),
        None => Source::new(text.clone(), path.to_owned(), Format::Toml, 0),
    };
    // To lift a quarantine, first try without the key. That is not enough if the node's group has it too.
    let values: &[_] = if quarantined { &[Some(true)] } else { &[None, Some(false)] };
    for edited in values.iter().filter_map(|&value| edit(&source, node, value)) {
        let read = match included {
            Some(included) => {
                parse::policy(text.clone(), path, &mut Inputs::default(), Some((included, &edited)))
            }
            None => Policy::from_text(&edited, path),
        };
        if let Ok(policy) = read
            && Node::find(&policy, name).is_some_and(|node| node.is_quarantined == quarantined)
        {
            files::replace(&source.path, &edited.encode())?;
            return Ok((policy, true));
        }
    }
    Err(EditError::Layout(name.to_owned()))
}

/// The file with the node's `quarantine` set to this value, or with `None` left to its default.
fn edit(source: &Source, node: Node, value: Option<bool>) -> Option<Text> {
    let splices = match source.format {
        Format::Toml => vec![toml_file::set(source, node, value)?],
        Format::Csv => csv_file::set(source, node.name, value)?,
    };
    let mut text = source.text.clone();
    splices.into_iter().for_each(|(span, replacement)| text.content.replace_range(span, &replacement));
    Some(text)
}

/// A host or a switch of a policy.
#[derive(Debug, Clone, Copy)]
pub struct Node<'a> {
    section: &'static str,
    pub name: &'a str,
    pub is_quarantined: bool,
    pub line: Line,
}

impl<'a> Node<'a> {
    pub fn find(policy: &'a Policy, name: &str) -> Option<Self> {
        let node = |section, name, is_quarantined, line| Self { section, name, is_quarantined, line };
        let host = policy.host_named(name).map(|host| &policy.hosts[host]);
        let switch = policy.switch_named(name).map(|switch| &policy.switches[switch]);
        (host.map(|host| node("hosts", &host.name, host.quarantined, host.line)))
            .or(switch.map(|switch| node("switches", &switch.name, switch.quarantined, switch.line)))
    }
}
