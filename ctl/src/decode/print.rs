//! Messages as lines of text or JSON.

use std::io::{self, Write};
use std::time::{Duration, Instant, UNIX_EPOCH};

use mcptt_protocol::api::printable;
use serde_json::{Map, Value, json};

use super::TRUNCATED;
use super::capture::Datagram;
use super::cell_broadcast::Finding;
use super::speech::{Rtp, Run, Runs};
use crate::dissect::{PROTECTED, Reading, kind_of};

/// How long a live capture's speech may go unreported.
const LONGEST_HOLD: Duration = Duration::from_secs(1);
/// RFC 3339 has no later date.
const YEAR_10000: Duration = Duration::from_secs(253_402_300_800);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Style {
    Lines,
    Fields,
    Json,
}

pub(super) struct Printer<W> {
    output: W,
    style: Style,
    sums_up_speech: bool,
    runs: Runs,
    held_since: Option<Instant>,
    /// Of the longest source and destination so far.
    widths: [usize; 2],
}

impl<W: Write> Printer<W> {
    pub(super) fn new(output: W, style: Style, sums_up_speech: bool) -> Self {
        Self { output, style, sums_up_speech, runs: Runs::default(), held_since: None, widths: [0; 2] }
    }

    pub(super) fn print(&mut self, datagram: &Datagram, reading: &Reading) -> io::Result<()> {
        if let Some(rtp) = Rtp::of(datagram, reading).filter(|_| self.sums_up_speech) {
            self.held_since.get_or_insert_with(Instant::now);
            return self.runs.add(rtp, datagram, reading).iter().try_for_each(|run| self.run(run));
        }
        self.message(datagram, &reading.short_name(), &gist(reading), &reading.fields)
    }

    pub(super) fn finding(
        &mut self,
        datagram: &Datagram,
        Finding { name, gist, fields }: &Finding,
    ) -> io::Result<()> {
        self.message(datagram, name, gist, fields)
    }

    fn message(
        &mut self,
        datagram: &Datagram,
        name: &str,
        gist: &str,
        fields: &Map<String, Value>,
    ) -> io::Result<()> {
        // So the lines stay in the capture's order.
        self.end_runs()?;
        if self.style == Style::Json {
            let object = json!({
                "packet": datagram.number,
                "time": date(datagram.time),
                "source": datagram.source,
                "destination": datagram.destination,
                "kind": kind_of(name),
                "fields": fields,
            });
            return self.line(&object.to_string());
        }
        self.headline(datagram, name, gist)?;
        if self.style == Style::Fields {
            self.fields(datagram, fields)?;
        }
        Ok(())
    }

    /// For when a live capture has nothing more to give just now.
    pub(super) fn catch_up(&mut self) -> io::Result<()> {
        if self.held_since.is_some_and(|since| since.elapsed() >= LONGEST_HOLD) {
            self.end_runs()?;
        }
        self.output.flush()
    }

    pub(super) fn finish(mut self) -> io::Result<()> {
        self.end_runs()?;
        self.output.flush()
    }

    fn end_runs(&mut self) -> io::Result<()> {
        self.held_since = None;
        self.runs.end().iter().try_for_each(|run| self.run(run))
    }

    fn run(&mut self, run: &Run) -> io::Result<()> {
        self.headline(&run.first, &run.reading.short_name(), &run.gist())?;
        if self.style == Style::Fields {
            self.fields(&run.first, &run.reading.fields)?;
        }
        Ok(())
    }

    fn headline(&mut self, datagram: &Datagram, name: &str, gist: &str) -> io::Result<()> {
        let date = date(datagram.time);
        let time = date.as_ref().map_or("--:--:--.---", |date| &date["YYYY-MM-DDT".len()..][..12]);
        let [source, destination] = [datagram.source, datagram.destination].map(|end| end.ip().to_string());
        let [left, right] = [self.widths[0].max(source.len()), self.widths[1].max(destination.len())];
        self.widths = [left, right];
        self.line(format!("{time} {source:left$} > {destination:right$}  {name} {gist}").trim_end())
    }

    fn fields(&mut self, datagram: &Datagram, fields: &Map<String, Value>) -> io::Result<()> {
        let (from, to) = (datagram.source.port(), datagram.destination.port());
        self.line(&format!("    packet {}, port {from} > {to}", datagram.number))?;
        for (key, value) in fields {
            match value {
                Value::Null => {}
                Value::String(body) if key == "sdp" => {
                    self.line("    sdp:")?;
                    body.lines().try_for_each(|line| self.line(&format!("        {line}")))?;
                }
                Value::Array(slots) if key == "slots" => {
                    slots.iter().try_for_each(|slot| self.line(&format!("    {slot}")))?
                }
                Value::String(text) => self.line(&format!("    {key}: {text}"))?,
                _ => {
                    let date =
                        date(value.as_u64().filter(|_| key.ends_with("_time")).map(Duration::from_secs));
                    let date = date.map(|date| format!(" ({})", date.replace(".000000", "")));
                    self.line(&format!("    {key}: {value}{}", date.unwrap_or_default()))?;
                }
            }
        }
        Ok(())
    }

    /// All output passes here.
    fn line(&mut self, text: &str) -> io::Result<()> {
        writeln!(self.output, "{}", printable(text))
    }
}

fn gist(reading: &Reading) -> String {
    let field = |key| reading.fields.get(key).unwrap_or(&Value::Null);
    if reading.name == TRUNCATED {
        format!("by the capture: {} of {} octets", field("captured"), field("length"))
    } else if field("sequence").is_number() && reading.name != PROTECTED {
        format!("sequence {}", field("sequence"))
    } else {
        reading.gist()
    }
}

fn date(time: Option<Duration>) -> Option<String> {
    let time = time.filter(|&time| time < YEAR_10000)?;
    Some(humantime::format_rfc3339_micros(UNIX_EPOCH + time).to_string())
}
