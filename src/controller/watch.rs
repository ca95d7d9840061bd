//! Notices that the policy or a file that it includes has changed, without reading any of them half-written.
//!
//! The first half of a file can be valid, and more permissive than the whole. So the policy is read only after
//! all its files have stayed unchanged for one poll and, on Linux, after their writers have closed them.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::Instant;

use super::writers::Writers;
use crate::files::Inode;
use crate::policy::{Inputs, Policy, PolicyError};

const POLL: Duration = Duration::from_millis(100);

/// What tells one version of a file from another.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Version {
    inode: Inode,
    length: u64,
    changed: (i64, i64),
    writes: u64,
}

/// The version of each file, or `None` for one that is missing.
type Snapshot = Vec<(PathBuf, Option<Version>)>;

pub struct Watch {
    path: PathBuf,
    /// What the policy included when it was last read, even if it had errors.
    inputs: Inputs,
    writers: Writers,
    loaded: Snapshot,
    seen: Snapshot,
    next_poll: Instant,
    reload: Arc<Notify>,
    is_forced: bool,
}

impl Watch {
    /// Starts watching, and then reads the policy, so that no change falls between the two.
    pub fn open(path: &Path) -> Result<(Self, Policy), PolicyError> {
        let mut watch = Self {
            path: path.to_owned(),
            inputs: Inputs::default(),
            writers: Writers::new(),
            loaded: Snapshot::new(),
            seen: Snapshot::new(),
            next_poll: Instant::now(),
            reload: Arc::default(),
            is_forced: false,
        };
        loop {
            watch.loaded = watch.snapshot();
            if let Some(read) = watch.read() {
                return Ok((watch, read?));
            }
        }
    }

    /// Paths and patterns are resolved anew each time, since any link or folder in them may have been replaced.
    fn snapshot(&mut self) -> Snapshot {
        let paths: Vec<_> = std::iter::once(self.path.clone()).chain(self.inputs.paths()).collect();
        self.writers.follow(&paths);
        let version = |path: &Path| {
            let file = fs::metadata(path).ok()?;
            let (inode, changed) = ((file.dev(), file.ino()), (file.ctime(), file.ctime_nsec()));
            Some(Version { inode, length: file.len(), changed, writes: self.writers.writes(inode) })
        };
        paths.iter().map(|path| (path.clone(), version(path))).collect()
    }

    /// Reads the policy. `None` if it includes other files than those that were being watched: nothing is
    /// known of their writers yet, so it has to be read again.
    fn read(&mut self) -> Option<Result<Policy, PolicyError>> {
        let (read, inputs) = Policy::load_with_inputs(&self.path);
        (std::mem::replace(&mut self.inputs, inputs) == self.inputs).then_some(read)
    }

    /// Whether the files are no longer those that were last read.
    pub fn is_stale(&mut self) -> bool {
        self.snapshot() != self.loaded
    }

    pub fn reloader(&self) -> Arc<Notify> {
        self.reload.clone()
    }

    /// Waits for the next version of the policy. It is safe to cancel: no change is missed.
    pub async fn changed(&mut self) -> Result<Policy, PolicyError> {
        loop {
            tokio::select! {
                () = self.reload.notified() => self.is_forced = true,
                () = tokio::time::sleep_until(self.next_poll) => self.next_poll = Instant::now() + POLL,
            }
            let now = self.snapshot();
            let is_still = std::mem::replace(&mut self.seen, now.clone()) == now;
            // SIGHUP forces a reload even if a writer still has a file open.
            if is_still
                && (self.is_forced || (now != self.loaded && !self.writers.are_busy()))
                && let Some(read) = self.read()
                && self.snapshot() == now
            {
                (self.loaded, self.is_forced) = (now, false);
                return read;
            }
        }
    }
}
