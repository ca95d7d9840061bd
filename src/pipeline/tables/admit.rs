//! The first hop: who may send to whom, under which label and on which route.

use std::net::Ipv4Addr;

use crate::pipeline::entry::record;
use crate::pipeline::{
    Action, ActionRecord, Change, Entries, LatticeHash, PairHash, Phase, RouteHash, RuleSetHash, Schedule,
    WaiverHash,
};
use crate::policy::{Categories, Level, Mac, Port};
use crate::rules::Endpoint;

record!(Match { port: Port, src_mac: Mac, src_ip: Ipv4Addr, dst_ip: Ipv4Addr });

record! {
    PushLabel = "push_label" {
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

record!(AskController = "ask_controller" { lattice: LatticeHash, categories: Categories, rules: RuleSetHash });

impl Match {
    pub fn between(from: &Endpoint, to: &Endpoint) -> Self {
        Self { port: from.at.port, src_mac: from.mac, src_ip: from.key, dst_ip: to.key }
    }
}

/// An entry here is what lets a pair talk, so it is inserted last and deleted first.
pub fn schedule(change: &Change, _: &Entries) -> Schedule {
    let has_route = |action: &Option<Action>| action.as_ref().map(|action| action.name == PushLabel::NAME);
    Schedule::In(match (has_route(&change.old), has_route(&change.new)) {
        (_, None) | (Some(true), Some(false)) => Phase::Revoke,
        (None, _) | (Some(false), Some(true)) => Phase::Grant,
        _ => Phase::Redirect,
    })
}
