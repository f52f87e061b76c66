//! Packets as pcapng.

use std::io::Write;
use std::time::Duration;

use anyhow::Result;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionBlock;
use pcap_file::pcapng::blocks::opt_common::CommonOption;
use pcap_file::{DataLink, Endianness};

use crate::journal::{Datagram, Happening};
use crate::run::Record;
use crate::stage::frame;

pub(crate) struct Capture<W: Write>(PcapNgWriter<W>);

impl<W: Write> Capture<W> {
    pub(crate) fn new(output: W) -> Result<Self> {
        // The same on every machine.
        let mut writer = PcapNgWriter::with_endianness(output, Endianness::Little)?;
        writer.write_pcapng_block(InterfaceDescriptionBlock {
            linktype: DataLink::ETHERNET,
            snaplen: 0,
            options: Vec::new(),
        })?;
        Ok(Self(writer))
    }

    pub(crate) fn add(
        &mut self,
        utc: Duration,
        sender: usize,
        datagram: &Datagram,
        comment: Option<String>,
    ) -> Result<()> {
        let data = frame::build(sender, datagram)?;
        let comment =
            comment.map(|comment| EnhancedPacketOption::Common(CommonOption::Comment(comment.into())));
        self.0.write_pcapng_block(EnhancedPacketBlock {
            interface_id: 0,
            timestamp: utc,
            original_len: data.len().try_into()?,
            data: data.into(),
            options: comment.into_iter().collect(),
        })?;
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<W> {
        let mut output = self.0.into_inner();
        output.flush()?;
        Ok(output)
    }
}

/// Each of the run's packets once, as it was sent, with a comment that names who lost it.
pub(super) fn pcapng(record: &Record<'_>) -> Result<Vec<u8>> {
    let (cast, mut capture) = (&record.drill.cast, Capture::new(Vec::new())?);
    for entry in &record.journal {
        let Happening::Packet(packet) = &entry.what else { continue };
        let lost: Vec<&str> = packet.lost.iter().map(|&member| cast.name(member)).collect();
        let fate = if lost.is_empty() { String::new() } else { format!("; lost at {}", lost.join(", ")) };
        let comment = format!("from {}{fate}", cast.name(packet.sender));
        capture.add(record.utc(entry.at), packet.sender, &packet.datagram, Some(comment))?;
    }
    capture.finish()
}
