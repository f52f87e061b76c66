//! Floods of junk and of forged datagrams.
//!
//! Call control is flooded as fast as the radios read it, so that the tests hold on any machine. To measure, set
//! `MCPTT_FLOOD` to the datagrams in a second: the flood then lasts for five seconds, and waits for nobody.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use mcptt_protocol::api::CallType::Basic;
use mcptt_protocol::wire::amr::Format;
use mcptt_protocol::wire::floor;
use mcptt_protocol::wire::monp::{
    Alert, Announcement, Broadcast, CommencementMode, Message, Octets, PrivateCall, PrivateSetup, Timestamp,
};

use crate::support::*;

/// Enough to fill every table, and then to show a leak of one forged ID for each datagram.
const FILLING: u32 = 1000;
const MEASURED: u32 = 3000;
/// KiB. That leak would take 1,700.
const FLAT: u64 = 600;

/// A flood ends by then, whatever becomes of its test.
const LONGEST: Duration = Duration::from_secs(200);

/// Another program holds it.
const HELD_PORT: u16 = 4000;

/// Where a datagram goes.
enum To {
    Group(u16),
    /// Each radio's own address.
    Radios,
}

/// Makes the flood's nth datagram.
type Forger<'a> = &'a (dyn Fn(u32, Ports) -> (To, Vec<u8>) + Sync);

/// A new user each time, whose ID is long and would clear a terminal.
fn stranger(n: u32) -> Octets {
    element(&format!("sip:\x1b[2J\n\u{9b}{n:0>560}@evil.example"))
}

fn to_group(message: &Message, ports: Ports) -> (To, Vec<u8>) {
    (To::Group(ports.monp), message.encode().to_vec())
}

/// Ever new ports and addresses, and some that cannot be listened on.
fn new_media(n: u32) -> Octets {
    match n % 3 {
        0 => sdp(IPV4, HELD_PORT),
        1 => sdp(IPV4, 5000 + (n % 10_000) as u16),
        _ => sdp(&format!("239.254.{}.{}", n / 256 % 256, n % 256), 5000),
    }
}

fn junk(n: u32, ports: Ports) -> (To, Vec<u8>) {
    let noise =
        (0..n % 1400).map(|at| (n.wrapping_add(at).wrapping_mul(2_654_435_761) >> 24) as u8).collect();
    match n % 4 {
        0 => (To::Radios, noise),
        1 => (To::Group(ports.speech), noise),
        _ => (To::Group(ports.monp), noise),
    }
}

/// Each began before the last, and so wins the merge.
fn calls(n: u32, ports: Ports) -> (To, Vec<u8>) {
    let call = new_call("fireground", "?", n as u16, Basic);
    let start_time = Timestamp::from_secs(call.start_time.as_secs() - u64::from(n) - 10);
    let call =
        Announcement { start_time, originator: stranger(n), sdp: new_media(n), confirm_mode: true, ..call };
    to_group(&Message::GroupCallAnnouncement(call), ports)
}

fn alerts(n: u32, ports: Ports) -> (To, Vec<u8>) {
    let alert = Alert {
        group: element(&id("fireground")),
        originator: stranger(n),
        organization: None,
        location: None,
    };
    to_group(&Message::GroupEmergencyAlert(alert), ports)
}

fn broadcasts(n: u32, ports: Ports) -> (To, Vec<u8>) {
    let (group, sdp) = (element(&id("fireground")), new_media(n));
    to_group(
        &Message::GroupCallBroadcast(Broadcast { call_id: n as u16, originator: stranger(n), group, sdp }),
        ports,
    )
}

fn private_calls(n: u32, ports: Ports) -> (To, Vec<u8>) {
    let callee = element(&id(if n.is_multiple_of(2) { "chief" } else { "medic" }));
    let setup = PrivateSetup {
        call: PrivateCall { call_id: n as u16, caller: stranger(n), callee },
        mode: CommencementMode::Automatic,
        emergency: false,
        sdp: sdp("192.0.2.254", ports.speech),
        location: None,
    };
    (To::Radios, Message::PrivateCallSetupRequest(setup).encode().to_vec())
}

fn talkers(n: u32, ports: Ports) -> (To, Vec<u8>) {
    use floor::Kind::{Granted, Release, Request, Taken};
    let ssrc = n / 5;
    if let Some(&kind) = [Request, Granted, Taken, Release].get(n as usize % 5) {
        return (To::Group(ports.floor), floor::Message::new(kind, ssrc, stranger(ssrc)).encode());
    }
    let mut packet = sound::packet(0);
    packet.ssrc = ssrc + 1;
    (To::Group(ports.speech), packet.encode(Format::BandwidthEfficient))
}

/// The columns of the kernel's table of a daemon's UDP sockets, for those on the group's ports.
fn sockets(daemon: u32, Ports { monp, speech, floor }: Ports) -> Vec<Vec<String>> {
    let table = std::fs::read_to_string(format!("/proc/{daemon}/net/udp")).unwrap_or_default();
    let rows = table.lines().map(|row| Vec::from_iter(row.split_whitespace().map(str::to_owned)));
    rows.filter(|row| [monp, speech, floor].iter().any(|port| row[1].ends_with(&format!(":{port:04X}"))))
        .collect()
}

struct Flood {
    socket: UdpSocket,
    ports: Ports,
    /// Each daemon's process, and its address.
    radios: [(u32, IpAddr); 2],
    /// `None` to keep the radios just busy.
    rate: Option<u32>,
    sent: AtomicU32,
    is_over: AtomicBool,
}

impl Flood {
    fn new(lab: &Lab, radios: [&Radio; 2], rate: Option<u32>) -> Self {
        // Multicast leaves by the interface that has the source address.
        let observer = lab.network.observer();
        let socket = observer.run(|| Ok(UdpSocket::bind((observer.ipv4(), 0))?)).unwrap();
        let radios = radios.map(|radio| (radio.daemon.id(), lab.host(radio.host).ipv4()));
        Self { socket, ports: lab.network.ports(), radios, rate, sent: 0.into(), is_over: false.into() }
    }

    fn during<T>(&self, forger: Forger<'_>, work: impl FnOnce() -> T) -> T {
        std::thread::scope(|scope| {
            scope.spawn(|| self.run(forger));
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
            self.is_over.store(true, Relaxed);
            outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }

    fn run(&self, forger: Forger<'_>) {
        let (start, group) = (Instant::now(), IPV4.parse().unwrap());
        while !self.is_over.load(Relaxed) && start.elapsed() < LONGEST {
            if self.is_ahead(start.elapsed()) {
                std::thread::sleep(Duration::from_millis(1));
                continue;
            }
            for _ in 0..40 {
                let (to, payload) = forger(self.sent.fetch_add(1, Relaxed), self.ports);
                let send = |to: SocketAddr| _ = self.socket.send_to(&payload, to).unwrap();
                match to {
                    To::Group(port) => send(SocketAddr::new(group, port)),
                    To::Radios => {
                        self.radios.iter().for_each(|&(_, own)| send((own, self.ports.monp).into()))
                    }
                }
            }
        }
    }

    fn is_ahead(&self, elapsed: Duration) -> bool {
        match self.rate {
            Some(rate) => f64::from(self.sent.load(Relaxed)) > f64::from(rate) * elapsed.as_secs_f64(),
            None => {
                let mut rows = self.radios.iter().flat_map(|&(daemon, _)| sockets(daemon, self.ports));
                rows.any(|row| !row[4].ends_with(":00000000"))
            }
        }
    }

    fn await_more(&self, count: u32) {
        let total = self.sent.load(Relaxed) + count;
        eventually("the flood", || (self.sent.load(Relaxed) >= total).then_some(()));
    }

    /// By the kernel, for want of room in this daemon's sockets.
    fn dropped(&self, radio: &Radio) -> u64 {
        sockets(radio.daemon.id(), self.ports).iter().map(|row| row[12].parse::<u64>().unwrap()).sum()
    }
}

/// Returns how long it took from the command to the other radio's log.
fn raise_an_emergency(chief: &mut Radio, medic: &Radio) -> Duration {
    let start = Instant::now();
    chief.act("call.start", "emergency");
    medic.daemon.says(&format!("type=\"emergency\" user={:?}", id("chief")));
    let taken = start.elapsed();
    chief.daemon.says("\"type\":\"emergency\"");
    taken
}

/// `sign` is what the log shows if the radio took the datagrams for what they pretend to be.
fn withstand(lab: &mut Lab, forger: Forger<'_>, sign: &str) {
    let radios = lab.two_in_a_call(&fireground());
    withstand_with(lab, radios, forger, sign);
}

fn withstand_with(lab: &Lab, [mut chief, mut medic]: [Radio; 2], forger: Forger<'_>, sign: &str) {
    let rate = std::env::var("MCPTT_FLOOD").ok().map(|rate| rate.parse::<u32>().unwrap());
    let _holder = lab.host(medic.host).run(|| Ok(UdpSocket::bind((IPV4, HELD_PORT))?)).unwrap();
    let (flood, start) = (Flood::new(lab, [&chief, &medic], rate), Instant::now());
    let (idle, descriptors) = (medic.daemon.memory(), medic.daemon.descriptors());

    let (filled, last, open, taken) = flood.during(forger, || {
        flood.await_more(rate.unwrap_or(FILLING));
        let (filled, mut open) = (medic.daemon.memory(), 0);
        for _ in 0..20 {
            flood.await_more(rate.map_or(MEASURED, |rate| 4 * rate) / 20);
            open = open.max(medic.daemon.descriptors());
        }
        (filled, medic.daemon.memory(), open, raise_an_emergency(&mut chief, &medic))
    });
    let (log, seconds) = (medic.daemon.stderr(), start.elapsed().as_secs_f64());
    println!(
        "{} datagrams in {seconds:.1} s, {} dropped, {:?} for each; memory {idle}, {filled}, {last} KiB; descriptors {descriptors}, \
         at most {open}; log {} lines, {} octets; emergency after {taken:?}",
        flood.sent.load(Relaxed),
        flood.dropped(&medic),
        medic.daemon.processor_time() / medic.count("received") as u32,
        log.lines().count(),
        log.len(),
    );
    assert!(last <= filled + FLAT, "memory grew from {filled} to {last} KiB");
    // Two for the call and for each of eight broadcasts.
    assert!(open <= descriptors + 18, "{open} descriptors");
    assert!(log.contains(sign) && !log.contains("link.down reason=\"cannot"));
    assert!((log.len() as f64) < 80_000.0 + 3000.0 * seconds, "{} octets of log", log.len());
    assert!(log.lines().all(|line| line.starts_with("20") && !line.contains(char::is_control)));
    medic.await_states(&["S3 T1"]);
}

#[test]
fn of_junk() {
    in_namespaces(|lab| withstand(lab, &junk, "dropped a malformed datagram"));
}

#[test]
fn of_calls() {
    in_namespaces(|lab| withstand(lab, &calls, "call.merged"));
}

#[test]
fn of_alerts() {
    in_namespaces(|lab| withstand(lab, &alerts, "alert.raised"));
}

#[test]
fn of_broadcasts() {
    in_namespaces(|lab| withstand(lab, &broadcasts, "broadcast.established"));
}

#[test]
fn of_private_calls() {
    in_namespaces(|lab| withstand(lab, &private_calls, "evil.example"));
}

#[test]
fn of_talkers() {
    in_namespaces(|lab| withstand(lab, &talkers, "floor.taken"));
}

#[test]
fn of_recordings_and_altered_ones_under_a_key() {
    in_namespaces(|lab| {
        Process::spawn(Command::new(MCPTTCTL).args(["key", "new"]).arg(lab.path("crew.key"))).exits(0);
        let taps = [lab.tap(IPV4), lab.floor_tap(IPV4), lab.speech_tap(IPV4)];
        let radios = lab.two_in_a_call(&format!("{}key_file = \"crew.key\"", fireground()));
        radios[0].is_heard_by(&radios[1]);
        let recordings = taps.each_ref().map(waiting_packets);
        drop(taps);
        // The first 20 octets hold the key's ID and the session, or the SSRC. New ones cost a key derivation.
        let forger = |n: u32, ports: Ports| {
            let (kind, at) = (n as usize % 3, n as usize / 3 % 17);
            let mut payload = recordings[kind][n as usize / 51 % recordings[kind].len()].payload.clone();
            if at > 0 {
                payload[at..at + 4].copy_from_slice(&n.to_be_bytes());
            }
            (To::Group([ports.monp, ports.floor, ports.speech][kind]), payload)
        };
        withstand_with(lab, radios, &forger, "key.mismatch");
    });
}

#[test]
fn more_junk_than_can_be_read_on_the_media_ports_starves_no_call_control() {
    in_namespaces(|lab| {
        // With no repeats, one lost datagram would lose the emergency.
        let settings = format!("profile = \"strict\"\n{}refresh_interval = \"20s\"", fireground());
        let [mut chief, mut medic] = ["chief", "medic"].map(|name| lab.radio(name, &settings));
        let flood = Flood::new(lab, [&chief, &medic], Some(u32::MAX));
        let media: Forger<'_> =
            &|n, ports| (To::Group([ports.speech, ports.floor][n as usize % 2]), vec![0x80; 60]);
        let taken = flood.during(media, || {
            eventually("an overflow", || (flood.dropped(&medic) > 0).then_some(()));
            raise_an_emergency(&mut chief, &medic)
        });
        println!(
            "{} datagrams, {} dropped; emergency after {taken:?}",
            flood.sent.load(Relaxed),
            flood.dropped(&medic)
        );
        assert!(taken < Duration::from_secs(10));
        medic.await_states(&["S3 T1"]);
    });
}

#[test]
fn what_a_full_socket_drops_is_counted() {
    const SENT: u64 = 2000;
    in_lab(|lab| {
        let (tap, mut radio) = (lab.tap(IPV4), lab.radio("chief", &fireground()));
        radio.daemon.signal(Signal::SIGSTOP);
        (0..SENT).for_each(|_| tap.send(&[0; 1000]).unwrap());
        radio.daemon.signal(Signal::SIGCONT);
        // The kernel tells of them with the next one that gets through.
        let mut sent = SENT;
        eventually("every datagram to be accounted for", || {
            let counted = radio.count("received") + radio.count("overflowed");
            (counted == sent).then_some(()).or_else(|| {
                sent += 1;
                tap.send(&[0]).unwrap();
                None
            })
        });
        assert!(radio.count("overflowed") > 0);
    });
}

/// A hold-up leaves speech and the message that ends it waiting on different sockets.
#[test]
fn a_backlog_of_speech_is_played_before_the_floor_is_released() {
    in_lab(|lab| {
        let mut radio = lab.radio("medic", &format!("profile = \"strict\"\n{}", fireground()));
        let (floor, speech) = (lab.floor_tap(IPV4), lab.speech_tap(IPV4));
        let mut call = new_call("fireground", &id("chief"), 1, Basic);
        call.sdp = sdp(IPV4, lab.network.ports().speech);
        lab.tap(IPV4).send(&Message::GroupCallAnnouncement(call).encode()).unwrap();
        radio.await_states(&["S3 T2"]);
        let tell = |kind| floor.send(&floor::Message::new(kind, 0, element(&id("chief"))).encode()).unwrap();
        tell(floor::Kind::Taken);
        eventually("the talker", || (radio.floor() == "has-no-permission").then_some(()));

        radio.daemon.signal(Signal::SIGSTOP);
        (0..20).for_each(|number| speech.send(&sound::packet(number).encode(Format::default())).unwrap());
        tell(floor::Kind::Release);
        radio.daemon.signal(Signal::SIGCONT);
        // On a slow machine the speech may be too late to play. It is still not taken for a new burst.
        let status = radio.await_status("all of them", |status| {
            ["received", "late"].iter().filter_map(|name| status["packets"][name].as_u64()).sum::<u64>() == 23
        });
        assert_eq!(status["groups"][0]["floor"]["state"], "silence");
    });
}
