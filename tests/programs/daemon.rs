//! Starting, stopping and restarting the daemon.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use mcptt_protocol::api::CallType::Emergency;

use crate::support::*;

#[test]
fn check_passes_the_example_and_explains_a_bad_file() {
    let check = |path: &str| Process::spawn(Command::new(MCPTTD).args(["--check", "--config", path]));
    assert!(check(concat!(env!("CARGO_MANIFEST_DIR"), "/config/mcpttd.toml")).exits(0).contains("is valid"));
    assert!(check("/nowhere/radio.toml").exits(2).contains("cannot read /nowhere/radio.toml"));

    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "\n[user]\nanswr = \"auto\"\n").unwrap();
    let path = file.path().to_str().unwrap();
    let report = check(path).exits(2);
    assert!(
        report.contains(&format!("{path}:3: user.answr")) && report.contains("key is answer"),
        "{report}"
    );
}

#[test]
fn sigterm_and_sigint_end_the_daemon_cleanly_and_sighup_does_not() {
    in_lab(|lab| {
        for signal in [Signal::SIGTERM, Signal::SIGINT] {
            let mut radio = lab.radio("radio", &fireground());
            radio.daemon.signal(Signal::SIGHUP);
            radio.daemon.says("reloaded");
            radio.daemon.signal(signal);
            radio.daemon.exits(0);
            assert!(!radio.socket.exists());
        }
    });
}

#[test]
fn a_second_daemon_leaves_the_first_ones_socket_alone() {
    in_lab(|lab| {
        let radio = lab.radio("radio", &fireground());
        let second = || lab.spawn(radio.host, &mut lab.daemon_command("radio")).exits(1);
        assert!(second().contains("another mcpttd is using it"));
        std::fs::remove_file(lab.path("radio.sock.lock")).unwrap();
        assert!(second().contains("another program is listening"));
        radio.ctl("status").exits(0);
    });
}

#[test]
fn a_file_at_the_sockets_path_is_not_removed() {
    in_lab(|lab| {
        let Radio { host, socket, .. } = lab.radio("radio", &fireground());
        std::fs::remove_file(&socket).unwrap();
        std::fs::write(&socket, "precious").unwrap();
        assert!(lab.spawn(host, &mut lab.daemon_command("radio")).exits(1).contains("a file is in the way"));
        assert_eq!(std::fs::read_to_string(socket).unwrap(), "precious");
    });
}

#[test]
fn a_daemon_killed_in_a_call_finds_it_again() {
    in_lab(|lab| {
        let tap = lab.tap(IPV4);
        let settings = format!("user.answer = \"manual\"\ntimers.tfg1 = \"1m\"\n{}", fireground());
        let mut radio = lab.radio("radio", &settings);
        let call = announcement("fireground", &id("chief"), 1, Emergency);
        tap.send(&call).unwrap();
        radio.await_states(&["S4 T0"]);
        radio.act("call.accept", "");
        // One more round trip, by which time the state is saved.
        assert_eq!(radio.states(), ["S3 T1"]);

        let host = radio.host;
        drop(radio);
        let mut radio = lab.start(host, "radio");
        assert_eq!(next_packet(&tap).payload[0], 1, "GROUP CALL PROBE");
        tap.send(&call).unwrap();
        radio.await_states(&["S3 T1"]);
    });
}

#[test]
fn a_log_that_nobody_reads_does_not_stop_the_radio() {
    in_lab(|lab| {
        let Radio { host, socket, .. } = lab.radio("radio", &fireground());
        let (log, stderr) = std::io::pipe().unwrap();
        let mut command = lab.daemon_command("radio");
        let _daemon = lab
            .host(host)
            .run(|| Ok(Process::spawn_with(&mut command, Stdio::null(), Some(stderr.into()))))
            .unwrap();
        drop(command);
        let mut rpc = eventually("the control socket", || Rpc::connect(&socket).ok());
        let mut log_a_refusal =
            |method| rpc.exchange(&Rpc::request(method, json!({"group": "x".repeat(5000)})));
        for _ in 0..500 {
            assert_eq!(log_a_refusal("call.release")["error"]["data"]["reason"], "unknown-group");
        }

        // Reading makes room, and the next line owns up to the gap.
        let mut lines = BufReader::new(log).lines().take(1000).map(Result::unwrap);
        assert!(lines.any(|line| {
            log_a_refusal("call.accept");
            line.contains("lines were dropped")
        }));
    });
}

#[test]
fn a_peers_text_stays_text_in_the_log_and_the_client() {
    in_lab(|lab| {
        let (tap, radio) = (lab.tap(IPV4), lab.radio("radio", &fireground()));
        let followers = ["events", "--json events"].map(|arguments| radio.ctl(arguments));
        followers.iter().for_each(|follower| follower.says("following"));
        tap.send(&announcement("fireground", "evil\x1b[2J\u{9b}\n\u{202e}end", 1, Emergency)).unwrap();
        followers.iter().chain([&radio.daemon]).for_each(|process| process.says(r"\u202eend"));

        let shown = [
            radio.daemon.stderr(),
            followers[0].stdout(),
            followers[1].stdout(),
            radio.ctl("status").exits(0),
            radio.ctl("--json status").exits(0),
            radio.ctl("downgrade").exits(1),
        ];
        for text in shown {
            assert!(
                text.is_ascii()
                    && text.lines().any(|line| line.contains(r"evil\u001b") && line.contains("eend")),
                "{text}"
            );
            assert!(!text.contains('\x1b'), "{text}");
        }
    });
}
