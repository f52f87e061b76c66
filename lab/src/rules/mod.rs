//! What `expect invariants` and `expect settled` check. `docs/reliability.md` lists the rules.
//!
//! The referee sees what a user would: commands, events, speech and the status. Nothing here reads a radio's insides.
//!
//! | Module | Job |
//! |---|---|
//! | `seat` | One radio in one group, as its events tell of it |
//! | `invariants` | What must hold at every instant |
//! | `settled` | What must hold once the faults have stopped |

mod invariants;
mod seat;
mod settled;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::time::Duration;

use mcptt_protocol::api::{Action, CallType, Outcome};
use mcptt_protocol::config::{Config, Profile};

use crate::drill::{Clock, Drill, Operation};
use crate::journal::{Entry, Happening};
use crate::medium::{Change, Fault};
use seat::Seat;

/// A rule that has been broken.
#[derive(Debug)]
pub(crate) struct Breach {
    /// Of the drill: the one that expects the rule to hold.
    pub(crate) line: usize,
    pub(crate) rule: &'static str,
    pub(crate) seen: String,
}

impl fmt::Display for Breach {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.rule, self.seen)
    }
}

impl std::error::Error for Breach {}

/// The error is a rule, and what was seen instead.
type Ruling = Result<(), (&'static str, String)>;

fn require(holds: bool, rule: &'static str, seen: impl FnOnce() -> String) -> Ruling {
    if holds { Ok(()) } else { Err((rule, seen())) }
}

pub(crate) struct Referee<'a> {
    /// By member. A tester has none.
    radios: Vec<Option<Radio<'a>>>,
    seats: Vec<Seat<'a>>,
    /// The line of `expect invariants`, once it has been passed.
    enforced: Option<usize>,
    as_if_robust: bool,
    /// How much of the journal has been read.
    read: usize,
    /// The paths that are cut, and those that have some other fault.
    cut: BTreeSet<(usize, usize)>,
    faulty: BTreeSet<(usize, usize)>,
    /// When a fault, a link or a daemon last changed.
    disturbed: Duration,
    /// When a user last did anything.
    commanded: Duration,
    has_had_wrong_clock: bool,
}

struct Radio<'a> {
    name: &'a str,
    id: String,
    config: &'a Config,
    is_running: bool,
    has_carrier: bool,
    /// Those that have been made and have not ended, in groups and private calls alike.
    presses: BTreeSet<u64>,
    last_press: u64,
    /// By peer: the state of the private call, and since when.
    private_calls: BTreeMap<String, (String, Duration)>,
}

impl<'a> Referee<'a> {
    pub(crate) fn new(drill: &'a Drill) -> Self {
        let radio = |member: usize| {
            Some(Radio {
                name: drill.cast.name(member),
                id: drill.cast.id(member),
                config: &drill.setups[member].as_ref()?.radio,
                is_running: true,
                has_carrier: true,
                presses: BTreeSet::new(),
                last_press: 0,
                private_calls: BTreeMap::new(),
            })
        };
        let radios: Vec<_> = (0..drill.setups.len()).map(radio).collect();
        let seats = radios.iter().enumerate().flat_map(|(member, radio)| {
            radio.iter().flat_map(|radio| &radio.config.groups).map(move |group| Seat::new(member, group))
        });
        Self {
            seats: seats.collect(),
            radios,
            enforced: None,
            as_if_robust: false,
            read: 0,
            cut: BTreeSet::new(),
            faulty: BTreeSet::new(),
            disturbed: Duration::ZERO,
            commanded: Duration::ZERO,
            has_had_wrong_clock: false,
        }
    }

    /// From now on, a broken invariant is an error of `read`.
    pub(crate) fn enforce(&mut self, line: usize, as_if_robust: bool) {
        (self.enforced, self.as_if_robust) = (Some(line), as_if_robust);
    }

    pub(crate) fn note_fault(&mut self, fault: &Fault, now: Duration) {
        self.disturbed = now;
        for path in fault.paths() {
            match fault.change {
                Change::Clear => self.faulty.remove(&path) | self.cut.remove(&path),
                Change::Heal => self.cut.remove(&path),
                Change::Cut => self.cut.insert(path),
                _ => self.faulty.insert(path),
            };
        }
    }

    /// A command that was carried out. Its events have not been read yet.
    pub(crate) fn note_command(&mut self, member: usize, action: Action, outcome: &Outcome, now: Duration) {
        self.commanded = now;
        let Some(radio) = &mut self.radios[member] else { return };
        if matches!(action, Action::RequestFloor(_) | Action::RequestBroadcastFloor(_)) {
            radio.last_press += 1;
            radio.presses.insert(radio.last_press);
        }
        let Outcome::Group(group) = outcome else { return };
        let is_its = |seat: &&mut Seat<'_>| seat.member == member && seat.group.name == group.name;
        self.seats.iter_mut().filter(is_its).for_each(|seat| seat.note_command(action, now));
    }

    /// Takes what is new in the journal, which is all of one instant.
    pub(crate) fn read(&mut self, journal: &[Entry], now: Duration) -> Result<(), Breach> {
        let news = &journal[std::mem::replace(&mut self.read, journal.len())..];
        // A run must end at the same instant whether its packets are recorded or not.
        let changes_states =
            news.iter().any(|entry| !matches!(entry.what, Happening::Speech(..) | Happening::Packet(_)));
        // How long a state has lasted is asked before the news that may end it.
        let mut ruling = if changes_states { self.check_ages(now) } else { Ok(()) };
        for entry in news {
            ruling = ruling.and(match &entry.what {
                Happening::Event(member, event) => self.take_event(*member, event, now),
                Happening::Speech(member, speech) => self.take_speech(*member, speech),
                Happening::Operation(member, operation) => {
                    self.take_operation(*member, *operation, now);
                    Ok(())
                }
                Happening::Packet(_) | Happening::Command(..) => Ok(()),
            });
        }
        if changes_states {
            self.seats.iter_mut().for_each(|seat| seat.close_instant(self.has_had_wrong_clock));
            ruling = ruling.and(self.check_states(now));
        }
        self.verdict(ruling)
    }

    /// For a state that has lasted too long with no news at all.
    pub(crate) fn look_at_clock(&self, now: Duration) -> Result<(), Breach> {
        self.verdict(self.check_ages(now))
    }

    fn verdict(&self, ruling: Ruling) -> Result<(), Breach> {
        match (ruling, self.enforced) {
            (Err((rule, seen)), Some(line)) => Err(Breach { line, rule, seen }),
            _ => Ok(()),
        }
    }

    fn take_operation(&mut self, member: usize, operation: Operation, now: Duration) {
        let Some(radio) = &mut self.radios[member] else { return };
        match operation {
            Operation::Clock(change) => return self.has_had_wrong_clock |= change != Clock::Right,
            Operation::Link(up) => radio.has_carrier = up,
            Operation::Start | Operation::Restart => radio.is_running = true,
            Operation::Kill | Operation::Stop => {
                (radio.is_running, radio.last_press) = (false, 0);
                radio.presses.clear();
                radio.private_calls.clear();
                self.seats.iter_mut().filter(|seat| seat.member == member).for_each(|seat| seat.crash(now));
            }
        }
        self.disturbed = now;
    }

    fn radio(&self, member: usize) -> &Radio<'a> {
        self.radios[member].as_ref().expect("only a radio has seats, events and speech")
    }

    fn is_robust(&self, member: usize) -> bool {
        self.as_if_robust || self.radio(member).config.profile == Profile::Robust
    }

    /// The seat of the user with this ID in that group. A tester has none.
    fn seat_of(&self, id: &str, group: &str) -> Option<&Seat<'a>> {
        self.seats.iter().find(|seat| seat.group.name == group && self.radio(seat.member).id == id)
    }
}

fn limit(group: &mcptt_protocol::config::Group, call_type: CallType) -> Duration {
    if call_type == CallType::Emergency { group.emergency_timeout } else { group.imminent_peril_timeout }
}
