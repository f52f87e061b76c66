//! A radio with keys, among a second such radio, a key holder who sends anything, and a stranger.
//!
//! The scripts are those of `radio`, whose datagrams come from the key holder, with some more operations.

use std::net::SocketAddr;

use mcptt_protocol::Memory;
use mcptt_protocol::config::{Config, Protection};
use mcptt_protocol::for_tools::seal_media;
use mcptt_protocol::keys::Keys;
use mcptt_protocol::wire::monp::{Octets, PORT};

use crate::keys::{flipped, keys, numbers};
use crate::radio::{Bench, OPERATIONS, RECONFIGURE, RESTART, WAIT, address, config, read_script};

/// The second radio takes the step that follows.
pub(crate) const BY_PEER: u8 = 0x80;
/// Its datagrams are held back from now on, or no longer.
pub(crate) const HOLD: u8 = 0x81;
/// One of all that it has sent arrives: late, or again.
pub(crate) const REPLAY: u8 = 0x82;
/// The same, with one bit changed.
pub(crate) const TAMPER: u8 = 0x83;
/// The key holder chooses an envelope's six numbers.
pub(crate) const CHOSEN_STAMP: u8 = 0x84;
pub(crate) const REKEY: u8 = 0x85;
/// The stranger sends the rest to the place that its first octet names.
pub(crate) const JUNK: u8 = 0x86;

struct Rig {
    radio: Bench,
    peer: Bench,
    is_holding: bool,
    /// What the peer has sent, and whether the radio must know that it has had it.
    recorded: Vec<(SocketAddr, Vec<u8>, bool)>,
    /// As the radio's last envelope to the group, and to a peer, showed it.
    sessions: [u64; 2],
    counter: u16,
}

fn protect(config: &mut Config, keys: Keys) {
    config.groups[0].protection = Some(Protection::new(keys));
    config.private.protection = config.groups[0].protection.clone();
}

impl Rig {
    /// The radio does nothing for this datagram that its user could notice.
    #[track_caller]
    fn assert_ignored(&mut self, to: SocketAddr, datagram: &[u8]) {
        let before = self.radio.reactions;
        self.radio.receive(address(2), to, datagram);
        assert_eq!(self.radio.reactions, before, "{datagram:02x?}");
    }

    fn deliver(&mut self, to: SocketAddr, datagram: &[u8]) {
        self.radio.receive(address(2), to, datagram);
        self.assert_ignored(to, datagram);
    }

    /// As the key holder.
    fn send_envelope(&mut self, to: SocketAddr, numbers: [u64; 6], asks: bool, message: &[u8]) {
        let labelled = Octets::new(if to.ip().is_multicast() { "g" } else { "b" }).expect("it is not empty");
        self.deliver(to, &keys(0).seal_envelope(&labelled, numbers, asks, message));
    }

    /// With a true stamp, where the key holder has heard the radio. Otherwise the radio asks, and is then heard.
    fn send(&mut self, to: SocketAddr, plain: &[u8]) {
        self.counter += 1;
        let (now, to_group) = (self.radio.elapsed.as_millis() as u64, to.ip().is_multicast());
        if to.port() == PORT {
            let session = self.sessions[usize::from(!to_group)];
            self.send_envelope(to, [1, self.counter.into(), now, session, now, 0], false, plain);
        } else {
            let is_rtcp = matches!(plain.get(1), Some(192..=223));
            let sealed = seal_media(&keys(0), b"b", to_group, if is_rtcp { self.counter } else { 0 }, plain);
            sealed.into_iter().for_each(|sealed| self.deliver(to, &sealed));
        }
    }

    /// Until neither has more to say.
    fn exchange(&mut self) {
        for _ in 0..50 {
            for sent in std::mem::take(&mut self.radio.sent) {
                if let (PORT, Some(session)) = (sent.destination.port(), sent.payload[10..].first_chunk()) {
                    self.sessions[usize::from(!sent.destination.ip().is_multicast())] =
                        u64::from_be_bytes(*session);
                }
                self.peer.receive(address(1), sent.destination, &sent.payload);
            }
            if self.peer.sent.is_empty() {
                return;
            }
            for sent in std::mem::take(&mut self.peer.sent) {
                // Media is not even opened outside a call, so a radio need not know that it has had it.
                let is_known = !self.is_holding && sent.destination.port() == PORT && self.is_in_step();
                self.recorded.push((sent.destination, sent.payload.to_vec(), is_known));
                if !self.is_holding {
                    self.deliver(sent.destination, &sent.payload);
                }
            }
        }
        panic!("the two radios answer each other for ever");
    }

    fn is_in_step(&self) -> bool {
        self.radio.config.groups[0].protection == self.peer.config.groups[0].protection
    }

    fn step(&mut self, operation: u8, data: &[u8]) {
        let (&first, rest) = data.split_first().unwrap_or((&0, &[]));
        let recorded = self.recorded.iter().rev().nth(first.into()).cloned();
        match (operation, recorded) {
            (BY_PEER, _) if self.peer.destination(first).is_none() => self.peer.step(first, rest),
            (HOLD, _) => self.is_holding ^= true,
            (REPLAY, Some((to, datagram, true))) => self.assert_ignored(to, &datagram),
            (REPLAY, Some((to, datagram, false))) => self.deliver(to, &datagram),
            (TAMPER, Some((to, datagram, _))) => {
                self.assert_ignored(to, &flipped(&datagram, numbers(rest)[0] as usize))
            }
            (CHOSEN_STAMP, _) => {
                let (way, mut numbers) = (first % 2, numbers(rest));
                // The fuzzer could not guess it.
                if first & 2 != 0 {
                    numbers[3] = self.sessions[usize::from(way)];
                }
                let to = self.radio.destination(3 * way).expect("it is for MONP");
                self.send_envelope(to, numbers, first & 4 != 0, rest.get(48..).unwrap_or_default());
            }
            (REKEY, _) => self.radio.reconfigure(|config| protect(config, keys(first))),
            (JUNK, _) => {
                self.radio.destination(first).into_iter().for_each(|to| self.assert_ignored(to, rest))
            }
            (BY_PEER.., _) => {}
            _ => match self.radio.destination(operation) {
                Some(to) => self.send(to, data),
                None => self.radio.step(operation, data),
            },
        }
        if operation % OPERATIONS == WAIT {
            self.peer.wait(self.radio.elapsed.saturating_sub(self.peer.elapsed));
        }
        // A radio that has forgotten heeds a recorded alarm, once.
        if operation == REKEY || [RESTART, RECONFIGURE].contains(&(operation % OPERATIONS)) {
            self.recorded.iter_mut().for_each(|(.., is_known)| *is_known = false);
        }
        self.exchange();
    }
}

pub(crate) fn script(input: &[u8]) {
    let (own, steps) = read_script(input);
    let [peer, radio] = [config(2, own.profile, false), own].map(|mut config| {
        protect(&mut config, keys(0));
        Bench::with(config, &Memory::default())
    });
    let mut rig = Rig { radio, peer, is_holding: false, recorded: Vec::new(), sessions: [0; 2], counter: 0 };
    steps.for_each(|(operation, data)| rig.step(operation, data));
    rig.radio.finish();
}
