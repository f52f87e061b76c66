//! Messages that have the right key, and may be recordings.
//!
//! A radio that cannot hear ours can prove nothing, and its alarm must get through all the same. So an alarm is heeded
//! before it is proven, but never at the cost of one that is under way: that one is reported, and waits.

use std::net::{Ipv4Addr, SocketAddr};

use super::Radio;
use crate::Now;
use crate::api::{CallType, KeyMismatch, KeyProblem};
use crate::protection::{Letter, Scope};
use crate::wire::monp::{Announcement, Message, Octets};

impl Radio {
    /// The message is delivered again if it is proven.
    pub(super) fn heed_unproven(&mut self, now: Now, index: usize, Letter { message, from, to }: Letter) {
        let (channel, scope) = (&self.channels[index], Scope::Group(index));
        let is_heeded = match &message {
            // It changes nothing.
            Message::GroupCallProbe { .. } => true,
            // An old location must not replace a live one.
            Message::GroupEmergencyAlert(m) => {
                let since = now.monotonic.saturating_sub(self.station.config.timers.tfe1);
                !channel.alerts.lists(&m.originator)
                    || self
                        .station
                        .guards
                        .of(&scope)
                        .is_none_or(|guard| guard.last_alert(&m.originator) < Some(since))
            }
            Message::GroupCallAnnouncement(m) if m.call_type > CallType::Basic => {
                match self.weigh(index, m, now) {
                    Weight::Raises => true,
                    Weight::Known => false,
                    Weight::Rivals => {
                        let mismatch =
                            KeyMismatch::new(KeyProblem::UnprovenAlarm, from.ip()).of(Some(&m.changed_by));
                        self.station.note_mismatch(&scope, mismatch, now);
                        false
                    }
                }
            }
            _ => false,
        };
        if is_heeded {
            // From nowhere, so that no address is learned from it.
            self.handle_message(now, SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0)), to, message);
        }
    }

    /// Another call would take the place of a raised one, and its own raise might be long over.
    fn weigh(&self, index: usize, m: &Announcement, now: Now) -> Weight {
        let call = &self.channels[index].call;
        let stored = call.snapshot(now).filter(|stored| stored.id == m.call_id);
        match stored {
            _ if call.call_type() == CallType::Basic => Weight::Raises,
            Some(stored) if m.call_type > stored.call_type => Weight::Raises,
            Some(stored) if m.changed_by.to_text() == stored.changed_by => Weight::Known,
            _ => Weight::Rivals,
        }
    }
}

/// Of an announcement of a raised call, against the call that the radio is in.
enum Weight {
    Raises,
    Known,
    Rivals,
}

/// Who calls for help, if the message does that.
pub(super) fn alarmed_user(message: &Message) -> Option<&Octets> {
    match message {
        Message::GroupEmergencyAlert(m) => Some(&m.originator),
        Message::GroupCallAnnouncement(m) if m.call_type > CallType::Basic => Some(&m.changed_by),
        Message::PrivateCallSetupRequest(m) if m.emergency => Some(&m.call.caller),
        _ => None,
    }
}
