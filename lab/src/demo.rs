//! `mcptt-lab demo`: three radios go through a call. All that it shows is read from the wire or from a program.

use std::fs;
use std::io::{self, Stdout};
use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, bail, ensure};
use mcptt_protocol::Traffic;
use mcptt_protocol::api::Action::{self, Downgrade, Release, Start, Upgrade};
use mcptt_protocol::api::CallState::{S1, S3, S6};
use mcptt_protocol::api::CallType::{Basic, ImminentPeril};
use mcptt_protocol::api::TypeState::{T0, T1, T2, T3};
use mcptt_protocol::api::{CallState, Command, Snapshot, TypeState};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::ladder::Ladder;
use crate::program::Program;
use crate::radio::Radio;
use crate::testbed::{Host, Network, Packet, Ports, Tap, isolation};

const GROUP: &str = "fireground";
const ADDRESS: IpAddr = IpAddr::V4(Ipv4Addr::new(239, 255, 80, 1));
const NAMES: [&str; 3] = ["chief", "engine1", "medic"];
const CHIEF: usize = 0;
const ENGINE1: usize = 1;
const MEDIC: usize = 2;

/// `speech/README.md` says how these were made.
const SPEECH: [(&str, &[u8]); 2] = [
    ("orders.awb", include_bytes!("../speech/orders.awb")),
    ("mayday.awb", include_bytes!("../speech/mayday.awb")),
];
/// The packets of the chief's orders that the medic hears before the mayday: 3 s.
const BEFORE_THE_MAYDAY: u64 = 150;
const RECORDING: &str = "heard.wav";

/// How long any one step may take.
const PATIENCE: Duration = Duration::from_secs(30);

pub(crate) fn run(loopback: bool, output: &Path) -> Result<()> {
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
    ladder.text(&format!(
        "Three mcpttd daemons, {place}.\nThe arrows are the packets that they sent to {ADDRESS}.\n"
    ))?;

    // Declared before the radios, so that it is removed after they have ended.
    let directory =
        tempfile::Builder::new().prefix("mcptt-lab-").tempdir().context("cannot make a directory")?;
    for (name, content) in SPEECH {
        fs::write(directory.path().join(name), content)?;
    }
    let ports = network.ports();
    let mut demo = Demo { radios: Vec::new(), taps: Vec::new(), undrawn: Vec::new(), ladder, interrupted };
    for (traffic, port) in
        [(Traffic::Signalling, ports.monp), (Traffic::Floor, ports.floor), (Traffic::Speech, ports.speech)]
    {
        demo.taps.push((traffic, Tap::open(network.observer(), (ADDRESS, port).into())?));
    }
    for name in NAMES {
        let host = network.add_host()?;
        let config = config(name, &host, ports);
        demo.radios.push(Radio::start(name, host, &config, directory.path())?);
    }
    demo.play()?;

    fs::copy(directory.path().join(RECORDING), output)
        .with_context(|| format!("cannot write {}; name another file with --output", output.display()))?;
    Ok(demo.ladder.text(&format!("\nWhat the medic heard is in {}.", output.display()))?)
}

/// Three timers are shorter than their defaults, to keep the demo brief.
fn config(name: &str, host: &Host, Ports { monp, speech, floor }: Ports) -> String {
    let (interface, own_address) = (host.interface, host.ipv4());
    format!(
        r#"user = {{ id = "sip:{name}@fire.example" }}
network = {{ interface = "{interface}", address = "{own_address}", port = {monp} }}
timers = {{ tfg5 = "1s", tfg11 = "250ms", tfg12 = "250ms" }}
[[group]]
name = "{GROUP}"
id = "sip:{GROUP}@fire.example"
address = "{ADDRESS}"
speech_port = {speech}
floor_port = {floor}
confirm = true"#
    )
}

struct Demo {
    radios: Vec<Radio>,
    taps: Vec<(Traffic, Tap)>,
    /// Packets that one from another tap may yet have to be drawn before.
    undrawn: Vec<(Traffic, Packet)>,
    ladder: Ladder<Stdout>,
    interrupted: Arc<AtomicBool>,
}

/// The story.
impl Demo {
    fn play(&mut self) -> Result<()> {
        self.watch_until("the links to come up", |radios| Ok(radios.iter().all(|radio| radio.link.up)))?;
        self.ladder.row("time", &NAMES.map(String::from))?;
        self.settle(S1, T0)?;

        self.act(&[CHIEF], Start(Basic), "call", S3, T2)?;
        self.talk()?;
        self.act(&[ENGINE1], Downgrade, "downgrade", S3, T2)?;
        self.act(&[MEDIC], Upgrade(ImminentPeril), "upgrade imminent-peril", S3, T3)?;
        self.act(&[MEDIC], Downgrade, "downgrade", S3, T2)?;
        self.act(&[CHIEF, ENGINE1, MEDIC], Release, "release", S6, T0)?;
        self.ladder.text("Leaving sends nothing. Once the group is quiet, each radio forgets the call.")?;
        self.settle(S1, T0)
    }

    /// The chief talks, engine1 cuts in with an emergency, and the medic records both.
    fn talk(&mut self) -> Result<()> {
        let listen = self.start(MEDIC, &format!("listen {RECORDING} --bursts 2"))?;
        self.watch_until("listen to be ready", |_| Ok(!listen.stderr()?.is_empty()))?;
        let orders = self.start(CHIEF, "talk orders.awb")?;
        self.watch_until("the chief's speech", |radios| {
            Ok(radios[MEDIC].packets.speech_heard >= BEFORE_THE_MAYDAY)
        })?;
        let mayday = self.start(ENGINE1, "talk --emergency mayday.awb")?;

        // The chief's `talk` is cut off, and says so.
        let mut programs = [(CHIEF, orders, false), (ENGINE1, mayday, true), (MEDIC, listen, true)];
        self.watch_until("the speech to end", |_| {
            programs.iter_mut().try_fold(true, |all, (_, program, _)| Ok(program.status()?.is_some() && all))
        })?;
        self.settle(S3, T1)?;
        for (radio, mut program, succeeds) in programs {
            let said = program.stderr()?.replace("mcpttctl:", &format!("{}:", NAMES[radio]));
            ensure!(
                program.status()?.is_some_and(|status| status.success() == succeeds),
                "mcpttctl ended otherwise than planned:\n{said}"
            );
            said.lines()
                .filter(|line| !line.contains("listening"))
                .try_for_each(|line| self.ladder.text(line))?;
        }
        Ok(())
    }

    fn start(&mut self, actor: usize, words: &str) -> Result<Program> {
        self.ladder.text(&format!("{}$ mcpttctl {words} &", NAMES[actor]))?;
        self.radios[actor].ctl(words)
    }

    /// `words` are the same as a command line.
    fn act(
        &mut self,
        actors: &[usize],
        action: Action,
        words: &str,
        state: CallState,
        type_state: TypeState,
    ) -> Result<()> {
        let who: Vec<&str> = actors.iter().map(|&actor| NAMES[actor]).collect();
        self.ladder.text(&format!("{}$ mcpttctl {words}", who.join(", ")))?;
        for &actor in actors {
            self.radios[actor].client()?.command(&Command::for_group(GROUP, action))?;
        }
        self.settle(state, type_state)
    }
}

/// Watching it.
impl Demo {
    /// Waits until every radio is in these states with nothing left to send again, and shows what they report.
    fn settle(&mut self, state: CallState, type_state: TypeState) -> Result<()> {
        let snapshots = self.watch_until(&format!("{state} {type_state}"), |radios| {
            Ok(radios.iter().flat_map(|radio| &radio.groups).all(|group| {
                let repeating = ["REPEAT", "RERELEASE", "TFG11", "TFG12"]
                    .iter()
                    .any(|timer| group.timers.contains_key(*timer));
                (group.state, group.type_state) == (state, type_state) && !repeating
            }))
        })?;
        let groups = snapshots.iter().flat_map(|radio| &radio.groups);
        let cells: Vec<String> =
            groups.map(|group| format!("{} {}", group.state, group.type_state)).collect();
        Ok(self.ladder.row("", &cells)?)
    }

    /// Draws packets until the radios' snapshots pass the test.
    fn watch_until(
        &mut self,
        what: &str,
        mut test: impl FnMut(&[Snapshot]) -> Result<bool>,
    ) -> Result<Vec<Snapshot>> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let snapshots: Option<Vec<Snapshot>> =
                self.radios.iter_mut().map(Radio::status).collect::<Result<_>>()?;
            // Whatever led to these snapshots has been sent after this.
            std::thread::sleep(Duration::from_millis(20));
            self.draw()?;
            match snapshots {
                _ if self.interrupted.load(Ordering::Relaxed) => bail!("interrupted"),
                Some(snapshots) if test(&snapshots)? => return Ok(snapshots),
                _ if Instant::now() > deadline => bail!("timed out waiting for {what}: {snapshots:#?}"),
                _ => {}
            }
        }
    }

    /// In the order in which the kernel received them.
    fn draw(&mut self) -> Result<()> {
        let complete_until = SystemTime::now();
        for (traffic, tap) in &self.taps {
            while let Some(packet) = tap.receive(Instant::now())? {
                self.undrawn.push((*traffic, packet));
            }
        }
        self.undrawn.sort_by_key(|(_, packet)| packet.time);
        let ready = self.undrawn.partition_point(|(_, packet)| packet.time <= complete_until);
        for (traffic, packet) in self.undrawn.drain(..ready) {
            if let Some(sender) = self.radios.iter().position(|radio| radio.host.ipv4() == packet.from) {
                self.ladder.packet(sender, traffic, &packet)?;
            }
        }
        Ok(())
    }
}
