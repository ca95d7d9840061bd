//! The entries and counters of running switches, compared with the desired state.

use std::collections::BTreeMap;

use futures::future::join_all;
use serde::Serialize;

use super::apply::Applied;
use crate::pipeline::tables::deliver;
use crate::pipeline::{Capacity, Entries, Key, Program, ProgramParameters, Table};
use crate::policy::{HostId, IdVec, Policy, SwitchId};
use crate::rules::Scheme;
use crate::runtime::{
    CompileError, Conversations, DesiredState, Fault, Session, Sessions, SwitchError, Target, Traffic, Update,
};

#[derive(Serialize)]
pub struct Status<'a> {
    pub in_sync: bool,
    pub switches: Vec<SwitchStatus<'a>>,
    pub flows: Vec<FlowStatus<'a>>,
}

#[derive(Serialize, Default)]
pub struct SwitchStatus<'a> {
    pub name: &'a str,
    pub address: &'a str,
    pub reachable: bool,
    pub error: Option<String>,
    /// `current`, `unconfirmed`, `other` or `blank`.
    pub program: Option<&'static str>,
    /// The writes that `apply` would make.
    pub drift: Vec<String>,
    pub tables: BTreeMap<&'static str, TableUse>,
    pub drops: BTreeMap<&'static str, Traffic>,
    /// Absent if the program has neither state nor limits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub conversations: Option<Conversations>,
}

#[derive(Serialize)]
pub struct TableUse {
    pub used: usize,
    pub size: usize,
}

/// Flows between the same two hosts share their counters.
#[derive(Serialize)]
pub struct FlowStatus<'a> {
    pub name: String,
    pub subject: &'a str,
    pub object: &'a str,
    pub to_object: Reading,
    pub to_subject: Reading,
}

/// A counter of the receiver's switch.
#[derive(Serialize, Clone, Copy)]
pub struct Reading {
    #[serde(flatten)]
    pub traffic: Traffic,
    /// False if the switch could not be read, in which case the zeros mean nothing.
    pub known: bool,
}

/// The traffic delivered from one host to another, by sender and receiver.
type Arrivals = Vec<((HostId, HostId), Traffic)>;

impl<'a> Status<'a> {
    /// Reads the counters. A switch that fails at that is marked as failed in `sessions`.
    pub async fn read(
        policy: &'a Policy,
        sessions: &mut Sessions,
        desired: &DesiredState,
    ) -> Result<Self, CompileError> {
        let updates = sessions.updates(desired)?;
        let readings = (sessions.by_switch.values_mut().zip(updates.iter()))
            .map(|(session, (id, update))| SwitchStatus::read(policy, id, session, update.as_ref()));
        let (switches, arrivals): (Vec<_>, Vec<_>) = join_all(readings).await.into_iter().unzip();

        let mut traffic = BTreeMap::<_, Traffic>::new();
        for (hosts, arrived) in arrivals.into_iter().flatten() {
            *traffic.entry(hosts).or_default() += arrived;
        }
        let is_known: IdVec<SwitchId, _> = switches.iter().map(SwitchStatus::has_counters).collect();
        let between = |from, to| Reading {
            traffic: traffic.get(&(from, to)).copied().unwrap_or_default(),
            known: is_known[policy.hosts[to].at.switch],
        };
        let routed = policy
            .flows
            .values()
            .filter(|flow| flow.pair.is_some_and(|pair| desired.plan.pairs[pair].path().is_some()));
        let flows = routed.map(|flow| FlowStatus {
            name: policy.flow_name(flow).into_owned(),
            subject: &policy.hosts[flow.subject].name,
            object: &policy.hosts[flow.object].name,
            to_object: between(flow.subject, flow.object),
            to_subject: between(flow.object, flow.subject),
        });
        let in_sync =
            switches.iter().all(|switch| switch.program == Some("current") && switch.drift.is_empty());
        Ok(Self { in_sync, flows: flows.collect(), switches })
    }
}

impl<'a> SwitchStatus<'a> {
    /// Whether its tables and counters were read. Those of a blank switch are known to be empty.
    pub fn has_counters(&self) -> bool {
        self.error.is_none() && (self.program == Some("blank") || !self.tables.is_empty())
    }

    async fn read(
        policy: &'a Policy,
        id: SwitchId,
        slot: &mut Result<Session, Fault>,
        update: Option<&Update<'_>>,
    ) -> (Self, Arrivals) {
        let switch = &policy.switches[id];
        let mut status = Self { name: &switch.name, address: &switch.grpc, ..Default::default() };
        // Only a resident controller writes `report` entries. They are not part of the policy, so
        // they are not drift.
        let drift = update.into_iter().flat_map(|update| update.writes.changes());
        status.drift = drift
            .filter(|change| change.key.table != Table::Report)
            .map(|change| change.describe(&|uid| policy.name_of(uid)))
            .collect();
        let counted = match &*slot {
            Ok(session) => status.read_counters(policy, session).await,
            Err(fault) => Err(fault.clone()),
        };
        status.reachable = !counted.as_ref().is_err_and(Fault::is_unreachable);
        let arrivals = counted.unwrap_or_else(|fault| {
            status.error = Some(fault.to_string());
            *slot = Err(fault);
            Vec::new()
        });
        (status, arrivals)
    }

    async fn read_counters(&mut self, policy: &Policy, session: &Session) -> Result<Arrivals, Fault> {
        self.program = Some(match session.live() {
            Ok(_) => "current",
            Err(Fault::Unconfirmed) => "unconfirmed",
            Err(Fault::Blank) => "blank",
            Err(_) => "other",
        });
        let Some(loaded) = session.loaded() else { return Ok(Vec::new()) };
        let usage = |table: Table| TableUse {
            used: table.entries(&loaded.entries).count(),
            size: loaded.codec.size(table),
        };
        self.tables = loaded.codec.tables().map(|table| (table.short_name(), usage(table))).collect();
        if policy.stateful || policy.has_limits() {
            self.conversations = Some(session.client.conversations(&loaded.codec).await?);
        }
        let drops = session.client.drops(&loaded.codec).await?;
        self.drops = drops.into_iter().map(|(reason, traffic)| (reason.name(), traffic)).collect();
        let named = |(key, traffic): (Key, _)| {
            let key: deliver::Match = key.of(Table::Deliver)?;
            Some((policy.host_of(key.src_host).zip(policy.host_of(key.dst_host))?, traffic))
        };
        Ok(session.client.arrivals(&loaded.codec).await?.into_iter().filter_map(named).collect())
    }
}

/// The program that the switches run, and the entries that they enforce with it.
pub struct Live {
    pub program: Program,
    /// A switch that could not be read has the entries that the policy gives it.
    pub entries: IdVec<SwitchId, Entries>,
    pub unread: Vec<SwitchError>,
}

impl Live {
    pub fn new(policy: &Policy, Applied { sessions, desired, .. }: Applied) -> Result<Self, CompileError> {
        let (mut entries, mut unread) = (desired.entries, Vec::new());
        for (id, session) in sessions.by_switch.iter() {
            match session.as_ref().map_err(Clone::clone).and_then(Session::live) {
                Ok(loaded) => entries[id].clone_from(&loaded.entries),
                Err(fault) => unread.push(SwitchError::new(&Target::of(&policy.switches[id]), fault)),
            }
        }
        let program = desired
            .program
            .resized(ProgramParameters::new(Scheme::of(policy), &Capacity::needed_by_all(&entries)))?;
        Ok(Self { program, entries, unread })
    }
}
