//! The machine in virtual time, between a model of the daemon and a model of the radio.

mod random;
mod scenarios;

use std::ops::Range;

use clap::Parser;

use super::*;

/// Times are in milliseconds from the start. The machine is stepped only when it has input, or has asked to be.
struct Rig {
    machine: Machine,
    start: Instant,
    now: u64,
    inputs: Vec<Input>,
    due: Option<Instant>,

    /// The receiver's amplitude. With `None` the sound card delivers nothing.
    voice: Option<i16>,
    /// Frames that the card keeps back, while `lumps` is set.
    recorded: Vec<Samples>,
    lumps: bool,
    /// Whether the receiver hears the transmitter.
    echoes: bool,
    player: Option<Duration>,

    group: Option<Group>,
    /// Whether presses are granted, after 120 ms.
    grants: bool,
    refusal: Option<RefusalReason>,
    press: u64,
    grant: Option<u64>,
    holds_until: u64,
    /// The burst that is arriving, whether it is urgent, and its next frame.
    talker: Option<(u64, bool, i32)>,
    bursts: u64,

    /// When each transmission began and ended.
    keyed: Vec<Range<u64>>,
    played: Vec<(u64, Sound)>,
    /// Of each frame that the daemon took, when its recording ended.
    sent: Vec<u64>,
    asked: Vec<(u64, Ask)>,
    notes: String,
}

const IDLE: Group =
    Group { reachable: true, state: CallState::S1, call_type: CallType::Basic, has_alert: false };
const LOUD: Option<i16> = Some(5000);
const QUIET: Option<i16> = Some(20);

/// The first samples spell the time.
fn recording(amplitude: i16, time: u64) -> Samples {
    std::array::from_fn(|n| match n {
        0..32 => i16::from(time >> n & 1 == 1),
        _ if n % 2 == 0 => amplitude,
        _ => -amplitude,
    })
}

fn recorded_at(samples: &Samples) -> u64 {
    (0..32).map(|n| u64::from(samples[n] == 1) << n).sum()
}

fn ms(time: u64) -> Duration {
    Duration::from_millis(time)
}

impl Rig {
    fn new(flags: &str) -> Self {
        let start = Instant::now();
        Self {
            machine: Machine::new(Settings::parse_from(flags.split_whitespace()), start),
            start,
            now: 0,
            inputs: vec![Input::Daemon(Some(IDLE))],
            due: None,
            voice: QUIET,
            recorded: Vec::new(),
            lumps: false,
            echoes: false,
            player: Some(Duration::ZERO),
            group: Some(IDLE),
            grants: true,
            refusal: None,
            press: 0,
            grant: None,
            holds_until: 0,
            talker: None,
            bursts: 0,
            keyed: Vec::new(),
            played: Vec::new(),
            sent: Vec::new(),
            asked: Vec::new(),
            notes: String::new(),
        }
    }

    fn instant(&self) -> Instant {
        self.start + ms(self.now)
    }

    fn run(&mut self, time: u64) -> &mut Self {
        for _ in 0..time {
            if self.now.is_multiple_of(20) && self.now > 0 {
                self.every_frame();
            }
            if self.grant.take_if(|at| self.grants && *at <= self.now).is_some() {
                self.news(News::Granted);
            }
            if !self.inputs.is_empty() || self.due.is_some_and(|due| due <= self.instant()) {
                self.step();
            }
            self.now += 1;
        }
        self
    }

    fn every_frame(&mut self) {
        let is_echo =
            self.echoes && self.keyed.last().is_some_and(|keyed| self.now <= keyed.end.saturating_add(20));
        let amplitude = self.voice.and(if is_echo { LOUD } else { self.voice });
        self.recorded.extend(amplitude.map(|amplitude| recording(amplitude, self.now)));
        if !self.lumps && !self.recorded.is_empty() {
            self.inputs.push(Input::Sound(std::mem::take(&mut self.recorded)));
        }
        self.packet(false);
    }

    /// A frame's first octets are its burst and its place.
    fn packet(&mut self, end: bool) {
        let Some((burst, is_urgent, position)) = self.talker else { return };
        let mut speech = [burst.to_le_bytes()[0]; 17];
        speech[1..5].copy_from_slice(&position.to_le_bytes());
        let frames = Vec::from_iter(Frame::new(0, &speech).filter(|_| !end));
        self.inputs.push(Input::Speech(Packet {
            burst,
            talker: "chief".into(),
            is_urgent,
            position,
            frames,
            end,
        }));
        self.talker = (!end).then_some((burst, is_urgent, position + 1));
    }

    fn step(&mut self) {
        self.inputs.push(Input::Player(self.player));
        let (now, was_keyed) = (self.instant(), self.machine.is_keyed());
        let outputs = self.machine.step(now, std::mem::take(&mut self.inputs));
        self.due = self.machine.deadline(now);
        match (was_keyed, self.machine.is_keyed()) {
            (false, true) => self.keyed.push(self.now..u64::MAX),
            (true, false) => self.keyed.last_mut().unwrap().end = self.now,
            _ => {}
        }
        for output in outputs {
            match output {
                Output::Play(sound) => self.played.push((self.now, sound)),
                Output::Note(words) => self.notes += &format!("{words}\n"),
                Output::Ask(ask) => self.answer(ask),
            }
        }
    }

    fn answer(&mut self, ask: Ask) {
        assert!(self.group.is_some(), "{ask:?} with no daemon");
        let answer = self.refusal.map_or(Ok(()), |reason| Err((reason, "No.".to_owned())));
        let input = match &ask {
            Ask::Press => {
                (self.press, self.grant) = (self.press + 1, answer.is_ok().then_some(self.now + 120));
                Input::Pressed(answer.map(|()| self.press))
            }
            Ask::Speak(press, frames) => {
                assert_eq!(*press, self.press);
                self.sent.extend(frames.iter().map(recorded_at));
                self.holds_until = self.holds_until.max(self.now) + 20 * frames.len() as u64;
                assert!(self.holds_until - self.now <= 240, "the least max_hold");
                return self.inputs.push(Input::Spoke(Ok(ms(self.holds_until - self.now))));
            }
            Ask::Release => {
                self.grant = None;
                Input::Floor(self.press, News::Over)
            }
            Ask::Alert => Input::Alerted(answer),
            Ask::Call(_) => Input::Called(answer),
        };
        self.inputs.push(input);
        self.asked.push((self.now, ask));
    }

    fn news(&mut self, news: News) -> &mut Self {
        if matches!(news, News::Failed(_) | News::Over) {
            (self.grant, self.holds_until) = (None, 0);
        }
        self.inputs.push(Input::Floor(self.press, news));
        self
    }

    fn daemon(&mut self, group: Option<Group>) -> &mut Self {
        if group.is_none() {
            self.inputs
                .retain(|input| matches!(input, Input::Carrier(..) | Input::Button(..) | Input::Sound(_)));
            (self.talker, self.bursts, self.grant, self.holds_until) = (None, 0, None, 0);
        }
        self.group = group;
        self.inputs.push(Input::Daemon(group));
        self
    }

    fn hear(&mut self, voice: Option<i16>) -> &mut Self {
        self.voice = voice;
        self
    }

    fn carrier(&mut self, active: bool) -> &mut Self {
        self.inputs.push(Input::Carrier(self.instant(), active));
        self
    }

    fn button(&mut self, active: bool) -> &mut Self {
        self.inputs.push(Input::Button(self.instant(), active));
        self
    }

    fn talk(&mut self, is_urgent: bool) -> &mut Self {
        self.bursts += 1;
        self.talker = Some((self.bursts, is_urgent, 0));
        self
    }

    fn hush(&mut self) -> &mut Self {
        self.packet(true);
        self
    }

    fn times_of(&self, wanted: &Ask) -> Vec<u64> {
        self.asked.iter().filter(|(_, ask)| ask == wanted).map(|&(time, _)| time).collect()
    }

    /// Each frame of speech that was played: when, and its burst and place.
    fn speech(&self) -> Vec<(u64, u8, i32)> {
        let frames = self.played.iter().filter_map(|(time, sound)| match sound {
            Sound::First(frame) | Sound::Next(frame) => {
                frame.speech().first_chunk().map(|&head| (*time, head))
            }
            _ => None,
        });
        frames.map(|(time, [burst, a, b, c, d])| (time, burst, i32::from_le_bytes([a, b, c, d]))).collect()
    }

    fn has_beeped(&self) -> bool {
        self.played.iter().any(|&(_, sound)| sound == Sound::Tone)
    }
}
