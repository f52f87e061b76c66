//! The multicast endpoints that a radio listens on, and which groups' calls use each.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;

use crate::config::Config;
use crate::voice::Route;

/// The configured speech and floor ports are listened on between calls too, so that no first word is missed.
#[derive(Debug)]
pub(crate) struct Routes {
    /// With the groups' indices, as below.
    configured: BTreeMap<SocketAddr, Vec<usize>>,
    /// Floor control and RTP name no call, so groups that share an endpoint hear each other.
    in_use: BTreeMap<SocketAddr, BTreeSet<usize>>,
    /// The same, the other way round.
    by_group: Vec<Vec<SocketAddr>>,
    changed: bool,
}

impl Routes {
    pub(crate) fn new(config: &Config) -> Self {
        let mut configured = BTreeMap::<_, Vec<_>>::new();
        for (index, group) in config.groups.iter().enumerate() {
            for port in [config.port, group.speech_port, group.floor_port] {
                configured.entry((group.address, port).into()).or_default().push(index);
            }
        }
        Self {
            configured,
            in_use: BTreeMap::new(),
            by_group: vec![Vec::new(); config.groups.len()],
            changed: false,
        }
    }

    pub(crate) fn endpoints(&self) -> BTreeSet<SocketAddr> {
        self.configured.keys().chain(self.in_use.keys()).copied().collect()
    }

    /// The groups whose calls use it or, if there are none, whose calls would.
    pub(crate) fn groups_at(&self, endpoint: SocketAddr) -> Vec<usize> {
        match self.in_use.get(&endpoint) {
            Some(groups) => groups.iter().copied().collect(),
            None => self.configured.get(&endpoint).cloned().unwrap_or_default(),
        }
    }

    /// Keeps up with the routes of a group's call and broadcasts.
    pub(crate) fn follow(&mut self, index: usize, routes: impl Iterator<Item = Route> + Clone) {
        let new = routes.flat_map(|route| [route.speech, route.floor]);
        if new.clone().eq(self.by_group[index].iter().copied()) {
            return;
        }
        let old = std::mem::replace(&mut self.by_group[index], new.clone().collect());
        for endpoint in &old {
            self.in_use.entry(*endpoint).or_default().remove(&index);
        }
        for endpoint in new.clone() {
            self.in_use.entry(endpoint).or_default().insert(index);
        }
        self.in_use.retain(|_, groups| !groups.is_empty());
        self.changed |= old.into_iter().chain(new).any(|endpoint| !self.configured.contains_key(&endpoint));
    }

    /// The endpoints, if they may differ from the last that were taken.
    pub(crate) fn take_change(&mut self) -> Option<BTreeSet<SocketAddr>> {
        std::mem::take(&mut self.changed).then(|| self.endpoints())
    }
}
