//! Where peers are, and the bounds on what they can make a radio store.

use mcptt_protocol::api::RefusalReason::UnknownPeer;
use mcptt_protocol::wire::monp::{Accept as GroupAccept, AlertReply};

use super::*;
use crate::alert::alert_from;
use crate::broadcast::broadcast_from;

fn calls_at(net: &mut Net, n: usize, peer: &str) -> Result<std::net::IpAddr, RefusalReason> {
    net.attempt_to(n, peer, Start(Basic)).map(|()| net.nodes[n].last_destination.unwrap())
}

#[test]
fn a_peer_is_learned_from_any_message_that_names_its_sender() {
    let (group, chief) = (chiefs_call().group, id("chief"));
    let reply = AlertReply { group: group.clone(), originator: id("medic"), sender: chief.clone() };
    let messages = [
        Message::GroupCallAccept(GroupAccept { call_id: 1, call_type: Basic, group, sender: chief }),
        end(Emergency, "chief", 0),
        Message::GroupCallBroadcast(broadcast_from("chief", 1)),
        Message::GroupEmergencyAlert(alert_from("chief")),
        Message::GroupEmergencyAlertAck(reply),
    ];
    for message in messages {
        let net = &mut Net::new(Robust);
        let a = net.add(defaults);
        assert_eq!(calls_at(net, a, "chief"), Err(UnknownPeer));
        net.hear(a, &message);
        assert_eq!(
            (calls_at(net, a, "chief"), calls_at(net, a, "medic")),
            (Ok(source(CHIEF).ip()), Err(UnknownPeer))
        );
    }
}

#[test]
fn a_peer_is_learned_from_its_claim_to_the_floor_but_not_from_a_grant_to_it() {
    let net = &mut Net::new(Robust);
    let a = net.listening();
    net.hear_floor(a, &BOB.grants(CARL, &[]));
    assert_eq!(
        (calls_at(net, a, "sip:bob@x.org"), calls_at(net, a, "carl")),
        (Ok(source(CHIEF).ip()), Err(UnknownPeer))
    );
}

#[test]
fn an_announcement_gives_the_address_in_its_sdp_unless_a_fresher_one_is_known() {
    let net = &mut Net::new(Robust);
    let a = net.add(defaults);
    let address = |net: &Net| net.snapshot(a).peers.first().and_then(|peer| peer.address);
    net.announce(a, &chiefs_call());
    assert_eq!(address(net), None);
    net.announce(a, &call_with(|sdp| sdp.origin = source(50).ip()));
    assert_eq!(address(net), Some(source(50).ip()));
    net.hear(a, &end(Emergency, "chief", 0));
    net.announce(a, &call_with(|sdp| sdp.origin = source(50).ip()));
    assert_eq!(address(net), Some(source(CHIEF).ip()));
}

#[test]
fn a_learned_address_never_overrides_a_configured_one() {
    in_both(|net| {
        let configured = source(9).ip();
        let a =
            net.add(|config| config.peers.push(ConfiguredPeer::new("boss", id("chief"), Some(configured))));
        net.offer(a, setup(7, Automatic));
        assert_eq!(net.nodes[a].last_destination, Some(configured));
        net.tell(a, &PrivateCallAcceptAck(from_chief(7)));
        net.to(a, "boss", PRESS);
        assert_eq!(net.nodes[a].media.sent[0].1.destination.ip(), configured);
        net.tell(a, &PrivateCallRelease(from_chief(7)));
        assert_eq!((calls_at(net, a, "boss"), net.snapshot(a).peers[0].learned), (Ok(configured), false));
        assert_eq!(net.snapshot(a).peers[0].heard_from, Some(source(CHIEF).ip()));
    });
}

#[test]
fn a_peer_that_cannot_be_reached_is_refused() {
    let net = &mut Net::new(Robust);
    let a = net.add(|config| {
        let peers = [("unheard", None), ("twin", Some(source(0).ip())), ("a", Some(source(5).ip()))];
        config.peers = peers.map(|(name, address)| ConfiguredPeer::new(name, id(name), address)).into();
    });
    for name in ["unheard", "twin", "a", "*", "sip:nobody@x.org"] {
        assert_eq!(calls_at(net, a, name), Err(UnknownPeer), "{name}");
    }
}

#[test]
fn a_flood_of_callers_leaves_bounded_tables_and_the_configured_peers_and_the_call_in_progress() {
    in_both(|net| {
        let a = net
            .in_private(Basic, |config| config.peers.push(ConfiguredPeer::new("chief", id("chief"), None)));
        for n in 0..1000 {
            net.run_ms(n % 2);
            let call = PrivateCall { caller: id(&format!("u{n}")), ..from_chief(1) };
            net.offer(a, PrivateSetup { call, emergency: n % 3 == 0, ..setup(1, Manual) });
        }
        let snapshot = net.snapshot(a);
        let live = snapshot.private_calls.iter().filter(|private| private.call.is_some()).count();
        assert_eq!(
            (live, snapshot.private_calls.len() - live),
            (if net.profile == Strict { 4 } else { 8 }, 64)
        );
        assert_eq!(
            (snapshot.peers.len(), snapshot.peers[0].address.is_some(), net.private_states(a).as_str()),
            (257, true, "P4 Q1")
        );
        assert!(snapshot.peers.iter().any(|peer| peer.id == "sip:u999@x.org"));
        net.run_ms(40_000);
        assert_eq!(net.snapshot(a).private_calls.len(), 1);
    });
}
