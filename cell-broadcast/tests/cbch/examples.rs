//! Worked examples, which tshark decodes to the same.

use mcptt_cell_broadcast::wire::Channel;
use serde_json::json;

use super::*;

const ENGLISH: &str = "Flood warning: move to high ground now.";
const UKRAINIAN: &str = "Увага! Повінь. Негайно перейдіть на підвищену місцевість.";

fn datagrams() -> Vec<Vec<u8>> {
    include_str!("examples.hex").lines().filter(|line| !line.starts_with('#')).map(hex).collect()
}

#[test]
fn they_decode() {
    let mut receiver = Receiver::new(Settings::default());
    let mut receptions = datagrams()
        .into_iter()
        .map(|datagram| receiver.handle_datagram(Duration::ZERO, sender(), &datagram).unwrap())
        .filter(|reception| *reception != Reception::Nothing);
    let as_json = |reception| match reception {
        Some(Reception::Warning(warning)) => serde_json::to_value(warning).unwrap(),
        other => panic!("{other:?}"),
    };
    assert_eq!(
        receptions.next(),
        Some(Reception::Schedule(Channel::Basic, schedule(1, "*4370 4371 4371 *r1 ? -")))
    );
    assert_eq!(
        as_json(receptions.next()),
        json!({"id": 4370, "serial": 0x4010, "category": "presidential", "language": "en", "text": ENGLISH,
               "scope": "plmn", "code": 1, "update": 0, "pages": 1, "arfcn": 1, "channel": "basic"})
    );
    assert!(
        matches!(receptions.next(), Some(Reception::Page(_, header)) if (header.page, header.pages) == (1, 2))
    );
    assert_eq!(
        as_json(receptions.next()),
        json!({"id": 4371, "serial": 0x8123, "category": "extreme", "language": null, "text": UKRAINIAN,
               "scope": "location-area", "code": 18, "update": 3, "pages": 2, "arfcn": 1, "channel": "basic"})
    );
    assert_eq!(receptions.next(), None);
}

#[test]
fn each_mode_gets_both_warnings() {
    for (&mode, read) in Mode::ALL.iter().zip([17, 14, 13, 13]) {
        let mut air = Air::new(mode, "all");
        datagrams().iter().for_each(|datagram| air.datagram(Duration::ZERO, datagram));
        assert_eq!(
            (air.texts(), air.receiver.counts().blocks_read),
            (vec![ENGLISH, UKRAINIAN], read),
            "{mode}"
        );
    }
}

#[test]
fn they_are_encoded_octet_for_octet() {
    let mut english = Message::new(4370, Serial::new(Scope::Plmn, 1, 0), ENGLISH);
    english.language = Some("en".into());
    let ukrainian = pages(4371, Serial::new(Scope::LocationArea, 18, 3), UKRAINIAN);
    let slots = [
        (0, schedule(1, "*4370 4371 4371 *r1 ? -").blocks().unwrap()),
        (1, english.pages().unwrap()[0].blocks()),
        (2, ukrainian[0].blocks()),
        (3, ukrainian[1].blocks()),
        (6, NULL),
    ];
    let encoded = slots.into_iter().flat_map(|(slot, blocks)| {
        (8 * slot..)
            .zip(blocks)
            .map(|(at, block)| Gsmtap::new(1, Frame::at(BLOCK_INTERVAL * at), block).encode())
    });
    assert_eq!(Vec::from_iter(encoded.take(17)), datagrams());
}
