//! `mcpttctl decode`: the MCPTT and cell broadcast messages in a capture.

mod capture;
mod cell_broadcast;
pub(crate) mod in_memory;
mod print;
mod speech;
mod tally;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, IsTerminal};
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};

use mcptt_protocol::Traffic;
use serde_json::Map;

use crate::audio::PIPE;
use crate::cli::{Failure, note};
use crate::dissect::{Dissector, Reading};
use crate::interrupt::Interrupt;
use crate::key::KeyFile;
use crate::options::Decoding;
use capture::{Capture, Datagram, Packet, Skipped};
use cell_broadcast::CellBroadcast;
use print::{Printer, Style};
use tally::Tally;

/// A group's, unless it is configured otherwise.
const USUAL_PORTS: [(u16, Traffic); 2] = [(20000, Traffic::Speech), (20002, Traffic::Floor)];
const READ_AHEAD: usize = 256;
/// The name of a message that the snap length has cut.
const TRUNCATED: &str = "truncated";

pub(crate) fn run(options: &Decoding, json: bool) -> Result<(), Failure> {
    let file = &options.file;
    let name = if file == PIPE { "the standard input".to_owned() } else { file.display().to_string() };
    let unusable = |problem: String| Failure::Usage(format!("cannot decode {name}: {problem}"));
    let mut dissector = dissector(options)?;
    let mut cell = CellBroadcast::new(options.gsmtap_port.iter().map(|port| port.get()));
    let input = open(file).map_err(|error| unusable(error.to_string()))?;
    let is_live = !input.metadata().is_ok_and(|metadata| metadata.is_file());
    let capture = Capture::open(BufReader::new(input), options.copies);
    let packets = read_ahead(capture.map_err(|error| unusable(error.to_string()))?);

    let style = match options {
        _ if json => Style::Json,
        Decoding { fields: true, .. } => Style::Fields,
        _ => Style::Lines,
    };
    let mut printer = Printer::new(BufWriter::new(io::stdout()), style, !options.speech && !json);
    let (mut tally, interrupt) = (Tally::default(), Interrupt::catch()?);
    let ending = loop {
        if interrupt.came() {
            // That is how a live capture is meant to end.
            break if is_live { Ok(()) } else { interrupt.check() };
        }
        let next = match packets.try_recv() {
            Ok(packet) => Ok(packet),
            Err(_) => {
                if is_live {
                    printer.catch_up().map_err(Failure::Output)?;
                }
                packets.recv_timeout(Interrupt::LONGEST_WAIT)
            }
        };
        match next {
            Ok(Ok(Ok(datagram))) => {
                show(&datagram, &mut dissector, &mut cell, &mut tally, std::slice::from_mut(&mut printer))
                    .map_err(Failure::Output)?
            }
            Ok(Ok(Err(reason))) => tally.skip(reason),
            Ok(Err(error)) => {
                break Err(Failure::Failed(format!("cannot decode the rest of {name}: {error}")));
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => break Ok(()),
        }
    };
    printer.finish().map_err(Failure::Output)?;
    if let Some(Skipped::LinkType(number)) = tally.only_reason() {
        return Err(unusable(format!(
            "its link type is {number}, not Ethernet, Linux cooked, raw IP or loopback. Capture with `-i any`."
        )));
    }
    tally.lines().iter().for_each(|line| note(line));
    ending
}

fn open(file: &Path) -> io::Result<File> {
    let input =
        if file == PIPE { io::stdin().as_fd().try_clone_to_owned()?.into() } else { File::open(file)? };
    if input.is_terminal() {
        return Err(io::Error::other("it is a terminal. Name a file, or pipe `tcpdump -U -w -` into this."));
    }
    Ok(input)
}

fn dissector(options: &Decoding) -> Result<Dissector, Failure> {
    let mut named = BTreeMap::new();
    for (ports, traffic) in [
        (&options.port, Traffic::Signalling),
        (&options.speech_port, Traffic::Speech),
        (&options.floor_port, Traffic::Floor),
    ] {
        for port in ports {
            if named.insert(port.get(), traffic).is_some_and(|other| other != traffic) {
                return Err(Failure::Usage(format!(
                    "Port {port} cannot carry two kinds of traffic. Name it once."
                )));
            }
        }
    }
    let mut dissector = Dissector::default();
    USUAL_PORTS.into_iter().chain(named).for_each(|(port, traffic)| dissector.expect(port, traffic));
    for file in &options.key_file {
        dissector.add_keys(&KeyFile::open(file)?.keys);
    }
    Ok(dissector)
}

/// On a thread of its own, so that a pipe with nothing in it holds up neither the output nor Ctrl-C.
fn read_ahead(mut capture: Capture<BufReader<File>>) -> Receiver<Result<Packet, capture::Error>> {
    let (sender, packets) = mpsc::sync_channel(READ_AHEAD);
    std::thread::spawn(move || {
        while let Some(packet) = capture.next().transpose() {
            let is_last = packet.is_err();
            if sender.send(packet).is_err() || is_last {
                break;
            }
        }
    });
    packets
}

/// A port that carries MCPTT is never taken for GSMTAP's.
fn show(
    datagram: &Datagram,
    dissector: &mut Dissector,
    cell: &mut CellBroadcast,
    tally: &mut Tally,
    printers: &mut [Printer<impl io::Write>],
) -> io::Result<()> {
    let readings = read(dissector, datagram);
    if readings.is_empty() && cell.takes(datagram) {
        let finding = cell.read(datagram);
        tally.add_gsmtap(datagram, cell.receiver.counts());
        return finding
            .map_or(Ok(()), |found| printers.iter_mut().try_for_each(|it| it.finding(datagram, &found)));
    }
    tally.add(datagram, &readings);
    printers.iter_mut().try_for_each(|printer| readings.iter().try_for_each(|it| printer.print(datagram, it)))
}

fn read(dissector: &mut Dissector, datagram: &Datagram) -> Vec<Reading> {
    let mut readings = dissector.read(datagram.destination.port(), &datagram.payload);
    let (captured, length) = (datagram.payload.len(), datagram.length);
    // What is left may look malformed, or look whole and lack its optional elements. Neither is what was sent.
    if let Some(&Reading { traffic, .. }) = readings.first().filter(|_| captured < length) {
        let fields = Map::from_iter([("captured".into(), captured.into()), ("length".into(), length.into())]);
        readings = vec![Reading { traffic, name: TRUNCATED, fields }];
    }
    readings
}
