//! The process that stays behind after `up`. Its daemons end with it, however it ends.

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::os::fd::RawFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Result, anyhow};
use mcptt_protocol::api::printable;
use serde::{Deserialize, Serialize};

use super::READY;
use super::home::Home;
use crate::drill::{Deed, Drill, Flaw, Operation};
use crate::program::CLIENT;
use crate::say;
use crate::stage::{Site, Watching};
use crate::testbed::isolation;

/// One client is served at a time, so none may hold the others up.
const PATIENCE: Duration = Duration::from_secs(2);
const LONGEST_QUESTION: u64 = 1 << 16;

#[derive(Serialize, Deserialize)]
pub(super) enum Question {
    /// Of the member with this name.
    Namespace(String),
    /// A line of a drill.
    Fault(String),
    Faults,
    Networks,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Answer {
    Namespace {
        process: u32,
        descriptor: RawFd,
        name: String,
    },
    /// Oldest first.
    Faults(Vec<String>),
    /// The files of the members' namespaces.
    Networks(Vec<String>),
    Done,
    Mistake(String),
    Failure(String),
}

/// Returns only if it fails to start.
pub(super) fn run(drill: &Drill, home: &Home) -> Result<()> {
    nix::unistd::setsid()?;
    let _claim = home.claim()?;
    let (mut site, listener) = start(drill, home).inspect_err(|_| drop(home.remove()))?;
    say(READY);
    let mut faults = Vec::new();
    for stream in listener.incoming().flatten() {
        // A client that has gone is no concern of the lab's.
        let _ = serve(&stream, drill, &mut site, &mut faults);
    }
    Ok(())
}

fn start(drill: &Drill, home: &Home) -> Result<(Site, UnixListener)> {
    isolation::enter()?.map_err(|reason| {
        anyhow!("a lab needs network namespaces, which are not available here ({reason}). Try it with sudo")
    })?;
    fs::create_dir(home.programs())?;
    std::os::unix::fs::symlink(std::env::current_exe()?, home.programs().join(CLIENT))?;
    // It must not keep the user's directory busy.
    std::env::set_current_dir("/")?;
    let seed = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
    let mut site = Site::new(&drill.cast, false, Watching::Faults, seed, home.path())?;
    site.start_all()?;
    Ok((site, UnixListener::bind(home.socket())?))
}

fn serve(stream: &UnixStream, drill: &Drill, site: &mut Site, faults: &mut Vec<String>) -> Result<()> {
    stream.set_read_timeout(Some(PATIENCE))?;
    let mut line = String::new();
    BufReader::new(stream.take(LONGEST_QUESTION)).read_line(&mut line)?;
    let outcome = match serde_json::from_str(&line)? {
        Question::Namespace(name) => drill.cast.member(&name).map(|member| {
            let (process, name) = (std::process::id(), drill.cast.name(member).to_owned());
            site.namespace(member).map(|descriptor| Answer::Namespace { process, descriptor, name })
        }),
        Question::Fault(line) => fault(&line, drill, site).map(|done| {
            faults.push(printable(&line).into_owned());
            done.map(|()| Answer::Done)
        }),
        Question::Faults => Ok(Ok(Answer::Faults(faults.clone()))),
        Question::Networks => {
            let file = |member| Ok(format!("/proc/{}/fd/{}", std::process::id(), site.namespace(member)?));
            Ok((0..drill.cast.members.len()).map(file).collect::<Result<_>>().map(Answer::Networks))
        }
    };
    let answer = match outcome {
        Ok(answer) => answer.unwrap_or_else(|error| Answer::Failure(format!("{error:#}"))),
        Err(Flaw { what, fix }) => {
            Answer::Mistake(Flaw::new(what.replace("this drill", "this lab"), fix).to_string())
        }
    };
    Ok(serde_json::to_writer(stream, &answer)?)
}

fn fault(line: &str, drill: &Drill, site: &mut Site) -> Result<Result<()>, Flaw> {
    let running = (0..drill.cast.members.len()).map(|member| site.is_running(member)).collect();
    match drill.parse_step(line, running)? {
        Deed::Fault(fault) => Ok(site.fault(&fault)),
        Deed::Operate(radios, operation) => Ok(radios.into_iter().try_for_each(|radio| {
            site.operate(radio, operation)?;
            // It waits until the daemon is there, and knows of its link.
            if site.is_running(radio) && !matches!(operation, Operation::Clock(_)) {
                site.connect(radio)?;
            }
            Ok(())
        })),
        _ => Err(Flaw::new(
            "that is not a fault",
            "give a radio its commands with: mcptt-lab exec RADIO mcpttctl",
        )),
    }
}
