//! The lab's own daemons, and the network that they are on.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::io::ErrorKind;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{BorrowedFd, RawFd};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use mcptt_ctl::{Client, Error};
use mcptt_daemon::for_lab::Setup;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::Signal;

use super::switch::Switch;
use crate::cell::beside;
use crate::drill::{Cast, Operation, Place};
use crate::journal::{Datagram, Packet};
use crate::medium::{Fault, Medium};
use crate::program::Daemon;
use crate::testbed::{Host, Network, Tap};

/// For a daemon to start, or to notice its link.
const PATIENCE: Duration = Duration::from_secs(30);
const BETWEEN_LOOKS: Duration = Duration::from_millis(2);

/// How much of the traffic the lab reads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Watching {
    /// Nothing, and no radio is told of the others. It is for a load.
    Nothing,
    /// Enough for faults.
    Faults,
    Everything,
}

/// Its parts are dropped in this order, and then nothing is left but the files.
pub(crate) struct Site {
    /// By member, as are those below. A tester has none.
    daemons: Vec<Option<Daemon>>,
    names: Vec<String>,
    has_carrier: Vec<bool>,
    /// What the cell sends from, in each radio's namespace.
    cell: BTreeMap<usize, UdpSocket>,
    wire: Wire,
    hosts: Vec<Host>,
    network: Network,
}

enum Wire {
    Switch(Switch),
    /// On the loopback interface the lab can only listen to the groups.
    Taps(Vec<(SocketAddr, Tap)>, Medium),
}

impl Site {
    /// Unless it is on the loopback interface, this needs the rights that `isolation` gets. No daemon runs yet.
    pub(crate) fn new(
        cast: &Cast,
        loopback: bool,
        watching: Watching,
        seed: u64,
        directory: &Path,
    ) -> Result<Self> {
        // Each radio takes a few descriptors, and the usual limit is 1,024.
        let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
        setrlimit(Resource::RLIMIT_NOFILE, most.min(1 << 16), most)?;

        let mut network = if loopback { Network::loopback() } else { Network::unjoined() }?;
        let hosts: Vec<Host> = cast.members.iter().map(|_| network.add_host()).collect::<Result<_>>()?;
        hosts.iter().try_for_each(Host::enable_loopback)?;
        let place =
            Place { loopback: loopback.then(|| network.ports()), strangers: watching == Watching::Nothing };
        cast.write_keys(directory)?;
        let prepare = |member| Daemon::prepare(directory, cast.name(member), &cast.config(member, place));
        let daemons =
            (0..hosts.len()).map(|member| cast.members[member].tester.is_none().then(|| prepare(member)));
        let daemons = daemons.map(Option::transpose).collect::<Result<_>>()?;

        let watched = cast.radios().filter(|_| watching != Watching::Nothing);
        let setups: Vec<Setup> =
            watched.filter_map(|radio| cast.setup(radio, Place { strangers: true, ..place }).ok()).collect();
        let medium = Medium::new(hosts.len(), seed, (!setups.is_empty()).then(|| super::dissector(&setups)));
        let wire = match loopback {
            true => Wire::Taps(taps(&network, &setups)?, medium),
            false => Wire::Switch(Switch::new(&network, &hosts, medium, watching == Watching::Everything)?),
        };
        let names = cast.members.iter().map(|member| member.name.clone()).collect();
        Ok(Self {
            daemons,
            names,
            has_carrier: vec![true; hosts.len()],
            cell: BTreeMap::new(),
            wire,
            hosts,
            network,
        })
    }

    /// Returns a client of each radio, as `connect` does.
    pub(crate) fn start_all(&mut self) -> Result<Vec<Option<Client>>> {
        let radios: Vec<bool> = self.daemons.iter().map(Option::is_some).collect();
        for member in (0..radios.len()).filter(|&member| radios[member]) {
            self.operate(member, Operation::Start)?;
        }
        (0..radios.len()).map(|member| radios[member].then(|| self.connect(member)).transpose()).collect()
    }

    /// A client that has subscribed, once the daemon is there and knows the state of its link.
    pub(crate) fn connect(&mut self, radio: usize) -> Result<Client> {
        let socket = self.daemon(radio)?.socket();
        let mut client = self.await_daemon(radio, "start", || match Client::connect(&socket) {
            Err(Error::Connect(_, error))
                if [ErrorKind::NotFound, ErrorKind::ConnectionRefused].contains(&error.kind()) =>
            {
                Ok(None)
            }
            Err(Error::Connect(path, error)) => bail!("cannot connect to {}: {error}", path.display()),
            connected => Ok(Some(connected?)),
        })?;
        client.subscribe()?;
        self.await_link(radio, &mut client).map(|()| client)
    }

    pub(crate) fn await_link(&mut self, radio: usize, client: &mut Client) -> Result<()> {
        let up = self.has_carrier[radio];
        self.await_daemon(radio, "notice its link", || Ok((client.status()?.link.up == up).then_some(())))
    }

    fn await_daemon<T>(
        &mut self,
        radio: usize,
        to: &str,
        mut look: impl FnMut() -> Result<Option<T>>,
    ) -> Result<T> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            match look() {
                Ok(Some(seen)) => return Ok(seen),
                Ok(None) if self.is_running(radio) && Instant::now() < deadline => {
                    std::thread::sleep(BETWEEN_LOOKS)
                }
                Ok(None) => return Err(self.explain(radio, anyhow!("the daemon did not {to}"))),
                Err(error) => return Err(self.explain(radio, error)),
            }
        }
    }

    /// Adds the radio's name, and the end of its log.
    pub(crate) fn explain(&self, radio: usize, error: anyhow::Error) -> anyhow::Error {
        let log = self.log(radio).unwrap_or_default();
        let last: Vec<&str> = log.lines().rev().take(5).collect();
        let last: String = last.iter().rev().flat_map(|line| ["\n", line]).collect();
        anyhow!("{}: {error:#}. Its log ends:{last}", self.names[radio])
    }

    /// It does not wait for the daemon to start, or to notice.
    pub(crate) fn operate(&mut self, radio: usize, operation: Operation) -> Result<()> {
        let daemon = self.daemons[radio].as_mut().context("it is not a radio")?;
        match operation {
            Operation::Link(up) => {
                self.has_carrier[radio] = up;
                self.network.set_carrier(&self.hosts[radio], up)
            }
            Operation::Clock(change) => daemon.change_clock(change),
            Operation::Kill => daemon.end(Signal::SIGKILL),
            Operation::Stop => daemon.end(Signal::SIGTERM),
            Operation::Start | Operation::Restart => {
                daemon.end(Signal::SIGKILL)?;
                daemon.start(&self.hosts[radio])
            }
        }
    }

    pub(crate) fn is_running(&mut self, radio: usize) -> bool {
        self.daemons[radio].as_mut().is_some_and(Daemon::is_running)
    }

    pub(crate) fn daemon(&self, radio: usize) -> Result<&Daemon> {
        self.daemons[radio].as_ref().context("it is not a radio")
    }

    pub(crate) fn log(&self, radio: usize) -> Option<String> {
        self.daemons[radio].as_ref().map(Daemon::log)
    }

    /// Of the member's network namespace.
    pub(crate) fn namespace(&self, member: usize) -> Result<RawFd> {
        self.hosts[member].descriptor()
    }

    pub(crate) fn fault(&self, fault: &Fault) -> Result<()> {
        self.switch().map(|switch| switch.apply(fault))
    }

    pub(super) fn inject(&self, tester: usize, datagram: &Datagram) -> Result<()> {
        self.switch()?.inject(tester, datagram)
    }

    pub(super) fn gsmtap(&mut self, radio: usize, to: SocketAddr, payload: &[u8]) -> Result<()> {
        let socket = match self.cell.entry(radio) {
            Entry::Occupied(open) => open.into_mut(),
            Entry::Vacant(vacancy) => {
                vacancy.insert(self.hosts[radio].run(|| Ok(UdpSocket::bind(beside(to, 0))?))?)
            }
        };
        socket.send_to(payload, to).map(drop).with_context(|| format!("the cell cannot send to {to}"))
    }

    fn switch(&self) -> Result<&Switch> {
        let Wire::Switch(switch) = &self.wire else { bail!("this needs network namespaces") };
        Ok(switch)
    }

    /// One of them is readable when there are packets.
    pub(super) fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        match &self.wire {
            Wire::Switch(switch) => vec![switch.descriptor()],
            Wire::Taps(taps, _) => taps.iter().map(|(_, tap)| tap.descriptor()).collect(),
        }
    }

    /// Those that have been sent since the last call, in order.
    pub(super) fn packets(&mut self) -> Result<Vec<(Instant, Packet)>> {
        let (taps, medium) = match &mut self.wire {
            Wire::Switch(switch) => return Ok(switch.news()),
            Wire::Taps(taps, medium) => (taps, medium),
        };
        // A round that finds nothing shows that no earlier packet waits at another tap.
        let (mut tapped, mut found) = (Vec::new(), None);
        while found.replace(tapped.len()) != Some(tapped.len()) {
            for (to, tap) in taps.iter() {
                tapped.extend(tap.receive(Instant::now())?.map(|packet| (*to, packet)));
            }
        }
        tapped.sort_by_key(|(_, packet)| packet.time);
        let record = |(to, packet): (SocketAddr, crate::testbed::Packet)| {
            let sender = self.hosts.iter().position(|host| host.ipv4() == packet.from)?;
            let (ttl, dscp) = (packet.ttl.try_into().ok()?, packet.dscp.try_into().ok()?);
            let sent = Instant::now().checked_sub(packet.time.elapsed().unwrap_or_default())?;
            let from = (packet.from, packet.from_port).into();
            let datagram = Datagram { from, to, ttl, dscp, payload: packet.payload.into() };
            Some((sent, medium.carry(Duration::ZERO, sender, None, Some(&datagram)).1?))
        };
        Ok(tapped.into_iter().filter_map(record).collect())
    }
}

fn taps(network: &Network, setups: &[Setup]) -> Result<Vec<(SocketAddr, Tap)>> {
    let endpoints =
        setups.iter().flat_map(|setup| mcptt_protocol::Radio::new(setup.radio.clone(), 0).endpoints());
    let endpoints: std::collections::BTreeSet<SocketAddr> = endpoints.collect();
    endpoints.into_iter().map(|endpoint| Ok((endpoint, Tap::open(network.observer(), endpoint)?))).collect()
}
