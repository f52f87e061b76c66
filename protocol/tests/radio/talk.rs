//! The virtual channel's floor control and speech: microphones, scripted talkers, and what was heard.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::Duration;

pub(crate) use mcptt_protocol::api::Action::{AskPosition, ReleaseFloor, RequestFloor};
use mcptt_protocol::api::{RefusalReason, Target, Utterance};
use mcptt_protocol::wire::amr::Format;
pub(crate) use mcptt_protocol::wire::amr::Frame;
pub(crate) use mcptt_protocol::wire::floor::{Indicator, Kind, Message as FloorMessage, QueueEntry};
pub(crate) use mcptt_protocol::wire::rtp::Packet;
use mcptt_protocol::wire::sdp::Sdp;
use mcptt_protocol::{Heard, Traffic, Transmit};
use serde_json::Value;

use crate::net::*;

pub(crate) const PRESS: Action = RequestFloor(None);
pub(crate) const SPEECH_PORT: u16 = 20000;
pub(crate) const FLOOR_PORT: u16 = 20002;

pub(crate) fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

/// For `Net::crew`: every radio has the defaults.
pub(crate) fn alike(_: usize, _: &mut Config) {}

pub(crate) fn crew() -> Target {
    Target::Group("crew".to_owned())
}

/// A frame whose speech spells its number.
pub(crate) fn frame(number: u16) -> Frame {
    Frame::new(2, &[&number.to_be_bytes()[..], &[0; 30]].concat()).unwrap()
}

pub(crate) fn number(frame: &Frame) -> Option<u16> {
    Some(u16::from_be_bytes(*frame.speech().first_chunk()?))
}

/// The packet that carries this frame of a steady stream.
pub(crate) fn rtp(ssrc: u32, number: u16) -> Packet {
    let mut packet = Packet::default();
    (packet.ssrc, packet.sequence, packet.timestamp) = (ssrc, number, u32::from(number) * 320);
    (packet.payload_type, packet.frames) = (97, vec![frame(number)]);
    packet
}

/// The chief's call, with its SDP as we would write it and then changed.
pub(crate) fn call_with(change: impl FnOnce(&mut Sdp)) -> Announcement {
    let mut sdp = Sdp::new(source(200).ip(), ADDRESS, SPEECH_PORT, FLOOR_PORT);
    change(&mut sdp);
    Announcement { sdp: Octets::new(sdp.to_string()).unwrap(), ..chiefs_call() }
}

/// Such as `Request`, `RTP` or `MONP`.
pub(crate) fn name_of(datagram: &Transmit) -> &'static str {
    match datagram.traffic {
        Traffic::Floor => {
            FloorMessage::decode_all(&datagram.payload).unwrap()[0].kind.name().trim_start_matches("Floor ")
        }
        Traffic::Speech => "RTP",
        _ => "MONP",
    }
}

#[derive(Default)]
pub(crate) struct Media {
    pub(crate) sent: Vec<(Duration, Transmit)>,
    pub(crate) heard: Vec<(Duration, Heard)>,
    pub(crate) foremost: Vec<Heard>,
    pub(crate) listening: Option<BTreeSet<SocketAddr>>,
    /// While the microphone is on.
    pub(crate) next_frame: Option<Duration>,
    frames: u16,
}

impl Media {
    pub(crate) fn forget(&mut self) {
        self.sent.clear();
        self.heard.clear();
        self.foremost.clear();
    }
}

/// A scripted participant. `BOB`'s SSRC is below any that a radio draws here, and `ZOE`'s above.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Peer(pub(crate) &'static str, pub(crate) u32);

pub(crate) const BOB: Peer = Peer("bob", 0);
pub(crate) const CARL: Peer = Peer("carl", 3);
pub(crate) const ZOE: Peer = Peer("zoe", u32::MAX);
/// The first radio, as others address it. They match on its ID.
pub(crate) const US: Peer = Peer("a", 1);

impl Peer {
    pub(crate) fn says(self, kind: Kind) -> FloorMessage {
        let mut message = FloorMessage::new(kind, self.1, id(self.0));
        message.indicator = Some(Indicator::new(Basic, true));
        message
    }

    pub(crate) fn requests(self, priority: u8) -> FloorMessage {
        self.requests_as(Basic, priority, true)
    }

    pub(crate) fn requests_as(self, call_type: CallType, priority: u8, queueing: bool) -> FloorMessage {
        let mut request = self.says(Kind::Request);
        (request.priority, request.indicator) = (Some(priority), Some(Indicator::new(call_type, queueing)));
        request
    }

    pub(crate) fn grants(self, grantee: Self, queue: &[Self]) -> FloorMessage {
        let mut grant = self.says(Kind::Granted);
        (grant.user, grant.party, grant.priority) = (id(grantee.0), Some(grantee.1), Some(1));
        grant.queue = queue.iter().zip(1..).map(|(peer, position)| peer.at(position)).collect();
        grant
    }

    pub(crate) fn denies(self, denied: Self, cause: u16) -> FloorMessage {
        let mut deny = self.says(Kind::Deny);
        (deny.user, deny.cause) = (id(denied.0), Some(cause));
        deny
    }

    pub(crate) fn queues(self, queued: Self, position: u8) -> FloorMessage {
        let mut info = self.says(Kind::QueuePositionInfo);
        info.queue = vec![queued.at(position)];
        info
    }

    pub(crate) fn at(self, position: u8) -> QueueEntry {
        QueueEntry { ssrc: self.1, user: id(self.0), position, priority: 1 }
    }
}

/// Stimuli.
impl Net {
    /// The scripted peer sends this, and only radio `n` hears it.
    pub(crate) fn hear_floor(&mut self, n: usize, message: &FloorMessage) {
        self.deliver(n, source(200), (ADDRESS, FLOOR_PORT).into(), &message.encode());
    }

    pub(crate) fn hear_packet(&mut self, n: usize, packet: &Packet) {
        self.deliver(
            n,
            source(200),
            (ADDRESS, SPEECH_PORT).into(),
            &packet.encode(Format::BandwidthEfficient),
        );
    }

    /// A new packet from this peer. Returns whether it was played.
    pub(crate) fn hear_rtp(&mut self, n: usize, peer: Peer) -> bool {
        let packets = self.snapshot(n).packets;
        self.hear_packet(n, &rtp(peer.1, u16::try_from(packets.received).unwrap()));
        self.snapshot(n).packets.speech_heard > packets.speech_heard
    }

    /// The peer sends a packet every 20 ms. Returns how many were played.
    pub(crate) fn hear_talk(&mut self, n: usize, peer: Peer, milliseconds: u64) -> usize {
        let mut frame = || {
            let played = self.hear_rtp(n, peer);
            self.run_ms(20);
            played
        };
        (0..milliseconds / 20).filter(|_| frame()).count()
    }

    /// From now on the radio's microphone delivers a frame every 20 ms. Radio n's are numbered from n × 10,000.
    pub(crate) fn microphone(&mut self, n: usize, on: bool) {
        self.nodes[n].media.next_frame = on.then_some(self.now);
    }

    pub(crate) fn run_microphone(&mut self, n: usize) {
        let (now, node) = (self.clock(n), &mut self.nodes[n]);
        if node.media.next_frame == Some(self.now) {
            let number = node.media.frames.wrapping_add(u16::try_from(n).unwrap().wrapping_mul(10_000));
            for target in [crew(), Target::any_peer()] {
                node.radio.handle_microphone(now, &target, &rtp(9, number));
            }
            (node.media.next_frame, node.media.frames) =
                (Some(self.now + ms(20)), node.media.frames.wrapping_add(1));
        }
    }

    /// Presses PTT with the microphone on.
    #[track_caller]
    pub(crate) fn talk(&mut self, n: usize) {
        self.user(n, PRESS);
        self.microphone(n, true);
    }

    /// `speech.send`. Returns the milliseconds held.
    pub(crate) fn say(
        &mut self,
        n: usize,
        frames: impl IntoIterator<Item = Frame>,
    ) -> Result<u128, RefusalReason> {
        let (now, speech) = (self.clock(n), Utterance::for_group("crew", None, frames.into_iter().collect()));
        let outcome = self.nodes[n].radio.handle_speech(now, &speech);
        self.drive(n);
        outcome.map(|held| held.as_millis()).map_err(|refusal| refusal.reason)
    }

    /// The client that pressed PTT has gone.
    pub(crate) fn let_go(&mut self, n: usize) {
        let (now, press) = (self.clock(n), self.group(n).floor.press.unwrap());
        self.nodes[n].radio.let_go(now, &crew(), press);
        self.drive(n);
    }
}

/// Starting situations. Each ends with a mark.
impl Net {
    pub(crate) fn in_silence(&mut self, adjust: impl FnOnce(&mut Config)) -> usize {
        self.member(&call_with(|_| ()), adjust)
    }

    /// Bob is talking.
    pub(crate) fn listening(&mut self) -> usize {
        let n = self.in_silence(defaults);
        self.hear_floor(n, &BOB.says(Kind::Taken));
        self.mark();
        n
    }

    /// Bob is talking, and the radio has just asked.
    pub(crate) fn requesting(&mut self) -> usize {
        let n = self.listening();
        self.user(n, PRESS);
        self.mark();
        n
    }

    pub(crate) fn queued(&mut self) -> usize {
        let n = self.requesting();
        self.hear_floor(n, &BOB.queues(US, 2));
        self.mark();
        n
    }

    /// The radio has just taken the floor, and these peers wait for it.
    pub(crate) fn talking(&mut self, waiting: &[Peer], adjust: impl FnOnce(&mut Config)) -> usize {
        let n = self.in_silence(adjust);
        self.user(n, PRESS);
        self.run_ms(120);
        waiting.iter().for_each(|peer| self.hear_floor(n, &peer.requests(1)));
        self.mark();
        n
    }

    /// The radio has just granted the floor to the first of these peers.
    pub(crate) fn handing_over(&mut self, waiting: &[Peer]) -> usize {
        let n = self.talking(waiting, defaults);
        self.user(n, ReleaseFloor);
        self.mark();
        n
    }

    /// Real radios in one call, with nobody talking.
    pub(crate) fn crew<const N: usize>(&mut self, adjust: impl Fn(usize, &mut Config)) -> [usize; N] {
        std::array::from_fn(|n| self.in_silence(|config| adjust(n, config)))
    }
}

/// Observations.
impl Net {
    pub(crate) fn floor(&self, n: usize) -> String {
        self.group(n).floor.state.to_string()
    }

    /// The state, the talker and the standard's timers that run, such as `queued bob T203`.
    pub(crate) fn floor_shape(&self, n: usize) -> String {
        let group = self.group(n);
        let timers = group.timers.into_keys().filter(|name| name.starts_with("T2"));
        short(
            &[self.floor(n)]
                .into_iter()
                .chain(group.floor.talker)
                .chain(timers)
                .collect::<Vec<_>>()
                .join(" "),
        )
    }

    pub(crate) fn floor_messages(&self, n: usize) -> Vec<FloorMessage> {
        let floor = self.media(n, Traffic::Floor);
        floor.flat_map(|(_, datagram)| FloorMessage::decode_all(&datagram.payload).unwrap()).collect()
    }

    /// Such as `80 Granted bob [carl:1]` or `0 Deny bob 7`: when, what, to whom if not of itself, and the details.
    pub(crate) fn floor_sent(&self, n: usize) -> Vec<String> {
        let own = self.snapshot(n).user;
        let line = |((at, datagram), m): ((u128, &Transmit), FloorMessage)| {
            let queue: Vec<String> =
                m.queue.iter().map(|entry| format!("{}:{}", entry.user, entry.position)).collect();
            let words = [
                Some(format!("{at} {}", name_of(datagram))),
                Some(m.user.to_string()).filter(|user| *user != own),
                m.cause.map(|cause| cause.to_string()),
                (!queue.is_empty()).then(|| format!("[{}]", queue.join(" "))),
            ];
            short(&words.into_iter().flatten().collect::<Vec<_>>().join(" "))
        };
        self.media(n, Traffic::Floor).zip(self.floor_messages(n)).map(line).collect()
    }

    pub(crate) fn packets(&self, n: usize) -> Vec<(u128, Packet)> {
        let decode =
            |datagram: &Transmit| Packet::decode(&datagram.payload, Format::BandwidthEfficient).unwrap();
        self.media(n, Traffic::Speech).map(|(at, datagram)| (at, decode(datagram))).collect()
    }

    /// When each frame of speech was sent, and its number.
    pub(crate) fn spoken(&self, n: usize) -> Vec<(u128, u16)> {
        self.packets(n).iter().filter_map(|(at, packet)| Some((*at, number(&packet.frames[0])?))).collect()
    }

    /// The numbers of the frames that were played.
    pub(crate) fn heard(&self, n: usize) -> Vec<u16> {
        let packets = self.nodes[n].media.heard.iter().filter_map(|(_, heard)| heard.packet.as_ref());
        packets.flat_map(|packet| &packet.frames).filter_map(number).collect()
    }

    /// When radio `n` first played the microphone of radio `talker`.
    pub(crate) fn first_heard(&self, n: usize, talker: usize) -> Option<u128> {
        let is_theirs = |packet: &Packet| {
            number(&packet.frames[0]).is_some_and(|number| usize::from(number / 10_000) == talker)
        };
        let first =
            self.nodes[n].media.heard.iter().find(|(_, heard)| heard.packet.as_ref().is_some_and(is_theirs));
        first.map(|(at, _)| (*at - self.marked).as_millis())
    }

    /// The `floor.*` events, such as `lost bob pre-empted` or `queued bob 2`.
    pub(crate) fn floor_told(&self, n: usize) -> Vec<String> {
        let line = |event: &Value| {
            let fields =
                ["kind", "user", "reason", "position", "unsent"].iter().filter_map(|field| event.get(field));
            let mut words: Vec<String> = fields.map(|value| value.to_string().replace('"', "")).collect();
            words.extend(event.get("retrying").map(|_| "retrying".to_owned()));
            Some(short(words.join(" ").strip_prefix("floor.")?))
        };
        self.nodes[n].events.iter().filter_map(line).collect()
    }

    /// The floor states entered, such as `pending-request has-permission`.
    pub(crate) fn floor_path(&self, n: usize) -> String {
        let events = self.nodes[n].events.iter().filter(|event| event["machine"] == "floor");
        events.filter_map(|event| event["to"].as_str()).collect::<Vec<_>>().join(" ")
    }

    fn media(&self, n: usize, traffic: Traffic) -> impl Iterator<Item = (u128, &Transmit)> {
        let sent = self.nodes[n].media.sent.iter().filter(move |(_, datagram)| datagram.traffic == traffic);
        sent.map(|(at, datagram)| ((*at - self.marked).as_millis(), datagram))
    }
}

pub(crate) fn short(text: &str) -> String {
    text.replace("sip:", "").replace("@x.org", "")
}
