//! Counts what two daemons allocate while one talks to the other, on every path that speech can take.

use std::io::Read;
use std::os::unix::net::UnixStream;
use std::thread::sleep;

use mcptt_protocol::api::{Request, Target, Utterance};
use mcptt_protocol::wire::amr::Frame;

use crate::peer::{self, Voice};
use crate::roles;
use crate::support::*;
use crate::timing::verdict;

const PACKETS: usize = 40;
/// The first packets of a burst give the buffers their size.
const WARM_UP: usize = 5;

pub(crate) fn run(lab: &mut Lab) -> bool {
    println!("\n{:<40}{:>8}{:>10}", format!("Allocations in {PACKETS} packets"), "talker", "listener");
    peer::keys(lab);
    let hosts = [(); 2].map(|()| lab.add_host());
    hosts.iter().for_each(|&host| await_link_local(lab.host(host)));
    let mut is_met = true;
    for is_keyed in [false, true] {
        for call in ["group call", "broadcast", "private call"] {
            for source in ["rtp_in", "speech.send"] {
                let counts = talk(lab, hosts, call, source, is_keyed);
                let name = format!("{call}, {source}{}", if is_keyed { ", SRTP" } else { "" });
                print!("{name:<40}{:>8}{:>10}", counts[0], counts[1]);
                is_met &= verdict(counts == [0, 0]);
            }
        }
    }
    is_met
}

/// The listener passes each packet to both `rtp_out` and a subscriber.
fn talk(lab: &Lab, hosts: [usize; 2], call: &str, source: &str, is_keyed: bool) -> [u64; 2] {
    let names = hosts.map(|host| format!("{host}-{call}-{source}-{is_keyed}").replace([' ', '.'], "-"));
    let [microphone, loudspeaker] = hosts.map(|host| lab.local_socket(host));
    let rtp_in = lab.free_port(hosts[0]);
    let wiring =
        [format!("rtp_in = \"{rtp_in}\""), format!("rtp_out = \"{}\"", loudspeaker.local_addr().unwrap())];
    let [mut talker, listener] = [0, 1].map(|own| {
        let keys = [wiring[own].as_str(), "key_file = \"crew.key\""];
        let keys = &keys[..1 + usize::from(is_keyed)];
        let (other, address) = (id(&names[1 - own]), lab.host(hosts[1 - own]).ipv4());
        let settings = format!(
            "private = {{ {} }}\n{}{}\n[[peer]]\nname = \"other\"\nid = {other:?}\naddress = \"{address}\"",
            keys.join(", "),
            fireground(),
            keys.join("\n")
        );
        lab.configure(hosts[own], &names[own], &settings);
        let mut daemon = roles::command("daemon");
        let mut radio =
            lab.start_as(hosts[own], &names[own], daemon.args(lab.daemon_command(&names[own]).get_args()));
        radio.await_link(true);
        radio
    });

    let target = if call == "private call" {
        Target::Peer("other".to_owned())
    } else {
        Target::Group("fireground".to_owned())
    };
    let (method, mut params) = Request::Listen(target.clone()).to_call();
    let (mut subscriber, mut events) = (listener.connect(), talker.connect());
    subscriber.call(method, params.clone());
    events.call("subscribe", json!({}));
    params["broadcast"] = json!(call == "broadcast");
    let press = talker.rpc.call("floor.request", params)["floor"]["press"].as_u64();
    events.event("floor.granted");

    let (method, params) = Request::Speak(Utterance::new(target, press, sound::packet(0).frames)).to_call();
    let mut voice = Voice::new(1);
    let mut statuses = [&talker, &listener].map(Radio::connect);
    let mut speak = |_| {
        let (others, before) =
            (other_datagrams(&mut statuses), names.each_ref().map(|name| allocations(lab, name)));
        match source {
            "rtp_in" => _ = microphone.send_to(&voice.next(), rtp_in).unwrap(),
            _ => _ = talker.rpc.call(method, params.clone()),
        }
        subscriber.read().unwrap();
        loudspeaker.recv(&mut [0; 100]).unwrap();
        sleep(Frame::DURATION);
        assert!(before.iter().all(|&count| count > 0), "nothing is being counted");
        let counts = [0, 1].map(|radio| allocations(lab, &names[radio]) - before[radio]);
        // Call control and floor control go on beside the speech. They do allocate.
        (other_datagrams(&mut statuses) == others).then_some(counts)
    };
    let counted: Vec<_> = (0..10 * PACKETS).filter_map(&mut speak).skip(WARM_UP).take(PACKETS).collect();
    assert_eq!(counted.len(), PACKETS);
    [0, 1].map(|radio| counted.iter().map(|counts| counts[radio]).sum())
}

fn other_datagrams(radios: &mut [Rpc]) -> u64 {
    let each = radios.iter_mut().map(|radio| {
        let packets = radio.call("status", json!({}))["packets"].take();
        let count = |name| packets[name].as_u64().unwrap();
        count("sent") - count("speech_sent") + count("received") - count("speech_heard")
    });
    each.sum()
}

fn allocations(lab: &Lab, name: &str) -> u64 {
    let mut count = [0; 8];
    UnixStream::connect(lab.path(&format!("{name}.count"))).unwrap().read_exact(&mut count).unwrap();
    u64::from_be_bytes(count)
}

/// The daemon reads its interface afresh when that address has been checked for duplicates, and so allocates.
fn await_link_local(host: &Host) {
    let addresses = || host.run(|| Ok(std::fs::read_to_string("/proc/thread-self/net/if_inet6")?));
    // The flag 0x80 is "permanent", and 0x40 would be "tentative".
    let is_ready = |line: &str| line.starts_with("fe80") && line.split_whitespace().nth(4) == Some("80");
    if host.interface != "lo" && addresses().is_ok() {
        eventually("a link-local address", || addresses().unwrap().lines().any(is_ready).then_some(()));
    }
}
