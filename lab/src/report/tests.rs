//! What the page shows of a simulated run.

use std::io;
use std::path::Path;

use crate::drill::Drill;
use crate::run::{Detail, View, command};

fn page(text: &str) -> String {
    let drill = Drill::parse(Path::new("x.drill"), text, &[]).unwrap();
    super::page::html(
        &command::simulate(&drill, 1, &mut View::new(&drill, Detail::Nothing, io::sink())).unwrap(),
    )
}

/// The text of each part of the page between these two marks, without its tags.
fn texts(page: &str, start: &str, end: &str) -> Vec<String> {
    let parts = page.split(start).skip(1).filter_map(|rest| Some(rest.split_once(end)?.0));
    let plain = |part: &str| {
        let pieces = part.split('<').map(|piece| piece.split_once('>').map_or(piece, |(_, text)| text));
        pieces.flat_map(str::split_whitespace).collect::<Vec<_>>().join(" ")
    };
    parts.map(plain).collect()
}

fn section<'a>(page: &'a str, heading: &str) -> &'a str {
    page.split("<h2>").find(|section| section.starts_with(heading)).unwrap()
}

#[test]
fn the_timeline_has_each_radios_call_type_floor_and_absence() {
    let page = page(
        "radios a b\na talk 1s\nwait 2s\nb call.upgrade type=emergency\nb floor.request\nwait 1s\nb kill\nwait 1s\n\
         a link down\nwait 1s",
    );
    let expected = [
        "a: basic call, 0.15 to 2.00 s",
        "a: emergency, 2.00 to 5.00 s",
        "a: has the floor, 0.15 to 1.19 s",
        "a: stopped, or link down, 4.00 to 5.00 s",
        "b: basic call, 0.15 to 2.00 s",
        "b: emergency, 2.00 to 3.00 s",
        "b: asks or is queued, 2.00 to 2.12 s",
        "b: has the floor, 2.12 to 3.00 s",
        "b: stopped, or link down, 3.00 to 5.00 s",
        "b kill",
        "a link down",
    ];
    assert_eq!(texts(section(&page, "Call type"), "<title>", "</title>"), expected);
}

#[test]
fn each_press_has_its_access_time_and_the_queued_are_left_out_of_the_spread() {
    let page = page(
        "radios a b c\nset all group.queue=1\na talk 1s\nwait 500ms\nb talk 1s\nwait 10ms\nc talk 1s\nwait 3s",
    );
    let rows = texts(section(&page, "Access"), "<tr><td class=\"time\">", "</tr>");
    assert_eq!(rows[0], "0.00 s a 150.0 ms fireground: PTT let go; 1.00 s of speech was sent");
    assert!(rows[1].starts_with("0.50 s b 691.0 ms queued"), "{rows:?}");
    assert!(rows[2].starts_with("0.51 s c not granted fireground: floor denied"), "{rows:?}");
    assert!(page.contains("least 150.0 ms, median 150.0 ms, 95% within 150.0 ms, most 150.0 ms"));
}

#[test]
fn the_ladder_sums_up_repeats_and_shows_who_lost_what() {
    let page = page(
        "radios a b c\nset all profile=strict\ndrop 1 probe to c\ndrop 3 speech to b\na talk 200ms\nwait 1s",
    );
    let ladder = section(&page, "Messages");
    let rows = texts(ladder, "<summary>", "</summary>");
    assert_eq!(rows[..2], ["PROBE", "PROBE 3 times, until 0.12 s"]);
    assert_eq!(rows[3..], ["Floor Granted to a", "speech 10 times, until 0.35 s; b lost 3", "Floor Release"]);
    assert_eq!(ladder.matches("class=\"cross\" d=\"M").count(), 1);
    assert_eq!(texts(ladder, "<code>", "</code>").last().unwrap(), "a talk 200ms");
}
