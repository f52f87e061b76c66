//! Tells a broadcast's packets from those of the group's call, which come to the same ports.
//!
//! A floor message says which it belongs to, in its Floor Indicator. RTP is known by its SSRC, from such a message
//! or, for a radio that missed them all, by coming from the talker's host.

use std::net::{IpAddr, SocketAddr};

use super::Broadcasts;
use super::control::Role;
use crate::api::BroadcastState::{B2, B3};
use crate::station::Context;
use crate::timer::Owner;
use crate::voice::Sound;
use crate::wire::DecodeError;
use crate::wire::floor::{Kind, Message};
use crate::wire::monp::Octets;

/// SSRCs that are remembered. They outlast their broadcasts, whose last packets may trail the END.
const TALKERS: usize = 16;

/// Whose a packet is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Claim {
    Call,
    /// Of the broadcast at this place.
    Broadcast(usize),
    /// Of a broadcast whose BROADCAST has not been heard, or that has ended.
    Stray,
}

impl Broadcasts {
    pub(crate) fn claim_message(&mut self, m: &Message, to: SocketAddr) -> Claim {
        match m.indicator.map(|indicator| indicator.is_broadcast()) {
            Some(true) if matches!(m.kind, Kind::Granted | Kind::Taken | Kind::Release) => {
                self.note(m.ssrc, m.user.clone())
            }
            // A listener that asks for the floor gets no answer.
            Some(true) => return Claim::Stray,
            Some(false) => self.talkers.retain(|(ssrc, _)| *ssrc != m.ssrc),
            None => {}
        }
        self.claim(m.ssrc, to)
    }

    /// `is_the_calls`: a floor message of the group's call has named this SSRC.
    pub(crate) fn claim_rtp(&mut self, ssrc: u32, is_the_calls: bool, from: IpAddr, to: SocketAddr) -> Claim {
        let role = Role::Listener { unmatched_host: Some(from) };
        let by_host = self
            .calls
            .iter()
            .find(|call| call.role == role && call.route.is_some_and(|route| route.speech == to));
        if let Some(broadcast) = by_host.filter(|_| !is_the_calls && self.talker(ssrc).is_none()) {
            self.note(ssrc, broadcast.call.originator.clone());
        }
        self.claim(ssrc, to)
    }

    /// Returns whether the message was used.
    pub(crate) fn take_message(&mut self, at: usize, m: &Message, cx: &mut Context<'_>) -> bool {
        self.with(at, cx, |broadcast, cx| broadcast.voice.take_message(m, cx))
    }

    /// Returns the packet if it is one to play, and whose it is.
    pub(crate) fn take_rtp(
        &mut self,
        at: usize,
        payload: &[u8],
        cx: &mut Context<'_>,
    ) -> Result<Option<(Owner, Sound)>, DecodeError> {
        self.with(at, cx, |broadcast, cx| {
            if matches!(broadcast.state, B2 | B3) {
                broadcast.watch(cx);
            }
            let sound = broadcast.voice.take_rtp(payload, cx)?;
            if sound.as_ref().is_some_and(|sound| sound.packet.has_speech()) {
                broadcast.spoke = cx.now.monotonic;
            }
            Ok(sound.map(|sound| (cx.owner, sound)))
        })
    }

    fn claim(&mut self, ssrc: u32, to: SocketAddr) -> Claim {
        let Some(user) = self.talker(ssrc) else { return Claim::Call };
        let found = self.calls.iter().position(|broadcast| {
            broadcast.call.originator == *user
                && !broadcast.is_own()
                && broadcast.route.is_some_and(|route| route.uses(to))
        });
        let Some(at) = found else { return Claim::Stray };
        self.calls[at].role = Role::Listener { unmatched_host: None };
        Claim::Broadcast(at)
    }

    fn talker(&self, ssrc: u32) -> Option<&Octets> {
        self.talkers.iter().find(|(known, _)| *known == ssrc).map(|(_, user)| user)
    }

    fn note(&mut self, ssrc: u32, user: Octets) {
        self.talkers.retain(|(known, _)| *known != ssrc);
        self.talkers.truncate(TALKERS - 1);
        self.talkers.push_front((ssrc, user));
    }
}
