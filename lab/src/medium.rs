//! The air between the radios: decides who gets each packet, and when. The simulator and the switch between real
//! daemons both ask here, so a fault means the same in both, and needs nothing of the kernel.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use mcptt_ctl::dissect::Dissector;

use crate::journal::{Datagram, Packet};

/// The delay of a path that has no fault.
pub(crate) const USUAL_DELAY: Duration = Duration::from_millis(1);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Fault {
    pub(crate) change: Change,
    pub(crate) from: Vec<usize>,
    pub(crate) to: Vec<usize>,
    pub(crate) both_ways: bool,
}

impl Fault {
    /// From one member to another. One may come twice.
    pub(crate) fn paths(&self) -> impl Iterator<Item = (usize, usize)> {
        let pairs = self.from.iter().flat_map(|&from| self.to.iter().map(move |&to| (from, to)));
        let pairs = pairs.filter(|(from, to)| from != to);
        pairs.flat_map(|(from, to)| [(from, to)].into_iter().chain(self.both_ways.then_some((to, from))))
    }
}

/// Shares run from 0 to 1.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Change {
    /// `burst` is the mean number of packets that are lost in a row.
    Loss {
        share: f64,
        burst: Option<f64>,
    },
    Delay(Duration),
    /// Up to this much more delay. Packets stay in order.
    Jitter(Duration),
    Duplicate(f64),
    /// This share is held back, and overtaken.
    Reorder {
        share: f64,
        by: Duration,
    },
    /// The next packets of this kind, or of any.
    Drop {
        kind: Option<String>,
        count: u32,
    },
    Cut,
    /// Undoes `Cut`.
    Heal,
    /// Undoes everything.
    Clear,
}

/// When a packet arrives, and where.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Arrivals {
    /// At every member but its sender.
    Everywhere(Duration),
    Each(Vec<(Duration, usize)>),
}

pub(crate) struct Medium {
    members: usize,
    /// Those that have had a fault.
    paths: BTreeMap<(usize, usize), Path>,
    random: fastrand::Rng,
    /// Without one, packets are not recorded.
    dissector: Option<Dissector>,
    /// If not, packets are read only where a `drop` may apply.
    pub(crate) keeps_records: bool,
}

/// Each receiver loses packets independently of the others, as on the air.
#[derive(Clone, Debug, Default)]
struct Path {
    cut: bool,
    loss: f64,
    burst: Option<f64>,
    in_burst: bool,
    delay: Option<Duration>,
    jitter: Duration,
    duplicate: f64,
    reorder: (f64, Duration),
    drops: Vec<(Option<String>, u32)>,
    last_arrival: Duration,
}

impl Medium {
    pub(crate) fn new(members: usize, seed: u64, dissector: Option<Dissector>) -> Self {
        Self {
            members,
            paths: BTreeMap::new(),
            random: fastrand::Rng::with_seed(seed),
            dissector,
            keeps_records: true,
        }
    }

    pub(crate) fn apply(&mut self, fault: &Fault) {
        for ends in fault.paths().collect::<BTreeSet<_>>() {
            let path = self.paths.entry(ends).or_default();
            match fault.change.clone() {
                Change::Loss { share, burst } => {
                    (path.loss, path.burst) = (share, burst);
                    path.in_burst = chance(&mut self.random, share);
                }
                // Packets that are on their way hold up no later one.
                Change::Delay(delay) => (path.delay, path.last_arrival) = (Some(delay), Duration::ZERO),
                Change::Jitter(jitter) => (path.jitter, path.last_arrival) = (jitter, Duration::ZERO),
                Change::Duplicate(share) => path.duplicate = share,
                Change::Reorder { share, by } => path.reorder = (share, by),
                Change::Drop { kind, count } => path.drops.push((kind, count)),
                Change::Cut => path.cut = true,
                Change::Heal => path.cut = false,
                Change::Clear => *path = Path::default(),
            }
        }
    }

    /// `receiver` is `None` for a multicast. `datagram` is `None` for a packet that is not UDP.
    pub(crate) fn carry(
        &mut self,
        now: Duration,
        sender: usize,
        receiver: Option<usize>,
        datagram: Option<&Datagram>,
    ) -> (Arrivals, Option<Packet>) {
        let mut from_sender = self.paths.range((sender, 0)..(sender + 1, 0));
        let is_read = self.keeps_records || from_sender.any(|(_, path)| path.may_drop());
        let mut record =
            self.dissector.as_mut().filter(|_| is_read).zip(datagram).map(|(dissector, datagram)| Packet {
                sender,
                receiver,
                readings: dissector.read(datagram.to.port(), &datagram.payload),
                datagram: datagram.clone(),
                reached: Vec::new(),
                lost: Vec::new(),
            });
        if self.paths.is_empty() && receiver.is_none() && record.is_none() && self.keeps_records {
            return (Arrivals::Everywhere(now + USUAL_DELAY), None);
        }
        let kinds: Vec<String> =
            record.iter().flat_map(|packet| &packet.readings).map(|one| one.kind()).collect();
        let mut arrivals = Vec::new();
        for to in receiver.map_or(0..self.members, |one| one..one + 1).filter(|&to| to != sender) {
            let (time, copies) = match self.paths.get_mut(&(sender, to)) {
                Some(path) => path.cross(now, &kinds, &mut self.random),
                None => (now + USUAL_DELAY, 1),
            };
            if let Some(packet) = &mut record {
                if copies == 0 { &mut packet.lost } else { &mut packet.reached }.push(to);
            }
            arrivals.extend(std::iter::repeat_n((time, to), copies));
        }
        (Arrivals::Each(arrivals), record.filter(|_| self.keeps_records))
    }
}

impl Path {
    /// When a packet arrives, and in how many copies.
    fn cross(&mut self, now: Duration, kinds: &[String], random: &mut fastrand::Rng) -> (Duration, usize) {
        if self.cut || self.drops(kinds) || self.loses(random) {
            return (now, 0);
        }
        let jitter = if self.jitter.is_zero() { Duration::ZERO } else { self.jitter.mul_f64(random.f64()) };
        self.last_arrival = self.last_arrival.max(now + self.delay.unwrap_or(USUAL_DELAY) + jitter);
        let held = if chance(random, self.reorder.0) { self.reorder.1 } else { Duration::ZERO };
        (self.last_arrival + held, 1 + usize::from(chance(random, self.duplicate)))
    }

    fn may_drop(&self) -> bool {
        self.drops.iter().any(|&(_, left)| left > 0)
    }

    fn drops(&mut self, kinds: &[String]) -> bool {
        let applies =
            |kind: &Option<String>| kinds.iter().any(|own| kind.as_ref().is_none_or(|kind| kind == own));
        let rule = self.drops.iter_mut().find(|(kind, left)| *left > 0 && applies(kind));
        rule.map(|(_, left)| *left -= 1).is_some()
    }

    /// Bursts follow Gilbert's model: all is lost in one of two states, and nothing in the other.
    fn loses(&mut self, random: &mut fastrand::Rng) -> bool {
        let Some(burst) = self.burst else { return chance(random, self.loss) };
        let change = if self.in_burst { 1.0 / burst } else { self.loss / (burst * (1.0 - self.loss)) };
        self.in_burst ^= chance(random, change);
        self.in_burst
    }
}

fn chance(random: &mut fastrand::Rng, share: f64) -> bool {
    share > 0.0 && random.f64() < share
}

#[cfg(test)]
mod tests {
    use super::*;

    const PACKETS: u32 = 200_000;
    const MS: Duration = Duration::from_millis(1);

    /// For each of many packets, 20 ms apart, the delays of its copies.
    fn delays(change: Change) -> Vec<Vec<Duration>> {
        let mut medium = Medium::new(2, 7, None);
        medium.apply(&Fault { change, from: vec![0], to: vec![1], both_ways: false });
        let delays = (0..PACKETS).map(|number| match medium.carry(20 * MS * number, 0, None, None).0 {
            Arrivals::Each(all) => all.into_iter().map(|(time, _)| time - 20 * MS * number).collect(),
            Arrivals::Everywhere(_) => panic!("the fault was passed over"),
        });
        delays.collect()
    }

    fn assert_near(count: usize, out_of: usize, wanted: f64) {
        let seen = count as f64 / out_of as f64;
        assert!((seen / wanted - 1.0).abs() < 0.04, "{seen} is not near {wanted}");
    }

    #[test]
    fn loss_has_its_share_and_bursts_have_their_length() {
        for (burst, mean_run) in [(None, 1.25), (Some(6.0), 6.0)] {
            let lost: Vec<bool> =
                delays(Change::Loss { share: 0.2, burst }).iter().map(Vec::is_empty).collect();
            let count = lost.iter().filter(|&&lost| lost).count();
            assert_near(count, lost.len(), 0.2);
            assert_near(count, lost.chunk_by(PartialEq::eq).filter(|run| run[0]).count(), mean_run);
        }
    }

    #[test]
    fn jitter_spreads_packets_and_keeps_their_order() {
        let delays = delays(Change::Jitter(50 * MS)).concat();
        assert!(delays.iter().all(|delay| (MS..=51 * MS).contains(delay)));
        assert!(delays.iter().any(|&delay| delay < 5 * MS) && delays.iter().any(|&delay| delay > 50 * MS));
        assert!(delays.windows(2).all(|pair| pair[0] <= pair[1] + 20 * MS));
    }

    #[test]
    fn reordering_and_duplication_have_their_shares() {
        let held = delays(Change::Reorder { share: 0.1, by: 30 * MS });
        assert_near(held.iter().filter(|delays| **delays == [31 * MS]).count(), held.len(), 0.1);
        let doubled = delays(Change::Duplicate(0.3));
        assert_near(doubled.concat().len() - doubled.len(), doubled.len(), 0.3);
    }

    #[test]
    fn a_cut_goes_one_way_and_healing_leaves_other_faults() {
        let mut medium = Medium::new(3, 7, None);
        let mut after = |change, sender| {
            medium.apply(&Fault { change, from: vec![0], to: vec![1], both_ways: false });
            medium.carry(Duration::ZERO, sender, None, None).0
        };
        assert_eq!(after(Change::Delay(MS * 9), 0), Arrivals::Each(vec![(MS * 9, 1), (MS, 2)]));
        assert_eq!(after(Change::Cut, 0), Arrivals::Each(vec![(MS, 2)]));
        assert_eq!(after(Change::Cut, 1), Arrivals::Each(vec![(MS, 0), (MS, 2)]));
        assert_eq!(after(Change::Heal, 0), Arrivals::Each(vec![(MS * 9, 1), (MS, 2)]));
    }
}
