//! Who has raised the call to its present type. The standard stores only the last of them, so one user's
//! END or timeout would end everybody's emergency.

use crate::group::sighting::Sighting;
use crate::wire::monp::Octets;

const MAX_USERS: usize = 16;

#[derive(Debug, Default)]
pub(super) struct Raisers {
    /// When our user asked for this type, if they did.
    pub(super) own: Option<Sighting>,
    users: Vec<Octets>,
}

impl Raisers {
    pub(super) fn add(&mut self, user: &Octets) {
        self.remove(user);
        self.users.truncate(MAX_USERS - 1);
        self.users.insert(0, user.clone());
    }

    /// Returns whether the user was among them.
    pub(super) fn remove(&mut self, user: &Octets) -> bool {
        let before = self.users.len();
        self.users.retain(|other| other != user);
        self.users.len() < before
    }
}
