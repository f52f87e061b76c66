//! Radios that somebody else runs. They may be in real use, so they are checked before a drill and after it.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use mcptt_protocol::api::{AlertState, CallState, CallType, PrivateTypeState, Snapshot, printable};

use crate::drill::{Drill, Flaw};
use crate::stage::Stage;
use crate::{Usage, warn};

/// Each radio's socket. An option is `RADIO=SOCKET`, or a directory that holds `RADIO.sock`.
pub(super) fn sockets(drill: &Drill, options: &[String]) -> Result<Vec<PathBuf>, Usage> {
    let (named, directories): (Vec<_>, Vec<_>) =
        options.iter().partition(|option| !Path::new(option).is_dir());
    let named = named.iter().map(|option| {
        option
            .split_once('=')
            .ok_or_else(|| Usage(format!("--attach {option}: give RADIO=SOCKET, or a directory")))
    });
    let named: Vec<(&str, &str)> = named.collect::<Result<_, _>>()?;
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

/// The lab lets go of PTT by closing its connections. All else stays as the drill left it.
pub(super) fn check_after(drill: &Drill, stage: &mut dyn Stage) {
    for radio in drill.cast.radios() {
        let name = drill.cast.name(radio);
        match stage.status(radio) {
            Ok(snapshot) => {
                emergencies(&snapshot).iter().for_each(|left| warn(&format!("{name} is left with {left}")))
            }
            Err(_) => warn(&format!("{name} no longer answers; check that it is not left in an emergency")),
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
