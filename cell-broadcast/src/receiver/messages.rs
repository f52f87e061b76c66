//! Pages into messages, and which messages are new (TS 23.041 §8.2).
//!
//! GSMTAP names no network, location area or cell. So a message of a wider scope than one cell is taken for the same
//! in another cell only if its content is the same.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::IpAddr;
use std::time::Duration;

use super::table::Table;
use crate::Category;
use crate::api::Incomplete;
use crate::message::units;
use crate::wire::{Header, Page, SLOT_INTERVAL, Scope};

/// Counted from when a message was last heard.
const REMEMBERED: Duration = Duration::from_secs(24 * 3600);
const MOST_REMEMBERED: usize = 512;
/// What has not been heard for two of the longest repetition periods (§9.3.8) is off the air.
const OFF_THE_AIR: Duration = SLOT_INTERVAL.saturating_mul(2 * 1024);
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

    fn supersedes(self, other: Self) -> bool {
        (self.origin, self.header.id) == (other.origin, other.header.id)
            && self.header.serial.supersedes(other.header.serial)
    }
}

#[derive(Debug)]
struct Partial {
    key: Key,
    pages: Vec<Option<Page>>,
    /// It has a page that no known message has.
    is_news: bool,
}

#[derive(Debug)]
struct Known {
    key: Key,
    /// One for each page.
    digests: Vec<u64>,
    /// A later version has come since it was last heard. Update numbers come round after 16, so its header may by now
    /// be another message's.
    is_superseded: bool,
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
        Self {
            partial: Table::new(MOST_PARTIAL, OFF_THE_AIR),
            known: Table::new(MOST_REMEMBERED, REMEMBERED),
        }
    }

    /// Whether a page with this header has come from there already.
    pub(super) fn has(&mut self, now: Duration, origin: Origin, header: Header) -> bool {
        let key = Key::of(origin, header);
        self.known.renew(now, |known| known.key == key && !known.is_superseded)
            || self.partial.renew(now, |partial| partial.key == key && partial.pages[index(header)].is_some())
    }

    /// A new text under an old serial number is a new message: to lose a warning is worse than to repeat one.
    pub(super) fn add(&mut self, now: Duration, origin: Origin, page: Page) -> Added {
        self.known.retain(now, |unheard, known| !known.is_superseded || unheard < OFF_THE_AIR);
        let (key, at, content) = (Key::of(origin, page.header), index(page.header), digest(&page));
        let is_known = self.known.renew(now, |known| known.key == key && known.digests[at] == content);
        let is_reused = self.known.iter(now).any(|(_, known)| known.key == key && !known.is_superseded);
        let belongs = |Partial { pages, .. }: &Partial| match is_reused {
            // The header no longer tells the texts apart, so the pages must come in one unbroken run.
            true => at > 0 && pages[at - 1].is_some() && pages[at].is_none(),
            // If a page has changed, the others may be of the old text.
            false => pages[at].as_ref().is_none_or(|held| digest(held) == content),
        };
        let fresh = || Partial { key, pages: vec![None; key.header.pages.into()], is_news: false };
        let mut partial = self.partial.take(now, |it| it.key == key).filter(belongs).unwrap_or_else(fresh);
        let was_held = partial.pages[at].replace(page).is_some();
        if partial.pages.contains(&None) {
            partial.is_news |= !is_known;
            self.partial.put(now, partial);
            return if was_held || is_known { Added::Duplicate } else { Added::Kept };
        }
        self.complete(now, key, partial.pages.into_iter().flatten().collect())
    }

    fn complete(&mut self, now: Duration, key: Key, pages: Vec<Page>) -> Added {
        let whole = Known { key, digests: pages.iter().map(digest).collect(), is_superseded: false };
        let is_new = !self.known.iter(now).any(|(_, known)| known.is_same_message(&whole));
        if self.known.take(now, |known| (known.key, &known.digests) == (key, &whole.digests)).is_none() {
            // Left lying, an old version's page would be joined to the next message with its number.
            self.partial.retain(now, |_, partial| !key.supersedes(partial.key));
            self.known.iter_mut().for_each(|known| known.is_superseded |= key.supersedes(known.key));
        }
        self.known.put(now, whole);
        if is_new { Added::New(pages) } else { Added::Duplicate }
    }

    /// Those that lack pages, unless they have come whole from another cell.
    pub(super) fn incomplete(&self, now: Duration) -> Vec<Incomplete> {
        let is_whole_elsewhere = |key: Key| {
            self.known
                .iter(now)
                .any(|(_, known)| known.key.header == key.header && known.key.origin != key.origin)
        };
        let partial = self.partial.iter(now).filter(|(_, it)| it.is_news && !is_whole_elsewhere(it.key));
        let describe = |(silence, Partial { key, pages, .. }): (Duration, &Partial)| Incomplete {
            id: key.header.id,
            serial: key.header.serial.0,
            category: Category::of(key.header.id),
            pages: key.header.pages,
            missing: (1..).zip(pages).filter(|(_, page)| page.is_none()).map(|(number, _)| number).collect(),
            silence: silence.as_secs(),
        };
        partial.map(describe).collect()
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
