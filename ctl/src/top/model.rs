//! What the console knows, and what it is in the middle of.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use mcptt_protocol::api::{
    Action, BroadcastState, CallSnapshot, CallState, CallType, Command, Event, EventKind, FloorSnapshot,
    GroupSnapshot, PrivateSnapshot, PrivateState, Snapshot, Target,
};
use serde_json::Value;

use super::alarms::Alarms;
use super::line::{HEARTBEAT, News};
use super::ptt::Press;
use crate::describe::{Describer, warning};

/// A snapshot that is older is not shown.
const STALE: Duration = HEARTBEAT.saturating_mul(3);

const BETWEEN_BELLS: Duration = Duration::from_secs(3);

/// How long a notice or a question stays.
const LINGER: Duration = Duration::from_secs(10);

const EVENTS_KEPT: usize = 200;

/// A line of the table: a group, or a user who can be called.
#[derive(Clone, Copy)]
pub(super) enum Row<'a> {
    Group(&'a GroupSnapshot),
    Private(&'a PrivateSnapshot),
    Peer(&'a str),
}

impl<'a> Row<'a> {
    pub(super) fn target(self) -> Target {
        match self {
            Self::Group(group) => Target::Group(group.name.clone()),
            Self::Private(private) => Target::Peer(private.peer.clone()),
            Self::Peer(id) => Target::Peer(id.to_owned()),
        }
    }

    fn is(self, target: &Target) -> bool {
        match (self, target) {
            (Self::Group(group), Target::Group(name)) => group.name == *name || group.id == *name,
            (Self::Private(private), Target::Peer(id)) => private.peer == *id,
            (Self::Peer(own), Target::Peer(id)) => own == id,
            _ => false,
        }
    }

    pub(super) fn call(self) -> Option<&'a CallSnapshot> {
        self.parts()?.0.as_ref()
    }

    pub(super) fn call_type(self) -> Option<CallType> {
        self.call().map(|call| call.call_type)
    }

    pub(super) fn floor(self) -> Option<&'a FloorSnapshot> {
        Some(self.parts()?.1)
    }

    pub(super) fn timers(self) -> impl Iterator<Item = (&'a String, &'a u64)> {
        self.parts().into_iter().flat_map(|(.., timers)| timers)
    }

    fn parts(self) -> Option<(&'a Option<CallSnapshot>, &'a FloorSnapshot, &'a BTreeMap<String, u64>)> {
        match self {
            Self::Group(group) => Some((&group.call, &group.floor, &group.timers)),
            Self::Private(private) => Some((&private.call, &private.floor, &private.timers)),
            Self::Peer(_) => None,
        }
    }

    /// Its call waits for this user.
    pub(super) fn rings(self) -> bool {
        match self {
            Self::Group(group) => matches!(group.state, CallState::S4 | CallState::S5),
            Self::Private(private) => private.ringing && private.state == PrivateState::P5,
            Self::Peer(_) => false,
        }
    }

    /// Its call or a broadcast does.
    pub(super) fn waits(self) -> bool {
        let is_waiting =
            |group: &GroupSnapshot| group.broadcast.calls.iter().any(|call| call.state == BroadcastState::B3);
        self.rings() || matches!(self, Self::Group(group) if is_waiting(group))
    }

    pub(super) fn has_alert(self) -> bool {
        matches!(self, Self::Group(group) if !group.alert.users.is_empty() || group.alert.age.is_some())
    }

    pub(super) fn is_active(self) -> bool {
        self.call().is_some()
            || self.has_alert()
            || matches!(self, Self::Group(group) if !group.broadcast.calls.is_empty())
    }
}

pub(super) enum Mode {
    Watching,
    /// With how many lines it is scrolled.
    Help(usize),
    /// `y` sends the command or, if there is none, quits.
    Asking {
        question: String,
        command: Option<Command>,
        since: Instant,
    },
    /// The location as typed so far.
    Locating(String),
}

pub(super) struct Entry {
    /// UTC, as hh:mm:ss.
    pub(super) time: String,
    pub(super) words: String,
    pub(super) is_grave: bool,
}

pub(super) struct Model {
    /// The last, however old.
    pub(super) snapshot: Option<Snapshot>,
    /// When it came, or the console started.
    pub(super) heard: Instant,
    /// Why there is no connection.
    pub(super) lost: Option<String>,
    pub(super) alarms: Alarms,
    /// The newest first.
    pub(super) log: VecDeque<Entry>,
    pub(super) selected: Option<Target>,
    pub(super) mode: Mode,
    pub(super) notice: Option<(String, Instant)>,
    pub(super) press: Option<Press>,
    /// The number of the last that was let go.
    released: Option<u64>,
    pub(super) location: String,
    /// Of any but the space bar.
    pub(super) last_key: Option<Instant>,
    pub(super) last_space: Option<Instant>,
    /// The peer that this console last called.
    pub(super) called: Option<Target>,
    /// For the daemon.
    pub(super) outbox: Vec<Command>,
    pub(super) quit: bool,
    /// When the bell last rang, and the alarms' serial then.
    rang: Option<(Instant, u64)>,
    wants_bell: bool,
    was_live: bool,
}

/// Looking.
impl Model {
    pub(super) fn new(selected: Option<Target>, location: String, now: Instant) -> Self {
        Self {
            snapshot: None,
            heard: now,
            lost: None,
            alarms: Alarms::default(),
            log: VecDeque::new(),
            selected,
            mode: Mode::Watching,
            notice: None,
            press: None,
            released: None,
            location,
            last_key: None,
            last_space: None,
            called: None,
            outbox: Vec::new(),
            quit: false,
            rang: None,
            wants_bell: false,
            was_live: false,
        }
    }

    /// The snapshot, if it can be believed.
    pub(super) fn live(&self, now: Instant) -> Option<&Snapshot> {
        self.snapshot.as_ref().filter(|_| self.lost.is_none() && now < self.heard + STALE)
    }

    /// The first answer may still be on its way.
    pub(super) fn is_starting(&self, now: Instant) -> bool {
        self.snapshot.is_none() && self.lost.is_none() && now < self.heard + STALE
    }

    /// Groups, then private calls, then the other peers.
    pub(super) fn rows(&self) -> Vec<Row<'_>> {
        let Some(snapshot) = &self.snapshot else { return Vec::new() };
        let calls = &snapshot.private_calls;
        let peers = snapshot.peers.iter().filter(|peer| calls.iter().all(|call| call.peer != peer.id));
        // The daemon lists them as it hears them, and the rows should stay still.
        let mut peers: Vec<_> = peers.map(|peer| peer.id.as_str()).collect();
        peers.sort_unstable();
        let groups = snapshot.groups.iter().map(Row::Group);
        groups.chain(calls.iter().map(Row::Private)).chain(peers.into_iter().map(Row::Peer)).collect()
    }

    pub(super) fn row(&self, target: &Target) -> Option<Row<'_>> {
        self.rows().into_iter().find(|row| row.is(target))
    }

    /// The selected row's place in `rows`.
    pub(super) fn place(&self, rows: &[Row<'_>]) -> Option<usize> {
        rows.iter().position(|row| self.selected.as_ref().is_some_and(|target| row.is(target)))
    }

    /// Safe to show.
    pub(super) fn who(&self, id: &str) -> String {
        let name = self.snapshot.as_ref().map_or(id, |snapshot| Describer::new(snapshot).name(id));
        super::draw::brief(if name.is_empty() { "somebody" } else { name })
    }

    /// Likewise.
    pub(super) fn title(&self, target: &Target) -> String {
        match target {
            Target::Group(name) => super::draw::brief(name),
            Target::Peer(_) if *target == Target::any_peer() => "a private call".to_owned(),
            Target::Peer(id) => format!("private with {}", self.who(id)),
            _ => String::new(),
        }
    }

    /// When something will have changed, if nothing arrives.
    pub(super) fn due(&self, now: Instant) -> Instant {
        let release = self.press.as_ref().and_then(|press| press.ends);
        let stale = Some(self.heard + STALE).filter(|&stale| stale > now);
        [release, stale].into_iter().flatten().fold(now + HEARTBEAT, Instant::min)
    }
}

/// Changing.
impl Model {
    pub(super) fn say(&mut self, words: impl Into<String>, now: Instant) {
        self.notice = Some((words.into(), now));
    }

    pub(super) fn hear(&mut self, news: News, now: Instant) {
        match news {
            News::Status(snapshot) => self.take(*snapshot, now),
            News::Event(event) => self.record(&event, now),
            News::Reply(command, reply) => self.answered(&command, reply, now),
            News::Lost(reason) => {
                self.lost = Some(reason);
                if self.press.take().is_some() {
                    self.say("PTT is let go: the connection was lost.", now);
                }
            }
        }
    }

    fn take(&mut self, snapshot: Snapshot, now: Instant) {
        if self.lost.take().is_some() && self.snapshot.is_some() {
            let words = "connected again; what happened meanwhile is not listed".to_owned();
            self.list(Entry { time: "--:--:--".to_owned(), words, is_grave: true });
        }
        self.alarms.reconcile(&snapshot, now);
        (self.snapshot, self.heard) = (Some(snapshot), now);

        self.press = self.press.take().and_then(|mut press| {
            press.follow(self.row(&press.target).and_then(Row::floor), now).then_some(press)
        });
        let rows = self.rows();
        if self.place(&rows).is_none() {
            // Keys must not go to another row unnoticed.
            let first = rows.first().map(|row| row.target());
            if let Some((gone, first)) = self.selected.as_ref().zip(first.as_ref()) {
                self.say(
                    format!("There is no {}, so {} is selected.", self.title(gone), self.title(first)),
                    now,
                );
            }
            self.selected = first;
        }
    }

    fn record(&mut self, event: &Event, now: Instant) {
        self.alarms.hear(event, now);
        let Some(snapshot) = self.snapshot.as_ref().filter(|_| !matches!(event.kind, EventKind::State(_)))
        else {
            return;
        };
        let Some(words) = Describer::new(snapshot).happening(event) else { return };
        let is_grave = match &event.kind {
            EventKind::CallIncoming(call)
            | EventKind::CallEstablished(call)
            | EventKind::CallUpgraded(call)
            | EventKind::CallReinstated(call) => call.call_type > CallType::Basic,
            EventKind::AlertRaised(_) | EventKind::AlertUpdated(_) | EventKind::LinkDown(_) => true,
            _ => warning::of_event(event).is_some_and(|warning| warning.category.is_warning()),
        };
        match &event.kind {
            EventKind::FloorDenied(floor) | EventKind::FloorLost(floor)
                if self.press.as_ref().is_some_and(|press| press.number == floor.press) =>
            {
                self.say(words.clone(), now);
                self.wants_bell = true;
            }
            EventKind::FloorReleased(floor)
                if floor.sent == Some(0) && floor.press.is_some() && floor.press == self.released =>
            {
                self.say("NO SPEECH was sent in that press. It is taken from rtp_in.", now);
            }
            // A strict caller gets the floor unasked, and with nothing to say would keep the peer from talking.
            EventKind::FloorGranted(floor) if floor.press.is_none() && self.press.is_none() => {
                let called = self
                    .called
                    .take_if(|called| Some(&*called) == event.peer.clone().map(Target::Peer).as_ref());
                self.outbox.extend(called.map(|peer| Command::new(peer, Action::ReleaseFloor)));
            }
            EventKind::CallIncoming(_) | EventKind::BroadcastIncoming(_) | EventKind::LinkDown(_) => {
                self.wants_bell = true;
            }
            _ => {}
        }
        let time =
            event.time.split_once('T').and_then(|(_, time)| time.get(..8)).unwrap_or_default().to_owned();
        self.list(Entry { time, words, is_grave });
    }

    fn list(&mut self, entry: Entry) {
        self.log.push_front(entry);
        self.log.truncate(EVENTS_KEPT);
    }

    fn answered(&mut self, command: &Command, reply: Result<Value, String>, now: Instant) {
        if matches!(command.action, Action::RequestFloor(_))
            && let Some(press) = self.press.as_mut().filter(|press| press.number.is_none())
        {
            press.number = reply.as_ref().ok().and_then(|outcome| outcome["floor"]["press"].as_u64());
            self.press.take_if(|press| press.number.is_none());
        }
        if let Err(why) = reply {
            self.say(format!("NOT DONE: {why}"), now);
            self.alarms.own = None;
            self.wants_bell = true;
        }
    }

    /// Lets time pass.
    pub(super) fn tick(&mut self, now: Instant) {
        let is_live = self.live(now).is_some();
        self.wants_bell |= self.was_live && !is_live;
        self.was_live = is_live;
        if self.press.as_ref().is_some_and(|press| !is_live || press.ends.is_some_and(|end| now >= end)) {
            self.let_go();
            if !is_live {
                self.say("PTT is let go: the daemon does not answer.", now);
            }
        }
        self.notice.take_if(|(_, since)| now >= *since + LINGER);
        if matches!(self.mode, Mode::Asking { since, .. } if now >= since + LINGER) {
            self.mode = Mode::Watching;
            self.say("NOT DONE: it was not confirmed with y.", now);
        }
    }

    pub(super) fn let_go(&mut self) {
        if let Some(press) = self.press.take() {
            self.released = press.number;
            self.outbox.push(Command::new(press.target, Action::ReleaseFloor));
        }
    }

    /// Whether to ring now: at once for what is new, and again and again until an alarm is acknowledged.
    pub(super) fn take_bell(&mut self, now: Instant) -> bool {
        let (quiet, serial) = self.rang.map_or((Duration::MAX, 0), |(rang, serial)| (now - rang, serial));
        let for_alarm =
            self.alarms.unacknowledged() > 0 && (quiet >= BETWEEN_BELLS || serial != self.alarms.serial());
        // However fast they come, it is not a buzzer.
        let rings = (for_alarm || self.wants_bell) && quiet >= HEARTBEAT / 2;
        if rings {
            (self.rang, self.wants_bell) = (Some((now, self.alarms.serial())), false);
        }
        rings
    }
}
