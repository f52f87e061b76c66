//! The command line, as a person or a script uses it.

use std::process::Command;

use crate::support::*;

#[track_caller]
fn assert_shows(text: &str, start: &str, end: &str) {
    assert!(text.lines().any(|line| line.starts_with(start) && line.ends_with(end)), "{text}");
}

#[test]
fn a_script_takes_two_radios_through_a_call_without_sleeping() {
    in_lab(|lab| {
        let chief = lab.radio("chief", &fireground());
        let engine = lab.radio("engine", &format!("user.answer = \"manual\"\n{}", fireground()));
        let events = engine.ctl("events");
        events.says("following");

        assert_shows(
            &chief.ctl("call").exits(0),
            "fireground: basic call, started by chief",
            "s ago [S3 T2]",
        );
        assert_shows(&engine.ctl("wait ringing").exits(0), "fireground: ringing: basic call", "[S4 T0]");
        engine.ctl("accept").exits(0);
        engine.ctl("call").exits(0);

        chief.ctl("upgrade emergency").exits(0);
        engine.ctl("wait fireground emergency").exits(0);
        // An option may stand between the group and the next word.
        engine.ctl("wait fireground --timeout 1m emergency").exits(0);
        let status = engine.ctl("status").exits(0);
        assert_shows(&status, "fireground: emergency call, raised by chief", "s ago [S3 T1]");
        engine.ctl("events --status").says("emergency call, raised by chief");
        assert!(engine.ctl("call emergency").exits(1).contains("write --emergency"));
        assert!(engine.ctl("downgrade").exits(1).contains("cancel_any_emergency"));

        let mut lowered = engine.ctl("--json wait call.downgraded");
        lowered.says("waiting");
        chief.ctl("downgrade fireground").exits(0);
        let event: Value = serde_json::from_str(&lowered.exits(0)).unwrap();
        assert_eq!((&event["user"], &event["reason"]), (&json!(id("chief")), &json!("cancelled")));

        assert_shows(&engine.ctl("release").exits(0), "fireground: out of the basic call", "[S6 T0]");
        chief.ctl("call --emergency").exits(0);
        engine.ctl("wait s4").exits(0);
        engine.ctl("reject").exits(0);
        events.says("fireground: out of the emergency call (rejected)");
        events.says("[S4 -> S6] call.reject");
    });
}

#[test]
fn call_fails_if_it_ends_up_with_a_lower_type_than_was_asked_for() {
    in_lab(|lab| {
        let chief = lab.radio("chief", &fireground());
        chief.ctl("call").exits(0);
        let strict =
            lab.radio("strict", &format!("profile = \"strict\"\ntimers.tfg1 = \"10s\"\n{}", fireground()));
        assert!(strict.ctl("call --emergency").exits(1).contains("it is basic and not emergency"));
        assert!(strict.ctl("call --emergency").exits(1).contains("upgrade it instead"));
    });
}

#[test]
fn call_fails_if_it_is_released_before_it_is_up() {
    in_lab(|lab| {
        let radio = lab.radio("radio", &format!("timers.tfg1 = \"1m\"\n{}", fireground()));
        let mut call = radio.ctl("call");
        radio.ctl("wait S2").exits(0);
        radio.ctl("release").exits(0);
        assert!(call.exits(1).contains("ended before it was up"));
    });
}

#[test]
fn mistakes_get_their_exit_status_and_an_explanation() {
    in_lab(|lab| {
        let radio = lab.radio("radio", &(fireground() + &group("command", "239.255.80.2")));
        for (arguments, status, words) in [
            ("call", 2, "fireground, command"),
            ("wait idle", 2, "Name the group"),
            ("call nowhere", 1, "no group \"nowhere\""),
            ("release command", 1, "no call on command"),
            ("upgrade command urgent", 2, "imminent-peril"),
            ("call command --emergency --imminent-peril", 2, "cannot be used with"),
            ("wait command call.upgrade", 2, "call.upgraded"),
            ("wait command S3 --timeout 5", 2, "unit"),
            ("wait command S3 --timeout 50ms", 1, "waiting for S3; command is in S1 T0"),
            ("call command --peer chief", 2, "cannot be used with"),
            ("call command --manual", 2, "--manual"),
            ("call --peer chief --imminent-peril", 2, "cannot be used with"),
            ("upgrade --peer chief imminent-peril", 2, "no imminent peril"),
            ("talk --peer chief --broadcast x.wav", 2, "cannot be used with"),
            ("alert", 2, "Name the group"),
            ("alert cancel command --location x", 2, "for raising"),
            ("broadcast accept command", 1, "No broadcast is waiting"),
            ("wait command P4", 2, "Add --peer"),
            ("wait --peer chief B2", 2, "for groups"),
            ("wait --peer chief in-call --timeout 50ms", 1, "private with chief is in P0 Q0"),
            ("wait call.ended --timeout 0s", 1, "timed out"),
            ("--socket /nowhere/socket status", 1, "Is mcpttd running?"),
            ("--socket /nowhere/socket wait link.up --timeout 50ms", 1, "/nowhere/socket"),
        ] {
            let explanation = radio.ctl(arguments).exits(status);
            assert!(explanation.contains(words), "{arguments}: {explanation}");
        }
    });
}

#[test]
fn wait_gives_up_on_a_daemon_that_is_stopped() {
    in_lab(|lab| {
        let radio = lab.radio("radio", &fireground());
        radio.daemon.signal(Signal::SIGSTOP);
        assert!(radio.ctl("wait in-call --timeout 100ms").exits(1).contains("did not answer"));
    });
}

#[test]
fn wait_outlasts_a_daemons_start_and_events_ends_with_it() {
    in_lab(|lab| {
        let mut wait = Command::new(MCPTTCTL);
        let mut wait =
            Process::spawn(wait.arg("--socket").arg(lab.path("radio.sock")).args(["wait", "link.up"]));
        let radio = lab.radio("radio", &fireground());
        assert!(wait.exits(0).starts_with("link up"));

        let mut events = radio.ctl("events");
        events.says("following");
        radio.daemon.signal(Signal::SIGTERM);
        assert!(events.exits(1).contains("closed the connection"));
    });
}
