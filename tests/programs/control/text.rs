//! Whatever a peer writes reaches the terminal as text.

use std::process::Command;

use mcptt_protocol::wire::amr::{Format, Frame};
use mcptt_protocol::wire::monp::*;
use mcptt_protocol::wire::sdp::Sdp;
use mcptt_protocol::wire::{floor, rtp};

use crate::support::*;

/// C0, DEL, C1, overrides and isolates, a line separator, and octets that are not UTF-8: C1 alone, a surrogate and
/// an overlong ESC.
fn evil(name: &str) -> Octets {
    let text = "\x1b]0;x\x07\r\n\0\x7f\u{9b}\u{85}\u{202e}\u{2066}\u{2028}";
    Octets::new(
        [b"sip:", name.as_bytes(), text.as_bytes(), b"\x9b\xed\xa0\x80\xc0\x9bEND@fire.example"].concat(),
    )
    .unwrap()
}

/// The program has shown each of these evil names, whole on one line, and nothing but plain characters.
#[track_caller]
fn assert_tame(process: &Process, names: &[&str]) {
    let output = String::from_utf8(process.stdout_octets()).unwrap() + &process.stderr();
    assert!(
        output.chars().all(|c| matches!(c, ' '..='~' | '\n' | char::REPLACEMENT_CHARACTER)),
        "{output:?}"
    );
    for name in names {
        let start = format!(r"{name}\u001b");
        assert!(
            output.lines().any(|line| line.split_once(&start).is_some_and(|(_, rest)| rest.contains("END"))),
            "{name}: {output}"
        );
    }
}

#[test]
fn forged_text_in_every_field_is_escaped_by_every_command() {
    in_lab(|lab| {
        let settings = format!("timers.t203 = \"1h\"\ntimers.tfe1 = \"1h\"\n{}", fireground());
        let (mut radio, ports) = (lab.radio("radio", &settings), lab.network.ports());
        let (tap, floor_tap, speech) = (lab.tap(IPV4), lab.floor_tap(IPV4), lab.speech_tap(IPV4));
        let follow = |radio: &Radio, arguments: &str, ready| {
            [radio.ctl(arguments), radio.ctl(&format!("--json {arguments}"))].map(|process| {
                process.says(ready);
                process
            })
        };
        let events = follow(&radio, "events", "following");
        let listen = radio.listen("heard.awb");

        let tester = lab.network.observer().ipv4();
        let sdp = |address| {
            let (head, ours) =
                (b"v=0\r\ns=".as_slice(), Sdp::new(tester, address, ports.speech, ports.floor).to_string());
            Octets::new([head, evil("session").as_bytes(), b"\r\n", ours.as_bytes()].concat()).unwrap()
        };
        let (group, group_sdp) = (element(&id("fireground")), sdp(IPV4.parse().unwrap()));
        let call = new_call("fireground", "x", 1, CallType::Emergency);
        let call = Announcement {
            originator: evil("starter"),
            changed_by: evil("raiser"),
            sdp: group_sdp.clone(),
            ..call
        };
        tap.send(&Message::GroupCallAnnouncement(call).encode()).unwrap();
        radio.await_states(&["S3 T1"]);

        let mut taken = floor::Message::new(floor::Kind::Taken, 7, evil("talker"));
        (taken.party, taken.indicator) = (Some(7), Some(floor::Indicator::new(CallType::Emergency, false)));
        floor_tap.send(&taken.encode()).unwrap();
        events[0].says("talker");
        let mut packet = rtp::Packet::default();
        (packet.ssrc, packet.payload_type, packet.frames) = (7, 97, vec![Frame::new(2, &[0; 32]).unwrap()]);
        speech.send(&packet.encode(Format::default())).unwrap();
        radio.await_count("speech_heard", 1);
        floor_tap.send(&floor::Message::new(floor::Kind::Release, 7, evil("talker")).encode()).unwrap();
        listen.says("talked for");

        radio.act("alert.raise", "");
        let reply =
            AlertReply { group: group.clone(), originator: element(&id("radio")), sender: evil("helper") };
        // A location that is not UTF-8 would be shown in base64.
        let location = Octets::new(String::from_utf8_lossy(evil("place").as_bytes()).into_owned());
        let mut waits = follow(&radio, "wait alert.raised", "waiting");
        for message in [
            Message::GroupEmergencyAlertAck(reply),
            Message::GroupCallAccept(Accept {
                call_id: 1,
                call_type: CallType::Emergency,
                group: group.clone(),
                sender: evil("joiner"),
            }),
            Message::GroupCallBroadcast(Broadcast {
                call_id: 2,
                originator: evil("herald"),
                group: group.clone(),
                sdp: group_sdp,
            }),
            Message::GroupEmergencyAlert(Alert {
                group,
                originator: evil("victim"),
                organization: Some(evil("brigade")),
                location: location.clone(),
            }),
        ] {
            tap.send(&message.encode()).unwrap();
        }
        for wait in &mut waits {
            wait.exits(0);
            assert_tame(wait, &["victim", "brigade", "place"]);
        }

        let call = PrivateCall { call_id: 3, caller: evil("caller"), callee: element(&id("radio")) };
        let setup = PrivateSetup {
            call,
            mode: CommencementMode::Manual,
            emergency: true,
            sdp: sdp(tester),
            location,
        };
        let socket = lab.network.observer().run(|| Ok(std::net::UdpSocket::bind((tester, 0))?)).unwrap();
        socket
            .send_to(
                &Message::PrivateCallSetupRequest(setup).encode(),
                (lab.host(radio.host).ipv4(), ports.monp),
            )
            .unwrap();
        events.iter().chain([&radio.daemon]).for_each(|process| process.says(r"caller\u001b"));

        let all = ["raiser", "helper", "herald", "victim", "brigade", "place", "caller"];
        for process in events.iter().chain([&radio.daemon]) {
            assert_tame(process, &all);
            assert_tame(process, &["talker"]);
        }
        assert_tame(&events[0], &["joiner"]);
        assert_tame(&listen, &["talker"]);
        for (arguments, status, names) in [
            ("status", 0, &all[..]),
            ("status", 0, &["starter"]),
            ("wait alert", 0, &["victim"]),
            ("wait --peer * ringing", 0, &["caller"]),
            ("call", 0, &["raiser"]),
            ("alert", 0, &["helper"]),
            ("downgrade", 1, &["raiser"]),
            ("accept", 1, &["caller"]),
            ("wait B2", 0, &["herald"]),
        ] {
            for style in ["", "--json "] {
                let mut ctl = radio.ctl(&format!("{style}{arguments}"));
                ctl.exits(status);
                assert_tame(&ctl, names);
            }
        }

        // The lab names the emergency for which it leaves an attached radio alone.
        radio.act("alert.cancel", "");
        radio.act("call.release", "");
        std::fs::write(lab.path("x.drill"), "radio a\na call.start").unwrap();
        let mut run = Command::new(MCPTT_LAB);
        let mut run = Process::spawn(
            run.args(["run", "x.drill", "--attach", "a=radio.sock"]).current_dir(lab.path("")),
        );
        assert!(run.exits(1).contains("which may be real"));
        assert_tame(&run, &["victim"]);
    });
}
