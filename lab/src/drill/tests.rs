use std::path::Path;

use super::*;

const CAST: &str = "radios chief engine1 medic\ntester ss\n";

fn parse(text: &str) -> Result<Drill, String> {
    Drill::parse(Path::new("x.drill"), text, &[])
}

#[track_caller]
fn mistake(text: &str) -> String {
    parse(text).err().unwrap_or_else(|| panic!("no mistake was found in\n{text}"))
}

#[test]
fn a_mistake_is_shown_with_its_line_and_a_fix() {
    assert_eq!(
        mistake(&format!("{CAST}\nexpect  medic is S3\ncheif call.start # go")),
        "x.drill:5: \"cheif\" is not a radio, or a word that begins a line\n  5 | cheif call.start\n  fix: did you mean chief?"
    );
}

#[test]
fn every_mistake_is_reported_at_once_and_in_order() {
    let report = mistake("radios a b\nset a timers.tfg1=soon\nwait 5\na call.strat\nexpect b is S9");
    let lines: Vec<&str> =
        report.lines().filter_map(|line| line.split_once("x.drill:")?.1.split(':').next()).collect();
    assert_eq!(lines, ["2", "3", "4", "5"]);
}

/// Each of these would otherwise never happen, or never fail.
#[test]
fn a_wrong_step_is_refused_with_its_cause() {
    for (step, words) in [
        ("never medic reports floor.grnted for 1s", "did you mean floor.granted?"),
        ("never medic reports floor.lost resaon=collision for 1s", "did you mean reason?"),
        ("never medic reports floor.lost reason=preempted for 1s", "did you mean pre-empted?"),
        ("never medic reports floor.lost reason=\"timeout\" for 1s", "not a value of reason"),
        ("never medic reports floor.lost reason~empted for 1s", "not free text"),
        ("never medic reports floor.lost user=\"cheif\" for 1s", "did you mean chief?"),
        ("never medic reports call.upgraded type=2 for 1s", "not a value of type"),
        ("never medic reports state machine=call to=T1 for 1s", "not a state of call"),
        ("never medic shows state=T1 for 1s", "not a value of state"),
        ("never medic shows floor.state=S3 for 1s", "not a value of floor.state"),
        ("never medic sends probe group=\"firegrond\" for 1s", "did you mean fireground?"),
        ("never medic is ringing for 1s", "add peer=NAME"),
        ("chief call.start\nexpect chief sends probe after 2s within 1s", "deadline comes before"),
        ("expect medic does not hear chief", "never medic hears chief for 2s"),
        ("expect medic hears chief for 1s", "expect medic hears 2s of chief"),
        ("kill medic", "name first: medic kill"),
        ("chief call medic", "use one of: call.start"),
        ("chief talk 2s to medic", "add peer=medic"),
        ("cut chief from medic", "cut from chief to medic"),
        ("never medic reports floor.lost user=cheif for 1s", "did you mean chief?"),
        ("never medic reports call.upgraded type=emergancy for 1s", "did you mean emergency?"),
        ("never medic reports call.upgraded position=1 for 1s", "not a field of call.upgraded"),
        ("never medic reports floor.queued position=first for 1s", "a whole number"),
        ("never medic reports state to=in-call for 1s", "not a value of to"),
        ("never medic reports call.ended group=command for 1s", "not a value of group"),
        ("never medic sends anouncement for 1s", "did you mean announcement?"),
        ("never medic sends announcement type=private for 1s", "not a value of type"),
        ("never medic sends announcement call_id=70000 for 1s", "fits the field"),
        ("never medic sends announcement type>basic for 1s", "compared with = or !="),
        ("never medic sends probe call_id=1 for 1s", "not a field of probe"),
        ("never medic sends probe to=nobody for 1s", "not a value of to"),
        ("never medic shows call.typ=basic for 1s", "did you mean call.type?"),
        ("never medic shows link.up=yes for 1s", "true or false"),
        ("never medic shows timers.tfg7>0 for 1s", "not a timer"),
        ("never medic shows floor.state=talking for 1s", "not a value of floor.state"),
        ("never medic is P4 for 1s", "add peer=NAME"),
        ("never medic is S3", "ends without \"for\""),
        ("never chief, medic hear chief for 1s", "does not hear itself"),
        ("never ss sends probe for 1s", "is a tester"),
        ("expect medic is S3 for 2s", "write within"),
        ("expect medic is S3 within 2", "not a duration"),
        ("expect medic is S3 after 1s", "one event or packet"),
        ("expect medic agree on call.id", "takes two"),
        ("expect all send probe as first", "one radio"),
        ("expect medic sends accept call_id=$call.call_id", "nothing above is named call"),
        ("expect in any order\nmedic is S3", "has no end"),
        ("expect in any order\nend", "is empty"),
        ("expect in any order\nmedic is S3 within 1s\nend", "one time for all"),
        (
            "expect in any order\nchief sends probe as p\nmedic sends probe group=$p.group\nend",
            "nothing above",
        ),
        ("end", "no list to end"),
        ("expect medic is S3 peer=chief", "leave out peer"),
        ("expect medic hears chief broadcast=yes", "not a truth value"),
        ("never for 1s\nchief sends probe as p\nend", "the one thing that was expected"),
        ("medic is S3", "begin the line with expect"),
        ("medic call.upgrade", "needs \"type\""),
        ("medic call.start typ=emergency", "takes no parameter"),
        ("medic call.start type=basic type=emergency", "given twice"),
        ("medic call.start emergency", "call.start type=emergency"),
        ("medic call.start peer=medic", "its own peer"),
        ("medic call.start is refused busy", "a reason for a refusal"),
        ("medic alert.raise location=\u{201c}roof\u{201d}", "straight double quotes"),
        ("medic alert.raise location=\"roof", "close it"),
        ("medic alert.raise location=\"\x1b[2J\"", "control character"),
        ("medic talk nothing.wav", "cannot use nothing.wav"),
        ("medic talk 1h", "too much"),
        ("medic talk 1s type=emergency", "put call.start"),
        ("medic send probe", "only one tester"),
        ("medic start", "running already"),
        ("medic kill\nmedic call.start", "first: medic start"),
        ("medic kill\nexpect medic is S1", "first: medic start"),
        ("medic clock tomorrow", "neither a step"),
        ("ss call.start", "is a tester"),
        ("ss send private-ringing", "add to=NAME"),
        ("ss send accept colour=red", "not a field of accept"),
        ("ss send raw hex=123", "pairs of hexadecimal"),
        ("loss 20", "not a share"),
        ("loss 101%", "not a share"),
        ("loss 90% in bursts of 2", "make them longer"),
        ("cut from chief to chief", "no path"),
        ("drop 0 probe", "not a number of packets"),
        ("wait 8days", "at most 7 days"),
        ("wait 1s\nset all profile=strict", "move it above line 3"),
    ] {
        let report = mistake(&format!("{CAST}{step}"));
        assert!(report.contains(words) && !report.contains('\x1b'), "{step}\n{report}");
    }
}

#[test]
fn a_wrong_cast_is_refused_with_its_cause() {
    for (cast, words) in [
        ("", "there are no radios"),
        ("radois a b", "did you mean radios?"),
        ("format 2\nradio a", "another release"),
        ("radios a A", "\"a\" has a meaning already"),
        ("radios a all", "\"all\" has a meaning already"),
        ("radios ../a", "not a range"),
        ("radios a/b", "cannot be a name"),
        ("radios r1..200 s1..51", "at most 250"),
        ("radios a b\ngroup g for a", "b is in no group"),
        ("radios a b\ngroup g\ngroup h for a\nb call.start group=h", "x.drill:4: b is not in the group h"),
        ("radios a b\ngroup g a b", "group command for chief"),
        ("radio a\ngroup g\ngroup h\nnever a is S3 for 1s", "add group=NAME"),
        ("radio a\ngroup g\ngroup h\nnever a shows call.id=1 for 1s", "add group=NAME"),
        ("radio a\nset a tfg5=1s", "write it as timers.tfg5"),
        ("radio a\nset a priority=3", "write it as group.priority"),
        ("radio a\nset a group.priority=300", "x.drill:2: group.priority: 300 is out of range"),
        ("radio a\nset a network.interface=eth0", "the lab sets network.interface itself"),
        ("radio a\nset a state_file=/etc/passwd", "the lab sets state_file itself"),
        ("radio a\nset a control.socket=x", "the lab sets control.socket itself"),
    ] {
        let report = mistake(cast);
        assert!(report.contains(words), "{cast}\n{report}");
    }
}

#[test]
fn later_settings_and_the_command_line_override_earlier_ones() {
    let text =
        "set all group.priority=3 timers.tfg5=1s\nradios a b\ngroup g\ngroup h for b\nset b h.priority=9";
    let drill = Drill::parse(Path::new("x"), text, &["timers.tfg5=2s".to_owned()]).unwrap();
    let radios: Vec<_> = drill.setups.iter().flatten().map(|setup| &setup.radio).collect();
    let priorities =
        |radio: usize| radios[radio].groups.iter().map(|group| group.priority).collect::<Vec<_>>();
    assert_eq!((priorities(0), priorities(1)), (vec![3], vec![3, 9]));
    assert!(radios.iter().all(|radio| radio.timers.tfg5 == Duration::from_secs(2)));

    let report = Drill::parse(Path::new("x"), text, &["profile=lax".to_owned()]).err().unwrap();
    assert!(report.starts_with("--set: profile: \"lax\" is not a choice"), "{report}");
}

#[test]
fn steps_that_cannot_work_somewhere_are_refused_by_line() {
    let steps = "set chief profile=strict\nchief call.start\nloss 5%\nexpect chief sends probe\nmedic kill\nchief link down";
    let drill = parse(&format!("{CAST}{steps}")).unwrap();
    let refused = |venue| {
        let report = drill.check_venue(venue).err().unwrap_or_default();
        report
            .lines()
            .filter_map(|line| line.split_once("x.drill:")?.1.split(':').next()?.parse().ok())
            .collect::<Vec<u8>>()
    };
    assert_eq!(refused(Venue::Attached), [2, 3, 5, 6, 7, 8]);
    assert_eq!(refused(Venue::Loopback), [2, 5, 8]);
    assert_eq!(refused(Venue::Namespaces), [0; 0]);
}

#[test]
fn each_message_that_a_tester_can_send_reads_back_as_its_kind_with_every_field() {
    for kind in compose::kinds() {
        let fields = compose::rehearse(kind, &[]).unwrap();
        assert!(!fields.is_empty() && !fields.contains_key("error"), "{kind}: {fields:?}");
        let given = fields.iter().filter(|(_, value)| !value.is_null() && !value.is_array());
        let given: Vec<_> =
            given.map(|(key, value)| (key.clone(), Operand::Literal(value.clone()))).collect();
        assert_eq!(compose::rehearse(kind, &given).unwrap(), fields, "{kind}");
    }
}

#[test]
fn no_cutting_or_splicing_of_a_drill_makes_the_reader_panic() {
    let source =
        [include_str!("../../../drills/7.1.1.1.drill"), include_str!("../../../drills/lossy-mesh.drill")]
            .concat();
    let odd = [
        "\"",
        "=",
        ",",
        "$",
        "..",
        "é",
        "+",
        "%",
        "\\",
        "#",
        "\n",
        "now+",
        "-",
        "0x",
        "99999999999999999999",
        ":",
    ];
    let lines: Vec<&str> = source.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).collect();
    let (mut random, mut refused) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..1500 {
        let mut words: Vec<String> =
            lines[random.usize(..lines.len())].split(' ').map(String::from).collect();
        let at = random.usize(..words.len());
        let cut = words[at].floor_char_boundary(random.usize(..=words[at].len()));
        words[at].replace_range(if random.bool() { cut.. } else { 0.. }, odd[random.usize(..odd.len())]);
        refused += usize::from(parse(&format!("radios ue chief\ntester ss\n{}", words.join(" "))).is_err());
    }
    assert!((750..1500).contains(&refused), "{refused}");
}

#[test]
fn a_file_is_read_as_its_editor_marked_it_or_refused_with_the_cause() {
    let (file, text) =
        (tempfile::NamedTempFile::new().unwrap(), "title Zo\u{eb} #1 # no\r\nradios a \\\r\n b\x0bwait 1s");
    let load = |content: &[u8]| {
        std::fs::write(&file, content).unwrap();
        Drill::load(file.path(), &[])
            .map(|drill| (drill.title.unwrap(), drill.cast.members.len(), drill.steps[0].line))
    };
    let marked = format!("\u{feff}{text}");
    let [little, big] = [u16::to_le_bytes, u16::to_be_bytes]
        .map(|order| marked.encode_utf16().flat_map(order).collect::<Vec<u8>>());
    for content in [text.as_bytes(), marked.as_bytes(), &little, &big] {
        assert_eq!(load(content), Ok(("Zo\u{eb} #1".to_owned(), 2, 4)));
    }
    assert!(load(b"radio a\ntitle Zo\xeb").unwrap_err().contains(":2: the file is not UTF-8"));
    assert!(load(b"{\\rtf1 radios a}").unwrap_err().contains("plain text"));
}
