//! The IPv6 addresses that each host may resolve.

use std::net::{Ipv4Addr, Ipv6Addr};

pub use super::arp::schedule;
use crate::pipeline::entry::record;
use crate::policy::{Mac, Port};

record!(Match { port: Port, src_ip: Ipv4Addr, dst_ipv6: Ipv6Addr });
record!(Advertise = "advertise" { mac: Mac, router: bool });
