//! What a radio has done since it started.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{CallType, EventKind};
use crate::wire::monp::Octets;

/// In milliseconds. They are close around 120 and 300, which an unopposed press takes and the standard allows.
const BOUNDS: [u64; 13] = [10, 25, 50, 100, 150, 200, 300, 500, 1000, 2000, 5000, 10_000, 30_000];

/// Counts of events. None ever goes down.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
#[non_exhaustive]
pub struct Totals {
    /// The calls that the radio has entered. A combination that has not occurred is left out.
    pub calls: Vec<CallTotal>,
    /// How often it has entered an emergency call, or its call has been raised to one.
    pub emergencies: RaiseTotals,
    /// Emergency alerts.
    pub alerts: RaiseTotals,
    /// What became of this radio's requests for the floor.
    pub floor: FloorTotals,
    /// From a press to its first grant, with any call set-up and any wait in the queue.
    pub access_time: Histogram,
}

/// Calls that are alike.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct CallTotal {
    /// The service.
    pub kind: CallKind,
    /// The type when the radio entered it. A broadcast counts as basic.
    #[serde(rename = "type")]
    pub call_type: CallType,
    /// This radio's user began it or, if it is a group call of a raised type, raised it.
    pub own: bool,
    /// How many.
    pub count: u64,
}

/// The service that a call belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum CallKind {
    /// A group call.
    Group,
    /// A broadcast.
    Broadcast,
    /// A private call.
    Private,
    /// A kind from a later release.
    #[serde(other)]
    Unknown,
}

/// Emergencies or alerts, by who raised them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
#[non_exhaustive]
pub struct RaiseTotals {
    /// This radio's user.
    pub own: u64,
    /// Anybody else.
    pub others: u64,
}

/// Counts of the `floor.*` events of these names. One press may bring several.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
#[non_exhaustive]
pub struct FloorTotals {
    /// The radio won the floor.
    pub granted: u64,
    /// A press did not win it.
    pub denied: u64,
    /// A burst was cut short.
    pub lost: u64,
}

/// How some times are spread.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Histogram {
    /// The upper bounds of the buckets, in milliseconds, rising. Each belongs to its bucket.
    pub bounds: Vec<u64>,
    /// How many times fell in each bucket alone, and lastly how many were over all bounds.
    pub counts: Vec<u64>,
    /// Of all the times, in microseconds.
    pub sum: u64,
}

impl Default for Histogram {
    fn default() -> Self {
        Self { bounds: BOUNDS.into(), counts: vec![0; BOUNDS.len() + 1], sum: 0 }
    }
}

impl Histogram {
    pub(crate) fn add(&mut self, time: Duration) {
        self.counts[self.bounds.partition_point(|&bound| Duration::from_millis(bound) < time)] += 1;
        self.sum = self.sum.saturating_add(time.as_micros().try_into().unwrap_or(u64::MAX));
    }
}

impl Totals {
    /// Takes each event as it is handed over.
    pub(crate) fn count(&mut self, event: &EventKind, kind: CallKind, user: &Octets) {
        let is_own = |id: Option<&String>| id.is_some_and(|id| id.as_bytes() == user.as_bytes());
        match event {
            EventKind::CallEstablished(call) | EventKind::CallUpgraded(call) => {
                let own = is_own(call.user.as_ref());
                if matches!(event, EventKind::CallEstablished(_)) {
                    self.count_call(kind, call.call_type, own);
                }
                if call.call_type == CallType::Emergency {
                    self.emergencies.count(own);
                }
            }
            EventKind::BroadcastEstablished(call) => {
                self.count_call(kind, CallType::Basic, is_own(Some(&call.originator)))
            }
            EventKind::AlertRaised(alert) => self.alerts.count(is_own(Some(&alert.user))),
            EventKind::FloorGranted(_) => self.floor.granted += 1,
            EventKind::FloorDenied(_) => self.floor.denied += 1,
            EventKind::FloorLost(_) => self.floor.lost += 1,
            _ => {}
        }
    }

    fn count_call(&mut self, kind: CallKind, call_type: CallType, own: bool) {
        let is_alike =
            |total: &&mut CallTotal| (total.kind, total.call_type, total.own) == (kind, call_type, own);
        match self.calls.iter_mut().find(is_alike) {
            Some(total) => total.count += 1,
            None => self.calls.push(CallTotal { kind, call_type, own, count: 1 }),
        }
    }
}

impl RaiseTotals {
    fn count(&mut self, own: bool) {
        *(if own { &mut self.own } else { &mut self.others }) += 1;
    }
}
