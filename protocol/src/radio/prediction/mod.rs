//! Header prediction, as in TCP. Nearly every datagram is the next packet of the burst that is being played, and
//! the way through routing, floor control and the speaker would end as it did for the last: N2, and play it.
//!
//! So once a packet of a group call has gone that way, what the next will need is gathered in one place. Timers and
//! counters are kept up to date, since a snapshot shows them. The channel is not: every other input must begin with
//! [`Radio::end_prediction`], which lets it catch up.

#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::time::Duration;

use super::Radio;
use crate::Heard;
use crate::station::Effect;
use crate::timer::{Owner, Timer};
use crate::voice::{Encoding, Stream};
use crate::wire::rtp::Packet;

#[derive(Debug)]
pub(super) struct Prediction {
    from: SocketAddr,
    to: SocketAddr,
    ssrc: u32,
    encoding: Encoding,
    /// The group's.
    index: usize,
    t203: Duration,
    last_heard: Duration,
    stream: Stream,
    waiting: Waiting,
    /// Each packet is read into it, so none needs memory of its own.
    heard: Heard,
}

/// What the next `drive` has to hand over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Waiting {
    /// Whatever there was when the prediction was made.
    Backlog,
    Nothing,
    Packet,
}

impl Radio {
    /// Lends the speech that [`Radio::handle_datagram`] has just brought, in place of the [`Output::Heard`] that
    /// `drive` would allocate for it. Calling this between the two is optional. It serves most packets of a group
    /// call; all other speech still comes from `drive`, in its order.
    ///
    /// [`Output::Heard`]: crate::Output::Heard
    #[must_use = "drive does not hand over what has been lent"]
    #[inline]
    pub fn lend_heard(&mut self) -> Option<&Heard> {
        let next = self.prediction.as_mut().filter(|next| next.waiting == Waiting::Packet)?;
        next.waiting = Waiting::Nothing;
        Some(&next.heard)
    }

    /// It is known without a search that no output waits.
    #[inline]
    pub(super) fn is_drained(&self) -> bool {
        self.prediction.as_ref().is_some_and(|next| next.waiting == Waiting::Nothing)
    }

    /// Call this before handing over all effects.
    pub(super) fn flush_prediction(&mut self) {
        if let Some(next) = &mut self.prediction
            && std::mem::replace(&mut next.waiting, Waiting::Nothing) == Waiting::Packet
        {
            self.station.effects.push(Effect::Heard(next.heard.clone()));
        }
    }

    /// Call this when a datagram has been used by this group, and was offered to no other.
    pub(super) fn predict(
        &mut self,
        index: usize,
        now: Duration,
        from: SocketAddr,
        to: SocketAddr,
        payload: &[u8],
    ) {
        let channel = &self.channels[index];
        if let Some(route) = channel.call.voice.route().filter(|route| route.speech == to)
            && let Some(ssrc) = Packet::ssrc_of(payload)
            && let Some((stream, heard)) = channel.steady_burst(ssrc, now, &mut self.station.spares)
        {
            self.prediction = Some(Prediction {
                from,
                to,
                ssrc,
                encoding: route.encoding,
                index,
                t203: self.station.config.timers.t203,
                last_heard: now,
                stream,
                waiting: Waiting::Backlog,
                heard,
            });
        }
    }

    /// Returns whether the datagram is as predicted. If it is not, it has had no effect.
    #[inline(always)]
    pub(super) fn take_predicted(
        &mut self,
        now: Duration,
        from: SocketAddr,
        to: SocketAddr,
        payload: &[u8],
    ) -> bool {
        let Some(next) = &mut self.prediction else { return false };
        let Heard { packet: Some(packet), position, .. } = &mut next.heard else {
            return false;
        };
        let is_predicted = next.waiting == Waiting::Nothing
            && to == next.to
            && from == next.from
            && payload.len() <= Self::MAX_DATAGRAM
            && packet.read(payload, next.encoding.format).is_ok()
            && packet.ssrc == next.ssrc
            && next.encoding.carries(packet.payload_type);
        if !is_predicted {
            return false;
        }
        next.last_heard = now;
        self.station.timers.set(Owner::Group(next.index), Timer::T203, now.saturating_add(next.t203));
        let packets = &mut self.station.packets;
        packets.received += 1;
        match next.stream.admit(packet, now) {
            Some(place) => {
                (*position, next.waiting) = (place, Waiting::Packet);
                packets.speech_heard += 1;
            }
            None => packets.ignored += 1,
        }
        true
    }

    /// Leaves the radio as it would be had nothing been predicted.
    #[inline]
    pub(super) fn end_prediction(&mut self) {
        if let Some(last) = &self.prediction {
            self.channels[last.index].catch_up(last.ssrc, last.stream, last.last_heard);
            self.flush_prediction();
            self.prediction.take().into_iter().for_each(|last| self.station.spares.keep_heard(last.heard));
        }
    }
}
