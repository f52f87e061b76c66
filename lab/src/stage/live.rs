//! Daemons in real time, through their control sockets: the lab's own, or ones that somebody else runs.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, anyhow, bail};
use mcptt_ctl::{Client, Error};
use mcptt_protocol::api::{Command, Outcome, Refusal, Request, Snapshot, Target, Utterance};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use tempfile::TempDir;

use super::{Site, Stage, Watching};
use crate::drill::{Cast, Operation};
use crate::journal::{Datagram, Entry, Happening};
use crate::medium::Fault;

/// The lab must notice Ctrl-C, and a signal may come just before a wait.
const LONGEST_WAIT: Duration = Duration::from_millis(100);

/// A socket's path holds 107 octets, of which our own directory and a radio's name may take 47.
const LONGEST_PARENT: usize = 60;

pub(crate) struct Live {
    started: Instant,
    epoch: SystemTime,
    /// By member.
    radios: Vec<Remote>,
    /// What has been read and not handed over.
    news: Vec<Entry>,
    /// `None` if the daemons are not ours. The directory goes after them.
    site: Option<(Site, TempDir)>,
}

#[derive(Default)]
struct Remote {
    name: String,
    socket: PathBuf,
    /// The first takes commands and has subscribed. Each of the others listens to one target. A radio that is not
    /// running has none.
    clients: Vec<Client>,
    is_listened_to: bool,
    /// Something may have been read along with a reply.
    was_asked: bool,
}

impl Live {
    /// Starts a daemon for each radio.
    pub(crate) fn start(cast: &Cast, loopback: bool, watching: Watching, seed: u64) -> Result<Self> {
        let parent = Some(std::env::temp_dir()).filter(|path| path.as_os_str().len() <= LONGEST_PARENT);
        let parent = parent.unwrap_or_else(|| "/tmp".into());
        let directory = tempfile::Builder::new()
            .prefix("mcptt-lab-")
            .tempdir_in(parent)
            .context("cannot make a directory")?;
        let mut site = Site::new(cast, loopback, watching, seed, directory.path())?;
        let remotes = site.start_all()?.into_iter().enumerate().map(|(member, client)| Remote {
            name: cast.name(member).to_owned(),
            socket: site.daemon(member).map(|daemon| daemon.socket()).unwrap_or_default(),
            clients: client.into_iter().collect(),
            ..Remote::default()
        });
        Ok(Self::new(remotes.collect(), Some((site, directory))))
    }

    /// `sockets` are the members'.
    pub(crate) fn attach(cast: &Cast, sockets: &[PathBuf]) -> Result<Self> {
        let remotes = sockets.iter().enumerate().map(|(member, socket)| {
            let name = cast.name(member).to_owned();
            let mut client = Client::connect(socket).map_err(|error| match error {
                Error::Connect(path, error) => anyhow!(
                    "{name}: cannot connect to {}: {error}. Is its daemon running, and its socket forwarded?",
                    path.display()
                ),
                other => other.into(),
            })?;
            client.subscribe().with_context(|| format!("{name} at {}", socket.display()))?;
            Ok(Remote { name, socket: socket.clone(), clients: vec![client], ..Remote::default() })
        });
        Ok(Self::new(remotes.collect::<Result<_>>()?, None))
    }

    fn new(mut radios: Vec<Remote>, site: Option<(Site, TempDir)>) -> Self {
        radios.iter_mut().for_each(|radio| radio.was_asked = true);
        Self { started: Instant::now(), epoch: SystemTime::now(), radios, news: Vec::new(), site }
    }

    fn site(&mut self) -> Result<&mut Site> {
        self.site.as_mut().map(|(site, _)| site).context("the lab cannot do this to attached radios")
    }

    /// A refusal is the inner error.
    fn ask<T>(
        &mut self,
        radio: usize,
        request: impl FnOnce(&mut Client) -> Result<T, Error>,
    ) -> Result<Result<T, Refusal>> {
        let remote = &mut self.radios[radio];
        remote.was_asked = true;
        let result = request(remote.clients.first_mut().context("the radio is not running")?);
        Error::or_refusal(result).map_err(|error| self.lose(radio, error))
    }

    fn lose(&mut self, radio: usize, error: Error) -> anyhow::Error {
        self.radios[radio].clients.clear();
        match &self.site {
            Some((site, _)) => site.explain(radio, error.into()),
            None => anyhow!("{}: {error}", self.radios[radio].name),
        }
    }

    /// Returns the radios that have sent something.
    fn poll(&self, timeout: Duration) -> Result<Vec<usize>> {
        let clients = self.radios.iter().enumerate();
        let clients =
            clients.flat_map(|(radio, remote)| remote.clients.iter().map(move |client| (radio, client)));
        let wire = self.site.iter().flat_map(|(site, _)| site.descriptors());
        let sources = clients.clone().map(|(_, client)| client.descriptor()).chain(wire);
        let mut sources: Vec<PollFd<'_>> =
            sources.map(|source| PollFd::new(source, PollFlags::POLLIN)).collect();
        match ppoll(&mut sources, Some(timeout.into()), None) {
            Ok(_) | Err(Errno::EINTR) => {}
            Err(error) => bail!("cannot wait for the daemons: {error}"),
        }
        Ok(clients
            .zip(sources)
            .filter(|(_, source)| source.any() == Some(true))
            .map(|((radio, _), _)| radio)
            .collect())
    }

    /// A daemon sends its packets before it tells of them, so they are fetched last and entered first.
    fn gather(&mut self, timeout: Duration) -> Result<()> {
        let is_pending = !self.news.is_empty() || self.radios.iter().any(|radio| radio.was_asked);
        for radio in self.poll(if is_pending { Duration::ZERO } else { timeout })? {
            self.radios[radio].was_asked = true;
        }
        let (at, mut told) = (self.now(), Vec::new());
        for radio in 0..self.radios.len() {
            let remote = &mut self.radios[radio];
            if !std::mem::take(&mut remote.was_asked) {
                continue;
            }
            let taken: Result<Vec<_>, _> = remote.clients.iter_mut().map(Client::take_waiting).collect();
            for (events, speech) in taken.map_err(|error| self.lose(radio, error))? {
                told.extend(events.into_iter().map(|event| Happening::Event(radio, event)));
                told.extend(speech.into_iter().map(|speech| Happening::Speech(radio, speech)));
            }
        }
        for (sent, packet) in
            self.site.as_mut().map(|(site, _)| site.packets()).transpose()?.unwrap_or_default()
        {
            let at = sent.saturating_duration_since(self.started);
            self.news.push(Entry { at, what: Happening::Packet(packet) });
        }
        self.news.extend(told.into_iter().map(|what| Entry { at, what }));
        Ok(())
    }
}

impl Stage for Live {
    fn now(&self) -> Duration {
        self.started.elapsed()
    }

    fn epoch(&self) -> SystemTime {
        self.epoch
    }

    fn advance(&mut self, until: Duration) -> Result<()> {
        self.gather(until.saturating_sub(self.now()).min(LONGEST_WAIT))
    }

    fn news(&mut self) -> Result<Vec<Entry>> {
        self.gather(Duration::ZERO)?;
        Ok(std::mem::take(&mut self.news))
    }

    fn status(&mut self, radio: usize) -> Result<Snapshot> {
        Ok(self.ask(radio, Client::status)??)
    }

    fn command(&mut self, radio: usize, command: &Command) -> Result<Result<Outcome, Refusal>> {
        self.ask(radio, |client| client.command(command))
    }

    fn speak(&mut self, radio: usize, speech: &Utterance) -> Result<Result<Duration, Refusal>> {
        self.ask(radio, |client| client.speak(speech))
    }

    fn listen(&mut self, radio: usize) -> Result<()> {
        let groups = self.status(radio)?.groups.into_iter().map(|group| Target::Group(group.name));
        let remote = &mut self.radios[radio];
        remote.is_listened_to = true;
        for target in groups.chain([Target::any_peer()]) {
            let mut client = Client::connect(&remote.socket)?;
            client
                .call(&Request::Listen(target))
                .with_context(|| format!("cannot listen to {}", remote.name))?;
            remote.clients.push(client);
        }
        Ok(())
    }

    fn operate(&mut self, radio: usize, operation: Operation) -> Result<()> {
        self.gather(Duration::ZERO)?;
        self.site()?.operate(radio, operation)?;
        let (remote, Some((site, _))) = (&mut self.radios[radio], &mut self.site) else { return Ok(()) };
        remote.was_asked = true;
        match operation {
            Operation::Link(_) => {
                remote.clients.first_mut().map_or(Ok(()), |client| site.await_link(radio, client))?
            }
            Operation::Kill | Operation::Stop => remote.clients.clear(),
            Operation::Start | Operation::Restart => {
                remote.clients = vec![site.connect(radio)?];
                if remote.is_listened_to {
                    self.listen(radio)?;
                }
            }
            Operation::Clock(_) => {}
        }
        Ok(())
    }

    fn fault(&mut self, fault: &Fault) -> Result<()> {
        self.site()?.fault(fault)
    }

    fn inject(&mut self, tester: usize, datagram: Datagram) -> Result<()> {
        self.site()?.inject(tester, &datagram)
    }

    fn gsmtap(&mut self, radio: usize, to: SocketAddr, payload: &[u8]) -> Result<()> {
        self.site()?.gsmtap(radio, to, payload)
    }

    fn log(&self, radio: usize) -> Option<String> {
        self.site.as_ref()?.0.log(radio)
    }
}
