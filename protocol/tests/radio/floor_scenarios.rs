//! Floor control among real radios, after NISTIR 8236. The private call, F3, is tested beside the machine.

use crate::net::*;
use crate::talk::*;

/// The second of the radios has been talking for a while.
fn b_talking(net: &mut Net, adjust: impl Fn(usize, &mut Config)) -> [usize; 3] {
    let radios = net.crew(adjust);
    net.talk(radios[1]);
    net.run_ms(600);
    net.mark();
    radios
}

#[test]
fn f1_the_originator_has_the_floor() {
    in_both(|net| {
        let [a, b, c] = net.add_many();
        net.user(a, PRESS);
        net.run_ms(160);
        assert_eq!(
            (net.floor_sent(a), net.floor_path(a)),
            (vec!["150 Granted".into()], "has-permission".into())
        );
        for n in [b, c] {
            assert_eq!(
                (net.floor_path(n).as_str(), net.floor_told(n)),
                ("silence has-no-permission", vec!["taken a".into()])
            );
        }
    });
}

#[test]
fn f2_the_originators_speech_makes_up_for_a_lost_grant() {
    in_both(|net| {
        let [a, b, c] = net.add_many();
        net.losses = vec![(b, "Granted"), (c, "Granted")];
        net.talk(a);
        net.run_ms(189);
        assert_eq!([b, c].map(|n| net.floor(n)), ["silence"; 2]);
        net.run_ms(2);
        for n in [b, c] {
            assert_eq!((net.floor(n).as_str(), net.heard(n)), ("has-no-permission", vec![0]));
        }
    });
}

#[test]
fn f4_an_idle_floor_is_taken_after_three_requests() {
    in_both(|net| {
        let [a, b, c] = net.crew(|_, _| ());
        net.user(a, PRESS);
        net.run_ms(119);
        assert_eq!([b, c].map(|n| net.floor(n)), ["silence"; 2]);
        net.run_ms(2);
        assert_eq!(net.floor_sent(a), ["0 Request", "40 Request", "80 Request", "120 Taken"]);
        assert_eq!(net.floor_path(a), "pending-request has-permission");
        for n in [b, c] {
            assert_eq!(
                (net.floor_shape(n).as_str(), net.floor_sent(n)),
                ("has-no-permission a T203", vec![])
            );
        }
    });
}

#[test]
fn f5_without_queueing_a_request_is_denied() {
    in_both(|net| {
        let [a, b, c] =
            b_talking(net, |_, config| (config.groups[0].queue, config.timers.t201) = (0, ms(120)));
        net.user(a, PRESS);
        net.run_ms(300);
        assert_eq!([a, b].map(|n| net.floor_sent(n)), [["0 Request"], ["1 Deny a 1"]]);
        assert_eq!([a, b, c].map(|n| net.floor_path(n)), ["pending-request has-no-permission", "", ""]);
    });
}

#[test]
fn f6_a_higher_priority_pre_empts() {
    in_both(|net| {
        let [a, b, c] = b_talking(net, |n, config| {
            (config.timers.t201, config.timers.t205) = (ms(160), ms(120));
            config.groups[0].priority = if n == 0 { 7 } else { 1 };
        });
        net.talk(a);
        net.run_ms(300);
        assert_eq!([a, b].map(|n| net.floor_sent(n)), [["0 Request"], ["1 Granted a"]]);
        let paths = ["pending-request has-permission", "pending-granted has-no-permission", ""];
        assert_eq!([a, b, c].map(|n| net.floor_path(n)), paths);
        assert!(net.spoken(b).iter().all(|&(at, _)| at <= 1));
        assert_eq!((net.floor_told(c), net.first_heard(c, a)), (vec!["taken a".into()], Some(3)));
    });
}

#[test]
fn f7_a_queued_request_outlasts_lost_requests_and_grants() {
    in_both(|net| {
        let [a, b, c] = b_talking(net, |_, config| {
            (config.groups[0].queue, config.timers.t201, config.timers.t205) = (1, ms(160), ms(120));
        });
        net.losses = [[(b, "Request"); 4].as_slice(), &[(a, "Granted"); 2]].concat();
        net.talk(a);
        net.run_ms(700);
        assert_eq!(net.floor_sent(a), [0, 160, 320, 480, 640].map(|at| format!("{at} Request")));
        assert_eq!(net.floor_sent(b).pop().unwrap(), "641 Queue Position Info [a:1]");
        net.user(b, ReleaseFloor);
        net.run_ms(1000);
        assert_eq!(net.floor_sent(b).iter().filter(|line| line.ends_with("Granted a")).count(), 3);
        // A robust radio has begun to ask again by the time that the third grant comes.
        let own = match net.snapshot(a).profile {
            Strict => "pending-request queued has-permission",
            _ => "pending-request queued pending-request has-permission",
        };
        assert_eq!([a, b, c].map(|n| net.floor_path(n)), [own, "pending-granted has-no-permission", ""]);
    });
}

#[test]
fn f8_letting_go_leaves_everyone_in_silence() {
    in_both(|net| {
        let [a, b, _] = b_talking(net, |_, _| ());
        net.user(b, ReleaseFloor);
        net.run_ms(200);
        assert!(net.floor_sent(b)[0].ends_with(" Release"));
        assert_eq!([a, b].map(|n| net.floor_shape(n)), ["silence T230"; 2]);
    });
}

#[test]
fn f9_a_request_is_withdrawn_before_its_answer() {
    for (profile, path) in
        [(Strict, "pending-request silence has-no-permission"), (Robust, "pending-request has-no-permission")]
    {
        let net = &mut Net::new(profile);
        let [a, b, c] = b_talking(net, |_, _| ());
        net.losses = vec![(a, "Queue Position Info")];
        net.user(a, PRESS);
        net.run_ms(10);
        assert_eq!(net.group(b).floor.queue, ["sip:a@x.org"]);
        net.user(a, ReleaseFloor);
        net.run_ms(29);
        assert_eq!(
            (net.floor_sent(a), net.group(b).floor.queue),
            (vec!["0 Request".into(), "10 Release".into()], vec![])
        );
        assert_eq!([a, b, c].map(|n| net.floor_path(n)), [path, "", ""]);
    }
}

#[test]
fn f10_a_queued_request_is_withdrawn() {
    in_both(|net| {
        let [a, b, c] = b_talking(net, |_, _| ());
        net.user(a, PRESS);
        net.run_ms(10);
        net.mark();
        net.user(a, ReleaseFloor);
        net.run_ms(30);
        assert_eq!(
            (net.floor_sent(a), net.floor_sent(b), net.group(b).floor.queue),
            (vec!["0 Release".into()], vec![], vec![])
        );
        assert_eq!([a, b, c].map(|n| net.floor_path(n)), ["has-no-permission", "", ""]);
    });
}

#[test]
fn radios_that_press_together_talk_in_turn_and_lose_no_word() {
    in_both(|net| {
        let [a, b, c, listener] = net.crew(|n, config| config.groups[0].priority = [2, 3, 1, 0][n]);
        for (n, first) in [(a, 100), (b, 200), (c, 300)] {
            net.user(
                n,
                RequestFloor(Some(secs(if n == b {
                    1
                } else if n == a {
                    2
                } else {
                    3
                }))),
            );
            net.say(n, (first..first + 25).map(frame)).unwrap();
        }
        net.run_ms(4000);
        assert_eq!(net.heard(listener), Vec::from_iter((200..225).chain(100..125).chain(300..325)));
        assert_eq!(net.floor_told(listener), ["taken b", "taken a", "taken c", "idle"]);
    });
}
