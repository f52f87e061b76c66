//! Who takes part in a drill: the lines above its first step.

use std::collections::BTreeMap;

use super::words::{Flaw, Parsed, Text, Words};

/// One network has room for no more.
pub(crate) const MOST_MEMBERS: usize = 250;
const MOST_GROUPS: usize = 250;
const LONGEST_NAME: usize = 24;

/// These begin a line, or could stand where a name does.
const RESERVED: &str = "format title radio radios tester testers crew group set record deadline step note wait \
    expect never end loss delay jitter duplicate reorder drop partition cut heal clear all any of on for from to \
    between and in none now true false user network control timers counters permissions private dscp peer";

/// The lab gives these itself.
const NOT_TO_BE_SET: [&str; 6] =
    ["network.interface", "network.address", "control", "state_file", "peer", "group"];

#[derive(Clone, Debug, Default)]
pub(crate) struct Cast {
    /// Radios and testers are known by their places here.
    pub(crate) members: Vec<Member>,
    pub(crate) groups: Vec<String>,
    crews: BTreeMap<String, Vec<usize>>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Member {
    pub(crate) name: String,
    /// The line that brings in a tester. A radio has none.
    pub(crate) tester: Option<usize>,
    /// The first is meant where a step names none.
    pub(crate) groups: Vec<usize>,
    /// By group, where the key is a group's, and key.
    pub(crate) settings: BTreeMap<(Option<usize>, String), Setting>,
    /// What it hears goes into the report.
    pub(crate) recorded: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Setting {
    pub(crate) line: usize,
    pub(crate) value: Text,
}

pub(crate) fn default_id(name: &str) -> String {
    format!("sip:{name}@fire.example")
}

/// Building it.
impl Cast {
    /// `engine1..4` stands for four names.
    pub(crate) fn add_members(&mut self, words: &[String], tester: Option<usize>) -> Parsed<()> {
        for name in expand(words)? {
            self.check_new(&name)?;
            if self.members.len() == MOST_MEMBERS {
                return Err(Flaw::new("there are too many radios", format!("use at most {MOST_MEMBERS}")));
            }
            self.members.push(Member { name, tester, ..Member::default() });
        }
        Ok(())
    }

    /// `crew NAME is WHO`
    pub(super) fn add_crew(&mut self, words: &mut Words) -> Parsed<()> {
        let name = words.word("the crew's name")?;
        self.check_new(&name)?;
        words.require("is", "crew north is chief, engine1")?;
        let members = self.radios_in(words)?;
        self.crews.insert(name, members);
        Ok(())
    }

    /// `group NAME [for WHO]`
    pub(super) fn add_group(&mut self, words: &mut Words) -> Parsed<()> {
        let name = words.word("the group's name")?;
        self.check_new(&name)?;
        if self.groups.len() == MOST_GROUPS {
            return Err(Flaw::new("there are too many groups", format!("use at most {MOST_GROUPS}")));
        }
        let members = if words.eat("for") { self.radios_in(words)? } else { self.radios().collect() };
        self.join(name, members);
        Ok(())
    }

    pub(crate) fn add_default_group(&mut self) {
        if self.groups.is_empty() {
            self.join("fireground".to_owned(), self.radios().collect());
        }
    }

    fn join(&mut self, group: String, members: Vec<usize>) {
        members.into_iter().for_each(|member| self.members[member].groups.push(self.groups.len()));
        self.groups.push(group);
    }

    /// `set WHO KEY=VALUE...`. A later line overrides an earlier one.
    pub(crate) fn set(&mut self, line: usize, words: &mut Words) -> Parsed<()> {
        let (who, given) = (self.radios_in(words)?, words.assignments()?);
        if given.is_empty() {
            return Err(Flaw::new("nothing is set", "write it like: set all profile=strict timers.tfg5=1s"));
        }
        for (key, value) in given {
            let (section, rest) = key.split_once('.').unwrap_or((&key, ""));
            let named = self.groups.iter().position(|name| name == section);
            let is_groups = !rest.is_empty() && (section == "group" || named.is_some());
            check_key(&key, is_groups.then_some(rest))?;
            let mut used = false;
            for member in &who {
                let Member { groups, settings, .. } = &mut self.members[*member];
                let groups = groups.iter().filter(|&&group| named.is_none_or(|named| named == group));
                let places: Vec<_> = match is_groups {
                    true => groups.map(|&group| (Some(group), rest.to_owned())).collect(),
                    false => vec![(None, key.clone())],
                };
                used |= !places.is_empty();
                settings
                    .extend(places.into_iter().map(|place| (place, Setting { line, value: value.clone() })));
            }
            if !used {
                return Err(Flaw::new(format!("none of them is in the group {section}"), "name one who is"));
            }
        }
        Ok(())
    }

    fn check_new(&self, name: &str) -> Parsed<()> {
        let is_plain = name.starts_with(char::is_alphabetic)
            && name.chars().all(|letter| letter.is_alphanumeric() || "-_".contains(letter))
            && name.len() <= LONGEST_NAME;
        if !is_plain {
            let fix =
                format!("use up to {LONGEST_NAME} letters, digits and hyphens, and begin with a letter");
            return Err(Flaw::new(format!("\"{name}\" cannot be a name"), fix));
        }
        let mut taken = self.names().chain(self.groups.iter().map(String::as_str));
        if taken.any(|other| other == name) || RESERVED.split_whitespace().any(|word| word == name) {
            return Err(Flaw::new(format!("\"{name}\" has a meaning already"), "choose another name"));
        }
        Ok(())
    }
}

/// Asking it.
impl Cast {
    pub(crate) fn radios(&self) -> impl Iterator<Item = usize> {
        (0..self.members.len()).filter(|&member| self.members[member].tester.is_none())
    }

    pub(crate) fn name(&self, member: usize) -> &str {
        &self.members[member].name
    }

    pub(crate) fn id(&self, member: usize) -> String {
        let Member { name, settings, .. } = &self.members[member];
        let set = settings.get(&(None, "user.id".to_owned()));
        set.map_or_else(|| default_id(name), |id| id.value.text.trim().to_owned())
    }

    /// Of members and crews.
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.members.iter().map(|member| &member.name).chain(self.crews.keys()).map(String::as_str)
    }

    pub(crate) fn member(&self, name: &str) -> Parsed<usize> {
        let names = || self.members.iter().map(|member| &member.name);
        let found = names().position(|known| *known == name.to_lowercase());
        found.ok_or_else(|| Flaw::unknown(name, "a radio of this drill", names()))
    }

    pub(crate) fn group(&self, name: &str) -> Parsed<usize> {
        let found = self.groups.iter().position(|known| *known == name.to_lowercase());
        found.ok_or_else(|| Flaw::unknown(name, "a group of this drill", &self.groups))
    }

    /// Names, crews and ranges, with commas between them. `all` stands for these.
    pub(crate) fn who(&self, words: &mut Words, all: &[usize]) -> Parsed<Vec<usize>> {
        let mut members = Vec::new();
        for name in expand(&words.list("a radio's name, or all")?)? {
            let named = match self.crews.get(&name) {
                Some(crew) => crew.clone(),
                None if name == "all" => all.to_vec(),
                None => vec![self.member(&name).map_err(|_| {
                    Flaw::unknown(&name, "a radio of this drill", self.names().chain(["all"]))
                })?],
            };
            named
                .into_iter()
                .for_each(|member| members.extend((!members.contains(&member)).then_some(member)));
        }
        Ok(members)
    }

    pub(super) fn radios_in(&self, words: &mut Words) -> Parsed<Vec<usize>> {
        let who = self.who(words, &self.radios().collect::<Vec<_>>())?;
        self.refuse_testers(&who).map(|()| who)
    }

    pub(super) fn refuse_testers(&self, who: &[usize]) -> Parsed<()> {
        match who.iter().find(|&&member| self.members[member].tester.is_some()) {
            Some(&tester) => Err(Flaw::new(
                format!("{} is a tester, which can only send and talk", self.name(tester)),
                "name a radio",
            )),
            None => Ok(()),
        }
    }
}

fn check_key(key: &str, in_group: Option<&str>) -> Parsed<()> {
    let is_part =
        |part: &str| !part.is_empty() && part.chars().all(|c| c.is_alphanumeric() || "_-".contains(c));
    if !key.split('.').all(is_part) {
        return Err(Flaw::new(
            format!("\"{key}\" cannot be a key"),
            "write it like timers.tfg5 or group.priority",
        ));
    }
    let is_ours = match in_group {
        Some(key) => ["name", "id"].contains(&key),
        None => NOT_TO_BE_SET.iter().any(|ours| key == *ours || key.starts_with(&format!("{ours}."))),
    };
    if is_ours { Err(Flaw::new(format!("the lab sets {key} itself"), "leave it out")) } else { Ok(()) }
}

fn expand(words: &[String]) -> Parsed<Vec<String>> {
    let mut names = Vec::new();
    for word in words {
        let Some((first, last)) = word.split_once("..") else {
            names.push(word.clone());
            continue;
        };
        let stem = first.trim_end_matches(|letter: char| letter.is_ascii_digit());
        let ends = [first, last].map(|end| end.strip_prefix(stem).unwrap_or(end).parse::<usize>());
        match ends {
            [Ok(low), Ok(high)] if low <= high && high - low < MOST_MEMBERS => {
                names.extend((low..=high).map(|number| format!("{stem}{number}")))
            }
            _ => {
                let fix = format!("write it like engine1..4, for at most {MOST_MEMBERS} radios");
                return Err(Flaw::new(format!("\"{word}\" is not a range of names"), fix));
            }
        }
    }
    Ok(names)
}
