//! The floor control messages that are used off-network (TS 24.380 §8.1, §8.2): RTCP APP packets named `MCPT`.

use bytes::{Buf, BufMut};

use super::DecodeError;
use super::monp::{CallType, Octets};

/// RTCP's packet type for application-defined packets (RFC 3550 §6.7).
const APP: u8 = 204;
const NAME: &[u8] = b"MCPT";
const HEADER: usize = 12;

// Field identifiers (§8.2.3).
const FLOOR_PRIORITY: u8 = 0;
const DURATION: u8 = 1;
const REJECT_CAUSE: u8 = 2;
const QUEUE_INFO: u8 = 3;
const GRANTED_PARTY: u8 = 4;
const USER_ID: u8 = 6;
const QUEUE_SIZE: u8 = 7;
const QUEUED_USER_ID: u8 = 9;
const FLOOR_INDICATOR: u8 = 13;
const SSRC: u8 = 14;
/// From here on a field's length takes two octets.
const FIRST_LONG_FIELD: u8 = 192;

/// A message's subtype.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// Asks for the floor.
    Request = 0,
    /// Hands the floor to a user.
    Granted = 1,
    /// The sender has the floor.
    Taken = 2,
    /// Refuses a user's request.
    Deny = 3,
    /// Frees the floor, or withdraws a request.
    Release = 4,
    /// Asks for the sender's place in the queue.
    QueuePositionRequest = 8,
    /// Tells a user their place in the queue.
    QueuePositionInfo = 9,
}

impl Kind {
    /// The standard's name.
    pub fn name(self) -> &'static str {
        match self {
            Self::Request => "Floor Request",
            Self::Granted => "Floor Granted",
            Self::Taken => "Floor Taken",
            Self::Deny => "Floor Deny",
            Self::Release => "Floor Release",
            Self::QueuePositionRequest => "Floor Queue Position Request",
            Self::QueuePositionInfo => "Floor Queue Position Info",
        }
    }

    /// The fifth bit asks for an acknowledgement, which no off-network procedure gives.
    fn from_subtype(subtype: u8) -> Option<Self> {
        use Kind::{Deny, Granted, QueuePositionInfo, QueuePositionRequest, Release, Request, Taken};
        [Request, Granted, Taken, Deny, Release, QueuePositionRequest, QueuePositionInfo]
            .into_iter()
            .find(|&kind| kind as u8 == subtype & 0x0f)
    }
}

/// One message. A field that is `None` or empty is not sent, and text is cut to what its field can hold.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// Which message.
    pub kind: Kind,
    /// The sender's SSRC, from the header.
    pub ssrc: u32,
    /// User ID: the grantee in Granted, the user denied in Deny, and otherwise the sender.
    pub user: Octets,
    /// The SSRC field: the grantee's in Granted, and the sender's in Taken.
    pub party: Option<u32>,
    /// Floor Priority. Larger is higher.
    pub priority: Option<u8>,
    /// Duration: how many seconds the grantee may talk.
    pub duration: Option<u16>,
    /// Reject Cause, such as [`Message::ANOTHER_HAS_THE_FLOOR`].
    pub cause: Option<u16>,
    /// The text that follows a Reject Cause.
    pub phrase: Option<Octets>,
    /// In Granted, the queue that is handed over. In Queue Position Info, the one user addressed.
    pub queue: Vec<QueueEntry>,
    /// Floor Indicator.
    pub indicator: Option<Indicator>,
}

/// A queued user.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct QueueEntry {
    /// Their SSRC.
    pub ssrc: u32,
    /// Queued User ID.
    pub user: Octets,
    /// 1 is next. See also [`QueueEntry::NOT_QUEUED`] and [`QueueEntry::POSITION_UNKNOWN`].
    pub position: u8,
    /// The priority of their request.
    pub priority: u8,
}

impl QueueEntry {
    /// The position of a user who is not in the queue.
    pub const NOT_QUEUED: u8 = 254;
    /// The position of a queued user, when it is not told.
    pub const POSITION_UNKNOWN: u8 = 255;

    /// The octets that it takes in a message.
    pub(crate) fn size(&self) -> usize {
        8 + (2 + self.user.as_bytes().len().min(255)).next_multiple_of(4) + 4
    }
}

/// The Floor Indicator's bit map.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Indicator(pub u16);

impl Indicator {
    const NORMAL: u16 = 0x8000;
    const BROADCAST: u16 = 0x4000;
    const EMERGENCY: u16 = 0x1000;
    const IMMINENT_PERIL: u16 = 0x0800;
    const QUEUEING: u16 = 0x0400;

    /// For a group or private call.
    pub fn new(call_type: CallType, queueing: bool) -> Self {
        let call = match call_type {
            CallType::Basic => Self::NORMAL,
            CallType::ImminentPeril => Self::IMMINENT_PERIL,
            CallType::Emergency => Self::EMERGENCY,
        };
        Self(if queueing { call | Self::QUEUEING } else { call })
    }

    pub(crate) fn broadcast() -> Self {
        Self(Self::BROADCAST)
    }

    /// The message belongs to a broadcast call.
    pub fn is_broadcast(self) -> bool {
        self.0 & Self::BROADCAST != 0
    }

    /// The highest type whose bit is set.
    pub fn call_type(self) -> CallType {
        if self.0 & Self::EMERGENCY != 0 {
            CallType::Emergency
        } else if self.0 & Self::IMMINENT_PERIL != 0 {
            CallType::ImminentPeril
        } else {
            CallType::Basic
        }
    }

    /// The sender supports queueing.
    pub fn queueing(self) -> bool {
        self.0 & Self::QUEUEING != 0
    }
}

impl Message {
    /// Reject Cause 1.
    pub const ANOTHER_HAS_THE_FLOOR: u16 = 1;
    /// Reject Cause 7.
    pub const QUEUE_FULL: u16 = 7;

    /// A message with no field but the User ID.
    pub fn new(kind: Kind, ssrc: u32, user: Octets) -> Self {
        Self {
            kind,
            ssrc,
            user,
            party: None,
            priority: None,
            duration: None,
            cause: None,
            phrase: None,
            queue: Vec::new(),
            indicator: None,
        }
    }

    /// One UDP payload. Entries past the 253rd, which could have no position, are left out.
    pub fn encode(&self) -> Vec<u8> {
        // Room for any message but one with a queue.
        let mut packet = Vec::with_capacity(48 + self.user.as_bytes().len());
        packet.extend([0x80 | self.kind as u8, APP, 0, 0]);
        packet.put_u32(self.ssrc);
        packet.put(NAME);

        let order: &[u8] = match self.kind {
            Kind::Taken => &[USER_ID, FLOOR_INDICATOR, SSRC, FLOOR_PRIORITY],
            _ => &[REJECT_CAUSE, DURATION, SSRC, FLOOR_PRIORITY, USER_ID, QUEUE_SIZE, FLOOR_INDICATOR],
        };
        for &id in order {
            self.put(id, &mut packet);
        }
        let words = u16::try_from(packet.len() / 4 - 1).expect("253 entries take under 70,000 octets");
        packet[2..4].copy_from_slice(&words.to_be_bytes());
        packet
    }

    fn put(&self, id: u8, packet: &mut Vec<u8>) {
        let number = |number: u16| number.to_be_bytes().to_vec();
        let value = match id {
            REJECT_CAUSE => self.cause.map(|cause| {
                [&number(cause)[..], self.phrase.as_ref().map_or(&[][..], Octets::as_bytes)].concat()
            }),
            DURATION => self.duration.map(number),
            SSRC => self.party.map(ssrc_value),
            FLOOR_PRIORITY => self.priority.map(|priority| vec![priority, 0]),
            USER_ID => Some(self.user.as_bytes().to_vec()),
            FLOOR_INDICATOR => self.indicator.map(|indicator| number(indicator.0)),
            _ => return self.put_queue(packet),
        };
        if let Some(value) = value {
            put_field(packet, id, &value);
        }
    }

    fn put_queue(&self, packet: &mut Vec<u8>) {
        let size = u8::try_from(self.queue.len()).unwrap_or(u8::MAX).min(QueueEntry::NOT_QUEUED - 1);
        if self.kind == Kind::Granted && size > 0 {
            put_field(packet, QUEUE_SIZE, &[0, size]);
        }
        for entry in &self.queue[..size.into()] {
            put_field(packet, SSRC, &ssrc_value(entry.ssrc));
            put_field(packet, QUEUED_USER_ID, entry.user.as_bytes());
            put_field(packet, QUEUE_INFO, &[entry.position, entry.priority]);
        }
    }

    /// Reads one UDP payload, which may hold several messages. Other RTCP packets, on-network messages and
    /// unknown fields are passed over.
    pub fn decode_all(mut payload: &[u8]) -> Result<Vec<Self>, DecodeError> {
        let mut messages = Vec::with_capacity(1);
        loop {
            let &[first, packet_type, high, low, ..] = payload else {
                return Err(DecodeError::Truncated("RTCP header"));
            };
            if first >> 6 != 2 {
                return Err(DecodeError::BadValue("RTCP version", first >> 6));
            }
            let length = 4 * (usize::from(u16::from_be_bytes([high, low])) + 1);
            let packet = payload.split_off(..length).ok_or(DecodeError::Truncated("RTCP packet"))?;
            if packet_type == APP
                && packet.get(8..HEADER).ok_or(DecodeError::Truncated("RTCP header"))? == NAME
                && let Some(kind) = Kind::from_subtype(first)
            {
                messages.push(Self::decode(kind, (&packet[4..]).get_u32(), &packet[HEADER..])?);
            }
            if payload.is_empty() {
                return Ok(messages);
            }
        }
    }

    fn decode(kind: Kind, ssrc: u32, body: &[u8]) -> Result<Self, DecodeError> {
        // Of each field that we know, the first counts.
        let mut firsts = [None; SSRC as usize + 1];
        // Before Queue Size an SSRC field names the grantee. After it, each belongs to a queue entry.
        let mut queue_fields = (kind == Kind::QueuePositionInfo).then_some(body);
        let mut rest = body;
        while !rest.is_empty() {
            match take_field(&mut rest)? {
                (QUEUE_SIZE, _) if kind == Kind::Granted => queue_fields = queue_fields.or(Some(rest)),
                (SSRC, _) if queue_fields.is_some() => {}
                (id @ ..=SSRC, value) => _ = firsts[usize::from(id)].get_or_insert(value),
                _ => {}
            }
        }
        let queue = queue_fields.map(entries).unwrap_or_default();
        let first = |id: u8| firsts[usize::from(id)];

        let user = match kind {
            Kind::QueuePositionInfo => {
                let addressee = queue.first().ok_or(DecodeError::Missing("queued user"))?;
                first(USER_ID).and_then(Octets::copy_of).or_else(|| Some(addressee.user.clone()))
            }
            _ => first(USER_ID).or_else(|| first(GRANTED_PARTY)).and_then(Octets::copy_of),
        };
        Ok(Self {
            kind,
            ssrc,
            user: user.ok_or(DecodeError::Missing("User ID"))?,
            party: first(SSRC).map(|mut value| value.get_u32()),
            priority: first(FLOOR_PRIORITY).map(|value| value[0]),
            duration: first(DURATION).map(|mut value| value.get_u16()),
            cause: first(REJECT_CAUSE).map(|mut value| value.get_u16()),
            phrase: first(REJECT_CAUSE).and_then(|value| Octets::copy_of(&value[2..])),
            queue,
            indicator: first(FLOOR_INDICATOR).map(|mut value| Indicator(value.get_u16())),
        })
    }
}

/// An identifier, and a value whose length suits it.
type Field<'a> = (u8, &'a [u8]);

/// `fields` have been read once without an error.
fn values(mut fields: &[u8], wanted: u8) -> impl Iterator<Item = &[u8]> {
    let all = std::iter::from_fn(move || take_field(&mut fields).ok());
    all.filter(move |&(id, _)| id == wanted).map(|(_, value)| value)
}

/// The nth of each of the three fields make the nth entry, in whatever order they come.
fn entries(fields: &[u8]) -> Vec<QueueEntry> {
    let mut ssrcs = values(fields, SSRC);
    let entry = |(user, info): (&[u8], &[u8])| {
        let ssrc = ssrcs.next().map_or(0, |mut value| value.get_u32());
        Some(QueueEntry { ssrc, user: Octets::copy_of(user)?, position: info[0], priority: info[1] })
    };
    values(fields, QUEUED_USER_ID).zip(values(fields, QUEUE_INFO)).filter_map(entry).collect()
}

/// `body` is a whole number of words.
#[inline]
fn take_field<'a>(body: &mut &'a [u8]) -> Result<Field<'a>, DecodeError> {
    let (id, start, length) = match **body {
        [id @ FIRST_LONG_FIELD..=u8::MAX, high, low, ..] => (id, 3, u16::from_be_bytes([high, low]).into()),
        [id, length, ..] => (id, 2, usize::from(length)),
        _ => return Err(DecodeError::Truncated("field")),
    };
    let field =
        body.split_off(..(start + length).next_multiple_of(4)).ok_or(DecodeError::Truncated("field"))?;
    let fits = match id {
        FLOOR_PRIORITY | DURATION | QUEUE_INFO | QUEUE_SIZE | FLOOR_INDICATOR => length == 2,
        SSRC => length == 6,
        REJECT_CAUSE => length >= 2,
        _ => true,
    };
    if fits { Ok((id, &field[start..start + length])) } else { Err(DecodeError::BadLength(id)) }
}

fn put_field(packet: &mut Vec<u8>, id: u8, value: &[u8]) {
    let length = u8::try_from(value.len()).unwrap_or(u8::MAX);
    packet.extend([id, length]);
    packet.put(&value[..length.into()]);
    packet.resize(packet.len().next_multiple_of(4), 0);
}

fn ssrc_value(ssrc: u32) -> Vec<u8> {
    [&ssrc.to_be_bytes()[..], &[0, 0]].concat()
}
