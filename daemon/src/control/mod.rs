//! The control socket: JSON-RPC 2.0, one value on each line.

mod access;
mod audit;
mod connection;
mod door;
mod feed;
mod lines;
mod listener;
mod permissions;
pub(crate) mod rpc;

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use mcptt_protocol::Heard;
use mcptt_protocol::api::{Event, Refusal, Request, Speech, Target};
use mcptt_protocol::wire::rtp::Packet;
use serde_json::{Value, json};
use tokio::sync::{mpsc, oneshot, watch};

use crate::config::Access;
use access::Policy;
use audit::Audit;
use feed::{Feed, Publisher};
use listener::Claim;

/// How far a subscriber may fall behind, beyond what its socket holds.
const EVENT_BACKLOG: usize = 4096;

/// The same for a listener, in packets: 20 s of speech.
const SPEECH_BACKLOG: usize = 1024;

pub(crate) enum FromClient {
    Question(Question),
    /// The input of the client that made this press has ended.
    LetGo(Target, u64),
}

/// A client's request, on its way to the owner of the radio.
pub(crate) struct Question {
    pub(crate) request: Request,
    pub(crate) reply: Reply,
}

/// The way back to the client that asked.
pub(crate) struct Reply {
    sender: oneshot::Sender<Result<Answer, Refusal>>,
    connection: u64,
    uid: u32,
    to_log: Option<Request>,
    shared: Arc<Shared>,
}

impl Reply {
    /// Logs the request too. If the client has gone, its command stands.
    pub(crate) fn send(self, outcome: Result<Answer, Refusal>) {
        if let Some(request) = &self.to_log {
            let refusal = outcome.as_ref().err().map(|refusal| refusal.message.as_str());
            self.shared.audit.request(self.uid, request, refusal);
        }
        if let Ok(Answer { lasting: Some(Lasting::Press(target, press)), .. }) = &outcome {
            lock(&self.shared.presses).insert((self.connection, target.clone()), *press);
        }
        let _ = self.sender.send(outcome);
    }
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
    Events(Arc<Feed>, u64),
    Speech(Arc<Feed>),
    /// With the press's number.
    Press(Target, u64),
}

/// What the connections' tasks have in common.
struct Shared {
    ask: mpsc::Sender<FromClient>,
    policy: watch::Receiver<Policy>,
    audit: Audit,
    readers_turn: tokio::sync::Mutex<()>,
    /// By connection and target, the last press that lasts as long as that client's input.
    presses: Mutex<BTreeMap<(u64, Target), u64>>,
}

/// The daemon has one thread, so this never waits. The locks only satisfy `tokio::spawn`.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Each connection has a task that waits for its own client, so a slow one delays nobody else.
pub(crate) struct Control {
    questions: mpsc::Receiver<FromClient>,
    events: Publisher,
    pub(crate) published: u64,
    /// In a lab, for the first subscriber.
    from_the_start: Option<Arc<Feed>>,
    /// For the targets that somebody listens to.
    speech: BTreeMap<Target, Publisher>,
    policy: watch::Sender<Policy>,
    shared: Arc<Shared>,
    claim: Claim,
}

impl Control {
    pub(crate) fn open(path: &Path, access: Access) -> io::Result<Self> {
        let (listener, claim) = listener::bind(path, access)?;
        let policy = watch::Sender::new(claim.first_policy(access)?);
        let (ask, questions) = mpsc::channel(door::MOST_CLIENTS);
        let (audit, readers_turn, presses) = Default::default();
        let shared = Arc::new(Shared { ask, policy: policy.subscribe(), audit, readers_turn, presses });
        let for_audit = shared.clone();
        tokio::spawn(async move { for_audit.audit.sum_up().await });
        tokio::spawn(door::accept(listener, shared.clone()));
        let mut events = Publisher::new(EVENT_BACKLOG);
        let from_the_start = crate::for_lab::UTC.get().map(|_| events.subscribe());
        Ok(Self {
            questions,
            events,
            published: 0,
            from_the_start,
            speech: BTreeMap::new(),
            policy,
            shared,
            claim,
        })
    }

    /// A client that loses a right is told so, and is disconnected. If this fails, nothing has changed.
    pub(crate) fn set_access(&mut self, access: Access) -> io::Result<()> {
        if access != self.policy.borrow().access {
            let policy = Policy::new(access, self.claim.group()?, Some(&self.policy.borrow()));
            self.claim.grant(access)?;
            self.policy.send_replace(policy);
        }
        Ok(())
    }

    /// Moves listeners and presses to their targets' new names. The listeners of a target that is gone are told so.
    pub(crate) fn retarget(&mut self, new: impl Fn(&Target) -> Option<Target>) {
        for (target, publisher) in std::mem::take(&mut self.speech) {
            match new(&target) {
                Some(target) => self.publisher(target).absorb(publisher),
                None => publisher.withdraw(),
            }
        }
        let mut presses = lock(&self.shared.presses);
        let moved = std::mem::take(&mut *presses).into_iter();
        presses.extend(moved.filter_map(|((holder, target), press)| Some(((holder, new(&target)?), press))));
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
        self.speech.retain(|_, publisher| publisher.is_followed());
        Lasting::Speech(self.publisher(target).subscribe())
    }

    /// Packets that only keep the floor alive are left out.
    pub(crate) fn play(&self, outlet: &Target, heard: &Heard) {
        if let Some(publisher) = self.speech.get(outlet)
            && heard.packet.as_ref().is_none_or(Packet::has_speech)
        {
            publisher.publish(|| rpc::line(&rpc::notification("speech", json!(Speech::from(heard.clone())))));
        }
    }

    pub(crate) fn publish(&mut self, event: &Event) {
        self.published += 1;
        self.events.publish(|| rpc::line(&rpc::notification("event", json!(event))));
    }

    fn publisher(&mut self, target: Target) -> &mut Publisher {
        self.speech.entry(target).or_insert_with(|| Publisher::new(SPEECH_BACKLOG))
    }
}

impl Drop for Control {
    fn drop(&mut self) {
        self.shared.audit.finish();
    }
}
