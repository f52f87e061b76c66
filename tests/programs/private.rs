//! Private calls between real daemons.

use std::fs;

use mcptt_protocol::wire::amr::Format;
use mcptt_protocol::wire::monp::Message;
use mcptt_protocol::wire::rtp;

use crate::support::sound::*;
use crate::support::*;

/// On a busy machine the defaults' 120 ms can pass before the other daemon runs.
const PATIENT: &str =
    "timers = { tfp1 = \"2s\", tfp3 = \"2s\", tfp4 = \"2s\", tfp6 = \"2s\", t201 = \"200ms\" }\n";

fn peer(name: &str, address: std::net::IpAddr) -> String {
    format!("[[peer]]\nname = {name:?}\nid = {:?}\naddress = \"{address}\"\n", id(name))
}

/// A radio that has the chief's address.
fn caller(lab: &mut Lab, name: &str, chief: &Radio) -> Radio {
    let chief = peer("chief", lab.host(chief.host).ipv4());
    lab.radio(name, &format!("{PATIENT}{}{chief}", fireground()))
}

/// The medic has the chief's address, and the chief has to learn the medic's.
fn pair(lab: &mut Lab, chiefs_settings: &str) -> (Radio, Radio) {
    let chief = lab.radio("chief", &format!("{PATIENT}{chiefs_settings}{}", fireground()));
    let medic = caller(lab, "medic", &chief);
    (chief, medic)
}

fn talk_both_ways(lab: &mut Lab, chief: &Radio, medic: &Radio) {
    for (talker, to, listener, from, pitch) in
        [(medic, "chief", chief, "medic", 140.0), (chief, "medic", medic, "chief", 110.0)]
    {
        let said = voice(1.0, 16_000, pitch);
        write_wav(&lab.path("said.wav"), &said, 16_000, 1);
        let mut listen = listener.listen(&format!("--peer {from} heard.wav --bursts 1"));
        talker.ctl(&format!("talk --peer {to} said.wav")).exits(0);
        listen.exits(0);
        assert!(listen.stderr().ends_with(&format!("{from} talked for 1.02 s\n")), "{}", listen.stderr());
        assert_whole(&said, &read_wav(&lab.path("heard.wav")));
    }
}

#[test]
fn a_private_call_carries_speech_both_ways_and_the_group_hears_nothing() {
    in_lab(|lab| {
        let (mut chief, medic) = pair(lab, "");
        let taps = [lab.tap(IPV4), lab.floor_tap(IPV4), lab.speech_tap(IPV4)];
        assert!(chief.ctl("call --peer medic").exits(1).contains("no peer"));
        talk_both_ways(lab, &chief, &medic);
        let status = chief.ctl("status").exits(0);
        assert!(
            status.contains("private with medic: basic call, started by medic")
                && status.contains("(learned)"),
            "{status}"
        );

        assert!(chief.ctl("release").exits(1).contains("add --peer medic"));
        chief.ctl("release --peer medic").exits(0);
        medic.ctl("wait --peer chief idle").exits(0);
        eventually("P0", || (chief.status()["private_calls"] == json!([])).then_some(()));
        assert!(taps.iter().all(|tap| waiting_packets(tap).is_empty()));
    });
}

#[test]
fn a_private_call_over_ipv6_reaches_a_peer_that_was_heard_in_the_group() {
    in_namespaces(|lab| {
        let settings = format!("{PATIENT}{}", group("fireground", IPV6));
        let (chief, mut medic) = (lab.radio("chief", &settings), lab.radio("medic", &settings));
        chief.ctl("call").exits(0);
        medic.await_states(&["S3 T2"]);
        assert_eq!(medic.status()["peers"][0]["address"], json!(lab.host(chief.host).ipv6()));
        talk_both_ways(lab, &chief, &medic);
    });
}

#[test]
fn private_messages_go_to_the_monp_port_with_the_ttl_and_the_marking() {
    in_namespaces(|lab| {
        for (address, observer) in
            [(IPV4, lab.network.observer().ipv4()), (IPV6, lab.network.observer().ipv6())]
        {
            let tap = lab.tap(&observer.to_string());
            let radio = lab.radio(
                &format!("r{}", address.len()),
                &(group("fireground", address) + &peer("chief", observer)),
            );
            assert!(radio.ctl("call --peer chief").exits(1).contains("not answered"));
            let packet = next_packet(&tap);
            assert_eq!(
                (Message::decode(&packet.payload).unwrap().name(), packet.ttl, packet.dscp),
                ("PRIVATE CALL SETUP REQUEST", 255, 40)
            );
        }
    });
}

#[test]
fn a_manual_call_rings_until_it_is_rejected_cancelled_or_accepted() {
    in_lab(|lab| {
        let (chief, medic) = pair(lab, "");
        chief.ctl("wait --peer * idle").exits(0);
        let ring = || {
            let call = medic.ctl("call --peer chief --manual");
            assert!(chief.ctl("wait --peer * ringing").exits(0).contains("private with medic: ringing"));
            call.says("chief's radio is ringing");
            call
        };
        for (reason, words) in
            [("", "rejected by chief"), (" --reason busy", "busy"), (" --reason failed", "no reason")]
        {
            let mut call = ring();
            chief.ctl(&format!("reject --peer medic{reason}")).exits(0);
            assert!(call.exits(1).contains(words), "{}", call.stderr());
        }

        let mut call = ring();
        call.signal(Signal::SIGINT);
        call.signal(Signal::SIGTERM);
        assert!(call.exits(1).contains("the call is cancelled"));
        chief.ctl("wait --peer medic idle").exits(0);
        medic.ctl("wait --peer chief idle").exits(0);

        let mut call = ring();
        assert!(chief.ctl("accept --peer medic").exits(0).contains("[P4 Q1]"));
        assert!(call.exits(0).contains("[P4 Q1]"));
    });
}

#[test]
fn the_callee_of_a_strict_radio_can_talk_first() {
    in_lab(|lab| {
        let (chief, medic) = pair(lab, "profile = \"strict\"\n");
        // This gives the chief the medic's address.
        medic.ctl("broadcast").exits(0);
        chief.ctl("wait B2").exits(0);
        chief.ctl("call --peer medic").exits(0);
        fs::write(lab.path("said.awb"), awb(0..5)).unwrap();
        medic.ctl("talk --peer chief said.awb").exits(0);
    });
}

#[test]
fn either_party_raises_and_lowers_the_emergency() {
    in_lab(|lab| {
        let (chief, medic) = pair(lab, "");
        let mut events = chief.connect();
        events.call("subscribe", json!({}));
        medic.ctl("call --peer chief --emergency --location stairs").exits(0);
        let event = events.event("call.established");
        assert_eq!(
            (&event["type"], &event["peer"], &event["location"]),
            (&json!("emergency"), &json!(id("medic")), &json!("stairs"))
        );
        assert!(chief.ctl("downgrade --peer medic").exits(1).contains("cancel_any_emergency"));
        medic.ctl("downgrade --peer chief").exits(0);
        chief.ctl("wait --peer medic basic").exits(0);

        assert!(
            chief.ctl("upgrade --peer medic emergency").exits(0).contains("emergency call, raised by chief")
        );
        assert!(medic.ctl("status").exits(0).contains("[P4 Q2]"));
        chief.ctl("downgrade --peer medic").exits(0);
        medic.ctl("wait --peer chief Q1").exits(0);
    });
}

#[test]
fn calls_run_side_by_side_up_to_the_limit() {
    in_lab(|lab| {
        let (chief, medic) = pair(lab, "private.max_calls = 2\n");
        let [engine, ladder] = ["engine", "ladder"].map(|name| caller(lab, name, &chief));
        let mut programs = Vec::new();
        for (name, frames) in [("medic", 0..40), ("engine", 100..140)] {
            fs::write(lab.path(&format!("{name}.awb")), awb(frames)).unwrap();
            programs.push(chief.listen(&format!("--peer {name} from-{name}.awb --bursts 1")));
        }
        programs
            .extend([medic.ctl("talk --peer chief medic.awb"), engine.ctl("talk --peer chief engine.awb")]);
        programs.iter_mut().for_each(|program| _ = program.exits(0));
        assert_eq!(
            ["from-medic.awb", "from-engine.awb"].map(|name| fs::read(lab.path(name)).unwrap()),
            [awb(0..40), awb(100..140)]
        );

        assert!(ladder.ctl("talk --peer chief medic.awb").exits(1).contains("chief is busy"));
        assert!(chief.ctl("call --peer ladder").exits(1).contains("private.max_calls is 2"));
    });
}

#[test]
fn one_loudspeaker_serves_whoever_calls() {
    in_lab(|lab| {
        let host = lab.add_host();
        let speaker = lab.local_socket(host);
        let settings =
            format!("{PATIENT}private.rtp_out = \"{}\"\n{}", speaker.local_addr().unwrap(), fireground());
        let mut chief = lab.radio_on(host, "chief", &settings);
        chief.await_link(true);
        fs::write(lab.path("said.awb"), awb(0..10)).unwrap();
        let mut listen = chief.listen("--peer * heard.awb --bursts 2");
        for name in ["medic", "engine"] {
            let radio = caller(lab, name, &chief);
            radio.ctl("talk --peer chief said.awb").exits(0);
            listen.says(&format!("{name} talked"));
        }
        listen.exits(0);
        assert_eq!(fs::read(lab.path("heard.awb")).unwrap(), awb((0..10).chain(0..10)));

        let mut buffer = [0; 200];
        let packets = std::iter::repeat_with(|| {
            let length = speaker.recv(&mut buffer).unwrap();
            rtp::Packet::decode(&buffer[..length], Format::BandwidthEfficient).unwrap()
        });
        let numbers: Vec<u8> = packets
            .filter(rtp::Packet::has_speech)
            .take(20)
            .map(|packet| packet.frames[0].speech()[0])
            .collect();
        assert_eq!(numbers, Vec::from_iter((0..10).chain(0..10)));
    });
}

#[test]
fn a_port_that_is_taken_stops_private_calls_alone_and_says_so() {
    in_lab(|lab| {
        let host = lab.add_host();
        let endpoint = (lab.host(host).ipv4(), lab.network.ports().speech);
        let squatter = lab.host(host).run(|| Ok(std::net::UdpSocket::bind(endpoint)?)).unwrap();
        let mut chief = lab.radio_on(host, "chief", &format!("{PATIENT}{}", fireground()));
        assert!(chief.await_link(true)["no_private_calls"].as_str().unwrap().contains("[private]"));
        let medic = caller(lab, "medic", &chief);
        assert!(medic.ctl("call --peer chief").exits(1).contains("no media in common"));
        assert!(chief.ctl("call --peer medic").exits(1).contains("cannot listen"));
        chief.ctl("call").exits(0);

        drop(squatter);
        eventually("the port", || chief.status()["link"].get("no_private_calls").is_none().then_some(()));
        assert!(medic.ctl("call --peer chief --emergency --location=").exits(0).contains("[P4 Q2]"));
    });
}

#[test]
fn the_peer_is_told_when_a_daemon_stops_or_comes_back_from_a_crash() {
    in_lab(|lab| {
        let (chief, mut medic) = pair(lab, "");
        for signal in [Signal::SIGKILL, Signal::SIGTERM] {
            medic.ctl("call --peer chief").exits(0);
            chief.ctl("wait --peer medic in-call").exits(0);
            medic.daemon.signal(signal);
            eventually("its end", || (!medic.daemon.is_running()).then_some(()));
            medic = lab.start(medic.host, "medic");
            chief.ctl("wait --peer medic idle").exits(0);
        }
    });
}
