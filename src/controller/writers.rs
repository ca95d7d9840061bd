//! Whether anyone is in the middle of writing a file. Only Linux can tell.
//!
//! inotify reports the writes of every process, but only from the moment that a file is watched.
//! `/proc` shows a writer that came earlier, but only among the processes that we may inspect.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use notify::event::{AccessKind, AccessMode, EventKind, ModifyKind};
use notify::{RecursiveMode, Watcher};

use crate::files::{Inode, inode};

/// Follows one inode.
pub struct Writers {
    pub inode: Option<Inode>,
    activity: Arc<Mutex<Activity>>,
    _events: Option<notify::RecommendedWatcher>,
}

#[derive(Default)]
struct Activity {
    opens: u32,
    is_being_written: bool,
    writes: u64,
}

impl Activity {
    fn note(&mut self, event: &notify::Event) {
        match event.kind {
            _ if event.need_rescan() => *self = Self { writes: self.writes + 1, ..Self::default() },
            EventKind::Access(AccessKind::Open(_)) => self.opens += 1,
            EventKind::Access(AccessKind::Close(mode)) => {
                self.opens = self.opens.saturating_sub(1);
                if mode == AccessMode::Write {
                    (self.is_being_written, self.writes) = (false, self.writes + 1);
                }
            }
            // truncate(2) changes a file without opening it, so no close will follow.
            EventKind::Modify(ModifyKind::Data(_)) => {
                (self.is_being_written, self.writes) = (self.opens > 0, self.writes + 1);
            }
            _ => {}
        }
    }
}

fn lock(activity: &Mutex<Activity>) -> MutexGuard<'_, Activity> {
    activity.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Writers {
    /// Starts to follow the file that `path` now leads to.
    pub fn of(path: &Path) -> Self {
        let (inode, activity) = (inode(path), Arc::default());
        let noted = Arc::clone(&activity);
        let on_event = move |event: notify::Result<notify::Event>| {
            event.iter().for_each(|event| lock(&noted).note(event))
        };
        let watch = |file: std::path::PathBuf| {
            let mut watcher = notify::recommended_watcher(on_event).ok()?;
            watcher.watch(&file, RecursiveMode::NonRecursive).ok().map(|()| watcher)
        };
        let _events = fs::canonicalize(path).ok().filter(|_| cfg!(target_os = "linux")).and_then(watch);
        Self { inode, activity, _events }
    }

    /// Grows with every write, even one that changes neither the file's size nor its times.
    pub fn writes(&self) -> u64 {
        lock(&self.activity).writes
    }

    pub fn are_busy(&self) -> bool {
        let is_being_written = lock(&self.activity).is_being_written;
        is_being_written || self.inode.is_some_and(is_open_for_writing)
    }
}

fn is_open_for_writing(file: Inode) -> bool {
    let list = |folder| fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let mut descriptors = list(Path::new("/proc").to_owned()).flat_map(|process| list(process.join("fd")));
    // The mode of a descriptor's link shows how the file was opened.
    descriptors.any(|link| {
        fs::symlink_metadata(&link).is_ok_and(|link| link.mode() & 0o200 != 0) && inode(&link) == Some(file)
    })
}
