//! `mcptt-lab load`: a large group whose radios talk in turn. `docs/scale.md` has the method and the figures.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Result, anyhow, bail, ensure};
use mcptt_protocol::api::{Action, CallState, CallType, Command, EventKind, Utterance};
use mcptt_protocol::wire::amr::Frame;
use mcptt_protocol::wire::monp::Octets;
use serde::Serialize;

use crate::drill::{Cast, Flaw, MOST_MEMBERS, Place, Words, default_id};
use crate::journal::Happening;
use crate::options::Load;
use crate::report::{Spread, milliseconds};
use crate::stage::{Live, Simulator, Stage, Watching};
use crate::testbed::isolation;
use crate::{Usage, interrupt, say, voices};

const GROUP: &str = "fireground";
const START: Duration = Duration::from_secs(1);
const TURN: Duration = Duration::from_secs(5);
const HELD: Duration = Duration::from_secs(4);
/// If the run ends in a burst, its last packets get this long to arrive.
const TAIL: Duration = Duration::from_millis(500);

/// The fields of `--json`. They depend on the seed alone if the run is simulated.
#[derive(Serialize)]
struct Results {
    radios: usize,
    seconds: u32,
    profile: String,
    simulated: bool,
    /// Datagrams of all kinds, and how many times a radio received one.
    sent: u64,
    delivered: u64,
    /// RTP packets, how many times a radio played one, and how many times one did not.
    speech_sent: u64,
    speech_heard: u64,
    speech_lost: u64,
    /// The most radios that are in one call at the end.
    in_call: usize,
    presses: usize,
    /// From a press to its grant, for each press that had one.
    access_times_ms: Vec<f64>,
    access_ms: Option<Spread>,
    #[serde(skip_serializing_if = "Option::is_none")]
    emergency: Option<Emergency>,
}

#[derive(Serialize)]
struct Emergency {
    /// The radios that reported the upgrade, its own included.
    known_to: usize,
    slowest_ms: Option<f64>,
}

pub(crate) fn run(options: &Load) -> Result<()> {
    let radios = usize::try_from(options.radios)?;
    let results = if options.sim {
        // Reading a file for each would cost more than a small run.
        let setup =
            cast(1, options)?.setup(0, Place::default()).map_err(|mistakes| anyhow!("{mistakes:?}"))?;
        let setups = (1..=radios).map(|number| {
            let mut setup = setup.clone();
            setup.radio.user = Octets::new(default_id(&format!("radio{number}")))?;
            Some(setup)
        });
        let mut simulator = Simulator::new(setups.collect(), options.seed, None);
        simulator.report_only(|kind| matches!(kind, EventKind::FloorGranted(_) | EventKind::CallUpgraded(_)));
        measure(&mut simulator, options)?
    } else {
        if radios > MOST_MEMBERS {
            bail!(Usage(format!("there can be at most {MOST_MEMBERS} real radios; add --sim for more")));
        }
        isolation::enter()?
            .map_err(|reason| anyhow!("network namespaces are not available here ({reason}); add --sim"))?;
        interrupt::catch()?;
        measure(&mut Live::start(&cast(radios, options)?, false, Watching::Nothing, options.seed)?, options)?
    };
    say(&if options.json { serde_json::to_string(&results)? } else { results.in_words() });
    results.judge()
}

fn cast(radios: usize, options: &Load) -> Result<Cast> {
    let build = || -> Result<Cast, Flaw> {
        let mut cast = Cast::default();
        cast.add_members(&[format!("radio1..{radios}")], None)?;
        cast.add_default_group();
        cast.set(0, &mut Words::new(&format!("all profile={} group.queue=0", options.profile))?)
            .map(|()| cast)
    };
    build().map_err(|flaw| anyhow!(flaw.what))
}

struct Driver<'a> {
    stage: &'a mut dyn Stage,
    /// Who holds PTT, and since when.
    press: Option<(usize, Duration)>,
    /// While they have the floor.
    next_frame: Option<Duration>,
    access_times: Vec<Duration>,
    /// When each radio reported the emergency.
    upgraded: BTreeMap<usize, Duration>,
}

fn measure(stage: &mut dyn Stage, options: &Load) -> Result<Results> {
    let (radios, length) = (usize::try_from(options.radios)?, Duration::from_secs(options.seconds.into()));
    let end = START + length;
    let turns =
        (0..).map(|turn| START + TURN * turn).take_while(|&start| start < end).zip((0..radios).cycle());
    let mut plan: Vec<(Duration, usize, Action)> = turns
        .flat_map(|(start, radio)| {
            [
                (start, radio, Action::RequestFloor(None)),
                ((start + HELD).min(end), radio, Action::ReleaseFloor),
            ]
        })
        .collect();
    let (presses, last_release) = (plan.len() / 2, plan.last().map_or(end, |&(time, ..)| time));
    plan.extend(
        options.emergency.then(|| (START + length / 2, radios - 1, Action::Upgrade(CallType::Emergency))),
    );
    plan.sort_by_key(|&(time, ..)| time);

    let mut driver =
        Driver { stage, press: None, next_frame: None, access_times: Vec::new(), upgraded: BTreeMap::new() };
    let mut raised = None;
    for (time, radio, action) in plan {
        driver.run_until(time)?;
        let now = driver.stage.now();
        match action {
            Action::RequestFloor(_) => driver.press = Some((radio, now)),
            Action::ReleaseFloor => (driver.press, driver.next_frame) = (None, None),
            _ => raised = Some(now),
        }
        let outcome = driver.stage.command(radio, &Command::for_group(GROUP, action))?;
        // A press that was denied has nothing left to release.
        if let (Err(refusal), false) = (outcome, action == Action::ReleaseFloor) {
            bail!("radio{} refused {}: {refusal}", radio + 1, action.method());
        }
    }
    driver.run_until(end.max(last_release + TAIL))?;

    let mut calls = BTreeMap::<u16, usize>::new();
    let [mut sent, mut delivered, mut speech_sent, mut speech_heard] = [0; 4];
    for radio in 0..radios {
        let snapshot = driver.stage.status(radio)?;
        let packets = snapshot.packets;
        (sent, delivered) = (sent + packets.sent, delivered + packets.received);
        (speech_sent, speech_heard) =
            (speech_sent + packets.speech_sent, speech_heard + packets.speech_heard);
        for call in
            snapshot.groups.iter().filter(|group| group.state == CallState::S3).flat_map(|group| &group.call)
        {
            *calls.entry(call.id).or_default() += 1;
        }
    }
    Ok(Results {
        radios,
        seconds: options.seconds,
        profile: options.profile.to_lowercase(),
        simulated: options.sim,
        sent,
        delivered,
        speech_sent,
        speech_heard,
        speech_lost: (speech_sent * u64::from(options.radios - 1)).saturating_sub(speech_heard),
        in_call: calls.into_values().max().unwrap_or(0),
        presses,
        access_times_ms: driver.access_times.iter().copied().map(milliseconds).collect(),
        access_ms: Spread::of(driver.access_times),
        emergency: raised.map(|raised| Emergency {
            known_to: driver.upgraded.len(),
            slowest_ms: driver.upgraded.values().max().map(|last| milliseconds(last.saturating_sub(raised))),
        }),
    })
}

impl Driver<'_> {
    /// A frame that is due at `until` itself is left for later.
    fn run_until(&mut self, until: Duration) -> Result<()> {
        let speech = Utterance::for_group(GROUP, None, vec![voices::steady_frame()]);
        loop {
            interrupt::check()?;
            self.read_news()?;
            let next_frame = self.next_frame.filter(|&due| due < until);
            match (next_frame, self.press) {
                (Some(due), Some((radio, _))) if due <= self.stage.now() => {
                    self.next_frame = self.stage.speak(radio, &speech)?.ok().map(|_| due + Frame::DURATION);
                }
                _ if self.stage.now() >= until => return Ok(()),
                _ => self.stage.advance(next_frame.unwrap_or(until))?,
            }
        }
    }

    fn read_news(&mut self) -> Result<()> {
        for entry in self.stage.news()? {
            let Happening::Event(radio, event) = &entry.what else { continue };
            match (&event.kind, self.press) {
                (EventKind::FloorGranted(_), Some((presser, pressed))) if presser == *radio => {
                    self.access_times.push(entry.at.saturating_sub(pressed));
                    self.next_frame = Some(entry.at);
                }
                (EventKind::CallUpgraded(call), _) if call.call_type == CallType::Emergency => {
                    self.upgraded.entry(*radio).or_insert(entry.at);
                }
                _ => {}
            }
        }
        Ok(())
    }
}

impl Results {
    fn in_words(&self) -> String {
        let Self {
            radios, seconds, profile, sent, delivered, speech_sent, speech_heard, speech_lost, ..
        } = self;
        let kind = if self.simulated { "simulated" } else { "real" };
        let mut lines = vec![
            format!("{radios} {kind} radios, {profile}, for {seconds} s; {} in one call", self.in_call),
            format!("packets:   {sent} sent, {delivered} delivered"),
            format!("speech:    {speech_sent} sent, {speech_heard} heard, {speech_lost} lost"),
            format!("presses:   {} made, {} granted", self.presses, self.access_times_ms.len()),
        ];
        lines.extend(self.access_ms.map(|spread| format!("access:    {spread}")));
        lines.extend(self.emergency.as_ref().map(|Emergency { known_to, slowest_ms }| {
            format!("emergency: known to {known_to} radios within {:.1} ms", slowest_ms.unwrap_or_default())
        }));
        lines.join("\n")
    }

    /// The network has no faults, so anything less than all is a failure.
    fn judge(&self) -> Result<()> {
        ensure!(
            self.in_call == self.radios,
            "only {} of {} radios are in one call",
            self.in_call,
            self.radios
        );
        ensure!(self.access_times_ms.len() == self.presses, "not every press was granted");
        ensure!(self.speech_lost == 0, "{} deliveries of speech were lost", self.speech_lost);
        let known_to = self.emergency.as_ref().map_or(self.radios, |emergency| emergency.known_to);
        ensure!(known_to == self.radios, "only {known_to} of {} radios reported the emergency", self.radios);
        Ok(())
    }
}
