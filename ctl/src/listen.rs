//! `mcpttctl listen`: a group's or a peer's speech into a file or a pipe.

use std::io::{self, IsTerminal};
use std::num::NonZeroU64;
use std::path::Path;
use std::time::{Duration, Instant};

use mcptt_protocol::api::{self, BroadcastState, CallState, Outcome, Request, Speech};
use mcptt_protocol::wire::amr::Frame;

use crate::audio::{JitterBuffer, PIPE, Sink, Step};
use crate::cli::{Failure, note};
use crate::client::typed;
use crate::interrupt::Interrupt;
use crate::options::Target;
use crate::session::Session;

struct Listener {
    session: Session,
    sink: Sink,
    burst: Option<Burst>,
    /// The number of the last burst that was played out.
    finished: u64,
    /// How many more are wanted.
    wanted: u64,
}

struct Burst {
    number: u64,
    user: Option<String>,
    is_broadcast: bool,
    buffer: JitterBuffer,
    /// Frames written, and those of them that never came.
    written: u32,
    missing: u32,
}

pub(crate) fn run(
    mut session: Session,
    target: &Target,
    file: &Path,
    bursts: Option<NonZeroU64>,
    timeout: Option<Duration>,
) -> Result<(), Failure> {
    if file == PIPE && io::stdout().is_terminal() {
        let advice = "Sound cannot go to a terminal. Pipe it: mcpttctl listen - | aplay -t raw -f S16_LE -r 16000 -B 80000";
        return Err(Failure::Usage(advice.to_owned()));
    }
    let target = session.target(target)?;
    let outcome = typed(&session.client.call(&Request::Listen(target.clone()))?)?;
    let sink = Sink::create(file)
        .map_err(|error| Failure::Failed(format!("cannot write {}: {error}", file.display())))?
        .ok_or_else(|| {
            let name = file.display();
            Failure::Usage(format!(
                "cannot write {name}: name a .wav or .awb file, or - for raw sound on stdout"
            ))
        })?;
    let interrupt = Interrupt::catch()?;
    note(&format!("listening to {}", source(&session, &outcome)));

    let mut listener = Listener {
        session,
        sink,
        burst: None,
        finished: 0,
        wanted: bursts.map_or(u64::MAX, NonZeroU64::get),
    };
    let outcome = listener.listen(&interrupt, timeout);
    // However it ended, what was heard is kept.
    outcome.and(listener.finish_burst().map_err(Failure::Output))
}

/// What is listened to, and why it may be silent.
fn source(session: &Session, outcome: &Outcome) -> String {
    match outcome {
        Outcome::Group(group) => {
            let hint = match (group.state, group.broadcast.state) {
                (CallState::S4 | CallState::S5, _) => "; nothing is heard until the call is accepted",
                (CallState::S6, _) => {
                    "; this radio has left the call, and hears nothing of it until `mcpttctl call`"
                }
                (_, BroadcastState::B3) => "; the broadcast is not heard until it is accepted",
                _ => "",
            };
            format!("{}{hint}", group.name)
        }
        Outcome::Peer(private) if outcome.target() != api::Target::any_peer() => {
            let is_known = session.snapshot.peers.iter().any(|peer| peer.id == private.peer);
            format!(
                "private calls with {}{}",
                private.peer,
                if is_known { "" } else { ", who has not been heard yet" }
            )
        }
        _ => "all private calls".to_owned(),
    }
}

impl Listener {
    fn listen(&mut self, interrupt: &Interrupt, timeout: Option<Duration>) -> Result<(), Failure> {
        let started = Instant::now();
        while self.wanted > 0 && !interrupt.came() {
            if let Some(timeout) = timeout.filter(|&timeout| started.elapsed() >= timeout) {
                return Err(Failure::Failed(format!(
                    "timed out after {}",
                    humantime::format_duration(timeout)
                )));
            }
            let due = self.burst.as_ref().map(|burst| burst.buffer.deadline());
            let ends = timeout.and_then(|timeout| started.checked_add(timeout));
            self.session.client.wait(interrupt, due.into_iter().chain(ends).min())?;
            match self.session.client.next_speech(Instant::now())? {
                Some(speech) => self.take(speech),
                // Only now: if this program was held up, the frames that seem to be missing are in its socket.
                None => self.play(),
            }
            .map_err(Failure::Output)?;
        }
        Ok(())
    }

    fn take(&mut self, speech: Speech) -> io::Result<()> {
        let now = Instant::now();
        if self.burst.as_ref().is_some_and(|burst| burst.number != speech.burst) {
            self.finish_burst()?;
        }
        // A press with no speech in it is no burst.
        if self.burst.is_none() && !speech.end && speech.burst > self.finished && self.wanted > 0 {
            self.sink.begin_burst();
            let buffer = JitterBuffer::new(now);
            self.burst = Some(Burst {
                number: speech.burst,
                user: None,
                is_broadcast: speech.broadcast,
                buffer,
                written: 0,
                missing: 0,
            });
        }
        let Some(burst) = &mut self.burst else { return Ok(()) };
        burst.user = speech.user.or(burst.user.take());
        if speech.end {
            burst.buffer.end(now);
        } else {
            burst.buffer.push(speech.position, &speech.frames);
        }
        while let Some(step) = burst.buffer.overflow() {
            burst.write(step, &mut self.sink)?;
        }
        Ok(())
    }

    fn play(&mut self) -> io::Result<()> {
        let (Some(burst), now) = (&mut self.burst, Instant::now()) else { return Ok(()) };
        while let Some(step) = burst.buffer.pop(now) {
            burst.write(step, &mut self.sink)?;
        }
        if burst.buffer.is_over(now) { self.finish_burst() } else { Ok(()) }
    }

    fn finish_burst(&mut self) -> io::Result<()> {
        let Some(mut burst) = self.burst.take() else { return Ok(()) };
        while let Some(step) = burst.buffer.take() {
            burst.write(step, &mut self.sink)?;
        }
        self.sink.flush()?;
        (self.finished, self.wanted) = (burst.number, self.wanted - 1);

        let seconds = |frames: u32| (Frame::DURATION * frames).as_secs_f64();
        let talker = self.session.describer().who(burst.user.as_deref());
        let gaps = if burst.missing > 0 {
            format!(", {:.2} s of it filled in", seconds(burst.missing))
        } else {
            String::new()
        };
        let verb = if burst.is_broadcast { "broadcast" } else { "talked" };
        note(&format!("{talker} {verb} for {:.2} s{gaps}", seconds(burst.written)));
        Ok(())
    }
}

impl Burst {
    fn write(&mut self, step: Step, sink: &mut Sink) -> io::Result<()> {
        if sink.write(step)? {
            self.written += 1;
            self.missing += u32::from(!matches!(step, Step::Play(frame) if frame != Frame::LOST));
        }
        Ok(())
    }
}
