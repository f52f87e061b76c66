//! Pre-shared keys, and the text of a key file.
//!
//! They stand in for what a key management server would hand out with MIKEY-SAKKE (TS 33.180 §5.2): a group master
//! key or a private call key, its identifier, and a RAND.

use std::fmt::{self, Write};
use std::str::FromStr;

/// The low 28 bits of a GMK-ID or a PCK-ID. It is no secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct KeyId(pub(crate) u32);

impl KeyId {
    /// The bits above these are the purpose tag, which follows from what the key is used for.
    pub(crate) const MASK: u32 = 0x0fff_ffff;
}

impl fmt::Display for KeyId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:08x}", self.0)
    }
}

impl FromStr for KeyId {
    type Err = KeyError;

    fn from_str(text: &str) -> Result<Self, KeyError> {
        let octets = from_hex(text).ok_or_else(|| KeyError::new("a key's ID is 8 hexadecimal digits"))?;
        Ok(Self(u32::from_be_bytes(octets) & Self::MASK))
    }
}

/// One key. `Debug` shows only its ID.
#[derive(Clone, PartialEq, Eq)]
pub struct Key {
    pub(crate) id: KeyId,
    pub(crate) secret: [u8; 16],
    pub(crate) rand: [u8; 16],
}

impl Key {
    /// Four octets for the ID, sixteen for the key and sixteen for the RAND. Take them from real entropy.
    pub fn new(id: [u8; 4], secret: [u8; 16], rand: [u8; 16]) -> Self {
        Self { id: KeyId(u32::from_be_bytes(id) & KeyId::MASK), secret, rand }
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Key({})", self.id)
    }
}

/// One key to send with, and others that are accepted too while keys are being changed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Keys {
    /// Oldest first.
    all: Vec<Key>,
    sending: usize,
}

/// What is wrong with a key file, or with a change to one. It never quotes the file.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{what}", line.map_or(String::new(), |line| format!("line {line}: ")))]
pub struct KeyError {
    line: Option<usize>,
    what: String,
}

impl KeyError {
    fn new(what: impl Into<String>) -> Self {
        Self { line: None, what: what.into() }
    }
}

impl Keys {
    const MOST: usize = 8;

    /// One key.
    pub fn new(key: Key) -> Self {
        Self { all: vec![key], sending: 0 }
    }

    /// Reads a key file.
    pub fn parse(text: &str) -> Result<Self, KeyError> {
        if text.contains('\0') {
            return Err(KeyError::new("it is not plain text: it may have been saved as UTF-16"));
        }
        let mut lines = text.lines().map(content).zip(1..).filter(|(line, _)| !line.trim().is_empty());
        let first = lines.next().unwrap_or_default().0;
        match first.split_whitespace().collect::<Vec<_>>()[..] {
            ["format", "1"] => {}
            ["format", _] => return Err(KeyError::new("its format is not 1, so it is from a later release")),
            _ => return Err(KeyError::new("it is not a key file, which begins with the line \"format 1\"")),
        }
        let (mut keys, mut sending) = (Self { all: Vec::new(), sending: 0 }, None);
        for (line, number) in lines {
            let at_line = |error| KeyError { line: Some(number), ..error };
            let (sends, key) = parse_key(&line).map_err(at_line)?;
            if sends && sending.replace(keys.all.len()).is_some() {
                return Err(at_line(KeyError::new("only one key may be marked \"send\"")));
            }
            keys.add(key).map_err(at_line)?;
        }
        keys.sending = sending.ok_or_else(|| KeyError::new("no key is marked \"send\""))?;
        Ok(keys)
    }

    /// The text of a new key file. It is the secret.
    pub fn to_file(&self) -> String {
        self.update_file(
            "# Keys for mcpttd. Whoever reads this can hear the radios, and pass for any of them.\nformat 1",
        )
    }

    /// The text of a key file with these keys in place of its own. Its comments stay, but for those beside a key that goes.
    pub fn update_file(&self, old: &str) -> String {
        let line_of = |key: &Key| {
            let role = if key.id == self.sending() { "send" } else { "accept" };
            format!("{role:6} {} {} {}", key.id, to_hex(&key.secret), to_hex(&key.rand))
        };
        let mut new: Vec<&Key> = self.all.iter().collect();
        let mut lines = Vec::new();
        for line in old.lines() {
            let Ok((_, key)) = parse_key(&content(line)) else {
                lines.push(line.to_owned());
                continue;
            };
            let comment = line.split_once('#').map(|(_, comment)| format!(" #{comment}")).unwrap_or_default();
            lines.extend(new.extract_if(.., |kept| kept.id == key.id).map(|key| line_of(key) + &comment));
        }
        lines.into_iter().chain(new.into_iter().map(line_of)).map(|line| line + "\n").collect()
    }

    /// Oldest first.
    pub fn ids(&self) -> impl Iterator<Item = KeyId> {
        self.all.iter().map(|key| key.id)
    }

    /// The one to send with.
    pub fn sending(&self) -> KeyId {
        self.sending_key().id
    }

    /// Accepts one more.
    pub fn add(&mut self, key: Key) -> Result<(), KeyError> {
        if self.get(key.id).is_some() {
            return Err(KeyError::new(format!("there is a key {} already", key.id)));
        }
        if self.all.len() == Self::MOST {
            return Err(KeyError::new(format!("there is room for only {} keys", Self::MOST)));
        }
        self.all.push(key);
        Ok(())
    }

    /// Sends with this one from now on. The last is still accepted.
    pub fn send_with(&mut self, id: KeyId) -> Result<(), KeyError> {
        self.sending = self.place_of(id)?;
        Ok(())
    }

    /// Accepts this one no longer.
    pub fn remove(&mut self, id: KeyId) -> Result<(), KeyError> {
        let at = self.place_of(id)?;
        if at == self.sending {
            return Err(KeyError::new(format!("{id} is the key to send with")));
        }
        self.all.remove(at);
        self.sending -= usize::from(at < self.sending);
        Ok(())
    }

    pub(crate) fn sending_key(&self) -> &Key {
        &self.all[self.sending]
    }

    pub(crate) fn get(&self, id: KeyId) -> Option<&Key> {
        self.all.iter().find(|key| key.id == id)
    }

    /// Every key of the others is among these.
    pub(crate) fn include(&self, others: &Self) -> bool {
        others.all.iter().all(|key| self.all.contains(key))
    }

    fn place_of(&self, id: KeyId) -> Result<usize, KeyError> {
        self.ids().position(|other| other == id).ok_or_else(|| KeyError::new(format!("there is no key {id}")))
    }
}

/// A line without its comment, or a byte order mark.
fn content(line: &str) -> String {
    line.trim_start_matches('\u{feff}').split('#').next().unwrap_or_default().to_ascii_lowercase()
}

/// Returns whether it is the key to send with, too.
fn parse_key(line: &str) -> Result<(bool, Key), KeyError> {
    let [role @ ("send" | "accept"), id, secret, rand] = line.split_whitespace().collect::<Vec<_>>()[..]
    else {
        return Err(KeyError::new("a key's line is \"send\" or \"accept\", its ID, the key and the RAND"));
    };
    let octets = |text, name| {
        from_hex(text).ok_or_else(|| KeyError::new(format!("{name} is not 32 hexadecimal digits")))
    };
    Ok((
        role == "send",
        Key { id: id.parse()?, secret: octets(secret, "the key")?, rand: octets(rand, "the RAND")? },
    ))
}

fn from_hex<const N: usize>(text: &str) -> Option<[u8; N]> {
    let is_hex = text.len() == 2 * N && text.bytes().all(|digit| digit.is_ascii_hexdigit());
    let number = u128::from_str_radix(text, 16).ok().filter(|_| is_hex)?;
    number.to_be_bytes().last_chunk().copied()
}

fn to_hex(octets: &[u8]) -> String {
    octets.iter().fold(String::new(), |mut text, octet| {
        let _ = write!(text, "{octet:02x}");
        text
    })
}
