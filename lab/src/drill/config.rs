//! Each radio's configuration file. The daemon's own reader judges it, in the simulator too.

use std::collections::BTreeSet;
use std::net::IpAddr;

use mcptt_daemon::for_lab::Setup;
use serde_json::{Value, json};

use super::cast::{Cast, default_id};
use super::value::literal;
use super::words::Flaw;
use super::{Mistake, keys};
use crate::testbed::{self, Ports};

/// Where the radios run.
#[derive(Clone, Copy, Default)]
pub(crate) struct Place {
    /// On the loopback interface, with these ports.
    pub(crate) loopback: Option<Ports>,
    /// No radio is told the others' addresses.
    pub(crate) strangers: bool,
}

/// A file's lines, each with the line of the drill that it comes from.
#[derive(Default)]
struct Lines(Vec<(Option<usize>, String)>);

impl Lines {
    /// A JSON number, truth value or string is the same in TOML, but for one character.
    fn add(&mut self, from: Option<usize>, key: &str, value: &Value) {
        self.0.push((from, format!("{key} = {}", value.to_string().replace('\x7f', r"\u007f"))));
    }

    fn open(&mut self, section: &str) {
        self.0.push((None, format!("[[{section}]]")));
    }

    /// The radio's settings, and the defaults that they leave standing.
    fn add_all(&mut self, cast: &Cast, radio: usize, group: Option<usize>, defaults: Vec<(&str, Value)>) {
        let settings = &cast.members[radio].settings;
        for (key, value) in defaults {
            if !settings.contains_key(&(group, key.to_owned())) {
                self.add(None, key, &value);
            }
        }
        for ((_, key), setting) in settings.iter().filter(|((of, _), _)| *of == group) {
            let file = keys::file_name(key, &setting.value.text).map(Value::String);
            let value = file.or(Some(literal(&setting.value))).filter(|value| !value.is_null());
            self.add(Some(setting.line), key, &value.unwrap_or_else(|| json!(setting.value.text)));
        }
    }

    fn text(&self) -> String {
        self.0.iter().flat_map(|(_, line)| [line, "\n"]).collect()
    }
}

impl Cast {
    /// It names the control socket `NAME.sock`.
    pub(crate) fn config(&self, radio: usize, place: Place) -> String {
        self.lines(radio, place).text()
    }

    pub(crate) fn setup(&self, radio: usize, place: Place) -> Result<Setup, Vec<Mistake>> {
        let lines = self.lines(radio, place);
        let any_setting = self.members[radio].settings.values().map(|setting| setting.line).max();
        Setup::parse(&lines.text(), keys::made_up).map_err(|mistakes| {
            let mistakes = mistakes.into_iter().map(|mistake| Mistake {
                line: mistake.line.and_then(|line| lines.0.get(line - 1)?.0).or(any_setting),
                flaw: in_drill_terms(mistake.what, mistake.fix),
            });
            mistakes.collect()
        })
    }

    fn lines(&self, radio: usize, place: Place) -> Lines {
        let mut lines = Lines::default();
        let mut defaults = vec![
            ("user.id", json!(self.id(radio))),
            ("control.socket", json!(format!("{}.sock", self.name(radio)))),
            ("network.interface", json!(testbed::interface(place.loopback.is_some()))),
        ];
        if let Some(ports) = place.loopback {
            defaults.push(("network.port", json!(ports.monp)));
            defaults.push(("network.address", json!(testbed::loopback_address(radio + 1))));
        }
        lines.add_all(self, radio, None, defaults);

        for &group in &self.members[radio].groups {
            let name = &self.groups[group];
            let mut defaults = vec![
                ("name", json!(name)),
                ("id", json!(default_id(name))),
                ("address", json!(format!("239.255.80.{}", group + 1))),
            ];
            if let Some(ports) = place.loopback {
                defaults.extend([("speech_port", json!(ports.speech)), ("floor_port", json!(ports.floor))]);
            }
            lines.open("group");
            lines.add_all(self, radio, Some(group), defaults);
        }

        let mut ids = BTreeSet::from([self.id(radio)]);
        for peer in (0..self.members.len()).filter(|&peer| !place.strangers && ids.insert(self.id(peer))) {
            let address = match place.loopback {
                Some(_) => testbed::loopback_address(peer + 1),
                None => testbed::address(peer + 1, self.uses_ipv4(radio)),
            };
            lines.open("peer");
            lines.add(None, "name", &json!(self.name(peer)));
            let id_line = self.members[peer].settings.get(&(None, "user.id".to_owned())).map(|id| id.line);
            lines.add(id_line, "id", &json!(self.id(peer)));
            lines.add(None, "address", &json!(address));
        }
        lines
    }

    /// For private calls, a radio uses the IP version of its first group.
    pub(crate) fn uses_ipv4(&self, radio: usize) -> bool {
        let member = &self.members[radio];
        let set = member.settings.get(&(member.groups.first().copied(), "address".to_owned()));
        !set.is_some_and(|set| set.value.text.trim().parse::<IpAddr>().is_ok_and(|address| address.is_ipv6()))
    }
}

/// The daemon's advice speaks of sections and quotes, which a drill does without.
fn in_drill_terms(what: String, fix: String) -> Flaw {
    let key = what.split(':').next().and_then(|path| path.rsplit('.').next()).unwrap_or_default();
    let fix = match fix.strip_prefix("move it under ").and_then(|rest| rest.split(';').next()) {
        Some(section) => format!("write it as {}.{key}", section.trim_matches(['[', ']'])),
        None if fix.starts_with("move it to the top") => format!("write it as {key} alone"),
        None => fix.replace(" in quotes, like", " like"),
    };
    Flaw::new(what.replace("peer.id", "user.id"), fix)
}
