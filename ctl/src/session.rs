//! A connection with its latest snapshot: finds what the command line names in it, and prints it.

use std::io::{self, Write};

use mcptt_protocol::api::{
    Action, CallSnapshot, Command, GroupSnapshot, Outcome, PrivateSnapshot, RefusalReason, Request, Snapshot,
    Target, printable,
};
use serde_json::{Value, json};

use crate::cli::{Failure, note};
use crate::client::typed;
use crate::describe::Describer;
use crate::{Client, Error, options};

pub(crate) struct Session {
    pub(crate) client: Client,
    pub(crate) snapshot: Snapshot,
    /// With any fields that this release does not know.
    snapshot_json: Value,
    pub(crate) json: bool,
}

impl Session {
    /// `request` is `Status` or `Subscribe`.
    pub(crate) fn open(mut client: Client, request: Request, json: bool) -> Result<Self, Failure> {
        let snapshot_json = client.call(&request)?;
        Ok(Self { client, snapshot: typed(&snapshot_json)?, snapshot_json, json })
    }

    pub(crate) fn refresh(&mut self) -> Result<(), Failure> {
        self.snapshot_json = self.client.call(&Request::Status)?;
        self.snapshot = typed(&self.snapshot_json)?;
        Ok(())
    }

    pub(crate) fn act(&mut self, named: &options::Target, action: Action) -> Result<(), Failure> {
        let request = Request::Command(Command::new(self.target(named)?, action));
        let result = self.client.call(&request).map_err(|error| self.with_hint(error, named, action))?;
        let outcome = typed(&result)?;
        self.print(&result, |describer| describer.outcome(&outcome, action))
    }

    pub(crate) fn follow_events(&mut self, status_first: bool) -> Result<(), Failure> {
        if status_first {
            self.print_status()?;
        }
        note(&format!("following the events of {}", self.snapshot.user));
        while let Some(event) = self.client.next_json_event(None)? {
            self.print_event(&event)?;
        }
        Ok(())
    }

    /// A command for the group's call may have been meant for a private call or a broadcast.
    fn with_hint(&self, error: Error, named: &options::Target, action: Action) -> Failure {
        let is_wrong_state =
            matches!(&error, Error::Refused(refusal) if refusal.reason == RefusalReason::WrongState);
        let verb = action.method().strip_prefix("call.").filter(|_| is_wrong_state && named.peer.is_none());
        let private = self.snapshot.private_calls.iter().find(|private| private.call.is_some());
        let is_broadcast = self.named_group(named).is_ok_and(|group| !group.broadcast.calls.is_empty());
        Failure::Failed(match (verb, private) {
            (Some(_), Some(private)) if named.group.is_none() => {
                format!("{error} For the private call, add --peer {}.", self.describer().name(&private.peer))
            }
            (Some(verb @ ("accept" | "reject" | "release")), _) if is_broadcast => {
                format!("{error} For the broadcast, use `mcpttctl broadcast {verb}`.")
            }
            _ => error.to_string(),
        })
    }
}

/// Finding things.
impl Session {
    /// As events name it: a group by its name, and a peer by its ID.
    pub(crate) fn target(&self, named: &options::Target) -> Result<Target, Failure> {
        match &named.peer {
            Some(peer) => Ok(Target::Peer(self.peer_id(peer))),
            None => Ok(Target::Group(self.named_group(named)?.name.clone())),
        }
    }

    /// A group by its ID, since a reload may change its name.
    pub(crate) fn lasting_target(&self, named: &options::Target) -> Result<Target, Failure> {
        match self.target(named)? {
            Target::Group(_) => Ok(Target::Group(self.named_group(named)?.id.clone())),
            peer => Ok(peer),
        }
    }

    pub(crate) fn named_group(&self, named: &options::Target) -> Result<&GroupSnapshot, Failure> {
        let groups = &self.snapshot.groups;
        let names = || groups.iter().map(|group| group.name.as_str()).collect::<Vec<_>>().join(", ");
        match (&named.group, &groups[..]) {
            (Some(wanted), _) => self.snapshot.group(wanted).ok_or_else(|| {
                let is_peer = self.snapshot.peers.iter().any(|peer| peer.id == self.peer_id(wanted));
                let hint = match wanted.as_str() {
                    "emergency" | "imminent-peril" => format!(" For a call of that type, write --{wanted}."),
                    _ if is_peer => format!(" For a private call, write --peer {wanted}."),
                    _ => String::new(),
                };
                Failure::Failed(format!("There is no group {wanted:?}. This radio has: {}.{hint}", names()))
            }),
            (None, [only]) => Ok(only),
            (None, _) => Err(Failure::Usage(format!("Name the group. This radio has: {}.", names()))),
        }
    }

    /// A peer who is waited for need not have been heard yet, so a bare name is taken to be in the user's domain.
    fn peer_id(&self, wanted: &str) -> String {
        let peers = || self.snapshot.peers.iter();
        let known = peers()
            .find(|peer| peer.name.as_deref() == Some(wanted))
            .or_else(|| peers().find(|peer| peer.id == wanted));
        match (known, self.snapshot.user.split_once('@')) {
            (Some(peer), _) => peer.id.clone(),
            (None, Some((_, domain))) if !wanted.contains([':', '@', '*']) => {
                format!("sip:{wanted}@{domain}")
            }
            (None, _) => wanted.to_owned(),
        }
    }

    /// The target's part of the snapshot. A peer who is not listed is in P0.
    pub(crate) fn outcome(&self, target: &Target) -> Result<Outcome, Failure> {
        Ok(typed(&self.part(target))?)
    }

    /// Why nobody in the group can hear this radio, if that is so.
    pub(crate) fn unreachable(&self, group: &GroupSnapshot) -> Option<String> {
        let link = &self.snapshot.link;
        let has_source = link.addresses.iter().any(|own| own.is_ipv4() == group.address.is_ipv4());
        (!has_source).then(|| link.reason.clone().unwrap_or_else(|| "the link is down".to_owned()))
    }

    /// The target's stored call.
    pub(crate) fn call(&self, target: &Target) -> Result<Option<CallSnapshot>, Failure> {
        Ok(typed(&self.part(target)["call"])?)
    }

    fn part(&self, target: &Target) -> Value {
        let find = |list: &str, key: &str, name: &str| {
            self.snapshot_json[list].as_array()?.iter().find(|json| json[key] == name).cloned()
        };
        match target {
            Target::Group(name) => {
                find("groups", "name", name).or_else(|| find("groups", "id", name)).unwrap_or_default()
            }
            Target::Peer(id) => find("private_calls", "peer", id).unwrap_or_else(|| {
                let mut idle = PrivateSnapshot::default();
                idle.peer.clone_from(id);
                json!(idle)
            }),
            _ => Value::Null,
        }
    }
}

/// Printing.
impl Session {
    pub(crate) fn describer(&self) -> Describer<'_> {
        Describer::new(&self.snapshot)
    }

    pub(crate) fn print_status(&self) -> Result<(), Failure> {
        self.print(&self.snapshot_json, |describer| describer.status())
    }

    pub(crate) fn print_link(&self) -> Result<(), Failure> {
        self.print(&self.snapshot_json["link"], |describer| describer.link())
    }

    /// In words, the part of it that `action` is about.
    pub(crate) fn print_target(&self, target: &Target, action: Action) -> Result<(), Failure> {
        let outcome = self.outcome(target)?;
        self.print(&self.part(target), |describer| describer.outcome(&outcome, action))
    }

    pub(crate) fn print_event(&self, json: &Value) -> Result<(), Failure> {
        let event = typed(json)?;
        self.print(json, |describer| describer.event(&event, json))
    }

    fn print(&self, json: &Value, human: impl FnOnce(Describer<'_>) -> String) -> Result<(), Failure> {
        let text =
            if self.json { printable(&json.to_string()).into_owned() } else { human(self.describer()) };
        writeln!(io::stdout(), "{text}").map_err(Failure::Output)
    }
}

/// Whether an event is about this target.
pub(crate) fn concerns(event: &Value, target: &Target) -> bool {
    match target {
        Target::Group(name) => event["group"] == *name,
        Target::Peer(id) => {
            event["peer"] == *id || (*target == Target::any_peer() && event["peer"].is_string())
        }
        _ => false,
    }
}
