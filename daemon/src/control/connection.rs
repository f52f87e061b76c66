//! One client. Its next request is not read until the last reply is written.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::sync::Arc;

use mcptt_protocol::api::Target;
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader, Interest};
use tokio::net::UnixStream;
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::{mpsc, oneshot};

use super::rpc::{self, Call};
use super::{Feed, FromClient, Lasting, Question};
use crate::descriptor;

const MAX_LINE: usize = 64 * 1024;
const MAX_BATCH: usize = 256;

struct Connection {
    stream: BufReader<UnixStream>,
    ask: mpsc::Sender<FromClient>,
    uid: Option<u32>,
    feeds: Feeds,
    /// By target, the last press that lasts as long as this client's input.
    presses: BTreeMap<Target, u64>,
}

#[derive(Default)]
struct Feeds {
    events: Option<Feed>,
    speech: Option<Feed>,
    /// Of all the radio's events, how many are behind this client, and how many were published before its last reply.
    passed: u64,
    published: u64,
}

impl Feeds {
    async fn next(&mut self) -> Result<Arc<str>, RecvError> {
        let next = async |feed: &mut Option<Feed>| Some(feed.as_mut()?.recv().await);
        tokio::select! {
            Some(line) = next(&mut self.events) => {
                self.passed += 1;
                line
            }
            Some(line) = next(&mut self.speech) => line,
            else => std::future::pending().await,
        }
    }
}

pub(super) async fn serve(stream: UnixStream, ask: mpsc::Sender<FromClient>) {
    let uid = stream.peer_cred().ok().map(|credentials| credentials.uid());
    let connection = Connection {
        stream: BufReader::new(stream),
        ask,
        uid,
        feeds: Feeds::default(),
        presses: BTreeMap::new(),
    };
    if let Err(error) = connection.run().await {
        tracing::debug!("a client's connection ended: {error}");
    }
}

/// Tells the client why, if that can be done without waiting.
pub(super) fn turn_away(stream: UnixStream, message: &str) {
    let line = rpc::line(&rpc::reply(Value::Null, Err(rpc::refused(json!("too-many-clients"), message))));
    let _ = stream.into_std().and_then(|mut stream| stream.write_all(line.as_bytes()));
}

impl Connection {
    async fn run(mut self) -> io::Result<()> {
        let outcome = self.take_requests().await;
        for (target, press) in std::mem::take(&mut self.presses) {
            // It fails only if the daemon is stopping.
            let _ = self.ask.send(FromClient::LetGo(target, press)).await;
        }
        outcome?;
        if self.feeds.events.is_some() || self.feeds.speech.is_some() {
            self.forward_until_closed().await
        } else {
            Ok(())
        }
    }

    /// Returns when the client's input ends.
    async fn take_requests(&mut self) -> io::Result<()> {
        let mut line = Vec::new();
        loop {
            tokio::select! {
                more = read_line(&mut self.stream, &mut line) => {
                    let more = more?;
                    let had_subscribed = self.feeds.events.is_some();
                    if let Some(reply) = self.handle_line(&std::mem::take(&mut line)).await {
                        // A reply must not overtake the events that say why things are as it shows them.
                        while had_subscribed && self.feeds.passed < self.feeds.published {
                            match self.feeds.next().await {
                                Ok(event) => _ = self.stream.write_all(event.as_bytes()).await,
                                overrun => self.forward(overrun).await?,
                            }
                        }
                        // A client that has gone may have left further commands behind.
                        let _ = self.stream.write_all(rpc::line(&reply).as_bytes()).await;
                    }
                    if !more {
                        return Ok(());
                    }
                }
                line = self.feeds.next() => self.forward(line).await?,
            }
        }
    }

    /// The client has shut down its writing side, as `echo ... | socat` does, and may still be reading.
    async fn forward_until_closed(&mut self) -> io::Result<()> {
        let socket = descriptor::watch(self.stream.get_ref(), Interest::WRITABLE)?;
        loop {
            tokio::select! {
                readiness = socket.writable() => {
                    let mut readiness = readiness?;
                    if readiness.ready().is_write_closed() {
                        return Ok(());
                    }
                    readiness.clear_ready();
                }
                line = self.feeds.next() => self.forward(line).await?,
            }
        }
    }

    async fn forward(&mut self, line: Result<Arc<str>, RecvError>) -> io::Result<()> {
        match line {
            Ok(line) => self.stream.write_all(line.as_bytes()).await,
            // A subscription has no gaps, so it ends here.
            Err(RecvError::Lagged(missed)) => {
                let overrun = rpc::notification("overrun", json!({"missed": missed}));
                self.stream.write_all(rpc::line(&overrun).as_bytes()).await?;
                Err(io::Error::other("it fell too far behind"))
            }
            Err(closed) => Err(io::Error::other(closed)),
        }
    }

    async fn handle_line(&mut self, line: &[u8]) -> Option<Value> {
        let error = |code, message: String| Some(rpc::reply(Value::Null, Err(rpc::error(code, &message))));
        if line.len() > MAX_LINE {
            return error(rpc::INVALID_REQUEST, format!("A line may not be longer than {MAX_LINE} octets."));
        }
        if line.trim_ascii().is_empty() {
            return None;
        }
        match serde_json::from_slice(line) {
            Err(problem) => error(rpc::PARSE_ERROR, format!("The line is not one JSON value: {problem}.")),
            Ok(Value::Array(batch)) if !(1..=MAX_BATCH).contains(&batch.len()) => {
                error(rpc::INVALID_REQUEST, format!("A batch must hold 1 to {MAX_BATCH} requests."))
            }
            Ok(Value::Array(batch)) => {
                let mut replies = Vec::new();
                for request in batch {
                    replies.extend(self.handle_call(request.into()).await);
                }
                (!replies.is_empty()).then_some(Value::Array(replies))
            }
            Ok(request) => self.handle_call(request.into()).await,
        }
    }

    async fn handle_call(&mut self, call: Call) -> Option<Value> {
        let outcome = match call.request {
            Ok(request) => {
                // Either step fails only if the daemon is stopping.
                let (reply, answer) = oneshot::channel();
                self.ask.send(FromClient::Question(Question { request, uid: self.uid, reply })).await.ok()?;
                answer.await.ok()?.map_err(|refusal| rpc::refusal(&refusal)).map(|answer| {
                    match answer.lasting {
                        Some(Lasting::Events(feed, before)) if self.feeds.events.is_none() => {
                            (self.feeds.events, self.feeds.passed) = (Some(feed), before)
                        }
                        Some(Lasting::Speech(feed)) => self.feeds.speech = Some(feed),
                        Some(Lasting::Press(target, press)) => _ = self.presses.insert(target, press),
                        Some(Lasting::Events(..)) | None => {}
                    }
                    self.feeds.published = answer.published;
                    answer.result
                })
            }
            Err(error) => Err(error),
        };
        Some(rpc::reply(call.id?, outcome))
    }
}

/// Completes `line`, and returns whether more may follow. Of a line that is too long, only enough is kept
/// to show that. If the call is cancelled, the next goes on where it stopped.
async fn read_line(stream: &mut BufReader<UnixStream>, line: &mut Vec<u8>) -> io::Result<bool> {
    loop {
        line.truncate(MAX_LINE + 1);
        if (&mut *stream).take(4096).read_until(b'\n', line).await? == 0 {
            return Ok(false);
        }
        if line.pop_if(|last| *last == b'\n').is_some() {
            return Ok(true);
        }
    }
}
