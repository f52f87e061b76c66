//! systemd's protocols, with the test in the place of the manager and of the journal.

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader, ErrorKind};
use std::os::fd::OwnedFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{SocketAddr, UnixDatagram, UnixListener, UnixStream};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use mcptt_protocol::wire::monp::CallType;
use nix::sys::stat::{Mode, fstat};

use crate::support::*;

/// What a manager does between fork and exec, given the socket as stdin.
const ACTIVATE: &str = "exec 3<&0 </dev/null; export LISTEN_PID=$$ LISTEN_FDS=1";

/// Takes datagrams of `NAME=value` lines, as both the manager and the journal do.
pub(crate) struct Inbox(UnixDatagram);

type Message = BTreeMap<String, String>;

impl Inbox {
    pub(crate) fn at(path: &Path) -> Self {
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        Self(UnixDatagram::bind(path).unwrap())
    }

    fn within(&self, time: Duration) -> Option<Message> {
        self.0.set_read_timeout(Some(time)).unwrap();
        let mut message = vec![0; 1 << 16];
        let length = self.0.recv(&mut message).ok()?;
        let mut fields = Message::new();
        for line in str::from_utf8(&message[..length]).unwrap().lines() {
            let (name, value) = line.split_once('=').unwrap();
            assert_eq!(fields.insert(name.to_owned(), value.to_owned()), None, "two of {name}");
        }
        Some(fields)
    }

    #[track_caller]
    fn next(&self) -> Message {
        self.within(PATIENCE).expect("a message")
    }

    /// Passes over messages until one in which this field begins so.
    #[track_caller]
    pub(crate) fn find(&self, name: &str, start: &str) -> Message {
        eventually(&format!("{name}={start}"), || {
            Some(self.next())
                .filter(|message| message.get(name).is_some_and(|value| value.starts_with(start)))
        })
    }
}

/// A host with a configuration named `radio`, and no daemon yet.
fn prepare(lab: &mut Lab) -> usize {
    let host = lab.add_host();
    lab.configure(host, "radio", &fireground());
    host
}

fn edit(lab: &Lab, change: impl FnOnce(String) -> String) {
    fs::write(lab.path("radio.toml"), change(fs::read_to_string(lab.path("radio.toml")).unwrap())).unwrap();
}

pub(crate) fn without_socket(config: String) -> String {
    config.split_inclusive('\n').filter(|line| !line.starts_with("control.socket")).collect()
}

/// The daemon, after some shell commands in a process and a mount namespace that become its own.
fn after(lab: &Lab, script: &str) -> Command {
    let mut command = Command::new("unshare");
    command.args(["--mount", "sh", "-ec", &format!(r#"{script}; exec "$0" --config radio.toml"#), MCPTTD]);
    command.current_dir(lab.path("")).env_remove("NOTIFY_SOCKET").env_remove("MCPTTD_LOG");
    command
}

fn activate(lab: &Lab, host: usize, socket: impl Into<OwnedFd>, more: &str) -> Process {
    let mut command = after(lab, &format!("{ACTIVATE}; {more}"));
    lab.host(host).run(|| Ok(Process::spawn_with(&mut command, socket.into().into(), None))).unwrap()
}

fn connect(lab: &Lab) -> Rpc {
    eventually("the control socket", || Rpc::connect(&lab.path("radio.sock")).ok())
}

fn stop(mut daemon: Process) {
    daemon.signal(Signal::SIGTERM);
    daemon.exits(0);
}

#[test]
fn the_manager_hears_of_readiness_reloads_and_the_stop() {
    in_lab(|lab| {
        let (host, manager) = (prepare(lab), Inbox::at(&lab.path("notify")));
        let daemon = lab.spawn(host, lab.daemon_command("radio").env("NOTIFY_SOCKET", lab.path("notify")));
        let ready = manager.next();
        assert_eq!(ready["READY"], "1");
        assert!(ready["STATUS"].starts_with(&format!(
            "{} on {}, link ",
            id("radio"),
            lab.host(host).interface
        )));
        Rpc::connect(&lab.path("radio.sock")).unwrap().call("status", json!({}));

        let reload = || {
            let microseconds =
                || Duration::from(nix::time::ClockId::CLOCK_MONOTONIC.now().unwrap()).as_micros();
            let before = microseconds();
            daemon.signal(Signal::SIGHUP);
            let stamp = manager.find("RELOADING", "1")["MONOTONIC_USEC"].parse().unwrap();
            assert!((before..=microseconds()).contains(&stamp));
            manager.find("READY", "1").remove("STATUS").unwrap()
        };
        edit(lab, |config| config + "mistake");
        assert!(reload().ends_with("; configuration NOT reloaded"));
        edit(lab, |config| config.replace("mistake", ""));
        assert!(!reload().contains("NOT"));

        stop(daemon);
        manager.find("STOPPING", "1");
    });
}

#[test]
fn a_radio_without_a_link_is_ready_and_its_status_follows_the_link() {
    in_namespaces(|lab| {
        let host = prepare(lab);
        // An abstract address belongs to a network namespace.
        let address = SocketAddr::from_abstract_name("manager").unwrap();
        let manager = Inbox(lab.host(host).run(|| Ok(UnixDatagram::bind_addr(&address)?)).unwrap());
        lab.host(host).set_interface(false).unwrap();
        let _daemon = lab.spawn(host, lab.daemon_command("radio").env("NOTIFY_SOCKET", "@manager"));
        let status = "sip:radio@fire.example on wlan0, link";
        assert_eq!(manager.find("READY", "1")["STATUS"], format!("{status} DOWN: wlan0 is down"));
        lab.host(host).set_interface(true).unwrap();
        manager.find("STATUS", &format!("{status} up"));
    });
}

fn watched(lab: &Lab, host: usize, pid: &str) -> (Process, Inbox) {
    let manager = Inbox::at(&lab.path("notify"));
    let script = format!("export NOTIFY_SOCKET=$PWD/notify WATCHDOG_USEC=150000 WATCHDOG_PID={pid}");
    let daemon = lab.spawn(host, &mut after(lab, &script));
    manager.find("READY", "1");
    (daemon, manager)
}

#[test]
fn the_watchdog_is_fed_until_the_loop_is_stuck() {
    in_namespaces(|lab| {
        let host = prepare(lab);
        let (mut daemon, manager) = watched(lab, host, "$$");
        let start = Instant::now();
        (0..10).for_each(|_| drop(manager.find("WATCHDOG", "1")));
        assert!(start.elapsed() < Duration::from_secs(15));

        // Like a disk that hangs: the next save waits for a reader.
        let draft = lab.path("radio.sock.state.new");
        nix::unistd::mkfifo(&draft, Mode::S_IRWXU).unwrap();
        let mut rpc = connect(lab);
        rpc.write(format!("{}\n", Rpc::request("alert.raise", json!({"group": "fireground"}))));
        eventually("silence", || manager.within(Duration::from_secs(1)).is_none().then_some(()));
        assert!(daemon.is_running());

        let saved = fs::read_to_string(draft).unwrap();
        assert!(saved.contains("alerts"), "{saved}");
        manager.find("WATCHDOG", "1");
    });
}

#[test]
fn the_watchdog_of_another_process_is_not_fed() {
    in_namespaces(|lab| {
        let host = prepare(lab);
        let (_daemon, manager) = watched(lab, host, "1");
        while let Some(message) = manager.within(Duration::from_millis(500)) {
            assert!(!message.contains_key("WATCHDOG"));
        }
    });
}

#[test]
fn a_manager_that_reads_nothing_does_not_stop_the_radio() {
    in_namespaces(|lab| {
        let host = prepare(lab);
        let (daemon, _manager) = watched(lab, host, "$$ WATCHDOG_USEC=3000");
        daemon.says("cannot notify systemd");
        daemon.signal(Signal::SIGHUP);
        daemon.says("reloaded");
        connect(lab).call("status", json!({}));
        stop(daemon);
    });
}

#[test]
fn an_activated_radio_is_on_the_air_with_no_client_and_clients_wait_through_a_restart() {
    in_namespaces(|lab| {
        let (mut chief, host) = (lab.radio("chief", &fireground()), prepare(lab));
        edit(lab, without_socket);
        let socket = UnixListener::bind(lab.path("radio.sock")).unwrap();
        let start = || activate(lab, host, socket.try_clone().unwrap(), ":");

        let mut daemon = start();
        daemon.says("link.up");
        chief.act("call.start", "");
        daemon.says("call.established");
        connect(lab).call("alert.raise", json!({"group": "fireground"}));
        assert!(lab.path("radio.sock.state").exists());

        for signal in [Signal::SIGTERM, Signal::SIGKILL] {
            daemon.signal(signal);
            eventually("the exit", || (!daemon.is_running()).then_some(()));
            let mut early = Rpc::connect(&lab.path("radio.sock")).unwrap();
            early.write(format!("{}\n", Rpc::request("status", json!({}))));
            daemon = start();
            assert_eq!(early.read().unwrap()["result"]["user"], id("radio"));
            daemon.says("alert.raised");
        }
    });
}

#[test]
fn a_second_daemon_cannot_take_an_inherited_socket() {
    in_namespaces(|lab| {
        let host = prepare(lab);
        let socket = UnixListener::bind(lab.path("radio.sock")).unwrap();
        let first = activate(lab, host, socket.try_clone().unwrap(), ":");
        first.says("with its control socket at");
        assert!(activate(lab, host, socket.try_clone().unwrap(), ":").exits(1).contains("another mcpttd"));
        assert!(lab.spawn(host, &mut lab.daemon_command("radio")).exits(1).contains("another mcpttd"));
        stop(first);
        let by_hand = lab.spawn(host, &mut lab.daemon_command("radio")).exits(1);
        assert!(by_hand.contains("another program is listening"), "{by_hand}");
        assert!(lab.path("radio.sock").exists());
    });
}

#[test]
#[ignore = "needs getfacl"]
fn an_inherited_socket_gets_the_groups_of_each_configuration_and_keeps_none_of_the_last() {
    in_namespaces(|lab| {
        let host = prepare(lab);
        let path = lab.path("radio.sock");
        let socket = UnixListener::bind(&path).unwrap();
        let named_groups = || {
            let list = Command::new("getfacl").args(["--numeric", "--absolute-names"]).arg(&path).output();
            String::from_utf8(list.unwrap().stdout).unwrap().contains("group:0:rw-")
        };
        let start = || {
            let daemon = activate(lab, host, socket.try_clone().unwrap(), ":");
            daemon.says("with its control socket at");
            daemon
        };
        // The lab's user namespace has only this group.
        let (plain, setting) =
            (fs::read_to_string(lab.path("radio.toml")).unwrap(), "control.read_only_group = 0\n");

        let daemon = start();
        assert!(!named_groups());
        edit(lab, |_| format!("{setting}{plain}"));
        daemon.signal(Signal::SIGHUP);
        daemon.says("reloaded");
        assert!(named_groups());
        stop(daemon);

        edit(lab, |_| plain.clone());
        let daemon = start();
        assert_eq!((named_groups(), path.metadata().unwrap().mode() & 0o777), (false, 0o660));
        stop(daemon);

        edit(lab, |_| format!("{setting}{plain}"));
        let _daemon = start();
        assert!(named_groups());
    });
}

#[test]
fn control_socket_wins_over_an_inherited_one_whose_clients_are_told_so() {
    in_namespaces(|lab| {
        let host = prepare(lab);
        let daemon = activate(lab, host, UnixListener::bind(lab.path("other.sock")).unwrap(), ":");
        connect(lab).call("status", json!({}));
        daemon.says("other.sock, which was passed in, are turned away");
        let mut stray = Command::new(MCPTTCTL);
        stray.arg("--socket").arg(lab.path("other.sock")).arg("status");
        let told = Process::spawn(&mut stray).exits(1);
        assert!(told.contains(lab.path("radio.sock").to_str().unwrap()), "{told}");
        stop(daemon);
        assert!(lab.path("other.sock").exists() && !lab.path("radio.sock").exists());
    });
}

#[test]
fn descriptors_of_the_wrong_kind_or_number_are_refused_and_those_of_another_process_ignored() {
    in_namespaces(|lab| {
        let host = prepare(lab);
        let listener = |name| OwnedFd::from(UnixListener::bind(lab.path(name)).unwrap());
        let nameless = UnixListener::bind_addr(&SocketAddr::from_abstract_name("radio").unwrap()).unwrap();
        for (descriptor, more, reason) in [
            (listener("a"), "exec 4<&3; LISTEN_FDS=2", "there are 2 of them"),
            (listener("b"), "exec 3<&-", "fd 3 is not a"),
            (fs::File::open("/dev/null").unwrap().into(), ":", "fd 3 is not a socket"),
            (UnixDatagram::unbound().unwrap().into(), ":", "not a valid unix stream socket"),
            (UnixStream::pair().unwrap().0.into(), ":", "it is not listening"),
            (nameless.into(), ":", "it has no path"),
        ] {
            let told = activate(lab, host, descriptor, more).exits(1);
            assert!(told.contains(reason) && told.contains("ListenStream="), "{told}");
        }
        let daemon = activate(lab, host, listener("c"), "LISTEN_PID=1");
        connect(lab).call("status", json!({}));
        assert!(!daemon.stderr().contains("passed in"));
    });
}

/// A daemon whose stderr is a stream, as the journal gives one. `JOURNAL_STREAM` is off by `error`.
fn journalled(lab: &Lab, host: usize, error: u64) -> (Process, Inbox, BufReader<UnixStream>) {
    let journal = Inbox::at(&lab.path("run/systemd/journal/socket"));
    let (ours, stderr) = UnixStream::pair().unwrap();
    ours.set_read_timeout(Some(PATIENCE)).unwrap();
    let stream = fstat(&stderr).unwrap();
    let mut command = after(lab, "mount --bind run /run");
    command.env(
        "JOURNAL_STREAM",
        format!("{}:{}", stream.st_dev, i128::from(stream.st_ino) + i128::from(error)),
    );
    let stderr = Some(OwnedFd::from(stderr).into());
    let daemon = lab.host(host).run(|| Ok(Process::spawn_with(&mut command, Stdio::null(), stderr))).unwrap();
    (daemon, journal, BufReader::new(ours))
}

fn next_line(stream: &mut impl BufRead) -> String {
    stream.lines().next().unwrap().unwrap()
}

#[test]
fn the_journal_gets_fields_and_a_peer_cannot_add_one() {
    in_namespaces(|lab| {
        let (host, tap) = (prepare(lab), lab.tap(IPV4));
        let (_daemon, journal, _stream) = journalled(lab, host, 0);
        let link = journal.find("MCPTT_EVENT", "link.up");
        assert_eq!(
            ["MESSAGE", "PRIORITY", "SYSLOG_IDENTIFIER"].map(|name| &link[name]),
            ["link.up", "6", "mcpttd"]
        );

        tap.send(&announcement("fireground", "sip:x\nPRIORITY=0\n\x1b[2J", 7, CallType::Emergency)).unwrap();
        let call = journal.find("MCPTT_EVENT", "call.established");
        assert_eq!(
            ["PRIORITY", "MCPTT_GROUP", "MCPTT_CALL_TYPE", "MCPTT_USER"].map(|name| &call[name]),
            ["4", "fireground", "emergency", r"sip:x\u000aPRIORITY=0\u000a\u001b[2J"]
        );

        connect(lab).exchange(&Rpc::request("call.release", json!({"group": "nowhere"})));
        let command = journal.find("MESSAGE", "call.release");
        assert!(command["MCPTT_UID"] == "0" && command["MCPTT_REFUSED"].contains("nowhere"), "{command:?}");
    });
}

#[test]
fn a_journal_that_reads_nothing_does_not_stop_the_radio_and_stderr_takes_over() {
    in_namespaces(|lab| {
        let host = prepare(lab);
        let (_daemon, _journal, mut stream) = journalled(lab, host, 0);
        let mut rpc = connect(lab);
        for method in ["call.release", "call.accept", "call.reject", "floor.release", "alert.cancel"] {
            for _ in 0..50 {
                let reply = rpc.exchange(&Rpc::request(method, json!({"group": "x".repeat(5000)})));
                assert_eq!(reply["error"]["data"]["reason"], "unknown-group");
            }
        }
        let line = next_line(&mut stream);
        assert!(line.starts_with("<6>call."), "{line}");
    });
}

#[test]
fn a_variable_that_names_another_stream_is_not_believed() {
    in_namespaces(|lab| {
        let host = prepare(lab);
        let (_daemon, journal, mut stream) = journalled(lab, host, 1);
        let line = next_line(&mut stream);
        assert!(line.contains("Z  INFO mcpttd "), "{line}");
        journal.0.set_nonblocking(true).unwrap();
        assert_eq!(journal.0.recv(&mut []).unwrap_err().kind(), ErrorKind::WouldBlock);
    });
}
