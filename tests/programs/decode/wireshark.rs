//! `wireshark/monp.lua`, run by tshark.

use std::process::Command;

use mcptt_protocol::wire::DecodeError;
use mcptt_protocol::wire::monp::Message;

use super::samples::*;
use crate::support::Process;

/// For each packet, the fields that it has, as `name=value`. A Lua error fails the test.
#[track_caller]
fn tshark(capture: &Pcap, options: &str, fields: &str) -> Vec<String> {
    // With a home of its own it loads neither the user's preferences nor an installed copy of the script.
    let home = tempfile::tempdir().unwrap();
    std::fs::write(home.path().join("in.pcap"), &capture.octets).unwrap();
    let mut command = Command::new("tshark");
    command.current_dir(&home).env("HOME", home.path()).env_remove("XDG_CONFIG_HOME");
    command.args(["-X", concat!("lua_script:", env!("CARGO_MANIFEST_DIR"), "/wireshark/monp.lua")]);
    command.args("-n -r in.pcap -T fields -e _ws.lua.error".split(' ')).args(options.split_whitespace());
    command.args(fields.split_whitespace().flat_map(|field| ["-e".to_owned(), field.replace('~', "monp.")]));
    let mut program = Process::spawn(&mut command);
    let output = program.exits(0).replace(".000000000 UTC", "");
    assert!(!program.stderr().contains("Lua"), "{}", program.stderr());

    let packet = |(index, line): (usize, &str)| {
        let values = line.strip_prefix('\t').unwrap_or_else(|| panic!("a Lua error in packet {}", index + 1));
        let pairs = fields.split_whitespace().zip(values.split('\t')).filter(|(_, value)| !value.is_empty());
        Vec::from_iter(pairs.map(|(name, value)| format!("{}={value}", name.replace('~', "")))).join(" ")
    };
    output.lines().enumerate().map(packet).collect()
}

const PROBLEMS: &str = "~truncated ~empty ~reserved ~ignored ~decimal_iei ~snapped";

#[test]
#[ignore = "needs tshark"]
fn all_twenty_messages_have_the_right_fields_and_names() {
    let capture = Pcap::of(MESSAGES.map(|(words, ..)| words));
    let fields = "~type ~call_id ~call_type ~mode ~reason ~refresh_interval ~start_time ~change_time ~group \
        ~originator ~changed_by ~sender ~caller ~callee ~organization ~location ~confirm ~probe_response ~user \
        _ws.expert.message";
    let expected = MESSAGES.map(|(words, _, fields)| format!("type=0x{} {fields}", &words[..2]));
    assert_eq!(tshark(&capture, "", fields), expected);

    let infos = tshark(&capture, "", "_ws.col.Info");
    for (info, (words, ..)) in infos.iter().zip(MESSAGES) {
        let name = Message::decode(&octets(words)).unwrap().name();
        assert!(info.starts_with(&format!("_ws.col.Info={name}, ")), "{info}");
    }
    assert!(
        infos[7].ends_with(r#"call 13398, manual, emergency private call, caller a, callee b, at "exit""#)
    );
    let with_sdp = ["02", "06", "08", "0a"].map(|code| format!("type=0x{code} sdp.media.port=30000,30002"));
    assert_eq!(tshark(&capture, "-Y monp.sdp", "~type sdp.media.port"), with_sdp);
}

#[test]
#[ignore = "needs tshark"]
fn every_truncation_is_judged_as_the_radio_judges_it_and_the_snap_length_is_not_blamed_on_the_sender() {
    let (mut short, mut snapped, mut expected) = (Pcap::new(), Pcap::new(), Vec::new());
    for message in MESSAGES.map(|(words, ..)| octets(words)) {
        // UDP hands an empty payload to nobody.
        for length in 1..message.len() {
            short.add(8809, &message[..length]);
            snapped.snapped(8809, &message, length);
            expected.push(if Message::decode(&message[..length]).is_ok() { "" } else { "truncated=1" });
        }
    }
    assert_eq!(tshark(&short, "", "~truncated ~snapped _ws.malformed.expert"), expected);
    assert_eq!(tshark(&snapped, "", PROBLEMS), vec!["snapped=1"; expected.len()]);
}

#[test]
#[ignore = "needs tshark"]
fn any_changed_octet_is_a_fault_only_if_the_radio_finds_one() {
    let (mut capture, mut faults) = (Pcap::new(), Vec::new());
    for message in MESSAGES.map(|(words, ..)| octets(words)) {
        for index in 0..message.len() {
            for octet in [0x00, 0x02, 0x0a, 0x15, 0x25, 0x78, 0xff] {
                let changed = [&message[..index], &[octet], &message[index + 1..]].concat();
                capture.add(8809, &changed);
                faults.push(Message::decode(&changed).is_err_and(|error| error != DecodeError::Foreign));
            }
        }
    }
    let seen = tshark(&capture, "", "~truncated ~empty ~reserved");
    assert_eq!(Vec::from_iter(seen.iter().map(|problems| !problems.is_empty())), faults);
}

#[test]
#[ignore = "needs tshark"]
fn odd_messages_are_explained() {
    let announcement = "02 0001 01 2710 0000000000 ffffffffff 'g SDP 'a 'a";
    let (decimal, repeated) = (format!("{announcement} 50 51"), format!("{announcement} 80 80"));
    let cases = [
        ("17 'g", "reserved=1"),
        ("03 0001 07 'g 'a", "reserved=1"),
        ("03 0001 05 'g 'a", "reserved=1"),
        ("0b 0001 05 'a 'b", "reserved=1"),
        ("01 '", "empty=1"),
        ("11 'g 'a '", ""),
        ("11 'g 'a 'o 78 0009 00", "ignored=1"),
        (
            "11 'g 'a 'o 90 05 01 78 7f 'x 78 'here 78 'there",
            "ignored=1 unknown_element=0x90,0x05,0x7f location=here",
        ),
        (&decimal, "decimal_iei=1,1 confirm=1 probe_response=1"),
        (&repeated, "ignored=1 confirm=1"),
        ("15 12 'g", "carried=12000167"),
        ("16", "truncated=1"),
    ];
    let fields = format!("{PROBLEMS} ~unknown_element ~location ~confirm ~probe_response ~carried");
    assert_eq!(tshark(&Pcap::of(cases.map(|case| case.0)), "", &fields), cases.map(|case| case.1));

    let infos = tshark(&Pcap::of(["15 12", "16 81", ESCAPES]), "", "_ws.col.Info");
    assert!(infos[0].ends_with("=MCDATA MESSAGE CARRIER") && infos[1].ends_with("=MCVIDEO MESSAGE CARRIER"));
    assert!(infos[2].contains("u001b]0;x") && !infos[2].contains(char::is_control), "{:?}", infos[2]);
}

#[test]
#[ignore = "needs tshark"]
fn the_sdp_makes_its_ports_rtp_and_rtcp_on_the_port_that_the_preference_names() {
    let mut capture = Pcap::of(["01 'g"]);
    capture.add(9000, &octets(MESSAGES[1].0)).add(30000, &speech(7, 1)).add(30002, &octets(FLOOR_RELEASE));
    // Wireshark may guess that floor control is RTCP, which would hide whether the script had said so.
    let read = |options: &str| {
        tshark(&capture, &format!("--disable-heuristic rtcp_udp {options}"), "~type rtp.seq rtcp.app.name")
    };
    assert_eq!(read(""), ["type=0x01", "", "", ""]);
    for passes in ["", "-2"] {
        let seen = read(&format!("-o monp.ports:9000-9001 {passes}"));
        assert_eq!(seen, ["", "type=0x02", "rtp.seq=1", "rtcp.app.name=MCPT"]);
    }
}

#[test]
#[ignore = "needs tshark"]
fn an_envelope_shows_its_clear_part_and_is_no_fault() {
    let mut capture = Pcap::new();
    capture.add(
        8809,
        &[&[0xe5, 1, 9, 9, 9, 9, 0, 0, 0, 7][..], &[8; 8], &5u64.to_be_bytes(), &[0; 49]].concat(),
    );
    let shown = tshark(&capture, "", &format!("~label ~key ~counter _ws.col.Info {PROBLEMS}"));
    assert_eq!(shown, ["label=09090909 key=00000007 counter=5 _ws.col.Info=Protected, key 00000007"]);
}
