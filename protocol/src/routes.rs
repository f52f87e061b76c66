//! The multicast endpoints that a radio listens on, and which groups' calls use each.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use crate::config::Config;
use crate::voice::Route;

/// An endpoint, and the index of a group.
pub(crate) type Use = (SocketAddr, usize);

/// The configured speech and floor ports are listened on between calls too, so that no first word is missed.
#[derive(Debug, Default)]
pub(crate) struct Routes {
    /// Sorted, as is the next.
    configured: Vec<Use>,
    /// Floor control and RTP name no call, so groups that share an endpoint hear each other.
    in_use: Vec<Use>,
    /// The same, the other way round.
    by_group: Vec<Vec<[SocketAddr; 2]>>,
    changed: bool,
}

impl Routes {
    /// For the groups with these indices.
    pub(crate) fn configure(&mut self, config: &Config, groups: &[usize]) {
        let uses = groups.iter().flat_map(|&index| {
            let group = &config.groups[index];
            [config.port, group.speech_port, group.floor_port]
                .map(|port| ((group.address, port).into(), index))
        });
        let mut configured: Vec<Use> = uses.collect();
        configured.sort_unstable();
        self.changed |= configured != self.configured;
        self.configured = configured;
        self.by_group.resize(config.groups.len(), Vec::new());
    }

    pub(crate) fn forget_change(&mut self) {
        self.changed = false;
    }

    pub(crate) fn endpoints(&self) -> BTreeSet<SocketAddr> {
        self.configured.iter().chain(&self.in_use).map(|&(endpoint, _)| endpoint).collect()
    }

    /// The groups whose calls use it or, if there are none, whose calls would.
    pub(crate) fn groups_at(&self, endpoint: SocketAddr) -> &[Use] {
        match uses_of(&self.in_use, endpoint) {
            [] => self.configured_at(endpoint),
            uses => uses,
        }
    }

    pub(crate) fn configured_at(&self, endpoint: SocketAddr) -> &[Use] {
        uses_of(&self.configured, endpoint)
    }

    /// Keeps up with the routes of a group's call and broadcasts.
    pub(crate) fn follow<'a>(&mut self, index: usize, routes: impl Iterator<Item = &'a Route> + Clone) {
        let (new, mut known) = (routes.map(|route| [route.speech, route.floor]), self.by_group[index].iter());
        if !new.clone().all(|pair| known.next() == Some(&pair)) || known.next().is_some() {
            self.replace(index, new.collect());
        }
    }

    /// The endpoints, if they may differ from the last that were taken.
    pub(crate) fn take_change(&mut self) -> Option<BTreeSet<SocketAddr>> {
        std::mem::take(&mut self.changed).then(|| self.endpoints())
    }

    #[cold]
    fn replace(&mut self, index: usize, new: Vec<[SocketAddr; 2]>) {
        self.in_use.retain(|&(_, group)| group != index);
        for &endpoint in new.as_flattened() {
            if let Err(at) = self.in_use.binary_search(&(endpoint, index)) {
                self.in_use.insert(at, (endpoint, index));
            }
        }
        let mut touched = self.by_group[index].iter().chain(&new).flatten();
        self.changed |= touched.any(|&endpoint| uses_of(&self.configured, endpoint).is_empty());
        self.by_group[index] = new;
    }
}

fn uses_of(sorted: &[Use], endpoint: SocketAddr) -> &[Use] {
    let from_first = &sorted[sorted.partition_point(|(other, _)| *other < endpoint)..];
    &from_first[..from_first.iter().take_while(|(other, _)| *other == endpoint).count()]
}
