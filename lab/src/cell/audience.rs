//! A receiver in each mode of TS 44.012 annex A, all of which hear every block.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::Result;
use mcptt_cell_broadcast::{Mode, Receiver, Settings, Topics};
use serde_json::json;

pub(super) struct Audience {
    from: SocketAddr,
    receivers: [(Settings, Receiver); 3],
}

impl Audience {
    pub(super) fn new(topics: Topics, from: SocketAddr) -> Self {
        let receivers = [Mode::NoDrx, Mode::FirstDrx, Mode::SecondDrx].map(|mode| {
            let mut settings = Settings::default();
            (settings.mode, settings.topics, settings.extended) = (mode, topics.clone(), false);
            (settings.clone(), Receiver::new(settings))
        });
        Self { from, receivers }
    }

    /// The extended channel counts from when it is first used.
    pub(super) fn hear(&mut self, now: Duration, datagram: &[u8], is_extended_used: bool) -> Result<()> {
        for (settings, receiver) in &mut self.receivers {
            if is_extended_used && !std::mem::replace(&mut settings.extended, true) {
                receiver.reconfigure(settings.clone());
            }
            receiver.handle_datagram(now, self.from, datagram)?;
        }
        Ok(())
    }

    pub(super) fn report(&self, blocks: u32, time: Duration, json: bool) -> String {
        let results = self.receivers.iter().map(|(settings, receiver)| (settings.mode, receiver.counts()));
        if json {
            let receivers = results.map(|(mode, counts)| {
                json!({"mode": mode, "blocks": counts.blocks, "blocks_read": counts.blocks_read,
                       "messages": counts.messages})
            });
            let receivers = Vec::from_iter(receivers);
            return json!({"seconds": time.as_secs_f64(), "blocks": blocks, "receivers": receivers})
                .to_string();
        }
        let rows = results.map(|(mode, counts)| {
            let (share, mode) = (100.0 * counts.share_read().unwrap_or(0.0), mode.to_string());
            let (read, all, messages) = (counts.blocks_read, counts.blocks, counts.messages);
            format!("\n  {mode:<10} {share:5.1}%  {read} of {all} blocks; new messages of its --topics: {messages}")
        });
        let channels = if self.receivers[0].0.extended { "both channels" } else { "the basic channel" };
        let time = time.as_secs_f64();
        format!("{blocks} blocks in {time:.1} s. A receiver of {channels} read:{}", String::from_iter(rows))
    }
}
