//! Pages into messages, and which messages are new (TS 23.041 §8.2).
//!
//! GSMTAP names no network, location area or cell. So a message of a wider scope than one cell is taken for the same
//! in another cell only if its content is the same.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::IpAddr;
use std::time::Duration;

use super::table::Table;
use crate::message::units;
use crate::wire::{Header, Page, Scope};

/// Counted from when a message was last heard.
const REMEMBERED: Duration = Duration::from_secs(24 * 3600);
const MOST_REMEMBERED: usize = 512;
const MOST_PARTIAL: usize = 64;

/// A cell, as well as one can be told.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Origin {
    pub(super) host: IpAddr,
    pub(super) arfcn: u16,
}

/// What the pages of one message from one cell have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Key {
    origin: Origin,
    /// That of page 1.
    header: Header,
}

impl Key {
    fn of(origin: Origin, header: Header) -> Self {
        Self { origin, header: Header { page: 1, ..header } }
    }

    /// Update numbers come round after 16, so an old version must be forgotten before that. The last few are not, since
    /// they may still be on the air.
    fn is_long_before(self, later: Self) -> bool {
        let (old, new) = (self.header.serial, later.header.serial);
        (self.origin, self.header.id) == (later.origin, later.header.id)
            && old.is_version_of(new)
            && (4..8).contains(&(new.update().wrapping_sub(old.update()) % 16))
    }
}

#[derive(Debug)]
struct Partial {
    key: Key,
    pages: Vec<Option<Page>>,
}

#[derive(Debug)]
struct Known {
    key: Key,
    /// One for each page.
    digests: Vec<u64>,
}

impl Known {
    fn is_same_message(&self, other: &Self) -> bool {
        let is_wide = matches!(self.key.header.serial.scope(), Scope::Plmn | Scope::LocationArea);
        (self.key.header, &self.digests) == (other.key.header, &other.digests)
            && (is_wide || self.key.origin.arfcn == other.key.origin.arfcn)
    }
}

pub(super) enum Added {
    /// The message lacks other pages.
    Kept,
    Duplicate,
    /// All its pages, in order.
    New(Vec<Page>),
}

#[derive(Debug)]
pub(super) struct Messages {
    partial: Table<Partial>,
    known: Table<Known>,
}

impl Messages {
    pub(super) fn new() -> Self {
        Self { partial: Table::new(MOST_PARTIAL, REMEMBERED), known: Table::new(MOST_REMEMBERED, REMEMBERED) }
    }

    /// Whether a page with this header has come from there already.
    pub(super) fn has(&mut self, now: Duration, origin: Origin, header: Header) -> bool {
        let key = Key::of(origin, header);
        self.known.renew(now, |known| known.key == key)
            || self.partial.renew(now, |partial| partial.key == key && partial.pages[index(header)].is_some())
    }

    /// A new text under an old serial number is a new message: to lose a warning is worse than to repeat one.
    pub(super) fn add(&mut self, now: Duration, origin: Origin, page: Page) -> Added {
        let (key, at, content) = (Key::of(origin, page.header), index(page.header), digest(&page));
        let mut pages = match self.partial.take(now, |partial| partial.key == key) {
            // If a page has changed, the others that wait may be of the old text.
            Some(Partial { pages, .. }) if pages[at].as_ref().is_none_or(|held| digest(held) == content) => {
                pages
            }
            _ if self.known.renew(now, |known| known.key == key && known.digests[at] == content) => {
                return Added::Duplicate;
            }
            _ => vec![None; page.header.pages.into()],
        };
        let was_held = pages[at].replace(page).is_some();
        if pages.contains(&None) {
            self.partial.put(now, Partial { key, pages });
            return if was_held { Added::Duplicate } else { Added::Kept };
        }
        let pages = Vec::from_iter(pages.into_iter().flatten());
        let whole = Known { key, digests: pages.iter().map(digest).collect() };
        let is_new = !self.known.iter(now).any(|(_, known)| known.is_same_message(&whole));
        while self.known.take(now, |known| known.key.is_long_before(key)).is_some() {}
        self.known.put(now, whole);
        if is_new { Added::New(pages) } else { Added::Duplicate }
    }
}

fn index(header: Header) -> usize {
    usize::from(header.page - 1)
}

/// Padding does not count, so a page may come whole from one cell and cut short from another.
fn digest(page: &Page) -> u64 {
    let mut hasher = DefaultHasher::new();
    units(page, false).hash(&mut hasher);
    hasher.finish()
}
