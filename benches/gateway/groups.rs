//! Processor time for each packet, in a daemon with 200 groups and in one with 20. Every group is in a call.

use std::thread::sleep;
use std::time::Duration;

use crate::peer::{Talker, Voice};
use crate::support::*;
use crate::timing::verdict;

const HIGHEST_RATIO: f64 = 1.2;

/// Both daemons get the same number of packets, by turns, and each packet wakes its daemon.
const PACKETS: usize = 5000;
const BETWEEN: Duration = Duration::from_micros(500);

pub(crate) fn run(lab: &mut Lab) -> bool {
    println!(
        "\n{:<40}{:>10}{:>11}{:>7}",
        "Processor time for each packet, µs", "20 groups", "200 groups", "ratio"
    );
    let mut gateways = [20, 200].map(|groups| Gateway::start(lab, groups));
    let by_turns = compare("the groups talk by turns", &mut gateways, PACKETS, BETWEEN, |gateway, number| {
        let at = number % gateway.talkers.len();
        gateway.talkers[at].next()();
    });
    let one =
        compare("one group talks", &mut gateways, PACKETS, BETWEEN, |gateway, _| gateway.talkers[0].next()());

    for Gateway { radio, .. } in &mut gateways {
        let floor = |status: &Value, state| status["groups"][1]["floor"]["state"] == state;
        radio.await_status("an idle floor", |status| floor(status, "silence"));
        radio.rpc.call("floor.request", json!({"group": "g1"}));
        radio.await_status("the floor", |status| floor(status, "has-permission"));
    }
    let own = compare("the user talks", &mut gateways, 1000, Duration::from_millis(10), |gateway, _| {
        gateway.microphone.send(&gateway.voice.next()).unwrap();
    });
    by_turns && one && own
}

struct Gateway {
    radio: Radio,
    talkers: Vec<Talker>,
    microphone: std::net::UdpSocket,
    voice: Voice,
}

impl Gateway {
    fn start(lab: &mut Lab, count: u16) -> Self {
        let host = lab.add_host();
        let (microphone, rtp_in, rtp_out) =
            (lab.local_socket(host), lab.free_port(host), lab.free_port(host));
        microphone.connect(rtp_in).unwrap();
        let groups: Vec<_> =
            (0..count).map(|n| (format!("g{n}"), format!("239.255.{count}.{}", n + 1))).collect();
        let tables = groups.iter().map(|(name, address)| {
            let input = if name == "g1" { format!("rtp_in = \"{rtp_in}\"\n") } else { String::new() };
            format!("{}rtp_out = \"{rtp_out}\"\n{input}", group(name, address))
        });
        let mut radio = lab.radio_on(host, &format!("crew{count}"), &tables.collect::<String>());
        radio.await_link(true);
        let mut events = radio.connect();
        events.call("subscribe", json!({}));
        let talkers = groups.iter().zip(1..).map(|((name, address), number)| {
            Talker::call(lab, (name, address), number, None, || _ = events.event("call.established"))
        });
        Self { talkers: talkers.collect(), radio, microphone, voice: Voice::new(0) }
    }

    /// Call control is counted too: each call is announced every 10 s.
    fn packets(&mut self) -> [u64; 2] {
        let packets = self.radio.status()["packets"].take();
        let sum = |names: [&str; 2]| names.iter().map(|name| packets[name].as_u64().unwrap()).sum();
        [sum(["received", "sent"]), sum(["speech_heard", "speech_sent"])]
    }
}

fn compare(
    name: &str,
    gateways: &mut [Gateway; 2],
    count: usize,
    between: Duration,
    send: impl Fn(&mut Gateway, usize),
) -> bool {
    let times = |gateways: &[Gateway; 2]| {
        sleep(Duration::from_millis(20));
        gateways.each_ref().map(|gateway| gateway.radio.daemon.processor_time())
    };
    let (before, began) = (gateways.each_mut().map(Gateway::packets), times(gateways));
    for number in 0..count {
        for gateway in &mut *gateways {
            send(gateway, number);
            sleep(between);
        }
    }
    let (ended, after) = (times(gateways), gateways.each_mut().map(Gateway::packets));
    let [few, many] = [0, 1].map(|at| {
        assert!(after[at][1] - before[at][1] >= count as u64, "speech was lost");
        (ended[at] - began[at]).as_secs_f64() * 1e6 / (after[at][0] - before[at][0]) as f64
    });
    print!("{name:<40}{few:>10.1}{many:>11.1}{:>7.2}", many / few);
    verdict(many / few <= HIGHEST_RATIO)
}
