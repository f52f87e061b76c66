//! What must hold at every instant, whatever the faults.

use std::time::Duration;

use mcptt_protocol::api::CallType::{self, Basic, Emergency, ImminentPeril};
use mcptt_protocol::api::{CallReason, Event, EventKind, Speech, Transition};

use super::seat::{Machine, Seat};
use super::{Radio, Referee, Ruling, limit, require};

pub(super) const TOLD: &str = "a user is told of every change";
const COHERENT: &str = "a radio's state machines agree with each other";
const NO_PHANTOM: &str = "no emergency or alert is reported that nobody raised, or that is long over";
const ALERT_STANDS: &str = "a user's alert stands until they cancel it";
const EMERGENCY_STANDS: &str = "a user's emergency stands until it is ended or has had its time";
const NOT_DROPPED: &str = "no group call ends before its time, unless the user ends it";
const PRESS_ENDS: &str = "each press ends once, and is not heard of again";
const PLAYED_ONCE: &str = "no frame is played twice";
const PASSES: &str = "no radio stays in a state that should pass";
const ONE_TALKER: &str = "on a network with no faults, a group has one talker, whom all follow";

/// On top of the timers that bound a state.
const SLACK: Duration = Duration::from_millis(100);
/// What the robust profile adds to a request, and to a private call's tries.
const PATIENCE: Duration = Duration::from_secs(1);
const INSISTENCE: Duration = Duration::from_secs(6);
/// A raise can pass from one late joiner to the next, and an ALERT can be on its way at its cancellation.
const LATE_NEWS: Duration = Duration::from_secs(60);
const LATE_ALERT: Duration = Duration::from_secs(10);
/// For packets that were sent under a fault to arrive, and for two calls to merge.
const TWO_TALKERS: Duration = Duration::from_millis(1500);

/// What is judged as it happens.
impl Referee<'_> {
    pub(super) fn take_event(&mut self, member: usize, event: &Event, now: Duration) -> Ruling {
        let of_press = self.follow_press(member, &event.kind);
        let is_officers_end =
            matches!(&event.kind, EventKind::CallDowngraded(call) if self.is_officer(call.user.as_ref()));
        let Some(radio) = &mut self.radios[member] else { return of_press };
        if let (Some(peer), EventKind::State(change)) = (&event.peer, &event.kind)
            && change.machine == "private-call"
        {
            radio.private_calls.insert(peer.clone(), (change.to.clone(), now));
        }
        let is_its =
            |seat: &Seat<'_>| seat.member == member && event.group.as_ref() == Some(&seat.group.name);
        let Some(at) = self.seats.iter().position(is_its).filter(|_| !event.broadcast) else {
            return of_press;
        };
        let seat = &mut self.seats[at];
        seat.is_overruled |= is_officers_end;
        seat.note_event(&event.kind, &radio.id, self.has_had_wrong_clock, now);
        of_press.and(match &event.kind {
            EventKind::State(change) => follow_state(seat, change, radio.name, now),
            kind => self.judge_event(&self.seats[at], kind, now),
        })
    }

    fn is_officer(&self, id: Option<&String>) -> bool {
        self.radios
            .iter()
            .flatten()
            .any(|radio| Some(&radio.id) == id && radio.config.permissions.cancel_any_emergency)
    }

    /// A raise may be made again after a restart, then after another's END, and be timed afresh by a late joiner.
    /// Strict radios can keep one alive between them for ever.
    fn may_be_abroad(&self, source: &Seat<'_>, call_type: CallType, now: Duration) -> bool {
        let mut group = self.seats.iter().filter(|seat| seat.group.name == source.group.name);
        let is_fresh = |&asked: &Duration| now < asked + 3 * limit(source.group, call_type) + LATE_NEWS;
        call_type == Basic
            || source
                .asked
                .get(&call_type)
                .is_some_and(|asked| is_fresh(asked) || group.any(|seat| !self.is_robust(seat.member)))
    }

    fn follow_press(&mut self, member: usize, kind: &EventKind) -> Ruling {
        let (event, ends) = match kind {
            EventKind::FloorReleased(event) => (event, true),
            EventKind::FloorDenied(event) | EventKind::FloorLost(event) => (event, !event.retrying),
            EventKind::FloorGranted(event) | EventKind::FloorQueued(event) => (event, false),
            _ => return Ok(()),
        };
        let (Some(press), Some(radio)) = (event.press, &mut self.radios[member]) else { return Ok(()) };
        let was_open = if ends { radio.presses.remove(&press) } else { radio.presses.contains(&press) };
        require(was_open, PRESS_ENDS, || format!("{} reports on press {press}, which is over", radio.name))
    }

    fn judge_event(&self, seat: &Seat<'_>, kind: &EventKind, now: Duration) -> Ruling {
        let (name, group) = (self.radio(seat.member).name, &seat.group.name);
        match kind {
            EventKind::AlertRaised(alert) => {
                let is_real = self.seat_of(&alert.user, group).is_none_or(|source| {
                    source.has_alert || source.alert_cancelled.is_some_and(|at| now < at + LATE_ALERT)
                });
                require(is_real, NO_PHANTOM, || format!("{name} reports an alert of {}", alert.user))
            }
            EventKind::CallUpgraded(call)
            | EventKind::CallEstablished(call)
            | EventKind::CallIncoming(call) => {
                let source = call.user.as_ref().and_then(|user| self.seat_of(user, group));
                let is_real = source.is_none_or(|source| self.may_be_abroad(source, call.call_type, now));
                require(is_real, NO_PHANTOM, || {
                    format!(
                        "{name} reports an {} of {}",
                        call.call_type,
                        call.user.as_deref().unwrap_or_default()
                    )
                })
            }
            EventKind::CallEnded(call) if call.reason == Some(CallReason::MaxDuration) => {
                let is_due = now + Duration::from_secs(1) >= seat.group.max_duration;
                require(is_due || !self.is_robust(seat.member), NOT_DROPPED, || {
                    format!("{name} has left the call as if it had reached its maximum duration")
                })
            }
            _ => Ok(()),
        }
    }

    pub(super) fn take_speech(&mut self, member: usize, speech: &Speech) -> Ruling {
        let is_its =
            |seat: &&mut Seat<'_>| seat.member == member && speech.group.as_ref() == Some(&seat.group.name);
        let Some(seat) = self.seats.iter_mut().find(is_its).filter(|_| !speech.frames.is_empty()) else {
            return Ok(());
        };
        let (burst, places) = &mut seat.played;
        if std::mem::replace(burst, speech.burst) != speech.burst {
            places.clear();
        }
        require(places.insert(speech.position), PLAYED_ONCE, || {
            format!(
                "{} plays frame {} of burst {} again",
                self.radio(member).name,
                speech.position,
                speech.burst
            )
        })
    }
}

fn follow_state(seat: &mut Seat<'_>, change: &Transition, name: &str, now: Duration) -> Ruling {
    let machine = match change.machine.as_str() {
        "call" => &mut seat.call,
        "call-type" => &mut seat.call_type,
        "floor" => &mut seat.floor,
        "alert" => &mut seat.alert,
        _ => return Ok(()),
    };
    let last = std::mem::replace(machine, Machine { state: change.to.clone(), since: now });
    require(last.is(&change.from), TOLD, || {
        format!("{name} leaves {}, but was in {}", change.from, last.state)
    })
}

/// What is judged between two instants.
impl Referee<'_> {
    pub(super) fn check_states(&self, now: Duration) -> Ruling {
        let mut running = self.seats.iter().filter(|seat| self.radio(seat.member).is_running);
        running.try_for_each(|seat| self.check_seat(seat, now))
    }

    fn check_seat(&self, seat: &Seat<'_>, now: Duration) -> Ruling {
        let Seat { call, call_type, floor, alert, .. } = seat;
        let is = || {
            let name = self.radio(seat.member).name;
            format!("{name} is in {} {} {} {}", call.state, call_type.state, floor.state, alert.state)
        };
        let in_call = call.is("S3");
        require(in_call != call_type.is("T0") && (in_call || floor.is("start-stop")), COHERENT, is)?;
        require(in_call == seat.told_in_call, TOLD, || format!("{}, and was not told so", is()))?;
        require(!in_call || type_in(call_type) == seat.told_type, TOLD, || {
            format!("{}, and was last told that the call is {}", is(), seat.told_type)
        })?;
        require(alert.is("E2") == seat.has_alert, ALERT_STANDS, is)?;

        if !seat.has_standing_emergency(now) || !self.is_robust(seat.member) {
            return Ok(());
        }
        let is_on_its_way = call.is("S2") || (call.is("S1") && seat.has_crashed);
        require(call_type.is("T1") || is_on_its_way, EMERGENCY_STANDS, || {
            format!(
                "{}, though its user raised an emergency at {:.3} s",
                is(),
                seat.in_danger_since.as_secs_f64()
            )
        })
    }

    pub(super) fn check_ages(&self, now: Duration) -> Ruling {
        for seat in &self.seats {
            self.check_passing(seat.member, &seat.call.state, seat.call.since, now)?;
            self.check_passing(seat.member, &seat.floor.state, seat.floor.since, now)?;
        }
        for (member, radio) in self.radios.iter().enumerate() {
            for (state, since) in radio.iter().flat_map(|radio| radio.private_calls.values()) {
                self.check_passing(member, state, *since, now)?;
            }
        }
        self.check_talkers(now)
    }

    fn check_passing(&self, member: usize, state: &str, since: Duration, now: Duration) -> Ruling {
        let radio = self.radio(member);
        let (timers, counters) = (&radio.config.timers, &radio.config.counters);
        let limit = match state {
            "S2" | "S7" => timers.tfg1,
            "pending-request" if self.is_robust(member) => timers.t201 * counters.c201.into() + PATIENCE,
            "has-permission" if self.is_robust(member) => timers.t206 + timers.t207,
            "P2" => timers.tfp1 * counters.cfp1.into() + INSISTENCE + timers.tfp9,
            "P3" => timers.tfp3 * counters.cfp3.into(),
            "P5" => timers.tfp2 + timers.tfp4 * counters.cfp4.into() + INSISTENCE,
            _ => return Ok(()),
        };
        require(now <= since + limit + SLACK, PASSES, || {
            format!("{} has been in {state} since {:.3} s", radio.name, since.as_secs_f64())
        })
    }

    fn check_talkers(&self, now: Duration) -> Ruling {
        let has_lasted = |since: Duration| now >= since + TWO_TALKERS;
        if !self.faulty.is_empty() || !self.cut.is_empty() || !has_lasted(self.disturbed) {
            return Ok(());
        }
        let talks = |seat: &Seat<'_>| seat.floor.is("has-permission") && has_lasted(seat.floor.since);
        for talker in self.seats.iter().filter(|seat| talks(seat) && self.is_robust(seat.member)) {
            let group = self.seats.iter().filter(|seat| seat.group.name == talker.group.name);
            // A listener cannot choose between two talkers of whom one does not state their rank.
            let is_all_robust = group.clone().all(|seat| self.is_robust(seat.member));
            let Radio { name, id, .. } = self.radio(talker.member);
            for seat in group.filter(|seat| seat.member != talker.member && self.is_robust(seat.member)) {
                let other = self.radio(seat.member);
                require(!talks(seat), ONE_TALKER, || {
                    format!("{name} and {} both have the floor", other.name)
                })?;
                let listens =
                    is_all_robust && other.has_carrier && seat.call.is("S3") && has_lasted(seat.joined);
                require(!listens || seat.told_talker.as_ref() == Some(id), ONE_TALKER, || {
                    let told = seat.told_talker.as_deref().unwrap_or("nobody");
                    format!("{name} has the floor, and {} follows {told}", other.name)
                })?;
            }
        }
        Ok(())
    }
}

fn type_in(call_type: &Machine) -> CallType {
    match call_type.state.as_str() {
        "T1" => Emergency,
        "T3" => ImminentPeril,
        _ => Basic,
    }
}
