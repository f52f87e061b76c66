//! Settings that are valid, and will not do what their writer expects.

use std::collections::BTreeMap;

use mcptt_protocol::config::{Config, Group};
use nix::net::if_::if_nametoindex;

pub(super) fn of(radio: &Config) -> Vec<String> {
    let mut warnings = shared_ports(&radio.groups);
    warnings.extend(unreachable_peers(radio));
    warnings.extend(capitals(radio));
    for (at, peer) in radio.peers.iter().enumerate() {
        let twin =
            radio.peers[..at].iter().find(|other| other.address.is_some() && other.address == peer.address);
        warnings.extend(
            twin.map(|twin| format!("the peers {} and {} have the same address", twin.name, peer.name)),
        );
    }
    warnings.extend(shared_keys(&radio.groups));
    let has_keys = radio.groups.iter().any(|group| group.protection.is_some());
    if has_keys && radio.private.protection.is_none() && radio.private.max_calls > 0 {
        warnings.push(
            "a group has keys and [private] has none, so anybody on the link can call this radio; \
             set key_file there too, or max_calls = 0"
                .to_owned(),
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

/// Letter case cannot be folded here, because other equipment and the kernel do not fold it.
fn capitals(radio: &Config) -> Vec<String> {
    let ids = [("user.id", &radio.user)]
        .into_iter()
        .chain(radio.groups.iter().map(|group| ("group.id", &group.id)))
        .chain(radio.peers.iter().map(|peer| ("peer.id", &peer.id)));
    let mut capitalised = ids.filter(|(_, id)| id.to_string().contains(char::is_uppercase));
    let mut warnings = Vec::from_iter(capitalised.next().map(|(key, id)| {
        let others = match capitalised.count() {
            0 => String::new(),
            more => format!(" (and {more} more)"),
        };
        format!(
            "{key} {id}{others} has capitals; letter case counts in IDs, so write it the same on every radio"
        )
    }));
    let (name, lower) = (&*radio.interface, radio.interface.to_lowercase());
    if name != lower && if_nametoindex(name).is_err() && if_nametoindex(&*lower).is_ok() {
        warnings.push(format!(
            "there is no interface {name}, but there is {lower}; letter case counts in its name"
        ));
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

/// SRTP names no group either, so only the key keeps a stranger from passing one group's speech to another.
fn shared_keys(groups: &[Group]) -> Vec<String> {
    let mut users = BTreeMap::new();
    let clash = |group: &'_ Group| {
        let other = group
            .protection
            .as_ref()?
            .keys
            .ids()
            .filter_map(|id| users.insert(id, group.name.clone()))
            .last()?;
        Some(format!(
            "the groups {other} and {} share a key, so anybody can pass speech from one to the other; \
             give each its own key_file",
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
