//! The radio's sockets, which follow the interface as it comes, changes and goes.

mod interface;
mod plan;
mod receiver;
mod sender;
mod sockets;

use std::collections::BTreeSet;
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use mcptt_protocol::api::Snapshot;
use mcptt_protocol::{Link, Radio, Transmit};
use tokio::time::Instant;

use crate::config::Settings;
use crate::log::Throttle;
use crate::pace::Pace;
use interface::Interface;
use plan::Plan;
use sockets::Sockets;
pub(crate) use sockets::join;

pub(crate) use interface::Watcher;
pub(crate) use receiver::{Datagram, Inbox, Receiver};

/// Unless the configuration says otherwise. A switch forgets a member after 260 s.
const REJOIN: Duration = Duration::from_secs(60);

/// That one waits for this much quiet, since it loses what arrives in its instant; but not beyond a second period.
const LULL: Duration = Duration::from_millis(250);

/// A rejoin that is overdue waits this long after an idle spell, or it could lose a new call's first packets.
const SETTLING: Duration = Duration::from_secs(1);

/// For faults whose end the kernel does not announce, such as a port that another program holds.
const RETRY: Duration = Duration::from_secs(1);

/// Nor does it say when the interface's queue has room again.
const RESEND: Duration = Duration::from_millis(50);

/// How long `status` shows a failure to send.
const SHOWN: Duration = Duration::from_secs(2);

pub(crate) struct Network {
    plan: Plan,
    /// The endpoints that only peers' calls name.
    announced: BTreeSet<SocketAddr>,
    /// For IPv4 and for IPv6. One works while the other does not.
    sockets: Vec<Sockets>,
    /// Any peer can name new ports with each datagram, and a link can flap as fast.
    refresh_pace: Pace,
    refresh_at: Option<Instant>,
    resend_at: Option<Instant>,
    rejoin_at: Option<Instant>,
    joined: Instant,
    /// A datagram has come since a rejoin was last put off.
    is_lively: bool,
    no_private_calls: Lack,
    no_media: Lack,
    send_failures: u64,
    send_error: Option<(String, Instant)>,
    send_log: Throttle,
    late: u64,
}

/// Why sockets are missing.
enum Trouble {
    /// The kernel will tell us when this changes.
    Awaiting(String),
    Failed(io::Error),
}

/// Sockets that the groups can do without.
#[derive(Default)]
struct Lack {
    reason: Option<String>,
    log: Throttle,
}

impl Lack {
    fn note(&mut self, effect: &str, reason: Option<String>) {
        if let Some(new) = reason.as_ref().filter(|_| reason != self.reason) {
            self.log.warn(format_args!("{effect}: {new}"));
        }
        self.reason = reason;
    }
}

/// Following the interface and the calls.
impl Network {
    /// Opens no socket yet: call `refresh`.
    pub(crate) fn new(settings: &Settings, radio: &Radio, inbox: Rc<Inbox>) -> Self {
        Self {
            plan: Plan::new(settings, radio.unicast_ports(), inbox),
            announced: BTreeSet::new(),
            sockets: Vec::new(),
            refresh_pace: Pace::new(32, Duration::from_millis(50)),
            refresh_at: None,
            resend_at: None,
            rejoin_at: None,
            joined: Instant::now(),
            is_lively: false,
            no_private_calls: Lack::default(),
            no_media: Lack::default(),
            send_failures: 0,
            send_error: None,
            send_log: Throttle::default(),
            late: 0,
        }
    }

    /// Sockets that the new settings still need stay open.
    pub(crate) fn reconfigure(&mut self, settings: &Settings, radio: &Radio) -> Link {
        self.rejoin_at = None;
        self.plan = Plan::new(settings, radio.unicast_ports(), self.plan.inbox.clone());
        self.announced = &radio.endpoints() - &self.plan.endpoints;
        // If that fails, opening new ones will say why.
        self.sockets.retain(|sockets| sockets.sender.set_ttl(self.plan.ttl).is_ok());
        self.refresh()
    }

    /// When to call `catch_up`.
    pub(crate) fn due(&self) -> Option<Instant> {
        [self.refresh_at, self.resend_at, self.rejoin_at].into_iter().flatten().min()
    }

    /// Does what is due. If that was to look at the interface, returns the link.
    pub(crate) fn catch_up(&mut self, now: Instant) -> Option<Link> {
        let is_due = |time: Option<Instant>| time.is_some_and(|time| time <= now);
        if is_due(self.resend_at) {
            self.resend();
        }
        if is_due(self.rejoin_at) {
            let may_wait = self.plan.rejoin_interval.is_none() && now < self.joined + 2 * REJOIN;
            if std::mem::take(&mut self.is_lively) && may_wait {
                self.rejoin_at = Some(now + LULL);
            } else {
                self.rejoin();
            }
        }
        is_due(self.refresh_at).then(|| self.refresh())
    }

    /// Unless the configuration asks for it, a daemon with no other reason to wake does not wake to rejoin.
    pub(crate) fn keep_joined(&mut self, is_busy: bool) {
        match self.plan.rejoin_interval {
            Some(interval) => self.rejoin_at = Some(self.joined + interval),
            None if is_busy => {
                self.rejoin_at.get_or_insert_with(|| (self.joined + REJOIN).max(Instant::now() + SETTLING));
            }
            None => self.rejoin_at = None,
        }
    }

    /// Listens on these endpoints from now on. With no link to return yet, `catch_up` brings it.
    pub(crate) fn listen(&mut self, endpoints: &BTreeSet<SocketAddr>) -> Option<Link> {
        self.announced = endpoints - &self.plan.endpoints;
        self.refresh_soon()
    }

    /// A switch that snoops on IGMP or MLD forgets its members if no querier asks for them.
    pub(crate) fn rejoin(&mut self) {
        (self.joined, self.rejoin_at) = (Instant::now(), None);
        for sockets in &mut self.sockets {
            if !sockets.rejoin() {
                self.refresh_at = Some(Instant::now());
            }
        }
    }

    /// Like `refresh`, unless that has been done too often. Then it falls to `catch_up`.
    pub(crate) fn refresh_soon(&mut self) -> Option<Link> {
        self.refresh_at = Some(self.refresh_pace.next());
        self.refresh_pace.allows(Instant::now()).then(|| self.refresh())
    }

    /// Opens, keeps or closes sockets to suit the interface as it is now.
    pub(crate) fn refresh(&mut self) -> Link {
        self.refresh_pace.spend(Instant::now(), 1);
        self.refresh_at = None;
        let troubles = self.refresh_groups();
        let (mut unicast, mut media) = (Ok(()), Ok(()));
        for sockets in &mut self.sockets {
            unicast = unicast.and(sockets.listen(&sockets.unicast_endpoints(&self.plan), &self.plan));
            media = media.and(sockets.listen(&self.announced, &self.plan));
        }
        let failed = troubles.iter().any(|trouble| matches!(trouble, Trouble::Failed(_)));
        if failed || unicast.is_err() || media.is_err() {
            self.refresh_at.get_or_insert(Instant::now() + RETRY);
        }
        let advise = |error| format!("{error}; free the port, or choose others under [private]");
        self.no_private_calls.note("there can be no private calls", unicast.err().map(advise));
        self.no_media.note("a call cannot be heard", media.err().map(|error| error.to_string()));

        let sources = self.sockets.iter().map(|sockets| sockets.sender.source).collect();
        let reasons = Vec::from_iter(troubles.into_iter().map(|trouble| match trouble {
            Trouble::Awaiting(reason) => reason,
            Trouble::Failed(error) => error.to_string(),
        }));
        let link =
            if reasons.is_empty() { Link::up(sources) } else { Link::down(reasons.join("; "), sources) };
        self.no_private_calls.reason.iter().fold(link, Link::without_unicast)
    }

    fn refresh_groups(&mut self) -> Vec<Trouble> {
        let (mut old, plan) = (std::mem::take(&mut self.sockets), &self.plan);
        let interface = match Interface::find(&plan.interface) {
            Ok(interface) => interface,
            Err(trouble) => return vec![trouble],
        };
        // The radio must know that it was away, even if the new interface has the old address.
        if old.iter().any(|sockets| sockets.interface_index != interface.index) {
            self.refresh_at = Some(Instant::now());
            return vec![Trouble::Awaiting(format!("{} has replaced the old interface", plan.interface))];
        }
        let follow = |ipv4| {
            let old = old.extract_if(.., |sockets| sockets.address().is_ipv4() == ipv4).next();
            let mut sockets = Sockets::choose(old, ipv4, &interface, plan)?;
            let own = sockets.unicast_endpoints(plan);
            sockets.close_all_but(|endpoint| {
                plan.endpoints.contains(endpoint)
                    || self.announced.contains(endpoint)
                    || own.contains(endpoint)
            });
            let outcome = sockets.listen(&plan.endpoints, plan).map_err(Trouble::Failed);
            self.sockets.push(sockets);
            outcome
        };
        [true, false]
            .into_iter()
            .filter(|&ipv4| plan.uses(ipv4))
            .map(follow)
            .filter_map(Result::err)
            .collect()
    }
}

/// Datagrams.
impl Network {
    /// Never waits. A datagram that the kernel refuses is counted and logged.
    pub(crate) fn send(&mut self, transmit: &Transmit) {
        let to = transmit.destination;
        let sent = match self.sockets.iter_mut().find(|sockets| sockets.address().is_ipv4() == to.is_ipv4()) {
            Some(sockets) => sockets.sender.send(transmit, self.plan.dscp.of(transmit)),
            None => Err(io::ErrorKind::NetworkDown.into()),
        };
        if let Err(error) = sent {
            let problem = format!("cannot send to {to}: {error}");
            self.send_failures += 1;
            self.send_log.warn(format_args!("{problem}"));
            self.send_error = Some((problem, Instant::now()));
            self.resend_at.get_or_insert(Instant::now() + RESEND);
        }
    }

    fn resend(&mut self) {
        self.resend_at = None;
        for sockets in &mut self.sockets {
            if sockets.sender.flush().is_err() {
                self.resend_at = Some(Instant::now() + RESEND);
                self.send_error.iter_mut().for_each(|(_, at)| *at = Instant::now());
            }
        }
    }

    /// Late call control and floor control still tell how things stand. RFC 5761 §4 tells RTCP from RTP.
    pub(crate) fn admits(&mut self, &Datagram { to, payload, is_stale, .. }: &Datagram<'_>) -> bool {
        let is_late = is_stale && to.port() != self.plan.port && !matches!(payload.get(1), Some(192..=223));
        (self.late, self.is_lively) = (self.late + u64::from(is_late), true);
        !is_late
    }

    /// Adds what the radio cannot know.
    pub(crate) fn report(&self, snapshot: &mut Snapshot) {
        (snapshot.packets.send_failed, snapshot.packets.late) = (self.send_failures, self.late);
        snapshot.packets.overflowed = Some(self.plan.inbox.overflowed());
        snapshot.link.no_media.clone_from(&self.no_media.reason);
        snapshot.link.send_error =
            self.send_error.clone().filter(|(_, at)| at.elapsed() < SHOWN).map(|(problem, _)| problem);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn network(key: &str) -> Network {
        let text = format!(
            "user.id = 'sip:a@x'\nnetwork.interface = 'none'\n{key}\n[[group]]\nname = 'g'\nid = 'sip:g@x'\naddress = '239.1.1.1'"
        );
        let settings = crate::config::read(&text, &|_| unreachable!()).ok().unwrap();
        Network::new(&settings, &Radio::new(settings.radio.clone(), 0), Inbox::new(|_| {}))
    }

    fn next_rejoin(network: &mut Network, is_busy: bool) -> Option<Duration> {
        network.keep_joined(is_busy);
        network.due().map(|due| due - network.joined)
    }

    #[test]
    fn a_rejoin_waits_for_a_lull_but_not_for_ever() {
        for (is_lively, after, waits) in
            [(true, REJOIN, true), (false, REJOIN, false), (true, 2 * REJOIN, false)]
        {
            let mut network = network("");
            let now = network.joined + after;
            network.keep_joined(true);
            network.is_lively = is_lively;
            network.catch_up(now);
            assert_eq!(network.due(), waits.then_some(now + LULL));
        }
    }

    #[test]
    fn an_idle_daemon_rejoins_only_if_it_is_told_to() {
        let (mut usual, mut told) = (network(""), network("network.rejoin_interval = '7s'"));
        assert_eq!(
            [false, true, false].map(|is_busy| next_rejoin(&mut usual, is_busy)),
            [None, Some(REJOIN), None]
        );
        assert_eq!(
            [false, true].map(|is_busy| next_rejoin(&mut told, is_busy)),
            [Some(Duration::from_secs(7)); 2]
        );
    }
}
