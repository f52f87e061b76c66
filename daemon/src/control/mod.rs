//! The control socket: JSON-RPC 2.0, one value on each line.

mod connection;
mod listener;
mod rpc;

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use mcptt_protocol::Heard;
use mcptt_protocol::api::{Event, Refusal, Request, Speech, Target};
use mcptt_protocol::wire::rtp::Packet;
use serde_json::{Value, json};
use tokio::net::UnixListener;
use tokio::sync::{broadcast, mpsc, oneshot};
use tokio::task::JoinSet;

use crate::log::Throttle;
use listener::Claim;

const MAX_CONNECTIONS: usize = 256;

/// How far a subscriber may fall behind, beyond what its socket holds.
const EVENT_BACKLOG: usize = 4096;

/// The same for a listener, in packets: 20 s of speech.
const SPEECH_BACKLOG: usize = 1024;

/// Notifications as lines, ready to be written.
type Feed = broadcast::Receiver<Arc<str>>;

pub(crate) enum FromClient {
    Question(Question),
    /// The input of the client that made this press has ended.
    LetGo(Target, u64),
}

/// A client's request, on its way to the owner of the radio.
pub(crate) struct Question {
    pub(crate) request: Request,
    pub(crate) uid: Option<u32>,
    pub(crate) reply: oneshot::Sender<Result<Answer, Refusal>>,
}

pub(crate) struct Answer {
    pub(crate) result: Value,
    pub(crate) lasting: Option<Lasting>,
    /// How many events had been published when the result was made.
    pub(crate) published: u64,
}

/// What a request leaves behind on its connection.
pub(crate) enum Lasting {
    /// With the number of events that came before its first.
    Events(Feed, u64),
    Speech(Feed),
    /// With the press's number.
    Press(Target, u64),
}

/// Each connection has a task that waits for its own client, so a slow one delays nobody else.
pub(crate) struct Control {
    questions: mpsc::Receiver<FromClient>,
    events: broadcast::Sender<Arc<str>>,
    pub(crate) published: u64,
    /// In a lab, for the first subscriber.
    from_the_start: Option<Feed>,
    /// For the targets that somebody listens to.
    speech: BTreeMap<Target, broadcast::Sender<Arc<str>>>,
    _claim: Claim,
}

impl Control {
    pub(crate) fn open(path: &Path) -> io::Result<Self> {
        let (listener, claim) = listener::bind(path)?;
        let (ask, questions) = mpsc::channel(MAX_CONNECTIONS);
        tokio::spawn(accept(listener, ask));
        let events = broadcast::Sender::new(EVENT_BACKLOG);
        Ok(Self {
            questions,
            from_the_start: crate::for_lab::UTC.get().map(|_| events.subscribe()),
            events,
            published: 0,
            speech: BTreeMap::new(),
            _claim: claim,
        })
    }

    pub(crate) async fn next(&mut self) -> Option<FromClient> {
        self.questions.recv().await
    }

    pub(crate) fn subscribe(&mut self) -> Lasting {
        match self.from_the_start.take() {
            Some(feed) => Lasting::Events(feed, 0),
            None => Lasting::Events(self.events.subscribe(), self.published),
        }
    }

    pub(crate) fn listen(&mut self, target: Target) -> Lasting {
        self.speech.retain(|_, feed| feed.receiver_count() > 0);
        let feed = self.speech.entry(target).or_insert_with(|| broadcast::Sender::new(SPEECH_BACKLOG));
        Lasting::Speech(feed.subscribe())
    }

    /// Packets that only keep the floor alive are left out.
    pub(crate) fn play(&self, outlet: &Target, heard: &Heard) {
        if let Some(feed) = self.speech.get(outlet).filter(|feed| feed.receiver_count() > 0)
            && heard.packet.as_ref().is_none_or(Packet::has_speech)
        {
            let speech = Speech::from(heard.clone());
            let _ = feed.send(rpc::line(&rpc::notification("speech", json!(speech))).into());
        }
    }

    pub(crate) fn publish(&mut self, event: &Event) {
        self.published += 1;
        if self.events.receiver_count() > 0 {
            let _ = self.events.send(rpc::line(&rpc::notification("event", json!(event))).into());
        }
    }
}

async fn accept(listener: UnixListener, ask: mpsc::Sender<FromClient>) {
    let mut connections = JoinSet::new();
    let mut log = Throttle::default();
    loop {
        let accepted = listener.accept().await;
        while connections.try_join_next().is_some() {}
        match accepted {
            Ok((stream, _)) if connections.len() < MAX_CONNECTIONS => {
                connections.spawn(connection::serve(stream, ask.clone()));
            }
            Ok((stream, _)) => {
                let message =
                    format!("The daemon has {MAX_CONNECTIONS} clients already. Close some of them.");
                log.warn(format_args!("turned a client away: {message}"));
                connection::turn_away(stream, &message);
            }
            // Out of descriptors, most likely. The client waits in the backlog, so at once we would fail again.
            Err(error) => {
                log.warn(format_args!("cannot accept a client: {error}"));
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}
