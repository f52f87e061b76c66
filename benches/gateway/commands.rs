//! From a command on the control socket to its datagram.

use std::net::SocketAddr;

use mcptt_protocol::wire::floor::{self, Kind};
use mcptt_protocol::wire::monp::{CallType, Message};

use crate::roles::relay;
use crate::support::*;
use crate::timing::{Limits, compare, heading, time};

const ROUNDS: usize = 2000;
const RELAYED: &str = "239.255.80.2";

pub(crate) fn run(lab: &mut Lab) -> bool {
    let mut radio = lab.radio("crew", &fireground());
    radio.act("call.start", "");
    radio.await_states(&["S3 T2"]);
    let (path, to) =
        (lab.path("relay.sock"), SocketAddr::new(RELAYED.parse().unwrap(), lab.network.ports().monp));
    let _relay = relay(lab, radio.host, path.to_str().unwrap(), to);
    let (mut bare, relayed) = (Rpc::connect(&path).unwrap(), lab.tap(RELAYED));

    heading("Command to datagram, µs");
    let mut measure = |method, call_type: Option<&str>, undo, tap: Tap, is_its: fn(&[u8]) -> bool| {
        let mut params = json!({"group": "fireground"});
        call_type.into_iter().for_each(|name| params["type"] = json!(name));
        let line = format!("{}\n", Rpc::request(method, params));
        let ask = |rpc: &mut Rpc, tap: &Tap, is_its: fn(&[u8]) -> bool| {
            waiting_packets(tap);
            let arrival = || std::iter::repeat_with(|| next_packet(tap)).find(|sent| is_its(&sent.payload));
            let taken = time(|| rpc.write(&line), || arrival().unwrap().time);
            assert!(rpc.read().unwrap().get("result").is_some());
            taken
        };
        let ours = || {
            let taken = ask(&mut radio.rpc, &tap, is_its);
            radio.act(undo, "");
            taken
        };
        compare(method, ROUNDS, Limits(1.5, Some(2.0)), ours, || ask(&mut bare, &relayed, |_| true))
    };
    let press = measure("floor.request", None, "floor.release", lab.floor_tap(IPV4), |payload| {
        floor::Message::decode_all(payload).unwrap()[0].kind == Kind::Request
    });
    let upgrade = measure(
        "call.upgrade",
        Some("emergency"),
        "call.downgrade",
        lab.tap(IPV4),
        |payload| matches!(Message::decode(payload), Ok(Message::GroupCallAnnouncement(m)) if m.call_type == CallType::Emergency),
    );
    press && upgrade
}
