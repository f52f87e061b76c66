//! What one radio's doctor tells another's, in a file or over the link. Keys appear only by their IDs.

use std::net::IpAddr;
use std::time::{SystemTime, UNIX_EPOCH};

use mcptt_protocol::api::{MediaPorts, ProtectionSnapshot, Snapshot};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Card {
    pub(super) user: String,
    /// UTC, in milliseconds since 1970.
    pub(super) time: i64,
    pub(super) addresses: Vec<IpAddr>,
    /// Of call control.
    pub(super) port: u16,
    pub(super) groups: Vec<Group>,
    /// How many more groups the radio has.
    #[serde(default)]
    pub(super) unlisted: usize,
    pub(super) private: MediaPorts,
    #[serde(default)]
    pub(super) peers: Vec<Peer>,
}

/// Where a private call to this user would go.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Peer {
    pub(super) id: String,
    pub(super) address: IpAddr,
    /// From the network, and not from the configuration.
    pub(super) learned: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Group {
    pub(super) name: String,
    pub(super) id: String,
    pub(super) address: IpAddr,
    #[serde(flatten)]
    pub(super) ports: MediaPorts,
    pub(super) keys: Option<Keys>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Keys {
    pub(super) sends: String,
    pub(super) accepts: Vec<String>,
    pub(super) envelope: bool,
}

impl Card {
    /// `None` if the daemon is too old to say what its ports are.
    pub(super) fn of(snapshot: &Snapshot) -> Option<Self> {
        let setup = snapshot.setup.as_ref()?;
        let groups = snapshot.groups.iter().zip(&setup.groups).map(|(group, &ports)| Group {
            name: group.name.clone(),
            id: group.id.clone(),
            address: group.address,
            ports,
            keys: snapshot
                .protection
                .iter()
                .find(|of| of.group.as_ref() == Some(&group.name))
                .and_then(Keys::of),
        });
        let peers = (snapshot.peers.iter()).filter_map(|peer| {
            Some(Peer { id: peer.id.clone(), address: peer.address?, learned: peer.learned })
        });
        Some(Self {
            user: snapshot.user.clone(),
            time: now(),
            addresses: snapshot.link.addresses.clone(),
            port: setup.port,
            groups: groups.collect(),
            unlisted: 0,
            private: setup.private,
            peers: peers.collect(),
        })
    }

    /// With no other group than the one of this ID.
    pub(super) fn only(mut self, group: &str) -> Self {
        let all = self.groups.len();
        self.groups.retain(|one| one.id == group);
        self.unlisted += all - self.groups.len();
        self
    }

    /// Its entry for the other radio's user, if that has an address which is not the other radio's.
    pub(super) fn misplaces(&self, other: &Self) -> Option<&Peer> {
        let is_wrong = |peer: &&Peer| !other.addresses.is_empty() && !other.addresses.contains(&peer.address);
        self.peers.iter().find(|peer| peer.id == other.user).filter(is_wrong)
    }

    /// The address that it sends from to this one.
    pub(super) fn source_for(&self, destination: IpAddr) -> Option<IpAddr> {
        self.addresses.iter().copied().find(|own| own.is_ipv4() == destination.is_ipv4())
    }

    /// Such as "sip:chief@fire.example at 192.0.2.9".
    pub(super) fn who(&self) -> String {
        self.addresses.first().map_or(self.user.clone(), |address| format!("{} at {address}", self.user))
    }
}

impl Keys {
    fn of(scope: &ProtectionSnapshot) -> Option<Self> {
        Some(Self {
            sends: scope.keys.iter().find(|key| key.sends)?.id.clone(),
            accepts: scope.keys.iter().map(|key| key.id.clone()).collect(),
            envelope: scope.envelope,
        })
    }
}

/// As in [`Card::time`].
pub(super) fn now() -> i64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default()
        .as_millis()
        .try_into()
        .unwrap_or(i64::MAX)
}
