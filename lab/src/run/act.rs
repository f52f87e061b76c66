//! Carries out a drill's actions.

use anyhow::{Context, Result, anyhow};
use bytes::Bytes;
use mcptt_protocol::api::{Action, Command, Outcome, Refusal, RefusalReason, Request, printable};
use mcptt_protocol::for_tools::seal_media;
use mcptt_protocol::keys::Keys;
use mcptt_protocol::wire::amr::Frame;
use serde_json::{Map, Value, json};

use super::{Failure, Runner, Stop};
use crate::drill::{Aim, Deed, Draft, Operation, Refused, Sender, Step, default_id, read_back, shown};
use crate::journal::{Datagram, Happening};
use crate::testbed::{self, Ports};
use crate::voices;

/// A tester sends as a radio with no settings does.
const TESTER_PORT: u16 = 50_000;
const TESTER_SSRC: u32 = 0x5555_5500;
const TESTER_TTL: u8 = 255;

impl Runner<'_, '_> {
    pub(super) fn act(&mut self, step: &Step) -> Result<(), Stop> {
        match &step.deed {
            Deed::Command { commands, refusal } => {
                for (radio, aim, command) in commands {
                    let mut command = command.clone();
                    command.target = aim.target(&self.drill.cast, &self.scope.ids);
                    let outcome = self.command(*radio, &command)?;
                    self.require(step, *radio, *aim, outcome, *refusal)?;
                }
            }
            Deed::Talk { talkers, speech, broadcast, refusal } => {
                for &(member, aim) in talkers {
                    let mut press = None;
                    if self.drill.cast.members[member].tester.is_none() {
                        let action =
                            if *broadcast { Action::RequestBroadcastFloor } else { Action::RequestFloor };
                        let target = aim.target(&self.drill.cast, &self.scope.ids);
                        let outcome = self.command(member, &Command::new(target, action(None)))?;
                        press = self
                            .require(step, member, aim, outcome, *refusal)?
                            .and_then(|outcome| outcome.floor().press);
                    }
                    self.begin_talk(member, aim, press, speech);
                }
                self.feed_talks()?;
            }
            Deed::Send { tester, to, kind, fields, keep } => {
                let given = fields.iter().map(|(key, operand)| {
                    (key.clone(), self.scope.value(operand, self.utc(self.stage.now())))
                });
                let sent = self.send(*tester, *to, given.collect(), Message::Kind(kind))?;
                self.scope.kept.extend(keep.clone().map(|name| (name, read_back(kind, &sent))));
            }
            Deed::Fault(fault) => {
                self.stage.fault(fault)?;
                self.referee.iter_mut().for_each(|referee| referee.note_fault(fault, self.stage.now()));
            }
            Deed::Cell(order) => self.tell_cell(order)?,
            Deed::Relay(radios, relaying) => {
                radios.iter().try_for_each(|&(radio, group)| self.begin_relay(radio, group, relaying))?
            }
            Deed::Operate(radios, Operation::Restart) => {
                self.operate(radios, Operation::Kill)?;
                self.operate(radios, Operation::Start)?;
            }
            Deed::Operate(radios, operation) => self.operate(radios, *operation)?,
            _ => {}
        }
        Ok(())
    }

    pub(super) fn command(&mut self, radio: usize, command: &Command) -> Result<Result<Outcome, Refusal>> {
        let at = self.stage.now();
        let outcome = self.stage.command(radio, command)?;
        if let (Some(guard), Ok(_)) = (&mut self.guard, &outcome) {
            guard.note(&self.scope.ids[radio], command.action);
        }
        if let (Some(referee), Ok(outcome)) = (&mut self.referee, &outcome) {
            referee.note_command(radio, command.action, outcome, at);
        }
        let (method, params) = Request::Command(command.clone()).to_call();
        let refusal = outcome.as_ref().err().map(|refusal| format!(" refused={}", json!(refusal.message)));
        let words = printable(&format!("{method} {params}{}", refusal.unwrap_or_default())).into_owned();
        let is_press = matches!(command.action, Action::RequestFloor(_) | Action::RequestBroadcastFloor(_));
        let press = outcome.as_ref().ok().and_then(|outcome| outcome.floor().press).filter(|_| is_press);
        self.note(at, Happening::Command(radio, words, press));
        Ok(outcome)
    }

    fn require(
        &mut self,
        step: &Step,
        radio: usize,
        aim: Aim,
        outcome: Result<Outcome, Refusal>,
        wanted: Refused,
    ) -> Result<Option<Outcome>, Stop> {
        let (name, word) = (self.drill.cast.name(radio), |reason: RefusalReason| shown(&json!(reason)));
        let seen = match (outcome, wanted) {
            (Ok(outcome), Refused::No | Refused::Maybe) => return Ok(Some(outcome)),
            (Err(_), Refused::Maybe) => return Ok(None),
            (Err(refusal), Refused::Yes(reason)) if reason.is_none_or(|reason| reason == refusal.reason) => {
                return Ok(None);
            }
            (Ok(_), Refused::Yes(_)) => format!("{name} carried it out"),
            (Err(refusal), _) => {
                format!("{name} refused it as {}: {}", word(refusal.reason), refusal.message)
            }
        };
        let expected = match wanted {
            Refused::No | Refused::Maybe => format!("{name} carries it out"),
            Refused::Yes(reason) => format!(
                "{name} refuses it{}",
                reason.map(|reason| format!(" as {}", word(reason))).unwrap_or_default()
            ),
        };
        let hints = match aim {
            Aim::Group(_) => self.stage.status(radio).map(|snapshot| self.private_calls(radio, &snapshot))?,
            Aim::Peer(_) => Vec::new(),
        };
        Err(Stop::Failed(Failure::new(step.line, expected, [vec![seen], hints].concat())))
    }

    fn operate(&mut self, radios: &[usize], operation: Operation) -> Result<()> {
        for &radio in radios {
            self.collect()?;
            self.note(self.stage.now(), Happening::Operation(radio, operation));
            self.stage.operate(radio, operation)?;
            let member = &mut self.members[radio];
            match operation {
                Operation::Link(up) => member.has_carrier = up,
                Operation::Kill | Operation::Stop => {
                    member.is_running = false;
                    self.talks.retain(|talk| talk.member != radio);
                    self.warnings.wake(self.stage.now(), radio, None);
                }
                Operation::Start | Operation::Restart => member.is_running = true,
                Operation::Clock(_) => {}
            }
        }
        Ok(())
    }

    pub(super) fn send(
        &mut self,
        tester: usize,
        to: Aim,
        given: Map<String, Value>,
        message: Message<'_>,
    ) -> Result<Bytes> {
        let (sender, keys) = self.sender(tester, to)?;
        let draft = Draft::new(&sender, given);
        let composed = match message {
            Message::Kind(kind) => draft.compose(kind),
            Message::Speech(frame) => draft.speak(frame),
        };
        let (to, payload) = composed.map_err(|flaw| anyhow!("{}; {}", flaw.what, flaw.fix))?;
        if to.port() == sender.ports.speech {
            self.members[tester].sequence = sender.sequence.wrapping_add(1);
        }
        let sealed = keys.filter(|_| !matches!(message, Message::Kind("raw"))).and_then(|keys| {
            let index = &mut self.members[tester].srtcp_index;
            *index = index.wrapping_add(u16::from(to.port() == sender.ports.floor));
            let counter = if to.port() == sender.ports.floor { *index } else { 0 };
            seal_media(&keys, sender.id.as_bytes(), to.ip().is_multicast(), counter, &payload)
        });
        let (from, sent) =
            ((sender.address, TESTER_PORT).into(), sealed.map_or(payload.clone(), Bytes::from));
        self.stage.inject(tester, Datagram { from, to, ttl: TESTER_TTL, dscp: 0, payload: sent })?;
        Ok(payload)
    }

    /// A tester takes its addresses and ports from the radio that it speaks to, or from the group's first. It stands
    /// for other equipment, so it has that radio's keys only if the envelope is off.
    fn sender(&self, tester: usize, to: Aim) -> Result<(Sender, Option<Keys>)> {
        let (cast, now) = (&self.drill.cast, self.stage.now());
        let (radio, group) = match to {
            Aim::Peer(radio) => (radio, cast.members[radio].groups[0]),
            Aim::Group(group) => {
                (cast.radios().find(|&radio| cast.members[radio].groups.contains(&group)).unwrap_or(0), group)
            }
        };
        let config = &self.drill.setups[radio].as_ref().context("a tester speaks to radios")?.radio;
        let own = config
            .groups
            .iter()
            .find(|own| own.name == cast.groups[group])
            .context("the group has no radio")?;
        let (destination, speech, floor) = match to {
            Aim::Group(_) => (own.address, own.speech_port, own.floor_port),
            Aim::Peer(_) => (
                testbed::address(radio + 1, cast.uses_ipv4(radio)),
                config.private.speech_port,
                config.private.floor_port,
            ),
        };
        let protection =
            if destination.is_multicast() { &own.protection } else { &config.private.protection };
        let keys = protection
            .as_ref()
            .filter(|protection| !protection.envelope)
            .map(|protection| protection.keys.clone());
        let sender = Sender {
            id: self.scope.ids[tester].clone(),
            ssrc: TESTER_SSRC + u32::try_from(tester + 1)?,
            address: testbed::address(tester + 1, destination.is_ipv4()),
            destination,
            ports: Ports { monp: config.port, speech, floor },
            group_id: default_id(&own.name),
            peer_id: self.scope.ids[radio].clone(),
            now: self.utc(now),
            sequence: self.members[tester].sequence,
            timestamp: voices::timestamp(now)?,
        };
        Ok((sender, keys))
    }
}

#[derive(Clone, Copy)]
pub(super) enum Message<'a> {
    Kind(&'a str),
    Speech(Frame),
}
