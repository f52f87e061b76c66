//! The bridge's settings. Each is a flag, and a key of the same name in the file.

mod file;
#[cfg(test)]
mod tests;

use std::ffi::OsString;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::error::ErrorKind;
use clap::parser::ValueSource;
use clap::{ArgAction, ArgMatches, Args, Command, CommandFactory, FromArgMatches, Parser};

use super::line::Wire;

/// Without a carrier line, the level that opens an over.
const USUAL_THRESHOLD: f32 = -35.0;
/// A carrier ends with the over, and only the sound card is behind. A voice pauses between words.
const CARRIER_HANG: Duration = Duration::from_millis(100);
const VOICE_HANG: Duration = Duration::from_millis(800);

#[derive(Clone, Debug, Parser)]
#[command(no_binary_name = true, about = None, long_about = None)]
pub(super) struct Settings {
    /// The group's name or ID. It may be left out if the daemon has only one
    #[arg(long, value_parser = text)]
    pub(super) group: Option<String>,

    /// A FIFO with the receiver's sound, as raw mono s16le [default: - for stdin]
    #[arg(long, value_name = "PATH", help_heading = "Sound")]
    pub(super) input: Option<PathBuf>,
    /// A shell command that writes that sound, such as arecord. $RATE is the rate
    #[arg(long, value_name = "COMMAND", value_parser = text, help_heading = "Sound")]
    pub(super) input_command: Option<String>,
    /// A FIFO for the transmitter's sound [default: - for stdout]
    #[arg(long, value_name = "PATH", help_heading = "Sound")]
    pub(super) output: Option<PathBuf>,
    /// A shell command that plays that sound, such as aplay
    #[arg(long, value_name = "COMMAND", value_parser = text, help_heading = "Sound")]
    pub(super) output_command: Option<String>,
    /// Samples in each second, in and out
    #[arg(long, value_name = "HZ", default_value = "16000", value_parser = rate, help_heading = "Sound")]
    pub(super) rate: u32,
    /// Gain on the receiver's sound
    #[arg(long, value_name = "DB", default_value = "0", value_parser = decibels(-40.0..=40.0))]
    #[arg(allow_negative_numbers = true, help_heading = "Sound")]
    pub(super) input_gain: f32,
    /// Gain on the transmitter's sound
    #[arg(long, value_name = "DB", default_value = "0", value_parser = decibels(-40.0..=40.0))]
    #[arg(allow_negative_numbers = true, help_heading = "Sound")]
    pub(super) output_gain: f32,

    /// The input that is active while the receiver has a carrier
    #[arg(long, value_name = "LINE", value_parser = Wire::input, help_heading = "Lines")]
    pub(super) carrier: Option<Wire>,
    /// The output that keys the transmitter
    #[arg(long, value_name = "LINE", value_parser = Wire::output, help_heading = "Lines")]
    pub(super) key: Option<Wire>,
    /// The input that raises an alert and an emergency call
    #[arg(long, value_name = "LINE", value_parser = Wire::input, help_heading = "Lines")]
    pub(super) emergency: Option<Wire>,
    /// How long the emergency button must be held
    #[arg(long, value_name = "DURATION", default_value = "0s", value_parser = time(0..=10_000))]
    #[arg(help_heading = "Lines")]
    pub(super) emergency_hold: Duration,

    /// The level that asks for the floor. With --carrier, both are needed [default: -35, or none with --carrier]
    #[arg(long, value_name = "DBFS", value_parser = decibels(-90.0..=0.0))]
    #[arg(allow_negative_numbers = true, help_heading = "From the radio")]
    threshold: Option<f32>,
    /// How long the level must last
    #[arg(long, value_name = "DURATION", default_value = "40ms", value_parser = time(0..=1000))]
    #[arg(help_heading = "From the radio")]
    pub(super) attack: Duration,
    /// How much is sent of what came before
    #[arg(long, value_name = "DURATION", default_value = "160ms", value_parser = time(0..=2000))]
    #[arg(help_heading = "From the radio")]
    pub(super) pre_roll: Duration,
    /// How long the floor is kept after the voice or the carrier [default: 800ms, or 100ms with --carrier]
    #[arg(long, value_name = "DURATION", value_parser = time(20..=10_000), help_heading = "From the radio")]
    hang: Option<Duration>,
    /// Whether the radio is sent three low beeps when the group did not get all that it said
    #[arg(long, value_name = "BOOL", default_value = "true", action = ArgAction::Set)]
    #[arg(help_heading = "From the radio")]
    pub(super) beeps: bool,

    /// How long the transmitter is keyed before speech, for the far squelch to open
    #[arg(long, value_name = "DURATION", default_value = "200ms", value_parser = time(0..=3000))]
    #[arg(help_heading = "To the radio")]
    pub(super) lead: Duration,
    /// How long it stays keyed after the player has read the last speech
    #[arg(long, value_name = "DURATION", default_value = "200ms", value_parser = time(0..=3000))]
    #[arg(help_heading = "To the radio")]
    pub(super) tail: Duration,
    /// How long the receiver is ignored after that
    #[arg(long, value_name = "DURATION", default_value = "300ms", value_parser = time(20..=10_000))]
    #[arg(help_heading = "To the radio")]
    pub(super) guard: Duration,
    /// The longest transmission, in either direction
    #[arg(long, value_name = "DURATION", default_value = "60s", value_parser = time(5000..=600_000))]
    #[arg(help_heading = "To the radio")]
    pub(super) time_limit: Duration,
}

impl Settings {
    /// The flags override the file. The error is for a person.
    pub(super) fn load(path: Option<&Path>, flags: &Flags) -> Result<Self, String> {
        let mut given = path.map(file::read).transpose()?.unwrap_or_default();
        // A flag for a pipe takes the place of the file's command too, and the other way round.
        let end = |key: &str| key.trim_end_matches("_command").to_owned();
        given.retain(|(key, _)| flags.0.iter().all(|(flag, _)| end(flag) != end(key)));
        given.extend(flags.0.iter().cloned());
        let settings = Self::from_pairs(&given)?;
        settings.check()?;
        Ok(settings)
    }

    /// The key line alone, even from a file with mistakes elsewhere.
    pub(super) fn key_line(path: Option<&Path>, flags: &Flags) -> Result<Option<Wire>, String> {
        match (Self::from_pairs(&flags.0)?.key, path) {
            (None, Some(path)) => Ok(Self::from_pairs(&file::read_only(path, "key")?)?.key),
            (key, _) => Ok(key),
        }
    }

    pub(super) fn threshold(&self) -> Option<f32> {
        self.threshold.or(self.carrier.is_none().then_some(USUAL_THRESHOLD))
    }

    pub(super) fn hang(&self) -> Duration {
        self.hang.unwrap_or(if self.carrier.is_some() { CARRIER_HANG } else { VOICE_HANG })
    }

    /// What opens an over, and what each line is, in words.
    pub(super) fn summary(&self) -> String {
        let voice = self.threshold().map(|level| format!("voice over {level} dBFS"));
        let lines = [("carrier", &self.carrier), ("key", &self.key), ("emergency button", &self.emergency)];
        let lines = lines.map(|(role, wire)| match wire {
            Some(wire) => {
                format!("{role} on {wire}, active {}", if wire.active_low { "low" } else { "high" })
            }
            None => format!("no {role} line"),
        });
        [format!("{} Hz", self.rate)].into_iter().chain(voice).chain(lines).collect::<Vec<_>>().join("; ")
    }

    fn keys() -> Vec<String> {
        Self::command().get_arguments().map(|argument| argument.get_id().to_string()).collect()
    }

    /// The error says what is wrong with a value, and does not name its key.
    fn from_pairs(pairs: &[(String, OsString)]) -> Result<Self, String> {
        let flags = pairs.iter().map(|(key, value)| {
            OsString::from_iter([format!("--{}=", key.replace('_', "-")).as_ref(), value.as_os_str()])
        });
        Self::try_parse_from(flags).map_err(|error| match std::error::Error::source(&error) {
            Some(cause) => cause.to_string(),
            None if pairs.iter().any(|(_, value)| value.is_empty()) => "it is empty".to_owned(),
            None if error.kind() == ErrorKind::InvalidValue => "it must be true or false".to_owned(),
            None => error.kind().to_string(),
        })
    }

    fn check(&self) -> Result<(), String> {
        let ends =
            [("input", &self.input, &self.input_command), ("output", &self.output, &self.output_command)];
        if let Some((end, ..)) = ends.iter().find(|(_, pipe, command)| pipe.is_some() && command.is_some()) {
            return Err(format!("Give {end} or {end}_command, and not both."));
        }
        if self.input.as_ref().is_some_and(|input| input != "-") && self.input == self.output {
            return Err("input and output are the same FIFO. Each needs its own.".to_owned());
        }
        if self.lead + self.tail >= self.time_limit {
            return Err("lead and tail leave no time for speech within time_limit.".to_owned());
        }
        let lines = [("carrier", &self.carrier), ("key", &self.key), ("emergency", &self.emergency)];
        for (first, second) in [(0, 1), (0, 2), (1, 2)] {
            if let ((one, Some(a)), (other, Some(b))) = (lines[first], lines[second])
                && a.place == b.place
            {
                return Err(format!("{one} and {other} are the same line, {a}. Each needs its own."));
            }
        }
        Ok(())
    }
}

/// The settings that the command line gives, as it gives them.
pub(super) struct Flags(Vec<(String, OsString)>);

impl Args for Flags {
    fn augment_args(command: Command) -> Command {
        command.args(Settings::command().get_arguments())
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for Flags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given = Settings::keys().into_iter().filter_map(|key| {
            let value = matches.get_raw(&key)?.next()?.to_owned();
            (matches.value_source(&key) == Some(ValueSource::CommandLine)).then_some((key, value))
        });
        Ok(Self(given.collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}

fn text(value: &str) -> Result<String, String> {
    match value.trim() {
        "" => Err("it is empty".to_owned()),
        value => Ok(value.to_owned()),
    }
}

/// 20 ms must be a whole number of samples.
fn rate(value: &str) -> Result<u32, String> {
    let rate = value.trim().parse().ok().filter(|rate| (8000..=48_000).contains(rate) && rate % 50 == 0);
    rate.ok_or_else(|| "it must be a multiple of 50 from 8000 to 48000, such as 16000 or 44100".to_owned())
}

fn decibels(range: RangeInclusive<f32>) -> impl Fn(&str) -> Result<f32, String> + Clone {
    move |value| {
        let number = value.trim().parse().ok().filter(|number| range.contains(number));
        number.ok_or_else(|| {
            format!("it must be a number from {} to {}, with no unit", range.start(), range.end())
        })
    }
}

/// The range is in milliseconds.
pub(super) fn time(range: RangeInclusive<u64>) -> impl Fn(&str) -> Result<Duration, String> + Clone {
    let [least, most] = [*range.start(), *range.end()].map(Duration::from_millis);
    move |value| {
        humantime::parse_duration(value.trim()).ok().filter(|time| (least..=most).contains(time)).ok_or_else(
            || {
                let [least, most] = [least, most].map(humantime::format_duration);
                format!("it must be a time from {least} to {most}, with its unit")
            },
        )
    }
}
