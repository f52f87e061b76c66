//! A speech packet from the group to `rtp_out`, and from `rtp_in` to the group.

use std::net::SocketAddr;

use crate::peer::{self, Talker, Voice};
use crate::relay::Relay;
use crate::support::*;
use crate::timing::{Limits, compare, heading, time};

/// A burst may last 30 s.
const ROUNDS: usize = 1200;

pub(crate) fn run(lab: &mut Lab) -> bool {
    heading("Speech packet, µs");
    [false, true].map(|is_keyed| both_ways(lab, is_keyed)) == [true; 2]
}

fn both_ways(lab: &mut Lab, is_keyed: bool) -> bool {
    let host = lab.add_host();
    let [rtp_in, rtp_out] = [(); 2].map(|()| lab.free_port(host));
    let (microphone, loudspeaker) =
        (lab.local_socket(host), Tap::open_local(lab.host(host), rtp_out).unwrap());
    let keys = is_keyed.then(|| peer::keys(lab));
    // The envelope is for call control only.
    let key = if is_keyed { "key_file = \"crew.key\"\nenvelope = false" } else { "" };
    let settings = format!("{}rtp_in = \"{rtp_in}\"\nrtp_out = \"{rtp_out}\"\n{key}", fireground());
    let mut radio = lab.radio_on(host, &format!("crew{host}"), &settings);
    radio.await_link(true);
    let port = lab.network.ports().speech;
    let (limits, suffix) = if is_keyed { (Limits(1.5, None), ", SRTP") } else { (Limits(1.3, None), "") };

    let heard = {
        let _relays = Relay::BOTH.map(|relay| relay.start(lab, host, relay.endpoint(port), rtp_out));
        let mut talker = Talker::call(lab, ("fireground", IPV4), 1, keys, || radio.await_states(&["S3 T2"]));
        radio.await_status("the talker", |status| status["groups"][0]["floor"]["talker"].is_string());
        let played = || next_packet(&loudspeaker).time;
        let relayed = Relay::BOTH.map(|relay| {
            let (air, mut voice) = (lab.speech_tap(relay.group()), Voice::new(2));
            move || {
                let packet = voice.next();
                time(|| air.send(&packet).unwrap(), played)
            }
        });
        compare(&format!("group to rtp_out{suffix}"), ROUNDS, limits, || time(talker.next(), played), relayed)
    };

    let relays = Relay::BOTH.map(|relay| {
        let input = lab.free_port(host);
        (relay, input, relay.start(lab, host, input, relay.endpoint(port)))
    });
    eventually("an idle floor", || (radio.floor() == "silence").then_some(()));
    radio.act("floor.request", "");
    eventually("the floor", || (radio.floor() == "has-permission").then_some(()));
    let speak = |into: SocketAddr, address| {
        let (air, mut voice, microphone) = (lab.speech_tap(address), Voice::new(3), &microphone);
        move || {
            // The robust profile fills gaps with empty packets.
            waiting_packets(&air);
            let packet = voice.next();
            let arrival = || {
                std::iter::repeat_with(|| next_packet(&air)).find(|sent| sent.payload.len() >= packet.len())
            };
            time(|| _ = microphone.send_to(&packet, into).unwrap(), || arrival().unwrap().time)
        }
    };
    let relayed = relays.each_ref().map(|(relay, input, _)| speak(*input, relay.group()));
    compare(&format!("rtp_in to group{suffix}"), ROUNDS, limits, speak(rtp_in, IPV4), relayed) && heard
}
