//! The steps that change the air between the radios.

use std::time::Duration;

use super::words::{Flaw, Parsed, Words};
use super::{Cast, vocabulary};
use crate::medium::{Change, Fault};

pub(super) const WORDS: [&str; 10] =
    ["loss", "delay", "jitter", "duplicate", "reorder", "drop", "partition", "cut", "heal", "clear"];

/// Longer than a frame, so that speech is overtaken too.
const DEFAULT_REORDERING: Duration = Duration::from_millis(30);

pub(super) fn read(cast: &Cast, words: &mut Words) -> Parsed<Fault> {
    let all: Vec<usize> = (0..cast.members.len()).collect();
    let change = match words.word("a fault")?.as_str() {
        "loss" => loss(words)?,
        "delay" => Change::Delay(words.duration()?),
        "jitter" => Change::Jitter(words.duration()?),
        "duplicate" => Change::Duplicate(words.share()?),
        "reorder" => Change::Reorder {
            share: words.share()?,
            by: words.duration_after("by")?.unwrap_or(DEFAULT_REORDERING),
        },
        "drop" => drop_some(words)?,
        "partition" => {
            let one_side = cast.who(words, &all)?;
            let rest = || all.iter().copied().filter(|member| !one_side.contains(member)).collect();
            let other = if words.eat("from") { cast.who(words, &all)? } else { rest() };
            return fault(Change::Cut, &one_side, &other, true);
        }
        "cut" if words.is_empty() => {
            return Err(Flaw::new("it does not say what to cut", "write it like: cut from chief to medic"));
        }
        "cut" => Change::Cut,
        "heal" => Change::Heal,
        _ => Change::Clear,
    };
    if words.eat("between") {
        let lacking = || Flaw::new("it has only one side", "write it like: between chief and medic");
        let mut first = words.before("and").ok_or_else(lacking)?;
        let one_side = cast.who(&mut first, &all)?;
        first.finish()?;
        return fault(change, &one_side, &cast.who(words, &all)?, true);
    }
    let mut end = |word| if words.eat(word) { cast.who(words, &all) } else { Ok(all.clone()) };
    let (from, to) = (end("from")?, end("to")?);
    fault(change, &from, &to, false)
}

fn fault(change: Change, from: &[usize], to: &[usize], both_ways: bool) -> Parsed<Fault> {
    let fault = Fault { change, from: from.to_vec(), to: to.to_vec(), both_ways };
    if fault.paths().next().is_none() {
        return Err(Flaw::new(
            "it is about no path between two radios",
            "name different radios on the two sides",
        ));
    }
    Ok(fault)
}

/// `loss SHARE [in bursts of N]`
fn loss(words: &mut Words) -> Parsed<Change> {
    let share = words.share()?;
    if !words.eat("in bursts of") {
        return Ok(Change::Loss { share, burst: None });
    }
    let burst = f64::from(count(&words.word("a number of packets")?)?);
    // Between two bursts at least one packet gets through.
    if share > burst / (burst + 1.0) {
        return Err(Flaw::new(
            "bursts so short cannot lose so much",
            "make them longer, or the share smaller",
        ));
    }
    Ok(Change::Loss { share, burst: Some(burst) })
}

/// `drop N|every KIND`
fn drop_some(words: &mut Words) -> Parsed<Change> {
    let count = if words.eat("every") { u32::MAX } else { count(&words.word("a number, or every")?)? };
    Ok(Change::Drop { kind: vocabulary::packet_kind(words)?, count })
}

fn count(word: &str) -> Parsed<u32> {
    let count = word.parse().ok().filter(|&count| count > 0);
    count.ok_or_else(|| {
        Flaw::new(format!("\"{word}\" is not a number of packets"), "write a whole number from 1")
    })
}
