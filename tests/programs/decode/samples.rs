//! Captures that are put together octet by octet.

use mcptt_protocol::wire::amr::{Format, Frame};
use mcptt_protocol::wire::rtp;

pub(super) const SDP: &str = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 239.1.1.1/255\r\nt=0 0\r\n\
    m=audio 30000 RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\nm=application 30002 udp MCPTT\r\n";

/// One of each type, in the order of their numbers, with its kind and the fields that Wireshark is to show.
#[rustfmt::skip]
pub(super) const MESSAGES: [(&str, &str, &str); 20] = [
    ("01 'g", "probe", "group=g"),
    ("02 1234 03 2710 006553f100 016553f13c 'g SDP 'a 'b 80 81", "announcement",
     "call_id=4660 call_type=3 refresh_interval=10000 start_time=Nov 14, 2023 22:13:20 \
      change_time=Dec 22, 2159 04:42:36 group=g originator=a changed_by=b confirm=1 probe_response=1 user=a,b"),
    ("03 1234 01 'g 'b", "accept", "call_id=4660 call_type=1 group=g sender=b user=b"),
    ("04 1234 006553f178 'b 'g 'a", "emergency-end",
     "call_id=4660 change_time=Nov 14, 2023 22:15:20 group=g originator=a changed_by=b user=b,a"),
    ("05 1234 006553f178 'b 'g 'a", "imminent-peril-end",
     "call_id=4660 change_time=Nov 14, 2023 22:15:20 group=g originator=a changed_by=b user=b,a"),
    ("06 2345 02 'a 'g SDP", "broadcast", "call_id=9029 call_type=2 group=g originator=a user=a"),
    ("07 2345 'g 'a", "broadcast-end", "call_id=9029 group=g originator=a user=a"),
    ("08 3456 01 06 'a 'b SDP 78 'exit", "private-setup-request",
     "call_id=13398 call_type=6 mode=1 caller=a callee=b location=exit user=a,b"),
    ("09 3456 'a 'b", "private-ringing", PARTIES),
    ("0a 3456 'a 'b SDP", "private-accept", PARTIES),
    ("0b 3456 04 'a 'b", "private-reject", "call_id=13398 reason=4 caller=a callee=b user=a,b"),
    ("0c 3456 'a 'b", "private-release", PARTIES),
    ("0d 3456 'a 'b", "private-release-ack", PARTIES),
    ("0e 3456 'a 'b", "private-accept-ack", PARTIES),
    ("0f 3456 'a 'b", "private-emergency-cancel", PARTIES),
    ("10 3456 'a 'b", "private-emergency-cancel-ack", PARTIES),
    ("11 'g 'a 'Zoë 78 'exit", "alert", "group=g originator=a organization=Zoë location=exit user=a"),
    ("12 'g 'a 'b", "alert-ack", REPLY),
    ("13 'g 'a 'b", "alert-cancel", REPLY),
    ("14 'g 'a 'b", "alert-cancel-ack", REPLY),
];
const PARTIES: &str = "call_id=13398 caller=a callee=b user=a,b";
const REPLY: &str = "group=g originator=a sender=b user=a,b";

/// From the user `a`.
pub(super) const FLOOR_RELEASE: &str = "84cc0003 00000007 4d435054 06016100";
/// An alert whose every text would act on a terminal.
pub(super) const ESCAPES: &str = "11 'g\x1b[2J 'a\x07 '\u{9b}1m 78 '\x1b]0;x\u{9b}";

/// Hexadecimal words. `SDP`, and a word that starts with `'`, are text after a two-octet length.
pub(super) fn octets(words: &str) -> Vec<u8> {
    let word = |word: &str| match word.strip_prefix('\'').or((word == "SDP").then_some(SDP)) {
        Some(text) => [&(text.len() as u16).to_be_bytes(), text.as_bytes()].concat(),
        None => u64::from_str_radix(word, 16).unwrap().to_be_bytes()[8 - word.len() / 2..].to_vec(),
    };
    words.split_whitespace().flat_map(word).collect()
}

pub(super) fn speech(ssrc: u32, sequence: u16) -> Vec<u8> {
    let mut packet = rtp::Packet::default();
    (packet.ssrc, packet.sequence, packet.payload_type) = (ssrc, sequence, 97);
    packet.frames = vec![Frame::new(2, &[0; 32]).unwrap()];
    packet.encode(Format::default())
}

/// A pcap file of raw IP from 192.0.2.1 to 239.1.1.1. It begins at 22:13:20, and has a packet every 20 ms.
pub(super) struct Pcap {
    pub(super) octets: Vec<u8>,
    pub(super) millis: u32,
}

impl Pcap {
    pub(super) fn new() -> Self {
        Self { octets: octets("a1b2c3d4 0002 0004 0000000000000000 00040000 00000065"), millis: 0 }
    }

    pub(super) fn of<'a>(messages: impl IntoIterator<Item = &'a str>) -> Self {
        let mut capture = Self::new();
        messages.into_iter().for_each(|words| _ = capture.add(8809, &octets(words)));
        capture
    }

    pub(super) fn add(&mut self, port: u16, payload: &[u8]) -> &mut Self {
        self.snapped(port, payload, payload.len())
    }

    pub(super) fn snapped(&mut self, port: u16, payload: &[u8], captured: usize) -> &mut Self {
        let (seconds, micros) = (1_700_000_000 + self.millis / 1000, self.millis % 1000 * 1000);
        let (kept, ip, udp) = (28 + captured, 28 + payload.len(), 8 + payload.len());
        self.octets.extend(octets(&format!(
            "{seconds:08x} {micros:08x} {kept:08x} {ip:08x} \
             4500 {ip:04x} 00000000 ff110000 c0000201 ef010101 9c40 {port:04x} {udp:04x} 0000"
        )));
        self.octets.extend(&payload[..captured]);
        self.millis += 20;
        self
    }
}
