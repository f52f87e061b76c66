//! Makes a scenario from a seed.
//!
//! Each seed leaves out about half of the kinds of move, and favours a few radios. With every kind in every
//! scenario, each would keep undoing what another had built up.

use fastrand::Rng;

use super::scenario::{Line, Proof, Scenario};
use crate::draw;
use crate::options::{Explore, Profiles};

const MOST_RADIOS: usize = 30;

/// What users do in the group, each with its weight.
const COMMANDS: [(u32, &str); 16] = [
    (4, "call.start"),
    (4, "call.start type=emergency"),
    (1, "call.start type=imminent-peril"),
    (4, "call.upgrade type=emergency"),
    (2, "call.upgrade type=imminent-peril"),
    (5, "call.downgrade"),
    (3, "call.release"),
    (2, "call.accept"),
    (1, "call.reject"),
    (1, "floor.release"),
    (1, "floor.position"),
    (2, "alert.raise"),
    (2, "alert.cancel"),
    (1, "broadcast.start"),
    (1, "broadcast.accept"),
    (1, "broadcast.release"),
];

/// And to a peer.
const PRIVATE: [&str; 11] = [
    "call.start",
    "call.start mode=manual",
    "call.start type=emergency",
    "call.start type=emergency mode=manual",
    "call.accept",
    "call.reject",
    "call.upgrade type=emergency",
    "call.downgrade",
    "call.release",
    "talk 400ms",
    "floor.request hold=200ms",
];

const CLOCKS: [&str; 10] = [
    "1970-01-02",
    "2038-01-19T03:14:00Z",
    "2045-06-01",
    "+2s",
    "-2s",
    "+200s",
    "-200s",
    "+1h",
    "-1h",
    "right",
];

const DROPPED: [&str; 12] = [
    "announcement",
    "probe",
    "emergency-end",
    "floor-request",
    "floor-granted",
    "floor-taken",
    "floor-release",
    "alert",
    "alert-cancel",
    "broadcast-end",
    "private-accept",
    "private-accept-ack",
];

/// Each is given to some of the radios, in one scenario of so many.
const OWN_SETTINGS: [(u32, &str); 5] = [
    (3, "user.answer=manual"),
    (4, "group.priority=200"),
    (6, "group.queue=0"),
    (8, "group.confirm=true"),
    (6, "permissions.cancel_any_emergency=true permissions.cancel_any_imminent_peril=true"),
];

/// And these to all. The short limits let a scenario reach them.
const SHARED_SETTINGS: [(u32, &str); 5] = [
    (5, "group.emergency_timeout=7s group.imminent_peril_timeout=7s"),
    (8, "group.emergency_timeout=60s group.imminent_peril_timeout=40s"),
    (10, "timers.t206=1s timers.t207=500ms"),
    (12, "group.address=ff05::80:1"),
    (30, "group.key_file=fire private.key_file=fire"),
];

#[derive(Clone, Copy)]
enum Kind {
    Command(&'static str),
    Talk,
    Press,
    /// Two who cannot hear each other take the floor, and then can.
    Rivals,
    Broadcast,
    Private,
    /// Loss, delay, jitter, duplicates or reordering.
    Weather,
    Drop,
    Cut,
    Partition,
    Mend,
    Link,
    Crash,
    /// A daemon is down for longer than any raise lasts.
    Absence,
    Clock,
}

const OTHER_KINDS: [(u32, Kind); 14] = [
    (10, Kind::Talk),
    (3, Kind::Press),
    (1, Kind::Rivals),
    (2, Kind::Broadcast),
    (8, Kind::Private),
    (5, Kind::Weather),
    (2, Kind::Drop),
    (3, Kind::Cut),
    (3, Kind::Partition),
    (5, Kind::Mend),
    (3, Kind::Link),
    (4, Kind::Crash),
    (1, Kind::Absence),
    (2, Kind::Clock),
];

struct Inventor {
    random: Rng,
    radios: Vec<usize>,
    stopped: Vec<usize>,
    unlinked: Vec<usize>,
}

pub(super) fn scenario(seed: u64, options: &Explore) -> Scenario {
    let as_if_robust = options.as_if_robust;
    // The simulator draws from the seed itself.
    let mut random = Rng::with_seed(seed).fork();
    let count = match random.u8(..20) {
        0..13 => draw(&mut random, 2..5),
        13..19 => draw(&mut random, 5..11),
        _ => draw(&mut random, 11..MOST_RADIOS + 1),
    };
    let mut inventor =
        Inventor { random, radios: (1..=count).collect(), stopped: Vec::new(), unlinked: Vec::new() };
    let drawn = inventor.pick(&[
        Profiles::Robust,
        Profiles::Robust,
        Profiles::Robust,
        Profiles::Mixed,
        Profiles::Strict,
    ]);
    let profiles = options.profile.unwrap_or(drawn);
    let (strict, robust) = inventor.sides();
    let mut settings = inventor.settings(profiles, &strict);
    settings.extend(options.set.iter().map(|setting| Line::plain(format!("set all {setting}"))));
    let moves = inventor.moves();
    let proofs = match profiles {
        _ if as_if_robust => inventor.proofs(),
        Profiles::Robust => inventor.proofs(),
        Profiles::Mixed => vec![mayday_among_strict(&robust)],
        Profiles::Strict => Vec::new(),
    };
    Scenario { seed, radios: inventor.radios, settings, moves, proofs, as_if_robust }
}

/// A strict radio may keep the floor for ever, so only an emergency is sure to get it.
fn mayday_among_strict(robust: &[usize]) -> Proof {
    let (raiser, listeners) = robust.split_at(1);
    let mut lines = vec![
        Line::new("@ floor.release may be refused", [robust]),
        Line::new("@ call.start type=emergency", [raiser]),
        Line::plain("wait 1s"),
        Line::new("@ call.start may be refused", [robust]),
        Line::plain("wait 1s"),
        Line::new("@ talk 400ms", [raiser]),
        Line::new("expect @ reports floor.granted within 1s", [raiser]),
    ];
    lines.extend(
        (!listeners.is_empty()).then(|| Line::new("expect @ hear 400ms of @ within 1s", [listeners, raiser])),
    );
    Proof { title: "Among strict radios, a mayday is granted and heard", lines }
}

impl Inventor {
    fn settings(&mut self, profiles: Profiles, strict: &[usize]) -> Vec<Line> {
        let mut lines = match profiles {
            Profiles::Robust => Vec::new(),
            Profiles::Strict => vec![Line::plain("set all profile=strict")],
            Profiles::Mixed => vec![Line::new("set @ profile=strict", [strict])],
        };
        for (rarity, setting) in OWN_SETTINGS {
            if self.random.u32(..rarity) == 0 {
                lines.push(Line::new(format!("set @ {setting}"), [&self.sides().0]));
            }
        }
        for (rarity, setting) in SHARED_SETTINGS {
            lines.extend((self.random.u32(..rarity) == 0).then(|| Line::plain(format!("set all {setting}"))));
        }
        lines
    }

    fn moves(&mut self) -> Vec<Line> {
        let all =
            COMMANDS.into_iter().map(|(weight, words)| (weight, Kind::Command(words))).chain(OTHER_KINDS);
        let mut kinds = vec![Kind::Talk];
        for (weight, kind) in all.filter(|_| self.random.u8(..5) < 3) {
            kinds.extend((0..weight).map(|_| kind));
        }
        let (mut lines, masking) = (Vec::new(), self.pick(&[0, 1, 3]));
        if self.random.bool() {
            lines.extend([Line::new("@ call.start", [&[self.anyone()]]), Line::plain("wait 300ms")]);
        }
        for _ in 0..draw(&mut self.random, 5..60) {
            let kind = self.pick(&kinds);
            let line = self.one_move(kind);
            if matches!(kind, Kind::Rivals) {
                lines.push(line);
                let second = self.one_move(kind);
                lines.extend(self.unheard(second));
            } else if matches!(kind, Kind::Absence) {
                lines.extend([
                    line,
                    Line::plain(self.pick(&["wait 90000ms", "wait 90000ms", "wait 900000ms"])),
                ]);
            } else if self.random.u8(..8) < masking && line.words.ends_with("may be refused") {
                lines.extend(self.unheard(line));
            } else {
                lines.push(line);
            }
            // Races, retransmissions, bursts and announcements each have their own scale.
            let longest = self.pick(&[0, 0, 5, 50, 200, 200, 1000, 1000, 1000, 3000, 12_000]);
            lines.extend(
                (longest > 0).then(|| Line::plain(format!("wait {}ms", self.random.u32(1..=longest)))),
            );
        }
        lines
    }

    /// A fault that lasts just long enough to swallow what a user does, or its repeats too.
    fn unheard(&mut self, deed: Line) -> [Line; 4] {
        let (some, rest) = self.sides();
        let fault = Line::new(self.pick(&["cut from @ to @", "partition @ from @"]), [&some, &rest]);
        let wait = Line::plain(format!("wait {}ms", self.pick(&[10, 200, 1000, 1000, 5000])));
        [fault, deed, wait, Line::plain("heal")]
    }

    fn one_move(&mut self, kind: Kind) -> Line {
        let (one, other) = match kind {
            Kind::Private if self.random.bool() => self.pick(&[(1, 2), (2, 1)]),
            _ => self.pair(),
        };
        let user = |words: &str| Line::new(format!("@ {words} may be refused"), [&[one]]);
        let (some, rest) = self.sides();
        match kind {
            Kind::Weather => {
                let fault = self.weather();
                match self.random.u8(..4) {
                    0 => Line::new(format!("{fault} from @"), [&[one]]),
                    1 => Line::new(format!("{fault} to @"), [&[one]]),
                    _ => Line::plain(fault),
                }
            }
            Kind::Drop => {
                Line::new(format!("drop {} {} to @", self.pick(&[1, 3, 6]), self.pick(&DROPPED)), [&some])
            }
            Kind::Cut => {
                Line::new(self.pick(&["cut from @ to @", "cut between @ and @"]), [&[one], &[other]])
            }
            Kind::Partition => Line::new("partition @ from @", [&some, &rest]),
            Kind::Mend => Line::plain(self.pick(&["heal", "clear"])),
            Kind::Clock => Line::new(format!("@ clock {}", self.pick(&CLOCKS)), [&[one]]),
            Kind::Link => match self.unlinked.pop() {
                Some(radio) => Line::new("@ link up", [&[radio]]),
                None => {
                    self.unlinked.push(one);
                    Line::new("@ link down", [&[one]])
                }
            },
            _ if self.stopped.contains(&one) => {
                self.stopped.retain(|&radio| radio != one);
                Line::new("@ start", [&[one]])
            }
            Kind::Crash if self.random.bool() => Line::new("@ restart", [&[one]]),
            Kind::Crash | Kind::Absence => {
                self.stopped.push(one);
                Line::new(self.pick(&["@ kill", "@ stop"]), [&[one]])
            }
            Kind::Command(words) => user(words),
            Kind::Talk => user(&format!("talk {}ms", self.pick(&[100, 300, 300, 800, 800, 2500]))),
            Kind::Press => user(&format!("floor.request hold={}ms", self.pick(&[20, 100, 500, 3000]))),
            Kind::Rivals => user("floor.request hold=4s"),
            Kind::Broadcast => user("talk 500ms broadcast=true"),
            Kind::Private => {
                Line::new(format!("@ {} peer=@ may be refused", self.pick(&PRIVATE)), [&[one], &[other]])
            }
        }
    }

    fn weather(&mut self) -> String {
        let (share, time) = (self.pick(&[5, 20, 20, 50]), self.pick(&[10, 30, 80, 300]));
        match self.random.u8(..7) {
            0 | 1 => format!("loss {share}%"),
            2 => format!("loss {share}% in bursts of 8"),
            3 => format!("delay {time}ms"),
            4 => format!("jitter {time}ms"),
            5 => format!("duplicate {share}%"),
            _ => format!("reorder {share}% by {time}ms"),
        }
    }

    fn proofs(&mut self) -> Vec<Proof> {
        let (talker, (caller, callee)) = ([self.anyone()], self.pair());
        let (caller, callee) = ([caller], [callee]);
        let group = vec![
            Line::plain("all call.start may be refused"),
            Line::plain("wait 15s"),
            Line::plain("expect all are in-call within 1ms"),
            Line::new("@ talk 400ms", [&talker]),
            Line::new("expect all hear 400ms of @ within 1s", [&talker]),
        ];
        let mayday = vec![
            Line::plain("all call.start may be refused"),
            Line::plain("wait 15s"),
            Line::new("@ talk 600ms", [&callee]),
            Line::plain("wait 300ms"),
            Line::plain("reorder 30%"),
            Line::new("@ call.start type=emergency", [&caller]),
            Line::new("@ talk 400ms", [&caller]),
            Line::new("expect all hear 400ms of @ within 1500ms", [&caller]),
            Line::plain("clear"),
        ];
        let private = vec![
            Line::new("@ call.start type=emergency peer=@ may be refused", [&caller, &callee]),
            Line::plain("wait 1s"),
            Line::new("expect @ is in-call emergency peer=@ within 1ms", [&callee, &caller]),
            Line::new("@ talk 400ms peer=@", [&caller, &callee]),
            Line::new("expect @ hears 400ms of @ peer=@ within 1s", [&callee, &caller, &caller]),
        ];
        vec![
            Proof { title: "A press is granted, and heard by all", lines: group },
            Proof { title: "A mayday is heard whole, over a talker and out of order", lines: mayday },
            Proof { title: "A private emergency gets through", lines: private },
        ]
    }
}

/// Drawing lots.
impl Inventor {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[draw(&mut self.random, 0..choices.len())]
    }

    /// Mostly one of the first three, so that their moves meet in a large group too.
    fn anyone(&mut self) -> usize {
        let among = if self.random.u8(..3) > 0 { self.radios.len().min(3) } else { self.radios.len() };
        self.radios[draw(&mut self.random, 0..among)]
    }

    fn pair(&mut self) -> (usize, usize) {
        let one = self.anyone();
        loop {
            let other = self.anyone();
            if other != one {
                return (one, other);
            }
        }
    }

    /// All the radios, in two parts of which neither is empty.
    fn sides(&mut self) -> (Vec<usize>, Vec<usize>) {
        let (one, other) = self.pair();
        self.radios.iter().partition(|&&radio| radio == one || (radio != other && self.random.bool()))
    }
}
