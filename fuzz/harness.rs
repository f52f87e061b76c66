//! The program that `run` has cargo-fuzz build.
#![no_main]

use std::sync::LazyLock;

static CHECK: LazyLock<fn(&[u8])> = LazyLock::new(|| {
    let name = std::env::var("TARGET_TO_FUZZ").expect("fuzz/run names the target");
    mcptt_fuzz::TARGETS.iter().find(|target| target.name == name).expect("there is such a target").check
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| CHECK(input));
