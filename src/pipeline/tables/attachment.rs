//! What is plugged into each port.

use std::net::Ipv4Addr;

use crate::pipeline::entry::record;
use crate::policy::{Mac, Port};

record!(Match { port: Port });
record!(Host = "host" { mac: Mac, ip: Ipv4Addr });
record!(Link = "link" {});
