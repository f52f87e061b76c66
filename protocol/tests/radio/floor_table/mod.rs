//! Each transition of floor control in a group call, under its label in `docs/floor-control.md`. Those that
//! a remedy changes are run under `strict` alone. Private and broadcast calls are tested beside the machine.

mod asking;
mod holding;
mod listening;

use crate::net::*;
use crate::talk::*;

#[test]
fn in_any_state_the_calls_release_stops_everything() {
    let situations: [fn(&mut Net) -> usize; 6] = [
        |net| net.in_silence(defaults),
        Net::listening,
        Net::requesting,
        Net::queued,
        |net| net.talking(&[], defaults),
        |net| net.handing_over(&[BOB]),
    ];
    for situation in situations {
        in_both(|net| {
            let a = situation(net);
            net.microphone(a, true);
            net.user(a, Release);
            assert_eq!(
                (net.floor(a), Vec::from_iter(net.group(a).timers.into_keys())),
                ("start-stop".into(), vec!["TFG5".into()])
            );
            net.mark();
            net.run_ms(1000);
            assert!(!net.hear_rtp(a, BOB) && net.nodes[a].media.sent.is_empty());
        });
    }
}
