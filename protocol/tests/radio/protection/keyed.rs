//! Calls with the right keys, the wrong ones, and keys that change.

use std::collections::BTreeSet;

use KeyProblem::{EnvelopeOff, NoKey, UnknownKey, Unprotected, UnprotectedAlarm, WrongKey};
use mcptt_protocol::api::PrivateState;
use mcptt_protocol::for_tools::reveal;

use super::*;
use crate::talk::{BOB, FLOOR_PORT, ReleaseFloor, SPEECH_PORT, frame};

fn without_envelope(numbers: &[u8]) -> Option<Protection> {
    let mut protection = keys(numbers)?;
    protection.envelope = false;
    Some(protection)
}

fn is_mismatch(event: &EventKind) -> bool {
    matches!(event, EventKind::KeyMismatch(_))
}

#[test]
fn every_service_works_under_keys_and_nothing_can_be_read() {
    for profile in [Robust, Strict] {
        let mut air = Air::new(2, |_, config| {
            (config.groups[0].protection, config.private.protection) = (keys(&[1]), keys(&[2]));
            // A strict radio drops a call from one whose date is years behind.
            config.profile = if config.user == id("r0") { profile } else { Robust };
        });
        let mut spoken = air.burst(1, &crew());
        air.user(1, RaiseAlert);
        air.user(1, Upgrade(Emergency));
        air.run_ms(100);
        assert_eq!((air.alerts(0), air.call_type(0)), (1, Some(Emergency)));
        air.user(1, CancelAlert);
        air.user(1, Downgrade);
        air.run_ms(100);
        assert_eq!((air.alerts(0), air.call_type(0)), (0, Some(Basic)));
        air.user(1, StartBroadcast);
        spoken.extend(air.burst(1, &crew()));
        air.user(1, ReleaseBroadcast);
        spoken.extend(air.burst(1, &peer(0)));
        assert_eq!(air.stations[0].heard, spoken);
        let answer = air.burst(0, &peer(1));
        assert_eq!(air.stations[1].heard, answer);

        let (rings, mut seen) = ([1, 2].map(|number| Keys::new(key(number))), BTreeSet::new());
        for (_, sent) in &air.recording {
            let has = |part: &[u8]| sent.payload.windows(part.len()).any(|window| window == part);
            assert!(!has(b"x.org") && !has(b"MCPT") && !has(&frame(0).speech()[..12]), "{sent:?}");
            let closed = reveal(sent.traffic, &sent.payload, &[], &seen).unwrap();
            seen.insert(closed.key);
            assert!(
                closed.plain.is_none()
                    && reveal(sent.traffic, &sent.payload, &rings, &seen).unwrap().plain.is_some()
            );
        }
        for n in 0..2 {
            let packets = air.snapshot(n).packets;
            assert_eq!((packets.key_mismatch, packets.replayed, packets.malformed), (0, 0, 0));
        }
    }
}

#[test]
fn a_stranger_can_neither_end_an_emergency_nor_take_the_floor() {
    let mut air = Air::with_keys(&[&[1], &[1]]);
    air.user(0, RaiseAlert);
    air.user(0, PRESS);
    air.speak(0, &crew(), 50);
    let before = air.group(1);
    assert_eq!((air.alerts(1), air.call_type(1)), (1, Some(Emergency)));

    let call = before.call.clone().unwrap();
    let (group, user) = (Octets::new(GROUP).unwrap(), id("r0"));
    let end = TypeEnd {
        call_id: call.id,
        change_time: utc(0),
        changed_by: user.clone(),
        group: group.clone(),
        originator: user.clone(),
    };
    let cancel = mcptt_protocol::wire::monp::AlertReply { group, originator: user.clone(), sender: user };
    let format = mcptt_protocol::wire::amr::Format::BandwidthEfficient;
    let forged = [
        (8809, Message::GroupCallEmergencyEnd(end).encode().to_vec()),
        (8809, Message::GroupEmergencyAlertCancel(cancel).encode().to_vec()),
        (FLOOR_PORT, BOB.grants(BOB, &[]).encode()),
        (SPEECH_PORT, rtp(BOB.1, 999).encode(format)),
    ];
    for (port, payload) in &forged {
        air.whisper(1, 9, (ADDRESS, *port).into(), payload);
    }
    assert_eq!(air.group(1), before);
    assert_eq!((air.snapshot(1).packets.key_mismatch, air.mismatches(1)), (4, vec![(Unprotected, 9)]));

    // The same messages do work where there is no key.
    air.reload(1, |config| config.groups[0].protection = None);
    forged[..2].iter().for_each(|(port, payload)| air.whisper(1, 9, (ADDRESS, *port).into(), payload));
    assert_eq!((air.alerts(1), air.call_type(1)), (0, Some(Basic)));
}

#[test]
fn a_talkers_own_stream_cannot_be_continued_in_the_clear() {
    let mut air = Air::with_keys(&[&[1], &[1]]);
    air.user(0, PRESS);
    air.speak(0, &crew(), 50);
    air.run_ms(500);
    let (heard, speech) = (air.stations[1].heard.len(), air.record(|air| drop(air.speak(0, &crew(), 1))));
    let (_, sent) = speech.iter().rfind(|(_, sent)| sent.traffic == Traffic::Speech).unwrap();
    let mut plain = reveal(Traffic::Speech, &sent.payload, &[Keys::new(key(1))], &BTreeSet::new())
        .unwrap()
        .plain
        .unwrap();
    plain[3] = plain[3].wrapping_add(1);
    air.whisper(1, 0, sent.destination, &plain);
    assert_eq!((air.stations[1].heard.len(), air.snapshot(1).packets.key_mismatch), (heard + 1, 1));
}

#[test]
fn both_sides_learn_of_a_mismatch_though_only_one_calls() {
    let same_id = Some(Protection::new(Keys::new(Key::new([0, 0, 0, 1], [9; 16], [9; 16]))));
    for (caller, listener, at_caller, at_listener) in [
        (keys(&[2]), keys(&[1]), UnknownKey, UnknownKey),
        (same_id, keys(&[1]), WrongKey, WrongKey),
        (None, keys(&[1]), NoKey, Unprotected),
        (keys(&[1]), None, Unprotected, NoKey),
        (without_envelope(&[1]), keys(&[1]), EnvelopeOff, Unprotected),
        (keys(&[1]), without_envelope(&[1]), Unprotected, EnvelopeOff),
    ] {
        let mut air = Air::new(2, |n, config| config.groups[0].protection = [&caller, &listener][n].clone());
        air.burst(0, &crew());
        assert_eq!((air.mismatches(0), air.mismatches(1)), (vec![(at_caller, 1)], vec![(at_listener, 0)]));
        assert_eq!((air.count(0, is_mismatch), air.count(1, is_mismatch)), (1, 1));
        assert_eq!((air.call_type(1), air.stations[1].heard.len()), (None, 0));

        // They do not answer each other for ever, and the complaint lapses.
        air.user(0, Release);
        air.run_ms(1000);
        assert_eq!(air.record(|air| air.run_ms(600_000)), []);
        assert_eq!((air.mismatches(0), air.mismatches(1)), (vec![], vec![]));
    }
}

#[test]
fn an_alarm_without_a_key_is_reported_as_such() {
    let mut air = Air::with_keys(&[&[], &[1]]);
    air.user(0, Start(Basic));
    air.run_ms(1000);
    air.user(0, RaiseAlert);
    air.run_ms(30_000);
    assert_eq!((air.alerts(1), air.mismatches(1)), (0, vec![(Unprotected, 0), (UnprotectedAlarm, 0)]));
    assert_eq!(air.count(1, is_mismatch), 2);
}

#[test]
fn each_hosts_dropped_alarm_is_told_and_outlasts_other_mismatches() {
    let mut air = Air::with_keys(&[&[1], &[], &[]]);
    for n in [1, 2] {
        air.user(n, RaiseAlert);
        air.run_ms(1000);
    }
    (10..30).for_each(|host| air.whisper(0, host, (ADDRESS, 8809).into(), &probe().encode()));
    assert_eq!(air.mismatches(0)[8..], [(UnprotectedAlarm, 1), (UnprotectedAlarm, 2)]);
    assert_eq!(air.count(0, |event| matches!(event, EventKind::KeyMismatch(m) if m.user.is_some())), 2);
}

#[test]
fn a_mismatch_that_is_mended_leaves_the_status() {
    let mut air = Air::with_keys(&[&[1], &[2]]);
    air.burst(0, &crew());
    air.reload(1, |config| config.groups[0].protection = keys(&[1]));
    assert_eq!((air.mismatches(0), air.mismatches(1)), (vec![(UnknownKey, 1)], vec![]));
    let spoken = air.burst(1, &crew());
    assert_eq!((air.mismatches(0), &air.stations[0].heard), (vec![], &spoken));
}

#[test]
fn without_the_envelope_call_control_is_standard_and_speech_is_still_protected() {
    let rings = [without_envelope(&[1]), without_envelope(&[1]), without_envelope(&[2]), None];
    let mut air = Air::new(4, |n, config| config.groups[0].protection = rings[n].clone());
    let spoken: Vec<u16> = (0..5).flat_map(|_| air.burst(0, &crew())).collect();
    assert!(signalling_of(0, &air.recording).iter().all(|(_, sent)| Message::decode(&sent.payload).is_ok()));
    assert_eq!([1, 2, 3].map(|n| air.stations[n].heard.clone()), [spoken, vec![], vec![]]);
    assert_eq!([1, 2, 3].map(|n| air.mismatches(n)), [vec![], vec![(UnknownKey, 0)], vec![(NoKey, 0)]]);
}

#[test]
fn keys_are_changed_in_mid_burst_with_no_frame_lost() {
    for target in [crew(), peer(1)] {
        let rekey = |ring: &'static [u8]| {
            move |config: &mut Config| {
                (config.groups[0].protection, config.private.protection) = (keys(ring), keys(ring))
            }
        };
        let mut air = Air::new(2, |_, config| rekey(&[1])(config));
        air.command(0, &target, PRESS);
        let mut spoken = air.speak(0, &target, 20);
        for ring in [&[1, 2][..], &[2, 1], &[2]] {
            for n in [1, 0] {
                air.reload(n, rekey(ring));
                spoken.extend(air.speak(0, &target, 10));
            }
        }
        air.command(0, &target, ReleaseFloor);
        air.command(0, &target, Upgrade(Emergency));
        air.run_ms(1000);
        air.command(0, &target, Downgrade);
        air.run_ms(100);
        assert_eq!(air.stations[1].heard, spoken);
        assert_eq!(air.count(1, |event| matches!(event, EventKind::CallDowngraded(_))), 1);
        assert_eq!(air.snapshot(1).packets.key_mismatch, 0);

        // What was recorded under the old key is void.
        let (from, first) = air.recording[0].clone();
        air.inject(&(from, first));
        assert_eq!(air.mismatches(1), [(UnknownKey, 0)]);
    }
}

#[test]
fn the_status_says_which_keys_are_still_in_use() {
    let mut air = Air::with_keys(&[&[1, 2], &[2, 1]]);
    air.burst(0, &crew());
    air.user(0, Release);
    air.user(1, Release);
    air.run_ms(7000);
    let status = air.snapshot(1);
    let keys: Vec<_> =
        status.protection[0].keys.iter().map(|key| (&*key.id, key.sends, key.silence)).collect();
    assert_eq!(keys, [("00000002", true, None), ("00000001", false, Some(7))]);
}

#[test]
fn a_peers_own_key_comes_before_the_one_for_all_and_strangers_cannot_call() {
    let mut air = Air::new(4, |n, config| match n {
        0 => (config.peers[1].protection, config.private.protection) = (keys(&[1]), keys(&[2])),
        1 => config.peers[0].protection = keys(&[1]),
        2 => config.private.protection = keys(&[2]),
        _ => {}
    });
    let spoken = [air.burst(1, &peer(0)), air.burst(2, &peer(0))].concat();
    air.command(3, &peer(0), Start(Emergency));
    air.run_ms(1000);
    assert_eq!(air.stations[0].heard, spoken);
    assert_eq!((air.mismatches(0), air.mismatches(3)), (vec![(UnprotectedAlarm, 3)], vec![(NoKey, 0)]));

    // r2 has the key for all, and cannot use it to pass for r1.
    air.command(1, &peer(0), Release);
    air.run_ms(2000);
    air.stations[2].config.user = id("r1");
    air.restart(2);
    air.command(2, &peer(0), Start(Basic));
    air.run_ms(1000);
    let calls = air.snapshot(0).private_calls;
    assert!(
        calls.iter().all(|call| call.peer != "sip:r1@x.org" || call.state != PrivateState::P4),
        "{calls:?}"
    );
    assert!(air.mismatches(0).contains(&(UnknownKey, 2)));
}

#[test]
fn groups_at_one_address_keep_their_keys_apart() {
    let mut air = Air::new(3, |n, config| {
        let mut other = Group::new("other", id("other"), ADDRESS);
        (other.speech_port, other.floor_port, other.protection) = (4000, 4002, keys(&[2]));
        config.groups[0].protection = keys(&[1]);
        config.groups.extend(Some(other).filter(|_| n < 2));
    });
    let spoken = air.burst(0, &Target::Group("other".to_owned()));
    assert_eq!((&air.stations[1].heard, air.call_type(1)), (&spoken, None));
    assert_eq!((air.mismatches(1), air.mismatches(2), air.call_type(2)), (vec![], vec![], None));
    assert!(air.snapshot(2).packets.other_group > 0);
}

#[test]
fn a_call_without_keys_cannot_jam_a_keyed_group_by_naming_its_ports() {
    let mut air = Air::new(2, |_, config| {
        config.groups[0].protection = keys(&[1]);
        config.groups.insert(0, Group::new("open", id("open"), [239, 255, 80, 2].into()));
    });
    let forged = Announcement { group: id("open"), ..crate::talk::call_with(|_| ()) };
    air.whisper(1, 9, ([239, 255, 80, 2], 8809).into(), &Message::GroupCallAnnouncement(forged).encode());
    assert!(air.group(1).call.is_some());
    let spoken = air.burst(0, &crew());
    assert_eq!(air.stations[1].heard, spoken);
}

#[test]
fn forged_mismatches_fill_neither_the_status_nor_the_air() {
    let mut air = Air::with_keys(&[&[1]]);
    for round in 0..6000 {
        air.whisper(0, 10 + round % 200, (ADDRESS, 8809).into(), &probe().encode());
        air.run_ms(10);
    }
    assert_eq!((air.mismatches(0).len(), air.count(0, is_mismatch), air.recording.len()), (8, 1, 12));
}
