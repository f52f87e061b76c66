//! `mcptt-lab run`, and what it leaves.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::*;

fn shipped(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("drills").join(name)
}

fn shipped_drills() -> Vec<PathBuf> {
    let files = fs::read_dir(shipped("")).unwrap().map(|entry| entry.unwrap().path());
    let drills: Vec<PathBuf> =
        files.filter(|path| path.extension().is_some_and(|own| own == "drill")).collect();
    assert!(drills.len() >= 8, "{drills:?}");
    drills
}

fn command(directory: &Path, words: &str) -> Command {
    let mut command = Command::new(MCPTT_LAB);
    command.arg("run").args(words.split_whitespace()).current_dir(directory).env("TMPDIR", directory);
    command
}

/// Writes `x.drill`, and runs it.
fn run_in(directory: &Path, drill: &str, words: &str) -> Process {
    fs::write(directory.join("x.drill"), drill).unwrap();
    Process::spawn(command(directory, words).arg("x.drill"))
}

fn files(directory: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let entries = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    let own = entries.flat_map(|path| match path.is_dir() {
        true => files(&path)
            .into_iter()
            .map(|(name, content)| (Path::new(path.file_name().unwrap()).join(name), content))
            .collect(),
        false => vec![(path.file_name().unwrap().into(), fs::read(&path).unwrap())],
    });
    own.collect()
}

const WRONG: &str = "radios chief medic\nstep Call\nchief call.start\nexpect medic is in-call\n\
    step Wrong\nexpect medic is emergency within 300ms\nstep Last\nchief call.release\n";

#[test]
fn every_shipped_drill_passes_in_the_simulator_with_many_seeds() {
    let output = Process::spawn(command(Path::new("."), "--sim --seeds 20").args(shipped_drills())).exits(0);
    assert_eq!(output.matches("passed with all 20 seeds").count(), shipped_drills().len(), "{output}");
}

#[test]
fn every_shipped_drill_passes_on_real_daemons() {
    in_namespaces(|lab| {
        // They mostly wait, so two at a time take half as long.
        for pair in shipped_drills().chunks(2) {
            let runs: Vec<Process> =
                pair.iter().map(|drill| Process::spawn(command(&lab.path(""), "").arg(drill))).collect();
            for mut run in runs {
                assert!(run.exits(0).contains("each in its own network namespace"));
            }
        }
        assert!(files(&lab.path("")).is_empty());
    });
}

#[test]
fn test_7_1_1_1_has_its_thirty_steps_in_order_and_passes_in_both_profiles() {
    for profile in ["strict", "robust"] {
        let mut run = command(Path::new("."), &format!("--sim --set profile={profile}"));
        let output = Process::spawn(run.arg(shipped("7.1.1.1.drill"))).exits(0);
        let rows: Vec<Vec<&str>> = output.lines().map(|line| line.split_whitespace().collect()).collect();
        let rows: Vec<&Vec<&str>> = rows.iter().filter(|row| row[1] == "s").collect();
        assert!(rows.iter().map(|row| row[3].parse::<u8>().unwrap()).eq(1..=30), "{output}");
        assert!([2, 4, 21, 23, 25, 27].iter().all(|step| rows[step - 1][2] == "pass"), "{output}");
    }
}

#[test]
fn each_remedy_has_a_drill_whose_last_step_fails_under_strict_and_passes_under_robust() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let policy = fs::read_to_string(root.join("protocol/src/policy.rs")).unwrap();
    let variants = policy.split_once("enum Remedy {").unwrap().1.split_once("\n}").unwrap().0;
    let remedies = variants
        .lines()
        .map(str::trim)
        .filter(|line| !line.starts_with("//"))
        .filter_map(|line| line.strip_suffix(','));
    let remedies: Vec<&str> = remedies.collect();
    assert_eq!(remedies.len(), fs::read_dir(root.join("tests/remedies")).unwrap().count());
    for remedy in remedies {
        let letters = remedy
            .chars()
            .flat_map(|letter| letter.is_uppercase().then_some('-').into_iter().chain(letter.to_lowercase()));
        let file = format!("tests/remedies/{}.drill", letters.skip(1).collect::<String>());
        Process::spawn(&mut command(root, &format!("{file} --sim --seeds 3 --set profile=robust"))).exits(0);

        let mut strict = Process::spawn(&mut command(root, &format!("{file} --sim --set profile=strict")));
        strict.exits(1);
        let steps = fs::read_to_string(root.join(&file)).unwrap().matches("\nstep ").count();
        assert!(
            strict.stdout().lines().last().unwrap().replace("  ", " ").contains(&format!("FAIL {steps} ")),
            "{}",
            strict.stdout()
        );
    }
}

#[test]
fn a_wrong_expectation_fails_with_status_1_both_ways() {
    in_lab(|lab| {
        for way in ["--sim", ""] {
            let said = run_in(&lab.path(""), WRONG, &format!("{way} --report out")).exits(1);
            let lines = "  6 | expect medic is emergency within 300ms\n  expected: within 300ms, medic is emergency\n  seen:     at medic, fireground: basic call";
            assert!(said.contains("x.drill:6: failed at") && said.contains(lines), "{said}");
            let junit = fs::read_to_string(lab.path("out/junit.xml")).unwrap();
            assert!(
                junit.contains(r#"<testsuite name="x" tests="3" failures="1" errors="0" skipped="1""#),
                "{junit}"
            );
            assert!(
                fs::read_to_string(lab.path("out/x/report.html"))
                    .unwrap()
                    .contains("<title>Failed: x</title>")
            );
            assert!(fs::read_to_string(lab.path("out/x/medic.log")).unwrap().contains("call.established"));
        }
    });
}

#[test]
fn a_mistake_in_any_file_gives_status_2_before_anything_starts() {
    let directory = tempfile::tempdir().unwrap();
    fs::copy(shipped("merge.drill"), directory.path().join("good.drill")).unwrap();
    let mut run = run_in(directory.path(), "radios a b\n\na call.strat\n", "--sim --report out good.drill");
    assert!(run.exits(2).contains("x.drill:3: \"call.strat\" is not an action"));
    assert_eq!((run.stdout(), directory.path().join("out").exists()), (String::new(), false));
}

#[test]
fn one_seed_gives_one_result_byte_for_byte() {
    let drill = fs::read_to_string(shipped("lossy-mesh.drill"))
        .unwrap()
        .replace("crew listeners", "record medic\ncrew listeners");
    let [first, again, other] = [5, 5, 6].map(|seed| {
        let directory = tempfile::tempdir().unwrap();
        let output =
            run_in(directory.path(), &drill, &format!("--sim --trace --seed {seed} --report out")).exits(0);
        (output, files(&directory.path().join("out")))
    });
    assert!(first == again);
    assert_eq!(first.1.len(), 9, "{:?}", first.1.keys());
    assert!(first.1.iter().all(|(name, content)| other.1[name] != *content));
}

#[test]
fn many_seeds_show_progress_and_the_command_that_repeats_the_first_failure() {
    let directory = tempfile::tempdir().unwrap();
    let drill = "radios a b\nloss 10%\na call.start\nexpect b is in-call within 1s\n";
    fs::write(directory.path().join("it's.drill"), drill).unwrap();
    let mut run =
        Process::spawn(&mut command(directory.path(), "it's.drill --sim --seeds 100 --set profile=strict"));
    let said = run.exits(1);
    assert!(said.contains("50 of 100 seeds") && said.contains("100 of 100 seeds"), "{said}");

    let line = run.stdout().lines().last().unwrap().replace("mcptt-lab", MCPTT_LAB);
    let again = Process::spawn(Command::new("sh").args(["-c", &line]).current_dir(directory.path())).exits(1);
    assert!(said.ends_with(&again), "{said}{again}");
    let first: u64 = line.split_once("--seed ").unwrap().1.split(' ').next().unwrap().parse().unwrap();
    let earlier = format!("it's.drill --sim --seeds {} --set profile=strict", first - 1);
    Process::spawn(&mut command(directory.path(), &earlier)).exits(0);
}

#[test]
fn faults_mean_the_same_to_real_daemons_over_ipv4_and_ipv6() {
    let drill = "radios a b\ntester ss\ndeadline 30s\n\
        delay 300ms from a\na call.start peer=b\nexpect b reports call.established after 600ms\nclear\n\
        a call.release peer=b\nexpect b is P0 peer=a\n\
        ss send private-setup-request to=b call_id=9 mode=manual\nexpect b sends private-ringing to=ss call_id=9 ttl=255 dscp=40\n\
        duplicate 100% to a\nloss 100% to b\nss send raw hex=ff\nexpect a shows packets.malformed=2\n\
        never b shows packets.malformed>0 for 200ms\nclear\n\
        b link down\na call.start peer=b\nexpect a sends private-setup-request\na call.release peer=b\nb link up\n\
        a clock 2001-09-09T01:46:40Z\na talk 1m\nexpect a sends announcement start_time>=1000000000 start_time<1000000060\n\
        expect b hears a\na stop\nexpect a sends floor-release\nexpect b is silence\n";
    in_namespaces(|lab| {
        for words in ["--sim", "", "--set group.address=ff05::80:1"] {
            run_in(&lab.path(""), drill, &format!("{words} --set timers.tfp1=2s --set timers.tfp4=2s"))
                .exits(0);
        }
    });
}

#[test]
fn peers_text_stays_text_in_every_output() {
    let directory = tempfile::tempdir().unwrap();
    let text = r#""<script>&\"]]>\u001b[2J\u202e\uffff""#;
    let drill = format!(
        "title <b>\nradio ue\ntester ss\nstep <i>\nss send alert originator={text} location={text}\n\
         ss send private-setup-request to=ue caller={text}\nss send private-accept-ack to=ue caller={text}\n\
         ss send announcement originator={text}\nss send floor-granted user={text}\nss send floor-taken user={text}\n\
         wait 10ms\nue floor.request\nss send floor-deny user=ue\nwait 10ms\nexpect ue shows call.originator=ss within 1ms\n"
    );
    let mut run = run_in(directory.path(), &drill, "--sim --trace --report out");
    let said = run.exits(1) + &run.stdout();
    let read = |name: &str| fs::read_to_string(directory.path().join("out").join(name)).unwrap();
    let (page, junit) = (read("x/report.html"), read("junit.xml"));
    for output in [&said, &page, &junit, &read("x/ue.log")] {
        assert!(output.contains(r"\u001b[2J\u202e") && !output.contains(['\x1b', '\u{202e}']), "{output}");
    }
    for markup in [&page, &junit] {
        assert!(markup.contains("&lt;script&gt;&amp;"));
        assert!(
            ["<script", "]]>", "<b></", "<i></summary", "\u{ffff}"].iter().all(|raw| !markup.contains(raw)),
            "{markup}"
        );
    }
    assert!(!page.contains("src=") && !page.contains("href="));
}

#[test]
fn a_sound_file_beside_the_drill_is_what_the_recorded_radio_hears() {
    let directory = tempfile::tempdir().unwrap();
    fs::create_dir(directory.path().join("own")).unwrap();
    let said = sound::voice(1.0, 16_000, 140.0);
    sound::write_wav(&directory.path().join("own/My words.wav"), &said, 16_000, 1);
    let drill = "radios a b\nrecord b\na talk \"My words.wav\"\nexpect a reports floor.released\n";
    fs::write(directory.path().join("own/x.drill"), drill).unwrap();
    Process::spawn(&mut command(directory.path(), "own/x.drill --sim --report out")).exits(0);
    sound::assert_whole(&said, &sound::read_wav(&directory.path().join("out/x/b.wav")));
}

#[test]
fn ctrl_c_ends_the_daemons_and_still_leaves_the_report() {
    in_lab(|lab| {
        let mut run =
            run_in(&lab.path(""), "radios a b\na call.start\nnote waiting\nwait 1h\n", "--report out");
        run.says("waiting");
        run.signal(Signal::SIGINT);
        assert!(run.exits(1).contains("interrupted"));
        assert!(
            fs::read_to_string(lab.path("out/junit.xml"))
                .unwrap()
                .contains(r#"<error message="interrupted">"#)
        );
        assert_eq!(fs::read_dir(lab.path("")).unwrap().count(), 2);
    });
}

#[test]
fn attached_radios_run_a_drill_under_their_own_ids() {
    in_lab(|lab| {
        let names = [("chief", "a"), ("engine1", "b"), ("engine2", "c"), ("medic", "d")];
        let _radios = names.map(|(_, own)| lab.radio(own, &fireground()));
        let options: String =
            names.iter().map(|(name, own)| format!("--attach {name}={own}.sock ")).collect();
        let mut run = Process::spawn(
            command(&lab.path(""), &format!("{options} --report out")).arg(shipped("evacuation.drill")),
        );
        assert!(run.exits(0).contains("attached to running daemons"));
        assert_eq!(run.stderr(), "");
        let log = fs::read_to_string(lab.path("out/evacuation/chief.log")).unwrap();
        assert!(log.contains(&format!("alert.raised user={:?}", id("b"))), "{log}");
    });
}

#[test]
fn attached_radios_are_left_alone_by_a_drill_that_cannot_work_or_could_do_harm() {
    in_lab(|lab| {
        let (mut a, _b) = (lab.radio("a", &fireground()), lab.radio("b", &fireground()));
        let run = |drill: &str, words: &str| {
            run_in(&lab.path(""), &format!("radios a b\n{drill}"), &format!("--attach . {words}"))
        };
        assert!(
            run("a call.start\nloss 5%", "")
                .exits(2)
                .contains("x.drill:3: with attached radios, there can be no faults")
        );
        assert!(run("radio c\na call.start", "").exits(2).contains("add --attach c=SOCKET"));
        assert!(
            run("group command\na call.start", "").exits(2).contains("\"command\" is not one of its groups")
        );
        assert!(run("a call.start", "--attach b=a.sock").exits(2).contains("a and b are both"));
        assert!(run("a call.start", "--attach b=gone.sock").exits(1).contains("cannot connect to gone.sock"));
        assert_eq!(a.status()["packets"]["sent"], 0);

        let mut leaving = run("a call.start type=emergency\nexpect all are emergency", "");
        leaving.exits(0);
        assert!(leaving.stderr().contains("b is left with an emergency call in fireground"));
        assert!(run("a call.downgrade", "").exits(1).contains("which may be real"));
        assert_eq!(a.states(), ["S3 T1"]);
    });
}

#[test]
fn attached_radios_are_off_the_air_when_a_drill_ends() {
    in_lab(|lab| {
        let (mut a, mut b) = (lab.radio("a", &fireground()), lab.radio("b", &fireground()));
        let drill = "radios a b\ndeadline 30s\na talk 1m\nexpect b hears a\nb broadcast.start\nb talk 1m\n";
        run_in(&lab.path(""), drill, "--attach .").exits(0);
        for radio in [&mut a, &mut b] {
            assert_eq!(radio.status()["groups"][0]["floor"]["press"], Value::Null);
        }
        assert_eq!(b.status()["groups"][0]["broadcast"]["state"], "B1");
    });
}

#[test]
fn an_emergency_that_a_person_raises_stops_an_attached_drill_unless_it_is_awaited() {
    in_lab(|lab| {
        let (mut a, _b) = (lab.radio("a", &fireground()), lab.radio("b", &fireground()));
        let start = |steps: &str| {
            let drill =
                format!("radios a b\ndeadline 30s\na call.start\nexpect all are basic\nnote ready\n{steps}");
            let run = run_in(&lab.path(""), &drill, "--attach .");
            run.says("ready");
            run
        };
        let mut run = start(
            "expect b reports call.upgraded user=a\nwait 200ms\na call.downgrade\nexpect all are basic\na call.release\nwait 1s\n",
        );
        a.act("call.upgrade", "emergency");
        run.exits(0);
        assert!(run.stderr().contains("a is left out of the call in fireground"));

        let mut run = start("wait 1m\na call.downgrade\n");
        a.act("call.upgrade", "emergency");
        assert!(run.exits(1).contains("may be REAL"));
        assert_eq!(a.states(), ["S3 T1"]);
    });
}

#[test]
fn a_daemon_that_dies_fails_the_drill_at_once() {
    in_lab(|lab| {
        let (a, _b) = (lab.radio("a", &fireground()), lab.radio("b", &fireground()));
        let mut run = run_in(&lab.path(""), "radios a b\nnote waiting\nnever b is S3 for 1h\n", "--attach .");
        run.says("waiting");
        a.daemon.signal(Signal::SIGKILL);
        assert!(run.exits(1).contains("stopped:  a: the daemon closed the connection"));
    });
}

#[test]
#[ignore = "needs tshark and xmllint"]
fn tshark_reads_the_capture_and_xmllint_the_verdicts() {
    let directory = tempfile::tempdir().unwrap();
    let drill = WRONG.replace(
        "step Call",
        "cut from medic to chief\nmedic alert.raise\nmedic alert.cancel\nstep <Call> & \"go\"",
    );
    let tool = |words: &[&str]| {
        Process::spawn(Command::new(words[0]).args(&words[1..]).current_dir(directory.path())).exits(0)
    };
    for address in [IPV4, IPV6] {
        run_in(directory.path(), &drill, &format!("--sim --report out --set group.address={address}"))
            .exits(1);
        let script = format!("lua_script:{}/wireshark/monp.lua", env!("CARGO_MANIFEST_DIR"));
        let words = "tshark -r out/x/capture.pcapng -o udp.check_checksum:TRUE -T fields -e frame.time_relative -e monp.type \
                     -e udp.checksum.status -e frame.comment -X";
        let rows = tool(&words.split_whitespace().chain([script.as_str()]).collect::<Vec<_>>());
        assert!(rows.starts_with("0.000000000\t0x11\t1\tfrom medic; lost at chief\n"), "{rows}");
        assert!(rows.contains("0.150000000\t0x02\t1\tfrom chief\n"), "{rows}");
    }
    let failed = tool(&[
        "xmllint",
        "--xpath",
        "concat(//testcase[2]/@name, '|', //testcase[failure]/@name)",
        "out/junit.xml",
    ]);
    assert_eq!(failed.trim(), "1: <Call> & \"go\"|2: Wrong");
}
