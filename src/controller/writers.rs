//! Whether anyone is in the middle of writing a file. Only Linux can tell.
//!
//! inotify reports the writes of every process, but only from the moment that a file is watched.
//! `/proc` shows a writer that came earlier, but only among the processes that we may inspect.

use std::fs;
use std::os::fd::OwnedFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::files::{Inode, inode};

/// Follows one inode.
#[derive(Default)]
pub struct Writers {
    pub inode: Option<Inode>,
    events: Option<OwnedFd>,
    /// How many of the opens that inotify reported have not been closed yet.
    opens: u32,
    is_being_written: bool,
    /// Grows with every write, even one that changes neither the file's size nor its times.
    pub writes: u64,
}

#[cfg(target_os = "linux")]
impl Writers {
    /// Starts to follow the file that `path` now leads to.
    pub fn of(path: &Path) -> Self {
        use rustix::fs::inotify::{self, CreateFlags, WatchFlags};

        let (inode, wanted) = (inode(path), WatchFlags::OPEN | WatchFlags::MODIFY | WatchFlags::CLOSE);
        let events = inotify::init(CreateFlags::NONBLOCK | CreateFlags::CLOEXEC).ok();
        Self {
            inode,
            events: events.filter(|events| inotify::add_watch(events, path, wanted).is_ok()),
            ..Self::default()
        }
    }

    /// Takes note of all that has happened to the file since the last call.
    pub fn update(&mut self) {
        use rustix::fs::inotify::{ReadFlags, Reader};

        let (Some(events), mut buffer) = (&self.events, [std::mem::MaybeUninit::uninit(); 1024]) else {
            return;
        };
        let mut reader = Reader::new(events, &mut buffer);
        while let Ok(event) = reader.next() {
            match event.events() {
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
}

#[cfg(not(target_os = "linux"))]
impl Writers {
    pub fn of(path: &Path) -> Self {
        Self { inode: inode(path), ..Self::default() }
    }

    pub fn update(&mut self) {}
}

impl Writers {
    pub fn are_busy(&self) -> bool {
        self.is_being_written || self.inode.is_some_and(is_open_for_writing)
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
