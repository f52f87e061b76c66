//! The stored call, and how an announcement relates to it.

use std::cmp::{Ordering, Reverse};
use std::time::Duration;

use super::call_type::{self, TypeChange, TypeControl};
use super::context::Context;
use super::sighting::Sighting;
use crate::Now;
use crate::api::{CallEvent, CallReason, CallSnapshot, CallType, EventKind, Media};
use crate::config::{Config, Group};
use crate::floor::{self, CallKind};
use crate::policy::Remedy;
use crate::timer::Timer;
use crate::voice::{CallMedia, Route, group_sdp};
use crate::wire::monp::{Announcement, Message, Octets, Timestamp, TypeEnd};

/// The stored values of both machines.
#[derive(Debug)]
pub(super) struct Call {
    pub(super) session: Session,
    pub(super) control: TypeControl,
}

/// The values of basic call control (§10.2.2.2). They are announced again exactly as they were heard:
/// anything else would break the suppression of announcements, or look like another call.
#[derive(Debug)]
pub(super) struct Session {
    pub(super) id: u16,
    pub(super) originator: Octets,
    start_time: Timestamp,
    refresh_interval_ms: u16,
    sdp: Octets,
    /// From the SDP.
    route: Option<Route>,
    began: Sighting,
}

/// An announcement is classified once, before either machine acts: each overwrites values that the
/// other's guards compare, and the standard gives no order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Relation {
    /// It says what we would say (§10.2.2.4.4.2).
    Echo,
    /// Our call, told differently (§10.2.3.4.7).
    SameCall,
    /// Another call, which ours must merge into (§10.2.2.4.6.1).
    Winner,
    /// Another call, whose members will merge into ours when they hear it.
    Loser,
}

/// The optional element of an announcement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flag {
    ConfirmMode,
    ProbeResponse,
}

impl Call {
    /// §10.2.2.4.3.1, steps 2 to 6.
    pub(super) fn originate(change: TypeChange, cx: &mut Context<'_>) -> Self {
        let (group, user, start_time) = (cx.group, &cx.config.user, cx.now.timestamp());
        let sdp = group_sdp(cx.own_address, group, group.queue > 0, cx.config);
        let session = Session {
            id: cx.random.u16(..),
            originator: user.clone(),
            start_time,
            refresh_interval_ms: u16::try_from(sane(group.refresh_interval).as_millis()).unwrap_or(u16::MAX),
            route: Route::for_group(&sdp, group, cx.config),
            sdp,
            began: Sighting::new(start_time, user, group.max_duration, cx),
        };
        Self { control: TypeControl::own(session.id, change, cx), session }
    }

    /// Stores an announced call, with its call type control in T0.
    pub(super) fn adopt(m: &Announcement, cx: &mut Context<'_>) -> Self {
        Self { session: Session::adopt(m, cx), control: TypeControl::new(m.call_id, m.into(), cx) }
    }

    pub(super) fn call_type(&self) -> CallType {
        self.control.stored().call_type
    }

    /// Whether a user who asks for `wanted` should get a raise of their own. An equal type is raised too:
    /// the stored raise may be about to time out, or ended already, and those who left the call ignore it.
    pub(super) fn needs_raise(&self, wanted: CallType, config: &Config) -> bool {
        config.profile.applies(Remedy::HonourRequest)
            && wanted > CallType::Basic
            && wanted >= self.call_type()
    }

    pub(super) fn is(&self, m: &Announcement) -> bool {
        m.call_id == self.session.id && m.originator == self.session.originator
    }

    pub(super) fn relation(&self, m: &Announcement, cx: &Context<'_>) -> Relation {
        let ours = &self.session;
        if self.is(m) {
            let alike = m.start_time == ours.start_time && *self.control.stored() == m.into();
            return if alike { Relation::Echo } else { Relation::SameCall };
        }
        // The higher type wins, then the earlier start, then the lower identifier.
        let theirs = (m.call_type, Reverse(m.start_time), Reverse(m.call_id));
        match theirs.cmp(&(self.call_type(), Reverse(ours.start_time), Reverse(ours.id))) {
            Ordering::Greater => Relation::Winner,
            Ordering::Less => Relation::Loser,
            Ordering::Equal if cx.applies(Remedy::BreakTie) && m.originator < ours.originator => {
                Relation::Winner
            }
            // The standard's test for an echo leaves the originator out.
            Ordering::Equal if *self.control.stored() == m.into() => Relation::Echo,
            Ordering::Equal => Relation::Loser,
        }
    }

    /// Passes an input to call type control.
    pub(super) fn step_type(&mut self, input: call_type::Input, cx: &mut Context<'_>) {
        self.control.step(input, &self.session, cx);
    }

    /// Passes on an END, unless it is of another call.
    pub(super) fn take_end(&mut self, ended: CallType, m: TypeEnd, cx: &mut Context<'_>) {
        if m.call_id == self.session.id {
            self.step_type(call_type::Input::Ended(ended, m.into()), cx);
        }
    }

    /// Tells the user of the call, naming who raised it or, if it is basic, who began it.
    pub(super) fn tell(
        &self,
        kind: fn(CallEvent) -> EventKind,
        reason: Option<CallReason>,
        cx: &mut Context<'_>,
    ) {
        let raised = self.call_type() > CallType::Basic;
        let user = if raised { &self.control.stored().user } else { &self.session.originator };
        cx.tell(kind, self.call_type(), Some(user), reason);
    }

    pub(super) fn announce(&self, flag: Option<Flag>, cx: &mut Context<'_>) {
        self.session.announce(self.control.stored(), flag, cx);
    }

    pub(super) fn media(&self, originated: bool, group: &Group) -> CallMedia {
        let TypeChange { call_type, user, .. } = self.control.stored();
        let raised = *call_type > CallType::Basic;
        CallMedia {
            identity: (self.session.id, self.session.originator.clone()),
            route: self.session.route,
            originated,
            call: floor::Call {
                kind: CallKind::Group,
                call_type: *call_type,
                raiser: raised.then(|| user.clone()),
                raised_here: raised && self.control.raised_here(),
                priority: group.priority,
                queue: group.queue,
                other: None,
            },
        }
    }

    pub(super) fn snapshot(&self, now: Now) -> CallSnapshot {
        CallSnapshot {
            id: self.session.id,
            call_type: self.call_type(),
            originator: self.session.originator.to_text(),
            age: self.session.began.age(now).as_secs(),
            changed_by: self.control.stored().user.to_text(),
            change_age: self.control.age(now).as_secs(),
            media: Media::of(&self.session.sdp),
        }
    }
}

impl Session {
    /// Of `tfg2_probe_response`.
    pub(super) const LONGEST_RESPONSE: Duration = Duration::from_millis(84);

    pub(super) fn adopt(m: &Announcement, cx: &mut Context<'_>) -> Self {
        Self {
            id: m.call_id,
            originator: m.originator.clone(),
            start_time: m.start_time,
            refresh_interval_ms: m.refresh_interval_ms,
            sdp: m.sdp.clone(),
            route: Route::for_group(&m.sdp, cx.group, cx.config),
            began: Sighting::new(m.start_time, &m.originator, cx.group.max_duration, cx),
        }
    }

    /// Like `adopt`, for the call that is stored already: it does not become younger.
    pub(super) fn refresh(&mut self, m: &Announcement, cx: &mut Context<'_>) {
        let began = (m.start_time == self.start_time).then_some(self.began);
        *self = Self::adopt(m, cx);
        self.began = began.unwrap_or(self.began);
    }

    pub(super) fn announce(&self, change: &TypeChange, flag: Option<Flag>, cx: &mut Context<'_>) {
        let announcement = Announcement {
            call_id: self.id,
            call_type: change.call_type,
            refresh_interval_ms: self.refresh_interval_ms,
            start_time: self.start_time,
            change_time: change.time,
            group: cx.group.id.clone(),
            sdp: self.sdp.clone(),
            originator: self.originator.clone(),
            changed_by: change.user.clone(),
            confirm_mode: flag == Some(Flag::ConfirmMode),
            probe_response: flag == Some(Flag::ProbeResponse),
        };
        cx.send(change.call_type, &Message::GroupCallAnnouncement(announcement));
    }

    /// TFG2 between periodic announcements (§10.2.2.4.1.1.1): refresh × (2/3 + 2X/3).
    pub(super) fn tfg2_periodic(&self, cx: &mut Context<'_>) -> Duration {
        self.refresh_interval().mul_f64((1.0 + cx.random.f64()) * 2.0 / 3.0)
    }

    /// TFG2 before a probe response (§10.2.2.4.1.1.2): X/12 seconds.
    pub(super) fn tfg2_probe_response(cx: &mut Context<'_>) -> Duration {
        Duration::from_secs_f64(cx.random.f64() / 12.0)
    }

    /// TFG6 (§10.2.2.4.1.2).
    pub(super) fn tfg6(&self, cx: &Context<'_>) -> Duration {
        self.began.remaining_together(cx.group.max_duration, cx)
    }

    /// In S6: the call is past its maximum duration, or has been silent for longer than any TFG2.
    pub(super) fn is_dead(&self, cx: &Context<'_>) -> bool {
        let silence = cx.config.timers.tfg5.saturating_sub(cx.time_left(Timer::Tfg5));
        cx.applies(Remedy::DeadCall) && (self.tfg6(cx).is_zero() || silence > self.refresh_interval() * 3 / 2)
    }

    pub(super) fn refresh_interval(&self) -> Duration {
        sane(Duration::from_millis(self.refresh_interval_ms.into()))
    }
}

fn sane(refresh_interval: Duration) -> Duration {
    refresh_interval.clamp(*Group::REFRESH_INTERVALS.start(), *Group::REFRESH_INTERVALS.end())
}
