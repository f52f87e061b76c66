//! A file as text, whatever editor saved it.

/// Takes UTF-8 and UTF-16, with or without a byte order mark. The error is the number of the first line that is
/// neither. Code pages are not guessed: the wrong one would change an ID unseen.
pub(crate) fn decode_text(content: &[u8]) -> Result<String, usize> {
    // With no mark, UTF-16 shows by the zero in its first character. No text in UTF-8 has one.
    let utf8 = match content {
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => &from_utf16(content, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => &from_utf16(content, u16::from_be_bytes),
        _ => content,
    };
    decode(utf8).map(str::to_owned)
}

/// What is not UTF-16, such as half a character, becomes a zero.
fn from_utf16(content: &[u8], unit: fn([u8; 2]) -> u16) -> Vec<u8> {
    let (pairs, odd) = content.as_chunks();
    let units = pairs.iter().copied().map(unit).chain(odd.iter().map(|_| 0));
    char::decode_utf16(units).map(|character| character.unwrap_or('\0')).collect::<String>().into_bytes()
}

/// The error is the number of the first line that is not UTF-8, or holds a zero.
fn decode(content: &[u8]) -> Result<&str, usize> {
    let content = content.strip_prefix("\u{feff}".as_bytes()).unwrap_or(content);
    let zero = content.iter().position(|&octet| octet == 0);
    match (std::str::from_utf8(content), zero) {
        (Ok(text), None) => Ok(text),
        (Ok(_), Some(at)) => Err(line_number(content, at)),
        (Err(error), _) => Err(line_number(content, error.valid_up_to())),
    }
}

fn line_number(content: &[u8], at: usize) -> usize {
    1 + content.iter().take(at).filter(|&&octet| octet == b'\n').count()
}

pub(crate) fn line_at(text: &str, at: usize) -> (usize, &str) {
    let number = line_number(text.as_bytes(), at);
    (number, text.lines().nth(number - 1).unwrap_or(""))
}
