//! Notices that the policy file has changed, without reading it half-written.
//!
//! The first half of a policy can be a valid policy, and a more permissive one. So the file is read
//! only after it has stayed unchanged for one poll and, on Linux, after its writer has closed it.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::Instant;

use super::writers::Writers;
use crate::files::{FileError, Inode, Text, inode};

const POLL: Duration = Duration::from_millis(100);

/// What tells one version of the file from another.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Version {
    inode: Inode,
    length: u64,
    changed: (i64, i64),
    writes: u64,
}

pub struct Watch {
    path: PathBuf,
    writers: Writers,
    /// These two are `None` for a file that is missing.
    loaded: Option<Version>,
    seen: Option<Version>,
    next_poll: Instant,
    reload: Arc<Notify>,
    is_forced: bool,
}

impl Watch {
    /// Starts watching, and then reads the file, so that no change falls between the two.
    pub fn open(path: &Path) -> Result<(Self, Text), FileError> {
        let mut watch = Self {
            path: path.to_owned(),
            writers: Writers::of(path),
            loaded: None,
            seen: None,
            next_poll: Instant::now(),
            reload: Arc::default(),
            is_forced: false,
        };
        watch.loaded = watch.version();
        Ok((watch, Text::read(path)?))
    }

    /// The path is resolved anew each time, since any link or folder in it may have been replaced.
    fn version(&mut self) -> Option<Version> {
        if inode(&self.path) != self.writers.inode {
            self.writers = Writers::of(&self.path);
        }
        self.writers.update();
        fs::metadata(&self.path).ok().map(|file| Version {
            inode: (file.dev(), file.ino()),
            length: file.len(),
            changed: (file.ctime(), file.ctime_nsec()),
            writes: self.writers.writes,
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether the file is no longer the one that was last read.
    pub fn is_stale(&mut self) -> bool {
        self.version() != self.loaded
    }

    pub fn reloader(&self) -> Arc<Notify> {
        self.reload.clone()
    }

    /// Waits for the next version of the file. It is safe to cancel: no change is missed.
    pub async fn changed(&mut self) -> Result<Text, FileError> {
        loop {
            tokio::select! {
                () = self.reload.notified() => self.is_forced = true,
                () = tokio::time::sleep_until(self.next_poll) => self.next_poll = Instant::now() + POLL,
            }
            let now = self.version();
            let is_still = std::mem::replace(&mut self.seen, now) == now;
            // SIGHUP forces a reload even if a writer still has the file open.
            if is_still && (self.is_forced || (now != self.loaded && !self.writers.are_busy())) {
                let read = Text::read(&self.path);
                if self.version() == now {
                    (self.loaded, self.is_forced) = (now, false);
                    return read;
                }
            }
        }
    }
}
