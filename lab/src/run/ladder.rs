//! A message ladder for the terminal: a column for each radio, and a line for each packet.

use std::io::Write;
use std::time::Duration;

use mcptt_ctl::dissect::Reading;
use mcptt_protocol::Traffic;

use crate::journal::Packet;

/// Columns get narrower to fit this, until they are as narrow as they can be.
const WIDTH: usize = 66;
const COLUMNS: std::ops::RangeInclusive<usize> = 2..=11;

pub(super) struct Ladder<W> {
    out: W,
    names: Vec<String>,
    column: usize,
    /// Where the last member's line is.
    last: usize,
    /// What has been drawn since the last row or section.
    runs: Vec<Run>,
}

/// A packet and those like it that followed, which are summed up when something new comes.
struct Run {
    sender: usize,
    name: String,
    gist: String,
    arrow: String,
    /// Their times, and how many receivers lost each.
    copies: Vec<(Duration, usize)>,
}

impl<W: Write> Ladder<W> {
    pub(super) fn new(out: W, names: Vec<String>) -> Self {
        let members = names.len();
        let column = (WIDTH / members.max(1)).clamp(*COLUMNS.start(), *COLUMNS.end());
        Self { out, names, column, last: column * members.saturating_sub(1), runs: Vec::new() }
    }

    /// One cell for each member.
    pub(super) fn row(&mut self, margin: &str, cells: Vec<String>) {
        let (width, room) = (self.column, self.column - 1);
        let cells: String = cells.iter().map(|cell| format!("{cell:^width$.room$}")).collect();
        self.section(format!("{margin:>5} {cells}").trim_end());
    }

    pub(super) fn section(&mut self, text: &str) {
        self.text(text);
        self.runs.clear();
    }

    pub(super) fn text(&mut self, text: &str) {
        self.flush();
        let _ = writeln!(self.out, "{text}");
    }

    pub(super) fn packet(&mut self, at: Duration, packet: &Packet, reading: &Reading, gist: String) {
        // Speech is too frequent to show each loss.
        let shows_loss = reading.traffic != Traffic::Speech;
        let (sender, name, arrow) = (packet.sender, reading.short_name(), self.arrow(packet, shows_loss));
        let lost = if shows_loss { 0 } else { packet.lost.len() };
        match self
            .runs
            .iter_mut()
            .find(|run| (run.sender, &run.name, &run.gist, &run.arrow) == (sender, &name, &gist, &arrow))
        {
            Some(run) => run.copies.push((at, lost)),
            None => {
                self.flush();
                // The heading may have had to cut the names short.
                let is_cut = self.names.iter().any(|own| own.chars().count() >= self.column);
                let who = if is_cut { format!("{}: ", self.names[sender]) } else { String::new() };
                self.line(at, &self.arrow(packet, true), format!("{who}{name} {gist}").trim_end());
                self.runs.push(Run { sender, name, gist, arrow, copies: Vec::new() });
            }
        }
    }

    pub(super) fn flush(&mut self) {
        let sum_up = |run: &mut Run| {
            let copies = std::mem::take(&mut run.copies);
            let lost = Some(copies.iter().map(|(_, lost)| lost).sum::<usize>()).filter(|&lost| lost > 0);
            let lost = lost.map(|lost| format!("; {lost} deliveries lost")).unwrap_or_default();
            Some((
                copies.last()?.0,
                run.arrow.clone(),
                format!("  {}, {} more{lost}", run.name, copies.len()),
            ))
        };
        let mut lines: Vec<_> = self.runs.iter_mut().filter_map(sum_up).collect();
        lines.sort();
        lines.iter().for_each(|(at, arrow, label)| self.line(*at, arrow, label));
    }

    /// `o` sends, an arrow's head receives, and `x` has lost it.
    fn arrow(&self, Packet { sender, reached, lost, .. }: &Packet, shows_loss: bool) -> String {
        let involved = || reached.iter().chain(lost).chain([sender]).copied();
        let span = involved().min().unwrap_or(0) * self.column..=involved().max().unwrap_or(0) * self.column;
        let mark = |at: usize| match (at % self.column, at / self.column) {
            _ if !span.contains(&at) => ' ',
            (0, member) if member == *sender => 'o',
            (0, member) if shows_loss && lost.contains(&member) => 'x',
            (0, member) if involved().any(|other| other == member) => {
                if member < *sender {
                    '<'
                } else {
                    '>'
                }
            }
            _ => '-',
        };
        (0..=self.last).map(mark).collect()
    }

    fn line(&mut self, at: Duration, arrow: &str, label: &str) {
        let _ = writeln!(
            self.out,
            "{:5.2} {:margin$}{arrow}  {label}",
            at.as_secs_f64(),
            "",
            margin = self.column / 2
        );
    }
}
