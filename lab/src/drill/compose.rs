//! A tester's hand-made messages. Their fields have the names that expectations and `mcpttctl decode` use, and each
//! has a default that a well-behaved radio might have chosen.

use std::net::{IpAddr, SocketAddr};

use bytes::Bytes;
use mcptt_ctl::dissect::{Dissector, REJECT_REASONS};
use mcptt_protocol::Traffic;
use mcptt_protocol::wire::amr::{Format, Frame};
use mcptt_protocol::wire::floor::{self, Indicator, Kind, QueueEntry};
use mcptt_protocol::wire::monp::{
    self, Accept, Alert, AlertReply, Announcement, Broadcast, BroadcastEnd, CallType, CommencementMode,
    Message, Octets, PrivateCall, PrivateSetup, Timestamp, TypeEnd,
};
use mcptt_protocol::wire::rtp::Packet;
use mcptt_protocol::wire::sdp::Sdp;
use serde_json::{Map, Value, json};

use super::words::{Flaw, Parsed};
use super::{Operand, shown};
use crate::testbed::Ports;
use crate::voices;

const SIGNALLING: &str = "probe announcement accept emergency-end imminent-peril-end broadcast broadcast-end \
    private-setup-request private-ringing private-accept private-reject private-release private-release-ack \
    private-accept-ack private-emergency-cancel private-emergency-cancel-ack alert alert-ack alert-cancel \
    alert-cancel-ack";
const FLOOR: [(&str, Kind); 7] = [
    ("floor-request", Kind::Request),
    ("floor-granted", Kind::Granted),
    ("floor-taken", Kind::Taken),
    ("floor-deny", Kind::Deny),
    ("floor-release", Kind::Release),
    ("floor-queue-position-request", Kind::QueuePositionRequest),
    ("floor-queue-position-info", Kind::QueuePositionInfo),
];
pub(super) const CALL_TYPES: [(&str, CallType); 3] = [
    ("basic", CallType::Basic),
    ("emergency", CallType::Emergency),
    ("imminent-peril", CallType::ImminentPeril),
];

/// What one frame of the lab's network holds, with room for its headers.
const LONGEST: usize = 60_000;

pub(super) fn kinds() -> impl Iterator<Item = &'static str> {
    SIGNALLING.split_whitespace().chain(FLOOR.map(|(name, _)| name)).chain(["speech", "keep-alive"])
}

/// The source of a message's defaults.
#[derive(Clone, Debug)]
pub(crate) struct Sender {
    pub(crate) id: String,
    pub(crate) ssrc: u32,
    pub(crate) address: IpAddr,
    /// A group's address, or a radio's.
    pub(crate) destination: IpAddr,
    pub(crate) ports: Ports,
    pub(crate) group_id: String,
    /// The ID of the radio that it goes to.
    pub(crate) peer_id: String,
    /// UTC in seconds.
    pub(crate) now: u64,
    /// How many RTP packets it has sent.
    pub(crate) sequence: u16,
    /// Its RTP clock.
    pub(crate) timestamp: u32,
}

/// The fields of a message of this kind.
pub(super) fn fields(kind: &str) -> Vec<String> {
    rehearse(kind, &[]).map(|fields| fields.into_iter().map(|(key, _)| key).collect()).unwrap_or_default()
}

/// Makes the message with what is known before the drill runs, and reads it back.
pub(super) fn rehearse(kind: &str, given: &[(String, Operand)]) -> Parsed<Map<String, Value>> {
    let id = || "sip:somebody".to_owned();
    let (address, ports) = (IpAddr::from([192, 0, 2, 1]), Ports { monp: monp::PORT, speech: 1, floor: 2 });
    let sender = Sender {
        id: id(),
        ssrc: 1,
        address,
        destination: address,
        ports,
        group_id: id(),
        peer_id: id(),
        now: 0,
        sequence: 0,
        timestamp: 0,
    };
    let mut values = Map::new();
    for (key, operand) in given {
        match operand {
            Operand::Literal(value) => drop(values.insert(key.clone(), value.clone())),
            Operand::Word(word) => drop(values.insert(key.clone(), json!(word))),
            Operand::User(_) => drop(values.insert(key.clone(), json!(id()))),
            Operand::Now(_) => drop(values.insert(key.clone(), json!(0))),
            Operand::Kept { .. } if key == "port" || fields(kind).contains(key) => {}
            Operand::Kept { .. } if (kind, key.as_str()) == ("raw", "hex") => {
                drop(values.insert(key.clone(), json!("")))
            }
            Operand::Kept { .. } => {
                return Err(Flaw::unknown(key, &format!("a field of {kind}"), fields(kind)));
            }
        }
    }
    let (_, payload) = Draft::new(&sender, values).compose(kind)?;
    Ok(read_back(kind, &payload))
}

/// The fields of what was composed as this kind.
pub(crate) fn read_back(kind: &str, payload: &[u8]) -> Map<String, Value> {
    let traffic = match kind {
        "speech" | "keep-alive" => Traffic::Speech,
        _ if kind.starts_with("floor-") => Traffic::Floor,
        _ => Traffic::Signalling,
    };
    let mut dissector = Dissector::default();
    dissector.expect(0, traffic);
    dissector.read(0, payload).pop().map(|reading| reading.fields).unwrap_or_default()
}

/// The given fields that have not been used yet.
pub(crate) struct Draft<'a> {
    sender: &'a Sender,
    given: Map<String, Value>,
}

/// Messages.
impl<'a> Draft<'a> {
    pub(crate) fn new(sender: &'a Sender, given: Map<String, Value>) -> Self {
        Self { sender, given }
    }

    pub(crate) fn compose(mut self, kind: &str) -> Parsed<(SocketAddr, Bytes)> {
        let ports = self.sender.ports;
        let (port, payload): (_, Bytes) = match (kind, FLOOR.iter().find(|(name, _)| *name == kind)) {
            (_, Some(&(_, kind))) => (ports.floor, self.floor(kind)?.encode().into()),
            ("speech", _) => return self.speak(voices::steady_frame()),
            ("keep-alive", _) => return self.speak(Frame::NO_DATA),
            ("raw", _) => (ports.monp, self.raw()?.into()),
            _ => (ports.monp, self.signalling(kind)?.encode()),
        };
        self.finish(kind, port, payload)
    }

    /// An RTP packet.
    pub(crate) fn speak(mut self, mut frame: Frame) -> Parsed<(SocketAddr, Bytes)> {
        if let Some(wanted) = self.optional_number::<u8>("frame_type")? {
            let silent = (0..=60).find_map(|length| Frame::new(wanted, &[0; 60][..length]));
            frame = silent.ok_or_else(|| {
                Flaw::new(format!("frame type {wanted} is reserved"), "use 0 to 9, 14 or 15")
            })?;
        }
        let mut packet = Packet::default();
        packet.ssrc = self.number("ssrc", self.sender.ssrc)?;
        packet.sequence = self.number("sequence", self.sender.sequence)?;
        packet.timestamp = self.number("timestamp", self.sender.timestamp)?;
        packet.marker = self.flag("marker", false)?;
        packet.payload_type = self.number::<i8>("payload_type", 97)?.cast_unsigned();
        packet.frames = vec![frame; self.number::<u8>("frames", 1)?.into()];
        let port = self.sender.ports.speech;
        self.finish("speech", port, packet.encode(Format::BandwidthEfficient).into())
    }

    fn finish(mut self, kind: &str, port: u16, payload: Bytes) -> Parsed<(SocketAddr, Bytes)> {
        let port = self.number("port", port)?;
        if payload.len() > LONGEST {
            return Err(Flaw::new("the message is too long", format!("keep it to {LONGEST} octets")));
        }
        match self.given.keys().next() {
            Some(key) if kind == "raw" => Err(Flaw::unknown(key, "a field of raw", ["hex", "to", "port"])),
            Some(key) => Err(Flaw::unknown(key, &format!("a field of {kind}"), fields(kind))),
            None => Ok(((self.sender.destination, port).into(), payload)),
        }
    }

    fn signalling(&mut self, kind: &str) -> Parsed<Message> {
        Ok(match kind {
            "probe" => Message::GroupCallProbe { group: self.group()? },
            "announcement" => Message::GroupCallAnnouncement(Announcement {
                call_id: self.call_id()?,
                call_type: self.call_type()?,
                refresh_interval_ms: self.number("refresh_interval", 10_000)?,
                start_time: self.time("start_time")?,
                change_time: self.time("change_time")?,
                group: self.group()?,
                sdp: self.sdp()?,
                originator: self.own("originator")?,
                changed_by: self.own("changed_by")?,
                confirm_mode: self.flag("confirm", false)?,
                probe_response: self.flag("probe_response", false)?,
            }),
            "accept" => Message::GroupCallAccept(Accept {
                call_id: self.call_id()?,
                call_type: self.call_type()?,
                group: self.group()?,
                sender: self.own("sender")?,
            }),
            "emergency-end" => Message::GroupCallEmergencyEnd(self.type_end()?),
            "imminent-peril-end" => Message::GroupCallImminentPerilEnd(self.type_end()?),
            "broadcast" => Message::GroupCallBroadcast(Broadcast {
                call_id: self.call_id()?,
                originator: self.own("originator")?,
                group: self.group()?,
                sdp: self.sdp()?,
            }),
            "broadcast-end" => Message::GroupCallBroadcastEnd(BroadcastEnd {
                call_id: self.call_id()?,
                group: self.group()?,
                originator: self.own("originator")?,
            }),
            "private-setup-request" => {
                let modes =
                    [("automatic", CommencementMode::Automatic), ("manual", CommencementMode::Manual)];
                Message::PrivateCallSetupRequest(PrivateSetup {
                    call: self.private_call(true)?,
                    mode: self.choice("mode", &modes)?,
                    emergency: self.choice("type", &[("basic", false), ("emergency", true)])?,
                    sdp: self.sdp()?,
                    location: self.optional_text("location")?,
                })
            }
            "private-ringing" => Message::PrivateCallRinging(self.private_call(false)?),
            "private-accept" => Message::PrivateCallAccept(self.private_call(false)?, self.sdp()?),
            "private-reject" => {
                Message::PrivateCallReject(self.private_call(false)?, self.choice("reason", &REJECT_REASONS)?)
            }
            "private-release" => Message::PrivateCallRelease(self.private_call(true)?),
            "private-release-ack" => Message::PrivateCallReleaseAck(self.private_call(false)?),
            "private-accept-ack" => Message::PrivateCallAcceptAck(self.private_call(true)?),
            "private-emergency-cancel" => Message::PrivateCallEmergencyCancel(self.private_call(true)?),
            "private-emergency-cancel-ack" => {
                Message::PrivateCallEmergencyCancelAck(self.private_call(false)?)
            }
            "alert" => Message::GroupEmergencyAlert(Alert {
                group: self.group()?,
                originator: self.own("originator")?,
                organization: Some(self.text("organization", "unknown")?),
                location: self.optional_text("location")?,
            }),
            "alert-ack" => Message::GroupEmergencyAlertAck(self.alert_reply()?),
            "alert-cancel" => Message::GroupEmergencyAlertCancel(self.alert_reply()?),
            "alert-cancel-ack" => Message::GroupEmergencyAlertCancelAck(self.alert_reply()?),
            _ => return Err(Flaw::unknown(kind, "a message", kinds().chain(["raw"]))),
        })
    }

    fn type_end(&mut self) -> Parsed<TypeEnd> {
        Ok(TypeEnd {
            call_id: self.call_id()?,
            change_time: self.time("change_time")?,
            changed_by: self.own("changed_by")?,
            group: self.group()?,
            originator: self.own("originator")?,
        })
    }

    /// With `calling`, the tester is the caller unless the fields say otherwise.
    fn private_call(&mut self, calling: bool) -> Parsed<PrivateCall> {
        let Sender { id, peer_id, .. } = self.sender;
        let is = |key: &str, user: &String| self.given.get(key) == Some(&json!(user));
        let calling = !is("caller", peer_id)
            && !is("callee", id)
            && (calling || is("caller", id) || is("callee", peer_id));
        let (caller, callee) = if calling { (id, peer_id) } else { (peer_id, id) };
        Ok(PrivateCall {
            call_id: self.call_id()?,
            caller: self.text("caller", caller)?,
            callee: self.text("callee", callee)?,
        })
    }

    fn alert_reply(&mut self) -> Parsed<AlertReply> {
        Ok(AlertReply {
            group: self.group()?,
            originator: self.own("originator")?,
            sender: self.own("sender")?,
        })
    }

    fn sdp(&mut self) -> Parsed<Octets> {
        let Sender { address: own, destination, ports, .. } = *self.sender;
        let address =
            self.text("address", &if destination.is_multicast() { destination } else { own }.to_string())?;
        let address = address
            .to_string()
            .parse()
            .map_err(|_| wrong("address", &json!(address.to_string()), "an IP address"))?;
        let mut sdp = Sdp::new(own, address, self.number("speech_port", ports.speech)?, ports.floor);
        sdp.floor_port = self.number_or_none("floor_port", Some(ports.floor))?;
        sdp.queueing = self.flag("queueing", true)?;
        self.text("sdp", &sdp.to_string())
    }

    fn floor(&mut self, kind: Kind) -> Parsed<floor::Message> {
        let mut m = floor::Message::new(kind, self.number("ssrc", self.sender.ssrc)?, self.own("user")?);
        match kind {
            Kind::Request => m.priority = self.number_or_none("priority", Some(1))?,
            Kind::Taken => {
                m.priority = self.optional_number("priority")?;
                m.party = self.number_or_none("party", Some(m.ssrc))?;
            }
            Kind::Granted => {
                let is_to_self = m.user.as_bytes() == self.sender.id.as_bytes();
                m.priority = self.number_or_none("priority", Some(1))?;
                m.party = self.number_or_none("party", is_to_self.then_some(m.ssrc))?;
                m.duration = self.optional_number("duration")?;
                m.queue.extend(self.optional_text("queue")?.map(|user| QueueEntry {
                    ssrc: 0,
                    user,
                    position: 1,
                    priority: 1,
                }));
            }
            Kind::Deny => {
                m.cause = self.number_or_none("cause", Some(floor::Message::ANOTHER_HAS_THE_FLOOR))?;
                m.phrase = self.optional_text("phrase")?;
            }
            Kind::QueuePositionInfo => m.queue.push(QueueEntry {
                user: self.text("queued_user", &self.sender.peer_id)?,
                ssrc: self.number("party", 0)?,
                position: self.number("position", 1)?,
                priority: self.number("priority", 1)?,
            }),
            _ => {}
        }
        let usual = Indicator::new(self.call_type()?, self.flag("queueing", true)?).0;
        // TS 24.380 §8.2.3: bit B.
        let bits = if self.flag("broadcast", false)? { 0x4000 } else { usual };
        m.indicator = self.number_or_none("indicator", Some(bits))?.map(Indicator);
        Ok(m)
    }

    fn raw(&mut self) -> Parsed<Vec<u8>> {
        let given = self.given.remove("hex").unwrap_or_default();
        let octet = |pair: &[u8]| {
            Some(char::from(*pair.first()?).to_digit(16)? << 4 | char::from(*pair.get(1)?).to_digit(16)?)
        };
        let octets = given.as_str().and_then(|hex| {
            hex.replace(' ', "").as_bytes().chunks(2).map(|pair| u8::try_from(octet(pair)?).ok()).collect()
        });
        octets.ok_or_else(|| wrong("hex", &given, "pairs of hexadecimal digits, like \"01 00 ff\""))
    }
}

/// Fields.
impl Draft<'_> {
    fn call_id(&mut self) -> Parsed<u16> {
        self.number("call_id", 1)
    }

    fn call_type(&mut self) -> Parsed<CallType> {
        self.choice("type", &CALL_TYPES)
    }

    fn group(&mut self) -> Parsed<Octets> {
        self.text("group", &self.sender.group_id)
    }

    fn own(&mut self, key: &str) -> Parsed<Octets> {
        self.text(key, &self.sender.id)
    }

    fn time(&mut self, key: &str) -> Parsed<Timestamp> {
        self.number(key, self.sender.now).map(Timestamp::from_secs)
    }

    fn number<T: TryFrom<u64>>(&mut self, key: &str, default: T) -> Parsed<T> {
        self.number_or_none(key, Some(default))?.ok_or_else(|| wrong(key, &Value::Null, "a whole number"))
    }

    fn optional_number<T: TryFrom<u64>>(&mut self, key: &str) -> Parsed<Option<T>> {
        self.number_or_none(key, None)
    }

    fn number_or_none<T: TryFrom<u64>>(&mut self, key: &str, default: Option<T>) -> Parsed<Option<T>> {
        match self.given.remove(key) {
            None => Ok(default),
            Some(Value::Null) => Ok(None),
            Some(value) => (value.as_u64().and_then(|number| T::try_from(number).ok()).map(Some))
                .ok_or_else(|| wrong(key, &value, "a whole number that fits the field")),
        }
    }

    fn flag(&mut self, key: &str, default: bool) -> Parsed<bool> {
        let value = self.given.remove(key).unwrap_or(json!(default));
        value.as_bool().ok_or_else(|| wrong(key, &value, "true or false"))
    }

    fn text(&mut self, key: &str, default: &str) -> Parsed<Octets> {
        self.given.entry(key).or_insert_with(|| json!(default));
        self.optional_text(key)?.ok_or_else(|| wrong(key, &Value::Null, "some text"))
    }

    fn optional_text(&mut self, key: &str) -> Parsed<Option<Octets>> {
        let Some(value) = self.given.remove(key).filter(|value| !value.is_null()) else { return Ok(None) };
        let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        Octets::new(text)
            .map(Some)
            .ok_or_else(|| wrong(key, &value, "1 to 65,535 octets; raw sends anything"))
    }

    /// The first is the default.
    fn choice<T: Copy>(&mut self, key: &str, choices: &[(&str, T)]) -> Parsed<T> {
        let word = self.given.remove(key).map_or_else(|| choices[0].0.to_owned(), |value| shown(&value));
        let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(&word));
        let unknown =
            || Flaw::unknown(&word, &format!("a value of {key}"), choices.iter().map(|(name, _)| name));
        found.map(|&(_, meaning)| meaning).ok_or_else(unknown)
    }
}

fn wrong(key: &str, value: &Value, wanted: &str) -> Flaw {
    Flaw::new(format!("{key} cannot be {}", shown(value)), format!("give {wanted}"))
}
