//! `mcpttctl top` on a pseudo-terminal, with real daemons.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::process::{Child, Command};
use std::time::Duration;

use nix::fcntl::{FcntlArg, FdFlag, OFlag, fcntl};
use nix::pty::{Winsize, openpty};
use nix::sys::signal::kill;
use nix::sys::termios::{LocalFlags, tcgetattr};
use nix::unistd::Pid;

use crate::support::*;

/// Longer than any pause that the console asks for between keys, or before an alarm counts as seen.
const A_MOMENT: Duration = Duration::from_millis(200);

struct Top {
    child: Child,
    /// None once it has hung up.
    master: Option<File>,
    slave: OwnedFd,
    terminal: vt100::Parser,
    output: Vec<u8>,
}

impl Top {
    fn start(radio: &Radio, (ws_col, ws_row): (u16, u16), no_colour: &str) -> Self {
        let pty = openpty(&Winsize { ws_row, ws_col, ws_xpixel: 0, ws_ypixel: 0 }, None).unwrap();
        fcntl(&pty.master, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC)).unwrap();
        fcntl(&pty.master, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).unwrap();
        let end = || pty.slave.try_clone().unwrap();
        let mut command = Command::new("setsid");
        command.args(["--ctty", MCPTTCTL, "top"]).stdin(end()).stdout(end()).stderr(end());
        command.env("MCPTTD_SOCKET", &radio.socket).env("TERM", "xterm").env("NO_COLOR", no_colour);
        let (child, master) = (command.spawn().unwrap(), Some(pty.master.into()));
        let terminal = vt100::Parser::new(ws_row.max(24), ws_col.max(80), 0);
        let mut top = Self { child, master, slave: pty.slave, terminal, output: Vec::new() };
        top.shows("fireground");
        top
    }

    fn screen(&mut self) -> String {
        let start = self.output.len();
        // It ends with WouldBlock.
        let _ = self.master.as_ref().unwrap().read_to_end(&mut self.output);
        self.terminal.process(&self.output[start..]);
        let screen = self.terminal.screen();
        screen.rows(0, screen.size().1).collect::<Vec<_>>().join("\n")
    }

    #[track_caller]
    fn shows(&mut self, words: &str) {
        eventually(words, || self.screen().contains(words).then_some(()));
    }

    #[track_caller]
    fn drops(&mut self, words: &str) {
        eventually(&format!("the end of {words}"), || (!self.screen().contains(words)).then_some(()));
    }

    fn press(&mut self, keys: &str) {
        std::thread::sleep(A_MOMENT);
        self.master.as_ref().unwrap().write_all(keys.as_bytes()).unwrap();
    }

    /// A key, and then the answer to its question.
    #[track_caller]
    fn confirm(&mut self, key: &str) {
        self.press(key);
        self.shows("Press y to confirm");
        self.press("y");
        self.drops("Press y to confirm");
    }

    fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id().cast_signed()), signal).unwrap();
    }

    #[track_caller]
    fn exits(&mut self) -> Option<i32> {
        eventually("an exit", || {
            self.master.is_some().then(|| self.screen());
            self.child.try_wait().unwrap()
        })
        .code()
    }

    #[track_caller]
    fn gives_the_terminal_back(&mut self) {
        assert_eq!(self.exits(), Some(0));
        eventually("the main screen", || {
            self.screen();
            (!self.terminal.screen().alternate_screen()).then_some(())
        });
        assert!(!self.terminal.screen().hide_cursor() && !self.terminal.screen().bracketed_paste());
        let modes = tcgetattr(self.slave.as_fd()).unwrap().local_flags;
        assert!(modes.contains(LocalFlags::ECHO | LocalFlags::ICANON | LocalFlags::ISIG));
    }
}

impl Drop for Top {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("{}", self.terminal.screen().contents());
        }
    }
}

#[test]
fn keys_call_talk_raise_lower_and_release() {
    in_lab(|lab| {
        let [mut chief, mut medic] = ["chief", "medic"].map(|name| lab.radio(name, &fireground()));
        let mut top = Top::start(&chief, (100, 30), "");
        top.confirm("D");
        top.shows("NOT DONE");
        top.press("c");
        medic.await_states(&["S3 T2"]);
        top.shows("basic call, started by chief");

        top.press(" ");
        top.shows("PTT ON, NO SPEECH");
        assert_eq!(chief.floor(), "has-permission");
        medic.act("floor.request", "");
        top.shows("waiting for the floor: medic");
        top.press(" ");
        top.drops("PTT ON");
        top.shows("NO SPEECH was sent");
        top.shows("medic has the floor");
        medic.act("floor.release", "");
        top.press(" ");
        top.shows("PTT ON, NO SPEECH");
        // One frame of comfort noise at a time, as a microphone would go on.
        eventually("TALK", || {
            chief.rpc.call("speech.send", json!({"group": "fireground", "frames": "TAAAAAAA"}));
            std::thread::sleep(A_MOMENT);
            top.screen().contains("PTT ON, TALK").then_some(())
        });
        top.press(" ");
        top.drops("PTT ON");

        for paste in ["Ey\r", "\x1b[200~E\x1b[201~"] {
            top.press(paste);
            top.shows("that was pasted");
            top.press("y");
            top.shows("y does nothing");
        }
        assert_eq!(chief.states(), ["S3 T2"]);
        top.confirm("E");
        medic.await_states(&["S3 T1"]);
        top.shows("EMERGENCY from THIS RADIO");
        top.confirm("D");
        medic.await_states(&["S3 T2"]);
        top.drops("EMERGENCY from");
        top.press("r");
        chief.await_states(&["S6 T0"]);
        top.press("q");
        top.gives_the_terminal_back();
    });
}

#[test]
fn an_alert_that_came_and_went_rings_and_stays_in_words_without_colour() {
    in_lab(|lab| {
        let [chief, mut medic] = lab.two_in_a_call(&fireground());
        // A serial line reports no size.
        let mut top = Top::start(&chief, (0, 0), "1");
        assert!(!top.output.contains(&7));
        medic.rpc.call(
            "alert.raise",
            json!({"group": "fireground", "location": "\u{1b}]0;x\u{9b}2J\u{202e}屋根"}),
        );
        medic.act("alert.cancel", "");
        top.shows("!! ALERT (cancelled) from medic in fireground");
        top.shows(r"\u001b]0;x\u009b2J\u202e屋根");
        eventually("the bell", || (top.screen(), top.output.contains(&7)).1.then_some(()));
        let corner = top.terminal.screen().cell(0, 0).unwrap();
        assert!(corner.inverse() && corner.fgcolor() == vt100::Color::Default);

        eventually("the acknowledgement", || {
            top.press("\r");
            (!top.screen().contains("!! ALERT")).then_some(())
        });
        medic.act("call.upgrade", "emergency");
        top.shows("!! EMERGENCY from medic");
        top.signal(Signal::SIGTERM);
        top.gives_the_terminal_back();
        top.shows("mcpttctl: EMERGENCY from medic");
    });
}

#[test]
fn a_daemon_that_stops_or_dies_is_not_shown_as_live_and_is_found_again() {
    in_lab(|lab| {
        let mut chief = lab.radio("chief", &fireground());
        let mut top = Top::start(&chief, (80, 24), "");
        top.press(" ");
        top.shows("THIS RADIO");
        chief.daemon.signal(Signal::SIGSTOP);
        top.shows("NOT LIVE");
        top.drops("THIS RADIO");
        top.drops("PTT ON");
        chief.daemon.signal(Signal::SIGCONT);
        top.drops("NOT LIVE");
        chief.await_status("PTT to be let go", |status| status["groups"][0]["floor"]["ptt"] == false);

        let host = chief.host;
        drop(chief);
        top.shows("NOT LIVE");
        let mut chief = lab.start(host, "chief");
        top.shows("connected again");
        chief.act("alert.raise", "");
        top.shows("!! ALERT from THIS RADIO");
    });
}

#[test]
fn a_peer_is_called_and_left_the_floor_and_a_call_that_rings_is_answered() {
    in_lab(|lab| {
        let settings = format!("profile = \"strict\"\nuser.answer = \"manual\"\n{}", fireground());
        let [mut chief, mut medic] = ["chief", "medic"].map(|name| lab.radio(name, &settings));
        let mut top = Top::start(&chief, (80, 24), "");
        medic.act("call.start", "");
        top.shows("RINGING: fireground. a accepts");
        top.press("a");
        chief.await_states(&["S3 T2"]);

        top.shows(" @medic");
        top.press("\x1b[B");
        top.shows(">@medic");
        top.press("c");
        top.shows("private with medic: the floor is free");
        assert_eq!(chief.status()["private_calls"][0]["state"], "P4");
        top.press("r");
        top.shows("(chief hung up)");
    });
}

#[test]
fn a_terminal_that_hangs_up_lets_go_of_ptt() {
    in_lab(|lab| {
        let mut chief = lab.radio("chief", &fireground());
        let mut top = Top::start(&chief, (80, 24), "");
        top.press(" ");
        top.shows("THIS RADIO");
        let mut events = chief.connect();
        events.call("subscribe", json!({}));
        top.master = None;
        assert_eq!(top.exits(), Some(0));
        events.event("floor.released");

        assert!(chief.ctl("top").exits(2).contains("needs a terminal"));
        assert!(chief.ctl("top --json").exits(2).contains("no JSON"));
        assert_eq!(chief.floor(), "silence");
    });
}
