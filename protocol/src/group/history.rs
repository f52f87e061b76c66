//! What a radio recalls of a group beyond the standard's stored values. It is forgotten in S1.

use std::collections::VecDeque;

use super::call_type::TypeChange;
use super::sighting::Sighting;
use crate::api::CallType;
use crate::policy::Burst;
use crate::wire::monp::{Octets, Timestamp};

/// Raises recalled for each group. Only one that some peer still announces matters.
const RAISES: usize = 64;
/// Talkers recalled for each group.
const VOICES: usize = 64;

#[derive(Debug, Default)]
pub(super) struct History {
    /// Probes sent since the link came up.
    pub(super) probes: Burst,
    /// The user has been told that they were in vain.
    pub(super) found_no_call: bool,
    /// Announcements since a new voice was heard.
    pub(super) hurry: Option<Burst>,
    raises: VecDeque<Raise>,
    /// Their SSRCs. A radio takes a new one for each call.
    voices: VecDeque<u32>,
    suspect_clock: Option<Octets>,
}

/// A change to emergency or imminent peril that this radio has stored at some time.
#[derive(Debug)]
struct Raise {
    call_id: u16,
    change: TypeChange,
    sighting: Sighting,
    ended_by: Option<TypeChange>,
}

impl Raise {
    fn is(&self, call_id: u16, change: &TypeChange) -> bool {
        self.call_id == call_id && self.change == *change
    }
}

impl History {
    /// When this raise was first stored, if ever.
    pub(super) fn sighting(&self, call_id: u16, change: &TypeChange) -> Option<Sighting> {
        self.raises.iter().find(|raise| raise.is(call_id, change)).map(|raise| raise.sighting)
    }

    pub(super) fn is_unknown_emergency(&self, call_id: u16, change: &TypeChange) -> bool {
        change.call_type == CallType::Emergency && self.sighting(call_id, change).is_none()
    }

    /// The latest stamp on this user's raises of the call, and on their ENDs of any.
    pub(super) fn latest_stamp(&self, call_id: u16, user: &Octets) -> Option<Timestamp> {
        let raises = self.raises.iter().filter(|raise| raise.call_id == call_id);
        let changes = raises.flat_map(|raise| [&raise.change].into_iter().chain(&raise.ended_by));
        changes.filter(|change| change.user == *user).map(|change| change.time).max()
    }

    pub(super) fn record(&mut self, call_id: u16, change: TypeChange, sighting: Sighting) {
        self.raises.truncate(RAISES - 1);
        self.raises.push_front(Raise { call_id, change, sighting, ended_by: None });
    }

    pub(super) fn record_end(&mut self, call_id: u16, change: &TypeChange, end: &TypeChange) {
        if let Some(raise) = self.raises.iter_mut().find(|raise| raise.is(call_id, change)) {
            raise.ended_by = Some(end.clone());
        }
    }

    /// Whether `end` has already been applied to a raise other than `change`.
    pub(super) fn ended_another(&self, call_id: u16, change: &TypeChange, end: &TypeChange) -> bool {
        self.raises.iter().any(|raise| {
            raise.call_id == call_id && raise.change != *change && raise.ended_by.as_ref() == Some(end)
        })
    }

    /// Returns whether this talker has not been heard before.
    pub(super) fn meet_voice(&mut self, ssrc: u32) -> bool {
        let is_new = !self.voices.contains(&ssrc);
        if is_new {
            self.voices.truncate(VOICES - 1);
            self.voices.push_front(ssrc);
        }
        is_new
    }

    /// Returns false if this user was the last suspect too.
    pub(super) fn suspect_clock_of(&mut self, user: &Octets) -> bool {
        self.suspect_clock.replace(user.clone()).as_ref() != Some(user)
    }
}
