//! Emergency alerts between real daemons.

use std::fs;

use crate::support::sound::awb;
use crate::support::*;

#[test]
fn an_alert_is_listed_acknowledged_and_cancelled_and_makes_the_next_call_an_emergency() {
    in_lab(|lab| {
        let mut chief = lab.radio("chief", &fireground());
        let medic = lab.radio("medic", &format!("user.organization = \"Rescue\"\n{}", fireground()));
        let raised = medic.ctl("alert --location roof\x1b[2J --confirm 1m").exits(0);
        assert!(raised.contains("acknowledged by chief [E2]"), "{raised}");
        let listed = chief.ctl("wait alert").exits(0);
        assert!(listed.contains(r#"ALERT from medic of Rescue at "roof\u001b[2J""#), "{listed}");
        chief.daemon.says("alert.raised");
        assert!(!chief.daemon.stderr().contains('\x1b'));
        medic.ctl("alert raise fireground").exits(0);

        fs::write(lab.path("said.awb"), awb(0..20)).unwrap();
        let mut listen = chief.listen("heard.awb --bursts 1");
        medic.ctl("talk said.awb").exits(0);
        listen.exits(0);
        assert_eq!(
            (chief.states(), fs::read(lab.path("heard.awb")).unwrap()),
            (vec!["S3 T1".into()], awb(0..20))
        );

        assert!(medic.ctl("alert cancel").exits(0).contains("no alert [E1]"));
        eventually("an empty list", || {
            (chief.status()["groups"][0]["alert"]["users"] == json!([])).then_some(())
        });
        assert!(medic.ctl("alert cancel").exits(1).contains("no alert to cancel"));
    });
}

#[test]
fn an_alert_survives_a_crash_in_both_profiles() {
    in_lab(|lab| {
        for profile in ["strict", "robust"] {
            let mut medic = lab.radio(profile, &format!("profile = {profile:?}\n{}", fireground()));
            let crash = |lab: &mut Lab, medic: &mut Radio| {
                medic.daemon.signal(Signal::SIGKILL);
                eventually("its end", || (!medic.daemon.is_running()).then_some(()));
                *medic = lab.start(medic.host, profile);
            };
            medic.rpc.call("alert.raise", json!({"group": "fireground", "location": "roof"}));
            crash(lab, &mut medic);
            let chief = lab.radio(&format!("{profile}-chief"), &fireground());
            assert!(chief.ctl("wait alert").exits(0).contains(&format!("ALERT from {profile} at \"roof\"")));

            medic.act("alert.cancel", "");
            crash(lab, &mut medic);
            assert_eq!(medic.status()["groups"][0]["alert"]["state"], "E1");
        }
    });
}

#[test]
fn an_alert_that_cannot_be_saved_is_sent_with_a_warning() {
    in_lab(|lab| {
        let chief = lab.radio("chief", &fireground());
        fs::write(lab.path("notes"), "my notes").unwrap();
        for (name, path) in [("medic", lab.path("missing/state")), ("engine", lab.path("notes"))] {
            let mut radio = lab.radio(name, &format!("state_file = {path:?}\n{}", fireground()));
            assert!(
                radio.act("alert.raise", "")["alert"]["unsaved"].as_str().unwrap().contains("state file")
            );
            let mut alert = radio.ctl("alert --confirm 1m");
            assert!(
                alert.exits(0).contains("NOT SAVED")
                    && alert.stderr().contains("would not survive a restart")
            );
            radio.daemon.says("alert.unsaved");
            assert!(chief.ctl("status").exits(0).contains(&format!("ALERT from {name}")));
        }
        assert_eq!(fs::read_to_string(lab.path("notes")).unwrap(), "my notes");
    });
}

#[test]
fn a_cancel_that_cannot_be_saved_is_warned_of_and_saved_later() {
    in_lab(|lab| {
        let [directory, away] = ["state", "away"].map(|name| lab.path(name));
        fs::create_dir(&directory).unwrap();
        let mut radio =
            lab.radio("medic", &format!("state_file = {:?}\n{}", directory.join("file"), fireground()));
        radio.ctl("alert").exits(0);
        fs::rename(&directory, &away).unwrap();
        let mut cancel = radio.ctl("alert cancel");
        assert!(
            cancel.exits(0).contains("NOT SAVED") && cancel.stderr().contains("would raise the alert again")
        );
        fs::rename(&away, &directory).unwrap();
        eventually("the save", || {
            radio.status()["groups"][0]["alert"].get("unsaved").is_none().then_some(())
        });
        assert!(!fs::read_to_string(directory.join("file")).unwrap().contains("alerts"));
    });
}

#[test]
fn an_old_acknowledgement_does_not_confirm_a_new_location() {
    in_lab(|lab| {
        let chief = lab.radio("chief", &(group("command", "239.255.80.2") + &fireground()));
        let medic = lab.radio("medic", &fireground());
        for location in ["roof", "-2"] {
            medic.ctl(&format!("alert --location {location} --confirm 1m")).exits(0);
            assert!(chief.ctl("wait alert").exits(0).contains(location));
        }
        drop(chief);
        assert!(
            medic
                .ctl("alert --location cellar --confirm 200ms")
                .exits(1)
                .contains("No radio has acknowledged")
        );
    });
}

#[test]
fn mcpttctl_always_says_whether_the_alert_stands() {
    in_lab(|lab| {
        let mut radio = lab.radio("alone", &fireground());
        let long = format!("alert --location {}", "x".repeat(256));
        for (arguments, status, words, state) in [
            ("alert --location floor 3", 1, "NO alert was raised", "E1"),
            ("alert --confirm 2", 2, "NO alert was raised", "E1"),
            ("--socket /nowhere alert", 1, "NO alert was raised", "E1"),
            (long.as_str(), 0, "Going on without it", "E2"),
            ("alert --confirm 50ms", 1, "It stands", "E2"),
        ] {
            let mut alert = radio.ctl(arguments);
            alert.exits(status);
            assert!(alert.stderr().contains(words), "{arguments}: {}", alert.stderr());
            assert_eq!(radio.status()["groups"][0]["alert"]["state"], state);
        }
        let cut_off = lab.radio_on(
            radio.host,
            "cut-off",
            &format!("network.address = \"192.0.2.99\"\n{}", fireground()),
        );
        assert!(cut_off.ctl("alert").exits(1).contains("Nobody can hear the alert yet"));
        assert!(cut_off.ctl("alert cancel").exits(1).contains("cancelled, but nobody has heard"));
    });
}
