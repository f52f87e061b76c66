//! Times the daemon and a bare relay by turns, so that both meet the same machine.

use std::thread::sleep;
use std::time::{Duration, SystemTime};

use mcptt_protocol::wire::amr::Frame;

/// Rounds that are not counted.
const WARM_UP: usize = 20;

/// The highest ratios to the relay: of the medians, and of the 99th percentiles.
pub(crate) struct Limits(pub(crate) f64, pub(crate) Option<f64>);

pub(crate) fn heading(title: &str) {
    println!(
        "\n{title:<32}{:>6}{:>9}{:>7}{:>7}{:>9}{:>7}{:>7}",
        "n", "median", "relay", "ratio", "p99", "relay", "ratio"
    );
}

/// From just before `send` to the time that `arrival` returns: the kernel's stamp on what came out.
pub(crate) fn time(send: impl FnOnce(), arrival: impl FnOnce() -> SystemTime) -> Duration {
    let sent = SystemTime::now();
    send();
    arrival().duration_since(sent).unwrap()
}

/// Each has a turn in every 20 ms, as with speech, and sleeps in between.
pub(crate) fn compare(
    name: &str,
    rounds: usize,
    Limits(median, p99): Limits,
    mut daemon: impl FnMut() -> Duration,
    mut relay: impl FnMut() -> Duration,
) -> bool {
    let turn = |subject: &mut dyn FnMut() -> Duration| {
        sleep(Frame::DURATION / 2);
        subject()
    };
    let pairs: Vec<_> = (0..WARM_UP + rounds).map(|_| (turn(&mut daemon), turn(&mut relay))).collect();
    let (mut ours, mut bare): (Vec<_>, Vec<_>) = pairs[WARM_UP..].iter().copied().unzip();
    ours.sort();
    bare.sort();
    let mut is_met = true;
    print!("{name:<32}{rounds:>6}");
    for (percent, limit) in [(50, Some(median)), (99, p99)] {
        let [ours, bare] =
            [&ours, &bare].map(|times| times[(rounds * percent).div_ceil(100) - 1].as_secs_f64() * 1e6);
        print!("{ours:>9.1}{bare:>7.1}{:>7.2}", ours / bare);
        is_met &= limit.is_none_or(|limit| ours / bare <= limit);
    }
    verdict(is_met)
}

/// Ends the line of a measurement.
pub(crate) fn verdict(is_met: bool) -> bool {
    println!("{}", if is_met { "" } else { "  MISSED" });
    is_met
}
