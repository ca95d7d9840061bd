//! The file or stream that the audit log goes to. A line is written whole or not at all. A file is
//! reopened when its path leads somewhere new, so it can be rotated without a signal.

use std::fs::{File, OpenOptions, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use crate::files::{FileError, inode};

pub struct AuditFile {
    destination: Destination,
    /// Whether the log ends in a partial line that could not be truncated away.
    is_torn: bool,
}

enum Destination {
    File { path: PathBuf, file: File },
    Stream(Box<dyn Write + Send>),
}

impl AuditFile {
    pub fn open(path: &Path) -> Result<Self, FileError> {
        let (file, is_torn) =
            open(path).map_err(|cause| FileError::Write { path: path.to_owned(), cause })?;
        Ok(Self { destination: Destination::File { path: path.to_owned(), file }, is_torn })
    }

    pub fn stream(stream: impl Write + Send + 'static) -> Self {
        Self { destination: Destination::Stream(Box::new(stream)), is_torn: false }
    }

    /// Opens the path again if the file was renamed or deleted.
    pub(super) fn follow(&mut self) -> io::Result<()> {
        let Destination::File { path, file } = &mut self.destination else { return Ok(()) };
        let opened = file.metadata()?;
        if inode(path) != Some((opened.dev(), opened.ino())) {
            (*file, self.is_torn) = open(path)?;
        }
        Ok(())
    }

    pub(super) fn append(&mut self, line: &str) -> io::Result<()> {
        self.follow()?;
        let line = format!("{}{line}\n", if self.is_torn { "\n" } else { "" });
        let mut counted = Counted { written: 0, to: &mut self.destination };
        let result = counted.write_all(line.as_bytes()).and_then(|()| counted.flush());
        let written = counted.written;
        if result.is_ok() {
            self.is_torn = false;
        } else if written > 0 && self.destination.take_back(written).is_err() {
            self.is_torn = true;
        }
        result
    }
}

impl Destination {
    fn take_back(&self, bytes: u64) -> io::Result<()> {
        let Self::File { file, .. } = self else { return Err(io::ErrorKind::Unsupported.into()) };
        file.set_len(file.metadata()?.len().saturating_sub(bytes))
    }
}

/// Counts the bytes that were written before a write failed.
struct Counted<'a> {
    written: u64,
    to: &'a mut Destination,
}

impl Counted<'_> {
    fn inner(&mut self) -> &mut dyn Write {
        match self.to {
            Destination::File { file, .. } => file,
            Destination::Stream(stream) => stream,
        }
    }
}

impl Write for Counted<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.inner().write(bytes).inspect(|&written| self.written += written as u64)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner().flush()
    }
}

/// Opens the file, and says whether it ends in a partial line. The log shows who talks to whom at
/// every level, so the permissions for others are removed. The group's are left as they are.
fn open(path: &Path) -> io::Result<(File, bool)> {
    let file = OpenOptions::new().create(true).append(true).mode(0o600).open(path)?;
    let found = file.metadata()?;
    if !found.is_file() {
        return Ok((file, false));
    }
    // This fails if the file belongs to another user, who is then responsible for protecting it.
    let _ = file.set_permissions(Permissions::from_mode(found.mode() & !0o007));
    let mut last = [b'\n'];
    let _ = File::open(path).and_then(|file| file.read_at(&mut last, found.len().saturating_sub(1)));
    Ok((file, last != [b'\n']))
}
