//! The relay of warnings on simulated radios. The chief's hears the cell.

use std::path::Path;

use crate::drill::Drill;
use crate::run::tests::passes;

const LISTEN: &str = "set chief cell_broadcast.listen=127.0.0.1:4729\n";
/// 4 s of speech.
const FLOOD: &str =
    "cell warn \"Flood warning: everybody move to high ground now!!\" category=extreme code=1\n";
const BEGUN: &str = "expect medic hears 500ms of chief broadcast=true within 10s\n";
const WHOLE: &str = "expect medic hears 4s of chief broadcast=true\nexpect chief reports warning.relayed\n";

/// A robust user with an alert raises the call by talking in it.
const LOWER: &str = "engine1 call.downgrade may be refused\n";

/// In both profiles.
#[track_caller]
fn relays(settings: &str, options: &str, steps: &[&str]) {
    for profile in ["robust", "strict"] {
        let start = format!("set all profile={profile} {settings}\n{LISTEN}chief relay-warnings {options}\n");
        passes(&format!("{start}{}", steps.concat()));
    }
}

#[test]
fn a_warning_is_spoken_once_however_often_it_is_repeated_and_the_daemon_restarted() {
    let again = "chief restart\nexpect chief reports warning.skipped reason~already within 40s\n";
    relays(
        "",
        "",
        &[FLOOD, WHOLE, "never chief sends speech for 2m\n", again, "never chief sends speech for 1m"],
    );
}

#[test]
fn only_the_chosen_categories_are_relayed_and_tests_only_when_asked_for() {
    for (options, category, fate) in [
        ("", "test", "skipped"),
        ("", "exercise", "skipped"),
        ("", "general", "skipped"),
        ("", "operator-defined", "skipped"),
        ("", "tsunami", "relayed"),
        ("tests=true", "exercise", "relayed"),
        ("categories=test", "test", "relayed"),
        ("categories=\"amber,0-9\"", "general", "relayed"),
        ("categories=amber tests=true", "extreme", "skipped"),
    ] {
        let steps = format!("cell warn x category={category}\nexpect chief reports warning.{fate}\n");
        let packets = if fate == "skipped" { "=0" } else { ">0" };
        relays("", options, &[&steps, &format!("wait 2s\nexpect medic shows packets.speech_heard{packets}")]);
    }
}

#[test]
fn it_waits_for_an_emergency_that_this_radio_is_in_or_has_left_or_not_answered() {
    for (settings, then) in [("", ""), ("", "chief call.release\n"), ("user.answer=manual", "")] {
        let raise = "engine1 call.start type=emergency\nwait 1s\n";
        let waits =
            "expect chief reports warning.waiting reason~emergency\nnever chief sends broadcast for 1m\n";
        let end = "engine1 call.downgrade\nexpect chief reports warning.relayed within 20s";
        relays(settings, "", &[raise, then, FLOOD, waits, end]);
    }
}

#[test]
fn it_falls_silent_at_once_and_begins_again_afterwards() {
    for (before, urgent, over) in [
        ("", "engine1 call.start type=emergency", "engine1 call.downgrade"),
        ("engine1 call.start\n", "engine1 call.upgrade type=emergency", "engine1 call.downgrade"),
        ("", "chief call.start type=emergency", "chief call.downgrade"),
        ("", "chief alert.raise", "chief alert.cancel"),
        ("", "engine1 call.start peer=chief type=emergency", "engine1 call.release peer=chief"),
        ("", "engine1 alert.raise", "engine1 alert.cancel"),
        ("", "engine1 call.start type=imminent-peril", "engine1 call.downgrade"),
        (
            "medic call.start\nwait 1s\nmedic floor.release\nengine1 alert.raise\nwait 11s\n",
            "engine1 talk 9s",
            "engine1 floor.release",
        ),
    ] {
        let silent = format!("{urgent}\nexpect chief reports warning.waiting within 160ms\nwait 1ms\n");
        let never = "never chief sends speech for 5s\n";
        relays("", "", &[before, FLOOD, BEGUN, &silent, never, over, "\n", LOWER, WHOLE]);
    }
}

#[test]
fn it_is_not_lost_when_its_own_user_ends_it_for_a_call_that_is_not_up_yet() {
    let cut_in = "chief call.start type=emergency\nchief broadcast.release\nwait 2s\nchief call.downgrade\n";
    relays("", "", &[FLOOD, BEGUN, cut_in, WHOLE]);
}

#[test]
fn it_is_not_lost_to_an_emergency_that_is_over_before_the_relay_can_look() {
    let cut_in = "chief call.upgrade type=emergency\nchief floor.release\nchief broadcast.release\nchief call.downgrade\n";
    relays("", "", &["chief call.start\nwait 1s\nchief floor.release\n", FLOOD, BEGUN, cut_in, WHOLE]);
}

#[test]
fn it_waits_for_an_emergency_in_another_of_its_radios_groups() {
    let steps = "chief relay-warnings\nengine1 call.start type=emergency group=south\n";
    let waits = "never chief sends broadcast for 1m\nengine1 call.downgrade group=south\n";
    passes(&["group north\ngroup south\n", LISTEN, steps, FLOOD, waits, WHOLE].concat());
}

#[test]
fn an_ordinary_talker_is_given_a_few_seconds_and_another_broadcast_is_waited_for() {
    let waits = "expect chief reports warning.waiting\n";
    relays(
        "",
        "",
        &["engine1 talk 5s\n", FLOOD, waits, "expect engine1 reports floor.released sent=5000\n", WHOLE],
    );
    relays("", "", &["engine1 talk 25s\n", FLOOD, waits, "expect chief sends broadcast after 7s within 6s"]);
    let broadcast = "engine1 talk 20s broadcast=true\n";
    relays("", "", &[broadcast, FLOOD, waits, "never chief sends broadcast for 17s\n", WHOLE]);
}

#[test]
fn a_text_that_outlasts_the_talk_limit_is_spoken_in_several_bursts() {
    let long = format!("cell warn \"{}\" category=severe\n", "Flood now. ".repeat(100));
    let steps = "expect medic hears 88s of chief within 2m\nexpect chief reports warning.relayed\n\
                 expect medic shows packets.speech_heard>4400 packets.speech_heard<4600";
    relays("", "", &[&long, steps]);
}

#[test]
fn the_most_pressing_comes_first_and_an_update_takes_its_messages_place() {
    let steps = "engine1 call.start type=emergency\ncell warn a category=amber\ncell warn b category=severe code=1\n\
        wait 6s\ncell warn c category=severe code=1 update=1\ncell warn d category=presidential\n\
        expect chief reports warning.skipped text=b reason~update\nwait 5s\nengine1 call.downgrade\n\
        expect chief reports warning.relayed text=d\nexpect chief reports warning.relayed text=c\n\
        expect chief reports warning.relayed text=a";
    relays("", "", &[steps]);
}

#[test]
fn it_outlasts_a_lost_link_and_a_lost_daemon() {
    for (lost, back) in [("chief link down", "chief link up"), ("chief kill", "chief start")] {
        relays(
            "",
            "",
            &[FLOOD, BEGUN, lost, "\nwait 10s\n", back, "\nnever chief sends speech for 15s\n", WHOLE],
        );
    }
}

#[test]
fn a_radio_that_was_off_the_air_first_listens_for_an_emergency() {
    let (raise, hold) =
        ("engine1 call.start type=emergency\nwait 1s\n", "\nnever chief sends broadcast for 1m\n");
    let end = "engine1 call.downgrade\nexpect chief reports warning.relayed within 20s";
    for settings in ["", "user.answer=manual"] {
        relays(settings, "", &[raise, FLOOD, "wait 3s\nchief restart", hold, end]);
        relays(settings, "", &["chief link down\n", FLOOD, raise, "wait 3s\nchief link up", hold, end]);
    }
}

#[test]
fn from_outside_the_call_it_assumes_that_a_user_with_an_alert_is_talking() {
    let start =
        "medic call.start\nwait 1s\nchief call.release\nengine1 alert.raise\nwait 12s\nengine1 talk 20s\n";
    relays(
        "",
        "",
        &[start, FLOOD, "never chief sends broadcast for 20s\nengine1 alert.cancel\n", LOWER, WHOLE],
    );
}

#[test]
fn a_more_pressing_warning_or_an_update_cuts_in_and_an_older_version_is_passed_over() {
    let long = format!("cell warn \"{}\" category=severe code=1 update=1\n", "Storm. ".repeat(26));
    let quake = "cell warn quake category=earthquake\nexpect chief reports warning.relayed text=quake\n\
                 expect medic hears 15s of chief\nexpect chief reports warning.relayed id=4373";
    relays("", "", &[&long, BEGUN, quake]);
    let versions = "cell warn next category=severe code=2\ncell warn new category=severe code=1 update=2\n\
        expect chief reports warning.skipped update=1\n\
        expect chief reports warning.relayed update=2\nexpect chief reports warning.relayed text=next\n\
        cell warn old category=severe code=1 update=0\n\
        expect chief reports warning.skipped update=0 reason~update\nwait 5m\n\
        cell warn other category=severe code=1 update=0\nexpect chief reports warning.relayed text=other";
    relays("", "", &[&long, BEGUN, versions]);
}

#[test]
fn one_that_cannot_be_relayed_is_reported() {
    let given_up =
        |reason: &str| format!("expect chief reports warning.not-relayed reason~{reason} within 80s\n");
    relays("", "max_wait=1m", &["engine1 call.start type=emergency\n", FLOOD, &given_up("emergency")]);
    relays("", "max_wait=1m", &["chief link down\n", FLOOD, &given_up("carrier")]);
    relays("timers.tfb1=1s", "", &[FLOOD, &given_up("TFB1")]);
    for silence in ["chief floor.release\n", "chief broadcast.release\n"] {
        relays(
            "",
            "",
            &[FLOOD, BEGUN, silence, &given_up("client"), "wait 1s\nnever chief sends speech for 1m"],
        );
    }
    let flap = format!("{BEGUN}chief link down\nchief link up\nwait 14s\n").repeat(5);
    relays("", "", &[FLOOD, flap.trim_end_matches("wait 14s\n"), &given_up("\"5 times\"")]);

    let many =
        String::from_iter((0..33).map(|code| format!("cell warn x category=amber code={code} times=1\n")));
    relays("", "", &["engine1 call.start type=emergency\n", &many, &given_up("\"32 others\" code=32")]);
}

#[test]
fn a_receiver_with_drx_sleeps_and_still_gets_an_urgent_warning() {
    let start = "set chief cell_broadcast.mode=second-drx cell_broadcast.topics=warnings cell_broadcast.extended=false\n\
                 cell warn news id=50 every=4s\nwait 5m\n";
    let end = "expect chief reports warning.received id=4371 within 32s\n\
               expect chief shows cell_broadcast.counts.blocks>600 cell_broadcast.counts.blocks_read<30";
    passes(&[LISTEN, start, FLOOD, end].concat());
}

#[test]
fn a_cancelled_message_is_sent_no_more() {
    let steps = "cell warn x id=4372\nwait 1m\ncell cancel category=extreme\nchief restart\n\
                 never chief reports warning.received for 5m";
    passes(&[LISTEN, FLOOD, steps].concat());
}

#[test]
fn a_wrong_step_is_refused_and_a_radio_may_still_be_called_cell() {
    let parse = |text: &str| Drill::parse(Path::new("x"), text, &[]).err().unwrap_or_default();
    for (step, words) in [
        ("cell warn x category=flood", "is not a category"),
        ("cell warn x id=1 category=test", "one of them"),
        ("cell warn x update=1", "same code"),
        ("cell warn x every=1h", "2s to 32m"),
        ("cell warn x language=english", "two letters"),
        ("cell warn Move now", "quotes"),
        ("cell warm x", "did you mean warn?"),
        ("medic relay-warnings", "medic does not listen"),
        ("chief relay-warnings voice=sh", "is not a voice"),
        ("chief relay-warnings peer=medic", "to a group"),
        ("never chief reports warning.received category=flood for 1s", "not a value of category"),
        ("never chief reports warning.received reason=x for 1s", "not a field"),
    ] {
        let report = parse(&format!("radios chief medic\n{LISTEN}{step}"));
        assert!(report.contains(words), "{step}: {report}");
    }
    assert!(parse("radios chief\ncell warn x").contains("no radio listens"));
    assert_eq!(
        parse(&format!("radios chief cell\n{LISTEN}cell talk 1s\ncell, chief call.release\ncell warn x")),
        ""
    );
}
