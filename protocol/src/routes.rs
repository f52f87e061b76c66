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
    /// Floor control and RTP name no call, so groups that share an endpoint hear
    /// each other.
    in_use: BTreeMap<SocketAddr, BTreeSet<usize>>,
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
        Self { configured, in_use: BTreeMap::new(), changed: false }
    }

    pub(crate) fn endpoints(&self) -> BTreeSet<SocketAddr> {
        self.configured.keys().chain(self.in_use.keys()).copied().collect()
    }

    /// The groups whose calls use it or, if there are none, whose calls would. `None` if it is not listened on.
    pub(crate) fn groups_at(&self, endpoint: SocketAddr) -> Option<Vec<usize>> {
        match self.in_use.get(&endpoint) {
            Some(groups) => Some(groups.iter().copied().collect()),
            None => self.configured.get(&endpoint).cloned(),
        }
    }

    pub(crate) fn reroute(&mut self, index: usize, old: Option<Route>, new: Option<Route>) {
        let endpoints =
            |route: Option<Route>| route.into_iter().flat_map(|route| [route.speech, route.floor]);
        for endpoint in endpoints(old) {
            self.in_use.entry(endpoint).or_default().remove(&index);
        }
        for endpoint in endpoints(new) {
            self.in_use.entry(endpoint).or_default().insert(index);
        }
        self.in_use.retain(|_, groups| !groups.is_empty());
        self.changed |=
            endpoints(old).chain(endpoints(new)).any(|endpoint| !self.configured.contains_key(&endpoint));
    }

    /// The endpoints, if they may differ from the last that were taken.
    pub(crate) fn take_change(&mut self) -> Option<BTreeSet<SocketAddr>> {
        std::mem::take(&mut self.changed).then(|| self.endpoints())
    }
}
