//! What must hold once the faults have stopped, and the users have been idle for longer than TFE1 and TFG4.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::Result;
use mcptt_protocol::api::CallType::{Basic, Emergency};
use mcptt_protocol::api::{
    BroadcastState, CallSnapshot, CallState, FloorState, GroupSnapshot, PrivateSnapshot, PrivateState,
    Snapshot,
};

use super::invariants::TOLD;
use super::seat::Seat;
use super::{Breach, Referee, Ruling, limit, require};
use crate::stage::Stage;

const ALERTS_KNOWN: &str = "every radio lists the alerts that stand, and no others";
const EMERGENCY_KNOWN: &str = "every radio knows of an emergency that stands";
const ONE_CALL: &str = "a group has one call, and every radio knows of it";
const ONE_TYPE: &str = "a call has one type";
const RAISE_ENDS: &str = "a raise that nobody renews times out";
const FLOOR_FREE: &str = "the floor is free when nobody talks";
const BROADCAST_ENDS: &str = "nobody listens to a broadcast that is over";
const PRIVATE_AGREES: &str =
    "the two in a private call are in the same one, and each knows of the other's emergency";

/// The longest time between two announcements of a call, by its refresh interval.
fn longest_silence(seat: &Seat<'_>) -> Duration {
    seat.group.refresh_interval * 3 / 2
}

/// A radio in a group, with its status.
struct Member<'s, 'a> {
    name: &'a str,
    id: &'s str,
    seat: &'s Seat<'a>,
    status: &'s GroupSnapshot,
    is_robust: bool,
}

impl Member<'_, '_> {
    fn call(&self) -> Option<&CallSnapshot> {
        self.status.call.as_ref().filter(|_| self.status.state == CallState::S3)
    }

    fn in_words(&self) -> String {
        let call = self.status.call.as_ref().map_or("no call".to_owned(), |call| {
            format!("{} call {} of {}", call.call_type, call.id, call.originator)
        });
        format!("{} is in {} with {call}", self.name, self.status.state)
    }
}

impl Referee<'_> {
    /// Radios that are not running, or have no link, are left out.
    pub(crate) fn require_settled(
        &self,
        line: usize,
        as_if_robust: bool,
        stage: &mut dyn Stage,
    ) -> Result<()> {
        let mut snapshots = Vec::new();
        for (member, radio) in self.radios.iter().enumerate() {
            let is_there = radio.as_ref().is_some_and(|radio| radio.is_running && radio.has_carrier);
            snapshots.push(is_there.then(|| stage.status(member)).transpose()?);
        }
        let ruling = self.judge_settled(&snapshots, as_if_robust, stage.now());
        Ok(ruling.map_err(|(rule, seen)| Breach { line, rule, seen })?)
    }

    fn judge_settled(&self, snapshots: &[Option<Snapshot>], as_if_robust: bool, now: Duration) -> Ruling {
        let is_robust = |member| as_if_robust || self.is_robust(member);
        let names: BTreeSet<&str> = self.seats.iter().map(|seat| &*seat.group.name).collect();
        for name in names {
            let members = self.seats.iter().filter(|seat| seat.group.name == name).filter_map(|seat| {
                let (radio, status) =
                    (self.radio(seat.member), snapshots[seat.member].as_ref()?.group(name)?);
                Some(Member {
                    name: radio.name,
                    id: &radio.id,
                    seat,
                    status,
                    is_robust: is_robust(seat.member),
                })
            });
            let mut members: Vec<Member<'_, '_>> = members.collect();
            members.iter().try_for_each(|member| check_alerts(member, &members))?;
            let is_all_robust = members.iter().all(|member| member.is_robust);
            members.retain(|member| member.is_robust);
            check_emergencies(&members, now)?;
            check_one_call(&members)?;
            if is_all_robust {
                for radio in members.iter().map(|member| self.radio(member.seat.member)) {
                    require(radio.presses.is_empty(), FLOOR_FREE, || {
                        format!("a press of {} has not ended", radio.name)
                    })?;
                }
                check_type(&members, now.saturating_sub(self.disturbed.max(self.commanded)), now)?;
                members.iter().try_for_each(|member| check_channel(member, &members))?;
            }
        }
        let robust = snapshots
            .iter()
            .enumerate()
            .filter(|&(member, snapshot)| snapshot.is_some() && is_robust(member));
        check_private_calls(&robust.flat_map(|(_, snapshot)| snapshot).collect::<Vec<_>>())
    }
}

fn check_alerts(member: &Member<'_, '_>, all: &[Member<'_, '_>]) -> Ruling {
    let listed: BTreeSet<&str> = member.status.alert.users.iter().map(|user| &*user.id).collect();
    require(listed.iter().eq(&member.seat.told_alerts), TOLD, || {
        format!(
            "{} lists the alerts of {listed:?}, and was told of {:?}",
            member.name, member.seat.told_alerts
        )
    })?;
    all.iter().filter(|other| other.id != member.id).try_for_each(|other| {
        require(listed.contains(other.id) == other.seat.has_alert, ALERTS_KNOWN, || {
            format!("{} is in {}, and {} lists {listed:?}", other.name, other.seat.alert.state, member.name)
        })
    })
}

/// Those who have left the call, or declined it, must know too.
fn check_emergencies(members: &[Member<'_, '_>], now: Duration) -> Ruling {
    // A radio that restarts begins no call. It says so if it finds none, and waits for one.
    let has_call = members.iter().any(|member| member.call().is_some());
    let raisers = members
        .iter()
        .filter(|member| member.seat.has_standing_emergency(now) && (has_call || !member.seat.found_no_call));
    for (raiser, member) in raisers.flat_map(|raiser| members.iter().map(move |member| (raiser, member))) {
        let holds_it = member.status.call.as_ref().is_some_and(|call| call.call_type == Emergency);
        require(holds_it && member.seat.told_type == Emergency, EMERGENCY_KNOWN, || {
            format!("{} has raised one, and {}", raiser.name, member.in_words())
        })?;
        let was_told =
            member.seat.told_raisers.get(raiser.id).is_some_and(|&told| told >= raiser.seat.in_danger_since);
        require(was_told, EMERGENCY_KNOWN, || {
            format!("{} was not told that {} raised one", member.name, raiser.name)
        })?;
    }
    Ok(())
}

fn check_one_call(members: &[Member<'_, '_>]) -> Ruling {
    let Some((first, call)) = members.iter().find_map(|member| Some((member, member.call()?))) else {
        return Ok(());
    };
    members.iter().try_for_each(|member| {
        let is_same = |own: &CallSnapshot| (own.id, &own.originator) == (call.id, &call.originator);
        require(member.call().map_or(member.status.call.is_some(), is_same), ONE_CALL, || {
            format!("{}, and {}", first.in_words(), member.in_words())
        })
    })
}

/// Nothing has been done, to the radios or by their users, for the time `idle`.
fn check_type(members: &[Member<'_, '_>], idle: Duration, now: Duration) -> Ruling {
    let Some((first, call)) = members.iter().find_map(|member| Some((member, member.call()?))) else {
        return Ok(());
    };
    // Each radio times a raise from when it first heard of it, so one that came late lowers it late.
    let longest = first.seat.group.emergency_timeout.max(first.seat.group.imminent_peril_timeout);
    let is_lapsing = members
        .iter()
        .filter_map(|member| member.seat.timed_out)
        .any(|at| now < at + longest + longest_silence(first.seat));
    members.iter().try_for_each(|member| {
        let both = || format!("{}, and {}", first.in_words(), member.in_words());
        let Some(own) = member.call() else { return Ok(()) };
        require(own.call_type == call.call_type || is_lapsing, ONE_TYPE, both)?;
        let latest = 2 * (limit(member.seat.group, own.call_type) + longest_silence(member.seat));
        require(own.call_type == Basic || idle <= latest, RAISE_ENDS, || member.in_words())
    })
}

fn check_channel(member: &Member<'_, '_>, all: &[Member<'_, '_>]) -> Ruling {
    let floor = &member.status.floor;
    let broadcasts = || member.status.broadcast.calls.iter();
    let is_free = matches!(floor.state, FloorState::StartStop | FloorState::Silence);
    require(is_free || broadcasts().any(|call| call.state == BroadcastState::B2), FLOOR_FREE, || {
        format!("{} is in {}", member.name, floor.state)
    })?;
    broadcasts().filter(|call| call.state != BroadcastState::B4).try_for_each(|heard| {
        let talker = all.iter().find(|other| other.id == heard.originator);
        let goes_on =
            talker.is_none_or(|talker| talker.status.broadcast.calls.iter().any(|own| own.id == heard.id));
        require(goes_on, BROADCAST_ENDS, || {
            format!("{} is in the broadcast of {}", member.name, heard.originator)
        })
    })
}

/// MONP has no keep-alive, so a call that only one of the two is in cannot be ruled out.
fn check_private_calls(snapshots: &[&Snapshot]) -> Ruling {
    fn calls(snapshot: &Snapshot) -> impl Iterator<Item = (&PrivateSnapshot, &CallSnapshot)> {
        let up = snapshot.private_calls.iter().filter(|line| line.state == PrivateState::P4);
        up.filter_map(|line| Some((line, line.call.as_ref()?)))
    }
    for (snapshot, (line, call)) in snapshots.iter().flat_map(|own| calls(own).map(move |call| (own, call))) {
        let Some(peer) = snapshots.iter().find(|peer| peer.user == line.peer) else { continue };
        let is_free = matches!(line.floor.state, FloorState::StartStop | FloorState::Silence);
        require(is_free, FLOOR_FREE, || {
            format!("{} is in {} with {}", snapshot.user, line.floor.state, peer.user)
        })?;
        for (_, theirs) in calls(peer).filter(|(back, _)| back.peer == snapshot.user) {
            let is_raiser = call.call_type == Emergency && call.changed_by == snapshot.user;
            require(
                call.id == theirs.id && (!is_raiser || theirs.call_type == Emergency),
                PRIVATE_AGREES,
                || {
                    let [own, theirs] =
                        [call, theirs].map(|call| format!("{} call {}", call.call_type, call.id));
                    format!("{} is in {own}, and {} in {theirs}", snapshot.user, peer.user)
                },
            )?;
        }
    }
    Ok(())
}
