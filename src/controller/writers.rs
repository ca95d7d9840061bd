//! Whether anyone is in the middle of writing one of some files. Only Linux can tell.
//!
//! inotify reports the writes of every process, but only from the moment that a file is watched.
//! `/proc` shows a writer that came earlier, but only among the processes that we may inspect.

use std::collections::HashMap;
use std::fs;
use std::os::fd::OwnedFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

#[cfg(target_os = "linux")]
use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};

use crate::files::{Inode, inode};

/// Follows a set of inodes. They share one inotify instance, since a user may have only a few of those.
pub struct Writers {
    #[cfg_attr(not(target_os = "linux"), expect(dead_code, reason = "only Linux has inotify"))]
    events: Option<OwnedFd>,
    files: HashMap<Inode, Activity>,
}

#[derive(Default)]
#[cfg_attr(not(target_os = "linux"), expect(dead_code, reason = "only Linux has inotify"))]
struct Activity {
    /// The file's watch descriptor, unless inotify refused it.
    watch: Option<i32>,
    /// How many of the opens that inotify reported have not been closed yet.
    opens: u32,
    is_being_written: bool,
    writes: u64,
}

impl Writers {
    /// Follows just the files that the paths now lead to, and takes note of all that has happened to them.
    pub fn follow(&mut self, paths: &[PathBuf]) {
        self.update();
        let mut former = std::mem::take(&mut self.files);
        for (path, inode) in paths.iter().filter_map(|path| Some((path, inode(path)?))) {
            if !self.files.contains_key(&inode) {
                let activity = former.remove(&inode);
                let activity =
                    activity.unwrap_or_else(|| Activity { watch: self.watch(path), ..Activity::default() });
                self.files.insert(inode, activity);
            }
        }
        // A path can be swapped between the two looks at it, and then two inodes share a descriptor.
        let is_unused = |watch: &i32| self.files.values().all(|file| file.watch != Some(*watch));
        former.values().filter_map(|file| file.watch).filter(is_unused).for_each(|watch| self.unwatch(watch));
    }

    /// Grows with every write, even one that changes neither the file's size nor its times.
    pub fn writes(&self, file: Inode) -> u64 {
        self.files.get(&file).map_or(0, |file| file.writes)
    }

    pub fn are_busy(&self) -> bool {
        self.files.values().any(|file| file.is_being_written)
            || is_any_open_for_writing(|file| self.files.contains_key(&file))
    }
}

#[cfg(target_os = "linux")]
impl Writers {
    pub fn new() -> Self {
        let events = inotify::init(CreateFlags::NONBLOCK | CreateFlags::CLOEXEC).ok();
        Self { events, files: HashMap::new() }
    }

    fn watch(&self, path: &Path) -> Option<i32> {
        let wanted = WatchFlags::OPEN | WatchFlags::MODIFY | WatchFlags::CLOSE;
        inotify::add_watch(self.events.as_ref()?, path, wanted).ok()
    }

    fn unwatch(&self, watch: i32) {
        if let Some(events) = &self.events {
            // This fails only if the file was deleted, which has ended its watch already.
            let _ = inotify::remove_watch(events, watch);
        }
    }

    fn update(&mut self) {
        let (Some(events), mut buffer) = (&self.events, [std::mem::MaybeUninit::uninit(); 1024]) else {
            return;
        };
        let mut reader = inotify::Reader::new(events, &mut buffer);
        while let Ok(event) = reader.next() {
            let (watch, kind) = (Some(event.wd()), event.events());
            if kind == ReadFlags::IGNORED {
                // The file is gone, and a new one may get its inode. That one needs a watch of its own.
                self.files.retain(|_, file| file.watch != watch);
            }
            let is_concerned =
                |file: &&mut Activity| file.watch == watch || kind == ReadFlags::QUEUE_OVERFLOW;
            self.files.values_mut().filter(is_concerned).for_each(|file| file.record(kind));
        }
    }
}

#[cfg(target_os = "linux")]
impl Activity {
    fn record(&mut self, event: ReadFlags) {
        match event {
            ReadFlags::OPEN => self.opens += 1,
            ReadFlags::CLOSE_NOWRITE => self.opens = self.opens.saturating_sub(1),
            // A file can be truncated or touched without being opened, and then no close event follows.
            ReadFlags::MODIFY => (self.is_being_written, self.writes) = (self.opens > 0, self.writes + 1),
            // A writer has closed the file, or events were lost.
            _ => {
                self.opens = self.opens.saturating_sub(1);
                (self.is_being_written, self.writes) = (false, self.writes + 1);
            }
        }
    }
}

#[cfg(not(target_os = "linux"))]
impl Writers {
    pub fn new() -> Self {
        Self { events: None, files: HashMap::new() }
    }

    fn watch(&self, _: &Path) -> Option<i32> {
        None
    }

    fn unwatch(&self, _: i32) {}

    fn update(&mut self) {}
}

fn is_any_open_for_writing(is_followed: impl Fn(Inode) -> bool) -> bool {
    let list = |folder| fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let mut descriptors = list(Path::new("/proc").to_owned()).flat_map(|process| list(process.join("fd")));
    // The mode of a descriptor's link shows how the file was opened.
    descriptors.any(|link| {
        fs::symlink_metadata(&link).is_ok_and(|link| link.mode() & 0o200 != 0)
            && inode(&link).is_some_and(&is_followed)
    })
}
