//! Protection with pre-shared keys. The state machines know nothing of it: what they send is sealed on its way out,
//! and they get only what has been opened.
//!
//! | Module | Job |
//! |---|---|
//! | `guard` | One group's or peer's keys, and all that is known of those who use them |
//! | `derive`, `srtp`, `streams` | Speech and floor control: SRTP and SRTCP as in TS 33.180 |
//! | `envelope`, `freshness` | Call control: our own envelope, and its replay check |
//! | `mismatches` | Who has been heard with other keys |
//! | `tools` | Opening and sealing outside a radio, for captures and testers |
//! | `cipher`, `window` | What those share |

mod cipher;
mod derive;
mod envelope;
mod freshness;
mod guard;
mod mismatches;
mod srtp;
mod streams;
#[cfg(test)]
mod tests;
pub(crate) mod tools;
mod window;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use guard::Guard;
use mismatches::Mismatches;
use srtp::{Sealed, is_plain};

pub(crate) use envelope::{Envelope, Label};
pub(crate) use guard::{Letter, Role};

use crate::api::KeyProblem::{NoKey, UnknownKey, Unprotected};
use crate::api::{KeyMismatch, KeyProblem, ProtectionSnapshot, Target};
use crate::config::Config;
use crate::keys::KeyId;
use crate::spares::Payloads;
use crate::wire::monp::Octets;
use crate::{Traffic, Transmit};

/// What one set of keys is for.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Scope {
    /// By its index.
    Group(usize),
    /// One with keys of their own.
    Peer(Octets),
    OtherPeers,
}

/// Why a datagram goes no further.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refused {
    /// With the key that it names.
    Mismatch(KeyProblem, Option<KeyId>),
    /// It could be plain, or under an unknown key. The packets around it will tell.
    Unclear,
    Replayed,
    /// It is neither protected nor plain.
    Junk,
}

/// Of a whole radio.
#[derive(Debug)]
pub(crate) struct Guards {
    guards: BTreeMap<Scope, Guard>,
    mismatches: BTreeMap<Scope, Mismatches>,
    /// Apart from the guards, so that no change of keys starts a counter again.
    outgoing: streams::Outgoing,
    /// Apart from the station's, so that keys change nothing else that a seed decides.
    random: fastrand::Rng,
    /// Apart from the station's, which hold the plain packet while it is sealed.
    payloads: Payloads,
}

impl Guards {
    pub(crate) fn new(seed: u64) -> Self {
        Self {
            guards: BTreeMap::new(),
            mismatches: BTreeMap::new(),
            outgoing: streams::Outgoing::default(),
            random: fastrand::Rng::with_seed(seed).fork(),
            payloads: Payloads::default(),
        }
    }

    /// For the groups with these indices, and all peers.
    pub(crate) fn configure(&mut self, config: &Config, groups: &[usize]) {
        let groups = groups.iter().map(|&index| {
            let group = &config.groups[index];
            (Scope::Group(index), &group.protection, &group.id)
        });
        let peers =
            config.peers.iter().map(|peer| (Scope::Peer(peer.id.clone()), &peer.protection, &config.user));
        let others = (Scope::OtherPeers, &config.private.protection, &config.user);

        let (mut old, mut mismatches) =
            (std::mem::take(&mut self.guards), std::mem::take(&mut self.mismatches));
        for (scope, protection, labelled) in groups.chain(peers).chain([others]) {
            let guard = old.remove(&scope);
            // Under other keys, what did not match may match.
            if guard.as_ref().map(|guard| &guard.protection) == protection.as_ref() {
                self.mismatches.extend(mismatches.remove_entry(&scope));
            }
            let Some(protection) = protection.clone() else { continue };
            let guard = match guard {
                Some(guard) => guard.rekeyed(protection),
                None => Guard::new(protection, &scope, labelled, &config.user, &mut self.random),
            };
            self.guards.insert(scope, guard);
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.guards.is_empty()
    }

    pub(crate) fn of(&mut self, scope: &Scope) -> Option<&mut Guard> {
        self.guards.get_mut(scope)
    }

    pub(crate) fn has_envelope(&self, scope: &Scope) -> bool {
        self.guards.get(scope).is_some_and(|guard| guard.protection.envelope)
    }

    pub(crate) fn scope_of_peer(&self, peer: &Octets) -> Scope {
        Some(Scope::Peer(peer.clone()))
            .filter(|scope| self.guards.contains_key(scope))
            .unwrap_or(Scope::OtherPeers)
    }

    pub(crate) fn scope_of_sender(&self, label: Label) -> Scope {
        let found = self.guards.iter().find(|(_, guard)| guard.peer == Some(label));
        found.map_or(Scope::OtherPeers, |(scope, _)| scope.clone())
    }

    /// Returns whether it may be sent. Nothing that should be protected ever leaves without.
    pub(crate) fn seal(&mut self, scope: &Scope, role: Role, transmit: &mut Transmit, now: Duration) -> bool {
        let Some(guard) = self.guards.get_mut(scope) else { return true };
        let sealed = match transmit.traffic {
            Traffic::Signalling if !guard.protection.envelope => return true,
            Traffic::Signalling => Some(guard.seal_message(&transmit.payload, now).into()),
            Traffic::Floor | Traffic::Speech => srtp::Header::read(&transmit.payload).and_then(|header| {
                let counter = self.outgoing.count(header, role == Role::Member, &mut self.random)?;
                Some(
                    self.payloads.make(|out| guard.seal_media(role, header, counter, &transmit.payload, out)),
                )
            }),
        };
        sealed.map(|sealed| transmit.payload = sealed).is_some()
    }

    /// Floor control or RTP as its sender wrote it: `payload` itself where there are no keys, or else in `buffer`.
    pub(crate) fn open_media<'a>(
        &mut self,
        scope: &Scope,
        payload: &'a [u8],
        buffer: &'a mut Vec<u8>,
        now: Duration,
    ) -> Result<&'a [u8], Refused> {
        let sealed = Sealed::read(payload, matches!(scope, Scope::Group(_)));
        let Some(guard) = self.guards.get_mut(scope) else {
            let is_known = |key| self.mismatches.get(scope).is_some_and(|mismatches| mismatches.name(key));
            let protected = sealed.filter(|sealed| sealed.is_protected(is_known));
            return protected.map_or(Ok(payload), |sealed| Err(Refused::Mismatch(NoKey, Some(sealed.key))));
        };
        match sealed.as_ref().map_or(Err(Refused::Junk), |sealed| guard.open_media(sealed, buffer, now)) {
            Ok(()) => Ok(buffer),
            Err(Refused::Junk) if is_plain(payload) => Err(Refused::Mismatch(Unprotected, None)),
            Err(Refused::Mismatch(UnknownKey, _)) if is_plain(payload) => Err(Refused::Unclear),
            Err(refused) => Err(refused),
        }
    }

    /// Returns whether to tell the user.
    pub(crate) fn note(&mut self, scope: &Scope, mismatch: &KeyMismatch, now: Duration) -> bool {
        self.mismatches.entry(scope.clone()).or_default().note(mismatch, now)
    }

    /// Whether the sender of a mismatch may be shown it now.
    pub(crate) fn may_answer(&mut self, scope: &Scope, now: Duration) -> bool {
        self.mismatches.get_mut(scope).is_some_and(|mismatches| mismatches.may_answer(now))
    }

    pub(crate) fn clear_mismatches(&mut self, scope: &Scope, address: IpAddr) {
        self.mismatches.get_mut(scope).into_iter().for_each(|mismatches| mismatches.clear(address));
    }

    pub(crate) fn snapshot(
        &self,
        config: &Config,
        groups: &[usize],
        now: Duration,
    ) -> Vec<ProtectionSnapshot> {
        if self.guards.is_empty() && self.mismatches.is_empty() {
            return Vec::new();
        }
        let groups =
            groups.iter().map(|&index| (Scope::Group(index), Some(config.groups[index].name.clone()), None));
        let peers =
            config.peers.iter().map(|peer| (Scope::Peer(peer.id.clone()), None, Some(peer.id.to_text())));
        let others = (Scope::OtherPeers, None, Some(Target::ANY_PEER.to_owned()));
        let all = groups.chain(peers).chain([others]).map(|(scope, group, peer)| {
            let guard = self.guards.get(&scope);
            ProtectionSnapshot {
                group,
                peer,
                keys: guard.map(|guard| guard.snapshot(now)).unwrap_or_default(),
                envelope: self.has_envelope(&scope),
                mismatches: self.mismatches.get(&scope).map(|heard| heard.snapshot(now)).unwrap_or_default(),
            }
        });
        all.filter(|scope| !scope.keys.is_empty() || !scope.mismatches.is_empty()).collect()
    }
}
