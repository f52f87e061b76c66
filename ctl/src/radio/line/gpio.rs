//! The kernel's GPIO character device, in the second version of its interface (Linux 5.10).

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use gpiocdev::line::{EdgeDetection, EdgeEvent, EdgeKind, Value};
use gpiocdev::request::Config;
use gpiocdev::{Chip, Request};
use nix::time::{ClockId, clock_gettime};

use super::{Place, Wire};

/// A line that oscillates must not keep the bridge from its other work.
const MOST_EDGES: usize = 64;

/// Also returns whether the line is active.
pub(super) fn open(wire: &Wire) -> io::Result<(Request, bool)> {
    let (path, offset) = match &wire.place {
        Place::Offset(chip, offset) => (chip.clone(), *offset),
        _ => find(&wire.to_string())?,
    };
    let info = chip(&path)?.line_info(offset).map_err(|error| {
        io::Error::other(format!("the chip has no such line ({error}). gpioinfo lists those that it has."))
    })?;
    if info.used {
        return Err(io::Error::other(format!("it is in use by {:?}", info.consumer)));
    }
    let request = Request::from_config(config(wire, &path, offset)).with_consumer("mcpttctl radio").request();
    let request = request.map_err(io::Error::other)?;
    let is_active = !wire.is_output && request.lone_value().map_err(io::Error::other)? == Value::Active;
    Ok((request, is_active))
}

/// The library's own errors do not tell a missing chip from a forbidden one.
fn chip(path: &Path) -> io::Result<Chip> {
    let name = path.display();
    std::fs::File::open(path).map_err(|error| {
        io::Error::other(match error.kind() {
            ErrorKind::NotFound => format!("there is no {name}. gpiodetect lists the chips."),
            ErrorKind::PermissionDenied => format!("{name} may not be opened. Join its group, usually gpio."),
            _ => format!("{name}: {error}"),
        })
    })?;
    Chip::from_path(path).map_err(io::Error::other)
}

/// A name that two lines have is refused: the wrong one might key something else.
fn find(name: &str) -> io::Result<(PathBuf, u32)> {
    let missing =
        || io::Error::other("no chip that this user may open has a line of that name. gpioinfo lists them.");
    match gpiocdev::find_named_lines(&[name], true) {
        Ok(found) => found.into_values().next().map(|line| (line.chip, line.info.offset)).ok_or_else(missing),
        Err(gpiocdev::Error::NoGpioChips()) => Err(missing()),
        Err(error) => Err(io::Error::other(error)),
    }
}

/// The kernel applies the polarity to values and edges alike. Debouncing is left to the bridge, which does it the
/// same way for every line.
fn config(wire: &Wire, chip: &Path, offset: u32) -> Config {
    let mut config = Config::default();
    config.on_chip(chip).with_line(offset).with_bias(wire.bias);
    if wire.is_output {
        config.as_output(Value::Inactive);
    } else {
        config.as_input().with_edge_detection(EdgeDetection::BothEdges);
    }
    if let Some(drive) = wire.drive {
        config.with_drive(drive);
    }
    if wire.active_low {
        config.as_active_low();
    }
    config
}

pub(super) fn edges(request: &Request) -> io::Result<Vec<(Instant, bool)>> {
    let mut edges = Vec::new();
    while edges.len() < MOST_EDGES && request.has_edge_event().map_err(io::Error::other)? {
        let edge = request.read_edge_event().map_err(io::Error::other)?;
        edges.push(change(&edge, Instant::now(), clock_gettime(ClockId::CLOCK_MONOTONIC)?.into()));
    }
    Ok(edges)
}

/// With the kernel's time stamp, a press that is read late is not taken for a bounce.
fn change(edge: &EdgeEvent, now: Instant, monotonic: Duration) -> (Instant, bool) {
    let age = monotonic.saturating_sub(Duration::from_nanos(edge.timestamp_ns));
    (now.checked_sub(age).unwrap_or(now), edge.kind == EdgeKind::Rising)
}

#[cfg(test)]
mod tests {
    use gpiocdev::line::{self, Bias, Direction, Drive};

    use super::*;

    fn requested(wire: Result<Wire, String>) -> line::Config {
        let config = config(&wire.unwrap(), Path::new("/dev/gpiochip2"), 17);
        assert_eq!((config.chip(), config.lines().as_slice()), (Path::new("/dev/gpiochip2"), &[17][..]));
        config.line_config(17).unwrap().clone()
    }

    #[test]
    fn an_input_is_requested_with_both_edges_its_polarity_and_its_bias() {
        let expected = line::Config {
            direction: Some(Direction::Input),
            active_low: true,
            bias: Some(Bias::PullUp),
            edge_detection: Some(EdgeDetection::BothEdges),
            ..line::Config::default()
        };
        assert_eq!(requested(Wire::input("X, active-low, pull-up, debounce=5ms")), expected);
    }

    #[test]
    fn an_output_is_inactive_from_the_moment_that_it_is_requested() {
        let plain = line::Config {
            direction: Some(Direction::Output),
            value: Some(Value::Inactive),
            ..line::Config::default()
        };
        assert_eq!(requested(Wire::output("X")), plain);
        let sinking = line::Config { active_low: true, drive: Some(Drive::OpenDrain), ..plain };
        assert_eq!(requested(Wire::output("X, active-low, open-drain")), sinking);
    }

    #[test]
    fn an_edge_is_dated_by_the_kernel() {
        let edge =
            EdgeEvent { timestamp_ns: 7_000_000, kind: EdgeKind::Rising, offset: 1, seqno: 1, line_seqno: 1 };
        let then = Instant::now();
        assert_eq!(change(&edge, then + Duration::from_millis(3), Duration::from_millis(10)), (then, true));
    }
}
