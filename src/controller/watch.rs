//! Noticing that the policy file has changed, without reading it half-written.
//!
//! The front half of a policy can be a valid policy, and a more permissive one. So the file is
//! read only once its writer has closed it, where the system tells us so, and once it has stood still.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use notify::event::{AccessKind, AccessMode, EventKind, ModifyKind};
use notify::{RecursiveMode, Watcher};
use tokio::sync::Notify;
use tokio::time::Instant;

use crate::files::{FileError, Text};

const POLL: Duration = Duration::from_millis(100);

/// What tells one version of the file from another; `None` if it is missing.
type Stamp = Option<(u64, u64, i64, i64)>;

pub struct Watch {
    path: PathBuf,
    loaded: Stamp,
    seen: Stamp,
    next_poll: Instant,
    is_being_written: Arc<AtomicBool>,
    reload: Arc<Notify>,
    is_forced: bool,
    _events: Option<notify::RecommendedWatcher>,
}

fn stamp(path: &Path) -> Stamp {
    fs::metadata(path).ok().map(|file| (file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
}

/// Keeps `flag` set from a write to the file until it is closed or replaced. Only Linux reports a close.
fn track_writers(path: &Path, flag: Arc<AtomicBool>) -> Option<notify::RecommendedWatcher> {
    let file = fs::canonicalize(path).ok().filter(|_| cfg!(target_os = "linux"))?;
    let folder = file.parent()?.to_owned();
    let on_event = move |event: notify::Result<notify::Event>| match event {
        Ok(event) if event.need_rescan() => flag.store(false, Ordering::SeqCst),
        Ok(event) if event.paths.contains(&file) => match event.kind {
            EventKind::Modify(ModifyKind::Data(_)) => flag.store(true, Ordering::SeqCst),
            EventKind::Access(AccessKind::Close(AccessMode::Write))
            | EventKind::Modify(ModifyKind::Name(_))
            | EventKind::Remove(_) => {
                flag.store(false, Ordering::SeqCst);
            }
            _ => {}
        },
        _ => {}
    };
    let mut watcher = notify::recommended_watcher(on_event).ok()?;
    watcher.watch(&folder, RecursiveMode::NonRecursive).ok().map(|()| watcher)
}

impl Watch {
    /// Starts watching, and then reads the file, so that no change falls between the two.
    pub fn open(path: &Path) -> Result<(Self, Text), FileError> {
        let (is_being_written, loaded) = (Arc::new(AtomicBool::new(false)), stamp(path));
        let _events = track_writers(path, is_being_written.clone());
        let (path, reload, next_poll) = (path.to_owned(), Arc::default(), Instant::now());
        let text = Text::read(&path)?;
        Ok((
            Self {
                path,
                loaded,
                seen: loaded,
                next_poll,
                is_being_written,
                reload,
                is_forced: false,
                _events,
            },
            text,
        ))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether the file is no longer the one that was last read.
    pub fn is_stale(&self) -> bool {
        stamp(&self.path) != self.loaded
    }

    pub fn reloader(&self) -> Arc<Notify> {
        self.reload.clone()
    }

    /// Waits for the next version of the file. Nothing is lost if the wait is given up.
    pub async fn changed(&mut self) -> Result<Text, FileError> {
        loop {
            tokio::select! {
                () = self.reload.notified() => {
                    // The operator vouches for the file, even if a writer never closed it.
                    self.is_being_written.store(false, Ordering::SeqCst);
                    self.is_forced = true;
                }
                () = tokio::time::sleep_until(self.next_poll) => self.next_poll = Instant::now() + POLL,
            }
            let now = stamp(&self.path);
            let is_still = std::mem::replace(&mut self.seen, now) == now
                && !self.is_being_written.load(Ordering::SeqCst);
            if is_still && (now != self.loaded || self.is_forced) {
                let read = Text::read(&self.path);
                if stamp(&self.path) == now {
                    (self.loaded, self.is_forced) = (now, false);
                    return read;
                }
            }
        }
    }
}
