//! Keys, SRTP and the envelope, between real daemons.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;
use std::process::Command;

use mcptt_protocol::api::CallType::Emergency;

use crate::support::sound::awb;
use crate::support::*;

/// An empty frame of an `.awb` file.
const NO_DATA: u8 = 0x7c;

/// `mcpttctl` with no daemon.
fn ctl(directory: &Path, arguments: &str) -> Process {
    Process::spawn(Command::new(MCPTTCTL).args(arguments.split(' ')).current_dir(directory))
}

/// Returns the ID of the key.
fn new_key(lab: &Lab, file: &str) -> String {
    ctl(&lab.path(""), &format!("key new {file}")).exits(0).strip_suffix(" send\n").unwrap().to_owned()
}

/// The name is relative to the configuration, and the daemon runs elsewhere.
fn keyed(file: &str) -> String {
    format!("private.key_file = {file:?}\n{}key_file = {file:?}\n", fireground())
}

fn secrets(path: &Path) -> Vec<String> {
    let text = fs::read_to_string(path).unwrap();
    let secrets: Vec<_> =
        text.split_whitespace().filter(|word| word.len() == 32).map(str::to_owned).collect();
    assert!(secrets.len() >= 2);
    secrets
}

#[test]
fn speech_comes_whole_under_a_key_and_the_wire_shows_nothing() {
    in_lab(|lab| {
        new_key(lab, "crew.key");
        let taps = [lab.tap(IPV4), lab.floor_tap(IPV4), lab.speech_tap(IPV4)];
        let (chief, medic) = (lab.radio("chief", &keyed("crew.key")), lab.radio("medic", &keyed("crew.key")));
        fs::write(lab.path("said.awb"), awb(0..30)).unwrap();
        // The private call goes to an address that was learned in the group's.
        for (to, from) in [("fireground", "fireground"), ("--peer medic", "--peer *")] {
            let mut listen = medic.listen(&format!("{from} heard.awb --bursts 1"));
            medic.ctl("alert --confirm 30s").exits(0);
            medic.ctl("alert cancel").exits(0);
            chief.ctl(&format!("talk {to} said.awb")).exits(0);
            listen.exits(0);
            assert_eq!(fs::read(lab.path("heard.awb")).unwrap(), awb(0..30));
        }
        for packets in taps.each_ref().map(waiting_packets) {
            let has = |packet: &Packet, part: &[u8]| {
                packet.payload.windows(part.len()).any(|octets| octets == part)
            };
            assert!(!packets.is_empty());
            assert!(!packets.iter().any(|packet| has(packet, b"fire.example") || has(packet, &[0; 16])));
        }
    });
}

#[test]
fn a_wrong_key_or_none_shows_at_both_ends_and_no_secret_does() {
    in_lab(|lab| {
        let (right, wrong) = (new_key(lab, "right.key"), new_key(lab, "wrong.key"));
        let (tap, host) = (lab.tap(IPV4), lab.add_host());
        lab.configure(host, "chief", &keyed("right.key"));
        let (daemon, socket) =
            (lab.spawn(host, lab.daemon_command("chief").env("MCPTTD_LOG", "debug")), lab.path("chief.sock"));
        let mut chief =
            Radio { daemon, rpc: eventually("the socket", || Rpc::connect(&socket).ok()), socket, host };
        chief.await_link(true);
        let mut medic = lab.radio("medic", &keyed("wrong.key"));
        let mut waiting = chief.ctl("wait key.mismatch");
        waiting.says("waiting");
        medic.act("call.start", "emergency");
        waiting.exits(0);

        let mut shown = String::new();
        for (radio, theirs) in [(&mut chief, &wrong), (&mut medic, &right)] {
            let status = radio
                .await_status("the mismatch", |status| status["protection"][0]["mismatches"][0].is_object());
            let mismatch = &status["protection"][0]["mismatches"][0];
            assert_eq!((&mismatch["reason"], &mismatch["key"]), (&json!("unknown-key"), &json!(theirs)));
            let words = radio.ctl("status").exits(0);
            assert!(words.contains("WRONG KEY") && words.contains(theirs), "{words}");
            radio.daemon.says("WARN key.mismatch");
            shown += &format!("{status}{words}{}", radio.daemon.stderr());
        }
        let secrets = ["right.key", "wrong.key"].map(|file| secrets(&lab.path(file))).concat();
        assert!(secrets.iter().all(|secret| !shown.contains(&secret[..12])));

        tap.send(&announcement("fireground", &id("stranger"), 7, Emergency)).unwrap();
        chief.daemon.says("unprotected-alarm");
        assert!(chief.ctl("status").exits(0).contains("ALARM from sip:stranger@fire.example"));
        assert_eq!(chief.states(), ["S1 T0"]);
    });
}

#[test]
fn a_recorded_cancel_does_not_end_an_alert_after_both_radios_restart() {
    in_lab(|lab| {
        new_key(lab, "crew.key");
        let tap = lab.tap(IPV4);
        let (mut chief, mut medic) =
            (lab.radio("chief", &keyed("crew.key")), lab.radio("medic", &keyed("crew.key")));
        let alerts = |count| {
            move |status: &Value| status["groups"][0]["alert"]["users"].as_array().unwrap().len() == count
        };
        medic.ctl("alert --confirm 30s").exits(0);
        medic.act("alert.cancel", "");
        chief.await_status("the cancel", alerts(0));
        let recording = waiting_packets(&tap);

        let hosts = [chief.host, medic.host];
        drop((chief, medic));
        let (mut chief, mut medic) = (lab.start(hosts[0], "chief"), lab.start(hosts[1], "medic"));
        chief.await_link(true);
        medic.await_link(true);
        medic.ctl("alert --confirm 30s").exits(0);
        for packet in recording.iter().chain(&recording) {
            tap.send(&packet.payload).unwrap();
        }
        let all = recording.len() as u64;
        let status =
            chief.await_status("the copies", |status| status["packets"]["replayed"].as_u64() >= Some(all));
        assert!(alerts(1)(&status) && !chief.daemon.stderr().contains("alert.cleared"), "{status}");
    });
}

#[test]
fn keys_are_changed_under_a_talker_as_the_manual_says() {
    in_lab(|lab| {
        let old = new_key(lab, "crew.key");
        let mut radios =
            ["chief", "medic"].map(|name| lab.radio(name, &(keyed("crew.key") + "stall_timeout = '1m'")));
        let (mut listen, (mut talk, mut pipe)) =
            (radios[1].listen("heard.awb --bursts 1"), radios[0].ctl_with_input("talk -"));
        let (said, mut sent) = (awb(0..140), 0);
        let mut say = |frames: usize, listener: &mut Radio| {
            let end = "#!AMR-WB\n".len() + 33 * frames;
            std::io::Write::write_all(&mut pipe, &said[std::mem::replace(&mut sent, end)..end]).unwrap();
            listener.await_status("speech", |status| {
                status["packets"]["speech_heard"].as_u64() >= Some(frames as u64 / 2)
            });
        };
        say(20, &mut radios[1]);
        for (round, step) in ["add", "use", "drop"].into_iter().enumerate() {
            ctl(&lab.path(""), &format!("key {step} crew.key")).exits(0);
            for at in 0..2 {
                assert_eq!(radios[at].hang_up()["reloads"], round + 1);
                say(40 + 40 * round + 20 * at, &mut radios[1]);
            }
        }
        drop(pipe);
        talk.exits(0);
        listen.exits(0);
        // On a busy machine the speech pauses, and the recording has empty frames there.
        let without_pauses =
            |file: &[u8]| file.iter().copied().filter(|&octet| octet != NO_DATA).collect::<Vec<_>>();
        assert_eq!(without_pauses(&fs::read(lab.path("heard.awb")).unwrap()), without_pauses(&said));
        let status = radios[1].status();
        let keys = status["protection"][0]["keys"].as_array().unwrap();
        assert!(keys.len() == 1 && keys[0]["id"] != json!(old) && keys[0]["silence"].is_number(), "{status}");
        assert_eq!(status["packets"]["key_mismatch"], 0);
    });
}

#[test]
fn a_key_file_that_is_open_to_others_or_damaged_is_refused() {
    in_lab(|lab| {
        let id = new_key(lab, "crew.key");
        let (path, mut chief) = (lab.path("crew.key"), lab.radio("chief", &keyed("crew.key")));
        let (text, secrets) = (fs::read_to_string(&path).unwrap(), secrets(&path));
        let refusal = || {
            let mut check = Process::spawn(lab.daemon_command("chief").arg("--check"));
            check.exits(2);
            assert!(secrets.iter().all(|secret| !check.stderr().contains(&secret[..12])));
            check.stderr()
        };
        for mode in [0o640, 0o604, 0o620] {
            fs::set_permissions(&path, Permissions::from_mode(mode)).unwrap();
            assert!(refusal().contains("chmod 600"));
            ctl(&lab.path(""), "key add crew.key").exits(2);
        }
        let status = chief.hang_up();
        assert!(status["reload_error"].is_string());
        assert_eq!(status["protection"][0]["keys"][0]["id"], json!(id));

        fs::set_permissions(&path, Permissions::from_mode(0o600)).unwrap();
        fs::write(&path, &text[..text.len() - 5]).unwrap();
        assert!(refusal().contains("line 3: the RAND is not"));
        fs::remove_file(&path).unwrap();
        assert!(refusal().contains("mcpttctl key new"));
        nix::unistd::mkfifo(&path, nix::sys::stat::Mode::S_IRWXU).unwrap();
        assert!(refusal().contains("is not a key file"));
    });
}

#[test]
fn the_key_command_loses_nothing_and_prints_no_secret() {
    let directory = tempfile::tempdir().unwrap();
    let (path, mut shown) = (directory.path().join("crew.key"), String::new());
    let mut key = |arguments: &str, status| {
        let mut run = ctl(directory.path(), arguments);
        let output = run.exits(status);
        shown += &format!("{output}{}", run.stderr());
        output
    };
    let first = key("key new crew.key", 0)[..8].to_owned();
    let original = fs::read_to_string(&path).unwrap() + "# for the north station\n";
    fs::write(&path, &original).unwrap();
    for refused in
        ["new crew.key", "drop crew.key", &format!("drop crew.key {first}"), "use crew.key 0000beef"]
    {
        key(&format!("key {refused}"), 1);
    }
    key("key use crew.key beef", 2);
    key("key list absent.key", 2);
    assert_eq!(fs::read_to_string(&path).unwrap(), original);

    symlink("crew.key", directory.path().join("link.key")).unwrap();
    let second = key("key add link.key", 0).lines().nth(1).unwrap()[..8].to_owned();
    let all = secrets(&path);
    assert_eq!(key("key use crew.key", 0), format!("{first} accept\n{second} send\n"));
    assert_eq!(key("--json key drop crew.key", 0), format!("{}\n", json!({"id": second, "sends": true})));

    assert!(fs::read_to_string(&path).unwrap().contains("# for the north station"));
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 2);
    assert!(
        all.len() == 4 && all[..2] != all[2..] && all.iter().all(|secret| !shown.contains(&secret[..12]))
    );
}

#[test]
fn decode_opens_a_capture_with_its_keys_and_says_so_without() {
    let directory = tempfile::tempdir().unwrap();
    let drill = Path::new(env!("CARGO_MANIFEST_DIR")).join("drills/keys.drill");
    Process::spawn(
        Command::new(MCPTT_LAB).arg("run").arg(drill).args(["--sim", "--report"]).arg(directory.path()),
    )
    .exits(0);
    let folder = directory.path().join("keys");

    let mut closed = ctl(&folder, "decode capture.pcapng");
    let lines = closed.exits(0);
    for content in ["call control", "floor control", "speech"] {
        assert!(lines.contains(&format!("protected {content}, key ")), "{lines}");
    }
    assert!(
        closed.stderr().contains("--key-file") && !lines.contains("malformed") && !lines.contains("Floor"),
        "{lines}"
    );

    let lines = ctl(&folder, "decode capture.pcapng --key-file blue+red.key --key-file green.key").exits(0);
    assert!(["ALERT", "proof", "Floor Granted", "speech"].iter().all(|name| lines.contains(name)), "{lines}");
    assert!(!lines.contains("protected") && !lines.contains("malformed"), "{lines}");
}
