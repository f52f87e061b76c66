//! What this program does when it is run again as a part of its own rig: a bare relay, or a daemon that counts.

use std::alloc::System;
use std::io::Write;
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::process::{Command, ExitCode};

use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

use crate::relay::Relay;

const ROLE: &str = "MCPTT_BENCH_ROLE";

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// `None` for the benchmark itself.
pub(crate) fn play() -> Option<ExitCode> {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let role = std::env::var(ROLE).ok()?;
    let Some(relay) = Relay::BOTH.into_iter().find(|relay| relay.name() == role) else {
        return Some(counting_daemon(&words[1]));
    };
    relay.run(&words[0], words[1].parse().unwrap(), words[2].parse().unwrap()).unwrap();
    Some(ExitCode::SUCCESS)
}

pub(crate) fn command(role: &str) -> Command {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.env(ROLE, role);
    command
}

/// The real daemon. A second thread tells whoever connects beside its configuration how often it has allocated.
fn counting_daemon(config: &str) -> ExitCode {
    let listener = UnixListener::bind(Path::new(config).with_extension("count")).unwrap();
    std::thread::spawn(move || {
        for client in listener.incoming() {
            let counts = ALLOCATOR.stats();
            client
                .unwrap()
                .write_all(&((counts.allocations + counts.reallocations) as u64).to_be_bytes())
                .unwrap();
        }
    });
    mcptt_daemon::main()
}
