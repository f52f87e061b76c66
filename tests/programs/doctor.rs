//! `mcpttctl doctor` on one radio. Each fault is real, and following the advice must clear it.

mod pair;

use std::fs;
use std::net::UdpSocket;
use std::process::Command;
use std::time::SystemTime;

use mcptt_protocol::wire::monp::{Announcement, CallType, Message, Timestamp};

use crate::support::*;

const MANUAL: &str = include_str!("../../docs/doctor.md");
const NONE: [&str; 0] = [];

/// What `--json doctor` has printed.
struct Report(Value);

impl Report {
    /// The exit status must say whether there is a fault, and each trouble must come with advice and be in the manual.
    #[track_caller]
    fn of(mut doctor: Process) -> Self {
        eventually("doctor's end", || (!doctor.is_running()).then_some(()));
        let report = Self(serde_json::from_str(&doctor.stdout()).unwrap());
        doctor.exits((!report.faults().is_empty()).into());
        for finding in report.findings().filter(|finding| finding["code"].is_string()) {
            let code = finding["code"].as_str().unwrap();
            assert!(finding["advice"].is_string() && MANUAL.contains(&format!("`{code}`")), "{finding}");
        }
        println!("{}", report.0["findings"]);
        report
    }

    fn findings(&self) -> impl Iterator<Item = &Value> {
        self.0["findings"].as_array().unwrap().iter()
    }

    fn at(&self, level: &str, field: &str) -> Vec<&str> {
        let found = self.findings().filter(|finding| finding["level"] == level);
        let mut found: Vec<&str> = found.map(|finding| finding[field].as_str().unwrap()).collect();
        found.dedup();
        found
    }

    fn faults(&self) -> Vec<&str> {
        self.at("fault", "code")
    }

    fn warnings(&self) -> Vec<&str> {
        self.at("warning", "code")
    }

    /// The message and the advice of the finding with this code have these words.
    #[track_caller]
    fn says(&self, code: &str, words: &str) {
        let finding = self.findings().find(|finding| finding["code"] == code).unwrap();
        assert!(finding.to_string().contains(words), "{finding}");
    }
}

/// On the radio's own host.
fn start(lab: &Lab, radio: &Radio, options: &str) -> Process {
    lab.spawn(radio.host, &mut radio.ctl_command(format!("--json doctor {options}").trim_end()))
}

#[track_caller]
fn examine(lab: &Lab, radio: &Radio) -> Report {
    Report::of(start(lab, radio, ""))
}

fn reconfigure(lab: &Lab, radio: &mut Radio, name: &str, settings: &str) {
    lab.configure(radio.host, name, settings);
    assert!(radio.hang_up()["reload_error"].is_null());
}

fn sysctl(lab: &Lab, host: usize, name: &str, value: &str) {
    lab.host(host).run(|| Ok(fs::write(format!("/proc/sys/net/ipv4/{name}"), value)?)).unwrap();
}

fn keyed(file: &str) -> String {
    format!("{}key_file = {file:?}\n", fireground())
}

#[test]
fn a_healthy_radio_gets_no_alarm_and_no_promise_and_nothing_is_sent() {
    in_namespaces(|lab| {
        let settings = fireground() + &group("six", IPV6);
        let (mut chief, medic) = (lab.radio("chief", &settings), lab.radio("medic", &settings));
        let tap = lab.tap(IPV4);
        let idle = examine(lab, &chief);
        assert!(waiting_packets(&tap).is_empty());
        chief.is_heard_by(&medic);
        chief.act("alert.raise", "");
        for report in [idle, examine(lab, &chief), examine(lab, &medic)] {
            assert_eq!((report.faults(), report.warnings()), (vec![], vec![]));
            assert!(report.at("ok", "check").starts_with(&["daemon", "link", "membership", "port"]));
            assert!(report.at("unchecked", "check").contains(&"path"));
        }

        // From another network namespace the daemon's tables are read, and the test would be of the wrong network.
        assert!(Report::of(chief.ctl("--json doctor")).at("ok", "check").contains(&"membership"));
        assert_eq!(Report::of(chief.ctl("--json doctor --live six")).faults(), ["cannot-test"]);
        assert!(chief.ctl("doctor --live").exits(2).contains("Name the group"));
        assert!(chief.ctl("doctor").exits(0).trim_end().ends_with("not checked."));
    });
}

#[test]
fn a_daemon_that_is_absent_or_has_refused_its_file_is_the_fault() {
    in_namespaces(|lab| {
        let mut radio = lab.radio("chief", &fireground());
        fs::write(lab.path("chief.toml"), "nonsense").unwrap();
        radio.hang_up();
        assert_eq!(examine(lab, &radio).faults(), ["reload-refused"]);
        reconfigure(lab, &mut radio, "chief", &fireground());
        assert_eq!(examine(lab, &radio).faults(), NONE);

        radio.daemon.signal(Signal::SIGTERM);
        radio.daemon.exits(0);
        let report = examine(lab, &radio);
        assert_eq!((report.faults(), report.at("ok", "check")), (vec!["no-daemon"], vec![]));
    });
}

#[test]
fn each_fault_of_the_link_is_named() {
    in_namespaces(|lab| {
        let mut radio = lab.radio("chief", &fireground());
        let (lab, host) = (&*lab, lab.host(radio.host));
        let mut check = |code: &str, reason: &str, change: &dyn Fn(bool)| {
            change(false);
            radio.await_status(reason, |status| {
                status["link"]["reason"].as_str().is_some_and(|is| is.contains(reason))
            });
            assert_eq!(examine(lab, &radio).faults(), [code]);
            change(true);
            radio.await_link(true);
            assert_eq!(examine(lab, &radio).faults(), NONE);
        };
        check("no-carrier", "carrier", &|on| lab.network.set_carrier(host, on).unwrap());
        check("no-address", "usable", &|on| {
            if on { host.add_address(host.ipv4()) } else { host.remove_address(host.ipv4()) }.unwrap()
        });
        check("interface-down", "is down", &|on| host.set_interface(on).unwrap());
        check("no-interface", "exist", &|on| {
            if on { lab.network.plug(host) } else { host.unplug() }.unwrap()
        });

        host.set_jammed(true).unwrap();
        radio.act("alert.raise", "");
        assert_eq!(examine(lab, &radio).faults(), ["send-fails"]);
        host.set_jammed(false).unwrap();
        radio.await_status("sending", |status| status["link"]["send_error"].is_null());
        assert_eq!(examine(lab, &radio).faults(), NONE);
    });
}

#[test]
fn a_group_that_cannot_be_joined_is_told_from_a_port_that_is_taken() {
    in_namespaces(|lab| {
        let host = lab.add_host();
        sysctl(lab, host, "igmp_max_memberships", "0");
        let mut radio = lab.radio_on(host, "chief", &fireground());
        radio.await_status("the failure", |status| status["link"]["reason"].to_string().contains("listen"));
        assert_eq!(examine(lab, &radio).faults(), ["cannot-join"]);
        sysctl(lab, host, "igmp_max_memberships", "20");
        radio.await_link(true);
        assert_eq!(examine(lab, &radio).faults(), NONE);

        let _twin = lab.radio_on(host, "twin", &fireground());
        assert_eq!(examine(lab, &radio).warnings(), ["shared-address"]);

        let host = lab.add_host();
        let holder = lab.host(host).run(|| Ok(UdpSocket::bind("0.0.0.0:8809")?)).unwrap();
        let mut radio = lab.radio_on(host, "medic", &fireground());
        let report = examine(lab, &radio);
        assert_eq!(report.faults(), ["port-taken"]);
        report.says("port-taken", "8809");
        drop(holder);
        radio.await_link(true);
        assert_eq!(examine(lab, &radio).faults(), NONE);
    });
}

#[test]
fn datagrams_that_the_kernel_dropped_are_a_warning() {
    in_namespaces(|lab| {
        let (radio, tap) = (lab.radio("chief", &fireground()), lab.tap(IPV4));
        radio.daemon.signal(Signal::SIGSTOP);
        (0..5000).for_each(|_| tap.send(&[0x15; 1400]).unwrap());
        radio.daemon.signal(Signal::SIGCONT);
        assert_eq!(examine(lab, &radio).warnings(), ["overflow"]);
    });
}

#[test]
fn a_misspelt_group_is_shown_beside_the_right_one() {
    in_namespaces(|lab| {
        let misspelt = fireground().replace("sip:fireground", "sip:Fireground");
        let (mut chief, mut medic) = (lab.radio("chief", &fireground()), lab.radio("medic", &misspelt));
        // Floor control names no group, so the medic learns of the chief all the same.
        chief.ctl("ptt fireground --for 500ms").exits(0);
        for radio in [&mut chief, &mut medic] {
            radio.await_status("the other", |status| status["anomalies"].is_array());
        }
        assert_eq!(examine(lab, &chief).faults(), ["group-id"]);
        let report = examine(lab, &medic);
        assert_eq!(report.faults(), ["group-id"]);
        ["sip:fireground@", "sip:Fireground@", "192.0.2.1"]
            .iter()
            .for_each(|words| report.says("group-id", words));

        reconfigure(lab, &mut medic, "medic", &fireground());
        medic.ctl("call fireground").exits(0);
        chief.is_heard_by(&medic);
        assert!([&chief, &medic].iter().all(|radio| examine(lab, radio).faults().is_empty()));

        // Among radios that hear each other, a stranger's group is no fault, and its ID stays text.
        lab.tap(IPV4).send(&announcement("\x1b[2J", &id("x"), 1, CallType::Basic)).unwrap();
        medic.await_status("the stranger", |status| status["anomalies"].is_array());
        let words = lab.spawn(medic.host, &mut medic.ctl_command("doctor")).exits(0);
        assert!(words.contains("[2J") && !words.contains('\x1b'), "{words}");
    });
}

#[test]
fn a_wrong_key_is_found_on_both_sides_and_never_printed() {
    in_namespaces(|lab| {
        let plain = lab.radio("spare", &group("other", "239.255.80.2"));
        ["a.key", "b.key"].iter().for_each(|file| _ = plain.ctl(&format!("key new {file}")).exits(0));
        let (mut chief, mut medic) =
            (lab.radio("chief", &keyed("a.key")), lab.radio("medic", &keyed("b.key")));
        assert!(examine(lab, &chief).at("unchecked", "check").contains(&"key"));
        chief.act("call.start", "");
        let keys = ["a.key", "b.key"].map(|file| fs::read_to_string(lab.path(file)).unwrap()).concat();
        for radio in [&mut chief, &mut medic] {
            radio.await_status("the mismatch", |status| status["protection"][0]["mismatches"][0].is_object());
            let report = examine(lab, radio);
            assert_eq!(report.faults(), ["key-differs"]);
            let secrets: Vec<&str> = keys.split_whitespace().filter(|word| word.len() == 32).collect();
            assert!(
                secrets.len() == 4 && secrets.iter().all(|secret| !report.0.to_string().contains(secret))
            );
        }
        reconfigure(lab, &mut medic, "medic", &keyed("a.key"));
        medic.act("call.start", "");
        medic.await_states(&["S3 T2"]);
        medic.is_heard_by(&chief);
        for radio in [&chief, &medic] {
            let report = examine(lab, radio);
            assert!(report.faults().is_empty() && report.at("ok", "check").contains(&"key"));
        }
    });
}

#[test]
fn a_callers_wrong_clock_and_useless_offer_are_found() {
    in_namespaces(|lab| {
        let (mut radio, tap) = (lab.radio("chief", &fireground()), lab.tap(IPV4));
        let call = |ahead: u64, call_type, sdp| {
            let time = Timestamp::from_secs(unix_time(SystemTime::now()) + ahead);
            let call = new_call("fireground", &id("medic"), 1 + ahead as u16, call_type);
            let call = Announcement { start_time: time, change_time: time, sdp, ..call };
            tap.send(&Message::GroupCallAnnouncement(call).encode()).unwrap();
        };
        call(7230, CallType::Basic, element("v=0\r\n"));
        radio.await_states(&["S3 T2"]);
        let report = examine(lab, &radio);
        assert_eq!(report.faults(), ["clock-differs", "no-media"]);
        report.says("clock-differs", "sip:medic@fire.example that is 2 h 0 min ahead");
        call(0, CallType::Emergency, sdp(IPV4, 20000));
        radio.await_states(&["S3 T1"]);
        assert_eq!(examine(lab, &radio).faults(), NONE);
    });
}

#[test]
fn a_twin_a_misplaced_peer_and_a_call_that_is_not_joined_are_found() {
    in_namespaces(|lab| {
        let peer = |address| {
            format!(
                "{}[[peer]]\nname = \"medic\"\nid = {:?}\naddress = \"{address}\"\n",
                fireground(),
                id("medic")
            )
        };
        let mut chief = lab.radio("chief", &peer("192.0.2.77"));
        let mut medic = lab.radio("medic", &format!("user.answer = \"manual\"\n{}", fireground()));
        chief.act("call.start", "");
        medic.await_states(&["S4 T0"]);
        assert_eq!(examine(lab, &medic).warnings(), ["unanswered", "manual-answer"]);
        medic.act("call.reject", "");
        assert_eq!(examine(lab, &medic).warnings(), ["left-call", "manual-answer"]);
        medic.ctl("call fireground").exits(0);
        assert_eq!(examine(lab, &medic).warnings(), ["manual-answer"]);

        medic.is_heard_by(&chief);
        assert_eq!(examine(lab, &chief).faults(), ["peer-address"]);
        reconfigure(lab, &mut chief, "chief", &peer("192.0.2.2"));
        assert_eq!(examine(lab, &chief).faults(), NONE);

        let host = lab.add_host();
        lab.configure(host, "twin", &fireground());
        let copied = fs::read_to_string(lab.path("twin.toml")).unwrap().replace("sip:twin", "sip:chief");
        fs::write(lab.path("twin.toml"), copied).unwrap();
        lab.start(host, "twin").act("alert.raise", "");
        chief.await_status("the twin", |status| status["anomalies"].is_array());
        examine(lab, &chief).says("same-user", "192.0.2.3");
    });
}

#[test]
#[ignore = "needs faketime"]
fn a_clock_that_is_unset_is_found_alone_and_one_that_is_slow_by_the_other_radio() {
    in_namespaces(|lab| {
        let (chief, medic) = (lab.radio("chief", &fireground()), lab.radio("medic", &fireground()));
        let with_clock = |clock: &str, options: &[&str]| {
            let mut command = Command::new("faketime");
            command.args(["--exclude-monotonic", "-f", clock, MCPTTCTL, "--json", "doctor"]).args(options);
            lab.spawn(medic.host, command.env("MCPTTD_SOCKET", &medic.socket))
        };
        assert_eq!(Report::of(with_clock("@1970-01-02 00:00:00", &[])).faults(), ["clock-unset"]);
        let reports = [start(lab, &chief, "--live"), with_clock("-630", &["--live"])].map(Report::of);
        assert!(reports.iter().all(|report| report.faults() == ["clock-differs"]));
        reports[0].says("clock-differs", "behind");
        reports[1].says("clock-differs", "ahead");
    });
}
