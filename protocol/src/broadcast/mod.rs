//! A group's broadcast calls (TS 24.379 §10.3). Each user has at most one, and several may overlap.
//!
//! | Module | Job |
//! |---|---|
//! | `control` | Broadcast call control, B1 to B4 |
//! | `media` | Which packets are a broadcast's |

mod control;
mod media;

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use control::{Broadcast, Input, Role};

pub(crate) use media::Claim;

use crate::api::BroadcastState::{self, B1, B2, B3, B4};
use crate::api::{Action, BroadcastSnapshot, Refusal, RefusalReason};
use crate::policy::Remedy;
use crate::station::Context;
use crate::timer::{Owner, Timer};
use crate::voice::{Route, Voice, group_sdp};
use crate::wire::monp::{self, BroadcastEnd};

/// Other users' broadcasts in one group.
const CAPACITY: usize = 8;

#[derive(Debug)]
pub(crate) struct Broadcasts {
    /// The group's.
    index: usize,
    /// Oldest first. One of ours stays in B1 while its END is being repeated.
    calls: Vec<Broadcast>,
    /// Latest first.
    talkers: VecDeque<media::Talker>,
}

/// Inputs.
impl Broadcasts {
    pub(crate) fn new(index: usize) -> Self {
        Self { index, calls: Vec::new(), talkers: VecDeque::new() }
    }

    /// One of the `broadcast.*` methods, or a `floor.*` one for our own broadcast.
    pub(crate) fn command(&mut self, action: Action, cx: &mut Context<'_>) -> Result<(), Refusal> {
        let group = &cx.station.config.groups[self.index];
        let refuse =
            |what: &str| Refusal::wrong_state(format!("{what} on {} ({}).", group.name, self.state()));
        let waiting = || self.find(B3).ok_or_else(|| refuse("No broadcast is waiting for an answer"));
        let (at, input) = match (action, self.own()) {
            (Action::AcceptBroadcast, _) => (waiting()?, Input::Accept),
            (Action::RejectBroadcast, _) => (waiting()?, Input::Reject),
            (Action::ReleaseBroadcast, own) => {
                let at = own.or(self.find(B2)).or(self.find(B3));
                (at.ok_or_else(|| refuse("This radio is in no broadcast"))?, Input::Release)
            }
            (Action::StartBroadcast, Some(_)) => return Err(refuse("This radio is broadcasting already")),
            (_, Some(at)) => {
                if action != Action::ReleaseFloor {
                    cx.station.link.require(group.address)?;
                }
                self.with(at, cx, |broadcast, cx| {
                    broadcast.voice.command(action, cx);
                    broadcast.lead_voice(false, cx);
                });
                return Ok(());
            }
            (_, None) => return self.start(action, cx),
        };
        self.step(at, input, cx);
        Ok(())
    }

    pub(crate) fn take_broadcast(&mut self, m: monp::Broadcast, from: IpAddr, cx: &mut Context<'_>) {
        // Our own ID from another address is our own message, which some bridge has sent back.
        if m.originator == cx.station.config.user {
            return;
        }
        let others = || self.calls.iter().enumerate().filter(|(_, broadcast)| !broadcast.is_own());
        let displaced = match others().find(|(_, broadcast)| broadcast.call.originator == m.originator) {
            Some((at, broadcast)) if broadcast.call.call_id == m.call_id => {
                return self.step(at, Input::Broadcast, cx);
            }
            None if others().count() == CAPACITY => others().min_by_key(|(_, broadcast)| {
                (broadcast.state != B4, broadcast.announced.max(broadcast.spoke))
            }),
            // The END of that user's last one was lost.
            last => last,
        };
        if let Some((at, _)) = displaced {
            self.step(at, Input::Replaced, cx);
        }
        self.calls.push(Broadcast::new(self.index, m, Role::Listener { unmatched_host: Some(from) }, cx));
        self.step(self.calls.len() - 1, Input::Broadcast, cx);
    }

    pub(crate) fn take_end(&mut self, m: &BroadcastEnd, cx: &mut Context<'_>) {
        let is_it = |broadcast: &Broadcast| {
            !broadcast.is_own()
                && (broadcast.call.call_id, &broadcast.call.originator) == (m.call_id, &m.originator)
        };
        if let Some(at) = self.calls.iter().position(is_it) {
            self.step(at, Input::End, cx);
        }
    }

    pub(crate) fn take_probe(&mut self, cx: &mut Context<'_>) {
        self.step_own(Input::Probe, cx);
    }

    pub(crate) fn link_up(&mut self, cx: &mut Context<'_>) {
        self.step_own(Input::LinkUp, cx);
    }

    /// Ends our own.
    pub(crate) fn stop(&mut self, cx: &mut Context<'_>) {
        self.step_own(Input::Release, cx);
    }

    pub(crate) fn expire(&mut self, serial: u64, timer: Timer, cx: &mut Context<'_>) {
        match self.calls.iter().position(|broadcast| broadcast.serial == serial) {
            Some(at) if timer.is_for_voice() => {
                self.with(at, cx, |broadcast, cx| broadcast.voice.expire(timer, cx))
            }
            Some(at) => self.step(at, Input::Expired(timer), cx),
            None => {}
        }
    }

    /// `None` unless this radio is broadcasting.
    pub(crate) fn with_own_voice<T>(
        &mut self,
        cx: &mut Context<'_>,
        work: impl FnOnce(&mut Voice, &mut Context<'_>) -> T,
    ) -> Option<T> {
        Some(self.with(self.own()?, cx, |broadcast, cx| work(&mut broadcast.voice, cx)))
    }

    /// `action` is `broadcast.start`, or the press that the broadcast is for.
    fn start(&mut self, action: Action, cx: &mut Context<'_>) -> Result<(), Refusal> {
        let (config, group) = (&cx.station.config, &cx.station.config.groups[self.index]);
        let call = monp::Broadcast {
            sdp: group_sdp(Some(cx.station.link.require(group.address)?), group, false, config),
            call_id: cx.station.random.u16(..),
            originator: config.user.clone(),
            group: group.id.clone(),
        };
        // The new one says that the last is over, so that one's END need not be repeated.
        for ended in self.calls.extract_if(.., |broadcast| broadcast.is_own()) {
            cx.station.timers.stop_all(Owner::Broadcast(self.index, ended.serial));
        }
        let for_one_press = action != Action::StartBroadcast;
        self.calls.push(Broadcast::new(self.index, call, Role::Talker { for_one_press }, cx));
        self.with(self.calls.len() - 1, cx, |broadcast, cx| {
            if for_one_press {
                broadcast.voice.command(action, cx);
            }
            broadcast.step(Input::Start, cx);
        });
        Ok(())
    }

    fn step_own(&mut self, input: Input, cx: &mut Context<'_>) {
        if let Some(at) = self.own() {
            self.step(at, input, cx);
        }
    }

    fn step(&mut self, at: usize, input: Input, cx: &mut Context<'_>) {
        self.with(at, cx, |broadcast, cx| broadcast.step(input, cx));
    }

    /// Works on one broadcast, and drops it if that was its end.
    fn with<T>(
        &mut self,
        at: usize,
        cx: &mut Context<'_>,
        work: impl FnOnce(&mut Broadcast, &mut Context<'_>) -> T,
    ) -> T {
        let broadcast = &mut self.calls[at];
        let cx = &mut cx.for_broadcast(self.index, broadcast.serial);
        let result = work(broadcast, cx);
        if broadcast.role == (Role::Talker { for_one_press: true })
            && broadcast.voice.press_number().is_none()
        {
            broadcast.step(Input::Release, cx);
        }
        if broadcast.state == B1 && cx.time_left(Timer::Repeat).is_none() {
            self.calls.remove(at);
        }
        result
    }
}

/// What others may see.
impl Broadcasts {
    pub(crate) fn is_empty(&self) -> bool {
        self.calls.is_empty()
    }

    /// Our own was started by `broadcast.start`, and waits for presses.
    pub(crate) fn is_open_for_presses(&self) -> bool {
        self.own().is_some_and(|at| self.calls[at].role == Role::Talker { for_one_press: false })
    }

    pub(crate) fn own_voice(&self) -> Option<&Voice> {
        Some(&self.calls[self.own()?].voice)
    }

    pub(crate) fn voice(&self, serial: u64) -> Option<&Voice> {
        self.calls.iter().find(|broadcast| broadcast.serial == serial).map(|broadcast| &broadcast.voice)
    }

    /// Refuses if this radio listens to a broadcast, and so may not talk.
    pub(crate) fn refuse_listener(&self, cx: &Context<'_>) -> Result<(), Refusal> {
        let is_live = |broadcast: &Broadcast| {
            !cx.applies(Remedy::DeadBroadcast)
                || cx.now.monotonic.saturating_sub(broadcast.spoke) < cx.station.config.timers.t203
        };
        let heard = self
            .calls
            .iter()
            .find(|broadcast| broadcast.state == B2 && !broadcast.is_own() && is_live(broadcast));
        let Some(Broadcast { call, .. }) = heard else { return Ok(()) };
        let message = format!(
            "{} is broadcasting on {}, and its listeners cannot talk. Wait for its end, leave it, or raise an emergency.",
            call.originator, cx.station.config.groups[self.index].name
        );
        Err(Refusal::new(RefusalReason::ReceiveOnly, message))
    }

    /// Those of broadcasts that are ignored too: their packets must not be taken for the call's.
    pub(crate) fn routes(&self) -> impl Iterator<Item = &Route> + Clone {
        self.calls
            .iter()
            .filter(|broadcast| broadcast.state != B1)
            .filter_map(|broadcast| broadcast.route.as_ref())
    }

    /// The one that a snapshot shows first, with the owner of its timers.
    pub(crate) fn foremost(&self) -> Option<(Owner, &Voice)> {
        self.in_order()
            .next()
            .map(|broadcast| (Owner::Broadcast(self.index, broadcast.serial), &broadcast.voice))
    }

    pub(crate) fn snapshot(&self, now: Duration) -> BroadcastSnapshot {
        BroadcastSnapshot {
            state: self.state(),
            calls: self.in_order().map(|broadcast| broadcast.snapshot(now)).collect(),
        }
    }

    fn state(&self) -> BroadcastState {
        self.in_order().next().map_or(B1, |broadcast| broadcast.state)
    }

    fn in_order(&self) -> impl Iterator<Item = &Broadcast> {
        let all =
            |kind| self.calls.iter().filter(move |broadcast| (broadcast.is_own(), broadcast.state) == kind);
        [(true, B2), (false, B2), (false, B3), (false, B4)].into_iter().flat_map(all)
    }

    fn own(&self) -> Option<usize> {
        self.calls.iter().position(|broadcast| broadcast.is_own() && broadcast.state == B2)
    }

    fn find(&self, state: BroadcastState) -> Option<usize> {
        self.calls.iter().position(|broadcast| broadcast.state == state)
    }
}
