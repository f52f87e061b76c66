//! `mcptt-lab up`, `exec`, `fault` and `down`.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Command;

use crate::support::*;

/// Its lab is taken down when this is dropped.
struct Bench(PathBuf);

impl Bench {
    fn new(lab: &Lab) -> Self {
        fs::set_permissions(lab.path(""), fs::Permissions::from_mode(0o700)).unwrap();
        Self(lab.path(""))
    }

    fn run(&self, words: &str) -> Process {
        let mut command = Command::new(MCPTT_LAB);
        command
            .args(words.split(' '))
            .current_dir(&self.0)
            .env("XDG_RUNTIME_DIR", &self.0)
            .env_remove("MCPTT_LAB");
        Process::spawn(command.env("PATH", "/usr/bin:/bin"))
    }

    fn status(&self, radio: &str) -> Value {
        serde_json::from_str(&self.run(&format!("exec {radio} mcpttctl --json status")).exits(0)).unwrap()
    }

    /// By their first arguments.
    fn processes(&self) -> Vec<(i32, String)> {
        let mark = format!("MCPTT_LAB_MEMBER_OF={}", self.0.display());
        let found = fs::read_dir("/proc").unwrap().filter_map(|entry| {
            let path = entry.ok()?.path();
            let read = |name| Some(String::from_utf8_lossy(&fs::read(path.join(name)).ok()?).into_owned());
            let name = read("cmdline")?.split('\0').next()?.to_owned();
            read("environ")?.contains(&mark).then_some((path.file_name()?.to_str()?.parse().ok()?, name))
        });
        found.collect()
    }

    fn kill_keeper(&self) {
        let (keeper, _) = self.processes().into_iter().find(|(_, name)| name == "mcptt-lab").unwrap();
        nix::sys::signal::kill(nix::unistd::Pid::from_raw(keeper), Signal::SIGKILL).unwrap();
    }

    #[track_caller]
    fn assert_nothing_is_left(&self) {
        assert_eq!((self.processes(), self.0.join("mcptt-lab").exists()), (Vec::new(), false));
    }
}

impl Drop for Bench {
    fn drop(&mut self) {
        for name in ["default", "other"] {
            let mut down = self.run(&format!("down --lab {name}"));
            eventually("down", || (!down.is_running()).then_some(()));
        }
    }
}

#[test]
fn a_lab_stays_up_for_commands_and_faults_until_it_is_taken_down() {
    in_namespaces(|lab| {
        let bench = Bench::new(lab);
        assert!(bench.run("up --set profile=strict").exits(0).contains("medic        192.0.2.3"));
        assert!(bench.run("up").exits(1).contains("up already"));

        bench.run("fault partition medic").exits(0);
        bench.run("exec chief mcpttctl call --emergency").exits(0);
        bench.run("exec engine1 -- mcpttctl wait emergency").exits(0);
        let medic = bench.status("medic");
        assert_eq!((&medic["profile"], &medic["packets"]["received"]), (&json!("strict"), &json!(0)));
        bench.run("fault heal").exits(0);
        bench.run("exec medic mcpttctl call --peer chief").exits(0);

        bench.run("fault medic link down").exits(0);
        assert_eq!(bench.status("medic")["link"]["up"], false);
        bench.run("fault chief kill").exits(0);
        bench.run("exec chief mcpttctl status").exits(1);
        bench.run("fault chief start").exits(0);
        assert_eq!(bench.status("chief")["groups"][0]["state"], "S1");

        assert!(bench.run("fault").exits(0).starts_with("partition medic\nheal\n"));
        assert!(bench.run("exec chief cat /proc/net/dev").exits(0).contains("wlan0"));
        assert!(bench.run("exec cheif true").exits(2).contains("did you mean chief?"));
        assert!(bench.run("fault loss lots").exits(2).contains("not a share"));
        assert!(bench.run("fault chief call.start").exits(2).contains("not a fault"));
        bench.run("exec chief ls /nonexistent").exits(2);

        let mut listener = bench.run("exec medic env -i sleep 600");
        let arguments = || fs::read(format!("/proc/{}/cmdline", listener.id())).unwrap();
        eventually("sleep", || arguments().starts_with(b"sleep").then_some(()));
        assert_eq!(bench.run("down").exits(0), "The lab is down.\n");
        eventually("its end", || (!listener.is_running()).then_some(()));
        bench.assert_nothing_is_left();
        assert_eq!(bench.run("down").exits(0), "No lab was up.\n");
        assert!(bench.run("exec chief true").exits(1).contains("is not up"));
    });
}

#[test]
fn down_cleans_up_after_a_crash_and_so_does_the_next_up() {
    in_namespaces(|lab| {
        let bench = Bench::new(lab);
        fs::write(lab.path("stubborn"), "trap '' TERM; echo ready; sleep 600").unwrap();
        for (is_up_again, loses_files) in [(false, false), (false, true), (true, false)] {
            bench.run("up --radios 2").exits(0);
            let mut stubborn = bench.run("exec radio1 sh stubborn");
            stubborn.says("ready");
            bench.kill_keeper();
            eventually("the daemons to end", || {
                bench.processes().iter().all(|(_, name)| !name.starts_with("mcptt")).then_some(())
            });
            eventually("the keeper's socket to close", || {
                bench.run("exec radio1 true").exits(1).contains("has crashed").then_some(())
            });
            if loses_files {
                fs::remove_dir_all(lab.path("mcptt-lab")).unwrap();
            }
            if is_up_again {
                bench.run("up --radios 2").exits(0);
                assert!(!stubborn.is_running());
                assert_eq!(bench.status("radio2")["link"]["up"], true);
            }
            bench.run("down").exits(0);
            bench.assert_nothing_is_left();
        }
    });
}

#[test]
fn two_labs_neither_hear_nor_end_each_other_and_a_drill_can_attach_to_one() {
    in_namespaces(|lab| {
        let bench = Bench::new(lab);
        fs::write(lab.path("x.drill"), "radios a b\ngroup command\na talk 1s\nexpect b hears a within 30s\n")
            .unwrap();
        bench.run("up x.drill").exits(0);
        bench.run("up x.drill --lab other").exits(0);
        bench.run("run x.drill --attach mcptt-lab/other").exits(0);
        bench.run("down --lab other").exits(0);
        assert_eq!(bench.status("b")["packets"]["received"], 0);
    });
}
