//! The steps of cell broadcast: what the cell sends, and who relays it.

use std::time::Duration;

use mcptt_cell_broadcast::Topics;
use mcptt_ctl::for_lab::Voice;

use super::reader::Reader;
use super::words::{Flaw, Parsed, Words, duration};
use super::{Aim, Deed, Place, truth};
use crate::cell::Order;

pub(super) const LISTEN: &str = "cell_broadcast.listen";

/// As the options of `mcpttctl relay-warnings`.
#[derive(Clone)]
pub(crate) struct Relaying {
    pub(crate) topics: Vec<Topics>,
    pub(crate) tests: bool,
    pub(crate) max_wait: Duration,
    /// Without one, the lab's own recording stands in for the words.
    pub(crate) voice: Option<Voice>,
}

impl Reader<'_> {
    /// `cell warn ...` or `cell cancel ...`
    pub(super) fn cell(&self, words: &mut Words) -> Parsed<Deed> {
        let order = Order::read(words)?;
        let listeners = Vec::from_iter(self.cast.radios().filter(|&radio| self.is_in_coverage(radio)));
        if listeners.is_empty() {
            return Err(no_listener("no radio listens", "gateway"));
        }
        for &radio in &listeners {
            let listen = self.cast.setup(radio, Place::default()).ok().and_then(|setup| setup.gsmtap());
            if listen.is_some_and(|listen| !listen.ip().is_loopback()) {
                let what = format!("the cell cannot reach {}", self.cast.name(radio));
                return Err(Flaw::new(what, format!("give its {LISTEN} a loopback address")));
            }
        }
        Ok(Deed::Cell(order))
    }

    /// `WHO relay-warnings KEY=VALUE...`
    pub(super) fn relay(&self, who: &[usize], words: &mut Words) -> Parsed<Deed> {
        if let Some(&deaf) = who.iter().find(|&&radio| !self.is_in_coverage(radio)) {
            return Err(no_listener(
                &format!("{} does not listen", self.cast.name(deaf)),
                self.cast.name(deaf),
            ));
        }
        let mut given = words.assignments()?;
        let named = self.take_aim(&mut given)?;
        let topics = |list: &str| {
            let topics = list.split([',', ' ']).filter(|word| !word.is_empty()).map(str::parse);
            topics
                .collect::<Result<_, _>>()
                .map_err(|error| Flaw::new(format!("{error}"), "choose from those"))
        };
        let (tests, max_wait) = (false, Duration::from_secs(30 * 60));
        let mut relaying = Relaying { topics: topics("warnings")?, tests, max_wait, voice: None };
        for (key, value) in given {
            match (key.as_str(), value.text.to_lowercase().as_str()) {
                ("categories", list) => relaying.topics = topics(list)?,
                ("tests", _) => relaying.tests = truth(&value)?,
                ("max_wait", time) => relaying.max_wait = duration(time)?,
                ("voice", "orders") => {}
                // A drill names no command of its own, so it is safe to run another's.
                ("voice", "espeak-ng") => {
                    let missing =
                        |_| Flaw::new("espeak-ng is not installed", "install it, or leave out voice");
                    relaying.voice = Some(Voice::espeak().map_err(missing)?)
                }
                ("voice", other) => return Err(Flaw::unknown(other, "a voice", ["orders", "espeak-ng"])),
                _ => {
                    let known = ["group", "categories", "tests", "max_wait", "voice"];
                    return Err(Flaw::unknown(&key, "a field of relay-warnings", known));
                }
            }
        }
        let group = |&radio: &usize| match self.aim_of(radio, named)? {
            Aim::Group(group) => Ok((radio, group)),
            Aim::Peer(_) => Err(Flaw::new("warnings are relayed to a group", "leave out peer")),
        };
        Ok(Deed::Relay(who.iter().map(group).collect::<Parsed<_>>()?, relaying))
    }

    fn is_in_coverage(&self, radio: usize) -> bool {
        self.cast.members[radio].settings.contains_key(&(None, LISTEN.to_owned()))
    }
}

fn no_listener(what: &str, example: &str) -> Flaw {
    Flaw::new(
        format!("{what} to the cell"),
        format!("add above the steps: set {example} {LISTEN}=127.0.0.1:4729"),
    )
}
