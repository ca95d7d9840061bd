//! Loopback ports for a switch in another network namespace, which listens on Unix sockets.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use tokio::io::copy_bidirectional_with_sizes;
use tokio::net::{TcpListener, UnixStream};

use crate::background::Background;

const BUFFER: usize = 64 << 10;

/// Passes each connection to an address on to its socket, until the result is dropped.
pub async fn relay(routes: Vec<(SocketAddr, PathBuf)>) -> io::Result<Background> {
    let launch = move || {
        routes.into_iter().try_for_each(|(address, socket)| {
            let listener = std::net::TcpListener::bind(address)?;
            listener.set_nonblocking(true)?;
            tokio::spawn(accept(TcpListener::from_std(listener)?, socket));
            io::Result::Ok(())
        })
    };
    Ok(Background::start("relay".to_owned(), launch).await?.0)
}

async fn accept(listener: TcpListener, socket: PathBuf) {
    loop {
        let Ok((mut client, _)) = listener.accept().await else {
            // The process is probably out of file descriptors.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let switch = UnixStream::connect(socket.clone());
        tokio::spawn(async move {
            client.set_nodelay(true)?;
            copy_bidirectional_with_sizes(&mut client, &mut switch.await?, BUFFER, BUFFER).await
        });
    }
}
