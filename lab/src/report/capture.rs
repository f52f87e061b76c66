//! The run's packets as pcapng: each once, as it was sent, with a comment that names who lost it.

use anyhow::Result;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionBlock;
use pcap_file::pcapng::blocks::opt_common::CommonOption;
use pcap_file::{DataLink, Endianness};

use crate::journal::Happening;
use crate::run::Record;
use crate::stage::frame;

pub(super) fn pcapng(record: &Record<'_>) -> Result<Vec<u8>> {
    let cast = &record.drill.cast;
    // The same on every machine.
    let mut writer = PcapNgWriter::with_endianness(Vec::new(), Endianness::Little)?;
    writer.write_pcapng_block(InterfaceDescriptionBlock {
        linktype: DataLink::ETHERNET,
        snaplen: 0,
        options: Vec::new(),
    })?;
    for entry in &record.journal {
        let Happening::Packet(packet) = &entry.what else { continue };
        let lost: Vec<&str> = packet.lost.iter().map(|&member| cast.name(member)).collect();
        let fate = if lost.is_empty() { String::new() } else { format!("; lost at {}", lost.join(", ")) };
        let comment = format!("from {}{fate}", cast.name(packet.sender));
        let data = frame::build(packet.sender, &packet.datagram)?;
        writer.write_pcapng_block(EnhancedPacketBlock {
            interface_id: 0,
            timestamp: record.utc(entry.at),
            original_len: data.len().try_into()?,
            data: data.into(),
            options: vec![EnhancedPacketOption::Common(CommonOption::Comment(comment.into()))],
        })?;
    }
    Ok(writer.into_inner())
}
