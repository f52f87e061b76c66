//! Other people's software as the judge. These need tshark, sox, ffmpeg, GStreamer and espeak-ng, so they run
//! only with `cargo test -- --ignored`.

use std::collections::BTreeSet;
use std::fs;
use std::io::Write;
use std::process::Command;

use mcptt_protocol::wire::floor::Kind;

use crate::support::sound::*;
use crate::support::*;

const WORDS: &str = "Mayday, mayday. Engine one. Roof down.";

/// A shell command in the lab's directory, on the observer's host.
fn shell(lab: &Lab, line: &str) -> Process {
    lab.network.observer().run(|| Ok(Process::spawn(&mut shell_command(lab, line)))).unwrap()
}

fn shell_command(lab: &Lab, line: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", &format!("exec {line}")]).current_dir(lab.path("")).env("HOME", lab.path(""));
    command
}

/// Leaves the words in `said.wav`, brought to 16 kHz by sox. Returns espeak-ng's own stream too.
fn say(lab: &Lab) -> (Vec<u8>, Vec<i16>) {
    let mut espeak = shell(lab, &format!("espeak-ng -a 80 --stdout '{WORDS}'"));
    espeak.exits(0);
    fs::write(lab.path("stream.wav"), espeak.stdout_octets()).unwrap();
    shell(lab, "sox stream.wav -r 16000 said.wav").exits(0);
    (espeak.stdout_octets(), read_wav(&lab.path("said.wav")))
}

#[test]
#[ignore = "needs espeak-ng, sox and ffmpeg"]
fn espeak_ng_comes_out_whole_and_sox_and_ffmpeg_decode_it() {
    in_lab(|lab| {
        let (chief, medic) = (lab.radio("chief", &fireground()), lab.radio("medic", &fireground()));
        let (stream, said) = say(lab);
        let listeners =
            ["heard.wav --bursts 1", "heard.awb --bursts 1"].map(|arguments| medic.listen(arguments));
        let (talk, mut pipe) = chief.ctl_with_input("talk -");
        pipe.write_all(&stream).unwrap();
        drop(pipe);
        listeners.into_iter().chain([talk]).for_each(|mut program| _ = program.exits(0));

        let heard = read_wav(&lab.path("heard.wav"));
        assert_whole(&said, &heard);
        for decoder in
            ["sox heard.awb -b 16 other.wav", "ffmpeg -v error -y -i heard.awb -c:a pcm_s16le other.wav"]
        {
            let mut program = shell(lab, decoder);
            program.exits(0);
            let other = read_wav(&lab.path("other.wav"));
            assert_eq!((other.len(), program.stderr()), (heard.len(), String::new()), "{decoder}");
            assert!(likeness(&heard, &other) > 0.98, "{decoder}: {}", likeness(&heard, &other));
        }
    });
}

/// The manual's two pipelines, with files in place of the sound card.
#[test]
#[ignore = "needs GStreamer, espeak-ng and sox"]
fn gstreamer_talks_into_rtp_in_and_listens_at_rtp_out() {
    in_namespaces(|lab| {
        let settings = format!(
            "{}rtp_in = \"127.0.0.1:5004\"\nrtp_out = \"127.0.0.1:5006\"\nrtp_format = \"octet-aligned\"\nstall_timeout = \"1m\"",
            fireground()
        );
        let (mut chief, mut medic) = (lab.radio("chief", &settings), lab.radio("medic", &settings));
        [&chief, &medic].iter().for_each(|radio| lab.host(radio.host).enable_loopback().unwrap());
        let (_, said) = say(lab);
        let caps =
            "application/x-rtp,media=audio,clock-rate=16000,encoding-name=AMR-WB,octet-align=(string)1";
        let speaker = format!(
            "gst-launch-1.0 -e udpsrc address=127.0.0.1 port=5006 caps='{caps}' ! rtpamrdepay ! amrwbdec ! filesink location=played.raw"
        );
        let mut speaker = lab.spawn(medic.host, &mut shell_command(lab, &speaker));
        speaker.says("PLAYING");

        let mut listen = medic.listen("heard.wav --bursts 1");
        chief.act("floor.request", "");
        let microphone = "gst-launch-1.0 filesrc location=said.wav ! wavparse ! voamrwbenc band-mode=2 ! rtpamrpay pt=97 ! udpsink host=127.0.0.1 port=5004";
        lab.spawn(chief.host, &mut shell_command(lab, microphone)).exits(0);
        chief.act("floor.release", "");
        listen.exits(0);
        // Its encoder drops a last part of a frame, where espeak-ng is silent.
        let heard = read_wav(&lab.path("heard.wav"));
        assert_whole(&said[..said.len() / 320 * 320], &heard);

        assert_eq!(medic.floor(), "silence");
        speaker.signal(Signal::SIGINT);
        speaker.exits(0);
        // It also plays the packets that only held the floor.
        let played = from_raw(&fs::read(lab.path("played.raw")).unwrap());
        let best = (0..played.len())
            .step_by(320)
            .take(500)
            .map(|start| likeness(&heard[..8000], &played[start..]))
            .fold(0.0, f64::max);
        assert!(played.len() >= heard.len() && best > 0.8, "{} samples, likeness {best}", played.len());
    });
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_every_floor_message_and_the_speech() {
    in_namespaces(|lab| {
        let mut capture = shell(lab, "dumpcap -i br0 -f 'udp portrange 20000-20002' -w call.pcapng");
        capture.says("File:");
        let floor = lab.floor_tap(IPV4);
        let settings = format!("timers.t201 = \"300ms\"\n{}queue = 2\npriority = 5", fireground());
        let mut radios = [("al", "robust"), ("bob", "robust"), ("carl", "robust"), ("dan", "strict")]
            .map(|(name, profile)| lab.radio(name, &format!("profile = {profile:?}\n{settings}")));
        write_wav(&lab.path("said.wav"), &voice(0.99, 16_000, 140.0), 16_000, 1);

        for (radio, state) in
            radios.iter_mut().zip(["has-permission", "queued", "queued", "has-no-permission"])
        {
            if state != "has-permission" {
                radio.await_states(&["S3 T2"]);
            }
            radio.act("floor.request", "");
            eventually(state, || (radio.floor() == state).then_some(()));
        }
        let [al, bob, carl, dan] = &mut radios;
        next_floor(&floor, Kind::Taken);
        carl.act("floor.position", "");
        next_floor(&floor, Kind::QueuePositionRequest);
        next_floor(&floor, Kind::QueuePositionInfo);
        al.act("floor.release", "");
        bob.ctl("wait has-permission").exits(0);
        carl.act("floor.release", "");
        eventually("an empty queue", || {
            (bob.status()["groups"][0]["floor"]["queue"] == json!([])).then_some(())
        });
        bob.act("floor.release", "");
        for radio in [bob, carl] {
            eventually("the last Floor Release", || {
                radio.status()["groups"][0]["timers"]["RERELEASE"].is_null().then_some(())
            });
        }
        dan.act("call.upgrade", "emergency");
        dan.ctl("talk said.wav").exits(0);

        let tshark = |options: &str, fields: &str| {
            let fields: String = fields
                .split(' ')
                .map(|field| format!(" -e {}", field.replace('~', "rtcp.app_data.mcptt.")))
                .collect();
            let decode = "-d udp.port==20002,rtcp -d udp.port==20000,rtp -d rtp.pt==97,amr -o 'amr.mode:Wideband AMR' -o 'amr.encoding.version:RFC 3267 BW-efficient'";
            let mut program = shell(
                lab,
                &format!("tshark -r call.pcapng {decode} {options} -T fields -E separator='|'{fields}"),
            );
            eventually("tshark to end", || (!program.is_running()).then_some(()));
            program.stdout().replace("sip:", "").replace("@fire.example", "")
        };
        let last = "-Y 'rtcp.app.subtype == 4 && rtcp.app_data.mcptt.floor_ind == 0x1400'";
        eventually("the capture to be written", || (!tshark(last, "frame.number").is_empty()).then_some(()));
        capture.signal(Signal::SIGINT);
        capture.exits(0);

        let fields = "rtcp.app.subtype rtcp.mcptt.fld_id ~user_id ~priority rtcp.mcptt.queued_user_id ~queue_pos_inf ~rej_cause.floor_deny ~floor_ind rtcp.length_check";
        let seen = tshark("-Y rtcp", fields);
        let expected = [
            "1|14,0,6,13|al|5||||33792|1",
            "2|6,13,14,0|al|5||||33792|1",
            "0|0,6,13|bob|5||||33792|1",
            "9|6,14,9,3,13|al||bob|1||33792|1",
            "0|0,6,13|carl|5||||33792|1",
            "9|6,14,9,3,13|al||carl|2||33792|1",
            "0|0,6,13|dan|5||||33792|1",
            "3|2,6,13|dan||||7|33792|1",
            "8|6|carl||||||1",
            "1|14,0,6,7,14,9,3,13|bob|5|carl|1||33792|1",
            "4|6,13|carl|||||33792|1",
            "4|6,13|bob|||||33792|1",
            "0|0,6,13|dan|5||||5120|1",
            "2|6,13,14|dan|||||5120|1",
            "4|6,13|dan|||||5120|1",
        ];
        // Bob names himself too, if the machine is so slow that he talks for a second.
        let seen: BTreeSet<&str> = seen.lines().filter(|line| !line.starts_with("2|6,13,14,0|bob")).collect();
        assert_eq!(seen, expected.into());

        let dan = tshark("-Y 'rtcp.app_data.mcptt.floor_ind == 0x1400'", "rtcp.ssrc.identifier");
        let [dans, others] =
            ["==", "!="].map(|test| format!("-Y 'rtp.ssrc {test} {}'", dan.lines().next().unwrap()));
        let fields = "rtp.p_type amr.wb.cmr amr.toc.f amr.wb.toc.ft amr.toc.q udp.length";
        assert_eq!(tshark(&dans, fields), "97|15|0|2|1|53\n".repeat(50));
        assert_eq!(BTreeSet::from_iter(tshark(&others, fields).lines()), ["97|15|0|15|1|22"].into());
        let numbers = tshark(&dans, "rtp.seq rtp.timestamp rtp.marker");
        let numbers: Vec<Vec<u32>> = numbers
            .lines()
            .map(|line| line.split('|').map(|field| field.parse().unwrap()).collect())
            .collect();
        for (packet, n) in numbers.iter().zip(0..) {
            assert_eq!(
                packet[..],
                [(numbers[0][0] + n) % 65_536, numbers[0][1].wrapping_add(320 * n), u32::from(n == 0)]
            );
        }

        // A line for each packet, with nothing on it.
        assert_eq!(BTreeSet::from_iter(tshark("", "_ws.expert.message _ws.malformed").lines()), ["|"].into());
    });
}
