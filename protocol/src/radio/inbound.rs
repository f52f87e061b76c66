//! Sorts datagrams by where they arrived, and counts them.

use std::net::SocketAddr;

use super::Radio;
use crate::Now;
use crate::channel::group_of;
use crate::station::Cause;
use crate::wire::DecodeError;
use crate::wire::monp::Message;

impl Radio {
    /// A longer datagram is counted as malformed. An announcement takes 250 to 500 octets.
    pub const MAX_DATAGRAM: usize = 8192;

    /// Takes a datagram that arrived at `to`. It is counted whatever it holds; the error is for the caller's log.
    #[inline]
    pub fn handle_datagram(
        &mut self,
        now: Now,
        from: SocketAddr,
        to: SocketAddr,
        payload: &[u8],
    ) -> Result<(), DecodeError> {
        if self.take_predicted(now.monotonic, from, to, payload) {
            return Ok(());
        }
        self.sort_datagram(now, from, to, payload)
    }

    #[cold]
    fn sort_datagram(
        &mut self,
        now: Now,
        from: SocketAddr,
        to: SocketAddr,
        payload: &[u8],
    ) -> Result<(), DecodeError> {
        // PROBE and ANNOUNCEMENT name no sender, so only the source tells our own from a peer's.
        if self.station.link.is_own(from) {
            return Ok(());
        }
        self.end_prediction();
        self.station.packets.received += 1;
        let outcome = match payload.len() {
            ..=Self::MAX_DATAGRAM if to.port() == self.station.config.port => {
                Message::decode(payload).map(|message| self.handle_message(now, from, to, message))
            }
            ..=Self::MAX_DATAGRAM => self
                .handle_media(now, from, to, payload)
                .map(|used| self.station.packets.ignored += u64::from(!used)),
            _ => Err(DecodeError::TooLong),
        };
        match outcome {
            Ok(()) => {}
            Err(DecodeError::Foreign) => self.station.packets.foreign += 1,
            Err(error) => {
                self.station.packets.malformed += 1;
                return Err(error);
            }
        }
        Ok(())
    }

    fn handle_message(&mut self, now: Now, from: SocketAddr, to: SocketAddr, message: Message) {
        let Some((group, sender)) = group_of(&message) else {
            let used = !to.ip().is_multicast()
                && self.private.take_message(now, message, from.ip(), &mut self.station);
            self.station.packets.other_user += u64::from(!used);
            return;
        };
        let index = self
            .by_id
            .get(group)
            .copied()
            .filter(|&index| self.station.config.groups[index].address == to.ip());
        let Some(index) = index else {
            self.station.packets.other_group += 1;
            return;
        };
        if let Some(sender) = sender {
            self.station.learn(sender, from.ip(), now);
        }
        self.with_channel(index, now, Cause::Received(message.name()), |channel, cx| {
            channel.take_message(message, from.ip(), cx)
        });
    }

    /// Floor control or RTP. Returns whether it was used.
    fn handle_media(
        &mut self,
        now: Now,
        from: SocketAddr,
        to: SocketAddr,
        payload: &[u8],
    ) -> Result<bool, DecodeError> {
        if !to.ip().is_multicast() && self.unicast_ports().contains(&to.port()) {
            return self.private.take_media(now, from, to.port(), payload, &mut self.station);
        }
        let offer = |radio: &mut Self, index| {
            radio.with_channel(index, now, Cause::Received("media"), |channel, cx| {
                channel.take_media(from.ip(), to, payload, cx)
            })
        };
        match self.routes.groups_at(to) {
            &[(_, index)] => {
                let used = offer(self, index)?;
                if used {
                    self.predict(index, now.monotonic, from, to, payload);
                }
                Ok(used)
            }
            groups => {
                let groups = groups.to_vec();
                groups.into_iter().try_fold(false, |used, (_, index)| Ok(used | offer(self, index)?))
            }
        }
    }
}
