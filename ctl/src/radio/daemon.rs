//! The connection to the daemon. It never waits, and it is made again whenever it is lost.

use std::collections::VecDeque;
use std::os::fd::BorrowedFd;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use mcptt_protocol::api::{
    Action, AlertState, CallType, Command, Event, EventKind, FloorReason, GroupSnapshot, Outcome,
    RefusalReason, Request, Snapshot, Speech, Target, Utterance,
};
use serde_json::Value;

use super::machine::{Ask, Group, Input, News, Packet};
use crate::audio::Encoder;
use crate::client::{result, typed};
use crate::describe::Describer;
use crate::log::Log;
use crate::{Client, Error};

/// A daemon that takes longer to answer is frozen.
const PATIENCE: Duration = Duration::from_secs(3);
/// Before connecting again: to a daemon that is away, and to one that would not have us.
const SOON: Duration = Duration::from_millis(250);
const LATER: Duration = Duration::from_secs(2);
/// In one turn, so that a flood leaves time for the key.
const MOST_MESSAGES: usize = 256;

pub(super) struct Daemon {
    socket: PathBuf,
    wanted: Option<String>,
    /// The group's, once it has been found. A reload may change its name.
    id: Option<String>,
    connection: Option<Connection>,
    retry: Instant,
    log: Log,
    complaint: Option<String>,
    /// That, or what is being bridged.
    status: String,
    inputs: Vec<Input>,
}

struct Connection {
    client: Client,
    /// The requests that have not been answered, and when each was made.
    asked: VecDeque<(Instant, Asked)>,
    snapshot: Option<Snapshot>,
    is_listening: bool,
    /// The number of our latest press, and floor events that came ahead of it.
    press: Option<u64>,
    early: Vec<Event>,
    /// With the modes that it was made for.
    encoder: Option<(Vec<u8>, Encoder)>,
    /// Messages may be left in the client's buffer.
    is_behind: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Asked {
    Snapshot,
    Listen,
    Press,
    Speak,
    Release,
    Alert,
    Call,
}

/// Why the connection is given up, and how long to wait before the next.
struct Trouble(String, Duration);

impl From<Error> for Trouble {
    fn from(error: Error) -> Self {
        let pause = if matches!(error, Error::Refused(_) | Error::Protocol(_)) { LATER } else { SOON };
        Self(error.to_string(), pause)
    }
}

impl Connection {
    fn send(&mut self, asked: Asked, request: &Request) -> Result<(), Trouble> {
        self.asked.push_back((Instant::now(), asked));
        Ok(self.client.send(request)?)
    }

    fn awaits(&self, wanted: Asked) -> bool {
        self.asked.iter().any(|&(_, asked)| asked == wanted)
    }

    fn group(&self, id: &str) -> Option<(&Snapshot, &GroupSnapshot)> {
        self.snapshot.as_ref().and_then(|snapshot| Some((snapshot, snapshot.group(id)?)))
    }

    fn packet(&self, id: &str, speech: Speech) -> Option<Packet> {
        let (snapshot, group) = self.group(id)?;
        let has_alert = group.alert.users.iter().any(|user| speech.user.as_ref() == Some(&user.id));
        let is_raised = group.call.as_ref().is_some_and(|call| call.call_type > CallType::Basic);
        Some(Packet {
            burst: speech.burst,
            talker: Describer::new(snapshot).who(speech.user.as_deref()),
            is_urgent: speech.broadcast || has_alert || is_raised,
            position: speech.position,
            frames: speech.frames,
            end: speech.end,
        })
    }
}

impl Daemon {
    pub(super) fn new(socket: &Path, wanted: Option<String>, log: Log) -> Self {
        let (socket, retry) = (socket.to_owned(), Instant::now());
        Self {
            socket,
            wanted,
            id: None,
            connection: None,
            retry,
            log,
            complaint: None,
            status: String::new(),
            inputs: Vec::new(),
        }
    }

    pub(super) fn status(&self) -> &str {
        &self.status
    }

    pub(super) fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.connection.as_ref().map(|connection| connection.client.descriptor())
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        match &self.connection {
            _ if !self.inputs.is_empty() => Some(Instant::now()),
            Some(connection) if connection.is_behind => Some(Instant::now()),
            Some(connection) => connection.asked.front().map(|&(at, _)| at + PATIENCE),
            None => Some(self.retry),
        }
    }

    /// All that has happened since the last call.
    pub(super) fn inputs(&mut self) -> Vec<Input> {
        if self.connection.is_none() && self.retry <= Instant::now() {
            self.connect();
        }
        self.with_connection(Self::read);
        std::mem::take(&mut self.inputs)
    }

    pub(super) fn ask(&mut self, ask: Ask) {
        self.with_connection(|daemon, connection| {
            let id = daemon.id.as_deref().unwrap_or_default();
            let command = |action| Request::Command(Command::for_group(id, action));
            match ask {
                Ask::Press => {
                    connection.encoder = None;
                    connection.send(Asked::Press, &command(Action::RequestFloor(None)))
                }
                Ask::Release => connection.send(Asked::Release, &command(Action::ReleaseFloor)),
                Ask::Alert => connection.send(Asked::Alert, &command(Action::RaiseAlert)),
                Ask::Call(action) => connection.send(Asked::Call, &command(action)),
                Ask::Speak(press, sound) => {
                    let media =
                        connection.group(id).and_then(|(_, group)| group.call.as_ref()?.media.as_ref());
                    let modes = media.map(|media| media.modes.clone()).unwrap_or_default();
                    connection.encoder.take_if(|(made_for, _)| *made_for != modes);
                    let (_, encoder) =
                        connection.encoder.get_or_insert_with(|| (modes.clone(), Encoder::new(&modes)));
                    let frames = sound.iter().map(|samples| encoder.encode(samples)).collect();
                    connection
                        .send(Asked::Speak, &Request::Speak(Utterance::for_group(id, Some(press), frames)))
                }
            }
        });
    }

    fn connect(&mut self) {
        match Client::connect_nonblocking(&self.socket) {
            Ok(client) => {
                self.connection = Some(Connection {
                    client,
                    asked: VecDeque::new(),
                    snapshot: None,
                    is_listening: false,
                    press: None,
                    early: Vec::new(),
                    encoder: None,
                    is_behind: false,
                });
                self.with_connection(|_, connection| connection.send(Asked::Snapshot, &Request::Subscribe));
            }
            Err(error) => self.give_up(error.into()),
        }
    }

    fn with_connection(&mut self, work: impl FnOnce(&mut Self, &mut Connection) -> Result<(), Trouble>) {
        let Some(mut connection) = self.connection.take() else { return };
        match work(self, &mut connection) {
            Ok(()) => self.connection = Some(connection),
            Err(trouble) => {
                self.inputs.push(Input::Daemon(None));
                self.give_up(trouble);
            }
        }
    }

    fn give_up(&mut self, Trouble(words, pause): Trouble) {
        self.retry = Instant::now() + pause;
        let words = format!("waiting for the daemon: {words}");
        self.status.clone_from(&words);
        self.log.complain(&mut self.complaint, words);
    }

    fn read(&mut self, connection: &mut Connection) -> Result<(), Trouble> {
        // Taken first: if this program is held up, the daemon is not to blame.
        let now = Instant::now();
        connection.is_behind = true;
        for _ in 0..MOST_MESSAGES {
            let Some(message) = connection.client.next_message()? else {
                connection.is_behind = false;
                let is_frozen = connection.asked.front().is_some_and(|&(at, _)| at + PATIENCE <= now);
                return if is_frozen { Err(Error::Unanswered.into()) } else { Ok(()) };
            };
            match message["method"].as_str() {
                Some("speech") => {
                    let packet =
                        connection.packet(self.id.as_deref().unwrap_or_default(), typed(&message["params"])?);
                    self.inputs.extend(packet.map(Input::Speech));
                }
                Some("event") => self.event(connection, &message["params"])?,
                Some(_) => {}
                None => self.reply(connection, result(message))?,
            }
        }
        Ok(())
    }

    fn event(&mut self, connection: &mut Connection, json: &Value) -> Result<(), Trouble> {
        let family = json["kind"].as_str().and_then(|kind| kind.split('.').next());
        if json["press"].is_u64() {
            connection.early.push(typed(json)?);
            self.floor_events(connection);
        } else if (matches!(family, Some("call" | "alert" | "link")) || json["machine"] == "call")
            // An answer that is still to come is newer than this event.
            && !connection.awaits(Asked::Snapshot)
        {
            connection.send(Asked::Snapshot, &Request::Status)?;
        }
        Ok(())
    }

    fn floor_events(&mut self, connection: &mut Connection) {
        if connection.awaits(Asked::Press) {
            return;
        }
        for event in std::mem::take(&mut connection.early) {
            let (floor, news) = match &event.kind {
                EventKind::FloorGranted(floor) => (floor, News::Granted),
                EventKind::FloorQueued(floor) => (floor, News::Waiting),
                EventKind::FloorReleased(floor) => (floor, News::Over),
                EventKind::FloorDenied(floor) | EventKind::FloorLost(floor) => match floor.reason {
                    _ if floor.retrying => (floor, News::Waiting),
                    Some(FloorReason::TimeLimit) => (floor, News::Over),
                    _ => (floor, News::Failed(Duration::from_millis(floor.unsent.unwrap_or(0)))),
                },
                _ => continue,
            };
            let Some(press) = floor.press.filter(|_| floor.press == connection.press) else { continue };
            self.inputs.push(Input::Floor(press, news));
            if let Some(words) =
                connection.snapshot.as_ref().and_then(|radio| Describer::new(radio).happening(&event))
            {
                let sequel = if matches!(news, News::Failed(_)) { "; any rest is kept" } else { "" };
                self.log.note(words + sequel);
            }
        }
    }

    fn reply(&mut self, connection: &mut Connection, reply: Result<Value, Error>) -> Result<(), Trouble> {
        let Some((_, asked)) = connection.asked.pop_front() else { return Ok(()) };
        let answer = match reply {
            Err(Error::Refused(refusal)) if !matches!(asked, Asked::Snapshot | Asked::Listen) => {
                Err((refusal.reason, refusal.message))
            }
            reply => Ok(reply?),
        };
        match (asked, answer) {
            (Asked::Snapshot, Ok(json)) => {
                let snapshot = typed(&json)?;
                let id = self.find(&snapshot)?.id.clone();
                if connection.snapshot.replace(snapshot).is_none() {
                    connection.send(Asked::Listen, &Request::Listen(Target::Group(id.clone())))?;
                }
                self.id = Some(id);
                self.tell_group(connection);
            }
            (Asked::Listen, _) => {
                (connection.is_listening, self.complaint) = (true, None);
                if let Some((_, group)) = connection.group(self.id.as_deref().unwrap_or_default()) {
                    self.status = format!("bridging {}", group.name);
                    self.log.note(&self.status);
                }
                self.tell_group(connection);
            }
            (Asked::Press, Ok(json)) => {
                connection.press = typed::<Outcome>(&json)?.floor().press;
                let ended = || (RefusalReason::NoMedia, "The press ended at once.".to_owned());
                self.inputs.push(Input::Pressed(connection.press.ok_or_else(ended)));
            }
            (Asked::Press, Err(refusal)) => self.inputs.push(Input::Pressed(Err(refusal))),
            (Asked::Speak, answer) => {
                let held = answer.map(|json| Duration::from_millis(json["held"].as_u64().unwrap_or(0)));
                self.inputs.push(Input::Spoke(held));
            }
            (Asked::Alert, answer) => self.inputs.push(Input::Alerted(answer.map(drop))),
            (Asked::Call, answer) => self.inputs.push(Input::Called(answer.map(drop))),
            (Asked::Snapshot | Asked::Release, _) => {}
        }
        self.floor_events(connection);
        Ok(())
    }

    fn find<'a>(&self, snapshot: &'a Snapshot) -> Result<&'a GroupSnapshot, Trouble> {
        let known = self.id.iter().chain(&self.wanted).find_map(|wanted| snapshot.group(wanted));
        let problem = match (known, &self.wanted, &snapshot.groups[..]) {
            (Some(group), ..) | (None, None, [group]) => return Ok(group),
            (None, Some(wanted), _) => format!("it has no group {wanted:?}"),
            (None, None, _) => "the bridge's settings name no group".to_owned(),
        };
        let names: Vec<&str> = snapshot.groups.iter().map(|group| group.name.as_str()).collect();
        Err(Trouble(format!("{problem}. It has: {}.", names.join(", ")), LATER))
    }

    fn tell_group(&mut self, connection: &Connection) {
        let found =
            connection.group(self.id.as_deref().unwrap_or_default()).filter(|_| connection.is_listening);
        let Some((snapshot, group)) = found else { return };
        self.inputs.push(Input::Daemon(Some(Group {
            reachable: snapshot.link.addresses.iter().any(|own| own.is_ipv4() == group.address.is_ipv4()),
            state: group.state,
            call_type: group.call.as_ref().map_or(CallType::Basic, |call| call.call_type),
            has_alert: group.alert.state == AlertState::E2,
        })));
    }
}
