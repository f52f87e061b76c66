//! Seeded searches. `PROPTEST_CASES` makes them longer.

use std::collections::{BTreeMap, BTreeSet};

use mcptt_cell_broadcast::wire::Channel;
use mcptt_cell_broadcast::{Broadcast, Cell, Schedules};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::*;

/// Two of these look the same in a schedule.
const IDS: [u16; 6] = [50, 0x8032, 51, 4370, 4371, 4380];

#[derive(Clone, Debug)]
struct Order {
    /// The slot before which it is given to the cell.
    at: u32,
    id: u16,
    pages: usize,
    period: u16,
    times: Option<u32>,
    urgent: bool,
    extended: bool,
}

#[derive(Clone, Debug)]
struct Scene {
    schedules: (u8, u8, Option<u8>),
    /// Near the end of the hyperframe, and anywhere in a slot.
    first_multiframe: u32,
    orders: Vec<Order>,
    topics: &'static str,
    /// The block at which the receivers are switched on.
    joins: u32,
    loss_seed: u64,
}

fn scene() -> impl Strategy<Value = Scene> {
    let order =
        (0..150u32, select(&IDS), 1..=4usize, 1..90u16, prop::option::of(1..4u32), any::<[bool; 3]>())
            .prop_map(|(at, id, pages, period, times, [urgent, a, b])| Order {
                at,
                id,
                pages,
                period,
                times,
                urgent,
                extended: a && b,
            });
    let schedules = (1..=48u8, 0..4u8, prop::option::of(0..10u8));
    let topics = select(&["all", "warnings", "50", "0x8032,test"]);
    (schedules, 52_000..53_248u32, vec(order, 1..12), topics, 0..600u32, any::<u64>()).prop_map(
        |(schedules, first_multiframe, orders, topics, joins, loss_seed)| Scene {
            schedules,
            first_multiframe,
            orders,
            topics,
            joins,
            loss_seed,
        },
    )
}

/// What one receiver made of a scene.
struct Outcome {
    /// For each order that it received, the block that completed it.
    received: BTreeMap<usize, u32>,
    blocks_read: u64,
}

impl Outcome {
    fn orders(&self) -> BTreeSet<usize> {
        self.received.keys().copied().collect()
    }
}

impl Scene {
    fn text(&self, order: usize) -> String {
        format!("{order:02} ").repeat(31 * self.orders[order].pages)
    }

    /// Every receiver loses the same blocks: this share of those in the first 300 slots. 300 slots without loss follow.
    /// The receivers are without DRX, in its first mode and in its second.
    fn play(&self, loss: f64) -> [Outcome; 3] {
        let mut schedules = Schedules::default();
        (schedules.period, schedules.reserved, schedules.copy_after) = self.schedules;
        let mut cell = Cell::new(Frame::at(BLOCK_INTERVAL * self.first_multiframe), Some(schedules));
        let mut receivers = [Mode::NoDrx, Mode::FirstDrx, Mode::SecondDrx]
            .map(|mode| (Receiver::new(settings(mode, self.topics)), BTreeMap::new()));
        let mut random = fastrand::Rng::with_seed(self.loss_seed);
        for count in 0..8 * 600 {
            for (index, order) in self.orders.iter().enumerate().filter(|(_, order)| 8 * order.at == count) {
                let code = index.try_into().unwrap();
                let mut broadcast = Broadcast::new(pages(order.id, serial(code), &self.text(index)));
                (broadcast.period, broadcast.times, broadcast.urgent) =
                    (order.period, order.times, order.urgent);
                broadcast.channel = if order.extended { Channel::Extended } else { Channel::Basic };
                cell.add(broadcast).unwrap();
            }
            let (frame, block) = cell.next_block();
            if count < self.joins || (count < 8 * 300 && random.f64() < loss) {
                continue;
            }
            let datagram = Gsmtap::new(1, frame, block).encode();
            for (receiver, received) in &mut receivers {
                let reception =
                    receiver.handle_datagram(BLOCK_INTERVAL * count, sender(), &datagram).unwrap();
                if let Reception::Warning(warning) = reception {
                    let order = usize::from(warning.code);
                    assert_eq!((warning.id, &warning.text), (self.orders[order].id, &self.text(order)));
                    assert_eq!(received.insert(order, count), None, "it was reported twice");
                }
            }
        }
        receivers.map(|(receiver, received)| Outcome { received, blocks_read: receiver.counts().blocks_read })
    }

    fn of_interest(&self) -> BTreeSet<usize> {
        let topics = settings(Mode::NoDrx, self.topics).topics;
        let is_wanted = |id| id == 4370 || topics.contains(id);
        (0..self.orders.len()).filter(|&order| is_wanted(self.orders[order].id)).collect()
    }
}

fn any_schedule() -> impl Strategy<Value = Schedule> {
    let description = prop_oneof![
        (0..0x8000u16).prop_map(Description::First),
        (1..48u8).prop_map(Description::Repetition),
        Just(Description::Optional),
        Just(Description::Advised),
    ];
    let slot = (any::<bool>(), description).prop_map(|(new, description)| ScheduledSlot { new, description });
    (vec(slot, 1..=48), any::<u8>())
        .prop_map(|(slots, begin)| Schedule { begin: 1 + begin % u8::try_from(slots.len()).unwrap(), slots })
}

proptest! {
    #![proptest_config(seeded(64))]

    /// Whatever is lost, and in the very same block.
    #[test]
    fn drx_gets_every_scheduled_message_when_no_drx_does(mut scene in scene(), loss in select(&[0.0, 0.02, 0.2])) {
        scene.orders.iter_mut().for_each(|order| order.urgent = false);
        let [plain, first, second] = scene.play(loss);
        prop_assert_eq!(&first.received, &plain.received);
        prop_assert_eq!(&second.received, &plain.received);
        prop_assert!(second.blocks_read <= first.blocks_read);
    }

    #[test]
    fn pre_emption_costs_no_receiver_a_message(mut scene in scene()) {
        scene.joins = 0;
        for outcome in scene.play(0.0) {
            prop_assert_eq!(outcome.orders(), scene.of_interest());
        }
    }

    /// A receiver in the second mode that wrongly believed it had a page would never read it again.
    #[test]
    fn after_loss_and_pre_emption_each_receiver_catches_up(mut scene in scene()) {
        scene.orders.iter_mut().for_each(|order| order.times = None);
        for outcome in scene.play(0.25) {
            prop_assert_eq!(outcome.orders(), scene.of_interest());
        }
    }

    #[test]
    fn a_schedule_comes_back_as_it_was(schedule in any_schedule()) {
        prop_assert_eq!(Schedule::decode(&octets(&schedule.blocks().unwrap())), Ok(schedule));
    }

    #[test]
    fn a_text_comes_back_as_it_was(
        text in "([a-z @€{\\\\é\r\n]{0,600}|[a-zжΩ語 \r\n]{0,500})[.]",
        language in prop::option::of("en|ru|cy|uk"),
    ) {
        let mut message = Message::new(50, serial(1), text);
        message.language = language;
        let pages = message.pages().unwrap();
        let pages = Vec::from_iter(pages.iter().map(|page| Page::decode(&octets(&page.blocks())).unwrap()));
        prop_assert_eq!(Message::from_pages(&pages), Some(message));
    }

    #[test]
    fn noise_is_counted_and_a_warning_gets_through_after_it(
        slots in vec((select(&[0x20u8, 0x28, 0x30, 0x38, 0x2f, 0x25, 0x03]), vec(any::<u8>(), 88)), 0..60),
        mode in select(Mode::ALL),
    ) {
        let mut air = Air::new(mode, "all");
        for (first, mut content) in slots.clone() {
            // Otherwise nearly every schedule would end at its header.
            (content[0], content[1]) = (content[0] & 0x07, content[1] & 0x1f);
            for ((at, block_type), piece) in (0..).zip([first, 0x21, 0x22, 0x33]).zip(content.chunks(22)) {
                let time = air.now() + BLOCK_INTERVAL * at;
                let header = Gsmtap::new(1, Frame::at(time), Block::NULL).encode();
                air.datagram(time, &[&header[..16], &[block_type], piece].concat());
            }
            air.multiframe += 8;
        }
        let counts = air.receiver.counts();
        prop_assert!(counts.blocks + counts.malformed >= 4 * slots.len() as u64);
        air.slots([page(4370, 1, "flood"); 49]);
        prop_assert_eq!(air.texts().iter().filter(|text| **text == "flood").count(), 1);
    }
}
