//! Settings that are valid, and will not do what their writer expects.

use std::collections::BTreeMap;

use mcptt_protocol::config::{Config, Group};

pub(super) fn of(radio: &Config) -> Vec<String> {
    let mut warnings = shared_ports(&radio.groups);
    warnings.extend(unreachable_peers(radio));
    for (at, peer) in radio.peers.iter().enumerate() {
        let twin =
            radio.peers[..at].iter().find(|other| other.address.is_some() && other.address == peer.address);
        warnings.extend(
            twin.map(|twin| format!("the peers {} and {} have the same address", twin.name, peer.name)),
        );
    }
    if radio.timers.tfe1 <= radio.timers.tfe2 {
        warnings.push(
            "timers.tfe1 is no longer than timers.tfe2, so an alert will lapse between its repeats"
                .to_owned(),
        );
    }
    warnings
}

/// Floor control and RTP name no group, so only the address and port keep two groups' speech apart.
fn shared_ports(groups: &[Group]) -> Vec<String> {
    let mut users = BTreeMap::new();
    let clash = |group: &'_ Group| {
        let [speech, floor] = [group.speech_port, group.floor_port]
            .map(|port| users.insert((group.address, port), group.name.clone()));
        let other = speech.or(floor)?;
        Some(format!(
            "the groups {other} and {} share an address and a port, so their calls will hear each other; \
             give each its own address, or its own speech_port and floor_port",
            group.name
        ))
    };
    groups.iter().filter_map(clash).collect()
}

/// Sockets are opened only for the IP versions that groups use.
fn unreachable_peers(radio: &Config) -> impl Iterator<Item = String> {
    radio.peers.iter().filter_map(|peer| {
        let address = peer.address?;
        let version_in_use = radio.groups.iter().any(|group| group.address.is_ipv4() == address.is_ipv4());
        (!version_in_use).then(|| {
            format!(
                "the peer {} cannot be reached at {address}, because no group uses that IP version",
                peer.name
            )
        })
    })
}
