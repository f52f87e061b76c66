//! `mcpttctl radio` between real daemons, with recorded speech and simulated lines.

mod card;
mod figures;
mod units;

use std::fs;
use std::io::Write;
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::process::Command;

use mcptt_ctl::for_lab::{read_speech, write_speech};
use nix::unistd::Pid;

use self::card::{Card, Key, fifo};
use crate::support::sound::*;
use crate::support::*;

const PIPES: &str = "radio --input rx --output tx --key file:key";

/// The gateway, and a radio of the group.
fn pair(lab: &mut Lab) -> (Radio, Radio) {
    // On a busy machine a talker may be slow to answer a request.
    let settings = format!("timers.t201 = \"200ms\"\n{}", fireground());
    (lab.radio("gateway", &settings), lab.radio("chief", &settings))
}

fn bridge(lab: &Lab, gateway: &Radio, arguments: &str) -> (Process, Key) {
    let bridge = gateway.ctl(arguments);
    bridge.says("bridging");
    (bridge, Key(lab.path("key")))
}

/// The start of a recording, as `NAME.awb` and `NAME.wav` in the lab's directory. Returns its sound.
fn recorded(lab: &Lab, name: &str, frames: usize) -> Vec<i16> {
    let whole = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("lab/speech/{name}.awb"));
    let burst = [read_speech(&whole, frames).unwrap()];
    for kind in ["awb", "wav"] {
        write_speech(&lab.path(&format!("{name}.{kind}")), &burst).unwrap();
    }
    read_wav(&lab.path(&format!("{name}.wav")))
}

/// The first 300 ms of speech are somewhere in what was heard, with each loud 20 ms of them. Returns where.
#[track_caller]
fn assert_first_word(said: &[i16], heard: &[i16]) -> usize {
    let onset = |sound: &[i16]| sound.iter().position(|sample| sample.unsigned_abs() > 500).expect("speech");
    let (word, near) = (&said[onset(said)..][..4800], onset(heard));
    let fits = (near.saturating_sub(480)..near + 480).map(|at| (likeness(word, &heard[at..]).abs(), at));
    let (best, at) = fits.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
    assert!(best > 0.7, "likeness {best}");
    for (frame, (said, heard)) in word.chunks(320).zip(heard[at..].chunks(320)).enumerate() {
        let decibels = 10.0 * (energy(heard) / energy(said)).log10();
        assert!(
            energy(said) < 320.0 * 300.0 * 300.0 || decibels.abs() < 10.0,
            "frame {frame}: {decibels:.1} dB"
        );
    }
    at
}

#[track_caller]
fn await_count(process: &Process, words: &str, count: usize) {
    eventually(words, || (process.stderr().matches(words).count() >= count).then_some(()));
}

#[test]
fn by_voice_the_first_word_is_heard_each_way_and_a_loop_asks_for_nothing() {
    in_lab(|lab| {
        let ((mut gateway, chief), card) = (pair(lab), Card::new(lab, 16_000));
        let (mayday, orders) = (recorded(lab, "mayday", 60), recorded(lab, "orders", 60));
        let (bridge, key) = bridge(lab, &gateway, &format!("{PIPES} --lead 600ms --guard 2s"));

        // There is no call yet.
        let mut listen = chief.listen("heard.wav --bursts 1");
        card.say(&mayday);
        listen.exits(0);
        let heard = read_wav(&lab.path("heard.wav"));
        assert_first_word(&mayday, &heard);
        assert!(heard.len() > mayday.len() && key.levels() == "0");
        let sent = gateway.count("speech_sent");

        card.state().loops = true;
        chief.ctl("talk orders.awb").exits(0);
        key.await_levels("010");
        card.await_silence(125);
        let played = card.state().played.clone();
        assert!(assert_first_word(&orders, &played) >= 9600, "the lead is silent");
        assert!(played.len() >= 9600 + orders.len() + 3200 && played.ends_with(&[0; 3200]));
        assert_eq!((gateway.count("speech_sent"), bridge.stderr().matches("received").count()), (sent, 1));

        // It is not deaf for good.
        card.say(&mayday);
        await_count(&bridge, "received", 2);
    });
}

#[test]
fn by_carrier_an_over_waits_in_the_queue_and_a_broadcast_keys_an_active_low_line() {
    in_lab(|lab| {
        let ((gateway, mut chief), card) = (pair(lab), Card::new(lab, 48_000));
        recorded(lab, "orders", 25);
        let mut carrier = fifo(&lab.path("carrier"));
        let arguments =
            format!("{PIPES},active-low --carrier file:carrier,active-low --rate 48000 --input-gain -3");
        let (bridge, key) = bridge(lab, &gateway, &arguments);
        let mut listen = chief.listen("heard.wav --bursts 1");
        chief.act("floor.request", "");
        gateway.ctl("wait has-no-permission").exits(0);

        carrier.write_all(b"0\n").unwrap();
        card.say(&voice(1.0, 48_000, 140.0));
        bridge.says("in the queue");
        card.await_silence(10);
        carrier.write_all(b"1\n").unwrap();
        bridge.says("received");
        chief.act("floor.release", "");
        listen.exits(0);
        assert_first_word(&voice(1.0, 16_000, 140.0), &read_wav(&lab.path("heard.wav")));

        chief.ctl("talk --broadcast orders.awb").exits(0);
        key.await_levels("101");
        assert!(card.state().loud.is_some() && card.state().played.len() >= 48_000 * 9 / 10);
    });
}

#[test]
fn an_emergency_is_transmitted_over_a_carrier_and_the_rest_of_the_over_follows_it() {
    in_lab(|lab| {
        let ((mut gateway, chief), card) = (pair(lab), Card::new(lab, 16_000));
        recorded(lab, "mayday", 25);
        let mut carrier = fifo(&lab.path("carrier"));
        let (bridge, key) = bridge(lab, &gateway, &format!("{PIPES} --carrier file:carrier"));
        carrier.write_all(b"1").unwrap();
        gateway.await_status("speech", |status| status["packets"]["speech_sent"].as_u64() > Some(10));
        chief.ctl("talk --emergency mayday.awb").exits(0);
        bridge.says("urgent speech breaks in");
        key.await_levels("010");
        await_count(&bridge, "go ahead", 2);
        assert!(card.state().loud.is_some() && bridge.stderr().contains("NOT SENT"), "{}", bridge.stderr());
        carrier.write_all(b"0").unwrap();
        bridge.says("transmitting three beeps");
        gateway.ctl("wait silence").exits(0);
    });
}

#[test]
fn with_nothing_to_do_the_bridge_listen_and_ptt_never_wake_and_nohup_is_heeded() {
    in_lab(|lab| {
        let (gateway, mut chief) = pair(lab);
        let _player = fifo(&lab.path("tx"));
        let mut command = Command::new("nohup");
        command.args([MCPTTCTL, "--socket", "gateway.sock"]).args(PIPES.split(' ')).current_dir(lab.path(""));
        let mut bridge = Process::spawn(&mut command);
        bridge.says("bridging");
        bridge.signal(Signal::SIGHUP);
        let (listen, (ptt, _enter)) = (gateway.listen("heard.wav"), chief.ctl_with_input("ptt"));
        chief.await_status("the floor", |status| status["groups"][0]["floor"]["state"] == "has-permission");
        eventually("half a second with no waking", || {
            let used = || [&bridge, &listen, &ptt].map(Process::processor_time);
            let before = used();
            std::thread::sleep(25 * card::FRAME);
            (used() == before).then_some(())
        });
        assert!(bridge.is_running() && chief.floor() == "has-permission");
    });
}

#[test]
fn a_stuck_carrier_has_the_floor_once_and_the_radio_is_told_when_it_drops() {
    in_lab(|lab| {
        let settings = format!("timers.t206 = \"500ms\"\ntimers.t207 = \"300ms\"\n{}", fireground());
        let (mut gateway, card) = (lab.radio("gateway", &settings), Card::new(lab, 16_000));
        let mut carrier = fifo(&lab.path("carrier"));
        let (bridge, key) = bridge(lab, &gateway, &format!("{PIPES} --carrier file:carrier"));
        carrier.write_all(b"1").unwrap();
        bridge.says("ignored until its carrier drops");
        card.await_silence(50);
        assert_eq!(
            (gateway.floor(), gateway.daemon.stderr().matches("floor.request").count()),
            ("silence".into(), 1)
        );
        carrier.write_all(b"0").unwrap();
        key.await_levels("010");
        assert!(card.state().loud.is_some());
    });
}

#[test]
fn it_unkeys_when_the_daemon_dies_or_freezes_and_carries_on_through_restarts_and_a_rename() {
    in_lab(|lab| {
        let ((gateway, chief), card) = (pair(lab), Card::new(lab, 16_000));
        recorded(lab, "orders", 1000);
        let (bridge, key) = bridge(lab, &gateway, &format!("{PIPES} --group fireground"));
        let talk = chief.ctl("talk orders.awb");
        key.await_levels("01");
        gateway.daemon.signal(Signal::SIGSTOP);
        key.await_levels("010");
        gateway.daemon.signal(Signal::SIGCONT);
        drop(talk);
        chief.ctl("wait silence").exits(0);
        eventually("an idle key", || key.levels().ends_with('0').then_some(()));

        let (host, talk) = (gateway.host, chief.ctl("talk orders.awb"));
        let await_key = |level| eventually("the key", || key.levels().ends_with(level).then_some(()));
        await_key('1');
        drop(gateway);
        bridge.says("waiting for the daemon");
        await_key('0');
        let mut gateway = lab.start(host, "gateway");
        await_count(&bridge, "bridging fireground", 2);
        // The daemon finds the call again, and the same burst goes back on the air.
        await_key('1');
        drop(talk);
        await_key('0');

        lab.configure(host, "gateway", &fireground().replace("name = \"fireground\"", "name = \"attack\""));
        gateway.hang_up();
        let mut listen = chief.listen("heard.wav --bursts 1");
        card.await_silence(25);
        card.say(&voice(0.5, 16_000, 140.0));
        listen.exits(0);
        drop(gateway);
        let _gateway = lab.start(host, "gateway");
        bridge.says("bridging attack");
    });
}

#[test]
fn an_over_goes_on_when_the_daemon_is_restarted_in_the_middle_of_it() {
    in_lab(|lab| {
        let ((mut gateway, chief), card) = (pair(lab), Card::new(lab, 16_000));
        let (bridge, _) = bridge(lab, &gateway, PIPES);
        let mut listen = chief.listen("heard.wav --bursts 2");
        let said = voice(3.0, 16_000, 100.0);
        card.say(&said);
        gateway.await_status("speech", |status| status["packets"]["speech_sent"].as_u64() > Some(25));
        gateway.daemon.signal(Signal::SIGTERM);
        gateway.daemon.exits(0);
        let _gateway = lab.start(gateway.host, "gateway");
        listen.exits(0);
        let heard = read_wav(&lab.path("heard.wav"));
        assert!(energy(&heard) > 0.7 * energy(&said) && !bridge.stderr().contains("NOT SENT"));
    });
}

#[test]
fn sound_commands_that_die_or_stall_are_replaced_and_never_leave_it_keyed() {
    in_lab(|lab| {
        let ((gateway, chief), card) = (pair(lab), Card::new(lab, 16_000));
        recorded(lab, "orders", 1000);
        let settings = "input_command = 'echo $$ >> recorders; exec cat rx'\nkey = 'file:key'\n\
                        output_command = 'echo $$ $RATE >> players; exec cat > tx'\n";
        fs::write(lab.path("radio.toml"), settings).unwrap();
        let (mut bridge, key) = bridge(lab, &gateway, "radio --config radio.toml");
        let nth = |file: &str, index: usize| {
            eventually(file, || {
                let line = fs::read_to_string(lab.path(file)).ok()?.lines().nth(index)?.to_owned();
                Some(Pid::from_raw(line.trim_end_matches(" 16000").parse().unwrap()))
            })
        };
        let signal = |file, index, signal| nix::sys::signal::kill(nth(file, index), signal).unwrap();
        signal("recorders", 0, Signal::SIGKILL);
        signal("recorders", 1, Signal::SIGSTOP);

        let talk = chief.ctl("talk orders.awb");
        key.await_levels("01");
        signal("players", 0, Signal::SIGKILL);
        key.await_levels("0101");
        signal("players", 1, Signal::SIGSTOP);
        key.await_levels("010101");
        drop(talk);
        key.await_levels("0101010");
        bridge.says("the output command: it does not take the sound");
        bridge.says("the input command: it delivers no sound");

        let recorder = nth("recorders", 2);
        card.await_silence(25);
        card.say(&voice(0.3, 16_000, 140.0));
        bridge.says("received");
        bridge.signal(Signal::SIGTERM);
        bridge.exits(0);
        for gone in [nth("players", 1), nth("players", 2), nth("recorders", 1), recorder] {
            let status = || fs::read_to_string(format!("/proc/{gone}/status")).unwrap_or_default();
            eventually("a command's end", || {
                (status().is_empty() || status().contains("zombie")).then_some(())
            });
        }
    });
}

#[test]
fn a_fifo_that_nobody_empties_unkeys_and_its_stale_sound_is_thrown_away() {
    in_lab(|lab| {
        let (gateway, chief) = pair(lab);
        recorded(lab, "orders", 10);
        let mut unread = fifo(&lab.path("tx"));
        let (bridge, key) = bridge(lab, &gateway, &format!("{PIPES} --lead 300ms"));
        chief.ctl("talk orders.awb").exits(0);
        bridge.says("does not take the sound");
        key.await_levels("010");
        unread.write_all(b"empty").unwrap();
        let mut first = [0; 5];
        std::io::Read::read_exact(&mut unread, &mut first).unwrap();
        assert_eq!(&first, b"empty");
    });
}

#[test]
fn a_signal_unkeys_and_after_sigkill_the_units_last_command_does() {
    in_lab(|lab| {
        let ((gateway, chief), _card) = (pair(lab), Card::new(lab, 16_000));
        fs::write(lab.path("long.awb"), awb((0..=255).cycle().take(1400))).unwrap();
        let _talk = chief.ctl("talk long.awb");
        for signal in [
            Signal::SIGTERM,
            Signal::SIGINT,
            Signal::SIGHUP,
            Signal::SIGQUIT,
            Signal::SIGTSTP,
            Signal::SIGKILL,
        ] {
            let (mut bridge, key) = bridge(lab, &gateway, PIPES);
            key.await_levels("01");
            bridge.signal(signal);
            if signal == Signal::SIGKILL {
                drop(bridge);
                assert_eq!(key.levels(), "01");
                fs::write(lab.path("radio.toml"), "key = 'file:key'\nlead = oops\n").unwrap();
                gateway.ctl("radio --config radio.toml --unkey").exits(0);
            } else {
                bridge.exits(0);
            }
            assert_eq!(key.levels(), "010", "{signal}");
            fs::remove_file(&key.0).unwrap();
        }
    });
}

#[test]
fn the_button_waits_for_the_daemon_and_raises_a_call_that_is_in_progress() {
    in_lab(|lab| {
        let (mut gateway, mut chief) = pair(lab);
        chief.act("call.start", "");
        chief.await_states(&["S3 T2"]);
        gateway.daemon.signal(Signal::SIGTERM);
        gateway.daemon.exits(0);
        let mut button = fifo(&lab.path("button"));
        let bridge = gateway.ctl(&format!("{PIPES} --emergency file:button --emergency-hold 100ms"));
        bridge.says("waiting for the daemon");
        button.write_all(b"1\n").unwrap();
        bridge.says("EMERGENCY button pressed; the group is told as soon as the daemon is there");
        button.write_all(b"0\n").unwrap();

        let _gateway = lab.start(gateway.host, "gateway");
        chief.await_states(&["S3 T1"]);
        chief.await_status("the alert", |status| {
            status["groups"][0]["alert"]["users"][0]["id"] == id("gateway")
        });
        bridge.says("the call is an emergency call");
    });
}

#[test]
fn the_button_waits_for_a_frozen_daemon_and_for_the_link() {
    in_namespaces(|lab| {
        let (mut gateway, mut chief) = pair(lab);
        let mut button = fifo(&lab.path("button"));
        let (bridge, _) = bridge(lab, &gateway, &format!("{PIPES} --emergency file:button"));
        lab.network.set_carrier(lab.host(gateway.host), false).unwrap();
        gateway.await_link(false);
        gateway.daemon.signal(Signal::SIGSTOP);
        button.write_all(b"1\n").unwrap();
        bridge.says("did not answer in time");
        gateway.daemon.signal(Signal::SIGCONT);
        bridge.says("NOBODY has the alert yet");
        lab.network.set_carrier(lab.host(gateway.host), true).unwrap();
        chief.await_states(&["S3 T1"]);
        assert_eq!(gateway.status()["groups"][0]["alert"]["state"], "E2");
    });
}

#[test]
fn it_tells_systemd_that_it_is_ready_and_alive_and_exits_when_stdin_has_been_sent() {
    in_lab(|lab| {
        let (gateway, chief) = pair(lab);
        let systemd = UnixDatagram::bind(lab.path("notify")).unwrap();
        systemd.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut command = gateway.ctl_command("radio");
        command.env("NOTIFY_SOCKET", lab.path("notify")).env("WATCHDOG_USEC", "600000");
        let (input, mut microphone) = std::io::pipe().unwrap();
        let mut bridge = Process::spawn_with(&mut command, input.into(), None);
        let mut told = String::new();
        while !told.contains("STATUS=NO SOUND comes from the input; bridging fireground")
            || told.matches("WATCHDOG=1").count() < 3
        {
            let mut message = [0; 512];
            let length = systemd.recv(&mut message).unwrap();
            told += std::str::from_utf8(&message[..length]).unwrap();
            assert!(told.matches("WATCHDOG=1").count() < 100, "{told}");
        }
        assert!(told.starts_with("READY=1") && told.contains("STATUS=bridging fireground"), "{told}");
        drop(systemd);

        let (mut listen, said) = (chief.listen("heard.wav --bursts 1"), recorded(lab, "mayday", 50));
        microphone.write_all(&raw(&said)).unwrap();
        drop(microphone);
        assert!(bridge.exits(1).contains("the standard input: it has ended"));
        listen.exits(0);
        assert_first_word(&said, &read_wav(&lab.path("heard.wav")));
    });
}

#[test]
fn the_meter_needs_no_daemon_and_what_cannot_be_opened_is_named() {
    let directory = tempfile::tempdir().unwrap();
    let radio = |arguments: &str| {
        let mut command = Command::new(MCPTTCTL);
        command.args(["--socket", "none", "radio"]).args(arguments.split(' ')).current_dir(&directory);
        Process::spawn(&mut command)
    };
    let (mut sound, mut carrier) =
        (fifo(&directory.path().join("rx")), fifo(&directory.path().join("carrier")));
    let meter = radio("--meter --input rx --carrier file:carrier --key file:key --threshold -35");
    carrier.write_all(b"1").unwrap();
    meter.says("no sound .................|................. carrier\n");
    sound.write_all(&raw(&[3277, -3277].repeat(1600))).unwrap();
    meter.says("-20 dBFS #################|#######");
    meter.says("carrier receiving\n");
    assert!(!directory.path().join("key").exists());

    fs::write(directory.path().join("plain"), "1").unwrap();
    for (arguments, status, words) in [
        ("--key NO-SUCH-LINE", 1, "has a line of that name"),
        ("--key gpiochip999:4", 1, "the key line, /dev/gpiochip999:4: there is no /dev/gpiochip999"),
        ("--carrier /dev/null:4", 1, "is not a GPIO character device"),
        ("--emergency file:plain", 1, "the emergency line, file:plain: it is not a FIFO"),
        ("--input plain", 2, "not a FIFO"),
        ("--config missing.toml", 2, "cannot read missing.toml"),
        ("--hang 800", 2, "with its unit"),
    ] {
        let error = radio(arguments).exits(status);
        assert!(error.contains(words), "{error}");
    }
}
