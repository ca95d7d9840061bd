//! The first hop: who may send to whom, under which label and on which route.

use std::net::Ipv4Addr;

use crate::pipeline::entry::record;
use crate::pipeline::{LatticeName, PairName, RouteName, RulesName, WaiverName};
use crate::policy::{Categories, Host, Level, Mac, Port};

record!(Match { port: Port, src_mac: Mac, src_ip: Ipv4Addr, dst_ip: Ipv4Addr });

record! {
    PushLabel = "push_label" {
        lattice: LatticeName,
        level: Level,
        categories: Categories,
        pair: PairName,
        waiver: WaiverName,
        route: RouteName,
        links: u16,
        rules: RulesName,
    }
}

record!(AskController = "ask_controller" { lattice: LatticeName, categories: Categories, rules: RulesName });

impl Match {
    pub fn between(from: &Host, to: &Host) -> Self {
        Self { port: from.at.port, src_mac: from.mac, src_ip: from.ip, dst_ip: to.ip }
    }
}
