//! What a client can ask, and its form as a JSON-RPC method with parameters.

use serde_json::{Map, Value, json};

use super::CallType;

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
#[derive(Clone, Debug, PartialEq, Eq)]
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
         call.upgrade, call.downgrade and call.release."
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
                let mut params = match target {
                    Target::Group(group) => json!({ "group": group }),
                    Target::Peer(peer) => json!({ "peer": peer }),
                };
                if let Action::Start(call_type) | Action::Upgrade(call_type) = action {
                    params["type"] = json!(call_type);
                }
                (action.method(), params)
            }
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
            _ => return Err(RequestError::UnknownMethod(method.to_owned())),
        };
        let target = match (self.text("group")?, self.text("peer")?) {
            (Some(group), None) => Target::Group(group),
            (None, Some(peer)) => Target::Peer(peer),
            _ => return Err(invalid(format!(r#"{method} needs exactly one of "group" and "peer"."#))),
        };
        Ok(Command { target, action })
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
