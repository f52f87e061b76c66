//! Keys, and who has been heard without them.

use mcptt_protocol::api::{KeyMismatch, KeyProblem, KeySnapshot, ProtectionSnapshot};

use super::{Describer, span};

impl Describer<'_> {
    pub(super) fn protection(&self, scope: &ProtectionSnapshot) -> Vec<String> {
        let title = match (&scope.group, scope.peer.as_deref()) {
            (Some(group), _) => group.clone(),
            (_, Some("*") | None) => "private calls".to_owned(),
            (_, Some(peer)) => self.private_title(peer),
        };
        let keys = scope.keys.iter().map(key).collect::<Vec<_>>().join(", ");
        let keys = match (keys.is_empty(), scope.envelope) {
            (true, _) => "none".to_owned(),
            (false, true) => keys,
            (false, false) => format!("{keys}; call control is NOT protected"),
        };
        let mismatches = scope.mismatches.iter().map(|heard| {
            format!(
                "  {} [heard {} ago; {} in all]",
                mismatch(&heard.mismatch),
                span(heard.silence),
                heard.count
            )
        });
        std::iter::once(format!("keys for {title}: {keys}")).chain(mismatches).collect()
    }
}

fn key(key: &KeySnapshot) -> String {
    let heard =
        key.silence.map_or("not heard yet".to_owned(), |silence| format!("heard {} ago", span(silence)));
    format!("{} ({}, {heard})", key.id, if key.sends { "sent with" } else { "accepted" })
}

pub(crate) fn mismatch(KeyMismatch { reason, address, key, user, .. }: &KeyMismatch) -> String {
    let [key, user] = [key, user].map(|text| text.as_deref().unwrap_or_default());
    match reason {
        KeyProblem::UnknownKey => {
            format!("WRONG KEY: {address} sends with {key}, which this radio does not have")
        }
        KeyProblem::WrongKey => {
            format!("WRONG KEY: the {key} of {address} is not this radio's, or is forged")
        }
        KeyProblem::Unprotected => {
            format!("NO KEY at {address}, or no envelope: it sends without protection")
        }
        KeyProblem::UnprotectedAlarm => {
            format!("an ALARM from {user} at {address} was DROPPED: it came without protection")
        }
        KeyProblem::NoKey => format!("NO KEY here: {address} sends with {key}; set key_file"),
        KeyProblem::EnvelopeOff => {
            format!("NO ENVELOPE here: {address} sends in one; set envelope alike on both")
        }
        KeyProblem::Unproven => {
            format!(
                "UNPROVEN: {address} has the key and does not answer; it cannot hear us, or is a recording"
            )
        }
        KeyProblem::UnprovenAlarm => {
            format!("another ALARM, from {user} at {address}, waits for proof that it is no recording")
        }
        _ => format!("the keys of {address} are not this radio's"),
    }
}
