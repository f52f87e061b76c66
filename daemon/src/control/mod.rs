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
mod usual;

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::rc::Rc;

use mcptt_protocol::Heard;
use mcptt_protocol::api::{Event, Outcome, Refusal, Request, Snapshot, Speech, Target};
use mcptt_protocol::wire::rtp::Packet;
use serde::Serialize;
use tokio::sync::{Mutex, watch};
use tokio::task::spawn_local;

use crate::clock::Sleeper;
use crate::config::Access;
use access::Policy;
use audit::Audit;
use feed::{Feed, Publisher};
use lines::Draft;
use listener::Claim;

pub(crate) use lines::append_json;
pub(crate) use usual::Usual;

/// How far a subscriber may fall behind, beyond what its socket holds.
const EVENT_BACKLOG: usize = 4096;

/// The same for a listener, in packets: 20 s of speech.
const SPEECH_BACKLOG: usize = 1024;

/// Whoever has the radio.
pub(crate) trait Owner {
    /// `None` if the daemon is stopping.
    fn answer(&self, client: Client, request: &Request) -> Option<Result<Answer, Refusal>>;

    /// The client's input has ended, and so have the presses that last as long.
    fn let_go(&self, client: Client);
}

#[derive(Clone, Copy)]
pub(crate) struct Client {
    connection: u64,
    uid: u32,
}

pub(crate) struct Answer {
    pub(crate) body: Body,
    pub(crate) lasting: Option<Lasting>,
    /// How many events had been published before the request.
    pub(crate) published: u64,
}

/// A reply's `result`.
#[derive(Serialize)]
#[serde(untagged)]
pub(crate) enum Body {
    Snapshot(Box<Snapshot>),
    Outcome(Box<Outcome>),
    Held { held: u128 },
}

/// What a request leaves behind on its connection.
pub(crate) enum Lasting {
    /// With the number of events that came before its first.
    Events(Rc<Feed>, u64),
    Speech(Rc<Feed>),
}

/// What the connections' tasks have in common.
struct Shared {
    owner: Rc<dyn Owner>,
    policy: watch::Receiver<Policy>,
    audit: Audit,
    readers_turn: Mutex<()>,
}

/// Each connection has a task that waits for its own client, so a slow one delays nobody else.
pub(crate) struct Control {
    events: Publisher,
    pub(crate) published: u64,
    /// In a lab, for the first subscriber.
    from_the_start: Option<Rc<Feed>>,
    /// For the targets that somebody listens to.
    outlets: BTreeMap<Target, Outlet>,
    /// By connection and target, the last press that lasts as long as that client's input.
    presses: BTreeMap<(u64, Target), u64>,
    policy: watch::Sender<Policy>,
    shared: Rc<Shared>,
    claim: Claim,
}

/// One target's speech. The last packet and its line are kept for their memory.
struct Outlet {
    publisher: Publisher,
    speech: Option<Speech>,
    draft: Draft,
}

impl Control {
    pub(crate) fn open(path: &Path, access: Access, owner: Rc<dyn Owner>) -> io::Result<Self> {
        let (listener, claim) = listener::bind(path, access)?;
        let policy = watch::Sender::new(claim.first_policy(access)?);
        let (audit, readers_turn, outlets, presses) = Default::default();
        let shared = Rc::new(Shared { owner, policy: policy.subscribe(), audit, readers_turn });
        let (for_audit, sleeper) = (shared.clone(), Sleeper::new()?);
        spawn_local(async move { for_audit.audit.sum_up(sleeper).await });
        spawn_local(door::accept(listener, shared.clone(), Sleeper::new()?));
        let mut events = Publisher::new(EVENT_BACKLOG);
        let from_the_start = crate::for_lab::UTC.get().map(|_| events.subscribe());
        Ok(Self { events, published: 0, from_the_start, outlets, presses, policy, shared, claim })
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
        for (target, Outlet { publisher, .. }) in std::mem::take(&mut self.outlets) {
            match new(&target) {
                Some(target) => self.publisher(target).absorb(publisher),
                None => publisher.withdraw(),
            }
        }
        let moved = std::mem::take(&mut self.presses).into_iter();
        self.presses
            .extend(moved.filter_map(|((holder, target), press)| Some(((holder, new(&target)?), press))));
    }

    /// Reading the status and sending speech are too common to be logged.
    pub(crate) fn log(&self, client: Client, request: &Request, refusal: Option<&Refusal>) {
        if !matches!(request, Request::Status | Request::Subscribe | Request::Speak(_)) {
            self.shared.audit.request(client.uid, request, refusal.map(|refusal| refusal.message.as_str()));
        }
    }

    pub(crate) fn note_press(&mut self, client: Client, target: Target, press: u64) {
        self.presses.insert((client.connection, target), press);
    }

    pub(crate) fn take_presses(&mut self, client: Client) -> Vec<(Target, u64)> {
        let own = self.presses.extract_if(.., |(holder, _), _| *holder == client.connection);
        own.map(|((_, target), press)| (target, press)).collect()
    }

    pub(crate) fn subscribe(&mut self) -> Lasting {
        match self.from_the_start.take() {
            Some(feed) => Lasting::Events(feed, 0),
            None => Lasting::Events(self.events.subscribe(), self.published),
        }
    }

    pub(crate) fn listen(&mut self, target: Target) -> Lasting {
        self.outlets.retain(|_, outlet| outlet.publisher.is_followed());
        Lasting::Speech(self.publisher(target).subscribe())
    }

    /// Packets that only keep the floor alive are left out.
    pub(crate) fn play(&mut self, outlet: &Target, heard: &Heard) {
        if let Some(Outlet { publisher, speech, draft }) = self.outlets.get_mut(outlet)
            && heard.packet.as_ref().is_none_or(Packet::has_speech)
        {
            publisher.publish(|| {
                let speech = speech.get_or_insert_with(|| heard.clone().into());
                speech.follow(heard);
                draft.line(&rpc::notification("speech", speech))
            });
        }
    }

    pub(crate) fn publish(&mut self, event: &Event) {
        self.published += 1;
        self.events.publish(|| Draft::default().line(&rpc::notification("event", event)));
    }

    fn publisher(&mut self, target: Target) -> &mut Publisher {
        let new =
            || Outlet { publisher: Publisher::new(SPEECH_BACKLOG), speech: None, draft: Draft::default() };
        &mut self.outlets.entry(target).or_insert_with(new).publisher
    }
}

impl Drop for Control {
    fn drop(&mut self) {
        self.shared.audit.finish();
    }
}
