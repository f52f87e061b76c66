//! Radios that somebody else runs. They may be in real use, so they are checked before a drill and after it.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail};
use mcptt_protocol::api::{
    Action, AlertState, CallState, CallType, Command, Outcome, PrivateTypeState, Snapshot, printable,
};
use mcptt_protocol::wire::amr::Frame;

use super::Runner;
use crate::drill::{Aim, Deed, Drill, Flaw};
use crate::journal::Happening;
use crate::stage::Stage;
use crate::{Usage, warn};

/// Speech that has been handed over takes no longer to leave.
const LAST_WORDS: Duration = Duration::from_secs(3);

/// Each radio's socket. An option is `RADIO=SOCKET`, or a directory that holds `RADIO.sock`.
pub(super) fn sockets(drill: &Drill, all: &[Drill], options: &[String]) -> Result<Vec<PathBuf>, Usage> {
    let (named, directories): (Vec<_>, Vec<_>) =
        options.iter().partition(|option| !Path::new(option).is_dir());
    let named = named.iter().map(|option| {
        option
            .split_once('=')
            .ok_or_else(|| Usage(format!("--attach {option}: give RADIO=SOCKET, or a directory")))
    });
    let named: Vec<(&str, &str)> = named.collect::<Result<_, _>>()?;
    if let Some((name, _)) =
        named.iter().find(|(name, _)| all.iter().all(|drill| drill.cast.member(name).is_err()))
    {
        let Flaw { what, fix } = Flaw::unknown(name, "a radio of the drill", drill.cast.names());
        return Err(Usage(format!("--attach: {what}\n  fix: {fix}")));
    }
    let socket = |name: &str| {
        let given =
            named.iter().rfind(|(radio, _)| radio.to_lowercase() == name).map(|(_, socket)| socket.into());
        let mut inside =
            directories.iter().map(|directory| Path::new(directory).join(format!("{name}.sock")));
        given.or_else(|| inside.find(|socket| socket.exists())).ok_or_else(|| {
            let path = &drill.path;
            Usage(format!("{path}: the radio {name} has no socket\n  fix: add --attach {name}=SOCKET"))
        })
    };
    drill.cast.members.iter().map(|member| socket(&member.name)).collect()
}

pub(super) fn check_before(drill: &Drill, stage: &mut dyn Stage) -> Result<()> {
    let mut users: Vec<(String, &str)> = Vec::new();
    for radio in drill.cast.radios() {
        let (name, snapshot) = (drill.cast.name(radio), stage.status(radio)?);
        for group in drill.cast.members[radio].groups.iter().map(|&group| &drill.cast.groups[group]) {
            if snapshot.group(group).is_none() {
                let Flaw { what, fix } =
                    Flaw::unknown(group, "one of its groups", snapshot.groups.iter().map(|own| &own.name));
                let advice = format!("{name}: {what}. In the drill's group line, {fix}");
                bail!(Usage(printable(&advice).into_owned()));
            }
        }
        if let Some((_, twin)) = users.iter().find(|(user, _)| *user == snapshot.user) {
            bail!(Usage(format!(
                "{twin} and {name} are both {}. Give each its own socket.",
                printable(&snapshot.user)
            )));
        }
        if let Some(reason) = &snapshot.link.reason {
            bail!("{name}: its link is down: {}", printable(reason));
        }
        // A drill could lower it, or talk over it.
        if let Some(emergency) = emergencies(&snapshot).first() {
            bail!("{name} has {emergency}, which may be real. No drill is started until that is over.");
        }
        users.push((snapshot.user, name));
    }
    Ok(())
}

impl Runner<'_, '_> {
    /// Lets go of every press that the drill made, ends its broadcasts, and waits until their last speech has left.
    /// Otherwise that would be heard in the next drill.
    pub(super) fn leave_the_air(&mut self) {
        self.talks.clear();
        let (mut presses, mut endings) = (Vec::new(), Vec::new());
        for step in &self.drill.steps[..self.record.times.len()] {
            match &step.deed {
                Deed::Talk { talkers, .. } => presses.extend(talkers.iter().copied()),
                Deed::Command { commands, .. } => {
                    commands.iter().for_each(|(radio, aim, command)| match command.action {
                        Action::RequestFloor(_) | Action::RequestBroadcastFloor(_) => {
                            presses.push((*radio, *aim))
                        }
                        Action::StartBroadcast => endings.push((*radio, *aim)),
                        _ => {}
                    })
                }
                _ => {}
            }
        }
        // A radio that no longer answers is reported by `check_after`.
        presses.iter().for_each(|&(radio, aim)| _ = self.end_press(radio, aim));
        endings.iter().for_each(|&(radio, aim)| _ = self.end_broadcast(radio, aim));
    }

    fn end_press(&mut self, radio: usize, aim: Aim) -> Result<()> {
        let (target, deadline) =
            (aim.target(&self.drill.cast, &self.scope.ids), self.stage.now() + LAST_WORDS);
        let own = self.record.journal.iter().filter_map(|entry| match entry.what {
            Happening::Command(member, _, press) if member == radio => press,
            _ => None,
        });
        let own: Vec<u64> = own.collect();
        while self.stage.now() < deadline {
            let snapshot = self.stage.status(radio)?;
            let outcome = self.part_of(&snapshot, aim)?;
            // A person's press is left alone.
            if outcome.floor().press.is_none_or(|press| !own.contains(&press)) {
                break;
            }
            if outcome.floor().ptt {
                self.command(radio, &Command::new(target.clone(), Action::ReleaseFloor))?.ok();
            }
            self.stage.advance(self.stage.now() + Frame::DURATION)?;
            self.record.journal.extend(self.stage.news()?);
        }
        Ok(())
    }

    fn end_broadcast(&mut self, radio: usize, aim: Aim) -> Result<()> {
        let snapshot = self.stage.status(radio)?;
        if let Outcome::Group(group) = self.part_of(&snapshot, aim)?
            && group.broadcast.calls.iter().any(|call| call.originator == snapshot.user)
        {
            self.command(radio, &Command::for_group(group.name, Action::ReleaseBroadcast))?.ok();
        }
        Ok(())
    }
}

/// Calls and alerts stay as the drill left them.
pub(super) fn check_after(drill: &Drill, stage: &mut dyn Stage) {
    for radio in drill.cast.radios() {
        let name = drill.cast.name(radio);
        let Ok(snapshot) = stage.status(radio) else {
            warn(&format!("{name} no longer answers; check that it is not left in an emergency"));
            continue;
        };
        let out = snapshot.groups.iter().filter(|group| group.state == CallState::S6);
        let out = out
            .map(|group| format!("out of the call in {}, and does not hear it until it calls", group.name));
        let open = snapshot.private_calls.iter().filter(|call| call.type_state == PrivateTypeState::Q1);
        let open = open.map(|call| format!("in a private call with {}", call.peer));
        for left in emergencies(&snapshot).iter().map(|one| format!("with {one}")).chain(out).chain(open) {
            warn(&format!("{name} is left {}", printable(&left)));
        }
    }
}

fn emergencies(snapshot: &Snapshot) -> Vec<String> {
    let mut found = Vec::new();
    for group in &snapshot.groups {
        let raised =
            group.call.as_ref().map(|call| call.call_type).filter(|&call_type| call_type > CallType::Basic);
        let raised = raised.filter(|_| group.state != CallState::S6);
        found.extend(raised.map(|call_type| format!("an {call_type} call in {}", group.name)));
        found.extend(
            (group.alert.state == AlertState::E2).then(|| format!("its alert raised in {}", group.name)),
        );
        found.extend(
            group.alert.users.iter().map(|user| format!("an alert from {} in {}", user.id, group.name)),
        );
    }
    let calls = snapshot.private_calls.iter().filter(|call| call.type_state == PrivateTypeState::Q2);
    found.extend(calls.map(|call| format!("an emergency call with {}", call.peer)));
    found.iter().map(|words| printable(words).into_owned()).collect()
}
