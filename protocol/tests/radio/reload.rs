//! A new configuration for a running radio.

use std::net::SocketAddr;

use mcptt_protocol::api::{Command, RefusalReason, Target};

use crate::net::*;
use crate::private::*;

fn other_group(number: u8) -> Group {
    Group::new(format!("g{number}"), id(&format!("g{number}")), [239, 255, 81, number].into())
}

impl Net {
    /// A radio, and its configuration to go on from.
    fn add_with_config(&mut self, adjust: impl FnOnce(&mut Config)) -> (usize, Config) {
        let mut kept = None;
        let n = self.add(|config| {
            adjust(config);
            kept = Some(config.clone());
        });
        (n, kept.unwrap())
    }

    /// Also checks that a refusal changes nothing.
    fn reload(&mut self, n: usize, config: &Config) -> Result<(), String> {
        let (before, now) = (self.snapshot(n), self.clock(n));
        let outcome = self.nodes[n].radio.reconfigure(now, config.clone());
        self.drive(n);
        outcome.map_err(|refusal| {
            assert_eq!(self.snapshot(n), before);
            refusal.message
        })
    }

    fn group_names(&self, n: usize) -> Vec<String> {
        self.snapshot(n).groups.into_iter().map(|group| group.name).collect()
    }
}

#[test]
fn speech_goes_on_while_other_groups_come_and_go() {
    let mut net = Net::new(Robust);
    let with_another = |config: &mut Config| config.groups.insert(0, other_group(0));
    let radios = [(); 2].map(|()| net.add_with_config(with_another));
    net.talk(0);
    net.run_ms(1000);
    let heard = net.snapshot(1).packets.speech_heard;
    net.mark();
    for round in 1..=10 {
        for (n, config) in &radios {
            let mut config = config.clone();
            config.groups[0] = other_group(round);
            config.groups.rotate_left(usize::from(round % 2));
            assert_eq!(net.reload(*n, &config), Ok(()));
            let names: Vec<_> = config.groups.iter().map(|group| group.name.clone()).collect();
            assert_eq!(net.group_names(*n), names);
            let listening = net.nodes[*n].media.listening.clone().unwrap();
            assert!(listening.contains(&SocketAddr::new(other_group(round).address, 8809)));
            assert_eq!(listening.len(), 6);
        }
        net.run_ms(100);
    }
    assert_eq!(net.snapshot(1).packets.speech_heard - heard, 50);
    assert!(net.nodes.iter().all(|node| node.events.is_empty()));
}

#[test]
fn a_group_that_is_removed_gives_up_its_floor_and_its_call() {
    let mut net = Net::new(Robust);
    let (a, mut config) = net.add_with_config(|config| config.groups.push(other_group(1)));
    let b = net.add(defaults);
    net.talk(a);
    net.run_ms(1000);
    net.mark();
    config.groups.remove(0);
    assert_eq!(net.reload(a, &config), Ok(()));
    assert_eq!(net.told(a), ["call.ended basic a released"]);
    assert!(net.nodes[a].events.iter().all(|event| event["group"] == "crew"));
    net.run_ms(30_000);
    assert_eq!(net.group(b).floor.talker, None);
    assert_eq!(net.sent(a), []);
    assert_eq!(net.attempt(a, Start(Basic)), Err(RefusalReason::UnknownGroup));
    assert_eq!(net.nodes[a].memory, Some(mcptt_protocol::Memory::default()));

    // Its place is taken by a group that starts afresh.
    config.groups.push(other_group(2));
    assert_eq!(net.reload(a, &config), Ok(()));
    assert_eq!(net.group_names(a), ["g1", "g2"]);
    assert!(net.snapshot(a).groups.iter().all(|group| group.call.is_none() && group.timers.is_empty()));
}

#[test]
fn a_listener_is_told_that_a_removed_groups_broadcast_has_ended() {
    let mut net = Net::new(Robust);
    let (a, mut config) = net.add_with_config(defaults);
    let b = net.add(defaults);
    net.user(b, StartBroadcast);
    net.run_ms(100);
    net.mark();
    config.groups[0].address = other_group(1).address;
    assert_eq!(net.reload(a, &config), Ok(()));
    assert_eq!(net.told(a), ["broadcast.ended a released"]);
    assert_eq!(net.group(a).address, other_group(1).address);
}

#[test]
fn a_group_stays_while_the_user_has_an_alarm_in_it() {
    for (raise, end) in [(RaiseAlert, CancelAlert), (Start(Emergency), Downgrade)] {
        let mut net = Net::new(Robust);
        let (a, mut config) = net.add_with_config(defaults);
        net.user(a, raise);
        config.groups[0] = other_group(1);
        for _ in 0..2 {
            assert!(net.reload(a, &config).unwrap_err().contains("alarm on crew"));
            net.run_ms(1000);
        }
        net.user(a, end);
        assert_eq!(net.reload(a, &config), Ok(()));
    }
}

#[test]
fn names_permissions_and_peers_change_at_once() {
    let mut net = Net::new(Robust);
    let (a, mut config) = net.add_with_config(defaults);
    net.user(a, Start(Basic));
    net.run_ms(200);
    config.groups[0].name = "team".to_owned();
    config.permissions.emergency_upgrade = false;
    knows_chief(&mut config);
    assert_eq!(net.reload(a, &config), Ok(()));
    assert_eq!(net.attempt(a, Release), Err(RefusalReason::UnknownGroup));
    let upgrade = Command::for_group("team", Upgrade(Emergency));
    assert_eq!(net.command(a, &upgrade), Err(RefusalReason::NotAuthorised));
    assert_eq!(net.states(a), "S3 T2");
    net.to(a, "chief", Start(Basic));

    // A peer who has been heard stays known without a name.
    net.tell(a, &PrivateCallRinging(from_chief(1)));
    config.peers.clear();
    assert_eq!(net.reload(a, &config), Ok(()));
    let peers = net.snapshot(a).peers;
    assert_eq!((&*peers[0].id, peers[0].learned, peers.len()), ("sip:chief@x.org", true, 1));
}

#[test]
fn a_burst_goes_on_under_its_groups_new_name() {
    let mut net = Net::new(Robust);
    let (a, mut config) = net.add_with_config(defaults);
    let b = net.add(defaults);
    net.talk(b);
    net.run_ms(1000);
    config.groups[0].name = "team".to_owned();
    assert_eq!(net.reload(a, &config), Ok(()));
    net.mark();
    net.user(b, Action::ReleaseFloor);
    net.run_ms(1000);
    let heard = &net.nodes[a].media.heard;
    assert!(heard.last().unwrap().1.packet.is_none());
    assert!(heard.iter().all(|(_, heard)| heard.target == Target::Group("team".to_owned())));
}

#[test]
fn what_cannot_change_is_named() {
    let mut net = Net::new(Robust);
    let (a, config) = net.add_with_config(knows_chief);
    net.to(a, "chief", Start(Basic));
    let mut refusal = |change: fn(&mut Config)| {
        let mut config = config.clone();
        change(&mut config);
        net.reload(a, &config).unwrap_err()
    };
    assert!(refusal(|config| config.user = id("z")).starts_with("user.id"));
    assert!(refusal(|config| config.profile = Strict).starts_with("profile"));
    assert!(refusal(|config| config.private.speech_port = 4000).contains("private call"));
}
