//! The checks of what the daemon has heard: other IDs, clocks and keys, and calls that it is not in.

use std::net::IpAddr;

use mcptt_protocol::api::{
    Anomaly, AnomalyReason, BroadcastState, CallKind, CallState, GroupSnapshot, KeyProblem, MismatchSnapshot,
    PeerSnapshot, ProtectionSnapshot, Snapshot,
};

use super::host::SET_THE_CLOCK;
use super::report::Check::{Call, Clock, Identity, Key, Path};
use super::report::{Finding, list};
use crate::describe::protection::mismatch;
use crate::describe::span;

/// How long the daemon remembers a sign of trouble, in seconds.
const REMEMBERED: u64 = 600;

pub(super) const RUN_LIVE: &str = "Run `mcpttctl doctor --live` on both radios at once. It starts no call.";
pub(super) const SAME_ID: &str = "Give the group the same id on both radios, letter for letter, and reload.";
pub(super) const OWN_USER: &str = "Give each radio its own user.id, and restart it.";
pub(super) const PEER_ADDRESS: &str = "Correct or remove the address of that [[peer]], and reload.";
pub(super) const SAME_KEYS: &str = "Copy one key file to both radios, name it as key_file, and reload them.";
pub(super) const SAME_ENVELOPE: &str = "Set envelope alike on both radios, and reload them.";

/// Hosts whose own doctor has just said how they are set up. What was heard from them earlier may be out of date.
pub(super) type Met<'a> = &'a [IpAddr];

pub(super) fn all(snapshot: &Snapshot, met: Met<'_>) -> Vec<Finding> {
    let anomalies = snapshot.anomalies.iter().filter_map(|one| anomaly(one, snapshot, met));
    let keys = snapshot.protection.iter().flat_map(|scope| {
        scope.mismatches.iter().map(move |heard| key_mismatch(heard, scope, snapshot, met))
    });
    let mut findings: Vec<Finding> =
        anomalies.chain(keys).chain(snapshot.peers.iter().filter_map(|peer| misplaced(peer, met))).collect();
    findings.extend(snapshot.groups.iter().flat_map(calls));
    if snapshot.setup.is_none() {
        findings.push(match snapshot.packets.other_group {
            0 => Identity.unchecked("This daemon is too old to keep other radios' IDs and time stamps."),
            count => Identity
                .warning("group-id", format!("Datagrams have come for other groups: {count} in all."))
                .advise(SAME_ID),
        });
    }
    if snapshot.setup.as_ref().is_some_and(|setup| setup.manual_answer) {
        findings.push(
            Call.warning("manual-answer", "A group's call is not heard here until it is accepted.")
                .advise("On a radio that nobody attends, set user.answer to \"auto\"."),
        );
    }
    findings
}

/// Without another doctor, only what has been heard speaks for the keys.
pub(super) fn keys_in_use(snapshot: &Snapshot) -> Option<Finding> {
    let keyed: Vec<&ProtectionSnapshot> =
        snapshot.protection.iter().filter(|scope| !scope.keys.is_empty()).collect();
    let is_shared = |scope: &ProtectionSnapshot| {
        scope.keys.iter().any(|key| key.sends && key.silence.is_some_and(|silence| silence < REMEMBERED))
    };
    let untried: Vec<&str> =
        keyed.iter().filter(|scope| !is_shared(scope)).map(|scope| title(scope)).collect();
    if snapshot.protection.iter().any(|scope| !scope.mismatches.is_empty()) {
        return None;
    }
    Some(match (keyed.is_empty(), untried.is_empty()) {
        (true, _) => Key.ok("This radio has no keys, and has heard nobody use one."),
        (_, true) => Key.ok("Another radio has been heard with each key that this one sends with."),
        _ => Key
            .unchecked(format!("Nobody has lately been heard with this radio's key for {}.", list(untried))),
    })
}

/// Having heard a radio does not show that it hears us, nor that speech would pass.
pub(super) fn path_untested(snapshot: &Snapshot) -> Finding {
    let latest = snapshot.peers.iter().filter_map(|peer| Some((peer.silence?, &peer.id))).min();
    let evidence = match latest {
        Some((silence, id)) => format!("{id} was heard {} ago", span(silence)),
        None if snapshot.packets.received == 0 => {
            "Nothing has been received, but idle radios send nothing".to_owned()
        }
        None => "No other user has been heard".to_owned(),
    };
    Path.unchecked(format!("{evidence}. Whether datagrams pass both ways, and whether the other radio's settings agree, takes two to tell."))
        .advise(RUN_LIVE)
}

fn title(scope: &ProtectionSnapshot) -> &str {
    scope.group.as_deref().or(scope.peer.as_deref().filter(|&peer| peer != "*")).unwrap_or("private calls")
}

fn is_heard_since(snapshot: &Snapshot, host: IpAddr, silence: u64) -> bool {
    let is_it = |peer: &&PeerSnapshot| peer.heard_from.or(peer.address) == Some(host);
    snapshot.peers.iter().filter(is_it).any(|peer| peer.silence.is_some_and(|since| since < silence))
}

fn anomaly(anomaly: &Anomaly, snapshot: &Snapshot, met: Met<'_>) -> Option<Finding> {
    let Anomaly { from, id, silence, .. } = anomaly;
    let (ago, is_met) = (span(*silence), met.contains(from));
    Some(match anomaly.reason {
        AnomalyReason::OtherGroup => other_group(anomaly, snapshot, is_met),
        AnomalyReason::OtherUser => Identity
            .warning(
                "other-user",
                format!("{ago} ago, {from} made a private call to this address, for another user."),
            )
            .advise("Correct the id or the address of the [[peer]] on that radio."),
        AnomalyReason::SameUser => Identity
            .fault("same-user", format!("{ago} ago, another radio at {from} sent as {} too.", snapshot.user))
            .advise(OWN_USER)
            .softened_if(is_met || is_heard_since(snapshot, *from, *silence)),
        AnomalyReason::Clock => {
            let (user, gap) = (id.as_deref()?, clock_gap(anomaly.offset?));
            Clock
                .fault(
                    "clock-differs",
                    format!(
                        "{ago} ago, a call bore a time stamp of {user} that is {gap} this radio's clock."
                    ),
                )
                .advise(format!("{SET_THE_CLOCK} A call keeps its stamp until everybody has left it."))
                .softened_if(is_met)
        }
        _ => return None,
    })
}

fn other_group(
    Anomaly { from, to, id, silence, .. }: &Anomaly,
    snapshot: &Snapshot,
    is_met: bool,
) -> Finding {
    let ours: Vec<&String> =
        snapshot.groups.iter().filter(|group| group.address == *to).map(|group| &group.id).collect();
    let is_misspelt = id.as_ref().is_some_and(|id| ours.iter().any(|own| own.eq_ignore_ascii_case(id)));
    // Groups may share an address, which is the likelier story if this radio has been in others' calls. Peers prove
    // nothing, since they are learned from floor control too, which names no group.
    let mut calls = snapshot.totals.iter().flat_map(|totals| &totals.calls);
    let has_company = calls.any(|calls| calls.kind != CallKind::Private && !calls.own);

    let theirs = id.as_ref().map_or("a group whose ID is under a key".to_owned(), |id| format!("{id:?}"));
    let here =
        if ours.is_empty() { "no group".to_owned() } else { list(ours.iter().map(|id| format!("{id:?}"))) };
    Identity
        .fault(
            "group-id",
            format!("{} ago, {from} sent to {to} for {theirs}. This radio has {here} there.", span(*silence)),
        )
        .advise(format!("{SAME_ID} If they are meant to be two groups, give each its own address."))
        .softened_if(is_met || ours.is_empty() || (has_company && !is_misspelt))
}

/// Such as "5 s ahead of".
pub(super) fn clock_gap(seconds: i64) -> String {
    format!("{} {}", span(seconds.unsigned_abs()), if seconds < 0 { "behind" } else { "ahead of" })
}

fn key_mismatch(
    heard: &MismatchSnapshot,
    scope: &ProtectionSnapshot,
    snapshot: &Snapshot,
    met: Met<'_>,
) -> Finding {
    let (reason, host) = (heard.mismatch.reason, heard.mismatch.address);
    let (code, advice) = match reason {
        KeyProblem::UnprotectedAlarm | KeyProblem::UnprovenAlarm => (
            "alarm-dropped",
            "Somebody may need help: reach them some other way now. Then compare the radios' keys.",
        ),
        KeyProblem::Unproven => {
            ("one-way", "Find what keeps this radio's datagrams from it, with `doctor --live` on both.")
        }
        KeyProblem::EnvelopeOff => ("envelope-differs", SAME_ENVELOPE),
        KeyProblem::Unprotected => {
            ("key-differs", "Give that radio this one's key file and envelope setting, and reload it.")
        }
        _ => ("key-differs", SAME_KEYS),
    };
    // Doctors compare only a group's key IDs, and the same ID may stand for two keys.
    let is_compared = met.contains(&host) && reason != KeyProblem::WrongKey;
    // The daemon itself forgets a mismatch once the right key is heard, but not once a key is given up.
    let has_given_up = reason == KeyProblem::NoKey && is_heard_since(snapshot, host, heard.silence);
    let is_stale = scope.group.is_some() && code != "alarm-dropped" && (is_compared || has_given_up);
    let since = if is_stale { " It may have been put right since." } else { "" };
    let message =
        format!("For {}, {} ago: {}.{since}", title(scope), span(heard.silence), mismatch(&heard.mismatch));
    Key.fault(code, message).advise(advice).softened_if(is_stale)
}

fn misplaced(peer: &PeerSnapshot, met: Met<'_>) -> Option<Finding> {
    let (configured, heard) = (peer.address?, peer.heard_from.filter(|from| !met.contains(from))?);
    // A radio has an address for each IP version.
    (configured.is_ipv4() == heard.is_ipv4()).then(|| {
        Identity
            .fault(
                "peer-address",
                format!("Private calls to {} go to {configured}, but it was heard from {heard}.", peer.id),
            )
            .advise(PEER_ADDRESS)
    })
}

fn calls(group: &GroupSnapshot) -> Vec<Finding> {
    let name = &group.name;
    let call = match (group.state, &group.call) {
        (_, Some(call)) if call.media.is_none() => Some(
            Call.fault(
                "no-media",
                format!(
                    "The call of {} on {name} offers no speech that this radio can use.",
                    call.originator
                ),
            )
            .advise("Set that radio to AMR-WB. Then all must leave the call, and start another."),
        ),
        (CallState::S4 | CallState::S5, _) => Some(
            Call.warning("unanswered", format!("A call on {name} waits for an answer."))
                .advise(format!("Answer it with `mcpttctl accept {name}`.")),
        ),
        (CallState::S6, _) => Some(
            Call.warning(
                "left-call",
                format!("This radio has left the call on {name}, and ignores it while anybody stays."),
            )
            .advise(format!("Rejoin with `mcpttctl call {name}`.")),
        ),
        _ => None,
    };
    let broadcast = matches!(group.broadcast.state, BroadcastState::B3 | BroadcastState::B4).then(|| {
        Call.warning(
            "broadcast-unheard",
            format!("A broadcast on {name} has not been accepted, or has been left."),
        )
        .advise(format!("While it waits, answer it with `mcpttctl broadcast accept {name}`."))
    });
    call.into_iter().chain(broadcast).collect()
}
