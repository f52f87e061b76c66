//! `mcpttctl top`: a live view of the radio, with keys to work it.
//!
//! `line` talks to the daemon and `terminal` to the screen. All between them is handed the time and does no I/O:
//! `input` makes keys of octets, `keys` acts on the `model`, and `draw` shows it.

mod alarms;
mod draw;
mod input;
mod keys;
mod line;
mod model;
mod ptt;
mod terminal;
#[cfg(test)]
mod tests;

use std::io;
use std::path::Path;
use std::time::{Instant, SystemTime};

use mcptt_protocol::api::Target;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags};
use signal_hook::consts::SIGQUIT;

use crate::cli::{Failure, note};
use crate::interrupt::Interrupt;
use input::{Decoder, Key};
use line::Line;
use model::Model;
use terminal::Terminal;

/// Watch and work the radio in a terminal
///
/// It shows the groups, calls, talkers, alerts, timers and recent events. An emergency takes the top of the screen,
/// and rings the bell until it is acknowledged with Enter. If the daemon is not running, it is waited for.
///
/// Press c to call, Space for PTT, E and then y for an emergency, r to release, ? for the other keys, and q to quit.
/// The speech comes from rtp_in.
#[derive(clap::Args)]
pub(crate) struct Options {
    /// The group to select at first, by name or ID
    group: Option<String>,
    /// Where you are. It is sent with an alert, or with an emergency private call
    #[arg(
        long,
        value_name = "TEXT",
        allow_hyphen_values = true,
        default_value = "",
        hide_default_value = true
    )]
    location: String,
    /// Never ring the terminal's bell
    #[arg(long)]
    no_bell: bool,
}

pub(crate) fn run(socket: &Path, json: bool, options: Options) -> Result<(), Failure> {
    if json {
        return Err(Failure::Usage("top has no JSON. Use `mcpttctl --json events --status`.".to_owned()));
    }
    keys::check_location(&options.location).map_err(Failure::Usage)?;
    let mut model = Model::new(options.group.map(Target::Group), options.location, Instant::now());
    let interrupt = Interrupt::catch_also(&[SIGQUIT])?;
    // The connection closes with this call, and the daemon then lets go of our PTT.
    let outcome = watch(&mut model, Line::new(socket), Terminal::open()?, &interrupt, !options.no_bell);
    draw::parting_words(&model).iter().for_each(|words| note(words));
    let has_hung_up = |error: &io::Error| interrupt.came() || error.raw_os_error() == Some(Errno::EIO as i32);
    match outcome {
        Err(error) if !has_hung_up(&error) => {
            Err(Failure::Failed(format!("cannot use the terminal: {error}")))
        }
        _ => Ok(()),
    }
}

fn watch(
    model: &mut Model,
    mut line: Line,
    mut terminal: Terminal,
    interrupt: &Interrupt,
    rings: bool,
) -> io::Result<()> {
    let mut decoder = Decoder::default();
    while !interrupt.came() && !model.quit {
        let now = Instant::now();
        for news in line.receive(now) {
            model.hear(news, now);
        }
        model.tick(now);
        line.send(model.outbox.drain(..), now);

        let mut shown = 0;
        terminal.show(|screen| shown = draw::all(model, screen, now, SystemTime::now()))?;
        model.alarms.were_shown(shown, now);
        if model.take_bell(now) && rings {
            terminal.ring()?;
        }

        let sources = terminal.descriptors().into_iter().chain(line.descriptor());
        let sources: Vec<_> = sources.map(|source| PollFd::new(source, PollFlags::POLLIN)).collect();
        let has_input = interrupt.wait(&sources, Some(model.due(now).min(line.due(now))))?[0];
        if has_input {
            let (octets, now) = (terminal.read()?, Instant::now());
            for key in decoder.keys(&octets, now) {
                if key == Key::Redraw {
                    terminal.forget();
                }
                keys::press(model, key, now);
            }
        }
    }
    Ok(())
}
