//! Which interface each port has now, and the program that filters them all.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::os::fd::OwnedFd;

use aya::maps::{Array, RingBuf};
use rustix::net::SendFlags;
use tokio::io::unix::AsyncFd;
use tokio::sync::mpsc::Sender;
use tokio::task::JoinHandle;

use super::program::{self, Filter, Program, Settings};
use super::shape::REFUSALS;
use super::{KernelError, link};

/// What is wrong with the frames that `receive` in filter.c refuses, in the order of its counters.
const FAULTS: [&str; REFUSALS] = ["that are larger than any on a cable", "whose checksums are unfinished"];

struct Attached {
    name: String,
    index: u32,
    sender: OwnedFd,
}

pub struct Ports {
    names: Vec<(u16, String)>,
    attached: BTreeMap<u16, Attached>,
    program: Program,
    /// Where the frames for the CPU port go, and the task that takes them there.
    punts: Sender<Vec<u8>>,
    reader: Option<JoinHandle<()>>,
    warn: fn(&str),
    /// Each interface that has been named for one of the faults.
    blamed: BTreeSet<(u32, usize)>,
    _claim: File,
}

impl Ports {
    /// `program` is live, and filters every port that has an interface once this returns.
    pub fn new(
        names: Vec<(u16, String)>,
        claim: File,
        program: Program,
        punts: Sender<Vec<u8>>,
        warn: fn(&str),
    ) -> Result<Self, KernelError> {
        let (attached, blamed) = (BTreeMap::new(), BTreeSet::new());
        let mut ports = Self { names, attached, program, punts, reader: None, warn, blamed, _claim: claim };
        ports.refresh()?;
        for (port, name) in ports.names.iter().filter(|(port, _)| !ports.attached.contains_key(port)) {
            warn(&format!("there is no Ethernet interface `{name}` yet; port {port} waits for it"));
        }
        ports.read_punts()?;
        Ok(ports)
    }

    fn indices(&self) -> BTreeMap<u16, u32> {
        self.attached.iter().map(|(&port, attached)| (port, attached.index)).collect()
    }

    /// An interface that has been away has lost its filters, even if it comes back with the same index.
    pub fn forget(&mut self, may_have_gone: impl Fn(u32) -> bool) {
        self.attached.retain(|_, attached| !may_have_gone(attached.index));
    }

    /// Takes each interface that has appeared, and forgets each that has gone. One that fails holds up no other.
    pub fn refresh(&mut self) -> Result<(), KernelError> {
        let (links, mut outcome) = (link::all()?, Ok(()));
        let index_of = |name: &String| links.get(name).map(|address| address.ifindex() as u32);
        self.attached.retain(|_, attached| index_of(&attached.name) == Some(attached.index));
        let present = self.names.iter().filter_map(|(port, name)| Some((*port, index_of(name)?)));
        self.program.set_ports(&present.collect())?;

        let mut new = Vec::new();
        for (port, name) in self.names.iter().filter(|(port, _)| !self.attached.contains_key(port)) {
            let Some(address) = links.get(name) else { continue };
            let attached =
                self.program.attach(name, Filter::Current).and_then(|()| Ok(link::sender(address)?));
            match attached {
                Ok(sender) => new
                    .push((*port, Attached { name: name.clone(), index: address.ifindex() as u32, sender })),
                Err(cause) => {
                    outcome = Err(KernelError::Attach { name: name.clone(), cause: Box::new(cause) })
                }
            }
        }
        for (_, Attached { name, .. }) in &new {
            // A process that was killed during a commit may have left this one.
            program::detach(name, Filter::Incoming);
            link::prepare(name).iter().for_each(|problem| (self.warn)(problem));
        }
        self.attached.extend(new);
        outcome
    }

    /// Replaces the program on all ports at once. If that fails, the old one stays on all.
    pub fn commit(&mut self, mut program: Program) -> Result<(), KernelError> {
        self.refresh()?;
        let names = || self.attached.values().map(|attached| &attached.name);
        let mut switch_over = || {
            program.set_ports(&self.indices())?;
            names().try_for_each(|name| program.attach(name, Filter::Incoming))?;
            // This one write is the commit.
            Ok(program.set_settings(Settings { is_live: true, ..program.settings()? })?)
        };
        if let Err(error) = switch_over() {
            names().for_each(|name| program::detach(name, Filter::Incoming));
            return Err(error);
        }
        for name in names() {
            match program.attach(name, Filter::Current) {
                Ok(()) => program::detach(name, Filter::Incoming),
                Err(error) => (self.warn)(&format!("cannot remove the old program from `{name}`: {error}")),
            }
        }
        // No later process may take the old program for the live one.
        let old = std::mem::replace(&mut self.program, program);
        if let Err(error) =
            old.set_ports(&BTreeMap::new()).map_err(Into::into).and_then(|()| self.read_punts())
        {
            (self.warn)(&error.to_string());
        }
        Ok(())
    }

    #[allow(deprecated, reason = "unsound only for a descriptor that it does not own")]
    fn read_punts(&mut self) -> Result<(), KernelError> {
        let mut ring = RingBuf::try_from(self.program.map("punts")?)?;
        // What waited while no process was reading is stale.
        while ring.next().is_some() {}
        let (mut ring, punts) =
            (AsyncFd::with_interest(ring, tokio::io::Interest::READABLE)?, self.punts.clone());
        let reader = tokio::spawn(async move {
            while let Ok(mut ready) = ring.readable_mut().await {
                while let Some(frame) = ready.get_inner_mut().next().map(|frame| frame.to_vec()) {
                    let _ = punts.send(frame).await;
                }
                ready.clear_ready();
            }
        });
        self.reader.replace(reader).iter().for_each(JoinHandle::abort);
        Ok(())
    }

    /// Says whether the port has an interface. One that is down or busy loses the frame.
    pub fn send(&self, port: u16, frame: &[u8]) -> bool {
        self.attached.get(&port).map(|it| rustix::net::send(&it.sender, frame, SendFlags::DONTWAIT)).is_some()
    }

    /// Names each interface whose peer has left work to offloads, once for each fault.
    pub fn blame_peers(&mut self) -> Result<(), KernelError> {
        let counters = Array::<_, [u64; 2]>::try_from(self.program.map("counters")?)?;
        for (&port, Attached { name, index, .. }) in &self.attached {
            for (fault, what) in FAULTS.iter().enumerate() {
                let [frames, _] = counters.get(&((usize::from(port) * REFUSALS + fault) as u32), 0)?;
                if frames > 0 && self.blamed.insert((*index, fault)) {
                    let remedy = "run `ethtool --offload INTERFACE tx off` on its side";
                    (self.warn)(&format!(
                        "the peer of `{name}` sends frames {what}, and they are dropped; {remedy}"
                    ));
                }
            }
        }
        Ok(())
    }
}
