//! Every key of the configuration file.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

use mcptt_protocol::api::Target;
use mcptt_protocol::config::{
    Answer, Config, Counters, Group, Peer, Permissions, Private, Profile, Protection, Timers,
};
use mcptt_protocol::wire::amr::Frame;
use mcptt_protocol::wire::monp::{self, Octets};
use toml::de::DeValue;

use super::reader::Table;
use super::values::{self, Flaw, Parser, boolean, duration, number, one_of};
use super::{Access, Dscp, KeySource, Marks, Settings, cell_broadcast, warnings, with_suffix};
use crate::local_rtp::{FORMATS, Ports};

/// RFC 4594's classes for signalling and for telephony.
const CS5: u8 = 40;
const EF: u8 = 46;

/// An alert must fit one packet.
const LONGEST_ORGANIZATION: usize = 255;

const MILLISECOND: Duration = Duration::from_millis(1);

/// For a timer that has no key, the group's key that it is calculated from.
pub(super) fn calculated_timer(name: &str) -> Option<&'static str> {
    match name {
        "tfg2" => Some("refresh_interval"),
        "tfg6" => Some("max_duration"),
        "tfg13" => Some("emergency_timeout"),
        "tfg14" => Some("imminent_peril_timeout"),
        _ => None,
    }
}

fn timer() -> impl Parser<Duration> {
    duration(MILLISECOND..=Duration::from_secs(7 * 24 * 3600))
}

fn port() -> impl Parser<u16> {
    number(1..=u16::MAX)
}

/// Reads every key, even after a mistake, so that all mistakes are reported together.
pub(super) fn read(root: &Table<'_, '_>, keys: KeySource<'_>) -> Option<Settings> {
    let (user, network) = (root.table("user"), root.table("network"));
    let id = user.require("id", "sip:engine1@fire.example", values::id);
    let interface = network.require("interface", "wlan0", values::interface);
    let answer = user.get("answer", one_of([("auto", Answer::Auto), ("manual", Answer::Manual)]));
    let organization = user.get("organization", values::name);
    let profile = root.get("profile", one_of([("robust", Profile::Robust), ("strict", Profile::Strict)]));
    let monp_port = network.get("port", port()).unwrap_or(monp::PORT);
    let ttl = network.get("ttl", number(1..=u8::MAX));
    let address = network.get("address", values::unicast_address);
    let rejoin_interval =
        network.get("rejoin_interval", duration(100 * MILLISECOND..=Duration::from_secs(7 * 24 * 3600)));
    let dscp = dscp(&root.table("dscp"));
    let control = root.table("control");
    let ((socket, state_file), access) = (paths(root, &control), access(&control));
    let permissions = permissions(&root.table("permissions"));
    let (timers, counters) = (timers(&root.table("timers")), counters(&root.table("counters")));

    let (group_tables, peer_tables) = (root.tables("group"), root.tables("peer"));
    if group_tables.is_empty() {
        root.reject("group", Flaw::new("there is none", "add a [[group]] with a name, an id and an address"));
    }
    let mut taken = BTreeSet::new();
    let (groups, mut local_rtp): (Vec<Group>, Vec<Ports>) =
        group_tables.iter().filter_map(|table| group(table, monp_port, keys, &mut taken)).unzip();
    let mut taken = BTreeSet::new();
    let peers = peer_tables.iter().filter_map(|table| peer(table, keys, &mut taken)).collect();
    let (private, private_rtp) = private(&root.table("private"), monp_port, keys, groups.first());
    local_rtp.push(private_rtp);
    let mut warnings = Vec::new();
    let ports = groups.iter().flat_map(|group| [group.speech_port, group.floor_port]);
    let ports = Vec::from_iter(ports.chain([monp_port, private.speech_port, private.floor_port]));
    let cell_broadcast = cell_broadcast::read(&root.table("cell_broadcast"), &ports, &mut warnings);

    let mut radio = Config::new(id?, interface?);
    (radio.profile, radio.answer) = (profile.unwrap_or_default(), answer.unwrap_or_default());
    (radio.port, radio.ttl) = (monp_port, ttl.unwrap_or(radio.ttl));
    (radio.permissions, radio.timers, radio.counters, radio.groups) = (permissions, timers, counters, groups);
    (radio.private, radio.peers) = (private, peers);
    warnings.extend(warnings::of(&radio));
    if let Some(name) = organization {
        let kept = &name[..name.floor_char_boundary(LONGEST_ORGANIZATION)];
        warnings.extend(
            (kept != name).then(|| format!("user.organization is cut to {LONGEST_ORGANIZATION} octets")),
        );
        radio.organization = Octets::new(kept.to_owned())?;
    }
    Some(Settings {
        radio,
        address,
        rejoin_interval,
        dscp,
        socket,
        access,
        state_file,
        local_rtp,
        cell_broadcast,
        warnings,
    })
}

fn access(control: &Table<'_, '_>) -> Access {
    let [group, read_only_group] =
        ["group", "read_only_group"].map(|key| control.get(key, values::unix_group));
    if group.is_some() && group == read_only_group {
        let flaw =
            Flaw::new("it is the same as control.group", "name another group, or remove one of the two");
        control.reject("read_only_group", flaw);
    }
    Access { group, read_only_group }
}

fn paths(root: &Table<'_, '_>, control: &Table<'_, '_>) -> (PathBuf, PathBuf) {
    let socket = control.get("socket", values::socket_path).unwrap_or_else(crate::systemd::default_socket);
    let state_file = root.get("state_file", values::path).unwrap_or_else(|| with_suffix(&socket, ".state"));
    if state_file == socket || state_file == with_suffix(&socket, ".lock") {
        root.reject("state_file", Flaw::new("the control socket uses this path", "choose another"));
    }
    (socket, state_file)
}

fn dscp(table: &Table<'_, '_>) -> Dscp {
    let get = |key, default| table.get(key, number(0..=63)).unwrap_or(default);
    let marks = |[basic, imminent_peril, emergency]: [&'static str; 3], default| {
        let basic = get(basic, default);
        Marks { basic, imminent_peril: get(imminent_peril, basic), emergency: get(emergency, basic) }
    };
    Dscp {
        signalling: marks(["signalling", "signalling_imminent_peril", "signalling_emergency"], CS5),
        media: marks(["media", "media_imminent_peril", "media_emergency"], EF),
    }
}

fn permissions(table: &Table<'_, '_>) -> Permissions {
    let mut permissions = Permissions::default();
    table.set("emergency_call", &mut permissions.emergency_call, boolean);
    table.set("imminent_peril_call", &mut permissions.imminent_peril_call, boolean);
    table.set("emergency_upgrade", &mut permissions.emergency_upgrade, boolean);
    table.set("imminent_peril_upgrade", &mut permissions.imminent_peril_upgrade, boolean);
    table.set("cancel_any_emergency", &mut permissions.cancel_any_emergency, boolean);
    table.set("cancel_any_imminent_peril", &mut permissions.cancel_any_imminent_peril, boolean);
    table.set("alert", &mut permissions.alert, boolean);
    table.set("private_call", &mut permissions.private_call, boolean);
    permissions
}

fn timers(table: &Table<'_, '_>) -> Timers {
    let mut timers = Timers::default();
    table.set("tfg1", &mut timers.tfg1, timer());
    table.set("tfg3", &mut timers.tfg3, timer());
    // The maximum is from TS 24.379 annex B.3.
    table.set("tfg4", &mut timers.tfg4, duration(MILLISECOND..=Duration::from_secs(60)));
    table.set("tfg5", &mut timers.tfg5, timer());
    table.set("tfg11", &mut timers.tfg11, timer());
    table.set("tfg12", &mut timers.tfg12, timer());
    table.set("tfb1", &mut timers.tfb1, timer());
    table.set("tfb2", &mut timers.tfb2, timer());
    table.set("tfb3", &mut timers.tfb3, timer());
    table.set("tfp1", &mut timers.tfp1, timer());
    table.set("tfp2", &mut timers.tfp2, timer());
    table.set("tfp3", &mut timers.tfp3, timer());
    table.set("tfp4", &mut timers.tfp4, timer());
    table.set("tfp5", &mut timers.tfp5, timer());
    table.set("tfp6", &mut timers.tfp6, timer());
    table.set("tfp7", &mut timers.tfp7, timer());
    table.set("tfp8", &mut timers.tfp8, timer());
    table.set("tfp9", &mut timers.tfp9, timer());
    table.set("tfe1", &mut timers.tfe1, timer());
    table.set("tfe2", &mut timers.tfe2, timer());
    table.set("t201", &mut timers.t201, timer());
    table.set("t203", &mut timers.t203, timer());
    table.set("t204", &mut timers.t204, timer());
    table.set("t205", &mut timers.t205, timer());
    table.set("t206", &mut timers.t206, timer());
    table.set("t207", &mut timers.t207, timer());
    table.set("t230", &mut timers.t230, timer());
    table.set("t233", &mut timers.t233, timer());
    timers
}

fn counters(table: &Table<'_, '_>) -> Counters {
    let mut counters = Counters::default();
    table.set("cfg11", &mut counters.cfg11, number(1..=u8::MAX));
    table.set("cfg12", &mut counters.cfg12, number(1..=u8::MAX));
    table.set("cfp1", &mut counters.cfp1, number(1..=u8::MAX));
    table.set("cfp3", &mut counters.cfp3, number(1..=u8::MAX));
    table.set("cfp4", &mut counters.cfp4, number(1..=u8::MAX));
    table.set("cfp6", &mut counters.cfp6, number(1..=u8::MAX));
    table.set("c201", &mut counters.c201, number(1..=u8::MAX));
    table.set("c204", &mut counters.c204, number(1..=u8::MAX));
    table.set("c205", &mut counters.c205, number(1..=u8::MAX));
    counters
}

/// A command may use a name or an ID, so neither may be `taken` by an earlier table as either.
fn identity(table: &Table<'_, '_>, example: &str, taken: &mut BTreeSet<String>) -> Option<(String, Octets)> {
    let name = table.require("name", example, values::name);
    let id = table.require("id", &format!("sip:{example}@fire.example"), values::id);
    let words = [("name", name.clone()), ("id", id.as_ref().map(Octets::to_string))];
    for (key, word) in &words {
        if let Some(word) = word.as_ref().filter(|word| taken.contains(*word)) {
            table
                .reject(key, Flaw::new(format!("{word:?} is in use above"), "give each its own name and id"));
        }
    }
    taken.extend(words.into_iter().filter_map(|(_, word)| word));
    name.zip(id)
}

fn group(
    table: &Table<'_, '_>,
    monp_port: u16,
    keys: KeySource<'_>,
    taken: &mut BTreeSet<String>,
) -> Option<(Group, Ports)> {
    let identity = identity(table, "fireground", taken);
    let address = table.require("address", "239.255.80.1", values::multicast_address);
    let complete = identity.is_some() && address.is_some();

    // An incomplete group is read under a stand-in identity, for the sake of its other keys.
    let (name, id) = identity.or_else(|| Some((String::new(), Octets::new("?")?)))?;
    let mut group = Group::new(name, id, address.unwrap_or([0; 4].into()));
    media_ports(table, &mut group.speech_port, &mut group.floor_port, monp_port);
    table.set("refresh_interval", &mut group.refresh_interval, duration(Group::REFRESH_INTERVALS));
    // The times that these are counted from travel in whole seconds.
    let limit = || duration(Duration::from_secs(1)..=Duration::from_secs(7 * 24 * 3600));
    table.set("max_duration", &mut group.max_duration, limit());
    table.set("emergency_timeout", &mut group.emergency_timeout, limit());
    table.set("imminent_peril_timeout", &mut group.imminent_peril_timeout, limit());
    table.set("allow_emergency", &mut group.allow_emergency, boolean);
    table.set("allow_imminent_peril", &mut group.allow_imminent_peril, boolean);
    table.set("allow_alert", &mut group.allow_alert, boolean);
    table.set("confirm", &mut group.confirm, boolean);
    // Positions 254 and 255 have other meanings (TS 24.380 §8.2.3).
    table.set("queue", &mut group.queue, number(0..=253));
    talking(table, &mut group.priority, &mut group.max_hold, &mut group.stall_timeout);
    group.protection = protection(table, keys);
    let ports = local_rtp(table, Target::Group(group.name.clone()));
    complete.then_some((group, ports))
}

fn peer(table: &Table<'_, '_>, keys: KeySource<'_>, taken: &mut BTreeSet<String>) -> Option<Peer> {
    let (identity, address) =
        (identity(table, "chief", taken), table.get("address", values::unicast_address));
    let protection = protection(table, keys);
    let mut peer = identity.map(|(name, id)| Peer::new(name, id, address))?;
    peer.protection = protection;
    Some(peer)
}

fn private(
    table: &Table<'_, '_>,
    monp_port: u16,
    keys: KeySource<'_>,
    first_group: Option<&Group>,
) -> (Private, Ports) {
    let mut private = Private::default();
    // Those are known to be free, and to pass the firewall.
    if let Some(group) = first_group {
        (private.speech_port, private.floor_port) = (group.speech_port, group.floor_port);
    }
    // A clash between the group's ports has been reported there.
    if table.has("speech_port") | table.has("floor_port") {
        media_ports(table, &mut private.speech_port, &mut private.floor_port, monp_port);
    }
    table.set("max_calls", &mut private.max_calls, number(0..=64));
    talking(table, &mut private.priority, &mut private.max_hold, &mut private.stall_timeout);
    private.protection = protection(table, keys);
    (private, local_rtp(table, Target::any_peer()))
}

fn protection(table: &Table<'_, '_>, keys: KeySource<'_>) -> Option<Protection> {
    let envelope = table.get("envelope", boolean);
    if !table.has("key_file") && envelope == Some(true) {
        table.reject(
            "envelope",
            Flaw::new("without a key it protects nothing", "add key_file, or remove this line"),
        );
    }
    let file = table.get("key_file", |value: &DeValue<'_>| values::path_like(value, "fireground.key"))?;
    let mut protection = Protection::new(keys(&file).map_err(|flaw| table.reject("key_file", flaw)).ok()?);
    protection.envelope = envelope.unwrap_or(true);
    Some(protection)
}

fn talking(table: &Table<'_, '_>, priority: &mut u8, max_hold: &mut Duration, stall_timeout: &mut Duration) {
    // One packet may hold twelve frames.
    let up_to = |seconds| duration(12 * Frame::DURATION..=Duration::from_secs(seconds));
    table.set("priority", priority, number(0..=u8::MAX));
    table.set("max_hold", max_hold, up_to(60));
    table.set("stall_timeout", stall_timeout, up_to(3600));
}

fn media_ports(table: &Table<'_, '_>, speech: &mut u16, floor: &mut u16, monp_port: u16) {
    table.set("speech_port", speech, port());
    table.set("floor_port", floor, port());
    let clash = |port| {
        Flaw::new(format!("port {port} has two uses"), "make speech_port, floor_port and network.port differ")
    };
    if *speech == monp_port || speech == floor {
        table.reject("speech_port", clash(*speech));
    } else if *floor == monp_port {
        table.reject("floor_port", clash(*floor));
    }
}

fn local_rtp(table: &Table<'_, '_>, target: Target) -> Ports {
    let (input, output) = (table.get("rtp_in", values::endpoint), table.get("rtp_out", values::endpoint));
    if input.is_some() && input == output {
        table.reject("rtp_out", Flaw::new("it is the same as rtp_in", "give the player a port of its own"));
    }
    Ports {
        target,
        input,
        output,
        format: table.get("rtp_format", one_of(FORMATS)).unwrap_or_default(),
        payload_type: table.get("rtp_payload_type", number(96..=127)).unwrap_or(97),
    }
}
