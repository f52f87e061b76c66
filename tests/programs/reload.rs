//! SIGHUP reloads the configuration.

use std::fs;
use std::net::UdpSocket;

use mcptt_protocol::api::CallType::Basic;

use crate::support::sound::awb;
use crate::support::*;

const OTHER: &str = "239.255.80.2";

#[track_caller]
fn reload(lab: &Lab, radio: &mut Radio, name: &str, settings: &str) -> Value {
    lab.configure(radio.host, name, settings);
    let status = radio.hang_up();
    assert!(status["reload_error"].is_null(), "{}", status["reload_error"]);
    status
}

fn edit(lab: &Lab, name: &str, old: &str, new: &str) {
    let path = lab.path(&format!("{name}.toml"));
    let text = fs::read_to_string(&path).unwrap();
    assert!(text.contains(old));
    fs::write(path, text.replace(old, new)).unwrap();
}

#[test]
fn speech_runs_through_reloads_at_both_ends() {
    in_lab(|lab| {
        let speech = lab.speech_tap(IPV4);
        let (mut chief, mut medic) = (lab.radio("chief", &fireground()), lab.radio("medic", &fireground()));
        fs::write(lab.path("said.awb"), awb(0..200)).unwrap();
        let (mut listen, mut talk) = (medic.listen("heard.awb --bursts 1"), chief.ctl("talk said.awb"));
        let call =
            medic.await_status("speech", |status| status["packets"]["speech_heard"].as_u64() > Some(5));

        // A group comes before the one in use, which so changes its place, and goes again.
        let more = format!("network.ttl = 9\ndscp.media = 34\n{}{}", group("command", OTHER), fireground());
        for settings in [&more, &fireground(), &more] {
            reload(lab, &mut chief, "chief", settings);
            reload(lab, &mut medic, "medic", settings);
        }
        assert!(talk.is_running(), "the burst is too short for this test");
        talk.exits(0);
        listen.exits(0);
        assert_eq!(fs::read(lab.path("heard.awb")).unwrap(), awb(0..200));
        assert_eq!(medic.status()["groups"][1]["call"]["id"], call["groups"][0]["call"]["id"]);

        let sent = waiting_packets(&speech);
        let [first, last] = [&sent[0], &sent[sent.len() - 1]];
        assert_eq!([first, last].map(|packet| (packet.ttl, packet.dscp)), [(255, 46), (9, 34)]);
        assert_eq!(first.from_port, last.from_port);
        assert!(!medic.daemon.stderr().contains("link.down"));
    });
}

#[test]
fn groups_of_either_ip_version_come_and_go() {
    in_namespaces(|lab| {
        let both = format!("{}{}", fireground(), group("command", IPV6));
        let (mut chief, mut medic) = (lab.radio("chief", &both), lab.radio("medic", &fireground()));
        let descriptors = medic.daemon.descriptors();
        chief.act("call.start", "emergency");
        medic.await_states(&["S3 T1"]);

        reload(lab, &mut medic, "medic", &both);
        medic.rpc.call("floor.request", json!({"group": "command"}));
        chief.await_status("the talker", |status| status["groups"][1]["floor"]["talker"] == id("medic"));

        let floor = lab.floor_tap(IPV6);
        let status = reload(lab, &mut medic, "medic", &fireground());
        next_floor(&floor, mcptt_protocol::wire::floor::Kind::Release);
        assert_eq!(status["link"]["addresses"], json!([lab.host(medic.host).ipv4()]));
        assert_eq!(medic.states(), ["S3 T1"]);
        medic.daemon.await_descriptors(descriptors);
    });
}

#[test]
fn a_group_that_is_renamed_keeps_its_listener_its_talker_and_its_button() {
    in_lab(|lab| {
        let (mut chief, mut medic) = (lab.radio("chief", &fireground()), lab.radio("medic", &fireground()));
        let (mut listen, mut button) = (chief.listen("heard.awb --bursts 1"), chief.connect());
        button.call("floor.request", json!({"group": "fireground"}));
        medic.await_status("the talker", |status| status["groups"][0]["floor"]["talker"] == id("chief"));

        edit(lab, "chief", "name = \"fireground\"", "name = \"attack\"");
        assert_eq!(chief.hang_up()["groups"][0]["floor"]["state"], "has-permission");
        drop(button);
        chief.await_status("PTT to be let go", |status| status["groups"][0]["floor"]["ptt"] == false);

        fs::write(lab.path("said.awb"), awb(0..100)).unwrap();
        let mut talk = medic.ctl("talk said.awb");
        chief.await_status("speech", |status| status["packets"]["speech_heard"].as_u64() > Some(5));
        edit(lab, "chief", "attack", "rescue");
        chief.hang_up();
        edit(lab, "medic", "name = \"fireground\"", "name = \"attack\"");
        medic.hang_up();
        talk.exits(0);
        listen.exits(0);
        assert_eq!(fs::read(lab.path("heard.awb")).unwrap(), awb(0..100));
    });
}

#[test]
fn the_interface_address_and_ports_can_change() {
    in_namespaces(|lab| {
        let [mut chief, mut medic] = lab.two_in_a_call(&fireground());
        let descriptors = medic.daemon.descriptors();

        edit(lab, "medic", "wlan0", "wlan9");
        assert_eq!(medic.hang_up()["link"]["reason"], "wlan9 does not exist");
        lab.host(medic.host).add_address([192, 0, 2, 77].into()).unwrap();
        let pinned =
            format!("network.address = \"192.0.2.77\"\nprivate.speech_port = 21000\n{}", fireground());
        assert_eq!(reload(lab, &mut medic, "medic", &pinned)["link"]["addresses"], json!(["192.0.2.77"]));
        medic.is_heard_by(&chief);

        for (radio, name) in [(&mut chief, "chief"), (&mut medic, "medic")] {
            edit(lab, name, "network.port = 8809", "network.port = 8810");
            radio.hang_up();
        }
        chief.act("call.upgrade", "emergency");
        medic.await_states(&["S3 T1"]);
        medic.ctl(&format!("call --peer {}", id("chief"))).exits(0);
        let mut listen = medic.listen(&format!("--peer {} private.awb --bursts 1", id("chief")));
        chief.ctl(&format!("talk --peer {} said.awb", id("medic"))).exits(0);
        listen.exits(0);
        medic.daemon.await_descriptors(descriptors);

        edit(lab, "medic", "192.0.2.77", "192.0.2.78");
        assert!(medic.hang_up()["reload_error"].as_str().unwrap().contains("would end a private call"));
    });
}

#[test]
fn rtp_in_and_rtp_out_are_rewired() {
    in_namespaces(|lab| {
        let (chief, mut medic) = (lab.radio("chief", &fireground()), lab.radio("medic", &fireground()));
        let host = medic.host;
        for port in [5004, 5004, 5008] {
            let speaker = lab.local_socket(host);
            let wiring =
                format!("rtp_in = \"127.0.0.1:{port}\"\nrtp_out = \"{}\"", speaker.local_addr().unwrap());
            reload(lab, &mut medic, "medic", &format!("{}{wiring}", fireground()));
            chief.is_heard_by(&medic);
            speaker.recv(&mut [0; 100]).unwrap();
        }
        let microphone = lab.host(host).run(|| Ok(UdpSocket::bind("127.0.0.1:5004")?)).unwrap();
        microphone.send_to(b"junk", "127.0.0.1:5008").unwrap();
        medic.daemon.says("rtp_in dropped a packet");
    });
}

#[test]
fn the_state_moves_to_a_new_file() {
    in_lab(|lab| {
        let mut radio = lab.radio("radio", &fireground());
        radio.act("alert.raise", "");
        reload(lab, &mut radio, "radio", &format!("state_file = {:?}\n{}", lab.path("moved"), fireground()));
        assert!(!lab.path("radio.sock.state").exists());

        let host = radio.host;
        drop(radio);
        assert_eq!(lab.start(host, "radio").status()["groups"][0]["alert"]["state"], "E2");
    });
}

#[test]
fn a_file_that_cannot_be_used_changes_nothing_and_is_explained() {
    in_lab(|lab| {
        let (tap, mut radio) = (lab.tap(IPV4), lab.radio("radio", &fireground()));
        tap.send(&announcement("fireground", &id("chief"), 1, Basic)).unwrap();
        radio.await_states(&["S3 T2"]);
        let (holder, descriptors) = (lab.local_socket(radio.host), radio.daemon.descriptors());
        let (file, held) = (lab.path("radio.toml"), holder.local_addr().unwrap());
        fs::write(lab.path("notes"), "precious").unwrap();

        // Each bad file has good changes too, which must not take effect.
        let free = format!("rtp_in = \"127.0.0.2:{}\"\n", held.port());
        let state = format!("state_file = {:?}\n", lab.path("moved"));
        lab.configure(
            radio.host,
            "radio",
            &format!("{state}{}{free}{}", fireground(), group("command", OTHER)),
        );
        let good = fs::read_to_string(&file).unwrap();
        for (bad, words) in [
            (format!("{good}adress = 1"), "the nearest valid key is address"),
            (format!("{good}\x1b[2J"), "not valid TOML"),
            (format!("{good}rtp_in = \"{held}\""), "cannot listen on rtp_in"),
            (good.replace("radio.sock", "other.sock"), "control.socket cannot change"),
            (good.replace("sip:radio", "sip:other"), "user.id cannot change"),
            (good.replace("moved", "notes"), "notes"),
            (good.replace("moved", "absent/state"), "absent/state"),
            (String::new(), "user.id"),
        ] {
            fs::write(&file, bad).unwrap();
            let status = radio.hang_up();
            assert!(status["reload_error"].as_str().unwrap().contains(words), "{}", status["reload_error"]);
            assert!(radio.ctl("status").exits(0).contains(words));
            let log = radio.daemon.stderr();
            let line = log.lines().last().unwrap();
            assert!(
                line.contains("stays in force") && line.contains(words) && !log.contains('\x1b'),
                "{line}"
            );
            assert_eq!((radio.states(), &status["reloads"]), (vec!["S3 T2".to_owned()], &json!(0)));
            radio.daemon.await_descriptors(descriptors);
        }
        assert!(!lab.path("moved").exists() && !lab.path("other.sock").exists());
        assert_eq!(fs::read(lab.path("notes")).unwrap(), b"precious");

        fs::remove_file(&file).unwrap();
        assert!(radio.hang_up()["reload_error"].as_str().unwrap().contains("cannot read"));
        nix::unistd::mkfifo(&file, nix::sys::stat::Mode::S_IRWXU).unwrap();
        assert!(radio.hang_up()["reload_error"].as_str().unwrap().contains("not a regular file"));

        fs::remove_file(&file).unwrap();
        fs::write(&file, good).unwrap();
        assert!(radio.hang_up()["reload_error"].is_null());
        assert_eq!(radio.states(), ["S3 T2", "S1 T0"]);
    });
}
