//! `mcptt-lab demo`: three radios go through a call. All that it shows is read from the wire or from a daemon.

use std::io::{self, Stdout};
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use mcptt_protocol::api::Action::{self, Downgrade, Release, Start, Upgrade};
use mcptt_protocol::api::CallType::{Basic, Emergency, ImminentPeril};
use mcptt_protocol::api::{CallState, Command, Snapshot, TypeState};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::ladder::Ladder;
use crate::radio::Radio;
use crate::testbed::{Host, Network, Tap, isolation};

const GROUP: &str = "fireground";
const ADDRESS: IpAddr = IpAddr::V4(Ipv4Addr::new(239, 255, 80, 1));
const NAMES: [&str; 3] = ["chief", "engine1", "medic"];
const CHIEF: usize = 0;
const ENGINE1: usize = 1;
const MEDIC: usize = 2;

/// How long any one step may take.
const PATIENCE: Duration = Duration::from_secs(20);

/// Who acts and how, the same as a command line, and the states that every radio must then reach.
type Step = (&'static [usize], Action, &'static str, (CallState, TypeState));

const SCRIPT: [Step; 6] = [
    (&[CHIEF], Start(Basic), "call", (CallState::S3, TypeState::T2)),
    (&[ENGINE1], Upgrade(Emergency), "upgrade emergency", (CallState::S3, TypeState::T1)),
    (&[ENGINE1], Downgrade, "downgrade", (CallState::S3, TypeState::T2)),
    (&[MEDIC], Upgrade(ImminentPeril), "upgrade imminent-peril", (CallState::S3, TypeState::T3)),
    (&[MEDIC], Downgrade, "downgrade", (CallState::S3, TypeState::T2)),
    (&[CHIEF, ENGINE1, MEDIC], Release, "release", (CallState::S6, TypeState::T0)),
];

pub(crate) fn run(loopback: bool) -> Result<()> {
    let isolated = if loopback { Err(None) } else { isolation::enter()?.map_err(Some) };
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register(signal, Arc::clone(&interrupted))?;
    }

    let mut ladder = Ladder::new(io::stdout(), NAMES.len());
    if let Err(Some(reason)) = &isolated {
        ladder.text(&format!("Network namespaces are not available here ({reason})."))?;
    }
    let (mut network, place) = match isolated {
        Ok(()) => (Network::bridged()?, "each in its own network namespace"),
        Err(_) => (Network::loopback()?, "all on the loopback interface"),
    };
    let (port, group) = (network.port(), (ADDRESS, network.port()).into());
    ladder.text(&format!(
        "Three mcpttd daemons, {place}.\nThe arrows are the packets that crossed {group}.\n"
    ))?;

    // Declared before the radios, so that it is removed after they have ended.
    let directory =
        tempfile::Builder::new().prefix("mcptt-lab-").tempdir().context("cannot make a directory")?;
    let tap = Tap::open(network.observer(), group)?;
    let mut demo = Demo { radios: Vec::new(), tap, ladder, interrupted };
    for name in NAMES {
        let host = network.add_host()?;
        let config = config(name, &host, port);
        demo.radios.push(Radio::start(name, host, &config, directory.path())?);
    }
    demo.play()
}

/// Three timers are shorter than their defaults, to keep the demo brief.
fn config(name: &str, host: &Host, port: u16) -> String {
    let (interface, own_address) = (host.interface, host.ipv4());
    format!(
        r#"user = {{ id = "sip:{name}@fire.example" }}
network = {{ interface = "{interface}", address = "{own_address}", port = {port} }}
timers = {{ tfg5 = "1s", tfg11 = "250ms", tfg12 = "250ms" }}
group = [{{ name = "{GROUP}", id = "sip:{GROUP}@fire.example", address = "{ADDRESS}", confirm = true }}]"#
    )
}

struct Demo {
    radios: Vec<Radio>,
    tap: Tap,
    ladder: Ladder<Stdout>,
    interrupted: Arc<AtomicBool>,
}

impl Demo {
    fn play(&mut self) -> Result<()> {
        self.watch_until("the links to come up", |radio| radio.link.up)?;
        self.ladder.row("time", &NAMES.map(String::from))?;
        self.settle((CallState::S1, TypeState::T0))?;

        for (actors, action, words, states) in SCRIPT {
            let who: Vec<&str> = actors.iter().map(|&actor| NAMES[actor]).collect();
            self.ladder.text(&format!("{}$ mcpttctl {words}", who.join(", ")))?;
            for &actor in actors {
                self.radios[actor].client()?.command(&Command::for_group(GROUP, action))?;
            }
            self.settle(states)?;
        }
        self.ladder.text("Leaving sends nothing. Once the group is quiet, each radio forgets the call.")?;
        self.settle((CallState::S1, TypeState::T0))
    }

    /// Waits until every radio is in these states with nothing left to send again, and shows what they report.
    fn settle(&mut self, states: (CallState, TypeState)) -> Result<()> {
        let snapshots = self.watch_until(&format!("{} {}", states.0, states.1), |radio| {
            radio.groups.iter().all(|group| {
                let repeating =
                    ["REPEAT", "TFG11", "TFG12"].iter().any(|timer| group.timers.contains_key(*timer));
                (group.state, group.type_state) == states && !repeating
            })
        })?;
        let groups = snapshots.iter().flat_map(|radio| &radio.groups);
        let cells: Vec<String> =
            groups.map(|group| format!("{} {}", group.state, group.type_state)).collect();
        Ok(self.ladder.row("", &cells)?)
    }

    /// Draws packets until every radio's snapshot passes the test.
    fn watch_until(&mut self, what: &str, test: impl Fn(&Snapshot) -> bool) -> Result<Vec<Snapshot>> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let snapshots: Option<Vec<Snapshot>> =
                self.radios.iter_mut().map(Radio::status).collect::<Result<_>>()?;
            // Whatever led to these snapshots has been sent by now.
            let pause = Instant::now() + Duration::from_millis(20);
            while let Some(packet) = self.tap.receive(pause)? {
                if let Some(sender) = self.radios.iter().position(|radio| radio.host.ipv4() == packet.from) {
                    self.ladder.packet(sender, packet)?;
                }
            }
            match snapshots {
                _ if self.interrupted.load(Ordering::Relaxed) => bail!("interrupted"),
                Some(snapshots) if snapshots.iter().all(&test) => return Ok(snapshots),
                _ if Instant::now() > deadline => bail!("timed out waiting for {what}: {snapshots:#?}"),
                _ => {}
            }
        }
    }
}
