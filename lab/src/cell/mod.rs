//! `mcptt-lab cell`: a small cell that sends cell broadcast as GSMTAP. Drills have one too.
//!
//! | Module | Job |
//! |---|---|
//! | `order`, `script` | What it is told, and when |
//! | `transmitter` | The scheduler, and the messages that it has |
//! | `audience` | A receiver in each mode, to say how much of the channel it had to read |

mod audience;
pub(crate) mod order;
mod script;
mod transmitter;

use std::fs::File;
use std::io::{BufWriter, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::path::PathBuf;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, ensure};
use clap::value_parser;
use mcptt_cell_broadcast::wire::{Channel, SLOT_INTERVAL};
use mcptt_cell_broadcast::{Category, Schedules, Topics};
use mcptt_protocol::api::printable;

use crate::drill::{Flaw, Text};
use crate::journal::Datagram;
use crate::report::Capture;
use crate::{Usage, interrupt, say, warn};
use audience::Audience;
pub(crate) use order::Order;
use script::Script;
pub(crate) use transmitter::Transmitter;

/// Where a capture says that the datagrams came from, if none was sent.
const SOURCE_PORT: u16 = 50_000;

/// Be a small GSM cell, and send cell broadcast messages as GSMTAP
///
/// It runs until each message has been sent as often as was asked, or until it is interrupted. It then says how much
/// of the channel a receiver had to read, with and without DRX.
///
/// A message's fields are category=severe or id=4373 (by default it is a test), language=en, every=30s, times=3,
/// urgent=true, channel=extended, scope=cell, code=1 and update=1.
#[derive(clap::Args)]
pub(crate) struct Options {
    /// The text of a message
    #[arg(required_unless_present = "script")]
    text: Option<String>,
    /// Its fields
    #[arg(value_name = "KEY=VALUE")]
    fields: Vec<String>,
    /// Lines such as: warn "TEXT" KEY=VALUE, wait 10s, and cancel id=4373. With -, they are obeyed as they are typed
    #[arg(long, value_name = "FILE")]
    script: Option<PathBuf>,
    /// Where to send
    #[arg(long, value_name = "ADDRESS:PORT", default_value = "127.0.0.1:4729")]
    to: SocketAddr,
    /// The cell's carrier
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u16).range(..1024))]
    arfcn: u16,
    /// The slots of a schedule period. With 0 it sends no schedules, and receivers cannot use DRX
    #[arg(long, value_name = "SLOTS", default_value_t = Schedules::default().period)]
    #[arg(value_parser = value_parser!(u8).range(..=48))]
    period: u8,
    /// How many of them are kept for urgent messages, with reading advised [default: 1]
    #[arg(long, value_name = "SLOTS")]
    reserved: Option<u8>,
    /// Stop after this much of the cell's time, such as 90s or 24h
    #[arg(long = "for", value_name = "DURATION", value_parser = humantime::parse_duration)]
    time: Option<Duration>,
    /// Run this many times faster than a real cell
    #[arg(long, value_name = "N", default_value_t = 1, conflicts_with = "sim")]
    #[arg(value_parser = value_parser!(u32).range(1..=1000))]
    speed: u32,
    /// Send nothing, and run in virtual time
    #[arg(long, requires = "time")]
    sim: bool,
    /// Write what is sent to a pcapng file, which is replaced
    #[arg(long, value_name = "FILE")]
    capture: Option<PathBuf>,
    /// What the receivers of the closing figures want
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "warnings")]
    topics: Vec<Topics>,
    /// Print only the closing figures, as one JSON object
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    let mut script = options.script.as_deref().map(Script::open).transpose()?.unwrap_or_default();
    options.order().map_err(usage)?.into_iter().for_each(|order| script.begin_with(order));
    let utc = if options.sim { UNIX_EPOCH } else { SystemTime::now() };
    let mut cell = Transmitter::new(utc, options.schedules().map_err(usage)?, options.arfcn);
    let mut outlet = (!options.sim).then(|| Outlet::open(options.to)).transpose()?;
    let from = outlet.as_ref().map_or(Ok(beside(options.to, SOURCE_PORT)), |it| it.socket.local_addr())?;
    let create =
        |path: &PathBuf| File::create(path).with_context(|| format!("cannot write {}", path.display()));
    let file = options.capture.as_ref().map(create).transpose()?;
    let mut capture = file.map(|file| Capture::new(BufWriter::new(file))).transpose()?;
    let mut audience = Audience::new(options.topics.iter().cloned().collect(), from);
    interrupt::catch()?;

    let start = Instant::now();
    while interrupt::check().is_ok() && options.time.is_none_or(|time| cell.elapsed() < time) {
        let now = cell.elapsed();
        if !options.sim {
            std::thread::sleep((now / options.speed).saturating_sub(start.elapsed()));
        }
        while let Some(order) = script.next(now, options.sim) {
            match cell.obey(&order) {
                Ok(()) => tell(&cell, &order, options.json),
                Err(error) => {
                    script.mistakes += 1;
                    warn(&error.to_string());
                }
            }
        }
        if options.time.is_none() && script.is_over(now) && cell.is_idle() {
            break;
        }
        let payload = cell.next_datagram();
        outlet.iter_mut().try_for_each(|outlet| outlet.send(&payload))?;
        audience.hear(now, &payload, cell.orders.iter().any(|(_, it)| it.channel == Channel::Extended))?;
        if let Some(capture) = &mut capture {
            let time = utc.duration_since(UNIX_EPOCH).unwrap_or_default() + now / options.speed;
            let datagram = Datagram { from, to: options.to, ttl: 64, dscp: 0, payload: payload.into() };
            capture.add(time, 0, &datagram, None).context("cannot write the capture")?;
        }
    }
    capture.map(Capture::finish).transpose().context("cannot write the capture")?;
    say(&audience.report(cell.blocks, cell.elapsed(), options.json));
    ensure!(script.mistakes == 0, "{} of the orders could not be carried out", script.mistakes);
    Ok(())
}

fn usage(flaw: Flaw) -> Usage {
    Usage(flaw.to_string())
}

impl Options {
    fn order(&self) -> Result<Option<Order>, Flaw> {
        let field = |word: &String| {
            let flaw = || Flaw::new(format!("\"{word}\" is not KEY=VALUE"), "put the whole text in quotes");
            let (key, value) = word.split_once('=').ok_or_else(flaw)?;
            Ok((key.to_lowercase(), Text { text: value.to_owned(), quoted: false }))
        };
        let fields = self.fields.iter().map(field).collect::<Result<_, _>>()?;
        self.text.clone().map(|text| Order::warn(text, fields)).transpose()
    }

    fn schedules(&self) -> Result<Option<Schedules>, Flaw> {
        let mut schedules = Schedules::default();
        let most = self.period.saturating_sub(1);
        (schedules.period, schedules.reserved) =
            (self.period, self.reserved.unwrap_or(schedules.reserved.min(most)));
        if schedules.reserved > most {
            return Err(Flaw::new("--reserved leaves no slot of the period", format!("use at most {most}")));
        }
        Ok((self.period > 0).then_some(schedules))
    }
}

fn tell(cell: &Transmitter, order: &Order, json: bool) {
    let time = cell.elapsed().as_secs_f64();
    let words = match (order, cell.orders.last()) {
        (Order::Warn { .. }, Some((message, broadcast))) => {
            let load = cell.load(broadcast.channel);
            if load > 1.0 {
                warn(&format!(
                    "the channel is asked for {:.0}% of what it carries, so repeats will be late",
                    100.0 * load
                ));
            }
            let (category, pages) = (Category::of(message.id), broadcast.pages.len());
            let every = (SLOT_INTERVAL * broadcast.period.into()).as_secs_f64();
            format!(
                "sending {category} [{} {:#06x}] in {pages} page{}, every {every:.1} s{}{}: {:?}",
                message.id,
                message.serial.0,
                if pages == 1 { "" } else { "s" },
                broadcast.times.map(|times| format!(", {times} in all")).unwrap_or_default(),
                if broadcast.urgent { ", urgent" } else { "" },
                message.text
            )
        }
        _ => format!("cancelled; {} left", cell.orders.len()),
    };
    if !json {
        say(&printable(&format!("{time:7.1} s  {words}")));
    }
}

/// This host's loopback address, in the IP version of that one.
pub(crate) fn beside(address: SocketAddr, port: u16) -> SocketAddr {
    (if address.is_ipv4() { IpAddr::from(Ipv4Addr::LOCALHOST) } else { Ipv6Addr::LOCALHOST.into() }, port)
        .into()
}

struct Outlet {
    socket: UdpSocket,
    to: SocketAddr,
    was_refused: bool,
}

impl Outlet {
    fn open(to: SocketAddr) -> Result<Self> {
        let any: IpAddr =
            if to.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
        // Only a connected socket learns that nobody listens.
        let socket = UdpSocket::bind((any, 0)).and_then(|socket| socket.connect(to).map(|()| socket));
        Ok(Self { socket: socket.with_context(|| format!("cannot send to {to}"))?, to, was_refused: false })
    }

    /// A cell sends whether anybody listens or not.
    fn send(&mut self, payload: &[u8]) -> Result<()> {
        loop {
            match self.socket.send(payload) {
                // That is about an earlier datagram, and this one has not left.
                Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
                    if !std::mem::replace(&mut self.was_refused, true) {
                        warn(&format!(
                            "nothing listens on {} yet: see [cell_broadcast] in mcpttd.toml(5)",
                            self.to
                        ));
                    }
                }
                sent => return sent.map(drop).with_context(|| format!("cannot send to {}", self.to)),
            }
        }
    }
}
