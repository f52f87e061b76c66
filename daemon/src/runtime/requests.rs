//! What clients ask of the daemon.

use mcptt_protocol::Now;
use mcptt_protocol::api::{Action, Command, Refusal, Request};

use super::daemon::send;
use super::{Daemon, Handle};
use crate::control::{Answer, Body, Client, Owner};

impl Owner for Handle {
    fn answer(&self, client: Client, request: &Request) -> Option<Result<Answer, Refusal>> {
        self.with(|daemon| {
            let now = daemon.catch_up();
            let outcome = daemon.carry_out(now, client, request);
            daemon.control.log(client, request, outcome.as_ref().err());
            outcome
        })
    }

    fn let_go(&self, client: Client) {
        self.with(|daemon| {
            for (target, press) in daemon.control.take_presses(client) {
                let now = daemon.catch_up();
                daemon.radio.let_go(now, &target, press);
            }
        });
    }
}

impl Daemon {
    /// A request overtakes no speech that came before it, and a snapshot must not be ahead of the events.
    fn catch_up(&mut self) -> Now {
        // Any other input has been driven already.
        let (is_due, now) = (self.is_due(), self.now());
        if self.local_rtp.offer_waiting(now, &mut self.radio) || is_due {
            self.drive();
            return self.now();
        }
        now
    }

    fn carry_out(&mut self, now: Now, client: Client, request: &Request) -> Result<Answer, Refusal> {
        let published = self.control.published;
        let (body, lasting) = match request {
            Request::Command(command) => (self.command(now, client, command)?, None),
            Request::Speak(speech) => {
                let held = self.radio.handle_speech(now, speech)?.as_millis();
                self.send_speech();
                (Body::Held { held }, None)
            }
            Request::Listen(target) => {
                let outcome = self.radio.look_up(now, target)?;
                let lasting = self.control.listen(outcome.target());
                (Body::Outcome(outcome.into()), Some(lasting))
            }
            // Every earlier event has been published, so the subscription starts exactly at the snapshot.
            Request::Subscribe => (self.snapshot(now), Some(self.control.subscribe())),
            _ => (self.snapshot(now), None),
        };
        Ok(Answer { body, lasting, published })
    }

    fn command(&mut self, now: Now, client: Client, command: &Command) -> Result<Body, Refusal> {
        let mut outcome = self.radio.handle_command_sending(now, command, |transmit| {
            send(transmit, &mut self.network, &mut self.pulse)
        })?;
        match (command.action, outcome.floor().press) {
            (Action::RequestFloor(None) | Action::RequestBroadcastFloor(None), Some(press)) => {
                self.control.note_press(client, outcome.target(), press);
            }
            // The reply says whether the change could be saved.
            (Action::RaiseAlert | Action::CancelAlert, _) => {
                self.settle();
                let now = self.now();
                outcome = self.radio.look_up(now, &command.target)?;
            }
            _ => {}
        }
        Ok(Body::Outcome(outcome.into()))
    }

    fn snapshot(&self, now: Now) -> Body {
        let mut snapshot = self.radio.snapshot(now);
        self.network.report(&mut snapshot);
        self.configuration.report(&mut snapshot);
        self.cell_broadcast.iter().for_each(|cell| cell.report(&mut snapshot));
        Body::Snapshot(snapshot.into())
    }
}
