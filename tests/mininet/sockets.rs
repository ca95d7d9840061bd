//! The hosts' own network stacks, driven from the test.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream, UdpSocket};

use rand::{RngCore, SeedableRng};

use crate::rig::{Lab, Rig};

/// The client's end and the server's end of a connection.
pub fn connect(lab: &Lab, client: &str, server: &str) -> (TcpStream, TcpStream) {
    connect_to(lab, client, &listen(lab, server, 0))
}

pub fn listen(lab: &Lab, server: &str, port: u16) -> TcpListener {
    lab.on(server, || TcpListener::bind((lab.host(server).ip(), port)).unwrap())
}

pub fn connect_to(lab: &Lab, client: &str, listener: &TcpListener) -> (TcpStream, TcpStream) {
    let address = listener.local_addr().unwrap();
    let near = lab.on(client, || TcpStream::connect_timeout(&address, Rig::TIMEOUT).unwrap());
    let (far, _) = listener.accept().unwrap();
    [&near, &far].iter().for_each(|end| end.set_read_timeout(Some(Rig::TIMEOUT)).unwrap());
    (near, far)
}

pub fn udp(lab: &Lab, host: &str) -> UdpSocket {
    udp_on(lab, host, 0)
}

pub fn udp_on(lab: &Lab, host: &str, port: u16) -> UdpSocket {
    let address = (lab.host(host).ip(), port);
    let socket = lab.on(host, || UdpSocket::bind(address).unwrap());
    socket.set_read_timeout(Some(Rig::TIMEOUT)).unwrap();
    socket
}

pub fn noise(bytes: usize) -> Vec<u8> {
    let mut data = vec![0; bytes];
    rand_chacha::ChaCha8Rng::seed_from_u64(1).fill_bytes(&mut data);
    data
}

/// Sends all of `data` and closes that direction, and checks what arrives.
pub fn transfer(mut from: &TcpStream, mut to: &TcpStream, data: &[u8]) {
    let mut arrived = Vec::new();
    std::thread::scope(|scope| {
        scope.spawn(move || from.write_all(data).and_then(|()| from.shutdown(Shutdown::Write)).unwrap());
        to.read_to_end(&mut arrived).unwrap();
    });
    assert!(arrived == data, "{} bytes of {} arrived, or not intact", arrived.len(), data.len());
}
