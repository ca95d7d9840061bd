//! Where the audit log's lines go. A line is written whole or not at all, and a file is followed
//! by its path, so that it can be rotated without a signal.

use std::fs::{File, OpenOptions, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use crate::files::{FileError, inode};

pub struct AuditFile {
    destination: Destination,
    /// Whether the log ends in part of a line, which could not be taken back.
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

/// Counts what a write got out before it failed.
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

/// The file, and whether it ends in part of a line. The log tells who talks to whom at every level,
/// so other users lose their access to it. A group that was given access keeps it.
fn open(path: &Path) -> io::Result<(File, bool)> {
    let file = OpenOptions::new().create(true).append(true).mode(0o600).open(path)?;
    let found = file.metadata()?;
    if !found.is_file() {
        return Ok((file, false));
    }
    // Only the owner may change the mode, and a file of somebody else's is theirs to protect.
    let _ = file.set_permissions(Permissions::from_mode(found.mode() & !0o007));
    let mut last = [b'\n'];
    let _ = File::open(path).and_then(|file| file.read_at(&mut last, found.len().saturating_sub(1)));
    Ok((file, last != [b'\n']))
}
