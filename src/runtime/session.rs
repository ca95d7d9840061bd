//! A connection to one switch, with a copy of its entries that is updated on every write.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use rustc_hash::FxBuildHasher;

use super::election::DEAD_INTERVAL;
use super::{Arbitration, Client, Fault, Listener, PrimaryStream, Target, WriteCounts};
use crate::pipeline::tables::identity;
use crate::pipeline::{
    Action, ActionRecord, Change, Codec, EarlierProgram, Entries, Key, Program, Table, Variant,
};

#[derive(Debug)]
pub struct Session {
    pub client: Client,
    pub primary_stream: Option<PrimaryStream>,
    pub installed: Installed,
    /// Whether this connection has made sure that no program is staged.
    pub(super) nothing_staged: bool,
    /// Whether an update waits the whole timeout for this switch, instead of going on without it if
    /// it stalls.
    pub is_awaited: bool,
    revision: Revision,
    /// The keys that have been written since a read-back began.
    written: Option<Vec<Key>>,
    /// The keys of a write that the switch has not answered, and may or may not have made.
    unanswered: Vec<Key>,
}

/// What a switch held when its connection was lost.
#[derive(Debug)]
pub struct LastKnown {
    copy: Box<Loaded>,
    unanswered: Vec<Key>,
}

impl LastKnown {
    /// Whether the switch now holds anything that our own writes do not explain.
    pub fn has_drifted(mut self, found: &Installed) -> bool {
        let Installed::Ours(found) = found else { return !matches!(found, Installed::Blank) };
        self.unanswered.iter().for_each(|key| self.copy.set(key, found.entries.get(key)));
        !self.copy.is_same_as(found)
    }
}

/// Changes with every new program and every new connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Revision(u64);

impl Revision {
    fn next() -> Self {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        Self(COUNT.fetch_add(1, Ordering::Relaxed))
    }
}

#[derive(Debug)]
pub enum Installed {
    Blank,
    /// A program whose tables are not mlsnet's.
    Foreign,
    /// An earlier release's program, which is read but never written to, with its entries in today's terms.
    Earlier(Box<EarlierProgram>, Entries),
    Ours(Box<Loaded>),
}

#[derive(Debug)]
pub struct Loaded {
    pub codec: Codec,
    /// Whether it is the program that the policy needs, apart from the sizes of its tables.
    pub is_current: bool,
    /// A hash of the program, by which to notice that it has been replaced.
    fingerprint: u64,
    pub entries: Entries,
    /// How many entries each table has, in the order of [`Table::ALL`].
    pub(super) counts: [usize; Table::ALL.len()],
}

impl Installed {
    pub async fn read(client: &Client, program: &Program) -> Result<Self, Fault> {
        let Some(config) = client.program(&program.json).await? else { return Ok(Self::Blank) };
        let p4info = config.p4info.unwrap_or_default();
        let Ok(codec) = Codec::new(&p4info) else {
            let Some(earlier) = EarlierProgram::recognise(p4info) else { return Ok(Self::Foreign) };
            let entries = client.earlier_entries(&earlier).await?;
            return Ok(Self::Earlier(Box::new(earlier), entries));
        };
        let entries = client.entries(&codec).await?;
        let json = &config.p4_device_config;
        Ok(Self::Ours(Loaded::new(codec, json, program.is_same_code(json), entries)))
    }

    /// `None` unless the program is that of some release of mlsnet.
    pub fn entries(&self) -> Option<&Entries> {
        match self {
            Self::Blank | Self::Foreign => None,
            Self::Earlier(_, entries) => Some(entries),
            Self::Ours(loaded) => Some(&loaded.entries),
        }
    }

    pub fn identity(&self) -> Option<identity::SendProbe> {
        self.entries()?.get(&identity::key())?.get()
    }

    /// The variant of its program and the width of its labels, if it is some release's.
    pub fn form(&self) -> Option<(Variant, usize)> {
        match self {
            Self::Blank | Self::Foreign => None,
            Self::Earlier(program, _) => Some((program.variant, program.width)),
            Self::Ours(loaded) => Some((loaded.codec.variant, loaded.codec.width)),
        }
    }
}

impl Loaded {
    fn new(codec: Codec, json: &[u8], is_current: bool, entries: Entries) -> Box<Self> {
        let counts = Table::ALL.map(|table| table.entries(&entries).count());
        Box::new(Self { codec, is_current, fingerprint: FxBuildHasher.hash_one(json), entries, counts })
    }

    fn set(&mut self, key: &Key, action: Option<&Action>) {
        let old = match action {
            Some(action) => self.entries.insert(key.clone(), action.clone()),
            None => self.entries.remove(key),
        };
        let count = &mut self.counts[key.table as usize];
        *count = *count + usize::from(action.is_some()) - usize::from(old.is_some());
    }

    fn is_same_as(&self, other: &Self) -> bool {
        self.fingerprint == other.fingerprint && self.entries == other.entries
    }

    /// Whether the entries are known to belong to the live program, and not to a staged one.
    pub fn is_confirmed(&self) -> bool {
        let identity = self.entries.get(&identity::key()).and_then(Action::get::<identity::SendProbe>);
        identity.is_some_and(|identity| identity.committed)
    }
}

impl Session {
    /// Connects, runs the election, and only then reads, so that no rival can change what was read.
    pub async fn join(
        target: &Target,
        timeout: Duration,
        arbitration: Arbitration,
        listener: Option<Listener>,
        program: &Program,
    ) -> Result<Self, Fault> {
        // A resident controller connects again rather than wait on a channel that may be dead.
        let is_resident = matches!(arbitration, Arbitration::InEpoch(_));
        let patience = if is_resident { timeout.min(DEAD_INTERVAL) } else { timeout };
        let mut client = Client { timeout, ..Client::connect(target, patience).await? };
        let pinger = client.clone();
        let join = async {
            let stream = client.elect(arbitration).await?;
            let primary_stream =
                stream.map(|stream| PrimaryStream::new(&mut client, stream, listener, patience));
            let installed = Installed::read(&client, program).await?;
            // `apply` learns of a wrong device id when it loads the program.
            if matches!(installed, Installed::Blank)
                && (is_resident || arbitration == Arbitration::Reader)
                && let found @ Some(_) = client.other_device().await
            {
                return Err(Fault::WrongDevice { expected: target.device_id, found });
            }
            tracing::debug!(
                switch = target.name,
                address = target.address,
                ?arbitration,
                "connected and read"
            );
            let revision = Revision::next();
            Ok(Self {
                client,
                primary_stream,
                installed,
                nothing_staged: false,
                is_awaited: false,
                revision,
                written: None,
                unanswered: Vec::new(),
            })
        };
        tokio::select! {
            biased;
            session = join => session,
            fault = pinger.until_silent(patience) => Err(fault),
        }
    }

    pub fn revision(&self) -> Revision {
        self.revision
    }

    /// Notes that a read-back begins, so that the writes which overtake it are not taken for drift.
    pub fn begin_read_back(&mut self) -> Revision {
        self.written = Some(Vec::new());
        self.revision
    }

    /// Replaces the copy with what was just read from the switch, and says whether the two differed.
    pub fn correct(&mut self, mut found: Installed) -> bool {
        if let (Some(written), Installed::Ours(old), Installed::Ours(new)) =
            (self.written.take(), &self.installed, &mut found)
        {
            written.iter().for_each(|key| new.set(key, old.entries.get(key)));
        }
        let is_same = match (&self.installed, &found) {
            (Installed::Ours(old), Installed::Ours(new)) => old.is_same_as(new),
            _ => false,
        };
        self.installed = found;
        self.nothing_staged &= is_same;
        !is_same
    }

    /// Closes the connection. Returns `None` if a program may be staged, since reads would then show that one.
    pub(super) fn close(self) -> Option<LastKnown> {
        match self.installed {
            Installed::Ours(copy) if self.nothing_staged => {
                Some(LastKnown { copy, unanswered: self.unanswered })
            }
            _ => None,
        }
    }

    pub fn loaded(&self) -> Option<&Loaded> {
        match &self.installed {
            Installed::Ours(loaded) => Some(loaded),
            _ => None,
        }
    }

    /// The program and its entries, if they are for certain what the switch enforces.
    pub fn live(&self) -> Result<&Loaded, Fault> {
        match &self.installed {
            Installed::Blank => Err(Fault::Blank),
            Installed::Ours(loaded) if loaded.is_current && loaded.is_confirmed() => Ok(loaded),
            Installed::Ours(loaded) if loaded.is_current => Err(Fault::Unconfirmed),
            _ => Err(Fault::OtherProgram),
        }
    }

    pub async fn write(&mut self, changes: &[Change], counts: &mut WriteCounts) -> Result<(), Fault> {
        let Installed::Ours(loaded) = &mut self.installed else {
            return if changes.is_empty() { Ok(()) } else { Err(Fault::OtherProgram) };
        };
        if changes.is_empty() {
            return Ok(());
        }
        self.unanswered = changes.iter().map(|change| change.key.clone()).collect();
        self.written.iter_mut().for_each(|written| written.extend_from_slice(&self.unanswered));
        let codec = &loaded.codec.clone();
        let done = |change: &Change| {
            tracing::trace!("{change}");
            counts.count(change);
            loaded.set(&change.key, change.new.as_ref());
        };
        let outcome = self.client.write(changes, |change| change.encode(codec), done).await;
        if matches!(outcome, Ok(()) | Err(Fault::Rejected(_))) {
            self.unanswered = Vec::new();
        }
        outcome
    }

    /// Stages `program`, fills its tables with `carried`, and commits it, so that packets see one
    /// atomic change.
    pub(super) async fn swap(
        &mut self,
        program: &Program,
        mut carried: Entries,
        force: bool,
    ) -> Result<(), Fault> {
        (self.revision, self.nothing_staged) = (Revision::next(), false);
        match self.client.stage(program.config()).await {
            // BMv2 cannot discard a staged program, so commit it first. That is safe if the program
            // is ours, however few of its entries were written.
            Err(Fault::Staged) if force || self.installed.entries().is_some() => {
                self.client.commit().await?;
                self.client.stage(program.config()).await?;
            }
            staged => staged?,
        }
        // The new program's meters are not configured yet, so it must not send packet-ins.
        carried.retain(|key, _| key.table != Table::Report && key.table.is_in(program.parameters.variant));
        if let Some(action) = carried.get_mut(&identity::key())
            && let Some(identity) = action.get::<identity::SendProbe>()
        {
            *action = identity::SendProbe { committed: false, ..identity }.action();
        }
        let blank = Loaded::new(program.codec.clone(), program.json.as_bytes(), true, Entries::new());
        self.installed = Installed::Ours(blank);
        // A default route without its exceptions would be unsafe, so no flow goes in before all the owners.
        let inserts = carried.into_iter().map(|(key, action)| Change { key, old: None, new: Some(action) });
        let (owners, rest): (Vec<_>, Vec<_>) = inserts.partition(|change| change.key.table.has_lpm());
        self.write(&owners, &mut WriteCounts::default()).await?;
        self.write(&rest, &mut WriteCounts::default()).await?;
        self.nothing_staged = self.client.commit().await?;
        Ok(())
    }

    /// Limits the packets a second that each block may send the controller for each punt reason.
    pub(super) async fn set_budgets(&self, rate: i64) -> Result<(), Fault> {
        let codec = &self.loaded().ok_or(Fault::OtherProgram)?.codec;
        let shares = Vec::from_iter(0..crate::pipeline::wire::PuntReason::SHARES);
        self.client.set_meter(codec.budgets, &shares, rate, |_| rate).await?;
        self.client.refill_credit(codec.credit, &shares).await
    }

    /// Replaces whatever the switch runs with `program` and no entries, so that it drops everything.
    pub async fn clear(&mut self, program: &Program, force: bool) -> Result<(), Fault> {
        self.swap(program, Entries::new(), force).await
    }
}
