//! Accounts for every packet of the capture, in the closing lines.

use std::collections::BTreeMap;

use mcptt_cell_broadcast::api::Counts;

use super::TRUNCATED;
use super::capture::{Datagram, Skipped};
use crate::dissect::{PROTECTED, Reading};

#[derive(Default)]
pub(super) struct Tally {
    packets: u64,
    messages: u64,
    truncated: u64,
    protected: u64,
    skipped: BTreeMap<Skipped, u64>,
    /// What became of the GSMTAP, if there was any.
    gsmtap: Option<Counts>,
    /// The datagrams that were not MCPTT's, by destination port.
    ports: BTreeMap<u16, u64>,
}

impl Tally {
    pub(super) fn add(&mut self, datagram: &Datagram, readings: &[Reading]) {
        self.count(datagram, readings.iter().any(|reading| reading.name == TRUNCATED));
        self.messages += readings.len() as u64;
        self.protected += u64::from(readings.iter().any(|reading| reading.name == PROTECTED));
        if readings.is_empty() {
            *self.skipped.entry(Skipped::Other).or_default() += 1 + datagram.earlier_fragments;
            *self.ports.entry(datagram.destination.port()).or_default() += 1;
        }
    }

    pub(super) fn add_gsmtap(&mut self, datagram: &Datagram, so_far: Counts) {
        self.count(datagram, datagram.payload.len() < datagram.length);
        self.gsmtap = Some(so_far);
    }

    /// Its earlier fragments were taken for skipped until now.
    fn count(&mut self, datagram: &Datagram, is_truncated: bool) {
        self.packets += 1;
        self.truncated += u64::from(is_truncated);
        self.skipped.entry(Skipped::Fragment).and_modify(|count| *count -= datagram.earlier_fragments);
    }

    pub(super) fn skip(&mut self, reason: Skipped) {
        self.packets += 1;
        *self.skipped.entry(reason).or_default() += 1;
    }

    /// The reason for which every packet was skipped, if there is one.
    pub(super) fn only_reason(&self) -> Option<Skipped> {
        self.skipped.iter().find(|&(_, &count)| count == self.packets).map(|(&reason, _)| reason)
    }

    /// The counts, and then any advice.
    pub(super) fn lines(&self) -> Vec<String> {
        let skipped = self.skipped.iter().filter(|&(_, &count)| count > 0);
        let skipped: Vec<String> = skipped.map(|(&reason, &count)| in_words(reason, count)).collect();
        let mcptt =
            (self.messages > 0 || self.gsmtap.is_none()).then(|| counted(self.messages, "MCPTT message"));
        let cell = self.gsmtap.map(|counts| counted(counts.messages, "cell broadcast message"));
        let found = Vec::from_iter(mcptt.into_iter().chain(cell)).join(" and ");
        let mut counts = format!("{found} in {}", counted(self.packets, "packet"));
        if !skipped.is_empty() {
            counts += &format!("; passed over: {}", skipped.join(", "));
        }

        let has = |reason| self.skipped.get(&reason).is_some_and(|&count| count > 0);
        let is_cut = self.truncated > 0 || has(Skipped::Cut);
        let mut lines = vec![counts];
        lines.extend(self.gsmtap.map(|counts| {
            let Counts { blocks, incomplete, malformed, foreign, .. } = counts;
            format!(
                "GSMTAP: {} of the CBCH, {malformed} malformed, {foreign} of other channels; {} lost a block",
                counted(blocks, "block"),
                counted(incomplete, "message")
            )
        }));
        if is_cut {
            lines.push("The snap length cut packets short. Capture with `-s 0`.".to_owned());
        } else if has(Skipped::Fragment) {
            lines.push(
                "A capture filter that names ports drops later fragments. Filter on `udp` alone.".to_owned(),
            );
        }
        if self.protected > 0 {
            lines.push(format!(
                "No key fits {}. Give the keys with --key-file.",
                counted(self.protected, "protected packet")
            ));
        }
        if self.messages == 0 && self.gsmtap.is_none() {
            lines.push(self.why_nothing());
        }
        lines
    }

    fn why_nothing(&self) -> String {
        match self.ports.iter().max_by_key(|&(_, count)| count) {
            Some((port, _)) => format!(
                "Nothing was MCPTT. Most UDP went to port {port}. If the radios do not use 8809, 20000 and 20002, \
                 give --port, --speech-port or --floor-port."
            ),
            None => "Nothing was MCPTT, and no whole UDP datagram was found. Check the capture's interface and filter."
                .to_owned(),
        }
    }
}

fn in_words(reason: Skipped, count: u64) -> String {
    match reason {
        Skipped::Other => format!("{count} of other traffic"),
        Skipped::Copy => format!("{count} seen on another interface already"),
        Skipped::Fragment => format!("{} with the rest missing", counted(count, "IP fragment")),
        Skipped::Cut => format!("{count} cut too short to tell"),
        Skipped::Damaged => format!("{count} with a bad IP or UDP header"),
        Skipped::LinkType(number) => format!("{count} of unknown link type {number}"),
    }
}

pub(super) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
