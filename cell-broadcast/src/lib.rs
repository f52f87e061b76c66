//! SMS Cell Broadcast on the GSM CBCH (3GPP TS 44.012), both ends, as a library that does no I/O.
//!
//! A [`Cell`] turns messages into blocks, and a [`Receiver`] turns blocks back into warnings. Between them the blocks
//! travel as GSMTAP datagrams. Sockets and clocks are the caller's.
//!
//! ```
//! use mcptt_cell_broadcast::wire::{BLOCK_INTERVAL, Frame, Gsmtap, Serial};
//! use mcptt_cell_broadcast::{Broadcast, Category, Cell, Message, Receiver, Reception, Schedules, Settings};
//!
//! let mut cell = Cell::new(Frame::default(), Some(Schedules::default()));
//! let flood = Message::new(4371, Serial(0x4010), "Flood: move to high ground.");
//! cell.add(Broadcast::new(flood.pages()?))?;
//!
//! let (mut receiver, sender) = (Receiver::new(Settings::default()), "127.0.0.1:50000".parse()?);
//! let mut warnings = Vec::new();
//! for count in 0..1000 {
//!     let (frame, block) = cell.next_block();
//!     let datagram = Gsmtap::new(1, frame, block).encode();
//!     if let Reception::Warning(warning) = receiver.handle_datagram(BLOCK_INTERVAL * count, sender, &datagram)? {
//!         warnings.push((warning.category, warning.text));
//!     }
//! }
//! // It was sent again and again, and is reported once.
//! assert_eq!(warnings, [(Category::Extreme, flood.text)]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]

pub mod api;
pub mod wire;

mod category;
mod message;
mod network;
mod receiver;
mod topics;

pub use category::Category;
pub use message::{Message, Unsendable};
pub use network::{Broadcast, Cell, Schedules};
pub use receiver::{Mode, Receiver, Reception, Settings};
pub use topics::{Topics, UnknownTopic};
