//! Real daemons, and a tester that plays another radio.

mod process;
mod rpc;
pub(crate) mod sound;

use std::io::{PipeWriter, Write};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use mcptt_lab::testbed::isolation::VERDICT;
pub(crate) use mcptt_lab::testbed::{Host, Network, Packet, Ports, Tap};
use mcptt_protocol::wire::floor;
use mcptt_protocol::wire::monp::{Announcement, CallType, Message, Octets, Timestamp};
pub(crate) use nix::sys::signal::Signal;
pub(crate) use process::Process;
pub(crate) use rpc::Rpc;
pub(crate) use serde_json::{Value, json};
use tempfile::TempDir;

pub(crate) const MCPTTD: &str = env!("CARGO_BIN_EXE_mcpttd");
pub(crate) const MCPTTCTL: &str = env!("CARGO_BIN_EXE_mcpttctl");
pub(crate) const MCPTT_LAB: &str = env!("CARGO_BIN_EXE_mcptt-lab");

pub(crate) const IPV4: &str = "239.255.80.1";
pub(crate) const IPV6: &str = "ff05::80:1";

/// How long to wait for what should happen at once, on a busy machine.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

const NOTICE: &str = "NO NAMESPACES";

/// Runs the test in network namespaces or, where they are forbidden, on the loopback interface.
pub(crate) fn in_lab(test: impl FnOnce(&mut Lab)) {
    isolated(true, test);
}

/// Runs a test that cannot do without namespaces. Where they are forbidden it says so, and passes.
pub(crate) fn in_namespaces(test: impl FnOnce(&mut Lab)) {
    isolated(false, test);
}

/// Only a process with one thread can enter a user namespace, so the test runs again in a child.
fn isolated(loopback_will_do: bool, test: impl FnOnce(&mut Lab)) {
    let name = std::thread::current().name().unwrap().to_owned();
    match std::env::var(VERDICT).as_deref() {
        Ok("") => test(&mut Lab::new(Network::bridged().unwrap())),
        Ok(reason) => {
            assert!(std::env::var_os("MCPTT_REQUIRE_NAMESPACES").is_none(), "no namespaces: {reason}");
            let outcome = if loopback_will_do { "runs on the loopback interface" } else { "is SKIPPED" };
            eprintln!("{NOTICE} ({reason}): {name} {outcome}");
            if loopback_will_do {
                test(&mut Lab::new(Network::loopback().unwrap()));
            }
        }
        Err(_) => {
            let mut again = Command::new(MCPTT_LAB);
            again.args(["internal-isolate", "--"]).arg(std::env::current_exe().unwrap());
            let output = again.args(["--exact", &name, "--nocapture", "--include-ignored"]).output().unwrap();
            let (out, err) =
                (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
            // Written past the test harness, which would hide it.
            for notice in err.lines().filter(|line| line.starts_with(NOTICE)) {
                std::io::stderr().write_all(format!("{notice}\n").as_bytes()).unwrap();
            }
            print!("{out}");
            assert!(output.status.success() && out.contains(" 1 passed"), "{err}");
        }
    }
}

/// Looks until there is something to see.
#[track_caller]
pub(crate) fn eventually<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(seen) = look() {
            return seen;
        }
        assert!(Instant::now() < deadline, "timed out waiting for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

pub(crate) fn id(name: &str) -> String {
    format!("sip:{name}@fire.example")
}

/// A `[[group]]` table. More keys may follow it.
pub(crate) fn group(name: &str, address: &str) -> String {
    format!("[[group]]\nname = {name:?}\nid = {:?}\naddress = {address:?}\n", id(name))
}

pub(crate) fn fireground() -> String {
    group("fireground", IPV4)
}

pub(crate) fn unix_time(time: SystemTime) -> u64 {
    time.duration_since(UNIX_EPOCH).unwrap().as_secs()
}

pub(crate) fn element(text: &str) -> Octets {
    Octets::new(text.to_owned()).unwrap()
}

/// The announcement of a call that the user with this ID has just begun.
pub(crate) fn announcement(group: &str, user: &str, call_id: u16, call_type: CallType) -> Vec<u8> {
    Message::GroupCallAnnouncement(new_call(group, user, call_id, call_type)).encode().to_vec()
}

/// Its SDP offers nothing.
pub(crate) fn new_call(group: &str, user: &str, call_id: u16, call_type: CallType) -> Announcement {
    let now = unix_time(SystemTime::now());
    Announcement {
        call_id,
        call_type,
        refresh_interval_ms: 10_000,
        start_time: Timestamp::from_secs(now),
        change_time: Timestamp::from_secs(now),
        group: element(&id(group)),
        sdp: element("v=0\r\n"),
        originator: element(user),
        changed_by: element(user),
        confirm_mode: false,
        probe_response: false,
    }
}

/// It offers AMR-WB at this IPv4 address and port, and floor control two ports up.
pub(crate) fn sdp(address: &str, port: u16) -> Octets {
    element(&format!(
        "v=0\r\nc=IN IP4 {address}\r\nm=audio {port} RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\n\
         m=application {} udp MCPTT\r\n",
        port + 2
    ))
}

#[track_caller]
pub(crate) fn next_packet(tap: &Tap) -> Packet {
    tap.receive(Instant::now() + PATIENCE).unwrap().expect("a packet")
}

/// Passes over floor messages until one of this kind.
#[track_caller]
pub(crate) fn next_floor(tap: &Tap, kind: floor::Kind) -> floor::Message {
    let mut messages =
        std::iter::repeat_with(|| floor::Message::decode_all(&next_packet(tap).payload).unwrap())
            .take(1000)
            .flatten();
    messages.find(|message| message.kind == kind).unwrap()
}

/// What has arrived already.
pub(crate) fn waiting_packets(tap: &Tap) -> Vec<Packet> {
    std::iter::from_fn(|| tap.receive(Instant::now()).unwrap()).collect()
}

fn open_tap(host: &Host, address: &str, port: u16) -> Tap {
    Tap::open(host, (address.parse::<IpAddr>().unwrap(), port).into()).unwrap()
}

pub(crate) struct Lab {
    pub(crate) network: Network,
    directory: TempDir,
    /// Kept, or their interfaces would go when their daemons do.
    hosts: Vec<Host>,
}

impl Lab {
    pub(crate) fn new(network: Network) -> Self {
        Self { network, directory: tempfile::tempdir().unwrap(), hosts: Vec::new() }
    }

    /// The first call runs the program again, in namespaces of its own.
    #[allow(dead_code, reason = "the benchmarks share this module")]
    pub(crate) fn for_benchmark() -> Self {
        let network = match std::env::var(VERDICT).as_deref() {
            Ok("") => Network::bridged(),
            Ok(reason) => {
                println!("No network namespaces ({reason}), so this runs on the loopback interface.");
                Network::loopback()
            }
            Err(_) => {
                let mut again = Command::new(MCPTT_LAB);
                again.args(["internal-isolate", "--"]).arg(std::env::current_exe().unwrap());
                panic!("{}", again.args(std::env::args_os().skip(1)).exec())
            }
        };
        Self::new(network.unwrap())
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub(crate) fn add_host(&mut self) -> usize {
        self.hosts.push(self.network.add_host().unwrap());
        self.hosts.len() - 1
    }

    pub(crate) fn host(&self, host: usize) -> &Host {
        &self.hosts[host]
    }

    /// The tester's ear and voice in a group.
    pub(crate) fn tap(&self, address: &str) -> Tap {
        self.tap_on(self.network.observer(), address)
    }

    pub(crate) fn tap_on(&self, host: &Host, address: &str) -> Tap {
        open_tap(host, address, self.network.ports().monp)
    }

    pub(crate) fn floor_tap(&self, address: &str) -> Tap {
        open_tap(self.network.observer(), address, self.network.ports().floor)
    }

    pub(crate) fn speech_tap(&self, address: &str) -> Tap {
        open_tap(self.network.observer(), address, self.network.ports().speech)
    }

    /// For equipment on the host's own loopback interface.
    pub(crate) fn local_socket(&self, host: usize) -> UdpSocket {
        self.host(host).enable_loopback().unwrap();
        let socket = self.host(host).run(|| Ok(UdpSocket::bind("127.0.0.1:0")?)).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket
    }

    /// On that interface.
    pub(crate) fn free_port(&self, host: usize) -> SocketAddr {
        self.local_socket(host).local_addr().unwrap()
    }

    /// A daemon on a host of its own, with its link up.
    pub(crate) fn radio(&mut self, name: &str, settings: &str) -> Radio {
        let host = self.add_host();
        let mut radio = self.radio_on(host, name, settings);
        radio.await_link(true);
        radio
    }

    /// The chief, who began the call in `fireground`, and the medic.
    pub(crate) fn two_in_a_call(&mut self, settings: &str) -> [Radio; 2] {
        let mut radios = ["chief", "medic"].map(|name| self.radio(name, settings));
        radios[0].act("call.start", "");
        radios.iter_mut().for_each(|radio| radio.await_states(&["S3 T2"]));
        radios
    }

    pub(crate) fn radio_on(&self, host: usize, name: &str, settings: &str) -> Radio {
        self.configure(host, name, settings);
        self.start(host, name)
    }

    /// Writes a daemon's file. `settings` holds dotted keys, such as `user.answer`, and then the groups.
    pub(crate) fn configure(&self, host: usize, name: &str, settings: &str) {
        let (socket, on) = (self.path(&format!("{name}.sock")), self.host(host));
        let Ports { monp, speech, floor } = self.network.ports();
        let ports = if settings.contains("_port") {
            String::new()
        } else {
            format!("speech_port = {speech}\nfloor_port = {floor}\n")
        };
        let settings = settings.replace("[[group]]\n", &format!("[[group]]\n{ports}"));
        // On the loopback interface the hosts differ only by this.
        let is_shared = on.interface == "lo" && !settings.contains("network.address");
        let address =
            if is_shared { format!("network.address = \"{}\"\n", on.ipv4()) } else { String::new() };
        let config = format!(
            "user.id = {:?}\ncontrol.socket = {socket:?}\nnetwork.interface = {:?}\nnetwork.port = {monp}\n{address}{settings}",
            id(name),
            on.interface,
        );
        std::fs::write(self.path(&format!("{name}.toml")), config).unwrap();
    }

    /// Starts a daemon from the configuration that it had before.
    pub(crate) fn start(&self, host: usize, name: &str) -> Radio {
        self.start_as(host, name, &mut self.daemon_command(name))
    }

    pub(crate) fn start_as(&self, host: usize, name: &str, command: &mut Command) -> Radio {
        let mut daemon = self.spawn(host, command);
        let socket = self.path(&format!("{name}.sock"));
        let rpc = eventually("the control socket", || {
            assert!(daemon.is_running(), "{}", daemon.stderr());
            Rpc::connect(&socket).ok()
        });
        Radio { daemon, rpc, socket, host }
    }

    pub(crate) fn daemon_command(&self, name: &str) -> Command {
        let mut command = Command::new(MCPTTD);
        command.arg("--config").arg(self.path(&format!("{name}.toml")));
        command.env_remove("NOTIFY_SOCKET").env_remove("MCPTTD_LOG");
        command
    }

    pub(crate) fn spawn(&self, host: usize, command: &mut Command) -> Process {
        self.host(host).run(|| Ok(Process::spawn(command))).unwrap()
    }
}

pub(crate) struct Radio {
    pub(crate) daemon: Process,
    pub(crate) rpc: Rpc,
    pub(crate) socket: PathBuf,
    pub(crate) host: usize,
}

impl Radio {
    pub(crate) fn status(&mut self) -> Value {
        self.rpc.call("status", json!({}))
    }

    /// A method for the group `fireground`, with a call type unless that is empty.
    #[track_caller]
    pub(crate) fn act(&mut self, method: &str, call_type: &str) -> Value {
        let mut params = json!({"group": "fireground"});
        if !call_type.is_empty() {
            params["type"] = json!(call_type);
        }
        self.rpc.call(method, params)
    }

    /// For each group, such as `S3 T2`.
    pub(crate) fn states(&mut self) -> Vec<String> {
        let states =
            |group: &Value| ["state", "type_state"].map(|key| group[key].as_str().unwrap()).join(" ");
        self.status()["groups"].as_array().unwrap().iter().map(states).collect()
    }

    #[track_caller]
    pub(crate) fn await_states(&mut self, states: &[&str]) {
        eventually(&format!("{states:?}"), || (self.states() == states).then_some(()));
    }

    /// Returns the link's part of the snapshot.
    #[track_caller]
    pub(crate) fn await_link(&mut self, up: bool) -> Value {
        eventually("the link", || Some(self.status()["link"].take()).filter(|link| link["up"] == up))
    }

    #[track_caller]
    pub(crate) fn await_count(&mut self, counter: &str, count: u64) {
        eventually(&format!("{count} {counter}"), || {
            (self.status()["packets"][counter] == count).then_some(())
        });
    }

    #[track_caller]
    pub(crate) fn await_status(&mut self, what: &str, is_met: impl Fn(&Value) -> bool) -> Value {
        eventually(what, || Some(self.status()).filter(&is_met))
    }

    /// One of the packet counts.
    pub(crate) fn count(&mut self, counter: &str) -> u64 {
        self.status()["packets"][counter].as_u64().unwrap()
    }

    /// This radio talks in `fireground`, and the other must get every frame.
    #[track_caller]
    pub(crate) fn is_heard_by(&self, listener: &Self) {
        let (directory, said) = (self.socket.parent().unwrap(), sound::awb(0..5));
        std::fs::write(directory.join("said.awb"), &said).unwrap();
        let mut listen = listener.listen("fireground heard.awb --bursts 1");
        self.ctl("talk fireground said.awb").exits(0);
        listen.exits(0);
        assert_eq!(std::fs::read(directory.join("heard.awb")).unwrap(), said);
    }

    /// Sends SIGHUP, and returns the status once the daemon has taken its file or refused it.
    pub(crate) fn hang_up(&mut self) -> Value {
        let outcome = |status: &Value| [status["reloads"].clone(), status["reload_error"].clone()];
        let before = outcome(&self.status());
        self.daemon.signal(Signal::SIGHUP);
        self.await_status("the reload", |status| outcome(status) != before)
    }

    pub(crate) fn connect(&self) -> Rpc {
        Rpc::connect(&self.socket).unwrap()
    }

    /// The state of the first group's floor.
    pub(crate) fn floor(&mut self) -> String {
        self.status()["groups"][0]["floor"]["state"].as_str().unwrap().to_owned()
    }

    /// It runs in the lab's directory.
    pub(crate) fn ctl_command(&self, arguments: &str) -> Command {
        let mut command = Command::new(MCPTTCTL);
        command
            .env("MCPTTD_SOCKET", &self.socket)
            .args(arguments.split(' '))
            .current_dir(self.socket.parent().unwrap());
        command
    }

    pub(crate) fn ctl(&self, arguments: &str) -> Process {
        Process::spawn(&mut self.ctl_command(arguments))
    }

    pub(crate) fn ctl_with_input(&self, arguments: &str) -> (Process, PipeWriter) {
        let (input, pipe) = std::io::pipe().unwrap();
        (Process::spawn_with(&mut self.ctl_command(arguments), Stdio::from(input), None), pipe)
    }

    /// `mcpttctl listen`, once it is ready.
    pub(crate) fn listen(&self, arguments: &str) -> Process {
        let listen = self.ctl(&format!("listen {arguments}"));
        listen.says("listening");
        listen
    }
}
