//! Who has raised the call to its present type. The standard stores only the last of them, so one user's
//! END or timeout would end everybody's emergency.

use std::time::Duration;

use super::TypeChange;
use crate::api::CallType::{self, Emergency};
use crate::group::sighting::Sighting;
use crate::wire::monp::{Octets, Timestamp};

const MAX_USERS: usize = 16;

/// Time for an officer to see that the emergency is back, and to lower it again.
const SECOND_THOUGHT: Duration = Duration::from_secs(60);

#[derive(Debug, Default)]
pub(super) struct Raisers {
    /// If our user asked for this type.
    pub(super) own: Option<Wish>,
    users: Vec<Octets>,
    /// An IMMINENT PERIL END, heard in an emergency.
    sweep: Option<TypeChange>,
    /// The last user to end the emergency without being known to have raised it, and when.
    doubted: Option<(Octets, Duration)>,
}

/// Our user's request for a raised type.
#[derive(Debug)]
pub(super) struct Wish {
    pub(super) asked: Sighting,
    /// By our own UTC. A stamp may be ahead of that, to outdo a peer's.
    pub(super) asked_at: Timestamp,
    /// The latest raise that was made for it.
    pub(super) raise: TypeChange,
}

impl Raisers {
    pub(super) fn add(&mut self, user: &Octets) {
        self.remove(user);
        self.users.truncate(MAX_USERS - 1);
        self.users.insert(0, user.clone());
    }

    pub(super) fn note_sweep(&mut self, end: TypeChange) {
        self.sweep = Some(end);
    }

    /// An announcement with that END's stamp tells only that imminent peril has ended.
    pub(super) fn forget_sweep(&mut self) {
        self.sweep = None;
    }

    /// Takes an END. Returns whether it is meant for every user's raise, and not only for its sender's.
    ///
    /// No message says which, and its sender's raise may never have reached us. So an emergency gives way only to
    /// one who ends both types at once, as a robust officer does, or who insists.
    pub(super) fn is_overruled_by(&mut self, ended: CallType, end: &TypeChange, now: Duration) -> bool {
        if self.sweep.as_ref() == Some(end) {
            return true;
        }
        if self.remove(&end.user) {
            self.doubted = None;
            return false;
        }
        let last = self.doubted.replace((end.user.clone(), now));
        ended != Emergency || last.is_some_and(|(user, at)| user == end.user && now - at < SECOND_THOUGHT)
    }

    /// Returns whether the user was among them.
    fn remove(&mut self, user: &Octets) -> bool {
        let before = self.users.len();
        self.users.retain(|other| other != user);
        self.users.len() < before
    }
}
