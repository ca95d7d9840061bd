//! The IPv6 addresses that each host may resolve.

use std::net::Ipv6Addr;

pub use super::arp::schedule;
use crate::pipeline::entry::record;
use crate::rules::{HostUid, Mac, Port};

record!(Match { port: Port, host: HostUid, dst_ipv6: Ipv6Addr });
record!(Advertise { mac: Mac, router: bool });
