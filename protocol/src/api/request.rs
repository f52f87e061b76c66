//! What a client can ask, and its form as a JSON-RPC method with parameters.

use std::time::Duration;

use serde_json::{Map, Value, json};

use super::{CallType, Utterance, speech};

/// One method call.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Request {
    /// `status`: a [`Snapshot`](super::Snapshot).
    Status,
    /// `subscribe`: a snapshot, and then every [`Event`](super::Event).
    Subscribe,
    /// Something for the radio to do.
    Command(Command),
    /// `speech.send`: speech for the press in progress.
    Speak(Utterance),
    /// `speech.subscribe`: this call's [`Speech`](super::Speech).
    Listen(Target),
}

/// What the user does, and to which call.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Command {
    /// The call.
    pub target: Target,
    /// The deed.
    pub action: Action,
}

impl Command {
    /// A command for the group with this name or ID.
    pub fn for_group(group: impl Into<String>, action: Action) -> Self {
        Self { target: Target::Group(group.into()), action }
    }
}

/// A group or a peer, by name or by ID.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Target {
    /// The `group` parameter.
    Group(String),
    /// The `peer` parameter.
    Peer(String),
}

/// What the user does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// `call.start`: starts a call, or joins the one in progress.
    Start(CallType),
    /// `call.accept`: answers a waiting call.
    Accept,
    /// `call.reject`: declines a waiting call.
    Reject,
    /// `call.upgrade`: raises the call's type.
    Upgrade(CallType),
    /// `call.downgrade`: lowers the call to a basic one.
    Downgrade,
    /// `call.release`: leaves the call.
    Release,
    /// `floor.request`: presses PTT, and lets go after this long if that is given.
    RequestFloor(Option<Duration>),
    /// `floor.release`: lets go of PTT, or leaves the queue.
    ReleaseFloor,
    /// `floor.position`: asks the talker for our place in the queue.
    AskPosition,
}

impl Action {
    /// The JSON-RPC method.
    pub fn method(self) -> &'static str {
        match self {
            Self::Start(_) => "call.start",
            Self::Accept => "call.accept",
            Self::Reject => "call.reject",
            Self::Upgrade(_) => "call.upgrade",
            Self::Downgrade => "call.downgrade",
            Self::Release => "call.release",
            Self::RequestFloor(_) => "floor.request",
            Self::ReleaseFloor => "floor.release",
            Self::AskPosition => "floor.position",
        }
    }
}

/// Why a method call is not a [`Request`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RequestError {
    /// JSON-RPC's -32601.
    #[error(
        "There is no method {0:?}. The methods are status, subscribe, call.start, call.accept, call.reject, \
         call.upgrade, call.downgrade, call.release, floor.request, floor.release, floor.position, \
         speech.send and speech.subscribe."
    )]
    UnknownMethod(String),
    /// JSON-RPC's -32602, with a sentence that says what is wrong.
    #[error("{0}")]
    InvalidParams(String),
}

impl Request {
    /// Reads a method call. An unknown parameter is an error, or a misspelt `type` would turn an
    /// emergency call into a basic one.
    pub fn parse(method: &str, params: Map<String, Value>) -> Result<Self, RequestError> {
        let mut params = Params(params);
        let request = match method {
            "status" => Self::Status,
            "subscribe" => Self::Subscribe,
            "speech.send" => Self::Speak(params.utterance(method)?),
            "speech.subscribe" => Self::Listen(params.target(method)?),
            _ => Self::Command(params.command(method)?),
        };
        match params.0.keys().next() {
            Some(name) => Err(invalid(format!("{method} takes no parameter {name:?}."))),
            None => Ok(request),
        }
    }

    /// The method and its parameters: the inverse of [`Request::parse`].
    pub fn to_call(&self) -> (&'static str, Value) {
        match self {
            Self::Status => ("status", json!({})),
            Self::Subscribe => ("subscribe", json!({})),
            Self::Command(Command { target, action }) => {
                let mut params = target.to_params();
                match action {
                    Action::Start(call_type) | Action::Upgrade(call_type) => {
                        params["type"] = json!(call_type)
                    }
                    Action::RequestFloor(Some(hold)) => {
                        params["hold"] = json!(humantime::format_duration(*hold).to_string())
                    }
                    _ => {}
                }
                (action.method(), params)
            }
            Self::Speak(Utterance { target, press, frames }) => {
                let mut params = target.to_params();
                (params["press"], params["frames"]) = (json!(press), json!(speech::to_text(frames)));
                ("speech.send", params)
            }
            Self::Listen(target) => ("speech.subscribe", target.to_params()),
        }
    }
}

impl Target {
    fn to_params(&self) -> Value {
        match self {
            Self::Group(group) => json!({ "group": group }),
            Self::Peer(peer) => json!({ "peer": peer }),
        }
    }
}

/// The parameters that have not been read yet.
struct Params(Map<String, Value>);

impl Params {
    fn command(&mut self, method: &str) -> Result<Command, RequestError> {
        let action = match method {
            "call.start" => Action::Start(self.call_type()?.unwrap_or(CallType::Basic)),
            "call.accept" => Action::Accept,
            "call.reject" => Action::Reject,
            "call.upgrade" => match self.call_type()? {
                Some(raised) if raised > CallType::Basic => Action::Upgrade(raised),
                _ => return Err(invalid(r#"call.upgrade needs "type": "emergency" or "imminent-peril"."#)),
            },
            "call.downgrade" => Action::Downgrade,
            "call.release" => Action::Release,
            "floor.request" => Action::RequestFloor(self.hold()?),
            "floor.release" => Action::ReleaseFloor,
            "floor.position" => Action::AskPosition,
            _ => return Err(RequestError::UnknownMethod(method.to_owned())),
        };
        Ok(Command { target: self.target(method)?, action })
    }

    fn utterance(&mut self, method: &str) -> Result<Utterance, RequestError> {
        let text = self.text("frames")?.ok_or_else(|| invalid(format!(r#"{method} needs "frames"."#)))?;
        let frames =
            speech::from_text(&text).map_err(|problem| invalid(format!(r#"The "frames" are {problem}."#)))?;
        let press = serde_json::from_value(self.0.remove("press").unwrap_or_default()).map_err(|_| {
            invalid(r#"The parameter "press" must be the number that floor.request returned."#)
        })?;
        Ok(Utterance { target: self.target(method)?, press, frames })
    }

    fn target(&mut self, method: &str) -> Result<Target, RequestError> {
        match (self.text("group")?, self.text("peer")?) {
            (Some(group), None) => Ok(Target::Group(group)),
            (None, Some(peer)) => Ok(Target::Peer(peer)),
            _ => Err(invalid(format!(r#"{method} needs exactly one of "group" and "peer"."#))),
        }
    }

    fn hold(&mut self) -> Result<Option<Duration>, RequestError> {
        let Some(text) = self.text("hold")? else { return Ok(None) };
        let hold = humantime::parse_duration(&text).ok().filter(|hold| !hold.is_zero());
        hold.map(Some).ok_or_else(|| {
            invalid(format!(r#"{text:?} is no time to hold PTT for. Write it like "1500ms" or "5s"."#))
        })
    }

    fn call_type(&mut self) -> Result<Option<CallType>, RequestError> {
        let Some(name) = self.text("type")? else { return Ok(None) };
        serde_json::from_value(json!(name)).map_err(|_| {
            invalid(format!(r#"{name:?} is not a call type. Use "basic", "emergency" or "imminent-peril"."#))
        })
    }

    fn text(&mut self, name: &str) -> Result<Option<String>, RequestError> {
        match self.0.remove(name) {
            None | Some(Value::Null) => Ok(None),
            Some(Value::String(text)) => Ok(Some(text)),
            Some(_) => Err(invalid(format!("The parameter {name:?} must be a string."))),
        }
    }
}

fn invalid(message: impl Into<String>) -> RequestError {
    RequestError::InvalidParams(message.into())
}
