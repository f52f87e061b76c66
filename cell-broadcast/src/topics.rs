//! Which messages are of interest.

use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::Category;
use crate::category::IDENTIFIERS;

/// A set of Message Identifiers. Parse one topic, and collect several.
///
/// A topic is a [`Category`], `warnings` for each that [is one](Category::is_warning), `all`, an identifier such as
/// `4370` or `0x1112`, or a range such as `50-59`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Topics(Vec<RangeInclusive<u16>>);

/// Why a word is not a topic.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum UnknownTopic {
    /// It is no category's name.
    #[error("{0:?} is not a topic. Use warnings, all, an identifier, a range, or one of {names}", names = names())]
    Name(String),
    /// It begins like a number.
    #[error("{0:?} is not an identifier from 0 to 65535, or a rising range of them such as 50-59")]
    Number(String),
}

fn names() -> String {
    Vec::from_iter(Category::ALL.iter().map(Category::to_string)).join(", ")
}

impl Topics {
    /// The categories that pass the test.
    pub fn of(test: impl Fn(Category) -> bool) -> Self {
        Self(
            IDENTIFIERS.into_iter().filter(|(_, category)| test(*category)).map(|(range, _)| range).collect(),
        )
    }

    /// Whether it has this identifier.
    pub fn contains(&self, id: u16) -> bool {
        self.0.iter().any(|range| range.contains(&id))
    }
}

/// All that is meant for anybody to read. Nothing in GSMTAP says whose network it is, so what is specific to an
/// operator is left out (TS 23.041 §9.4.1.2.2).
impl Default for Topics {
    fn default() -> Self {
        Self::of(|category| !matches!(category, Category::Data | Category::OperatorSpecific))
    }
}

impl FromIterator<Self> for Topics {
    fn from_iter<I: IntoIterator<Item = Self>>(sets: I) -> Self {
        Self(sets.into_iter().flat_map(|set| set.0).collect())
    }
}

impl FromStr for Topics {
    type Err = UnknownTopic;

    fn from_str(topic: &str) -> Result<Self, UnknownTopic> {
        match topic.trim().to_ascii_lowercase().as_str() {
            "all" => Ok(Self::of(|_| true)),
            "warnings" => Ok(Self::of(Category::is_warning)),
            numbers if numbers.starts_with(|first: char| first.is_ascii_digit() || first == '-') => {
                let (low, high) = numbers.split_once('-').unwrap_or((numbers, numbers));
                let range = identifier(low).zip(identifier(high)).filter(|(low, high)| low <= high);
                let (low, high) = range.ok_or_else(|| UnknownTopic::Number(topic.to_owned()))?;
                Ok(Self(vec![low..=high]))
            }
            _ => topic.parse().map(|wanted: Category| Self::of(|category| category == wanted)),
        }
    }
}

fn identifier(text: &str) -> Option<u16> {
    match text.trim().strip_prefix("0x") {
        Some(digits) => u16::from_str_radix(digits, 16).ok(),
        None => text.trim().parse().ok(),
    }
}
