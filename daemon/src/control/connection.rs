//! One client. It has one request with the radio at a time, so clients take turns.

use std::rc::Rc;
use std::time::Duration;

use mcptt_protocol::api::{RefusalReason, Request};
use serde::Serialize;
use serde_json::{Value, json};
use tokio::net::UnixStream;
use tokio::task::yield_now;
use tokio::time::Instant;

use super::access::{Caller, Role};
use super::feed::{End, Feed};
use super::lines::{Draft, Input, Output, Text, append_json};
use super::rpc::{self, Call, Line};
use super::{Body, Client, Lasting, Shared, Usual};
use crate::clock::Sleeper;

/// Requests are not read while more than this waits to be written, beyond what the socket holds.
const MOST_UNWRITTEN: usize = 64 * 1024;

/// While its requests are not read, a client cannot let go of PTT. After this long that is done for it.
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

/// Once a batch's replies have come to this, no more results are added to them.
const MOST_BATCH_REPLY: usize = 1 << 20;

struct Connection {
    client: Client,
    caller: Caller,
    role: Role,
    shared: Rc<Shared>,
    output: Output,
    draft: Draft,
    events: Option<Rc<Feed>>,
    speech: Option<Rc<Feed>>,
    /// Of all the radio's events, how many are behind this client, and how many were published before its last reply.
    passed: u64,
    published: u64,
}

pub(super) async fn serve(
    mut stream: UnixStream,
    number: u64,
    caller: Caller,
    role: Role,
    shared: Rc<Shared>,
) {
    let (output, draft, events, speech) = Default::default();
    let client = Client { connection: number, uid: caller.uid };
    let mut connection =
        Connection { client, caller, role, shared, output, draft, events, speech, passed: 0, published: 0 };
    let last_line = connection.run(&mut stream).await;
    connection.let_go();
    if let Some(line) = last_line {
        connection.output.finish_with(&stream, line);
    }
}

async fn changed(feed: &Option<Rc<Feed>>) {
    match feed {
        Some(feed) => feed.changed().await,
        None => std::future::pending().await,
    }
}

/// With no descriptor to spare for a timer, it is over at once.
async fn pause(end: Option<Instant>) {
    let Some(end) = end else { return std::future::pending().await };
    if let Ok(mut sleeper) = Sleeper::new() {
        sleeper.until(end).await;
    }
}

impl Connection {
    /// If it is the daemon that ends the connection, returns the line that says why.
    async fn run(&mut self, stream: &mut UnixStream) -> Option<Text> {
        let (reader, writer) = stream.split();
        let (mut input, stream) = (Input::new(reader), writer.as_ref());
        let (mut policy, mut usual) = (self.shared.policy.clone(), Usual::new());
        let (mut has_input, mut is_paused, mut let_go_at) = (true, false, None);
        loop {
            if let Some(line) = self.dismissal() {
                return Some(line);
            }
            self.write(stream);
            // A client that has shut down its writing side, as `echo ... | socat` does, may still be reading.
            let expects_more = self.output.octets() > 0 || self.events.is_some() || self.speech.is_some();
            if !has_input && !expects_more {
                return None;
            }
            let was_paused = std::mem::replace(&mut is_paused, self.output.octets() > MOST_UNWRITTEN);
            if is_paused != was_paused {
                let_go_at = is_paused.then(|| Instant::now() + LONGEST_PAUSE);
            }
            let is_open = !self.output.is_closed();
            tokio::select! {
                // What the other arms wait for is looked at above, after every line.
                biased;
                line = input.next(), if has_input && !is_paused => match line {
                    Some(line) => self.handle_line(line, &mut usual, stream).await,
                    None => {
                        has_input = false;
                        self.let_go();
                    }
                },
                () = self.output.await_change(stream), if is_open => {}
                () = changed(&self.events) => {}
                () = changed(&self.speech) => {}
                () = pause(let_go_at) => {
                    let_go_at = None;
                    self.let_go();
                }
                // It fails only if the daemon is stopping.
                outcome = policy.changed() => outcome.ok()?,
            }
        }
    }

    fn dismissal(&mut self) -> Option<Text> {
        let policy = self.shared.policy.borrow();
        let role = policy.role(&self.caller);
        if role < std::mem::replace(&mut self.role, role) {
            let message = format!("The configuration has changed. {}", policy.explain(&self.caller));
            self.shared.audit.refusal(self.caller.uid, "connection", &message);
            return Some(rpc::farewell(rpc::not_authorised(&message)));
        }
        Some(match self.events.iter().chain(&self.speech).find_map(|feed| feed.end())? {
            End::Overrun(missed) => {
                self.shared.audit.refusal(self.caller.uid, "subscription", "The client fell too far behind.");
                self.draft.line(&rpc::notification("overrun", json!({"missed": missed})))
            }
            End::Withdrawn => {
                let message = "The group has been removed from the configuration.";
                rpc::farewell(rpc::refused(json!(RefusalReason::UnknownGroup), message))
            }
        })
    }

    /// Notifications stay in their feeds, where they are counted, until the socket has room.
    fn write(&mut self, stream: &UnixStream) {
        loop {
            self.output.flush(stream);
            if self.output.is_closed() {
                // It may have left further commands behind.
                (self.events, self.speech) = (None, None);
            }
            if self.output.octets() > 0 {
                return;
            }
            match self.next_event().or_else(|| self.speech.as_ref()?.pop()) {
                Some(line) => self.output.push(line),
                None => return,
            }
        }
    }

    fn next_event(&mut self) -> Option<Text> {
        self.events.as_ref()?.pop().inspect(|_| self.passed += 1)
    }

    fn let_go(&self) {
        self.shared.owner.let_go(self.client);
    }

    async fn handle_line(&mut self, line: &[u8], usual: &mut Usual, stream: &UnixStream) {
        // All readers together count as one client, so that at most one of them is ever ahead of an operator.
        let shared = self.shared.clone();
        let _turn = if self.role == Role::Operator { None } else { Some(shared.readers_turn.lock().await) };
        let had_subscribed = self.events.is_some();
        let reply = match usual.read(line) {
            Some((id, request)) => {
                let outcome = self.ask(request);
                id.zip(outcome).map(|(id, outcome)| self.draft.line(&rpc::reply(id.into(), outcome)))
            }
            None => match Line::parse(line) {
                Line::Blank => None,
                Line::Single(call) => self.handle_call(call, true).map(|reply| self.draft.line(&reply)),
                Line::Batch(calls) => self.handle_batch(calls).await,
            },
        };
        if let Some(reply) = reply {
            self.push_reply(reply, had_subscribed);
        }
        self.write(stream);
        // Lines that are in the buffer already would never make this task wait.
        yield_now().await;
    }

    /// A reply must not overtake the events that say why things are as it shows them.
    fn push_reply(&mut self, reply: Text, had_subscribed: bool) {
        while had_subscribed && self.passed < self.published {
            let Some(event) = self.next_event() else { return };
            self.output.push(event);
        }
        self.output.push(reply);
    }

    async fn handle_batch(&mut self, calls: Vec<Call>) -> Option<Text> {
        let mut replies = Vec::new();
        for call in calls {
            if let Some(reply) = self.handle_call(call, replies.len() < MOST_BATCH_REPLY) {
                replies.push(if replies.is_empty() { b'[' } else { b',' });
                append_json(&reply, &mut replies);
            }
            yield_now().await;
        }
        (!replies.is_empty()).then(|| {
            replies.extend(b"]\n");
            replies.into()
        })
    }

    /// With no room for its result a command is still carried out, since it may be an emergency.
    fn handle_call(&mut self, Call { id, request }: Call, has_room: bool) -> Option<impl Serialize + use<>> {
        let outcome = match request {
            Ok(Request::Status | Request::Subscribe) if !has_room => Err(rpc::error(
                rpc::INVALID_REQUEST,
                "The replies to this batch have come to 1 MiB. Send the request by itself.",
            )),
            Ok(request) => self.ask(&request)?.map(|body| has_room.then_some(body)),
            Err(error) => {
                let why = error["message"].as_str().unwrap_or_default();
                self.shared.audit.refusal(self.caller.uid, "malformed request", why);
                Err(error)
            }
        };
        Some(rpc::reply(id?, outcome))
    }

    /// `None` if the daemon is stopping.
    fn ask(&mut self, request: &Request) -> Option<Result<Body, Value>> {
        let Shared { policy, audit, owner, .. } = &*self.shared;
        // A reload may have come in the middle of a batch.
        if !policy.borrow().role(&self.caller).allows(request) {
            let message = policy.borrow().explain(&self.caller);
            audit.request(self.caller.uid, request, Some(&message));
            return Some(Err(rpc::not_authorised(&message)));
        }
        Some(owner.answer(self.client, request)?.map_err(|refusal| rpc::refusal(&refusal)).map(|answer| {
            match answer.lasting {
                Some(Lasting::Events(feed, before)) if self.events.is_none() => {
                    (self.events, self.passed) = (Some(feed), before);
                }
                Some(Lasting::Speech(feed)) => self.speech = Some(feed),
                _ => {}
            }
            self.published = answer.published;
            answer.body
        }))
    }
}
