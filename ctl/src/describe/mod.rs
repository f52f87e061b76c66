//! Snapshots and events in words, with the standard's state names beside them.

mod event;
pub(crate) mod protection;
mod status;
#[cfg(test)]
mod tests;
pub(crate) mod warning;

use mcptt_protocol::api::{Outcome, Snapshot, printable};

/// Whole lines that it returns are safe to print.
pub(crate) struct Describer<'a> {
    snapshot: &'a Snapshot,
}

impl<'a> Describer<'a> {
    pub(crate) fn new(snapshot: &'a Snapshot) -> Self {
        Self { snapshot }
    }

    pub(crate) fn title(&self, outcome: &Outcome) -> String {
        match outcome {
            Outcome::Group(group) => group.name.clone(),
            Outcome::Peer(private) => self.private_title(&private.peer),
            _ => String::new(),
        }
    }

    fn private_title(&self, peer: &str) -> String {
        format!("private with {}", self.name(peer))
    }

    pub(crate) fn who(&self, user: Option<&str>) -> String {
        printable(user.map_or("somebody", |id| self.name(id))).into_owned()
    }

    /// A peer's configured name. Otherwise `sip:chief@fire.example` is "chief" to users of the same domain, unless
    /// that is another's name. A stranger's ID is shown whole.
    pub(crate) fn name<'b>(&self, id: &'b str) -> &'b str
    where
        'a: 'b,
    {
        fn parts(id: &str) -> Option<(&str, &str)> {
            id.strip_prefix("sip:")?.split_once('@').filter(|(name, _)| !name.is_empty())
        }
        let named =
            || self.snapshot.peers.iter().filter_map(|peer| Some((peer.name.as_deref()?, peer.id.as_str())));
        match (named().find(|&(_, known)| known == id), parts(id), parts(&self.snapshot.user)) {
            (Some((name, _)), ..) => name,
            (_, Some((name, domain)), Some((_, ours)))
                if domain == ours && named().all(|(taken, _)| taken != name) =>
            {
                name
            }
            _ => id,
        }
    }

    fn in_emergency(&self, id: &str, organization: Option<&str>, location: Option<&str>) -> String {
        let organization = organization.filter(|&name| name != "unknown").map(|name| format!(" of {name}"));
        format!("{}{}{}", self.name(id), organization.unwrap_or_default(), at(location))
    }
}

/// In quotes, since it is a peer's own words.
fn at(location: Option<&str>) -> String {
    location.map(|place| format!(" at \"{place}\"")).unwrap_or_default()
}

fn queued(position: Option<u8>) -> String {
    position.map_or("waiting in the queue".to_owned(), |position| format!("number {position} in the queue"))
}

/// Each count that is not 0 with its words, after the separator.
fn tallies(counts: &[(u64, &str)], separator: &str) -> String {
    counts
        .iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, what)| format!("{separator}{count} {what}"))
        .collect()
}

pub(crate) fn span(seconds: u64) -> String {
    match seconds {
        0..120 => format!("{seconds} s"),
        120..3600 => format!("{} min {} s", seconds / 60, seconds % 60),
        3600..172_800 => format!("{} h {} min", seconds / 3600, seconds / 60 % 60),
        _ => format!("{} days", seconds / 86_400),
    }
}
