//! What the checks find, in words and as JSON.

use mcptt_protocol::api::printable;
use serde::{Deserialize, Serialize};

use super::card::Card;

/// A file with another number is not read.
pub(super) const FORMAT: u32 = 1;

/// In the order of the report, which is the order in which to mend things.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Check {
    Daemon,
    Link,
    Membership,
    Port,
    Identity,
    Clock,
    Key,
    Call,
    Path,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Level {
    Ok,
    /// Nothing is known either way.
    Unchecked,
    /// It may be the cause, or it may be meant.
    Warning,
    Fault,
}

#[derive(Debug, Serialize)]
pub(super) struct Finding {
    check: Check,
    level: Level,
    /// For programs: it does not change when the words do.
    #[serde(skip_serializing_if = "Option::is_none")]
    code: Option<&'static str>,
    message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    advice: Option<String>,
}

impl Check {
    pub(super) fn ok(self, message: impl Into<String>) -> Finding {
        Finding { check: self, level: Level::Ok, code: None, message: message.into(), advice: None }
    }

    pub(super) fn unchecked(self, message: impl Into<String>) -> Finding {
        Finding { level: Level::Unchecked, ..self.ok(message) }
    }

    pub(super) fn warning(self, code: &'static str, message: impl Into<String>) -> Finding {
        Finding { level: Level::Warning, code: Some(code), ..self.ok(message) }
    }

    pub(super) fn fault(self, code: &'static str, message: impl Into<String>) -> Finding {
        Finding { level: Level::Fault, ..self.warning(code, message) }
    }
}

impl Finding {
    pub(super) fn advise(self, advice: impl Into<String>) -> Self {
        Self { advice: Some(advice.into()), ..self }
    }

    /// For evidence that has an innocent explanation.
    pub(super) fn softened_if(self, is_doubtful: bool) -> Self {
        Self { level: if is_doubtful { Level::Warning } else { self.level }, ..self }
    }
}

#[derive(Debug, Serialize)]
pub(super) struct Report {
    format: u32,
    pub(super) faults: usize,
    findings: Vec<Finding>,
    /// For `--compare` on another radio.
    radio: Option<Card>,
}

/// As much of a report as `--compare` reads.
#[derive(Deserialize)]
pub(super) struct Saved {
    pub(super) format: u32,
    pub(super) radio: Option<Card>,
}

impl Report {
    /// A check that has found a fault does not also say that it is content.
    pub(super) fn new(mut findings: Vec<Finding>, radio: Option<Card>) -> Self {
        let faulty: Vec<Check> =
            findings.iter().filter(|one| one.level == Level::Fault).map(|one| one.check).collect();
        findings.retain(|one| one.level != Level::Ok || !faulty.contains(&one.check));
        findings.sort_by_key(|one| one.check);
        Self { format: FORMAT, faults: faulty.len(), findings, radio }
    }

    /// Safe to print.
    pub(super) fn in_words(&self) -> String {
        let mut lines = Vec::new();
        for Finding { check, level, message, advice, .. } in &self.findings {
            let level = match level {
                Level::Ok => "ok",
                Level::Unchecked => "unchecked",
                Level::Warning => "warning",
                Level::Fault => "FAULT",
            };
            let check = format!("{check:?}").to_lowercase();
            lines.push(format!("{level:<9}  {check:<10}  {}", printable(message)));
            lines.extend(advice.iter().map(|advice| format!("{:>22} {}", "->", printable(advice))));
        }
        format!("{}\n\n{}", lines.join("\n"), self.summary())
    }

    fn summary(&self) -> String {
        let count = |level| self.findings.iter().filter(|one| one.level == level).count();
        let some =
            |count: usize, thing: &str| format!("{count} {thing}{}", if count == 1 { "" } else { "s" });
        let mut parts =
            vec![if self.faults == 0 { "No fault found".to_owned() } else { some(self.faults, "fault") }];
        for (level, thing, rest) in
            [(Level::Warning, "warning", ""), (Level::Unchecked, "thing", " not checked")]
        {
            parts.extend((count(level) > 0).then(|| some(count(level), thing) + rest));
        }
        parts.join("; ") + "."
    }
}

/// Such as "a, b and 7 more".
pub(super) fn list(items: impl IntoIterator<Item = impl ToString>) -> String {
    const MOST: usize = 6;
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    match items.split_at_checked(MOST) {
        Some((shown, rest)) if !rest.is_empty() => format!("{} and {} more", shown.join(", "), rest.len()),
        _ => items.join(", "),
    }
}
