//! What must be ignored, and what must not.

use mcptt_cell_broadcast::wire::{Malformed, Sequence};
use mcptt_cell_broadcast::{Category, Topics};

use super::*;

fn block(block_type: u8) -> Vec<u8> {
    [&[block_type][..], &[0x2b; 22]].concat()
}

#[test]
fn each_block_type_is_read_as_clause_3_3_1_says() {
    for block_type in 0..=u8::MAX {
        let (discriminator, sequence) = (block_type >> 5 & 3, block_type & 15);
        let decoded = Block::decode(&block(block_type));
        match (discriminator, sequence) {
            // The spare bit is ignored, and sent as 0.
            (1, 0..=3 | 8 | 15) => assert_eq!(decoded.unwrap().encode()[..], block(block_type & 0x7f)),
            (1, _) => assert_eq!(decoded, Err(Malformed::ReservedSequence(sequence))),
            _ => assert_eq!(decoded, Err(Malformed::OtherProtocol(discriminator))),
        }
    }
    assert_eq!(Block::NULL.encode()[..], block(0x2f));
    assert_eq!(Block::decode(&[0x20; 22]), Err(Malformed::BlockLength(22)));
    assert_eq!(Block::decode(&[0x20; 24]), Err(Malformed::BlockLength(24)));
}

#[test]
fn a_short_page_is_followed_by_null_blocks() {
    let blocks = Page::decode(&[0x11; 44]).unwrap().blocks();
    assert_eq!(blocks.map(|block| block.encode()[0]), [0x20, 0x31, 0x2f, 0x2f]);
    assert_eq!((blocks[1].sequence, blocks[1].last), (Sequence::Second, true));
}

#[test]
fn a_schedule_is_ignored_for_its_type_or_its_slot_numbers() {
    let decode = |header: &str| Schedule::decode(&[hex(header), vec![0; 6], vec![0x40; 80]].concat());
    for (header, error) in [
        ("4106", Malformed::ScheduleType(1)),
        ("c106", Malformed::ScheduleType(3)),
        ("0006", Malformed::SlotRange(0, 6)),
        ("0100", Malformed::SlotRange(1, 0)),
        ("0706", Malformed::SlotRange(7, 6)),
        ("0131", Malformed::SlotRange(1, 49)),
        ("3131", Malformed::SlotRange(49, 49)),
    ] {
        assert_eq!(decode(header), Err(error));
    }
    assert_eq!(decode("3030"), Ok(schedule(48, &"- ".repeat(48))));
    // The spare bits.
    assert_eq!(decode("01c2"), Ok(schedule(1, "- -")));
}

#[test]
fn a_reserved_description_is_one_octet_and_a_free_slot() {
    assert_eq!(Schedule::decode(&hex("0104 000000000000 42 7f 8032 03")), Ok(schedule(1, "- - 50 r3")));
}

#[test]
fn a_bit_past_the_end_has_a_description_too() {
    assert_eq!(Schedule::decode(&hex("0102 400000000001 9112 9113 8032")), Ok(schedule(1, "50 *4370")));
}

#[test]
fn descriptions_must_fit_88_octets() {
    let with_firsts = |count| schedule(1, &("4370 ".repeat(count) + &"- ".repeat(48 - count)));
    assert_eq!(Schedule::decode(&octets(&with_firsts(32).blocks().unwrap())), Ok(with_firsts(32)));
    assert_eq!(with_firsts(33).blocks(), Err(Malformed::Truncated));
    assert_eq!(
        Schedule::decode(&[hex("0130"), vec![0; 6], vec![0x91; 96]].concat()),
        Err(Malformed::Truncated)
    );
}

#[test]
fn an_odd_page_parameter_means_the_only_page() {
    for (parameter, expected) in
        [(0x00, (1, 1)), (0x03, (1, 1)), (0x20, (1, 1)), (0x32, (1, 1)), (0x2f, (2, 15))]
    {
        let header = Page::decode(&[0, 0, 0, 0, 0, parameter]).unwrap().header();
        assert_eq!((header.page, header.pages), expected);
    }
}

#[test]
fn gsmtap_is_taken_as_each_program_sends_it() {
    let decode = |header: &str, block_type| Gsmtap::decode(&[hex(header), block(block_type)].concat());
    let found = |header| decode(header, 0x2f).unwrap().map(|it| (it.arfcn, it.timeslot, it.frame.number()));
    for (program, header, expected) in [
        ("osmo-bts", "0204 0100 0367 0000 00000020 0f 000000", (871, 0, 32)),
        ("osmo-bts-virtual", "0204 0100 8200 3f3f 00000020 0f 000000", (0x8200, 0, 32)),
        ("OsmocomBB on SDCCH/8", "0204 0101 0001 c410 0000003b 0c 000000", (1, 1, 59)),
        ("gr-gsm on SDCCH/4", "0204 0100 0001 c400 00000020 07 000200", (1, 0, 32)),
        ("gr-gsm on SDCCH/8", "0204 0101 0001 c400 00000008 08 000200", (1, 1, 8)),
        ("a longer header", "0205 0100 0001 0000 00000020 0f 000000 ffffffff", (1, 0, 32)),
    ] {
        assert_eq!(found(header), Some(expected), "{program}");
    }
    for (other, header) in [
        ("the BCCH", "0204 0100 0001 0000 00000020 01 000000"),
        ("an SACCH", "0204 0100 0001 0000 00000020 87 000200"),
        ("the uplink", "0204 0100 4001 0000 00000020 0f 000000"),
        ("Abis", "0204 0200 0001 0000 00000020 0f 000000"),
    ] {
        assert_eq!(found(header), None, "{other}");
    }
    assert_eq!(decode("0204 0100 0001 0000 00000020 07 000200", 0x03), Ok(None), "LAPDm");
    for (header, error) in [
        ("0304 0100 0001 0000 00000020 0f 000000", Malformed::NotGsmtap),
        ("0203 0100 0001 0000 00000020 0f 000000", Malformed::NotGsmtap),
        ("02ff 0100 0001 0000 00000020 0f 000000", Malformed::NotGsmtap),
        ("0204 0100 0001 0000 00297000 0f 000000", Malformed::FrameNumber(2_715_648)),
    ] {
        assert_eq!(decode(header, 0x2f), Err(error));
    }
}

#[test]
fn identifiers_have_their_categories() {
    use Category::*;
    let ids = |category| Vec::from_iter((0..=u16::MAX).filter(|&id| Category::of(id) == category));
    assert_eq!(
        [Earthquake, Tsunami, EarthquakeTsunami, OtherEmergency].map(ids),
        [[4352], [4353], [4354], [4356]]
    );
    assert_eq!(ids(Presidential), [4370, 4383]);
    assert_eq!(ids(Extreme), [4371, 4372, 4384, 4385]);
    assert_eq!(ids(Severe), Vec::from_iter((4373..=4378).chain(4386..=4391)));
    assert_eq!([Amber, Exercise, OperatorDefined].map(ids), [[4379, 4392], [4381, 4394], [4382, 4395]]);
    assert_eq!(ids(PublicSafety), [4396, 4397]);
    assert_eq!(ids(Test), [4355, 4380, 4393, 4398, 4399]);
    assert_eq!(ids(Info), [6400]);
    assert_eq!(ids(General), Vec::from_iter(0..1000));
    assert_eq!(ids(OperatorSpecific), Vec::from_iter(0xa000..0xb000));
    assert_eq!(
        [4370, 4372, 4378, 4396, 4379].map(|id| Category::of(id).eu_level()),
        [Some(1), Some(2), Some(3), Some(4), None]
    );
    assert!(Category::ALL.is_sorted() && (0..=u16::MAX).all(|id| Category::ALL.contains(&Category::of(id))));
    for &category in Category::ALL {
        assert_eq!(category.to_string().to_uppercase().parse(), Ok(category));
        let topics = Topics::of(|other| other == category);
        assert_eq!(Vec::from_iter((0..=u16::MAX).filter(|&id| topics.contains(id))), ids(category));
        assert!(!(category.is_warning() && category.is_test()));
    }
}

#[test]
fn topics_are_names_numbers_and_ranges() {
    let ids = |topic: &str| {
        topic.parse().map(|topics: Topics| Vec::from_iter((0..=u16::MAX).filter(|&id| topics.contains(id))))
    };
    assert_eq!(ids(" 50 - 52 "), Ok(vec![50, 51, 52]));
    assert_eq!(ids("0x1112"), Ok(vec![4370]));
    assert_eq!(ids("Amber"), Ok(vec![4379, 4392]));
    assert_eq!(ids("all").unwrap().len(), 65536);
    assert!(
        ids("warnings").is_ok_and(|ids| ids.contains(&4352) && !ids.contains(&4380) && !ids.contains(&50))
    );
    for bad in ["", "flood", "unknown", "65536", "9-3", "-1", "1-"] {
        assert!(ids(bad).is_err(), "{bad}");
    }
}
