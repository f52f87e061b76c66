//! Where other users can be reached. The standard leaves that to ProSe discovery, which UDP does not have.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use crate::api::PeerSnapshot;
use crate::config::{Config, Peer};
use crate::wire::monp::Octets;

/// Besides the configured peers. The one that was heard least lately is forgotten first.
const CAPACITY: usize = 256;

#[derive(Debug, Default)]
pub(crate) struct Peers {
    /// Latest last. They are searched from that end, since a user's messages come in runs.
    heard: Vec<Sighting>,
    /// How many of them are not configured.
    strangers: usize,
}

#[derive(Debug)]
struct Sighting {
    user: Octets,
    address: IpAddr,
    time: Duration,
    is_stranger: bool,
}

impl Peers {
    pub(crate) fn learn(&mut self, user: &Octets, address: IpAddr, time: Duration, config: &Config) {
        if !is_one_host(address) {
            return;
        }
        let is_stranger = match self.heard.iter().rposition(|sighting| sighting.user == *user) {
            Some(at) => self.heard.remove(at).is_stranger,
            None if *user == config.user => return,
            None if configured(user, config).is_some() => false,
            None => {
                self.admit_stranger();
                true
            }
        };
        self.heard.push(Sighting { user: user.clone(), address, time, is_stranger });
    }

    /// The configured peers have changed.
    pub(crate) fn follow(&mut self, config: &Config) {
        self.strangers = 0;
        for Sighting { user, address, time, .. } in std::mem::take(&mut self.heard) {
            self.learn(&user, address, time, config);
        }
    }

    fn admit_stranger(&mut self) {
        if self.strangers < CAPACITY {
            self.strangers += 1;
            return;
        }
        let strangers = self.heard.iter().enumerate().filter(|(_, sighting)| sighting.is_stranger);
        if let Some((at, _)) = strangers.min_by_key(|(_, sighting)| (sighting.time, &sighting.user)) {
            self.heard.remove(at);
        }
    }

    pub(crate) fn has_heard(&self, user: &Octets) -> bool {
        self.heard.iter().any(|sighting| sighting.user == *user)
    }

    /// A learned address never overrides a configured one.
    pub(crate) fn address(&self, user: &Octets, config: &Config) -> Option<IpAddr> {
        configured(user, config).and_then(|peer| peer.address).or_else(|| Some(self.sighting(user)?.address))
    }

    /// The ID for a configured name, or for the ID of a peer that is configured, heard or among `others`. In the
    /// user's own domain, `chief` will do for `sip:chief@fire.example`.
    pub(crate) fn resolve<'a>(
        &'a self,
        wanted: &str,
        others: impl Iterator<Item = &'a Octets> + Clone,
        config: &'a Config,
    ) -> Option<Octets> {
        let find = |text: &str| {
            let is_it = |id: &&Octets| id.is_text(text);
            let heard = || self.heard.iter().map(|sighting| &sighting.user).filter(is_it).min();
            config
                .peers
                .iter()
                .map(|peer| &peer.id)
                .find(is_it)
                .or_else(heard)
                .or_else(|| others.clone().find(is_it))
        };
        let named = config.peers.iter().find(|peer| peer.name == wanted).map(|peer| &peer.id);
        let in_own_domain = || find(&format!("sip:{wanted}@{}", config.user.to_text().split_once('@')?.1));
        named.or_else(|| find(wanted)).or_else(in_own_domain).cloned()
    }

    pub(crate) fn snapshot(&self, now: Duration, config: &Config) -> Vec<PeerSnapshot> {
        let entry = |id: &Octets, peer: Option<&Peer>| {
            let (fixed, heard) = (peer.and_then(|peer| peer.address), self.sighting(id));
            PeerSnapshot {
                id: id.to_text(),
                name: peer.map(|peer| peer.name.clone()),
                address: fixed.or(heard.map(|sighting| sighting.address)),
                learned: fixed.is_none() && heard.is_some(),
                heard_from: heard
                    .map(|sighting| sighting.address)
                    .filter(|&from| fixed.is_some_and(|fixed| fixed != from)),
                silence: heard.map(|sighting| now.saturating_sub(sighting.time).as_secs()),
            }
        };
        let strangers = self.heard.iter().filter(|sighting| sighting.is_stranger);
        let strangers: BTreeSet<&Octets> = strangers.map(|sighting| &sighting.user).collect();
        let configured = config.peers.iter().map(|peer| entry(&peer.id, Some(peer)));
        configured.chain(strangers.into_iter().map(|id| entry(id, None))).collect()
    }

    fn sighting(&self, user: &Octets) -> Option<&Sighting> {
        self.heard.iter().rfind(|sighting| sighting.user == *user)
    }
}

fn configured<'a>(user: &Octets, config: &'a Config) -> Option<&'a Peer> {
    config.peers.iter().find(|peer| peer.id == *user)
}

fn is_one_host(address: IpAddr) -> bool {
    !address.is_multicast() && !address.is_unspecified() && address != IpAddr::from([255; 4])
}
