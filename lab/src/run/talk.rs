//! Speech that goes on while the drill takes its next steps.

use std::time::Duration;

use anyhow::Result;
use mcptt_protocol::api::{Action, Command, RefusalReason, Utterance};
use mcptt_protocol::wire::amr::Frame;
use serde_json::{Map, json};

use super::Runner;
use super::act::Message;
use crate::drill::{Aim, Venue};
use crate::voices::{self, Recording};

/// The radio sets the pace, and is kept this many frames ahead. Any `max_hold` allows that.
const CUSHION: usize = 12;
/// The link to an attached radio may be slow.
const REMOTE_CUSHION: usize = 50;
const BETWEEN_LOOKS: Duration = Duration::from_millis(60);

pub(super) struct Talk {
    pub(super) member: usize,
    aim: Aim,
    /// A tester has none: it sends RTP and asks nobody.
    press: Option<u64>,
    speech: Recording,
    offered: usize,
    cushion: usize,
    due: Duration,
}

impl Talk {
    pub(super) fn due(&self) -> Duration {
        self.due
    }
}

impl Runner<'_, '_> {
    pub(super) fn begin_talk(&mut self, member: usize, aim: Aim, press: Option<u64>, speech: &Recording) {
        // A press can be over as soon as it is made.
        if press.is_some() || self.drill.cast.members[member].tester.is_some() {
            let (speech, due) = (speech.clone(), self.stage.now());
            let cushion = if self.record.venue == Venue::Attached { REMOTE_CUSHION } else { CUSHION };
            self.talks.push(Talk { member, aim, press, speech, offered: 0, cushion, due });
        }
    }

    pub(super) fn feed_talks(&mut self) -> Result<()> {
        for mut talk in std::mem::take(&mut self.talks) {
            let goes_on = match talk.press {
                _ if talk.due > self.stage.now() => true,
                Some(_) => self.feed_radio(&mut talk)?,
                None => self.feed_tester(&mut talk)?,
            };
            self.talks.extend(goes_on.then_some(talk));
        }
        Ok(())
    }

    /// PTT is held until the last frame has left, however long the floor takes to come. Returns whether it still is.
    fn feed_radio(&mut self, talk: &mut Talk) -> Result<bool> {
        let target = talk.aim.target(&self.drill.cast, &self.scope.ids);
        let mut speak = |frames: &[Frame]| {
            self.stage.speak(talk.member, &Utterance::new(target.clone(), talk.press, frames.to_vec()))
        };
        // The press has been denied, cut off or released. Events tell of that.
        let Ok(mut held) = speak(&[])? else { return Ok(false) };
        let room = talk.cushion.saturating_sub(voices::frames_in(held));
        let next = talk.speech.part(talk.offered, room);
        if !next.is_empty() {
            match speak(&next)? {
                Ok(now_held) => (held, talk.offered) = (now_held, talk.offered + next.len()),
                Err(refusal) if refusal.reason == RefusalReason::TooMuchSpeech && talk.cushion > CUSHION => {
                    talk.cushion = CUSHION;
                    return self.feed_radio(talk);
                }
                Err(_) => return Ok(false),
            }
        }
        if held.is_zero() && talk.offered == talk.speech.length {
            return self.command(talk.member, &Command::new(target, Action::ReleaseFloor)).map(|_| false);
        }
        talk.due = self.stage.now() + held.clamp(Frame::DURATION, BETWEEN_LOOKS);
        Ok(true)
    }

    fn feed_tester(&mut self, talk: &mut Talk) -> Result<bool> {
        let given = Map::from_iter([
            ("timestamp".to_owned(), json!(voices::timestamp(talk.due)?)),
            ("marker".to_owned(), json!(talk.offered == 0)),
        ]);
        self.send(talk.member, talk.aim, given, Message::Speech(talk.speech.part(talk.offered, 1)[0]))?;
        (talk.offered, talk.due) = (talk.offered + 1, talk.due + Frame::DURATION);
        Ok(talk.offered < talk.speech.length)
    }
}
