//! The connection to the daemon. It never waits, notices silence, and comes back by itself.

use std::collections::VecDeque;
use std::os::fd::BorrowedFd;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use mcptt_protocol::api::{Command, Event, Request, Snapshot};
use serde_json::Value;

use crate::client::{result, typed};
use crate::{Client, Error};

/// Between requests for the status while nothing happens. They show that the daemon is alive.
pub(super) const HEARTBEAT: Duration = Duration::from_secs(1);

/// The least time between them, however many events come.
const PACE: Duration = Duration::from_millis(100);

const RETRY: Duration = Duration::from_millis(500);

/// How many messages are taken before the screen and the keys get a turn.
const TURN: usize = 1000;

pub(super) enum News {
    Status(Box<Snapshot>),
    Event(Box<Event>),
    /// A command's result, or why it was refused.
    Reply(Command, Result<Value, String>),
    /// There is no connection, for this reason.
    Lost(String),
}

pub(super) struct Line {
    path: PathBuf,
    client: Option<Client>,
    /// What has not been answered yet, oldest first.
    asked: VecDeque<Request>,
    /// When the status was last asked for, or the socket tried.
    last: Option<Instant>,
    /// Something has happened since then.
    is_behind: bool,
    /// There is news that no descriptor will announce.
    has_more: bool,
    failure: Option<Error>,
}

impl Line {
    pub(super) fn new(path: &Path) -> Self {
        let (path, asked) = (path.to_owned(), VecDeque::new());
        Self { path, client: None, asked, last: None, is_behind: false, has_more: false, failure: None }
    }

    pub(super) fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.client.as_ref().map(Client::descriptor)
    }

    /// When it has something to do, if nothing arrives.
    pub(super) fn due(&self, now: Instant) -> Instant {
        if self.has_more || self.failure.is_some() { now } else { self.next_request(now) }
    }

    fn next_request(&self, now: Instant) -> Instant {
        let pause = match &self.client {
            None => RETRY,
            // A daemon that does not answer is not asked again.
            Some(_) if !self.asked.is_empty() => return now + HEARTBEAT,
            Some(_) if self.is_behind => PACE,
            Some(_) => HEARTBEAT,
        };
        self.last.map_or(now, |last| last + pause)
    }

    pub(super) fn receive(&mut self, now: Instant) -> Vec<News> {
        let mut news = Vec::new();
        let outcome = self.read(&mut news).and_then(|()| self.failure.take().map_or(Ok(()), Err));
        if let Err(error) = outcome {
            let reason = error.to_string();
            let unanswered = self.asked.drain(..).filter_map(|request| match request {
                Request::Command(command) => Some(News::Reply(
                    command,
                    Err("No answer came, so it may not have been done.".to_owned()),
                )),
                _ => None,
            });
            news.extend(unanswered.chain([News::Lost(reason)]));
            *self = Self { last: Some(now), ..Self::new(&self.path) };
        }
        news
    }

    fn read(&mut self, news: &mut Vec<News>) -> Result<(), Error> {
        self.has_more = false;
        let Some(client) = &mut self.client else { return Ok(()) };
        for _ in 0..TURN {
            let Some(message) = client.next_message()? else { return Ok(()) };
            if message["method"] == "event" {
                self.is_behind = true;
                news.push(News::Event(typed(&message["params"])?));
            } else if message.get("id").is_some() {
                news.push(match self.asked.pop_front() {
                    Some(Request::Command(command)) => {
                        self.is_behind = true;
                        News::Reply(command, result(message).map_err(|error| error.to_string()))
                    }
                    _ => News::Status(typed(&result(message)?)?),
                });
            }
        }
        self.has_more = true;
        Ok(())
    }

    /// Also connects, or asks for the status, if it is time. A failure is told by the next [`Self::receive`].
    pub(super) fn send(&mut self, commands: impl Iterator<Item = Command>, now: Instant) {
        let mut requests: Vec<_> = commands.map(Request::Command).collect();
        if self.next_request(now) <= now {
            (self.last, self.is_behind) = (Some(now), false);
            if self.client.is_some() {
                requests.push(Request::Status);
            } else {
                requests.insert(0, Request::Subscribe);
                self.client =
                    Client::connect_nonblocking(&self.path).map_err(|error| self.failure = Some(error)).ok();
            }
        }
        for request in requests {
            if self.failure.is_none() {
                self.failure =
                    self.client.as_mut().map_or(Err(Error::Closed), |client| client.send(&request)).err();
            }
            self.asked.push_back(request);
        }
    }
}
