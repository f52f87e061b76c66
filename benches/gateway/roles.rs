//! What this program does when it is run again as a part of its own rig: a bare relay, or a daemon that counts.

use std::alloc::System;
use std::io::{self, Read, Write};
use std::net::{SocketAddr, UdpSocket};
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::process::{Command, ExitCode};

use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

use crate::support::*;

const ROLE: &str = "MCPTT_BENCH_ROLE";

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// `None` for the benchmark itself.
pub(crate) fn play() -> Option<ExitCode> {
    let words: Vec<String> = std::env::args().skip(1).collect();
    match std::env::var(ROLE).ok()?.as_str() {
        "daemon" => return Some(counting_daemon(&words[1])),
        "unix" => relay_lines(&words[0], &words[1], words[2].parse().unwrap()),
        _ => relay_datagrams(words[0].parse().unwrap(), &words[1], words[2].parse().unwrap()),
    }
    .unwrap();
    Some(ExitCode::SUCCESS)
}

pub(crate) fn command(role: &str) -> Command {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.env(ROLE, role);
    command
}

/// From a path or a UDP address on this host to `to`.
pub(crate) fn relay(lab: &Lab, host: usize, from: &str, to: SocketAddr) -> Process {
    let mut command = command(if from.starts_with('/') { "unix" } else { "udp" });
    let relay = lab.spawn(host, command.args([from, &lab.host(host).ipv4().to_string(), &to.to_string()]));
    relay.says("ready");
    relay
}

/// One blocking read and one send for each message: no event loop, and nothing is parsed.
fn relay_lines(path: &str, own: &str, to: SocketAddr) -> io::Result<()> {
    let (listener, out) = (UnixListener::bind(path)?, UdpSocket::bind((own, 0))?);
    println!("ready");
    let (mut client, mut buffer) = (listener.accept()?.0, [0; 2048]);
    while let length @ 1.. = client.read(&mut buffer)? {
        out.send_to(&buffer[..length], to)?;
        client.write_all(b"{\"result\":null}\n")?;
    }
    Ok(())
}

fn relay_datagrams(from: SocketAddr, own: &str, to: SocketAddr) -> io::Result<()> {
    let (socket, out, mut buffer) = (UdpSocket::bind(from)?, UdpSocket::bind((own, 0))?, [0; 2048]);
    if let (SocketAddr::V4(group), true) = (from, from.ip().is_multicast()) {
        socket.join_multicast_v4(group.ip(), &own.parse().unwrap())?;
    }
    println!("ready");
    loop {
        let length = socket.recv(&mut buffer)?;
        out.send_to(&buffer[..length], to)?;
    }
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
