//! A Linux network interface as a port of the switch.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use rustix::net::SendFlags;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::packet_socket;

/// More than the largest MTU, with its Ethernet header.
const LARGEST_FRAME: usize = 1 << 17;

/// One socket both sends and receives, so the kernel never hands the switch its own frames.
pub struct Interface {
    pub port: u16,
    socket: AsyncFd<OwnedFd>,
}

impl Interface {
    #[allow(deprecated, reason = "unsound only for a descriptor that it does not own")]
    pub fn open(port: u16, name: &str) -> io::Result<Self> {
        Ok(Self { port, socket: AsyncFd::new(packet_socket::open(name)?)? })
    }

    pub fn send(&self, frame: &[u8]) {
        let _ = rustix::net::send(self.socket.get_ref(), frame, SendFlags::DONTWAIT);
    }

    /// An interface that goes down reports one error, and delivers again once it is up.
    pub async fn receive(self: Arc<Self>, forward: impl Fn(u16, &[u8])) {
        let mut buffer = vec![0; LARGEST_FRAME];
        loop {
            let read = |socket: &OwnedFd| packet_socket::receive(socket, &mut buffer);
            if let Ok(length) = self.socket.async_io(Interest::READABLE | Interest::ERROR, read).await {
                forward(self.port, &buffer[..length]);
            }
            tokio::task::coop::consume_budget().await;
        }
    }
}
