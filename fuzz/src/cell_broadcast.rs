//! GSMTAP, and the texts that a cell is given.

use mcptt_cell_broadcast::wire::{BLOCK_INTERVAL, Frame, Gsmtap, Page, Serial};
use mcptt_cell_broadcast::{Broadcast, Cell, Message, Mode, Receiver, Reception, Schedules, Settings};

/// A header and a block.
const DATAGRAM: usize = 39;

/// A series of datagrams. What is accepted can be sent again and reads the same, and a warning gets through afterwards.
pub(crate) fn gsmtap(input: &[u8]) {
    if let Ok(Some(datagram)) = Gsmtap::decode(input) {
        assert_eq!(Gsmtap::decode(&datagram.encode()), Ok(Some(datagram)));
    }
    let last = sent(&Message::new(4370, Serial(0), "last"), 2);
    for &mode in Mode::ALL {
        let mut settings = Settings::default();
        settings.mode = mode;
        let (mut receiver, mut texts) = (Receiver::new(settings), Vec::new());
        let datagrams =
            input.chunks(DATAGRAM).map(|it| (1, it)).chain(last.chunks(DATAGRAM).map(|it| (2, it)));
        for (count, (host, datagram)) in (0..).zip(datagrams) {
            let from = ([127, 0, 0, host], 1).into();
            if let Ok(Reception::Warning(warning)) =
                receiver.handle_datagram(BLOCK_INTERVAL * count, from, datagram)
            {
                texts.push(warning.text);
            }
        }
        let counts = receiver.counts();
        assert!(counts.blocks_read <= counts.blocks && texts.iter().any(|text| text == "last"));
    }
}

/// Any page can be read, and what is read can be sent and reads the same.
pub(crate) fn page(input: &[u8]) {
    let Some(mut message) = Page::decode(input).ok().and_then(|page| Message::from_pages(&[page])) else {
        return;
    };
    if let Ok(pages) = message.pages() {
        message.text.truncate(message.text.trim_end_matches(['\r', '\0']).len());
        let again = Message::from_pages(&pages).expect("it is text");
        assert_eq!(
            (again.text.trim_end_matches(['\r', '\0']), again.language),
            (&*message.text, message.language)
        );
    }
}

fn sent(message: &Message, slots: usize) -> Vec<u8> {
    let mut schedules = Schedules::default();
    (schedules.period, schedules.copy_after) = (5, Some(1));
    let mut cell = Cell::new(Frame::default(), Some(schedules));
    let mut broadcast = Broadcast::new(message.pages().expect("it fits"));
    broadcast.period = 3;
    cell.add(broadcast).expect("it is the first");
    (0..8 * slots)
        .map(|_| cell.next_block())
        .flat_map(|(frame, block)| Gsmtap::new(1, frame, block).encode())
        .collect()
}

fn messages() -> impl Iterator<Item = Message> {
    [(None, "Flood {1}"), (Some("cy"), "Llifogydd"), (None, "Повінь"), (Some("uk"), "Повінь")]
        .into_iter()
        .map(|(language, text)| {
            let mut message = Message::new(4371, Serial(0x4010), text.repeat(11));
            message.language = language.map(str::to_owned);
            message
        })
}

pub(crate) fn gsmtap_seeds() -> Vec<Vec<u8>> {
    messages().flat_map(|message| [sent(&message, 13), sent(&message, 1)[..DATAGRAM].to_vec()]).collect()
}

pub(crate) fn page_seeds() -> Vec<Vec<u8>> {
    let pages = messages().flat_map(|message| message.pages().expect("it fits"));
    pages.map(|page| page.blocks().iter().flat_map(|block| block.piece).collect()).collect()
}
