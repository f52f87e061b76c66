//! Call type control (TS 24.379 §10.2.3). Clause numbers that begin with a dot continue 10.2.3.4.

use std::cmp::Ordering;
use std::time::Duration;

use super::call::Session;
use super::context::Context;
use super::sighting::Sighting;
use crate::Now;
use crate::api::CallType::{self, Basic, Emergency, ImminentPeril};
use crate::api::TypeState::{self, T0, T1, T2, T3};
use crate::api::{CallReason, EventKind};
use crate::policy::{Burst, Remedy};
use crate::timer::Timer::{self, Repeat, Tfg11, Tfg12, Tfg13, Tfg14};
use crate::wire::monp::{Announcement, Message, Octets, Timestamp, TypeEnd};

/// ENDs repeat for 4 s by default. One that is older than the raise by more than this many seconds is
/// no repeat: it comes from a radio whose clock is behind, and counts.
const STALE_END_WINDOW: i64 = 10;

/// Times are in whole seconds, so a peer with a good clock may time a raise out this much before we do.
const ROUNDING: Duration = Duration::from_secs(2);

/// A call type, with the last call type change time and the last user to change it (§10.2.3.2).
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct TypeChange {
    pub(super) call_type: CallType,
    pub(super) time: Timestamp,
    pub(super) user: Octets,
}

impl From<&Announcement> for TypeChange {
    fn from(m: &Announcement) -> Self {
        Self { call_type: m.call_type, time: m.change_time, user: m.changed_by.clone() }
    }
}

impl From<TypeEnd> for TypeChange {
    fn from(m: TypeEnd) -> Self {
        Self { call_type: Basic, time: m.change_time, user: m.changed_by }
    }
}

#[derive(Debug)]
pub(super) enum Input {
    /// Basic call control enters S3.
    Establish,
    /// Basic call control leaves S3.
    Release,
    Upgrade(CallType),
    Downgrade,
    /// An announcement of the stored call.
    Announced(TypeChange),
    /// The announcement of a call that won a merge.
    Merged(TypeChange),
    /// The END message for this type, of the stored call.
    Ended(CallType, TypeChange),
    Expired(Timer),
    LinkUp,
}

#[derive(Debug)]
pub(super) struct TypeControl {
    state: TypeState,
    /// Kept up to date in T0 too. The standard drops it, yet a rejoin from S6 must announce it.
    stored: TypeChange,
    sighting: Sighting,
    /// The stored change is our user's, made since this radio started.
    own: bool,
    /// CFG11 or CFG12: they never count at the same time.
    ends_sent: u8,
    repeats: Burst,
}

impl TypeControl {
    /// .3, .4, .5: the values of an announced call.
    pub(super) fn new(call_id: u16, stored: TypeChange, cx: &mut Context<'_>) -> Self {
        let (sighting, _) = sight(call_id, &stored, cx);
        Self { state: T0, stored, sighting, own: false, ends_sent: 0, repeats: Burst::default() }
    }

    /// .2: the values of a call that our user starts.
    pub(super) fn own(call_id: u16, stored: TypeChange, cx: &mut Context<'_>) -> Self {
        Self { own: true, ..Self::new(call_id, stored, cx) }
    }

    pub(super) fn state(&self) -> TypeState {
        self.state
    }

    pub(super) fn stored(&self) -> &TypeChange {
        &self.stored
    }

    pub(super) fn age(&self, now: Now) -> Duration {
        self.sighting.age(now)
    }

    pub(super) fn step(&mut self, input: Input, call: &Session, cx: &mut Context<'_>) {
        match (self.state, input) {
            // .3, .5, .6: the call is up.
            (T0, Input::Establish) => {
                if has_run_out(&self.stored, self.sighting, cx) {
                    self.store(self.lapse(call, cx), call, cx);
                }
                self.settle(cx);
                if self.own {
                    self.schedule_repeat(cx);
                }
            }
            // .4: outside the call we only keep up.
            (T0, Input::Announced(heard)) if self.is_news(&heard, call, cx) => {
                self.store(heard, call, cx);
            }
            (T0, Input::Ended(ended, end)) if self.is_ended_by(ended, &end, call, cx) => {
                self.store(end, call, cx);
            }

            // .7.1: the user raises the type.
            (T1 | T2 | T3, Input::Upgrade(raised)) => {
                self.change(self.stamp(raised, cx), None, call, cx);
                self.announce_raise(call, cx);
            }
            (T1 | T3, Input::Expired(Repeat)) => {
                call.announce(&self.stored, None, cx);
                self.schedule_repeat(cx);
            }
            (T1 | T3, Input::LinkUp) if self.own => self.announce_raise(call, cx),
            // .7: a peer tells of our call differently.
            (T1 | T2 | T3, Input::Announced(heard)) => self.resolve_conflict(heard, call, cx),

            // .8.1, .8.4: the user lowers the type.
            (T1 | T3, Input::Downgrade) => {
                let ended = self.stored.call_type;
                self.change(self.stamp(Basic, cx), Some(CallReason::Cancelled), call, cx);
                self.ends_sent = 0;
                self.transmit_end(ended, call, cx);
            }
            // .8: the END is sent again.
            (T2, Input::Expired(Tfg11)) => self.transmit_end(Emergency, call, cx),
            (T2, Input::Expired(Tfg12)) => self.transmit_end(ImminentPeril, call, cx),
            // .8: a peer lowers the type. Its authority is not checked.
            (T1 | T3, Input::Ended(ended, end)) if self.is_ended_by(ended, &end, call, cx) => {
                self.change(end, None, call, cx);
            }
            // .8: implicit downgrade. Nothing is sent.
            (T1, Input::Expired(Tfg13)) | (T3, Input::Expired(Tfg14)) => {
                self.change(self.lapse(call, cx), Some(CallReason::Timeout), call, cx);
            }

            // .9: the winner's type is taken. It is never lower than ours.
            (T1 | T2 | T3, Input::Merged(heard)) => {
                let own_raise =
                    self.own && heard.call_type > Basic && heard.call_type == self.stored.call_type;
                cx.stop(&[Tfg11, Tfg12]);
                self.change(heard, Some(CallReason::Merged), call, cx);
                self.settle(cx);
                // The winner's members have ignored our announcements, and their raise may be about to end.
                if own_raise && cx.applies(Remedy::HonourRequest) {
                    self.step(Input::Upgrade(self.stored.call_type), call, cx);
                }
            }

            // .10: none of our timers may fire into the next call.
            (T1 | T2 | T3, Input::Release) => {
                cx.stop(&[Tfg11, Tfg12, Tfg13, Tfg14, Repeat]);
                self.own = false;
                self.enter(T0, cx);
            }

            _ => {}
        }
    }

    /// An emergency that we have never stored is news however it is stamped: its raiser may have missed ours.
    fn is_news(&self, heard: &TypeChange, call: &Session, cx: &Context<'_>) -> bool {
        heard.call_type > self.stored.call_type
            || heard.time > self.stored.time
            || cx.history.is_unknown_emergency(call.id, heard)
    }

    /// .7: which of two accounts of the same call holds.
    fn resolve_conflict(&mut self, heard: TypeChange, call: &Session, cx: &mut Context<'_>) {
        let known = cx.history.sighting(call.id, &heard);
        if known.is_some_and(|sighting| has_run_out(&heard, sighting, cx)) {
            // The sender joined late, and has been timing the raise only since then.
            if self.state == T2 && heard.user == cx.config.user {
                self.send_end(heard.call_type, call, cx);
            }
            return;
        }

        let same_user = heard.user == self.stored.user;
        let holds =
            match (same_user, heard.time.cmp(&self.stored.time), heard.call_type.cmp(&self.stored.call_type))
            {
                (true, Ordering::Greater, Ordering::Less) if self.would_defend(cx) => {
                    return self.defend(heard.time, call, cx);
                }
                (true, Ordering::Greater, _) => true,
                (true, Ordering::Equal, Ordering::Greater) => {
                    cx.applies(Remedy::SameSecondRaise) && known.is_none()
                }
                (true, ..) => false,
                // Times are not compared, so a member that missed every END raises everyone again.
                (false, _, Ordering::Greater) => true,
                (false, time, Ordering::Equal) => time == Ordering::Greater,
                // Only an END or the timer lowers another user's type.
                (false, _, Ordering::Less) => false,
            };
        if holds {
            self.change(heard, None, call, cx);
        }
    }

    /// A peer's implicit downgrade bears the originator's name. If that is ours, we know that it is early.
    fn would_defend(&self, cx: &Context<'_>) -> bool {
        let left = cx.time_left(Tfg13).max(cx.time_left(Tfg14));
        cx.applies(Remedy::DefendRaise) && self.own && left > ROUNDING
    }

    /// Stamps our raise later than the peer's downgrade. Its timer runs on.
    fn defend(&mut self, against: Timestamp, call: &Session, cx: &mut Context<'_>) {
        self.stored.time = against.plus(1);
        cx.history.record(call.id, self.stored.clone(), self.sighting);
        self.announce_raise(call, cx);
    }

    fn is_ended_by(&self, ended: CallType, end: &TypeChange, call: &Session, cx: &Context<'_>) -> bool {
        let stale = cx.history.ended_another(call.id, &self.stored, end)
            || (1..=STALE_END_WINDOW).contains(&self.stored.time.since(end.time));
        ended == self.stored.call_type && !(stale && cx.applies(Remedy::StaleEnd))
    }

    /// Peers take a second change by one user only if it is stamped strictly later.
    fn next_time(&self, cx: &Context<'_>) -> Timestamp {
        cx.now.timestamp().max(self.stored.time.plus(1))
    }

    /// A change by our user.
    fn stamp(&self, call_type: CallType, cx: &Context<'_>) -> TypeChange {
        TypeChange { call_type, time: self.next_time(cx), user: cx.config.user.clone() }
    }

    /// The change that TFG13 or TFG14 makes.
    fn lapse(&self, call: &Session, cx: &Context<'_>) -> TypeChange {
        // Where clocks agree the two are the same. Where they do not, the first is still the same everywhere.
        let time = if cx.applies(Remedy::LocalTiming) { self.due_time(cx) } else { self.next_time(cx) };
        TypeChange { call_type: Basic, time, user: call.originator.clone() }
    }

    fn due_time(&self, cx: &Context<'_>) -> Timestamp {
        self.stored.time.plus(limit(self.stored.call_type, cx).as_secs().max(1))
    }

    /// Stores a change made during the call, follows it with the state and the timers, and tells the user.
    fn change(
        &mut self,
        change: TypeChange,
        reason: Option<CallReason>,
        call: &Session,
        cx: &mut Context<'_>,
    ) {
        let timed_out = match reason {
            Some(reason) => reason == CallReason::Timeout,
            None => change.user == call.originator && change.time == self.due_time(cx),
        };
        let (call_type, user) = (change.call_type, change.user.clone());
        let direction = call_type.cmp(&self.stored.call_type);
        let new_raise = self.store(change, call, cx);
        if direction != Ordering::Equal || cx.applies(Remedy::LocalTiming) {
            self.settle(cx);
        }
        match direction {
            Ordering::Less if timed_out => {
                cx.tell(EventKind::CallDowngraded, call_type, None, Some(CallReason::Timeout));
            }
            Ordering::Less => {
                cx.tell(EventKind::CallDowngraded, call_type, Some(&user), Some(CallReason::Cancelled))
            }
            _ if new_raise => cx.tell(EventKind::CallUpgraded, call_type, Some(&user), reason),
            Ordering::Greater => cx.tell(EventKind::CallReinstated, call_type, Some(&user), reason),
            Ordering::Equal => {}
        }
    }

    /// Returns whether the change is a raise that has not been stored before.
    fn store(&mut self, change: TypeChange, call: &Session, cx: &mut Context<'_>) -> bool {
        if change.call_type == Basic {
            cx.history.record_end(call.id, &self.stored, &change);
        }
        cx.stop(&[Repeat]);
        let (sighting, new_raise) = sight(call.id, &change, cx);
        (self.stored, self.sighting, self.own) = (change, sighting, false);
        new_raise
    }

    /// Enters the stored type's state, with that state's timers and no others.
    fn settle(&mut self, cx: &mut Context<'_>) {
        let call_type = self.stored.call_type;
        cx.stop(&[Tfg13, Tfg14]);
        if call_type > Basic {
            cx.stop(&[Tfg11, Tfg12]);
            let timer = if call_type == Emergency { Tfg13 } else { Tfg14 };
            cx.start(timer, self.sighting.remaining(limit(call_type, cx), cx));
        }
        self.enter(call_type.into(), cx);
    }

    /// The one place where this machine changes state and reports it.
    fn enter(&mut self, state: TypeState, cx: &mut Context<'_>) {
        if let Some(transition) = cx.transition("call-type", std::mem::replace(&mut self.state, state), state)
        {
            cx.emit(transition);
        }
    }

    fn announce_raise(&mut self, call: &Session, cx: &mut Context<'_>) {
        call.announce(&self.stored, None, cx);
        (self.own, self.repeats) = (true, Burst::default());
        self.schedule_repeat(cx);
    }

    fn schedule_repeat(&mut self, cx: &mut Context<'_>) {
        if self.stored.call_type > Basic
            && cx.applies(Remedy::RepeatRaise)
            && let Some(gap) = self.repeats.advance()
        {
            cx.start(Repeat, gap);
        }
    }

    /// Sends an END, counts it, and starts the timer for the next unless the counter is at its limit.
    fn transmit_end(&mut self, ended: CallType, call: &Session, cx: &mut Context<'_>) {
        let (timers, counters) = (&cx.config.timers, &cx.config.counters);
        let (timer, period, limit) = match ended {
            Emergency => (Tfg11, timers.tfg11, counters.cfg11),
            _ => (Tfg12, timers.tfg12, counters.cfg12),
        };
        self.send_end(ended, call, cx);
        self.ends_sent += 1;
        if self.ends_sent < limit {
            cx.start(timer, period);
        }
    }

    fn send_end(&self, ended: CallType, call: &Session, cx: &mut Context<'_>) {
        let end = TypeEnd {
            call_id: call.id,
            change_time: self.stored.time,
            changed_by: self.stored.user.clone(),
            group: cx.group.id.clone(),
            originator: call.originator.clone(),
        };
        let message = match ended {
            Emergency => Message::GroupCallEmergencyEnd(end),
            _ => Message::GroupCallImminentPerilEnd(end),
        };
        cx.send(self.stored.call_type, &message);
    }
}

/// How long a call may keep this type.
fn limit(call_type: CallType, cx: &Context<'_>) -> Duration {
    match call_type {
        Emergency => cx.group.emergency_timeout,
        ImminentPeril => cx.group.imminent_peril_timeout,
        Basic => cx.group.max_duration,
    }
}

/// When the change was first heard, and whether it is a raise and that is now.
fn sight(call_id: u16, change: &TypeChange, cx: &mut Context<'_>) -> (Sighting, bool) {
    if let Some(known) = cx.history.sighting(call_id, change) {
        return (known, false);
    }
    let sighting = Sighting::new(change.time, &change.user, limit(change.call_type, cx), cx);
    let raised = change.call_type > Basic;
    if raised {
        cx.history.record(call_id, change.clone(), sighting);
    }
    (sighting, raised)
}

/// Whether this is a raise that we have known of for the whole of its limit.
fn has_run_out(change: &TypeChange, sighting: Sighting, cx: &Context<'_>) -> bool {
    cx.applies(Remedy::SpentRaise)
        && change.call_type > Basic
        && sighting.remaining(limit(change.call_type, cx), cx).is_zero()
}
