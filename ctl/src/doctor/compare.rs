//! The checks that take two radios' settings.

use super::card::{Card, Group, Peer};
use super::heard::{OWN_USER, PEER_ADDRESS, SAME_ENVELOPE, SAME_ID, SAME_KEYS, clock_gap};
use super::host::{SET_THE_CLOCK, against_rp_filter};
use super::kernel::Interface;
use super::report::Check::{Clock, Identity, Key, Link, Membership, Path, Port};
use super::report::{Finding, list};

/// Up to which the daemon itself says nothing, in seconds.
pub(super) const TOLERANCE: i64 = 60;

/// With `only`, our other groups are left out.
pub(super) fn settings(
    ours: &Card,
    only: Option<&str>,
    theirs: &Card,
    interface: Option<&Interface>,
) -> Vec<Finding> {
    let who = theirs.who();
    let mut findings = addresses(ours, theirs, interface);
    if ours.user == theirs.user {
        findings
            .push(Identity.fault("same-user", format!("Both radios are {}.", ours.user)).advise(OWN_USER));
    }
    if ours.port != theirs.port {
        findings.push(
            Port.fault(
                "port-differs",
                format!("Call control is on port {} here, and on {} for {who}.", ours.port, theirs.port),
            )
            .advise("Set network.port alike on both radios, and reload."),
        );
    }
    findings.extend(peers(ours, theirs));
    let mut pairs = pairs(ours, theirs);
    pairs.retain(|(own, _)| only.is_none_or(|id| own.id == id));
    if pairs.is_empty() {
        let (ids, what) =
            (ids(&theirs.groups), only.map_or("No group here is".to_owned(), |id| format!("{id:?} is not")));
        findings.push(
            Identity
                .fault("no-common-group", format!("{what} one that {who} has: {ids}."))
                .advise("Give both radios a [[group]] with the same id and address, and reload."),
        );
    } else if only.is_none() {
        findings.extend(unpaired(ours, "this radio", pairs.iter().map(|pair| pair.0).collect(), &who));
        findings.extend(unpaired(theirs, &who, pairs.iter().map(|pair| pair.1).collect(), "this radio"));
    }
    for (own, other) in pairs {
        findings.extend(group(own, other, &who));
        findings.push(keys(own, other, &who));
    }
    findings
}

/// In a live test of our group `tested`: a finding if their doctor was given another.
pub(super) fn another_test(ours: &Card, tested: &str, theirs: &Card) -> Option<Finding> {
    let is_another = pairs(ours, theirs).first().map_or(theirs.unlisted > 0, |(own, _)| own.id != tested);
    is_another.then(|| {
        let message =
            format!("The doctor of {} is testing another group: {}.", theirs.who(), ids(&theirs.groups));
        Path.fault("another-test", message).advise(
            "Run both again, and name the same group. --compare checks the settings of all groups at once.",
        )
    })
}

fn ids<'a>(groups: impl IntoIterator<Item = &'a Group>) -> String {
    list(groups.into_iter().map(|group| format!("{} ({:?} at {})", group.name, group.id, group.address)))
}

fn unpaired(card: &Card, owner: &str, paired: Vec<&Group>, other: &str) -> Option<Finding> {
    let lone: Vec<&Group> =
        card.groups.iter().filter(|group| paired.iter().all(|one| one.id != group.id)).collect();
    (!lone.is_empty()).then(|| {
        Identity
            .warning("unpaired-group", format!("Of the groups of {owner}, {other} lacks {}.", ids(lone)))
            .advise("If both should have a group, give it the same id and address on both, and reload.")
    })
}

/// Whether each radio's private calls would reach the other.
fn peers(ours: &Card, theirs: &Card) -> Vec<Finding> {
    let (mut findings, who) = (Vec::new(), theirs.who());
    for (caller, name, callee) in [(ours, "this radio", theirs), (theirs, who.as_str(), ours)] {
        findings.extend(caller.misplaces(callee).map(|Peer { id, address, learned }| {
            let right = list(&callee.addresses);
            let message = format!("Private calls from {name} to {id} go to {address}, but it is at {right}.");
            let relearn = "That address was learned, and is out of date. Have that user talk in a group that both have.";
            Identity.fault("peer-address", message).advise(if *learned { relearn } else { PEER_ADDRESS })
        }));
        let is_misnamed = |peer: &&Peer| {
            !peer.learned && peer.id != callee.user && callee.addresses.contains(&peer.address)
        };
        findings.extend(caller.peers.iter().find(is_misnamed).map(|Peer { id, address, .. }| {
            let message =
                format!("Private calls from {name} to {id} go to {address}, which is {}.", callee.user);
            Identity
                .warning("other-user", message)
                .advise("Correct the id or the address of that [[peer]], and reload.")
        }));
    }
    findings
}

/// `offset` is how far their clock is ahead, in milliseconds.
pub(super) fn clocks(offset: i64, who: &str) -> Finding {
    let seconds = offset / 1000;
    if seconds.abs() <= TOLERANCE {
        return Clock.ok(format!("The clock of {who} is within a minute of this radio's."));
    }
    Clock
        .fault("clock-differs", format!("The clock of {who} is {} this radio's.", clock_gap(seconds)))
        .advise(SET_THE_CLOCK)
}

/// The groups that seem meant to be the same. A name or an address is a hint only for those that no ID has paired.
fn pairs<'a>(ours: &'a Card, theirs: &'a Card) -> Vec<(&'a Group, &'a Group)> {
    let (mut own, mut other): (Vec<&Group>, Vec<&Group>) =
        (ours.groups.iter().collect(), theirs.groups.iter().collect());
    // A group that is not listed may be the better match.
    let is_whole = theirs.unlisted == 0;
    let is_all = is_whole && own.len() == 1 && other.len() == 1;
    let is_sole = |card: &Card, at| card.groups.iter().filter(|group| group.address == at).count() == 1;
    let mut pair_off = |is_alike: &dyn Fn(&Group, &Group) -> bool| {
        let mut pairs = Vec::new();
        own.retain(|&a| {
            let found = other.iter().position(|b| is_alike(a, b));
            pairs.extend(found.map(|at| (a, other.remove(at))));
            found.is_none()
        });
        pairs
    };
    let at_one_address = |a: &Group, b: &Group| is_whole && a.address == b.address;
    let pairs = [
        pair_off(&|a, b| a.id == b.id),
        pair_off(&|a, b| a.id.eq_ignore_ascii_case(&b.id)),
        pair_off(&|a, b| a.name == b.name || is_all),
        pair_off(&|a, b| at_one_address(a, b) && is_sole(ours, a.address) && is_sole(theirs, a.address)),
    ]
    .concat();
    // An address that several groups share is not held against radios that have a group in common.
    if pairs.is_empty() { pair_off(&at_one_address) } else { pairs }
}

/// Their media ports need not agree: a call's SDP names them.
fn group(own: &Group, other: &Group, who: &str) -> Vec<Finding> {
    let name = &own.name;
    let id = match own.id == other.id {
        true => Identity.ok(format!("{name} has the same ID for {who}.")),
        false => Identity
            .fault("group-id", format!("{name} has the ID {:?} here, and {:?} for {who}.", own.id, other.id))
            .advise(SAME_ID),
    };
    let address = (own.address != other.address).then(|| {
        Membership
            .fault(
                "group-address",
                format!("{name} is at {} here, and at {} for {who}.", own.address, other.address),
            )
            .advise("Give the group the same address on both radios, and reload.")
    });
    std::iter::once(id).chain(address).collect()
}

fn keys(own: &Group, other: &Group, who: &str) -> Finding {
    let name = &own.name;
    let differs = |how: String| Key.fault("key-differs", format!("For {name}, {how}.")).advise(SAME_KEYS);
    match (&own.keys, &other.keys) {
        (None, None) => Key.ok(format!("For {name}, neither this radio nor {who} has a key.")),
        (Some(_), None) => differs(format!("this radio has a key and {who} has none")),
        (None, Some(_)) => differs(format!("{who} has a key and this radio has none")),
        (Some(ours), Some(theirs)) if !ours.accepts.contains(&theirs.sends) => {
            differs(format!("{who} sends with the key {}, which this radio does not have", theirs.sends))
        }
        (Some(ours), Some(theirs)) if !theirs.accepts.contains(&ours.sends) => {
            differs(format!("this radio sends with the key {}, which {who} does not have", ours.sends))
        }
        (Some(ours), Some(theirs)) if ours.envelope != theirs.envelope => Key
            .fault(
                "envelope-differs",
                format!("For {name}, envelope is {} here, and {} for {who}.", ours.envelope, theirs.envelope),
            )
            .advise(SAME_ENVELOPE),
        (Some(_), Some(_)) => {
            Key.ok(format!("For {name}, this radio and {who} have each other's keys, by their IDs."))
        }
    }
}

fn addresses(ours: &Card, theirs: &Card, interface: Option<&Interface>) -> Vec<Finding> {
    let who = theirs.who();
    if theirs.addresses.is_empty() {
        return vec![
            Link.fault("their-link-down", format!("The link of {who} is down."))
                .advise("See its own report."),
        ];
    }
    let finding = |&address: &std::net::IpAddr| {
        if ours.source_for(address)? == address {
            let message = format!(
                "Both radios have the address {address}. On two machines neither hears the other; on one, only one gets \
                 private calls."
            );
            return Some(
                Link.fault("same-address", message)
                    .advise("Give each its own address, or its own network.address."),
            );
        }
        let interface = interface.filter(|interface| !interface.is_on_subnet(address))?;
        Some(if interface.filters_out(address) {
            Link.fault(
                "rp-filter",
                format!(
                    "{address} is outside the subnet of {}, and rp_filter drops what it sends.",
                    interface.name
                ),
            )
            .advise(against_rp_filter(&interface.name))
        } else {
            Link.warning("other-subnet", format!("{address} is outside the subnet of {}.", interface.name))
                .advise("Give the radios addresses in one subnet, unless a router forwards multicast between them.")
        })
    };
    theirs.addresses.iter().filter_map(finding).collect()
}
