//! The orders of `mcptt-lab cell --script`, one on each line, with `wait D` between them.

use std::collections::VecDeque;
use std::io::{self, BufRead};
use std::path::Path;
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::time::Duration;

use anyhow::Result;
use mcptt_protocol::api::printable;

use super::Order;
use super::order::VERBS;
use crate::drill::{Flaw, Parsed, Words, file, uncommented};
use crate::{Usage, warn};

enum Line {
    Order(Order),
    Wait(Duration),
}

#[derive(Default)]
pub(super) struct Script {
    lines: VecDeque<Line>,
    /// The standard input, while it is open.
    input: Option<Receiver<Result<Option<Line>, String>>>,
    /// The end of the last wait.
    resumes: Duration,
    /// Lines of the standard input that could not be used, and orders that could not be obeyed.
    pub(super) mistakes: usize,
}

impl Script {
    /// A file is checked whole before anything is sent. `-` is obeyed as it is typed.
    pub(super) fn open(path: &Path) -> Result<Self> {
        if path == "-" {
            let (sender, input) = mpsc::sync_channel(64);
            std::thread::spawn(move || {
                let lines = (1..).zip(io::stdin().lock().split(b'\n').map_while(Result::ok));
                let mut lines = lines.map(|(number, octets)| match std::str::from_utf8(&octets) {
                    Ok(text) => read("the standard input", number, text.trim_start_matches('\u{feff}')),
                    Err(_) => Err(format!("the standard input:{number}: it is not UTF-8 text")),
                });
                lines.try_for_each(|line| sender.send(line))
            });
            return Ok(Self { input: Some(input), ..Self::default() });
        }
        let name = printable(&path.display().to_string()).into_owned();
        let text = file::read(path, &name).map_err(Usage)?;
        let lines = (1..).zip(file::lines(&text)).map(|(number, text)| read(&name, number, &text));
        let (lines, mistakes): (Vec<_>, Vec<_>) = lines.partition(Result::is_ok);
        if !mistakes.is_empty() {
            let reports = Vec::from_iter(mistakes.into_iter().filter_map(Result::err).take(20));
            return Err(Usage(reports.join("\nmcptt-lab: ")).into());
        }
        Ok(Self { lines: lines.into_iter().flatten().flatten().collect(), ..Self::default() })
    }

    pub(super) fn begin_with(&mut self, order: Order) {
        self.lines.push_front(Line::Order(order));
    }

    /// The next that is due at this time of the cell's. In virtual time, what is still to be typed is waited for.
    pub(super) fn next(&mut self, now: Duration, is_virtual: bool) -> Option<Order> {
        while self.resumes <= now {
            match self.lines.pop_front().or_else(|| self.typed(is_virtual))? {
                Line::Order(order) => return Some(order),
                Line::Wait(time) => self.resumes = now + time,
            }
        }
        None
    }

    fn typed(&mut self, waits: bool) -> Option<Line> {
        loop {
            let input = self.input.as_ref()?;
            match if waits { input.recv().map_err(TryRecvError::from) } else { input.try_recv() } {
                Ok(Ok(Some(line))) => return Some(line),
                Ok(Ok(None)) => {}
                Ok(Err(report)) => {
                    self.mistakes += 1;
                    warn(&report);
                }
                Err(TryRecvError::Empty) => return None,
                Err(TryRecvError::Disconnected) => self.input = None,
            }
        }
    }

    pub(super) fn is_over(&self, now: Duration) -> bool {
        self.lines.is_empty() && self.input.is_none() && self.resumes <= now
    }
}

/// `None` for a line with nothing on it. The error is a report for the user.
fn read(name: &str, number: usize, text: &str) -> Result<Option<Line>, String> {
    let line = |text| -> Parsed<Line> {
        let mut words = Words::new(text)?;
        // As in a drill.
        words.eat("cell");
        let line = match words.peek().unwrap_or_default().as_str() {
            "wait" if words.eat("wait") => Line::Wait(words.duration()?),
            verb if VERBS.contains(&verb) => Line::Order(Order::read(&mut words)?),
            other => {
                return Err(Flaw::unknown(other, "a word that begins a line", VERBS.iter().chain(&["wait"])));
            }
        };
        words.finish().map(|()| line)
    };
    let text = Some(uncommented(text)).filter(|text| !text.is_empty());
    text.map(line).transpose().map_err(|flaw| format!("{name}:{number}: {flaw}"))
}
