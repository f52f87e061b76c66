//! What the daemon does with its interface, addresses and groups.

use mcptt_protocol::api::CallType::{Basic, Emergency};

use crate::support::*;

/// Two radios go through a call. A third party checks what they put in the IP header.
fn two_radios_talk(lab: &mut Lab, address: &str) {
    let tap = lab.tap(address);
    let marking = "network.ttl = 7\ndscp.signalling_emergency = 46\n";
    let mut caller = lab.radio("caller", &group("fireground", address));
    let mut other = lab.radio("other", &format!("{marking}{}", group("fireground", address)));

    caller.act("call.start", "");
    other.await_states(&["S3 T2"]);
    let probe = next_packet(&tap);
    assert_eq!((probe.ttl, probe.dscp), (255, 40));
    assert_eq!(json!([probe.from]), caller.status()["link"]["addresses"]);

    other.act("call.upgrade", "emergency");
    caller.await_states(&["S3 T1"]);
    other.act("call.downgrade", "");
    caller.await_states(&["S3 T2"]);
    let marks = std::iter::repeat_with(|| next_packet(&tap)).filter(|packet| packet.ttl == 7);
    let mut marks = marks.map(|packet| (packet.payload[0], packet.dscp));
    assert_eq!(marks.next(), Some((2, 46)));
    assert_eq!(marks.find(|&(message, _)| message != 2), Some((4, 40)));
}

#[test]
fn a_call_over_ipv4() {
    in_lab(|lab| two_radios_talk(lab, IPV4));
}

#[test]
fn a_call_over_ipv6() {
    in_namespaces(|lab| two_radios_talk(lab, IPV6));
}

#[test]
fn a_call_in_a_link_local_ipv6_group() {
    in_namespaces(|lab| two_radios_talk(lab, "ff02::80:1"));
}

fn share_a_host(lab: &mut Lab, address: &str) {
    let mut caller = lab.radio("caller", &group("fireground", address));
    let mut other = lab.radio_on(caller.host, "other", &group("fireground", address));
    other.await_link(true);
    caller.act("call.start", "");
    other.await_states(&["S3 T2"]);
    eventually("all that was sent", || {
        (other.status()["packets"]["received"] == caller.status()["packets"]["sent"]).then_some(())
    });

    // The loop delivers in order, so the caller has met all its own packets before this one.
    lab.tap(address).send(b"").unwrap();
    caller.await_count("malformed", 1);
    assert_eq!(caller.status()["packets"]["received"], 1);
}

#[test]
fn two_daemons_on_one_host_hear_each_other_and_not_themselves() {
    in_lab(|lab| share_a_host(lab, IPV4));
}

#[test]
fn two_daemons_on_one_ipv6_host_hear_each_other_and_not_themselves() {
    in_namespaces(|lab| share_a_host(lab, IPV6));
}

#[test]
fn groups_that_share_a_port_or_an_address_do_not_hear_each_other() {
    in_lab(|lab| {
        let groups = [group("a", IPV4), group("b", IPV4), group("c", "239.255.80.3")].concat();
        let mut radio = lab.radio("radio", &groups);
        let mut neighbour = lab.radio_on(radio.host, "neighbour", &group("a", "239.255.80.4"));
        neighbour.await_link(true);

        let tap = lab.tap(IPV4);
        for name in ["c", "unknown", "a"] {
            tap.send(&announcement(name, &id("chief"), 1, Basic)).unwrap();
        }
        radio.await_states(&["S3 T2", "S1 T0", "S1 T0"]);
        assert_eq!(radio.status()["packets"]["other_group"], 2);
        lab.tap("239.255.80.4").send(b"").unwrap();
        neighbour.await_count("malformed", 1);
        assert_eq!(neighbour.status()["packets"]["received"], 1);
    });
}

#[test]
fn fifty_groups_of_both_ip_versions_have_calls_at_once() {
    in_namespaces(|lab| {
        let address = |n| if n % 2 == 0 { format!("239.255.81.{n}") } else { format!("ff05::81:{n}") };
        let groups: String = (0..50).map(|n| group(&format!("g{n}"), &address(n))).collect();
        let (mut caller, mut other) = (lab.radio("caller", &groups), lab.radio("other", &groups));
        for n in 0..50 {
            let call_type = if n % 3 == 0 { "emergency" } else { "basic" };
            caller.rpc.call("call.start", json!({"group": format!("g{n}"), "type": call_type}));
        }
        other.await_states(&Vec::from_iter((0..50).map(|n| if n % 3 == 0 { "S3 T1" } else { "S3 T2" })));
    });
}

#[test]
fn no_other_interface_is_used() {
    in_namespaces(|lab| {
        let mut radio = lab.radio("radio", &fireground());
        let host = lab.host(radio.host);
        host.enable_loopback().unwrap();
        // Another program on the host is a member of the same group, on another interface.
        let elsewhere = host.run(|| Ok(lab.tap_on(Network::loopback()?.observer(), IPV4))).unwrap();
        elsewhere.send(&announcement("fireground", &id("chief"), 1, Emergency)).unwrap();

        radio.act("call.start", "");
        radio.await_states(&["S3 T2"]);
        assert_eq!(radio.status()["packets"]["received"], 0);
        assert!(waiting_packets(&elsewhere).is_empty());
    });
}

#[test]
fn the_daemon_waits_for_its_interface_and_follows_it() {
    in_namespaces(|lab| {
        let mut chief = lab.radio("chief", &fireground());
        let host = lab.add_host();
        lab.host(host).unplug().unwrap();
        let mut radio = lab.radio_on(host, "radio", &fireground());
        assert_eq!(radio.await_link(false)["reason"], "wlan0 does not exist");
        let refusal = radio.rpc.exchange(&Rpc::request("call.start", json!({"group": "fireground"})));
        assert_eq!(refusal["error"]["data"]["reason"], "link-down");

        lab.network.plug(lab.host(host)).unwrap();
        radio.await_link(true);
        radio.act("call.start", "");
        chief.await_states(&["S3 T2"]);

        let mut events = radio.connect();
        events.call("subscribe", json!({}));
        lab.host(host).unplug().unwrap();
        events.event("link.down");
        chief.act("call.upgrade", "emergency");
        let tap = lab.tap(IPV4);
        lab.network.plug(lab.host(host)).unwrap();
        events.event("link.up");
        assert!((0..10).any(|_| next_packet(&tap).payload[0] == 1), "GROUP CALL PROBE");
        assert_eq!(events.event("call.upgraded")["user"], id("chief"));
    });
}

#[test]
fn an_address_that_the_interface_lacks_is_named() {
    in_lab(|lab| {
        let host = lab.add_host();
        let mut radio =
            lab.radio_on(host, "radio", &format!("network.address = \"192.0.2.99\"\n{}", fireground()));
        let reason = format!("{} does not have the address 192.0.2.99", lab.host(host).interface);
        eventually(&reason, || (radio.await_link(false)["reason"] == reason).then_some(()));
    });
}

#[test]
fn a_port_that_another_program_holds_is_tried_again() {
    in_lab(|lab| {
        let (host, port) = (lab.add_host(), lab.network.ports().monp);
        let holder = lab.host(host).run(|| Ok(std::net::UdpSocket::bind((IPV4, port))?)).unwrap();
        let mut radio = lab.radio_on(host, "radio", &fireground());
        radio.daemon.says("cannot listen to 239.255.80.1");
        drop(holder);
        radio.await_link(true);
    });
}

#[test]
fn malformed_datagrams_are_counted_and_dropped_and_logged_once() {
    in_lab(|lab| {
        let (tap, mut radio) = (lab.tap(IPV4), lab.radio("radio", &fireground()));
        let whole = announcement("fireground", &id("chief"), 1, Basic);
        for (length, count) in (0..whole.len()).zip(1..) {
            tap.send(&whole[..length]).unwrap();
            radio.await_count("malformed", count);
        }
        tap.send(&[whole.clone(), vec![0xff; 20_000]].concat()).unwrap();
        radio.await_count("malformed", whole.len() as u64 + 1);

        assert_eq!(radio.states(), ["S1 T0"]);
        assert!(waiting_packets(&tap).is_empty());
        assert!((1..=2).contains(&radio.daemon.stderr().matches("malformed").count()));
    });
}
