//! `mcpttctl radio --meter`: what the bridge would make of its inputs. It needs no daemon, and keys nothing.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use serde_json::json;

use super::ear::Ear;
use super::machine::{Input, Machine};
use super::settings::Settings;
use crate::audio::{clips, level};
use crate::cli::Failure;
use crate::interrupt::Interrupt;
use crate::log::Log;

const PERIOD: Duration = Duration::from_millis(250);
/// The bar has a column for each 2 dB, from -70 dBFS.
const COLUMNS: u8 = 35;

/// The most that was seen in one period.
#[derive(Default)]
struct Reading {
    level: Option<f32>,
    clipped: bool,
    carrier: bool,
    emergency: bool,
    receiving: bool,
}

pub(super) fn run(settings: &Settings, as_json: bool) -> Result<(), Failure> {
    let interrupt = Interrupt::catch()?;
    let (_writer, log) = Log::start();
    let (mut ear, mut machine) = (Ear::open(settings, log)?, Machine::new(settings.clone(), Instant::now()));
    let (mut reading, mut due) = (Reading::default(), Instant::now() + PERIOD);
    while !interrupt.came() {
        let (now, inputs) = (Instant::now(), ear.inputs()?);
        for input in &inputs {
            if let Input::Sound(frames) = input {
                reading.level = frames.iter().map(level).chain(reading.level).reduce(f32::max);
                reading.clipped |= frames.iter().any(clips);
            }
        }
        machine.step(now, inputs);
        let (carrier, emergency) = machine.lines();
        reading.carrier |= carrier;
        reading.emergency |= emergency;
        reading.receiving |= machine.is_receiving();
        if due <= now || ear.has_ended() {
            let line = if as_json { reading.json() } else { reading.bar(settings.threshold()) };
            writeln!(io::stdout(), "{line}").map_err(Failure::Output)?;
            (reading, due) = (Reading::default(), now + PERIOD);
        }
        if ear.has_ended() {
            break;
        }
        ear.wait(&interrupt, &[], machine.deadline(now).into_iter().chain([due]).min())?;
    }
    Ok(())
}

impl Reading {
    fn json(&self) -> String {
        let Self { level, clipped, carrier, emergency, receiving } = self;
        let level = level.map(f32::round);
        json!({"level": level, "clipped": clipped, "carrier": carrier, "emergency": emergency, "receiving": receiving})
            .to_string()
    }

    fn bar(&self, threshold: Option<f32>) -> String {
        let bar = (0..COLUMNS).map(|column| 2.0 * (f32::from(column) - f32::from(COLUMNS))).map(|from| {
            if threshold.is_some_and(|threshold| (from..from + 2.0).contains(&threshold)) {
                '|'
            } else if self.level.is_some_and(|level| level >= from) {
                '#'
            } else {
                '.'
            }
        });
        let flags = [
            (self.carrier, " carrier"),
            (self.receiving, " receiving"),
            (self.clipped, " CLIPPED"),
            (self.emergency, " EMERGENCY"),
        ];
        let level = self.level.map_or("no sound".to_owned(), |level| format!("{level:3.0} dBFS"));
        let words: String = flags.iter().filter(|(is_on, _)| *is_on).map(|&(_, word)| word).collect();
        format!("{level} {}{words}", String::from_iter(bar))
    }
}
