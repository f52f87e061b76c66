//! When a warning is spoken, and when it must stop. It has no clock or socket of its own, so drills run it too.
#![allow(missing_docs)]

use std::time::Duration;

use mcptt_cell_broadcast::api::{Received, Warning};
use mcptt_cell_broadcast::{Category, Topics};
use mcptt_protocol::api::{
    Action, CallType, Command, Event, EventKind, FloorEvent, FloorReason, Outcome, Refusal, RefusalReason,
    Snapshot, Target, Utterance,
};
use mcptt_protocol::wire::amr::Frame;

use super::hindrance;
use super::queue::{Job, Queue, REMEMBERED};
use super::report::{Fate, Report};
use crate::describe::warning;

/// Between looks at whether the way is clear. After a hindrance it must be clear at two.
const LOOK_AGAIN: Duration = Duration::from_millis(500);
/// How long an ordinary talker is given to finish.
const POLITENESS: Duration = Duration::from_secs(5);
/// A radio that has been off the air learns of an emergency from the call's next announcement. Those are up to 13.3 s
/// apart (TS 24.379 §10.2.2.4.1.1.1).
const UNINFORMED: Duration = Duration::from_secs(15);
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

    /// Of the last press that `command` made, and of no other.
    fn let_go(&mut self, target: Target) -> Result<(), Self::Error>;
}

pub struct Relay {
    /// By its ID, since a reload may change its name.
    group: String,
    max_wait: Duration,
    queue: Queue,
    speaking: Option<Speaking>,
    /// The speech command is at work.
    is_voicing: bool,
    /// When to look at whether the way is clear.
    next_look: Duration,
    /// It was not at the last look.
    was_hindered: bool,
    /// Before this, the radio may not know of an emergency.
    informed_at: Duration,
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
    /// The names of the groups in which somebody has taken the floor since the last look.
    talked_in: Vec<String>,
    /// A call has been raised since the last look. It may be over again, and still be why the press has ended.
    saw_raise: bool,
    end: Option<FloorEvent>,
}

/// Inputs.
impl Relay {
    pub fn new(group: String, topics: Vec<Topics>, tests: bool, max_wait: Duration) -> Self {
        Self {
            group,
            max_wait,
            queue: Queue::new(
                topics.into_iter().chain(tests.then(|| Topics::of(Category::is_test))).collect(),
            ),
            speaking: None,
            is_voicing: false,
            next_look: Duration::ZERO,
            was_hindered: false,
            informed_at: Duration::ZERO,
        }
    }

    /// Takes what the daemon received in the last `span`. Returns those before it that would have been relayed.
    pub fn catch_up(&mut self, now: Duration, received: Vec<Received>, span: Duration) -> Vec<Received> {
        // Whoever asks for that may have been started with the daemon.
        if !span.is_zero() {
            self.informed_at = now + UNINFORMED;
        }
        let is_late = |it: &Received| Duration::from_secs(it.age) >= span.min(REMEMBERED / 2);
        let (late, recent): (Vec<_>, Vec<_>) =
            received.into_iter().filter(|it| self.queue.topics.contains(it.warning.id)).partition(is_late);
        for Received { warning, .. } in recent {
            if !self.queue.has_seen(now, &warning) {
                self.queue.offer(now, warning);
            }
        }
        late
    }

    pub fn take_event(&mut self, now: Duration, event: &Event) {
        if let Some(warning) = warning::of_event(event) {
            return self.queue.offer(now, warning);
        } else if let EventKind::LinkUp(_) = event.kind {
            self.informed_at = now + UNINFORMED;
        }
        let Some(speaking) = &mut self.speaking else { return };
        match &event.kind {
            EventKind::FloorGranted(floor) if floor.press == Some(speaking.press) => {
                speaking.is_granted = true
            }
            EventKind::FloorReleased(floor) | EventKind::FloorLost(floor) | EventKind::FloorDenied(floor)
                if floor.press == Some(speaking.press) && !floor.retrying =>
            {
                speaking.end = Some(floor.clone())
            }
            // The snapshot shows the floor of our own broadcast, and not the call's.
            EventKind::FloorTaken(_) => speaking.talked_in.extend(event.group.clone()),
            EventKind::CallEstablished(call) | EventKind::CallUpgraded(call) => {
                speaking.saw_raise |= call.call_type > CallType::Basic
            }
            EventKind::State(_) => return,
            _ => {}
        }
        speaking.must_look = true;
    }

    /// One that needs its speech, unless another is being worked on.
    pub fn next_to_voice(&mut self) -> Option<(u64, Warning)> {
        let job = self.queue.jobs.iter().find(|job| job.frames.is_empty()).filter(|_| !self.is_voicing)?;
        self.is_voicing = true;
        Some((job.ticket, job.warning.clone()))
    }

    pub fn take_speech(&mut self, ticket: u64, speech: Result<Vec<Frame>, String>) {
        self.is_voicing = false;
        self.speaking.iter_mut().for_each(|speaking| speaking.must_look = true);
        match (speech, self.queue.jobs.iter_mut().find(|job| job.ticket == ticket)) {
            (Ok(frames), Some(job)) => job.frames = frames,
            (Ok(_), None) => {}
            (Err(why), _) => {
                self.queue.drop_where(Fate::NotRelayed, |job| (job.ticket == ticket).then(|| why.clone()))
            }
        }
    }

    /// In place of `step`, while there is no connection. Returns when to try again.
    pub fn without_daemon(&mut self, now: Duration) -> Duration {
        const REASON: &str = "the daemon is not there";
        self.speaking.take().into_iter().for_each(|speaking| self.set_back(speaking.job, REASON));
        self.wait_for(now, REASON);
        self.give_up(now);
        self.informed_at = self.next_look + UNINFORMED;
        self.next_look
    }

    pub fn stop(&mut self) {
        self.queue.jobs.splice(..0, self.speaking.take().map(|speaking| speaking.job));
        self.queue.drop_where(Fate::NotRelayed, |_| Some("the relay was stopped".to_owned()));
    }

    pub fn reports(&mut self) -> impl Iterator<Item = Report> + use<> {
        std::mem::take(&mut self.queue.reports).into_iter()
    }

    /// Call this after each input, and at the time that it returns.
    pub fn step<R: Radio>(&mut self, now: Duration, radio: &mut R) -> Result<Option<Duration>, R::Error> {
        self.follow(now, radio)?;
        if self.speaking.is_none() && self.next_job().is_some() && self.next_look <= now {
            self.begin(now, radio)?;
            self.give_up(now);
        }
        self.feed(now, radio)?;
        Ok(match &self.speaking {
            Some(speaking) => speaking.next_feed.filter(|_| speaking.is_granted),
            None => self.next_job().map(|_| self.next_look),
        })
    }
}

/// Waiting.
impl Relay {
    /// The most pressing, once it has its speech.
    fn next_job(&self) -> Option<&Job> {
        self.queue.jobs.first().filter(|job| !job.frames.is_empty())
    }

    fn wait_for(&mut self, now: Duration, reason: &str) {
        (self.next_look, self.was_hindered) = (now + LOOK_AGAIN, !self.queue.jobs.is_empty());
        self.queue.hold(reason);
    }

    fn give_up(&mut self, now: Duration) {
        let (max_wait, is_stuck) = (self.max_wait, self.was_hindered);
        self.queue.drop_where(Fate::NotRelayed, |job| {
            let reason =
                job.reason.as_ref().filter(|_| is_stuck && now.saturating_sub(job.came) >= max_wait)?;
            Some(format!("it waited for {}: {reason}", humantime::format_duration(max_wait)))
        });
    }

    fn set_back(&mut self, job: Job, reason: &str) {
        self.queue.add(Job { setbacks: job.setbacks + 1, reason: None, ..job });
        self.queue.drop_where(Fate::NotRelayed, |job| {
            (job.setbacks == MOST_SETBACKS).then(|| format!("it was cut off {MOST_SETBACKS} times: {reason}"))
        });
    }
}

/// Speaking.
impl Relay {
    fn begin<R: Radio>(&mut self, now: Duration, radio: &mut R) -> Result<(), R::Error> {
        let (status, job) = (radio.status()?, &self.queue.jobs[0]);
        let is_polite = job.position == 0 && now.saturating_sub(job.came) < POLITENESS;
        let hindrance = status.group(&self.group).and_then(|group| hindrance::any(&status, group, is_polite));
        let is_uninformed = now < self.informed_at && status.link.up;
        if let Some(reason) = hindrance.or(is_uninformed.then_some("the radio has only just come on the air"))
        {
            self.wait_for(now, reason);
            return Ok(());
        }
        // Whoever has just spoken may be answered.
        if std::mem::take(&mut self.was_hindered) {
            self.next_look = now + LOOK_AGAIN;
            return Ok(());
        }
        // The broadcast ends with the press, and the press with its connection.
        let press = radio.command(&Command::new(self.target(), Action::RequestBroadcastFloor(None)))?;
        match press.map(|outcome| outcome.floor().press) {
            Ok(Some(press)) => {
                let job = self.queue.jobs.remove(0);
                self.speaking = Some(Speaking {
                    fed: job.position,
                    job,
                    press,
                    is_granted: false,
                    next_feed: Some(now),
                    must_look: false,
                    talked_in: Vec::new(),
                    saw_raise: false,
                    end: None,
                });
                // Even no speech claims the press, and keeps `rtp_in` out of it.
                let _ = radio.speak(&Utterance::new(self.target(), Some(press), Vec::new()))?;
            }
            Ok(None) => self.wait_for(now, "the broadcast could not be started"),
            Err(Refusal { reason: RefusalReason::NotAuthorised, message, .. }) => {
                self.queue.drop_where(Fate::NotRelayed, |_| Some(message.clone()))
            }
            Err(Refusal { reason: RefusalReason::ReceiveOnly, .. }) => {
                self.wait_for(now, hindrance::BROADCAST)
            }
            Err(refusal) => self.wait_for(now, &refusal.message),
        }
        Ok(())
    }

    /// Falls silent if it must, and deals with the end of a burst.
    fn follow<R: Radio>(&mut self, now: Duration, radio: &mut R) -> Result<(), R::Error> {
        let Some(speaking) = self.speaking.as_ref().filter(|speaking| speaking.must_look) else {
            return Ok(());
        };
        let status = radio.status()?;
        let group = status.group(&self.group);
        let hindrance =
            group.and_then(|it| hindrance::urgent(&status, it, speaking.talked_in.contains(&it.name)));
        let hindrance =
            hindrance.or((speaking.end.is_some() && speaking.saw_raise).then_some("a call was raised"));
        let is_outranked =
            self.next_job().is_some_and(|job| job.warning.category < speaking.job.warning.category);
        // One whose last words have been handed over may finish.
        let is_overtaken =
            speaking.next_feed.is_some() && (is_outranked || self.queue.has_update_of(&speaking.job));
        let must_stop = hindrance.is_some() || is_overtaken;
        let is_on =
            group.is_some_and(|group| group.broadcast.calls.iter().any(|it| it.originator == status.user));
        // A strict radio would talk on, and letting go would play out what it holds.
        if must_stop && is_on && speaking.end.is_none() {
            let _ = radio.command(&Command::new(self.target(), Action::ReleaseBroadcast))?;
        }
        match self.speaking.take() {
            Some(Speaking { job, end, .. }) if must_stop || end.is_some() => {
                self.conclude(now, job, end.unwrap_or_default(), hindrance, is_overtaken)
            }
            going_on => {
                self.speaking = going_on.map(|it| Speaking {
                    must_look: false,
                    talked_in: Vec::new(),
                    saw_raise: false,
                    ..it
                })
            }
        }
        Ok(())
    }

    fn conclude(
        &mut self,
        now: Duration,
        job: Job,
        end: FloorEvent,
        hindrance: Option<&str>,
        is_overtaken: bool,
    ) {
        let sent = u128::from(end.sent.unwrap_or(0)) / Frame::DURATION.as_millis();
        let sent = usize::try_from(sent).unwrap_or(usize::MAX);
        match (hindrance, end.reason) {
            _ if sent >= job.frames.len() - job.position => {
                self.queue.report(Fate::Relayed, None, job.warning)
            }
            (Some(hindrance), _) => {
                self.queue.add(Job { reason: None, ..job });
                self.wait_for(now, hindrance);
            }
            _ if is_overtaken => self.queue.add(job),
            (None, Some(FloorReason::TimeLimit)) if sent > 0 => {
                self.queue.add(Job { position: job.position + sent - OVERLAP.min(sent / 2), ..job })
            }
            (None, None | Some(FloorReason::CallEnded)) => {
                let reason = "its broadcast was ended, by another client or by TFB1";
                self.queue.report(Fate::NotRelayed, Some(reason), job.warning)
            }
            (None, Some(reason)) => {
                let reason = match reason {
                    FloorReason::LinkDown => "the link went down, or the daemon was held up",
                    FloorReason::Stopping => "the radio left the group",
                    FloorReason::Stalled => "the relay was held up",
                    _ => "somebody more urgent took the floor",
                };
                self.set_back(job, reason);
                self.wait_for(now, reason);
            }
        }
    }

    fn feed<R: Radio>(&mut self, now: Duration, radio: &mut R) -> Result<(), R::Error> {
        let target = self.target();
        let Some(speaking) = self.speaking.as_mut().filter(|speaking| speaking.is_granted) else {
            return Ok(());
        };
        while speaking.next_feed.is_some_and(|at| at <= now) {
            let frame = vec![speaking.job.frames[speaking.fed]];
            speaking.fed += 1;
            speaking.next_feed =
                match radio.speak(&Utterance::new(target.clone(), Some(speaking.press), frame))? {
                    Ok(held) if speaking.fed < speaking.job.frames.len() => {
                        Some(now + held.saturating_sub(CUSHION))
                    }
                    Ok(_) => radio.let_go(target.clone()).map(|()| None)?,
                    // The press is over or will stall, and an event says so.
                    Err(_) => None,
                };
        }
        Ok(())
    }

    fn target(&self) -> Target {
        Target::Group(self.group.clone())
    }
}
