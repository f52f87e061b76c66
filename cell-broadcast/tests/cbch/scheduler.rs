//! What a cell sends. A schedule is shown in brackets, with its Begin Slot Number.

use mcptt_cell_broadcast::wire::{Channel, Sequence};
use mcptt_cell_broadcast::{Broadcast, Cell, Schedules, Unsendable};

use super::*;

fn cell(period: u8, reserved: u8, copy_after: Option<u8>) -> Cell {
    let mut schedules = Schedules::default();
    (schedules.period, schedules.reserved, schedules.copy_after) = (period, reserved, copy_after);
    Cell::new(Frame::default(), Some(schedules))
}

fn message(id: u16, page_count: usize, period: u16) -> Broadcast {
    let mut broadcast = Broadcast::new(pages(id, serial(1), &"a".repeat(93 * page_count)));
    broadcast.period = period;
    broadcast
}

fn urgent(mut broadcast: Broadcast) -> Broadcast {
    broadcast.urgent = true;
    broadcast
}

fn times(mut broadcast: Broadcast, times: u32) -> Broadcast {
    broadcast.times = Some(times);
    broadcast
}

fn show(blocks: &[Block]) -> String {
    match blocks[0].sequence {
        Sequence::Null => "-".to_owned(),
        Sequence::FirstSchedule => {
            let Schedule { begin, slots } = Schedule::decode(&octets(blocks)).unwrap();
            let words = slots.iter().map(|slot| match (slot.description, if slot.new { "*" } else { "" }) {
                (Description::First(id), new) => format!("{new}{id}"),
                (Description::Repetition(first), new) => format!("{new}r{first}"),
                (Description::Optional, "") => "-".to_owned(),
                (Description::Advised, "*") => "?".to_owned(),
                other => panic!("{other:?}"),
            });
            format!("[{begin}: {}]", Vec::from_iter(words).join(" "))
        }
        _ => match Page::decode(&octets(blocks)).unwrap().header() {
            header if header.pages > 1 => format!("{}.{}", header.id, header.page),
            header if header.serial.update() > 0 => format!("{}'", header.id),
            header => header.id.to_string(),
        },
    }
}

/// The next slots of the basic channel, and of the extended one.
fn both(cell: &mut Cell, slots: usize) -> [String; 2] {
    let blocks = Vec::from_iter((0..8 * slots).map(|_| cell.next_block().1));
    [0, 1].map(|channel| Vec::from_iter(blocks.chunks(4).skip(channel).step_by(2).map(show)).join(" "))
}

fn sent(cell: &mut Cell, slots: usize) -> String {
    both(cell, slots)[0].clone()
}

#[test]
fn without_schedules_messages_are_repeated_at_their_periods() {
    let mut cell = Cell::new(Frame::default(), None);
    cell.add(message(7, 2, 6)).unwrap();
    cell.add(times(message(8, 1, 4), 3)).unwrap();
    assert_eq!(sent(&mut cell, 14), "7.1 7.2 8 - - - 7.1 7.2 8 - 8 - 7.1 7.2");
    cell.add(urgent(times(message(9, 1, 1), 1))).unwrap();
    assert!(cell.remove(7, serial(1)) && !cell.remove(7, serial(1)) && !cell.is_idle());
    assert_eq!(sent(&mut cell, 6), "9 - - - - -");
    assert!(cell.is_idle());
}

#[test]
fn a_page_is_new_when_the_last_period_lacked_it() {
    let mut cell = cell(5, 1, None);
    cell.add(message(7, 1, 3)).unwrap();
    cell.add(message(8, 2, 12)).unwrap();
    assert_eq!(sent(&mut cell, 6), "[1: *7 *8 *8 *r1 ?] 7 8.1 8.2 7 -");
    assert_eq!(sent(&mut cell, 6), "[1: 7 - - r1 ?] 7 - - 7 -");
    assert_eq!(sent(&mut cell, 6), "[1: 7 *8 *8 r1 ?] 7 8.1 8.2 7 -");
}

#[test]
fn an_ordinary_message_waits_for_the_next_period() {
    let mut cell = cell(3, 0, None);
    assert_eq!(sent(&mut cell, 2), "[1: - - -] -");
    cell.add(times(message(7, 1, 2), 2)).unwrap();
    assert_eq!(sent(&mut cell, 7), "- - [1: *7 - *r1] 7 - 7 [1: - - -]");
}

#[test]
fn free_slots_carry_unscheduled_copies_but_the_last_does_not() {
    let mut cell = cell(6, 0, Some(1));
    cell.add(message(7, 1, 100)).unwrap();
    let words = "*7 - - - - -";
    assert_eq!(sent(&mut cell, 7), format!("[1: {words}] 7 [3: {words}] - [5: {words}] - -"));
}

#[test]
fn an_urgent_message_pre_empts_the_plan_which_then_resumes() {
    let mut cell = cell(6, 1, None);
    [7, 8, 9].into_iter().for_each(|id| cell.add(message(id, 1, 7)).unwrap());
    sent(&mut cell, 7);
    assert_eq!(sent(&mut cell, 2), "[1: 7 8 9 - - ?] 7");
    cell.add(urgent(message(4370, 1, 7))).unwrap();
    // It is sent at once, and again where reading is advised.
    assert_eq!(sent(&mut cell, 5), "4370 9 - - 4370");
    // It was not scheduled, and 8 was not sent.
    assert_eq!(sent(&mut cell, 7), "[1: *4370 *8 7 9 - ?] 4370 8 7 9 - -");
    assert_eq!(sent(&mut cell, 1), "[1: 8 7 4370 9 - ?]");
}

#[test]
fn a_message_that_is_sent_once_is_not_lost_to_pre_emption() {
    let mut cell = cell(3, 0, None);
    cell.add(times(message(7, 2, 1000), 1)).unwrap();
    assert_eq!(sent(&mut cell, 2), "[1: *7 *7 -] 7.1");
    cell.add(urgent(times(message(4370, 1, 1000), 1))).unwrap();
    assert_eq!(sent(&mut cell, 5), "4370 - [1: *4370 7 *7] 4370 7.1");
    assert!(!cell.is_idle());
    assert_eq!(sent(&mut cell, 1), "7.2");
    assert!(cell.is_idle());
}

#[test]
fn one_urgent_message_does_not_pre_empt_another() {
    let mut cell = cell(4, 0, None);
    cell.add(urgent(message(4370, 2, 100))).unwrap();
    assert_eq!(sent(&mut cell, 2), "[1: *4370 *4370 - -] 4370.1");
    cell.add(urgent(message(4371, 1, 100))).unwrap();
    assert_eq!(sent(&mut cell, 3), "4370.2 4371 -");
}

#[test]
fn an_urgent_update_takes_the_slots_of_the_version_before_it() {
    let mut cell = cell(6, 0, None);
    cell.add(message(7, 1, 2)).unwrap();
    assert_eq!(sent(&mut cell, 4), "[1: *7 - *r1 - *r1 -] 7 - 7");
    cell.add(urgent(Broadcast::new(pages(7, Serial::new(Scope::Plmn, 1, 1), "b")))).unwrap();
    assert_eq!(sent(&mut cell, 5), "7' 7' - [1: *7 - - - - -] 7'");
}

#[test]
fn the_extended_channel_has_its_own_schedule() {
    let (mut cell, mut extended) = (cell(2, 0, None), message(8, 1, 3));
    cell.add(message(7, 1, 3)).unwrap();
    assert_eq!(both(&mut cell, 1), ["[1: *7 -]", "-"]);
    extended.channel = Channel::Extended;
    cell.add(extended).unwrap();
    assert_eq!(both(&mut cell, 3), ["7 - [1: 7 -]", "[1: *8 -] 8 -"]);
    assert!(cell.remove(7, serial(1)) && !cell.is_idle());
    assert!(cell.remove(8, serial(1)) && cell.is_idle());
}

#[test]
fn a_period_ends_early_when_its_descriptions_fill_the_message_and_nothing_starves() {
    let mut cell = cell(48, 0, None);
    (0..50).for_each(|id| cell.add(message(id, 1, 1)).unwrap());
    let words =
        |ids: std::ops::Range<u16>, mark| Vec::from_iter(ids.map(|id| format!("{mark}{id}"))).join(" ");
    assert_eq!(sent(&mut cell, 41), format!("[1: {}] {}", words(0..40, "*"), words(0..40, "")));
    assert_eq!(sent(&mut cell, 1), format!("[1: {} {}]", words(40..50, "*"), words(0..30, "")));
}

#[test]
fn a_cell_refuses_nothing_and_too_much() {
    let mut cell = cell(0, 9, None);
    assert_eq!(cell.add(Broadcast::new(Vec::new())), Err(Unsendable::Nothing));
    assert_eq!(cell.add(times(message(7, 1, 1), 0)), Err(Unsendable::Nothing));
    (0..256).for_each(|id| cell.add(message(id, 1, 0)).unwrap());
    assert_eq!(cell.add(message(256, 1, 1)), Err(Unsendable::Full(256)));
    assert_eq!(cell.add(message(255, 1, 1)), Ok(()));
    assert_eq!(sent(&mut cell, 4), "[1: *0] 0 [1: *1] 1");
}

#[test]
fn a_page_whose_repetition_was_pre_empted_is_new() {
    let mut cell = cell(4, 0, None);
    cell.add(message(7, 1, 2)).unwrap();
    assert_eq!(sent(&mut cell, 3), "[1: *7 - *r1 -] 7 -");
    cell.add(urgent(times(message(4370, 1, 100), 1))).unwrap();
    assert!(sent(&mut cell, 3).starts_with("4370 - [1: *4370 *7"));
}

#[test]
fn an_urgent_page_that_falls_where_reading_is_advised_is_not_sent_there_again() {
    let mut cell = cell(4, 2, None);
    assert_eq!(sent(&mut cell, 2), "[1: - ? - ?] -");
    cell.add(urgent(message(4370, 1, 100))).unwrap();
    assert_eq!(sent(&mut cell, 3), "4370 - -");
}

#[test]
fn a_broadcast_that_has_begun_is_not_interrupted_by_one_that_is_overdue() {
    let mut cell = Cell::new(Frame::default(), None);
    cell.add(message(8, 1, 100)).unwrap();
    cell.add(urgent(message(9, 3, 1))).unwrap();
    cell.add(message(7, 3, 100)).unwrap();
    cell.add(message(6, 1, 100)).unwrap();
    assert_eq!(sent(&mut cell, 11), "9.1 9.2 9.3 8 7.1 7.2 7.3 6 9.1 9.2 9.3");
}
