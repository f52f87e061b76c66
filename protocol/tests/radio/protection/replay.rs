//! Recordings, and what it costs to tell them from live traffic.

use super::*;

fn is_cleared(event: &EventKind) -> bool {
    matches!(event, EventKind::AlertCleared(_))
}

/// r0 raises an alert and cancels it. Returns the CANCELs.
fn alert_and_cancel(air: &mut Air, unheard_by: Option<usize>) -> Vec<(usize, Transmit)> {
    air.user(0, RaiseAlert);
    air.run_ms(2000);
    unheard_by.into_iter().for_each(|n| air.stations[n].deaf = true);
    let cancels = air.record(|air| {
        air.user(0, CancelAlert);
        air.run_ms(40_000);
    });
    unheard_by.into_iter().for_each(|n| air.stations[n].deaf = false);
    signalling_of(0, &cancels)
}

#[test]
fn an_old_cancel_does_not_end_a_new_alert() {
    // Whether the listener missed the CANCEL, and which radios have been restarted since.
    for missed in [None, Some(1)] {
        for restarted in [&[][..], &[0], &[1], &[0, 1]] {
            let mut air = Air::with_keys(&[&[1], &[1]]);
            let cancels = alert_and_cancel(&mut air, missed);
            restarted.iter().for_each(|&n| air.restart(n));
            air.user(0, RaiseAlert);
            air.run_ms(10);
            air.stations[1].events.clear();
            cancels.iter().for_each(|cancel| air.inject(cancel));
            air.run_ms(10_000);
            assert_eq!(
                (cancels.len(), air.alerts(1), air.count(1, is_cleared)),
                (6, 1, 0),
                "{missed:?} {restarted:?}"
            );
        }
    }
}

#[test]
fn a_whole_recording_proves_nothing_to_a_newcomer() {
    let mut air = Air::with_keys(&[&[1], &[1], &[1]]);
    air.stations[2].deaf = true;
    let recording = air.record(|air| {
        air.burst(0, &crew());
        air.user(1, StartBroadcast);
        air.burst(1, &crew());
    });
    (0..3).for_each(|n| air.restart(n));
    air.stations[2].deaf = false;
    recording.iter().for_each(|sent| air.inject(sent));
    air.run_ms(1000);
    for station in &air.stations {
        let is_complaint = |event: &EventKind| matches!(event, EventKind::KeyMismatch(m) if m.reason == KeyProblem::Unproven);
        assert!(station.events.iter().all(is_complaint) && station.heard.is_empty(), "{:?}", station.events);
    }
}

#[test]
fn speech_that_has_been_heard_is_not_played_again_in_a_later_call() {
    let mut air = Air::with_keys(&[&[1], &[1]]);
    let burst = air.record(|air| drop(air.burst(0, &crew())));
    (0..2).for_each(|n| air.user(n, Release));
    air.run_ms(60_000);
    air.user(1, Start(Basic));
    air.run_ms(1000);
    let (heard, before) = (air.stations[1].heard.len(), air.snapshot(1).packets.replayed);
    let theirs: Vec<_> = burst.iter().filter(|(from, _)| *from == 0).collect();
    theirs.iter().for_each(|sent| air.inject(sent));
    assert_eq!((heard, air.stations[1].heard.len()), (50, 50));
    assert_eq!(air.snapshot(1).packets.replayed - before, theirs.len() as u64);
}

#[test]
fn a_message_that_was_held_back_is_taken_for_five_seconds() {
    for (delay, is_taken) in [(4900, true), (5100, false)] {
        let mut air = Air::with_keys(&[&[1], &[1]]);
        air.user(0, RaiseAlert);
        air.run_ms(1000);
        air.stations[1].deaf = true;
        let cancel = air.record(|air| air.user(0, CancelAlert)).remove(0);
        air.run_ms(delay);
        air.stations[1].deaf = false;
        air.inject(&cancel);
        air.run_ms(100);
        assert_eq!(air.alerts(1) == 0, is_taken);
    }
}

#[test]
fn an_alarm_is_heeded_from_a_radio_that_hears_nothing_and_its_end_is_not() {
    let mut air = Air::with_keys(&[&[1], &[1]]);
    air.stations[0].deaf = true;
    air.user(0, RaiseAlert);
    air.run_ms(1);
    assert_eq!(air.alerts(1), 1);
    air.user(0, PRESS);
    let spoken = air.speak(0, &crew(), 100);
    air.run_ms(500);
    assert_eq!((air.call_type(1), &air.stations[1].heard), (Some(Emergency), &spoken));

    air.user(0, Downgrade);
    air.run_ms(2500);
    assert_eq!((air.call_type(1), air.mismatches(1)), (Some(Emergency), vec![(KeyProblem::Unproven, 0)]));
    air.stations[0].deaf = false;
    air.run_ms(1000);
    assert_eq!((air.call_type(1), air.mismatches(1)), (Some(Basic), vec![]));
}

#[test]
fn a_recorded_alarm_is_heeded_once() {
    let mut air = Air::with_keys(&[&[1], &[1]]);
    let alarm = air.record(|air| air.user(0, RaiseAlert)).remove(0);
    air.run_ms(10);
    (0..2).for_each(|n| air.restart(n));
    for expected in [1, 0] {
        air.inject(&alarm);
        assert_eq!(air.alerts(1), expected);
        air.run_ms(31_000);
    }
}

#[test]
fn a_cancel_that_waited_for_proof_does_not_overtake_the_next_alert() {
    let mut air = Air::with_keys(&[&[1], &[1]]);
    air.stations[0].deaf = true;
    for action in [RaiseAlert, CancelAlert, RaiseAlert] {
        air.user(0, action);
        air.run_ms(30);
    }
    air.stations[0].deaf = false;
    air.run_ms(2000);
    assert_eq!(air.alerts(1), 1);
}

#[test]
fn a_recorded_alert_moves_neither_a_live_one_nor_its_user() {
    let mut air =
        Air::new(2, |_, config| (config.groups[0].protection, config.peers) = (keys(&[1]), Vec::new()));
    let raise = |air: &mut Air, place| {
        let (now, alert) = (air.clock(0), Command::new(crew(), RaiseAlert).with_location(place).unwrap());
        air.stations[0].radio.handle_command(now, &alert).unwrap();
        air.drive(0);
        air.run_ms(1000);
    };
    let recording = air.record(|air| raise(air, "floor 1"));
    (0..2).for_each(|n| air.restart(n));
    raise(&mut air, "floor 9");
    let state =
        |air: &Air| (air.group(1).alert.users[0].location.clone().unwrap(), air.snapshot(1).peers[0].address);
    for (_, sent) in signalling_of(0, &recording) {
        air.inject(&(9, sent));
        assert_eq!(state(&air), ("floor 9".to_owned(), Some(source(0).ip())));
    }
}

#[test]
fn an_unproven_emergency_is_reported_and_displaces_no_raised_call() {
    for live in [ImminentPeril, Emergency] {
        let mut air = Air::with_keys(&[&[1], &[1], &[1]]);
        air.stations[2].deaf = true;
        air.user(0, Start(live));
        air.run_ms(1000);
        let before = air.group(1).call.unwrap();
        air.user(2, Start(Emergency));
        air.run_ms(500);
        let after = air.group(1).call.unwrap();
        assert_eq!((after.id, after.call_type), (before.id, live));
        let is_told = |event: &EventKind| matches!(event, EventKind::KeyMismatch(m) if m.user.as_deref() == Some("sip:r2@x.org"));
        assert_eq!((air.count(1, is_told), air.mismatches(1)), (1, vec![(KeyProblem::UnprovenAlarm, 2)]));

        // It was no recording.
        air.stations[2].deaf = false;
        air.run_ms(14_000);
        assert_eq!((air.call_type(1), air.mismatches(1)), (Some(Emergency), vec![]));
        assert_eq!(air.group(1).call.unwrap().id, air.group(2).call.unwrap().id);
    }
}

#[test]
fn dropping_a_key_does_not_forget_what_was_heard_under_another() {
    let mut air = Air::with_keys(&[&[2, 1], &[2, 1]]);
    let recording = air.record(|air| drop(alert_and_cancel(air, None)));
    air.reload(1, |config| config.groups[0].protection = keys(&[2]));
    air.inject(&recording[0]);
    assert_eq!((air.alerts(1), air.snapshot(1).packets.replayed), (0, 1));
}

#[test]
fn a_long_recording_does_not_keep_a_newcomer_from_being_heard() {
    let mut air = Air::with_keys(&[&[1], &[1], &[1]]);
    air.user(0, StartBroadcast);
    let mut recording = signalling_of(0, &air.record(|air| air.run_ms(1000)));
    while recording.len() < 600 {
        air.user(0, ReleaseBroadcast);
        recording.extend(air.record(|air| air.user(0, StartBroadcast)));
    }
    air.run_ms(10);
    (0..3).for_each(|n| air.restart(n));
    for (at, sent) in recording.iter().enumerate() {
        // Its one BROADCAST is its last word.
        if at == 500 {
            air.user(1, StartBroadcast);
            air.user(1, ReleaseBroadcast);
        }
        air.whisper(2, 0, sent.1.destination, &sent.1.payload);
        air.run_ms(1);
    }
    assert_eq!(air.count(2, |event| matches!(event, EventKind::BroadcastEstablished(_))), 1);
}

#[test]
fn clocks_that_drift_for_days_cost_no_message() {
    for ppm in [-200, 200] {
        let mut air = Air::with_keys(&[&[1], &[1]]);
        air.stations[0].ppm = ppm;
        for _ in 0..3 {
            let cancels = alert_and_cancel(&mut air, Some(1));
            air.user(0, RaiseAlert);
            air.run_ms(10);
            cancels.iter().for_each(|cancel| air.inject(cancel));
            assert_eq!(air.alerts(1), 1);
            air.user(0, CancelAlert);
            air.run_ms(5);
            assert_eq!(air.alerts(1), 0);
            air.run_ms(3 * 86_400_000);
            air.user(0, StartBroadcast);
            air.run_ms(5);
            assert_eq!(air.group(1).broadcast.calls.len(), 1);
            air.user(0, ReleaseBroadcast);
        }
    }
}

#[test]
fn twenty_strangers_prove_themselves_with_a_few_datagrams_each() {
    let mut air = Air::with_keys(&[&[1][..]; 20]);
    let is_empty = |sent: &Transmit| sent.payload.len() == 75;
    air.user(0, RaiseAlert);
    air.run_ms(1000);
    assert_eq!(air.group(0).alert.acknowledged_by.len(), 19);
    let proofs = air.recording.iter().filter(|(_, sent)| is_empty(sent)).count();
    assert!(proofs <= 2 * 3 * 19, "{proofs}");

    // From then on, what each sends proves itself.
    let later = air.record(|air| {
        (1..20).for_each(|n| {
            air.user(n, RaiseAlert);
            air.user(n, CancelAlert);
            air.run_ms(5);
        })
    });
    assert!(!later.iter().any(|(_, sent)| is_empty(sent)));
}

#[test]
fn twenty_radios_that_call_together_end_in_one_call() {
    let mut air = Air::with_keys(&[&[1][..]; 20]);
    (0..20).for_each(|n| air.user(n, Start(Basic)));
    air.run_ms(500);
    let calls: Vec<_> = (0..20).map(|n| air.group(n).call.unwrap().id).collect();
    assert_eq!(calls, [calls[0]; 20]);
    let proofs = air.recording.iter().filter(|(_, sent)| sent.payload.len() == 75).count();
    assert!(proofs <= 10 * 20, "{proofs}");
}

#[test]
fn loss_costs_an_alarm_no_more_under_keys_and_its_end_gets_through() {
    let (mut told, mut cleared) = (0, 0);
    let mut air = Air::with_keys(&[&[1][..]; 6]);
    air.loss = 0.2;
    for _ in 0..40 {
        (0..6).for_each(|n| air.restart(n));
        air.user(0, RaiseAlert);
        air.run_ms(1000);
        told += (1..6).filter(|&n| air.alerts(n) == 1).count();
        air.user(0, CancelAlert);
        air.run_ms(1000);
        cleared += (1..6).filter(|&n| air.alerts(n) == 0).count();
    }
    assert_eq!((told, cleared), (200, 200));
}
