//! Each radio's call type and floor over time, as that radio reported them.

use std::collections::BTreeMap;
use std::time::Duration;

use mcptt_protocol::api::{Event, EventKind};

use super::markup::Escaped;
use crate::drill::{Deed, Operation};
use crate::journal::Happening;
use crate::run::Record;

/// In pixels.
const LETTER: f64 = 7.5;
const WIDTH: f64 = 1000.0;
const MARGIN: f64 = 20.0;
const TOP: f64 = 22.0;
const LANE: f64 = 30.0;

/// How a state is drawn. They are in the order in which they lie on top of each other.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Look {
    Basic,
    Peril,
    Emergency,
    Broadcast,
    Alert,
    Waiting,
    Floor,
    Absent,
}

impl Look {
    const ALL: [Self; 8] = [
        Self::Basic,
        Self::Peril,
        Self::Emergency,
        Self::Floor,
        Self::Waiting,
        Self::Broadcast,
        Self::Alert,
        Self::Absent,
    ];

    fn of(state: &str) -> Option<Self> {
        Some(match state {
            "T2" | "Q1" => Self::Basic,
            "T3" => Self::Peril,
            "T1" | "Q2" => Self::Emergency,
            "B2" => Self::Broadcast,
            "E2" => Self::Alert,
            "pending-request" | "queued" => Self::Waiting,
            "has-permission" => Self::Floor,
            _ => return None,
        })
    }

    /// Its class, its words, and its top and height within a lane.
    fn style(self) -> (&'static str, &'static str, f64, f64) {
        match self {
            Self::Basic => ("basic", "basic call", 2.0, 24.0),
            Self::Peril => ("peril", "imminent peril", 2.0, 24.0),
            Self::Emergency => ("emergency", "emergency", 2.0, 24.0),
            Self::Broadcast => ("broadcast", "in a broadcast", 22.0, 4.0),
            Self::Alert => ("alert", "own alert", 2.0, 4.0),
            Self::Waiting => ("waiting", "asks or is queued", 12.0, 4.0),
            Self::Floor => ("floor", "has the floor", 8.0, 12.0),
            Self::Absent => ("absent", "stopped, or link down", 2.0, 24.0),
        }
    }
}

/// A radio, and its group or the peer of its private call.
type Lane = (usize, bool, String);

#[derive(Default)]
struct Spans {
    /// By lane and machine.
    open: BTreeMap<(Lane, String), (Duration, Look)>,
    closed: BTreeMap<Lane, Vec<(Look, Duration, Duration)>>,
}

impl Spans {
    fn of(record: &Record<'_>) -> Self {
        let (cast, mut spans) = (&record.drill.cast, Self::default());
        let groups = |radio: usize| {
            cast.members[radio].groups.iter().map(move |&group| (radio, false, cast.groups[group].clone()))
        };
        spans.closed.extend(cast.radios().flat_map(groups).map(|lane| (lane, Vec::new())));
        // An attached radio may be in a call already.
        for (radio, snapshot) in
            record.snapshots.iter().enumerate().filter_map(|(radio, own)| Some((radio, own.as_ref()?)))
        {
            for (lane, group) in
                groups(radio).filter_map(|lane| snapshot.group(&lane.2).map(|group| (lane, group)))
            {
                spans.change(
                    lane,
                    "call-type false".to_owned(),
                    Look::of(&group.type_state.to_string()),
                    Duration::ZERO,
                );
            }
        }
        for entry in &record.journal {
            let (radio, cause, is_absent) = match &entry.what {
                Happening::Event(radio, event @ Event { kind: EventKind::State(change), .. }) => {
                    let place =
                        event.group.as_deref().or(event.peer.as_deref().map(|peer| record.name_of(peer)));
                    let lane = (*radio, event.peer.is_some(), place.unwrap_or_default().to_owned());
                    spans.change(
                        lane,
                        format!("{} {}", change.machine, event.broadcast),
                        Look::of(&change.to),
                        entry.at,
                    );
                    continue;
                }
                Happening::Operation(radio, Operation::Link(up)) => (*radio, "link", !up),
                Happening::Operation(radio, Operation::Start) => (*radio, "process", false),
                Happening::Operation(radio, Operation::Kill | Operation::Stop) => {
                    spans.close(|(lane, machine)| lane.0 == *radio && machine != "link", entry.at);
                    (*radio, "process", true)
                }
                _ => continue,
            };
            groups(radio).for_each(|lane| {
                spans.change(lane, cause.to_owned(), is_absent.then_some(Look::Absent), entry.at)
            });
        }
        spans.close(|_| true, record.ended);
        spans
    }

    fn change(&mut self, lane: Lane, machine: String, look: Option<Look>, at: Duration) {
        let key = (lane, machine);
        if let Some((since, old)) = self.open.remove(&key) {
            self.closed.entry(key.0.clone()).or_default().push((old, since, at));
        }
        self.open.extend(look.map(|look| (key, (at, look))));
    }

    fn close(&mut self, which: impl Fn(&(Lane, String)) -> bool, at: Duration) {
        for (lane, machine) in self.open.keys().filter(|key| which(key)).cloned().collect::<Vec<_>>() {
            self.change(lane, machine, None, at);
        }
    }
}

pub(super) fn html(record: &Record<'_>) -> String {
    let (cast, lanes) = (&record.drill.cast, Spans::of(record).closed);
    let length = record.ended.as_secs_f64().max(0.1);
    let label = |(radio, is_private, place): &Lane| match is_private {
        true => format!("{} with {}", cast.name(*radio), place.chars().take(24).collect::<String>()),
        false if cast.groups.len() > 1 => format!("{} in {place}", cast.name(*radio)),
        false => cast.name(*radio).to_owned(),
    };
    let names =
        MARGIN + LETTER * lanes.keys().map(|lane| label(lane).chars().count()).max().unwrap_or(0) as f64;
    let x = |time: Duration| names + (WIDTH - MARGIN - names) * time.as_secs_f64().min(length) / length;
    let bottom = TOP + LANE * lanes.len() as f64;

    let mut svg = String::new();
    let mut steps =
        (0..9).flat_map(|power| [10, 20, 50].map(|base| Duration::from_millis(base * 10_u64.pow(power))));
    let step = steps.find(|step| length / step.as_secs_f64() <= 12.0).unwrap_or(Duration::MAX);
    for time in
        (0..=12).filter_map(|count| step.checked_mul(count)).take_while(|time| time.as_secs_f64() <= length)
    {
        svg += &format!(
            "<path class=\"grid\" d=\"M{x:.1} {TOP}V{bottom}\"/><text class=\"tick\" x=\"{x:.1}\" y=\"{}\">{} s</text>\n",
            bottom + 14.0,
            time.as_millis() as f64 / 1000.0,
            x = x(time),
        );
    }
    for (row, (lane, spans)) in lanes.iter().enumerate() {
        let (label, top) = (label(lane), TOP + LANE * row as f64);
        svg += &format!(
            "<text class=\"name\" x=\"{}\" y=\"{}\">{}</text>\n",
            names - 8.0,
            top + 18.0,
            Escaped(&label)
        );
        let mut spans = spans.clone();
        spans.sort();
        for (look, from, to) in spans {
            let (class, words, y, height) = look.style();
            svg += &format!(
                "<rect class=\"{class}\" x=\"{:.1}\" y=\"{}\" width=\"{:.1}\" height=\"{height}\"><title>{}: {words}, {:.2} to {:.2} s</title></rect>\n",
                x(from),
                top + y,
                (x(to) - x(from)).max(1.0),
                Escaped(&label),
                from.as_secs_f64(),
                to.as_secs_f64(),
            );
        }
    }
    for (step, time) in record.drill.steps.iter().zip(&record.times) {
        if matches!(step.deed, Deed::Fault(_) | Deed::Operate(..)) {
            let (x, text) = (x(time.start), Escaped(record.drill.text(step.line)));
            svg += &format!(
                "<path class=\"fault\" d=\"M{x:.1} {bottom}V16l-5 -10h10l-5 10\"><title>{text}</title></path>\n"
            );
        }
    }

    let is_used = |look: &Look| lanes.values().flatten().any(|(used, ..)| used == look);
    let key = Look::ALL.into_iter().filter(is_used).map(|look| {
        let (class, words, y, height) = look.style();
        format!("<span><svg width=\"22\" height=\"14\" viewBox=\"0 0 44 28\"><rect class=\"{class}\" y=\"{y}\" width=\"44\" height=\"{height}\"/></svg>{words}</span>")
    });
    let fault = "<span><svg width=\"12\" height=\"14\"><path class=\"fault\" d=\"M6 12l-5 -10h10l-5 10\"/></svg>a fault changes</span>";
    let key: String = key.chain(svg.contains("class=\"fault\"").then(|| fault.to_owned())).collect();
    format!(
        "<p class=\"key\">{key}</p>\n<svg class=\"timeline\" viewBox=\"0 0 {} {}\" role=\"img\" aria-label=\"Call type and floor of each radio over time\">\n{svg}</svg>",
        WIDTH,
        bottom + 20.0
    )
}
