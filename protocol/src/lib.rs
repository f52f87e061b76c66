//! 3GPP off-network MCPTT (TS 24.379 and TS 24.380) as a library that does no I/O.
//!
//! A [`Radio`] is handed commands, datagrams, coded speech and the time. [`Radio::drive`] hands back datagrams,
//! events, speech and the next deadline. Sockets, clocks, codecs and entropy are the caller's.
//!
//! ```
//! use std::time::{Duration, UNIX_EPOCH};
//!
//! use mcptt_protocol::api::{Action, CallState, CallType, Command};
//! use mcptt_protocol::config::{Config, Group};
//! use mcptt_protocol::wire::monp::Octets;
//! use mcptt_protocol::{Link, Now, Output, Radio};
//!
//! let id = |text| Octets::new(text).unwrap();
//! let mut config = Config::new(id("sip:engine1@fire.example"), "wlan0");
//! config.groups.push(Group::new("crew", id("sip:crew@fire.example"), [239, 255, 80, 1].into()));
//! let at = |elapsed| Now::new(elapsed, UNIX_EPOCH + Duration::from_secs(1_700_000_000) + elapsed);
//!
//! let mut radio = Radio::new(config, 7);
//! let mut elapsed = Duration::ZERO;
//! radio.handle_link(at(elapsed), Link::up(vec![([192, 0, 2, 1], 50000).into()]));
//! radio.handle_command(at(elapsed), &Command::for_group("crew", Action::Start(CallType::Basic)))?;
//!
//! let mut sent = Vec::new();
//! while elapsed < Duration::from_secs(1) {
//!     let deadline = radio.drive(at(elapsed), |output| {
//!         if let Output::Transmit(datagram) = output
//!             && datagram.destination.to_string() == "239.255.80.1:8809"
//!         {
//!             sent.push(elapsed.as_millis());
//!         }
//!     });
//!     elapsed = deadline.unwrap();
//! }
//! assert_eq!(sent, [0, 40, 80, 120, 150]); // four probes, then the announcement
//! assert_eq!(radio.snapshot(at(elapsed)).groups[0].state, CallState::S3);
//! # Ok::<(), mcptt_protocol::api::Refusal>(())
//! ```

#![forbid(unsafe_code)]

pub mod api;
pub mod config;
pub mod keys;
pub mod wire;

mod alert;
mod anomalies;
mod broadcast;
mod channel;
mod floor;
mod group;
mod io;
mod peers;
mod policy;
mod private;
mod protection;
mod radio;
mod routes;
mod spares;
mod station;
mod time;
mod timer;
mod voice;

// Shared with this project's client and lab. It is not part of the library's interface.
#[doc(hidden)]
pub mod for_tools {
    pub use crate::protection::tools::{Revealed, reveal, seal_media};
}

pub use io::{Heard, Link, Memory, Output, Traffic, Transmit};
pub use radio::Radio;
pub use time::Now;
