//! Which warning is spoken, and when. It has no clock or socket of its own, so drills run it too.
#![allow(missing_docs)]

use std::collections::VecDeque;
use std::fmt;
use std::time::Duration;

use mcptt_cell_broadcast::api::{self, Received, Warning};
use mcptt_cell_broadcast::{Category, Topics};
use mcptt_protocol::api::{
    Action, Command, Event, EventKind, FloorEvent, FloorReason, Outcome, Refusal, RefusalReason, Snapshot,
    Target, Utterance,
};
use mcptt_protocol::wire::amr::Frame;
use serde::{Deserialize, Serialize};

use super::hindrance;
use crate::describe::warning::in_words;

const MOST_WAITING: usize = 32;

/// A daemon that has been restarted receives again whatever is still on the air.
const REMEMBERED: Duration = Duration::from_secs(24 * 3600);
const MOST_REMEMBERED: usize = 256;

/// Between looks at whether the way is clear. After a hindrance it must be clear at two.
const LOOK_AGAIN: Duration = Duration::from_millis(500);
/// How long an ordinary talker is given to finish.
const POLITENESS: Duration = Duration::from_secs(5);
/// Half a warning, again and again, would only block the channel. Giving way to an emergency does not count.
const MOST_SETBACKS: u8 = 5;

/// The daemon sets the pace, and is kept this far ahead. It can always hold 240 ms.
const CUSHION: Duration = Duration::from_millis(200);
/// Frames that are said again after the talk limit, so that no word is cut in two.
const OVERLAP: usize = 50;

/// An outer error means that the daemon is gone.
pub trait Radio {
    type Error;

    fn status(&mut self) -> Result<Snapshot, Self::Error>;

    fn command(&mut self, command: &Command) -> Result<Result<Outcome, Refusal>, Self::Error>;

    /// Returns how much speech waits to be sent.
    fn speak(&mut self, speech: &Utterance) -> Result<Result<Duration, Refusal>, Self::Error>;
}

/// What has become of a warning. Each is in the end relayed, not relayed or skipped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Fate {
    #[serde(rename = "warning.waiting")]
    Waiting,
    #[serde(rename = "warning.relayed")]
    Relayed,
    #[serde(rename = "warning.not-relayed")]
    NotRelayed,
    /// It was not meant to be relayed.
    #[serde(rename = "warning.skipped")]
    Skipped,
}

impl Fate {
    pub const KINDS: [&str; 4] =
        ["warning.waiting", "warning.relayed", "warning.not-relayed", "warning.skipped"];
}

/// In JSON it is like an event.
#[derive(Debug, Serialize, Deserialize)]
pub struct Report {
    #[serde(rename = "kind")]
    pub fate: Fate,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    #[serde(flatten)]
    pub warning: Warning,
}

/// It is not yet safe to print.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fate = match self.fate {
            Fate::Waiting => "waiting",
            Fate::Relayed => "relayed",
            Fate::NotRelayed => "NOT RELAYED",
            Fate::Skipped => "skipped",
        };
        let reason = self.reason.as_ref().map(|reason| format!(" ({})", reason.trim_end_matches('.')));
        write!(f, "{fate}{}: {}", reason.unwrap_or_default(), in_words(&self.warning))
    }
}

pub struct Relay {
    /// Its ID, since a reload may change its name.
    group: String,
    topics: Topics,
    max_wait: Duration,
    /// The most pressing first.
    queue: Vec<Job>,
    speaking: Option<Speaking>,
    /// The job that the speech command is working on.
    voicing: Option<u64>,
    tickets: u64,
    /// When to look at whether the way is clear.
    next_look: Duration,
    /// It was not at the last look.
    was_hindered: bool,
    seen: VecDeque<(Duration, Warning)>,
    reports: Vec<Report>,
}

struct Job {
    ticket: u64,
    warning: Warning,
    came: Duration,
    /// Empty until the speech command is done.
    frames: Vec<Frame>,
    /// Where the next burst begins.
    position: usize,
    /// What it was last reported to wait for.
    reason: Option<String>,
    setbacks: u8,
}

struct Speaking {
    job: Job,
    press: u64,
    is_granted: bool,
    /// The frames before this have been handed over.
    fed: usize,
    /// When to hand over more; `None` once there is only the end of the press to wait for.
    next_feed: Option<Duration>,
    /// Something has happened that may call for silence.
    must_look: bool,
    /// Who has taken the floor of a group's call since the last look, by the group's name.
    talkers: Vec<(String, Option<String>)>,
    end: Option<FloorEvent>,
}

/// Inputs.
impl Relay {
    pub fn new(group: String, topics: Vec<Topics>, tests: bool, max_wait: Duration) -> Self {
        Self {
            group,
            topics: topics.into_iter().chain(tests.then(|| Topics::of(Category::is_test))).collect(),
            max_wait,
            queue: Vec::new(),
            speaking: None,
            voicing: None,
            tickets: 0,
            next_look: Duration::ZERO,
            was_hindered: false,
            seen: VecDeque::new(),
            reports: Vec::new(),
        }
    }

    /// Takes what the daemon received in the last `span`. Returns those before it that would have been relayed.
    pub fn catch_up(&mut self, now: Duration, received: Vec<Received>, span: Duration) -> Vec<Received> {
        let is_late = |it: &Received| Duration::from_secs(it.age) >= span.min(REMEMBERED / 2);
        let (late, recent): (Vec<_>, Vec<_>) =
            received.into_iter().filter(|it| self.topics.contains(it.warning.id)).partition(is_late);
        for Received { warning, .. } in recent {
            if !self.has_seen(now, &warning) {
                self.offer(now, warning);
            }
        }
        late
    }

    pub fn take_event(&mut self, now: Duration, event: &Event) {
        if let Some(api::Event::WarningReceived(warning)) = event.extension.read() {
            return self.offer(now, warning);
        }
        let Some(speaking) = &mut self.speaking else { return };
        match (&event.kind, &event.group) {
            (EventKind::FloorGranted(floor), _) if floor.press == Some(speaking.press) => {
                speaking.is_granted = true
            }
            (
                EventKind::FloorReleased(floor) | EventKind::FloorLost(floor) | EventKind::FloorDenied(floor),
                _,
            ) if floor.press == Some(speaking.press) && !floor.retrying => speaking.end = Some(floor.clone()),
            // The snapshot shows the floor of our own broadcast, and not the call's.
            (EventKind::FloorTaken(floor), Some(group)) => {
                speaking.talkers.push((group.clone(), floor.user.clone()))
            }
            (EventKind::State(_), _) => return,
            _ => {}
        }
        speaking.must_look = true;
    }

    /// One that needs its speech, unless another is being worked on.
    pub fn next_to_voice(&mut self) -> Option<(u64, Warning)> {
        let job = self.queue.iter().find(|job| job.frames.is_empty()).filter(|_| self.voicing.is_none())?;
        self.voicing = Some(job.ticket);
        Some((job.ticket, job.warning.clone()))
    }

    pub fn take_speech(&mut self, ticket: u64, speech: Result<Vec<Frame>, String>) {
        self.voicing = None;
        let Some(at) = self.queue.iter().position(|job| job.ticket == ticket) else { return };
        match speech {
            Ok(frames) => self.queue[at].frames = frames,
            Err(problem) => {
                self.drop_where(Fate::NotRelayed, |job| (job.ticket == ticket).then(|| problem.clone()))
            }
        }
    }

    /// In place of `step`, while there is no connection. Returns when to try again.
    pub fn without_daemon(&mut self, now: Duration) -> Duration {
        const REASON: &str = "the daemon is not there";
        self.speaking.take().into_iter().for_each(|speaking| self.set_back(speaking.job, REASON));
        self.wait_for(now, REASON);
        self.give_up(now);
        self.next_look
    }

    pub fn stop(&mut self) {
        self.queue.splice(..0, self.speaking.take().map(|speaking| speaking.job));
        self.drop_where(Fate::NotRelayed, |_| Some("the relay was stopped".to_owned()));
    }

    pub fn reports(&mut self) -> impl Iterator<Item = Report> + use<> {
        std::mem::take(&mut self.reports).into_iter()
    }

    /// Call this after each input, and at the time that it returns.
    pub fn step<R: Radio>(&mut self, now: Duration, radio: &mut R) -> Result<Option<Duration>, R::Error> {
        self.follow(now, radio)?;
        let is_ready = |relay: &Self| {
            relay.speaking.is_none() && relay.queue.first().is_some_and(|job| !job.frames.is_empty())
        };
        if is_ready(self) && self.next_look <= now {
            self.begin(now, radio)?;
        }
        self.give_up(now);
        self.feed(now, radio)?;
        Ok(match &self.speaking {
            Some(speaking) => speaking.next_feed.filter(|_| speaking.is_granted),
            None => is_ready(self).then_some(self.next_look),
        })
    }
}

/// The queue.
impl Relay {
    fn has_seen(&mut self, now: Duration, warning: &Warning) -> bool {
        self.seen.retain(|(at, _)| now.saturating_sub(*at) < REMEMBERED);
        let is_it = |seen: &Warning| {
            (seen.id, seen.serial, &seen.text) == (warning.id, warning.serial, &warning.text)
        };
        self.seen.iter().any(|(_, seen)| is_it(seen))
    }

    fn offer(&mut self, now: Duration, warning: Warning) {
        let reason = match self.topics.contains(warning.id) {
            false if warning.category.is_test() => Some("tests are relayed only with --tests"),
            false => Some("it is not among the categories"),
            true => self.has_seen(now, &warning).then_some("it has been dealt with already"),
        };
        if let Some(reason) = reason {
            return self.reports.push(Report {
                fate: Fate::Skipped,
                reason: Some(reason.to_owned()),
                warning,
            });
        }
        self.seen.truncate(MOST_REMEMBERED - 1);
        self.seen.push_front((now, warning.clone()));
        self.tickets += 1;
        let (ticket, frames) = (self.tickets, Vec::new());
        self.enqueue(Job { ticket, warning, came: now, frames, position: 0, reason: None, setbacks: 0 });
    }

    fn enqueue(&mut self, job: Job) {
        self.queue.push(job);
        let all = Vec::from_iter(self.queue.iter().map(|job| (job.ticket, job.warning.clone())));
        self.drop_where(Fate::Skipped, |job| {
            let is_old =
                all.iter().any(|(ticket, other)| *ticket > job.ticket && other.supersedes(&job.warning));
            is_old.then(|| "an update has taken its place".to_owned())
        });
        self.queue.sort_by_key(|job| (job.position == 0, job.warning.category, job.ticket));
        let least = self.queue.get(MOST_WAITING).map(|job| job.ticket);
        self.drop_where(Fate::NotRelayed, |job| {
            (Some(job.ticket) == least).then(|| format!("{MOST_WAITING} others are waiting"))
        });
    }

    fn drop_where(&mut self, fate: Fate, reason: impl Fn(&Job) -> Option<String>) {
        for job in self.queue.extract_if(.., |job| reason(job).is_some()) {
            self.reports.push(Report { fate, reason: reason(&job), warning: job.warning });
        }
    }

    /// Only those that something has kept waiting.
    fn give_up(&mut self, now: Duration) {
        let (max_wait, is_stuck) = (self.max_wait, self.speaking.is_none() && self.was_hindered);
        self.drop_where(Fate::NotRelayed, |job| {
            let reason =
                job.reason.as_ref().filter(|_| is_stuck && now.saturating_sub(job.came) >= max_wait)?;
            Some(format!("it waited for {}: {reason}", humantime::format_duration(max_wait)))
        });
    }

    /// After a wait, nobody remembers the first half.
    fn wait_for(&mut self, now: Duration, reason: &str) {
        (self.next_look, self.was_hindered) = (now + LOOK_AGAIN, !self.queue.is_empty());
        for job in &mut self.queue {
            job.position = 0;
            if job.reason.replace(reason.to_owned()).as_deref() != Some(reason) {
                let warning = job.warning.clone();
                self.reports.push(Report { fate: Fate::Waiting, reason: job.reason.clone(), warning });
            }
        }
    }

    fn set_back(&mut self, job: Job, reason: &str) {
        self.enqueue(Job { setbacks: job.setbacks + 1, reason: None, ..job });
        self.drop_where(Fate::NotRelayed, |job| {
            (job.setbacks == MOST_SETBACKS).then(|| format!("it was cut off {MOST_SETBACKS} times: {reason}"))
        });
    }
}

/// Speaking.
impl Relay {
    fn begin<R: Radio>(&mut self, now: Duration, radio: &mut R) -> Result<(), R::Error> {
        let (status, job) = (radio.status()?, &self.queue[0]);
        let is_polite = job.position == 0 && now.saturating_sub(job.came) < POLITENESS;
        if let Some(reason) =
            status.group(&self.group).and_then(|group| hindrance::any(&status, group, is_polite))
        {
            self.wait_for(now, reason);
            return Ok(());
        }
        // Whoever has just spoken may be answered.
        if std::mem::take(&mut self.was_hindered) {
            self.next_look = now + LOOK_AGAIN;
            return Ok(());
        }
        // The broadcast ends with the press, and the press with our connection.
        let press = radio.command(&self.command(Action::RequestBroadcastFloor(None)))?;
        match press.map(|outcome| outcome.floor().press) {
            Ok(Some(press)) => {
                let job = self.queue.remove(0);
                self.speaking = Some(Speaking {
                    fed: job.position,
                    job,
                    press,
                    is_granted: false,
                    next_feed: Some(now),
                    must_look: false,
                    talkers: Vec::new(),
                    end: None,
                });
                // Even no speech claims the press, and keeps `rtp_in` out of it.
                let _ = radio.speak(&self.utterance(press, &[]))?;
            }
            Ok(None) => self.wait_for(now, "the broadcast could not be started"),
            Err(refusal) if refusal.reason == RefusalReason::NotAuthorised => {
                self.drop_where(Fate::NotRelayed, |_| Some(refusal.message.clone()))
            }
            Err(refusal) => self.wait_for(now, &refusal.message),
        }
        Ok(())
    }

    /// Falls silent if it must, and deals with the end of a burst.
    fn follow<R: Radio>(&mut self, now: Duration, radio: &mut R) -> Result<(), R::Error> {
        let Some(speaking) = self.speaking.as_mut().filter(|speaking| speaking.must_look) else {
            return Ok(());
        };
        let status = radio.status()?;
        let (talkers, group) = (std::mem::take(&mut speaking.talkers), status.group(&self.group));
        speaking.must_look = false;
        let hindrance = group.and_then(|group| {
            let talkers =
                talkers.iter().filter(|(name, _)| *name == group.name).map(|(_, who)| Some(who.as_deref()));
            talkers.chain([None]).find_map(|talker| hindrance::urgent(&status, group, talker))
        });
        let is_ours = |originator: &str| originator == status.user;
        // A strict radio, or one with an alert, would talk on. `floor.release` would play out what it holds.
        if hindrance.is_some()
            && speaking.end.is_none()
            && group.is_some_and(|group| group.broadcast.calls.iter().any(|call| is_ours(&call.originator)))
        {
            let _ = radio.command(&self.command(Action::ReleaseBroadcast))?;
        }
        let Some(Speaking { mut job, end, .. }) =
            self.speaking.take_if(|it| it.end.is_some() || hindrance.is_some())
        else {
            return Ok(());
        };
        let FloorEvent { sent, reason, .. } = end.unwrap_or_default();
        let sent = u128::from(sent.unwrap_or(0)) / Frame::DURATION.as_millis();
        let sent = usize::try_from(sent).unwrap_or(usize::MAX);
        let mut report = |fate, reason: Option<&str>| {
            self.reports.push(Report {
                fate,
                reason: reason.map(str::to_owned),
                warning: job.warning.clone(),
            })
        };
        match (hindrance, reason) {
            _ if sent >= job.frames.len() - job.position => report(Fate::Relayed, None),
            (Some(hindrance), _) => {
                self.enqueue(Job { reason: None, ..job });
                self.wait_for(now, hindrance);
            }
            (None, Some(FloorReason::TimeLimit)) if sent > 0 => {
                job.position += sent - OVERLAP.min(sent / 2);
                self.enqueue(job);
            }
            (None, None | Some(FloorReason::CallEnded)) => {
                report(Fate::NotRelayed, Some("its broadcast was ended, by another client or by TFB1"))
            }
            (None, Some(reason)) => {
                let reason =
                    format!("the floor was lost: {}", serde_json::json!(reason).as_str().unwrap_or_default());
                self.set_back(job, &reason);
                self.wait_for(now, &reason);
            }
        }
        Ok(())
    }

    fn feed<R: Radio>(&mut self, now: Duration, radio: &mut R) -> Result<(), R::Error> {
        let is_due =
            |speaking: &Speaking| speaking.is_granted && speaking.next_feed.is_some_and(|at| at <= now);
        while let Some(speaking) = self.speaking.as_ref().filter(|speaking| is_due(speaking)) {
            let (frames, fed) = (&speaking.job.frames, speaking.fed + 1);
            let next_feed = match radio.speak(&self.utterance(speaking.press, &frames[speaking.fed..fed]))? {
                Ok(held) if fed < frames.len() => Some(now + held.saturating_sub(CUSHION)),
                Ok(_) => radio.command(&self.command(Action::ReleaseFloor)).map(|_| None)?,
                // The press is over or will stall, and an event says so.
                Err(_) => None,
            };
            self.speaking
                .iter_mut()
                .for_each(|speaking| (speaking.fed, speaking.next_feed) = (fed, next_feed));
        }
        Ok(())
    }

    fn command(&self, action: Action) -> Command {
        Command::for_group(self.group.clone(), action)
    }

    fn utterance(&self, press: u64, frames: &[Frame]) -> Utterance {
        Utterance::new(Target::Group(self.group.clone()), Some(press), frames.to_vec())
    }
}
