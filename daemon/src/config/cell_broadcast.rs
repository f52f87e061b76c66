//! The keys of `[cell_broadcast]`.

use std::net::SocketAddr;

use mcptt_cell_broadcast::{Mode, Topics};
use toml::de::DeValue;

use super::reader::Table;
use super::values::{self, Flaw, boolean, list, one_of, text};
use crate::cell_broadcast::{Senders, Settings};

const MODES: [(&str, Mode); 4] = [
    ("continuous", Mode::Continuous),
    ("no-drx", Mode::NoDrx),
    ("first-drx", Mode::FirstDrx),
    ("second-drx", Mode::SecondDrx),
];

const USUAL: &str = "127.0.0.1:4729";

/// `None` without the section. `taken` are the calls' ports. What is valid and will not work is added to `warnings`.
pub(super) fn read(table: &Table<'_, '_>, taken: &[u16], warnings: &mut Vec<String>) -> Option<Settings> {
    // A section that left it off would look as if it were on.
    let listen =
        if table.exists() { table.require("listen", USUAL, listen) } else { table.get("listen", listen) };
    let interface = table.get("interface", values::interface);
    let allow = table.get("allow", list(r#"["192.0.2.7", "198.51.100.0/24"]"#, senders));
    let mut receiver = mcptt_cell_broadcast::Settings::default();
    table.set("mode", &mut receiver.mode, one_of(MODES));
    table.set("extended", &mut receiver.extended, boolean);
    if let Some(topics) = table.get("topics", list(r#"["warnings", "test", 50]"#, topic)) {
        receiver.topics = topics.into_iter().collect();
    }

    let listen = listen?;
    if taken.contains(&listen.port()) {
        table.reject(
            "listen",
            Flaw::new(format!("the calls use port {}", listen.port()), "choose another, such as 4729"),
        );
    }
    let address = listen.ip().to_canonical();
    match (address.is_multicast(), table.has("interface")) {
        (true, false) => table.reject(
            "listen",
            Flaw::new("it is multicast", r#"add the interface to join it on, such as interface = "lo""#),
        ),
        (false, true) => {
            table.reject("interface", Flaw::new("it is only for a multicast listen", "remove it"))
        }
        _ => {}
    }
    if allow.is_none() && !address.is_loopback() {
        warnings.push(format!(
            "cell_broadcast.listen is {listen}, but only senders on loopback addresses are allowed; \
             name the others in cell_broadcast.allow"
        ));
    }
    Some(Settings { listen, interface, allow: allow.unwrap_or(Senders::LOOPBACK.into()), receiver })
}

fn listen(value: &DeValue<'_>) -> Result<SocketAddr, Flaw> {
    let text = text(value, USUAL)?;
    let found = text.parse().ok().filter(|address: &SocketAddr| address.port() != 0);
    let fix = format!(r#"write it like {USUAL:?} or "[::1]:4729""#);
    found.ok_or_else(|| Flaw::new(format!("{text:?} is not an address and a port"), fix))
}

fn senders(value: &DeValue<'_>) -> Result<Senders, Flaw> {
    let text = text(value, "192.0.2.7")?;
    let fix = r#"write it like "192.0.2.7", "198.51.100.0/24" or "::1", with no port"#;
    Senders::parse(text).ok_or_else(|| Flaw::new(format!("{text:?} is not an address or a prefix"), fix))
}

fn topic(value: &DeValue<'_>) -> Result<Topics, Flaw> {
    let word = match value.is_integer() {
        true => values::number(0..=u16::MAX)(value)?.to_string(),
        false => text(value, "warnings")?.to_owned(),
    };
    let fix = r#"write a list such as ["warnings", "test", 919, "50-59"]"#;
    word.parse().map_err(|error| Flaw::new(format!("{error}"), fix))
}

#[cfg(test)]
mod tests {
    use super::super::tests::{CELL, MINIMAL, report, settings};
    use super::*;

    #[test]
    fn it_is_off_without_its_section_and_each_key_reaches_its_setting() {
        assert_eq!(settings(MINIMAL).cell_broadcast, None);
        let read = settings(&format!(
            "{MINIMAL}[cell_broadcast]\nlisten = '239.193.23.1:4729'\ninterface = 'lo'\nallow = '192.0.2.0/24'\n\
             mode = 'Second-DRX'\nextended = false\ntopics = ['amber', 0x32, '60-61']"
        ));
        let Settings { listen, interface, allow, receiver } = read.cell_broadcast.unwrap();
        assert_eq!((listen.to_string(), interface.unwrap()), ("239.193.23.1:4729".into(), "lo".into()));
        assert_eq!((allow, read.warnings), (vec![Senders::parse("192.0.2.0/24").unwrap()], vec![]));
        assert_eq!((receiver.mode, receiver.extended), (Mode::SecondDrx, false));
        assert_eq!(
            Vec::from_iter((0..5000).filter(|&id| receiver.topics.contains(id))),
            [50, 60, 61, 4379, 4392]
        );
        assert_eq!(
            MODES.map(|(name, _)| name.to_owned())[..],
            Vec::from_iter(Mode::ALL.iter().map(Mode::to_string))
        );
    }

    #[test]
    fn an_address_that_no_allowed_sender_would_use_is_warned_of() {
        let warnings = settings(&format!("{MINIMAL}{}", CELL.replace("127.0.0.1", "0.0.0.0"))).warnings;
        assert!(matches!(&warnings[..], [only] if only.contains("cell_broadcast.allow")), "{warnings:?}");
    }

    #[test]
    fn each_mistake_is_explained() {
        for (section, expected) in [
            ("[cell_broadcast]".to_owned(), ":9: cell_broadcast.listen: missing"),
            (CELL.replace(":4729", ""), "is not an address and a port"),
            (CELL.replace("4729", "8809"), "the calls use port 8809"),
            (CELL.replace("4729", "20002"), "the calls use port 20002"),
            (CELL.replace("127.0.0.1", "239.193.23.1"), "add the interface"),
            (format!("{CELL}interface = 'lo'"), "only for a multicast"),
            (format!("{CELL}allow = []"), "the list is empty"),
            (format!("{CELL}allow = ['192.0.2.7:4729']"), "with no port"),
            (format!("{CELL}topics = ['flood']"), "one of presidential, "),
            (format!("{CELL}topics = [65536]"), "0 to 65535"),
            (format!("{CELL}mode = 'drx'"), "\"first-drx\" or \"second-drx\""),
        ] {
            let report = report(&format!("{MINIMAL}{section}"));
            assert!(report.contains(expected) && report.matches("fix:").count() == 1, "{report}");
        }
    }
}
