//! A task that hands one socket's datagrams to the daemon.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::io::{self, IoSliceMut};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::rc::{Rc, Weak};
use std::task::Poll;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use mcptt_protocol::Radio;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, setsockopt, sockopt};
use socket2::{SockRef, Socket};
use tokio::io::Interest;
use tokio::net::UdpSocket;
use tokio::task::{JoinHandle, spawn_local, yield_now};

use crate::clock;

/// How many datagrams a socket hands over in one turn: more than the speech of the longest hold-up that is not a
/// stall. With fewer, the end of a call would overtake its last words, and busy clients would leave speech behind.
const TURN: usize = 64;

pub(crate) struct Datagram<'a> {
    pub(crate) from: SocketAddr,
    pub(crate) to: SocketAddr,
    pub(crate) payload: &'a [u8],
    /// It has waited too long to be worth playing, if it is speech.
    pub(crate) is_stale: bool,
}

/// Where the datagrams of many sockets go, and the one buffer that they are read into.
pub(crate) struct Inbox {
    deliver: Box<dyn Fn(&Datagram<'_>)>,
    /// For the payload, and for what the kernel says of it.
    buffers: RefCell<[Vec<u8>; 2]>,
    overflowed: Cell<u64>,
    /// Each socket that a whole turn did not empty holds a clone.
    floods: Rc<()>,
}

impl Inbox {
    pub(crate) fn new(deliver: impl Fn(&Datagram<'_>) + 'static) -> Rc<Self> {
        // One octet more than the radio takes, so that it can tell a datagram that was cut.
        let buffers = [vec![0; Radio::MAX_DATAGRAM + 1], nix::cmsg_space!(nix::libc::timespec, u32)];
        Rc::new(Self {
            deliver: Box::new(deliver),
            buffers: buffers.into(),
            overflowed: Cell::new(0),
            floods: Rc::default(),
        })
    }

    /// Datagrams that the kernel dropped because a socket was full. It tells of them with the next that gets through.
    pub(crate) fn overflowed(&self) -> u64 {
        self.overflowed.get()
    }
}

/// Dropping this ends the task, the socket and its membership.
pub(crate) struct Receiver {
    source: Rc<Source>,
    task: JoinHandle<()>,
}

struct Source {
    socket: UdpSocket,
    to: SocketAddr,
    /// When nothing was waiting, counted from boot.
    last_empty: Cell<Duration>,
    /// The kernel's count, which wraps.
    overflowed: Cell<u32>,
}

impl Receiver {
    /// The socket is bound to `to`, and does not block.
    pub(crate) fn spawn(socket: Socket, to: SocketAddr, inbox: Rc<Inbox>) -> io::Result<Self> {
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        setsockopt(&socket, sockopt::RxqOvfl, &1)?;
        let (socket, last_empty) = (UdpSocket::from_std(socket.into())?, clock::since_boot().into());
        let source = Rc::new(Source { socket, to, last_empty, overflowed: Cell::new(0) });
        Ok(Self { task: spawn_local(receive(Rc::downgrade(&source), inbox)), source })
    }

    /// Takes a datagram ahead of the task's turn, if one is known to wait. Returns whether there was one.
    pub(crate) fn take_waiting(&self, inbox: &Inbox, take: impl FnOnce(&Datagram<'_>)) -> bool {
        let mut buffers = inbox.buffers.borrow_mut();
        self.source.read(&mut buffers, &inbox.overflowed).inspect(take).is_ok()
    }

    pub(super) fn socket(&self) -> SockRef<'_> {
        SockRef::from(&self.source.socket)
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// The socket is held only to read it, so that it closes as soon as its owner drops it.
async fn receive(source: Weak<Source>, inbox: Rc<Inbox>) {
    let (mut taken, mut flood) = (0, None);
    loop {
        let ready =
            poll_fn(|cx| source.upgrade().map_or(Poll::Pending, |held| held.socket.poll_recv_ready(cx)));
        if ready.await.is_err() {
            return;
        }
        let has_read = {
            let mut buffers = inbox.buffers.borrow_mut();
            // An error on a datagram socket is reported once, and the socket goes on working.
            let datagram = source.upgrade().and_then(|held| {
                held.read(&mut buffers, &inbox.overflowed)
                    .inspect_err(|_| held.last_empty.set(clock::since_boot()))
                    .ok()
            });
            datagram.inspect(|datagram| (inbox.deliver)(datagram)).is_some()
        };
        taken += 1;
        // Sockets that are flooded share one turn, so a flood on many starves the rest no more than a flood on one.
        let sharers = if flood.is_some() { Rc::strong_count(&inbox.floods) - 1 } else { 1 };
        if !has_read {
            (taken, flood) = (0, None);
        } else if taken >= TURN / sharers {
            (taken, flood) = (0, Some(inbox.floods.clone()));
            yield_now().await;
        }
    }
}

impl Source {
    fn read<'a>(
        &self,
        [buffer, ancillary]: &'a mut [Vec<u8>; 2],
        total: &Cell<u64>,
    ) -> io::Result<Datagram<'a>> {
        let (from, length, waited) = self.socket.try_io(Interest::READABLE, || {
            let (descriptor, mut slices) = (self.socket.as_raw_fd(), [IoSliceMut::new(buffer)]);
            let message =
                recvmsg::<SockaddrStorage>(descriptor, &mut slices, Some(ancillary), MsgFlags::empty())?;
            let mut waited = None;
            for detail in message.cmsgs().into_iter().flatten() {
                match detail {
                    ControlMessageOwned::ScmTimestampns(stamp) => {
                        // With a `time_t` of 32 bits, the stamp is nonsense after 2038.
                        waited = UNIX_EPOCH
                            .checked_add(stamp.into())
                            .and_then(|stamp| SystemTime::now().duration_since(stamp).ok());
                    }
                    ControlMessageOwned::RxqOvfl(count) => {
                        total
                            .set(total.get() + u64::from(count.wrapping_sub(self.overflowed.replace(count))));
                    }
                    _ => {}
                }
            }
            let from = message.address.and_then(|address| {
                let ipv4 = address.as_sockaddr_in().map(|&ipv4| ipv4.into());
                ipv4.or_else(|| Some((*address.as_sockaddr_in6()?).into()))
            });
            Ok((from.ok_or(io::ErrorKind::InvalidData)?, message.bytes, waited))
        })?;
        // The kernel stamps with UTC, which may have stepped since.
        let is_stale = waited.is_some_and(|waited| waited > clock::STALL)
            && clock::since_boot() > self.last_empty.get() + clock::STALL;
        Ok(Datagram { from, to: self.to, payload: &buffer[..length], is_stale })
    }
}
