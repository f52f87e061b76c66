//! Call control under keys: opens envelopes, keeps out what lacks one, and answers both.

use std::net::SocketAddr;

use super::Radio;
use super::unproven::alarmed_user;
use crate::anomalies::Arrival;
use crate::api::{AnomalyReason, CallType, KeyMismatch, KeyProblem};
use crate::channel::group_of;
use crate::protection::{Envelope, Label, Letter, Refused, Scope};
use crate::station::Effect;
use crate::wire::DecodeError;
use crate::wire::monp::Message;
use crate::{Now, Traffic, Transmit};

impl Radio {
    /// A datagram that came to the MONP port.
    pub(super) fn handle_signalling(
        &mut self,
        now: Now,
        from: SocketAddr,
        to: SocketAddr,
        payload: &[u8],
    ) -> Result<(), DecodeError> {
        if let Some(envelope) = Envelope::read(payload) {
            return self.handle_envelope(now, from, to, &envelope?);
        }
        let message = Message::decode(payload)?;
        if !self.station.guards.is_empty()
            && let Some((scope, _)) = self.owner_of(&message, to)
            && self.station.guards.has_envelope(&scope)
        {
            let user = alarmed_user(&message);
            let problem = if user.is_some() { KeyProblem::UnprotectedAlarm } else { KeyProblem::Unprotected };
            self.station.packets.key_mismatch += 1;
            self.station.note_mismatch(&scope, KeyMismatch::new(problem, from.ip()).of(user), now);
            self.show_mismatch(&scope, from, to, now);
        } else {
            self.handle_message(now, from, to, message);
        }
        Ok(())
    }

    #[cold]
    fn handle_envelope(
        &mut self,
        now: Now,
        from: SocketAddr,
        to: SocketAddr,
        envelope: &Envelope<'_>,
    ) -> Result<(), DecodeError> {
        let Some(scope) = self.scope_of(envelope.label, to) else {
            self.station.packets.other_group += 1;
            let arrival = Arrival { now, from: from.ip(), to: to.ip() };
            self.station.anomalies.note(AnomalyReason::OtherGroup, None, arrival);
            return Ok(());
        };
        let no_key = Err(Refused::Mismatch(KeyProblem::NoKey, Some(envelope.key)));
        let opened =
            match self.station.guards.of(&scope).map_or(no_key, |guard| guard.open_envelope(envelope)) {
                Ok(opened) => opened,
                Err(refused) => {
                    self.station.refuse(&scope, refused, from.ip(), now);
                    // An empty one may be an answer itself.
                    if !envelope.is_empty() {
                        self.show_mismatch(&scope, from, to, now);
                    }
                    return Ok(());
                }
            };
        let message = (!envelope.is_empty()).then(|| Message::decode(&opened.content)).transpose()?;
        // One key must not open the way to another group, or let a peer speak for another.
        if message
            .as_ref()
            .is_some_and(|message| self.owner_of(message, to) != Some((scope.clone(), envelope.label)))
        {
            self.station.packets.other_user += 1;
            return Ok(());
        }

        let letter = message.map(|message| Letter { message, from, to });
        let Some(guard) = self.station.guards.of(&scope) else { return Ok(()) };
        let (verdict, reply) = match guard.judge(&opened, letter.clone(), now.monotonic) {
            Ok(outcome) => outcome,
            Err(refused) => {
                self.station.refuse(&scope, refused, from.ip(), now);
                return Ok(());
            }
        };
        reply.into_iter().for_each(|reply| self.answer(from, to, reply));
        if verdict.is_unanswered {
            let mismatch = KeyMismatch::new(KeyProblem::Unproven, from.ip()).naming(Some(envelope.key));
            self.station.note_mismatch(&scope, mismatch, now);
        }
        if verdict.is_fresh {
            self.station.guards.clear_mismatches(&scope, from.ip());
            for Letter { message, from, to } in verdict.deliver {
                self.handle_message(now, from, to, message);
            }
        } else if let (Scope::Group(index), Some(letter), true) = (scope, letter, verdict.is_latest) {
            self.heed_unproven(now, index, letter);
        }
        Ok(())
    }

    /// The odd one out would hear only silence. So it is sent something in our manner, which it cannot use either.
    fn show_mismatch(&mut self, scope: &Scope, from: SocketAddr, to: SocketAddr, now: Now) {
        if !self.station.guards.may_answer(scope, now.monotonic) {
            return;
        }
        let has_envelope = self.station.guards.has_envelope(scope);
        let sample = match (self.station.guards.of(scope), scope) {
            (Some(guard), _) if has_envelope => guard.seal_message(&[], now.monotonic),
            (_, &Scope::Group(index)) => {
                Message::GroupCallProbe { group: self.station.config.groups[index].id.clone() }
                    .encode()
                    .to_vec()
            }
            // No message of a private call is harmless, and the caller is told that nobody answered.
            _ => return,
        };
        self.answer(from, to, sample);
    }

    fn answer(&mut self, from: SocketAddr, to: SocketAddr, payload: Vec<u8>) {
        let address = if to.ip().is_multicast() { to.ip() } else { from.ip() };
        if self.station.link.source_for(address).is_some() {
            self.station.effects.push(Effect::Transmit(Transmit {
                destination: (address, self.station.config.port).into(),
                payload: payload.into(),
                call_type: CallType::Basic,
                traffic: Traffic::Signalling,
            }));
        }
    }

    /// Whose keys an envelope is for. `None` for a group that is not ours.
    fn scope_of(&self, label: Label, to: SocketAddr) -> Option<Scope> {
        if !to.ip().is_multicast() {
            return Some(self.station.guards.scope_of_sender(label));
        }
        let mut groups = self.routes.configured_at(to).iter().map(|&(_, index)| index);
        groups.find(|&index| Label::of(&self.station.config.groups[index].id) == label).map(Scope::Group)
    }

    /// Whose keys a message needs, and the label of its envelope. `None` if it is of no use to this radio.
    fn owner_of(&self, message: &Message, to: SocketAddr) -> Option<(Scope, Label)> {
        if let Some((group, _)) = group_of(message) {
            return Some((Scope::Group(self.group_at(group, to)?), Label::of(group)));
        }
        let peer = crate::private::peer_of(message, &self.station.config.user)
            .filter(|_| !to.ip().is_multicast())?;
        Some((self.station.guards.scope_of_peer(peer), Label::of(peer)))
    }
}
