//! The wire formats.
#![allow(clippy::unwrap_used)]

mod bad_input;
mod examples;
mod floor;
mod properties;
mod sdp;
mod speech;

use mcptt_protocol::wire::monp::Octets;
use proptest::test_runner::{Config, RngSeed};

const GROUP_SDP: &str = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 239.1.1.1/255\r\nt=0 0\r\n\
    m=audio 20000 RTP/AVP 97\r\ni=speech\r\na=rtpmap:97 AMR-WB/16000\r\n\
    m=application 20002 udp MCPTT\r\na=fmtp:MCPTT mc_queueing\r\n";

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(8809), failure_persistence: None, ..Config::default() }
}

fn octets(text: &str) -> Octets {
    Octets::new(text.to_owned()).unwrap()
}

fn offer() -> String {
    GROUP_SDP.replace("239.1.1.1/255", "192.0.2.1")
}

fn answer() -> String {
    offer().replace("192.0.2.1", "192.0.2.2")
}

/// Hexadecimal words. `G`, `A` and `B` stand for the three IDs and `SG`, `SO` and `SA` for the three SDP
/// bodies, each with its length.
fn hex(text: &str) -> Vec<u8> {
    let sdp = |length: &str, body: String| [hex(length), body.into_bytes()].concat();
    let word = |word: &str| match word {
        "G" => hex("000b7369703a6740782e6f7267"),
        "A" => hex("000b7369703a6140782e6f7267"),
        "B" => hex("000b7369703a6240782e6f7267"),
        "SG" => sdp("00ba", GROUP_SDP.to_owned()),
        "SO" => sdp("00b6", offer()),
        "SA" => sdp("00b6", answer()),
        _ => {
            (0..word.len()).step_by(2).map(|at| u8::from_str_radix(&word[at..at + 2], 16).unwrap()).collect()
        }
    };
    text.split_whitespace().flat_map(word).collect()
}
