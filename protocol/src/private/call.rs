//! The stored values of a private call, its SDP, and its messages.

use std::cmp::Reverse;
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use super::call_type::TypeControl;
use crate::api::{CallEvent, CallReason, CallSnapshot, CallType, EventKind, Media, location};
use crate::config::Config;
use crate::floor::{self, CallKind};
use crate::io::RememberedPrivateCall;
use crate::policy::Remedy;
use crate::station::Context;
use crate::voice::{CallMedia, Route};
use crate::wire::monp::{CommencementMode, Message, Octets, PrivateCall, PrivateSetup, RejectReason};
use crate::wire::sdp::Sdp;

/// What it takes to send a message of the call.
#[derive(Clone, Debug)]
pub(super) struct Dialog {
    /// The caller and the callee change places when the callee upgrades.
    pub(super) ids: PrivateCall,
    pub(super) address: IpAddr,
    pub(super) call_type: CallType,
}

impl Dialog {
    pub(super) fn send(&self, message: impl FnOnce(PrivateCall) -> Message, cx: &mut Context<'_>) {
        cx.send(self.address, self.call_type, &message(self.ids.clone()));
    }

    pub(super) fn peer(&self, config: &Config) -> &Octets {
        if self.ids.caller == config.user { &self.ids.callee } else { &self.ids.caller }
    }
}

/// The user's wish to call, or to raise the call.
#[derive(Clone, Debug)]
pub(super) struct Wish {
    pub(super) emergency: bool,
    pub(super) mode: CommencementMode,
    pub(super) location: Option<Octets>,
}

impl Wish {
    /// One that rings nowhere.
    pub(super) fn emergency(location: Option<Octets>) -> Self {
        Self { emergency: true, mode: CommencementMode::Automatic, location }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Call {
    pub(super) dialog: Dialog,
    pub(super) mode: CommencementMode,
    pub(super) control: TypeControl,
    /// Who first called.
    pub(super) originator: Octets,
    /// Our offer or answer.
    pub(super) own_sdp: Sdp,
    /// The peer's, once it has come and is of use.
    media: Option<PeerMedia>,
    /// When the call was set up or, until then, asked for.
    pub(super) since: Duration,
    /// It is from before a restart.
    pub(super) resumed: bool,
}

#[derive(Clone, Debug)]
struct PeerMedia {
    sdp: Octets,
    route: Route,
    /// The address that the SDP names. A peer with several may send from it, and not from the one that we know.
    host: IpAddr,
    keyed: bool,
}

impl Call {
    /// §11.2.2.4.2.1, §11.2.3.4.2
    pub(super) fn originate(peer: &Octets, address: IpAddr, wish: Wish, cx: &mut Context<'_>) -> Self {
        let ids = PrivateCall {
            call_id: cx.station.random.u16(..),
            caller: cx.station.config.user.clone(),
            callee: peer.clone(),
        };
        let mut call = Self::new(ids, address, wish.emergency, wish.mode, cx);
        call.control.wish(wish);
        call
    }

    /// §11.2.2.4.3, §11.2.3.4.3
    pub(super) fn offered(m: &PrivateSetup, address: IpAddr, cx: &Context<'_>) -> Self {
        let mut call = Self::new(m.call.clone(), address, m.emergency, m.mode, cx);
        if m.emergency {
            call.control.note_peers_emergency(m);
        }
        // Without usable media it is rejected, and `obstacle` says so.
        let _ = call.take_offer(&m.sdp, &cx.station.config);
        call
    }

    /// The call as it was before a restart, with our user as its caller if they are to call again.
    pub(super) fn recall(peer: Octets, stored: RememberedPrivateCall, cx: &Context<'_>) -> Self {
        let (user, timers) = (cx.station.config.user.clone(), &cx.station.config.timers);
        let emergency = stored.call_type == CallType::Emergency;
        let age = cx.now.timestamp().as_secs().abs_diff(stored.changed_at);
        let resumed = emergency
            && cx.applies(Remedy::Resume)
            && age <= timers.tfp5.saturating_add(timers.tfp8).as_secs();
        let raiser = if stored.raised { user.clone() } else { peer.clone() };
        let (caller, callee) = if stored.caller || resumed { (user, peer) } else { (peer, user) };
        let ids = PrivateCall { call_id: stored.id, caller, callee };
        let mut call =
            Self { resumed, ..Self::new(ids, stored.address, emergency, CommencementMode::Automatic, cx) };
        (call.control.ours, call.control.theirs) = (stored.raised, emergency && !stored.raised);
        // Taking the call up makes our user its caller, but not the one in danger.
        if emergency {
            call.control.changed_by = raiser;
        }
        call
    }

    pub(super) fn remembered(&self, config: &Config) -> RememberedPrivateCall {
        RememberedPrivateCall {
            id: self.id(),
            call_type: self.dialog.call_type,
            address: self.dialog.address,
            caller: self.dialog.ids.caller == config.user,
            raised: self.control.ours,
            changed_at: self.control.changed.timestamp().as_secs(),
        }
    }

    fn new(
        ids: PrivateCall,
        address: IpAddr,
        emergency: bool,
        mode: CommencementMode,
        cx: &Context<'_>,
    ) -> Self {
        let (own, ports) = (cx.station.link.source_for(address), &cx.station.config.private);
        let own = own.unwrap_or(Ipv4Addr::UNSPECIFIED.into());
        let call_type = if emergency { CallType::Emergency } else { CallType::Basic };
        Self {
            originator: ids.caller.clone(),
            control: TypeControl::new(ids.caller.clone(), cx.now),
            dialog: Dialog { ids, address, call_type },
            mode,
            own_sdp: Sdp::new(own, own, ports.speech_port, ports.floor_port),
            media: None,
            since: cx.now.monotonic,
            resumed: false,
        }
    }

    pub(super) fn id(&self) -> u16 {
        self.dialog.ids.call_id
    }

    pub(super) fn is_emergency(&self) -> bool {
        self.dialog.call_type == CallType::Emergency
    }

    /// Why the offer that made this call cannot be taken up.
    pub(super) fn obstacle(&self) -> Option<RejectReason> {
        match &self.media {
            None => Some(RejectReason::MediaFailure),
            // There are no MIKEY-SAKKE keys here, so no signature can be verified.
            Some(media) => media.keyed.then_some(RejectReason::SecurityContextFailure),
        }
    }

    /// Stores the offer and builds the answer, which repeats its payload type and format (RFC 3264 §6.1, RFC 4867
    /// §8.3.1). Returns whether it is of use; if not, nothing changes.
    #[must_use]
    pub(super) fn take_offer(&mut self, body: &Octets, config: &Config) -> bool {
        let Ok(offer) = Sdp::parse(body.as_bytes()) else { return false };
        let Sdp { origin, address, speech_port, floor_port, .. } = self.own_sdp;
        let answer = Sdp { origin, address, speech_port, floor_port, keyed: false, ..offer };
        let previous = std::mem::replace(&mut self.own_sdp, answer);
        let usable = self.take_answer(body, config);
        if !usable {
            self.own_sdp = previous;
        }
        usable
    }

    /// Returns whether it is of use; if not, nothing changes.
    #[must_use]
    pub(super) fn take_answer(&mut self, body: &Octets, config: &Config) -> bool {
        let media = Sdp::parse(body.as_bytes()).ok().and_then(|sdp| {
            let route = Route::for_peer(self.dialog.address, &sdp, &self.own_sdp, config)?;
            Some(PeerMedia { sdp: body.clone(), route, host: sdp.address, keyed: sdp.keyed })
        });
        media.map(|media| self.media = Some(media)).is_some()
    }

    /// Whether this call's media may come from there.
    pub(super) fn is_peers(&self, host: IpAddr) -> bool {
        host == self.dialog.address || self.media.as_ref().is_some_and(|media| media.host == host)
    }

    /// Of two calls that have crossed, the one with the higher rank stands.
    pub(super) fn rank(&self) -> (bool, Reverse<&Octets>) {
        (self.is_emergency(), Reverse(&self.originator))
    }

    pub(super) fn send_setup(&self, mode: CommencementMode, cx: &mut Context<'_>) {
        let (emergency, sdp) = (self.is_emergency(), self.own_sdp.to_octets());
        let location = self.control.own_location.clone().filter(|_| emergency);
        // An upgrade of the peer's that crossed ours has changed the stored roles.
        let (caller, callee) = (cx.station.config.user.clone(), self.dialog.peer(&cx.station.config).clone());
        let call = PrivateCall { call_id: self.id(), caller, callee };
        self.dialog.send(
            |_| Message::PrivateCallSetupRequest(PrivateSetup { call, mode, emergency, sdp, location }),
            cx,
        );
    }

    pub(super) fn send_accept(&self, cx: &mut Context<'_>) {
        self.dialog.send(|ids| Message::PrivateCallAccept(ids, self.own_sdp.to_octets()), cx);
    }

    /// Emits one of the `call.*` events.
    pub(super) fn tell(
        &self,
        kind: fn(CallEvent) -> EventKind,
        user: Option<&Octets>,
        reason: Option<CallReason>,
        cx: &mut Context<'_>,
    ) {
        cx.emit(kind(CallEvent {
            call_type: self.dialog.call_type,
            user: user.map(Octets::to_text),
            reason,
            location: self.location(),
        }));
    }

    /// The peer's, while the call is an emergency one.
    pub(super) fn location(&self) -> Option<String> {
        self.control.peers_location.as_ref().filter(|_| self.is_emergency()).map(location::to_text)
    }

    pub(super) fn media(&self, originated: bool, config: &Config) -> CallMedia {
        let (peer, emergency) = (self.dialog.peer(config), self.is_emergency());
        CallMedia {
            identity: (self.id(), self.originator.clone()),
            route: self.media.as_ref().map(|media| media.route),
            originated,
            call: floor::Call {
                kind: CallKind::Private,
                call_type: self.dialog.call_type,
                raiser: (emergency && self.control.theirs).then(|| peer.clone()),
                raised_here: emergency && self.control.ours,
                priority: config.private.priority,
                queue: 1,
                other: Some(peer.clone()),
            },
        }
    }

    pub(super) fn snapshot(&self, now: Duration) -> CallSnapshot {
        CallSnapshot {
            id: self.id(),
            call_type: self.dialog.call_type,
            originator: self.originator.to_text(),
            age: now.saturating_sub(self.since).as_secs(),
            changed_by: self.control.changed_by.to_text(),
            change_age: now.saturating_sub(self.control.changed.monotonic).as_secs(),
            media: self.media.as_ref().and_then(|media| Media::of(&media.sdp)),
        }
    }
}

/// What the user is told of a REJECT.
pub(super) fn meaning(reason: RejectReason) -> CallReason {
    match reason {
        RejectReason::Reject => CallReason::Rejected,
        RejectReason::MediaFailure => CallReason::NoMedia,
        RejectReason::Busy => CallReason::Busy,
        RejectReason::SecurityContextFailure => CallReason::SecurityFailure,
        RejectReason::Failed => CallReason::Failed,
    }
}
