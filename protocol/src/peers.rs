//! Where other users can be reached. The standard leaves that to ProSe discovery, which UDP does not have.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use crate::api::PeerSnapshot;
use crate::config::{Config, Peer};
use crate::wire::monp::Octets;

/// Besides the configured peers. The one that was heard least lately is forgotten first.
const CAPACITY: usize = 256;

#[derive(Debug, Default)]
pub(crate) struct Peers {
    heard: BTreeMap<Octets, Sighting>,
    /// How many of them are not configured.
    strangers: usize,
}

#[derive(Clone, Copy, Debug)]
struct Sighting {
    address: IpAddr,
    time: Duration,
    is_stranger: bool,
}

impl Peers {
    pub(crate) fn learn(&mut self, user: &Octets, address: IpAddr, time: Duration, config: &Config) {
        if *user == config.user || !is_one_host(address) {
            return;
        }
        if let Some(known) = self.heard.get_mut(user) {
            (known.address, known.time) = (address, time);
            return;
        }
        let is_stranger = configured(user, config).is_none();
        if is_stranger && self.strangers == CAPACITY {
            let strangers = self.heard.iter().filter(|(_, sighting)| sighting.is_stranger);
            let oldest = strangers.min_by_key(|(_, sighting)| sighting.time).map(|(id, _)| id.clone());
            oldest.map(|id| self.heard.remove(&id));
        } else {
            self.strangers += usize::from(is_stranger);
        }
        self.heard.insert(user.clone(), Sighting { address, time, is_stranger });
    }

    pub(crate) fn has_heard(&self, user: &Octets) -> bool {
        self.heard.contains_key(user)
    }

    /// A learned address never overrides a configured one.
    pub(crate) fn address(&self, user: &Octets, config: &Config) -> Option<IpAddr> {
        configured(user, config).and_then(|peer| peer.address).or_else(|| Some(self.heard.get(user)?.address))
    }

    /// The ID for a configured name, or for the ID of a peer that is configured, heard or among `others`. In the
    /// user's own domain, `chief` will do for `sip:chief@fire.example`.
    pub(crate) fn resolve<'a>(
        &'a self,
        wanted: &str,
        others: impl Iterator<Item = &'a Octets> + Clone,
        config: &'a Config,
    ) -> Option<Octets> {
        let known = config.peers.iter().map(|peer| &peer.id).chain(self.heard.keys()).chain(others);
        let find = |text: &str| known.clone().find(|id| id.to_text() == text);
        let named = config.peers.iter().find(|peer| peer.name == wanted).map(|peer| &peer.id);
        let in_own_domain = || find(&format!("sip:{wanted}@{}", config.user.to_text().split_once('@')?.1));
        named.or_else(|| find(wanted)).or_else(in_own_domain).cloned()
    }

    pub(crate) fn snapshot(&self, now: Duration, config: &Config) -> Vec<PeerSnapshot> {
        let entry = |id: &Octets, peer: Option<&Peer>| {
            let (fixed, heard) = (peer.and_then(|peer| peer.address), self.heard.get(id));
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
        let strangers = self.heard.iter().filter(|(_, sighting)| sighting.is_stranger);
        let configured = config.peers.iter().map(|peer| entry(&peer.id, Some(peer)));
        configured.chain(strangers.map(|(id, _)| entry(id, None))).collect()
    }
}

fn configured<'a>(user: &Octets, config: &'a Config) -> Option<&'a Peer> {
    config.peers.iter().find(|peer| peer.id == *user)
}

fn is_one_host(address: IpAddr) -> bool {
    !address.is_multicast() && !address.is_unspecified() && address != IpAddr::from([255; 4])
}
