//! Emergencies and public warnings, each kept until it is over and somebody has acknowledged it.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use mcptt_protocol::api::{
    AlertReason, AlertState, CallEvent, CallReason, CallSnapshot, CallType, Event, EventKind, KeyProblem,
    Snapshot, Target,
};

use crate::describe::warning;

/// An alarm can be acknowledged once it has been on the screen for this long, so a key that was already on its way
/// does not count.
const TIME_TO_SEE: Duration = Duration::from_millis(500);

/// How many that are over are kept. Those that stand are bounded by the daemon.
const MOST_OVER: usize = 1000;

/// A public warning that came longer ago than this, before the console was there to show it, is no alarm.
const OLDEST_WARNING: u64 = 3600;

/// In rising rank.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    /// A public warning, by the time and the number of its event. Its heading stands for a user, and its text for a
    /// location.
    Warning(String, u64),
    /// An alarm from this user that the radio could not verify.
    Unverified(String),
    Peril,
    /// From this user.
    Alert(String),
    Emergency,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum End {
    Cancelled,
    TimedOut,
    /// Imminent peril has become an emergency.
    Raised,
    /// A user ended its private call.
    CallOver,
    /// Its private call ended, and no user ended it.
    CallLost,
    /// It rang here in vain, or found this radio busy.
    Missed,
    /// An alert that is no longer heard. Its user may be in danger still.
    Unheard,
    /// The radio no longer reports it, and has not said why.
    Unexplained,
}

pub(super) struct Alarm {
    pub(super) who: String,
    pub(super) location: Option<String>,
    /// Its age in seconds, at that time.
    pub(super) age: (u64, Instant),
    pub(super) end: Option<End>,
    pub(super) is_acknowledged: bool,
    /// Since when it has been on the screen.
    shown: Option<Instant>,
    /// Rises with each that wants attention.
    serial: u64,
}

/// Its group or private call, and what it is.
pub(super) type Name = (Target, Kind);

#[derive(Default)]
pub(super) struct Alarms {
    all: BTreeMap<Name, Alarm>,
    serial: u64,
    /// The public warnings of the last snapshot.
    warnings: BTreeSet<Kind>,
    /// What this console's user is raising, which is no news to them; and their ID.
    pub(super) own: Option<(Name, String)>,
}

impl Alarms {
    /// The unacknowledged first, then those that stand, by rank, and the newest first.
    pub(super) fn in_order(&self) -> Vec<(&Name, &Alarm)> {
        let mut all: Vec<_> = self.all.iter().collect();
        all.sort_by_key(|((_, kind), alarm)| {
            let rank = match kind {
                Kind::Emergency => 0,
                Kind::Alert(_) => 1,
                Kind::Peril => 2,
                Kind::Unverified(_) => 3,
                Kind::Warning(..) => 4,
            };
            (alarm.is_acknowledged, alarm.end.is_some(), rank, Reverse(alarm.serial))
        });
        all
    }

    pub(super) fn unacknowledged(&self) -> usize {
        self.all.values().filter(|alarm| !alarm.is_acknowledged).count()
    }

    /// It changes whenever one wants attention anew.
    pub(super) fn serial(&self) -> u64 {
        self.serial
    }

    /// The first `count` of [`Self::in_order`] are on the screen, and no others.
    pub(super) fn were_shown(&mut self, count: usize, now: Instant) {
        let shown: Vec<_> = self.in_order().iter().take(count).map(|(_, alarm)| alarm.serial).collect();
        for alarm in self.all.values_mut() {
            alarm.shown = shown.contains(&alarm.serial).then(|| alarm.shown.unwrap_or(now));
        }
    }

    /// Those that the user has had time to see. Returns how many.
    pub(super) fn acknowledge(&mut self, now: Instant) -> usize {
        let before = self.unacknowledged();
        for alarm in self.all.values_mut() {
            alarm.is_acknowledged |= alarm.shown.is_some_and(|since| now >= since + TIME_TO_SEE);
        }
        self.tidy();
        before - self.unacknowledged()
    }

    /// The snapshot says what stands.
    pub(super) fn reconcile(&mut self, snapshot: &Snapshot, now: Instant) {
        let mut standing = BTreeMap::new();
        let raise = |place: Target, call: &Option<CallSnapshot>, location: &Option<String>| {
            let call = call.as_ref()?;
            Some((
                (place, kind(call.call_type)?),
                (call.changed_by.clone(), location.clone(), call.change_age),
            ))
        };
        for group in &snapshot.groups {
            let (place, alert) = (Target::Group(group.name.clone()), &group.alert);
            standing.extend(raise(place.clone(), &group.call, &None));
            let own = (alert.state == AlertState::E2)
                .then(|| (&snapshot.user, &alert.location, alert.age.unwrap_or(0)));
            for (who, location, age) in
                alert.users.iter().map(|user| (&user.id, &user.location, user.age)).chain(own)
            {
                standing
                    .insert((place.clone(), Kind::Alert(who.clone())), (who.clone(), location.clone(), age));
            }
        }
        for private in &snapshot.private_calls {
            standing.extend(raise(Target::Peer(private.peer.clone()), &private.call, &private.location));
        }

        let gone: Vec<Name> = self.all.keys().filter(|name| !standing.contains_key(name)).cloned().collect();
        for (name, (who, location, age)) in standing {
            self.stand(name, who, location, false, now).age = (age, now);
        }
        for name in gone {
            self.end(&name, End::Unexplained);
        }
        self.take_warnings(snapshot, now);
        self.tidy();
    }

    /// Nothing says when a warning is over, so each stays only until it is acknowledged.
    fn take_warnings(&mut self, snapshot: &Snapshot, now: Instant) {
        let known = std::mem::take(&mut self.warnings);
        let received = warning::status_of(snapshot).into_iter().flat_map(|status| status.warnings);
        for it in received.filter(|it| it.warning.category.is_warning() && it.age < OLDEST_WARNING) {
            let kind = Kind::Warning(it.time, it.seq);
            self.warnings.insert(kind.clone());
            if !known.contains(&kind) {
                let (heading, text) = (warning::heading(&it.warning), warning::text(&it.warning));
                let alarm = self.stand((Target::any_peer(), kind), heading, Some(text), true, now);
                (alarm.age, alarm.end) = ((it.age, now), Some(End::Unexplained));
            }
        }
    }

    /// Events tell of what is too brief for any snapshot, and of how things ended.
    pub(super) fn hear(&mut self, event: &Event, now: Instant) {
        let place = event.group.clone().map(Target::Group).or(event.peer.clone().map(Target::Peer));
        let place = place.unwrap_or_else(Target::any_peer);
        let name = |kind| (place.clone(), kind);
        match &event.kind {
            EventKind::CallUpgraded(call) => self.call(&place, call, true, now),
            EventKind::CallIncoming(call)
            | EventKind::CallEstablished(call)
            | EventKind::CallReinstated(call) => {
                self.call(&place, call, false, now);
            }
            EventKind::CallIgnored(call) if call.call_type > CallType::Basic => {
                self.call(&place, call, false, now)
            }
            EventKind::CallDowngraded(call) | EventKind::CallIgnored(call) => {
                let end =
                    if call.reason == Some(CallReason::Timeout) { End::TimedOut } else { End::Cancelled };
                self.end(&name(Kind::Emergency), end);
                self.end(&name(Kind::Peril), end);
            }
            // A group's call goes on without this radio, and the snapshot says for how long.
            EventKind::CallEnded(call) if event.peer.is_some() && call.call_type == CallType::Emergency => {
                let is_unseen = self.all.get(&name(Kind::Emergency)).is_none_or(|alarm| alarm.end.is_some());
                if is_unseen {
                    let who = event.peer.clone().unwrap_or_default();
                    self.stand(name(Kind::Emergency), who, call.location.clone(), false, now);
                }
                let end = match call.reason {
                    _ if is_unseen => End::Missed,
                    Some(CallReason::Unanswered | CallReason::Busy | CallReason::Failed) => End::Missed,
                    Some(CallReason::Released | CallReason::Rejected) => End::CallOver,
                    _ => End::CallLost,
                };
                self.end(&name(Kind::Emergency), end);
            }
            EventKind::AlertRaised(alert) | EventKind::AlertUpdated(alert) => {
                self.stand(
                    name(Kind::Alert(alert.user.clone())),
                    alert.user.clone(),
                    alert.location.clone(),
                    true,
                    now,
                );
            }
            EventKind::AlertCleared(alert) => {
                let end =
                    if alert.reason == Some(AlertReason::Cancelled) { End::Cancelled } else { End::Unheard };
                self.end(&name(Kind::Alert(alert.user.clone())), end);
            }
            EventKind::KeyMismatch(heard)
                if matches!(heard.reason, KeyProblem::UnprotectedAlarm | KeyProblem::UnprovenAlarm) =>
            {
                let who = heard.user.clone().unwrap_or_else(|| heard.address.to_string());
                self.stand(name(Kind::Unverified(who.clone())), who, None, true, now).end =
                    Some(End::Unexplained);
            }
            _ => {}
        }
    }

    fn call(&mut self, place: &Target, call: &CallEvent, is_new: bool, now: Instant) {
        if let Some(kind) = kind(call.call_type) {
            let who = call.user.clone().unwrap_or_default();
            self.stand((place.clone(), kind), who, call.location.clone(), is_new, now);
        }
    }

    /// It wants attention if it `is_new`, was over, or is now another user's.
    fn stand(
        &mut self,
        name: Name,
        who: String,
        location: Option<String>,
        is_new: bool,
        now: Instant,
    ) -> &mut Alarm {
        if name.1 == Kind::Emergency {
            self.end(&(name.0.clone(), Kind::Peril), End::Raised);
        }
        let known = self.all.remove(&name).filter(|alarm| !is_new && alarm.end.is_none() && alarm.who == who);
        let alarm = match known {
            Some(alarm) => Alarm { location: location.or(alarm.location), ..alarm },
            None => {
                let is_acknowledged = self.own.as_ref().is_some_and(|own| (&own.0, &own.1) == (&name, &who));
                self.serial += 1;
                Alarm {
                    who,
                    location,
                    age: (0, now),
                    end: None,
                    is_acknowledged,
                    shown: None,
                    serial: self.serial,
                }
            }
        };
        self.all.entry(name).or_insert(alarm)
    }

    fn end(&mut self, name: &Name, end: End) {
        let Some(alarm) = self.all.get_mut(name).filter(|alarm| alarm.end.is_none()) else { return };
        alarm.end = Some(end);
        self.own.take_if(|(own, _)| own == name);
        // That it has lapsed, with nobody saying that the danger is over, is news.
        if !matches!(end, End::Cancelled | End::CallOver | End::Raised) {
            self.serial += 1;
            (alarm.is_acknowledged, alarm.shown, alarm.serial) = (false, None, self.serial);
        }
    }

    fn tidy(&mut self) {
        self.all.retain(|_, alarm| alarm.end.is_none() || !alarm.is_acknowledged);
        // A flood of forged alerts pushes out its own kind before any call, and one of warnings before any alert.
        let worth = |(_, kind): &Name, alarm: &Alarm| {
            (matches!(kind, Kind::Emergency | Kind::Peril), !matches!(kind, Kind::Warning(..)), alarm.serial)
        };
        let over = self.all.iter().filter(|(_, alarm)| alarm.end.is_some());
        let mut over: Vec<_> = over.map(|(name, alarm)| Reverse(worth(name, alarm))).collect();
        if over.len() > MOST_OVER {
            let Reverse(limit) = *over.select_nth_unstable(MOST_OVER).1;
            self.all.retain(|name, alarm| alarm.end.is_none() || worth(name, alarm) > limit);
        }
    }
}

pub(super) fn kind(call_type: CallType) -> Option<Kind> {
    match call_type {
        CallType::Emergency => Some(Kind::Emergency),
        CallType::ImminentPeril => Some(Kind::Peril),
        CallType::Basic => None,
    }
}
