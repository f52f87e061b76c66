//! One press of PTT, and `mcpttctl ptt`. If this program dies, the daemon lets go.

use std::io::{self, BufRead, IsTerminal};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use mcptt_protocol::api::{
    Action, CallType, Command, Event, EventKind, Outcome, RefusalReason, Request, Target, Utterance,
};
use mcptt_protocol::wire::amr::Frame;

use crate::Error;
use crate::cli::{Failure, note};
use crate::client::typed;
use crate::interrupt::Interrupt;
use crate::options::{self, Manner};
use crate::session::{Session, concerns};

pub(crate) struct Press {
    /// It has subscribed.
    pub(crate) session: Session,
    /// It has the floor, or had it when it was released.
    pub(crate) granted: bool,
    /// It ended as somebody wished. Any other end is a `Failure`.
    pub(crate) released: bool,
    /// Once released: some speech was sent.
    spoke: bool,
    pub(crate) target: Target,
    /// Why the private call ended, in words. The event that ends the press says only that it did.
    ending: Option<String>,
    number: u64,
}

impl Press {
    pub(crate) fn begin(
        mut session: Session,
        named: &options::Target,
        manner: Manner,
    ) -> Result<Self, Failure> {
        let (target, call_type) = (session.lasting_target(named)?, CallType::from(manner.urgency));
        if call_type > CallType::Basic {
            raise(&mut session, &target, call_type)?;
        }
        let action = if manner.broadcast { Action::RequestBroadcastFloor } else { Action::RequestFloor };
        let request = Request::Command(Command::new(target.clone(), action(None)));
        let outcome = match session.client.call(&request) {
            // A mayday does not wait for whatever else this radio is saying.
            Err(Error::Refused(refusal))
                if refusal.reason == RefusalReason::WrongState && call_type == CallType::Emergency =>
            {
                session.client.command(&Command::new(target.clone(), Action::ReleaseFloor))?;
                session.client.call(&request)
            }
            // Nor does imminent peril wait for this radio's broadcast, which the listeners would mute anyway.
            Err(Error::Refused(refusal))
                if refusal.reason == RefusalReason::WrongState
                    && call_type == CallType::ImminentPeril
                    && is_broadcasting(&session, &target) =>
            {
                let _ = Error::or_refusal(
                    session.client.command(&Command::new(target.clone(), Action::ReleaseBroadcast)),
                )?;
                session.client.call(&request)
            }
            outcome => outcome,
        };
        let outcome: Outcome = typed(&outcome?)?;
        let no_media = || Failure::Failed("The call offers no speech that this radio can use.".to_owned());
        Ok(Self {
            session,
            granted: false,
            released: false,
            spoke: false,
            target,
            ending: None,
            number: outcome.floor().press.ok_or_else(no_media)?,
        })
    }

    /// Like [`Self::follow`], but a signal or the bell ends the wait.
    pub(crate) fn watch(&mut self, interrupt: &Interrupt, until: Option<Instant>) -> Result<(), Failure> {
        self.session.client.wait(interrupt, until)?;
        self.follow(Some(Instant::now()))
    }

    /// Waits for one event, and shows it if it is about this press.
    pub(crate) fn follow(&mut self, until: Option<Instant>) -> Result<(), Failure> {
        let Some(json) = self.session.client.next_json_event(until)? else {
            return Ok(());
        };
        if json["kind"] == "call.ended" && json["peer"].is_string() && concerns(&json, &self.target) {
            self.ending = self.session.describer().what(&typed(&json)?);
        }
        // Presses are numbered across the radio.
        if json["press"] != self.number {
            return Ok(());
        }
        let event: Event = typed(&json)?;
        let failed = matches!(&event.kind, EventKind::FloorDenied(floor) | EventKind::FloorLost(floor) if !floor.retrying);
        if self.session.json || !failed {
            // Nobody reading along is no reason to stop talking.
            let _ = self.session.print_event(&json);
        }
        match &event.kind {
            EventKind::FloorGranted(_) => self.granted = true,
            EventKind::FloorReleased(floor) => (self.released, self.spoke) = (true, floor.sent != Some(0)),
            EventKind::FloorDenied(floor) | EventKind::FloorLost(floor) if floor.retrying => {
                self.granted = false
            }
            EventKind::FloorDenied(_) | EventKind::FloorLost(_) => {
                let what = self.session.describer().happening(&event).unwrap_or_default();
                let ending = self.ending.as_ref().filter(|_| json["reason"] == "call-ended");
                return Err(Failure::Failed(
                    ending.map_or(what.clone(), |ending| format!("{what}; {ending}")),
                ));
            }
            _ => {}
        }
        Ok(())
    }

    /// Returns once it has the floor, or is over.
    pub(crate) fn await_floor(&mut self, interrupt: &Interrupt) -> Result<(), Failure> {
        while !self.granted && !self.released {
            interrupt.check()?;
            self.watch(interrupt, None)?;
        }
        Ok(())
    }

    /// Returns how much speech the daemon now holds.
    pub(crate) fn speak(&mut self, frames: Vec<Frame>) -> Result<Duration, Failure> {
        match self.session.client.speak(&Utterance::new(self.target.clone(), Some(self.number), frames)) {
            Ok(held) => Ok(held),
            // The press is over, and an event says why.
            Err(Error::Refused(refusal)) if refusal.reason == RefusalReason::WrongState => {
                self.await_end()?;
                Err(released_elsewhere())
            }
            Err(error) => Err(error.into()),
        }
    }

    /// Returns once the last of the speech has been sent.
    pub(crate) fn end(&mut self) -> Result<(), Failure> {
        // `floor.release` would end whichever press is in progress. This ends only ours.
        self.session.client.finish_requests()?;
        self.await_end()?;
        if self.granted {
            Ok(())
        } else {
            Err(Failure::Failed("PTT was let go before the floor was won.".to_owned()))
        }
    }

    fn await_end(&mut self) -> Result<(), Failure> {
        while !self.released {
            self.follow(None)?;
        }
        Ok(())
    }
}

fn is_broadcasting(session: &Session, target: &Target) -> bool {
    let Ok(Outcome::Group(group)) = session.outcome(target) else { return false };
    group.floor.ptt && group.broadcast.calls.iter().any(|call| call.originator == session.snapshot.user)
}

pub(crate) fn released_elsewhere() -> Failure {
    Failure::Failed("Another client let go of PTT before all was said.".to_owned())
}

/// Starts a call of this type, or raises the one that is there.
fn raise(session: &mut Session, target: &Target, wanted: CallType) -> Result<(), Failure> {
    let mut refused = String::new();
    for action in [Action::Start(wanted), Action::Upgrade(wanted)] {
        match session.client.command(&Command::new(target.clone(), action)) {
            Err(Error::Refused(refusal)) if refusal.reason == RefusalReason::WrongState => {
                refused = refusal.message
            }
            outcome => return Ok(outcome.map(drop)?),
        }
    }
    session.refresh()?;
    let high_enough = session.call(target)?.is_some_and(|call| call.call_type >= wanted);
    if high_enough { Ok(()) } else { Err(Failure::Failed(refused)) }
}

/// `mcpttctl ptt`. The speech, if any, comes from `rtp_in`.
pub(crate) fn hold(
    session: Session,
    target: &options::Target,
    manner: Manner,
    time: Option<Duration>,
) -> Result<(), Failure> {
    let interrupt = Interrupt::catch()?;
    let until = time.and_then(|time| Instant::now().checked_add(time));
    let mut press = Press::begin(session, target, manner)?;
    let ((entered, enter), bell) = (mpsc::channel(), interrupt.bell());
    if time.is_none() {
        std::thread::spawn(move || {
            let _ = entered.send(await_enter());
            bell.ring();
        });
        if io::stdin().is_terminal() {
            note("PTT is held; press Enter to let go");
        }
    }
    while !(press.released
        || interrupt.came()
        || enter.try_recv().is_ok()
        || until.is_some_and(|until| until <= Instant::now()))
    {
        press.watch(&interrupt, until)?;
    }
    press.end()?;
    if !press.spoke {
        note(
            "no speech was sent. ptt sends what comes to rtp_in, and the daemon logs packets that it cannot use",
        );
    }
    Ok(())
}

/// On a pipe, a first line with something on it is some program's chatter, and only its end counts.
fn await_enter() -> io::Result<()> {
    let (mut input, mut line) = (io::stdin().lock(), Vec::new());
    input.read_until(b'\n', &mut line)?;
    if !input.is_terminal() && !line.trim_ascii().is_empty() {
        io::copy(&mut input, &mut io::sink())?;
    }
    Ok(())
}
