//! Times the daemon and the relays by turns, so that all meet the same machine.

use std::thread::sleep;
use std::time::{Duration, SystemTime};

use mcptt_protocol::wire::amr::Frame;

/// Rounds that are not counted.
const WARM_UP: usize = 20;

/// The highest ratios to the bare relay: of the medians, and of the 99th percentiles.
#[derive(Clone, Copy)]
pub(crate) struct Limits(pub(crate) f64, pub(crate) Option<f64>);

pub(crate) const COMMAND: Limits = Limits(1.5, Some(2.0));

pub(crate) fn heading(title: &str) {
    let columns = |first| format!("{first:>9}{:>7}{:>6}{:>10}{:>6}", "bare", "ratio", "blocking", "ratio");
    println!("\n{title:<26}{:>5}{}{}", "n", columns("median"), columns("p99"));
}

/// From just before `send` to the time that `arrival` returns: the kernel's stamp on what came out.
pub(crate) fn time(send: impl FnOnce(), arrival: impl FnOnce() -> SystemTime) -> Duration {
    let sent = SystemTime::now();
    send();
    arrival().duration_since(sent).unwrap()
}

/// Each has a turn in every 20 ms, as with speech, and sleeps in between. The relays are in the order of
/// [`Relay::BOTH`](crate::relay::Relay::BOTH).
pub(crate) fn compare(
    name: &str,
    rounds: usize,
    Limits(median, p99): Limits,
    mut daemon: impl FnMut() -> Duration,
    [mut bare, mut blocking]: [impl FnMut() -> Duration; 2],
) -> bool {
    let turn = |subject: &mut dyn FnMut() -> Duration| {
        sleep(Frame::DURATION / 3);
        subject()
    };
    let round = |_| [turn(&mut daemon), turn(&mut bare), turn(&mut blocking)];
    let all: Vec<_> = (0..WARM_UP + rounds).map(round).collect();
    let mut is_met = true;
    print!("{name:<26}{rounds:>5}");
    for (percent, limit) in [(50, Some(median)), (99, p99)] {
        let [ours, bare, blocking] = [0, 1, 2].map(|subject| {
            let mut times: Vec<_> = all[WARM_UP..].iter().map(|round| round[subject]).collect();
            times.sort();
            times[(rounds * percent).div_ceil(100) - 1].as_secs_f64() * 1e6
        });
        print!("{ours:>9.0}{bare:>7.0}{:>6.2}{blocking:>10.0}{:>6.2}", ours / bare, ours / blocking);
        is_met &= limit.is_none_or(|limit| ours / bare <= limit);
    }
    verdict(is_met)
}

/// Ends the line of a measurement.
pub(crate) fn verdict(is_met: bool) -> bool {
    println!("{}", if is_met { "" } else { "  MISSED" });
    is_met
}
