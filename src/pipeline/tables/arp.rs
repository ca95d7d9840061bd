//! The addresses that each host may resolve.

use std::net::Ipv4Addr;

use crate::pipeline::entry::record;
use crate::policy::{Mac, Port};

record!(Match { port: Port, src_ip: Ipv4Addr, dst_ip: Ipv4Addr });
record!(Answer = "answer" { mac: Mac });
