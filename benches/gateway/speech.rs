//! A speech packet from the group to `rtp_out`, and from `rtp_in` to the group.

use std::net::SocketAddr;

use crate::peer::{self, Talker, Voice};
use crate::roles::relay;
use crate::support::*;
use crate::timing::{Limits, compare, heading, time};

/// A burst may last 30 s.
const ROUNDS: usize = 1000;
const RELAYED: &str = "239.255.80.2";

pub(crate) fn run(lab: &mut Lab) -> bool {
    heading("Speech packet, µs");
    [false, true].map(|is_keyed| both_ways(lab, is_keyed)) == [true; 2]
}

fn both_ways(lab: &mut Lab, is_keyed: bool) -> bool {
    let host = lab.add_host();
    let [rtp_in, relay_in, rtp_out] = [(); 3].map(|()| lab.free_port(host));
    let (microphone, loudspeaker) =
        (lab.local_socket(host), Tap::open_local(lab.host(host), rtp_out).unwrap());
    let keys = is_keyed.then(|| peer::keys(lab));
    // The envelope is for call control only.
    let key = if is_keyed { "key_file = \"crew.key\"\nenvelope = false" } else { "" };
    let settings = format!("{}rtp_in = \"{rtp_in}\"\nrtp_out = \"{rtp_out}\"\n{key}", fireground());
    let mut radio = lab.radio_on(host, &format!("crew{host}"), &settings);
    radio.await_link(true);
    let relayed = SocketAddr::new(RELAYED.parse().unwrap(), lab.network.ports().speech);
    let (limit, suffix) = if is_keyed { (1.5, ", SRTP") } else { (1.3, "") };

    let heard = {
        let _relay = relay(lab, host, &relayed.to_string(), rtp_out);
        let (air, mut voice) = (lab.speech_tap(RELAYED), Voice::new(2));
        let mut talker = Talker::call(lab, ("fireground", IPV4), 1, keys, || radio.await_states(&["S3 T2"]));
        radio.await_status("the talker", |status| status["groups"][0]["floor"]["talker"].is_string());
        let played = || next_packet(&loudspeaker).time;
        let bare = || {
            let packet = voice.next();
            time(|| air.send(&packet).unwrap(), played)
        };
        compare(
            &format!("group to rtp_out{suffix}"),
            ROUNDS,
            Limits(limit, None),
            || time(talker.next(), played),
            bare,
        )
    };

    let _relay = relay(lab, host, &relay_in.to_string(), relayed);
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
    let (ours, bare) = (speak(rtp_in, IPV4), speak(relay_in, RELAYED));
    compare(&format!("rtp_in to group{suffix}"), ROUNDS, Limits(limit, None), ours, bare) && heard
}
