//! The JSON files from which p4lang/tutorials, p4-utils and p4lang/p4app build Mininet networks.
//!
//! Where a file gives no port or address, it gets the one that its own tool would assign, so that
//! the policy fits the network that the tool starts.

pub mod p4_utils;
pub mod p4app;
mod reader;
mod strategy;
pub mod tutorials;

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use super::raw::Addresses;
use crate::policy::Mac;

/// The addresses that one of the tools gives a host.
fn assigned(ip: [u8; 4], prefix_len: u8, mac: Option<[u8; 6]>, gateway: Option<[u8; 4]>) -> Addresses {
    Addresses {
        ips: Ipv4Net::new(Ipv4Addr::from(ip), prefix_len).into_iter().map(Into::into).collect(),
        mac: mac.map(Mac),
        gateways: gateway.into_iter().map(Into::into).collect(),
    }
}

/// The address that Mininet gives its `number`th host when nothing else does, counting from 1.
fn default_ip(number: u32) -> [u8; 4] {
    let [_, high, middle, low] = number.to_be_bytes();
    [10, high, middle, low]
}
