//! Inputs to start from: what two of our radios say to each other, and the project's own files.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use etherparse::PacketBuilder;
use mcptt_protocol::api::{Action, CallType, Command, Request, Target, Utterance};
use mcptt_protocol::config::Profile;
use mcptt_protocol::for_tools::seal_media;
use mcptt_protocol::wire::amr::{Format, Frame};
use mcptt_protocol::wire::monp::Octets;
use mcptt_protocol::wire::rtp::Packet;
use mcptt_protocol::wire::sdp::Sdp;
use mcptt_protocol::{Memory, Traffic, Transmit};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapPacket, PcapWriter};
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionBlock;
use serde_json::json;

use crate::files::{in_file, utf16};
use crate::keyed::{BY_PEER, CHOSEN_STAMP, HOLD, JUNK, REKEY, REPLAY, TAMPER};
use crate::keys::keys;
use crate::radio::{ACTIONS, Bench, COMMAND, GROUP, PORTS, SPEAK, WAIT, address, config};
use crate::requests::to_line;

type Seeds = Vec<Vec<u8>>;

/// Who acts, how, and whether towards the other radio rather than the group.
type Deed = (usize, Action, bool);

const STORIES: &[&[Deed]] = {
    use Action::*;
    use CallType::*;
    &[
        &[
            (1, RequestFloor(None), false),
            (0, RequestFloor(None), false),
            (0, AskPosition, false),
            (1, ReleaseFloor, false),
        ],
        &[
            (0, RequestFloor(None), false),
            (1, RequestFloor(None), false),
            (1, AskPosition, false),
            (1, Upgrade(Emergency), false),
        ],
        &[
            (1, Start(ImminentPeril), false),
            (1, Downgrade, false),
            (1, Upgrade(Emergency), false),
            (1, Downgrade, false),
        ],
        &[(0, Start(Emergency), false), (0, Release, false), (1, RequestFloor(None), false)],
        &[(1, RequestBroadcastFloor(None), false), (1, ReleaseFloor, false), (0, StartBroadcast, false)],
        &[(1, RaiseAlert, false), (0, RaiseAlert, false), (1, CancelAlert, false), (0, CancelAlert, false)],
        &[
            (1, StartManual(Basic), true),
            (0, Accept, true),
            (1, RequestFloor(None), true),
            (1, Release, true),
        ],
        &[
            (0, Start(Emergency), true),
            (0, Downgrade, true),
            (1, Upgrade(Emergency), true),
            (1, Downgrade, true),
            (0, Release, true),
        ],
        &[(0, StartManual(Basic), true), (1, Reject, true)],
    ]
};

fn number_of(action: Action) -> u8 {
    ACTIONS.iter().position(|&known| known == action).expect("it is listed") as u8
}

#[derive(Default)]
struct Recording {
    /// What the first radio was put through.
    script: Vec<u8>,
    sent: Vec<Transmit>,
    memories: Vec<Memory>,
}

impl Recording {
    fn of(story: &[Deed], profile: Profile) -> Self {
        let mut radios = [1, 2].map(|number| Bench::with(config(number, profile, false), &Memory::default()));
        let mut recording = Self { script: vec![u8::from(profile == Profile::Strict)], ..Self::default() };
        for &(actor, action, is_private) in story {
            let number = number_of(action);
            recording.step(&mut radios, actor, COMMAND, &[number, is_private.into()]);
            recording.step(&mut radios, actor, SPEAK, &[2, is_private.into()]);
            for _ in 0..4 {
                (0..2).for_each(|radio| recording.step(&mut radios, radio, WAIT, &[13]));
            }
            recording.memories.push(radios[0].memory.clone());
        }
        recording
    }

    /// The other radio answers at once.
    fn step(&mut self, radios: &mut [Bench; 2], radio: usize, operation: u8, data: &[u8]) {
        if radio == 0 {
            self.script
                .extend([operation, u8::try_from(data.len()).expect("the IDs are short")].iter().chain(data));
        }
        radios[radio].step(operation, data);
        self.pass_on(radios, radio);
    }

    fn pass_on(&mut self, radios: &mut [Bench; 2], sender: usize) {
        for sent in std::mem::take(&mut radios[sender].sent) {
            self.sent.push(sent.clone());
            if sender == 0 {
                radios[1].receive(address(1), sent.destination, &sent.payload);
                self.pass_on(radios, 1);
            } else {
                let port =
                    PORTS.iter().position(|&port| port == sent.destination.port()).expect("it is one") as u8;
                self.step(
                    radios,
                    0,
                    if sent.destination.ip() == GROUP { port } else { port + 3 },
                    &sent.payload,
                );
            }
        }
    }

    fn all() -> impl Iterator<Item = Self> {
        STORIES
            .iter()
            .flat_map(|story| [Profile::Robust, Profile::Strict].map(|profile| Self::of(story, profile)))
    }
}

/// One of each kind and length.
fn datagrams(traffic: Traffic) -> Seeds {
    let sent = Recording::all().flat_map(|recording| recording.sent).filter(|sent| sent.traffic == traffic);
    let kinds: BTreeMap<_, _> =
        sent.map(|sent| ((sent.payload[0], sent.payload.len()), sent.payload.to_vec())).collect();
    kinds.into_values().collect()
}

fn files(folder: &str, extension: &str) -> Seeds {
    let entries = std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(folder));
    let paths = entries.expect("the folder is the project's").flatten().map(|entry| entry.path());
    paths.filter(|path| path.extension() == Some(extension.as_ref())).flat_map(std::fs::read).collect()
}

/// One of each type.
fn frames() -> Vec<Frame> {
    (0..16).filter_map(|kind| (0..=60).find_map(|length| Frame::new(kind, &[0x50; 60][..length]))).collect()
}

pub(crate) fn scripts() -> Seeds {
    Recording::all().map(|recording| recording.script).collect()
}

pub(crate) fn monp() -> Seeds {
    datagrams(Traffic::Signalling)
}

pub(crate) fn floor() -> Seeds {
    let single = datagrams(Traffic::Floor);
    [vec![single.concat()], single].concat()
}

pub(crate) fn rtp() -> Seeds {
    let mut packet = Packet::default();
    packet.frames = frames();
    [
        datagrams(Traffic::Speech),
        vec![packet.encode(Format::BandwidthEfficient), packet.encode(Format::OctetAligned)],
    ]
    .concat()
}

pub(crate) fn sdp() -> Seeds {
    let mut other =
        Sdp::new([0x2001, 0xdb8, 0, 0, 0, 0, 0, 1].into(), [0xff05, 0, 0, 0, 0, 0, 0, 1].into(), 1, 2);
    (other.octet_aligned, other.modes) = (true, vec![0, 2]);
    let unusual = "m=audio 1/2 RTP/AVP 96 97\nc=IN IP4 239.1.1.1/3\na=rtpmap:96 amr-wb/16000/1\n\
                   a=fmtp:96 crc=1; robust-sorting=1; interleaving=2\na=rtpmap:97 AMR-WB/16000\na=key-mgmt:mikey x";
    [Sdp::new(address(1), GROUP, 20000, 20002).to_string(), other.to_string(), unusual.into()]
        .map(Vec::from)
        .into()
}

pub(crate) fn locations() -> Seeds {
    [&b"floor 3"[..], b"data:;base64,/wA=", b"\xff\x00", &[b'x'; 255]].map(Vec::from).into()
}

pub(crate) fn lines() -> Seeds {
    let targets = [Target::Group("g".into()), Target::Peer("p".into())];
    let commands =
        targets.iter().flat_map(|target| ACTIONS.map(|action| Command::new(target.clone(), action)));
    let located = Command::for_group("g", Action::RaiseAlert).with_location("roof");
    let others = [
        Request::Status,
        Request::Subscribe,
        Request::Listen(Target::any_peer()),
        Request::Speak(Utterance::for_group("g", Some(1), frames())),
    ];
    let mut lines: Seeds = commands
        .chain(located)
        .map(Request::Command)
        .chain(others)
        .map(|request| to_line(&request))
        .collect();
    lines.push([b"[", &lines[..3].join(&b',')[..], b"]"].concat());
    lines
}

pub(crate) fn configurations() -> Seeds {
    let example = include_str!("../../config/mcpttd.toml");
    // A setting is commented out with no space after the mark, and its prose may end in one.
    let setting = |line: &'static str| match line.strip_prefix("# ") {
        Some(prose) => prose.split_once(": ").map(|(_, end)| end).filter(|end| end.contains(" = ")),
        None => Some(line.trim_start_matches('#')),
    };
    let required: String =
        example.lines().filter(|line| !line.starts_with('#')).flat_map(|line| [line, "\n"]).collect();
    let defaults: String = example
        .lines()
        .filter(|line| !line.starts_with("# "))
        .filter_map(setting)
        .flat_map(|line| [line, "\n"])
        .collect();
    let all: String = example.lines().filter_map(setting).flat_map(|line| [line, "\n"]).collect();
    let peer = format!("{required}[[peer]]\nname = 'p'\nid = 'p'\naddress = '192.0.2.9'\n");
    let cell =
        "[cell_broadcast]\nlisten = '[::]:4729'\nallow = ['192.0.2.0/24']\ntopics = ['test', 50, '7-9']\n";
    let cell = format!("{required}{cell}");
    vec![utf16(&required), required.into(), defaults.into(), all.into(), peer.into(), cell.into()]
}

pub(crate) fn states() -> Seeds {
    let stored = |memory: Memory| {
        let mut stored = json!(memory);
        stored["format"] = json!(1);
        stored.to_string().into_bytes()
    };
    let mut states: Seeds = Recording::all().flat_map(|recording| recording.memories).map(stored).collect();
    states.sort();
    states.dedup();
    states
}

pub(crate) fn drills() -> Seeds {
    [files("drills", "drill"), files("tests/remedies", "drill")].concat()
}

pub(crate) fn sounds() -> Seeds {
    let written = |name| {
        in_file(name, b"", |path| {
            mcptt_ctl::for_lab::write_speech(path, &[frames()[..2].to_vec()])
                .and_then(|()| std::fs::read(path))
        })
    };
    [files("lab/speech", "awb"), ["x.wav", "x.awb"].into_iter().flat_map(written).collect()].concat()
}

pub(crate) fn captures() -> Seeds {
    let frame = |(number, sent): (usize, &Transmit)| {
        let link = PacketBuilder::ethernet2([2; 6], [4; 6]);
        let ip = if number % 2 == 0 {
            link.ipv4([192, 0, 2, 1], [239, 255, 80, 1], 1)
        } else {
            link.ipv6([1; 16], [0xff; 16], 1)
        };
        let mut frame = Vec::new();
        ip.udp(50000, sent.destination.port()).write(&mut frame, &sent.payload).expect("it fits");
        (Duration::from_millis(20 * number as u64), frame)
    };
    let files = |recording: Recording| {
        let mut pcap = PcapWriter::new(Vec::new()).expect("it is in memory");
        let mut pcapng = PcapNgWriter::new(Vec::new()).expect("it is in memory");
        pcapng
            .write_pcapng_block(InterfaceDescriptionBlock::new(DataLink::ETHERNET, 0))
            .expect("it is valid");
        for (timestamp, data) in recording.sent.iter().enumerate().map(frame).take(24) {
            let original_len = data.len() as u32;
            pcap.write_packet(&PcapPacket::new(timestamp, original_len, &data).expect("it fits"))
                .expect("it is valid");
            let block =
                EnhancedPacketBlock { timestamp, original_len, data: data.into(), ..Default::default() };
            pcapng.write_pcapng_block(block).expect("it is valid");
        }
        [pcap.into_inner(), pcapng.into_inner()]
    };
    Recording::all().step_by(2).flat_map(files).collect()
}

pub(crate) fn key_files() -> Seeds {
    let typed = format!("\u{feff}{}", keys(0).to_file().to_uppercase().replace('\n', " # note\r\n"));
    [keys(0).to_file(), keys(1).to_file(), typed].map(Vec::from).into()
}

pub(crate) fn media() -> Seeds {
    let plain = [floor(), rtp()].concat();
    let sealed = plain.iter().zip([true, false].iter().cycle());
    let sealed = sealed.filter_map(|(packet, &to_group)| seal_media(&keys(0), b"b", to_group, 0, packet));
    sealed.chain(plain.clone()).collect()
}

pub(crate) fn envelopes() -> Seeds {
    let group = Octets::new("g").expect("it is not empty");
    monp().iter().take(4).map(|message| keys(0).seal_envelope(&group, [1; 6], false, message)).collect()
}

/// The plain scripts, which are sealed on their way in; and the stories again, between two radios with keys.
pub(crate) fn keyed_scripts() -> Seeds {
    let told = STORIES.iter().map(|story| {
        let mut script = vec![0];
        for &(actor, action, is_private) in *story {
            for [operation, first] in [[COMMAND, number_of(action)], [SPEAK, 2]] {
                let start: &[u8] = if actor == 0 { &[operation, 2] } else { &[BY_PEER, 3, operation] };
                script.extend([start, &[first, is_private.into()]].concat());
            }
            script.extend([WAIT, 1, 13].repeat(4));
        }
        script.extend([REPLAY, 1, 1, TAMPER, 3, 2, 0, 99, HOLD, 0, REKEY, 1, 1, CHOSEN_STAMP, 49]);
        script.extend([1; 49]);
        script
    });
    let unsealed =
        monp().into_iter().map(|message| [&[0, JUNK, message.len() as u8 + 1, 0], &message[..]].concat());
    told.chain(scripts().into_iter().step_by(2)).chain(unsealed).collect()
}

pub(crate) fn stored_frames() -> Seeds {
    let frames = frames();
    frames.windows(3).map(|run| run.iter().flat_map(Frame::as_stored).copied().collect()).collect()
}
