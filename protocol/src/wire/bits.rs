//! Fields that need not begin or end with an octet, as AMR-WB payloads have them.

use super::DecodeError;

/// As many octets as a vector register holds.
const BLOCK: usize = 16;

/// Most significant bit first. With `align`, each part is padded to whole octets.
pub(super) struct BitReader<'a> {
    octets: &'a [u8],
    position: usize,
    align: bool,
}

impl<'a> BitReader<'a> {
    pub(super) fn new(octets: &'a [u8], align: bool) -> Self {
        Self { octets, position: 0, align }
    }

    /// 1 to 8 bits.
    #[inline(always)]
    pub(super) fn take(&mut self, width: usize) -> Result<u8, DecodeError> {
        let (source, offset) = self.advance(width)?;
        Ok(straddle(source[0], source[source.len() - 1], offset) >> (8 - width))
    }

    /// Any number of bits, to the start of `target`. The last octet is padded with zeros.
    #[inline(always)]
    pub(super) fn take_run(&mut self, width: usize, target: &mut [u8]) -> Result<(), DecodeError> {
        let (source, offset) = self.advance(width)?;
        if let Some((last, whole)) = target[..width.div_ceil(8)].split_last_mut() {
            shift_left(source, offset, whole);
            let padding = width.wrapping_neg() % 8;
            *last = straddle(source[whole.len()], source[source.len() - 1], offset) & u8::MAX << padding;
        }
        Ok(())
    }

    pub(super) fn end_part(&mut self) {
        if self.align {
            self.position = self.position.next_multiple_of(8);
        }
    }

    /// At most the padding of the last octet is left.
    pub(super) fn is_at_end(&self) -> bool {
        self.position.div_ceil(8) == self.octets.len()
    }

    /// Returns the octets that hold the next bits, and where in the first they begin.
    #[inline(always)]
    fn advance(&mut self, width: usize) -> Result<(&'a [u8], usize), DecodeError> {
        let start = self.position;
        self.position += width;
        let source = self.octets.get(start / 8..self.position.div_ceil(8));
        Ok((source.ok_or(DecodeError::Truncated("AMR-WB frame"))?, start % 8))
    }
}

/// The inverse of [`BitReader`].
pub(super) struct BitWriter {
    octets: Vec<u8>,
    position: usize,
    align: bool,
}

impl BitWriter {
    /// Writes on after these octets.
    pub(super) fn new(octets: Vec<u8>, align: bool) -> Self {
        Self { position: 8 * octets.len(), octets, align }
    }

    /// The low 1 to 8 bits of `value`.
    pub(super) fn put(&mut self, value: u8, width: usize) {
        let (bits, room) = (value << (8 - width), 8 - self.position % 8);
        if let Some(begun) = self.octets.get_mut(self.position / 8) {
            *begun |= straddle(0, bits, room);
        }
        self.position += width;
        if self.position > 8 * self.octets.len() {
            self.octets.push(straddle(bits, 0, room % 8));
        }
    }

    /// `source` is just these bits, padded with zeros to whole octets.
    pub(super) fn put_run(&mut self, width: usize, source: &[u8]) {
        let (Some(&first), Some(&last)) = (source.first(), source.last()) else { return };
        let (start, room) = (self.position / 8, 8 - self.position % 8);
        self.position += width;
        self.octets.resize(self.position.div_ceil(8), 0);
        let (target, overflow) = self.octets[start..].split_at_mut(source.len());
        target[0] |= straddle(0, first, room);
        shift_left(source, room, &mut target[1..]);
        overflow.fill(straddle(last, 0, room));
    }

    pub(super) fn end_part(&mut self) {
        if self.align {
            self.position = 8 * self.octets.len();
        }
    }

    pub(super) fn finish(self) -> Vec<u8> {
        self.octets
    }
}

/// The octet that begins 0 to 8 bits into `first`.
#[inline(always)]
fn straddle(first: u8, second: u8, offset: usize) -> u8 {
    match offset {
        0 => first,
        1..8 => first << offset | second >> (8 - offset),
        _ => second,
    }
}

/// Fills `target` with what begins 0 to 8 bits into `source`, which is longer.
#[inline(always)]
fn shift_left(source: &[u8], offset: usize, target: &mut [u8]) {
    let Some(last) = target.len().checked_sub(BLOCK) else { return shift_octets(source, offset, target) };
    let whole = target.len() / BLOCK * BLOCK;
    shift_octets(source, offset, &mut target[..whole]);
    // The last block overlaps the one before it, so that no octets are left to do singly.
    shift_octets(&source[last..], offset, &mut target[last..][..BLOCK]);
}

/// With no check or carry in the loop, it compiles to vector instructions.
#[inline(always)]
fn shift_octets(source: &[u8], offset: usize, target: &mut [u8]) {
    let (firsts, seconds) = (&source[..target.len()], &source[1..][..target.len()]);
    for at in 0..target.len() {
        target[at] = straddle(firsts[at], seconds[at], offset);
    }
}

#[cfg(test)]
mod tests {
    use super::{BitReader, BitWriter};

    fn bits_of(octets: &[u8]) -> Vec<bool> {
        octets.iter().flat_map(|octet| (0..8).map(move |bit| octet << bit & 0x80 != 0)).collect()
    }

    fn octets_of(bits: &[bool]) -> Vec<u8> {
        let octet = |bits: &[bool]| bits.iter().zip(0..).map(|(&bit, at)| u8::from(bit) << 7 >> at).sum();
        bits.chunks(8).map(octet).collect()
    }

    /// Every offset, and every width up to past the longest frame, with just enough random octets to hold both.
    fn cases() -> impl Iterator<Item = (usize, usize, Vec<u8>)> {
        let mut random = fastrand::Rng::with_seed(4867);
        (0..=8).flat_map(|offset| (0..=500).map(move |width| (offset, width))).map(move |(offset, width)| {
            (offset, width, (0..usize::div_ceil(offset + width, 8)).map(|_| random.u8(..)).collect())
        })
    }

    #[test]
    fn reading_agrees_with_taking_one_bit_at_a_time() {
        for (offset, width, octets) in cases() {
            let reader = || BitReader { octets: &octets, position: offset, align: false };
            let expected = octets_of(&bits_of(&octets)[offset..][..width]);
            let mut run = vec![0xff; expected.len()];
            assert_eq!(reader().take_run(width, &mut run), Ok(()));
            assert_eq!(run, expected, "{width} bits from {offset}");
            if (1..=8).contains(&width) {
                assert_eq!(reader().take(width), Ok(expected[0] >> (8 - width)));
            }
            assert!(reader().take_run(8 * octets.len() - offset + 1, &mut [0; 64]).is_err());
        }
    }

    #[test]
    fn writing_agrees_with_putting_one_bit_at_a_time() {
        for (offset, width, octets) in cases() {
            let (bits, mut writer) = (&bits_of(&octets)[..offset + width], BitWriter::new(Vec::new(), false));
            bits[..offset].iter().for_each(|&bit| writer.put(bit.into(), 1));
            writer.put_run(width, &octets_of(&bits[offset..]));
            assert_eq!(writer.finish(), octets_of(bits), "{width} bits from {offset}");
        }
    }
}
