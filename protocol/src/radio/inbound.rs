//! Sorts datagrams by where they arrived, and counts them.

use std::net::SocketAddr;

use super::Radio;
use crate::Now;
use crate::anomalies::Arrival;
use crate::api::AnomalyReason::{OtherGroup, OtherUser};
use crate::channel::group_of;
use crate::protection::Scope;
use crate::station::Cause;
use crate::wire::DecodeError;
use crate::wire::monp::{Message, Octets};

impl Radio {
    /// A longer datagram is counted as malformed. An announcement takes 250 to 500 octets.
    pub const MAX_DATAGRAM: usize = 8192;

    /// Takes a datagram that arrived at `to`. It is counted whatever it holds; the error is for the caller's log.
    #[inline]
    pub fn handle_datagram(
        &mut self,
        now: Now,
        from: SocketAddr,
        to: SocketAddr,
        payload: &[u8],
    ) -> Result<(), DecodeError> {
        if self.take_predicted(now.monotonic, from, to, payload) {
            return Ok(());
        }
        self.sort_datagram(now, from, to, payload)
    }

    #[cold]
    fn sort_datagram(
        &mut self,
        now: Now,
        from: SocketAddr,
        to: SocketAddr,
        payload: &[u8],
    ) -> Result<(), DecodeError> {
        // PROBE and ANNOUNCEMENT name no sender, so only the source tells our own from a peer's.
        if self.station.link.is_own(from) {
            return Ok(());
        }
        self.end_prediction();
        self.station.packets.received += 1;
        let outcome = match payload.len() {
            ..=Self::MAX_DATAGRAM if to.port() == self.station.config.port => {
                self.handle_signalling(now, from, to, payload)
            }
            // `mcpttctl doctor --live` tests the media ports with these. No RTP or RTCP begins so.
            _ if payload.starts_with(b"\x15\0mcptt") => Err(DecodeError::Foreign),
            ..=Self::MAX_DATAGRAM => self
                .handle_media(now, from, to, payload)
                .map(|fate| self.station.packets.ignored += u64::from(fate == Fate::Ignored)),
            _ => Err(DecodeError::TooLong),
        };
        match outcome {
            Ok(()) => {}
            Err(DecodeError::Foreign) => self.station.packets.foreign += 1,
            Err(error) => {
                self.station.packets.malformed += 1;
                return Err(error);
            }
        }
        Ok(())
    }

    pub(super) fn handle_message(&mut self, now: Now, from: SocketAddr, to: SocketAddr, message: Message) {
        let arrival = Arrival { now, from: from.ip(), to: to.ip() };
        let Some((group, sender)) = group_of(&message) else {
            let used = !to.ip().is_multicast()
                && self.private.take_message(now, message, from.ip(), &mut self.station);
            if !used {
                self.station.packets.other_user += 1;
                self.station.anomalies.note(OtherUser, None, arrival);
            }
            return;
        };
        let Some(index) = self.group_at(group, to) else {
            self.station.packets.other_group += 1;
            return self.station.anomalies.note(OtherGroup, Some(group), arrival);
        };
        let config = &self.station.config;
        self.station.anomalies.examine(&message, &config.groups[index], config, arrival);
        if let Some(sender) = sender {
            self.station.learn(sender, from.ip(), now);
        }
        self.with_channel(index, now, Cause::Received(message.name()), |channel, cx| {
            channel.take_message(message, from.ip(), cx)
        });
    }

    pub(super) fn group_at(&self, id: &Octets, to: SocketAddr) -> Option<usize> {
        self.by_id.get(id).copied().filter(|&index| self.station.config.groups[index].address == to.ip())
    }

    /// Floor control or RTP.
    fn handle_media(
        &mut self,
        now: Now,
        from: SocketAddr,
        to: SocketAddr,
        payload: &[u8],
    ) -> Result<Fate, DecodeError> {
        if !to.ip().is_multicast() && self.unicast_ports().contains(&to.port()) {
            let Some((serial, peer)) = self.private.sender_of_media(from) else { return Ok(Fate::Ignored) };
            let scope = self.station.guards.scope_of_peer(peer);
            return self.with_plain(&scope, now, from, payload, |radio, plain| {
                radio.private.take_media(serial, now, to.port(), plain, &mut radio.station)
            });
        }
        let offer = |radio: &mut Self, index| {
            radio.with_plain(&Scope::Group(index), now, from, payload, |radio, plain| {
                radio.with_channel(index, now, Cause::Received("media"), |channel, cx| {
                    channel.take_media(from.ip(), to, plain, cx)
                })
            })
        };
        match self.routes.groups_at(to) {
            &[(_, index)] => {
                let fate = offer(self, index)?;
                // A predicted packet is read as it comes.
                if fate == Fate::Used && self.station.config.groups[index].protection.is_none() {
                    self.predict(index, now.monotonic, from, to, payload);
                }
                Ok(fate)
            }
            // One group's packet may be nonsense to another, which must not keep it from the first.
            groups => {
                let groups = groups.to_vec();
                groups
                    .into_iter()
                    .map(|(_, index)| offer(self, index))
                    .max_by_key(|fate| fate.ok())
                    .unwrap_or(Ok(Fate::Ignored))
            }
        }
    }

    /// Offers floor control or RTP to `take`, opened if it has to be. That returns whether it was used.
    fn with_plain(
        &mut self,
        scope: &Scope,
        now: Now,
        from: SocketAddr,
        payload: &[u8],
        take: impl FnOnce(&mut Self, &[u8]) -> Result<bool, DecodeError>,
    ) -> Result<Fate, DecodeError> {
        let mut buffer = std::mem::take(&mut self.plain);
        let fate = match self.station.guards.open_media(scope, payload, &mut buffer, now.monotonic) {
            Ok(plain) => take(self, plain).map(|used| if used { Fate::Used } else { Fate::Ignored }),
            Err(refused) => {
                self.station.refuse(scope, refused, from.ip(), now);
                Ok(Fate::Refused)
            }
        };
        self.plain = buffer;
        fate
    }
}

/// What became of floor control or RTP, from worst to best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fate {
    Refused,
    Ignored,
    Used,
}
