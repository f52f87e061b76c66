//! Another radio, played by the benchmark so that it decides when each packet leaves.

use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;

use mcptt_protocol::for_tools::seal_media;
use mcptt_protocol::keys::{Key, Keys};
use mcptt_protocol::wire::amr::Format;
use mcptt_protocol::wire::floor::{self, Kind};
use mcptt_protocol::wire::monp::{Announcement, CallType, Message};
use mcptt_protocol::wire::rtp;

use crate::support::*;

/// Writes the key file `crew.key`.
pub(crate) fn keys(lab: &Lab) -> Keys {
    let keys = Keys::new(Key::new([1; 4], [2; 16], [3; 16]));
    let mut options = std::fs::File::options();
    let mut file =
        options.create(true).write(true).truncate(true).mode(0o600).open(lab.path("crew.key")).unwrap();
    file.write_all(keys.to_file().as_bytes()).unwrap();
    keys
}

/// A stream of 12.65 kbit/s frames, one in each packet.
pub(crate) struct Voice(rtp::Packet);

impl Voice {
    pub(crate) fn new(ssrc: u32) -> Self {
        let mut packet = sound::packet(0);
        packet.ssrc = ssrc;
        Self(packet)
    }

    pub(crate) fn next(&mut self) -> Vec<u8> {
        (self.0.sequence, self.0.timestamp) = (self.0.sequence + 1, self.0.timestamp + 320);
        self.0.encode(Format::BandwidthEfficient)
    }
}

pub(crate) struct Talker {
    user: String,
    voice: Voice,
    keys: Option<Keys>,
    speech: Tap,
}

impl Talker {
    /// Sets up a call in the group, with this number in all that identifies it, and takes the floor once `joined`
    /// has returned.
    pub(crate) fn call(
        lab: &Lab,
        (group, address): (&str, &str),
        number: u16,
        keys: Option<Keys>,
        joined: impl FnOnce(),
    ) -> Self {
        let user = id(&format!("peer{number}"));
        let sdp = sdp(address, lab.network.ports().speech);
        let call = Announcement { sdp, ..new_call(group, &user, number, CallType::Basic) };
        lab.tap(address).send(&Message::GroupCallAnnouncement(call).encode()).unwrap();
        joined();
        let talker = Self { user, voice: Voice::new(number.into()), keys, speech: lab.speech_tap(address) };
        let mut taken = floor::Message::new(Kind::Taken, number.into(), element(&talker.user));
        taken.party = Some(number.into());
        lab.floor_tap(address).send(&talker.seal(taken.encode())).unwrap();
        talker
    }

    /// Prepares the next packet. The closure sends it.
    pub(crate) fn next(&mut self) -> impl FnOnce() {
        let plain = self.voice.next();
        let payload = self.seal(plain);
        move || self.speech.send(&payload).unwrap()
    }

    fn seal(&self, plain: Vec<u8>) -> Vec<u8> {
        match &self.keys {
            Some(keys) => seal_media(keys, self.user.as_bytes(), true, 0, &plain).unwrap(),
            None => plain,
        }
    }
}
