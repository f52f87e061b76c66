//! Memory that is used again, so that a packet of speech needs none of its own.

use std::fmt;

use bytes::{Bytes, BytesMut};

use crate::Heard;
use crate::api::Target;
use crate::wire::amr::Frame;
use crate::wire::monp::Octets;
use crate::wire::rtp::Packet;

/// Of each kind. One packet of a private call is heard twice, each time with a peer and a talker.
const MOST_KEPT: usize = 4;

/// The parts of packets that have been played.
#[derive(Default)]
pub(crate) struct Spares {
    texts: Vec<String>,
    frames: Vec<Vec<Frame>>,
}

impl Spares {
    /// Its frames are left over from its last use.
    pub(crate) fn packet(&mut self) -> Packet {
        Packet { frames: self.frames.pop().unwrap_or_else(|| Packet::blank().frames), ..Packet::default() }
    }

    pub(crate) fn copy_packet(&mut self, packet: &Packet) -> Packet {
        let mut frames = self.frames.pop().unwrap_or_default();
        frames.clone_from(&packet.frames);
        Packet { frames, ..*packet }
    }

    pub(crate) fn copy_target(&mut self, target: &Target) -> Target {
        match target {
            Target::Group(name) => Target::Group(self.copy_text(name)),
            Target::Peer(id) => Target::Peer(self.copy_text(id)),
        }
    }

    /// As [`Octets::to_text`].
    pub(crate) fn copy_id(&mut self, id: &Octets) -> String {
        str::from_utf8(id.as_bytes()).map_or_else(|_| id.to_text(), |text| self.copy_text(text))
    }

    pub(crate) fn keep_packet(&mut self, packet: Packet) {
        keep(&mut self.frames, packet.frames);
    }

    pub(crate) fn keep_heard(&mut self, Heard { target, user, packet, .. }: Heard) {
        let (Target::Group(name) | Target::Peer(name)) = target;
        user.into_iter().chain([name]).for_each(|text| keep(&mut self.texts, text));
        packet.into_iter().for_each(|packet| self.keep_packet(packet));
    }

    fn copy_text(&mut self, text: &str) -> String {
        let mut copy = self.texts.pop().unwrap_or_default();
        text.clone_into(&mut copy);
        copy
    }
}

fn keep<T>(spares: &mut Vec<T>, spare: T) {
    if spares.len() < MOST_KEPT {
        spares.push(spare);
    }
}

/// Makes datagrams in one block, which is used again once they have all been dropped.
#[derive(Default)]
pub(crate) struct Payloads {
    draft: Vec<u8>,
    block: BytesMut,
}

impl Payloads {
    /// `write` is given an empty buffer.
    pub(crate) fn make(&mut self, write: impl FnOnce(&mut Vec<u8>)) -> Bytes {
        self.draft.clear();
        write(&mut self.draft);
        self.block.extend_from_slice(&self.draft);
        self.block.split().freeze()
    }
}

// What they hold is no part of a radio's state.
impl fmt::Debug for Spares {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Spares")
    }
}

impl fmt::Debug for Payloads {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Payloads")
    }
}
