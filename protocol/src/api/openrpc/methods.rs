//! The methods and their parameters. `tests` holds this table against the parser.

use serde_json::{Value, json};

use crate::api::RefusalReason::{
    self, LinkDown, NoMedia, ReceiveOnly, TooManyCalls, TooMuchSpeech, WrongState,
};

pub(super) struct Method {
    pub(super) name: &'static str,
    pub(super) summary: &'static str,
    pub(super) scope: Scope,
    /// Besides those that name the target.
    others: Vec<Param>,
    /// Besides those that its scope brings.
    refusals: &'static [RefusalReason],
}

/// What a method acts on.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scope {
    Radio,
    Group,
    GroupOrPeer,
}

#[derive(Clone)]
pub(super) struct Param {
    pub(super) name: &'static str,
    pub(super) description: &'static str,
    pub(super) required: bool,
    pub(super) schema: Value,
}

impl Param {
    fn new(name: &'static str, schema: Value, description: &'static str) -> Self {
        Self { name, description, required: false, schema }
    }

    fn required(self) -> Self {
        Self { required: true, ..self }
    }
}

impl Method {
    fn new(name: &'static str, scope: Scope, summary: &'static str) -> Self {
        Self { name, summary, scope, others: Vec::new(), refusals: &[] }
    }

    fn taking(self, others: impl Into<Vec<Param>>) -> Self {
        Self { others: others.into(), ..self }
    }

    fn refused(self, refusals: &'static [RefusalReason]) -> Self {
        Self { refusals, ..self }
    }

    /// The required ones first, as OpenRPC wants them.
    pub(super) fn params(&self) -> Vec<Param> {
        let target = |name, description| Param::new(name, text("fireground"), description);
        let mut params = match self.scope {
            Scope::Radio => Vec::new(),
            Scope::Group => vec![target("group", "A group's name or ID.").required()],
            Scope::GroupOrPeer => vec![
                target("group", "A group's name or ID. Give exactly one of `group` and `peer`."),
                Param::new("peer", text("chief"), "A peer's name or ID, for a private call."),
            ],
        };
        params.extend(self.others.iter().cloned());
        params.sort_by_key(|param| !param.required);
        params
    }

    /// A client with read-only access is refused whatever has a target.
    pub(super) fn refusals(&self) -> Vec<RefusalReason> {
        use RefusalReason::{NotAuthorised, UnknownGroup, UnknownPeer};
        let of_scope: &[RefusalReason] = match self.scope {
            Scope::Radio => &[],
            Scope::Group => &[NotAuthorised, UnknownGroup],
            Scope::GroupOrPeer => &[NotAuthorised, UnknownGroup, UnknownPeer],
        };
        [of_scope, self.refusals].concat()
    }
}

fn text(example: &str) -> Value {
    json!({"type": "string", "examples": [example]})
}

fn choice(words: &[&str]) -> Value {
    json!({"type": "string", "enum": words})
}

fn location(description: &'static str) -> Param {
    Param::new("location", text("roof"), description)
}

pub(super) fn all() -> Vec<Method> {
    let radio = [
        Method::new("status", Scope::Radio, "Returns the radio's state."),
        Method::new(
            "subscribe",
            Scope::Radio,
            "Returns the radio's state. Every later `event` follows on this connection.",
        ),
    ];
    radio.into_iter().chain(calls()).chain(broadcasts_and_alerts()).chain(floor_and_speech()).collect()
}

fn calls() -> [Method; 6] {
    let call = |name, summary| Method::new(name, Scope::GroupOrPeer, summary).refused(&[WrongState]);
    let private_location = || location("Only with `peer`: where the user is, as in `alert.raise`.");
    [
        call("call.start", "Starts a call, or joins the one in progress.")
            .taking([
                Param::new(
                    "type",
                    choice(&["basic", "imminent-peril", "emergency"]),
                    "By default `basic`. A private call has no `imminent-peril`.",
                ),
                Param::new(
                    "mode",
                    choice(&["automatic", "manual"]),
                    "By default `automatic`. With `manual`, which needs `peer`, the peer's radio rings.",
                ),
                private_location(),
            ])
            .refused(&[WrongState, LinkDown, TooManyCalls]),
        call("call.accept", "Answers a waiting call.").refused(&[WrongState, LinkDown]),
        call("call.reject", "Declines a waiting call.").taking([Param::new(
            "reason",
            choice(&["rejected", "busy", "failed"]),
            "Only with `peer`: what the caller is told. By default `rejected`.",
        )]),
        call("call.upgrade", "Raises the call to a higher type.")
            .taking([
                Param::new(
                    "type",
                    choice(&["emergency", "imminent-peril"]),
                    "A private call has no `imminent-peril`.",
                )
                .required(),
                private_location(),
            ])
            .refused(&[WrongState, LinkDown]),
        call("call.downgrade", "Lowers the call to a basic one.").refused(&[WrongState, LinkDown]),
        call("call.release", "Leaves the call, or hangs up."),
    ]
}

fn broadcasts_and_alerts() -> [Method; 6] {
    let in_group = |name, summary| Method::new(name, Scope::Group, summary).refused(&[WrongState]);
    [
        in_group("broadcast.start", "Starts a broadcast, which `floor.request` then speaks in.").refused(&[
            WrongState,
            LinkDown,
            ReceiveOnly,
        ]),
        in_group("broadcast.accept", "Answers the broadcast that has waited the longest."),
        in_group("broadcast.reject", "Declines the broadcast that has waited the longest."),
        in_group("broadcast.release", "Ends this radio's broadcast, or else leaves another's."),
        in_group("alert.raise", "Raises an emergency alert, or changes its location.").taking([location(
            "Where the user is, in up to 255 octets. Octets that are not UTF-8 are written in base64, after \
                 `data:;base64,`.",
        )]),
        in_group("alert.cancel", "Cancels the user's alert."),
    ]
}

fn floor_and_speech() -> [Method; 5] {
    let voice = |name, summary| Method::new(name, Scope::GroupOrPeer, summary).refused(&[WrongState]);
    [
        voice("floor.request", "Presses PTT, and starts a call first if need be.")
            .taking([
                Param::new(
                    "hold",
                    text("1500ms"),
                    "PTT is let go after this long. Without it, PTT is let go when this connection's input ends.",
                ),
                Param::new(
                    "broadcast",
                    json!({"type": "boolean"}),
                    "Only with `group`: speak in this radio's broadcast, or start one that ends with the press.",
                ),
            ])
            .refused(&[WrongState, LinkDown, NoMedia, ReceiveOnly, TooManyCalls]),
        voice("floor.release", "Lets go of PTT, whoever pressed it, or leaves the queue."),
        voice("floor.position", "Asks the talker for this radio's place in the queue."),
        voice("speech.send", "Adds speech to the press in progress.")
            .taking([
                Param::new(
                    "frames",
                    text("FP/SdyGjVPacKdfLrV72+RRHR1T+X1x353R8HuXcTN3A"),
                    "Base64 of AMR-WB frames as an `.awb` file stores them, without the file's first nine octets.",
                )
                .required(),
                Param::new(
                    "press",
                    json!({"type": "integer", "minimum": 0}),
                    "The `floor.press` that `floor.request` returned. Speech is refused once that press is over.",
                ),
            ])
            .refused(&[WrongState, TooMuchSpeech]),
        voice("speech.subscribe", "The target's `speech` follows on this connection. The peer `*` stands for all.")
            .refused(&[]),
    ]
}
