//! Where a policy defines something: in which of its files, and on which line.

use std::fmt;
use std::path::{Path, PathBuf};

use serde::{Serialize, Serializer};

use super::Policy;

/// A line of one of the policy's files. It serializes as its number; [`Policy::place`] adds its file.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Line {
    /// Counted from 1. In a CSV file it is the row, which can take several lines of text.
    pub number: u32,
    /// A position on the line, in the files laid end to end. It tells which file the line is in.
    pub(super) offset: u32,
}

impl fmt::Debug for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number.fmt(f)
    }
}

impl Serialize for Line {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.number.serialize(serializer)
    }
}

/// A line as a message cites it: `line 7`, `line 7 of sites/a.toml` or `row 7 of hosts.csv`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Place {
    /// `None` for the policy's own file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    pub line: u32,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.file {
            None => write!(f, "line {}", self.line),
            Some(file) if Format::of(Path::new(file)) == Some(Format::Csv) => {
                write!(f, "row {} of {file}", self.line)
            }
            Some(file) => write!(f, "line {} of {file}", self.line),
        }
    }
}

/// The format of an included file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Format {
    Toml,
    Csv,
}

impl Format {
    /// Spreadsheets give `.tsv` or `.txt` to a file that they separate with tabs.
    pub fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "toml" => Some(Self::Toml),
            "csv" | "tsv" | "txt" => Some(Self::Csv),
            _ => None,
        }
    }
}

/// A file that the policy includes.
#[derive(Debug, Clone)]
pub(super) struct Included {
    pub name: String,
    pub path: PathBuf,
    /// The offset of its first byte, in the files laid end to end.
    pub start: usize,
}

impl Policy {
    pub(super) fn included_at(&self, line: Line) -> Option<&Included> {
        self.included[..self.included.partition_point(|file| file.start <= line.offset as usize)].last()
    }

    /// The name of the included file that holds the line, or `None` if the policy's own file does.
    pub fn file_of(&self, line: Line) -> Option<String> {
        self.included_at(line).map(|file| file.name.clone())
    }

    pub fn place(&self, line: Line) -> Place {
        Place { file: self.file_of(line), line: line.number }
    }
}
