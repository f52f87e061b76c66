//! The programs in `examples/`, against real daemons.

use std::path::Path;
use std::process::Command;

use crate::support::*;

fn example(radio: &Radio, name: &str, arguments: &[&str]) -> Process {
    let mut command = Command::new(Path::new(env!("CARGO_MANIFEST_DIR")).join("examples").join(name));
    command.args(arguments).env("MCPTTD_SOCKET", &radio.socket).env("PYTHONDONTWRITEBYTECODE", "1");
    Process::spawn(command.current_dir(radio.socket.parent().unwrap()))
}

#[test]
#[ignore = "needs socat and jq"]
fn the_shell_scripts_raise_an_alert_and_show_it() {
    in_lab(|lab| {
        let [mut chief, medic] = lab.two_in_a_call(&fireground());
        let location = r#"floor "3" $(id) \"#;
        let said = example(&medic, "alert.sh", &["fireground", location]).exits(0);
        assert_eq!(said, format!("acknowledged by [{:?}]\n", id("chief")));
        assert_eq!(chief.status()["groups"][0]["alert"]["users"][0]["location"], location);

        let line: Value = serde_json::from_str(&example(&chief, "status.sh", &[]).exits(0)).unwrap();
        assert_eq!(
            [&line["group"], &line["call"], &line["in_emergency"][0]],
            ["fireground", "basic", &id("medic")]
        );

        assert!(example(&medic, "alert.sh", &["nowhere"]).exits(5).contains("nowhere"));
        chief.daemon.signal(Signal::SIGTERM);
        chief.daemon.exits(0);
        assert!(example(&chief, "status.sh", &[]).exits(5).contains("chief.sock"));

        // The chief's acknowledgement is still listed, and says nothing of this run.
        let mut again = example(&medic, "alert.sh", &["fireground"]);
        assert!(again.exits(1).starts_with("No radio has acknowledged"));
    });
}

#[test]
#[ignore = "needs python3"]
fn the_button_raises_an_emergency_from_any_state_in_both_profiles() {
    in_lab(|lab| {
        for profile in ["robust", "strict"] {
            let groups = [("idle", "239.255.80.2"), ("joined", "239.255.80.3"), ("ringing", "239.255.80.4")];
            let tables = groups.map(|(name, address)| group(name, address)).concat();
            let settings = format!("profile = {profile:?}\nuser.answer = \"manual\"\n{tables}");
            let [mut chief, mut medic] =
                ["chief", "medic"].map(|name| lab.radio(&format!("{profile}-{name}"), &settings));
            for group in ["joined", "ringing"] {
                chief.rpc.call("call.start", json!({"group": group}));
            }
            medic.await_states(&["S1 T0", "S4 T0", "S4 T0"]);
            medic.rpc.call("call.accept", json!({"group": "joined"}));

            for (group, _) in groups {
                example(&medic, "emergency.py", &[group]).exits(0);
            }
            assert_eq!(medic.states(), ["S3 T1"; 3]);
            chief.await_states(&["S4 T0", "S3 T1", "S3 T1"]);
            assert!(
                example(&medic, "emergency.py", &["nowhere"]).exits(1).starts_with("NO emergency was raised")
            );
        }
    });
}

#[test]
#[ignore = "needs python3"]
fn the_siren_sounds_for_what_is_under_way_and_what_follows_a_restart() {
    in_lab(|lab| {
        let [mut chief, mut medic] = lab.two_in_a_call(&fireground());
        medic.rpc.call("alert.raise", json!({"group": "fireground", "location": "roof\u{0}\u{1b}$(id)"}));
        chief.await_status("the alert", |status| status["groups"][0]["alert"]["users"][0].is_object());
        let report = r#"echo "$MCPTT_KIND $MCPTT_GROUP $MCPTT_USER $MCPTT_LOCATION.""#;
        let siren = example(&chief, "siren.py", &["sh", "-c", report]);
        siren.says(&format!("alert fireground {} roof??$(id).", id("medic")));

        chief.daemon.signal(Signal::SIGTERM);
        chief.daemon.exits(0);
        siren.says("NOT watching");
        let mut chief = lab.start(chief.host, "chief");
        chief.await_states(&["S3 T2"]);
        eventually("a new subscription", || {
            (siren.stderr().lines().filter(|line| *line == "watching").count() == 2).then_some(())
        });
        assert!(!siren.stdout().contains("call"));
        medic.act("call.upgrade", "emergency");
        siren.says(&format!("call fireground {} .", id("medic")));
    });
}
