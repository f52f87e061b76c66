//! Which message slots of one channel to wake for (TS 44.012 annex A).

use super::{Mode, Settings};
use crate::wire::{Description, Malformed, Schedule, Slot};

#[derive(Debug)]
pub(super) enum Drx {
    /// No schedule applies to the next slot.
    Off {
        /// Where the next period must begin for the second DRX mode, if all of interest in the last one was received.
        unbroken_at: Option<Slot>,
    },
    On(Period),
}

#[derive(Debug)]
pub(super) struct Period {
    /// The first or the second DRX mode.
    mode: Mode,
    /// The slot of its scheduled Schedule Message, which comes before slot 1.
    origin: Slot,
    /// That message was received, and not only an unscheduled copy.
    has_origin: bool,
    /// From slot 1 to the end.
    needs: Vec<Need>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Need {
    Nothing,
    /// Anything may come.
    Look,
    /// A page of interest that has not been received in this period: its first transmission, and that one's slot.
    Page(Description, u8),
}

impl Default for Drx {
    fn default() -> Self {
        Self::Off { unbroken_at: None }
    }
}

impl Drx {
    pub(super) fn mode(&self) -> Mode {
        match self {
            Self::Off { .. } => Mode::NoDrx,
            Self::On(period) => period.mode,
        }
    }

    /// Whether to read the first block of this slot, which is about to begin.
    pub(super) fn wakes_for(&mut self, slot: Slot) -> bool {
        match self {
            Self::On(period) => match period.need(slot) {
                Some(need) => need != Need::Nothing,
                // "It reads the first block of the CB message immediately after the end of the schedule period."
                None => {
                    *self = Self::Off { unbroken_at: period.is_fulfilled().then(|| period.next_origin()) };
                    true
                }
            },
            Self::Off { unbroken_at } => {
                // Frame numbers come round again.
                unbroken_at.take_if(|origin| slot.since(*origin).is_none());
                true
            }
        }
    }

    /// Takes as much as has come of the Schedule Message in this slot. [`Malformed::Truncated`] asks for more.
    pub(super) fn take_schedule(
        &mut self,
        slot: Slot,
        octets: &[u8],
        settings: &Settings,
    ) -> Result<(), Malformed> {
        let (begin, _) = Schedule::range(octets)?;
        let origin = slot.minus(begin - 1);
        let (mode, schedule) = match self {
            // An unscheduled copy of the one in force.
            Self::On(period) if period.origin == origin => return Ok(()),
            // With no gap since the last period, what is not new has been received already.
            Self::Off { unbroken_at } if *unbroken_at == Some(origin) && settings.mode == Mode::SecondDrx => {
                (Mode::SecondDrx, Schedule::decode_new(octets)?)
            }
            _ => (Mode::FirstDrx, Schedule::decode(octets)?),
        };
        let needs = (1..).zip(&schedule.slots).map(|(number, _)| need(&schedule, number, mode, settings));
        *self = Self::On(Period { mode, origin, has_origin: begin == 1, needs: needs.collect() });
        Ok(())
    }

    /// The page in this slot is in hand, so its repetitions can be slept through. If it has another identifier than
    /// was planned, it has pre-empted the planned one, which is still needed.
    pub(super) fn note_page(&mut self, slot: Slot, id: u16) {
        if let Self::On(period) = self
            && let Some(met @ Need::Page(planned, _)) = period.need(slot)
            && planned == Description::first(id)
        {
            period.needs.iter_mut().filter(|need| **need == met).for_each(|need| *need = Need::Nothing);
        }
    }
}

impl Period {
    /// `None` outside the period.
    fn need(&self, slot: Slot) -> Option<Need> {
        self.needs.get(usize::from(slot.since(self.origin)?.checked_sub(1)?)).copied()
    }

    fn is_fulfilled(&self) -> bool {
        self.has_origin && !self.needs.iter().any(|need| matches!(need, Need::Page(..)))
    }

    /// §2.1: End Slot Number plus 1.
    fn next_origin(&self) -> Slot {
        self.needs.iter().fold(self.origin.plus(1), |slot, _| slot.plus(1))
    }
}

fn need(schedule: &Schedule, number: u8, mode: Mode, settings: &Settings) -> Need {
    let slot = |number: u8| schedule.slots.get(usize::from(number.checked_sub(1)?)).copied();
    let first = match slot(number) {
        Some(slot) if mode == Mode::SecondDrx && !slot.new => return Need::Nothing,
        Some(slot) => match slot.description {
            Description::First(_) => number,
            Description::Repetition(first) => first,
            Description::Optional => return Need::Nothing,
            // It costs some battery, and a warning that cannot wait comes here.
            Description::Advised => return Need::Look,
        },
        None => return Need::Nothing,
    };
    match slot(first).map(|slot| slot.description) {
        // §3.5.5.1: the identifier's top bit is not given.
        Some(page @ Description::First(id)) if settings.wants(id) || settings.wants(id | 0x8000) => {
            Need::Page(page, first)
        }
        Some(Description::First(_)) => Need::Nothing,
        // It repeats a slot that has no first transmission.
        _ => Need::Look,
    }
}
