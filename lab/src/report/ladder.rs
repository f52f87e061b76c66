//! The page's message ladder: the drill's actions, and between them the packets, with repeats on one row.

use std::collections::BTreeMap;
use std::time::Duration;

use mcptt_ctl::dissect::Reading;
use mcptt_protocol::Traffic;

use super::CAPTURE;
use super::markup::Escaped;
use crate::drill::{Deed, Venue, shown};
use crate::journal::{Happening, Packet};
use crate::run::Record;

/// A browser is slow with more.
const MOST_ROWS: usize = 3000;
/// With more members than this, a row names its sender and has no arrows.
const MOST_COLUMNS: usize = 12;
const WIDTH: usize = 480;

/// These go on all the time, and do not end the runs of others.
const BACKGROUND: [&str; 4] = ["speech", "keep-alive", "floor-taken", "announcement"];

enum Row<'a> {
    Step(Duration, String),
    Run(Run<'a>),
}

/// A packet and those like it that followed.
struct Run<'a> {
    packet: &'a Packet,
    reading: &'a Reading,
    gist: String,
    times: (Duration, Duration),
    count: usize,
    /// By member, how many they lost.
    lost: BTreeMap<usize, usize>,
}

impl Run<'_> {
    fn takes(&self, other: &Self) -> bool {
        let (one, next) = (self.packet, other.packet);
        (one.sender, one.datagram.to, self.reading.name, &self.gist)
            == (next.sender, next.datagram.to, other.reading.name, &other.gist)
            && (self.reading.traffic == Traffic::Speech
                || (&one.reached, &one.lost) == (&next.reached, &next.lost))
    }
}

fn rows<'a>(record: &'a Record<'_>) -> Vec<Row<'a>> {
    let steps = record.drill.steps.iter().zip(&record.times).zip(&record.marks);
    // A tester's message has its own row.
    let steps =
        steps.filter(|((step, _), _)| step.deed.is_action() && !matches!(step.deed, Deed::Send { .. }));
    let steps = steps.map(|((step, time), mark)| ((time.start, record.drill.text(step.line)), mark));
    let (mut steps, mut rows, mut open) = (steps.peekable(), Vec::new(), 0);
    for (index, entry) in record.journal.iter().enumerate() {
        while let Some(((time, text), _)) = steps.next_if(|&(_, &before)| before <= index) {
            rows.push(Row::Step(time, text));
            open = rows.len();
        }
        let Happening::Packet(packet) = &entry.what else { continue };
        for reading in &packet.readings {
            let lost = packet.lost.iter().map(|&member| (member, 1)).collect();
            let new = Run {
                packet,
                reading,
                gist: record.gist(reading),
                times: (entry.at, entry.at),
                count: 1,
                lost,
            };
            let earlier = rows[open..].iter_mut().find_map(|row| match row {
                Row::Run(run) if run.takes(&new) => Some(run),
                _ => None,
            });
            match earlier {
                Some(run) => {
                    (run.times.1, run.count) = (entry.at, run.count + 1);
                    packet.lost.iter().for_each(|&member| *run.lost.entry(member).or_default() += 1);
                }
                None => {
                    let is_news = !BACKGROUND.contains(&reading.kind().as_str());
                    let is_answered =
                        matches!(rows.last(), Some(Row::Run(last)) if last.packet.sender != packet.sender);
                    if is_news && is_answered {
                        open = rows.len() - 1;
                    }
                    rows.push(Row::Run(new));
                }
            }
        }
    }
    rows.extend(steps.map(|((time, text), _)| Row::Step(time, text)));
    rows
}

pub(super) fn html(record: &Record<'_>) -> String {
    if record.venue == Venue::Attached {
        return "<p>The lab does not see the packets of attached radios.</p>".to_owned();
    }
    let (members, rows) = (&record.drill.cast.members, rows(record));
    let column = (members.len() <= MOST_COLUMNS).then(|| (WIDTH / members.len()).min(110));
    let names = column.map_or("Sender".to_owned(), |column| {
        members
            .iter()
            .map(|member| format!("<span style=\"width:{column}px\">{}</span>", Escaped(&member.name)))
            .collect()
    });
    let body: String = rows.iter().take(MOST_ROWS).map(|row| row_html(record, row, column)).collect();
    let key = column.map_or("", |_| "A dot sends, an arrow receives, and a cross has lost the packet. ");
    let rest = rows.len().saturating_sub(MOST_ROWS);
    let rest = if rest > 0 {
        format!("<p>{rest} more rows are left out. {CAPTURE} has every packet.</p>")
    } else {
        String::new()
    };
    format!(
        "<p class=\"quiet\">{key}Open a message to see its fields.</p>\n\
         <table class=\"ladder\"><thead><tr><th class=\"time\">Time</th><th class=\"names\">{names}</th><th>Message</th></tr></thead>\n{body}</table>{rest}"
    )
}

fn row_html(record: &Record<'_>, row: &Row<'_>, column: Option<usize>) -> String {
    let run = match row {
        Row::Run(run) => run,
        Row::Step(time, text) => {
            let (time, text) = (time.as_secs_f64(), Escaped(text));
            return format!(
                "<tr class=\"action\"><td class=\"time\">{time:.3}</td><td colspan=\"2\"><code>{text}</code></td></tr>\n"
            );
        }
    };
    let cast = &record.drill.cast;
    let raised = run.reading.fields.get("type").and_then(|value| value.as_str());
    let class = match (run.reading.traffic, raised) {
        _ if run.reading.kind() == "alert" => "urgent",
        (Traffic::Signalling, Some("emergency" | "imminent-peril")) => "urgent",
        (Traffic::Signalling, _) => "monp",
        (Traffic::Floor, _) => "control",
        _ => "speech",
    };
    let mut notes = Vec::new();
    notes.extend(
        (run.count > 1).then(|| format!("{} times, until {:.2} s", run.count, run.times.1.as_secs_f64())),
    );
    if column.is_none() || run.lost.values().any(|&lost| lost < run.count) {
        notes.extend(
            run.lost
                .iter()
                .take(MOST_COLUMNS)
                .map(|(&member, lost)| format!("{} lost {lost}", cast.name(member))),
        );
    }
    let fields = record.fields(run.packet, run.reading);
    let fields = fields.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null());
    let fields: String =
        fields.map(|(key, value)| format!("<dt>{key}</dt><dd>{}</dd>", Escaped(shown(value)))).collect();
    format!(
        "<tr class=\"{class}\"><td class=\"time\">{:.3}</td><td class=\"arrows\">{}</td><td><details><summary><b>{}</b> {} <i>{}</i></summary><dl>{fields}</dl></details></td></tr>\n",
        run.times.0.as_secs_f64(),
        column.map_or_else(
            || Escaped(cast.name(run.packet.sender)).to_string(),
            |column| arrows(run, column, cast.members.len())
        ),
        run.reading.short_name(),
        Escaped(&run.gist),
        Escaped(notes.join("; ")),
    )
}

fn arrows(run: &Run<'_>, column: usize, members: usize) -> String {
    let Packet { sender, reached, lost, .. } = run.packet;
    let x = |member: usize| member * column + column / 2;
    let involved = || reached.iter().chain(lost).chain([sender]).map(|&member| x(member));
    let lines: String = (0..members).map(|member| format!("M{} 0v24", x(member))).collect();
    let mut path = format!("M{} 12H{}", involved().min().unwrap_or(0), involved().max().unwrap_or(0));
    let mut crosses = String::new();
    for &member in reached.iter().chain(lost) {
        match (run.lost.get(&member) == Some(&run.count), member < *sender) {
            (true, _) => crosses += &format!("M{} 7l10 10m0 -10l-10 10", x(member) - 5),
            (false, true) => path += &format!("M{} 8l-7 4l7 4", x(member) + 7),
            (false, false) => path += &format!("M{} 8l7 4l-7 4", x(member) - 7),
        }
    }
    format!(
        "<svg width=\"{}\" height=\"24\"><path class=\"grid\" d=\"{lines}\"/><path class=\"arrow\" d=\"{path}\"/><path class=\"cross\" d=\"{crosses}\"/><circle cx=\"{}\" cy=\"12\" r=\"4\"/></svg>",
        members * column,
        x(*sender)
    )
}
