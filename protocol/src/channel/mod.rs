//! One group's three services: its call, its broadcasts and its alerts. They share the group's address, the PTT
//! button and a loudspeaker, and this is where they meet.

mod inbound;

pub(crate) use inbound::group_of;

use std::time::Duration;

use crate::alert::{self, Alerts};
use crate::api::{Action, CallState, CallType, Command, FloorReason, GroupSnapshot, Refusal, Target};
use crate::broadcast::Broadcasts;
use crate::group::{self, GroupCall};
use crate::io::RememberedCall;
use crate::spares::Spares;
use crate::station::{Context, Effect, Station};
use crate::timer::{Owner, Timer};
use crate::voice::{Route, Speaker, Stream, Voice};
use crate::{Heard, Now};

#[derive(Debug)]
pub(crate) struct Channel {
    index: usize,
    pub(crate) call: GroupCall,
    broadcasts: Broadcasts,
    pub(crate) alerts: Alerts,
    speaker: Speaker,
    /// The user has raised the call or an alert since they last started a broadcast.
    raised_last: bool,
}

impl Channel {
    pub(crate) fn new(index: usize, call_to_resume: Option<RememberedCall>) -> Self {
        Self {
            index,
            call: GroupCall::new(index, call_to_resume),
            broadcasts: Broadcasts::new(index),
            alerts: Alerts::new(index),
            speaker: Speaker::default(),
            raised_last: false,
        }
    }

    pub(crate) fn command(&mut self, command: &Command, cx: &mut Context<'_>) -> Result<(), Refusal> {
        self.dispatch(command, cx)?;
        match command.action {
            Action::StartBroadcast => self.raised_last = false,
            Action::Start(CallType::Basic) => {}
            Action::Start(_) | Action::Upgrade(_) | Action::RaiseAlert => self.raised_last = true,
            _ => {}
        }
        Ok(())
    }

    fn dispatch(&mut self, command: &Command, cx: &mut Context<'_>) -> Result<(), Refusal> {
        let (action, group) = (command.action, &cx.station.config.groups[self.index].name);
        match action {
            Action::RaiseAlert | Action::CancelAlert => self.alerts.command(command, cx),
            Action::RequestFloor(_) | Action::RequestBroadcastFloor(_) if self.is_held() => {
                Err(Refusal::wrong_state(format!("PTT is held already on {group}.")))
            }
            Action::StartBroadcast | Action::RequestBroadcastFloor(_)
                if !self.alerts.is_raised() && self.broadcasts.own_voice().is_none() =>
            {
                self.broadcasts.refuse_listener(cx)?;
                self.broadcasts.command(action, cx)
            }
            Action::StartBroadcast
            | Action::AcceptBroadcast
            | Action::RejectBroadcast
            | Action::ReleaseBroadcast
            | Action::RequestBroadcastFloor(_) => self.broadcasts.command(action, cx),
            Action::RequestFloor(_)
                if self.broadcasts.is_open_for_presses() && !(self.raised_last && self.is_urgent()) =>
            {
                self.broadcasts.command(action, cx)
            }
            Action::RequestFloor(_) if !self.is_urgent() => {
                self.broadcasts.refuse_listener(cx)?;
                self.call.command(action, false, cx)
            }
            // Either may have a floor to give up.
            Action::ReleaseFloor if self.broadcasts.own_voice().is_some() => {
                self.call.command(action, false, cx).ok();
                self.broadcasts.command(action, cx)
            }
            _ => self.call.command(action, self.alerts.is_raised(), cx),
        }
    }

    pub(crate) fn is_held(&self) -> bool {
        self.call.voice.is_held() || self.broadcasts.own_voice().is_some_and(Voice::is_held)
    }

    /// The user may then talk in the group's call, whatever others are broadcasting.
    fn is_urgent(&self) -> bool {
        self.alerts.is_raised() || self.call.call_type() > CallType::Basic
    }

    /// Works on the voice that PTT is held in, or else on the call's.
    pub(crate) fn with_held_voice<T>(
        &mut self,
        cx: &mut Context<'_>,
        work: impl Fn(&mut Voice, &mut Context<'_>) -> T,
    ) -> T {
        let is_broadcast = self.broadcasts.own_voice().is_some_and(Voice::is_held);
        let done = if is_broadcast { self.broadcasts.with_own_voice(cx, &work) } else { None };
        done.unwrap_or_else(|| work(&mut self.call.voice, cx))
    }

    /// Ends every press at once.
    pub(crate) fn abandon(&mut self, reason: FloorReason, cx: &mut Context<'_>) {
        self.call.voice.abandon(reason, cx);
        self.broadcasts.with_own_voice(cx, |voice, cx| voice.abandon(reason, cx));
    }

    pub(crate) fn stop(&mut self, cx: &mut Context<'_>) {
        self.abandon(FloorReason::Stopping, cx);
        self.broadcasts.stop(cx);
    }

    pub(crate) fn rename(&mut self, name: &str) {
        self.speaker.retarget(Target::Group(name.to_owned()));
    }

    pub(crate) fn link_up(&mut self, cx: &mut Context<'_>) {
        self.alerts.step(alert::Input::LinkUp, cx);
        self.call.step(group::Input::LinkUp, cx);
        self.broadcasts.link_up(cx);
    }

    pub(crate) fn expire(&mut self, owner: Owner, timer: Timer, cx: &mut Context<'_>) {
        match (owner, timer) {
            (Owner::Broadcast(_, serial), _) => self.broadcasts.expire(serial, timer, cx),
            (_, Timer::Tfe1 | Timer::Tfe2 | Timer::Realert) => {
                self.alerts.step(alert::Input::Expired(timer), cx)
            }
            _ if timer.is_for_voice() => self.call.voice.expire(timer, cx),
            _ => self.call.step(group::Input::Expired(timer), cx),
        }
    }

    /// Ends the burst that is being played, if its talker no longer has the floor. Call this after any input.
    pub(crate) fn follow_talker(&mut self, station: &mut Station) {
        let voice = match self.speaker.playing() {
            Some(Owner::Broadcast(_, serial)) => self.broadcasts.voice(serial),
            Some(_) => Some(&self.call.voice),
            None => return,
        };
        self.speaker
            .follow(voice.and_then(Voice::talker_ssrc), |heard| station.effects.push(Effect::Heard(heard)));
    }

    /// The burst that is being played, if the SSRC is the call's [steady talker](Voice::steady_talker) and no
    /// broadcast could claim or mute their packets.
    pub(crate) fn steady_burst(
        &self,
        ssrc: u32,
        now: Duration,
        spares: &mut Spares,
    ) -> Option<(Stream, Heard)> {
        let is_theirs = |&(talker, _): &(u32, _)| talker == ssrc && self.broadcasts.is_empty();
        let (_, user) = self.call.voice.steady_talker(now).filter(is_theirs)?;
        self.speaker.stream_of(ssrc, user, spares)
    }

    /// That burst has gone on without the channel, and its last packet came at this time.
    pub(crate) fn catch_up(&mut self, ssrc: u32, stream: Stream, heard: Duration) {
        self.call.voice.catch_up(ssrc, heard);
        self.speaker.catch_up(stream);
    }

    pub(crate) fn routes(&self) -> impl Iterator<Item = &Route> + Clone {
        self.call.voice.route().into_iter().chain(self.broadcasts.routes())
    }

    pub(crate) fn snapshot(&self, now: Now, station: &Station) -> GroupSnapshot {
        let (config, call) = (&station.config.groups[self.index], &self.call);
        let foremost = self.broadcasts.foremost();
        // A later press has a higher number.
        let shown =
            foremost.filter(|(_, voice)| match voice.press_number().cmp(&call.voice.press_number()) {
                std::cmp::Ordering::Equal => !matches!(call.state(), CallState::S2 | CallState::S3),
                order => order.is_gt(),
            });
        let timers = |owner| station.timers.left(owner, now.monotonic);
        let of_broadcast = foremost.into_iter().flat_map(|(owner, _)| timers(owner));
        let of_broadcast = of_broadcast.filter(|(name, _)| shown.is_some() || name.starts_with("TFB"));
        GroupSnapshot {
            name: config.name.clone(),
            id: config.id.to_text(),
            address: config.address,
            state: call.state(),
            type_state: call.type_state(),
            call: call.snapshot(now),
            floor: shown.map_or(&call.voice, |(_, voice)| voice).snapshot(&station.config.user),
            broadcast: self.broadcasts.snapshot(now.monotonic),
            alert: self.alerts.snapshot(now, station),
            timers: timers(Owner::Group(self.index)).chain(of_broadcast).collect(),
        }
    }
}
