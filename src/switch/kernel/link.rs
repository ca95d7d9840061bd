//! The interfaces of this network namespace: finding, claiming and preparing them, and hearing when they change.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::process::{Command, Stdio};

use nix::fcntl::{FcntlArg, fcntl};
use nix::sys::socket::{LinkAddr, NetlinkAddr, bind, getsockopt};
use nix::{getsockopt_impl, libc, sockopt_impl};
use rustix::net::{AddressFamily, RecvFlags, SocketFlags, SocketType};
use sha2::{Digest, Sha256};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::{KernelError, clang};

/// The programs that prepare an interface.
pub const TOOLS: [&str; 2] = ["ethtool", "ip"];
const SO_NETNS_COOKIE: libc::c_int = 71;

sockopt_impl!(
    /// A number that no other network namespace has, or has had since the machine started.
    NamespaceCookie,
    GetOnly,
    libc::SOL_SOCKET,
    SO_NETNS_COOKIE,
    u64
);

fn socket(family: AddressFamily) -> io::Result<OwnedFd> {
    Ok(rustix::net::socket_with(family, SocketType::RAW, SocketFlags::CLOEXEC | SocketFlags::NONBLOCK, None)?)
}

pub fn namespace() -> Result<u64, KernelError> {
    getsockopt(&socket(AddressFamily::NETLINK)?, NamespaceCookie).map_err(|_| KernelError::OldKernel)
}

/// The Ethernet interfaces, by name.
pub fn all() -> io::Result<HashMap<String, LinkAddr>> {
    let links =
        nix::ifaddrs::getifaddrs()?.filter_map(|it| Some((it.interface_name, *it.address?.as_link_addr()?)));
    Ok(links.filter(|(_, address)| address.hatype() == libc::ARPHRD_ETHER).collect())
}

/// Keeps any other switch from using these names, until the result is dropped or this process ends.
pub fn claim<'a>(names: impl IntoIterator<Item = &'a String>) -> Result<File, KernelError> {
    let (file, namespace) = (File::create(clang::private_folder()?.join("ports.lock"))?, namespace()?);
    for name in names {
        // Each name of each namespace stands for one byte of the file.
        let hash = Sha256::digest(format!("{namespace} {name}"));
        let l_start =
            hash.first_chunk().copied().map_or(0, libc::off_t::from_be_bytes) & libc::off_t::MAX >> 1;
        let (l_type, l_whence) = (libc::F_WRLCK as _, libc::SEEK_SET as _);
        let byte = libc::flock { l_type, l_whence, l_start, l_len: 1, l_pid: 0 };
        fcntl(&file, FcntlArg::F_OFD_SETLK(&byte)).map_err(|_| KernelError::Taken(name.clone()))?;
    }
    Ok(file)
}

/// Keeps the machine from speaking IPv6 on a port, and the driver from merging, summing or filtering its frames.
/// Returns what could not be done. None of it is needed to keep a frame from passing unchecked.
pub fn prepare(name: &str) -> Vec<String> {
    let ipv6 = fs::write(format!("/proc/sys/net/ipv6/conf/{name}/disable_ipv6"), "1");
    let has_failed = ipv6.is_err_and(|error| error.kind() != io::ErrorKind::NotFound);
    let mut problems = Vec::from_iter(has_failed.then(|| format!("cannot turn IPv6 off on `{name}`")));
    let offloads = ["ethtool", "--offload", name, "rx", "off", "gro", "off", "lro", "off"];
    for command in [&offloads[..], &["ip", "link", "set", "dev", name, "promisc", "on"]] {
        let output = Command::new(command[0]).args(&command[1..]).stdin(Stdio::null()).output();
        if !output.is_ok_and(|output| output.status.success()) {
            problems.push(format!("`{}` failed", command.join(" ")));
        }
    }
    problems
}

/// A socket that sends on an interface. It has no protocol, so it costs the frames that arrive nothing.
pub fn sender(address: &LinkAddr) -> io::Result<OwnedFd> {
    let socket = socket(AddressFamily::PACKET)?;
    bind(socket.as_raw_fd(), address)?;
    Ok(socket)
}

pub struct Changes(AsyncFd<OwnedFd>);

impl Changes {
    #[allow(deprecated, reason = "unsound only for a descriptor that it does not own")]
    pub fn subscribe() -> io::Result<Self> {
        let socket = socket(AddressFamily::NETLINK)?;
        bind(socket.as_raw_fd(), &NetlinkAddr::new(0, libc::RTMGRP_LINK as u32))?;
        Ok(Self(AsyncFd::new(socket)?))
    }

    /// Returns once any interface may have come or gone, with the indices of those that have gone, if only for
    /// a moment. `None` if notices were lost.
    pub async fn next(&self) -> Option<Vec<u32>> {
        // A notice begins with a `struct nlmsghdr` and a `struct ifinfomsg`.
        let receive = |socket: &OwnedFd| -> io::Result<_> {
            let mut start = [0; 24];
            rustix::net::recv(socket, &mut start, RecvFlags::DONTWAIT)?;
            let [_, _, _, _, a, b, .., w, x, y, z] = start;
            Ok((u16::from_ne_bytes([a, b]) == libc::RTM_DELLINK).then_some(u32::from_ne_bytes([w, x, y, z])))
        };
        let mut gone =
            Vec::from_iter(self.0.async_io(Interest::READABLE | Interest::ERROR, receive).await.ok()?);
        loop {
            match receive(self.0.get_ref()) {
                Ok(index) => gone.extend(index),
                Err(error) => return (error.kind() == io::ErrorKind::WouldBlock).then_some(gone),
            }
        }
    }
}
