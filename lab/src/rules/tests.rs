//! The rules can fail. A tester, or a strict radio that is held to them, breaks them.

use std::path::Path;

use crate::drill::Drill;
use crate::run::command::skim;

/// What was expected in vain, if anything.
fn outcome(lines: &str, profile: &str) -> Option<String> {
    let text = lines.replace(';', "\n");
    let drill = Drill::parse(Path::new("x"), &text, &[format!("profile={profile}")]).unwrap();
    skim(&drill, 1).unwrap().failure.map(|failure| failure.expected.unwrap())
}

const CALL: &str = "radios a b c; expect invariants as if robust; a call.start; wait 1s; a floor.release";

#[test]
fn each_hole_in_the_standard_breaks_its_rule() {
    for (lines, rule) in [
        (
            "partition a; a, b call.upgrade type=emergency; heal; a call.downgrade; wait 1s",
            "emergency stands",
        ),
        ("partition a; a, b talk 9s; wait 1s; clear; wait 9s", "one talker"),
        ("cut from b; a talk 9s; wait 1s; b talk 9s; wait 9s", "should pass"),
        ("b clock +2d; b restart; wait 15s", "before its time"),
        (
            "b, c call.release; b call.start; drop 1 announcement; b call.upgrade type=emergency; wait 1s; SETTLED",
            "knows of an",
        ),
        ("b restart; wait 1s; SETTLED", "one call"),
        ("drop 1 announcement; b call.upgrade type=imminent-peril; wait 1s; SETTLED", "one type"),
        ("drop 1 alert; b alert.raise; wait 1s; SETTLED", "lists the alerts"),
        ("drop 1 floor-release; b talk 1s; wait 2s; SETTLED", "floor is free"),
        ("b broadcast.start; wait 1s; b kill; b start; wait 20s; SETTLED", "broadcast that is over"),
    ] {
        let lines = format!("{CALL}; {}", lines.replace("SETTLED", "expect settled as if robust"));
        let broken = outcome(&lines, "strict");
        assert!(broken.as_ref().is_some_and(|broken| broken.contains(rule)), "{lines}: {broken:?}");
        assert_eq!(outcome(&lines, "robust"), None, "{lines}");
        assert_eq!(
            outcome(&lines.replace(" as if robust", ""), "strict").is_some(),
            rule == "lists the alerts"
        );
    }
}

#[test]
fn an_emergency_in_the_name_of_a_user_who_raised_none_is_a_phantom() {
    for forgery in ["alert originator=b", "announcement type=emergency changed_by=b"] {
        let lines = format!("radios a b; tester ss; expect invariants; ss send {forgery}; wait 1s");
        assert!(outcome(&lines, "robust").unwrap().contains("nobody raised"));
        assert_eq!(outcome(&lines.replace("expect invariants", "expect settled"), "robust"), None);
    }
}

#[test]
fn so_is_one_that_is_long_over() {
    for (deeds, forgery) in [
        ("b alert.raise; b alert.cancel", "alert originator=b"),
        ("b call.start type=emergency", "announcement type=emergency changed_by=b start_time=now-1h"),
    ] {
        let after = |wait| {
            let lines = format!(
                "radios a b; tester ss; expect invariants; {deeds}; wait {wait}; ss send {forgery}; wait 1s"
            );
            outcome(&lines, "robust").is_some_and(|broken| broken.contains("long over"))
        };
        assert_eq!([after("1s"), after("15m")], [false, true], "{deeds}");
    }
}

#[test]
fn a_radio_may_be_called_settled_and_a_command_may_be_refused() {
    let lines = "radios settled b; b call.downgrade may be refused; b talk 1s may be refused; b talk 1s may be refused; \
        expect settled hears 1s of b";
    assert_eq!(outcome(lines, "robust"), None);
}
