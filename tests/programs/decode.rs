//! `mcpttctl decode`, and the Wireshark dissector.

mod samples;
mod wireshark;

use std::fs;
use std::io::{PipeWriter, Write};
use std::net::SocketAddr;
use std::process::Command;

use tempfile::NamedTempFile;

use crate::support::sound::{voice, write_wav};
use crate::support::*;
use samples::*;

/// There is no daemon at its socket.
fn command(arguments: &str) -> Command {
    let mut command = Command::new(MCPTTCTL);
    command.env("MCPTTD_SOCKET", "/dev/null").arg("decode").args(arguments.split_whitespace());
    command
}

/// Returns stdout and stderr.
#[track_caller]
fn decode(capture: &[u8], arguments: &str, status: i32) -> (String, String) {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, capture).unwrap();
    let mut program = Process::spawn(command(arguments).arg(file.path()));
    program.exits(status);
    (program.stdout(), program.stderr())
}

fn decode_pipe(arguments: &str) -> (Process, PipeWriter) {
    let (input, pipe) = std::io::pipe().unwrap();
    (Process::spawn_with(command(arguments).arg("-"), input.into(), None), pipe)
}

/// Each line from its name on.
fn messages(output: &str) -> Vec<&str> {
    output.lines().map(|line| line.rsplit_once("  ").unwrap().1).collect()
}

fn objects(output: &str) -> Vec<Value> {
    output.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn every_message_gets_a_line_or_an_object() {
    let capture = Pcap::of(MESSAGES.map(|(words, ..)| words)).octets;
    let (lines, closing) = decode(&capture, "", 0);
    assert_eq!((lines.lines().count(), &*closing), (20, "mcpttctl: 20 MCPTT messages in 20 packets\n"));
    assert_eq!(
        lines.lines().nth(1).unwrap(),
        "22:13:20.020 192.0.2.1 > 239.1.1.1  ANNOUNCEMENT call 4660, emergency, confirm, probe response"
    );

    let objects = objects(&decode(&capture, "--json", 0).0);
    assert_eq!(
        Vec::from_iter(objects.iter().map(|object| &object["kind"])),
        MESSAGES.map(|(_, kind, _)| kind)
    );
    let accept = json!({
        "packet": 3,
        "time": "2023-11-14T22:13:20.040000Z",
        "source": "192.0.2.1:40000",
        "destination": "239.1.1.1:8809",
        "kind": "accept",
        "fields": {"call_id": 4660, "type": "basic", "group": "g", "sender": "b"},
    });
    assert_eq!(objects[2], accept);

    let fields = decode(&capture, "--fields", 0).0;
    for line in ["packet 2, port 40000 > 8809", "start_time: 1700000000 (2023-11-14T22:13:20Z)", "    t=0 0"]
    {
        assert!(fields.contains(&format!("\n    {line}\n")), "{line}: {fields}");
    }
}

#[test]
fn runs_of_speech_are_summed_up_for_each_talker_with_their_losses() {
    let mut capture = Pcap::new();
    for (ssrc, sequence) in [(7, 65_534), (8, 1), (7, 65_535), (8, 3), (7, 2), (8, 2)] {
        capture.add(20000, &speech(ssrc, sequence));
    }
    capture.add(20002, &octets(FLOOR_RELEASE)).add(20000, &speech(7, 4)).millis += 1000;
    capture.add(20000, &speech(7, 90));
    let summed = [
        "speech 3 packets, 0.06 s, 2 missing",
        "speech 3 packets, 0.06 s",
        "Floor Release",
        "speech 1 packet, 0.02 s, 1 missing",
        "speech 1 packet, 0.02 s",
    ];
    assert_eq!(messages(&decode(&capture.octets, "", 0).0), summed);
    let each = decode(&capture.octets, "--speech", 0).0;
    assert_eq!((messages(&each).len(), messages(&each)[0]), (9, "speech sequence 65534"));
    assert_eq!(objects(&decode(&capture.octets, "--json", 0).0).len(), 9);
}

#[test]
fn other_ports_are_named_by_an_option_or_an_sdp() {
    let mut capture = Pcap::new();
    capture
        .add(30000, &speech(7, 1))
        .add(30002, b"x")
        .add(9000, &octets(MESSAGES[5].0))
        .add(30000, &speech(7, 2));
    let (lines, closing) = decode(&capture.octets, "", 0);
    assert!(lines.is_empty() && closing.contains("passed over: 4 of other traffic"), "{closing}");
    assert!(closing.contains("Nothing was MCPTT. Most UDP went to port 30000"), "{closing}");

    let one = "speech 1 packet, 0.02 s";
    assert_eq!(messages(&decode(&capture.octets, "--port 9000", 0).0), ["BROADCAST", one]);
    let (lines, closing) = decode(&capture.octets, "--speech-port 5,30000 --floor-port 30002", 0);
    assert_eq!(messages(&lines), [one, "malformed cut short in the RTCP header", one]);
    assert!(!closing.contains("Nothing"), "{closing}");
    assert!(decode(&capture.octets, "--port 9000 --floor-port 9000", 2).1.contains("Port 9000"));
}

#[test]
fn what_the_snap_length_cut_is_not_called_malformed_or_whole() {
    let (alert, mut capture) = (octets(MESSAGES[16].0), Pcap::new());
    capture.snapped(8809, &alert, 4).snapped(8809, &alert, 13).add(8809, &alert[..4]).snapped(53, &alert, 4);
    let (lines, closing) = decode(&capture.octets, "", 0);
    let expected = [
        "truncated by the capture: 4 of 20 octets",
        "truncated by the capture: 13 of 20 octets",
        "malformed cut short in the originating user ID",
    ];
    assert_eq!(messages(&lines), expected);
    assert!(closing.contains("1 of other traffic") && closing.contains("-s 0"), "{closing}");
}

#[test]
fn a_fragment_whose_rest_was_filtered_out_is_reported() {
    let mut capture = Pcap::of(["01 'group"]).octets;
    // The "more fragments" flag.
    capture[24 + 16 + 6] = 0x20;
    let closing = decode(&capture, "", 0).1;
    assert!(closing.contains("1 IP fragment with the rest missing") && closing.contains("Filter on `udp`"));
}

#[test]
fn a_file_that_ends_in_the_middle_is_printed_and_then_fails() {
    let mut capture = Pcap::of(["01 'g"]);
    capture.add(20000, &speech(7, 1)).add(20000, &speech(7, 2)).octets.pop();
    let (lines, error) = decode(&capture.octets, "", 1);
    assert_eq!(messages(&lines), ["PROBE", "speech 1 packet, 0.02 s"]);
    assert!(error.lines().last().unwrap().contains("it ends in the middle"), "{error}");
}

#[test]
fn an_unusable_file_is_bad_usage_with_its_cause_and_its_fix() {
    let mut radiotap = Pcap::of(["01 'g"]).octets;
    radiotap[23] = 127;
    for (file, words) in [
        (&b"\x1f\x8b\x08\x00"[..], "compressed. Pipe it through `gzip -dc`"),
        (b"12:00:00.000000 IP 192.0.2.1", "not a pcap or pcapng capture. Make one with `tcpdump -w"),
        (b"", "it is empty"),
        (&radiotap[..10], "ends in the middle"),
        (&radiotap, "its link type is 127"),
    ] {
        let (lines, error) = decode(file, "", 2);
        assert!(lines.is_empty() && error.contains(words), "{error}");
    }
    assert!(Process::spawn(&mut command("absent.pcap")).exits(2).contains("absent.pcap: No such file"));
}

#[test]
fn no_style_lets_a_peer_act_on_the_terminal() {
    let capture = Pcap::of([ESCAPES, "06 0001 02 'a 'g '\x1b[2J"]).octets;
    for style in ["", "--fields", "--json"] {
        let output = decode(&capture, style, 0).0;
        assert!(output.contains(r"\u001b]0;x\u009b"), "{output}");
        assert!(!output.replace('\n', "").contains(char::is_control), "{output:?}");
    }
}

#[test]
fn a_time_beyond_the_calendar_is_left_out() {
    let fields = decode(&Pcap::of(["04 0001 ffffffffff 'b 'g 'a"]).octets, "--fields", 0).0;
    assert!(fields.contains("change_time: 1099511627775\n"), "{fields}");
}

#[test]
fn a_pipe_is_printed_as_it_comes_and_ctrl_c_ends_it_with_the_counts() {
    let (mut program, mut pipe) = decode_pipe("");
    let mut capture = Pcap::of(["01 'g"]);
    pipe.write_all(&std::mem::take(&mut capture.octets)).unwrap();
    program.says("PROBE");
    pipe.write_all(&capture.add(20000, &speech(7, 1)).octets).unwrap();
    program.says("speech 1 packet");
    program.signal(Signal::SIGINT);
    program.exits(0);
    assert_eq!(program.stderr(), "mcpttctl: 2 MCPTT messages in 2 packets\n");
}

/// At the bridge, `any` sees each packet on every port. tcpdump cannot be used: it insists on changing its
/// groups, which a user namespace forbids.
#[test]
#[ignore = "needs dumpcap"]
fn a_capture_of_any_interface_shows_each_message_of_real_radios_once() {
    in_namespaces(|lab| {
        let formats = ["-P -y LINUX_SLL2", "-y LINUX_SLL"];
        let captures = formats.map(|format| {
            let (file, mut dumpcap) = (NamedTempFile::new().unwrap(), Command::new("dumpcap"));
            dumpcap.args(["-i", "any", "-f", "udp", "-w"]).arg(file.path()).args(format.split(' '));
            let dumpcap = lab.network.observer().run(|| Ok(Process::spawn(&mut dumpcap))).unwrap();
            dumpcap.says("File:");
            (dumpcap, file)
        });
        let groups = format!("profile = \"strict\"\n{}{}", fireground(), group("six", IPV6));
        let (chief, _medic) = (lab.radio("chief", &groups), lab.radio("medic", &groups));
        write_wav(&lab.path("said.wav"), &voice(0.49, 16_000, 140.0), 16_000, 1);
        chief.ctl("talk fireground said.wav").exits(0);
        // Longer than the link's MTU, for a group that nobody is in.
        let long = format!("01 '{}", "x".repeat(4000));
        for address in [IPV4, IPV6] {
            lab.tap(address).send(&octets(&long)).unwrap();
        }
        chief.ctl("alert six --location roof").exits(0);

        for (mut dumpcap, file) in captures {
            let so_far = || command("").arg(file.path()).output().unwrap().stdout;
            eventually("the last message", || {
                String::from_utf8(so_far()).unwrap().contains("ALERT ACK").then_some(())
            });
            dumpcap.signal(Signal::SIGINT);
            dumpcap.exits(0);

            let capture = fs::read(&file).unwrap();
            let (output, closing) = decode(&capture, "--json", 0);
            assert!(closing.ends_with("seen on another interface already\n"), "{closing}");
            let seen = objects(&output);
            let of = |kind: &str| Vec::from_iter(seen.iter().filter(|object| object["kind"] == kind));
            let ip = |object: &Value| object["source"].as_str().unwrap().parse::<SocketAddr>().unwrap().ip();
            assert_eq!((of("speech").len(), of("malformed").len()), (25, 0), "{output}");
            assert_eq!(ip(of("announcement")[0]), lab.host(chief.host).ipv4());
            assert_eq!(of("alert")[0]["fields"]["location"], "roof");
            assert_eq!(of("alert")[0]["destination"], format!("[{IPV6}]:8809"));
            let long = of("probe").into_iter().filter(|probe| probe["fields"]["group"] == "x".repeat(4000));
            assert_eq!(Vec::from_iter(long.map(|probe| ip(probe).is_ipv4())), [true, false]);

            let copies = objects(&decode(&capture, "--json --copies", 0).0);
            assert_eq!(copies.iter().filter(|object| object["kind"] == "speech").count(), 3 * 25);
        }
    });
}
