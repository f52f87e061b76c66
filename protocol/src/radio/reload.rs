//! A new configuration for a radio that is running.
//!
//! State machines and timers know their group by its index, so a group keeps its index for as long as it is
//! configured. One that goes leaves a vacancy in the stored configuration, which a later one fills.

use super::Radio;
use crate::Now;
use crate::api::{Action, Command, Refusal};
use crate::channel::Channel;
use crate::config::{Config, Group};
use crate::station::Cause;
use crate::timer::Owner;

impl Radio {
    /// Whether [`Radio::reconfigure`] would take this configuration now.
    pub fn may_reconfigure(&self, new: &Config) -> Result<(), Refusal> {
        let old = &self.station.config;
        let refuse = |message: &str| Err(Refusal::wrong_state(message.to_owned()));
        if new.user != old.user {
            return refuse("user.id cannot change while the radio runs. Restart it.");
        }
        if new.profile != old.profile {
            return refuse("profile cannot change while the radio runs. Restart it.");
        }
        let ports = |config: &Config| (config.port, config.private.speech_port, config.private.floor_port);
        if ports(new) != ports(old) && self.private.in_progress() {
            return refuse("The ports of a private call in progress cannot change. Release it first.");
        }
        for index in self.leaving(new) {
            if has_own_alarm(&self.channels[index]) {
                return refuse(&format!(
                    "This user has raised an alarm on {}, so that group cannot be removed or moved. End the alarm first.",
                    old.groups[index].name
                ));
            }
        }
        Ok(())
    }

    /// Takes a new configuration, or refuses it and changes nothing. A group with the same ID and address keeps its
    /// calls and alerts, and the radio leaves the others. Running timers and the ports of a call in progress stay
    /// as they are.
    pub fn reconfigure(&mut self, now: Now, mut config: Config) -> Result<(), Refusal> {
        self.end_prediction();
        self.resume_alerts(now);
        self.may_reconfigure(&config)?;
        let mut vacancies: Vec<usize> =
            (0..self.channels.len()).rev().filter(|index| !self.configured.contains(index)).collect();
        // Theirs are not filled yet, since their last events still need their names.
        self.leaving(&config).into_iter().for_each(|index| self.leave(index, now));

        let mut stored = std::mem::take(&mut self.station.config.groups);
        let mut staying = std::mem::take(&mut self.configured);
        for group in std::mem::take(&mut config.groups) {
            let kept = staying.iter().position(|&index| is_same(&stored[index], &group));
            let index = kept.map(|at| staying.remove(at)).or_else(|| vacancies.pop()).unwrap_or(stored.len());
            if index == stored.len() {
                self.channels.push(Channel::new(index, None));
                stored.push(group);
            } else {
                self.channels[index].rename(&group.name);
                stored[index] = group;
            }
            self.configured.push(index);
        }
        config.groups = stored;
        *self.station.config = config;
        self.station.anomalies.forget_other_groups();
        self.follow_config();
        Ok(())
    }

    /// Builds whatever is derived from the configuration.
    pub(super) fn follow_config(&mut self) {
        let station = &mut self.station;
        let groups = || self.configured.iter().map(|&index| (index, &station.config.groups[index]));
        self.by_id = groups().map(|(index, group)| (group.id.clone(), index)).collect();
        self.by_name_or_id = groups()
            .flat_map(|(index, group)| [(group.id.to_text(), index), (group.name.clone(), index)])
            .collect();
        self.routes.configure(&station.config, &self.configured);
        station.peers.follow(&station.config);
        station.guards.configure(&station.config, &self.configured);
    }

    fn leaving(&self, new: &Config) -> Vec<usize> {
        let stays =
            |index: usize| new.groups.iter().any(|group| is_same(&self.station.config.groups[index], group));
        self.configured.iter().copied().filter(|&index| !stays(index)).collect()
    }

    /// As its user would, so that the group and the user are both told.
    fn leave(&mut self, index: usize, now: Now) {
        let name = self.station.config.groups[index].name.clone();
        let [call, broadcast] =
            [Action::Release, Action::ReleaseBroadcast].map(|action| Command::for_group(&name, action));
        self.with_channel(index, now, Cause::Other("group removed"), |channel, cx| {
            channel.stop(cx);
            // Each is refused if there is nothing to release.
            while channel.command(&broadcast, cx).is_ok() {}
            let _ = channel.command(&call, cx);
        });
        self.channels[index] = Channel::new(index, None);
        self.routes.follow(index, std::iter::empty());
        self.station.timers.stop_all(Owner::Group(index));
        self.station.memory_changed = true;
    }
}

fn has_own_alarm(Channel { call, alerts, .. }: &Channel) -> bool {
    alerts.is_raised() || call.call_to_resume().is_some_and(|call| call.raised_at.is_some())
}

fn is_same(old: &Group, new: &Group) -> bool {
    old.id == new.id && old.address == new.address
}
