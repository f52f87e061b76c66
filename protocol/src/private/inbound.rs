//! Passes what comes to the radio's own address to the call that it is for.

use std::net::{IpAddr, SocketAddr};

use super::PrivateCalls;
use super::admission::has_room;
use super::control::{Input, Received};
use super::line::Line;
use crate::Now;
use crate::api::{EventKind, FloorEvent, Target};
use crate::policy::Remedy;
use crate::station::{Cause, Effect, Station};
use crate::voice::{Played, Rank, Source};
use crate::wire::monp::{Message, Octets};
use crate::wire::rtp::Packet;
use crate::wire::{DecodeError, floor};

/// The sender, if the message is of a private call of this user's.
pub(crate) fn peer_of<'a>(message: &'a Message, user: &Octets) -> Option<&'a Octets> {
    let ids = match message {
        Message::PrivateCallSetupRequest(m) if m.call.callee == *user => &m.call,
        Message::PrivateCallRinging(ids)
        | Message::PrivateCallAccept(ids, _)
        | Message::PrivateCallReject(ids, _)
        | Message::PrivateCallRelease(ids)
        | Message::PrivateCallReleaseAck(ids)
        | Message::PrivateCallAcceptAck(ids)
        | Message::PrivateCallEmergencyCancel(ids)
        | Message::PrivateCallEmergencyCancelAck(ids) => ids,
        _ => return None,
    };
    // The roles can swap, so the peer is whichever user is not ours.
    match [&ids.caller, &ids.callee].map(|party| party == user) {
        [true, false] => Some(&ids.callee),
        [false, true] => Some(&ids.caller),
        _ => None,
    }
}

impl PrivateCalls {
    /// Returns whether the message is of a private call of this user's.
    pub(crate) fn take_message(
        &mut self,
        now: Now,
        message: Message,
        from: IpAddr,
        station: &mut Station,
    ) -> bool {
        let Some(peer) = peer_of(&message, &station.config.user).cloned() else { return false };
        station.learn(&peer, from, now);
        let cause = Cause::Received(message.name());
        let (ids, received) = match message {
            Message::PrivateCallSetupRequest(m) => {
                let Some(address) = station.peers.address(&peer, &station.config) else { return false };
                let busy = !has_room(self.calls_besides(&peer), m.emergency, &station.config);
                let serial = self.open(&peer, station);
                self.with(serial, now, cause, station, |line, cx| {
                    line.step(Input::Setup { m, address, busy }, cx)
                });
                return true;
            }
            Message::PrivateCallRinging(ids) => (ids, Received::Ringing),
            Message::PrivateCallAccept(ids, answer) => (ids, Received::Accept(answer)),
            Message::PrivateCallReject(ids, reason) => (ids, Received::Reject(reason)),
            Message::PrivateCallRelease(ids) => (ids, Received::Release),
            Message::PrivateCallReleaseAck(ids) => (ids, Received::ReleaseAck),
            Message::PrivateCallAcceptAck(ids) => (ids, Received::AcceptAck),
            Message::PrivateCallEmergencyCancel(ids) => (ids, Received::Cancel),
            Message::PrivateCallEmergencyCancelAck(ids) => (ids, Received::CancelAck),
            _ => return false,
        };
        if let Some(serial) = self.find(&peer) {
            self.with(serial, now, cause, station, |line, cx| {
                line.step(Input::Received(ids.call_id, received), cx)
            });
        }
        true
    }

    /// The serial number and the peer of the call that floor control or RTP is for. All calls share the two ports,
    /// and are told apart by the sender's address.
    pub(crate) fn sender_of_media(&self, from: SocketAddr) -> Option<(u64, &Octets)> {
        // Users behind one address can be told apart if each sends from the ports in their SDP.
        let closeness = |line: &Line| {
            let route = line.voice.route();
            (
                route.is_some_and(|route| route.uses(from)),
                route.is_some_and(|route| route.speech.ip() == from.ip()),
            )
        };
        let candidates = self
            .lines
            .iter()
            .filter(|(_, line)| line.state.call().is_some_and(|call| call.is_peers(from.ip())));
        candidates.max_by_key(|(_, line)| closeness(line)).map(|(&serial, line)| (serial, &line.peer))
    }

    /// Floor control or RTP. Returns whether it was used.
    pub(crate) fn take_media(
        &mut self,
        serial: u64,
        now: Now,
        port: u16,
        payload: &[u8],
        station: &mut Station,
    ) -> Result<bool, DecodeError> {
        if port == station.config.private.speech_port {
            return self.take_rtp(serial, now, payload, station);
        }
        let messages = floor::Message::decode_all(payload)?;
        let used = self.with(serial, now, Cause::Received("floor control"), station, |line, cx| {
            if line.voice.route().is_none() && cx.applies(Remedy::LostAck) {
                line.step(Input::Media, cx);
            }
            messages.iter().filter(|m| line.voice.take_message(m, cx)).count() > 0
        });
        Ok(used == Some(true))
    }

    fn take_rtp(
        &mut self,
        serial: u64,
        now: Now,
        payload: &[u8],
        station: &mut Station,
    ) -> Result<bool, DecodeError> {
        let played = self.with(serial, now, Cause::Received("RTP"), station, |line, cx| {
            if line.voice.route().is_none() && Packet::ssrc_of(payload).is_some() {
                line.step(Input::Media, cx);
            }
            let Some(sound) = line.voice.take_rtp(payload, cx)? else { return Ok(None) };
            let rank = if line.state.call().is_some_and(|call| call.is_emergency()) {
                Rank::Emergency
            } else {
                Rank::Basic
            };
            let (source, Station { spares, effects, .. }) =
                (Source { owner: cx.owner, rank }, &mut *cx.station);
            let (target, deliver) =
                (|| Target::Peer(line.peer.to_text()), |heard| effects.push(Effect::Heard(heard)));
            if line.speaker.play(source, target, &sound, now.monotonic, spares, deliver) != Played::Yes {
                spares.keep_packet(sound.packet);
                return Ok(None);
            }
            Ok(Some((source, line.peer.clone(), sound)))
        });
        let Some((source, peer, sound)) = played.transpose()?.flatten() else { return Ok(false) };
        let Station { packets, spares, effects, .. } = station;
        packets.speech_heard += 1;
        let (target, deliver) =
            (|| Target::Peer(peer.to_text()), |heard| effects.push(Effect::Foremost(heard)));
        let played = self.foremost.play(source, target, &sound, now.monotonic, spares, deliver);
        spares.keep_packet(sound.packet);
        if played == Played::NewlyMuted {
            let user = sound.user.as_ref().map(Octets::to_text);
            let event = EventKind::SpeechMuted(FloorEvent { user, ..FloorEvent::default() });
            self.with(serial, now, Cause::Received("RTP"), station, |_, cx| cx.emit(event));
        }
        Ok(true)
    }
}
