//! `mcpttctl talk`, `listen` and `ptt` between real daemons, and the speech API under them.

use std::fs;
use std::io::Write;
use std::net::UdpSocket;
use std::time::Instant;

use mcptt_protocol::wire::amr::{FILE_MAGIC, Format, Frame};
use mcptt_protocol::wire::floor::Kind;
use mcptt_protocol::wire::rtp;

use crate::support::sound::*;
use crate::support::*;

fn pair(lab: &mut Lab) -> (Radio, Radio) {
    // On a busy machine a talker may be slow to answer a request.
    let settings = format!("timers.t201 = \"200ms\"\n{}", fireground());
    (lab.radio("chief", &settings), lab.radio("medic", &settings))
}

#[test]
fn a_wav_file_is_heard_whole_in_a_new_call_and_in_an_idle_one() {
    in_lab(|lab| {
        let (chief, medic) = pair(lab);
        for (rate, channels) in [(44_100, 2), (8000, 1)] {
            write_wav(&lab.path("said.wav"), &voice(1.0, rate, 140.0), rate, channels);
            let mut listen = medic.listen("heard.wav --bursts 1");
            assert!(chief.ctl("talk said.wav").exits(0).contains("go ahead"));
            listen.exits(0);
            assert!(listen.stderr().ends_with("chief talked for 1.02 s\n"), "{}", listen.stderr());
            assert_whole(&voice(1.0, 16_000, 140.0), &read_wav(&lab.path("heard.wav")));
        }
    });
}

#[test]
fn raw_sound_goes_from_pipe_to_pipe() {
    in_lab(|lab| {
        let (chief, medic) = pair(lab);
        let (mut listen, mut recorder) = (medic.listen("- --bursts 1"), medic.listen("heard.wav --bursts 1"));
        let (mut talk, mut microphone) = chief.ctl_with_input("talk -");
        let said = voice(1.0, 16_000, 120.0);
        microphone.write_all(&raw(&said)).unwrap();
        drop(microphone);
        talk.exits(0);
        recorder.exits(0);
        let recorded = read_wav(&lab.path("heard.wav"));
        assert_whole(&said, &recorded);

        // On a busy machine a loudspeaker is also given sound for the moments when it had to wait.
        listen.exits(0);
        let played = from_raw(&listen.stdout_octets());
        assert!(played.len() >= recorded.len() && played[..320] == recorded[..320]);
    });
}

#[test]
fn talkers_queue_and_an_awb_file_arrives_bit_for_bit() {
    in_lab(|lab| {
        let (mut chief, medic) = pair(lab);
        let engine = lab.radio("engine", &format!("timers.t201 = \"200ms\"\n{}", fireground()));
        fs::write(lab.path("said.awb"), awb(0..20)).unwrap();
        let mut listen = medic.listen("heard.awb --bursts 2");
        chief.act("floor.request", "");
        engine.ctl("wait has-no-permission").exits(0);
        let mut talk = engine.ctl("talk said.awb");
        talk.says("number 1 in the queue");
        assert!(
            chief
                .ctl("status")
                .exits(0)
                .contains("this radio has the floor; waiting: engine [has-permission]")
        );

        // Two frames of mode 2 that begin with 100 and 101.
        let frames = format!("FGQA{0}FGUA{0}", "A".repeat(40));
        chief.rpc.call("speech.send", json!({"group": "fireground", "frames": frames}));
        chief.act("floor.release", "");
        talk.exits(0);
        listen.exits(0);
        assert_eq!(fs::read(lab.path("heard.awb")).unwrap(), awb((100..102).chain(0..20)));
    });
}

#[test]
fn ctrl_c_does_not_clip_a_microphone_that_had_to_wait() {
    interrupt_a_microphone(false);
}

#[test]
fn ctrl_c_does_not_clip_a_microphone_that_writes_wav() {
    interrupt_a_microphone(true);
}

fn interrupt_a_microphone(header: bool) {
    in_lab(|lab| {
        let (mut chief, medic) = pair(lab);
        chief.act("floor.request", "");
        medic.ctl("wait has-no-permission").exits(0);
        let mut listen = chief.listen("heard.wav --bursts 1");
        let (mut talk, mut microphone) = medic.ctl_with_input("talk -");
        let said = voice(1.0, 16_000, 120.0);
        write_wav(&lab.path("said.wav"), &said, 16_000, 1);
        microphone
            .write_all(&if header { fs::read(lab.path("said.wav")).unwrap() } else { raw(&said) })
            .unwrap();
        talk.says("in the queue");
        // As long as it took to say.
        chief.ctl("wait floor.warning --timeout 2s").exits(1);
        chief.act("floor.release", "");
        talk.says("go ahead");
        talk.signal(Signal::SIGINT);
        drop(microphone);
        talk.exits(0);
        listen.exits(0);
        assert_whole(&said, &read_wav(&lab.path("heard.wav")));
    });
}

#[test]
fn an_emergency_cuts_a_talker_off_and_a_denied_talker_is_told() {
    in_lab(|lab| {
        let settings = format!("timers.t201 = \"300ms\"\n{}queue = 0", fireground());
        let (chief, engine) = (lab.radio("chief", &settings), lab.radio("engine", &settings));
        fs::write(lab.path("long.awb"), awb((0..=255).cycle().take(1400))).unwrap();
        fs::write(lab.path("short.awb"), awb(0..5)).unwrap();
        let mut orders = chief.ctl("talk long.awb");
        engine.ctl("wait has-no-permission").exits(0);
        assert!(engine.ctl("talk short.awb").exits(1).contains("floor denied"));
        engine.ctl("talk --emergency short.awb").exits(0);
        assert!(orders.exits(1).contains("floor lost: pre-empted by engine"));

        // Nor does a mayday wait for its own radio.
        let mut routine = chief.ctl("talk long.awb");
        routine.says("go ahead");
        chief.ctl("talk --emergency short.awb").exits(0);
        assert!(routine.exits(1).contains("Another client"));
    });
}

#[test]
fn the_talk_limit_warns_and_then_ends_talk_with_a_failure() {
    in_lab(|lab| {
        let chief = lab
            .radio("chief", &format!("timers = {{ t206 = \"200ms\", t207 = \"200ms\" }}\n{}", fireground()));
        fs::write(lab.path("long.awb"), awb(0..200)).unwrap();
        let mut talk = chief.ctl("talk long.awb");
        assert!(talk.exits(1).contains("talk limit") && talk.stdout().contains("1 s left to talk"));
    });
}

#[test]
fn a_dead_client_a_stalled_source_and_a_stopped_daemon_each_free_the_floor() {
    in_lab(|lab| {
        // No timer can be what frees it.
        let settings =
            format!("timers = {{ t203 = \"1h\", t206 = \"1h\" }}\n{}stall_timeout = \"300ms\"", fireground());
        let (mut chief, medic) = (lab.radio("chief", &settings), lab.radio("medic", &settings));
        let floor_is = |state| medic.ctl(&format!("wait {state}")).exits(0);

        let ptt = chief.ctl("ptt --for 1h");
        floor_is("has-no-permission");
        drop(ptt);
        floor_is("silence");

        let (mut talk, mut microphone) = chief.ctl_with_input("talk -");
        microphone.write_all(&raw(&voice(0.1, 16_000, 120.0))).unwrap();
        assert!(talk.exits(1).contains("the speech stopped coming"));
        floor_is("silence");

        chief.act("floor.request", "");
        floor_is("has-no-permission");
        chief.daemon.signal(Signal::SIGTERM);
        chief.daemon.exits(0);
        floor_is("silence");
    });
}

#[test]
fn ptt_is_held_until_enter_or_for_its_time_or_until_ctrl_c() {
    in_lab(|lab| {
        let (floor, mut chief) = (lab.floor_tap(IPV4), lab.radio("chief", &fireground()));
        let (mut ptt, mut keyboard) = chief.ctl_with_input("ptt");
        ptt.says("go ahead");
        assert!(chief.ctl("ptt").exits(1).contains("PTT is held already"));
        keyboard.write_all(b"\n").unwrap();
        assert!(ptt.exits(0).ends_with("PTT let go\n") && ptt.stderr().contains("no speech was sent"));
        assert_eq!(next_floor(&floor, Kind::Release).user.to_string(), id("chief"));

        let (mut ptt, mut pipeline) = chief.ctl_with_input("ptt");
        pipeline.write_all(b"SDP:\nv=0\n\n").unwrap();
        ptt.says("go ahead");
        drop(pipeline);
        ptt.exits(0);

        let started = Instant::now();
        chief.ctl("ptt --for 2s").exits(0);
        assert!(started.elapsed().as_secs() >= 2);

        let mut ptt = chief.ctl("ptt --for 1h --imminent-peril");
        ptt.says("go ahead");
        ptt.signal(Signal::SIGINT);
        ptt.exits(0);
        assert_eq!((chief.floor(), chief.states()), ("silence".into(), vec!["S3 T3".into()]));
    });
}

#[test]
fn listen_leaves_a_complete_file_however_it_ends() {
    in_lab(|lab| {
        let (chief, mut medic) = pair(lab);
        fs::write(lab.path("long.awb"), awb((0..=255).cycle().take(1400))).unwrap();
        assert!(medic.ctl("listen none.wav --timeout 10ms").exits(1).contains("timed out"));
        assert_eq!(read_wav(&lab.path("none.wav")), [0; 0]);

        let (mut stopped, mut orphaned) = (medic.listen("stopped.wav"), medic.listen("orphaned.wav"));
        let _talk = chief.ctl("talk long.awb");
        eventually("speech", || {
            (medic.status()["packets"]["speech_heard"].as_u64() > Some(25)).then_some(())
        });
        stopped.signal(Signal::SIGINT);
        stopped.exits(0);
        medic.daemon.signal(Signal::SIGTERM);
        assert!(orphaned.exits(1).contains("closed the connection"));
        assert!(["stopped.wav", "orphaned.wav"].iter().all(|name| !read_wav(&lab.path(name)).is_empty()));
    });
}

#[test]
fn a_file_that_cannot_be_used_is_named_and_nothing_goes_on_the_air() {
    in_lab(|lab| {
        let mut chief = lab.radio("chief", &fireground());
        fs::write(lab.path("song.wav"), b"OggS\0\x02").unwrap();
        fs::write(lab.path("kept.mp3"), b"precious").unwrap();
        for (arguments, words) in [
            ("talk song.wav", "cannot send song.wav: it is an Ogg file"),
            ("talk absent.wav", "No such file"),
            ("talk -", "there is no sound in it"),
            ("listen kept.mp3", "name a .wav or .awb file"),
        ] {
            assert!(chief.ctl(arguments).exits(2).contains(words), "{arguments}");
        }
        assert_eq!(
            (chief.status()["packets"]["sent"].take(), fs::read(lab.path("kept.mp3")).unwrap()),
            (json!(0), b"precious".into())
        );
    });
}

#[test]
fn a_listener_repairs_what_the_network_did() {
    in_lab(|lab| {
        let (speech, mut medic) = (lab.speech_tap(IPV4), lab.radio("medic", &fireground()));
        medic.act("call.start", "");
        medic.await_states(&["S3 T2"]);
        let mut listen = medic.listen("heard.awb");
        // Held up, it finds them all waiting, so the test does not depend on how soon each is sent.
        listen.signal(Signal::SIGSTOP);
        for number in [1u8, 0, 1, 3, 5, 4] {
            speech.send(&packet(number).encode(Format::BandwidthEfficient)).unwrap();
        }
        medic.await_count("speech_heard", 5);
        listen.signal(Signal::SIGCONT);
        listen.says("somebody talked for 0.12 s, 0.02 s of it filled in");
        listen.signal(Signal::SIGTERM);
        listen.exits(0);
        let expected =
            [awb(0..2), Frame::NO_DATA.as_stored().into(), awb(3..6).split_off(FILE_MAGIC.len())].concat();
        assert_eq!(fs::read(lab.path("heard.awb")).unwrap(), expected);
    });
}

fn through_rtp_in_and_rtp_out(lab: &mut Lab, address: &str) {
    let hosts = [lab.add_host(), lab.add_host()];
    let (speech, floor) = (lab.speech_tap(address), lab.floor_tap(address));
    let [microphone, speaker] = hosts.map(|host| lab.local_socket(host));
    // The microphone's own port, on another address, is sure to be free.
    let rtp_in = format!("127.0.0.2:{}", microphone.local_addr().unwrap().port());
    let group = group("fireground", address);
    let mut chief =
        lab.radio_on(hosts[0], "chief", &format!("dscp.media_emergency = 44\n{group}rtp_in = {rtp_in:?}"));
    let rtp_out = format!(
        "rtp_out = \"{}\"\nrtp_format = \"octet-aligned\"\nrtp_payload_type = 99",
        speaker.local_addr().unwrap()
    );
    let mut medic = lab.radio_on(hosts[1], "medic", &format!("{group}{rtp_out}"));
    chief.await_link(true);
    medic.await_link(true);

    let send = |number, format| microphone.send_to(&packet(number).encode(format), &rtp_in).unwrap();
    send(0, Format::OctetAligned);
    chief.daemon.says("set rtp_format = \"octet-aligned\"");
    chief.act("floor.request", "");
    (1..=10).for_each(|number| _ = send(number, Format::BandwidthEfficient));

    let played = std::iter::repeat_with(|| receive(&speaker)).filter(rtp::Packet::has_speech).take(10);
    assert_eq!(
        Vec::from_iter(played.map(|packet| (packet.payload_type, packet.frames[0].speech()[0]))),
        Vec::from_iter((1..=10).map(|n| (99, n)))
    );
    assert_eq!([&speech, &floor].map(next_packet).map(|packet| (packet.ttl, packet.dscp)), [(255, 46); 2]);
    chief.act("call.upgrade", "emergency");
    assert!((0..100).any(|_| next_packet(&speech).dscp == 44));
}

fn receive(speaker: &UdpSocket) -> rtp::Packet {
    let mut buffer = [0; 1500];
    let length = speaker.recv(&mut buffer).unwrap();
    rtp::Packet::decode(&buffer[..length], Format::OctetAligned).unwrap()
}

#[test]
fn local_rtp_over_ipv4() {
    in_lab(|lab| through_rtp_in_and_rtp_out(lab, IPV4));
}

#[test]
fn local_rtp_over_ipv6() {
    in_namespaces(|lab| through_rtp_in_and_rtp_out(lab, IPV6));
}

#[test]
fn an_rtp_in_that_is_taken_stops_the_daemon_from_starting() {
    in_lab(|lab| {
        let Radio { host, .. } = lab.radio("radio", &fireground());
        let holder = lab.local_socket(host);
        let mut config = fs::OpenOptions::new().append(true).open(lab.path("radio.toml")).unwrap();
        writeln!(config, "rtp_in = \"{}\"", holder.local_addr().unwrap()).unwrap();
        assert!(
            lab.spawn(host, &mut lab.daemon_command("radio")).exits(1).contains("cannot listen on rtp_in")
        );
    });
}

#[test]
fn a_call_on_other_ports_is_followed_there() {
    in_namespaces(|lab| {
        let mut chief = lab.radio("chief", &format!("{}speech_port = 4000\nfloor_port = 4002", fireground()));
        let mut medic = lab.radio("medic", &fireground());
        chief.act("call.start", "");
        medic.await_states(&["S3 T2"]);
        fs::write(lab.path("said.awb"), awb(0..5)).unwrap();
        for (talker, listener) in [(&chief, &medic), (&medic, &chief)] {
            let mut listen = listener.listen("heard.awb --bursts 1");
            talker.ctl("talk said.awb").exits(0);
            listen.exits(0);
            assert_eq!(fs::read(lab.path("heard.awb")).unwrap(), awb(0..5));
        }
    });
}
