//! The relay's connections to the daemon.

use std::path::{Path, PathBuf};
use std::time::Duration;

use mcptt_protocol::api::{Action, Command, Outcome, Refusal, RefusalReason, Snapshot, Target, Utterance};

use super::machine::Radio;
use crate::{Client, Error};

pub(super) struct Daemon {
    socket: PathBuf,
    /// It has subscribed.
    pub(super) client: Client,
    /// A press has a connection of its own, and closing that lets go. `floor.release` would end whichever press is in
    /// progress, which by then may be a mayday.
    button: Option<Client>,
}

impl Daemon {
    pub(super) fn new(socket: &Path, client: Client) -> Self {
        Self { socket: socket.to_owned(), client, button: None }
    }

    /// A user who may only watch must learn that now, and not at the first warning. There is no press 0, so nothing
    /// happens.
    pub(super) fn check_access(&mut self, group: &str) -> Result<(), Error> {
        match self.speak(&Utterance::new(Target::Group(group.to_owned()), Some(0), Vec::new()))? {
            Err(refusal) if refusal.reason == RefusalReason::NotAuthorised => Err(Error::Refused(refusal)),
            _ => Ok(()),
        }
    }
}

impl Radio for Daemon {
    type Error = Error;

    fn status(&mut self) -> Result<Snapshot, Error> {
        self.client.status()
    }

    fn command(&mut self, command: &Command) -> Result<Result<Outcome, Refusal>, Error> {
        let client = match command.action {
            Action::RequestBroadcastFloor(_) => self.button.insert(Client::connect(&self.socket)?),
            _ => &mut self.client,
        };
        Error::or_refusal(client.command(command))
    }

    fn speak(&mut self, speech: &Utterance) -> Result<Result<Duration, Refusal>, Error> {
        Error::or_refusal(self.client.speak(speech))
    }

    fn let_go(&mut self, _: Target) -> Result<(), Error> {
        self.button = None;
        Ok(())
    }
}
