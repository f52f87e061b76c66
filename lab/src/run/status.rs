//! The radios' status, for the claims that are about the present.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use mcptt_ctl::for_lab::states;
use mcptt_protocol::api::{Event, EventKind, Outcome, PrivateSnapshot, Snapshot};
use serde_json::{Value, json};

use super::Runner;
use super::watch::Watch;
use crate::drill::{Aim, Check, Operation, look_up};
use crate::journal::Happening;

/// A radio's status, as a claim sees it.
pub(super) struct Sighting {
    pub(super) snapshot: Snapshot,
    pub(super) outcome: Outcome,
    pub(super) fields: Value,
    pub(super) passes: bool,
}

impl Runner<'_, '_> {
    /// A claim that has once held stays met.
    pub(super) fn look(&mut self, watches: &mut [Watch<'_>]) -> Result<()> {
        let mut snapshots = BTreeMap::new();
        for watch in watches.iter_mut().filter(|watch| !watch.is_met) {
            let (Check::Is(aims, _) | Check::Shows(aims, _) | Check::Agree(aims, _)) = &watch.claim.check
            else {
                continue;
            };
            watch.seen.clear();
            for (&radio, &aim) in watch.claim.who.iter().zip(aims) {
                if let std::collections::btree_map::Entry::Vacant(vacancy) = snapshots.entry(radio) {
                    vacancy.insert(self.stage.status(radio)?);
                    // Asking hundreds of daemons takes longer than a talker's speech lasts.
                    self.feed_talks()?;
                }
                let outcome = self.part_of(&snapshots[&radio], aim)?;
                let is_states = matches!(watch.claim.check, Check::Is(..));
                let fields =
                    if is_states { Value::Null } else { status_fields(&snapshots[&radio], &outcome) };
                let passes = match &watch.claim.check {
                    Check::Is(_, states) => states.iter().all(|state| state.holds_in(&outcome)),
                    Check::Shows(_, tests) => tests.iter().all(|test| test.passes(&fields, &self.scope, 0)),
                    _ => false,
                };
                watch.seen.push(Sighting { snapshot: snapshots[&radio].clone(), outcome, fields, passes });
            }
            watch.is_met = match &watch.claim.check {
                Check::Agree(_, path) => {
                    let values: Vec<Value> =
                        watch.seen.iter().map(|seen| look_up(&seen.fields, path)).collect();
                    values.iter().all(|value| !value.is_null() && *value != json!([]) && *value == values[0])
                }
                _ => watch.holds_for(watch.seen.iter().map(|seen| seen.passes)),
            };
        }
        Ok(())
    }

    pub(super) fn part_of(&self, snapshot: &Snapshot, aim: Aim) -> Result<Outcome> {
        Ok(match aim {
            Aim::Group(group) => Outcome::Group(
                snapshot.group(&self.drill.cast.groups[group]).context("a group has vanished")?.clone(),
            ),
            Aim::Peer(peer) => {
                let call = snapshot.private_calls.iter().find(|call| call.peer == self.scope.ids[peer]);
                let mut none = PrivateSnapshot::default();
                none.peer.clone_from(&self.scope.ids[peer]);
                Outcome::Peer(call.cloned().unwrap_or(none))
            }
        })
    }

    /// Of all the target's machines just after this entry, by the radio's events.
    pub(super) fn states_at(&self, radio: usize, aim: Aim, index: usize) -> Vec<String> {
        let first =
            self.record.snapshots[radio].as_ref().and_then(|snapshot| self.part_of(snapshot, aim).ok());
        let first = first.map(|outcome| states(&outcome)).unwrap_or_default();
        self.record.journal[..=index].iter().fold(first.clone(), |mut all, entry| match &entry.what {
            Happening::Operation(member, Operation::Start) if *member == radio => first.clone(),
            Happening::Event(member, Event { kind: EventKind::State(change), group, peer, .. })
                if *member == radio && self.is_at(aim, group, peer) =>
            {
                all.iter_mut()
                    .filter(|state| **state == change.from)
                    .for_each(|state| state.clone_from(&change.to));
                all
            }
            _ => all,
        })
    }
}

/// The target's part of the status, with the parts that are the whole radio's.
pub(super) fn status_fields(snapshot: &Snapshot, outcome: &Outcome) -> Value {
    let Snapshot { profile, link, peers, private_calls, packets, .. } = snapshot;
    let mut fields = json!(outcome);
    (fields["profile"], fields["link"], fields["packets"]) = (json!(profile), json!(link), json!(packets));
    (fields["peers"], fields["private_calls"]) = (json!(peers), json!(private_calls));
    fields["cell_broadcast"] = json!(snapshot.extension)["cell_broadcast"].take();
    fields
}
