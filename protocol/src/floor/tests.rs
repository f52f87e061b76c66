//! The transitions that only private and broadcast calls reach. The rest are tested through `Radio`.

use std::time::Duration;

use super::*;
use crate::api::CallType;
use crate::config::{Config, Profile};
use crate::timer::TimerTable;

/// One participant in virtual time.
struct End {
    floor: Floor,
    config: Config,
    call: Call,
    timers: TimerTable,
    now: Duration,
    notices: Vec<Notice>,
}

impl End {
    fn new(profile: Profile, kind: CallKind, ssrc: u32) -> Self {
        let mut config = Config::new(Octets::new(format!("sip:{ssrc}@x.org")).unwrap(), "wlan0");
        config.profile = profile;
        (config.timers.t201, config.timers.t205) = (Duration::from_millis(160), Duration::from_millis(240));
        let call = Call {
            kind,
            call_type: CallType::Basic,
            raiser: None,
            raised_here: false,
            priority: 1,
            queue: 0,
        };
        Self {
            floor: Floor::new(ssrc),
            config,
            call,
            timers: TimerTable::default(),
            now: Duration::ZERO,
            notices: Vec::new(),
        }
    }

    /// Returns the message that was sent, as its receiver reads it.
    fn step(&mut self, input: Input<'_>) -> Option<Message> {
        let mut cx = Context::new(self.now, &self.config, &self.call, 0, &mut self.timers);
        self.floor.step(input, &mut cx);
        self.notices = cx.notices;
        assert!(cx.messages.len() <= 1);
        Message::decode_all(&cx.messages.pop()?.encode()).unwrap().pop()
    }

    fn expire(&mut self) -> Option<Message> {
        self.now = self.timers.earliest().unwrap();
        let (_, timer) = self.timers.take_due(self.now).unwrap();
        self.step(Input::Expired(timer))
    }

    /// The state, and which of the standard's timers run.
    fn shape(&self) -> (FloorState, Vec<Timer>) {
        (
            self.floor.state(),
            self.timers.running(0).map(|(timer, _)| timer).filter(|&timer| timer <= T233).collect(),
        )
    }
}

const PROFILES: [Profile; 2] = [Profile::Strict, Profile::Robust];

#[test]
fn i1_i3_in_private_and_broadcast_calls_the_others_expect_the_originator() {
    for profile in PROFILES {
        for (kind, indicator) in [(CallKind::Private, 0x8000), (CallKind::Broadcast, 0x4000)] {
            let [mut caller, mut callee] = [1, 2].map(|ssrc| End::new(profile, kind, ssrc));
            let grant = caller.step(Input::Established { originated: true }).unwrap();
            assert_eq!(
                (grant.kind, grant.party, grant.indicator.unwrap().0),
                (Kind::Granted, Some(1), indicator)
            );
            assert_eq!(caller.floor.state(), FloorState::HasPermission);

            assert_eq!(callee.step(Input::Established { originated: false }), None);
            assert_eq!(callee.shape(), (FloorState::HasNoPermission, vec![T203]));
            callee.step((&grant).into());
            callee.step(Input::Rtp(1));
            assert_eq!(
                (&callee.notices[..], callee.floor.talker()),
                (&[Notice::Play][..], Some((1, Some(&grant.user))))
            );
        }
    }
}

#[test]
fn n1_a_broadcasts_listener_is_refused_without_a_message() {
    for profile in PROFILES {
        let mut listener = End::new(profile, CallKind::Broadcast, 2);
        listener.step(Input::Established { originated: false });
        assert_eq!(listener.step(Input::Press), None);
        assert_eq!(
            (&listener.notices[..], listener.floor.state()),
            (&[Notice::Denied(Some(5))][..], FloorState::HasNoPermission)
        );
    }
}

/// The caller has talked and let go.
fn private_call_in_silence(profile: Profile) -> [End; 2] {
    let [mut a, mut b] = [1, 2].map(|ssrc| End::new(profile, CallKind::Private, ssrc));
    b.step(Input::Established { originated: false });
    b.step((&a.step(Input::Established { originated: true }).unwrap()).into());
    b.step(Input::Rtp(1));
    b.step((&a.step(Input::LetGo).unwrap()).into());
    assert_eq!(
        [a.shape(), b.shape()],
        [(FloorState::Silence, vec![T230]), (FloorState::Silence, vec![T230])]
    );
    [a, b]
}

#[test]
fn f3_s5_in_a_private_call_the_peer_grants_an_idle_floor() {
    for profile in PROFILES {
        let [mut a, mut b] = private_call_in_silence(profile);
        let grant = a.step((&b.step(Input::Press).unwrap()).into()).unwrap();
        assert_eq!(
            (grant.kind, grant.ssrc, grant.party, grant.duration),
            (Kind::Granted, 1, Some(2), Some(30))
        );
        assert_eq!(a.shape(), (FloorState::PendingGranted, vec![T205]));
        assert_eq!((a.expire(), a.now.as_millis()), (Some(grant.clone()), 240));

        assert_eq!(b.step((&grant).into()), None);
        a.step(Input::Rtp(2));
        assert_eq!(
            [a.floor.state(), b.floor.state()],
            [FloorState::HasNoPermission, FloorState::HasPermission]
        );
    }
}

#[test]
fn r2_a_private_floor_is_taken_if_the_peer_does_not_answer() {
    for profile in PROFILES {
        let [_, mut b] = private_call_in_silence(profile);
        let sent =
            [b.step(Input::Press), b.expire(), b.expire(), b.expire()].map(|message| message.unwrap().kind);
        assert_eq!(
            (sent, b.now.as_millis()),
            ([Kind::Request, Kind::Request, Kind::Request, Kind::Taken], 480)
        );
    }
}
