//! The last hop: the pairs whose packets end here. Its entries count what arrives.

use std::net::Ipv4Addr;

use crate::pipeline::entry::record;
use crate::pipeline::{LatticeName, PairName, RulesName, WaiverName};
use crate::policy::{Categories, Level, Mac, Port};

record! {
    Match {
        pair: PairName,
        src_ip: Ipv4Addr,
        dst_ip: Ipv4Addr,
        waiver: WaiverName,
        lattice: LatticeName,
        level: Level,
        categories: Categories,
    }
}

record!(HandOver = "hand_over" { port: Port, mac: Mac, rules: RulesName });
