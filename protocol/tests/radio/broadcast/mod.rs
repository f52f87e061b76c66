//! Broadcast calls, and the virtual channel's means to make and watch them.

mod overlap;
mod speech;
mod table;

pub(crate) use mcptt_protocol::wire::monp::Message::{GroupCallBroadcast, GroupCallBroadcastEnd};
use mcptt_protocol::wire::monp::{Broadcast, BroadcastEnd};

use crate::net::*;
use crate::talk::*;

/// Starts a broadcast that lasts for one press.
pub(crate) const BROADCAST_PRESS: Action = RequestBroadcastFloor(None);

pub(crate) fn broadcast_from(user: &str, call_id: u16) -> Broadcast {
    let Announcement { group, sdp, .. } = call_with(|_| ());
    Broadcast { call_id, originator: id(user), group, sdp }
}

pub(crate) fn end_of(user: &str, call_id: u16) -> Message {
    GroupCallBroadcastEnd(BroadcastEnd { call_id, group: chiefs_call().group, originator: id(user) })
}

impl Net {
    pub(crate) fn hear_broadcast(&mut self, n: usize, user: &str, call_id: u16) {
        self.hear(n, &GroupCallBroadcast(broadcast_from(user, call_id)));
    }

    /// A radio that has just heard the chief's broadcast 7.
    pub(crate) fn in_audience(&mut self, adjust: impl FnOnce(&mut Config)) -> usize {
        let n = self.add(adjust);
        self.hear_broadcast(n, "chief", 7);
        self.mark();
        n
    }

    /// Starts a broadcast with the microphone on.
    #[track_caller]
    pub(crate) fn broadcast(&mut self, n: usize) {
        self.user(n, BROADCAST_PRESS);
        self.microphone(n, true);
    }

    /// The state and then the standard's timers that run, such as `B2 TFB1 TFB2`.
    pub(crate) fn broadcast_shape(&self, n: usize) -> String {
        let group = self.group(n);
        let timers = group.timers.into_keys().filter(|name| name.starts_with("TFB"));
        timers.fold(group.broadcast.state.to_string(), |shape, timer| format!("{shape} {timer}"))
    }

    /// Whose microphone was played, in turn, by the radio's number.
    pub(crate) fn voices(&self, n: usize) -> Vec<usize> {
        let mut voices: Vec<usize> =
            self.heard(n).into_iter().map(|number| usize::from(number / 10_000)).collect();
        voices.dedup();
        voices
    }
}
