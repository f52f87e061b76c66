//! The CBS Data Coding Scheme (TS 23.038 clause 5).

/// Those that have a coding of their own, with the GSM 7 bit alphabet.
const LANGUAGES: [(u8, &[&str]); 2] = [
    (0x00, &["de", "en", "it", "fr", "es", "nl", "sv", "da", "pt", "fi", "no", "el", "tr", "hu", "pl"]),
    (0x20, &["cs", "he", "ar", "ru", "is"]),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Alphabet {
    Gsm7,
    Ucs2,
    /// 8 bit data, compressed text, WAP or I1.
    Data,
}

/// What a page's content begins with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Preamble {
    None,
    /// Two letters of ISO 639.
    Language,
    /// A User Data Header.
    Header,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Coding(pub(crate) u8);

impl Coding {
    /// The one that leaves most room for the text.
    pub(crate) fn choose(is_gsm7: bool, language: Option<&str>) -> Self {
        let own = languages().find(|&(_, known)| Some(known) == language);
        Self(match (is_gsm7, own, language) {
            (true, Some((scheme, _)), _) => scheme,
            (true, None, Some(_)) => 0x10,
            (true, None, None) => 0x0f,
            (false, _, Some(_)) => 0x11,
            (false, _, None) => 0x48,
        })
    }

    pub(crate) fn alphabet(self) -> Alphabet {
        match (self.0, self.0 >> 2 & 0b11) {
            (0x11, _) | (0x40..=0x5f | 0x90..=0x9f, 0b10) => Alphabet::Ucs2,
            (0x40..=0x5f | 0x90..=0x9f | 0xf0..=0xf7, 0b01) | (0x60..=0x7f | 0xd0..=0xef, _) => {
                Alphabet::Data
            }
            // This is also what each reserved coding is to be taken for.
            _ => Alphabet::Gsm7,
        }
    }

    pub(crate) fn preamble(self) -> Preamble {
        match self.0 {
            0x10 | 0x11 => Preamble::Language,
            0x90..=0x9f => Preamble::Header,
            _ => Preamble::None,
        }
    }

    pub(crate) fn language(self) -> Option<&'static str> {
        languages().find(|&(scheme, _)| scheme == self.0).map(|(_, language)| language)
    }
}

fn languages() -> impl Iterator<Item = (u8, &'static str)> {
    LANGUAGES.into_iter().flat_map(|(first, names)| (first..).zip(names.iter().copied()))
}
