//! The datagram that doctors exchange.

use serde::{Deserialize, Serialize};

use crate::doctor::card::Card;

/// The first octet is MONP's for an MCData message, which a voice radio passes over, and no RTP or RTCP begins with
/// it. The second is no message of MCData's. The number is the format's.
const MARK: &[u8] = b"\x15\0mcptt doctor 1\n";

/// The ways that a datagram can take between two radios.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Way {
    /// To every host on the link, so that radios meet whose groups or ports differ.
    Lobby,
    Control,
    Speech,
    Floor,
    PrivateControl,
    PrivateSpeech,
    PrivateFloor,
}

impl Way {
    pub(super) const MEDIA: [Self; 2] = [Self::Speech, Self::Floor];
    pub(super) const PRIVATE: [Self; 3] = [Self::PrivateControl, Self::PrivateSpeech, Self::PrivateFloor];

    /// A group's media go to the sender's ports, and a private call's to the receiver's.
    pub(super) fn port(self, of: &Card) -> u16 {
        match self {
            Self::Lobby => mcptt_protocol::wire::monp::PORT,
            Self::Control | Self::PrivateControl => of.port,
            Self::Speech => of.groups[0].ports.speech_port,
            Self::Floor => of.groups[0].ports.floor_port,
            Self::PrivateSpeech => of.private.speech_port,
            Self::PrivateFloor => of.private.floor_port,
        }
    }
}

/// A set of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Ways(u8);

impl Ways {
    pub(super) fn add(&mut self, way: Way) {
        self.0 |= 1 << way as u8;
    }

    pub(super) fn has(self, way: Way) -> bool {
        self.0 & 1 << way as u8 != 0
    }
}

/// How one doctor stands with another.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Reception {
    /// Where it is ready for the other's beacons.
    pub(super) listens: Ways,
    /// Where they have come.
    pub(super) hears: Ways,
    /// How many have come on call control's way, and in how many of the other's rounds.
    #[serde(default)]
    pub(super) beacons: u32,
    #[serde(default)]
    pub(super) rounds: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Beacon {
    /// Random for each run.
    pub(super) doctor: u32,
    /// Rises by one each time that it sends on all its ways.
    pub(super) round: u32,
    pub(super) way: Way,
    /// With the one group that is being tested, and no peers but those whose doctors it has met.
    pub(super) card: Card,
    /// For each doctor that it has met.
    pub(super) met: Vec<(u32, Reception)>,
}

impl Beacon {
    pub(super) fn encode(&self) -> Vec<u8> {
        [MARK, &serde_json::to_vec(self).expect("it has no map")].concat()
    }

    pub(super) fn decode(datagram: &[u8]) -> Option<Self> {
        serde_json::from_slice(datagram.strip_prefix(MARK)?)
            .ok()
            .filter(|beacon: &Self| beacon.card.groups.len() == 1)
    }
}
