//! What the beacons that came, and those that did not, say about the network.

use super::beacon::{Reception, Way};
use super::{Other, ROUNDS, Test};
use crate::doctor::card::Card;
use crate::doctor::report::Check::Path;
use crate::doctor::report::{Finding, list};

impl Test<'_> {
    /// What concerns no other radio in particular.
    pub(in crate::doctor) fn own_verdict(&self) -> Vec<Finding> {
        let card = &self.beacon.card;
        let refused = self.refused.iter().map(|(to, error)| {
            Path.fault("send-fails", format!("This machine will not send to {to}: {error}.")).advise(format!(
                "Let UDP to port {} out through its firewall, and see that it has a route.",
                to.port()
            ))
        });
        let alone = self.others.is_empty().then(|| {
            Path.fault("nobody-heard", "No other radio's doctor was heard.").advise(format!(
                "Start it on both within the timeout. If it ran, its report says whether it heard this one. See that \
                 network.interface names the interface that reaches the other radio (`ip -brief address` lists them), \
                 that both are on one subnet, that this machine's firewall lets in UDP {}, and that no access \
                 point isolates its clients. --compare checks the settings without the network.",
                card.port
            ))
        });
        refused.chain(alone).collect()
    }
}

impl Other {
    pub(in crate::doctor) fn verdict(&self, card: &Card) -> Vec<Finding> {
        let (who, group) = (self.card.who(), card.groups[0].address);
        if (group, card.port) != (self.card.groups[0].address, self.card.port) {
            return vec![
                Path.unchecked(format!("{who} is on this link, but does not use the same address and port.")),
            ];
        }
        if self.ours.rounds < ROUNDS / 2 {
            let message = format!("The doctor of {who} was heard too briefly to tell anything.");
            return vec![
                Path.fault("test-cut-short", message).advise("Run both again, and let them finish."),
            ];
        }
        if let Some(finding) = self.control(card) {
            return vec![finding];
        }
        let mut findings = Vec::new();
        let media = "Calls are set up, but nobody is heard";
        for (ways, code, effect) in [
            (&Way::MEDIA[..], "media-blocked", media),
            (&Way::PRIVATE, "unicast-blocked", "Private calls fail"),
        ] {
            findings.extend(self.further(card, ways, code, effect));
        }
        findings.extend(loss(self.ours, &format!("from {who} to the group came")));
        findings.extend(loss(self.theirs, &format!("from this radio to the group reached {who}")));
        if findings.is_empty() {
            // Beacons go to the address that a radio has, and calls to the one that the caller believes.
            let is_misplaced = card.misplaces(&self.card).or(self.card.misplaces(card)).is_some();
            let what = if is_misplaced { " and floor control" } else { ", floor control and private calls" };
            findings.push(Path.ok(format!("Call control, speech{what} pass to and from {who}.")));
        }
        findings
    }

    /// What is wrong with call control, without which nothing else is tried.
    fn control(&self, card: &Card) -> Option<Finding> {
        let (who, group, port) = (self.card.who(), card.groups[0].address, card.port);
        let direction =
            self.direction(self.ours.hears.has(Way::Control), self.theirs.hears.has(Way::Control))?;
        if self.theirs.hears == Default::default() {
            return Some(Path.fault("one-way", format!("{who} is heard here, and hears nothing from this radio.")).advise(format!(
                "Let UDP {port} in through its firewall, and out through this machine's. Otherwise look at its rp_filter \
                 and subnet, or at this radio's signal."
            )));
        }
        let message = format!(
            "Multicast to {group} on port {port} does not pass {direction}, though both are on one link."
        );
        Some(Path.fault("multicast-blocked", message).advise(format!(
            "Let UDP {port} to {group}, and {} too, through both firewalls. On a switch or access point, allow \
             multicast, and turn snooping off or a querier on; or set network.rejoin_interval on the radios.",
            if group.is_ipv4() { "IGMP" } else { "MLD" }
        )))
    }

    fn further(&self, card: &Card, ways: &[Way], code: &'static str, effect: &str) -> Option<Finding> {
        let is_private = ways == Way::PRIVATE;
        let tried: Vec<Way> = ways
            .iter()
            .copied()
            .filter(|&way| self.ours.listens.has(way) && self.theirs.listens.has(way))
            .collect();
        let (inward, outward) = if is_private { (card, &self.card) } else { (&self.card, card) };
        let lost_in: Vec<u16> =
            tried.iter().filter(|&&way| !self.ours.hears.has(way)).map(|way| way.port(inward)).collect();
        let lost_out: Vec<u16> =
            tried.iter().filter(|&&way| !self.theirs.hears.has(way)).map(|way| way.port(outward)).collect();
        let what = if is_private { "unicast" } else { "multicast" };
        let Some(direction) = self.direction(lost_in.is_empty(), lost_out.is_empty()) else {
            let calls = if is_private { "private calls" } else { "speech and floor control" };
            return (tried.len() < ways.len()).then(|| {
                Path.unchecked(format!(
                    "The ports for {calls} with {} could not all be tried.",
                    self.card.who()
                ))
            });
        };
        let ports = list(lost_in.into_iter().chain(lost_out).collect::<std::collections::BTreeSet<u16>>());
        let isolation =
            if is_private { " If the access point isolates its clients, turn that off." } else { "" };
        Some(
            Path.fault(code, format!("{effect}: {what} to UDP {ports} does not pass {direction}."))
                .advise(format!("Let UDP {ports} through the firewalls on the way.{isolation}")),
        )
    }

    /// In words, the way in which something does not pass. `None` if it passes both ways.
    fn direction(&self, comes: bool, goes: bool) -> Option<String> {
        let who = self.card.who();
        match (comes, goes) {
            (true, true) => None,
            (false, true) => Some(format!("from {who} to this radio")),
            (true, false) => Some(format!("from this radio to {who}")),
            (false, false) => Some(format!("either way between this radio and {who}")),
        }
    }
}

fn loss(Reception { beacons, rounds, .. }: Reception, how: &str) -> Option<Finding> {
    (rounds >= ROUNDS / 2 && u64::from(beacons) * 4 < u64::from(rounds) * 3).then(|| {
        Path.warning("lossy", format!("Only {beacons} of about {rounds} datagrams {how}."))
            .advise("Improve the signal. On Wi-Fi, turn power saving off.")
    })
}
