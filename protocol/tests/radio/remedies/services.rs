//! Remedies for broadcasts and alerts, each shown to go wrong under `strict` and right under `robust`.

use mcptt_protocol::api::Command;
use mcptt_protocol::api::RefusalReason::ReceiveOnly;

use super::contrast;
use crate::net::*;
use crate::talk::*;

#[test]
fn repeat_start_gets_a_new_alert_and_a_new_broadcast_past_a_loss() {
    let drill = |net: &mut Net| {
        let [a, b] = net.add_many();
        net.losses = [[(b, "ALERT"); 5], [(b, "BROADCAST"); 5]].concat();
        net.user(a, StartBroadcast);
        net.user(a, RaiseAlert);
        net.run_ms(1000);
        net.told(b).len()
    };
    contrast(drill, 0, 2);
}

#[test]
fn repeat_start_adds_nothing_to_timers_that_are_quick_already() {
    let drill = |net: &mut Net| {
        let a = net.add(|config| (config.timers.tfb2, config.timers.tfe2) = (ms(400), ms(400)));
        net.user(a, StartBroadcast);
        net.user(a, RaiseAlert);
        net.run_ms(1000);
        [net.sent_at(a, "ALERT"), net.sent_at(a, "BROADCAST")]
    };
    contrast(drill, [[0, 400, 800]; 2], [[0, 400, 800]; 2]);
}

#[test]
fn repeat_start_tells_the_group_as_soon_as_the_link_is_back() {
    let drill = |net: &mut Net| {
        let [a, b] = net.add_many();
        net.nodes[b].deaf = true;
        net.user(a, StartBroadcast);
        net.user(a, RaiseAlert);
        net.link(a, false);
        net.run_ms(1500);
        net.nodes[b].deaf = false;
        net.link(a, true);
        net.run_ms(1);
        net.told(b).len()
    };
    contrast(drill, 0, 2);
}

#[test]
fn repeat_end_gets_a_cancel_and_an_end_past_a_loss() {
    let drill = |net: &mut Net| {
        let [a, b] = net.add_many();
        net.user(a, StartBroadcast);
        net.user(a, RaiseAlert);
        net.run_ms(2000);
        net.losses = vec![(b, "ALERT CANCEL"), (b, "BROADCAST END")];
        net.user(a, ReleaseBroadcast);
        net.user(a, CancelAlert);
        net.run_ms(1000);
        (net.in_emergency(b).len(), net.group(b).broadcast.calls.len())
    };
    contrast(drill, (1, 1), (0, 0));
}

#[test]
fn repeat_end_does_not_end_the_next_alert_or_broadcast() {
    let drill = |net: &mut Net| {
        let [a, b] = net.add_many();
        for action in [StartBroadcast, RaiseAlert, ReleaseBroadcast, CancelAlert, StartBroadcast, RaiseAlert]
        {
            net.user(a, action);
        }
        net.run_ms(1);
        net.mark();
        net.run_ms(2000);
        (net.in_emergency(b).len(), net.group(b).broadcast.calls.len(), net.told(b).len())
    };
    contrast(drill, (1, 1, 0), (1, 1, 0));
}

#[test]
fn repeat_end_frees_a_late_listener_at_the_originators_tfb1() {
    let drill = |net: &mut Net| {
        let a = net.add(defaults);
        net.user(a, StartBroadcast);
        net.run_ms(290_000);
        let b = net.add(defaults);
        net.run_ms(10_001);
        net.path(b)
    };
    contrast(drill, "B2", "B2 B1");
}

#[test]
fn late_entry_lets_a_radio_in_as_soon_as_it_hears_the_speech() {
    let drill = |net: &mut Net| {
        let a = net.add(defaults);
        net.broadcast(a);
        net.run_ms(1000);
        net.mark();
        let b = net.add(defaults);
        net.run_ms(3000);
        net.first_heard(b, a)
    };
    contrast(drill, Some(2021), Some(21));
}

#[test]
fn late_entry_answers_a_crowd_of_probes_once() {
    let drill = |net: &mut Net| {
        let a = net.add(defaults);
        net.user(a, StartBroadcast);
        net.run_ms(1000);
        net.mark();
        (0..50).for_each(|_| net.hear(a, &probe()));
        net.sent(a).len()
    };
    contrast(drill, 0, 1);
}

#[test]
fn dead_broadcast_frees_the_channel_and_then_ends() {
    let drill = |net: &mut Net| {
        let [a, b] = net.add_many();
        net.broadcast(a);
        net.run_ms(20_000);
        net.nodes[a].mute = true;
        net.run_ms(3900);
        let early = net.attempt(b, PRESS);
        net.run_ms(200);
        let later = net.attempt(b, PRESS);
        net.run_ms(8000);
        (early, later, net.told(b).contains(&"broadcast.ended lost".to_owned()))
    };
    contrast(drill, (Err(ReceiveOnly), Err(ReceiveOnly), false), (Err(ReceiveOnly), Ok(()), true));
}

#[test]
fn dead_broadcast_is_not_one_whose_speech_still_comes() {
    let drill = |net: &mut Net| {
        let a = net.in_audience(defaults);
        net.hear_talk(a, BOB, 20_000)
    };
    contrast(drill, 1000, 1000);
}

#[test]
fn yield_broadcast_tells_a_talker_whom_nobody_would_hear_unless_they_have_an_alert() {
    for (mayday_first, alerted) in [(false, false), (true, false), (false, true)] {
        let drill = |net: &mut Net| {
            let [a, b] = net.crew(alike);
            if alerted {
                net.user(a, RaiseAlert);
            }
            net.user(b, Upgrade(Emergency));
            if mayday_first {
                net.talk(b);
                net.run_ms(500);
            }
            net.broadcast(a);
            if !mayday_first {
                net.run_ms(500);
                net.user(b, PRESS);
            }
            net.run_ms(25);
            (
                net.floor_told(a).iter().any(|told| told.starts_with("lost pre-empted")),
                net.group(a).broadcast.calls.len(),
            )
        };
        contrast(drill, (false, 1), (!alerted, alerted.into()));
    }
}

#[test]
fn repeat_end_sends_a_cancel_that_had_to_wait_for_the_link() {
    let drill = |net: &mut Net| {
        let [a, b] = net.add_many();
        net.user(a, RaiseAlert);
        net.link(a, false);
        net.user(a, CancelAlert);
        for up in [true, false, true] {
            net.run_ms(2000);
            net.link(a, up);
        }
        (net.in_emergency(b).len(), net.sent_at(a, "ALERT CANCEL").len())
    };
    contrast(drill, (1, 0), (0, 6));
}

#[test]
fn ack_again_makes_up_for_a_lost_ack_or_a_restart() {
    for restarts in [false, true] {
        let drill = |net: &mut Net| {
            let [a, _] = net.add_many();
            net.losses.extend((!restarts).then_some((a, "ALERT ACK")));
            net.user(a, RaiseAlert);
            net.run_ms(2000);
            if restarts {
                net.restart(a);
            }
            net.run_ms(6000);
            net.group(a).alert.acknowledged_by.len()
        };
        contrast(drill, 0, 1);
    }
}

#[test]
fn honour_request_sends_a_standing_alert_at_once_and_learns_afresh_who_has_it() {
    let drill = |net: &mut Net| {
        let [a, _, c] = net.add_many();
        net.user(a, RaiseAlert);
        net.run_ms(1000);
        net.nodes[c].deaf = true;
        net.run_ms(11_500);
        net.mark();
        net.command(a, &Command::for_group("crew", RaiseAlert).with_location("cellar").unwrap()).unwrap();
        net.run_ms(2);
        let silences: Vec<u64> = net.group(a).alert.acknowledged_by.iter().map(|ack| ack.silence).collect();
        (
            net.told(a).len(),
            silences,
            net.attempt(a, RaiseAlert).is_ok(),
            net.group(a).alert.location.unwrap(),
        )
    };
    contrast(
        drill,
        (1, vec![12, 12], false, "cellar".to_owned()),
        (2, vec![0, 12], true, "cellar".to_owned()),
    );
}

#[test]
fn alert_raises_call_puts_the_user_in_danger_ahead_of_routine_talk() {
    let drill = |net: &mut Net| {
        let [a, b, c] = net.crew(alike);
        net.talk(b);
        net.run_ms(500);
        net.user(a, RaiseAlert);
        net.talk(a);
        net.run_ms(100);
        (net.states(c), net.first_heard(c, a).is_some())
    };
    contrast(drill, ("S3 T2".to_owned(), false), ("S3 T1".to_owned(), true));
}

#[test]
fn honour_request_raises_a_call_that_a_user_with_an_alert_joins() {
    for answer in [Answer::Auto, Answer::Manual] {
        let drill = |net: &mut Net| {
            let a = net.member(&call_with(|_| ()), |config| config.answer = answer);
            if answer == Answer::Auto {
                net.user(a, Release);
            }
            net.user(a, RaiseAlert);
            net.attempt(a, Start(Basic)).or_else(|_| net.attempt(a, Accept)).unwrap();
            net.states(a)
        };
        contrast(drill, "S3 T2", "S3 T1");
    }
}
