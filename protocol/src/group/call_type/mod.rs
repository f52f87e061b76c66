//! Call type control (TS 24.379 §10.2.3). Clause numbers that begin with a dot continue 10.2.3.4.

mod conflict;
mod end;
mod raisers;

use std::cmp::Ordering;
use std::time::Duration;

use conflict::Ruling;
use raisers::{Raisers, Wish};

use super::admission::may_upgrade;
use super::call::Session;
use super::context::Context;
use super::sighting::Sighting;
use crate::Now;
use crate::api::CallType::{self, Basic, Emergency, ImminentPeril};
use crate::api::TypeState::{self, T0, T1, T2, T3};
use crate::api::{CallReason, EventKind};
use crate::policy::{Burst, Remedy};
use crate::timer::Timer::{self, Repeat, Tfg11, Tfg12, Tfg13, Tfg14};
use crate::wire::monp::{Announcement, Octets, Timestamp, TypeEnd};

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
    /// The stored change is a raise that this radio made.
    own: bool,
    raisers: Raisers,
    /// CFG11 or CFG12: they never count at the same time.
    ends_sent: u8,
    /// The type that our user last ended, and whether that was for every user's emergency.
    last_ended: CallType,
    sweeps: bool,
    repeats: Burst,
}

impl TypeControl {
    /// .3, .4, .5: the values of an announced call.
    pub(super) fn new(call_id: u16, stored: TypeChange, cx: &mut Context<'_>) -> Self {
        let (sighting, _) = sight(call_id, &stored, cx);
        let mut raisers = Raisers::default();
        raisers.add(&stored.user);
        Self {
            state: T0,
            stored,
            sighting,
            own: false,
            raisers,
            ends_sent: 0,
            last_ended: Basic,
            sweeps: false,
            repeats: Burst::default(),
        }
    }

    /// .2: the values of a call that our user starts.
    pub(super) fn own(call_id: u16, stored: TypeChange, cx: &mut Context<'_>) -> Self {
        let mut control = Self::new(call_id, stored, cx);
        control.own = control.stored.call_type > Basic;
        control.raisers.own = control.own.then(|| control.wish(cx));
        control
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

    /// Our user is among those who raised the call to its present type.
    pub(super) fn raised_here(&self) -> bool {
        self.raisers.own.is_some()
    }

    /// When they did, by our own UTC.
    pub(super) fn asked_at(&self) -> Option<Timestamp> {
        self.raisers.own.as_ref().map(|wish| wish.asked_at)
    }

    /// Our user's raise has been made again after a restart, and is as old as this.
    pub(super) fn backdate(&mut self, asked_at: Timestamp) {
        self.raisers.own.iter_mut().for_each(|wish| wish.asked_at = asked_at);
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
            // .4: outside the call we only keep up. An unknown emergency counts however it is stamped.
            (T0, Input::Announced(heard))
                if self.rule_on(&heard, call, cx) == Ruling::Take
                    || cx.history.is_unknown_emergency(call.id, &heard) =>
            {
                self.store(heard, call, cx);
            }
            (T0, Input::Ended(ended, end)) if self.is_ended_by(ended, &end, call, cx) => {
                self.store(end, call, cx);
            }

            // .7.1: the user raises the type.
            (T1 | T2 | T3, Input::Upgrade(raised)) => {
                self.raise(raised, call, cx);
                self.raisers.own = Some(self.wish(cx));
            }
            (T1 | T3, Input::Expired(Repeat)) if self.own => {
                call.announce(&self.stored, None, cx);
                self.schedule_repeat(cx);
            }
            (T1, Input::Expired(Repeat)) => self.name_raiser(call, cx),
            (T1 | T3, Input::LinkUp) if self.own => self.announce_raise(call, cx),
            // .7: a peer tells of our call differently.
            (T1 | T2 | T3, Input::Announced(heard)) => match self.rule_on(&heard, call, cx) {
                Ruling::Take => {
                    // The second raiser may have missed our raise, and so may others.
                    if self.own && self.is_second_raise(&heard) && cx.applies(Remedy::EveryRaiser) {
                        call.announce(&self.stored, None, cx);
                    }
                    self.raisers.forget_sweep();
                    self.change(heard, None, call, cx);
                    self.schedule_naming(call, cx);
                }
                // The sender missed every END of our user's, and may take our announcements for an early timeout.
                Ruling::Ignore if self.is_ended_here(&heard, cx) => self.send_end(heard.call_type, call, cx),
                Ruling::Ignore => self.note_other_raiser(&heard, call, cx),
                // The sender joined late, and has been timing our raise only since then.
                Ruling::Spent if self.state == T2 && heard.user == cx.config.user => {
                    self.send_end(heard.call_type, call, cx);
                }
                Ruling::Spent => {}
                // Our raise is stamped later than that downgrade. Its timer runs on.
                Ruling::Defend => {
                    self.stored.time = heard.time.plus(1);
                    cx.history.record(call.id, self.stored.clone(), self.sighting);
                    self.announce_raise(call, cx);
                }
            },

            // .8.1, .8.4: the user lowers the type.
            (T1 | T3, Input::Downgrade) => {
                let ended = self.stored.call_type;
                self.sweeps = self.raisers.own.take().is_none()
                    && cx.config.permissions.cancel_any_emergency
                    && cx.applies(Remedy::EveryRaiser);
                (self.last_ended, self.ends_sent) = (ended, 0);
                self.change(self.stamp(Basic, call, cx), Some(CallReason::Cancelled), call, cx);
                self.transmit_end(ended, call, cx);
            }
            // .8: the END is sent again.
            (T2, Input::Expired(Tfg11)) => self.transmit_end(Emergency, call, cx),
            (T2, Input::Expired(Tfg12)) => self.transmit_end(ImminentPeril, call, cx),
            // .8: a peer lowers the type. Its authority is not checked.
            (T1 | T3, Input::Ended(ended, end)) if self.is_ended_by(ended, &end, call, cx) => {
                self.change(end, None, call, cx);
            }
            (T1, Input::Ended(ImminentPeril, end)) => self.raisers.note_sweep(end),
            // .8: implicit downgrade. Nothing is sent.
            (T1, Input::Expired(Tfg13)) | (T3, Input::Expired(Tfg14)) => {
                self.change(self.lapse(call, cx), Some(CallReason::Timeout), call, cx);
            }

            // .9: the winner's type is taken. It is never lower than ours.
            (T1 | T2 | T3, Input::Merged(heard)) => {
                cx.stop(&[Tfg11, Tfg12]);
                self.change(heard, Some(CallReason::Merged), call, cx);
                self.settle(cx);
                // The winner's members have ignored our announcements, so our user's raise is news to them.
                if still_wanted(self.stored.call_type, &self.raisers, cx) {
                    self.raise(self.stored.call_type, call, cx);
                }
            }

            // .10: none of our timers may fire into the next call.
            (T1 | T2 | T3, Input::Release) => {
                cx.stop(&[Tfg11, Tfg12, Tfg13, Tfg14, Repeat]);
                (self.own, self.raisers.own) = (false, None);
                self.enter(T0, cx);
            }

            _ => {}
        }
    }

    /// For the stored change, which our user has just asked for.
    fn wish(&self, cx: &Context<'_>) -> Wish {
        Wish { asked: self.sighting, asked_at: cx.now.timestamp(), raise: self.stored.clone() }
    }

    /// Periodic announcements name only the raiser with the latest stamp. Whoever missed our user's raise would
    /// never learn that they too are in danger.
    fn name_raiser(&mut self, call: &Session, cx: &mut Context<'_>) {
        if let Some(wish) = self.raisers.own.as_ref().filter(|_| still_wanted(Emergency, &self.raisers, cx)) {
            call.announce(&wish.raise, None, cx);
            self.schedule_naming(call, cx);
        }
    }

    fn schedule_naming(&mut self, call: &Session, cx: &mut Context<'_>) {
        if self.state == T1 && self.raised_here() && !self.own && cx.applies(Remedy::NameRaiser) {
            cx.start(Repeat, self.repeats.advance().unwrap_or(call.refresh_interval()));
        }
    }

    /// Whether this is a raise of our user's, who has lowered the call since.
    fn is_ended_here(&self, heard: &TypeChange, cx: &Context<'_>) -> bool {
        self.state == T2
            && heard.call_type > Basic
            && heard.user == cx.config.user
            && cx.applies(Remedy::SpentRaise)
    }

    fn is_second_raise(&self, heard: &TypeChange) -> bool {
        heard.call_type > Basic && heard.call_type == self.stored.call_type && heard.user != self.stored.user
    }

    /// A second user's raise may lose to the stored one by its stamp. It is news all the same.
    fn note_other_raiser(&mut self, heard: &TypeChange, call: &Session, cx: &mut Context<'_>) {
        if !self.is_second_raise(heard) {
            return;
        }
        self.raisers.add(&heard.user);
        if let (sighting, true) = sight(call.id, heard, cx) {
            if cx.applies(Remedy::LocalTiming) {
                self.sighting = sighting;
                self.settle(cx);
            }
            cx.tell(EventKind::CallUpgraded, heard.call_type, Some(&heard.user), None);
        }
    }

    /// Peers take a second change by one user only if it is stamped strictly later.
    fn next_time(&self, cx: &Context<'_>) -> Timestamp {
        cx.now.timestamp().max(self.stored.time.plus(1))
    }

    /// A change by our user. The stored one may be older than their last, which this must not pass for.
    fn stamp(&self, call_type: CallType, call: &Session, cx: &Context<'_>) -> TypeChange {
        let after_own = cx.history.latest_stamp(call.id, &cx.config.user).map(|last| last.plus(1));
        let time = after_own.into_iter().fold(self.next_time(cx), Timestamp::max);
        TypeChange { call_type, time, user: cx.config.user.clone() }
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

    /// Until the stored raise times out. In T0 no timer runs to ask.
    fn time_left(&self, cx: &Context<'_>) -> Duration {
        match self.state {
            T0 => self.sighting.remaining(limit(self.stored.call_type, cx), cx),
            _ => cx.time_left(Tfg13).max(cx.time_left(Tfg14)),
        }
    }

    /// Stores a change made during the call, follows it with the state and the timers, and tells the user.
    fn change(
        &mut self,
        change: TypeChange,
        reason: Option<CallReason>,
        call: &Session,
        cx: &mut Context<'_>,
    ) {
        let direction = change.call_type.cmp(&self.stored.call_type);
        if direction == Ordering::Less {
            let timed_out =
                reason.map_or(self.is_timed_out_by(&change, call, cx), |why| why == CallReason::Timeout);
            return self.lower(change, timed_out, call, cx);
        }
        let new_raise = self.store(change, call, cx);
        if direction == Ordering::Greater || cx.applies(Remedy::LocalTiming) {
            self.settle(cx);
        }
        let TypeChange { call_type, user, .. } = &self.stored;
        if new_raise {
            cx.tell(EventKind::CallUpgraded, *call_type, Some(user), reason);
        } else if direction == Ordering::Greater {
            cx.tell(EventKind::CallReinstated, *call_type, Some(user), reason);
        }
    }

    fn lower(&mut self, change: TypeChange, timed_out: bool, call: &Session, cx: &mut Context<'_>) {
        let (ended, mut raisers) = (self.stored.call_type, std::mem::take(&mut self.raisers));
        self.store(change, call, cx);
        self.settle(cx);
        let TypeChange { call_type, user, .. } = &self.stored;
        let (by, reason) =
            if timed_out { (None, CallReason::Timeout) } else { (Some(user), CallReason::Cancelled) };
        cx.tell(EventKind::CallDowngraded, *call_type, by, Some(reason));

        if still_wanted(ended, &raisers, cx)
            && (timed_out || !raisers.is_overruled_by(ended, &self.stored, cx.now.monotonic))
        {
            self.raise(ended, call, cx);
            self.raisers = raisers;
            self.renew_wish();
        }
    }

    /// Returns whether the change is a raise that has not been heard before.
    fn store(&mut self, change: TypeChange, call: &Session, cx: &mut Context<'_>) -> bool {
        if change.call_type == Basic {
            cx.history.record_end(call.id, &self.stored, &change);
        }
        if change.call_type != self.stored.call_type {
            self.raisers = Raisers::default();
        }
        self.raisers.add(&change.user);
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
        if let Some(transition) =
            cx.cause.transition("call-type", std::mem::replace(&mut self.state, state), state)
        {
            cx.emit(transition);
        }
    }

    fn raise(&mut self, call_type: CallType, call: &Session, cx: &mut Context<'_>) {
        self.change(self.stamp(call_type, call, cx), None, call, cx);
        self.announce_raise(call, cx);
    }

    fn announce_raise(&mut self, call: &Session, cx: &mut Context<'_>) {
        call.announce(&self.stored, None, cx);
        (self.own, self.repeats) = (true, Burst::default());
        self.renew_wish();
        self.schedule_repeat(cx);
    }

    /// The stored change has been made for our user's wish, which keeps its time.
    fn renew_wish(&mut self) {
        self.raisers.own.iter_mut().for_each(|wish| wish.raise = self.stored.clone());
    }

    fn schedule_repeat(&mut self, cx: &mut Context<'_>) {
        if cx.applies(Remedy::RepeatRaise)
            && let Some(gap) = self.repeats.advance()
        {
            cx.start(Repeat, gap);
        }
    }
}

/// How long a call may keep this type.
pub(super) fn limit(call_type: CallType, cx: &Context<'_>) -> Duration {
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

/// Whether our user's request for this type stands, and may be made again for them.
fn still_wanted(call_type: CallType, raisers: &Raisers, cx: &Context<'_>) -> bool {
    cx.applies(Remedy::EveryRaiser)
        && raisers.own.as_ref().is_some_and(|wish| wish.asked.remaining(limit(call_type, cx), cx) > ROUNDING)
        && may_upgrade(call_type, cx.config).is_ok()
}

/// Whether this is a raise that we have known of for the whole of its limit.
fn has_run_out(change: &TypeChange, sighting: Sighting, cx: &Context<'_>) -> bool {
    cx.applies(Remedy::SpentRaise)
        && change.call_type > Basic
        && sighting.remaining(limit(change.call_type, cx), cx).is_zero()
}
