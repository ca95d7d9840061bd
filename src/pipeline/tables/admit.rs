//! The first hop: who may send to whom, under which label and on which route.

use crate::pipeline::entry::record;
use crate::pipeline::{
    Action, Change, Entries, LatticeHash, PairHash, Phase, RouteHash, RuleSetHash, Schedule, WaiverHash,
};
use crate::rules::Endpoint;
use crate::rules::HostUid;
use crate::rules::{Categories, Level, Mac, Port};

record!(Match { port: Port, src_mac: Mac, src_host: HostUid, dst_host: HostUid });

record! {
    PushLabel {
        lattice: LatticeHash,
        level: Level,
        categories: Categories,
        pair: PairHash,
        waiver: WaiverHash,
        route: RouteHash,
        links: u16,
        rules: RuleSetHash,
    }
}

record!(AskController { lattice: LatticeHash, categories: Categories, pair: PairHash, rules: RuleSetHash });

impl Match {
    pub fn between(from: &Endpoint, to: &Endpoint) -> Self {
        Self { port: from.at.port, src_mac: from.mac, src_host: from.uid, dst_host: to.uid }
    }
}

/// An entry here is what lets a pair talk, so it is inserted last and deleted first.
pub fn schedule(change: &Change, _: &Entries) -> Schedule {
    let has_route = |action: &Option<Action>| action.as_ref().map(|action| action.is::<PushLabel>());
    Schedule::In(match (has_route(&change.old), has_route(&change.new)) {
        (_, None) | (Some(true), Some(false)) => Phase::Revoke,
        (None, _) | (Some(false), Some(true)) => Phase::Grant,
        _ => Phase::Redirect,
    })
}
