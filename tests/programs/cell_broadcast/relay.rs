//! `mcpttctl relay-warnings`. When it speaks and when it waits is tested on the lab's simulated radios.

use std::fs;

use super::*;

/// It notes its text, and says 25 frames.
fn relay(lab: &Lab, gateway: &Gateway, options: &str) -> Process {
    fs::write(lab.path("voice.awb"), sound::awb(0..25)).unwrap();
    let mut command = gateway.radio.ctl_command(&format!("relay-warnings {options} -- sh -c"));
    let relay = Process::spawn(command.arg("tee -a texts | grep -qv unspeakable && cat voice.awb"));
    relay.says("relaying warnings");
    relay
}

#[test]
fn a_warning_goes_from_the_cell_to_another_radios_speaker_and_a_test_does_not() {
    in_lab(|lab| {
        let (gateway, medic) = (Gateway::new(lab, ""), lab.radio("medic", &fireground()));
        let (mut relay, mut listen) =
            (relay(lab, &gateway, "fireground --count 1 --json"), medic.listen("heard.awb --bursts 1"));
        let text = "Flood; $(touch x) 'now'";
        fs::write(lab.path("script"), format!("warn test times=1\nwarn {text:?} category=severe times=1"))
            .unwrap();
        let mut cell =
            cell_command(&lab.path(""), &format!("--script script --speed 50 --to {}", gateway.listen));
        lab.spawn(gateway.radio.host, &mut cell).exits(0);

        let reports =
            Vec::from_iter(relay.exits(0).lines().map(|line| serde_json::from_str::<Value>(line).unwrap()));
        let fates = Vec::from_iter(reports.iter().map(|report| json!([report["kind"], report["id"]])));
        assert_eq!(fates, [json!(["warning.skipped", 4380]), json!(["warning.relayed", 4373])]);
        listen.exits(0);
        assert!(fs::read(lab.path("heard.awb")).unwrap().ends_with(&sound::awb(0..25)[9..]));
        assert_eq!(fs::read_to_string(lab.path("texts")).unwrap(), format!("{text}\n"));
        assert!(!lab.path("x").exists());
    });
}

#[test]
fn it_waits_for_an_emergency_and_reports_what_it_could_not_relay() {
    in_lab(|lab| {
        let (mut gateway, mut medic) = (Gateway::new(lab, ""), lab.radio("medic", &fireground()));
        let mut relay = relay(lab, &gateway, "fireground");
        medic.act("call.start", "emergency");
        gateway.radio.await_states(&["S3 T1"]);
        gateway.warn(4371, 1, "flood");
        relay.says("waiting (the group has an emergency call)");
        gateway.warn(4371, 2, "unspeakable");
        relay.says("NOT RELAYED (sh failed: exit status: 1)");
        assert_eq!(gateway.radio.count("speech_sent"), 0);
        medic.act("call.downgrade", "");
        relay.says(" relayed: PUBLIC WARNING, extreme");

        medic.act("call.upgrade", "emergency");
        gateway.radio.await_states(&["S3 T1"]);
        gateway.warn(4371, 3, "storm");
        relay.says("\"storm\"");
        relay.signal(Signal::SIGTERM);
        let complaints = relay.exits(1);
        assert!(complaints.contains("NOT RELAYED (the relay was stopped)") && complaints.contains("2 of 3"));
    });
}

#[test]
fn it_outlives_the_daemon_and_catches_up_only_when_asked() {
    in_lab(|lab| {
        let mut gateway = Gateway::new(lab, "");
        gateway.warn(4371, 1, "early");
        gateway.await_count("messages", 1);
        relay(lab, &gateway, "fireground").says("without --since");
        let mut relay = relay(lab, &gateway, "fireground --since 5m --count 2");
        relay.says("relayed: ");

        gateway.radio.daemon.signal(Signal::SIGTERM);
        gateway.radio.daemon.exits(0);
        relay.says("until the daemon is back");
        // What the new daemon receives before the relay has found it is not lost, and not said twice.
        relay.signal(Signal::SIGSTOP);
        gateway.radio = lab.start(gateway.radio.host, "gateway");
        gateway.warn(4371, 1, "early");
        gateway.warn(4371, 2, "late");
        gateway.await_count("messages", 2);
        relay.signal(Signal::SIGCONT);
        relay.exits(0);
        assert_eq!(fs::read_to_string(lab.path("texts")).unwrap(), "early\nlate\n");
    });
}

#[test]
fn the_gateways_own_user_cuts_in_with_a_raised_call() {
    in_lab(|lab| {
        let gateway = Gateway::new(lab, "");
        let (relay, mut events) = (relay(lab, &gateway, "fireground"), gateway.subscribe());
        fs::write(lab.path("voice.awb"), sound::awb((0..250).cycle().take(1000))).unwrap();
        fs::write(lab.path("mayday.awb"), sound::awb(0..5)).unwrap();
        gateway.warn(4371, 1, "flood");
        for (option, call) in [("--imminent-peril", "an imminent peril"), ("--emergency", "an emergency")] {
            while events.event("floor.granted")["broadcast"] != true {}
            gateway.radio.ctl(&format!("talk {option} mayday.awb")).exits(0);
            relay.says(&format!("waiting (the group has {call} call)"));
            gateway.radio.ctl("downgrade").exits(0);
        }
    });
}

#[test]
fn an_output_that_nobody_reads_holds_nothing_up() {
    in_lab(|lab| {
        let mut gateway = Gateway::new(lab, "");
        fs::write(lab.path("voice.awb"), sound::awb(0..5)).unwrap();
        let ((_unread, mut full), mut events) = (std::io::pipe().unwrap(), gateway.subscribe());
        let room = nix::fcntl::fcntl(&full, nix::fcntl::FcntlArg::F_GETPIPE_SZ).unwrap();
        std::io::Write::write_all(&mut full, &vec![0; room.try_into().unwrap()]).unwrap();
        let mut command = Command::new("sh");
        command.args([
            "-c",
            r#"exec "$0" relay-warnings --count 1 -- cat voice.awb 3>&2 2>&1 >&3"#,
            MCPTTCTL,
        ]);
        command.env("MCPTTD_SOCKET", &gateway.radio.socket).current_dir(lab.path(""));
        let mut relay = Process::spawn_with(&mut command, std::process::Stdio::null(), Some(full.into()));
        relay.says("relaying warnings");
        gateway.warn(50, 1, "weather");
        gateway.await_count("messages", 1);
        gateway.warn(4371, 1, "flood");
        assert_eq!(events.event("floor.released")["sent"], 580);
        relay.exits(0);
    });
}

#[test]
fn the_speech_command_can_be_tried_without_a_daemon() {
    let check = |command: &[&str]| {
        Process::spawn(Command::new(MCPTTCTL).args(["relay-warnings", "--check", "--"]).args(command))
    };
    assert!(check(&["cat"]).exits(2).contains("it is text"));
    let mut good = check(&["cat", concat!(env!("CARGO_MANIFEST_DIR"), "/lab/speech/mayday.awb")]);
    good.exits(0);
    good.says("the speech command works");
}

#[test]
#[ignore = "needs espeak-ng"]
fn by_default_espeak_ng_speaks_in_the_messages_language() {
    in_lab(|lab| {
        let (gateway, medic) = (Gateway::new(lab, ""), lab.radio("medic", &fireground()));
        let mut relay = gateway.radio.ctl("relay-warnings --count 1");
        let mut listen = medic.listen("heard.wav --bursts 1");
        relay.says("relaying warnings");
        let mut cell = cell_command(&lab.path(""), &format!("--speed 50 --to {}", gateway.listen));
        lab.spawn(gateway.radio.host, cell.args(["Повінь! 112", "id=4371", "language=uk", "times=1"]))
            .exits(0);
        relay.exits(0);
        listen.exits(0);

        let seconds = |file: &str| {
            let wav = hound::WavReader::open(lab.path(file)).unwrap();
            f64::from(wav.duration()) / f64::from(wav.spec().sample_rate)
        };
        let [ukrainian, english] = ["uk", "en"].map(|voice| {
            let mut say = Command::new("espeak-ng");
            say.args(["-s", "150", "-v", voice, "-w", voice, "Повінь! 112"]).current_dir(lab.path(""));
            Process::spawn(&mut say).exits(0);
            // With the chime.
            seconds(voice) + 0.48
        });
        let heard = seconds("heard.wav");
        assert!(
            (heard - ukrainian).abs() < 0.1 && (heard - english).abs() > 0.3,
            "{heard} {ukrainian} {english}"
        );
    });
}

#[test]
#[ignore = "needs espeak-ng"]
fn the_shipped_drill_passes_with_real_words() {
    let directory = tempfile::tempdir().unwrap();
    let drill = include_str!("../../../drills/flood-warning.drill");
    let spoken = drill.replace("gateway relay-warnings\n", "gateway relay-warnings voice=espeak-ng\n");
    assert_ne!(spoken, drill);
    fs::write(directory.path().join("x.drill"), spoken).unwrap();
    let mut run = Command::new(MCPTT_LAB);
    Process::spawn(run.args("run x.drill --sim --report .".split(' ')).current_dir(&directory)).exits(0);
    assert!(hound::WavReader::open(directory.path().join("x/medic.wav")).unwrap().duration() > 6 * 16_000);
}
