//! A request's form as a JSON-RPC method with parameters.

use std::time::Duration;

use serde_json::{Map, Value, json};

use super::{Action, CallType, Command, RejectReason, Request, Target, Utterance, location, speech};

/// The values of `reason` in `call.reject`.
const REASONS: [(&str, RejectReason); 3] =
    [("rejected", RejectReason::Reject), ("busy", RejectReason::Busy), ("failed", RejectReason::Failed)];

/// Why a method call is not a [`Request`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RequestError {
    /// JSON-RPC's -32601.
    #[error(
        "There is no method {0:?}. The methods are status, subscribe, call.start, call.accept, call.reject, \
         call.upgrade, call.downgrade, call.release, broadcast.start, broadcast.accept, broadcast.reject, \
         broadcast.release, alert.raise, alert.cancel, floor.request, floor.release, floor.position, \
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
        let (names, values): (Vec<_>, Vec<_>) = params.into_iter().unzip();
        Self::parse_pairs(method, names.iter().map(String::as_str).zip(values).collect())
    }

    /// Like `parse`, with no table to build. No name may come twice.
    #[doc(hidden)]
    pub fn parse_pairs(method: &str, params: Vec<(&str, Value)>) -> Result<Self, RequestError> {
        let mut params = Params(params);
        let request = match method {
            "status" => Self::Status,
            "subscribe" => Self::Subscribe,
            "speech.send" => Self::Speak(params.utterance(method)?),
            "speech.subscribe" => Self::Listen(params.target(method)?),
            _ => Self::Command(params.command(method)?),
        };
        match params.0.first() {
            Some((name, _)) => Err(invalid(format!("{method} takes no parameter {name:?}."))),
            None => Ok(request),
        }
    }

    /// The method and its parameters: the inverse of [`Request::parse`].
    pub fn to_call(&self) -> (&'static str, Value) {
        match self {
            Self::Status => ("status", json!({})),
            Self::Subscribe => ("subscribe", json!({})),
            Self::Command(Command { target, action, location }) => {
                let mut params = target.to_params();
                match action {
                    Action::Start(call_type)
                    | Action::StartManual(call_type)
                    | Action::Upgrade(call_type) => params["type"] = json!(call_type),
                    Action::RequestFloor(Some(hold)) | Action::RequestBroadcastFloor(Some(hold)) => {
                        params["hold"] = json!(humantime::format_duration(*hold).to_string())
                    }
                    Action::RejectAs(reason) => {
                        let named = REASONS.iter().find(|(_, named)| named == reason);
                        params["reason"] = json!(named.map_or("failed", |(name, _)| name));
                    }
                    _ => {}
                }
                match action {
                    Action::StartManual(_) => params["mode"] = json!("manual"),
                    Action::RequestBroadcastFloor(_) => params["broadcast"] = json!(true),
                    _ => {}
                }
                if let Some(location) = location {
                    params["location"] = json!(location::to_text(location));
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
struct Params<'a>(Vec<(&'a str, Value)>);

impl Params<'_> {
    fn take(&mut self, name: &str) -> Option<Value> {
        let at = self.0.iter().position(|(other, _)| *other == name)?;
        Some(self.0.remove(at).1)
    }

    fn command(&mut self, method: &str) -> Result<Command, RequestError> {
        let action = match method {
            "call.start" => self.start()?,
            "call.accept" => Action::Accept,
            "call.reject" => self.choice("reason", &REASONS)?.map_or(Action::Reject, Action::RejectAs),
            "call.upgrade" => match self.call_type()? {
                Some(raised) if raised > CallType::Basic => Action::Upgrade(raised),
                _ => return Err(invalid(r#"call.upgrade needs "type": "emergency" or "imminent-peril"."#)),
            },
            "call.downgrade" => Action::Downgrade,
            "call.release" => Action::Release,
            "broadcast.start" => Action::StartBroadcast,
            "broadcast.accept" => Action::AcceptBroadcast,
            "broadcast.reject" => Action::RejectBroadcast,
            "broadcast.release" => Action::ReleaseBroadcast,
            "alert.raise" => Action::RaiseAlert,
            "alert.cancel" => Action::CancelAlert,
            "floor.request" if self.flag("broadcast")? => Action::RequestBroadcastFloor(self.hold()?),
            "floor.request" => Action::RequestFloor(self.hold()?),
            "floor.release" => Action::ReleaseFloor,
            "floor.position" => Action::AskPosition,
            _ => return Err(RequestError::UnknownMethod(method.to_owned())),
        };
        let command = Command::new(self.target(method)?, action);
        if let Some(misfit) = action.misfit(&command.target) {
            return Err(invalid(misfit));
        }
        let is_private = matches!(command.target, Target::Peer(_));
        let takes_location =
            method == "alert.raise" || (is_private && ["call.start", "call.upgrade"].contains(&method));
        match if takes_location { self.text("location")? } else { None } {
            // A receiver with no fix may give an empty one.
            Some(text) if !text.is_empty() => command.with_location(&text),
            _ => Ok(command),
        }
    }

    fn start(&mut self) -> Result<Action, RequestError> {
        let call_type = self.call_type()?.unwrap_or(CallType::Basic);
        let manual = self.choice("mode", &[("automatic", false), ("manual", true)])?;
        Ok(if manual == Some(true) { Action::StartManual(call_type) } else { Action::Start(call_type) })
    }

    fn choice<T: Copy>(&mut self, name: &str, choices: &[(&str, T)]) -> Result<Option<T>, RequestError> {
        let Some(text) = self.text(name)? else { return Ok(None) };
        choices.iter().find(|(choice, _)| *choice == text).map(|&(_, meaning)| Some(meaning)).ok_or_else(
            || {
                let names: Vec<String> = choices.iter().map(|(choice, _)| format!("{choice:?}")).collect();
                invalid(format!("{text:?} is not a {name}. Use {}.", names.join(" or ")))
            },
        )
    }

    fn flag(&mut self, name: &str) -> Result<bool, RequestError> {
        match self.take(name) {
            None | Some(Value::Null) => Ok(false),
            Some(Value::Bool(flag)) => Ok(flag),
            Some(_) => Err(invalid(format!("The parameter {name:?} must be true or false."))),
        }
    }

    fn utterance(&mut self, method: &str) -> Result<Utterance, RequestError> {
        let text = self.text("frames")?.ok_or_else(|| invalid(format!(r#"{method} needs "frames"."#)))?;
        let frames =
            speech::from_text(&text).map_err(|problem| invalid(format!(r#"The "frames" are {problem}."#)))?;
        let press = serde_json::from_value(self.take("press").unwrap_or_default()).map_err(|_| {
            invalid(r#"The parameter "press" must be the number that floor.request returned."#)
        })?;
        Ok(Utterance { target: self.target(method)?, press, frames })
    }

    fn target(&mut self, method: &str) -> Result<Target, RequestError> {
        match (self.text("group")?, self.text("peer")?) {
            (Some(group), None) => Ok(Target::Group(group)),
            (None, Some(peer)) => Ok(Target::Peer(peer)),
            _ if method.starts_with("alert.") || method.starts_with("broadcast.") => {
                Err(invalid(format!(r#"{method} needs "group", and takes no "peer"."#)))
            }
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
        match self.take(name) {
            None | Some(Value::Null) => Ok(None),
            Some(Value::String(text)) => Ok(Some(text)),
            Some(_) => Err(invalid(format!("The parameter {name:?} must be a string."))),
        }
    }
}

fn invalid(message: impl Into<String>) -> RequestError {
    RequestError::InvalidParams(message.into())
}
