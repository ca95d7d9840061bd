//! The embedded switch and the kernel switch: p4c's JSON, executed behind one P4Runtime server.
//!
//! They know nothing of security levels, so they cannot drift from the P4 program. The server stands in for
//! BMv2's `simple_switch_grpc`, and follows that where it departs from the P4Runtime specification.

mod datapath;
mod device;
mod election;
pub mod engine;
mod entities;
mod interface;
mod interpreter;
#[cfg_attr(not(target_os = "linux"), path = "kernel/elsewhere.rs")]
pub mod kernel;
mod meter;
mod packet_io;
#[cfg(target_os = "linux")]
mod packet_socket;
#[cfg(not(target_os = "linux"))]
mod packet_socket {
    use std::io;
    use std::os::fd::OwnedFd;

    pub fn open(_: &str) -> io::Result<OwnedFd> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "interfaces need Linux"))
    }

    pub fn receive(_: &OwnedFd, _: &mut [u8]) -> io::Result<usize> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
mod pipeline;
mod pushed;
mod schema;
mod server;
mod service;
mod stream;

pub use schema::Schema;
pub use server::{Options, Server, StartError, Tls};
