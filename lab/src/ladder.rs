//! A message ladder for the terminal: a column for each radio, and a line for each multicast.

use std::io::{self, Write};
use std::time::SystemTime;

use mcptt_protocol::Traffic;
use mcptt_protocol::api::CallType;
use mcptt_protocol::wire::amr::Format;
use mcptt_protocol::wire::floor::{self, Kind};
use mcptt_protocol::wire::monp::Message;
use mcptt_protocol::wire::{DecodeError, rtp};

use crate::testbed::Packet;

const COLUMN: usize = 11;

pub(crate) struct Ladder<W> {
    out: W,
    radios: usize,
    start: Option<SystemTime>,
    /// What has been drawn since the last row.
    runs: Vec<Run>,
}

/// A packet and those like it that followed, which are summed up when something new comes.
struct Run {
    sender: usize,
    label: Label,
    copies: Vec<SystemTime>,
}

#[derive(PartialEq)]
struct Label {
    name: String,
    details: String,
}

impl<W: Write> Ladder<W> {
    pub(crate) fn new(out: W, radios: usize) -> Self {
        Self { out, radios, start: None, runs: Vec::new() }
    }

    /// One cell for each radio.
    pub(crate) fn row(&mut self, margin: &str, cells: &[String]) -> io::Result<()> {
        self.flush()?;
        self.runs.clear();
        let cells: String = cells.iter().map(|cell| format!("{cell:^COLUMN$}")).collect();
        writeln!(self.out, "{margin:>5} {}", cells.trim_end())
    }

    pub(crate) fn text(&mut self, text: &str) -> io::Result<()> {
        self.flush()?;
        writeln!(self.out, "{text}")
    }

    pub(crate) fn packet(&mut self, sender: usize, traffic: Traffic, packet: &Packet) -> io::Result<()> {
        let labels = match traffic {
            Traffic::Floor => floor_labels(&packet.payload),
            Traffic::Speech => speech_label(&packet.payload).map(|label| vec![label]),
            _ => monp_label(&packet.payload).map(|label| vec![label]),
        };
        for label in labels.unwrap_or_else(|error| vec![Label::new("malformed", format!(": {error}"))]) {
            if let Some(run) = self.runs.iter_mut().find(|run| run.sender == sender && run.label == label) {
                run.copies.push(packet.time);
                continue;
            }
            self.flush()?;
            self.arrow(packet.time, sender, &format!("{}{}", label.name, label.details))?;
            self.runs.push(Run { sender, label, copies: Vec::new() });
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        let sum_up = |run: &mut Run| {
            let copies = std::mem::take(&mut run.copies);
            Some((*copies.last()?, run.sender, format!("  {}, {} more", run.label.name, copies.len())))
        };
        let mut lines: Vec<_> = self.runs.iter_mut().filter_map(sum_up).collect();
        lines.sort();
        lines.iter().try_for_each(|(time, sender, label)| self.arrow(*time, *sender, label))
    }

    fn arrow(&mut self, time: SystemTime, sender: usize, label: &str) -> io::Result<()> {
        let seconds = time.duration_since(*self.start.get_or_insert(time)).unwrap_or_default().as_secs_f64();
        let heads = (0..self.radios).map(|radio| match radio.cmp(&sender) {
            std::cmp::Ordering::Less => "<",
            std::cmp::Ordering::Equal => "o",
            std::cmp::Ordering::Greater => ">",
        });
        let arrow = heads.collect::<Vec<_>>().join(&"-".repeat(COLUMN - 1));
        writeln!(self.out, "{seconds:5.2} {:margin$}{arrow}  {label}", "", margin = COLUMN / 2)
    }
}

impl Label {
    fn new(name: &str, details: String) -> Self {
        Self { name: name.to_owned(), details }
    }
}

fn monp_label(payload: &[u8]) -> Result<Label, DecodeError> {
    let message = Message::decode(payload)?;
    let details = match &message {
        Message::GroupCallAnnouncement(m) => {
            let flags = [(m.confirm_mode, ", confirm"), (m.probe_response, ", probe response")];
            let flags: String = flags.iter().filter(|(set, _)| *set).map(|(_, word)| *word).collect();
            format!(" call {}, {}{flags}", m.call_id, m.call_type)
        }
        _ => String::new(),
    };
    Ok(Label::new(message.name().trim_start_matches("GROUP CALL "), details))
}

fn floor_labels(payload: &[u8]) -> Result<Vec<Label>, DecodeError> {
    let label = |m: &floor::Message| {
        let raised =
            m.indicator.map(floor::Indicator::call_type).filter(|&call_type| call_type > CallType::Basic);
        let details = match (m.kind, raised) {
            (Kind::Granted | Kind::Deny, _) => format!(" to {}", m.user),
            (Kind::Request, Some(raised)) => format!(", {raised}"),
            _ => String::new(),
        };
        Label::new(m.kind.name(), details)
    };
    Ok(floor::Message::decode_all(payload)?.iter().map(label).collect())
}

/// The lab's calls are started by its own radios, so the format is the one that they announce.
fn speech_label(payload: &[u8]) -> Result<Label, DecodeError> {
    let packet = rtp::Packet::decode(payload, Format::BandwidthEfficient)?;
    Ok(Label::new(if packet.has_speech() { "speech" } else { "RTP with no data" }, String::new()))
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, UNIX_EPOCH};

    use super::*;

    #[test]
    fn copies_of_a_packet_share_a_line() {
        let mut ladder = Ladder::new(Vec::new(), 3);
        ladder.row("s", &["a", "b", "c"].map(String::from)).unwrap();
        let probe = (Traffic::Signalling, &b"\x01\x00\x01g"[..]);
        let filler = (Traffic::Speech, &b"\x80\x61\0\0\0\0\0\0\0\0\0\0\xf7\xc0"[..]);
        for (milliseconds, sender, (traffic, payload)) in [
            (0, 0, probe),
            (10, 1, filler),
            (40, 0, probe),
            (70, 1, filler),
            (80, 0, probe),
            (99, 2, (Traffic::Floor, b"?")),
        ] {
            let time = UNIX_EPOCH + Duration::from_millis(milliseconds);
            let packet = Packet { time, from: [0; 4].into(), ttl: 0, dscp: 0, payload: payload.to_vec() };
            ladder.packet(sender, traffic, &packet).unwrap();
        }
        let expected = "    s      a          b          c
 0.00      o---------->---------->  PROBE
 0.01      <----------o---------->  RTP with no data
 0.07      <----------o---------->    RTP with no data, 1 more
 0.08      o---------->---------->    PROBE, 2 more
 0.10      <----------<----------o  malformed: cut short in the RTCP header
";
        assert_eq!(String::from_utf8(ladder.out).unwrap(), expected);
    }
}
