//! A lab that stays up for work by hand: `up`, `exec`, `fault` and `down`.
//!
//! One process, the keeper, holds the namespaces and runs the switch. They have no names, so nothing of a lab
//! outlasts its processes but one directory. Each of those processes has the directory's path in its environment.

mod home;
mod keeper;

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use nix::sched::{CloneFlags, setns};

use crate::drill::Drill;
use crate::options::{Lab, Up};
use crate::run::command::quoted;
use crate::testbed::isolation::THIS_PROGRAM;
use crate::{Usage, say, testbed};
use home::{Home, MEMBER_OF};
use keeper::{Answer, Question};

/// Set for the second run of `up`, which stays behind.
const IS_KEEPER: &str = "MCPTT_LAB_KEEPER";
/// The keeper's one line of output, unless it fails.
const READY: &str = "ready";

/// A restart of every radio takes the longest.
const PATIENCE: Duration = Duration::from_secs(120);

pub(crate) fn up(options: &Up) -> Result<()> {
    let (drill, home) = (drill(options).map_err(Usage)?, Home::of(&options.lab)?);
    if std::env::var_os(IS_KEEPER).is_some() {
        return keeper::run(&drill, &home);
    }
    let mut command = Command::new(THIS_PROGRAM);
    command
        .arg0("mcptt-lab")
        .args(std::env::args_os().skip(1))
        .env(IS_KEEPER, "")
        .env(MEMBER_OF, home.path());
    let mut keeper = command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
    let mut said = String::new();
    BufReader::new(keeper.stdout.take().context("the keeper has no output")?).read_line(&mut said)?;
    if said.trim() != READY {
        keeper.stderr.take().map(|mut stderr| stderr.read_to_string(&mut said)).transpose()?;
        let status = keeper.wait()?;
        let reason = said.trim().trim_start_matches("mcptt-lab: ");
        bail!(
            "{}",
            if reason.is_empty() { format!("the lab ended with {status}") } else { reason.to_owned() }
        );
    }

    let (cast, flag) = (&drill.cast, home.flag());
    say(&format!("The lab is up. Its sockets, configurations and logs are in {}", home.path().display()));
    for (member, own) in cast.members.iter().enumerate() {
        let role = if own.tester.is_some() { "no daemon".to_owned() } else { cast.id(member) };
        say(&format!("  {:<12} {:<13} {role}", own.name, testbed::address(member + 1, true).to_string()));
    }
    let first = cast.radios().next().map_or("", |radio| cast.name(radio));
    say(&format!(
        "Try: mcptt-lab exec{flag} {} mcpttctl call\nEnd it with: mcptt-lab down{flag}",
        quoted(first)
    ));
    Ok(())
}

fn drill(Up { drill, radios, set, .. }: &Up) -> Result<Drill, String> {
    match (drill, radios.parse::<usize>()) {
        (Some(path), _) => Drill::load(path, set),
        (None, Ok(count)) => Drill::parse(Path::new("--radios"), &format!("radios radio1..{count}"), set),
        (None, Err(_)) => Drill::parse(Path::new("--radios"), &format!("radios {radios}"), set),
    }
}

/// Returns only if it fails.
pub(crate) fn exec(lab: &Lab, radio: &str, command: &[OsString]) -> Result<()> {
    let home = Home::of(lab)?;
    let Answer::Namespace { process, descriptor, name } =
        ask(&home, &Question::Namespace(radio.to_owned()), PATIENCE)?
    else {
        bail!("the lab gave no namespace");
    };
    // Both are opened first, with the rights that we have now. Root's lab may have no user namespace.
    let users = format!("/proc/{process}/ns/user");
    let (network, is_ours) =
        (format!("/proc/{process}/fd/{descriptor}"), fs::read_link("/proc/self/ns/user").ok());
    let enter = || -> Result<()> {
        let network = File::open(&network)?;
        if fs::read_link(&users).ok() != is_ours {
            setns(File::open(&users)?, CloneFlags::CLONE_NEWUSER)?;
        }
        Ok(setns(network, CloneFlags::CLONE_NEWNET)?)
    };
    enter().with_context(|| format!("cannot enter the namespace of {name}"))?;

    let shell = [std::env::var_os("SHELL").unwrap_or("sh".into())];
    let command = command.strip_prefix(&["--".into()]).unwrap_or(command);
    let (program, arguments) = command.split_first().unwrap_or((&shell[0], &[]));
    let inherited = std::env::var_os("PATH").unwrap_or_default();
    // The lab's own client serves where none is installed.
    let path = std::env::join_paths(std::env::split_paths(&inherited).chain([home.programs()]))?;
    let mut command = Command::new(program);
    command.args(arguments).env("PATH", path).env(MEMBER_OF, home.path()).env("MCPTT_LAB", &lab.name);
    let error = command.env("MCPTTD_SOCKET", home.path().join(format!("{name}.sock"))).exec();
    Err(anyhow!("cannot run {}: {error}", program.display()))
}

pub(crate) fn fault(lab: &Lab, line: &str) -> Result<()> {
    let question = if line.is_empty() { Question::Faults } else { Question::Fault(line.to_owned()) };
    if let Answer::Faults(lines) = ask(&Home::of(lab)?, &question, PATIENCE)? {
        say(&if lines.is_empty() { "There has been no fault.".to_owned() } else { lines.join("\n") });
    }
    Ok(())
}

pub(crate) fn down(lab: &Lab) -> Result<()> {
    let home = Home::of(lab)?;
    // A keeper that has crashed or hangs cannot name them.
    let networks: Vec<File> = match ask(&home, &Question::Networks, Duration::from_secs(2)) {
        Ok(Answer::Networks(paths)) => paths.iter().filter_map(|path| File::open(path).ok()).collect(),
        _ => Vec::new(),
    };
    let (ended, had_files) = (home.end_members(&networks)?, home.remove()?);
    say(if ended > 0 || had_files { "The lab is down." } else { "No lab was up." });
    Ok(())
}

fn ask(home: &Home, question: &Question, patience: Duration) -> Result<Answer> {
    let mut stream = UnixStream::connect(home.socket()).map_err(|_| {
        let (state, flag) = (if home.path().exists() { "has crashed" } else { "is not up" }, home.flag());
        anyhow!("the lab {state}. Start it with: mcptt-lab up{flag}")
    })?;
    stream.set_read_timeout(Some(patience))?;
    writeln!(stream, "{}", serde_json::to_string(question)?)?;
    match serde_json::from_reader(stream).context("the lab did not answer; end it with mcptt-lab down")? {
        Answer::Mistake(report) => bail!(Usage(report)),
        Answer::Failure(report) => bail!(report),
        answer => Ok(answer),
    }
}
