//! Every transition of basic call control (TS 24.379 §10.2.2.4), with one radio and a scripted peer.

use mcptt_protocol::wire::monp;

use crate::net::*;

const IN_CALL: &str = "S3 T2 TFG2 TFG6";
const LEFT: &str = "S6 T0 TFG5";

fn confirmed() -> Announcement {
    Announcement { confirm_mode: true, ..chiefs_call() }
}

/// Another crew's call, which began earlier than the chief's.
fn older_call() -> Announcement {
    let (originator, changed_by, sdp) = (id("medic"), id("medic"), Octets::new("v=0\r\n").unwrap());
    let start_time = utc(-100);
    Announcement {
        call_id: 900,
        start_time,
        refresh_interval_ms: 3000,
        originator,
        changed_by,
        sdp,
        ..chiefs_call()
    }
}

fn accept(sender: &str, call_id: u16) -> Message {
    let group = chiefs_call().group;
    Message::GroupCallAccept(monp::Accept { call_id, call_type: Basic, group, sender: id(sender) })
}

fn probing(net: &mut Net) -> usize {
    let a = net.add(manual);
    net.user(a, Start(Basic));
    net.run_ms(10);
    net.mark();
    a
}

fn given_up(net: &mut Net) -> usize {
    let a = probing(net);
    net.user(a, Release);
    net.mark();
    a
}

fn left(net: &mut Net) -> usize {
    let a = net.member(&chiefs_call(), defaults);
    net.user(a, Release);
    net.run_ms(5000);
    net.mark();
    a
}

#[test]
fn s1_start_probes() {
    in_both(|net| {
        let a = net.add(defaults);
        net.user(a, Start(Basic));
        assert_eq!(net.messages(a), [probe()]);
        assert_eq!(net.shape(a), "S2 T0 TFG1 TFG3");
        assert_eq!((net.timer(a, "TFG1"), net.timer(a, "TFG3")), (150, 40));
    });
}

#[test]
fn s1_announcement_waits_for_the_user_in_s4_or_s5() {
    for (call, shape) in [(chiefs_call(), "S4 T0 TFG4"), (confirmed(), "S5 T0 TFG4")] {
        in_both(|net| {
            let a = net.add(manual);
            net.announce(a, &call);
            assert_eq!((net.shape(a).as_str(), net.timer(a, "TFG4"), net.call(a).id), (shape, 30_000, 500));
            assert_eq!(net.told(a), ["call.incoming basic chief"]);
            assert_eq!(net.sent(a), []);
        });
    }
}

#[test]
fn s1_announcement_is_joined_and_accepted_only_in_confirm_mode() {
    for (call, reply) in [(chiefs_call(), vec![]), (confirmed(), vec![accept("a", 500)])] {
        in_both(|net| {
            let a = net.add(defaults);
            net.announce(a, &call);
            assert_eq!(net.messages(a), reply);
            assert_eq!(net.shape(a), IN_CALL);
            assert_eq!(net.told(a), ["call.established basic chief"]);
            assert_eq!(net.stored(a), chiefs_call());
        });
    }
}

#[test]
fn s2_tfg3_probes_again_while_tfg1_runs_on() {
    in_both(|net| {
        let a = net.add(|config| config.timers.tfg1 = secs(1));
        net.user(a, Start(Basic));
        net.run_ms(990);
        assert_eq!(net.sent_at(a, PROBE), Vec::from_iter((0..1000).step_by(40)));
        assert_eq!((net.states(a).as_str(), net.timer(a, "TFG1")), ("S2 T0", 10));
    });
}

#[test]
fn s2_tfg1_announces_a_new_call() {
    in_both(|net| {
        let a = probing(net);
        net.run_ms(140);
        let sdp = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 239.255.80.1/255\r\nt=0 0\r\n\
            m=audio 20000 RTP/AVP 97\r\ni=speech\r\na=rtpmap:97 AMR-WB/16000\r\n\
            m=application 20002 udp MCPTT\r\na=fmtp:MCPTT mc_queueing\r\n";
        let expected = Announcement {
            call_id: net.call(a).id,
            start_time: utc(0),
            originator: id("a"),
            sdp: Octets::new(sdp).unwrap(),
            ..changed(Basic, "a", 0)
        };
        assert_eq!(net.announcements(a), [expected]);
        assert_eq!((net.shape(a).as_str(), net.timer(a, "TFG6")), (IN_CALL, 65_535_000));
    });
}

#[test]
fn s2_tfg1_announces_the_configured_media_and_refresh_interval() {
    let mut net = Net::new(Strict);
    let a = net.add(|config| {
        let group = &mut config.groups[0];
        (group.speech_port, group.floor_port, group.queue, group.refresh_interval) = (4000, 4002, 0, secs(3));
        config.ttl = 8;
    });
    net.establish(&[a], Basic);
    let call = net.stored(a);
    let sdp = String::from_utf8_lossy(call.sdp.as_bytes());
    assert!(
        sdp.contains("/8\r\n") && sdp.contains("audio 4000") && sdp.ends_with("4002 udp MCPTT\r\n"),
        "{sdp}"
    );
    assert_eq!(call.refresh_interval_ms, 3000);
}

#[test]
fn s2_announcement_is_joined_with_no_prompt_and_no_accept() {
    for call in [confirmed(), Announcement { probe_response: true, ..chiefs_call() }] {
        in_both(|net| {
            let a = probing(net);
            net.announce(a, &call);
            net.run_ms(1000);
            assert_eq!((net.shape(a).as_str(), net.sent(a)), (IN_CALL, vec![]));
            assert_eq!(net.stored(a), chiefs_call());
        });
    }
}

#[test]
fn s2_release_stops_probing_but_not_tfg1() {
    in_both(|net| {
        let a = probing(net);
        net.user(a, Release);
        assert_eq!((net.shape(a).as_str(), net.timer(a, "TFG1")), ("S7 T0 TFG1", 140));
        assert_eq!(net.told(a), ["call.ended basic a released"]);
    });
}

#[test]
fn s3_probe_shortens_tfg2_once() {
    in_both(|net| {
        let a = net.member(&chiefs_call(), defaults);
        net.hear(a, &probe());
        let wait = net.timer(a, "TFG2");
        for _ in 0..5 {
            net.hear(a, &probe());
            assert_eq!(net.timer(a, "TFG2"), wait);
        }
        net.run_ms(1000);
        assert_eq!(net.sent(a), [(wait.into(), ANNOUNCEMENT)]);
    });
}

#[test]
fn s3_tfg2_announces_with_probe_response_once_and_never_with_confirm_mode() {
    in_both(|net| {
        let a = net.add(|config| config.groups[0].confirm = true);
        net.establish(&[a], Basic);
        net.hear(a, &probe());
        net.run_ms(13_420);
        let flags: Vec<_> = net.announcements(a).iter().map(|m| (m.confirm_mode, m.probe_response)).collect();
        assert_eq!(flags[..2], [(false, true), (false, false)]);
    });
}

#[test]
fn s3_tfg2_spans_the_range_of_its_formulas() {
    let mut net = Net::new(Strict);
    let a = net.member(&chiefs_call(), defaults);
    let (mut periodic, mut response) = (Vec::new(), Vec::new());
    for _ in 0..1000 {
        periodic.push(net.timer(a, "TFG2"));
        net.hear(a, &probe());
        response.push(net.timer(a, "TFG2"));
        net.announce(a, &Announcement { probe_response: true, ..chiefs_call() });
    }
    let range = |values: &[u64]| (*values.iter().min().unwrap(), *values.iter().max().unwrap());
    assert!(matches!(range(&periodic), (6666..6750, 13_250..13_334)), "{:?}", range(&periodic));
    assert!(matches!(range(&response), (0, 82 | 83)), "{:?}", range(&response));
}

#[test]
fn s3_echo_suppresses_our_announcement() {
    in_both(|net| {
        let a = net.member(&chiefs_call(), defaults);
        // The SDP and the refresh interval are not compared.
        let echo = Announcement { refresh_interval_ms: 1, sdp: older_call().sdp, ..chiefs_call() };
        for _ in 0..20 {
            net.run_ms(6000);
            net.announce(a, &echo);
        }
        assert_eq!(net.sent(a), []);
        assert_eq!(net.stored(a), chiefs_call());
    });
}

#[test]
fn s3_echo_answers_a_probe_for_us_only_with_probe_response() {
    for (probe_response, answers) in [(false, 1), (true, 0)] {
        in_both(|net| {
            let a = net.member(&chiefs_call(), defaults);
            net.hear(a, &probe());
            net.announce(a, &Announcement { probe_response, ..chiefs_call() });
            net.run_ms(100);
            assert_eq!(net.sent(a).len(), answers);
            assert_eq!(net.stored(a), chiefs_call(), "the next probe is answered");
        });
    }
}

#[test]
fn s3_announcement_wins_a_merge_by_type_then_start_then_identifier() {
    let later = Announcement { start_time: utc(-1), ..older_call() };
    let level = Announcement { start_time: chiefs_call().start_time, ..older_call() };
    let peril = changed(ImminentPeril, "chief", -5);
    for (ours, theirs, wins) in [
        (chiefs_call(), older_call(), true),
        (chiefs_call(), later.clone(), false),
        (chiefs_call(), Announcement { call_id: 499, ..level.clone() }, true),
        (chiefs_call(), Announcement { call_id: 501, ..level }, false),
        (chiefs_call(), Announcement { call_id: 500, ..older_call() }, true),
        (chiefs_call(), Announcement { call_type: ImminentPeril, ..later.clone() }, true),
        (peril.clone(), Announcement { call_type: Emergency, ..later }, true),
        (peril, older_call(), false),
        (changed(Emergency, "chief", -5), Announcement { call_type: ImminentPeril, ..older_call() }, false),
    ] {
        in_both(|net| {
            let a = net.member(&ours, defaults);
            net.announce(a, &theirs);
            assert_eq!(net.told(a).first().is_some_and(|event| event.starts_with("call.merged")), wins);
            assert_eq!(net.stored(a), if wins { theirs.clone() } else { ours.clone() });
        });
    }
}

#[test]
fn s3_merge_restarts_tfg2_and_tfg6() {
    in_both(|net| {
        let a = net.member(&chiefs_call(), defaults);
        net.run_ms(1000);
        net.hear(a, &probe());
        net.announce(a, &older_call());
        assert!((2000..=4000).contains(&net.timer(a, "TFG2")));
        assert_eq!(net.timer(a, "TFG6"), 65_434_000);
        assert_eq!(net.told(a), ["call.merged basic medic"]);
        assert_eq!(net.stored(a), older_call(), "a probe from before the merge does not block the next");
    });
}

#[test]
fn s3_any_other_announcement_leaves_tfg2_running() {
    let other_start = Announcement { start_time: utc(-30), ..chiefs_call() };
    for other in [other_start, changed(Basic, "medic", -30), changed(Emergency, "medic", 0)] {
        in_both(|net| {
            let a = net.member(&chiefs_call(), defaults);
            let before = net.timer(a, "TFG2");
            net.announce(a, &other);
            assert_eq!((net.timer(a, "TFG2"), net.call(a).id, net.sent(a)), (before, 500, vec![]));
        });
    }
}

#[test]
fn s3_accept_is_told_to_the_user_whatever_its_call_identifier() {
    in_both(|net| {
        let a = net.member(&chiefs_call(), defaults);
        net.hear(a, &accept("medic", 0));
        assert_eq!(net.told(a), ["call.accepted basic medic"]);
    });
}

#[test]
fn s3_tfg6_ends_the_call() {
    in_both(|net| {
        let a = net.member(&chiefs_call(), |config| config.groups[0].max_duration = secs(25));
        net.run_ms(4999);
        assert_eq!(net.shape(a), IN_CALL);
        net.run_ms(1);
        assert_eq!(net.shape(a), LEFT);
        assert_eq!(net.told(a), ["call.ended basic max-duration"]);
    });
}

#[test]
fn s3_s4_s5_release_sends_nothing() {
    let cases =
        [(Answer::Auto, chiefs_call()), (Answer::Manual, chiefs_call()), (Answer::Manual, confirmed())];
    for (answer, call) in cases {
        in_both(|net| {
            let a = net.member(&call, |config| config.answer = answer);
            net.user(a, Release);
            assert_eq!((net.shape(a).as_str(), net.timer(a, "TFG5")), (LEFT, 30_000));
            assert_eq!(net.told(a), ["call.ended basic a released"]);
            net.run_ms(60_000);
            assert_eq!(net.sent(a), []);
        });
    }
}

#[test]
fn s4_s5_accept_joins_and_only_s5_sends_accept() {
    for (call, reply) in [(chiefs_call(), vec![]), (confirmed(), vec![accept("a", 500)])] {
        in_both(|net| {
            let a = net.member(&call, manual);
            net.user(a, Accept);
            assert_eq!((net.shape(a).as_str(), net.messages(a)), (IN_CALL, reply.clone()));
        });
    }
}

#[test]
fn s4_s5_reject_sends_nothing() {
    for call in [chiefs_call(), confirmed()] {
        in_both(|net| {
            let a = net.member(&call, manual);
            net.user(a, Reject);
            assert_eq!((net.shape(a).as_str(), net.sent(a)), (LEFT, vec![]));
            assert_eq!(net.told(a), ["call.ended basic a rejected"]);
        });
    }
}

#[test]
fn s4_s5_tfg4_gives_up_however_often_the_call_is_announced() {
    for call in [chiefs_call(), confirmed()] {
        in_both(|net| {
            let a = net.member(&call, manual);
            net.run_ms(29_999);
            net.announce(a, &chiefs_call());
            net.run_ms(1);
            assert_eq!((net.shape(a).as_str(), net.sent(a)), (LEFT, vec![]));
            assert_eq!(net.told(a), ["call.ended basic unanswered"]);
        });
    }
}

#[test]
fn s6_announcement_of_any_call_is_stored_and_restarts_tfg5() {
    for (call, told) in [(chiefs_call(), vec![]), (older_call(), vec!["call.ignored basic medic"])] {
        in_both(|net| {
            let a = left(net);
            net.announce(a, &call);
            assert_eq!(
                (net.shape(a).as_str(), net.timer(a, "TFG5"), net.call(a).id),
                (LEFT, 30_000, call.call_id)
            );
            assert_eq!(net.told(a), told);
        });
    }
}

#[test]
fn s6_start_rejoins_without_probing() {
    in_both(|net| {
        let a = left(net);
        net.announce(a, &older_call());
        net.user(a, Start(Basic));
        assert_eq!((net.shape(a).as_str(), net.sent(a)), (IN_CALL, vec![]));
        assert_eq!(net.stored(a), older_call());
    });
}

#[test]
fn s6_tfg5_forgets_the_call() {
    in_both(|net| {
        let a = left(net);
        net.run_ms(25_000);
        assert_eq!((net.shape(a).as_str(), net.group(a).call), ("S1 T0", None));
    });
}

#[test]
fn s7_start_probes_again() {
    in_both(|net| {
        let a = given_up(net);
        net.user(a, Start(Basic));
        assert_eq!((net.shape(a).as_str(), net.timer(a, "TFG1")), ("S2 T0 TFG1 TFG3", 150));
        assert_eq!(net.sent(a), [(0, PROBE)]);
    });
}

#[test]
fn s7_announcement_is_stored_and_ignored() {
    in_both(|net| {
        let a = given_up(net);
        net.announce(a, &confirmed());
        assert_eq!((net.shape(a).as_str(), net.call(a).id, net.sent(a)), (LEFT, 500, vec![]));
    });
}

#[test]
fn s7_tfg1_returns_to_s1_in_silence() {
    in_both(|net| {
        let a = given_up(net);
        net.run_ms(140);
        assert_eq!((net.shape(a).as_str(), net.sent(a)), ("S1 T0", vec![]));
    });
}

#[test]
fn outside_s3_a_probe_an_accept_and_a_stray_end_are_ignored() {
    let idle = |net: &mut Net| net.add(defaults);
    let ringing = |net: &mut Net| net.member(&chiefs_call(), manual);
    for prepare in [idle, probing, ringing, left, given_up] {
        in_both(|net| {
            let a = prepare(net);
            let before = net.group(a);
            for message in [probe(), accept("medic", 500), end(Emergency, "medic", 1)] {
                net.hear(a, &message);
            }
            assert_eq!((net.group(a), net.sent(a), net.told(a)), (before, vec![], vec![]));
        });
    }
}
