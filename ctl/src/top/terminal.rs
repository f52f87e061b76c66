//! The terminal: taking it, painting it, and giving it back however the program ends.

use std::io::{self, BufWriter, IsTerminal, Read, Stdin, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering};

use nix::errno::Errno;
use ratatui::backend::{Backend, CrosstermBackend};
use ratatui::buffer::Buffer;
use ratatui::crossterm::event::{DisableBracketedPaste, EnableBracketedPaste};
use ratatui::crossterm::terminal::{
    self, BeginSynchronizedUpdate, Clear, ClearType, DisableLineWrap, EnableLineWrap, EndSynchronizedUpdate,
    EnterAlternateScreen, LeaveAlternateScreen,
};
use ratatui::crossterm::{cursor, execute, queue};
use ratatui::layout::Rect;
use ratatui::style::Color;
use signal_hook::consts::{SIGCONT, SIGWINCH};
use signal_hook::low_level::pipe;

use crate::cli::Failure;

static IS_TAKEN: AtomicBool = AtomicBool::new(false);

pub(super) struct Terminal {
    input: Stdin,
    /// Readable when the size has changed, or the process goes on after a stop.
    disturbed: UnixStream,
    /// What is on the screen, if that is known.
    painted: Option<Buffer>,
    has_colour: bool,
}

impl Terminal {
    pub(super) fn open() -> Result<Self, Failure> {
        let is_dumb = std::env::var_os("TERM").is_some_and(|name| name == "dumb");
        if !io::stdin().is_terminal() || !io::stdout().is_terminal() || is_dumb {
            return Err(Failure::Usage(
                "top needs a terminal for its input and its output; over SSH, use ssh -t. In a script, use \
                 `mcpttctl status` or `mcpttctl events`."
                    .to_owned(),
            ));
        }
        // A release build aborts on a panic, and drops nothing.
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            give_back();
            report(panic);
        }));
        let open = || {
            let (disturbed, signals) = UnixStream::pair()?;
            disturbed.set_nonblocking(true)?;
            pipe::register(SIGWINCH, signals.try_clone()?)?;
            pipe::register(SIGCONT, signals)?;
            let has_colour = std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
            let terminal = Self { input: io::stdin(), disturbed, painted: None, has_colour };
            take().map(|()| terminal)
        };
        open().map_err(|error| Failure::Failed(format!("cannot use the terminal: {error}")))
    }

    /// To wait on. The first is the keyboard.
    pub(super) fn descriptors(&self) -> [BorrowedFd<'_>; 2] {
        [self.input.as_fd(), self.disturbed.as_fd()]
    }

    /// What has been typed. It waits if there is nothing.
    pub(super) fn read(&self) -> io::Result<Vec<u8>> {
        let mut octets = [0; 4096];
        match nix::unistd::read(&self.input, &mut octets) {
            // It has hung up.
            Ok(0) => Err(Errno::EIO.into()),
            Ok(count) => Ok(octets[..count].to_vec()),
            Err(Errno::EINTR | Errno::EAGAIN) => Ok(Vec::new()),
            Err(error) => Err(error.into()),
        }
    }

    /// The next frame is painted whole.
    pub(super) fn forget(&mut self) {
        self.painted = None;
    }

    pub(super) fn show(&mut self, draw: impl FnOnce(&mut Buffer)) -> io::Result<()> {
        if self.disturbed.read(&mut [0; 256]).is_ok() {
            // A shell resets the modes when its job stops.
            terminal::disable_raw_mode().and_then(|()| take())?;
            self.forget();
        }
        let area = match terminal::size()? {
            // A serial line does not know its size.
            (0, _) | (_, 0) => Rect::new(0, 0, 80, 24),
            (width, height) => Rect::new(0, 0, width.min(1000), height.min(1000)),
        };
        let mut frame = Buffer::empty(area);
        draw(&mut frame);
        if !self.has_colour {
            for cell in &mut frame.content {
                (cell.fg, cell.bg) = (Color::Reset, Color::Reset);
            }
        }
        if self.painted.as_ref() == Some(&frame) {
            return Ok(());
        }
        let mut output = CrosstermBackend::new(BufWriter::new(io::stdout()));
        queue!(output, BeginSynchronizedUpdate)?;
        let painted = match self.painted.take().filter(|painted| painted.area == area) {
            Some(painted) => painted,
            None => queue!(output, Clear(ClearType::All)).map(|()| Buffer::empty(area))?,
        };
        output.draw(painted.diff_iter(&frame))?;
        self.painted = Some(frame);
        execute!(output, EndSynchronizedUpdate)
    }

    pub(super) fn ring(&self) -> io::Result<()> {
        io::stdout().write_all(b"\x07").and_then(|()| io::stdout().flush())
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        give_back();
    }
}

fn take() -> io::Result<()> {
    terminal::enable_raw_mode()?;
    IS_TAKEN.store(true, Ordering::Relaxed);
    // With no wrapping, a character that is wider than was thought spoils only its own line.
    execute!(io::stdout(), EnterAlternateScreen, DisableLineWrap, EnableBracketedPaste, cursor::Hide)
}

fn give_back() {
    if IS_TAKEN.swap(false, Ordering::Relaxed) {
        // They fail if the terminal has hung up, and then there is nothing to mend.
        let _ =
            execute!(io::stdout(), cursor::Show, DisableBracketedPaste, EnableLineWrap, LeaveAlternateScreen);
        let _ = terminal::disable_raw_mode();
    }
}
