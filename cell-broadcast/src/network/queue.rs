//! The messages of one channel, and whose turn it is. Time is counted in that channel's slots.

use std::collections::BTreeMap;

use super::Broadcast;
use crate::Unsendable;
use crate::wire::{Page, Serial};

const MOST: usize = 256;

/// One page of one message. No later message has the same `message`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct PageRef {
    pub(super) message: u64,
    index: usize,
}

#[derive(Debug)]
struct Entry {
    /// `times` counts down, and `urgent` lasts for one broadcast.
    broadcast: Broadcast,
    due: u64,
    has_begun: bool,
    /// Not 0 in the middle of a broadcast.
    next_page: usize,
}

#[derive(Debug, Default)]
pub(super) struct Queue {
    entries: BTreeMap<u64, Entry>,
    added: u64,
}

impl Queue {
    /// It is due at once.
    pub(super) fn add(&mut self, now: u64, broadcast: Broadcast) -> Result<Vec<PageRef>, Unsendable> {
        let first = broadcast.pages.first().filter(|_| broadcast.times != Some(0));
        let header = first.ok_or(Unsendable::Nothing)?.header;
        if !self.remove(header.id, header.serial) && self.entries.len() == MOST {
            return Err(Unsendable::Full(MOST));
        }
        self.added += 1;
        let pages = (0..broadcast.pages.len()).map(|index| PageRef { message: self.added, index }).collect();
        self.entries.insert(self.added, Entry { broadcast, due: now, has_begun: false, next_page: 0 });
        Ok(pages)
    }

    pub(super) fn remove(&mut self, id: u16, serial: Serial) -> bool {
        let is_it = |page: &Page| page.header.id == id && page.header.serial.is_version_of(serial);
        self.entries.extract_if(.., |_, entry| is_it(&entry.broadcast.pages[0])).count() > 0
    }

    /// `None` if the message has been removed.
    pub(super) fn page(&self, page: PageRef) -> Option<&Page> {
        self.entries.get(&page.message)?.broadcast.pages.get(page.index)
    }

    /// Gives this slot to a page, if one is due, and says whether that is urgent. Otherwise a broadcast that has begun
    /// goes on, and then the one that has waited longest has its turn, so none starves.
    pub(super) fn take(&mut self, slot: u64) -> Option<(PageRef, bool)> {
        let due = self.entries.iter_mut().filter(|(_, entry)| entry.due <= slot && !entry.is_finished());
        let (&message, entry) =
            due.min_by_key(|(_, entry)| (!entry.broadcast.urgent, entry.next_page == 0, entry.due))?;
        let taken = (PageRef { message, index: entry.next_page }, entry.broadcast.urgent);
        // Periods count from the first broadcast. One that is a little late does not move the rest, and one that is
        // very late is not followed by a rush.
        if entry.next_page == 0 {
            let slack =
                if std::mem::replace(&mut entry.has_begun, true) { entry.broadcast.period / 2 } else { 0 };
            entry.due = entry.due.max(slot.saturating_sub(slack.into()));
        }
        entry.next_page = (entry.next_page + 1) % entry.broadcast.pages.len();
        if entry.next_page == 0 {
            let Broadcast { period, times, urgent, .. } = &mut entry.broadcast;
            (*times, *urgent) = (times.map(|times| times - 1), false);
            entry.due = (entry.due + u64::from(*period)).max(slot + 1);
        }
        Some(taken)
    }

    /// The message has lost a page to an urgent one, and gets a whole broadcast for it as soon as can be.
    pub(super) fn make_up_for(&mut self, message: u64, now: u64) {
        if let Some(Entry { broadcast, due, .. }) = self.entries.get_mut(&message) {
            (broadcast.times, *due) = (broadcast.times.map(|times| times.saturating_add(1)), now.min(*due));
        }
    }

    /// Call this when no slot that has been given out is still to come.
    pub(super) fn drop_finished(&mut self) {
        self.entries.retain(|_, entry| !entry.is_finished());
    }

    /// No slot will be given out.
    pub(super) fn is_finished(&self) -> bool {
        self.entries.values().all(Entry::is_finished)
    }
}

impl Entry {
    fn is_finished(&self) -> bool {
        self.broadcast.times == Some(0)
    }
}
