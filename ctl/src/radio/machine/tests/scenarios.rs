#![allow(clippy::single_range_in_vec_init)]

use mcptt_protocol::api::CallType::Emergency;

use super::*;

const CARRIER: &str = "--carrier=COR";
const BUTTON: &str = "--emergency=SOS";

/// The frames whose recording ended at these times.
fn frames(first: u64, last: u64) -> Vec<u64> {
    (first..=last).step_by(20).collect()
}

fn places(rig: &Rig) -> Vec<(u8, i32)> {
    rig.speech().into_iter().map(|(_, burst, place)| (burst, place)).collect()
}

fn burst(number: u8, places: Range<i32>) -> Vec<(u8, i32)> {
    places.map(|place| (number, place)).collect()
}

#[test]
fn a_voice_is_sent_from_its_pre_roll_to_the_end_of_its_hang_time_pauses_and_all() {
    let mut rig = Rig::new("");
    rig.run(1001).hear(LOUD).run(500).hear(QUIET).run(700).hear(LOUD).run(300).hear(QUIET).run(3000);
    assert_eq!(rig.times_of(&Ask::Press), [1040]);
    assert_eq!(rig.sent, frames(1020 - 160, 2500 + 800));
    assert_eq!(rig.times_of(&Ask::Release).len(), 1);
    assert!(rig.keyed.is_empty() && rig.notes.contains("received 2.5 s, at up to -17 dBFS"), "{}", rig.notes);
}

#[test]
fn a_click_and_a_bounce_ask_for_nothing() {
    let mut rig = Rig::new("");
    assert!(rig.run(1001).hear(LOUD).run(20).hear(QUIET).run(2000).asked.is_empty());
    let mut rig = Rig::new(CARRIER);
    assert!(rig.hear(LOUD).run(1010).carrier(true).run(19).carrier(false).run(2000).asked.is_empty());
}

#[test]
fn a_carrier_opens_an_over_however_quiet_and_a_flutter_does_not_close_it() {
    let mut rig = Rig::new(CARRIER);
    rig.run(1000)
        .carrier(true)
        .run(2000)
        .carrier(false)
        .run(60)
        .carrier(true)
        .run(940)
        .carrier(false)
        .run(2000);
    assert_eq!((rig.times_of(&Ask::Press), rig.sent), (vec![1020], frames(860, 4100)));
}

#[test]
fn with_carrier_and_threshold_a_repeaters_silent_tail_asks_for_nothing() {
    let mut rig = Rig::new("--carrier=COR --threshold=-35");
    rig.talk(false).run(1000).hush().carrier(true).run(3001);
    assert!(rig.asked.is_empty());
    assert_eq!(rig.hear(LOUD).run(100).times_of(&Ask::Press), [4040]);
}

#[test]
fn an_over_that_ends_in_the_queue_is_still_sent_whole_and_the_next_has_its_own_press() {
    let mut rig = Rig::new(CARRIER);
    rig.grants = false;
    rig.run(1000)
        .carrier(true)
        .run(3000)
        .carrier(false)
        .run(1000)
        .carrier(true)
        .run(1000)
        .carrier(false)
        .run(20_000);
    assert!(rig.sent.is_empty() && rig.times_of(&Ask::Release).is_empty());
    rig.grants = true;
    rig.run(6000);
    assert_eq!(rig.sent, [frames(860, 4100), frames(4860, 6100)].concat());
    assert_eq!((rig.times_of(&Ask::Press).len(), rig.times_of(&Ask::Release).len()), (2, 2));
    assert!(!rig.has_beeped());
}

#[test]
fn after_pre_emption_the_over_goes_on_from_what_the_daemon_never_sent() {
    let mut rig = Rig::new(CARRIER);
    rig.run(1000).carrier(true).run(1010);
    let last = *rig.sent.last().unwrap();
    rig.news(News::Failed(ms(100))).run(990).carrier(false).run(5000);
    assert_eq!(rig.sent, [frames(860, last), frames(last - 80, 3100)].concat());
}

#[test]
fn a_floor_that_is_always_denied_is_asked_for_ever_more_slowly_and_the_radio_is_told() {
    let mut rig = Rig::new(CARRIER);
    rig.refusal = Some(RefusalReason::ReceiveOnly);
    rig.run(1000).carrier(true).run(1000).carrier(false).run(60_000);
    let presses = rig.times_of(&Ask::Press);
    assert_eq!(
        presses.windows(2).map(|pair| pair[1] - pair[0] - 1).take(5).collect::<Vec<_>>(),
        [500, 1000, 2000, 4000, 4000]
    );
    assert_eq!((presses.len(), rig.keyed.len()), (10, 1));
    assert!(rig.has_beeped() && rig.notes.contains("NOT SENT"));
}

#[test]
fn an_over_outlasts_a_restart_of_the_daemon_but_not_a_long_outage() {
    for (away, is_sent) in [(4000, true), (6000, false)] {
        let mut rig = Rig::new(CARRIER);
        rig.daemon(None)
            .run(1000)
            .carrier(true)
            .run(1000)
            .carrier(false)
            .run(away - 1000)
            .daemon(Some(IDLE))
            .run(5000);
        assert_eq!((rig.sent == frames(860, 2100), rig.has_beeped()), (is_sent, !is_sent));
    }
}

#[test]
fn the_squelch_tail_of_the_beeps_gets_no_beeps() {
    let mut rig = Rig::new(CARRIER);
    rig.daemon(None).run(1000).carrier(true).run(1000).carrier(false);
    while rig.keyed.first().is_none_or(|keyed| keyed.end > rig.now) {
        assert!(rig.run(1).now < 10_000);
    }
    rig.carrier(true).run(1000).carrier(false).run(60_000);
    assert_eq!((rig.notes.matches("NOT SENT").count(), rig.keyed.len()), (2, 1));
}

#[test]
fn after_the_talk_limit_a_stuck_carrier_or_steady_noise_neither_asks_again_nor_blocks_the_group() {
    for flags in [CARRIER, ""] {
        let mut rig = Rig::new(flags);
        rig.carrier(true).hear(LOUD).run(30_000).news(News::Over).run(60_000);
        // A radio that transmits has no carrier and no sound.
        rig.talk(false).run(100).carrier(false).hear(QUIET).run(1900).hush().run(500);
        rig.carrier(true).hear(LOUD).run(60_000);
        assert_eq!((rig.times_of(&Ask::Press).len(), places(&rig)), (1, burst(1, 0..100)));
        rig.carrier(false).hear(QUIET).run(1000).carrier(true).hear(LOUD).run(100);
        assert_eq!(rig.times_of(&Ask::Press).len(), 2);
    }
}

#[test]
fn the_bridges_own_time_limit_ends_an_over_and_the_beeps_wait_for_the_carrier_to_drop() {
    let mut rig = Rig::new("--carrier=COR --time-limit=5s");
    rig.run(1000).carrier(true).run(20_000);
    assert_eq!((rig.sent.len(), rig.times_of(&Ask::Release).len(), rig.has_beeped()), (250, 1, false));
    assert!(rig.carrier(false).run(1000).has_beeped());
}

#[test]
fn an_input_that_dries_up_lets_go_of_the_floor() {
    for flags in [CARRIER, ""] {
        let mut rig = Rig::new(flags);
        rig.carrier(true).hear(LOUD).run(1001).hear(None).run(5000);
        assert_eq!((rig.times_of(&Ask::Release), rig.due), (vec![2000], None));
    }
}

#[test]
fn a_burst_is_sent_whole_between_a_lead_and_a_tail_and_its_echo_asks_for_nothing() {
    let mut rig = Rig::new("");
    rig.echoes = true;
    rig.run(1000).talk(false).run(1000).hush().run(3000);
    assert_eq!(rig.speech(), (0..50).map(|place| (1200 + 20 * place as u64, 1, place)).collect::<Vec<_>>());
    assert_eq!((rig.played.len(), rig.keyed, rig.asked), (70, vec![1000..2400], vec![]));
}

#[test]
fn an_answer_within_the_guard_time_is_sent_from_its_end_with_no_pre_roll() {
    let mut rig = Rig::new("");
    rig.run(1000).talk(false).run(1000).hush().hear(LOUD).run(2000);
    assert_eq!((rig.keyed[0].end, rig.sent[0]), (2400, 2720));
}

#[test]
fn the_tail_waits_for_what_the_player_has_not_read() {
    let mut rig = Rig::new("");
    rig.player = Some(ms(300));
    assert_eq!(rig.run(1000).talk(false).run(1000).hush().run(3000).keyed, [1000..2700]);
}

#[test]
fn a_burst_that_stops_with_no_end_unkeys_and_keys_again_if_it_goes_on() {
    let mut rig = Rig::new("");
    rig.run(1000).talk(false).run(1000);
    let talker = rig.talker.take();
    assert!(rig.run(5000).keyed[0].end < 3900);
    rig.talker = talker;
    rig.run(1000).daemon(None).run(1000);
    assert_eq!((places(&rig), &rig.keyed[1]), (burst(1, 0..100), &(7000..8400)));
    // The next daemon counts from 1.
    assert_eq!(rig.daemon(Some(IDLE)).talk(false).run(100).keyed.len(), 3);
}

#[test]
fn a_player_that_fails_unkeys_at_once_and_the_speech_waits_for_the_next() {
    let mut rig = Rig::new("");
    rig.run(1000).talk(false).run(500).player = None;
    rig.run(500).hush().run(1000).player = Some(Duration::ZERO);
    rig.run(3000);
    assert_eq!((places(&rig), &rig.keyed[0]), (burst(1, 0..50), &(1000..1500)));
}

#[test]
fn the_time_limit_drops_an_endless_burst_and_only_delays_a_long_exchange() {
    let mut rig = Rig::new("--time-limit=5s");
    assert_eq!(rig.run(1000).talk(false).run(60_000).keyed, [1000..6000]);
    let mut rig = Rig::new("--time-limit=5s");
    rig.run(1000).talk(false).run(4000).hush().talk(false).run(4000).hush().run(9000);
    assert_eq!((&rig.keyed[0], rig.keyed[1].start), (&(1000..6000), 8000));
    assert_eq!(places(&rig), [burst(1, 0..200), burst(2, 0..200)].concat());
}

#[test]
fn routine_speech_waits_for_whoever_is_on_the_air() {
    let mut rig = Rig::new(CARRIER);
    rig.run(1000).carrier(true).run(1000).talk(false).run(2000).hush().run(1000).carrier(false).run(5000);
    assert_eq!((rig.keyed[0].start, places(&rig), &rig.sent), (5100, burst(1, 0..100), &frames(860, 5100)));
}

#[test]
fn urgent_speech_breaks_in_and_goes_first_unless_the_gateway_has_an_alert() {
    for (has_alert, keyed) in [(false, 3000), (true, 5100)] {
        let mut rig = Rig::new(CARRIER);
        rig.daemon(Some(Group { has_alert, ..IDLE })).run(1000).carrier(true).run(1000);
        rig.talk(false).run(1000).hush().talk(true).run(1000).hush().run(1000).carrier(false).run(5000);
        assert_eq!(places(&rig), [burst(2, 0..50), burst(1, 0..50)].concat());
        assert_eq!((rig.keyed[0].start, rig.sent), (keyed, frames(860, keyed)));
    }
}

#[test]
fn an_over_that_is_broken_in_on_is_logged_and_gets_its_beeps_once_its_talker_can_hear() {
    for flags in [CARRIER, ""] {
        let mut rig = Rig::new(flags);
        rig.run(1000).carrier(true).hear(LOUD).run(1000).talk(true).run(1000).hush().run(5000);
        assert!(rig.notes.contains("NOT SENT") && !rig.has_beeped(), "{}", rig.notes);
        assert!(rig.carrier(false).hear(QUIET).run(2000).has_beeped());
    }
}

#[test]
fn no_reply_cuts_an_over_that_began_in_an_emergency_or_raised_it() {
    let emergency = Some(Group { state: CallState::S3, call_type: Emergency, ..IDLE });
    for (began_in_it, is_pressed, keyed) in [(true, false, 5100), (false, true, 5100), (false, false, 3000)] {
        let mut rig = Rig::new("--carrier=COR --emergency=SOS");
        rig.daemon(if began_in_it { emergency } else { Some(IDLE) }).run(1000).carrier(true).run(500);
        rig.button(is_pressed).run(500).daemon(emergency).run(1000);
        rig.talk(true).run(1000).hush().run(1000).carrier(false).run(5000);
        assert_eq!((rig.keyed[0].start, places(&rig)), (keyed, burst(1, 0..50)));
        assert_eq!(rig.has_beeped(), keyed == 3000);
    }
}

#[test]
fn an_over_that_a_dead_recorder_misses_is_logged_and_gets_beeps_when_its_carrier_drops() {
    for (heard, unheard) in [(0, 5000), (0, 600), (1000, 5000), (1000, 600)] {
        let mut rig = Rig::new(CARRIER);
        rig.hear(LOUD.filter(|_| heard > 0)).run(5000).carrier(true).run(heard).hear(None).run(unheard);
        assert!(rig.keyed.is_empty());
        assert!(rig.carrier(false).run(5000).has_beeped());
        assert_eq!(rig.notes.matches("NOT SENT").count(), 1, "{}", rig.notes);
    }
}

#[test]
fn a_recorder_that_stalls_and_catches_up_frame_by_frame_brings_no_echo_and_loses_no_answer() {
    for ms_apart in [1, 2, 10] {
        let mut rig = Rig::new("");
        rig.echoes = true;
        rig.run(1000).talk(false).run(200).lumps = true;
        rig.run(1800).hush().run(1001).hear(LOUD).run(200);
        while !rig.recorded.is_empty() {
            rig.inputs.push(Input::Sound(vec![rig.recorded.remove(0)]));
            rig.run(ms_apart);
        }
        rig.lumps = false;
        rig.run(1000);
        assert_eq!((rig.keyed[0].end, &rig.sent[..20]), (3400, &frames(3860, 4240)[..]));
    }
}

#[test]
fn sound_that_begins_after_a_gap_is_not_taken_for_an_echo() {
    let mut rig = Rig::new("");
    rig.hear(None).run(1000).talk(false).run(1000).hush().run(3001).hear(LOUD).run(1000).hear(None).run(3000);
    assert_eq!(rig.sent, frames(5020, 6000));
}

#[test]
fn the_button_must_be_held_and_counts_once_however_it_bounces() {
    let mut rig = Rig::new("--emergency=SOS --emergency-hold=1s");
    rig.hear(None).run(1000).button(true).run(990).button(false).run(1010);
    rig.button(true).run(500).button(false).run(5).button(true).run(5000);
    assert_eq!(rig.times_of(&Ask::Alert), [4000]);
}

#[test]
fn a_press_that_is_read_late_is_not_taken_for_a_bounce() {
    let mut rig = Rig::new(BUTTON);
    rig.run(1000);
    rig.inputs.extend([Input::Button(rig.start + ms(500), true), Input::Button(rig.start + ms(600), false)]);
    assert_eq!(rig.run(100).times_of(&Ask::Alert), [1000]);
}

#[test]
fn a_press_waits_for_the_daemon_and_the_link_and_is_pursued_until_the_call_is_an_emergency() {
    let mut rig = Rig::new(BUTTON);
    rig.daemon(None).button(true).run(100).button(false).run(99_900);
    // The first daemon dies before it answers.
    rig.daemon(Some(Group { reachable: false, ..IDLE })).run(1).daemon(None).run(999);
    let alerted = Group { has_alert: true, ..IDLE };
    rig.daemon(Some(Group { reachable: false, ..alerted })).run(1000).daemon(Some(alerted)).run(100);
    rig.daemon(Some(Group { state: CallState::S3, ..alerted })).run(500);
    rig.daemon(Some(Group { state: CallState::S3, call_type: Emergency, ..alerted })).run(5000);
    let calls =
        [(102_000, Ask::Call(Action::Start(Emergency))), (102_501, Ask::Call(Action::Upgrade(Emergency)))];
    assert_eq!((rig.times_of(&Ask::Alert), &rig.asked[2..]), (vec![100_000, 101_000], &calls[..]));
}

#[test]
fn an_alert_that_is_cancelled_before_the_link_is_back_makes_no_call() {
    let (mut rig, down) = (Rig::new(BUTTON), Group { reachable: false, ..IDLE });
    rig.daemon(Some(down)).button(true).run(100).daemon(Some(Group { has_alert: true, ..down })).run(100);
    rig.daemon(Some(down)).run(100).daemon(Some(IDLE)).run(5000);
    assert_eq!(rig.asked, [(20, Ask::Alert)]);
    assert!(
        rig.notes.contains("NOBODY has the alert yet") && !rig.notes.contains("is raised"),
        "{}",
        rig.notes
    );
}

#[test]
fn what_the_user_may_not_do_is_told_and_not_tried_again() {
    let mut rig = Rig::new(BUTTON);
    rig.refusal = Some(RefusalReason::NotAuthorised);
    assert_eq!(rig.button(true).run(5000).asked.len(), 2);
    assert!(rig.notes.contains("NO alert was raised. No.") && rig.notes.contains("NO emergency call"));
}
