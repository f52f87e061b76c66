//! The frames of a pcap or pcapng stream.
//!
//! The `pcap-file` crate gives up on a whole capture for an interface with a clock finer than 1 ns or a name that
//! is not UTF-8, and keeps every interface that a file describes, without bound.

use std::io::{self, BufRead, Read};
use std::time::Duration;

/// Far above any snap length, to leave room for a block's options.
const LARGEST_RECORD: u32 = 16 << 20;
const MOST_INTERFACES: usize = 1 << 16;

const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;

const END_OF_OPTIONS: u16 = 0;
const IF_TSRESOL: u16 = 9;
const IF_TSOFFSET: u16 = 14;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("it is empty. If a program was to write the capture, see that program's message.")]
    Empty,
    #[error("it is compressed. Pipe it through `{0} -dc` to `mcpttctl decode -`.")]
    Compressed(&'static str),
    #[error("it is not a pcap or pcapng capture. Make one with `tcpdump -w FILE`, or `-w -` for a pipe.")]
    NoCapture,
    #[error("it ends in the middle of a record. It was cut off, or is still being written.")]
    Unfinished,
    #[error("it is damaged: {0}.")]
    Damaged(&'static str),
    #[error("{0}")]
    Io(#[from] io::Error),
}

type Result<T> = std::result::Result<T, Error>;

pub(super) struct Frame {
    /// Since 1970. A simple packet block has none.
    pub(super) time: Option<Duration>,
    pub(super) interface: u32,
    pub(super) link_type: u16,
    /// The snap length took its end.
    pub(super) is_cut: bool,
    pub(super) octets: Vec<u8>,
}

pub(super) struct Frames<R> {
    input: R,
    is_pcapng: bool,
    order: Order,
    /// Those of the present section. A pcap file has one.
    interfaces: Vec<Interface>,
}

impl<R: BufRead> Frames<R> {
    pub(super) fn open(input: R) -> Result<Self> {
        let mut frames = Self { input, is_pcapng: false, order: Order::Little, interfaces: Vec::new() };
        let mut magic = Vec::new();
        frames.input.by_ref().take(4).read_to_end(&mut magic)?;
        match magic[..] {
            [0xa1, 0xb2, 0xc3, 0xd4] => frames.pcap_header(Order::Big, 6)?,
            [0xd4, 0xc3, 0xb2, 0xa1] => frames.pcap_header(Order::Little, 6)?,
            [0xa1, 0xb2, 0x3c, 0x4d] => frames.pcap_header(Order::Big, 9)?,
            [0x4d, 0x3c, 0xb2, 0xa1] => frames.pcap_header(Order::Little, 9)?,
            [0x0a, 0x0d, 0x0d, 0x0a] => frames.section()?,
            [] => return Err(Error::Empty),
            [0x1f, 0x8b, ..] => return Err(Error::Compressed("gzip")),
            [0x28, 0xb5, 0x2f, 0xfd] => return Err(Error::Compressed("zstd")),
            [0x04, 0x22, 0x4d, 0x18] => return Err(Error::Compressed("lz4")),
            [0xfd, b'7', b'z', b'X'] => return Err(Error::Compressed("xz")),
            [b'B', b'Z', b'h', _] => return Err(Error::Compressed("bzip2")),
            _ => return Err(Error::NoCapture),
        }
        Ok(frames)
    }

    /// It waits for no octet beyond the frame, so a live capture is not held up.
    pub(super) fn next(&mut self) -> Result<Option<Frame>> {
        while !self.input.fill_buf()?.is_empty() {
            let frame = if self.is_pcapng { self.block()? } else { Some(self.pcap_record()?) };
            if frame.is_some() {
                return Ok(frame);
            }
        }
        Ok(None)
    }

    fn take(&mut self, length: u32) -> Result<Vec<u8>> {
        if length > LARGEST_RECORD {
            return Err(Error::Damaged("a record claims more than 16 MiB"));
        }
        let mut octets = Vec::with_capacity(length.min(1 << 16) as usize);
        self.input.by_ref().take(length.into()).read_to_end(&mut octets)?;
        if octets.len() == length as usize { Ok(octets) } else { Err(Error::Unfinished) }
    }

    fn word(&mut self) -> Result<u32> {
        let octets = self.take(4)?;
        self.order.of(&octets).u32()
    }

    fn interface(&self, number: u32) -> Result<Interface> {
        let interface = self.interfaces.get(number as usize).copied();
        interface.ok_or(Error::Damaged("a packet is from an interface that was not described"))
    }
}

/// pcap.
impl<R: BufRead> Frames<R> {
    fn pcap_header(&mut self, order: Order, resolution: u8) -> Result<()> {
        self.order = order;
        // The version, and two words that nobody uses.
        self.take(12)?;
        let snap_length = self.word()?;
        // The upper half tells of a frame check sequence, which the IP length leaves out anyway.
        let link_type = (self.word()? & 0xffff) as u16;
        self.interfaces.push(Interface { link_type, snap_length, resolution, offset: 0 });
        Ok(())
    }

    fn pcap_record(&mut self) -> Result<Frame> {
        let (interface, header) = (self.interface(0)?, self.take(16)?);
        let mut fields = self.order.of(&header);
        let (seconds, fraction) = (u64::from(fields.u32()?), u64::from(fields.u32()?));
        let (captured, length) = (fields.u32()?, fields.u32()?);
        Ok(Frame {
            time: interface.time(seconds * 10_u64.pow(interface.resolution.into()) + fraction),
            interface: 0,
            link_type: interface.link_type,
            is_cut: captured < length,
            octets: self.take(captured)?,
        })
    }
}

/// pcapng.
impl<R: BufRead> Frames<R> {
    fn block(&mut self) -> Result<Option<Frame>> {
        let kind = self.word()?;
        if kind == SECTION {
            return self.section().map(|()| None);
        }
        let length = self.word()?;
        let body_length = body_length(length, 12)?;
        if !matches!(kind, INTERFACE | OBSOLETE_PACKET | SIMPLE_PACKET | ENHANCED_PACKET) {
            return self.end_block(body_length, length).map(|()| None);
        }
        let body = self.take(body_length)?;
        self.end_block(0, length)?;
        let fields = self.order.of(&body);
        match kind {
            INTERFACE if self.interfaces.len() == MOST_INTERFACES => {
                Err(Error::Damaged("a section has more than 65,536 interfaces"))
            }
            INTERFACE => {
                self.interfaces.push(Interface::read(fields)?);
                Ok(None)
            }
            _ => self.packet(kind, fields).map(Some),
        }
    }

    /// Its length comes before the mark that says how to read it.
    fn section(&mut self) -> Result<()> {
        let head = self.take(8)?;
        self.order = match head[4..] {
            [0x1a, 0x2b, 0x3c, 0x4d] => Order::Big,
            [0x4d, 0x3c, 0x2b, 0x1a] => Order::Little,
            _ => return Err(Error::Damaged("a section has no byte-order mark")),
        };
        self.is_pcapng = true;
        self.interfaces.clear();
        let length = self.order.of(&head).u32()?;
        self.end_block(body_length(length, 16)?, length)
    }

    fn end_block(&mut self, unread: u32, length: u32) -> Result<()> {
        io::copy(&mut self.input.by_ref().take(unread.into()), &mut io::sink())?;
        if self.word()? == length { Ok(()) } else { Err(Error::Damaged("a block's two lengths differ")) }
    }

    fn packet(&self, kind: u32, mut fields: Fields<'_>) -> Result<Frame> {
        let number = match kind {
            SIMPLE_PACKET => 0,
            // A count of drops fills the word.
            OBSOLETE_PACKET => self.order.of(fields.take(4)?).u16()?.into(),
            _ => fields.u32()?,
        };
        let interface = self.interface(number)?;
        let (time, captured, length) = if kind == SIMPLE_PACKET {
            let length = fields.u32()?;
            (
                None,
                if interface.snap_length == 0 { length } else { length.min(interface.snap_length) },
                length,
            )
        } else {
            let ticks = u64::from(fields.u32()?) << 32 | u64::from(fields.u32()?);
            (interface.time(ticks), fields.u32()?, fields.u32()?)
        };
        let octets = fields.take(captured as usize)?.to_vec();
        Ok(Frame {
            time,
            interface: number,
            link_type: interface.link_type,
            is_cut: captured < length,
            octets,
        })
    }
}

fn body_length(length: u32, framing: u32) -> Result<u32> {
    let body = length.checked_sub(framing).filter(|body| body.is_multiple_of(4));
    body.ok_or(Error::Damaged("a block has an impossible length"))
}

#[derive(Clone, Copy)]
struct Interface {
    link_type: u16,
    snap_length: u32,
    /// A tick is 10^-n seconds, or 2^-n if the top bit is set.
    resolution: u8,
    /// Seconds to add to each time.
    offset: i64,
}

impl Interface {
    fn read(mut fields: Fields<'_>) -> Result<Self> {
        let (link_type, _reserved, snap_length) = (fields.u16()?, fields.u16()?, fields.u32()?);
        let mut interface = Self { link_type, snap_length, resolution: 6, offset: 0 };
        while !fields.rest.is_empty() {
            let (code, length) = (fields.u16()?, usize::from(fields.u16()?));
            let mut value = fields.order.of(fields.take(length.next_multiple_of(4))?);
            match (code, length) {
                (END_OF_OPTIONS, _) => break,
                (IF_TSRESOL, 1) => [interface.resolution] = value.number()?,
                (IF_TSOFFSET, 8) => interface.offset = i64::from_be_bytes(value.number()?),
                _ => {}
            }
        }
        Ok(interface)
    }

    fn time(self, ticks: u64) -> Option<Duration> {
        const NANOS: u128 = 1_000_000_000;
        let base: u128 = if self.resolution & 0x80 == 0 { 10 } else { 2 };
        let nanos = u128::from(ticks) * NANOS / base.saturating_pow((self.resolution & 0x7f).into());
        let seconds = u64::try_from(nanos / NANOS).ok()?.checked_add_signed(self.offset)?;
        Some(Duration::new(seconds, u32::try_from(nanos % NANOS).ok()?))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Order {
    Big,
    Little,
}

impl Order {
    fn of(self, rest: &[u8]) -> Fields<'_> {
        Fields { order: self, rest }
    }
}

/// What is left of a record.
struct Fields<'a> {
    order: Order,
    rest: &'a [u8],
}

impl<'a> Fields<'a> {
    fn take(&mut self, length: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..length).ok_or(Error::Damaged("a block is shorter than its content"))
    }

    /// With the most significant octet first.
    fn number<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut octets = [0; N];
        octets.copy_from_slice(self.take(N)?);
        if self.order == Order::Little {
            octets.reverse();
        }
        Ok(octets)
    }

    fn u16(&mut self) -> Result<u16> {
        self.number().map(u16::from_be_bytes)
    }

    fn u32(&mut self) -> Result<u32> {
        self.number().map(u32::from_be_bytes)
    }
}
