//! A task that moves one socket's datagrams to the daemon's loop.

use std::future::poll_fn;
use std::io::{self, IoSliceMut};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::sync::{Arc, Weak};
use std::task::Poll;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use mcptt_protocol::Radio;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, setsockopt, sockopt};
use socket2::{SockRef, Socket};
use tokio::io::Interest;
use tokio::net::UdpSocket;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use crate::clock;

pub(crate) struct Datagram {
    pub(crate) from: SocketAddr,
    pub(crate) to: SocketAddr,
    pub(crate) payload: Bytes,
    /// When it reached the kernel, counted from boot.
    arrived: Duration,
}

impl Datagram {
    /// It has waited too long to be worth playing, if it is speech.
    pub(crate) fn is_stale(&self) -> bool {
        clock::since_boot().saturating_sub(self.arrived) > clock::STALL
    }
}

/// Dropping this ends the task, the socket and its membership.
pub(crate) struct Receiver {
    socket: Arc<UdpSocket>,
    task: JoinHandle<Option<()>>,
}

impl Receiver {
    /// The socket is bound to `to`, and does not block.
    pub(crate) fn spawn(socket: Socket, to: SocketAddr, inbox: mpsc::Sender<Datagram>) -> io::Result<Self> {
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        let socket = Arc::new(UdpSocket::from_std(socket.into())?);
        Ok(Self { task: tokio::spawn(receive(Arc::downgrade(&socket), to, inbox)), socket })
    }

    pub(super) fn socket(&self) -> SockRef<'_> {
        SockRef::from(&self.socket)
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// Tasks that wait for room in the inbox get it in turn, so a flood on one socket starves no other.
async fn receive(socket: Weak<UdpSocket>, to: SocketAddr, inbox: mpsc::Sender<Datagram>) -> Option<()> {
    let mut last_empty = clock::since_boot();
    loop {
        // The socket is not held while waiting, so that it closes as soon as its owner drops it.
        poll_fn(|cx| socket.upgrade().map_or(Poll::Ready(Ok(())), |socket| socket.poll_recv_ready(cx)))
            .await
            .ok()?;
        let received = socket.upgrade().map(|socket| socket.try_io(Interest::READABLE, || read(&socket)))?;
        // An error on a datagram socket is reported once, and the socket goes on working.
        let Ok((from, payload, waited)) = received else {
            last_empty = clock::since_boot();
            continue;
        };
        // The kernel stamps with UTC, which may have stepped since.
        let arrived = clock::since_boot().saturating_sub(waited).max(last_empty);
        inbox.send(Datagram { from, to, payload, arrived }).await.ok()?;
    }
}

/// Returns the sender, the payload, and how long it has waited.
fn read(socket: &UdpSocket) -> io::Result<(SocketAddr, Bytes, Duration)> {
    // One octet more than the radio takes, so that it can tell a datagram that was cut.
    let (mut buffer, mut ancillary) = ([0; Radio::MAX_DATAGRAM + 1], nix::cmsg_space!(nix::libc::timespec));
    let mut slices = [IoSliceMut::new(&mut buffer)];
    let message =
        recvmsg::<SockaddrStorage>(socket.as_raw_fd(), &mut slices, Some(&mut ancillary), MsgFlags::empty())?;
    let from = message.address.and_then(|address| {
        let ipv4 = address.as_sockaddr_in().map(|&ipv4| ipv4.into());
        ipv4.or_else(|| Some((*address.as_sockaddr_in6()?).into()))
    });
    let waited = message.cmsgs().into_iter().flatten().find_map(|detail| match detail {
        ControlMessageOwned::ScmTimestampns(stamp) => {
            SystemTime::now().duration_since(UNIX_EPOCH).ok()?.checked_sub(stamp.into())
        }
        _ => None,
    });
    let length = message.bytes;
    let from = from.ok_or(io::ErrorKind::InvalidData)?;
    Ok((from, Bytes::copy_from_slice(&buffer[..length]), waited.unwrap_or_default()))
}
