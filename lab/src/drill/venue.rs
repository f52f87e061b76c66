//! The places where a drill can run, and the steps that each cannot carry out.

use super::reader::COMMAND_LINE;
use super::warnings::LISTEN;
use super::{Aim, Check, Deed, Drill, Flaw, Mistake, Operation, Step};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Venue {
    Simulator,
    Namespaces,
    /// Real daemons, where namespaces are forbidden.
    Loopback,
    /// Daemons that somebody else has started.
    Attached,
}

impl Venue {
    pub(crate) fn in_words(self) -> &'static str {
        match self {
            Self::Simulator => "simulated",
            Self::Namespaces => "real daemons, each in its own network namespace",
            Self::Loopback => "real daemons, all on the loopback interface",
            Self::Attached => "attached to running daemons",
        }
    }
}

impl Drill {
    /// Fails with a report of every line that cannot work there.
    pub(crate) fn check_venue(&self, venue: Venue) -> Result<(), String> {
        // The rules look at all radios in one instant.
        let of_rules = self.steps.iter().filter(|step| step.deed.is_rules() && venue != Venue::Simulator);
        let flaw = Flaw::new("this can be judged only in the simulator", "run it with --sim");
        self.judge(of_rules.map(|step| Mistake { line: Some(step.line), flaw: flaw.clone() }).collect())?;

        let (reason, fix) = match venue {
            Venue::Simulator | Venue::Namespaces => return Ok(()),
            Venue::Loopback => ("without network namespaces", "run it with --sim"),
            Venue::Attached => ("with attached radios", "leave it out, or run the drill without --attach"),
        };
        let is_attached = venue == Venue::Attached;
        let mut needs: Vec<(usize, &str)> =
            self.steps.iter().flat_map(|step| self.needs(step, is_attached)).collect();
        for member in &self.cast.members {
            needs.extend(member.tester.map(|line| (line, "there can be no tester")));
            for ((_, key), setting) in &member.settings {
                if is_attached {
                    needs.push((setting.line, "settings cannot be changed"));
                } else if key.ends_with("port") || key == "address" || key.contains("rtp_") || key == LISTEN {
                    needs.push((setting.line, "addresses and ports cannot be chosen"));
                }
            }
        }
        let mistake = |(line, what)| {
            let fix = if line == COMMAND_LINE { "leave it out" } else { fix };
            Mistake { line: Some(line), flaw: Flaw::new(format!("{reason}, {what}"), fix) }
        };
        self.judge(needs.into_iter().map(mistake).collect())
    }

    fn needs(&self, step: &Step, is_attached: bool) -> Vec<(usize, &'static str)> {
        let of_step = match &step.deed {
            Deed::Fault(_) => Some("there can be no faults"),
            Deed::Operate(_, Operation::Link(_)) => Some("links cannot be changed"),
            Deed::Operate(_, Operation::Clock(_)) if is_attached => Some("clocks cannot be changed"),
            Deed::Operate(..) if is_attached => Some("daemons cannot be stopped or started"),
            Deed::Cell(_) | Deed::Relay(..) => Some("there can be no cell"),
            Deed::Send { .. } => Some("there can be no tester"),
            _ => None,
        };
        let has_private_calls = || {
            self.steps.iter().any(|step| match &step.deed {
                Deed::Command { commands, .. } => {
                    commands.iter().any(|(_, aim, _)| matches!(aim, Aim::Peer(_)))
                }
                Deed::Talk { talkers, .. } => talkers.iter().any(|(_, aim)| matches!(aim, Aim::Peer(_))),
                _ => false,
            })
        };
        let of_claims = step.deed.claims().iter().filter_map(|claim| match claim.check {
            Check::Sends(_) if is_attached => Some((claim.line, "packets cannot be seen")),
            Check::Sends(_) if has_private_calls() => {
                Some((claim.line, "private calls' packets cannot be seen"))
            }
            _ => None,
        });
        of_step.map(|what| (step.line, what)).into_iter().chain(of_claims).collect()
    }
}
