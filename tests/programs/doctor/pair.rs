//! The faults that take two doctors to find.

use std::fs;
use std::process::Command;
use std::time::Duration;

use super::{NONE, Report, examine, keyed, reconfigure, start, sysctl};
use crate::support::*;

fn live(lab: &Lab, radios: [&Radio; 2]) -> [Report; 2] {
    radios.map(|radio| start(lab, radio, "--live")).map(Report::of)
}

#[track_caller]
fn both_find(lab: &Lab, radios: [&Radio; 2], faults: &[&str]) -> [Report; 2] {
    let reports = live(lab, radios);
    for report in &reports {
        assert_eq!(report.faults(), faults);
        assert_eq!(report.at("ok", "check").contains(&"path"), faults.is_empty());
    }
    reports
}

#[track_caller]
fn compare(lab: &Lab, ours: &Radio, theirs: &Radio) -> Report {
    fs::write(lab.path("theirs.json"), examine(lab, theirs).0.to_string()).unwrap();
    Report::of(start(lab, ours, "--compare theirs.json"))
}

#[test]
fn a_healthy_pair_passes_and_no_radio_notices_the_test() {
    in_namespaces(|lab| {
        // The medic's calls have other ports, which is no fault.
        let other_ports = format!("{}speech_port = 21000\nfloor_port = 21002\n", fireground());
        let (mut chief, mut medic) = (lab.radio("chief", &fireground()), lab.radio("medic", &other_ports));
        chief.ctl("key new fire.key").exits(0);
        let mut engine = lab.radio("engine", &keyed("fire.key"));
        for report in both_find(lab, [&chief, &medic], &[]) {
            assert_eq!((report.warnings(), report.at("unchecked", "check")), (vec![], vec![]));
        }
        for radio in [&mut chief, &mut medic, &mut engine] {
            let status = radio.status();
            let packets = &status["packets"];
            assert!(
                packets["sent"] == 0 && packets["received"] != 0 && packets["foreign"] == packets["received"],
                "{status}"
            );
            assert!(
                status["anomalies"].is_null()
                    && !radio.daemon.stderr().split_once("link.up").unwrap().1.contains("WARN"),
                "{status}"
            );
        }
    });
}

#[test]
fn a_private_call_and_the_groups_speech_go_on_during_a_test_over_ipv6() {
    in_namespaces(|lab| {
        let [chief, medic] = lab.two_in_a_call(&group("fireground", IPV6));
        let doctors = [&chief, &medic].map(|radio| start(lab, radio, "--live"));
        // Its own three, beside the daemon's.
        eventually("the private listeners", || {
            let table = fs::read_to_string(format!("/proc/{}/net/udp6", medic.daemon.id())).unwrap();
            (table.lines().filter(|line| line.split_whitespace().nth(3) == Some("01")).count() == 3)
                .then_some(())
        });
        chief.is_heard_by(&medic);
        medic.ctl("call --peer chief").exits(0);
        for report in doctors.map(Report::of) {
            assert!(report.faults().is_empty() && report.at("ok", "check").contains(&"path"));
        }
    });
}

#[test]
fn settings_that_differ_are_found_live_and_from_a_file() {
    in_namespaces(|lab| {
        let chief = lab.radio("chief", &fireground());
        chief.ctl("key new fire.key").exits(0);
        let host = lab.add_host();
        lab.configure(
            host,
            "medic",
            &keyed("fire.key").replace(IPV4, "239.255.80.9").replace("sip:fireground", "sip:fg"),
        );
        let file = fs::read_to_string(lab.path("medic.toml")).unwrap();
        fs::write(lab.path("medic.toml"), file.replace("port = 8809", "port = 8890")).unwrap();
        let mut medic = lab.start(host, "medic");
        medic.await_link(true);

        let faults = ["group-address", "port-differs", "group-id", "key-differs"];
        both_find(lab, [&chief, &medic], &faults)[0].says("port-differs", "8809 here, and on 8890");
        assert_eq!(compare(lab, &chief, &medic).faults(), faults);

        reconfigure(lab, &mut medic, "medic", &(fireground() + &group("own", "239.255.80.7")));
        let report = compare(lab, &chief, &medic);
        assert!(report.faults().is_empty() && report.at("unchecked", "check").contains(&"path"));
        chief.is_heard_by(&medic);
        assert_eq!(compare(lab, &chief, &chief).faults(), ["same-address", "same-user"]);
    });
}

#[test]
fn a_wrong_peer_address_is_found_from_both_sides_before_anybody_has_been_heard() {
    in_namespaces(|lab| {
        let peer = |user: &str, address: &str| {
            format!(
                "{}[[peer]]\nname = \"medic\"\nid = {:?}\naddress = {address:?}\n",
                fireground(),
                id(user)
            )
        };
        let mut chief = lab.radio("chief", &peer("medic", "192.0.2.77"));
        let medic = lab.radio("medic", &fireground());
        let saved = [compare(lab, &chief, &medic), compare(lab, &medic, &chief)];
        for report in live(lab, [&chief, &medic]).iter().chain(&saved) {
            assert_eq!(report.faults(), ["peer-address"]);
            report.says("peer-address", "go to 192.0.2.77, but it is at 192.0.2.2");
            assert!(!report.at("ok", "message").concat().contains("private calls"));
        }
        for (user, warnings) in [("medik", &["other-user"][..]), ("medic", &[])] {
            reconfigure(lab, &mut chief, "chief", &peer(user, "192.0.2.2"));
            let report = compare(lab, &chief, &medic);
            assert_eq!((report.faults(), &report.warnings()[..]), (vec![], warnings));
        }
    });
}

#[test]
fn a_broken_group_is_found_beside_one_that_matches() {
    in_namespaces(|lab| {
        let chief = lab.radio("chief", &(fireground() + &group("water", "239.255.80.2")));
        let mut medic = lab.radio("medic", &fireground());
        compare(lab, &chief, &medic).says("unpaired-group", "lacks water");
        compare(lab, &medic, &chief).says("unpaired-group", "this radio lacks water");
        for (name, address, faults) in [
            ("Water", "239.255.80.3", &["group-address", "group-id"][..]),
            ("supply", "239.255.80.2", &["group-id"]),
            ("supply", "239.255.80.3", &[]),
        ] {
            reconfigure(lab, &mut medic, "medic", &(fireground() + &group(name, address)));
            let report = compare(lab, &chief, &medic);
            assert_eq!(report.faults(), faults);
            assert_eq!(report.warnings() == ["unpaired-group"], faults.is_empty());
        }
    });
}

#[test]
fn doctors_that_test_different_groups_say_so_and_blame_no_setting() {
    in_namespaces(|lab| {
        // The chief cannot tell by its own groups that the medic's is another.
        let chief = lab.radio("chief", &fireground());
        let medic = lab.radio("medic", &(fireground() + &group("water", "239.255.80.2")));
        let doctors = [start(lab, &chief, "--live fireground"), start(lab, &medic, "--live water")];
        for (report, other) in doctors.map(Report::of).iter().zip(["water", "fireground"]) {
            assert_eq!(report.faults(), ["another-test"]);
            report.says("another-test", &format!("another group: {other}"));
        }
    });
}

#[test]
fn a_key_that_is_being_changed_is_a_fault_only_once_a_step_is_missed() {
    in_namespaces(|lab| {
        let mut chief = lab.radio("chief", &fireground());
        chief.ctl("key new old.key").exits(0);
        fs::copy(lab.path("old.key"), lab.path("new.key")).unwrap();
        let mut medic = lab.radio("medic", &keyed("old.key"));
        for (step, faults) in [("add", &[][..]), ("use", &["key-differs"])] {
            chief.ctl(&format!("key {step} new.key")).exits(0);
            reconfigure(lab, &mut chief, "chief", &keyed("new.key"));
            assert_eq!(compare(lab, &chief, &medic).faults(), faults);
            assert_eq!(compare(lab, &medic, &chief).faults(), faults);
        }
        reconfigure(lab, &mut medic, "medic", &(keyed("new.key") + "envelope = false\n"));
        assert_eq!(compare(lab, &chief, &medic).faults(), ["envelope-differs"]);
    });
}

#[test]
fn a_file_that_is_no_report_is_refused() {
    in_lab(|lab| {
        let radio = lab.radio("chief", &fireground());
        for (content, words) in
            [("ok daemon", "is not what"), (r#"{"format":2}"#, "newer"), (r#"{"format":1}"#, "not running")]
        {
            fs::write(lab.path("theirs.json"), content).unwrap();
            assert!(radio.ctl("doctor --compare theirs.json").exits(2).contains(words));
        }
    });
}

#[test]
fn a_switch_that_has_forgotten_the_group_is_found() {
    in_namespaces(|lab| {
        lab.network.snoop(Duration::from_secs(2), true).unwrap();
        let settings = |interval| format!("network.rejoin_interval = \"{interval}\"\n{}", fireground());
        let [mut chief, mut medic] = ["chief", "medic"].map(|name| lab.radio(name, &settings("1h")));
        let tap = lab.tap(IPV4);
        let await_forwarding = |radio: &mut Radio, wanted: bool| {
            eventually("the switch", || {
                let before = radio.count("received");
                tap.send(&[0x15]).unwrap();
                std::thread::sleep(Duration::from_millis(300));
                ((radio.count("received") > before) == wanted).then_some(())
            })
        };
        [&mut chief, &mut medic].into_iter().for_each(|radio| await_forwarding(radio, false));
        both_find(lab, [&chief, &medic], &["multicast-blocked"])[0].says("multicast-blocked", "either way");

        // A real switch remembers for longer than the test takes.
        lab.network.snoop(Duration::from_secs(260), true).unwrap();
        for (radio, name) in [(&mut chief, "chief"), (&mut medic, "medic")] {
            reconfigure(lab, radio, name, &settings("1s"));
            await_forwarding(radio, true);
        }
        both_find(lab, [&chief, &medic], &[]);
    });
}

#[test]
fn rp_filter_is_found_where_it_drops_the_other_subnet() {
    in_namespaces(|lab| {
        let (mut chief, mut medic) = (lab.radio("chief", &fireground()), lab.radio("medic", &fireground()));
        let host = lab.host(medic.host);
        host.add_address([198, 51, 100, 7].into()).unwrap();
        host.remove_address(host.ipv4()).unwrap();
        medic.await_status("the address", |status| status["link"]["addresses"][0] == "198.51.100.7");
        let filter =
            |value| ["all", "wlan0"].map(|name| sysctl(lab, 0, &format!("conf/{name}/rp_filter"), value));

        filter("2");
        medic.act("call.start", "");
        medic.await_states(&["S3 T2"]);
        assert_eq!((chief.count("received"), examine(lab, &chief).warnings()), (0, vec!["rp-filter"]));
        assert_eq!(compare(lab, &chief, &medic).faults(), ["rp-filter"]);
        filter("0");
        let report = compare(lab, &chief, &medic);
        assert_eq!((report.faults(), report.warnings()), (vec![], vec!["other-subnet"]));
        medic.is_heard_by(&chief);
    });
}

/// In place of the host's last rules.
fn firewall(lab: &Lab, radio: &Radio, hook: &str, rules: &str) {
    let table = format!(
        "flush ruleset; table inet t {{ chain c {{ type filter hook {hook} priority 0; {rules} }}; }}"
    );
    lab.spawn(radio.host, Command::new("nft").arg(table)).exits(0);
}

#[test]
#[ignore = "needs nftables"]
fn a_firewall_is_found_by_what_it_drops_and_in_which_direction() {
    in_namespaces(|lab| {
        let (chief, medic) = (lab.radio("chief", &fireground()), lab.radio("medic", &fireground()));
        firewall(lab, &medic, "input", "udp dport 8809 accept; meta l4proto udp drop;");
        let [there, here] = both_find(lab, [&chief, &medic], &["media-blocked", "unicast-blocked"]);
        there.says("media-blocked", "20000, 20002 does not pass from this radio to sip:medic");
        here.says("media-blocked", "from sip:chief@fire.example at 192.0.2.1 to this radio");

        firewall(lab, &medic, "input", "udp dport { 8809, 20000, 20002 } accept; meta l4proto udp drop;");
        both_find(lab, [&chief, &medic], &[]);
    });
}

#[test]
#[ignore = "needs nftables"]
fn a_link_that_works_one_way_is_found_by_the_radio_that_hears() {
    in_namespaces(|lab| {
        let (chief, medic) = (lab.radio("chief", &fireground()), lab.radio("medic", &fireground()));
        firewall(lab, &medic, "input", "meta l4proto udp drop;");
        let hearing = start(lab, &chief, "--live");
        hearing.says("waiting");
        assert_eq!(Report::of(start(lab, &medic, "--live --timeout 5s")).faults(), ["nobody-heard"]);
        assert_eq!(Report::of(hearing).faults(), ["one-way"]);

        firewall(lab, &medic, "output", "udp dport 8809 drop;");
        let alone = Report::of(start(lab, &medic, "--live --timeout 300ms"));
        assert_eq!(alone.faults(), ["send-fails", "nobody-heard"]);
        firewall(lab, &medic, "output", "");
        assert_eq!(examine(lab, &medic).faults(), NONE);
    });
}

#[test]
#[ignore = "needs nftables"]
fn loss_in_one_direction_is_shown_on_both_sides_and_the_path_is_not_ok() {
    in_namespaces(|lab| {
        let (chief, medic) = (lab.radio("chief", &fireground()), lab.radio("medic", &fireground()));
        let half = format!("ip saddr 192.0.2.1 ip daddr {IPV4} udp dport 8809 numgen inc mod 2 == 0 drop;");
        firewall(lab, &medic, "input", &half);
        for (report, words) in live(lab, [&chief, &medic]).iter().zip(["reached sip:medic", "from sip:chief"])
        {
            assert_eq!((report.faults(), report.warnings()), (vec![], vec!["lossy"]));
            report.says("lossy", words);
            assert!(!report.at("ok", "check").contains(&"path"));
        }
    });
}
