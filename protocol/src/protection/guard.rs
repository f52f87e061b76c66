//! One group's or peer's keys, and all that is known of those who use them.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use super::derive::{Party, SessionKeys};
use super::envelope::{self, Envelope, Label, Stamp};
use super::freshness::{Freshness, Verdict};
use super::srtp::{self, Header, Sealed};
use super::streams::Incoming;
use super::window::Recent;
use super::{Refused, Scope};
use crate::api::KeyProblem::{EnvelopeOff, UnknownKey, WrongKey};
use crate::api::KeySnapshot;
use crate::config::Protection;
use crate::keys::{Key, KeyId};
use crate::wire::monp::{Message, Octets};

/// This radio's part in the call that a packet belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Member,
    Caller,
    Callee,
}

/// A message that came in an envelope.
#[derive(Clone, Debug)]
pub(crate) struct Letter {
    pub(crate) message: Message,
    pub(crate) from: SocketAddr,
    pub(crate) to: SocketAddr,
}

/// An envelope whose tag is right. It may still be a recording.
pub(crate) struct Opened {
    stamp: Stamp,
    key: KeyId,
    /// Empty if it has no message.
    pub(crate) content: Vec<u8>,
}

#[derive(Debug)]
pub(crate) struct Guard {
    pub(super) protection: Protection,
    /// On the envelopes that we send: the group's, or our user's.
    label: Label,
    /// On a peer's.
    pub(super) peer: Option<Label>,
    user: Octets,
    /// For what we send, as each role is first needed.
    own: Vec<(Role, SessionKeys)>,
    incoming: Incoming,
    freshness: Freshness<Letter>,
    alerts: Recent<Label, Duration>,
    /// When another radio last used each key.
    heard: BTreeMap<KeyId, Duration>,
}

impl Guard {
    pub(super) fn new(
        protection: Protection,
        scope: &Scope,
        labelled: &Octets,
        user: &Octets,
        random: &mut fastrand::Rng,
    ) -> Self {
        Self {
            protection,
            label: Label::of(labelled),
            peer: if let Scope::Peer(peer) = scope { Some(Label::of(peer)) } else { None },
            user: user.clone(),
            own: Vec::new(),
            incoming: Incoming::default(),
            freshness: Freshness::new(random),
            alerts: Recent::default(),
            heard: BTreeMap::new(),
        }
    }

    /// Counters and replay lists go on, so that no packet is lost to the change, and none is taken twice.
    pub(super) fn rekeyed(mut self, protection: Protection) -> Self {
        let (old, new) = (&self.protection.keys, &protection.keys);
        if !new.include(old) {
            let is_kept = |id| old.get(id) == new.get(id);
            self.incoming.keep_only(is_kept);
            self.freshness.keep_only(is_kept);
            self.heard.retain(|&id, _| is_kept(id));
        }
        Self { protection, own: Vec::new(), ..self }
    }

    pub(super) fn seal_media(
        &mut self,
        role: Role,
        header: Header,
        counter: u32,
        packet: &[u8],
        out: &mut Vec<u8>,
    ) {
        let at = self.own.iter().position(|&(known, _)| known == role).unwrap_or_else(|| {
            let key = self.protection.keys.sending_key();
            self.own.push((role, SessionKeys::derive(key, role.party(key, self.user.as_bytes()))));
            self.own.len() - 1
        });
        srtp::seal(&self.own[at].1, header, counter, packet, out);
    }

    pub(super) fn open_media(
        &mut self,
        sealed: &Sealed<'_>,
        out: &mut Vec<u8>,
        now: Duration,
    ) -> Result<(), Refused> {
        self.incoming.open(sealed, &self.protection.keys, out)?;
        self.heard.insert(sealed.key, now);
        Ok(())
    }

    /// With no message, it shows only which key we use.
    pub(crate) fn seal_message(&mut self, message: &[u8], now: Duration) -> Vec<u8> {
        let stamp = self.freshness.stamp(now);
        envelope::seal(self.protection.keys.sending_key(), self.label, stamp, message)
    }

    pub(crate) fn open_envelope(&self, envelope: &Envelope<'_>) -> Result<Opened, Refused> {
        let mismatch = |problem| Refused::Mismatch(problem, Some(envelope.key));
        if !self.protection.envelope {
            return Err(mismatch(EnvelopeOff));
        }
        let key = self.protection.keys.get(envelope.key).ok_or(mismatch(UnknownKey))?;
        let (stamp, content) = envelope.open(key).ok_or(mismatch(WrongKey))?;
        Ok(Opened { stamp, key: key.id, content })
    }

    /// Returns the verdict, with its reply sealed.
    pub(crate) fn judge(
        &mut self,
        opened: &Opened,
        letter: Option<Letter>,
        now: Duration,
    ) -> Result<(Verdict<Letter>, Option<Vec<u8>>), Refused> {
        let (verdict, reply) = self.freshness.take(opened.stamp, opened.key, letter, now)?;
        if verdict.is_fresh {
            self.heard.insert(opened.key, now);
        }
        for letter in &verdict.deliver {
            if let Message::GroupEmergencyAlert(m) = &letter.message {
                *self.alerts.touch(Label::of(&m.originator), || now) = now;
            }
        }
        let key = self.protection.keys.sending_key();
        Ok((verdict, reply.map(|stamp| envelope::seal(key, self.label, stamp, &[]))))
    }

    /// When this user's last alert came that was proven.
    pub(crate) fn last_alert(&self, user: &Octets) -> Option<Duration> {
        self.alerts.get(Label::of(user)).copied()
    }

    pub(super) fn snapshot(&self, now: Duration) -> Vec<KeySnapshot> {
        let keys = &self.protection.keys;
        let show = |id: KeyId| KeySnapshot {
            id: id.to_string(),
            sends: id == keys.sending(),
            silence: self.heard.get(&id).map(|&heard| now.saturating_sub(heard).as_secs()),
        };
        keys.ids().map(show).collect()
    }
}

impl Role {
    pub(super) fn party(self, key: &Key, user: &[u8]) -> Party {
        match self {
            Self::Member => Party::member(key, user),
            Self::Caller => Party::Caller,
            Self::Callee => Party::Callee,
        }
    }
}
