//! Who may use the control socket, tried by real processes of other users.
//!
//! The lab's user namespace has only one user, so these tests need root. Each daemon has an empty network of its own.

use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use crate::support::*;

/// A uid, and groups of which the first is the primary one. The machine need not know any of them.
#[derive(Clone, Copy)]
struct User(u32, &'static [u32]);

const DAEMON: User = User(61_000, &[61_000]);
const OWN_GROUP: User = User(61_001, &[61_001, 61_000]);
const OPERATOR: User = User(61_002, &[61_100]);
const SUPPLEMENTARY: User = User(61_003, &[61_003, 5, 61_100]);
const READER: User = User(61_004, &[61_004, 61_200]);
const BOTH: User = User(61_005, &[61_200, 61_100]);
const STRANGER: User = User(61_006, &[61_006, 5]);
const ROOT: User = User(0, &[61_200]);

const GROUPS: &str = "group = 61100\nread_only_group = \"61200\"";

impl User {
    /// `wrapper` runs first, as root.
    fn command(self, wrapper: &[&str], program: impl AsRef<std::ffi::OsStr>) -> Command {
        let Self(uid, groups) = self;
        let others: Vec<String> = groups[1..].iter().map(u32::to_string).collect();
        let others = if others.is_empty() {
            "--clear-groups".into()
        } else {
            format!("--groups={}", others.join(","))
        };
        let mut command = Command::new(wrapper[0]);
        command.args(&wrapper[1..]).arg("setpriv");
        command.args([format!("--reuid={uid}"), format!("--regid={}", groups[0]), others]).arg(program);
        command.current_dir("/").env_remove("NOTIFY_SOCKET").env_remove("MCPTTD_LOG");
        command
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Right {
    /// The kernel refuses the connection.
    ShutOut,
    /// The daemon does.
    TurnedAway,
    Read,
    Command,
}

struct Site {
    daemon: Process,
    directory: TempDir,
}

impl Site {
    /// `prepare` is a shell command, which root runs in the daemon's own mount namespace.
    fn start(control: &str, prepare: &str) -> Option<Self> {
        let probe = DAEMON.command(&["unshare", "--net", "--mount"], "true").output();
        if !probe.as_ref().is_ok_and(|probe| probe.status.success()) {
            let is_required = std::env::var_os("MCPTT_REQUIRE_NAMESPACES").is_some();
            assert!(!(is_required && nix::unistd::geteuid().is_root()), "cannot change the uid: {probe:?}");
            let name = std::thread::current().name().unwrap().to_owned();
            // Written past the test harness, which would hide it.
            let notice = format!("NO OTHER USERS (it takes root, unshare and setpriv): {name} is SKIPPED\n");
            std::io::stderr().write_all(notice.as_bytes()).unwrap();
            return None;
        }
        // Other users may not be able to reach TMPDIR, or the place where the programs were built.
        let directory =
            tempfile::Builder::new().permissions(Permissions::from_mode(0o755)).tempdir_in("/tmp").unwrap();
        let path = directory.path();
        let script = format!(
            "chmod 755 . && install -m 755 \"$0\" \"$1\" . && shift && install -d -m 755 -o {} run && {prepare} && exec \"$@\"",
            DAEMON.0
        );
        configure(&directory, control);
        let wrapper = ["unshare", "--net", "--mount", "sh", "-c", &script, MCPTTD, MCPTTCTL];
        let mut command = DAEMON.command(&wrapper, path.join("mcpttd"));
        let daemon = Process::spawn(command.args(["--config", "radio.toml"]).current_dir(path));
        daemon.says("with its control socket at");
        Some(Self { daemon, directory })
    }

    fn socket(&self) -> PathBuf {
        self.directory.path().join("run/radio/control.sock")
    }

    fn ctl(&self, user: User, arguments: &str) -> Process {
        let wrapper = ["nsenter", "--mount", "--target", &self.daemon.id().to_string()];
        let mut command = user.command(&wrapper, self.directory.path().join("mcpttctl"));
        Process::spawn(command.env("MCPTTD_SOCKET", self.socket()).args(arguments.split(' ')))
    }

    fn follow(&self, user: User) -> Process {
        let events = self.ctl(user, "events");
        events.says("following");
        events
    }

    fn reload(&self, control: &str) {
        let reloads = || self.daemon.stderr().matches("reloaded radio.toml").count();
        let before = reloads();
        configure(&self.directory, control);
        self.daemon.signal(Signal::SIGHUP);
        eventually("the reload", || (reloads() > before).then_some(()));
    }

    /// The command has nothing to release, so it changes nothing even where it is allowed.
    fn rights<const N: usize>(&self, users: [User; N]) -> [Right; N] {
        users.map(|user| match self.ctl(user, "release").exits(1) {
            said if said.contains("Permission denied") && said.contains("control.group") => Right::ShutOut,
            said if said.contains("may not use this radio") => Right::TurnedAway,
            said if said.contains("read-only access") => Right::Read,
            said if said.contains("no call on fireground") => Right::Command,
            said => panic!("{said}"),
        })
    }

    #[track_caller]
    fn logs(&self, user: User, words: &[&str]) {
        let uid = format!("uid={}", user.0);
        let fits = |line: &str| line.contains(&uid) && words.iter().all(|word| line.contains(word));
        eventually(&format!("{uid} {words:?}"), || self.daemon.stderr().lines().any(fits).then_some(()));
    }
}

fn configure(directory: &TempDir, control: &str) {
    let (file, socket) =
        (directory.path().join("radio.toml"), directory.path().join("run/radio/control.sock"));
    let head = format!("user.id = {:?}\nnetwork.interface = \"absent0\"\n", id("radio"));
    fs::write(&file, format!("{head}[control]\nsocket = {socket:?}\n{control}\n{}", fireground())).unwrap();
    fs::set_permissions(file, Permissions::from_mode(0o644)).unwrap();
}

#[test]
fn with_no_group_configured_the_files_permissions_decide() {
    let Some(site) = Site::start("", "umask 022") else { return };
    assert_eq!(site.rights([ROOT, DAEMON, OWN_GROUP]), [Right::Command; 3]);
    assert_eq!(site.rights([OPERATOR, READER, STRANGER]), [Right::ShutOut; 3]);
    std::os::unix::fs::chown(site.socket(), None, Some(61_100)).unwrap();
    assert_eq!(site.rights([OPERATOR, OWN_GROUP]), [Right::Command, Right::ShutOut]);
}

#[test]
fn the_configured_groups_get_in_though_the_daemon_is_in_neither() {
    // As under systemd.
    let Some(site) = Site::start(GROUPS, "umask 077") else { return };
    assert!(!site.socket().with_extension("sock.new").exists());
    assert_eq!(site.rights([ROOT, DAEMON, OPERATOR, SUPPLEMENTARY, BOTH]), [Right::Command; 5]);
    assert_eq!(site.rights([READER]), [Right::Read]);
    // A file system with no access control lists leaves it to the daemon.
    let outside = if site.daemon.stderr().contains("no access control lists") {
        Right::TurnedAway
    } else {
        Right::ShutOut
    };
    assert_eq!(site.rights([OWN_GROUP, STRANGER]), [outside; 2]);
    assert!(!site.daemon.stderr().contains("may not reach"));

    fs::set_permissions(site.socket(), Permissions::from_mode(0o666)).unwrap();
    assert_eq!(site.rights([STRANGER]), [Right::TurnedAway]);
    site.logs(STRANGER, &["connection", "refused"]);
}

#[test]
fn credentials_alone_do_on_a_file_system_with_no_access_control_lists() {
    let Some(site) = Site::start(GROUPS, "mount -t ramfs -o mode=777 none run") else { return };
    site.daemon.says("no access control lists");
    assert_eq!(
        site.rights([SUPPLEMENTARY, READER, OWN_GROUP, STRANGER]),
        [Right::Command, Right::Read, Right::TurnedAway, Right::TurnedAway]
    );
}

#[test]
fn a_directory_that_shuts_a_group_out_is_named() {
    let Some(site) = Site::start(GROUPS, "chmod 750 run") else { return };
    site.daemon.says("run is closed to it");
    assert_eq!(site.rights([OPERATOR]), [Right::ShutOut]);
}

#[test]
fn a_reader_sees_all_changes_nothing_hears_nothing_and_every_command_is_logged() {
    let Some(site) = Site::start(GROUPS, "true") else { return };
    let events = site.follow(READER);
    assert!(site.ctl(OPERATOR, "alert").exits(1).contains("It stands"));
    events.says("ALERT from radio");

    for (arguments, method) in [
        ("alert cancel", "alert.cancel"),
        ("call --emergency", "call.start"),
        ("ptt", "floor.request"),
        ("listen -", "speech.subscribe"),
    ] {
        let said = site.ctl(READER, arguments).exits(1);
        assert!(said.contains("read-only access") && said.contains("Join the Unix group 61100"), "{said}");
        site.logs(READER, &[method, "refused"]);
    }
    assert!(site.ctl(READER, "status").exits(0).contains("ALERT from this radio"));
    site.logs(OPERATOR, &["alert.raise", "fireground"]);
    site.ctl(SUPPLEMENTARY, "release").exits(1);
    site.logs(SUPPLEMENTARY, &["call.release", "refused"]);
}

#[test]
fn neither_readers_nor_one_operator_can_take_the_place_that_an_emergency_needs() {
    let Some(site) = Site::start(GROUPS, "true") else { return };
    let readers: Vec<Process> = (0..64).map(|_| site.ctl(READER, "events")).collect();
    readers.iter().for_each(|reader| reader.says("following"));
    assert!(site.ctl(READER, "status").exits(1).contains("64 read-only clients"));

    let connect = || Rpc::connect(&site.socket()).unwrap();
    let mut runaway: Vec<Rpc> = (0..256).map(|_| connect()).collect();
    runaway[255].call("status", json!({}));
    assert_eq!(connect().read().unwrap()["error"]["data"]["reason"], "too-many-clients");

    assert!(site.ctl(OPERATOR, "alert").exits(1).contains("It stands"));
    readers[63].says("ALERT from radio");
}

#[test]
fn a_reload_changes_who_gets_in_and_who_may_stay() {
    let Some(site) = Site::start("", "umask 022") else { return };
    let is_out = |user| matches!(site.rights([user]), [Right::ShutOut | Right::TurnedAway]);
    let (mut own, mut owner) = (site.follow(OWN_GROUP), site.follow(DAEMON));

    site.reload(GROUPS);
    assert!(own.exits(1).contains("The configuration has changed. User 61001 may not use this radio"));
    assert!(is_out(OWN_GROUP));
    let (mut demoted, mut promoted) = (site.follow(OPERATOR), site.follow(READER));

    site.reload("group = 61200\nread_only_group = 61100");
    assert!(demoted.exits(1).contains("read-only access"));
    assert_eq!(site.rights([OPERATOR, READER]), [Right::Read, Right::Command]);

    configure(&site.directory, "group = \"no-such-group\"");
    site.daemon.signal(Signal::SIGHUP);
    site.daemon.says("no Unix group");
    assert_eq!(site.rights([OPERATOR, READER]), [Right::Read, Right::Command]);
    assert!(promoted.is_running());

    site.reload("");
    assert!(promoted.exits(1).contains("may not use this radio"));
    assert_eq!(site.rights([OWN_GROUP, OPERATOR, READER]), [Right::Command, Right::ShutOut, Right::ShutOut]);
    assert!(owner.is_running());
}
