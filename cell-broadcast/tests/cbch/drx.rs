//! Annex A, slot by slot. The numbers are the blocks that are read of each.

use super::*;

fn plan(begin: u8, words: &str) -> [Block; 4] {
    schedule(begin, words).blocks().unwrap()
}

fn flood() -> [Block; 4] {
    page(4371, 1, "flood")
}

fn news() -> [Block; 4] {
    page(50, 1, "news")
}

/// Three periods that carry the same.
fn three_periods(air: &mut Air) -> [[u64; 6]; 3] {
    ["*4371 *50 *r1 - ?", "4371 50 r1 - ?", "4371 50 r1 - ?"]
        .map(|words| air.slots([plan(1, words), flood(), news(), flood(), NULL, NULL]))
}

#[test]
fn each_mode_reads_what_the_annex_says() {
    for (mode, first, later) in [
        (Mode::Continuous, [4; 6], [4; 6]),
        (Mode::NoDrx, [1, 4, 1, 1, 1, 1], [1; 6]),
        (Mode::FirstDrx, [1, 4, 0, 0, 0, 1], [1, 1, 0, 0, 0, 1]),
        (Mode::SecondDrx, [1, 4, 0, 0, 0, 1], [1, 0, 0, 0, 0, 1]),
    ] {
        let mut air = Air::new(mode, "warnings");
        assert_eq!(three_periods(&mut air), [first, later, later], "{mode}");
        assert_eq!((air.texts(), air.mode()), (vec!["flood"], mode));
    }
}

#[test]
fn without_a_schedule_there_is_no_drx() {
    let mut air = Air::new(Mode::SecondDrx, "warnings");
    assert_eq!(
        air.slots([NULL, flood(), flood(), plan(1, "- -"), NULL, NULL, NULL, news()]),
        [1, 4, 1, 1, 0, 0, 1, 1]
    );
    assert_eq!(air.mode(), Mode::NoDrx);
}

#[test]
fn the_second_mode_stops_reading_the_schedule_after_what_is_new() {
    let old = |count: usize| "50 ".repeat(count);
    for (mode, expected) in [(Mode::FirstDrx, [4, 4, 4]), (Mode::SecondDrx, [4, 1, 2])] {
        let mut air = Air::new(mode, "warnings");
        let read = [old(40), "*51 ".repeat(7) + &old(33), "*52 ".repeat(8) + &old(32)].map(|words| {
            let read = air.slot(plan(1, &words));
            assert_eq!(air.slots([news(); 40]), [0; 40]);
            read
        });
        assert_eq!(read, expected);
    }
}

#[test]
fn a_lost_page_is_read_at_its_repetition() {
    let mut air = Air::new(Mode::SecondDrx, "warnings");
    air.slot(plan(1, "*4371 *r1 *r1"));
    air.slot_losing(flood(), &[2]);
    assert_eq!(air.slots([flood(), flood(), plan(1, "4371"), flood()]), [4, 0, 1, 0]);
    assert_eq!(air.mode(), Mode::SecondDrx);
}

#[test]
fn a_page_that_was_lost_for_a_whole_period_keeps_the_receiver_in_the_first_mode() {
    let mut air = Air::new(Mode::SecondDrx, "warnings");
    air.slot(plan(1, "*4371"));
    air.slot_losing(flood(), &[0]);
    assert_eq!(air.slots([plan(1, "4371"), flood()]), [1, 4]);
    assert_eq!(air.mode(), Mode::FirstDrx);
    assert_eq!(air.slots([plan(1, "4371"), flood()]), [1, 0]);
}

#[test]
fn a_pre_empted_page_is_still_awaited() {
    let mut air = Air::new(Mode::FirstDrx, "warnings");
    assert_eq!(air.slots([plan(1, "*4371 *r1"), page(4370, 1, "urgent"), flood()]), [1, 4, 4]);
    assert_eq!(air.texts(), ["urgent", "flood"]);
}

#[test]
fn an_unscheduled_schedule_starts_the_first_mode_in_the_middle_of_a_period() {
    let mut air = Air::new(Mode::SecondDrx, "warnings");
    let words = "4371 - 50 r1 -";
    assert_eq!(air.slots([plan(3, words), news(), flood(), NULL]), [1, 0, 4, 0]);
    // The period's first schedule message was not received.
    assert_eq!(air.slots([plan(1, words), flood()]), [1, 1]);
    assert_eq!(air.mode(), Mode::FirstDrx);
}

#[test]
fn after_a_missed_schedule_the_second_mode_needs_proof_that_there_was_no_gap() {
    for (slots_missed, expected) in [(0, Mode::SecondDrx), (6, Mode::FirstDrx)] {
        let mut air = Air::new(Mode::SecondDrx, "warnings");
        three_periods(&mut air);
        air.multiframe += 8 * slots_missed;
        air.slot_losing(plan(1, "4371 - 50 r1 -"), &[0]);
        assert_eq!(air.slots([flood(), plan(3, "4371 - 50 r1 -")]), [1, 1]);
        assert_eq!(air.mode(), expected);
    }
}

#[test]
fn a_schedule_that_must_be_ignored_changes_nothing() {
    let (mut air, mut reserved_type) = (Air::new(Mode::FirstDrx, "warnings"), plan(1, "- -"));
    reserved_type[0].piece[0] |= 0x40;
    assert_eq!(air.slots([reserved_type, flood()]), [1, 4]);
    assert_eq!(air.receiver.counts().malformed, 1);
}

#[test]
fn a_slot_that_is_described_in_nonsense_is_read() {
    let mut air = Air::new(Mode::FirstDrx, "warnings");
    assert_eq!(air.slots([plan(1, "r0 r2 r9 - r4"), NULL, NULL, NULL, NULL, NULL]), [1, 1, 1, 1, 0, 1]);
}

#[test]
fn an_identifiers_top_bit_is_not_in_the_schedule() {
    let mut air = Air::new(Mode::FirstDrx, "0x8032");
    assert_eq!(air.slots([plan(1, "*50 *50 *r1"), news(), page(0x8032, 1, "high"), news()]), [1, 1, 4, 0]);
    assert_eq!(air.texts(), ["high"]);
}

#[test]
fn a_new_topic_is_read_although_it_is_not_marked_as_new() {
    let mut air = Air::new(Mode::SecondDrx, "warnings");
    three_periods(&mut air);
    air.receiver.reconfigure(settings(Mode::SecondDrx, "all"));
    air.slots([plan(1, "4371 50"), flood(), news()]);
    assert_eq!(air.texts(), ["flood", "news"]);
}

#[test]
fn without_frame_numbers_no_slot_is_slept_through() {
    let mut air = Air::new(Mode::SecondDrx, "warnings");
    for block in [plan(3, "- - - -"), flood()].concat() {
        air.datagram(Duration::ZERO, &Gsmtap::new(1, Frame::new(0).unwrap(), block).encode());
    }
    assert_eq!(air.texts(), ["flood"]);
}

#[test]
fn a_copy_of_the_schedule_in_force_is_not_read_on_and_changes_nothing() {
    let (mut air, words) =
        (Air::new(Mode::SecondDrx, "warnings"), "*4371 ? *r1 ".to_owned() + &"50 ".repeat(9));
    assert_eq!(air.slots([plan(1, &words), flood(), plan(3, &words), flood()]), [2, 4, 1, 0]);
}

#[test]
fn a_schedule_a_whole_hyperframe_later_does_not_follow_on() {
    let mut air = Air::new(Mode::SecondDrx, "warnings");
    three_periods(&mut air);
    for _ in 0..26 * 256 {
        air.slot(NULL);
    }
    air.slot(plan(1, "4371"));
    assert_eq!(air.mode(), Mode::FirstDrx);
}
