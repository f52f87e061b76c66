//! `mcpttd --init`.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Command;

use crate::support::*;

/// Runs it in the lab's directory, with a umask that would hide the file from a service.
fn init(lab: &Lab, host: usize, arguments: &[&str]) -> Process {
    let mut command = Command::new("sh");
    command.args(["-c", r#"umask 077; exec "$@""#, "sh", MCPTTD, "--init"]).args(arguments);
    lab.spawn(host, command.current_dir(lab.path("")).env_remove("XDG_RUNTIME_DIR"))
}

fn files(lab: &Lab) -> Vec<String> {
    let names = fs::read_dir(lab.path("")).unwrap().map(|entry| entry.unwrap().file_name());
    let mut names: Vec<_> = names.map(|name| name.into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn two_boxes_that_are_set_up_alike_hear_each_other() {
    in_namespaces(|lab| {
        let [chief, medic] =
            [("chief", "County.example"), ("medic", "county.example")].map(|(name, domain)| {
                let host = lab.add_host();
                let (user, file) = (format!("sip:{name}@{domain}"), format!("{name}.toml"));
                let arguments = ["--user", &user, "--interface", lab.host(host).interface, "--config", &file];
                let advice = init(lab, host, &arguments).exits(0);
                let socket = lab.path(&format!("{name}.sock"));
                assert!(advice.contains(&format!("mcpttctl --socket {} top", socket.display())), "{advice}");
                assert_eq!(fs::metadata(lab.path(&file)).unwrap().permissions().mode() & 0o777, 0o644);
                let mut radio = lab.start(host, name);
                radio.await_link(true);
                radio
            });
        chief.is_heard_by(&medic);
    });
}

#[test]
fn what_is_given_stays_one_value() {
    in_namespaces(|lab| {
        let host = lab.add_host();
        let (user, name) = (r#"sip:a"\n#'$x@fire.example"#, r#"b" \ ü"#);
        let interface = lab.host(host).interface;
        let groups = ["--group", name, "--group", "sip:rescue@county.example"];
        let arguments =
            [&["--user", user, "--interface", interface, "--config", "it's.toml"][..], &groups].concat();
        assert!(init(lab, host, &arguments).exits(0).contains(r"/it'\''s.toml' &"));
        let status = lab.start(host, "it's").status();
        let groups = &status["groups"];
        assert_eq!([&status["user"], &groups[0]["name"], &groups[1]["name"]], [user, name, "rescue"]);
        assert_ne!(groups[0]["address"], groups[1]["address"]);
    });
}

#[test]
fn a_mistake_is_explained_and_nothing_is_written() {
    in_namespaces(|lab| {
        let host = lab.add_host();
        let (interface, address) = (lab.host(host).interface, lab.host(host).ipv4().to_string());
        fs::write(lab.path("old.toml"), "mine").unwrap();
        symlink("elsewhere", lab.path("link.toml")).unwrap();
        let (user, deep) = (id("chief"), format!("{}/radio.toml", "d".repeat(120)));
        for (user, interface, file, words) in [
            (Some(&*user), None, "new.toml", &*format!("{interface:<15}  {address}")),
            (Some(&user), Some("wlan9"), "new.toml", "has no interface \"wlan9\""),
            (None, Some(interface), "new.toml", "needs this radio's user ID"),
            (Some("chief"), Some(interface), "new.toml", "has no domain"),
            (Some("a\n[b]\u{1b}@c"), Some(interface), "new.toml", r"[b]\u001b@c"),
            (Some("the chief@c"), Some(interface), "new.toml", "has a space in it"),
            (Some(&user), Some(interface), "old.toml", "exists, and is left as it is"),
            (Some(&user), Some(interface), "link.toml", "exists, and is left as it is"),
            (Some(&user), Some(interface), "old.toml/new.toml", "cannot write"),
            (Some(&user), Some(interface), &deep, "will not do for the control socket"),
        ] {
            let mut arguments = vec!["--config", file];
            arguments.extend(user.into_iter().flat_map(|user| ["--user", user]));
            arguments.extend(interface.into_iter().flat_map(|name| ["--interface", name]));
            let report = init(lab, host, &arguments).exits(2);
            assert!(report.contains(words) && report.contains("\n  fix: "), "{report}");
            assert_eq!(files(lab), ["link.toml", "old.toml"]);
        }
        assert_eq!(fs::read_to_string(lab.path("old.toml")).unwrap(), "mine");
        assert!(lab.spawn(host, &mut lab.daemon_command("absent")).exits(2).contains("--init"));
    });
}
