use std::time::Duration;

use mcptt_protocol::api::Target;
use mcptt_protocol::config::{Answer, Profile};
use mcptt_protocol::wire::amr::Format;

use super::*;

const EXAMPLE: &str = include_str!("../../../config/mcpttd.toml");

pub(super) const MINIMAL: &str = r#"[user]
id = "sip:engine1@fire.example"
[network]
interface = "wlan0"
[[group]]
name = "fireground"
id = "sip:fireground@fire.example"
address = "239.255.80.1"
"#;

pub(super) const CELL: &str = "[cell_broadcast]\nlisten = \"127.0.0.1:4729\"\n";

fn parse(name: &str, content: &[u8]) -> Result<Settings, String> {
    super::parse(name, content, &key_file::read)
}

pub(super) fn settings(text: &str) -> Settings {
    parse("radio.toml", text.as_bytes()).unwrap_or_else(|report| panic!("{report}"))
}

pub(super) fn report(text: &str) -> String {
    parse("radio.toml", text.as_bytes()).unwrap_err()
}

#[test]
fn the_examples_commented_values_are_the_defaults() {
    // A setting is commented out with no space after the mark; prose has one.
    let uncomment =
        |line: &'static str| line.strip_prefix('#').filter(|rest| !rest.starts_with(' ')).unwrap_or(line);
    let uncommented = EXAMPLE.lines().map(uncomment).collect::<Vec<_>>().join("\n");
    assert!(uncommented.contains("\ntfg1 = "));
    assert_eq!(settings(&uncommented), settings(MINIMAL));
    assert_eq!(settings(EXAMPLE), settings(MINIMAL));
}

#[test]
fn the_man_page_has_every_key_and_its_default_and_no_other() {
    let page = include_str!("../../../man/mcpttd.toml.roff").replace(r"\-", "-");
    let (mut listed, mut defaults) = (Vec::new(), String::new());
    for section in page.split("\n.SS ").skip(1) {
        let header = section.lines().next().filter(|header| header.starts_with('['));
        defaults += &format!("{}\n", header.unwrap_or_default());
        // The tag of each paragraph is like `\fBc201\fR, \fBc204\fR = 3`.
        for tag in section.split("\n.TP\n").skip(1).filter_map(|entry| entry.lines().next()) {
            for (key, _) in tag.split(r"\fB").filter_map(|word| word.split_once(r"\fR")) {
                listed.push((header.unwrap_or("[]").to_owned(), key));
                defaults.extend(tag.split_once(" = ").map(|(_, value)| format!("{key} = {value}\n")));
            }
        }
    }

    let text = format!("{MINIMAL}[[peer]]\n");
    let (document, reader) = (DeTable::parse(&text).unwrap(), Reader::default());
    keys::read(&reader.root(document.get_ref()), &key_file::read);
    let mut valid = reader.valid_keys();
    let sections: Vec<_> =
        valid.iter().map(|(header, _)| header.trim_matches(['[', ']']).to_owned()).collect();
    valid.retain(|(header, key)| header != "[]" || !sections.iter().any(|section| section == key));
    let lacks = |list: &[(String, &str)], key: &(String, &str)| !list.contains(key);
    assert_eq!(valid.iter().find(|key| lacks(&listed, key)), None, "it is missing from the page");
    assert_eq!(listed.iter().find(|key| lacks(&valid, key)), None, "there is no such key");

    // The required keys join the defaults. `envelope` is refused without a key.
    let mut defaults = defaults.replace("[[peer]]\n", "").replace("envelope = true\n", "");
    let least = format!("{MINIMAL}{CELL}");
    for section in least.split("\n[") {
        let (header, required) = section.split_once('\n').unwrap();
        defaults = defaults.replace(&format!("{header}\n"), &format!("{header}\n{required}\n"));
    }
    assert_eq!(settings(&defaults), settings(&least));
}

#[test]
fn every_key_reaches_its_own_setting() {
    let read = settings(
        r#"
        profile = "strict"
        state_file = "/var/lib/state"
        user = { id = "u", answer = "manual" }
        network = { interface = "eth1", address = "2001:db8::7", port = 9, ttl = 3, rejoin_interval = "7s" }
        control = { socket = "/tmp/s" }
        dscp = { signalling = 8, signalling_emergency = 46, media_imminent_peril = 44 }
        counters = { cfg11 = 11, cfg12 = 12, c201 = 1, c204 = 4, c205 = 5 }
        [timers]
        tfg1 = "1s"
        tfg3 = "3s"
        tfg4 = "4s"
        tfg5 = "5s"
        tfg11 = "11s"
        tfg12 = "12s"
        t201 = "201s"
        t203 = "203s"
        t204 = "204s"
        t205 = "205s"
        t206 = "206s"
        t207 = "207s"
        t230 = "230s"
        t233 = "233s"
        [[group]]
        name = "g"
        id = "sip:g"
        address = "ff05::1"
        speech_port = 1
        floor_port = 2
        queue = 0
        refresh_interval = "2s"
        max_duration = "6s"
        emergency_timeout = "13s"
        imminent_peril_timeout = "14s"
        allow_emergency = false
        confirm = true
        priority = 7
        max_hold = "8s"
        stall_timeout = "9s"
        rtp_in = "[::1]:5004"
        rtp_out = "127.0.0.1:5006"
        rtp_format = "octet-aligned"
        rtp_payload_type = 99
        "#,
    );
    let (radio, group) = (&read.radio, &read.radio.groups[0]);
    assert_eq!((radio.profile, radio.answer, radio.port, radio.ttl), (Profile::Strict, Answer::Manual, 9, 3));
    assert_eq!((&*radio.interface, read.address), ("eth1", "2001:db8::7".parse().ok()));
    assert_eq!((&read.socket, &read.state_file), (&"/tmp/s".into(), &"/var/lib/state".into()));
    assert_eq!(read.rejoin_interval, Some(std::time::Duration::from_secs(7)));
    assert_eq!(read.dscp.signalling, Marks { basic: 8, imminent_peril: 8, emergency: 46 });
    assert_eq!(read.dscp.media, Marks { basic: 46, imminent_peril: 44, emergency: 46 });
    let t = &radio.timers;
    assert_eq!(
        [t.tfg1, t.tfg3, t.tfg4, t.tfg5, t.tfg11, t.tfg12],
        [1, 3, 4, 5, 11, 12].map(Duration::from_secs)
    );
    assert_eq!(
        [t.t201, t.t203, t.t204, t.t205, t.t206, t.t207, t.t230, t.t233],
        [201, 203, 204, 205, 206, 207, 230, 233].map(Duration::from_secs)
    );
    let c = &radio.counters;
    assert_eq!([c.cfg11, c.cfg12, c.c201, c.c204, c.c205], [11, 12, 1, 4, 5]);
    let limits =
        [group.refresh_interval, group.max_duration, group.emergency_timeout, group.imminent_peril_timeout];
    assert_eq!(limits, [2, 6, 13, 14].map(Duration::from_secs));
    assert_eq!((group.speech_port, group.floor_port, group.queue), (1, 2, 0));
    assert_eq!((group.allow_emergency, group.allow_imminent_peril, group.confirm), (false, true, true));
    assert_eq!((group.priority, group.max_hold.as_secs(), group.stall_timeout.as_secs()), (7, 8, 9));
    let (input, output) = ("[::1]:5004".parse().ok(), "127.0.0.1:5006".parse().ok());
    let ports = Ports {
        target: Target::Group("g".into()),
        input,
        output,
        format: Format::OctetAligned,
        payload_type: 99,
    };
    assert_eq!((&read.local_rtp[0], read.warnings), (&ports, vec![]));
    assert_eq!((radio.private.speech_port, radio.private.floor_port), (1, 2));
}

#[test]
fn the_keys_of_broadcasts_private_calls_and_alerts_reach_their_settings() {
    let timers = "tfb1 tfb2 tfb3 tfp1 tfp2 tfp3 tfp4 tfp5 tfp6 tfp7 tfp8 tfp9 tfe2 tfe1".split(' ');
    let timers: String = timers.zip(1..).map(|(key, value)| format!("{key} = \"{value}s\"\n")).collect();
    let read = settings(&format!(
        r#"{}allow_alert = false
        [timers]
        {timers}
        [counters]
        cfp1 = 1
        cfp3 = 13
        cfp4 = 4
        cfp6 = 6
        [private]
        max_calls = 0
        speech_port = 7
        floor_port = 8
        priority = 9
        max_hold = "10s"
        stall_timeout = "11s"
        rtp_out = "127.0.0.1:5006"
        [[peer]]
        name = "chief"
        id = "sip:c"
        address = "192.0.2.9"
        [[peer]]
        name = "medic"
        id = "sip:m"
        "#,
        MINIMAL.replace("[network]", "organization = \"Fire\"\n[network]")
    ));
    let (radio, t, c, private) = (&read.radio, &read.radio.timers, &read.radio.counters, &read.radio.private);
    let timers = [
        t.tfb1, t.tfb2, t.tfb3, t.tfp1, t.tfp2, t.tfp3, t.tfp4, t.tfp5, t.tfp6, t.tfp7, t.tfp8, t.tfp9,
        t.tfe2, t.tfe1,
    ];
    assert_eq!(timers.map(|timer| timer.as_secs()).to_vec(), Vec::from_iter(1..=14));
    assert_eq!([c.cfp1, c.cfp3, c.cfp4, c.cfp6], [1, 13, 4, 6]);
    assert_eq!((private.max_calls, private.speech_port, private.floor_port, private.priority), (0, 7, 8, 9));
    assert_eq!((private.max_hold.as_secs(), private.stall_timeout.as_secs()), (10, 11));
    assert_eq!(
        (&read.local_rtp[1].target, read.local_rtp[1].output),
        (&Target::any_peer(), "127.0.0.1:5006".parse().ok())
    );
    assert_eq!((radio.organization.as_bytes(), radio.groups[0].allow_alert), (&b"Fire"[..], false));
    let peers: Vec<_> =
        radio.peers.iter().map(|peer| format!("{} {} {:?}", peer.name, peer.id, peer.address)).collect();
    assert_eq!(peers, ["chief sip:c Some(192.0.2.9)", "medic sip:m None"]);
    assert_eq!(read.warnings, [""; 0]);
}

#[test]
fn settings_that_cannot_work_are_warned_of() {
    let long = format!("organization = \"{}\"\n[network]", "é".repeat(200));
    for (text, words) in [
        (
            format!("{MINIMAL}[[peer]]\nname = \"x\"\nid = \"x\"\naddress = \"fe80::1\""),
            "no group uses that IP version",
        ),
        (
            MINIMAL.to_owned()
                + &["x", "y"]
                    .map(|n| format!("[[peer]]\nname = {n:?}\nid = {n:?}\naddress = \"192.0.2.9\"\n"))
                    .concat(),
            "same address",
        ),
        (format!("{MINIMAL}[timers]\ntfe1 = \"5s\""), "lapse"),
        (MINIMAL.replace("[network]", &long), "cut to 255"),
        (MINIMAL.replace("sip:fire", "SIP:Fire"), "group.id SIP:Fireground@fire.example has capitals"),
        (MINIMAL.replace("sip:", "Sip:"), "(and 1 more) has capitals"),
        (MINIMAL.replace("wlan0", "LO"), "but there is lo"),
    ] {
        let warnings = settings(&text).warnings;
        assert!(warnings.len() == 1 && warnings[0].contains(words), "{warnings:?}");
    }
}

#[test]
fn groups_whose_speech_would_mix_are_warned_of() {
    let second = format!("{MINIMAL}[[group]]\nname = \"b\"\nid = \"b\"\naddress = \"239.255.80.1\"\n");
    assert!(settings(&second).warnings[0].starts_with("the groups fireground and b share"));
    assert_eq!(settings(&format!("{second}speech_port = 1")).warnings.len(), 1);
    assert_eq!(settings(&format!("{second}speech_port = 1\nfloor_port = 2")).warnings.len(), 0);
}

#[test]
fn each_permission_has_its_own_key() {
    let keys = [
        "emergency_call",
        "imminent_peril_call",
        "emergency_upgrade",
        "imminent_peril_upgrade",
        "cancel_any_emergency",
        "cancel_any_imminent_peril",
        "alert",
        "private_call",
    ];
    for granted in keys {
        let lines = keys.map(|key| format!("{key} = {}\n", key == granted)).concat();
        let p = settings(&format!("{MINIMAL}[permissions]\n{lines}")).radio.permissions;
        let read = [
            p.emergency_call,
            p.imminent_peril_call,
            p.emergency_upgrade,
            p.imminent_peril_upgrade,
            p.cancel_any_emergency,
            p.cancel_any_imminent_peril,
            p.alert,
            p.private_call,
        ];
        assert_eq!(read, keys.map(|key| key == granted));
    }
}

#[test]
fn a_report_names_the_file_line_key_and_fix_of_every_mistake() {
    let expected = r#"radio.toml:3: network.interface: missing
  3 | [network]
  fix: add a line such as interface = "wlan0" under [network]
mcpttd: radio.toml:4: network.interfce: unknown key
  4 | interfce = "wlan0"
  fix: the nearest valid key is interface"#;
    assert_eq!(report(&MINIMAL.replace("interface", "interfce")), expected);
}

#[test]
fn each_kind_of_mistake_is_explained() {
    let again = "[[group]]\nname = \"sip:fireground@fire.example\"\nid = \"x\"\naddress = \"239.1.1.1\"";
    for (addition, expected) in [
        ("confirm = \"yes\"", [":9: group.confirm: expected true or false, found string", "without quotes"]),
        ("speech_port = 70000", [":9: group.speech_port: 70000 is out of range", "1 to 65535"]),
        ("floor_port = 8809", [":9: group.floor_port: port 8809 has two uses", "network.port"]),
        ("max_duration = 60", [":9: group.max_duration: expected a duration", "\"30s\""]),
        ("max_duration = \"60\"", [":9: group.max_duration: \"60\" is not a duration", "unit"]),
        ("profile = \"strict\"", [":9: group.profile: unknown key", "top of the file"]),
        ("ttl = 1", [":9: group.ttl: unknown key", "move it under [network]"]),
        ("name = \"again\"", [":9: not valid TOML: duplicate key", "once"]),
        ("[timers]\ntfg3 = \"0ms\"", [":10: timers.tfg3: \"0ms\" is out of range", "1ms to"]),
        ("[timers]\ntfg4 = \"61s\"", [":10: timers.tfg4", "to 1m"]),
        ("[timers]\nTFG1 = \"1s\"", [":10: timers.TFG1: unknown key", "nearest valid key is tfg1"]),
        ("[timers]\ntfg13 = \"1s\"", ["TFG13 is calculated", "emergency_timeout"]),
        ("[timers]\nt201 = 40", [":10: timers.t201", "unit"]),
        ("rtp_in = \"localhost:5004\"", [":9: group.rtp_in", "127.0.0.1:5004"]),
        ("rtp_in = \"[::1]:1\"\nrtp_out = \"[::1]:1\"", [":10: group.rtp_out", "same as rtp_in"]),
        ("rtp_format = \"aligned\"", [":9: group.rtp_format", "octet-aligned"]),
        ("queue\u{a0}= 1", [":9: not valid TOML", "U+00A0"]),
        ("confirm = True # yes", [":9: not valid TOML", "write true in lower case"]),
        ("queue = 1\rconfirm = true", [":9: not valid TOML", "LF or CRLF"]),
        ("\u{feff}[timers]", [":9: not valid TOML", "byte order mark"]),
        (
            "[control]\ngroup = \"no-such\"",
            [":10: control.group: this machine has no Unix group", "groupadd"],
        ),
        ("[control]\ngroup = \"Root\"", [":10: control.group", "write \"root\": letter case"]),
        ("[control]\ngroup = -1", [":10: control.group: -1 is out of range", "0 to 4294967294"]),
        ("[control]\ngroup = 0\nread_only_group = \"root\"", [":11: control.read_only_group", "the same"]),
        ("[timer]", [":9: timer: unknown key", "nearest valid key is timers"]),
        ("[[control]]", [":9: control: not the right kind of section", "the line [control]"]),
        ("[private]\nspeech_port = 20002", [":10: private.speech_port: port 20002 has two uses", "differ"]),
        ("[peer]", [":9: peer: not the right kind of section", "the line [[peer]]"]),
        (again, [":10: group.name: \"sip:fireground@fire.example\" is in use above", "its own name"]),
    ] {
        let report = report(&format!("{MINIMAL}{addition}"));
        assert!(expected.iter().all(|words| report.contains(words)), "{report}");
        assert_eq!(report.matches("fix:").count(), 1, "{report}");
    }
}

#[test]
fn bad_required_values_are_explained() {
    for (old, new, expected) in [
        ("239.255.80.1", "192.0.2.1", ":8: group.address: 192.0.2.1 is not a multicast address"),
        ("239.255.80.1", "239.255.80.1:8809", "with no port"),
        ("sip:engine1", "sip: engine1", ":2: user.id: \"sip: engine1@fire.example\" has a space"),
        ("sip:engine1", "\\u001b", "control character"),
        ("wlan0", "", ":4: network.interface: it is empty"),
        ("wlan0", "a-very-long-interface", "at most 15"),
    ] {
        let report = report(&MINIMAL.replace(old, new));
        assert!(report.contains(expected), "{report}");
    }
    assert!(report("").contains("radio.toml: group: there is none"));
}

#[test]
fn files_as_people_save_and_type_them_read_the_same() {
    let plain = format!("profile = \"strict\"\n{MINIMAL}max_duration = \"5m\"\n");
    for variant in [
        format!("\u{feff}{plain}"),
        plain.replace('\n', "\r\n"),
        plain.replace("\"strict\"", "\" Strict\"").replace("5m", "5 M").replace(".example", ".example "),
    ] {
        assert_eq!(settings(&variant), settings(&plain));
    }
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

#[test]
fn utf16_reads_the_same_in_either_order_marked_or_not() {
    let plain = MINIMAL.replace("[network]", "organization = \"Zoë 🚒\"\n[network]");
    for text in [plain.clone(), format!("\u{feff}{}", plain.replace('\n', "\r\n"))] {
        for order in [u16::to_le_bytes, u16::to_be_bytes] {
            assert_eq!(parse("radio.toml", &utf16(&text, order)), Ok(settings(&plain)));
        }
    }
}

#[test]
fn other_encodings_are_named() {
    let latin1 = [MINIMAL.as_bytes(), b"# Zo\xeb"].concat();
    let utf32 = format!("\u{feff}{MINIMAL}").chars().flat_map(|c| u32::from(c).to_le_bytes()).collect();
    let [cut, half] = [&b"#"[..], b"\x3d\xd8"].map(|end| [&utf16(MINIMAL, u16::to_le_bytes), end].concat());
    for (content, line) in [(latin1, 9), (utf32, 1), (cut, 9), (half, 9)] {
        let report = parse("radio.toml", &content).unwrap_err();
        assert!(report.starts_with(&format!("radio.toml:{line}: the file is not UTF-8")), "{report}");
    }
}

#[test]
fn unix_groups_are_given_by_name_or_number() {
    let access = |keys: &str| settings(&format!("{MINIMAL}[control]\n{keys}")).access;
    assert_eq!(access(""), Access::default());
    assert_eq!(access("group = \" root \""), Access { group: Some(0), read_only_group: None });
    assert_eq!(
        access("group = 61001\nread_only_group = \"61002\""),
        Access { group: Some(61001), read_only_group: Some(61002) }
    );
}

#[test]
fn keys_reach_their_owners_and_gaps_in_them_are_warned_of() {
    let by_name = |file: &Path| {
        let number = file.to_str().unwrap().parse().unwrap();
        Ok(Keys::new(mcptt_protocol::keys::Key::new([0, 0, 0, number], [number; 16], [0; 16])))
    };
    let read = |text: &str| super::parse("radio.toml", text.as_bytes(), &by_name);
    let peer = "[[peer]]\nname = 'p'\nid = 'sip:p'\nkey_file = '2'\nenvelope = false\n";
    let Settings { radio, warnings, .. } =
        read(&format!("{MINIMAL}key_file = '1'\n{peer}[private]\nkey_file = '3'")).unwrap();
    let all = [&radio.groups[0].protection, &radio.peers[0].protection, &radio.private.protection];
    let shown = all.map(|found| {
        found.as_ref().map(|found| format!("{} {}", found.keys.sending(), found.envelope)).unwrap()
    });
    assert_eq!(
        (shown, warnings),
        (["00000001 true", "00000002 false", "00000003 true"].map(String::from), vec![])
    );

    let other = "[[group]]\nname = 'g'\nid = 'sip:g'\naddress = '239.255.80.2'\nkey_file = '1'";
    let warnings = read(&format!("{MINIMAL}key_file = '1'\n{other}")).unwrap().warnings;
    assert!(
        warnings[0].contains("fireground and g share a key") && warnings[1].contains("[private] has none")
    );
    assert!(read(&format!("{MINIMAL}envelope = true")).unwrap_err().contains("it protects nothing"));
}
