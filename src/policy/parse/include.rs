//! `include`: reading the policy's file and all those that it names, within the limits.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use typed_arena::Arena;

use super::document::Document;
use super::reader::Reader;
use super::value::{Span, Table, Value};
use super::{csv_file, toml_file};
use crate::files::{self, FileError, Inode, MAX_POLICY, Text};
use crate::policy::diagnostic::abridge;
use crate::policy::inputs::{Inputs, Pattern};
use crate::policy::limits::{MAX_INCLUDE_DEPTH, MAX_INCLUDES};
use crate::policy::place::Format;
use crate::policy::source::Source;

/// The text to take for one included file, in place of what is on disk.
pub type Edit<'a> = (&'a Path, &'a Text);

pub struct Loader<'a, 'r> {
    reader: &'r mut Reader,
    inputs: &'r mut Inputs,
    edit: Option<Edit<'r>>,
    /// Owns the files, so that their values can borrow from them while more are added.
    sources: &'a Arena<Arc<Source>>,
    tables: Vec<Table<'a>>,
    /// The files that are being read, outermost first, with their names.
    chain: Vec<(Option<Inode>, &'a str)>,
    seen: HashSet<Inode>,
    /// How many times a file has been named or matched.
    mentions: usize,
    /// How many more bytes the files may have.
    room: u64,
    /// False once a file could not be read. The names that it defines would then all seem unknown.
    is_whole: bool,
}

impl<'a, 'r> Loader<'a, 'r> {
    pub fn new(
        reader: &'r mut Reader,
        inputs: &'r mut Inputs,
        edit: Option<Edit<'r>>,
        sources: &'a Arena<Arc<Source>>,
    ) -> Self {
        let (tables, chain, seen) = Default::default();
        Self {
            reader,
            inputs,
            edit,
            sources,
            tables,
            chain,
            seen,
            mentions: 0,
            room: MAX_POLICY,
            is_whole: true,
        }
    }

    pub fn load(mut self, text: Text, path: &Path) -> Option<Document<'a>> {
        self.add(text, path, Format::Toml);
        self.is_whole.then_some(Document(self.tables))
    }

    fn add(&mut self, text: Text, path: &Path, format: Format) {
        self.room = self.room.saturating_sub(text.content.len() as u64);
        let source: &'a Source = self.sources.alloc(self.reader.add_file(text, path, format));
        let table = match format {
            Format::Toml => toml_file::read(self.reader, source),
            Format::Csv => csv_file::read(self.reader, source),
        };
        let Some(table) = table else { return self.is_whole = false };
        let include = table.get("include").cloned();
        self.tables.push(table);
        if let Some(include) = include {
            let errors = self.reader.errors();
            self.chain.push((files::inode(path), &source.text.name));
            self.include_all(path, &include);
            self.chain.pop();
            self.is_whole &= self.reader.errors() == errors;
        }
    }

    fn include_all(&mut self, includer: &Path, include: &Value) {
        let folder = includer.parent().filter(|_| includer != Path::new("-"));
        for item in include.items() {
            let Some(folder) = folder else {
                return self
                    .reader
                    .error(
                        item.span(),
                        "`include` needs a policy file, because its paths are relative to that file",
                    )
                    .help("name the file instead of `-`, or call `Policy::load` instead of `Policy::parse`");
            };
            if self.mentions > MAX_INCLUDES || self.reader.has_given_up() {
                return;
            }
            let Some(text) = self.reader.string(&item) else { continue };
            let pattern = Pattern::new(folder, text);
            let found = pattern.expand();
            self.inputs.add(pattern);
            match found {
                Ok(paths) => paths.into_iter().for_each(|path| self.include(path, item.span())),
                Err(error) => {
                    self.mentions += 1;
                    self.reader.error(item.span(), error.to_string());
                }
            }
        }
    }

    fn include(&mut self, path: PathBuf, span: Span) {
        self.mentions += 1;
        let (name, inode) = (abridge(&path.display().to_string()), files::inode(&path));
        if self.mentions > MAX_INCLUDES {
            self.reader
                .error(span, format!("the policy includes more files than the limit of {MAX_INCLUDES}"));
        } else if let Some(first) = self.chain.iter().position(|&(open, _)| open.is_some() && open == inode) {
            let cycle: Vec<_> = self.chain[first..].iter().map(|&(_, name)| name).chain([&*name]).collect();
            self.reader
                .error(span, format!("`{name}` includes itself"))
                .help(format!("the cycle is {}", cycle.join(" -> ")));
        } else if self.chain.len() > MAX_INCLUDE_DEPTH {
            self.reader
                .error(span, format!("includes are nested deeper than the limit of {MAX_INCLUDE_DEPTH}"));
        } else if inode.is_none_or(|inode| self.seen.insert(inode))
            && let Some((text, format)) = self.read(&path, &name, span)
        {
            self.add(Text { name, ..text }, &path, format);
        }
    }

    fn read(&mut self, path: &Path, name: &str, span: Span) -> Option<(Text, Format)> {
        // Opening a named pipe would wait for ever.
        if fs::metadata(path).is_ok_and(|file| !file.is_file()) {
            self.reader.error(span, format!("`{name}` is not a regular file"));
            return None;
        }
        let Some(format) = Format::of(path) else {
            self.reader.error(span, format!("cannot tell the format of `{name}`")).help(
                "an included file ends in `.toml`, `.csv`, `.tsv` or `.txt`; save a spreadsheet as CSV",
            );
            return None;
        };
        let read = match self.edit {
            Some((edited, text)) if edited == path => Ok(text.clone()),
            _ => Text::read_within(path, self.room),
        };
        let message = match read {
            Ok(text) => return Some((text, format)),
            Err(FileError::TooLarge { .. }) => {
                format!("with `{name}`, the policy is larger than the limit of {} MiB", MAX_POLICY >> 20)
            }
            Err(error) => error.to_string(),
        };
        self.reader.error(span, message);
        None
    }
}
