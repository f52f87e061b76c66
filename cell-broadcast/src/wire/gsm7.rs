//! The GSM 7 bit default alphabet and its extension table (TS 23.038 §6.2.1), and their packing (§6.1.2.2).

const ESCAPE: u8 = 0x1b;

/// The escape's place holds the space that it is shown as, where no table follows it.
const DEFAULT: &str = concat!(
    "@£$¥èéùìòÇ\nØø\rÅå",
    "Δ_ΦΓΛΩΠΨΣΘΞ ÆæßÉ",
    " !\"#¤%&'()*+,-./",
    "0123456789:;<=>?",
    "¡ABCDEFGHIJKLMNO",
    "PQRSTUVWXYZÄÖÑÜ§",
    "¿abcdefghijklmno",
    "pqrstuvwxyzäöñüà",
);

const EXTENSION: [(u8, char); 10] = [
    (0x0a, '\x0c'),
    (0x14, '^'),
    (0x28, '{'),
    (0x29, '}'),
    (0x2f, '\\'),
    (0x3c, '['),
    (0x3d, '~'),
    (0x3e, ']'),
    (0x40, '|'),
    (0x65, '€'),
];

/// One septet or two. `None` if the alphabet lacks it.
pub(crate) fn encode(character: char) -> Option<Vec<u8>> {
    let plain = (0..).zip(DEFAULT.chars()).find(|&(code, known)| known == character && code != ESCAPE);
    let extended = || EXTENSION.iter().find(|(_, known)| *known == character);
    plain.map(|(code, _)| vec![code]).or_else(|| extended().map(|&(code, _)| vec![ESCAPE, code]))
}

pub(crate) fn decode(septets: impl IntoIterator<Item = u8>) -> String {
    let plain = |septet: u8| DEFAULT.chars().nth(septet.into());
    let mut septets = septets.into_iter();
    std::iter::from_fn(|| match septets.next()? {
        ESCAPE => {
            let code = septets.next()?;
            // §6.2.1.1: what the extension table lacks is shown from the main one.
            EXTENSION
                .iter()
                .find(|(known, _)| *known == code)
                .map(|&(_, found)| found)
                .or_else(|| plain(code))
        }
        septet => plain(septet),
    })
    .collect()
}

/// The first septet is in the low bits of the first octet.
pub(crate) fn pack(septets: &[u8]) -> Vec<u8> {
    let mut octets = vec![0; (septets.len() * 7).div_ceil(8)];
    for bit in (0..septets.len() * 7).filter(|bit| septets[bit / 7] >> (bit % 7) & 1 != 0) {
        octets[bit / 8] |= 1 << (bit % 8);
    }
    octets
}

pub(crate) fn unpack(octets: &[u8]) -> impl Iterator<Item = u8> {
    (0..octets.len() * 8 / 7).map(|index| {
        let (at, shift) = (index * 7 / 8, index * 7 % 8);
        let pair = u16::from_le_bytes([octets[at], octets.get(at + 1).copied().unwrap_or(0)]);
        (pair >> shift & 0x7f) as u8
    })
}
