//! What one channel sends in each message slot (TS 44.012 §2.1 and annex A).

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::queue::{PageRef, Queue};
use super::{Broadcast, Schedules};
use crate::Unsendable;
use crate::wire::{Block, Description, Page, Schedule, ScheduledSlot, Serial};

const NULL: [Block; 4] = [Block::NULL; 4];

#[derive(Debug)]
pub(super) struct Scheduler {
    schedules: Option<Schedules>,
    queue: Queue,
    /// How many slots have been sent.
    now: u64,
    period: Period,
}

#[derive(Debug, Default)]
struct Period {
    /// As published.
    slots: Vec<ScheduledSlot>,
    /// What is still to come of them.
    plan: VecDeque<Planned>,
    /// The pages that went out as planned. They are not new in the next period (§3.5.2).
    sent: BTreeSet<PageRef>,
    /// Those that lost a slot. They are new, so that a receiver which took the intruder for one of them tries again.
    pre_empted: BTreeSet<PageRef>,
    /// Urgent pages that have come since it was published, and have not been sent.
    urgent: VecDeque<PageRef>,
    /// The same, until they have been sent in a slot that receivers with DRX wake for.
    unheard: VecDeque<PageRef>,
    slots_since_schedule: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Planned {
    Page(PageRef),
    /// An urgent message that was in time for the schedule. Nothing pre-empts it.
    Urgent(PageRef),
    Advised,
    Optional,
}

impl Scheduler {
    pub(super) fn new(schedules: Option<Schedules>) -> Self {
        Self { schedules, queue: Queue::default(), now: 0, period: Period::default() }
    }

    pub(super) fn add(&mut self, broadcast: Broadcast) -> Result<(), Unsendable> {
        let is_urgent = broadcast.urgent;
        // An ordinary message counts its repetitions from the first slot that it can have.
        let pages = self.queue.add(self.now + self.period.plan.len() as u64, broadcast)?;
        if is_urgent && !self.period.plan.is_empty() {
            self.period.urgent.extend(&pages);
            self.period.unheard.extend(pages);
        }
        Ok(())
    }

    pub(super) fn remove(&mut self, id: u16, serial: Serial) -> bool {
        self.queue.remove(id, serial)
    }

    pub(super) fn is_idle(&self) -> bool {
        let planned = self.period.plan.iter().filter_map(|planned| match planned {
            Planned::Page(page) | Planned::Urgent(page) => Some(page),
            Planned::Advised | Planned::Optional => None,
        });
        self.queue.is_finished()
            && planned.chain(&self.period.pre_empted).all(|&it| self.queue.page(it).is_none())
    }

    pub(super) fn next_slot(&mut self) -> [Block; 4] {
        let blocks = match (self.schedules, self.period.plan.pop_front()) {
            (Some(schedules), Some(planned)) => self.follow(planned, schedules),
            // §2.1: the next period's Schedule Message is in the slot after the End Slot Number.
            (Some(schedules), None) => {
                self.period = self.plan(schedules);
                self.period.schedule()
            }
            (None, _) => {
                self.queue.drop_finished();
                self.queue.take(self.now).and_then(|(page, _)| self.blocks(page)).unwrap_or(NULL)
            }
        };
        self.now += 1;
        blocks
    }

    fn plan(&mut self, Schedules { period: length, reserved, .. }: Schedules) -> Period {
        let last = std::mem::take(&mut self.period);
        for message in BTreeSet::from_iter(last.pre_empted.iter().map(|page| page.message)) {
            self.queue.make_up_for(message, self.now);
        }
        self.queue.drop_finished();

        let (mut period, mut firsts, mut room) = (Period::default(), BTreeMap::new(), Schedule::ROOM);
        // The reserved slots are spread evenly, and the last is at the end.
        let reserved_by = |number: u8| u32::from(number) * u32::from(reserved) / u32::from(length);
        for number in 1..=length {
            if room < Description::First(0).encode().len() {
                break;
            }
            let (planned, new, description) = if reserved_by(number) > reserved_by(number - 1) {
                // §3.5.2: its bit is set.
                (Planned::Advised, true, Description::Advised)
            } else if let Some((page, is_urgent)) = self.queue.take(self.now + u64::from(number)) {
                let id = self.queue.page(page).expect("it has just been taken").header.id;
                let description = match *firsts.entry(page).or_insert(number) {
                    first if first == number => Description::first(id),
                    first => Description::Repetition(first),
                };
                let new = !last.sent.contains(&page) || last.pre_empted.contains(&page);
                (if is_urgent { Planned::Urgent(page) } else { Planned::Page(page) }, new, description)
            } else {
                (Planned::Optional, false, Description::Optional)
            };
            room -= description.encode().len();
            period.plan.push_back(planned);
            period.slots.push(ScheduledSlot { new, description });
        }
        period
    }

    /// §2.1: an urgent message overrides the schedule, which is then resumed at its published times.
    fn follow(&mut self, planned: Planned, schedules: Schedules) -> [Block; 4] {
        let (period, queue) = (&mut self.period, &self.queue);
        period.slots_since_schedule += 1;
        period.urgent.retain(|&page| queue.page(page).is_some());
        period.unheard.retain(|&page| queue.page(page).is_some());

        let page = match (planned, period.urgent.front().copied()) {
            (Planned::Urgent(page), _) | (Planned::Page(page), None) if queue.page(page).is_some() => {
                period.sent.insert(page);
                Some(page)
            }
            (_, Some(urgent)) => {
                period.urgent.pop_front();
                match planned {
                    Planned::Page(page) => _ = period.pre_empted.insert(page),
                    Planned::Advised => period.unheard.retain(|&page| page != urgent),
                    Planned::Urgent(_) | Planned::Optional => {}
                }
                Some(urgent)
            }
            (Planned::Advised, None) => period.unheard.pop_front(),
            // The message was removed. Annex A: if an urgent one has taken its place, that is repeated here.
            (Planned::Page(_) | Planned::Urgent(_), None) => {
                period.unheard.pop_front().inspect(|&page| period.unheard.push_back(page))
            }
            (Planned::Optional, None) => {
                let is_due = schedules.copy_after.is_some_and(|after| period.slots_since_schedule > after);
                // In the last slot, its Begin Slot Number would be past the end.
                if is_due && !period.plan.is_empty() {
                    return period.schedule();
                }
                None
            }
        };
        page.and_then(|page| self.blocks(page)).unwrap_or(NULL)
    }

    fn blocks(&self, page: PageRef) -> Option<[Block; 4]> {
        self.queue.page(page).map(Page::blocks)
    }
}

impl Period {
    /// §2.1: an unscheduled copy differs only in its Begin Slot Number.
    fn schedule(&mut self) -> [Block; 4] {
        self.slots_since_schedule = 0;
        let begin =
            u8::try_from(self.slots.len() - self.plan.len() + 1).expect("a period has 48 slots at most");
        Schedule { begin, slots: self.slots.clone() }.blocks().expect("it was planned to fit")
    }
}
