//! A block in a UDP datagram, as Osmocom's programs and gr-gsm send it.

use super::{Block, Frame, Malformed};

const VERSION: u8 = 2;
const HEADER: usize = 16;
/// The air interface.
const UM: u8 = 1;

const UPLINK: u16 = 0x4000;

/// osmo-bts always sends the first. OsmocomBB sends it for SDCCH/4, and the second for SDCCH/8.
const CBCH51: u8 = 0x0f;
const CBCH52: u8 = 0x0c;
/// gr-gsm knows no CBCH, and names the SDCCH that it stands in for.
const SDCCH: u8 = 0x06;
const SDCCH4: u8 = 0x07;
const SDCCH8: u8 = 0x08;

/// One datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Gsmtap {
    /// The cell's carrier. 0x8000 is added in the PCS band.
    pub arfcn: u16,
    /// Of that carrier.
    pub timeslot: u8,
    /// It is on an SDCCH/8, which may hop. `arfcn` is then only where this block began.
    pub may_hop: bool,
    /// When the block was sent. Nothing else tells the basic channel from the extended one.
    pub frame: Frame,
    /// What was sent.
    pub block: Block,
}

impl Gsmtap {
    /// The registered UDP port.
    pub const PORT: u16 = 4729;

    /// On timeslot 0.
    pub fn new(arfcn: u16, frame: Frame, block: Block) -> Self {
        Self { arfcn, timeslot: 0, may_hop: false, frame, block }
    }

    /// `None` for the GSMTAP of any other channel, which shares the port.
    pub fn decode(datagram: &[u8]) -> Result<Option<Self>, Malformed> {
        let Some(&[VERSION, words, kind, timeslot, a0, a1, _, _, f0, f1, f2, f3, channel, ..]) =
            datagram.first_chunk::<HEADER>()
        else {
            return Err(Malformed::NotGsmtap);
        };
        let length = 4 * usize::from(words);
        let payload = datagram.get(length..).filter(|_| length >= HEADER).ok_or(Malformed::NotGsmtap)?;
        let arfcn = u16::from_be_bytes([a0, a1]);
        let is_cbch = match channel {
            CBCH51 | CBCH52 => true,
            // LAPDm has another discriminator (TS 44.012 §3.3.1).
            SDCCH | SDCCH4 | SDCCH8 => payload.first().copied().is_some_and(Block::is_cell_broadcast),
            _ => false,
        };
        if kind != UM || arfcn & UPLINK != 0 || !is_cbch {
            return Ok(None);
        }
        let frame = Frame::new(u32::from_be_bytes([f0, f1, f2, f3]))?;
        let may_hop = ![CBCH51, SDCCH4].contains(&channel);
        Ok(Some(Self { arfcn, timeslot, may_hop, frame, block: Block::decode(payload)? }))
    }

    /// As Osmocom's programs would send it.
    pub fn encode(&self) -> Vec<u8> {
        let (words, signal_and_noise) = (4, [0; 2]);
        [
            &[VERSION, words, UM, self.timeslot][..],
            &self.arfcn.to_be_bytes(),
            &signal_and_noise,
            &self.frame.number().to_be_bytes(),
            &[if self.may_hop { CBCH52 } else { CBCH51 }, 0, 0, 0],
            &self.block.encode(),
        ]
        .concat()
    }
}
