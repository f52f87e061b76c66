//! For each parser, a check that panics if some input breaks one of its properties, and inputs to start from.

mod cell_broadcast;
mod files;
mod keyed;
mod keys;
mod radio;
mod requests;
mod seeds;
mod wire;

pub struct Target {
    pub name: &'static str,
    pub check: fn(&[u8]),
    pub seeds: fn() -> Vec<Vec<u8>>,
}

pub const TARGETS: &[Target] = &[
    Target { name: "monp", check: wire::monp, seeds: seeds::monp },
    Target { name: "floor", check: wire::floor, seeds: seeds::floor },
    Target { name: "rtp", check: wire::rtp, seeds: seeds::rtp },
    Target { name: "sdp", check: wire::sdp, seeds: seeds::sdp },
    Target { name: "location", check: requests::location, seeds: seeds::locations },
    Target { name: "rpc", check: requests::line, seeds: seeds::lines },
    Target { name: "config", check: files::configuration, seeds: seeds::configurations },
    Target { name: "state", check: files::state, seeds: seeds::states },
    Target { name: "drill", check: files::drill, seeds: seeds::drills },
    Target { name: "capture", check: files::capture, seeds: seeds::captures },
    Target { name: "sound", check: files::sound, seeds: seeds::sounds },
    Target { name: "playback", check: files::playback, seeds: seeds::stored_frames },
    Target { name: "radio", check: radio::script, seeds: seeds::scripts },
    Target { name: "key-file", check: keys::file, seeds: seeds::key_files },
    Target { name: "srtp", check: keys::media, seeds: seeds::media },
    Target { name: "envelope", check: keys::envelope, seeds: seeds::envelopes },
    Target { name: "keyed-radio", check: keyed::script, seeds: seeds::keyed_scripts },
    Target { name: "gsmtap", check: cell_broadcast::gsmtap, seeds: cell_broadcast::gsmtap_seeds },
    Target { name: "page", check: cell_broadcast::page, seeds: cell_broadcast::page_seeds },
];

/// Nothing in the line can act on a terminal. This does not ask the product's own escaping.
#[track_caller]
fn assert_plain(line: &str) {
    let acts = |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    assert!(!line.contains(acts), "{line:?}");
}

#[track_caller]
fn assert_plain_lines(text: &str) {
    text.split('\n').for_each(assert_plain);
}

#[test]
fn every_target_has_seeds_and_passes_them() {
    for target in TARGETS {
        let seeds = (target.seeds)();
        assert!(!seeds.is_empty(), "{}", target.name);
        seeds.iter().for_each(|seed| (target.check)(seed));
    }
}
