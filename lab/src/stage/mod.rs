//! Where radios run. Drills and the load see only this one interface.
//!
//! | Module | Job |
//! |---|---|
//! | `simulator` | `Radio`s in virtual time |
//! | `live` | Daemons, through their control sockets: the lab's own, or attached ones |
//! | `site` | The lab's own daemons and their network |
//! | `switch` | Carries frames between their namespaces, with the medium's faults |
//! | `frame` | Ethernet, IP and UDP |

mod agenda;
pub(crate) mod frame;
mod live;
mod simulator;
mod site;
mod switch;

use std::net::SocketAddr;
use std::time::{Duration, SystemTime};

use anyhow::Result;
use mcptt_ctl::dissect::Dissector;
use mcptt_daemon::for_lab::Setup;
use mcptt_protocol::Traffic;
use mcptt_protocol::api::{Command, Outcome, Refusal, Snapshot, Utterance};

pub(crate) use live::Live;
pub(crate) use simulator::Simulator;
pub(crate) use site::{Site, Watching};

use crate::drill::Operation;
use crate::journal::{Datagram, Entry};
use crate::medium::Fault;

/// Radios and testers are numbered as in the cast. An outer error ends the run.
pub(crate) trait Stage {
    /// Since the start.
    fn now(&self) -> Duration;

    /// The true UTC at the start.
    fn epoch(&self) -> SystemTime;

    /// Lets time pass. It may return early, and does so when there is news.
    fn advance(&mut self, until: Duration) -> Result<()>;

    /// What has happened since the last call.
    fn news(&mut self) -> Result<Vec<Entry>>;

    fn status(&mut self, radio: usize) -> Result<Snapshot>;

    /// A press lasts until it is released.
    fn command(&mut self, radio: usize, command: &Command) -> Result<Result<Outcome, Refusal>>;

    /// Returns how much speech waits to be sent.
    fn speak(&mut self, radio: usize, speech: &Utterance) -> Result<Result<Duration, Refusal>>;

    /// From now on, what the radio plays is news.
    fn listen(&mut self, radio: usize) -> Result<()>;

    /// It has taken effect when this returns. It is never `Restart`.
    fn operate(&mut self, radio: usize, operation: Operation) -> Result<()>;

    fn fault(&mut self, fault: &Fault) -> Result<()>;

    /// Puts a tester's datagram on the air.
    fn inject(&mut self, tester: usize, datagram: Datagram) -> Result<()>;

    /// Hands a radio a datagram from the cell, on its loopback interface.
    fn gsmtap(&mut self, radio: usize, to: SocketAddr, payload: &[u8]) -> Result<()>;

    /// What the daemon has logged, if that can be read here.
    fn log(&self, _radio: usize) -> Option<String> {
        None
    }
}

/// One that knows these radios' ports and keys.
pub(crate) fn dissector<'a>(setups: impl IntoIterator<Item = &'a Setup>) -> Dissector {
    let mut dissector = Dissector::default();
    for Setup { radio, .. } in setups {
        let groups = radio.groups.iter().map(|group| (group.speech_port, group.floor_port));
        for (speech, floor) in groups.chain([(radio.private.speech_port, radio.private.floor_port)]) {
            dissector.expect(speech, Traffic::Speech);
            dissector.expect(floor, Traffic::Floor);
        }
        dissector.expect(radio.port, Traffic::Signalling);
        let keyed = radio.groups.iter().map(|group| &group.protection).chain([&radio.private.protection]);
        keyed.flatten().for_each(|protection| dissector.add_keys(&protection.keys));
    }
    dissector
}
