//! The rows of the table. In each drill the clock starts at the `note`.

use std::time::Duration;

use anyhow::Result;
use mcptt_protocol::api::CallType::{self, Basic, Emergency, ImminentPeril};
use mcptt_protocol::api::EventKind;

use super::trial::{RADIOS, Sample, Trial};

pub(super) struct Situation {
    pub(super) name: &'static str,
    pub(super) title: &'static str,
    /// What one sample is the time of.
    outcome: &'static str,
    pub(super) goal: Goal,
    pub(super) play: fn(&mut Trial<'_>) -> Result<Vec<Sample>>,
}

#[derive(Clone, Copy)]
pub(super) enum Goal {
    Within {
        per_mille: usize,
        limit: Duration,
    },
    /// Every sample comes, and its time means nothing.
    Always,
}

const fn within(per_mille: usize, milliseconds: u64) -> Goal {
    Goal::Within { per_mille, limit: Duration::from_millis(milliseconds) }
}

impl Situation {
    pub(super) fn target(&self) -> String {
        match self.goal {
            Goal::Within { per_mille, limit } => {
                format!("{} within {limit:?}, in {}%", self.outcome, per_mille as f64 / 10.0)
            }
            Goal::Always => format!("{}, in 100%", self.outcome),
        }
    }
}

pub(super) const SITUATIONS: [Situation; 12] = [
    Situation {
        name: "upgrade",
        title: "Upgrade to emergency at 20% loss",
        outcome: "a radio knows",
        goal: within(999, 1000),
        play: |trial| news_under_loss(trial, "call.upgrade type=emergency", is_of_emergency),
    },
    Situation {
        name: "alert",
        title: "An alert at 20% loss",
        outcome: "a radio knows",
        goal: within(999, 1000),
        play: |trial| news_under_loss(trial, "alert.raise", |kind| matches!(kind, EventKind::AlertRaised(_))),
    },
    Situation {
        name: "two-talkers",
        title: "Two talkers after a partition heals",
        outcome: "one talker, whom all follow,",
        goal: within(1000, 500),
        play: two_talkers,
    },
    Situation {
        name: "two-calls",
        title: "Two calls after a partition heals",
        outcome: "one call, of the higher type,",
        goal: within(1000, 14_000),
        play: |trial| two_calls(trial, false),
    },
    Situation {
        name: "two-calls-talking",
        title: "The same, and somebody talks",
        outcome: "one call, of the higher type,",
        goal: within(1000, 1000),
        play: |trial| two_calls(trial, true),
    },
    Situation {
        name: "lost-release",
        title: "A lost Floor Release",
        outcome: "a radio hears the next talker",
        goal: within(1000, 500),
        play: lost_release,
    },
    Situation {
        name: "lost-grant",
        title: "A lost grant",
        outcome: "a radio hears the next talker",
        goal: within(1000, 500),
        play: lost_grant,
    },
    Situation {
        name: "emergency-press",
        title: "Emergency PTT in a busy group at 10% loss",
        outcome: "granted",
        goal: within(990, 300),
        play: emergency_press,
    },
    Situation {
        name: "left-call",
        title: "A radio that left the call, then a new emergency",
        outcome: "told, and back in if it answers automatically,",
        goal: within(1000, 10),
        play: left_call,
    },
    Situation {
        name: "wrong-clock",
        title: "One radio's clock at 1970, years ahead, or stepping",
        outcome: "no call dropped and no emergency lowered early",
        goal: Goal::Always,
        play: wrong_clock,
    },
    Situation {
        name: "restart",
        title: "Daemon restarted in mid-call",
        outcome: "in the call again",
        goal: within(1000, 1000),
        play: |trial| absence(trial, "kill", "start"),
    },
    Situation {
        name: "link-back",
        title: "Link back in mid-call",
        outcome: "in the call again",
        goal: within(1000, 1000),
        play: |trial| absence(trial, "link down", "link up"),
    },
];

/// A strict originator keeps the floor until it is told to let go.
const CALL: &str = "r0 call.start; wait 500ms; r0 floor.release";

/// Longer than any TFG2, so that what follows falls anywhere between two announcements.
const ANY_PHASE: std::ops::Range<u32> = 1000..15_000;

fn is_of_emergency(kind: &EventKind) -> bool {
    use EventKind::{CallEstablished, CallIncoming, CallUpgraded};
    matches!(kind, CallUpgraded(call) | CallEstablished(call) | CallIncoming(call) if call.call_type == Emergency)
}

fn others(radio: usize) -> impl Iterator<Item = usize> {
    (0..RADIOS).filter(move |&other| other != radio)
}

fn news_under_loss(
    trial: &mut Trial<'_>,
    command: &str,
    is_it: fn(&EventKind) -> bool,
) -> Result<Vec<Sample>> {
    let phase = trial.wait(ANY_PHASE);
    let story = trial.play(&format!("{CALL}; {phase}; loss 20%; note; r1 {command}; wait 60s"), false)?;
    Ok(others(1).map(|radio| story.until(radio, is_it)).collect())
}

fn two_talkers(trial: &mut Trial<'_>) -> Result<Vec<Sample>> {
    let (apart, both) = (trial.wait(1..500), trial.wait(300..1500));
    let lines = format!(
        "{CALL}; wait 1s; partition r0..4; r1 talk 8s; {apart}; r6 talk 8s; {both}; note; heal; wait 3s"
    );
    // Each radio's idea of who talks. A talker's own is itself.
    let follow = |talker: &mut Option<String>, kind: &EventKind| match kind {
        EventKind::FloorGranted(event) | EventKind::FloorTaken(event) | EventKind::FloorIdle(event) => {
            talker.clone_from(&event.user)
        }
        _ => {}
    };
    let agree =
        |talkers: &[Option<String>; RADIOS]| talkers.iter().all(|own| own.is_some() && *own == talkers[0]);
    Ok(vec![trial.play(&lines, false)?.until_lasting(follow, agree)])
}

/// With speech, it has begun before the partition heals or begins then, on either side.
fn two_calls(trial: &mut Trial<'_>, with_speech: bool) -> Result<Vec<Sample>> {
    let types = [(); 2].map(|()| trial.pick(&[Basic, ImminentPeril, Emergency]));
    let [first, second] = types.map(|call_type| call_type.to_string().replace(' ', "-"));
    let (apart, phase, talker) = (trial.wait(1..3000), trial.wait(ANY_PHASE), trial.pick(&[1, 6]));
    let healing = match (with_speech, trial.pick(&[true, false])) {
        (false, _) => "note; heal".to_owned(),
        (true, true) => format!("r{talker} talk 3s; {}; note; heal", trial.wait(200..1500)),
        (true, false) => format!("note; heal; r{talker} talk 1500ms"),
    };
    let lines = format!(
        "partition r0..4; r0 call.start type={first}; {apart}; r5 call.start type={second}; wait 500ms; \
         r0, r5 floor.release; {phase}; {healing}; wait 30s"
    );
    // A call is known by its originator.
    let follow =
        |(originator, call_type): &mut (Option<String>, Option<CallType>), kind: &EventKind| match kind {
            EventKind::CallEstablished(call) | EventKind::CallMerged(call) => {
                (*originator, *call_type) = (call.user.clone(), Some(call.call_type))
            }
            EventKind::CallUpgraded(call) | EventKind::CallDowngraded(call) => {
                *call_type = Some(call.call_type)
            }
            EventKind::CallEnded(_) => *call_type = None,
            _ => {}
        };
    let higher = Some(types[0].max(types[1]));
    let agree = |calls: &[_; RADIOS]| {
        calls.iter().all(|(originator, own)| *own == higher && *originator == calls[0].0)
    };
    Ok(vec![trial.play(&lines, false)?.until_lasting(follow, agree)])
}

/// The first copy is lost, or every one, on the way to all or to some.
fn dropping(trial: &mut Trial<'_>, message: &str) -> String {
    format!("drop {} {message} to {}", trial.pick(&["1", "every"]), trial.pick(&["all", "r2", "r3..9"]))
}

fn next_talker(trial: &Trial<'_>, lines: &str) -> Result<Vec<Sample>> {
    let story = trial.play(&format!("{lines}; wait 6s"), true)?;
    Ok(others(2).map(|listener| story.until_heard(listener, 2)).collect())
}

fn lost_release(trial: &mut Trial<'_>) -> Result<Vec<Sample>> {
    let (fault, pause) = (dropping(trial, "floor-release"), trial.wait(1..1000));
    let first = "r1 talk 500ms; expect r1 reports floor.released";
    next_talker(trial, &format!("{CALL}; wait 1s; {fault}; {first}; {pause}; note; r2 talk 1500ms"))
}

/// The grant is to one who pre-empts, or to the head of the queue. The latter is timed from the end of the last burst.
fn lost_grant(trial: &mut Trial<'_>) -> Result<Vec<Sample>> {
    let (fault, pause) = (dropping(trial, "floor-granted"), trial.wait(200..600));
    let (settings, second) = trial.pick(&[
        ("set r2 group.priority=200", "note; r2 talk 1500ms"),
        ("", "r2 talk 1500ms; expect r1 reports floor.released; note"),
    ]);
    next_talker(trial, &format!("{settings}; {CALL}; wait 1s; {fault}; r1 talk 1s; {pause}; {second}"))
}

/// Four others, one of them a commander, talk and queue. The press falls anywhere among their hand-overs.
fn emergency_press(trial: &mut Trial<'_>) -> Result<Vec<Sample>> {
    let mut lines = format!("set r4 group.priority=200; {CALL}; wait 1s; loss 10%");
    for talker in [1, 2, 3, 4, 1, 2] {
        lines += &format!("; r{talker} talk 700ms may be refused; {}", trial.wait(1..500));
    }
    lines += "; note; r9 call.upgrade type=emergency; r9 talk 500ms; wait 10s";
    Ok(vec![trial.play(&lines, false)?.until(9, |kind| matches!(kind, EventKind::FloorGranted(_)))])
}

/// One that answers by itself must be back in, and one that does not must ring.
fn left_call(trial: &mut Trial<'_>) -> Result<Vec<Sample>> {
    let phase = trial.wait(1..60_000);
    let lines = format!(
        "set r3 user.answer=manual; {CALL}; r3 call.accept; r2, r3 call.release; {phase}; \
         expect r2, r3 are S6 within 1ms; note; r1 call.upgrade type=emergency; wait 30s"
    );
    let story = trial.play(&lines, false)?;
    let back_in =
        story.until(2, |kind| matches!(kind, EventKind::CallEstablished(_)) && is_of_emergency(kind));
    Ok(vec![back_in, story.until(3, is_of_emergency)])
}

/// The clock is the originator's, the raiser's or a listener's. The emergency is watched for 250 of its 255 s.
fn wrong_clock(trial: &mut Trial<'_>) -> Result<Vec<Sample>> {
    let radio = trial.pick(&[0, 1, 2]);
    let steps = ["1970-01-02", "2045-06-01", "+200s", "-200s", "+1h", "-1h", "+2d", "right"];
    let (first, is_stepping) = trial.pick(&[("1970-01-02", false), ("2045-06-01", false), ("right", true)]);
    let mut step =
        || if is_stepping { format!("r{radio} clock {}", trial.pick(&steps)) } else { String::new() };
    let (early, later) = ([step(), step()], [(); 5].map(|()| step() + "; wait 50s").join("; "));
    let lines = format!(
        "r{radio} clock {first}; note; {}; {CALL}; {}; {}; r1 call.upgrade type=emergency may be refused; {later}",
        early[0],
        trial.wait(ANY_PHASE),
        early[1]
    );
    let story = trial.play(&lines, false)?;
    let is_mishap = |kind: &EventKind| matches!(kind, EventKind::CallEnded(_) | EventKind::CallDowngraded(_));
    let is_spared =
        |radio| story.until(radio, is_of_emergency).is_some() && story.until(radio, is_mishap).is_none();
    Ok(vec![(0..RADIOS).all(is_spared).then_some(Duration::ZERO)])
}

/// The call becomes an emergency meanwhile. A radio that keeps its old state is not back until it knows that.
fn absence(trial: &mut Trial<'_>, goes: &str, comes: &str) -> Result<Vec<Sample>> {
    let (phase, away) = (trial.wait(ANY_PHASE), trial.wait(1000..20_000));
    let talk = trial.pick(&["", "r3 talk 1s"]);
    let lines = format!(
        "{CALL}; {phase}; r2 {goes}; r1 call.upgrade type=emergency; {away}; {talk}; note; r2 {comes}; wait 30s"
    );
    Ok(vec![trial.play(&lines, false)?.until(2, is_of_emergency)])
}
