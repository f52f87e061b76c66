//! Clients that send too much, or read too little.

use std::io::{self, Write};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use mcptt_protocol::wire::amr::{Format, Frame};
use mcptt_protocol::wire::monp::{Alert, Message};
use mcptt_protocol::wire::rtp;

use super::status;
use crate::support::*;

/// Nothing but its client ends a press.
fn patient() -> String {
    format!("timers.t206 = \"1h\"\n{}", fireground())
}

fn command(method: &str) -> Value {
    Rpc::request(method, json!({"group": "fireground"}))
}

/// The most that has ever been resident.
fn peak_mib(radio: &Radio) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", radio.daemon.id())).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    line.trim().trim_end_matches(" kB").parse::<u64>().unwrap() / 1024
}

#[track_caller]
fn await_floor(radio: &mut Radio, state: &str) {
    eventually(state, || (radio.floor() == state).then_some(()));
}

/// An alert that takes some 42 KB in an event or a snapshot, and another for each `number`.
fn bloated_alert(number: u32) -> Vec<u8> {
    let (group, originator) = (element(&id("fireground")), element(&id("chief")));
    let location = Some(element(&format!("{number}{}", "\x01".repeat(7000))));
    Message::GroupEmergencyAlert(Alert { group, originator, organization: None, location }).encode().to_vec()
}

#[test]
fn each_limit_takes_its_own_value_and_names_itself_past_that() {
    in_lab(|lab| {
        let mut radio = lab.radio("radio", &fireground());
        let long = |length: usize| status().to_string() + &" ".repeat(length - status().to_string().len());
        let deep = |depth: usize| {
            status().to_string().replacen(
                '{',
                &format!("{{\"x\":{}{},", "[".repeat(depth - 1), "]".repeat(depth - 1)),
                1,
            )
        };
        let batch = |count| json!(vec![status(); count]).to_string();
        for (within, past, words) in [
            (long(65_536), long(65_537), "longer than 65536 octets"),
            (deep(127), deep(128), "nested more than 127 deep"),
            (batch(256), batch(257), "1 to 256 requests"),
        ] {
            radio.rpc.write(format!("{past}\n{within}\n"));
            let refusal = radio.rpc.read().unwrap();
            assert!(refusal["error"]["message"].as_str().unwrap().contains(words), "{refusal}");
            let reply = radio.rpc.read().unwrap();
            assert_eq!(reply.get(255).unwrap_or(&reply)["result"]["user"], id("radio"));
        }
    });
}

#[test]
fn an_endless_line_is_refused_before_its_end_and_is_not_kept() {
    in_lab(|lab| {
        let mut radio = lab.radio("radio", &fireground());
        let (before, mut client) = (peak_mib(&radio), radio.connect());
        client.write(vec![b'x'; 70_000]);
        assert_eq!(client.read().unwrap()["error"]["code"], -32600);
        for _ in 0..32 {
            client.write(vec![b'x'; 1 << 20]);
            radio.status();
        }
        client.write("\n");
        client.call("status", json!({}));
        assert!(peak_mib(&radio) - before < 8);
    });
}

#[test]
fn a_batch_with_too_much_to_say_still_carries_out_its_commands() {
    in_lab(|lab| {
        let (tap, mut radio) = (lab.tap(IPV4), lab.radio("radio", &fireground()));
        tap.send(&bloated_alert(0)).unwrap();
        radio.await_count("received", 1);
        let mut batch = vec![status(); 255];
        batch.push(command("alert.raise"));

        let replies = radio.rpc.exchange(&json!(batch));
        assert!(replies.to_string().len() < 1_200_000 && replies[20]["result"].is_object());
        assert!(replies[254]["error"]["message"].as_str().unwrap().contains("1 MiB"));
        assert_eq!(replies[255].get("result"), Some(&Value::Null));
        assert_eq!(radio.status()["groups"][0]["alert"]["state"], "E2");
    });
}

#[test]
fn floods_of_requests_keep_out_no_emergency_and_fill_neither_the_log_nor_the_memory() {
    in_lab(|lab| {
        let mut radio = lab.radio("radio", &fireground());
        let (before, started) = (peak_mib(&radio), std::time::Instant::now());
        let refused = Rpc::request("call.start", json!({"group": "nowhere", "type": "emergency"}));
        let lines =
            [refused.clone(), json!(vec![refused; 256]), status(), json!(7)].map(|line| line.to_string());
        let floods = lines.into_iter().chain([String::new()]).map(|line| (line + "\n").repeat(200));
        let (stop, under_way) = (AtomicBool::new(false), AtomicUsize::new(0));

        std::thread::scope(|scope| {
            // Of each kind, one client reads its replies and one does not.
            for (flood, reads) in floods.flat_map(|flood| [(flood.clone(), true), (flood, false)]) {
                let mut stream = UnixStream::connect(&radio.socket).unwrap();
                stream.set_write_timeout(Some(Duration::from_millis(50))).unwrap();
                let mut replies = stream.try_clone().unwrap();
                if reads {
                    scope.spawn(move || io::copy(&mut replies, &mut io::sink()));
                }
                let (stop, under_way) = (&stop, &under_way);
                scope.spawn(move || {
                    let (mut at, mut is_held_up) = (0, false);
                    while !stop.load(Ordering::Relaxed) && started.elapsed() < PATIENCE {
                        match stream.write(&flood.as_bytes()[at..]) {
                            Ok(count) => at = (at + count) % flood.len(),
                            Err(_) if std::mem::replace(&mut is_held_up, true) => {}
                            Err(_) => _ = under_way.fetch_add(1, Ordering::Relaxed),
                        }
                    }
                    stream.shutdown(std::net::Shutdown::Both).unwrap();
                });
            }
            // By then each sends faster than the daemon reads.
            eventually("the floods", || (under_way.load(Ordering::Relaxed) == 10).then_some(()));
            radio.ctl("call --emergency").exits(0);
            assert!(started.elapsed() < PATIENCE, "the floods were over");
            stop.store(true, Ordering::Relaxed);
        });

        assert!(peak_mib(&radio) - before < 16, "{before} MiB, then {}", peak_mib(&radio));
        radio.daemon.signal(Signal::SIGTERM);
        radio.daemon.exits(0);
        let (log, periods) = (radio.daemon.stderr(), started.elapsed().as_secs() as usize / 10 + 1);
        assert!(log.contains(r#"call.start {"group":"fireground","type":"emergency"} uid="#), "{log}");
        assert!(log.contains("more came too fast") && log.lines().count() < 20 + 102 * periods, "{log}");
    });
}

#[test]
fn a_subscriber_that_never_reads_is_dropped_with_its_press_and_costs_little() {
    in_lab(|lab| {
        let (tap, mut radio) = (lab.tap(IPV4), lab.radio("radio", &patient()));
        let (before, at_rest) = (peak_mib(&radio), radio.daemon.descriptors());
        let mut idlers: Vec<Rpc> = (0..20).map(|_| radio.connect()).collect();
        idlers.iter_mut().for_each(|idler| _ = idler.call("subscribe", json!({})));
        idlers[0].write(format!("{}\n", command("floor.request")));
        await_floor(&mut radio, "has-permission");

        // In all 6 MB, which is more than a feed and a socket hold. One who reads misses nothing.
        let mut reader = radio.connect();
        reader.call("subscribe", json!({}));
        for number in 0..140 {
            tap.send(&bloated_alert(number)).unwrap();
            let event = reader.event(if number == 0 { "alert.raised" } else { "alert.updated" });
            assert!(event["location"].as_str().unwrap().starts_with(&format!("{number}\x01")));
        }
        await_floor(&mut radio, "silence");
        drop(reader);
        radio.daemon.await_descriptors(at_rest);
        assert!(peak_mib(&radio) - before < 16, "{before} MiB, then {}", peak_mib(&radio));

        // However late it reads, it finds whole lines and then the reason.
        let last = std::iter::from_fn(|| idlers[0].read()).last().unwrap();
        assert!(last["method"] == "overrun" && last["params"]["missed"].as_u64().unwrap() > 50, "{last}");
    });
}

#[test]
fn a_subscriber_may_fall_4096_events_behind() {
    in_lab(|lab| {
        let mut radio = lab.radio("radio", &fireground());
        radio.act("call.start", "");
        radio.await_states(&["S3 T2"]);
        let mut idler = radio.connect();
        idler.call("subscribe", json!({}));

        // Each pair makes eight events.
        let pair = ["call.release", "call.start"].map(command);
        let batch = json!(pair.iter().cycle().take(200).collect::<Vec<_>>());
        let mut flood = |batches| {
            (0..batches).for_each(|_| assert_eq!(radio.rpc.exchange(&batch)[199]["result"]["state"], "S3"));
        };
        flood(5);
        assert!((0..4000).all(|_| idler.read().unwrap()["method"] == "event"));
        flood(10);
        assert_eq!(std::iter::from_fn(|| idler.read()).last().unwrap()["method"], "overrun");
    });
}

#[test]
fn a_listener_that_never_reads_is_dropped_and_another_misses_nothing() {
    in_lab(|lab| {
        let (speech, mut radio) =
            (lab.speech_tap(IPV4), lab.radio("radio", &format!("timers.t203 = \"1h\"\n{}", fireground())));
        radio.act("call.start", "");
        radio.await_states(&["S3 T2"]);
        let at_rest = radio.daemon.descriptors();
        let [mut idler, mut reader] = [(); 2].map(|()| radio.connect());
        for listener in [&mut idler, &mut reader] {
            listener.call("speech.subscribe", json!({"group": "fireground"}));
        }

        let mut packet = rtp::Packet::default();
        (packet.payload_type, packet.frames) = (97, vec![Frame::new(2, &[0; 32]).unwrap()]);
        for first in (0..2000).step_by(20) {
            for number in first..first + 20 {
                (packet.sequence, packet.timestamp) = (number, u32::from(number) * Frame::SAMPLES);
                speech.send(&packet.encode(Format::default())).unwrap();
            }
            (first..first + 20)
                .for_each(|number| assert_eq!(reader.read().unwrap()["params"]["position"], number));
        }
        drop(reader);
        radio.daemon.await_descriptors(at_rest);
        assert_eq!(std::iter::from_fn(|| idler.read()).last().unwrap()["method"], "overrun");
    });
}

#[test]
fn a_client_whose_socket_is_full_can_still_let_go_or_is_let_go_for() {
    in_lab(|lab| {
        let (tap, mut radio) = (lab.tap(IPV4), lab.radio("radio", &patient()));
        let mut sent = 0;
        let release = format!("{}\n", command("floor.release"));
        // The last hides its release behind more replies than the daemon will hold.
        for last_words in [None, Some(release.clone()), Some(format!("{}\n", status()).repeat(20) + &release)]
        {
            let mut client = radio.connect();
            client.call("subscribe", json!({}));
            client.write(format!("{}\n", command("floor.request")));
            await_floor(&mut radio, "has-permission");
            for _ in 0..10 {
                sent += 1;
                tap.send(&bloated_alert(sent)).unwrap();
                radio.await_count("received", sent.into());
            }
            match last_words {
                None => client.finish_writing(),
                Some(words) => client.write(words),
            }
            await_floor(&mut radio, "silence");
        }
    });
}
