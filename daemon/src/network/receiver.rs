//! A task that moves one socket's datagrams to the daemon's loop.

use std::io;
use std::net::SocketAddr;

use bytes::Bytes;
use mcptt_protocol::Radio;
use socket2::Socket;
use tokio::net::UdpSocket;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

pub(crate) struct Datagram {
    pub(crate) from: SocketAddr,
    pub(crate) to: SocketAddr,
    pub(crate) payload: Bytes,
}

/// Dropping this ends the task, and with it the socket and its membership.
pub(crate) struct Receiver(JoinHandle<()>);

impl Receiver {
    /// The socket is bound to `to`, and does not block.
    pub(crate) fn spawn(socket: Socket, to: SocketAddr, inbox: mpsc::Sender<Datagram>) -> io::Result<Self> {
        Ok(Self(tokio::spawn(receive(UdpSocket::from_std(socket.into())?, to, inbox))))
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        self.0.abort();
    }
}

async fn receive(socket: UdpSocket, to: SocketAddr, inbox: mpsc::Sender<Datagram>) {
    // One octet more than the radio takes, so that it can tell a datagram that was cut.
    let mut buffer = Vec::with_capacity(Radio::MAX_DATAGRAM + 1);
    loop {
        buffer.clear();
        // An error on a datagram socket is reported once, and the socket goes on working.
        let Ok((_, from)) = socket.recv_buf_from(&mut buffer).await else { continue };
        if inbox.send(Datagram { from, to, payload: Bytes::copy_from_slice(&buffer) }).await.is_err() {
            return;
        }
    }
}
