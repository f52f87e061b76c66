//! No peer can make a radio grow, whichever of its tables they aim at.
#![allow(clippy::unwrap_used)]

use std::net::IpAddr;
use std::time::{Duration, UNIX_EPOCH};

use mcptt_protocol::api::{Action, Command};
use mcptt_protocol::config::{Config, Group, Profile};
use mcptt_protocol::wire::amr::{Format, Frame};
use mcptt_protocol::wire::floor::{self, Indicator, Kind};
use mcptt_protocol::wire::monp::*;
use mcptt_protocol::wire::rtp::Packet;
use mcptt_protocol::wire::sdp::Sdp;
use mcptt_protocol::{Link, Now, Radio};

const START: u64 = 1_800_000_000;
const OWN: [u8; 4] = [192, 0, 2, 1];
const GROUP: [u8; 4] = [239, 255, 80, 1];

/// Where to, and what.
type Datagram = (([u8; 4], u16), Vec<u8>);

fn text(text: impl ToString) -> Octets {
    Octets::new(text.to_string()).unwrap()
}

fn host(number: u16) -> IpAddr {
    let [high, low] = number.to_be_bytes();
    [10, 0, high, low].into()
}

/// What a stranger sends, who shares no ID, address, SSRC or call with any other.
fn forgeries(number: u16) -> Vec<(&'static str, Vec<Datagram>)> {
    let (user, group, ssrc) = (|| text(format!("u{number}")), || text("g"), u32::from(number));
    let sdp = |address: IpAddr| text(Sdp::new(host(number), address, 20000, 20002));
    let signal = |to, message: Message| ((to, PORT), message.encode().to_vec());
    let raise = |call_id, originator| {
        let (start_time, change_time) =
            (Timestamp::from_secs(START - 9), Timestamp::from_secs(START + u64::from(number)));
        let (call_type, refresh_interval_ms, sdp) = (CallType::Emergency, 10_000, sdp(GROUP.into()));
        let call = Announcement {
            call_id,
            call_type,
            refresh_interval_ms,
            start_time,
            change_time,
            group: group(),
            sdp,
            originator,
            changed_by: user(),
            confirm_mode: false,
            probe_response: false,
        };
        signal(GROUP, Message::GroupCallAnnouncement(call))
    };
    let floor = |kind, indicator| {
        let mut message = floor::Message::new(kind, ssrc, user());
        (message.party, message.indicator) = (Some(ssrc), Some(indicator));
        ((GROUP, 20002), message.encode())
    };
    let mut packet = Packet::default();
    (packet.ssrc, packet.payload_type, packet.frames) = (ssrc, 97, vec![Frame::new(0, &[0; 17]).unwrap()]);
    let speech = || ((GROUP, 20000), packet.encode(Format::default()));
    let mut mayday = packet.clone();
    (mayday.ssrc, mayday.sequence) = (u32::MAX, number);
    let mayday = vec![raise(1, text("chief")), ((GROUP, 20000), mayday.encode(Format::default()))];

    let alert = Alert { group: group(), originator: user(), organization: None, location: None };
    let ack = AlertReply { group: group(), originator: text("own"), sender: user() };
    let broadcast = Broadcast { call_id: number, originator: user(), group: group(), sdp: sdp(GROUP.into()) };
    let call = PrivateCall { call_id: number, caller: user(), callee: text("own") };
    let setup = PrivateSetup {
        call,
        mode: CommencementMode::Automatic,
        emergency: true,
        sdp: sdp(host(number)),
        location: None,
    };
    let broadcast = vec![
        signal(GROUP, Message::GroupCallBroadcast(broadcast)),
        floor(Kind::Granted, Indicator(0x4000)),
        speech(),
    ];
    let basic = Indicator::new(CallType::Basic, true);
    vec![
        ("alerts", vec![signal(GROUP, Message::GroupEmergencyAlert(alert))]),
        ("other groups", vec![signal(GROUP, Message::GroupCallProbe { group: user() })]),
        ("acknowledgements", vec![signal(GROUP, Message::GroupEmergencyAlertAck(ack))]),
        ("raises and raisers", vec![raise(1, text("chief"))]),
        ("calls", vec![raise(number, user())]),
        ("private calls and addresses", vec![signal(OWN, Message::PrivateCallSetupRequest(setup))]),
        ("the queue", vec![floor(Kind::Request, basic)]),
        ("talkers", vec![floor(Kind::Taken, basic), speech(), floor(Kind::Release, basic)]),
        ("broadcasts", broadcast.clone()),
        ("muted calls", [mayday, broadcast].concat()),
    ]
}

#[test]
fn a_radio_is_no_larger_after_a_thousand_strangers_than_after_four_hundred() {
    for (profile, kind) in [Profile::Robust, Profile::Strict]
        .into_iter()
        .flat_map(|profile| (0..forgeries(0).len()).map(move |kind| (profile, kind)))
    {
        let mut config = Config::new(text("own"), "wlan0");
        config.profile = profile;
        config.groups.push(Group::new("g", text("g"), GROUP.into()));
        let mut radio = Radio::new(config, 1);
        let at = |ms: u16| {
            let elapsed = Duration::from_millis(ms.into());
            Now::new(elapsed, UNIX_EPOCH + Duration::from_secs(START) + elapsed)
        };
        radio.handle_link(at(0), Link::up(vec![(OWN, 50000).into()]));
        let name = forgeries(0)[kind].0;
        let action = match name {
            "acknowledgements" => Some(Action::RaiseAlert),
            "the queue" => Some(Action::RequestFloor(None)),
            "talkers" => Some(Action::Start(CallType::Basic)),
            _ => None,
        };
        if let Some(action) = action {
            radio.handle_command(at(0), &Command::for_group("g", action)).unwrap();
        }
        (0..100).for_each(|tick| _ = radio.drive(at(10 * tick), drop));

        // `Debug` shows all that it holds, private tables included. Numbers get longer with time.
        let size = |radio: &Radio| format!("{radio:?}").matches(|c: char| !c.is_ascii_digit()).count();
        let mut sizes = vec![size(&radio)];
        for strangers in [1..400, 400..1000] {
            for number in strangers {
                for (to, payload) in &forgeries(number)[kind].1 {
                    radio
                        .handle_datagram(
                            at(1000 + number),
                            (host(number), 50000).into(),
                            (*to).into(),
                            payload,
                        )
                        .unwrap();
                    let _ = radio.drive(at(1000 + number), drop);
                }
            }
            sizes.push(size(&radio));
        }
        assert!(sizes[0] < sizes[1] && sizes[2] < sizes[1] + 300, "{name} in {profile:?}: {sizes:?}");
    }
}
