//! `mcptt-lab demo`.

use std::fs;
use std::process::Command;

use mcptt_lab::testbed::isolation::VERDICT;

use crate::support::*;

/// Runs it from a copy with no other program beside it, as `cargo run` leaves it, and with nothing on PATH.
fn start(lab: &mut Lab) -> Process {
    fs::create_dir(lab.path("tmp")).unwrap();
    fs::copy(MCPTT_LAB, lab.path("mcptt-lab")).unwrap();
    let host = lab.add_host();
    lab.spawn(
        host,
        Command::new(lab.path("mcptt-lab"))
            .arg("demo")
            .current_dir(lab.path(""))
            .env("PATH", "")
            .env("TMPDIR", lab.path("tmp")),
    )
}

fn assert_whole_story(output: &str) {
    assert!(output.contains("chief: fireground: floor lost: pre-empted by engine1"), "{output}");
    let mut rest = output;
    for words in [
        "o---------->---------->  PROBE",
        ", basic, confirm",
        "ACCEPT",
        "ACCEPT",
        "o---------->---------->  Floor Taken",
        "o---------->---------->  speech",
        "<----------o---------->  ANNOUNCEMENT",
        ", emergency",
        "<----------o---------->  Floor Request emergency",
        "o---------->---------->  Floor Granted to engine1",
        "<----------o---------->  speech",
        "<----------o---------->  Floor Release",
        "S3 T1      S3 T1      S3 T1",
        "EMERGENCY END",
        "<----------<----------o  ANNOUNCEMENT",
        ", imminent-peril",
        "IMMINENT PERIL END",
        "S6 T0      S6 T0      S6 T0",
        "S1 T0      S1 T0      S1 T0",
    ] {
        rest = rest.split_once(words).unwrap_or_else(|| panic!("no {words:?} at its place in\n{output}")).1;
    }
}

/// The processes whose working directory is the demo's own: its daemons.
fn programs(lab: &Lab) -> usize {
    let directories =
        fs::read_dir("/proc").unwrap().filter_map(|entry| entry.ok()?.path().join("cwd").read_link().ok());
    let home = lab.path("tmp").canonicalize().unwrap();
    directories.filter(|directory| directory.starts_with(&home)).count()
}

fn assert_nothing_is_left(lab: &Lab) {
    assert_eq!((programs(lab), fs::read_dir(lab.path("tmp")).unwrap().count()), (0, 0));
}

#[test]
fn the_demo_tells_the_whole_story_and_cleans_up() {
    in_lab(|lab| {
        let output = start(lab).exits(0);
        assert_eq!(output.contains("own network namespace"), std::env::var(VERDICT).unwrap().is_empty());
        assert_whole_story(&output);
        assert_nothing_is_left(lab);
        let heard = sound::read_wav(&lab.path("mcptt-demo.wav"));
        assert!(
            heard.len() > 7 * 16_000
                && heard.chunks_exact(32_000).all(|part| sound::energy(part) > 32_000.0 * 1e5)
        );
    });
}

#[test]
fn the_demo_cleans_up_after_ctrl_c() {
    in_lab(|lab| {
        let mut demo = start(lab);
        demo.says("speech");
        assert_eq!(programs(lab), 3);
        demo.signal(Signal::SIGINT);
        assert!(demo.exits(1).contains("interrupted"));
        assert_nothing_is_left(lab);
    });
}

#[test]
fn the_daemons_do_not_outlive_a_demo_that_is_killed() {
    in_lab(|lab| {
        let demo = start(lab);
        demo.says("speech");
        assert_eq!(programs(lab), 3);
        drop(demo);
        eventually("the daemons to end", || (programs(lab) == 0).then_some(()));
    });
}

#[test]
fn where_namespaces_are_forbidden_the_demo_says_so_and_uses_the_loopback_interface() {
    in_namespaces(|lab| {
        let host = lab.add_host();
        lab.host(host).enable_loopback().unwrap();
        // The limit is set in a user namespace made for the demo, so it touches nothing else.
        let forbid =
            r#"test "$(readlink /proc/self/ns/user)" != "$1" && echo 0 > /proc/sys/user/max_net_namespaces"#;
        let ours = fs::read_link("/proc/self/ns/user").unwrap();
        let mut command = Command::new("unshare");
        command.args(["-Ur", "sh", "-c", &format!(r#"{forbid} && exec "$0" demo"#), MCPTT_LAB]).arg(ours);
        command.current_dir(lab.path(""));

        let output = lab.spawn(host, &mut command).exits(0);
        assert!(output.starts_with("Network namespaces are not available here (cannot create"), "{output}");
        assert!(output.contains("all on the loopback interface"));
        assert_whole_story(&output);
    });
}
