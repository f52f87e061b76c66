//! `decode` without its files, thread and signals, for the fuzz target.

use super::capture::Capture;
use super::cell_broadcast::CellBroadcast;
use super::print::{Printer, Style};
use super::tally::Tally;
use super::{USUAL_PORTS, show};
use crate::dissect::Dissector;

/// What would be printed of a capture, up to any damage: as JSON, and in words with the closing lines.
pub fn decode_capture(content: &[u8], keeps_copies: bool) -> std::io::Result<[Vec<u8>; 2]> {
    let mut capture = Capture::open(content, keeps_copies).map_err(std::io::Error::other)?;
    let (mut dissector, mut tally) = (Dissector::default(), Tally::default());
    USUAL_PORTS.into_iter().for_each(|(port, traffic)| dissector.expect(port, traffic));
    let (mut cell, mut json, mut words) = (CellBroadcast::new([]), Vec::new(), Vec::new());
    let mut printers =
        [Printer::new(&mut json, Style::Json, false), Printer::new(&mut words, Style::Fields, true)];
    while let Ok(Some(packet)) = capture.next() {
        let Ok(datagram) = packet.inspect_err(|&reason| tally.skip(reason)) else { continue };
        show(&datagram, &mut dissector, &mut cell, &mut tally, &mut printers)?;
    }
    printers.into_iter().try_for_each(Printer::finish)?;
    words.extend(tally.lines().join("\n").bytes());
    Ok([json, words])
}
