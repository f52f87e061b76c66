//! Alphabets, languages and pages.

use mcptt_cell_broadcast::Unsendable;

use super::*;

fn compose(language: Option<&str>, text: &str) -> Result<Vec<Page>, Unsendable> {
    let mut message = Message::new(50, serial(1), text);
    message.language = language.map(str::to_owned);
    let pages = message.pages()?;
    assert_eq!(Message::from_pages(&pages), Some(message));
    Ok(pages)
}

/// The language and the text of pages with these contents.
fn read(coding: u8, contents: &[&[u8]]) -> Option<(Option<String>, String)> {
    let count = u8::try_from(contents.len()).unwrap();
    let page = |(number, content): (u8, &&[u8])| {
        Page::decode(&[&[0, 0, 0, 50, coding, number << 4 | count][..], content].concat()).unwrap()
    };
    Message::from_pages(&Vec::from_iter((1..).zip(contents).map(page))).map(|it| (it.language, it.text))
}

fn text(coding: u8, contents: &[&[u8]]) -> String {
    read(coding, contents).unwrap().1
}

/// Up to 15 septets, and a CR for any spare one.
fn packed(septets: &[u8]) -> Vec<u8> {
    let number = septets.iter().rev().fold(0x0d_u128, |number, &it| number << 7 | u128::from(it));
    number.to_le_bytes()[..(septets.len() * 7).div_ceil(8)].to_vec()
}

#[test]
fn the_coding_is_the_one_with_most_room() {
    for (language, text, coding, room) in [
        (None, "a", 0x0f, 93),
        (Some("de"), "ß", 0x00, 93),
        (Some("pl"), "a", 0x0e, 93),
        (Some("is"), "a", 0x24, 93),
        (Some("cy"), "a", 0x10, 90),
        (None, "€", 0x0f, 46),
        (None, "ж", 0x48, 41),
        (Some("uk"), "ж", 0x11, 40),
        (Some("pl"), "ł", 0x11, 40),
    ] {
        let pages = |count| compose(language, &text.repeat(count));
        assert_eq!(pages(room).unwrap()[0].header().coding, coding);
        assert_eq!([room, room + 1, 15 * room].map(|count| pages(count).unwrap().len()), [1, 2, 15]);
        assert_eq!(pages(15 * room + 1), Err(Unsendable::TooLong(16)));
    }
}

#[test]
fn each_language_of_clause_5_has_its_coding() {
    let languages =
        |codings: std::ops::Range<u8>| codings.map(|it| read(it, &[b""]).unwrap().0.unwrap() + " ");
    let all = String::from_iter(languages(0..15).chain(languages(0x20..0x25)));
    assert_eq!(all, "de en it fr es nl sv da pt fi no el tr hu pl cs he ar ru is ");
}

#[test]
fn zeros_are_padding_and_an_at_sign_is_not() {
    assert_eq!(text(0x0f, &[&[packed(b"a@\0b\r\r\r\r"), vec![0; 75]].concat()]), "a¡@b");
    for count in [92, 93, 94, 200] {
        compose(None, &"@".repeat(count)).unwrap();
    }
    let short = Page::decode(&hex("0000 0032 48 11 0041")).unwrap().blocks();
    assert_eq!(Message::from_pages(&[Page::decode(&short[0].piece).unwrap()]).unwrap().text, "A");
}

#[test]
fn what_cannot_be_sent_is_refused() {
    assert_eq!(compose(None, "flood 🌊"), Err(Unsendable::Character('🌊')));
    for language in ["", "e", "eng", "EN", "é", "-v"] {
        assert_eq!(compose(Some(language), "a"), Err(Unsendable::Language(language.into())));
    }
}

#[test]
fn a_carriage_return_at_a_pages_end_is_kept() {
    assert_eq!(compose(None, &format!("{}\r\nb", "a".repeat(92))).unwrap().len(), 2);
    assert_eq!(compose(None, "").unwrap().len(), 1);
}

#[test]
fn escapes_are_read_as_ts_23_038_says() {
    let extension = [0x0a, 0x14, 0x28, 0x29, 0x2f, 0x3c, 0x3d, 0x3e, 0x40, 0x65];
    assert_eq!(
        String::from_iter(extension.map(|code| text(0x0f, &[&packed(&[0x1b, code])]))),
        "\x0c^{}\\[~]|€"
    );
    // One that the table lacks, one for a table to come, and one with nothing after it.
    assert_eq!(text(0x0f, &[&packed(b"\x1bA\x1b\x1bB\x1b")]), "A B");
    assert_eq!(text(0x0f, &[&packed(b"5\x1b"), &packed(b"\x65!")]), "5€!");
}

#[test]
fn ucs2_may_be_utf16_or_padded_with_zeros() {
    assert_eq!(text(0x48, &[&hex("0041 d83c"), &hex("df0a 0000 000d 00")]), "A🌊");
    assert_eq!(text(0x48, &[&hex("d83c 0041")]), "\u{fffd}A");
}

#[test]
fn a_language_may_be_on_each_page_or_the_first_or_missing() {
    let cy = |text: &str| Some((Some("cy".to_owned()), text.to_owned()));
    assert_eq!(read(0x10, &[&packed(b"CY\rab"), &packed(b"cy\rcd")]), cy("abcd"));
    assert_eq!(read(0x10, &[&packed(b"cy\rab"), &packed(b"cdef")]), cy("abcdef"));
    assert_eq!(read(0x11, &[&hex("e33c 0416"), &hex("0417")]), cy("ЖЗ"));
    assert_eq!(read(0x10, &[&packed(b"Flood")]), Some((None, "Flood".into())));
    assert_eq!(read(0x10, &[&packed(b"-w\rx")]), Some((None, "-w\rx".into())));
}

#[test]
fn a_user_data_header_is_passed_over() {
    assert_eq!(text(0x98, &[&hex("02 0100 0416")]), "Ж");
    // Three octets and four bits of fill.
    assert_eq!(text(0x90, &[&packed(b"\x02\x00\x00\x00abc")]), "abc");
    assert_eq!(text(0x98, &[&hex("ff 0416")]), "");
}

#[test]
fn data_is_not_text_and_a_reserved_coding_is() {
    let content = packed(b"abc");
    for coding in [0x44, 0x57, 0x60, 0x68, 0x94, 0xd0, 0xe0, 0xf4] {
        assert_eq!(read(coding, &[&content]), None, "{coding:02x}");
    }
    for coding in [0x0f, 0x12, 0x25, 0x3f, 0x40, 0x4c, 0x53, 0x80, 0xa0, 0xf0, 0xf3] {
        assert_eq!(read(coding, &[&content]), Some((None, "abc".into())), "{coding:02x}");
    }
}
