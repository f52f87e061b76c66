//! Joins the daemons' links in place of a bridge. One packet socket takes every frame, and the medium says to whom
//! it is passed on and when, so faults need neither netem nor a firewall.

use std::collections::BTreeMap;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::ifaddrs::getifaddrs;
use nix::libc::{ETH_P_ALL, PACKET_OUTGOING};
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::socket::{LinkAddr, MsgFlags, recvfrom, sendto};
use socket2::{Domain, Protocol, Socket, Type};

use super::agenda::Agenda;
use super::frame;
use crate::journal::{Datagram, Packet};
use crate::medium::{Arrivals, Fault, Medium};
use crate::testbed::{Host, Network, hardware_address, host_at};

/// The kernel may allow less.
const SOCKET_BUFFER: usize = 8 << 20;

/// Frames that are read before those that are due are sent.
const BATCH: usize = 1024;

/// It has a thread, so that packets are on time whatever the lab is waiting for. Dropping it ends that.
pub(super) struct Switch {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

struct Shared {
    socket: Socket,
    /// By member.
    ports: Vec<LinkAddr>,
    /// By interface index.
    members: BTreeMap<usize, usize>,
    started: Instant,
    wake: EventFd,
    has_news: EventFd,
    state: Mutex<State>,
}

struct State {
    medium: Medium,
    /// With its sender, and its receiver unless that is everybody else.
    flight: Agenda<(Arc<[u8]>, usize, Option<usize>)>,
    /// `None` if nobody takes them.
    news: Option<Vec<(Instant, Packet)>>,
    buffer: Vec<u8>,
    stopped: bool,
}

impl Switch {
    /// `hosts` are the members'. With `records`, the medium's records are kept for `news`.
    pub(super) fn new(network: &Network, hosts: &[Host], medium: Medium, records: bool) -> Result<Self> {
        let (socket, ports) = network.observer().run(|| {
            let every_protocol = Protocol::from(i32::from(u16::try_from(ETH_P_ALL)?.to_be()));
            let socket = Socket::new(Domain::PACKET, Type::RAW.nonblocking(), Some(every_protocol))
                .context("cannot open a packet socket")?;
            socket.set_recv_buffer_size(SOCKET_BUFFER)?;
            socket.set_send_buffer_size(SOCKET_BUFFER)?;
            let links =
                getifaddrs()?.filter_map(|link| Some((link.interface_name, *link.address?.as_link_addr()?)));
            let links: BTreeMap<String, LinkAddr> = links.collect();
            let ports =
                hosts.iter().map(|host| links.get(&host.port()).copied().context("a link has vanished"));
            Ok((socket, ports.collect::<Result<Vec<_>>>()?))
        })?;
        let event = || EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC);
        let state = State {
            medium,
            flight: Agenda::new(),
            news: records.then(Vec::new),
            buffer: vec![0; 1 << 17],
            stopped: false,
        };
        let shared = Arc::new(Shared {
            socket,
            members: ports.iter().enumerate().map(|(member, port)| (port.ifindex(), member)).collect(),
            ports,
            started: Instant::now(),
            wake: event()?,
            has_news: event()?,
            state: Mutex::new(state),
        });
        let own = Arc::clone(&shared);
        Ok(Self { shared, thread: Some(std::thread::Builder::new().spawn(move || own.run())?) })
    }

    /// It touches no packet that was sent before.
    pub(super) fn apply(&self, fault: &Fault) {
        self.caught_up().medium.apply(fault);
    }

    pub(super) fn inject(&self, tester: usize, datagram: &Datagram) -> Result<()> {
        let frame = frame::build(tester, datagram)?;
        self.shared.take(&mut self.caught_up(), tester, frame);
        Ok(self.shared.wake.write(1).map(drop)?)
    }

    /// Every packet that has been sent until now.
    pub(super) fn news(&self) -> Vec<(Instant, Packet)> {
        let mut state = self.caught_up();
        // It fails if there was none.
        let _ = self.shared.has_news.read();
        state.news.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// Readable when there is news.
    pub(super) fn descriptor(&self) -> BorrowedFd<'_> {
        self.shared.has_news.as_fd()
    }

    fn caught_up(&self) -> MutexGuard<'_, State> {
        let mut state = self.shared.lock();
        if self.shared.read(&mut state) > 0 {
            let _ = self.shared.wake.write(1);
        }
        state
    }
}

impl Drop for Switch {
    fn drop(&mut self) {
        self.shared.lock().stopped = true;
        if self.shared.wake.write(1).is_ok() {
            self.thread.take().map(JoinHandle::join);
        }
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn run(&self) {
        loop {
            let _ = self.wake.read();
            let mut state = self.lock();
            if state.stopped {
                return;
            }
            self.read(&mut state);
            let now = self.started.elapsed();
            let due: Vec<_> = std::iter::from_fn(|| state.flight.take_due(now)).collect();
            let next = state.flight.next();
            drop(state);
            due.into_iter().for_each(|(frame, sender, receiver)| self.send(&frame, sender, receiver));

            let timeout = next.map(|next| next.saturating_sub(self.started.elapsed()).into());
            let mut sources =
                [self.socket.as_fd(), self.wake.as_fd()].map(|one| PollFd::new(one, PollFlags::POLLIN));
            // After a signal, the next round looks again.
            let _ = ppoll(&mut sources, timeout, None);
        }
    }

    /// Returns how many frames it found.
    fn read(&self, state: &mut State) -> usize {
        for count in 0..BATCH {
            match recvfrom::<LinkAddr>(self.socket.as_raw_fd(), &mut state.buffer) {
                Ok((length, Some(from))) if from.pkttype() != PACKET_OUTGOING => {
                    if let Some(&sender) = self.members.get(&from.ifindex()) {
                        let frame = state.buffer[..length].to_vec();
                        self.take(state, sender, frame);
                    }
                }
                Err(Errno::EAGAIN) => return count,
                _ => {}
            }
        }
        BATCH
    }

    fn take(&self, state: &mut State, sender: usize, mut frame: Vec<u8>) {
        let (sent, Some((to, datagram))) = (Instant::now(), frame::read(&mut frame)) else { return };
        // Like a sidelink, the links have no ARP, so a frame does not say whose it is.
        let receiver = match host_at(to) {
            Some(host) if host <= self.ports.len() => {
                frame[..6].copy_from_slice(&hardware_address(host));
                Some(host - 1)
            }
            _ if frame[0] & 1 == 1 => None,
            _ => return,
        };
        let (now, frame): (Duration, Arc<[u8]>) = (sent - self.started, frame.into());
        let (arrivals, record) = state.medium.carry(now, sender, receiver, datagram.as_ref());
        match arrivals {
            Arrivals::Everywhere(time) => state.flight.add(time, (frame, sender, None)),
            Arrivals::Each(arrivals) => arrivals
                .into_iter()
                .for_each(|(time, to)| state.flight.add(time, (Arc::clone(&frame), sender, Some(to)))),
        }
        if let Some((news, packet)) = state.news.as_mut().zip(record) {
            news.push((sent, packet));
            let _ = self.has_news.write(1);
        }
    }

    fn send(&self, frame: &[u8], sender: usize, receiver: Option<usize>) {
        for member in
            receiver.map_or(0..self.ports.len(), |one| one..one + 1).filter(|&member| member != sender)
        {
            // A link that is down takes nothing.
            let _ = sendto(self.socket.as_raw_fd(), frame, &self.ports[member], MsgFlags::empty());
        }
    }
}
