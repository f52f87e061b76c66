//! Plays a drill on a stage.
//!
//! | Module | Job |
//! |---|---|
//! | `command` | `mcptt-lab run`: chooses the stage, and goes through drills and seeds |
//! | `attach`, `guard` | Checks on radios that are not ours |
//! | `act` | Carries out actions |
//! | `talk` | Feeds speech, while the steps go on |
//! | `warnings` | Runs the cell and the relays of warnings, likewise |
//! | `watch`, `status` | Judges expectations |
//! | `evidence` | Says what was seen instead |
//! | `record` | What a run leaves, and its verdicts |
//! | `view`, `ladder` | What the terminal shows |

mod act;
mod attach;
pub(crate) mod command;
mod evidence;
mod guard;
mod ladder;
mod record;
mod status;
mod talk;
#[cfg(test)]
mod tests;
mod view;
mod warnings;
mod watch;

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use mcptt_protocol::Traffic;

pub(crate) use record::{Case, Failure, Record, Verdict};
pub(crate) use view::{Detail, View};

use crate::drill::{Check, Deed, Drill, Rules, Scope, Step, Venue};
use crate::interrupt;
use crate::journal::{Entry, Happening, Packet};
use crate::rules::{Breach, Referee};
use crate::stage::Stage;

/// The journal is kept in memory. This is an hour of speech in a group of twenty.
const MOST_ENTRIES: usize = 4_000_000;

/// Why a step did not succeed.
enum Stop {
    Failed(Failure),
    /// The lab could not go on.
    Broken(anyhow::Error),
}

impl From<anyhow::Error> for Stop {
    fn from(error: anyhow::Error) -> Self {
        match error.downcast::<Breach>() {
            Ok(Breach { line, rule, seen }) => Self::Failed(Failure::new(line, rule.to_owned(), vec![seen])),
            Err(error) => Self::Broken(error),
        }
    }
}

struct Runner<'a, 'v> {
    drill: &'a Drill,
    stage: &'v mut dyn Stage,
    view: &'v mut View<'a>,
    record: Record<'a>,
    scope: Scope,
    talks: Vec<talk::Talk>,
    warnings: warnings::Warnings,
    /// By SSRC, the member whose RTP has it.
    talkers: BTreeMap<u64, usize>,
    /// For attached radios.
    guard: Option<guard::Guard>,
    /// For a drill that expects the rules to hold.
    referee: Option<Referee<'a>>,
    /// By member.
    members: Vec<Member>,
    /// When the latest run of actions began, and the length that the journal had.
    acted: Duration,
    window: usize,
    /// Where in the journal the next expectation of a packet looks from, and the next `never`.
    packets_from: usize,
    never_from: usize,
}

#[derive(Clone)]
struct Member {
    is_running: bool,
    has_carrier: bool,
    /// Where the next expectation of one of its events looks from.
    events_from: usize,
    /// How many RTP packets it has sent, if it is a tester.
    sequence: u16,
    /// How many SRTCP packets, likewise.
    srtcp_index: u16,
}

/// The error is from before the first step. Whatever goes wrong later is in the record.
pub(crate) fn play<'a>(
    drill: &'a Drill,
    stage: &mut dyn Stage,
    venue: Venue,
    seed: u64,
    view: &mut View<'a>,
) -> Result<Record<'a>> {
    let cast = &drill.cast;
    let mut record = Record::new(drill, venue, seed, stage.epoch());
    for radio in cast.radios() {
        record.meet(radio, stage.status(radio)?);
        let mut claims = drill.steps.iter().flat_map(|step| step.deed.claims());
        let is_to_hear =
            claims.any(|claim| matches!(claim.check, Check::Hears(_)) && claim.who.contains(&radio));
        if is_to_hear || cast.members[radio].recorded {
            stage.listen(radio)?;
        }
    }
    let member = Member { is_running: true, has_carrier: true, events_from: 0, sequence: 0, srtcp_index: 0 };
    let mut runner = Runner {
        drill,
        stage,
        view,
        scope: Scope { ids: record.ids.clone(), ..Scope::default() },
        record,
        talks: Vec::new(),
        warnings: warnings::Warnings::default(),
        talkers: BTreeMap::new(),
        guard: (venue == Venue::Attached).then(guard::Guard::default),
        referee: drill.steps.iter().any(|step| step.deed.is_rules()).then(|| Referee::new(drill)),
        members: vec![member; cast.members.len()],
        acted: Duration::ZERO,
        window: 0,
        packets_from: 0,
        never_from: 0,
    };
    runner.open_window()?;
    runner.steps();
    if venue == Venue::Attached {
        runner.leave_the_air();
    }
    let Runner { mut record, stage, view, .. } = runner;
    record.ended = stage.now();
    record.logs = (0..cast.members.len()).map(|member| stage.log(member)).collect();
    view.finish();
    Ok(record)
}

impl Runner<'_, '_> {
    fn steps(&mut self) {
        let mut is_acting = false;
        for step in &self.drill.steps {
            let began = self.stage.now();
            self.record.marks.push(self.record.journal.len());
            let outcome = self.step(step, &mut is_acting).and_then(|()| Ok(self.look_at_clock()?));
            self.record.times.push(began..self.stage.now());
            self.record.failure = outcome.err().map(|stop| match stop {
                Stop::Failed(failure) => failure,
                Stop::Broken(error) => Failure::broken(step.line, &error),
            });
            self.view.end(&self.record);
            if self.record.failure.is_some() {
                // The report should show what led up to it, as far as that can still be read.
                let _ = self.collect();
                return;
            }
        }
    }

    fn step(&mut self, step: &Step, is_acting: &mut bool) -> Result<(), Stop> {
        interrupt::check()?;
        if step.deed.is_action() && !*is_acting {
            self.open_window()?;
        }
        if !matches!(step.deed, Deed::Heading { .. } | Deed::Note(_)) {
            *is_acting = step.deed.is_action();
        }
        self.view.begin(step);
        match &step.deed {
            Deed::Wait(time) => {
                let until = self.stage.now() + *time;
                while self.stage.now() < until {
                    self.pass(until)?;
                }
                self.never_from = self.record.journal.len();
                Ok(())
            }
            Deed::Expect { claims, after, within } => self.expect(claims, *after, *within),
            Deed::Never { claims, period } => self.never(claims, *period),
            Deed::Rules { rules, as_if_robust } => Ok(self.apply_rules(step.line, *rules, *as_if_robust)?),
            Deed::Heading { .. } | Deed::Note(_) => Ok(()),
            _ => {
                self.act(step)?;
                Ok(self.collect()?)
            }
        }
    }

    fn look_at_clock(&self) -> Result<()> {
        Ok(self.referee.iter().try_for_each(|referee| referee.look_at_clock(self.stage.now()))?)
    }

    fn apply_rules(&mut self, line: usize, rules: Rules, as_if_robust: bool) -> Result<()> {
        self.collect()?;
        let Some(referee) = &mut self.referee else { return Ok(()) };
        match rules {
            Rules::Invariants => referee.enforce(line, as_if_robust),
            Rules::Settled => referee.require_settled(line, as_if_robust, self.stage)?,
        }
        Ok(())
    }

    /// Expectations do not look back beyond this.
    fn open_window(&mut self) -> Result<()> {
        self.collect()?;
        let here = self.record.journal.len();
        (self.acted, self.window, self.packets_from, self.never_from) = (self.stage.now(), here, here, here);
        self.members.iter_mut().for_each(|member| member.events_from = here);
        Ok(())
    }

    /// Lets time pass until then, or until something happens.
    fn pass(&mut self, until: Duration) -> Result<()> {
        interrupt::check()?;
        let chores = self.talks.iter().map(talk::Talk::due).chain(self.warnings.due());
        self.stage.advance(chores.fold(until, Duration::min))?;
        self.feed_talks()?;
        self.feed_warnings()?;
        self.collect()
    }

    fn collect(&mut self) -> Result<()> {
        let mut outcome = Ok(());
        for mut entry in self.stage.news()? {
            match &mut entry.what {
                Happening::Packet(packet) => {
                    self.leave_out_the_deaf(packet);
                    let speech = packet.readings.iter().filter(|reading| reading.traffic == Traffic::Speech);
                    self.talkers.extend(
                        speech.filter_map(|rtp| Some((rtp.fields.get("ssrc")?.as_u64()?, packet.sender))),
                    );
                }
                // A radio that missed the floor messages does not know whom it plays.
                Happening::Speech(_, speech) if speech.user.is_none() => {
                    let talker = speech.ssrc.and_then(|ssrc| self.talkers.get(&ssrc.into()));
                    speech.user = talker.map(|&talker| self.scope.ids[talker].clone());
                }
                Happening::Event(radio, event) => self.warnings.wake(entry.at, *radio, Some(event)),
                _ => {}
            }
            outcome = outcome.and(self.check_event(&entry));
            self.view.entry(&entry, &self.record);
            self.record.journal.push(entry);
        }
        ensure!(
            self.record.journal.len() < MOST_ENTRIES,
            "too much has happened to be kept; use a shorter drill"
        );
        if let Some(referee) = &mut self.referee {
            referee.read(&self.record.journal, self.stage.now())?;
        }
        outcome
    }

    /// UTC in seconds.
    fn utc(&self, at: Duration) -> u64 {
        self.record.utc(at).as_secs()
    }

    fn note(&mut self, at: Duration, what: Happening) {
        self.record.journal.push(Entry { at, what });
    }

    /// With attached radios, fails at an emergency that the drill has neither raised nor is waiting for.
    fn check_event(&mut self, entry: &Entry) -> Result<()> {
        let (Some(_), Happening::Event(radio, event)) = (&self.guard, &entry.what) else { return Ok(()) };
        let step = self.drill.steps.get(self.record.times.len());
        let expected = step
            .filter(|step| matches!(step.deed, Deed::Expect { .. }))
            .map_or(&[][..], |step| step.deed.claims());
        let is_awaited = expected.iter().any(|claim| match &claim.check {
            Check::Reports(sought) => sought.kind.is_some() && self.matching(sought, entry).is_some(),
            _ => false,
        });
        if self.guard.as_mut().is_some_and(|guard| !guard.admits(event, is_awaited)) {
            let (name, words) =
                (self.drill.cast.name(*radio), self.record.describe(*radio, event).unwrap_or_default());
            bail!("{name} reports what the drill did not cause, and may be REAL: {words}");
        }
        Ok(())
    }

    /// The medium carries a multicast to everybody, whether they listen or not.
    fn leave_out_the_deaf(&self, packet: &mut Packet) {
        let to = packet.datagram.to.ip();
        let listens = |&member: &usize| {
            let Member { is_running, has_carrier, .. } = self.members[member];
            let groups = self.drill.setups[member].as_ref().map(|setup| &setup.radio.groups);
            let is_member = groups.is_none_or(|groups| groups.iter().any(|group| group.address == to));
            is_running && has_carrier && (is_member || !to.is_multicast())
        };
        packet.reached.retain(listens);
        packet.lost.retain(listens);
    }
}
