//! Broadcast calls between real daemons.

use std::fs;
use std::io::Write;

use crate::support::sound::*;
use crate::support::*;

#[test]
fn talk_broadcast_starts_one_speaks_and_ends_it() {
    in_lab(|lab| {
        let [mut chief, medic, engine] =
            ["chief", "medic", "engine"].map(|name| lab.radio(name, &fireground()));
        let said = voice(1.0, 16_000, 140.0);
        write_wav(&lab.path("said.wav"), &said, 16_000, 1);
        let listeners = [(&medic, "medic.wav"), (&engine, "engine.wav")]
            .map(|(radio, file)| (radio.listen(&format!("{file} --bursts 1")), file));
        chief.ctl("talk --broadcast said.wav").exits(0);
        assert_eq!(chief.status()["groups"][0]["broadcast"]["state"], "B1");
        for (mut listen, file) in listeners {
            listen.exits(0);
            assert!(listen.stderr().ends_with("chief broadcast for 1.02 s\n"), "{}", listen.stderr());
            assert_whole(&said, &read_wav(&lab.path(file)));
        }
        medic.ctl("wait B1").exits(0);
        assert_eq!(chief.states(), ["S1 T0"]);
    });
}

#[test]
fn a_broadcast_ends_when_its_talk_is_killed() {
    in_lab(|lab| {
        let [chief, medic] =
            ["chief", "medic"].map(|name| lab.radio(name, &(fireground() + "stall_timeout = \"1h\"")));
        let (talk, mut microphone) = chief.ctl_with_input("talk --broadcast -");
        microphone.write_all(&raw(&voice(0.2, 16_000, 140.0))).unwrap();
        let mut events = medic.connect();
        medic.ctl("wait B2").exits(0);
        events.call("subscribe", json!({}));
        talk.signal(Signal::SIGKILL);
        assert_eq!(events.event("broadcast.ended")["reason"], "released");
    });
}

#[test]
fn a_late_radio_answers_by_hand_listens_and_may_not_talk() {
    in_lab(|lab| {
        let chief = lab.radio("chief", &format!("timers.tfb2 = \"200ms\"\n{}", fireground()));
        assert!(chief.ctl("broadcast").exits(0).contains("this radio is broadcasting"));
        let medic =
            lab.radio("medic", &format!("user.answer = \"manual\"\ntimers.t203 = \"1h\"\n{}", fireground()));
        assert!(medic.ctl("wait B3").exits(0).contains("ringing: broadcast from chief"));
        assert!(medic.ctl("accept").exits(1).contains("mcpttctl broadcast accept"));
        medic.ctl("broadcast accept fireground").exits(0);

        fs::write(lab.path("said.awb"), awb(0..20)).unwrap();
        assert!(medic.ctl("talk said.awb").exits(1).contains("its listeners cannot talk"));
        let mut listen = medic.listen("heard.awb --bursts 2");
        for _ in 0..2 {
            chief.ctl("talk said.awb").exits(0);
            medic.ctl("wait silence").exits(0);
        }
        listen.exits(0);
        assert_eq!(fs::read(lab.path("heard.awb")).unwrap(), awb((0..20).chain(0..20)));

        assert!(medic.ctl("broadcast release").exits(0).contains("ignoring the broadcast from chief"));
        assert!(chief.ctl("broadcast fireground end").exits(0).contains("no broadcast [B1]"));
        medic.ctl("wait B1").exits(0);
    });
}

#[test]
fn a_mayday_is_heard_whole_through_a_broadcast() {
    in_lab(|lab| {
        // A robust talker would stop.
        let chief = lab.radio("chief", &format!("profile = \"strict\"\n{}", fireground()));
        let [medic, engine] = ["medic", "engine"].map(|name| lab.radio(name, &fireground()));
        fs::write(lab.path("orders.awb"), awb(std::iter::repeat_n(255, 1400))).unwrap();
        fs::write(lab.path("mayday.awb"), awb(0..50)).unwrap();
        let (mut listen, events) = (medic.listen("heard.awb"), medic.ctl("events"));
        events.says("following");
        let _orders = chief.ctl("talk --broadcast orders.awb");
        eventually("speech", || {
            (medic.connect().call("status", json!({}))["packets"]["speech_heard"].as_u64() > Some(5))
                .then_some(())
        });
        engine.ctl("talk --emergency mayday.awb").exits(0);
        listen.says("engine talked");
        events.says("chief's broadcast is not played");
        listen.signal(Signal::SIGINT);
        listen.exits(0);
        // Each frame takes 33 octets, of which the second is its number.
        let numbers: Vec<u8> =
            fs::read(lab.path("heard.awb")).unwrap()[9..].chunks(33).map(|frame| frame[1]).collect();
        assert_eq!(
            (numbers[0], Vec::from_iter(numbers.into_iter().filter(|&number| number != 255))),
            (255, Vec::from_iter(0..50))
        );
    });
}
