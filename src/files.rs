//! The one place where files are read and written.
//!
//! Input is decoded from whichever supported encoding it was saved in. Output replaces a file atomically.

use std::borrow::Cow;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The largest policy, in bytes, with all the files that it includes. A million generated flows fit.
pub const MAX_POLICY: u64 = 128 << 20;
/// The largest file of any other kind that is read, in bytes.
pub const MAX_FILE: u64 = 64 << 20;
/// How deep the lists, tables or elements of a file may lie within each other.
pub const MAX_NESTING: usize = 64;

#[derive(Debug, thiserror::Error, miette::Diagnostic)]
pub enum FileError {
    #[error("cannot read `{name}`: {cause}")]
    Read { name: String, cause: io::Error },
    #[error("`{name}` is larger than the limit of {} MiB", limit >> 20)]
    TooLarge { name: String, limit: u64 },
    #[error("`{name}` is not text: {cause}")]
    #[diagnostic(help("save it as UTF-8"))]
    NotText { name: String, cause: String },
    #[error("cannot write `{}`: {cause}", path.display())]
    Write { path: PathBuf, cause: io::Error },
    #[error("`{}` exists already", path.display())]
    #[diagnostic(help("name another file, or pass `--force` to replace it"))]
    Exists { path: PathBuf },
}

/// A decoded file, without its byte-order mark.
#[derive(Debug, Clone, PartialEq)]
pub struct Text {
    /// What to call the file in messages.
    pub name: String,
    pub content: String,
    pub encoding: &'static Encoding,
    pub has_bom: bool,
    /// Whether its lines ended in a lone carriage return, for which `content` has a line feed.
    pub has_lone_cr: bool,
}

impl Text {
    pub fn new(name: impl Into<String>, content: impl Into<String>) -> Self {
        let (name, content) = (name.into(), content.into());
        Self { name, content, encoding: UTF_8, has_bom: false, has_lone_cr: false }
    }

    /// Reads a file, or standard input for `-`.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        Self::read_within(path, MAX_FILE)
    }

    /// Reads a file of at most `limit` bytes, or standard input for `-`.
    pub fn read_within(path: &Path, limit: u64) -> Result<Self, FileError> {
        let is_stdin = path == Path::new("-");
        let name = if is_stdin { "standard input".to_owned() } else { path.display().to_string() };
        let mut bytes = Vec::new();
        let size = if is_stdin {
            io::stdin().take(limit + 1).read_to_end(&mut bytes)
        } else {
            File::open(path).and_then(|file| match file.metadata()?.len() {
                size if size > limit => Ok(size as usize),
                size => {
                    bytes.reserve_exact(size as usize);
                    file.take(limit + 1).read_to_end(&mut bytes)
                }
            })
        };
        match size {
            Err(cause) => Err(FileError::Read { name, cause }),
            Ok(size) if size as u64 > limit => Err(FileError::TooLarge { name, limit }),
            Ok(_) => Self::from_bytes(name, bytes),
        }
    }

    /// Decodes UTF-8 or UTF-16. Unmarked text that is neither is taken for Windows-1252.
    pub fn decode(name: String, bytes: &[u8]) -> Result<Self, FileError> {
        Self::from_bytes(name, bytes.to_vec())
    }

    fn from_bytes(name: String, bytes: Vec<u8>) -> Result<Self, FileError> {
        let (encoding, bom) = Encoding::for_bom(&bytes).unwrap_or_else(|| match bytes[..] {
            [1..=255, 0, _, 0, ..] => (UTF_16LE, 0),
            [0, 1..=255, 0, _, ..] => (UTF_16BE, 0),
            _ if str::from_utf8(&bytes).is_ok() => (UTF_8, 0),
            _ if is_mostly_utf8(&bytes) => (UTF_8, 0),
            _ => (WINDOWS_1252, 0),
        });
        let cause = match encoding.decode_without_bom_handling_and_without_replacement(&bytes[bom..]) {
            None if encoding == UTF_8 => {
                let intact = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
                format!("it is UTF-8 but for a byte on line {}", intact.matches('\n').count() + 1)
            }
            None => format!("it starts as {} and is damaged further on", encoding.name()),
            Some(content) if content.contains('\0') => "it holds NUL bytes".to_owned(),
            Some(content) => {
                let has_lone_cr = content.contains('\r') && !content.contains('\n');
                let content = match content {
                    _ if has_lone_cr => content.replace('\r', "\n"),
                    // Plain UTF-8 needs no copy.
                    Cow::Borrowed(_) if bom == 0 => String::from_utf8(bytes).unwrap_or_default(),
                    _ => content.into_owned(),
                };
                return Ok(Self { name, content, encoding, has_bom: bom > 0, has_lone_cr });
            }
        };
        Err(FileError::NotText { name, cause })
    }

    /// Whether the encoding was assumed, because nothing in the file marks it.
    pub fn encoding_is_a_guess(&self) -> bool {
        self.encoding == WINDOWS_1252
    }

    /// The content as bytes, in the file's original encoding and with its byte-order mark if it had one.
    pub fn encode(&self) -> Vec<u8> {
        let marked = format!("{}{}", if self.has_bom { "\u{feff}" } else { "" }, self.content);
        let marked = if self.has_lone_cr { marked.replace('\n', "\r") } else { marked };
        if self.encoding == UTF_16LE {
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect()
        } else if self.encoding == UTF_16BE {
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect()
        } else {
            self.encoding.encode(&marked).0.into_owned()
        }
    }
}

/// Whether more of the letters beyond ASCII are UTF-8 than are not. Reading such a file in a code
/// page would garble them all.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let letters = bytes.utf8_chunks().flat_map(|chunk| chunk.valid().chars()).filter(|c| !c.is_ascii());
    letters.count() > bytes.utf8_chunks().map(|chunk| chunk.invalid().len()).sum()
}

/// A file written in full under a temporary name, waiting to take its place.
pub struct Staged {
    file: tempfile::TempPath,
    path: PathBuf,
}

impl Staged {
    /// Writes beside `path`, or beside its target if it is a link, keeping its permissions.
    pub fn new(path: &Path, content: &[u8]) -> Result<Self, FileError> {
        let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let stage = || {
            let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty());
            let mut file = tempfile::Builder::new()
                .prefix(".mlsnet")
                .permissions(fs::Permissions::from_mode(0o666))
                .tempfile_in(folder.unwrap_or(Path::new(".")))?;
            if let Ok(old) = fs::metadata(&target) {
                if !old.is_file() {
                    return Err(io::Error::other("it is not a regular file"));
                }
                file.as_file().set_permissions(old.permissions())?;
                // Keep the owner. Only root may change it, so a failure is ignored.
                let _ = fchown(file.as_file(), Some(old.uid()), Some(old.gid()));
            }
            file.write_all(content)?;
            Ok(file.into_temp_path())
        };
        match stage() {
            Ok(file) => Ok(Self { file, path: target }),
            Err(cause) => Err(FileError::Write { path: path.to_owned(), cause }),
        }
    }

    /// Waits until the content would survive a power cut.
    fn sync(self) -> Result<Self, FileError> {
        match File::open(&self.file).and_then(|file| file.sync_all()) {
            Ok(()) => Ok(self),
            Err(cause) => Err(FileError::Write { path: self.path, cause }),
        }
    }

    pub fn commit(self) -> Result<(), FileError> {
        let Self { file, path } = self;
        file.persist(&path).map_err(|error| FileError::Write { path, cause: error.error })
    }
}

/// Replaces the file at `path` in one step.
pub fn replace(path: &Path, content: &[u8]) -> Result<(), FileError> {
    Staged::new(path, content)?.sync()?.commit()
}

/// Writes a file in one step, unless there is one at `path`.
pub fn create(path: &Path, content: &[u8]) -> Result<(), FileError> {
    let staged = Staged::new(path, content)?.sync()?;
    staged.file.persist_noclobber(&staged.path).map_err(|error| match error.error.kind() {
        io::ErrorKind::AlreadyExists => FileError::Exists { path: path.to_owned() },
        _ => FileError::Write { path: path.to_owned(), cause: error.error },
    })
}

/// A file's device and inode, which stay the same whatever names and links lead to it.
pub type Inode = (u64, u64);

pub fn inode(path: &Path) -> Option<Inode> {
    fs::metadata(path).ok().map(|file| (file.dev(), file.ino()))
}
