//! Walks a TOML document and collects what is wrong with it. A key is valid if something asks for it.

use std::cell::RefCell;
use std::collections::BTreeSet;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::values::{Flaw, Parser};

pub(crate) struct Problem {
    /// An offset into the text.
    pub(crate) at: Option<usize>,
    pub(crate) what: String,
    pub(crate) fix: String,
}

/// A section's name as its header has it, such as `[user]` or `[[group]]`; empty for the top level.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Section {
    name: &'static str,
    repeated: bool,
}

impl Section {
    fn header(self) -> String {
        if self.repeated { format!("[[{}]]", self.name) } else { format!("[{}]", self.name) }
    }

    fn path(self, key: &str) -> String {
        if self.name.is_empty() { key.to_owned() } else { format!("{}.{key}", self.name) }
    }
}

#[derive(Default)]
pub(super) struct Reader<'a> {
    problems: RefCell<Vec<Problem>>,
    valid_keys: RefCell<BTreeSet<(Section, &'static str)>>,
    tables: RefCell<Vec<(Section, &'a DeTable<'a>)>>,
}

impl<'a> Reader<'a> {
    pub(super) fn root(&self, document: &'a DeTable<'a>) -> Table<'_, 'a> {
        self.open(Section { name: "", repeated: false }, None, Some(document))
    }

    /// Adds the keys that nothing asked for.
    pub(super) fn finish(self) -> Vec<Problem> {
        let (valid, mut problems) = (self.valid_keys.into_inner(), self.problems.into_inner());
        for (section, entries) in self.tables.into_inner() {
            for key in entries.keys() {
                let name: &str = key.get_ref();
                if !valid.iter().any(|&valid| valid == (section, name)) {
                    let what = format!("{}: unknown key", section.path(name));
                    problems.push(Problem {
                        at: Some(key.span().start),
                        what,
                        fix: suggest(section, name, &valid),
                    });
                }
            }
        }
        problems
    }

    /// Every key that was asked for, with its section's header.
    #[cfg(test)]
    pub(super) fn valid_keys(&self) -> Vec<(String, &'static str)> {
        self.valid_keys.borrow().iter().map(|(section, key)| (section.header(), *key)).collect()
    }

    fn open(&self, section: Section, at: Option<usize>, entries: Option<&'a DeTable<'a>>) -> Table<'_, 'a> {
        self.tables.borrow_mut().extend(entries.map(|entries| (section, entries)));
        Table { reader: self, section, at, entries }
    }
}

fn suggest(section: Section, key: &str, valid: &BTreeSet<(Section, &'static str)>) -> String {
    let key = key.to_lowercase();
    if let Some(source) = super::keys::calculated_timer(&key) {
        return format!("{} is calculated; set {source} under [[group]]", key.to_uppercase());
    }
    let here = valid.iter().filter(|(of, _)| *of == section).map(|&(_, name)| name);
    let nearest = here.min_by_key(|name| strsim::damerau_levenshtein(&key, name)).unwrap_or_default();
    match valid.iter().find(|&&(_, name)| name == key && name != nearest) {
        Some((home, _)) if home.name.is_empty() => {
            "move it to the top of the file, above every [section]".to_owned()
        }
        Some((home, _)) => {
            format!("move it under {}; the nearest valid key here is {nearest}", home.header())
        }
        None => format!("the nearest valid key is {nearest}"),
    }
}

/// A table, which may be absent. What is wrong is noted, and reads as if it had been left out.
pub(super) struct Table<'r, 'a> {
    reader: &'r Reader<'a>,
    section: Section,
    at: Option<usize>,
    entries: Option<&'a DeTable<'a>>,
}

impl<'a> Table<'_, 'a> {
    pub(super) fn get<T>(&self, key: &'static str, parse: impl Parser<T>) -> Option<T> {
        parse(self.entry(key)?.get_ref()).map_err(|flaw| self.reject(key, flaw)).ok()
    }

    /// The file has this section, even if it is empty.
    pub(super) fn exists(&self) -> bool {
        self.entries.is_some()
    }

    pub(super) fn has(&self, key: &'static str) -> bool {
        self.entry(key).is_some()
    }

    /// Overwrites a default.
    pub(super) fn set<T>(&self, key: &'static str, field: &mut T, parse: impl Parser<T>) {
        if let Some(value) = self.get(key, parse) {
            *field = value;
        }
    }

    pub(super) fn require<T>(&self, key: &'static str, example: &str, parse: impl Parser<T>) -> Option<T> {
        if self.entry(key).is_none() {
            let fix = format!("add a line such as {key} = {example:?} under {}", self.section.header());
            self.reject(key, Flaw::new("missing", fix));
        }
        self.get(key, parse)
    }

    /// Notes a problem with this key, at its line or else at the table's.
    pub(super) fn reject(&self, key: &'static str, Flaw { what, fix }: Flaw) {
        let at = self.entry(key).map(|value| value.span().start).or(self.at);
        let what = format!("{}: {what}", self.section.path(key));
        self.reader.problems.borrow_mut().push(Problem { at, what, fix });
    }

    /// The table `[name]`.
    pub(super) fn table(&self, name: &'static str) -> Self {
        let (section, entry) = (Section { name, repeated: false }, self.entry(name));
        let entries = entry.and_then(|value| value.get_ref().as_table());
        if entry.is_some() && entries.is_none() {
            self.reject_shape(section);
        }
        self.reader.open(section, entry.map(|value| value.span().start), entries)
    }

    /// The tables `[[name]]`.
    pub(super) fn tables(&self, name: &'static str) -> Vec<Self> {
        let section = Section { name, repeated: true };
        let Some(entry) = self.entry(name) else { return Vec::new() };
        let open = |item: &'a Spanned<DeValue<'a>>| {
            Some(self.reader.open(section, Some(item.span().start), Some(item.get_ref().as_table()?)))
        };
        let tables = entry.get_ref().as_array().and_then(|items| items.iter().map(open).collect());
        tables.unwrap_or_else(|| {
            self.reject_shape(section);
            Vec::new()
        })
    }

    fn reject_shape(&self, section: Section) {
        let fix = format!("begin it with the line {}", section.header());
        self.reject(section.name, Flaw::new("not the right kind of section", fix));
    }

    fn entry(&self, key: &'static str) -> Option<&'a Spanned<DeValue<'a>>> {
        self.reader.valid_keys.borrow_mut().insert((self.section, key));
        self.entries?.get(key)
    }
}
