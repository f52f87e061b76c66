//! Text, and the pages that carry it.

use crate::wire::coding::{Alphabet, Coding, Preamble};
use crate::wire::{Header, Page, Serial, gsm7};

/// It pads a page, in either alphabet.
const CR: u16 = 0x0d;

/// A whole message.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// The Message Identifier, which gives the [`Category`](crate::Category).
    pub id: u16,
    /// The Serial Number.
    pub serial: Serial,
    /// Two letters of ISO 639-1, in lower case.
    pub language: Option<String>,
    /// Carriage returns at its end cannot be told from padding.
    pub text: String,
}

/// Why something cannot be sent.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Unsendable {
    /// The text needs this many pages.
    #[error("the text needs {0} pages, and a message has at most 15: 1,395 GSM characters, or 615 others")]
    TooLong(usize),
    /// It is outside the Basic Multilingual Plane.
    #[error("UCS-2 has no {0:?}")]
    Character(char),
    /// It is not two letters.
    #[error("{0:?} is not a language: write two letters of ISO 639-1 in lower case, such as en")]
    Language(String),
    /// There are no pages, or they are to be sent no times.
    #[error("there is nothing to send")]
    Nothing,
    /// The channel holds this many messages already.
    #[error("the cell has {0} messages on that channel, and takes no more")]
    Full(usize),
}

impl Message {
    /// In no stated language.
    pub fn new(id: u16, serial: Serial, text: impl Into<String>) -> Self {
        Self { id, serial, language: None, text: text.into() }
    }

    /// In the GSM 7 bit alphabet if that has every character, and otherwise in UCS-2.
    pub fn pages(&self) -> Result<Vec<Page>, Unsendable> {
        let language = self.language.as_deref();
        if let Some(odd) = language.filter(|language| !is_language(language)) {
            return Err(Unsendable::Language(odd.to_owned()));
        }
        let text = self.text.trim_end_matches('\r');
        let septets: Option<Vec<_>> = text.chars().map(gsm7::encode).collect();
        let coding = Coding::choose(septets.is_some(), language);
        let letters = language.filter(|_| coding.preamble() == Preamble::Language).map(str::as_bytes);
        let contents = match septets {
            Some(characters) => {
                let preamble = letters.map_or(Vec::new(), |letters| [letters, b"\r"].concat());
                let pages = fill(characters, Page::CONTENT * 8 / 7 - preamble.len(), b'\r');
                Vec::from_iter(pages.iter().map(|septets| gsm7::pack(&[&preamble[..], septets].concat())))
            }
            None => {
                let unit = |character| u16::try_from(character).map_err(|_| Unsendable::Character(character));
                let characters = text.chars().map(|c| Ok(vec![unit(c)?])).collect::<Result<_, _>>()?;
                let preamble = letters.map_or(Vec::new(), gsm7::pack);
                let pages = fill(characters, (Page::CONTENT - preamble.len()) / 2, CR);
                let octets = |units: &Vec<u16>| Vec::from_iter(units.iter().flat_map(|u| u.to_be_bytes()));
                Vec::from_iter(pages.iter().map(|units| [preamble.clone(), octets(units)].concat()))
            }
        };
        let pages = u8::try_from(contents.len()).ok().filter(|&pages| pages <= Page::MOST);
        let pages = pages.ok_or(Unsendable::TooLong(contents.len()))?;
        let header = |page| Header { serial: self.serial, id: self.id, coding: coding.0, page, pages };
        Ok((1..).zip(contents).map(|(page, content)| Page { header: header(page), content }).collect())
    }

    /// Takes all the pages of one message, in order. `None` if there are none, or they hold data and not text.
    pub fn from_pages(pages: &[Page]) -> Option<Self> {
        let first = pages.first()?;
        let (Header { serial, id, .. }, coding) = (first.header, Coding(first.header.coding));
        let stated = stated_language(first);
        // Clause 5 of TS 23.038 puts the language on each page. Some senders give it only on the first.
        let units =
            pages.iter().flat_map(|page| units(page, stated.is_some() && stated_language(page) == stated));
        let text = match coding.alphabet() {
            Alphabet::Gsm7 => gsm7::decode(units.map(|septet| septet.to_le_bytes()[0])),
            // Networks send UTF-16 under this name.
            Alphabet::Ucs2 => String::from_utf16_lossy(&Vec::from_iter(units)),
            Alphabet::Data => return None,
        };
        Some(Self { id, serial, language: stated.or(coding.language().map(str::to_owned)), text })
    }
}

fn is_language(text: &str) -> bool {
    text.len() == 2 && text.bytes().all(|letter| letter.is_ascii_lowercase())
}

/// Shares characters of one or two units out among padded pages, and splits none.
fn fill<T: Copy + Default + PartialEq>(characters: Vec<Vec<T>>, room: usize, padding: T) -> Vec<Vec<T>> {
    let (mut pages, mut page) = (Vec::new(), Vec::new());
    for character in characters {
        // GSM's @ is a zero, and at the very end of a page could be taken for padding too.
        if page.len() + character.len() + usize::from(character == [T::default()]) > room {
            // A CR of the text's own would be taken for padding, so it begins the next page.
            let end = page.iter().rposition(|&unit| unit != padding).map_or(page.len(), |last| last + 1);
            let carried = page.split_off(end.max(character.len()));
            pages.push(std::mem::replace(&mut page, carried));
        }
        page.extend(character);
    }
    pages.push(page);
    pages.iter_mut().for_each(|page| page.resize(room, padding));
    pages
}

/// The language that the content begins with, if the coding says that it does and it is true.
fn stated_language(page: &Page) -> Option<String> {
    let coding = Some(Coding(page.header.coding)).filter(|coding| coding.preamble() == Preamble::Language)?;
    let septets = Vec::from_iter(gsm7::unpack(&page.content).take(3));
    let letters = match (coding.alphabet(), &septets[..]) {
        (Alphabet::Gsm7, &[first, second, b'\r']) | (Alphabet::Ucs2, &[first, second, ..]) => [first, second],
        _ => return None,
    };
    Some(gsm7::decode(letters).to_ascii_lowercase()).filter(|letters| is_language(letters))
}

/// A page's septets, UCS-2 units or octets, without what comes before the text and what pads it.
pub(crate) fn units(page: &Page, has_language: bool) -> Vec<u16> {
    let (coding, content) = (Coding(page.header.coding), &page.content[..]);
    let header = match (coding.preamble(), content.first()) {
        (Preamble::Header, Some(&length)) => 1 + usize::from(length),
        _ => 0,
    };
    let (mut units, padding): (Vec<u16>, &[u16]) = match coding.alphabet() {
        Alphabet::Gsm7 => {
            let skipped = if has_language { 3 } else { (header * 8).div_ceil(7) };
            let mut septets = Vec::from_iter(gsm7::unpack(content).skip(skipped).map(u16::from));
            // Some senders pad with zeros. No text ends in @@.
            if septets.ends_with(&[0, 0]) {
                while septets.pop_if(|septet| *septet == 0).is_some() {}
            }
            (septets, &[CR])
        }
        Alphabet::Ucs2 => {
            let text = content.get(if has_language { 2 } else { header }..).unwrap_or_default();
            (text.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect(), &[CR, 0])
        }
        Alphabet::Data => (content.iter().copied().map(u16::from).collect(), &[]),
    };
    while units.pop_if(|unit| padding.contains(unit)).is_some() {}
    units
}
