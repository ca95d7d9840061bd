//! Linux's packet sockets, which send and receive the raw frames of one interface.

use std::io::{self, IoSliceMut};
use std::os::fd::{AsRawFd, IntoRawFd, OwnedFd};

use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt};
use nix::{libc, setsockopt_impl, sockopt_impl};
use rustix::net::{AddressFamily, SocketFlags, SocketType, sockopt};

const QUEUE_BYTES: usize = 4 << 20;
const TAG_BYTES: usize = 4;
/// An 802.1Q tag follows the two MAC addresses.
const TAG_OFFSET: usize = 12;

sockopt_impl!(
    /// Has the kernel say, beside each frame, which VLAN tag it took off.
    AuxiliaryData,
    SetOnly,
    libc::SOL_PACKET,
    libc::PACKET_AUXDATA,
    bool
);

pub fn open(name: &str) -> io::Result<OwnedFd> {
    let interface = pnet_datalink::interfaces().into_iter().find(|interface| interface.name == name);
    let interface =
        interface.ok_or_else(|| io::Error::new(io::ErrorKind::NotFound, "there is no such interface"))?;
    // With no protocol, the socket hears nothing from other interfaces while it is unbound.
    let socket =
        rustix::net::socket_with(AddressFamily::PACKET, SocketType::RAW, SocketFlags::CLOEXEC, None)?;
    sockopt::set_socket_recv_buffer_size_force(&socket, QUEUE_BYTES)
        .or_else(|_| sockopt::set_socket_recv_buffer_size(&socket, QUEUE_BYTES))?;
    setsockopt(&socket, AuxiliaryData, &true)?;
    // pnet binds a duplicate and makes it promiscuous. Its own reader would spin on a downed link.
    let config =
        pnet_datalink::Config { socket_fd: Some(socket.try_clone()?.into_raw_fd()), ..Default::default() };
    pnet_datalink::channel(&interface, config)?;
    Ok(socket)
}

/// Reads one frame as it was on the wire, and returns its length. The kernel takes off the outer
/// VLAN tag, so this puts it back, as libpcap does for BMv2.
pub fn receive(socket: &OwnedFd, buffer: &mut [u8]) -> io::Result<usize> {
    let (room, mut control) = (buffer.len() - TAG_BYTES, nix::cmsg_space!(libc::tpacket_auxdata));
    let mut frame = [IoSliceMut::new(&mut buffer[..room])];
    let message = recvmsg::<()>(socket.as_raw_fd(), &mut frame, Some(&mut control), MsgFlags::MSG_DONTWAIT)?;
    let tag = message.cmsgs()?.find_map(|control| match control {
        ControlMessageOwned::Unknown(auxiliary) => vlan_tag(&auxiliary.data_bytes),
        _ => None,
    });
    let length = message.bytes;
    let Some(tag) = tag.filter(|_| length >= TAG_OFFSET) else { return Ok(length) };
    buffer.copy_within(TAG_OFFSET..length, TAG_OFFSET + TAG_BYTES);
    buffer[TAG_OFFSET..][..TAG_BYTES].copy_from_slice(&tag);
    Ok(length + TAG_BYTES)
}

/// The tag in a `struct tpacket_auxdata`, if it has one.
fn vlan_tag(auxiliary: &[u8]) -> Option<[u8; TAG_BYTES]> {
    let field =
        |offset: usize| Some(u16::from_ne_bytes(*auxiliary.get(offset..)?.first_chunk()?).to_be_bytes());
    let [a, b] = field(std::mem::offset_of!(libc::tpacket_auxdata, tp_vlan_tpid))?;
    let [c, d] = field(std::mem::offset_of!(libc::tpacket_auxdata, tp_vlan_tci))?;
    (u32::from_ne_bytes(*auxiliary.first_chunk()?) & libc::TP_STATUS_VLAN_VALID != 0).then_some([a, b, c, d])
}
