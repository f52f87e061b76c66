//! What the daemon holds, and what it does when there is nothing to do.

use std::thread::sleep;
use std::time::Duration;

use crate::peer::{self, Talker};
use crate::relay::Relay;
use crate::support::*;
use crate::timing::verdict;

const MOST_KIB: u64 = 5 * 1024;
const CALLS: u16 = 10_000;
/// By then the tables of peers, talkers and SRTP streams are full.
const SETTLED: u16 = 2500;
/// The heap may touch a few more pages. A leak of 9 octets for each call would be more.
const MOST_GROWTH_KIB: u64 = 64;

/// Longer than any period that the daemon has.
const WATCH: Duration = Duration::from_secs(70);

/// Calls alternate between the user's own and a new stranger's, who talks under the group's key.
pub(crate) fn memory(lab: &mut Lab) -> bool {
    let keys = peer::keys(lab);
    let quick = "timers = { tfg1 = \"2ms\", tfg3 = \"1ms\", tfg5 = \"1ms\" }";
    let mut radio =
        lab.radio("crew", &format!("{quick}\n{}key_file = \"crew.key\"\nenvelope = false", fireground()));
    let (mut events, mut subscriber) = (radio.connect(), radio.connect());
    events.call("subscribe", json!({}));
    subscriber.call("speech.subscribe", json!({"group": "fireground"}));
    let bare = Relay::Bare.start(lab, radio.host, lab.free_port(radio.host), lab.free_port(radio.host));

    println!("\n{:<40}{:>9}{:>11}", "Memory in a call, KiB", "resident", "anonymous");
    let show = |name: &str, process: &Process| {
        print!("{name:<40}{:>9}{:>11}", process.resident(), process.memory());
        process.resident()
    };
    let (mut is_met, mut settled) = (true, 0);
    for number in 1..=CALLS {
        if number % 2 == 0 {
            let joined = || _ = events.event("call.established");
            let mut talker = Talker::call(lab, ("fireground", IPV4), number, Some(keys.clone()), joined);
            events.event("floor.taken");
            talker.next()();
            while subscriber.read().unwrap()["params"]["end"] == true {}
        } else {
            radio.act("call.start", "");
            events.event("call.established");
        }
        if [2, SETTLED, CALLS].contains(&number) {
            let resident = show(&format!("call {number}"), &radio.daemon);
            settled = if number <= SETTLED { resident } else { settled };
            is_met &= verdict(resident <= MOST_KIB.min(settled + MOST_GROWTH_KIB));
        }
        radio.act("call.release", "");
        while events.event("state")["to"] != "S1" {}
    }
    show("the bare relay", &bare);
    println!();
    is_met
}

/// Of a daemon that has been in a call, and has a client that follows its events.
pub(crate) fn idle(lab: &mut Lab) -> bool {
    let [mut chief, mut medic] = lab.two_in_a_call(&fireground());
    chief.is_heard_by(&medic);
    for radio in [&mut chief, &mut medic] {
        radio.act("call.release", "");
    }
    chief.await_status("every timer to end", |status| status["groups"][0]["timers"] == json!({}));
    chief.rpc.call("subscribe", json!({}));
    let bare = Relay::Bare.start(lab, chief.host, lab.free_port(chief.host), lab.free_port(chief.host));
    sleep(Duration::from_secs(1));
    let count = || [&chief.daemon, &bare].map(Process::wake_ups);
    let before = count();
    sleep(WATCH);
    let after = count();
    let [ours, bare] = [0, 1].map(|at| after[at] - before[at]);
    print!("\nWake-ups in {} s with no call: {ours}; the bare relay: {bare}", WATCH.as_secs());
    verdict(ours == 0)
}
