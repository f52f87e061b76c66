//! `mcpttctl metrics`, against real daemons and other people's parsers.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use crate::support::*;

const MANUAL: &str = include_str!("../../docs/metrics.md");

/// The value of a series, which is written without its prefix and the user's label.
#[track_caller]
fn value(text: &str, series: &str) -> f64 {
    let plain = |line: &str| {
        let (name, rest) = line.strip_prefix("mcptt_")?.split_once("{user=\"")?;
        let (labels, value) = rest.split_once('"')?.1.trim_start_matches(',').split_once("} ")?;
        (format!("{name} {}", labels.replace('"', "")).trim_end() == series).then(|| value.parse().unwrap())
    };
    text.lines().find_map(plain).unwrap_or_else(|| panic!("no {series} in {text}"))
}

/// The chief has talked, and the medic has raised the call and an alert.
fn incident(lab: &mut Lab) -> [Radio; 2] {
    let [mut chief, mut medic] = lab.two_in_a_call(&fireground());
    chief.is_heard_by(&medic);
    medic.act("call.upgrade", "emergency");
    medic.act("alert.raise", "");
    lab.tap(IPV4).send(&[0xff]).unwrap();
    chief.await_states(&["S3 T1"]);
    chief.await_count("malformed", 1);
    chief.await_status("the alert", |status| status["groups"][0]["alert"]["users"][0].is_object());
    [chief, medic]
}

#[test]
fn an_incident_shows_in_the_figures() {
    in_lab(|lab| {
        let [chief, medic] = incident(lab);
        let [of_chief, of_medic] = [chief, medic].map(|radio| radio.ctl("metrics").exits(0));
        for (series, values) in [
            ("calls_total kind=group,type=basic,origin=own", [1, 0]),
            ("calls_total kind=group,type=basic,origin=other", [0, 1]),
            ("calls_total kind=private,type=emergency,origin=other", [0, 0]),
            ("emergencies_total origin=other", [1, 0]),
            ("alerts_total origin=own", [0, 1]),
            ("access_time_seconds_count", [1, 0]),
            ("access_time_seconds_bucket le=+Inf", [1, 0]),
            ("group_emergency group=fireground", [1, 1]),
            ("group_active_alerts group=fireground", [1, 1]),
            ("link_up", [1, 1]),
            ("reload_failed", [0, 0]),
        ] {
            assert_eq!(
                [&of_chief, &of_medic].map(|text| value(text, series)),
                values.map(f64::from),
                "{series}"
            );
        }
        assert_eq!(value(&of_chief, "packets_dropped_total cause=malformed"), 1.0);
        assert!(value(&of_medic, "speech_packets_heard_total") >= 5.0);

        for name in of_chief.lines().filter_map(|line| line.strip_prefix("# TYPE mcptt_")?.split(' ').next())
        {
            assert!(MANUAL.contains(&format!("`{name}")), "docs/metrics.md lacks {name}");
        }
    });
}

#[test]
fn faults_show_and_a_daemon_that_has_gone_gives_no_figures() {
    in_namespaces(|lab| {
        let mut radio = lab.radio("chief", &fireground());
        fs::write(lab.path("chief.toml"), "nonsense").unwrap();
        radio.hang_up();
        lab.network.set_carrier(lab.host(radio.host), false).unwrap();
        radio.await_link(false);
        let text = radio.ctl("metrics").exits(0);
        assert_eq!(["link_up", "reload_failed"].map(|series| value(&text, series)), [0.0, 1.0]);

        radio.daemon.signal(Signal::SIGTERM);
        radio.daemon.exits(0);
        let mut metrics = radio.ctl("metrics");
        assert!(metrics.exits(1).contains("cannot connect") && metrics.stdout().is_empty());
    });
}

#[test]
#[ignore = "needs python3-prometheus-client"]
fn a_strict_parser_reads_every_sample() {
    in_lab(|lab| {
        let [chief, _medic] = incident(lab);
        let text = chief.ctl("metrics").exits(0);
        fs::write(lab.path("metrics"), &text).unwrap();
        let count = "import sys; from prometheus_client.openmetrics.parser import text_fd_to_metric_families as read\n\
                     print(sum(len(family.samples) for family in read(open(sys.argv[1]))))";
        let counted =
            Process::spawn(Command::new("/usr/bin/python3").args(["-c", count]).arg(lab.path("metrics")))
                .exits(0);
        assert_eq!(counted.trim(), text.lines().filter(|line| !line.starts_with('#')).count().to_string());
    });
}

#[test]
#[ignore = "needs prometheus-node-exporter"]
fn the_manuals_recipe_gets_two_radios_through_node_exporter() {
    in_namespaces(|lab| {
        let radios = incident(lab);
        let recipe = MANUAL
            .split("```sh\n")
            .find(|block| block.contains(".prom"))
            .unwrap()
            .split("```")
            .next()
            .unwrap();
        let run = |radio: &Radio, name: &str| {
            let script = recipe
                .replace("/var/lib/prometheus/node-exporter/mcpttd", name)
                .replace("mcpttctl", MCPTTCTL);
            let mut shell = Command::new("sh");
            shell.args(["-c", &script]).env("MCPTTD_SOCKET", &radio.socket).current_dir(lab.path(""));
            Process::spawn(&mut shell).exits(0);
        };
        run(&radios[0], "chief");
        run(&radios[1], "medic");

        let host = lab.host(radios[0].host);
        host.enable_loopback().unwrap();
        let mut exporter = Command::new("prometheus-node-exporter");
        exporter.args([
            "--web.listen-address=127.0.0.1:9100",
            "--collector.disable-defaults",
            "--collector.textfile",
        ]);
        let _exporter =
            lab.spawn(radios[0].host, exporter.arg("--collector.textfile.directory").arg(lab.path("")));
        let mut stream =
            eventually("the exporter", || host.run(|| Ok(TcpStream::connect("127.0.0.1:9100")?)).ok());
        let mut page = String::new();
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        stream.read_to_string(&mut page).unwrap();

        let samples = |text: &str| text.lines().filter(|line| line.starts_with("mcptt_")).count();
        assert!(page.contains("node_textfile_scrape_error 0"), "{page}");
        assert_eq!(
            samples(&page),
            2 * samples(&fs::read_to_string(lab.path("chief.prom")).unwrap()),
            "{page}"
        );

        let [chief, _] = radios;
        chief.daemon.signal(Signal::SIGKILL);
        run(&chief, "chief");
        assert!(!lab.path("chief.prom").exists());
    });
}
