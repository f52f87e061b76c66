//! From a request on the control socket to its datagram.

use std::time::Duration;

use mcptt_protocol::api::{Request, Utterance};
use mcptt_protocol::wire::floor::{self, Kind};
use mcptt_protocol::wire::monp::{CallType, Message};

use crate::relay::Relay;
use crate::support::*;
use crate::timing::{COMMAND, compare, heading, time};

/// A burst may last 30 s.
const ROUNDS: usize = 1200;

struct Case {
    method: &'static str,
    params: Value,
    /// The method that makes way for the next.
    undo: Option<&'static str>,
    tap: Tap,
    /// Tells its datagram from repeats of earlier ones.
    is_its: fn(&[u8]) -> bool,
}

pub(crate) fn run(lab: &mut Lab) -> bool {
    let mut radio = lab.radio("crew", &fireground());
    radio.act("call.start", "");
    radio.await_states(&["S3 T2"]);
    let mut relays = Relay::BOTH.map(|relay| {
        let path = lab.path(relay.name());
        let process = relay.start(lab, radio.host, path.display(), relay.endpoint(lab.network.ports().monp));
        (Rpc::connect(&path).unwrap(), lab.tap(relay.group()), process)
    });
    let mut measure = |radio: &mut Radio, Case { method, params, undo, tap, is_its }| {
        let line = &format!("{}\n", Rpc::request(method, params));
        let ours = || {
            let taken = ask(&mut radio.rpc, line, &tap, is_its);
            undo.into_iter().for_each(|undo| _ = radio.act(undo, ""));
            taken
        };
        compare(
            method,
            ROUNDS,
            COMMAND,
            ours,
            relays.each_mut().map(|(rpc, tap, _)| || ask(rpc, line, tap, |_| true)),
        )
    };

    heading("Request to datagram, µs");
    let press = Case {
        method: "floor.request",
        params: json!({"group": "fireground"}),
        undo: Some("floor.release"),
        tap: lab.floor_tap(IPV4),
        is_its: |payload| floor::Message::decode_all(payload).unwrap()[0].kind == Kind::Request,
    };
    let mut is_met = measure(&mut radio, press);
    let upgrade = Case {
        method: "call.upgrade",
        params: json!({"group": "fireground", "type": "emergency"}),
        undo: Some("call.downgrade"),
        tap: lab.tap(IPV4),
        is_its: |payload| matches!(Message::decode(payload), Ok(Message::GroupCallAnnouncement(m)) if m.call_type == CallType::Emergency),
    };
    is_met &= measure(&mut radio, upgrade);

    radio.act("floor.request", "");
    eventually("the floor", || (radio.floor() == "has-permission").then_some(()));
    let (method, params) =
        Request::Speak(Utterance::for_group("fireground", None, sound::packet(0).frames)).to_call();
    let speech =
        Case { method, params, undo: None, tap: lab.speech_tap(IPV4), is_its: |payload| payload.len() > 40 };
    measure(&mut radio, speech) && is_met
}

fn ask(rpc: &mut Rpc, line: &str, tap: &Tap, is_its: fn(&[u8]) -> bool) -> Duration {
    waiting_packets(tap);
    let arrival = || std::iter::repeat_with(|| next_packet(tap)).find(|sent| is_its(&sent.payload));
    let taken = time(|| rpc.write(line), || arrival().unwrap().time);
    assert!(rpc.read().unwrap().get("result").is_some());
    taken
}
