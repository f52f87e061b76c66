//! Faults that multicast daemons meet in the field.

use std::net::{IpAddr, Ipv6Addr, UdpSocket};
use std::time::{Duration, Instant, SystemTime};

use mcptt_protocol::api::CallType::Basic;
use mcptt_protocol::wire::amr::Format::BandwidthEfficient;
use mcptt_protocol::wire::monp::{Announcement, Message};
use mcptt_protocol::wire::rtp;

use crate::support::sound::{awb, packet};
use crate::support::*;

/// No periodic announcement comes in time to hide a radio's failure to ask.
fn quiet_group(address: &str) -> String {
    format!("{}refresh_interval = \"20s\"\n", group("fireground", address))
}

/// Five times the target. The soonest periodic announcement comes after 13 s.
const SOON: Duration = Duration::from_secs(5);

#[track_caller]
fn waits_for(radio: &mut Radio, reason: &str) {
    radio.await_status(reason, |status| status["link"]["reason"] == reason);
}

#[track_caller]
fn learns_of_the_emergency(radio: &mut Radio, since: Instant, what: &str) {
    radio.await_states(&["S3 T1"]);
    println!("{what}: in the emergency call after {:?}", since.elapsed());
    assert!(since.elapsed() < SOON);
}

/// Until the repeats of a raise are over, they would tell a radio what it should have asked for.
fn await_silence(tap: &Tap) {
    while tap.receive(Instant::now() + Duration::from_millis(1500)).unwrap().is_some() {}
}

#[test]
fn an_interface_that_is_absent_then_down_then_bare_is_waited_for() {
    in_namespaces(|lab| {
        let (mut chief, number) = (lab.radio("chief", &fireground()), lab.add_host());
        let (host, usual) = (lab.host(number), chief.daemon.descriptors());
        let start = |reason| {
            let mut radio = lab.radio_on(number, "medic", &fireground());
            waits_for(&mut radio, reason);
            assert!(radio.ctl("status").exits(0).contains(reason));
            radio
        };
        let recovers = |mut radio: Radio| {
            radio.await_link(true);
            radio.daemon.await_descriptors(usual);
            radio.ctl("call").exits(0);
            assert!(radio.daemon.stderr().matches(" link.").count() < 10);
        };

        host.unplug().unwrap();
        let radio = start("wlan0 does not exist");
        lab.network.plug(host).unwrap();
        recovers(radio);
        chief.await_states(&["S3 T2"]);

        host.set_interface(false).unwrap();
        let radio = start("wlan0 is down");
        host.set_interface(true).unwrap();
        recovers(radio);

        lab.network.set_carrier(host, false).unwrap();
        let radio = start("wlan0 has no carrier");
        lab.network.set_carrier(host, true).unwrap();
        recovers(radio);

        host.remove_address(host.ipv4()).unwrap();
        let radio = start("wlan0 has no usable IPv4 address");
        host.add_address(host.ipv4()).unwrap();
        recovers(radio);
    });
}

#[test]
fn an_interface_that_is_deleted_and_made_again_thirty_times_costs_nothing() {
    in_namespaces(|lab| {
        let groups = format!("{}{}", fireground(), group("command", IPV6));
        let (mut chief, mut medic) = (lab.radio("chief", &groups), lab.radio("medic", &groups));
        chief.act("call.start", "");
        medic.await_states(&["S3 T2", "S1 T0"]);
        let (host, descriptors, start) = (lab.host(medic.host), medic.daemon.descriptors(), Instant::now());
        for _ in 0..30 {
            host.unplug().unwrap();
            waits_for(&mut medic, "wlan0 does not exist");
            lab.network.plug(host).unwrap();
            medic.await_link(true);
        }
        medic.daemon.await_descriptors(descriptors);
        medic.is_heard_by(&chief);
        chief.rpc.call("call.start", json!({"group": "command"}));
        medic.await_states(&["S3 T2", "S3 T2"]);

        // The log has a burst of 20 lines and then one in 2 s, and it ends with the truth.
        let lines = eventually("the last line", || {
            let log = medic.daemon.stderr();
            let lines = Vec::from_iter(log.lines().filter(|line| line.contains(" link.")));
            lines.last()?.ends_with("link.up").then_some(lines.len() as u64)
        });
        assert!(lines <= 22 + start.elapsed().as_secs() / 2, "{lines}");
    });
}

#[test]
fn an_interface_that_is_replaced_unseen_is_noticed() {
    in_namespaces(|lab| {
        let mut medic = lab.radio("medic", &fireground());
        let mut events = medic.connect();
        events.call("subscribe", json!({}));
        medic.daemon.signal(Signal::SIGSTOP);
        lab.host(medic.host).unplug().unwrap();
        lab.network.plug(lab.host(medic.host)).unwrap();
        medic.daemon.signal(Signal::SIGCONT);
        events.event("link.down");
        events.event("link.up");
        lab.tap(IPV4).send(&announcement("fireground", &id("chief"), 1, Basic)).unwrap();
        medic.await_states(&["S3 T2"]);
    });
}

#[test]
fn a_call_outlives_a_change_of_address() {
    in_namespaces(|lab| {
        for (group, new) in [(IPV4, "192.0.2.77"), (IPV6, "2001:db8::77")] {
            let [mut chief, mut medic] = lab.two_in_a_call(&quiet_group(group));
            let (host, new) = (lab.host(medic.host), new.parse::<IpAddr>().unwrap());
            let descriptors = medic.daemon.descriptors();
            host.remove_address(if new.is_ipv4() { host.ipv4() } else { host.ipv6() }).unwrap();
            host.add_address(new).unwrap();
            medic.await_status("the new address", |status| status["link"]["addresses"] == json!([new]));

            medic.is_heard_by(&chief);
            medic.act("call.upgrade", "emergency");
            chief.await_states(&["S3 T1"]);
            assert!(!medic.daemon.stderr().contains("call.ended"));
            medic.daemon.await_descriptors(descriptors);
            // Private calls come to the new address.
            medic.act("alert.raise", "");
            chief.await_status("the new address", |status| status["peers"][0]["address"] == json!(new));
            chief.ctl(&format!("call --peer {}", id("medic"))).exits(0);
            drop((chief, medic));
            ["chief", "medic"]
                .iter()
                .for_each(|name| std::fs::remove_file(lab.path(&format!("{name}.sock.state"))).unwrap());
        }
    });
}

#[test]
fn nothing_follows_a_default_route_that_points_elsewhere() {
    in_namespaces(|lab| {
        let (number, Ports { monp, speech, floor }) = (lab.add_host(), lab.network.ports());
        let router = lab.host(number).add_router().unwrap();
        // Of two routes for IPv6 multicast, the older wins.
        lab.host(number).unplug().unwrap();
        lab.network.plug(lab.host(number)).unwrap();
        let (beyond_4, beyond_6) = (Host::ROUTER.0.to_string(), Host::ROUTER.1.to_string());
        let mut taps = Vec::new();
        for address in [IPV4, IPV6, &beyond_4, &beyond_6] {
            for port in [monp, speech, floor] {
                let to = (address.parse::<IpAddr>().unwrap(), port);
                let tap = Tap::open(&router, to.into()).unwrap();
                // A program that leaves it to the routes ends up there.
                let any = if to.0.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" };
                let naive = lab.host(number).run(|| Ok(UdpSocket::bind(any)?)).unwrap();
                eventually("the uplink", || {
                    naive.send_to(b"naive", to).ok()?;
                    tap.receive(Instant::now() + Duration::from_millis(100)).unwrap()
                });
                taps.push(tap);
            }
        }

        let peer = |name, address| {
            format!("[[peer]]\nname = {name:?}\nid = {:?}\naddress = {address:?}\n", id(name))
        };
        let groups = format!("{}{}", fireground(), group("command", IPV6));
        let settings = [groups.clone(), peer("four", &beyond_4), peer("six", &beyond_6)].concat();
        let (mut chief, mut medic) = (lab.radio("chief", &groups), lab.radio_on(number, "medic", &settings));
        medic.await_link(true);
        for peer in ["four", "six"] {
            medic.rpc.call("call.start", json!({"peer": peer}));
        }
        medic.rpc.call("floor.request", json!({"group": "command"}));
        medic.act("call.start", "");
        chief.await_states(&["S3 T2", "S3 T2"]);
        medic.is_heard_by(&chief);
        chief.is_heard_by(&medic);

        assert!(taps.iter().flat_map(waiting_packets).all(|packet| packet.payload == b"naive"));
        let joined = std::fs::read_to_string(format!("/proc/{}/net/igmp6", medic.daemon.id())).unwrap();
        let on =
            joined.lines().filter(|line| line.contains("ff05")).map(|line| line.split_whitespace().nth(1));
        assert_eq!(Vec::from_iter(on), [Some("wlan0")]);
    });
}

#[test]
fn link_local_ipv6_addresses_are_enough() {
    in_namespaces(|lab| {
        let [mut chief, mut medic] = ["chief", "medic"].map(|name| {
            let number = lab.add_host();
            let host = lab.host(number);
            [host.ipv4(), host.ipv6()].into_iter().for_each(|address| host.remove_address(address).unwrap());
            // It starts while the kernel is still checking the address for duplicates.
            lab.radio_on(number, name, &group("fireground", IPV6))
        });
        for radio in [&mut chief, &mut medic] {
            let address: Ipv6Addr = radio.await_link(true)["addresses"][0].as_str().unwrap().parse().unwrap();
            assert!(address.is_unicast_link_local());
        }
        chief.act("call.start", "");
        medic.await_states(&["S3 T2"]);
        medic.is_heard_by(&chief);
        medic.ctl(&format!("call --peer {}", id("chief"))).exits(0);
        let mut listen = chief.listen(&format!("--peer {} private.awb --bursts 1", id("medic")));
        medic.ctl(&format!("talk --peer {} said.awb", id("chief"))).exits(0);
        listen.exits(0);
        assert_eq!(std::fs::read(lab.path("private.awb")).unwrap(), awb(0..5));
    });
}

#[test]
fn forty_groups_pass_the_kernels_limit_of_memberships() {
    in_namespaces(|lab| {
        let number = lab.add_host();
        let limit = || Ok(std::fs::read_to_string("/proc/sys/net/ipv4/igmp_max_memberships")?);
        assert_eq!(lab.host(number).run(limit).unwrap(), "20\n");
        let groups: String = (0..40).map(|n| group(&format!("g{n}"), &format!("239.255.81.{n}"))).collect();
        let (mut chief, mut medic) = (lab.radio("chief", &groups), lab.radio_on(number, "medic", &groups));
        medic.await_link(true);
        for n in 0..40 {
            chief.rpc.call("alert.raise", json!({"group": format!("g{n}")}));
        }
        medic.await_status("40 alerts", |status| {
            (0..40).all(|n| status["groups"][n]["alert"]["users"][0]["id"] == id("chief"))
        });
    });
}

/// Whether a datagram for the group reaches each radio now.
fn reaches<const N: usize>(tap: &Tap, radios: [&mut Radio; N]) -> [bool; N] {
    let counted = radios.map(|radio| (radio.count("malformed"), radio));
    tap.send(b"").unwrap();
    std::thread::sleep(Duration::from_millis(100));
    counted.map(|(before, radio)| radio.count("malformed") > before)
}

fn behind_a_snooping_bridge(lab: &mut Lab, address: &str) {
    const MEMORY: Duration = Duration::from_secs(1);
    lab.network.snoop(MEMORY, false).unwrap();
    let rejoining =
        |interval| format!("network.rejoin_interval = {interval:?}\n{}", group("fireground", address));
    let (mut idle, mut eager) =
        (lab.radio("idle", &rejoining("1h")), lab.radio("eager", &rejoining("300ms")));
    let (sender, descriptors) = (lab.add_host(), eager.daemon.descriptors());
    let tap = lab.tap_on(lab.host(sender), address);
    let mut await_reach = |what, expected| {
        eventually(what, || (0..3).all(|_| reaches(&tap, [&mut idle, &mut eager]) == expected).then_some(()));
    };

    // The kernel repeats a report within a second of joining.
    std::thread::sleep(2 * MEMORY + Duration::from_millis(200));
    await_reach("a bridge with no querier to flood", [true, true]);
    lab.network.snoop(MEMORY, true).unwrap();
    await_reach("the bridge to forget only the radio that does not rejoin", [false, true]);
    lab.network.snoop(MEMORY, false).unwrap();
    await_reach("the bridge to flood again", [true, true]);
    eager.daemon.await_descriptors(descriptors);
}

#[test]
fn a_bridge_that_snoops_on_igmp_is_reminded() {
    in_namespaces(|lab| behind_a_snooping_bridge(lab, IPV4));
}

#[test]
fn a_bridge_that_snoops_on_mld_is_reminded() {
    in_namespaces(|lab| behind_a_snooping_bridge(lab, IPV6));
}

fn with_a_full_queue(lab: &mut Lab, address: &str) {
    // With no repeats, only the datagram that was refused can tell of the emergency.
    let [mut chief, mut medic] =
        lab.two_in_a_call(&format!("profile = \"strict\"\n{}", quiet_group(address)));
    let (host, descriptors) = (lab.host(chief.host), chief.daemon.descriptors());
    host.set_jammed(true).unwrap();
    chief.act("call.upgrade", "emergency");
    std::fs::write(lab.path("lost.awb"), awb(0..25)).unwrap();
    chief.ctl("talk lost.awb").exits(0);

    let status = chief.status();
    assert!(status["link"]["send_error"].as_str().unwrap().contains("No buffer space available"), "{status}");
    assert!(status["packets"]["send_failed"].as_u64() > Some(25));
    assert!(chief.ctl("status").exits(0).contains("No buffer space available"));
    assert!((1..=2).contains(&chief.daemon.stderr().matches("cannot send").count()));
    assert_eq!(medic.states(), ["S3 T2"]);

    host.set_jammed(false).unwrap();
    learns_of_the_emergency(&mut medic, Instant::now(), "queue free");
    assert_eq!(medic.count("speech_heard"), 0);
    chief.await_status("the error to go", |status| status["link"]["send_error"].is_null());
    chief.is_heard_by(&medic);
    chief.daemon.await_descriptors(descriptors);
}

#[test]
fn enobufs_is_shown_and_loses_no_emergency_over_ipv4() {
    in_namespaces(|lab| with_a_full_queue(lab, IPV4));
}

#[test]
fn enobufs_is_shown_and_loses_no_emergency_over_ipv6() {
    in_namespaces(|lab| with_a_full_queue(lab, IPV6));
}

#[test]
fn peers_that_are_not_there_cost_no_other_datagram() {
    in_namespaces(|lab| {
        let (bare, tap) = (lab.add_host(), lab.tap(IPV4));
        // Nobody answers ARP for the first two, and the third answers with ICMP.
        let addresses =
            ["192.0.2.200".to_owned(), "192.0.2.201".to_owned(), lab.host(bare).ipv4().to_string()];
        let peers = addresses.iter().enumerate().map(|(n, address)| {
            format!("[[peer]]\nname = \"p{n}\"\nid = \"sip:p{n}@x.example\"\naddress = {address:?}\n")
        });
        let hasty = "profile = \"strict\"\ntimers.tfp1 = \"1ms\"\ncounters.cfp1 = 255\n";
        let mut chief = lab.radio("chief", &format!("{hasty}{}{}", fireground(), String::from_iter(peers)));
        let mut call = |peers: &[&str], sent| {
            peers.iter().for_each(|peer| _ = chief.rpc.call("call.start", json!({"peer": peer})));
            chief.await_count("sent", sent);
            chief.count("send_failed")
        };
        assert_eq!(call(&["p2"], 255), 0);
        call(&["p0", "p1"], 3 * 255);

        let failed = chief.count("send_failed");
        chief.act("alert.raise", "");
        assert_eq!(chief.count("send_failed"), failed);
        assert!(matches!(Message::decode(&next_packet(&tap).payload), Ok(Message::GroupEmergencyAlert(_))));
    });
}

#[test]
fn a_talker_that_is_stopped_and_continued_sends_no_stale_speech() {
    in_lab(|lab| {
        let speech = lab.speech_tap(IPV4);
        let [mut chief, mut medic] = lab.two_in_a_call(&quiet_group(IPV4));
        std::fs::write(lab.path("long.awb"), awb((0..250).cycle().take(3000))).unwrap();
        let (descriptors, mut cut_off) = (chief.daemon.descriptors(), chief.ctl("talk long.awb"));
        medic.await_status("speech", |status| status["packets"]["speech_heard"].as_u64() > Some(10));

        chief.daemon.signal(Signal::SIGSTOP);
        let _talk = medic.ctl("talk long.awb");
        medic.await_status("a second of speech", |status| {
            status["packets"]["speech_sent"].as_u64() > Some(60)
        });
        let continued = SystemTime::now();
        chief.daemon.signal(Signal::SIGCONT);

        cut_off.exits(1);
        chief.await_status("the new talker", |status| status["groups"][0]["floor"]["talker"] == id("medic"));
        let from = lab.host(chief.host).ipv4();
        let stale =
            waiting_packets(&speech).into_iter().filter(|sent| sent.from == from && sent.time > continued);
        // The signal may have come between the making of a packet and its sending.
        assert!(stale.count() <= 1);
        assert_eq!(medic.floor(), "has-permission");
        chief.daemon.says("the daemon was held up for");
        assert!(chief.count("late") >= 25, "what it missed is not played either");
        chief.daemon.await_descriptors(descriptors);
    });
}

#[test]
fn what_a_microphone_gave_a_stopped_daemon_is_never_sent() {
    in_lab(|lab| {
        let (speech, host) = (lab.speech_tap(IPV4), lab.add_host());
        let microphone = lab.local_socket(host);
        let rtp_in = format!("127.0.0.2:{}", microphone.local_addr().unwrap().port());
        // No timer of the radio's own runs out meanwhile.
        let settings =
            format!("profile = \"strict\"\n{}stall_timeout = \"1h\"\nrtp_in = {rtp_in:?}", quiet_group(IPV4));
        let mut chief = lab.radio_on(host, "chief", &settings);
        chief.await_link(true);
        let say =
            |number| _ = microphone.send_to(&packet(number).encode(BandwidthEfficient), &rtp_in).unwrap();
        let next_said =
            || rtp::Packet::decode(&next_packet(&speech).payload, BandwidthEfficient).unwrap().frames;
        chief.act("floor.request", "");
        say(0);
        assert_eq!(next_said(), packet(0).frames);

        let mut button = chief.connect();
        button.call("status", json!({}));
        chief.daemon.signal(Signal::SIGSTOP);
        (1..=200).for_each(say);
        std::thread::sleep(Duration::from_secs(1));
        button.write(format!("{}\n", Rpc::request("floor.request", json!({"group": "fireground"}))));
        chief.daemon.signal(Signal::SIGCONT);
        chief.daemon.says("floor.lost");
        assert_eq!(button.read().unwrap()["result"]["floor"]["ptt"], true);
        eventually("the floor", || (chief.floor() == "has-permission").then_some(()));
        say(201);
        assert_eq!(next_said(), packet(201).frames);
    });
}

#[test]
fn a_radio_is_back_in_the_call_after_a_restart_or_a_lost_link() {
    in_namespaces(|lab| {
        let tap = lab.tap(IPV4);
        let [mut chief, mut medic] = lab.two_in_a_call(&quiet_group(IPV4));
        let number = medic.host;
        let host = lab.host(number);
        lab.network.set_carrier(host, false).unwrap();
        waits_for(&mut medic, "wlan0 has no carrier");
        chief.act("call.upgrade", "emergency");
        await_silence(&tap);
        lab.network.set_carrier(host, true).unwrap();
        learns_of_the_emergency(&mut medic, Instant::now(), "link back");
        chief.is_heard_by(&medic);

        for signal in [Signal::SIGKILL, Signal::SIGTERM] {
            medic.daemon.signal(signal);
            eventually("the end", || (!medic.daemon.is_running()).then_some(()));
            let since = Instant::now();
            medic = lab.start(number, "medic");
            learns_of_the_emergency(&mut medic, since, signal.as_str());
            medic.is_heard_by(&chief);
        }
    });
}

#[test]
fn a_peers_port_that_cannot_be_listened_on_is_not_a_link_that_is_down() {
    in_namespaces(|lab| {
        let (tap, mut medic) = (lab.tap(IPV4), lab.radio("medic", &fireground()));
        let holder = lab.host(medic.host).run(|| Ok(UdpSocket::bind((IPV4, 4000))?)).unwrap();
        let call = Announcement { sdp: sdp(IPV4, 4000), ..new_call("fireground", &id("chief"), 1, Basic) };
        tap.send(&Message::GroupCallAnnouncement(call).encode()).unwrap();
        medic.await_states(&["S3 T2"]);

        let link = medic.await_link(true);
        assert!(link["no_media"].as_str().unwrap().starts_with("cannot listen to 239.255.80.1 on port 4000"));
        assert!(medic.ctl("status").exits(0).contains("port 4000"));
        drop(holder);
        medic.await_status("the port", |status| status["link"]["no_media"].is_null());
        assert!(!medic.daemon.stderr().contains("link.down"));
    });
}
