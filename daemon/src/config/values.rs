//! The kinds of value that keys take.

use std::fmt::Display;
use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use humantime::{format_duration, parse_duration};
use mcptt_protocol::api::printable;
use mcptt_protocol::wire::monp::Octets;
use nix::unistd::Group;
use toml::de::DeValue;

/// What is wrong with a value, and what to do about it.
pub(crate) struct Flaw {
    pub(super) what: String,
    pub(super) fix: String,
}

impl Flaw {
    pub(crate) fn new(what: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { what: what.into(), fix: fix.into() }
    }
}

type Parsed<T> = Result<T, Flaw>;

pub(super) trait Parser<T>: Fn(&DeValue<'_>) -> Parsed<T> {}

impl<T, F: Fn(&DeValue<'_>) -> Parsed<T>> Parser<T> for F {}

fn wrong_type(value: &DeValue<'_>, wanted: &str, fix: String) -> Flaw {
    Flaw::new(format!("expected {wanted}, found {}", value.type_str()), fix)
}

/// Space around the text is dropped: it is never meant, and in an ID it would split a group unseen.
pub(super) fn text<'a>(value: &'a DeValue<'_>, example: &str) -> Parsed<&'a str> {
    let fix = || format!("write it in quotes, like {example:?}");
    match value.as_str().map(str::trim) {
        None => Err(wrong_type(value, "text", fix())),
        Some("") => Err(Flaw::new("it is empty", format!("write something like {example:?}"))),
        Some(text) if printable(text) != text => {
            Err(Flaw::new(format!("\"{text}\" holds a control character or an invisible one"), "remove it"))
        }
        Some(text) => Ok(text),
    }
}

/// Text with no space in it, of at most `longest` octets.
fn word<'a>(value: &'a DeValue<'_>, example: &str, longest: usize) -> Parsed<&'a str> {
    match text(value, example)? {
        word if word.contains(char::is_whitespace) => {
            Err(Flaw::new(format!("{word:?} has a space in it"), format!("write it like {example:?}")))
        }
        word if word.len() > longest => {
            Err(Flaw::new("it is too long", format!("use at most {longest} octets")))
        }
        word => Ok(word),
    }
}

pub(super) fn boolean(value: &DeValue<'_>) -> Parsed<bool> {
    value
        .as_bool()
        .ok_or_else(|| wrong_type(value, "true or false", "write true or false, without quotes".into()))
}

pub(super) fn number<T: TryFrom<i64> + PartialOrd + Display>(range: RangeInclusive<T>) -> impl Parser<T> {
    move |value: &DeValue<'_>| {
        let fix = format!("write a whole number from {} to {}, without quotes", range.start(), range.end());
        let Some(integer) = value.as_integer() else { return Err(wrong_type(value, "a whole number", fix)) };
        let number =
            i64::from_str_radix(integer.as_str(), integer.radix()).ok().and_then(|n| T::try_from(n).ok());
        number
            .filter(|number| range.contains(number))
            .ok_or(Flaw::new(format!("{integer} is out of range"), fix))
    }
}

pub(super) fn duration(range: RangeInclusive<Duration>) -> impl Parser<Duration> {
    move |value: &DeValue<'_>| {
        const FIX: &str = r#"write a number and its unit in quotes, like "150ms", "30s", "5m" or "1h""#;
        let text = value.as_str().ok_or_else(|| wrong_type(value, "a duration", FIX.into()))?;
        // In lower case, "5M" is minutes and not months.
        let duration = parse_duration(&text.trim().to_lowercase())
            .map_err(|_| Flaw::new(format!("{text:?} is not a duration"), FIX))?;
        if !range.contains(&duration) {
            let (low, high) = (format_duration(*range.start()), format_duration(*range.end()));
            return Err(Flaw::new(format!("{text:?} is out of range"), format!("use {low} to {high}")));
        }
        Ok(duration)
    }
}

pub(super) fn one_of<T: Copy, const N: usize>(choices: [(&'static str, T); N]) -> impl Parser<T> {
    move |value: &DeValue<'_>| {
        let text = text(value, choices[0].0)?;
        let names = choices.map(|(name, _)| format!("{name:?}"));
        let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
        let unknown =
            || Flaw::new(format!("{text:?} is not a choice"), format!("use {}", names.join(" or ")));
        found.map(|&(_, meaning)| meaning).ok_or_else(unknown)
    }
}

/// One item needs no brackets.
pub(super) fn list<T>(example: &'static str, item: impl Parser<T>) -> impl Parser<Vec<T>> {
    move |value: &DeValue<'_>| match value.as_array() {
        Some(items) if items.is_empty() => {
            Err(Flaw::new("the list is empty", format!("write something like {example}, or remove the line")))
        }
        Some(items) => items.iter().map(|value| item(value.get_ref())).collect(),
        None => Ok(vec![item(value)?]),
    }
}

/// Floor control has one octet for an ID's length (TS 24.380 §8.2.3).
pub(super) fn id(value: &DeValue<'_>) -> Parsed<Octets> {
    let id = word(value, "sip:name@fire.example", 255)?;
    Ok(Octets::new(id.to_owned()).expect("a word is neither empty nor too long"))
}

pub(super) fn name(value: &DeValue<'_>) -> Parsed<String> {
    text(value, "fireground").map(str::to_owned)
}

/// The rules are the kernel's, from `dev_valid_name`.
pub(super) fn interface(value: &DeValue<'_>) -> Parsed<String> {
    match word(value, "wlan0", 15)? {
        name if name.contains(['/', ':']) => {
            Err(Flaw::new(format!("{name:?} cannot be an interface"), "use a name that `ip link` lists"))
        }
        name => Ok(name.to_owned()),
    }
}

pub(super) fn path(value: &DeValue<'_>) -> Parsed<PathBuf> {
    path_like(value, "/run/mcpttd/name")
}

pub(super) fn path_like(value: &DeValue<'_>, example: &str) -> Parsed<PathBuf> {
    match text(value, example)? {
        path if path.ends_with('/') => Err(Flaw::new("it names a directory", "add the name of a file")),
        path => Ok(path.into()),
    }
}

/// `sockaddr_un` holds 108 octets, the last of them a zero.
pub(super) fn socket_path(value: &DeValue<'_>) -> Parsed<PathBuf> {
    match path(value)? {
        path if path.as_os_str().len() > 107 => {
            Err(Flaw::new("it is too long for a Unix socket", "use a path of at most 107 octets"))
        }
        path => Ok(path),
    }
}

/// A name that the system knows, or any number.
pub(super) fn unix_group(value: &DeValue<'_>) -> Parsed<u32> {
    // The highest number means "no group" to the kernel.
    let numbers = 0..=u32::MAX - 1;
    if value.is_integer() {
        return number(numbers)(value);
    }
    let name = text(value, "radio")?;
    let found = Group::from_name(name).map(|group| group.map(|group| group.gid.as_raw()));
    if let Some(gid) = found.ok().flatten().or(name.parse().ok().filter(|gid| numbers.contains(gid))) {
        return Ok(gid);
    }
    let cause = found.err().map(|errno| format!(" ({})", errno.desc())).unwrap_or_default();
    let fix = match Group::from_name(&name.to_lowercase()) {
        Ok(Some(group)) => format!("write {:?}: letter case counts in a group's name", group.name),
        _ => "create it with groupadd, or give a name or a number that `getent group` lists".to_owned(),
    };
    Err(Flaw::new(format!("this machine has no Unix group {name:?}{cause}"), fix))
}

fn address(value: &DeValue<'_>, example: &str) -> Parsed<IpAddr> {
    let text = text(value, example)?;
    let fix = format!("write it like {example:?}, with no port or prefix length");
    text.parse().map_err(|_| Flaw::new(format!("{text:?} is not an IP address"), fix))
}

pub(super) fn multicast_address(value: &DeValue<'_>) -> Parsed<IpAddr> {
    match address(value, "239.255.80.1")? {
        address if address.is_multicast() => Ok(address),
        address => Err(Flaw::new(
            format!("{address} is not a multicast address"),
            r#"use the group's, like "239.255.80.1" or "ff05::80:1""#,
        )),
    }
}

pub(super) fn unicast_address(value: &DeValue<'_>) -> Parsed<IpAddr> {
    match address(value, "192.0.2.7")? {
        address if address.is_multicast() || address.is_unspecified() => {
            Err(Flaw::new(format!("{address} is not the address of one host"), r#"use one like "192.0.2.7""#))
        }
        address => Ok(address),
    }
}

pub(super) fn endpoint(value: &DeValue<'_>) -> Parsed<SocketAddr> {
    let text = text(value, "127.0.0.1:5004")?;
    let fix = r#"write it like "127.0.0.1:5004" or "[::1]:5004""#;
    let endpoint = text
        .parse()
        .ok()
        .filter(|endpoint: &SocketAddr| endpoint.port() != 0 && !endpoint.ip().is_multicast());
    endpoint.ok_or_else(|| Flaw::new(format!("{text:?} is not a unicast address and port"), fix))
}
