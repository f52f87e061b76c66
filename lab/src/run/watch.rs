//! Judges `expect` and `never`.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::Result;
use mcptt_protocol::api::Speech;
use mcptt_protocol::wire::amr::Frame;
use serde_json::{Value, json};

use super::status::Sighting;
use super::{Runner, Stop};
use crate::drill::{Aim, Check, Claim, Hearing, Sought};
use crate::journal::{Entry, Happening};

/// The status is read after every event, and this often besides, since counters and timers change without one.
const BETWEEN_LOOKS: Duration = Duration::from_millis(50);

/// Its number, and its group or peer.
type Burst = (u64, Option<String>);

/// A claim's progress.
pub(super) struct Watch<'c> {
    pub(super) claim: &'c Claim,
    /// For a claim of events or packets: one for each radio, or one for all if any will do.
    pub(super) wants: Vec<Want>,
    /// For speech: by listener and burst, the talker and the number of frames.
    heard: BTreeMap<(usize, Burst), (Option<String>, u32)>,
    /// For the status: each radio's, at the last look.
    pub(super) seen: Vec<Sighting>,
    pub(super) is_met: bool,
    is_never: bool,
}

pub(super) struct Want {
    pub(super) members: Vec<usize>,
    /// The entries of the journal that would meet it, and the one that does.
    pub(super) candidates: Vec<usize>,
    pub(super) chosen: Option<usize>,
}

impl<'c> Watch<'c> {
    fn new(claim: &'c Claim, is_never: bool) -> Self {
        let groups = match claim.check {
            Check::Reports(_) | Check::Sends(_) => {
                claim.who.chunks(if claim.any { claim.who.len() } else { 1 })
            }
            _ => [].chunks(1),
        };
        let wants =
            groups.map(|members| Want { members: members.to_vec(), candidates: Vec::new(), chosen: None });
        Self {
            claim,
            wants: wants.collect(),
            heard: BTreeMap::new(),
            seen: Vec::new(),
            is_met: false,
            is_never,
        }
    }

    fn is_of_status(&self) -> bool {
        matches!(self.claim.check, Check::Is(..) | Check::Shows(..) | Check::Agree(..))
    }

    /// By talker.
    pub(super) fn heard_by(&self, radio: usize) -> BTreeMap<Option<&str>, Duration> {
        let mut lengths = BTreeMap::<_, Duration>::new();
        for (user, frames) in
            self.heard.iter().filter(|((listener, ..), _)| *listener == radio).map(|(_, heard)| heard)
        {
            *lengths.entry(user.as_deref()).or_default() += Frame::DURATION * *frames;
        }
        lengths
    }

    /// Speech whose talker is not known counts against a `never`, and not for an `expect`.
    pub(super) fn has_heard_enough(&self, radio: usize, ids: &[String]) -> bool {
        let Check::Hears(Hearing { length, talker, .. }) = self.claim.check else { return false };
        let counts = |user: Option<&str>| {
            talker.is_none_or(|talker| user.map_or(self.is_never, |user| user == ids[talker]))
        };
        let lengths =
            self.heard_by(radio).into_iter().filter(|&(user, _)| counts(user)).map(|(_, time)| time);
        lengths.sum::<Duration>() >= length
    }

    /// A burst's first packets may come before its talker has a name.
    fn hear(&mut self, radio: usize, Speech { burst, group, peer, user, frames, .. }: &Speech) {
        let (talker, count) =
            self.heard.entry((radio, (*burst, group.clone().or(peer.clone())))).or_default();
        *talker = user.clone().or(talker.take());
        *count += u32::try_from(frames.len()).unwrap_or(0);
    }

    pub(super) fn holds_for(&self, mut each: impl Iterator<Item = bool>) -> bool {
        if self.claim.any { each.any(|holds| holds) } else { each.all(|holds| holds) }
    }
}

impl Runner<'_, '_> {
    pub(super) fn expect(&mut self, claims: &[Claim], after: Duration, within: Duration) -> Result<(), Stop> {
        let mut watches: Vec<Watch<'_>> = claims.iter().map(|claim| Watch::new(claim, false)).collect();
        let deadline = self.stage.now() + within;
        if !self.watch(&mut watches, None, deadline)? {
            return Err(Stop::Failed(self.unmet(&watches, within)));
        }
        let mut latest = None;
        for (watch, want) in
            watches.iter().flat_map(|watch| watch.wants.iter().map(move |want| (watch, want)))
        {
            let (Check::Reports(sought) | Check::Sends(sought), Some(index)) =
                (&watch.claim.check, want.chosen)
            else {
                continue;
            };
            let entry = &self.record.journal[index];
            if entry.at < self.acted + after && !after.is_zero() {
                return Err(Stop::Failed(self.too_soon(watch.claim, index, after)));
            }
            if let (Some(name), Some(Value::Object(fields))) = (&sought.keep, self.matching(sought, entry)) {
                self.scope.kept.insert(name.clone(), fields);
            }
            let cursor = match entry.what {
                Happening::Event(radio, _) => &mut self.members[radio].events_from,
                _ => &mut self.packets_from,
            };
            *cursor = (*cursor).max(index + 1);
            latest = latest.max(Some(index + 1));
        }
        let is_all_entries = watches.iter().all(|watch| !watch.wants.is_empty());
        self.never_from =
            self.never_from.max(latest.filter(|_| is_all_entries).unwrap_or(self.record.journal.len()));
        self.view.states(&watches);
        Ok(())
    }

    pub(super) fn never(&mut self, claims: &[Claim], period: Duration) -> Result<(), Stop> {
        let mut watches: Vec<Watch<'_>> = claims.iter().map(|claim| Watch::new(claim, true)).collect();
        if self.watch(&mut watches, Some(self.never_from), self.stage.now() + period)? {
            return Err(Stop::Failed(self.broken_promise(&watches, period)));
        }
        self.never_from = self.record.journal.len();
        Ok(())
    }

    /// Returns whether all are met by the deadline or, with `never_from`, whether one is.
    fn watch(
        &mut self,
        watches: &mut [Watch<'_>],
        never_from: Option<usize>,
        deadline: Duration,
    ) -> Result<bool> {
        let (mut read, mut next_look) = (never_from.unwrap_or(self.window), Duration::ZERO);
        let has_status = watches.iter().any(Watch::is_of_status);
        loop {
            let now = self.stage.now();
            let had_event =
                self.record.journal[read..].iter().any(|entry| matches!(entry.what, Happening::Event(..)));
            if has_status && (had_event || now >= next_look.min(deadline)) {
                self.look(watches)?;
                next_look = now + BETWEEN_LOOKS;
            }
            self.collect()?;
            for index in read..self.record.journal.len() {
                if self.record.journal[index].at <= deadline {
                    watches.iter_mut().for_each(|watch| self.offer(watch, index));
                }
            }
            // What came along with the status is looked at again.
            let is_stale =
                self.record.journal[read..].iter().any(|entry| matches!(entry.what, Happening::Event(..)));
            if is_stale && !had_event {
                next_look = Duration::ZERO;
            }
            read = self.record.journal.len();
            choose(watches);
            for watch in watches.iter_mut().filter(|watch| matches!(watch.claim.check, Check::Hears(..))) {
                let each =
                    watch.claim.who.iter().map(|&radio| watch.has_heard_enough(radio, &self.scope.ids));
                watch.is_met = watch.holds_for(each);
            }
            let mut met = watches.iter().map(|watch| watch.is_met);
            if if never_from.is_some() { met.any(|met| met) } else { met.all(|met| met) } {
                return Ok(true);
            }
            if now >= deadline {
                return Ok(false);
            }
            self.pass(if has_status { next_look.min(deadline) } else { deadline })?;
        }
    }

    fn offer(&self, watch: &mut Watch<'_>, index: usize) {
        let (entry, claim) = (&self.record.journal[index], watch.claim);
        let (member, sought, from) = match (&claim.check, &entry.what) {
            (Check::Reports(sought), Happening::Event(radio, _)) => {
                (*radio, sought, self.members[*radio].events_from)
            }
            (Check::Sends(sought), Happening::Packet(packet)) => (packet.sender, sought, self.packets_from),
            (Check::Hears(hearing), Happening::Speech(radio, speech)) => {
                let is_there = hearing.place.is_none_or(|aim| self.is_at(aim, &speech.group, &speech.peer));
                if claim.who.contains(radio)
                    && is_there
                    && hearing.broadcast.is_none_or(|is| is == speech.broadcast)
                {
                    watch.hear(*radio, speech);
                }
                return;
            }
            // A state that lasts only a moment could fall between two looks.
            (Check::Is(aims, states), Happening::Event(radio, event)) if watch.is_never && !watch.is_met => {
                let aim = claim.who.iter().position(|member| member == radio).map(|at| aims[at]);
                if let Some(aim) = aim.filter(|&aim| self.is_at(aim, &event.group, &event.peer))
                    && let Some(entered) = states.iter().position(|state| state.is_entered_by(&json!(event)))
                    && let all = self.states_at(*radio, aim, index)
                    && states.iter().enumerate().all(|(at, state)| at == entered || state.is_among(&all))
                {
                    watch.wants.push(Want { members: vec![*radio], candidates: vec![index], chosen: None });
                }
                return;
            }
            _ => return,
        };
        if let Some(want) = watch.wants.iter_mut().find(|want| want.members.contains(&member))
            && (watch.is_never || index >= from)
            && self.matching(sought, entry).is_some()
        {
            want.candidates.push(index);
        }
    }

    pub(super) fn is_at(&self, aim: Aim, group: &Option<String>, peer: &Option<String>) -> bool {
        match aim {
            Aim::Group(own) => group.as_ref() == Some(&self.drill.cast.groups[own]),
            Aim::Peer(own) => peer.as_ref() == Some(&self.scope.ids[own]),
        }
    }

    /// The entry's fields, if it is what is sought.
    pub(super) fn matching(&self, sought: &Sought, entry: &Entry) -> Option<Value> {
        let passes = |fields: &Value| {
            sought.tests.iter().all(|test| test.passes(fields, &self.scope, self.utc(entry.at)))
        };
        self.of_kind(sought, entry).into_iter().find(passes)
    }

    /// The fields of the event, or of each message in the packet, if it is of the kind that is sought.
    pub(super) fn of_kind(&self, sought: &Sought, entry: &Entry) -> Vec<Value> {
        let is_sought = |kind: &str| sought.kind.as_ref().is_none_or(|sought| sought == kind);
        match &entry.what {
            Happening::Event(_, event) => Some(json!(event))
                .filter(|event| event["kind"].as_str().is_some_and(is_sought))
                .into_iter()
                .collect(),
            Happening::Packet(packet) => {
                let readings = packet.readings.iter().filter(|reading| is_sought(&reading.kind()));
                readings.map(|reading| self.record.fields(packet, reading)).collect()
            }
            _ => Vec::new(),
        }
    }
}

/// Gives each want an entry of its own. Taking the first that fits could use up the only one that a narrower claim
/// of the same list would take, so earlier choices are moved aside where they can be.
fn choose(watches: &mut [Watch<'_>]) {
    fn place(want: usize, wants: &mut [&mut Want], tried: &mut BTreeSet<usize>) -> bool {
        for at in 0..wants[want].candidates.len() {
            let entry = wants[want].candidates[at];
            let holder = wants.iter().position(|other| other.chosen == Some(entry));
            if tried.insert(entry) && holder.is_none_or(|holder| place(holder, wants, tried)) {
                wants[want].chosen = Some(entry);
                return true;
            }
        }
        false
    }
    let mut wants: Vec<&mut Want> = watches.iter_mut().flat_map(|watch| &mut watch.wants).collect();
    for want in 0..wants.len() {
        if wants[want].chosen.is_none() {
            place(want, &mut wants, &mut BTreeSet::new());
        }
    }
    for watch in watches.iter_mut().filter(|watch| !watch.wants.is_empty()) {
        watch.is_met = watch.wants.iter().all(|want| want.chosen.is_some());
    }
}
