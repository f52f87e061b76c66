//! The cell and the relays of warnings, which go on while the drill takes its next steps.

#[cfg(test)]
mod tests;

use std::time::Duration;

use anyhow::Result;
use mcptt_cell_broadcast::Schedules;
use mcptt_cell_broadcast::api::Warning;
use mcptt_ctl::for_lab::{Radio, Relay, Voice};
use mcptt_protocol::api::{Action, Command, Event, Outcome, Refusal, Snapshot, Target, Utterance};
use mcptt_protocol::wire::amr::Frame;
use serde_json::json;

use super::Runner;
use crate::cell::{Order, Transmitter};
use crate::drill::{Relaying, default_id};
use crate::journal::{Entry, Happening};
use crate::voices::Recording;

/// About espeak-ng's pace.
const FOR_A_CHARACTER: Duration = Duration::from_millis(80);

#[derive(Default)]
pub(super) struct Warnings {
    /// With when it was switched on, by its first order.
    cell: Option<(Duration, Transmitter)>,
    relays: Vec<Relayer>,
}

/// `mcpttctl relay-warnings`, on one radio.
struct Relayer {
    radio: usize,
    group: usize,
    relay: Relay,
    voice: Option<Voice>,
    due: Option<Duration>,
}

impl Warnings {
    pub(super) fn due(&self) -> impl Iterator<Item = Duration> {
        let block = self.cell.iter().map(|(since, cell)| *since + cell.elapsed());
        block.chain(self.relays.iter().filter_map(|relayer| relayer.due))
    }

    /// The relays on this radio must look at how things stand, after this event or, with none, the daemon's end.
    pub(super) fn wake(&mut self, now: Duration, radio: usize, event: Option<&Event>) {
        for relayer in self.relays.iter_mut().filter(|relayer| relayer.radio == radio) {
            match event {
                Some(event) => relayer.relay.take_event(now, event),
                None => _ = relayer.relay.without_daemon(now),
            }
            relayer.due = Some(now);
        }
    }
}

impl Runner<'_, '_> {
    pub(super) fn tell_cell(&mut self, order: &Order) -> Result<()> {
        let (now, utc) = (self.stage.now(), self.stage.epoch() + self.stage.now());
        let switch_on = || (now, Transmitter::new(utc, Some(Schedules::default()), 1));
        self.warnings.cell.get_or_insert_with(switch_on).1.obey(order)
    }

    pub(super) fn begin_relay(&mut self, radio: usize, group: usize, relaying: &Relaying) -> Result<()> {
        let (Relaying { topics, tests, max_wait, voice }, cast) = (relaying.clone(), &self.drill.cast);
        let relays = &mut self.warnings.relays;
        let is_twice = relays.iter().any(|relayer| (relayer.radio, relayer.group) == (radio, group));
        anyhow::ensure!(!is_twice, "{} relays warnings to that group already", cast.name(radio));
        let relay = Relay::new(default_id(&cast.groups[group]), topics, tests, max_wait);
        relays.push(Relayer { radio, group, relay, voice, due: None });
        Ok(())
    }

    pub(super) fn feed_warnings(&mut self) -> Result<()> {
        let now = self.stage.now();
        while let Some((_, cell)) =
            self.warnings.cell.as_mut().filter(|(since, cell)| *since + cell.elapsed() <= now)
        {
            let datagram = cell.next_datagram();
            for (radio, setup) in
                self.drill.setups.iter().enumerate().filter(|(at, _)| self.members[*at].is_running)
            {
                if let Some(to) = setup.as_ref().and_then(|setup| setup.gsmtap()) {
                    self.stage.gsmtap(radio, to, &datagram)?;
                }
            }
        }
        let mut relays = std::mem::take(&mut self.warnings.relays);
        let mut due = relays.iter_mut().filter(|relayer| relayer.due.is_some_and(|due| due <= now));
        let outcome = due.try_for_each(|relayer| self.drive_relay(relayer));
        self.warnings.relays = relays;
        outcome
    }

    /// Its reports are entered as the radio's events.
    fn drive_relay(&mut self, Relayer { radio, relay, voice, due, .. }: &mut Relayer) -> Result<()> {
        while let Some((ticket, warning)) = relay.next_to_voice() {
            relay.take_speech(
                ticket,
                voice.as_ref().map_or_else(|| Ok(stand_in(&warning)), |it| it.speak(&warning)),
            );
        }
        let at = self.stage.now();
        *due = match self.members[*radio].is_running {
            true => relay.step(at, &mut Staged(self, *radio))?,
            false => Some(relay.without_daemon(at)),
        };
        for report in relay.reports() {
            let mut event = json!(report);
            let time = humantime::format_rfc3339_millis(self.stage.epoch() + at).to_string();
            (event["seq"], event["time"]) = (json!(0), json!(time));
            let entry = Entry { at, what: Happening::Event(*radio, serde_json::from_value(event)?) };
            self.view.entry(&entry, &self.record);
            self.record.journal.push(entry);
        }
        Ok(())
    }
}

/// As long as the text would take to say.
fn stand_in(warning: &Warning) -> Vec<Frame> {
    let characters = warning.text.chars().count().max(10).try_into().unwrap_or(u32::MAX);
    let speech = Recording::named("orders").expect("it is built in").lasting(FOR_A_CHARACTER * characters);
    speech.part(0, speech.length)
}

/// One radio of the stage.
struct Staged<'r, 'a, 'v>(&'r mut Runner<'a, 'v>, usize);

impl Radio for Staged<'_, '_, '_> {
    type Error = anyhow::Error;

    fn status(&mut self) -> Result<Snapshot> {
        self.0.stage.status(self.1)
    }

    fn command(&mut self, command: &Command) -> Result<Result<Outcome, Refusal>> {
        self.0.command(self.1, command)
    }

    fn speak(&mut self, speech: &Utterance) -> Result<Result<Duration, Refusal>> {
        self.0.stage.speak(self.1, speech)
    }

    /// The drill's steps cannot come between this and the speech that has just been taken.
    fn let_go(&mut self, target: Target) -> Result<()> {
        self.command(&Command::new(target, Action::ReleaseFloor)).map(drop)
    }
}
