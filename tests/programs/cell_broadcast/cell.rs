//! `mcptt-lab cell`, as `mcpttctl decode` and tshark read it.

use std::collections::BTreeSet;
use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::Stdio;

use super::*;

const MANUAL: &str = include_str!("../../../docs/cell-broadcast.md");

/// Each with its identifier, its other fields, and its text.
fn messages() -> Vec<(u16, &'static str, String)> {
    let default = "@£$¥èéùìòÇØøÅåΔ_ΦΓΛΩΠΨΣΘΞÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿\
                   abcdefghijklmnopqrstuvwxyzäöñüà";
    vec![
        (50, "every=8s", default.to_owned()),
        (51, "language=de times=2", "^{}[~]|€".repeat(13)),
        (4371, "scope=location-area code=18 update=3", UKRAINIAN.to_owned()),
        (4384, "language=uk channel=extended", UKRAINIAN.to_owned()),
        (4352, "language=cy scope=cell", "Daeargryn".to_owned()),
        (4370, "language=en every=2m", ENGLISH.repeat(35)),
    ]
}

/// The last two come in the middle of a period, and pre-empt its plan.
fn script() -> String {
    let lines = messages().into_iter().map(|(id, fields, text)| {
        format!("{}warn {} id={id} {fields}\n", if id == 4352 { "wait 70s\n" } else { "" }, json!(text))
    });
    lines.collect()
}

/// The fields of each line of this kind.
fn decode(capture: &Path, options: &str, kind: &str) -> Vec<Value> {
    let mut command = Command::new(MCPTTCTL);
    let output =
        Process::spawn(command.args(["--json", "decode"]).args(options.split_whitespace()).arg(capture))
            .exits(0);
    let lines = output.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    lines.filter(|line| line["kind"] == kind).map(|mut line| line["fields"].take()).collect()
}

/// Five minutes of the script, really sent. Returns the port.
fn send(lab: &mut Lab) -> u16 {
    let mut gateway = Gateway::new(lab, "");
    fs::write(lab.path("script"), script()).unwrap();
    let words = format!("--script script --for 5m --speed 200 --capture cell.pcapng --to {}", gateway.listen);
    lab.spawn(gateway.radio.host, &mut cell_command(&lab.path(""), &words)).exits(0);
    gateway.await_count("messages", 6);
    gateway.listen.port()
}

#[test]
fn decode_reads_what_the_cell_sends() {
    in_lab(|lab| {
        let options = format!("--gsmtap-port {}", send(lab));
        let found = decode(&lab.path("cell.pcapng"), &options, "cb-message");
        let found = BTreeSet::from_iter(found.iter().map(|it| json!([it["id"], it["text"]]).to_string()));
        assert_eq!(found, messages().iter().map(|(id, _, text)| json!([id, text]).to_string()).collect());

        let mut words = Process::spawn(
            Command::new(MCPTTCTL).arg("decode").args(options.split(' ')).arg(lab.path("cell.pcapng")),
        );
        let output = words.exits(0);
        for line in [
            "CB SCHEDULE slots 1 to 16; 1: 4371 new; 2: 4371 new; 3: 50 new",
            "CB PAGE 1 of 2, extreme [4371 0x8123]",
        ] {
            assert!(output.contains(line), "{output}");
        }
        assert!(words.stderr().contains("6 cell broadcast messages in 1275 packets"), "{}", words.stderr());
    });
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_the_same_text_and_schedules() {
    in_lab(|lab| {
        let port = send(lab);
        let tshark = |options: &str| {
            let mut command = Command::new("tshark");
            command.args(["-n", "-r", "cell.pcapng", "-d", &format!("udp.port=={port},gsmtap")]);
            let home = lab.path("");
            Process::spawn(command.args(options.split(' ')).current_dir(&home).env("HOME", &home)).exits(0)
        };
        assert_eq!(tshark("-Y _ws.malformed||_ws.expert.severity>=warning"), "");

        let texts = tshark(
            "-Y gsm_cbs.message_content -T fields -e gsm_cbs.message-identifier -e gsm_cbs.message_content",
        );
        // It leaves a language that begins a page in the text. Packed and read as UCS-2, "uk" is U+F535.
        let expected = messages().into_iter().map(|(id, _, text)| match id {
            4352 => format!("{id}\tcy\\r{text}"),
            4384 => format!("{id}\t\u{f535}{}", text.replace("підв", "підв\u{f535}")),
            _ => format!("{id}\t{text}"),
        });
        assert_eq!(BTreeSet::from_iter(texts.lines().map(str::to_owned)), expected.collect());

        // It has no fields for the descriptions, so its words are compared.
        let tree = tshark("-O gsm_cbch -Y gsm_cbch.schedule_begin");
        let theirs = tree.split("GSM CBCH Schedule Message\n").skip(1).map(|schedule| {
            let lines = schedule.lines().map(str::trim).take_while(|line| !line.is_empty());
            let words = lines.filter_map(|line| match line {
                _ if line.contains("Begin slot") => line.rsplit(['(', ')']).nth(1),
                _ if line.contains("End Slot") => line.rsplit(' ').next(),
                "Other message slots in this schedule" => Some("others"),
                _ => line.strip_prefix("Slot: "),
            });
            Vec::from_iter(words.map(in_short)).join("; ")
        });
        let schedules = decode(&lab.path("cell.pcapng"), &format!("--gsmtap-port {port}"), "cb-schedule");
        let ours = Vec::from_iter(schedules.iter().map(|schedule| {
            let part = |new: bool| {
                let slots =
                    schedule["slots"].as_array().unwrap().iter().filter(move |slot| slot["new"] == new);
                slots.map(|slot| match slot["type"].as_str().unwrap() {
                    "first" => format!("{} first {}", slot["slot"], slot["id"]),
                    "repetition" => format!("{} repeats {}", slot["slot"], slot["of"]),
                    free => format!("{} {free}", slot["slot"]),
                })
            };
            let header = [&schedule["begin"], &schedule["end"]].map(Value::to_string);
            Vec::from_iter(header.into_iter().chain(part(true)).chain(["others".into()]).chain(part(false)))
                .join("; ")
        }));
        assert_eq!(Vec::from_iter(theirs), ours);
        assert!(
            ours[0].starts_with("1; 16; 1 first 4371; 2 first 4371; 3 first 50; 4 first 50; 5 first 51"),
            "{ours:?}"
        );
        let all = ours.join("\n");
        assert!(
            ["repeats", "advised", "optional", "others; 1 first", "\n10; 16"]
                .iter()
                .all(|it| all.contains(it)),
            "{all}"
        );
    });
}

/// One of tshark's descriptions of a slot.
fn in_short(words: &str) -> String {
    let numbers = Vec::from_iter(words.split(|it: char| !it.is_ascii_digit()).filter(|it| !it.is_empty()));
    match numbers[..] {
        [slot, id] if words.contains("First transmission") => format!("{slot} first {id}"),
        [slot, _, first] if words.contains("Repeat of Slot") => format!("{slot} repeats {first}"),
        [slot] if words.contains("reading advised") => format!("{slot} advised"),
        [slot] if words.contains("optional reading") => format!("{slot} optional"),
        _ => words.to_owned(),
    }
}

#[test]
fn the_manuals_figures_for_drx_are_what_its_command_gives() {
    let rows =
        Vec::from_iter(MANUAL.lines().filter(|line| line.starts_with("| `--") && line.ends_with("% |")));
    assert!(rows.len() >= 4);
    let runs = Vec::from_iter(rows.iter().map(|row| {
        let words =
            format!("--sim --for 24h --script drills/busy-cell.txt {}", row.split('`').nth(1).unwrap());
        Process::spawn(&mut cell_command(Path::new(env!("CARGO_MANIFEST_DIR")), &words))
    }));
    for (row, mut run) in rows.iter().zip(runs) {
        let output = run.exits(0);
        let shares = |text: &str| {
            Vec::from_iter(text.split(' ').filter(|word| word.ends_with('%')).map(str::to_owned))
        };
        assert_eq!(shares(row), shares(&output), "{row}");
        let received =
            BTreeSet::from_iter(output.lines().filter_map(|line| Some(line.split_once("--topics: ")?.1)));
        assert_eq!(received.len(), 1, "{output}");
    }
}

#[test]
fn orders_are_obeyed_as_they_are_typed_and_a_wrong_one_stops_nothing() {
    in_lab(|lab| {
        let mut gateway = Gateway::new(lab, "");
        let (input, mut keyboard) = std::io::pipe().unwrap();
        let mut command =
            cell_command(&lab.path(""), &format!("--script - --speed 50 --to {}", gateway.listen));
        let spawn = || Ok(Process::spawn_with(&mut command, Stdio::from(input), None));
        let mut cell = lab.host(gateway.radio.host).run(spawn).unwrap();
        writeln!(keyboard, "warm x\nwarn \"a b\"").unwrap();
        cell.says("the standard input:1: \"warm\" is not");
        gateway.await_count("messages", 1);
        writeln!(keyboard, "cancel").unwrap();
        drop(keyboard);
        assert!(cell.exits(1).contains("1 of the orders"));
    });
}

#[test]
fn bad_usage_sends_nothing_and_says_how_to_mend_it() {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("script"), "warn a\n\nwait soon\nwarn b times=0").unwrap();
    for (words, expected) in [
        ("Move now", "put the whole text in quotes"),
        ("category=extreme", "put the text first"),
        ("a category=flood", "is not a category"),
        ("a --period 2 --reserved 2", "at most 1"),
        ("🌊", "UCS-2 has no"),
        ("--script none", "cannot read none"),
        ("--script script", "script:3: \"soon\""),
        ("--script script", "script:4: times cannot be 0"),
    ] {
        let mut cell = cell_command(directory.path(), &format!("--sim --for 1s --capture out {words}"));
        let report = Process::spawn(&mut cell).exits(2);
        assert!(report.contains(expected) && !directory.path().join("out").exists(), "{report}");
    }
}
