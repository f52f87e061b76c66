//! Reassembly, duplicates and topics.

use std::collections::BTreeSet;

use mcptt_cell_broadcast::wire::Channel;

use super::*;

fn air() -> Air {
    Air::new(Mode::Continuous, "all")
}

/// It fills the page, so that each block matters.
fn full(letter: &str) -> String {
    letter.repeat(93)
}

#[test]
fn a_page_that_lost_a_block_comes_with_its_repetition() {
    for (&mode, lost) in Mode::ALL.iter().flat_map(|mode| [0, 1, 2, 3].map(|lost| (mode, lost))) {
        let mut air = Air::new(mode, "all");
        air.slot_losing(page(50, 1, &full("a")), &[lost]);
        air.slots([page(51, 1, &full("b")), page(50, 1, &full("a"))]);
        assert_eq!(air.texts(), [full("b"), full("a")]);
        assert_eq!(air.receiver.counts().incomplete, u64::from(lost > 0));
    }
}

#[test]
fn halves_of_two_pages_are_not_joined() {
    let mut air = air();
    air.slot_losing(page(50, 1, &full("a")), &[2, 3]);
    air.slot_losing(page(51, 1, &full("b")), &[0, 1]);
    assert!(air.warnings.is_empty());
}

#[test]
fn a_sender_that_counts_no_frames_is_judged_by_time() {
    let mut air = air();
    let mut send = |milliseconds, block| {
        air.datagram(
            Duration::from_millis(milliseconds),
            &Gsmtap::new(1, Frame::new(0).unwrap(), block).encode(),
        )
    };
    let (a, b) = (page(50, 1, &full("a")), page(51, 1, &full("b")));
    [(0, a[0]), (235, a[1]), (2350, b[2]), (2585, b[3])].into_iter().for_each(|(at, block)| send(at, block));
    b.into_iter().for_each(|block| send(4000, block));
    assert_eq!(air.texts(), [full("b")]);
}

#[test]
fn a_page_survives_doubled_datagrams_and_the_frame_numbers_wrap() {
    let mut air = air();
    // A sender that is not aligned to the slots.
    air.multiframe = 26 * 2048 - 2;
    let blocks = page(50, 1, &full("a"));
    [0, 0, 1, 0, 2, 2, 3, 3].into_iter().for_each(|at| air.block(at, blocks[at as usize]));
    assert_eq!((air.texts(), air.receiver.counts().incomplete), (vec![&*full("a")], 0));
}

#[test]
fn a_page_ends_at_its_last_block_bit_or_its_fourth_block() {
    let (mut air, mut short, mut unmarked) = (air(), page(50, 1, "short"), page(51, 1, &full("b")));
    (short[0].last, unmarked[3].last) = (true, false);
    air.slots([[short[0], Block::NULL, Block::NULL, Block::NULL], unmarked, page(50, 1, "short")]);
    assert_eq!(air.texts(), ["short", &full("b")]);
}

#[test]
fn a_reserved_sequence_number_drops_the_message_and_is_counted() {
    let mut air = air();
    for (at, block) in (0..).zip(page(50, 1, &full("a"))) {
        let mut datagram = Gsmtap::new(1, Frame::at(BLOCK_INTERVAL * at), block).encode();
        datagram[16] |= if at == 2 { 4 } else { 0 };
        air.datagram(Duration::ZERO, &datagram);
    }
    let counts = air.receiver.counts();
    assert_eq!((counts.messages, counts.malformed, counts.incomplete), (0, 1, 1));
}

#[test]
fn senders_and_carriers_are_kept_apart() {
    let other_host = ([127, 0, 0, 2], 50000).into();
    for (from, arfcn) in [(sender(), 2), (([127, 0, 0, 1], 50001).into(), 1), (other_host, 1)] {
        let (mut air, a, b) = (air(), page(50, 1, &full("a")), page(51, 1, &full("b")));
        let mut send = |is_other, at: u32| {
            (air.from, air.arfcn) = if is_other { (from, arfcn) } else { (sender(), 1) };
            air.block(at, if is_other { b } else { a }[at as usize]);
        };
        [(false, 0), (false, 1), (true, 2), (true, 3)].into_iter().for_each(|(other, at)| send(other, at));
        (0..4).for_each(|at| [false, true].into_iter().for_each(|other| send(other, at)));
        assert_eq!(air.texts(), [full("a"), full("b")]);
    }
}

#[test]
fn each_datagram_may_come_from_a_new_port() {
    let mut air = air();
    for (at, block) in (0..).zip(page(50, 1, &full("a"))) {
        air.from.set_port(air.from.port() + 1);
        air.block(at, block);
    }
    air.from.set_port(1);
    air.block(8, Block::NULL);
    assert_eq!((air.texts(), air.receiver.cells(air.now()).len()), (vec![&*full("a")], 1));
}

#[test]
fn the_extended_channel_is_optional() {
    for (extended, expected) in [(true, &[Channel::Basic, Channel::Extended][..]), (false, &[Channel::Basic])]
    {
        let (mut air, mut settings) = (air(), Settings::default());
        settings.extended = extended;
        air.receiver.reconfigure(settings);
        (0..).zip([page(50, 1, "a"), page(51, 1, "b")].concat()).for_each(|(at, block)| air.block(at, block));
        assert_eq!(Vec::from_iter(air.warnings.iter().map(|warning| warning.channel)), expected);
    }
}

#[test]
fn pages_come_in_any_order_and_from_several_repetitions() {
    for &mode in Mode::ALL {
        let (mut air, text) = (Air::new(mode, "all"), ["a", "b", "c"].map(full).concat());
        let blocks = Vec::from_iter(pages(50, serial(1), &text).iter().map(Page::blocks));
        air.slots([blocks[2], page(51, 1, "x"), blocks[0], blocks[2]]);
        assert_eq!(air.texts(), ["x"]);
        air.slots([blocks[1], blocks[0], blocks[1], blocks[2]]);
        assert_eq!((air.texts(), air.receiver.counts().duplicates), (vec!["x", &text], 4));
    }
}

#[test]
fn each_version_is_new_once_even_when_update_numbers_come_round() {
    for &mode in Mode::ALL {
        let mut air = Air::new(mode, "all");
        let version =
            |update| pages(50, Serial::new(Scope::Plmn, 1, update), &format!("level {update}"))[0].blocks();
        air.slot(version(0));
        for update in 1..40 {
            air.slots([version(update), version(update - 1), version(update)]);
        }
        assert_eq!(air.warnings.len(), 40);
        assert!(
            air.warnings.windows(2).all(|pair| pair[1].supersedes(&pair[0]) && !pair[0].supersedes(&pair[1]))
        );
    }
}

#[test]
fn a_new_text_under_an_old_serial_number_is_new_once() {
    let (mut air, old, new) = (air(), full("a") + "old", full("a") + "new");
    let blocks = |text| [0, 1].map(|at| pages(50, serial(1), text)[at].blocks());
    for text in [&old, &old, &new, &new, &new, &old] {
        air.slots(blocks(text));
    }
    assert_eq!(air.texts(), [&old, &new]);
}

#[test]
fn the_scope_says_whether_another_cells_copy_is_new() {
    for (scope, same, other) in
        [(Scope::Plmn, 1, 2), (Scope::LocationArea, 1, 2), (Scope::Cell, 2, 3), (Scope::CellImmediate, 2, 3)]
    {
        for &mode in Mode::ALL {
            let mut air = Air::new(mode, "all");
            let mut send = |host: u8, arfcn, text| {
                (air.from, air.arfcn) = (([127, 0, 0, host], 50000).into(), arfcn);
                air.slot(pages(50, Serial::new(scope, 1, 0), text)[0].blocks());
                air.warnings.len()
            };
            assert_eq!(
                [send(1, 1, "a"), send(2, 1, "a"), send(1, 2, "a"), send(1, 3, "b")],
                [1, 1, same, other]
            );
        }
    }
}

#[test]
fn a_message_is_forgotten_a_day_after_it_was_last_heard() {
    let (mut air, slots_an_hour) = (air(), 1912);
    let received = [0, 23, 23, 25].map(|hours| {
        air.multiframe += 8 * slots_an_hour * hours;
        air.slot(page(50, 1, "a"));
        air.warnings.len()
    });
    assert_eq!(received, [1, 1, 1, 2]);
}

#[test]
fn other_topics_are_passed_over_but_not_a_presidential_alert() {
    let mut air = Air::new(Mode::NoDrx, "severe,50");
    assert_eq!(air.slots([4373, 4371, 50, 51, 4370].map(|id| page(id, 1, &id.to_string()))), [4, 1, 4, 1, 4]);
    assert_eq!((air.texts(), air.receiver.counts().filtered), (vec!["4373", "50", "4370"], 2));

    air.receiver = Receiver::new(Settings::default());
    air.slots([1000, 4096, 4400, 0xa000].map(|id| page(id, 1, "not for a reader")));
    assert_eq!(air.warnings.len(), 3);
}

#[test]
fn an_etws_warning_has_flags_and_need_not_have_text() {
    let mut air = air();
    air.slot(Page::decode(&[hex("6050 1100 44 11"), vec![7; 82]].concat()).unwrap().blocks());
    let warning = &air.warnings[0];
    assert_eq!((warning.user_alert, warning.popup, warning.code), (true, false, 5));
    assert_eq!((warning.unreadable, warning.text.as_str()), (true, ""));
}

#[test]
fn the_tables_are_bounded_and_keep_what_is_repeated() {
    let mut air = air();
    let halves = |id| pages(id, serial(1), &full("ab"));
    air.slots([page(4370, 1, "flood"), halves(1)[0].blocks()]);
    for id in 2..1000 {
        air.arfcn = id;
        air.slots([page(id, 2, "noise"), halves(id)[0].blocks()]);
        air.arfcn = 1;
        air.slot(page(4370, 1, "flood"));
    }
    assert_eq!((air.warnings.len(), air.receiver.cells(air.now()).len()), (999, 32));
    // The oldest page and the oldest message are gone.
    air.slot(halves(1)[1].blocks());
    air.arfcn = 2;
    air.slot(page(2, 2, "noise"));
    assert_eq!(air.texts()[998..], ["noise", "noise"]);
    assert!(air.receiver.cells(air.now() + Duration::from_secs(300)).is_empty());
}

/// Two pages.
fn halves(update: u8, first: &str, second: &str) -> [[Block; 4]; 2] {
    let pages = pages(4371, Serial::new(Scope::Plmn, 1, update), &format!("{first:93}{second}"));
    [pages[0].blocks(), pages[1].blocks()]
}

fn words(air: &Air) -> Vec<String> {
    air.texts().iter().map(|text| Vec::from_iter(text.split_whitespace()).join(" ")).collect()
}

#[test]
fn a_page_of_an_old_version_is_not_joined_to_the_one_that_has_its_number_next() {
    for &mode in Mode::ALL {
        let mut air = Air::new(mode, "all");
        air.slot(halves(0, "You may", "return home")[1]);
        (1..16).for_each(|update| _ = air.slots(halves(update, "Bulletin", &update.to_string())));
        air.slots(halves(0, "Do not", "use the bridge"));
        assert_eq!(words(&air)[15..], ["Do not use the bridge"]);
    }
}

#[test]
fn pages_are_not_mixed_under_a_reused_serial_number() {
    let mut air = air();
    // A page that has changed shows that the one held beside it may have too.
    let three = |text: &str| Vec::from_iter(pages(50, serial(1), text).iter().map(Page::blocks));
    let (old, new) = (three(&["a", "b", "c"].map(full).concat()), three(&["d", "e", "f"].map(full).concat()));
    air.slots([old[0], old[1], new[0], new[2]]);
    assert!(air.warnings.is_empty());
    // Once it is known to be reused, a gap ends the run.
    let other = three(&["g", "h", "i"].map(full).concat());
    air.slots([new[1], old[0], other[2], other[1]]);
    assert_eq!(std::mem::take(&mut air.warnings).len(), 1);

    for (first, second) in [("Go", "north"), ("Go", "south"), ("Avoid the", "east")] {
        air.slots(halves(0, first, second));
    }
    air.slots([halves(0, "Shun the", "west")[1], halves(0, "Seek the", "hills")[0]]);
    assert_eq!(words(&air), ["Go north", "Go south", "Avoid the east"]);
}

#[test]
fn versions_that_stay_on_the_air_together_are_each_new_once() {
    for (&mode, updates) in Mode::ALL.iter().flat_map(|mode| [(mode, 1), (mode, 4)]) {
        let mut air = Air::new(mode, "all");
        for update in (0..5).flat_map(|_| (0..16).step_by(updates)) {
            air.slots(halves(update, "Same", "words"));
        }
        assert_eq!(air.warnings.len(), 16 / updates);
    }
}

#[test]
fn a_version_that_was_superseded_and_went_off_the_air_is_new_again() {
    let mut air = air();
    air.slots(halves(0, "Leave", "now"));
    air.slots(halves(1, "All", "clear"));
    air.multiframe += 8 * 2048;
    air.slots(halves(1, "All", "clear"));
    air.slots(halves(0, "Leave", "now"));
    assert_eq!(words(&air), ["Leave now", "All clear", "Leave now"]);
}

#[test]
fn an_update_supersedes_only_its_own_cells_message_if_that_is_its_scope() {
    for (scope, expected) in [(Scope::Plmn, true), (Scope::Cell, false)] {
        let mut air = air();
        for update in [0, 1] {
            air.arfcn = update.into();
            air.slot(pages(50, Serial::new(scope, 1, update), "a")[0].blocks());
        }
        assert_eq!(air.warnings[1].supersedes(&air.warnings[0]), expected);
    }
}

#[test]
fn a_message_that_lacks_a_page_is_listed_until_it_is_whole() {
    let (mut air, [first, second]) = (air(), halves(0, "Go", "north"));
    let missing = |air: &Air| {
        Vec::from_iter(air.receiver.incomplete(air.now()).into_iter().map(|it| (it.id, it.missing)))
    };
    air.slots([second, second]);
    assert_eq!(missing(&air), [(4371, vec![1])]);
    // A repetition that loses a page is no news.
    air.slots([first, first]);
    assert_eq!((missing(&air), air.warnings.len()), (vec![], 1));
}

/// One socket sends these blocks of an SDCCH/8: each with its multiframe, its carrier and its timeslot.
fn from_one_socket(blocks: impl IntoIterator<Item = (u32, u16, u8, Block)>) -> Air {
    let mut air = air();
    for (multiframe, arfcn, timeslot, block) in blocks {
        let mut datagram = Gsmtap::new(arfcn, Frame::at(BLOCK_INTERVAL * multiframe), block);
        (datagram.may_hop, datagram.timeslot) = (true, timeslot);
        air.datagram(Duration::ZERO, &datagram.encode());
    }
    air
}

/// What a cell has in this multiframe, if it sends that page in each slot of the basic channel.
fn repeating(page: [Block; 4], multiframe: u32) -> Block {
    page.get(multiframe as usize % 8).copied().unwrap_or(Block::NULL)
}

#[test]
fn a_channel_that_hops_is_one_cell_whatever_is_late_or_out_of_order() {
    let [first, second] = halves(0, "Go", "north");
    for carriers in [2, 4, 5] {
        for swapped in 0..8 {
            let mut multiframes = Vec::from_iter((0..16).chain(400..424));
            multiframes.swap(swapped, swapped + 1);
            let block = |at| repeating(if at < 416 { first } else { second }, at);
            let air = from_one_socket(
                multiframes.into_iter().map(|at| (at, (at % carriers).try_into().unwrap(), 1, block(at))),
            );
            assert_eq!(
                (words(&air), air.receiver.cells(Duration::ZERO).len()),
                (vec!["Go north".to_owned()], 2)
            );
        }
    }
}

#[test]
fn two_cells_from_one_socket_are_not_taken_for_one_that_hops() {
    let (a, b) = (page(50, 1, &full("a")), page(51, 1, &full("b")));
    let ways = (0..17).chain([8000, 40_000]).map(|ahead| (ahead, 2, 1)).chain([(0, 1, 2)]);
    for ((ahead, arfcn, timeslot), first) in ways.flat_map(|way| [0, 1, 3].map(|first| (way, first))) {
        let both =
            |at| [(at + ahead, arfcn, timeslot, repeating(b, at + ahead)), (at, 1, 1, repeating(a, at))];
        let air = from_one_socket((0..64).flat_map(both).skip(first));
        assert_eq!(BTreeSet::from_iter(air.texts()), [&*full("a"), &*full("b")].into(), "{ahead} {first}");
    }
}

#[test]
fn a_sender_that_stays_on_another_carrier_has_another_cell() {
    let warning = pages(4371, Serial::new(Scope::Cell, 1, 0), "flood")[0].blocks();
    let air = from_one_socket((0..80).map(|at| (at, if at < 16 { 1 } else { 2 }, 1, repeating(warning, at))));
    assert_eq!(Vec::from_iter(air.warnings.iter().map(|warning| warning.arfcn)), [1, 2]);
}
