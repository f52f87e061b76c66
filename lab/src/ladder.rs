//! A message ladder for the terminal: a column for each radio, and a line for each multicast.

use std::io::{self, Write};
use std::time::SystemTime;

use mcptt_protocol::wire::monp::Message;

use crate::testbed::Packet;

const COLUMN: usize = 11;

pub(crate) struct Ladder<W> {
    out: W,
    radios: usize,
    start: Option<SystemTime>,
    last: Option<Run>,
}

/// A packet and the copies that followed it, which share one further line.
struct Run {
    sender: usize,
    payload: Vec<u8>,
    copies: Vec<SystemTime>,
}

impl<W: Write> Ladder<W> {
    pub(crate) fn new(out: W, radios: usize) -> Self {
        Self { out, radios, start: None, last: None }
    }

    /// One cell for each radio.
    pub(crate) fn row(&mut self, margin: &str, cells: &[String]) -> io::Result<()> {
        self.flush()?;
        let cells: String = cells.iter().map(|cell| format!("{cell:^COLUMN$}")).collect();
        writeln!(self.out, "{margin:>5} {}", cells.trim_end())
    }

    pub(crate) fn text(&mut self, text: &str) -> io::Result<()> {
        self.flush()?;
        writeln!(self.out, "{text}")
    }

    pub(crate) fn packet(&mut self, sender: usize, packet: Packet) -> io::Result<()> {
        if let Some(run) =
            self.last.as_mut().filter(|run| run.sender == sender && run.payload == packet.payload)
        {
            run.copies.push(packet.time);
            return Ok(());
        }
        self.flush()?;
        self.arrow(packet.time, sender, &label(&packet.payload))?;
        self.last = Some(Run { sender, payload: packet.payload, copies: Vec::new() });
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        let Some(Run { sender, copies, .. }) = self.last.take() else { return Ok(()) };
        let Some(&last) = copies.last() else { return Ok(()) };
        self.arrow(last, sender, &format!("  the same, {} more", copies.len()))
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

fn label(payload: &[u8]) -> String {
    let message = match Message::decode(payload) {
        Ok(message) => message,
        Err(error) => return format!("not MONP: {error}"),
    };
    let name = message.name().trim_start_matches("GROUP CALL ");
    match &message {
        Message::GroupCallAnnouncement(m) => {
            let flags = [(m.confirm_mode, ", confirm"), (m.probe_response, ", probe response")];
            let flags: String = flags.iter().filter(|(set, _)| *set).map(|(_, word)| *word).collect();
            format!("{name} call {}, {}{flags}", m.call_id, m.call_type)
        }
        _ => name.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, UNIX_EPOCH};

    use super::*;

    #[test]
    fn copies_of_a_packet_share_a_line() {
        let mut ladder = Ladder::new(Vec::new(), 3);
        ladder.row("s", &["a", "b", "c"].map(String::from)).unwrap();
        let probe = &b"\x01\x00\x01g"[..];
        for (milliseconds, sender, payload) in
            [(0, 0, probe), (40, 0, probe), (80, 0, probe), (90, 1, probe), (99, 2, b"?")]
        {
            let time = UNIX_EPOCH + Duration::from_millis(milliseconds);
            let packet = Packet { time, from: [0; 4].into(), ttl: 0, dscp: 0, payload: payload.to_vec() };
            ladder.packet(sender, packet).unwrap();
        }
        let expected = "    s      a          b          c
 0.00      o---------->---------->  PROBE
 0.08      o---------->---------->    the same, 2 more
 0.09      <----------o---------->  PROBE
 0.10      <----------<----------o  not MONP: unknown message type 0x3f
";
        assert_eq!(String::from_utf8(ladder.out).unwrap(), expected);
    }
}
