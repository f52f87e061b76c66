//! Speech on the control socket. Frames travel in base64, in the form that an `.awb` file gives them.

use std::fmt;

use base64::display::Base64Display;
use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Target;
use crate::Heard;
use crate::wire::amr::Frame;

/// The parameters of `speech.send`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Utterance {
    /// The call.
    pub target: Target,
    /// If given, the speech is refused unless this press is still in progress.
    pub press: Option<u64>,
    /// They follow on from the last that were sent.
    pub frames: Vec<Frame>,
}

impl Utterance {
    /// Speech for the group with this name or ID.
    pub fn for_group(group: impl Into<String>, press: Option<u64>, frames: Vec<Frame>) -> Self {
        Self::new(Target::Group(group.into()), press, frames)
    }

    /// Speech for a group or a peer.
    pub fn new(target: Target, press: Option<u64>, frames: Vec<Frame>) -> Self {
        Self { target, press, frames }
    }

    /// Takes the parameter `frames` with no new memory. `None` if it is long, or bad: [`Request::parse`] then says why.
    ///
    /// [`Request::parse`]: super::Request::parse
    #[doc(hidden)]
    pub fn read_frames(&mut self, text: &str) -> Option<()> {
        let mut buffer = [0; 1024];
        let length = BASE64_STANDARD.decode_slice(text, &mut buffer).ok()?;
        self.frames.clear();
        Frame::append_stored(Some(&buffer[..length]).filter(|octets| !is_file(octets))?, &mut self.frames)
            .ok()
    }
}

/// The parameters of the `speech` notification: one packet's frames, or the end of a burst.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Speech {
    /// The group's name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    /// The peer's ID.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peer: Option<String>,
    /// It is from a broadcast, and not from the group's call.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub broadcast: bool,
    /// The number of the talk burst. It rises with each.
    pub burst: u64,
    /// The talker, once a floor message has named them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub user: Option<String>,
    /// The talker's, on the wire. The end of a burst has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ssrc: Option<u32>,
    /// The place of the first frame in the burst, in frames. Packets may come out of order.
    pub position: i32,
    /// 20 ms each. In JSON, base64 of the form that an `.awb` file gives them.
    #[serde(serialize_with = "serialize", deserialize_with = "deserialize")]
    #[cfg_attr(test, schemars(with = "String"))]
    pub frames: Vec<Frame>,
    /// The burst is over. A packet that was overtaken may still follow.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub end: bool,
}

impl From<Heard> for Speech {
    fn from(Heard { target, broadcast, burst, user, position, packet }: Heard) -> Self {
        let (end, ssrc) = (packet.is_none(), packet.as_ref().map(|packet| packet.ssrc));
        let (group, peer) = match target {
            Target::Group(name) => (Some(name), None),
            Target::Peer(id) => (None, Some(id)),
        };
        Self {
            group,
            peer,
            broadcast,
            burst,
            user,
            ssrc,
            position,
            frames: packet.unwrap_or_default().frames,
            end,
        }
    }
}

impl Speech {
    /// Like `from`, in the memory that the last packet had.
    #[doc(hidden)]
    pub fn follow(&mut self, heard: &Heard) {
        let name = match (&heard.target, &mut self.group, &mut self.peer) {
            (Target::Group(new), Some(old), _) | (Target::Peer(new), _, Some(old)) => Some((new, old)),
            _ => None,
        };
        let (Some((new, old)), Some(packet)) = (name, &heard.packet) else {
            return *self = heard.clone().into();
        };
        old.clone_from(new);
        self.user.clone_from(&heard.user);
        self.frames.clone_from(&packet.frames);
        (self.broadcast, self.burst, self.position) = (heard.broadcast, heard.burst, heard.position);
        (self.ssrc, self.end) = (Some(packet.ssrc), false);
    }
}

/// Frames in base64.
struct Text<'a>(&'a [Frame]);

impl fmt::Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Pieces that are multiples of three octets have no padding.
        let (mut octets, mut piece) = (self.0.iter().flat_map(Frame::as_stored), [0; 63]);
        loop {
            let length = piece.iter_mut().zip(&mut octets).map(|(place, octet)| *place = *octet).count();
            Base64Display::new(&piece[..length], &BASE64_STANDARD).fmt(f)?;
            if length < piece.len() {
                return Ok(());
            }
        }
    }
}

pub(super) fn to_text(frames: &[Frame]) -> String {
    Text(frames).to_string()
}

fn is_file(octets: &[u8]) -> bool {
    octets.starts_with(b"#!AMR")
}

/// The error says what the text is not.
pub(super) fn from_text(text: &str) -> Result<Vec<Frame>, String> {
    let octets = BASE64_STANDARD.decode(text).map_err(|error| format!("not base64: {error}"))?;
    if is_file(&octets) {
        return Err("not frames alone: leave out the file's first line".to_owned());
    }
    Frame::read_stored(&octets).map_err(|error| format!("not AMR-WB as in an .awb file: {error}"))
}

fn serialize<S: Serializer>(frames: &[Frame], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&Text(frames))
}

fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Frame>, D::Error> {
    from_text(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
}
