//! What a Message Identifier stands for (TS 23.041 §9.4.1.2.2).

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::UnknownTopic;

/// The kind of a message. The most pressing come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "WarningCategory"))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Category {
    /// CMAS presidential or national alert; EU-Alert level 1. Nobody can opt out of it.
    Presidential,
    /// ETWS: both at once.
    EarthquakeTsunami,
    /// ETWS.
    Earthquake,
    /// ETWS.
    Tsunami,
    /// CMAS extreme alert; EU-Alert level 2.
    Extreme,
    /// ETWS: any other emergency.
    OtherEmergency,
    /// CMAS severe alert; EU-Alert level 3.
    Severe,
    /// CMAS public safety message; EU-Alert level 4.
    PublicSafety,
    /// A child has been abducted: CMAS, and EU-Amber.
    Amber,
    /// In the range of public warnings, and given no meaning here.
    OtherWarning,
    /// EU-Info.
    Info,
    /// CMAS, for the operator's own use.
    OperatorDefined,
    /// An exercise of CMAS or EU-Alert.
    Exercise,
    /// A test of ETWS, CMAS or EU-Alert.
    Test,
    /// News, weather and other topics that a user may choose.
    General,
    /// An identifier that is reserved.
    Other,
    /// It means something only to one operator's subscribers.
    OperatorSpecific,
    /// For a machine: location assistance, a SIM download, or a geo-fencing trigger.
    Data,
    /// A category from a later release.
    #[serde(other)]
    Unknown,
}

use Category::*;

/// Each identifier once, in order. From 4383 on, CMAS has the same again for a second language.
pub(crate) const IDENTIFIERS: [(RangeInclusive<u16>, Category); 33] = [
    (0..=999, General),
    (1000..=1003, Data),
    (1004..=4095, Other),
    (4096..=4351, Data),
    (4352..=4352, Earthquake),
    (4353..=4353, Tsunami),
    (4354..=4354, EarthquakeTsunami),
    (4355..=4355, Test),
    (4356..=4356, OtherEmergency),
    (4357..=4369, OtherWarning),
    (4370..=4370, Presidential),
    (4371..=4372, Extreme),
    (4373..=4378, Severe),
    (4379..=4379, Amber),
    (4380..=4380, Test),
    (4381..=4381, Exercise),
    (4382..=4382, OperatorDefined),
    (4383..=4383, Presidential),
    (4384..=4385, Extreme),
    (4386..=4391, Severe),
    (4392..=4392, Amber),
    (4393..=4393, Test),
    (4394..=4394, Exercise),
    (4395..=4395, OperatorDefined),
    (4396..=4397, PublicSafety),
    (4398..=4399, Test),
    (4400..=4400, Data),
    (4401..=6399, OtherWarning),
    (6400..=6400, Info),
    (6401..=40959, Other),
    (40960..=45055, OperatorSpecific),
    (45056..=65534, Other),
    (65535..=65535, Data),
];

/// Those whose Message Code begins with two flags.
pub(crate) const ETWS: RangeInclusive<u16> = 4352..=4359;

impl Category {
    /// In order. `Unknown` is not among them.
    pub const ALL: &[Self] = &[
        Presidential,
        EarthquakeTsunami,
        Earthquake,
        Tsunami,
        Extreme,
        OtherEmergency,
        Severe,
        PublicSafety,
        Amber,
        OtherWarning,
        Info,
        OperatorDefined,
        Exercise,
        Test,
        General,
        Other,
        OperatorSpecific,
        Data,
    ];

    /// That of this Message Identifier.
    pub fn of(id: u16) -> Self {
        IDENTIFIERS[IDENTIFIERS.partition_point(|(range, _)| *range.end() < id)].1
    }

    /// The lowest identifier that it has.
    pub fn first_id(self) -> Option<u16> {
        IDENTIFIERS.iter().find(|(_, category)| *category == self).map(|(range, _)| *range.start())
    }

    /// The public is warned of something real.
    pub fn is_warning(self) -> bool {
        self <= Amber
    }

    /// It looks like a warning, and is none.
    pub fn is_test(self) -> bool {
        matches!(self, Test | Exercise)
    }

    /// Its level in EU-Alert, from 1 to 4.
    pub fn eu_level(self) -> Option<u8> {
        (1..).zip([Presidential, Extreme, Severe, PublicSafety]).find(|(_, own)| *own == self).map(|(n, _)| n)
    }
}

/// As in JSON.
impl fmt::Display for Category {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// As in JSON, in either case.
impl FromStr for Category {
    type Err = UnknownTopic;

    fn from_str(name: &str) -> Result<Self, UnknownTopic> {
        let found =
            Self::ALL.iter().copied().find(|known| known.to_string().eq_ignore_ascii_case(name.trim()));
        found.ok_or_else(|| UnknownTopic::Name(name.to_owned()))
    }
}
