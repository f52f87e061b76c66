//! The live test: doctors on two radios send each other beacons along every way that a call would take.

mod beacon;
mod sockets;
mod verdict;

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::card::{self, Card, Peer};
use beacon::{Beacon, Reception, Way};
use sockets::LOBBIES;

const BETWEEN_ROUNDS: Duration = Duration::from_millis(200);
/// After meeting a doctor. They are counted, not timed, so that a busy machine is not taken for a bad link.
const ROUNDS: u32 = 20;
/// Anybody can forge a beacon, and each doctor costs sockets and time.
const MOST_DOCTORS: usize = 8;

pub(super) struct Test<'a> {
    interface: &'a str,
    /// Ours. Its round and its way change.
    beacon: Beacon,
    /// All of ours.
    peers: Vec<Peer>,
    /// From the daemon's address, with its TTL.
    sender: UdpSocket,
    /// Each with where it sends.
    lobbies: Vec<(UdpSocket, SocketAddr)>,
    /// Each with where it listens.
    listeners: Vec<(UdpSocket, SocketAddr)>,
    pub(super) others: Vec<Other>,
    /// Where this machine would not send, and why.
    refused: BTreeMap<SocketAddr, io::Error>,
}

/// Another radio's doctor.
pub(super) struct Other {
    doctor: u32,
    pub(super) card: Card,
    /// How far its clock is ahead, in milliseconds.
    pub(super) offset: i64,
    /// Of its beacons here.
    ours: Reception,
    /// Of our beacons there, as it last said.
    theirs: Reception,
    /// Our round when we met.
    met_in: u32,
    /// The first and the last of its rounds that were heard.
    rounds: (u32, u32),
}

impl<'a> Test<'a> {
    /// `card` has one group, which `source` can send to.
    pub(super) fn open(interface: &'a str, mut card: Card, source: IpAddr, ttl: u8) -> io::Result<Self> {
        let control = SocketAddr::new(card.groups[0].address, card.port);
        let mut listeners = vec![(sockets::listener(interface, control)?, control)];
        // The interface may lack either IP version, and the group's own way may do without.
        let lobbies = LOBBIES.into_iter().filter_map(|address| {
            let at = SocketAddr::new(address, Way::Lobby.port(&card));
            listeners.push((sockets::listener(interface, at).ok()?, at));
            let source = card.source_for(address).unwrap_or(sockets::any_like(address));
            Some((sockets::sender(interface, source, 1).ok()?, at))
        });
        let lobbies = lobbies.collect();
        let doctor = getrandom::u32().map_err(|error| io::Error::other(error.to_string()))?;
        Ok(Self {
            interface,
            peers: std::mem::take(&mut card.peers),
            beacon: Beacon { doctor, round: 0, way: Way::Lobby, card, met: Vec::new() },
            sender: sockets::sender(interface, source, ttl)?,
            lobbies,
            listeners,
            others: Vec::new(),
            refused: BTreeMap::new(),
        })
    }

    /// Waits this long for another doctor, and then goes on until each that it has met has had its rounds.
    pub(super) fn run(&mut self, patience: Duration) -> io::Result<()> {
        let give_up = Instant::now() + patience;
        while self
            .others
            .last()
            .map_or(Instant::now() < give_up, |last| self.beacon.round < last.met_in + ROUNDS)
        {
            self.send_round();
            self.receive_until(Instant::now() + BETWEEN_ROUNDS)?;
        }
        Ok(())
    }

    /// As the other doctors have it.
    pub(super) fn card(&self) -> &Card {
        &self.beacon.card
    }

    fn send_round(&mut self) {
        let is_met = |peer: &&Peer| self.others.iter().any(|other| other.card.user == peer.id);
        self.beacon.card.peers = self.peers.iter().filter(is_met).cloned().collect();
        self.beacon.round += 1;
        self.beacon.card.time = card::now();
        self.beacon.met = self.others.iter().map(|other| (other.doctor, other.ours)).collect();
        let card = &self.beacon.card;
        let payload = |way| Beacon { way, ..self.beacon.clone() }.encode();
        for (socket, to) in &self.lobbies {
            let _ = socket.send_to(&payload(Way::Lobby), to);
        }
        // Nothing goes to a media port, or to one host, unless a doctor waits for it there.
        let group = card.groups[0].address;
        let media = Way::MEDIA
            .into_iter()
            .filter(|&way| self.others.iter().any(|other| other.theirs.listens.has(way)));
        let to_group =
            std::iter::once(Way::Control).chain(media).map(|way| (way, (group, way.port(card)).into()));
        let to_each =
            self.others.iter().filter(|other| other.ours.hears.has(Way::Control)).flat_map(|other| {
                let ways = Way::PRIVATE.into_iter().filter(|&way| other.theirs.listens.has(way));
                ways.filter_map(|way| {
                    Some((way, (other.card.source_for(group)?, way.port(&other.card)).into()))
                })
            });
        for (way, to) in to_group.chain(to_each).collect::<Vec<(Way, SocketAddr)>>() {
            match self.sender.send_to(&payload(way), to) {
                Err(error) if self.refused.len() < MOST_DOCTORS => _ = self.refused.insert(to, error),
                Err(_) => {}
                Ok(_) => _ = self.refused.remove(&to),
            }
        }
    }

    fn receive_until(&mut self, deadline: Instant) -> io::Result<()> {
        let mut buffer = vec![0; mcptt_protocol::Radio::MAX_DATAGRAM];
        while let Some(left) = deadline.checked_duration_since(Instant::now()) {
            let mut waits: Vec<PollFd<'_>> = self
                .listeners
                .iter()
                .map(|(socket, _)| PollFd::new(socket.as_fd(), PollFlags::POLLIN))
                .collect();
            match poll(
                &mut waits,
                PollTimeout::try_from(left + Duration::from_millis(1)).unwrap_or(PollTimeout::ZERO),
            ) {
                Ok(_) | Err(Errno::EINTR) => {}
                Err(error) => return Err(error.into()),
            }
            for at in 0..self.listeners.len() {
                if let Ok((length, from)) = self.listeners[at].0.recv_from(&mut buffer)
                    && let Some(beacon) = Beacon::decode(&buffer[..length])
                    && beacon.doctor != self.beacon.doctor
                {
                    self.take(beacon, from);
                }
            }
        }
        Ok(())
    }

    fn take(&mut self, beacon: Beacon, from: SocketAddr) {
        let offset = beacon.card.time.saturating_sub(card::now());
        let known = self.others.iter().position(|other| other.doctor == beacon.doctor);
        let Some(at) = known.or_else(|| self.meet(&beacon, offset)) else { return };
        let other = &mut self.others[at];
        // Delay only ever makes their clock seem behind.
        other.offset = other.offset.max(offset);
        if beacon.round >= other.rounds.1 {
            other.rounds.1 = beacon.round;
            other.ours.rounds = other.rounds.1 - other.rounds.0;
            other.card.peers = beacon.card.peers;
            let ours = beacon.met.iter().find(|(doctor, _)| *doctor == self.beacon.doctor);
            other.theirs = ours.map(|&(_, reception)| reception).unwrap_or_default();
        }
        // Its card may name any address, so it counts only from there: that is where beacons will be sent.
        if beacon.way == Way::Control && other.card.source_for(from.ip()) != Some(from.ip()) {
            return;
        }
        let is_first = !other.ours.hears.has(beacon.way);
        other.ours.hears.add(beacon.way);
        if beacon.way == Way::Control {
            other.ours.beacons = other.ours.beacons.saturating_add(1);
            if is_first {
                self.listen_further(at, from);
            }
        }
    }

    fn meet(&mut self, beacon: &Beacon, offset: i64) -> Option<usize> {
        (self.others.len() < MOST_DOCTORS).then(|| {
            self.others.push(Other {
                doctor: beacon.doctor,
                card: beacon.card.clone(),
                offset,
                ours: Reception::default(),
                theirs: Reception::default(),
                met_in: self.beacon.round,
                rounds: (beacon.round, beacon.round),
            });
            self.others.len() - 1
        })
    }

    /// Call control has come from this doctor, so a call's other ways are worth trying.
    fn listen_further(&mut self, at: usize, from: SocketAddr) {
        let (card, other) = (&self.beacon.card, &mut self.others[at]);
        for way in Way::MEDIA {
            let endpoint = SocketAddr::new(card.groups[0].address, way.port(&other.card));
            if self.listeners.iter().all(|&(_, known)| known != endpoint) {
                let Ok(socket) = sockets::listener(self.interface, endpoint) else { continue };
                self.listeners.push((socket, endpoint));
            }
            other.ours.listens.add(way);
        }
        for way in Way::PRIVATE {
            let Some(endpoint) = card.source_for(from.ip()).map(|own| SocketAddr::new(own, way.port(card)))
            else {
                continue;
            };
            if let Ok(socket) = sockets::private_listener(self.interface, endpoint, from) {
                self.listeners.push((socket, endpoint));
                other.ours.listens.add(way);
            }
        }
    }
}
