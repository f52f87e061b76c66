//! How a line is written in the settings: `gpiochip0:17, active-low, pull-up, debounce=20ms`.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use gpiocdev::line::{Bias, Drive};

use crate::radio::settings;

const USUAL_DEBOUNCE: Duration = Duration::from_millis(20);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    Offset(PathBuf, u32),
    Name(String),
    File(PathBuf),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Wire {
    pub(crate) place: Place,
    pub(super) is_output: bool,
    pub(crate) active_low: bool,
    pub(super) bias: Option<Bias>,
    pub(super) drive: Option<Drive>,
    pub(crate) debounce: Duration,
}

impl Wire {
    pub(crate) fn input(text: &str) -> Result<Self, String> {
        Self::parse(text, false)
    }

    pub(crate) fn output(text: &str) -> Result<Self, String> {
        Self::parse(text, true)
    }

    fn parse(text: &str, is_output: bool) -> Result<Self, String> {
        let mut words = text.split(',').map(str::trim);
        let place = Place::parse(words.next().unwrap_or_default())?;
        let (mut active_low, mut bias, mut drive, mut debounce) = (None, None, None, None);
        for word in words {
            let repeated = match (word, word.split_once('=')) {
                ("active-high", _) => active_low.replace(false).is_some(),
                ("active-low", _) => active_low.replace(true).is_some(),
                ("pull-up", _) => bias.replace(Bias::PullUp).is_some(),
                ("pull-down", _) => bias.replace(Bias::PullDown).is_some(),
                ("no-pull", _) => bias.replace(Bias::Disabled).is_some(),
                ("open-drain", _) if is_output => drive.replace(Drive::OpenDrain).is_some(),
                (_, Some((name, time))) if name.trim() == "debounce" && !is_output => {
                    let time =
                        settings::time(0..=1000)(time).map_err(|problem| format!("debounce: {problem}"))?;
                    debounce.replace(time).is_some()
                }
                _ => {
                    let last = if is_output { "open-drain" } else { "debounce=20ms" };
                    return Err(format!(
                        "{word:?} is none of active-high, active-low, pull-up, pull-down, no-pull and {last}"
                    ));
                }
            };
            if repeated {
                return Err(format!("{word} repeats or contradicts an earlier word"));
            }
        }
        let (active_low, debounce) = (active_low.unwrap_or(false), debounce.unwrap_or(USUAL_DEBOUNCE));
        Ok(Self { place, is_output, active_low, bias, drive, debounce })
    }
}

impl Place {
    fn parse(text: &str) -> Result<Self, String> {
        let forms =
            || "a line is CHIP:OFFSET such as gpiochip0:17, a name such as GPIO17, or file:PATH".to_owned();
        match text.strip_prefix("file:").map(str::trim).ok_or_else(|| text.rsplit_once(':')) {
            Ok("") => Err(forms()),
            Ok(path) => Ok(Self::File(path.into())),
            Err(Some((chip, offset))) if chip.starts_with("gpiochip") || chip.starts_with('/') => {
                Ok(Self::Offset(
                    Path::new("/dev").join(chip.trim()),
                    offset.trim().parse().map_err(|_| forms())?,
                ))
            }
            // A bare number could be a pin of the header, or an offset on any chip.
            _ if text.starts_with("gpiochip")
                || text.starts_with('/')
                || text.chars().all(|one| one.is_ascii_digit() || one == ':') =>
            {
                Err(forms())
            }
            _ => Ok(Self::Name(text.to_owned())),
        }
    }
}

impl fmt::Display for Wire {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.place {
            Place::Offset(chip, offset) => write!(f, "{}:{offset}", chip.display()),
            Place::Name(name) => f.write_str(name),
            Place::File(path) => write!(f, "file:{}", path.display()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_is_found_by_offset_by_name_or_as_a_file() {
        let place = |text| Wire::input(text).unwrap().place;
        assert_eq!(place("gpiochip1:17"), Place::Offset("/dev/gpiochip1".into(), 17));
        assert_eq!(place("/dev/radio-gpio:3, pull-up"), Place::Offset("/dev/radio-gpio".into(), 3));
        assert_eq!(place(" P9_12 [x:y] "), Place::Name("P9_12 [x:y]".into()));
        assert_eq!(place("file:a:1"), Place::File("a:1".into()));
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        for (text, words) in [
            ("", "CHIP:OFFSET"),
            ("17", "CHIP:OFFSET"),
            ("0:17", "CHIP:OFFSET"),
            ("gpiochip0 17", "CHIP:OFFSET"),
            ("gpiochip0:17 active-low", "CHIP:OFFSET"),
            ("file:", "CHIP:OFFSET"),
            ("GPIO4, activelow", "is none of"),
            ("GPIO4, open-drain", "is none of"),
            ("GPIO4, active-low, active-high", "contradicts"),
            ("GPIO4, debounce=20", "with its unit"),
        ] {
            assert!(Wire::input(text).unwrap_err().contains(words), "{text}");
        }
        assert!(Wire::output("GPIO4, debounce=20ms").is_err());
    }
}
