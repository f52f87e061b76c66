//! One connection to the control socket.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use mcptt_protocol::api::{Command, Event, Outcome, Refusal, Request, Snapshot, Speech, Utterance};
use nix::poll::{PollFd, PollFlags};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use socket2::{Domain, SockAddr, Socket, Type};

use crate::interrupt::Interrupt;

/// A daemon answers at once, unless it is stopped or starved.
pub(crate) const PATIENCE: Duration = Duration::from_secs(10);

/// Why a request brought no result.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The socket at this path could not be opened.
    #[error("cannot connect to {path}: {error}. {fix}", path = .0.display(), error = .1, fix = connect_fix(.1))]
    Connect(PathBuf, io::Error),
    /// The daemon understood, and would not.
    #[error(transparent)]
    Refused(Refusal),
    /// The daemon has closed the connection.
    #[error("the daemon closed the connection; it may have been stopped")]
    Closed,
    /// No reply came in time. The request may still be carried out.
    #[error("the daemon did not answer in time; it may be stopped or overloaded")]
    Unanswered,
    /// Events or speech were read too slowly, and the subscription is over.
    #[error("events or speech were lost because they were not read fast enough; subscribe again")]
    Overrun,
    /// The two ends do not understand each other.
    #[error("the daemon and this client disagree: {0}")]
    Protocol(String),
    /// Reading or writing failed.
    #[error("the connection to the daemon failed: {0}")]
    Io(#[from] io::Error),
}

impl Error {
    /// Sets a refusal apart from the failures that end a connection's use.
    #[doc(hidden)]
    pub fn or_refusal<T>(result: Result<T, Self>) -> Result<Result<T, Refusal>, Self> {
        match result {
            Err(Self::Refused(refusal)) => Ok(Err(refusal)),
            result => result.map(Ok),
        }
    }
}

fn connect_fix(error: &io::Error) -> &'static str {
    match error.kind() {
        ErrorKind::PermissionDenied => {
            "Use sudo, or join the daemon's Unix group and log in again: sudo usermod -aG mcpttd $USER. \
             control.group may name another group."
        }
        _ => "Is mcpttd running? If its socket is elsewhere, use --socket or MCPTTD_SOCKET.",
    }
}

/// A connection to one daemon.
#[derive(Debug)]
pub struct Client {
    stream: BufReader<UnixStream>,
    /// The part of a line that had come when a wait ran out.
    line: Vec<u8>,
    /// Events that came while a reply was awaited.
    events: VecDeque<Value>,
    speech: VecDeque<Speech>,
    requests: u64,
    /// How long to wait for a reply.
    pub(crate) patience: Duration,
}

impl Client {
    /// Connects to the control socket at `path`.
    pub fn connect(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let stream = UnixStream::connect(path).map_err(|error| Error::Connect(path.to_owned(), error))?;
        Ok(Self::on(stream))
    }

    /// A connection on which nothing ever waits, for [`Self::send`] and [`Self::next_message`].
    pub(crate) fn connect_nonblocking(path: &Path) -> Result<Self, Error> {
        let connect = || {
            let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
            socket.connect(&SockAddr::unix(path)?)?;
            Ok(Self::on(socket.into()))
        };
        connect().map_err(|error| Error::Connect(path.to_owned(), error))
    }

    fn on(stream: UnixStream) -> Self {
        Self {
            stream: BufReader::new(stream),
            line: Vec::new(),
            events: VecDeque::new(),
            speech: VecDeque::new(),
            requests: 0,
            patience: PATIENCE,
        }
    }

    /// The radio's state.
    pub fn status(&mut self) -> Result<Snapshot, Error> {
        typed(&self.call(&Request::Status)?)
    }

    /// The radio's state. Every event from then on can be had from [`Client::next_event`].
    pub fn subscribe(&mut self) -> Result<Snapshot, Error> {
        typed(&self.call(&Request::Subscribe)?)
    }

    /// Returns the command's target as its first transition left it.
    pub fn command(&mut self, command: &Command) -> Result<Outcome, Error> {
        typed(&self.call(&Request::Command(command.clone()))?)
    }

    /// Returns how much speech the daemon now holds.
    #[doc(hidden)]
    pub fn speak(&mut self, speech: &Utterance) -> Result<Duration, Error> {
        typed(&self.call(&Request::Speak(speech.clone()))?["held"]).map(Duration::from_millis)
    }

    /// The next event of the subscription, or `None` if there is none before the deadline.
    pub fn next_event(&mut self, deadline: Option<Instant>) -> Result<Option<Event>, Error> {
        self.next_json_event(deadline)?.as_ref().map(typed).transpose()
    }

    /// The result as it came, with any fields that this release does not know.
    #[doc(hidden)]
    pub fn call(&mut self, request: &Request) -> Result<Value, Error> {
        self.send(request)?;
        let deadline = Instant::now() + self.patience;
        loop {
            let message = self.receive(Some(deadline))?.ok_or(Error::Unanswered)?;
            // A reply with another ID is to a request that was given up on.
            if message.get("id").is_some_and(|id| *id == self.requests) {
                return result(message);
            }
        }
    }

    /// Replies come in the order of their requests.
    pub(crate) fn send(&mut self, request: &Request) -> Result<(), Error> {
        self.requests += 1;
        let (method, params) = request.to_call();
        let line = json!({"jsonrpc": "2.0", "id": self.requests, "method": method, "params": params});
        match self.stream.get_mut().write_all(format!("{line}\n").as_bytes()) {
            // The daemon may have said why it closed.
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
            written => Ok(written?),
        }
    }

    /// Sleeps until something can be had without waiting, or else as [`Interrupt::wait`] does.
    pub(crate) fn wait(&self, interrupt: &Interrupt, deadline: Option<Instant>) -> Result<(), Error> {
        if self.events.is_empty() && self.speech.is_empty() && self.stream.buffer().is_empty() {
            interrupt.wait(&[PollFd::new(self.descriptor(), PollFlags::POLLIN)], deadline)?;
        }
        Ok(())
    }

    pub(crate) fn next_json_event(&mut self, deadline: Option<Instant>) -> Result<Option<Value>, Error> {
        while self.events.is_empty() && self.receive(deadline)?.is_some() {}
        Ok(self.events.pop_front())
    }

    /// An event has come already, and can be had without waiting.
    pub(crate) fn has_event(&self) -> bool {
        !self.events.is_empty()
    }

    pub(crate) fn next_speech(&mut self, deadline: Instant) -> Result<Option<Speech>, Error> {
        while self.speech.is_empty() && self.receive(Some(deadline))?.is_some() {}
        Ok(self.speech.pop_front())
    }

    /// Every event and all speech that has come, without waiting. It lets one thread follow many daemons.
    #[doc(hidden)]
    pub fn take_waiting(&mut self) -> Result<(Vec<Event>, Vec<Speech>), Error> {
        self.stream.get_ref().set_nonblocking(true)?;
        while self.receive(None)?.is_some() {}
        self.stream.get_ref().set_nonblocking(false)?;
        let events = self.events.drain(..).map(|event| typed(&event)).collect::<Result<_, _>>()?;
        Ok((events, self.speech.drain(..).collect()))
    }

    /// To wait on, once [`Client::take_waiting`] has been called since the last request.
    #[doc(hidden)]
    pub fn descriptor(&self) -> BorrowedFd<'_> {
        self.stream.get_ref().as_fd()
    }

    /// Ends the daemon's input, which lets go of PTT. Events still come.
    pub(crate) fn finish_requests(&self) -> Result<(), Error> {
        Ok(self.stream.get_ref().shutdown(Shutdown::Write)?)
    }

    /// The next message, if one comes in time. An event or speech is also put aside.
    fn receive(&mut self, deadline: Option<Instant>) -> Result<Option<Value>, Error> {
        let timeout = deadline.map(|at| at.saturating_duration_since(Instant::now()));
        // A socket takes a timeout of zero as none, and rounds a short one up to a tick of the kernel.
        let message = if timeout == Some(Duration::ZERO) {
            self.stream.get_ref().set_nonblocking(true)?;
            let message = self.next_message();
            self.stream.get_ref().set_nonblocking(false)?;
            message
        } else {
            self.stream.get_ref().set_read_timeout(timeout)?;
            self.next_message()
        };
        let Some(message) = message? else { return Ok(None) };
        match message["method"].as_str() {
            Some("event") => self.events.push_back(message["params"].clone()),
            Some("speech") => self.speech.push_back(typed(&message["params"])?),
            _ => {}
        }
        Ok(Some(message))
    }

    /// The next reply or notification, unless the socket would block.
    pub(crate) fn next_message(&mut self) -> Result<Option<Value>, Error> {
        match self.stream.read_until(b'\n', &mut self.line) {
            Ok(_) if self.line.ends_with(b"\n") => {}
            Ok(_) => return Err(Error::Closed),
            Err(error) if error.kind() == ErrorKind::ConnectionReset => return Err(Error::Closed),
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
            Err(error) => return Err(error.into()),
        }
        let message: Value = serde_json::from_slice(&std::mem::take(&mut self.line)).map_err(garbled)?;
        match message["method"].as_str() {
            Some("overrun") => return Err(Error::Overrun),
            // The daemon could not read the request, or says why it closes the connection.
            None if message["id"].is_null() && message["error"].is_object() => {
                return Err(failure(&message["error"]));
            }
            _ => {}
        }
        Ok(Some(message))
    }
}

/// What a reply says.
pub(crate) fn result(mut reply: Value) -> Result<Value, Error> {
    match reply.get("error") {
        Some(error) => Err(failure(error)),
        None => Ok(reply["result"].take()),
    }
}

pub(crate) fn typed<T: DeserializeOwned>(value: &Value) -> Result<T, Error> {
    T::deserialize(value).map_err(garbled)
}

fn garbled(error: serde_json::Error) -> Error {
    Error::Protocol(error.to_string())
}

fn failure(error: &Value) -> Error {
    let refusal = json!({"reason": error["data"]["reason"], "message": error["message"]});
    typed(&refusal).map_or_else(|_| Error::Protocol(error.to_string()), Error::Refused)
}
