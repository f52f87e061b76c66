//! Passes what comes to a group's address to the service that it is for.

use std::net::{IpAddr, SocketAddr};

use super::Channel;
use crate::anomalies::Arrival;
use crate::api::CallType::{self, Basic, Emergency, ImminentPeril};
use crate::api::{AnomalyReason, CallState, EventKind, FloorEvent, FloorReason, Target};
use crate::broadcast::Claim;
use crate::policy::Remedy;
use crate::station::{Cause, Context, Effect, Station};
use crate::timer::Owner;
use crate::voice::{Played, Rank, Sound, Source};
use crate::wire::DecodeError;
use crate::wire::floor::{self, Kind};
use crate::wire::monp::{Announcement, Message, Octets};
use crate::wire::rtp::Packet;
use crate::wire::sdp::Sdp;
use crate::{alert, group};

/// The ID of the message's group, and of its sender where it names one. `None` for a private call's message.
pub(crate) fn group_of(message: &Message) -> Option<(&Octets, Option<&Octets>)> {
    Some(match message {
        Message::GroupCallProbe { group } => (group, None),
        Message::GroupCallAnnouncement(m) => (&m.group, None),
        Message::GroupCallAccept(m) => (&m.group, Some(&m.sender)),
        Message::GroupCallEmergencyEnd(m) | Message::GroupCallImminentPerilEnd(m) => {
            (&m.group, Some(&m.changed_by))
        }
        Message::GroupCallBroadcast(m) => (&m.group, Some(&m.originator)),
        Message::GroupCallBroadcastEnd(m) => (&m.group, Some(&m.originator)),
        Message::GroupEmergencyAlert(m) => (&m.group, Some(&m.originator)),
        Message::GroupEmergencyAlertAck(m)
        | Message::GroupEmergencyAlertCancel(m)
        | Message::GroupEmergencyAlertCancelAck(m) => (&m.group, Some(&m.sender)),
        _ => return None,
    })
}

impl Channel {
    pub(crate) fn take_message(&mut self, message: Message, from: IpAddr, cx: &mut Context<'_>) {
        match message {
            Message::GroupCallProbe { .. } => {
                self.call.step(group::Input::Probe, cx);
                self.broadcasts.take_probe(cx);
            }
            Message::GroupCallAnnouncement(m) => {
                learn_originator(&m, cx);
                self.call.step(group::Input::Announcement(m), cx);
            }
            Message::GroupCallAccept(m) => self.call.step(group::Input::Accepted(m), cx),
            Message::GroupCallEmergencyEnd(m) => self.call.step(group::Input::End(Emergency, m), cx),
            Message::GroupCallImminentPerilEnd(m) => self.call.step(group::Input::End(ImminentPeril, m), cx),
            Message::GroupCallBroadcast(m) => self.broadcasts.take_broadcast(m, from, cx),
            Message::GroupCallBroadcastEnd(m) => self.broadcasts.take_end(&m, cx),
            Message::GroupEmergencyAlert(m) => self.alerts.step(alert::Input::Alert(m), cx),
            Message::GroupEmergencyAlertAck(m) => self.alerts.step(alert::Input::Acknowledged(m), cx),
            Message::GroupEmergencyAlertCancel(m) => self.alerts.step(alert::Input::Cancelled(m), cx),
            _ => {}
        }
    }

    /// Floor control or RTP. Returns whether it was used.
    pub(crate) fn take_media(
        &mut self,
        from: IpAddr,
        to: SocketAddr,
        payload: &[u8],
        cx: &mut Context<'_>,
    ) -> Result<bool, DecodeError> {
        let route = self.routes().find(|route| route.uses(to));
        if !route
            .map_or(to.port() == cx.station.config.groups[self.index].floor_port, |route| route.floor == to)
        {
            return self.take_rtp(from, to, payload, cx);
        }
        let messages = match floor::Message::decode_all(payload) {
            // Only a call's SDP says what a port is for.
            Err(_) if route.is_none() => Vec::new(),
            decoded => decoded?,
        };
        let mut used = false;
        for m in &messages {
            if matches!(m.kind, Kind::Request | Kind::Taken | Kind::Release) {
                cx.station.learn(&m.user, from, cx.now);
            }
            if m.kind == Kind::Request && m.user == cx.station.config.user && !self.call.voice.is_own(m.ssrc)
            {
                cx.station.anomalies.note(
                    AnomalyReason::SameUser,
                    None,
                    Arrival { now: cx.now, from, to: to.ip() },
                );
            }
            if m.kind == Kind::Request && m.indicator.is_some_and(|indicator| indicator.call_type() > Basic) {
                self.yield_broadcast(cx);
            }
            used |= match self.broadcasts.claim_message(m, to, cx.now.monotonic) {
                Claim::Broadcast(at) => self.broadcasts.take_message(at, m, cx),
                Claim::Call if self.call.voice.route().is_some_and(|route| route.floor == to) => {
                    let used = self.call.voice.take_message(m, cx);
                    self.play_early(cx);
                    used
                }
                Claim::Call => self.take_stray(cx),
                // A new broadcast's Floor Granted may overtake its BROADCAST.
                Claim::Stray => false,
            };
        }
        Ok(used)
    }

    fn take_rtp(
        &mut self,
        from: IpAddr,
        to: SocketAddr,
        payload: &[u8],
        cx: &mut Context<'_>,
    ) -> Result<bool, DecodeError> {
        let claim = Packet::ssrc_of(payload).map_or(Claim::Call, |ssrc| {
            {
                // Without a floor message to go by, the speech of one who has raised the call is taken to be for it.
                if !self.call.voice.knows(ssrc) {
                    self.broadcasts.match_by_host(ssrc, from, to, self.call.raiser(), cx.now.monotonic);
                }
                self.broadcasts.claim(ssrc, to, cx.now.monotonic)
            }
        });
        let sound = match claim {
            Claim::Broadcast(at) => self.broadcasts.take_rtp(at, payload, cx)?,
            Claim::Call if self.call.voice.route().is_some_and(|route| route.speech == to) => {
                let sound = self.call.voice.take_rtp(payload, cx)?;
                Packet::ssrc_of(payload).into_iter().for_each(|ssrc| self.call.note_voice(ssrc, cx));
                self.play_early(cx);
                sound.map(|sound| (cx.owner, sound))
            }
            Claim::Call | Claim::Stray => return Ok(self.take_stray(cx)),
        };
        Ok(sound.is_some_and(|(owner, sound)| self.play(owner, sound, cx)))
    }

    fn play_early(&mut self, cx: &mut Context<'_>) {
        for sound in self.call.voice.take_early(cx.now.monotonic) {
            // It was counted as ignored when it came, and a counter never goes back.
            self.play(cx.owner, sound, cx);
        }
    }

    /// Media of a call or a broadcast that this radio has not heard of. It is never used.
    fn take_stray(&mut self, cx: &mut Context<'_>) -> bool {
        // No other state has a use for it, and it comes fifty times a second.
        if self.call.state() == CallState::S1 {
            cx.cause = Cause::Received("media");
            self.call.step(group::Input::StrayMedia, cx);
        }
        false
    }

    /// Returns whether the packet is passed on to the user.
    fn play(&mut self, owner: Owner, sound: Sound, cx: &mut Context<'_>) -> bool {
        let broadcast = if let Owner::Broadcast(_, serial) = owner { Some(serial) } else { None };
        // The others have stopped playing our user, who should know that.
        if broadcast.is_some()
            && sound.packet.has_speech()
            && !self.is_urgent()
            && self.call.voice.press_number().is_some()
        {
            self.call.voice.abandon(FloorReason::Broadcast, cx);
        }
        let rank = self.rank(broadcast.map_or(Some(self.call.call_type()), |_| None), sound.user.as_ref());
        if rank > Rank::Broadcast && sound.packet.has_speech() {
            self.yield_broadcast(cx);
        }
        let Station { config, spares, effects, .. } = cx.station;
        let target = || Target::Group(config.groups[self.index].name.clone());
        let deliver = |heard| effects.push(Effect::Heard(heard));
        let played =
            self.speaker.play(Source { owner, rank }, target, &sound, cx.now.monotonic, spares, deliver);
        spares.keep_packet(sound.packet);
        if played == Played::NewlyMuted {
            let event = EventKind::SpeechMuted(FloorEvent {
                user: sound.user.as_ref().map(Octets::to_text),
                ..FloorEvent::default()
            });
            match broadcast {
                Some(serial) => cx.for_broadcast(self.index, serial).emit(event),
                None => cx.emit(event),
            }
        }
        cx.station.packets.speech_heard += u64::from(played == Played::Yes);
        played == Played::Yes
    }

    /// Our listeners would mute us, and a radio that takes us for the call's talker could not get the floor.
    fn yield_broadcast(&mut self, cx: &mut Context<'_>) {
        if cx.applies(Remedy::YieldBroadcast) && !self.alerts.is_raised() {
            self.broadcasts.with_own_voice(cx, |voice, cx| voice.abandon(FloorReason::PreEmpted, cx));
        }
    }

    /// Of this talker in a call of this type, or with `None` in a broadcast.
    fn rank(&self, call_type: Option<CallType>, talker: Option<&Octets>) -> Rank {
        match call_type {
            Some(Emergency) => Rank::Emergency,
            _ if talker.is_some_and(|user| self.alerts.lists(user)) => Rank::Alert,
            Some(ImminentPeril) => Rank::ImminentPeril,
            None => Rank::Broadcast,
            Some(Basic) => Rank::Basic,
        }
    }
}

/// Any member may announce a call, but its SDP has the address that its originator had. That may be hours old, so
/// it serves only for want of a better.
fn learn_originator(m: &Announcement, cx: &mut Context<'_>) {
    if !cx.station.peers.has_heard(&m.originator)
        && let Ok(sdp) = Sdp::parse(m.sdp.as_bytes())
    {
        cx.station.learn(&m.originator, sdp.origin, cx.now);
    }
}
