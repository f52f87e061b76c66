//! Tells a broadcast's packets from those of the group's call, which come to the same ports.
//!
//! A floor message says which it belongs to, in its Floor Indicator. RTP is known by its SSRC, from such a message
//! or, for a radio that missed them all, by coming from the talker's host.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::Broadcasts;
use super::control::Role;
use crate::api::BroadcastState::{B2, B3};
use crate::station::Context;
use crate::timer::Owner;
use crate::voice::Sound;
use crate::wire::DecodeError;
use crate::wire::floor::{Kind, Message};
use crate::wire::monp::Octets;

const TALKERS: usize = 32;

/// How long an SSRC counts as a broadcast's while none is known: packets may trail the END, or come a TFB2 ahead of
/// the first BROADCAST that is heard. After that, some equipment may use it again in the call.
const WITHOUT_BROADCAST: Duration = Duration::from_secs(4);

/// Whose a packet is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Claim {
    Call,
    /// Of the broadcast at this place.
    Broadcast(usize),
    /// Of a broadcast whose BROADCAST has not been heard, or that has ended.
    Stray,
}

/// An SSRC that has been heard on the group's ports.
#[derive(Debug)]
pub(super) struct Talker {
    ssrc: u32,
    /// `None` if it is the call's.
    broadcaster: Option<Octets>,
    /// When it was last named, or heard in its broadcast.
    confirmed: Duration,
}

impl Broadcasts {
    pub(crate) fn claim_message(&mut self, m: &Message, to: SocketAddr, now: Duration) -> Claim {
        match m.indicator.map(|indicator| indicator.is_broadcast()) {
            Some(true) if matches!(m.kind, Kind::Granted | Kind::Taken | Kind::Release) => {
                self.note(m.ssrc, Some(m.user.clone()), now)
            }
            // A listener that asks for the floor gets no answer.
            Some(true) => return Claim::Stray,
            Some(false) => self.note(m.ssrc, None, now),
            None => {}
        }
        self.claim(m.ssrc, to, now)
    }

    /// Gives an unknown SSRC to a broadcast from that host which has none yet, unless its talker is `except`.
    pub(crate) fn match_by_host(
        &mut self,
        ssrc: u32,
        from: IpAddr,
        to: SocketAddr,
        except: Option<&Octets>,
        now: Duration,
    ) {
        let unmatched = self.calls.iter().find(|broadcast| {
            broadcast.role == Role::Listener { unmatched_host: Some(from) }
                && broadcast.route.is_some_and(|route| route.speech == to)
                && Some(&broadcast.call.originator) != except
        });
        if let Some(broadcast) = unmatched.filter(|_| self.talkers.iter().all(|talker| talker.ssrc != ssrc)) {
            self.note(ssrc, Some(broadcast.call.originator.clone()), now);
        }
    }

    pub(crate) fn claim(&mut self, ssrc: u32, to: SocketAddr, now: Duration) -> Claim {
        let known = self.talkers.iter_mut().find(|talker| talker.ssrc == ssrc);
        let Some(Talker { broadcaster: Some(user), confirmed, .. }) = known else { return Claim::Call };
        let found = self.calls.iter().position(|broadcast| {
            broadcast.call.originator == *user
                && !broadcast.is_own()
                && broadcast.route.is_some_and(|route| route.uses(to))
        });
        match found {
            Some(at) => {
                (self.calls[at].role, *confirmed) = (Role::Listener { unmatched_host: None }, now);
                Claim::Broadcast(at)
            }
            None if now.saturating_sub(*confirmed) < WITHOUT_BROADCAST => Claim::Stray,
            None => Claim::Call,
        }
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

    fn note(&mut self, ssrc: u32, broadcaster: Option<Octets>, confirmed: Duration) {
        if let Some(at) = self.talkers.iter().position(|talker| talker.ssrc == ssrc) {
            self.talkers.remove(at);
        }
        self.talkers.truncate(TALKERS - 1);
        self.talkers.push_front(Talker { ssrc, broadcaster, confirmed });
    }
}
