//! The checks of this machine alone: the daemon, the link, the memberships, the ports and the clock.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use mcptt_protocol::api::{GroupSnapshot, RefusalReason, Snapshot};
use nix::net::if_::InterfaceFlags;

use super::card::{self, Card};
use super::kernel::{self, Kernel};
use super::report::Check::{Clock, Daemon, Link, Membership, Port};
use super::report::{Finding, list};
use crate::Error;

/// 2026 began, before which this program did not exist.
const EARLIEST: Duration = Duration::from_secs(1_767_225_600);

pub(super) const SET_THE_CLOCK: &str = "Set the wrong clock, with `timedatectl set-time` or from NTP or GPS. Until then \
     a strict radio may end calls and emergencies at once, and the times in the logs are wrong.";
pub(super) const SAME_NAMESPACE: &str =
    "Run doctor in the daemon's network namespace, with `nsenter --net` or `mcptt-lab exec`.";
pub(super) const RESTART_FOR_UPGRADE: &str = "Restart the daemon, if a newer one is installed.";

pub(super) fn unreachable(socket: &Path, error: &Error) -> Finding {
    let path = socket.display();
    match error {
        Error::Connect(_, error) if error.kind() == ErrorKind::PermissionDenied => denied(format!("This user may not open {path}.")),
        Error::Connect(_, error) => Daemon.fault("no-daemon", format!("No daemon listens at {path}: {error}.")).advise(
            "If it has no configuration yet, run `mcpttd --init`. Start it with `sudo systemctl start mcpttd`; if it fails, `sudo journalctl -u mcpttd` says why. If its socket is \
             elsewhere, as that of mcpttd@NAME is, use --socket.",
        ),
        Error::Refused(refusal) if refusal.reason == RefusalReason::NotAuthorised => denied(refusal.to_string()),
        _ => Daemon
            .fault("no-answer", format!("The daemon at {path} gives no status: {error}."))
            .advise("See `sudo journalctl -u mcpttd`. If it is stuck, `sudo systemctl restart mcpttd`."),
    }
}

fn denied(message: String) -> Finding {
    Daemon.fault("socket-denied", message).advise(
        "Join the Unix group that control.group or control.read_only_group names, by default mcpttd, and log in again.",
    )
}

pub(super) fn daemon(snapshot: &Snapshot) -> Finding {
    match &snapshot.reload_error {
        None => Daemon.ok(format!("It answers, as {}.", snapshot.user)),
        Some(error) => Daemon
            .fault(
                "reload-refused",
                format!("The configuration on disk is not the one in force: {}", error.replace('\n', " ")),
            )
            .advise("Correct that, and then `sudo systemctl reload mcpttd`."),
    }
}

pub(super) fn link(snapshot: &Snapshot, kernel: &Kernel) -> Vec<Finding> {
    let (link, name) = (&snapshot.link, &snapshot.link.interface);
    let mut findings: Vec<Finding> = match &link.reason {
        Some(reasons) => reasons.split("; ").map(|reason| link_down(name, reason)).collect(),
        None => vec![Link.ok(format!("{name} is up, with {}.", list(&link.addresses)))],
    };
    let advice = "\"Not permitted\" means that this machine's firewall drops it: see `nft list ruleset`. Otherwise the \
                  interface is overloaded or stuck: see `ip -s link` and `dmesg`.";
    match (&link.send_error, snapshot.packets.send_failed) {
        (Some(error), _) => {
            findings.push(Link.fault("send-fails", format!("Sending fails: {error}.")).advise(advice))
        }
        (None, 0) => {}
        (None, count) => findings.push(
            Link.warning(
                "send-fails",
                format!("The kernel has refused to send {count} datagrams; the log says why."),
            )
            .advise(advice),
        ),
    }
    let flags = kernel.interface.as_ref().map(|interface| interface.flags);
    if name == "lo" {
        findings.push(
            Link.warning("loopback", "On lo, only radios on this machine can be heard.")
                .advise("Set network.interface to the interface that the other radios are on."),
        );
    } else if flags.is_some_and(|flags| !flags.contains(InterfaceFlags::IFF_MULTICAST)) {
        findings.push(
            Link.warning("no-multicast", format!("{name} is not marked as able to carry multicast."))
                .advise(format!("Try `ip link set {name} multicast on`, or choose another interface.")),
        );
    }
    if let Some(interface) = kernel.interface.as_ref().filter(|interface| interface.rp_filter() > 0)
        && let Some(count @ 1..) = kernel.reverse_path_drops()
    {
        let message =
            format!("rp_filter is on, and has dropped {count} packets on this machine since it started.");
        findings.push(Link.warning("rp-filter", message).advise(against_rp_filter(&interface.name)));
    }
    findings
}

pub(super) fn against_rp_filter(interface: &str) -> String {
    format!(
        "Give the radios addresses in one subnet, or `sysctl net/ipv4/conf/all/rp_filter=0 \
         net/ipv4/conf/{interface}/rp_filter=0`."
    )
}

/// The daemon gives its reason in words only.
fn link_down(name: &str, reason: &str) -> Finding {
    let (says, message) = (|words: &str| reason.contains(words), format!("The link is down: {reason}."));
    let (check, code, advice) = if says("does not exist") {
        (Link, "no-interface", "Plug it in, or set network.interface to one that `ip link` lists.".to_owned())
    } else if says("is down") {
        (
            Link,
            "interface-down",
            format!("Bring it up with `ip link set {name} up`. For Wi-Fi, see `rfkill` too."),
        )
    } else if says("no carrier") {
        (Link, "no-carrier", "Check the cable, or that the Wi-Fi has joined its network or mesh.".to_owned())
    } else if says("no usable") {
        (
            Link,
            "no-address",
            format!("Give it one in the radios' subnet: `ip address add ADDRESS/PREFIX dev {name}`."),
        )
    } else if says("does not have the address") {
        (Link, "no-address", "Give it that address, or correct or remove network.address.".to_owned())
    } else if says(&io::Error::from(nix::errno::Errno::EADDRINUSE).to_string()) {
        return port_taken(message);
    } else if says("listen to") {
        let advice =
            "The kernel may limit memberships: raise net.ipv4.igmp_max_memberships or net.core.optmem_max.";
        (Membership, "cannot-join", advice.to_owned())
    } else {
        (Link, "link-down", "See `sudo journalctl -u mcpttd`.".to_owned())
    };
    check.fault(code, message).advise(advice)
}

fn port_taken(message: String) -> Finding {
    Port.fault("port-taken", message).advise(
        "Stop the program that holds the port, which `sudo ss -ulpn` names, or choose another port on every radio.",
    )
}

pub(super) fn membership(snapshot: &Snapshot, kernel: &Kernel) -> Finding {
    let interface = &snapshot.link.interface;
    if !snapshot.link.up {
        return Membership.unchecked("The link is down.");
    }
    let mut missing = Vec::new();
    for group in &snapshot.groups {
        // The daemon leaves for an instant when it joins afresh.
        let look = || kernel.is_member(interface, group.address);
        match look().and_then(|is_member| if is_member { Ok(true) } else { look() }) {
            Ok(is_member) => missing.extend((!is_member).then_some(group)),
            Err(error) => {
                return Membership
                    .unchecked(format!("The kernel's list cannot be read: {error}."))
                    .advise(SAME_NAMESPACE);
            }
        }
    }
    let name = |group: &GroupSnapshot| format!("{} ({})", group.address, group.name);
    if missing.is_empty() {
        return Membership.ok(format!("{interface} has joined {}.", list(snapshot.groups.iter().map(name))));
    }
    Membership
        .fault("not-joined", format!("{interface} has not joined {}.", list(missing.into_iter().map(name))))
        .advise("Restart the daemon.")
}

pub(super) fn ports(snapshot: &Snapshot, card: Option<&Card>, kernel: &Kernel) -> Vec<Finding> {
    let link = &snapshot.link;
    let lacks = [
        ("There can be no private calls", &link.no_private_calls),
        ("A call cannot be heard", &link.no_media),
    ];
    let mut findings: Vec<Finding> = lacks
        .into_iter()
        .filter_map(|(effect, why)| Some(port_taken(format!("{effect}: {}.", why.as_ref()?))))
        .collect();
    findings.extend(match card {
        _ if !link.up => vec![Port.unchecked("The link is down.")],
        None => vec![
            Port.unchecked("This daemon is too old to say which ports it uses.").advise(RESTART_FOR_UPGRADE),
        ],
        Some(card) => sockets(card, kernel).unwrap_or_else(|error| {
            vec![Port.unchecked(format!("The kernel's list cannot be read: {error}.")).advise(SAME_NAMESPACE)]
        }),
    });
    findings
}

fn sockets(card: &Card, kernel: &Kernel) -> io::Result<Vec<Finding>> {
    let endpoints = card.groups.iter().flat_map(|group| {
        [card.port, group.ports.speech_port, group.ports.floor_port]
            .map(|port| SocketAddr::new(group.address, port))
    });
    let endpoints: BTreeSet<SocketAddr> = endpoints.collect();
    // The list comes a page at a time, and may skip a line if another socket closes meanwhile.
    let (listeners, again) = (kernel.listeners()?, kernel.listeners()?);
    let is_bound =
        |endpoint: &&SocketAddr| listeners.iter().chain(&again).any(|listener| listener.at == **endpoint);
    let unbound: Vec<&SocketAddr> = endpoints.iter().filter(|endpoint| !is_bound(endpoint)).collect();
    let mut findings = vec![if unbound.is_empty() {
        let ports: BTreeSet<u16> = endpoints.iter().map(SocketAddr::port).collect();
        Port.ok(format!("It listens on UDP {}.", list(ports)))
    } else {
        Port.fault("not-listening", format!("Nothing listens at {}.", list(unbound)))
            .advise("Restart the daemon.")
    }];

    let drops: u64 = listeners.iter().filter(|one| endpoints.contains(&one.at)).map(|one| one.drops).sum();
    if drops > 0 {
        findings.push(
            Port.warning(
                "overflow",
                format!("The kernel has dropped {drops} datagrams that were not read in time."),
            )
            .advise("Look for a flood on the link, or for what keeps the daemon from running."),
        );
    }
    for &address in &card.addresses {
        let is_shared = |all: &[kernel::Listener]| {
            all.iter().filter(|one| one.at == (address, card.port).into()).count() > 1
        };
        if is_shared(&listeners) && is_shared(&again) {
            let message = format!(
                "Another program listens at {address} on port {}, and only one gets private calls.",
                card.port
            );
            findings.push(
                Port.warning("shared-address", message).advise("Give each radio its own network.address."),
            );
        }
    }
    Ok(findings)
}

/// `is_compared` if another radio's clock has been set against ours, which says more than the kernel can.
pub(super) fn clock(is_compared: bool) -> Option<Finding> {
    let now = Duration::from_millis(card::now().unsigned_abs());
    // Later than that, it cannot be written.
    let time = humantime::format_rfc3339_seconds(UNIX_EPOCH + now.min(Duration::from_secs(253_402_214_400)));
    if now < EARLIEST {
        return Some(
            Clock.fault("clock-unset", format!("This machine's clock says {time}.")).advise(SET_THE_CLOCK),
        );
    }
    (!is_compared).then(|| match kernel::is_clock_synchronised() {
        true => Clock.ok(format!("It says {time}, and is synchronised.")),
        false => Clock
            .unchecked(format!("It says {time}, and nothing keeps it right."))
            .advise("See that the other radios' clocks are within a minute of that."),
    })
}
