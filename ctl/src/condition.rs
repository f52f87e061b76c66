//! What `mcpttctl wait` can wait for.

use mcptt_protocol::api::{Action, Outcome, PrivateState};
use serde_json::Value;

/// With the states that each word stands for.
const WORDS: [(&str, &str); 6] = [
    ("idle", "S1 P0 P1"),
    ("in-call", "S3 P4"),
    ("ringing", "S4 S5"),
    ("basic", "T2 Q1"),
    ("emergency", "T1 Q2"),
    ("imminent-peril", "T3"),
];
const GROUP_STATES: &str = "S1 S2 S3 S4 S5 S6 S7 T0 T1 T2 T3 B1 B2 B3 B4 E1 E2";
const PEER_STATES: &str = "P0 P1 P2 P3 P4 P5 Q0 Q1 Q2";
const FLOOR_STATES: &str =
    "start-stop silence has-no-permission pending-request has-permission pending-granted queued";
const LINK: [(&str, bool); 2] = [("link.up", true), ("link.down", false)];
const EVENTS: &str = "call.incoming call.ringing call.established call.merged call.accepted call.ended call.upgraded \
    call.downgraded call.reinstated call.ignored floor.granted floor.taken floor.denied floor.queued floor.offered \
    floor.warning floor.lost floor.released floor.idle speech.muted broadcast.incoming broadcast.established \
    broadcast.ended alert.raised alert.updated alert.acknowledged alert.cleared alert.unsaved clock.mismatch \
    key.mismatch warning.received";

#[derive(Clone, Copy)]
pub(crate) struct Condition {
    pub(crate) name: &'static str,
    test: Test,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Test {
    /// One of the target's machines is in one of these states.
    State(&'static str),
    /// Another user in the group has raised an alert.
    Alert,
    /// The link is up, or is not.
    Link(bool),
    /// An event of the kind that the condition's name gives.
    Event,
}

fn conditions() -> impl Iterator<Item = Condition> {
    let states = [GROUP_STATES, PEER_STATES, FLOOR_STATES].into_iter().flat_map(str::split_whitespace);
    (WORDS.into_iter().chain(states.map(|state| (state, state))))
        .map(|(name, states)| (name, Test::State(states)))
        .chain([("alert", Test::Alert)])
        .chain(LINK.map(|(name, up)| (name, Test::Link(up))))
        .chain(EVENTS.split_whitespace().map(|name| (name, Test::Event)))
        .map(|(name, test)| Condition { name, test })
}

pub(crate) fn names() -> impl Iterator<Item = &'static str> {
    conditions().map(|condition| condition.name)
}

/// Of all the target's machines.
pub(crate) fn states(outcome: &Outcome) -> Vec<String> {
    let floor = outcome.floor().state.to_string();
    match outcome {
        Outcome::Group(group) => vec![
            group.state.to_string(),
            group.type_state.to_string(),
            floor,
            group.broadcast.state.to_string(),
            group.alert.state.to_string(),
        ],
        Outcome::Peer(private) => vec![private.state.to_string(), private.type_state.to_string(), floor],
        _ => Vec::new(),
    }
}

fn lists(words: &str, word: &str) -> bool {
    words.split_whitespace().any(|listed| listed == word)
}

impl Condition {
    pub(crate) fn named(name: String) -> Result<Self, String> {
        conditions().find(|condition| condition.name.eq_ignore_ascii_case(&name)).ok_or(name)
    }

    /// It can hold already.
    pub(crate) fn is_state(self) -> bool {
        matches!(self.test, Test::State(_) | Test::Alert)
    }

    /// It is about one call, so a group or a peer must be named or implied.
    pub(crate) fn needs_target(self) -> bool {
        matches!(self.test, Test::State(_))
    }

    /// If it is about the link, whether that is to be up.
    pub(crate) fn link(self) -> Option<bool> {
        if let Test::Link(up) = self.test { Some(up) } else { None }
    }

    /// Like the link, that belongs to no group or peer.
    pub(crate) fn is_warning(self) -> bool {
        self.name.starts_with("warning.")
    }

    /// Why it could never be met for that kind of target.
    pub(crate) fn misfit(self, is_peer: bool) -> Option<String> {
        let name = self.name;
        let is_groups = lists(GROUP_STATES, name)
            || ["alert", "broadcast", "imminent"].iter().any(|start| name.starts_with(start));
        match is_peer {
            true if self.is_warning() => Some(format!("{name} is for the radio. Leave out --peer.")),
            true if is_groups => Some(format!("{name} is for groups. Leave out --peer.")),
            false if lists(PEER_STATES, name) => {
                Some(format!("{name} is a state of a private call. Add --peer NAME."))
            }
            _ => None,
        }
    }

    /// An action of the service that it is about.
    pub(crate) fn subject(self) -> Action {
        match self.name {
            "B1" | "B2" | "B3" | "B4" => Action::StartBroadcast,
            "E1" | "E2" | "alert" => Action::RaiseAlert,
            _ => Action::Accept,
        }
    }

    pub(crate) fn holds_in(self, outcome: &Outcome) -> bool {
        match (self.test, outcome) {
            (Test::Alert, Outcome::Group(group)) => !group.alert.users.is_empty(),
            // An automatic call passes through P5 too.
            (_, Outcome::Peer(private)) if self.name == "ringing" => {
                private.state == PrivateState::P5 && private.ringing
            }
            (_, Outcome::Group(group))
                if group.broadcast.calls.iter().any(|call| call.state.to_string() == self.name) =>
            {
                true
            }
            (Test::State(wanted), _) => states(outcome).iter().any(|state| lists(wanted, state)),
            _ => false,
        }
    }

    /// States are taken from events too, so that one which lasts only a moment is not missed.
    pub(crate) fn is_met_by(self, event: &Value, own_user: &str) -> bool {
        match self.test {
            Test::State(_) if self.name == "ringing" && event["peer"].is_string() => {
                event["kind"] == "call.incoming"
            }
            Test::State(states) => event["to"].as_str().is_some_and(|state| lists(states, state)),
            Test::Alert => event["kind"] == "alert.raised" && event["user"] != own_user,
            Test::Link(_) | Test::Event => event["kind"] == self.name,
        }
    }
}

#[cfg(test)]
mod tests {
    use mcptt_protocol::api::EventKind;
    use serde_json::json;

    #[test]
    fn every_event_that_can_be_waited_for_is_one_of_the_apis() {
        for kind in super::EVENTS.split_whitespace() {
            let event = json!({"kind": kind, "type": "basic", "user": "u", "originator": "u", "offset": 0, "reason": "lost", "address": "::"});
            // The receiver's own kinds are known by the fields that they then lack.
            let is_receivers = serde_json::from_value::<mcptt_cell_broadcast::api::Event>(event.clone())
                .is_err_and(|error| error.to_string().starts_with("missing field"));
            assert!(
                is_receivers || serde_json::from_value::<EventKind>(event).unwrap() != EventKind::Unknown,
                "{kind}"
            );
        }
    }
}
