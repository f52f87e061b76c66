//! The settings file: TOML, with no tables.

use std::ffi::OsString;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use toml::de::{DeTable, DeValue};

use super::Settings;

const LARGEST: usize = 65_536;

/// Each key with its value, as a flag would have it. The error names the file, and the first bad line.
pub(super) fn read(path: &Path) -> Result<Vec<(String, OsString)>, String> {
    pairs(path, None)
}

/// The same for one key. Mistakes elsewhere are passed over, if it is found in spite of them.
pub(super) fn read_only(path: &Path, key: &str) -> Result<Vec<(String, OsString)>, String> {
    pairs(path, Some(key)).and_then(|found| if found.is_empty() { read(path) } else { Ok(found) })
}

fn pairs(path: &Path, only: Option<&str>) -> Result<Vec<(String, OsString)>, String> {
    let (name, mut content) = (path.display(), Vec::new());
    File::open(path)
        .and_then(|file| file.take(LARGEST as u64 + 1).read_to_end(&mut content))
        .map_err(|error| format!("cannot read {name}: {error}"))?;
    if content.len() > LARGEST {
        return Err(format!("{name} is over {LARGEST} octets, so it is no file of settings"));
    }
    let text = String::from_utf8_lossy(&content);
    let at = |place: usize, problem: &str| {
        let line = 1 + text.bytes().take(place).filter(|&octet| octet == b'\n').count();
        format!("{name}, line {line}: {problem}")
    };
    if let Some(place) = text.find(['\0', char::REPLACEMENT_CHARACTER]).filter(|_| only.is_none()) {
        return Err(at(place, "this is not UTF-8. Save the file as UTF-8."));
    }
    let (table, errors) = DeTable::parse_recoverable(&text);
    if let Some(error) = errors.first().filter(|_| only.is_none()) {
        let problem =
            format!("{}. A setting looks like hang = \"800ms\", with plain quotes.", error.message());
        return Err(at(error.span().map_or(0, |span| span.start), &problem));
    }
    let mut entries: Vec<_> =
        table.get_ref().iter().filter(|(key, _)| only.is_none_or(|only| key.get_ref() == only)).collect();
    entries.sort_by_key(|(key, _)| key.span().start);
    let checked = entries.into_iter().map(|(key, value)| {
        pair(key.get_ref(), value.get_ref(), &text[value.span()])
            .map_err(|problem| at(key.span().start, &problem))
    });
    checked.collect()
}

fn pair(key: &str, value: &DeValue<'_>, written: &str) -> Result<(String, OsString), String> {
    let keys = Settings::keys();
    if !keys.iter().any(|known| known == key) {
        let likeness = |known: &String| strsim::jaro(&key.to_lowercase(), known);
        let nearest = keys.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
        let hint = match nearest.filter(|known| likeness(known) > 0.8) {
            _ if value.is_table() => "The bridge's file has no tables, and is not the daemon's.".to_owned(),
            Some(known) => format!("Did you mean {known}?"),
            None => format!("There are: {}.", keys.join(", ")),
        };
        return Err(format!("there is no setting {key:?}. {hint}"));
    }
    let value = match value {
        DeValue::String(text) => text.to_string(),
        DeValue::Integer(_) | DeValue::Float(_) => written.replace('_', ""),
        DeValue::Boolean(_) => written.to_owned(),
        _ => {
            return Err(format!(
                "{key} takes one value: a number, or text in quotes. The file has no tables or lists."
            ));
        }
    };
    let pair = (key.to_owned(), value.into());
    Settings::from_pairs(std::slice::from_ref(&pair))
        .map_err(|problem| format!("{key} = {written}: {problem}"))?;
    Ok(pair)
}
