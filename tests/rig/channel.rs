//! A TCP proxy to a switch, which can go silent without closing its connections, as after a pulled cable.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

#[derive(Clone)]
pub struct Channel {
    pub address: SocketAddr,
    /// Odd while the channel is cut. A connection works only in the epoch in which it was made.
    epoch: Arc<AtomicU64>,
}

impl Channel {
    pub fn to(switch: SocketAddr) -> Self {
        Self::from_listener(TcpListener::bind("127.0.0.1:0").unwrap(), switch)
    }

    /// Connections that have been waiting at the listener go through too.
    pub fn from_listener(listener: TcpListener, switch: SocketAddr) -> Self {
        let channel = Self { address: listener.local_addr().unwrap(), epoch: Arc::default() };
        let accepting = channel.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = TcpStream::connect(switch) else { continue };
                let born = accepting.epoch.load(SeqCst);
                for (from, to) in
                    [(client.try_clone().unwrap(), server.try_clone().unwrap()), (server, client)]
                {
                    let channel = accepting.clone();
                    thread::spawn(move || channel.carry(from, to, born));
                }
            }
        });
        channel
    }

    fn carry(&self, mut from: TcpStream, mut to: TcpStream, born: u64) {
        let mut buffer = vec![0; 1 << 16];
        to.set_nodelay(true).unwrap();
        loop {
            let length = from.read(&mut buffer).unwrap_or(0);
            if born % 2 == 1 || self.epoch.load(SeqCst) != born {
                // Both sockets stay open until the test's process ends.
                return std::mem::forget((from, to));
            }
            if length == 0 || to.write_all(&buffer[..length]).is_err() {
                return to.shutdown(Shutdown::Both).unwrap_or(());
            }
        }
    }

    pub fn cut(&self) {
        self.epoch.fetch_or(1, SeqCst);
    }

    /// New connections work again. The old ones stay dead.
    pub fn restore(&self) {
        self.epoch.store((self.epoch.load(SeqCst) | 1) + 1, SeqCst);
    }
}
