//! The rules that hold whatever happens, in seeded runs of random events.

use fastrand::Rng;

use super::super::transmitter::{SILENT, SLOW_PLAYER};
use super::*;

const TIME_LIMIT: u64 = 8000;

fn happen(rig: &mut Rig, random: &mut Rng) {
    let is_connected = rig.group.is_some();
    match random.u8(..20) {
        0..3 => rig.voice = random.choice([LOUD, LOUD, QUIET, QUIET, None]).unwrap(),
        3..6 => _ = rig.carrier(random.bool()),
        6..8 if is_connected => _ = rig.talk(random.u8(..3) == 0),
        8..11 => _ = rig.hush(),
        11 => rig.talker = None,
        12 => {
            rig.player =
                random.choice([Some(0), Some(0), Some(0), Some(400), Some(5000), None]).unwrap().map(ms)
        }
        13 => {
            let group = Group { reachable: random.u8(..4) > 0, has_alert: random.u8(..4) == 0, ..IDLE };
            rig.daemon((random.u8(..3) > 0).then_some(group));
        }
        14 if is_connected => _ = rig.news(random.choice([News::Failed(ms(100)), News::Over]).unwrap()),
        15 => rig.grants = random.u8(..4) > 0,
        16 => rig.refusal = (random.u8(..4) == 0).then_some(RefusalReason::WrongState),
        17 => rig.lumps = random.u8(..3) == 0,
        _ => {}
    }
    // A card that has lost sound has lost what it kept back too.
    if rig.voice.is_none() {
        rig.recorded.clear();
    }
}

#[test]
fn it_never_echoes_and_never_stays_keyed() {
    let (mut transmissions, mut sent) = (0, 0);
    for seed in 0..150 {
        let mut random = Rng::with_seed(seed);
        let trigger = random.choice(["", "--carrier=COR", "--carrier=COR --threshold=-35"]).unwrap();
        let [lead, tail, guard, pre_roll] = [0..600, 0..600, 20..900, 0..2000].map(|range| random.u64(range));
        let mut rig = Rig::new(&format!(
            "{trigger} --lead={lead}ms --tail={tail}ms --guard={guard}ms --pre-roll={pre_roll}ms \
             --time-limit={TIME_LIMIT}ms"
        ));
        rig.echoes = true;
        while rig.now < 60_000 {
            happen(&mut rig, &mut random);
            let longest = random.choice([3, 30, 300, 300, 3000]).unwrap();
            rig.run(random.u64(..longest));
        }
        // Then nothing more comes, not even the end of the burst: its own deadlines must bring it to rest.
        (rig.talker, rig.voice) = (None, None);
        rig.recorded.clear();
        rig.run(150_000);
        assert!(!rig.machine.is_keyed() && !rig.machine.is_sending() && rig.due.is_none(), "seed {seed}");

        let idle = lead + tail + u64::try_from((SILENT + SLOW_PLAYER).as_millis()).unwrap() + 200;
        let is_sound = |sound: Sound| ![Sound::Silence, Sound::Next(Frame::LOST)].contains(&sound);
        for keyed in &rig.keyed {
            // A frame is recorded in the 20 ms before its time.
            let echo = rig.sent.iter().find(|&&time| time > keyed.start && time - 20 < keyed.end + guard);
            assert_eq!(echo, None, "seed {seed}: keyed in {keyed:?}");

            assert!(keyed.end - keyed.start < TIME_LIMIT + 20, "seed {seed}: keyed in {keyed:?}");
            let sounds = rig.played.iter().filter(|&&(time, sound)| keyed.contains(&time) && is_sound(sound));
            let times: Vec<u64> =
                [keyed.start].into_iter().chain(sounds.map(|&(time, _)| time)).chain([keyed.end]).collect();
            assert!(
                times.windows(2).all(|pair| pair[1] - pair[0] <= idle),
                "seed {seed}: an empty carrier in {keyed:?}"
            );
        }
        let is_keyed = |time: &u64| rig.keyed.iter().any(|keyed| keyed.contains(time));
        assert!(rig.played.iter().all(|(time, _)| is_keyed(time)), "seed {seed}");
        (transmissions, sent) = (transmissions + rig.keyed.len(), sent + rig.sent.len());
    }
    assert!(transmissions > 500 && sent > 10_000, "{transmissions} transmissions, {sent} frames sent");
}
