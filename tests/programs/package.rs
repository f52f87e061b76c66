//! The units' sandbox, against what strace sees the daemon do. `packaging/check` tests the package itself.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::*;
use crate::systemd::{Inbox, without_socket};

/// System calls that change a file which they name by its path. `bind` and `openat` may too.
const WRITERS: [&str; 16] = [
    "chmod",
    "chown",
    "creat",
    "fchmodat",
    "fchownat",
    "lchown",
    "link",
    "lremovexattr",
    "lsetxattr",
    "mkdir",
    "mknod",
    "rename",
    "rmdir",
    "symlink",
    "truncate",
    "unlink",
];

/// A service's file, for the instance `north` if it is a template.
struct Unit(String);

impl Unit {
    fn read(name: &str) -> Self {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("systemd").join(name);
        Self(fs::read_to_string(path).unwrap().replace("%i", "north"))
    }

    fn values(&self, key: &str) -> Vec<&str> {
        self.0.lines().filter_map(|line| line.strip_prefix(key)?.strip_prefix('=')).collect()
    }

    fn directory(&self, key: &str, under: &str) -> PathBuf {
        Path::new(under).join(self.values(key)[0])
    }

    fn families(&self) -> BTreeSet<&str> {
        self.values("RestrictAddressFamilies").iter().flat_map(|line| line.split(' ')).collect()
    }

    /// As systemd.exec(5) has it: the first line allows, and one that begins with `~` takes away.
    fn system_calls(&self) -> BTreeSet<String> {
        let mut allowed = expand("@default");
        for line in self.values("SystemCallFilter") {
            let named = line.trim_start_matches('~').split(' ').flat_map(expand).collect();
            allowed = if line.starts_with('~') { &allowed - &named } else { &allowed | &named };
        }
        allowed
    }

    /// The lines of a trace that the sandbox would refuse.
    fn violations<'a>(&self, trace: &'a str) -> Vec<&'a str> {
        let (calls, families) = (self.system_calls(), self.families());
        let writable =
            [self.directory("RuntimeDirectory", "/run"), self.directory("StateDirectory", "/var/lib")];
        let may_write = |path: &str| writable.iter().any(|directory| Path::new(path).starts_with(directory));
        let is_allowed = |(name, arguments): (&str, &str)| {
            let has = |words: &[&str]| words.iter().any(|word| arguments.contains(word));
            calls.contains(name)
                && family(name, arguments).is_none_or(|family| families.contains(family))
                && written(name, arguments).all(may_write)
                && paths(arguments).all(|path| !is_hidden(path))
                // MemoryDenyWriteExecute and RestrictNamespaces.
                && !has(&["PROT_WRITE|PROT_EXEC", "CLONE_NEW"])
                && !(name == "mprotect" && has(&["PROT_EXEC"]))
                // It ran with no capabilities, and must not have missed one.
                && !has(&["= -1 EPERM"])
        };
        trace.lines().filter(|line| call(line).is_some_and(|call| !is_allowed(call))).collect()
    }
}

fn expand(name: &str) -> BTreeSet<String> {
    if !name.starts_with('@') {
        return [name.to_owned()].into();
    }
    let list = Process::spawn(Command::new("systemd-analyze").args(["syscall-filter", name])).exits(0);
    let members =
        list.lines().skip(1).map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
    members.flat_map(expand).collect()
}

/// The name and the rest of a line such as `1234  close(3) = 0`.
fn call(line: &str) -> Option<(&str, &str)> {
    line.trim_start_matches(|c: char| c.is_ascii_digit())
        .trim_start()
        .split_once('(')
        .filter(|(name, _)| !name.contains(' '))
}

fn family<'a>(name: &str, arguments: &'a str) -> Option<&'a str> {
    arguments.split(',').next().filter(|_| name == "socket" || name == "socketpair")
}

/// With `-s 0`, strace quotes nothing else in full.
fn paths(arguments: &str) -> impl Iterator<Item = &str> {
    arguments.split('"').skip(1).step_by(2).filter(|text| text.contains('/'))
}

fn written<'a>(name: &str, arguments: &'a str) -> impl Iterator<Item = &'a str> {
    let writes = WRITERS.iter().any(|writer| name.starts_with(writer))
        || name == "bind"
        || name.starts_with("open") && !arguments.contains("O_RDONLY");
    paths(arguments).filter(move |_| writes)
}

/// By ProtectHome, PrivateTmp, PrivateDevices and ProcSubset.
fn is_hidden(path: &str) -> bool {
    let is_under = |places: &[&str]| places.iter().any(|place| Path::new(path).starts_with(place));
    is_under(&["/home", "/root", "/run/user", "/tmp", "/var/tmp", "/dev", "/proc"])
        && !is_under(&["/dev/null", "/dev/urandom", "/proc/self"])
}

/// Takes a daemon through all that it does, with the lab's `run` as `/run`, and returns the trace.
fn trace(lab: &mut Lab, unit: &Unit, socket_unit: Option<&Unit>) -> String {
    let runtime = unit.directory("RuntimeDirectory", "/run");
    let state = unit.directory("StateDirectory", "/var/lib");
    let outside = |lab: &Lab, path: &Path| lab.path(path.strip_prefix("/").unwrap().to_str().unwrap());
    for directory in [&runtime, &state, Path::new("/run/config")] {
        fs::create_dir_all(outside(lab, directory)).unwrap();
    }
    let key = lab.path("run/config/crew.key");
    Process::spawn(Command::new(MCPTTCTL).args(["key", "new"]).arg(&key)).exits(0);
    let settings = |key: &Path, ports: &str| {
        let timers = r#"timers = { tfp1 = "2s", tfp3 = "2s", tfp4 = "2s", tfp6 = "2s" }"#;
        let groups = format!("{}key_file = {key:?}\n{ports}{}", fireground(), group("command", IPV6));
        format!("{timers}\nprivate.key_file = {key:?}\n{groups}")
    };
    let chief = lab.radio("chief", &settings(&key, ""));
    let host = lab.add_host();
    let microphone = lab.local_socket(host);
    let ports = format!("rtp_in = \"127.0.0.1:5004\"\nrtp_out = \"{}\"\n", microphone.local_addr().unwrap());
    let configure = |more: &str| {
        lab.configure(host, "medic", &format!("{more}{}", settings("crew.key".as_ref(), &ports)));
        let config = without_socket(fs::read_to_string(lab.path("medic.toml")).unwrap());
        fs::write(lab.path("run/config/medic.toml"), config).unwrap();
    };
    configure("network.rejoin_interval = \"1s\"\ncell_broadcast.listen = \"127.0.0.1:4729\"\n");

    let manager = Inbox::at(&lab.path("run/notify"));
    let _journal = Inbox::at(&lab.path("run/systemd/journal/socket"));
    let socket = lab.path("medic.sock");
    std::os::unix::fs::symlink(outside(lab, &runtime.join("control.sock")), &socket).unwrap();
    let activate = socket_unit.map_or(String::new(), |socket_unit| {
        let path = socket_unit.values("ListenStream")[0];
        format!("systemd-socket-activate -l {path} -E NOTIFY_SOCKET -E WATCHDOG_USEC -E JOURNAL_STREAM")
    });
    // With -D the daemon keeps this process, and so its signals.
    let script = format!(
        r#"mount --bind run /run; mount --bind var/lib /var/lib
        export JOURNAL_STREAM=$(stat -Lc %d:%i /proc/$$/fd/2)
        exec {activate} strace -D -f -s 0 -o trace \
            setpriv --bounding-set=-all --inh-caps=-all "$0" --config /run/config/medic.toml"#
    );
    let mut command = Command::new("unshare");
    command.args(["--mount", "sh", "-ec", &script, MCPTTD]).current_dir(lab.path(""));
    command.env_clear().env("PATH", std::env::var_os("PATH").unwrap());
    command.envs([("NOTIFY_SOCKET", "/run/notify"), ("WATCHDOG_USEC", "3000000")]);
    command.envs(unit.values("Environment").iter().filter_map(|pair| pair.split_once('=')));
    let daemon = lab.spawn(host, &mut command);
    let rpc = eventually("the control socket", || Rpc::connect(&socket).ok());
    manager.find("WATCHDOG", "1");
    let mut medic = Radio { daemon, rpc, socket, host };
    medic.await_link(true);

    medic.ctl("call command").exits(0);
    medic.ctl("call fireground --emergency").exits(0);
    medic.ctl("downgrade fireground").exits(0);
    medic.is_heard_by(&chief);
    chief.is_heard_by(&medic);
    microphone.send_to(b"not RTP", "127.0.0.1:5004").unwrap();
    lab.tap(IPV4).send(b"junk").unwrap();
    medic.ctl("alert fireground").exits(0);
    medic.ctl("call --peer chief").exits(0);
    medic.ctl("release --peer chief").exits(0);

    // A group's name goes through NSS, and one that is unknown through each of its sources.
    configure("control.group = \"nobody-has-this\"\n");
    assert!(medic.hang_up()["reload_error"].is_string());
    configure(&format!("control.group = \"root\"\nstate_file = {:?}\n", state.join("state")));
    assert_eq!(medic.hang_up()["reloads"], 1);

    lab.host(host).unplug().unwrap();
    medic.await_link(false);
    lab.network.plug(lab.host(host)).unwrap();
    medic.await_link(true);
    medic.ctl("alert cancel fireground").exits(0);
    medic.daemon.signal(Signal::SIGTERM);
    medic.daemon.exits(0);

    let end = format!("{} +++ exited", medic.daemon.id());
    let is_whole = |trace: &String| trace.split_whitespace().collect::<Vec<_>>().join(" ").contains(&end);
    let trace = eventually("the trace", || fs::read_to_string(lab.path("trace")).ok().filter(is_whole));
    // What comes before is setpriv's.
    let (_, rest) = trace.split_once(&format!("execve({MCPTTD:?}")).unwrap();
    rest.split_once('\n').unwrap().1.to_owned()
}

fn fits(lab: &mut Lab, service: &str, socket: Option<&str>) {
    let unit = Unit::read(service);
    let trace = trace(lab, &unit, socket.map(Unit::read).as_ref());
    assert_eq!(unit.violations(&trace), [""; 0]);

    // The unit allows no family and no directory that is not used.
    let calls = || trace.lines().filter_map(call);
    assert_eq!(BTreeSet::from_iter(calls().filter_map(|(name, rest)| family(name, rest))), unit.families());
    let written = BTreeSet::from_iter(calls().flat_map(|(name, rest)| written(name, rest)));
    for directory in
        [unit.directory("RuntimeDirectory", "/run"), unit.directory("StateDirectory", "/var/lib")]
    {
        assert!(written.iter().any(|path| Path::new(path).starts_with(&directory)), "{written:?}");
    }
    assert!(trace.contains("/run/systemd/journal/socket") && trace.contains("/etc/group"));
    println!("{:?}\n{written:?}", BTreeSet::from_iter(calls().map(|(name, _)| name)));
}

#[test]
#[ignore = "needs strace and systemd-analyze"]
fn the_sandbox_fits_the_daemon_with_an_inherited_socket() {
    in_namespaces(|lab| fits(lab, "mcpttd.service", Some("mcpttd.socket")));
}

#[test]
#[ignore = "needs strace and systemd-analyze"]
fn the_sandbox_fits_an_instance_that_makes_its_own_socket() {
    in_namespaces(|lab| fits(lab, "mcpttd@.service", None));
}

#[test]
#[ignore = "needs systemd-analyze"]
fn each_kind_of_breach_is_seen() {
    let breaches = [
        "7  setpriority(PRIO_PROCESS, 0, -5) = 0",
        "7  socket(AF_PACKET, SOCK_RAW, 0) = 9",
        r#"7  openat(AT_FDCWD, "/etc/mcpttd/state", O_WRONLY|O_CREAT, 0666) = 9"#,
        r#"7  renameat2(AT_FDCWD, "/run/mcpttd/a", AT_FDCWD, "/run/mcpttd-north/a", 0) = 0"#,
        r#"7  bind(9, {sa_family=AF_UNIX, sun_path="/run/a.sock"}, 110) = 0"#,
        r#"7  openat(AT_FDCWD, "/proc/sys/net/core/rmem_max", O_RDONLY) = 9"#,
        "7  mprotect(0x1000, 4096, PROT_READ|PROT_EXEC) = 0",
        "7  setsockopt(9, SOL_SOCKET, SO_RCVBUFFORCE, [1], 4) = -1 EPERM (Operation not permitted)",
    ];
    assert_eq!(Unit::read("mcpttd.service").violations(&breaches.join("\n")), breaches);
}

#[test]
fn the_template_differs_from_the_plain_unit_only_in_its_names() {
    for kind in ["service", "socket"] {
        let settings = |name: &str| -> Vec<String> {
            let text = Unit::read(&format!("{name}.{kind}")).0;
            let lines =
                text.lines().filter(|line| !line.starts_with('#') && !line.contains("_DEFAULT_SOCKET="));
            let names = [" --config /etc/mcpttd/north.toml", "-north", "@north", " north"];
            lines
                .map(|line| names.iter().fold(line.to_owned(), |line, name| line.replace(name, "")))
                .collect()
        };
        assert_eq!(settings("mcpttd@"), settings("mcpttd"));
    }
    let socket = format!("MCPTTD_DEFAULT_SOCKET={}", Unit::read("mcpttd@.socket").values("ListenStream")[0]);
    assert_eq!(Unit::read("mcpttd@.service").values("Environment"), [socket]);
}
