//! Every transition of the emergency alert. Each test of one begins with the state it starts in.

use mcptt_protocol::api::RefusalReason::{NotAuthorised, WrongState};
use mcptt_protocol::api::{AlertState, Command};
use mcptt_protocol::wire::monp::Message::{
    GroupEmergencyAlert, GroupEmergencyAlertAck, GroupEmergencyAlertCancel, GroupEmergencyAlertCancelAck,
};
use mcptt_protocol::wire::monp::{Alert, AlertReply};
use serde_json::json;

use crate::net::*;
use crate::talk::*;

pub(crate) fn alert_from(user: &str) -> Alert {
    Alert {
        group: chiefs_call().group,
        originator: id(user),
        organization: Octets::new("Fire"),
        location: None,
    }
}

fn reply(originator: &str, sender: &str) -> AlertReply {
    AlertReply { group: chiefs_call().group, originator: id(originator), sender: id(sender) }
}

fn raise_at(location: &str) -> Command {
    Command::for_group("crew", RaiseAlert).with_location(location).unwrap()
}

impl Net {
    /// The names of the other users in emergency.
    pub(crate) fn in_emergency(&self, n: usize) -> Vec<String> {
        self.group(n).alert.users.iter().map(|user| short(&user.id)).collect()
    }
}

/// Runs the test in E1 and in E2, under each profile.
fn in_e1_and_e2(test: impl Fn(&mut Net, usize)) {
    for raised in [false, true] {
        in_both(|net| {
            let a = net.add(|config| config.timers.tfe2 = secs(1000));
            if raised {
                net.user(a, RaiseAlert);
                net.run_ms(1000);
            }
            net.mark();
            test(net, a);
            assert_eq!(net.group(a).alert.state == AlertState::E2, raised);
        });
    }
}

#[test]
fn e1_raise_sends_the_alert_and_starts_no_call() {
    in_both(|net| {
        let a = net.add(|config| config.organization = Octets::new("Fire").unwrap());
        net.command(a, &raise_at("roof")).unwrap();
        assert_eq!(
            net.messages(a),
            [GroupEmergencyAlert(Alert { location: Octets::new("roof"), ..alert_from("a") })]
        );
        assert_eq!(
            (net.path(a).as_str(), net.timer(a, "TFE2"), net.states(a).as_str()),
            ("E2", 5000, "S1 T0")
        );
        assert_eq!(net.told(a), ["alert.raised a"]);
    });
}

#[test]
fn e1_raise_needs_the_users_permission_and_the_groups() {
    in_both(|net| {
        let a = net.add(|config| config.permissions.alert = false);
        let b = net.add(|config| config.groups[0].allow_alert = false);
        assert_eq!([net.attempt(a, RaiseAlert), net.attempt(b, RaiseAlert)], [Err(NotAuthorised); 2]);
        assert_eq!(net.attempt(a, CancelAlert), Err(WrongState));
    });
}

#[test]
fn e2_tfe2_sends_it_again_without_limit_and_with_the_current_location() {
    in_both(|net| {
        let a = net.add(defaults);
        net.command(a, &raise_at("roof")).unwrap();
        (0..2).for_each(|_| net.command(a, &raise_at("stairs")).unwrap());
        assert_eq!(net.told(a)[1..], ["alert.updated a"]);
        net.run_ms(1000);
        net.mark();
        net.run_ms(1_000_000);
        assert_eq!(net.sent_at(a, "ALERT"), Vec::from_iter((0..200).map(|n| 4000 + n * 5000)));
        assert!(matches!(&net.messages(a)[0], GroupEmergencyAlert(m) if m.location == Octets::new("stairs")));
        assert_eq!((net.told(a), net.group(a).alert.age), (vec![], Some(1001)));
    });
}

#[test]
fn e1_e2_alert_lists_a_new_user_and_is_acknowledged() {
    in_e1_and_e2(|net, a| {
        net.hear(a, &GroupEmergencyAlert(Alert { location: Octets::new("roof"), ..alert_from("medic") }));
        assert_eq!(
            (net.messages(a), net.timer(a, "TFE1")),
            (vec![GroupEmergencyAlertAck(reply("medic", "a"))], 30_000)
        );
        net.run_ms(2000);
        let listed = json!([{"id": "sip:medic@x.org", "organization": "Fire", "location": "roof", "age": 2, "silence": 2}]);
        assert_eq!(
            (json!(net.group(a).alert.users), net.told(a)),
            (listed, vec!["alert.raised medic".into()])
        );
    });
}

#[test]
fn e1_e2_alert_of_a_listed_user_updates_the_location_and_restarts_tfe1() {
    in_e1_and_e2(|net, a| {
        for location in ["roof", "roof", "stairs", ""] {
            net.run_ms(1000);
            net.hear(
                a,
                &GroupEmergencyAlert(Alert { location: Octets::new(location), ..alert_from("medic") }),
            );
        }
        let user = net.group(a).alert.users.remove(0);
        assert_eq!(
            (user.location.as_deref(), user.age, user.silence, net.timer(a, "TFE1")),
            (Some("stairs"), 3, 0, 30_000)
        );
        assert_eq!(net.told(a), ["alert.raised medic", "alert.updated medic"]);
        assert_eq!(
            net.sent_at(a, "ALERT ACK"),
            if net.profile == Strict { vec![1000] } else { vec![1000, 3000] }
        );
    });
}

#[test]
fn e2_cancel_is_sent_and_stops_the_alert() {
    in_both(|net| {
        let a = net.add(defaults);
        net.user(a, RaiseAlert);
        net.mark();
        net.user(a, CancelAlert);
        assert_eq!(net.messages(a), [GroupEmergencyAlertCancel(reply("a", "a"))]);
        net.run_ms(60_000);
        assert_eq!(
            (net.sent_at(a, "ALERT"), net.group(a).timers.len(), net.path(a).as_str()),
            (vec![], 0, "E1")
        );
        assert_eq!(net.told(a), ["alert.cleared a cancelled"]);
    });
}

#[test]
fn e1_e2_cancel_unlists_its_originator_whoever_sends_it() {
    in_e1_and_e2(|net, a| {
        net.hear(a, &GroupEmergencyAlert(alert_from("medic")));
        net.mark();
        for (originator, sender) in
            [("chief", "medic"), ("a", "chief"), ("medic", "chief"), ("medic", "medic")]
        {
            net.hear(a, &GroupEmergencyAlertCancel(reply(originator, sender)));
        }
        assert_eq!(net.messages(a), [GroupEmergencyAlertCancelAck(reply("medic", "a"))]);
        assert_eq!(
            (net.told(a), net.group(a).timers.get("TFE1")),
            (vec!["alert.cleared medic cancelled".into()], None)
        );
    });
}

#[test]
fn e1_e2_tfe1_unlists_each_user_in_their_own_time() {
    in_e1_and_e2(|net, a| {
        for user in ["medic", "chief", "medic"] {
            net.hear(a, &GroupEmergencyAlert(alert_from(user)));
            net.run_ms(1000);
        }
        net.mark();
        for (wait, left) in [(27_999, &["medic", "chief"][..]), (1, &["medic"]), (999, &["medic"]), (1, &[])]
        {
            net.run_ms(wait);
            assert_eq!(net.in_emergency(a), left);
        }
        assert_eq!(
            (net.sent(a), net.told(a)),
            (vec![], vec!["alert.cleared chief timeout".into(), "alert.cleared medic timeout".into()])
        );
    });
}

#[test]
fn e2_acks_are_shown_once_each_and_do_not_stop_tfe2() {
    in_both(|net| {
        let a = net.add(defaults);
        net.hear(a, &GroupEmergencyAlertAck(reply("a", "early")));
        net.user(a, RaiseAlert);
        for (originator, sender) in [("a", "chief"), ("medic", "bob"), ("a", "medic"), ("a", "chief")] {
            net.hear(a, &GroupEmergencyAlertAck(reply(originator, sender)));
        }
        net.hear(a, &GroupEmergencyAlertCancelAck(reply("a", "carl")));
        assert_eq!(net.told(a)[1..], ["alert.acknowledged chief", "alert.acknowledged medic"]);
        assert_eq!((net.group(a).alert.acknowledged_by.len(), net.timer(a, "TFE2")), (2, 5000));
        net.user(a, CancelAlert);
        net.user(a, RaiseAlert);
        assert_eq!(net.group(a).alert.acknowledged_by.len(), 0);
    });
}

#[test]
fn a_radio_does_not_list_its_own_user() {
    in_e1_and_e2(|net, a| {
        net.hear(a, &GroupEmergencyAlert(alert_from("a")));
        assert_eq!((net.in_emergency(a), net.sent(a)), (vec![], vec![]));
    });
}

#[test]
fn three_radios_raise_acknowledge_and_cancel() {
    in_both(|net| {
        let [a, b, c] = net.add_many();
        net.user(a, RaiseAlert);
        net.run_ms(60_000);
        assert_eq!(net.told(a), ["alert.raised a", "alert.acknowledged b", "alert.acknowledged c"]);
        net.user(a, CancelAlert);
        net.run_ms(2000);
        assert_eq!([net.told(b), net.told(c)], [["alert.raised a", "alert.cleared a cancelled"]; 2]);
    });
}

#[test]
fn in_e2_a_new_call_is_an_emergency_whatever_is_asked_for_if_the_group_allows_that() {
    for (action, allowed, expected) in [
        (Start(Basic), true, "S3 T1"),
        (Start(ImminentPeril), true, "S3 T1"),
        (PRESS, true, "S3 T1"),
        (Start(Basic), false, "S3 T2"),
    ] {
        in_both(|net| {
            let a = net.add(|config| {
                (config.permissions.emergency_call, config.groups[0].allow_emergency) = (false, allowed)
            });
            net.user(a, RaiseAlert);
            net.user(a, action);
            net.run_ms(200);
            assert_eq!(net.states(a), expected);
        });
    }
}

#[test]
fn an_alert_and_a_calls_type_end_apart() {
    in_both(|net| {
        let a = net.in_silence(defaults);
        net.user(a, RaiseAlert);
        assert_eq!(net.states(a), "S3 T2");
        net.user(a, Upgrade(Emergency));
        net.user(a, Downgrade);
        assert_eq!(net.group(a).alert.state, AlertState::E2);
        net.user(a, Upgrade(Emergency));
        net.user(a, CancelAlert);
        assert_eq!(net.states(a), "S3 T1");
    });
}

#[test]
fn an_alert_survives_a_restart_and_a_stop_but_a_cancelled_one_does_not_come_back() {
    in_both(|net| {
        let [a, b] = net.add_many();
        net.command(a, &raise_at("data:;base64,/wA=")).unwrap();
        net.run_ms(7000);
        net.stop(a);
        net.mark();
        net.restart(a);
        net.run_ms(60_000);
        let alert = net.group(a).alert;
        assert_eq!(
            (net.told(a)[0].as_str(), alert.age, alert.location.as_deref()),
            ("alert.raised a resumed", Some(67), Some("data:;base64,/wA="))
        );
        assert_eq!((net.in_emergency(b), net.told(b)), (vec!["a".into()], vec![]));

        net.user(a, CancelAlert);
        net.restart(a);
        assert_eq!(net.group(a).alert.state, AlertState::E1);
    });
}

#[test]
fn an_alert_that_cannot_be_saved_is_sent_with_a_warning() {
    in_both(|net| {
        let a = net.add(defaults);
        let stored = |net: &mut Net, outcome| {
            let now = net.clock(a);
            net.nodes[a].radio.handle_stored(now, outcome);
            net.drive(a);
            net.group(a).alert.unsaved
        };
        assert_eq!(stored(net, Err("disk full".into())), None);
        net.user(a, RaiseAlert);
        assert_eq!(stored(net, Err("disk full".into())), Some("disk full".into()));
        assert_eq!(
            (net.told(a), net.sent(a)),
            (vec!["alert.raised a".into(), "alert.unsaved disk full".into()], vec![(0, "ALERT")])
        );
        stored(net, Err("disk full".into()));
        net.run_ms(5000);
        stored(net, Err("disk full".into()));
        assert_eq!((stored(net, Ok(())), net.told(a).len()), (None, 2));

        net.user(a, CancelAlert);
        assert_eq!(stored(net, Err("read-only".into())), Some("read-only".into()));
        assert_eq!(
            (stored(net, Ok(())), net.told(a).pop().unwrap().as_str()),
            (None, "alert.unsaved read-only")
        );
    });
}

#[test]
fn an_alert_raised_without_a_link_is_sent_once_there_is_one() {
    in_both(|net| {
        let [a, b] = net.add_many();
        net.link(a, false);
        net.user(a, RaiseAlert);
        net.run_ms(12_000);
        net.link(a, true);
        net.run_ms(if net.profile == Strict { 3001 } else { 1 });
        assert_eq!(net.in_emergency(b), ["a"]);
    });
}

#[test]
fn the_lists_are_bounded_and_a_new_alert_always_gets_in() {
    in_both(|net| {
        let a = net.add(defaults);
        net.user(a, RaiseAlert);
        for n in 0..300 {
            net.hear(a, &GroupEmergencyAlert(alert_from(&format!("u{n}"))));
            net.hear(a, &GroupEmergencyAlertAck(reply("a", &format!("u{n}"))));
        }
        let listed = net.in_emergency(a);
        assert_eq!(
            (listed.len(), listed[0].as_str(), net.group(a).alert.acknowledged_by.len()),
            (256, "u44", 256)
        );
        assert!(net.told(a).contains(&"alert.cleared u0 crowded-out".to_owned()));
    });
}
