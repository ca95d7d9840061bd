//! A Linux network interface as a port of the switch.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use rustix::net::{RecvFlags, SendFlags};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::device::Shared;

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
        Ok(Self { port, socket: AsyncFd::new(packet_socket(name)?)? })
    }

    pub fn send(&self, frame: &[u8]) {
        let _ = rustix::net::send(self.socket.get_ref(), frame, SendFlags::DONTWAIT);
    }

    /// An interface that goes down reports one error, and delivers again once it is up.
    pub async fn receive(self: Arc<Self>, device: Shared) {
        let mut buffer = vec![0; LARGEST_FRAME];
        loop {
            let read =
                |socket: &OwnedFd| Ok(rustix::net::recv(socket, &mut buffer[..], RecvFlags::DONTWAIT)?.0);
            if let Ok(length) = self.socket.async_io(Interest::READABLE | Interest::ERROR, read).await {
                device.lock().forward(self.port, &buffer[..length]);
            }
            tokio::task::coop::consume_budget().await;
        }
    }
}

#[cfg(target_os = "linux")]
fn packet_socket(name: &str) -> io::Result<OwnedFd> {
    use std::os::fd::IntoRawFd;

    use rustix::net::{AddressFamily, SocketFlags, SocketType, sockopt};

    const QUEUE_BYTES: usize = 4 << 20;

    let interface = pnet_datalink::interfaces().into_iter().find(|interface| interface.name == name);
    let interface =
        interface.ok_or_else(|| io::Error::new(io::ErrorKind::NotFound, "there is no such interface"))?;
    // With no protocol, the socket hears nothing from other interfaces while it is unbound.
    let socket =
        rustix::net::socket_with(AddressFamily::PACKET, SocketType::RAW, SocketFlags::CLOEXEC, None)?;
    sockopt::set_socket_recv_buffer_size_force(&socket, QUEUE_BYTES)
        .or_else(|_| sockopt::set_socket_recv_buffer_size(&socket, QUEUE_BYTES))?;
    // pnet binds a duplicate and makes it promiscuous. Its own reader would spin on a downed link.
    let config =
        pnet_datalink::Config { socket_fd: Some(socket.try_clone()?.into_raw_fd()), ..Default::default() };
    pnet_datalink::channel(&interface, config)?;
    Ok(socket)
}

#[cfg(not(target_os = "linux"))]
fn packet_socket(_: &str) -> io::Result<OwnedFd> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "interfaces need Linux"))
}
