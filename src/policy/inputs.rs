//! The paths and patterns that a policy includes, and the files that they lead to.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::limits::MAX_INCLUDES;
use super::natural_order;

/// All that was included when a policy was last read, whether or not it could be found.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Inputs(Vec<Pattern>);

impl Inputs {
    pub(super) fn add(&mut self, pattern: Pattern) {
        self.0.push(pattern);
    }

    /// The files that are named, even if they are missing, and those that the patterns match now.
    pub fn paths(&self) -> impl Iterator<Item = PathBuf> {
        self.0.iter().flat_map(|pattern| pattern.expand().unwrap_or_default()).take(MAX_INCLUDES + 1)
    }
}

/// One item of `include`, with the folder of the file that has it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Pattern {
    folder: PathBuf,
    text: String,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum PatternError {
    #[error("the pattern `{0}` matches no file")]
    NoMatch(String),
    #[error("`{0}` is not a pattern made of `*`, `?` and `[a-z]`")]
    Invalid(String),
    #[error("the pattern `{0}` matches more than the limit of {MAX_INCLUDES} files or folders")]
    TooMany(String),
    #[error("cannot list `{}`: {cause}", folder.display())]
    Unreadable { folder: PathBuf, cause: io::Error },
}

fn has_wildcard(text: &str) -> bool {
    text.contains(['*', '?', '['])
}

impl Pattern {
    pub fn new(folder: &Path, text: &str) -> Self {
        Self { folder: folder.to_owned(), text: text.to_owned() }
    }

    /// The files in natural order. A plain path is returned whether or not it exists.
    pub fn expand(&self) -> Result<Vec<PathBuf>, PatternError> {
        let plain = self.folder.join(&self.text);
        if !has_wildcard(&self.text) || plain.exists() {
            return Ok(vec![plain]);
        }
        let mut paths = vec![self.folder.clone()];
        for part in Path::new(&self.text) {
            match part.to_str().filter(|part| has_wildcard(part)) {
                None => paths.iter_mut().for_each(|path| path.push(part)),
                Some(part) => paths = self.matches_in(&paths, part)?,
            }
        }
        // A broken link stays, so that it is reported and not passed over.
        paths.retain(|path| {
            !path.is_dir() && !fs::symlink_metadata(path).is_err_and(|error| is_absent(&error))
        });
        if paths.is_empty() { Err(PatternError::NoMatch(self.text.clone())) } else { Ok(paths) }
    }

    /// The entries of the folders that one part of the pattern matches. As in a shell, a wildcard does not
    /// match a leading dot, which keeps out the temporary files of editors.
    fn matches_in(&self, folders: &[PathBuf], part: &str) -> Result<Vec<PathBuf>, PatternError> {
        let pattern = glob::Pattern::new(part).ok().filter(|_| part != "**");
        let pattern = pattern.ok_or_else(|| PatternError::Invalid(self.text.clone()))?;
        let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
        let mut paths = Vec::new();
        for folder in folders {
            let unreadable = |cause| PatternError::Unreadable { folder: folder.clone(), cause };
            let entries = match fs::read_dir(Path::new(".").join(folder)) {
                Err(error) if is_absent(&error) => continue,
                entries => entries.map_err(unreadable)?,
            };
            for entry in entries {
                let name = entry.map_err(unreadable)?.file_name();
                if pattern.matches_with(&name.to_string_lossy(), options) {
                    paths.push(folder.join(name));
                }
                if paths.len() > MAX_INCLUDES {
                    return Err(PatternError::TooMany(self.text.clone()));
                }
            }
        }
        paths.sort_by(|a, b| natural_order(&a.to_string_lossy(), &b.to_string_lossy()));
        Ok(paths)
    }
}

fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}
