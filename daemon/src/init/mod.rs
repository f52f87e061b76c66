//! `mcpttd --init`: a first configuration, from a user ID and an interface.

mod group;
mod place;

use std::collections::BTreeSet;
use std::path::Path;

use mcptt_protocol::api::printable;
use nix::ifaddrs::{InterfaceAddress, getifaddrs};
use nix::net::if_::InterfaceFlags;

use crate::config::{self, Flaw, Settings};
use group::Group;
use place::Place;

#[derive(clap::Args)]
#[command(next_help_heading = "A first configuration")]
#[group(skip)]
pub(crate) struct Options {
    /// Write the configuration file, which must not exist yet, and exit
    #[arg(long, conflicts_with = "check")]
    pub(crate) init: bool,

    /// This radio's MCPTT user ID, such as sip:engine1@fire.example. It must differ from every other radio's
    #[arg(long, value_name = "ID", requires = "init")]
    user: Option<String>,

    /// The network interface that reaches the other radios. Leave it out to see which there are
    #[arg(long, value_name = "NAME", requires = "init")]
    interface: Option<String>,

    /// The group, if not fireground: a name in the user's domain, or a whole ID. It may be given more than once
    #[arg(long, value_name = "NAME", requires = "init")]
    group: Vec<String>,
}

/// Returns what to tell the user. The error is a report for them, and nothing has been written then.
pub(crate) fn run(options: &Options, file: &Path) -> Result<String, String> {
    let interfaces: Vec<_> =
        getifaddrs().map_err(|error| format!("cannot list the interfaces: {error}"))?.collect();
    let user = options.user.as_deref().map(str::trim).ok_or_else(|| {
        report("--init needs this radio's user ID", "add one like --user sip:engine1@fire.example")
    });
    let (user, interface) = match (user, choose(options.interface.as_deref(), &interfaces)) {
        (Err(first), Err(second)) => return Err(format!("{first}\nmcpttd: {second}")),
        (user, interface) => (user?, interface?),
    };
    let groups = Group::all(&options.group, user)?;
    let place = Place::of(file)?;
    let text = compose(user, interface, &groups, &place);
    let settings = validate(&text)?;
    place.write(&text)?;

    let mut lines = vec![format!("Wrote {}.", file.display())];
    lines.extend(groups.iter().map(|Group { name, id, address }| {
        format!("Group {name} is {id} at {address}. Every member needs that ID and address.")
    }));
    let warnings = settings.warnings.into_iter().chain(unreadiness(interface, &interfaces));
    lines.extend(warnings.map(|warning| format!("Warning: {warning}.")));
    lines.extend([String::new(), "Next:".to_owned()]);
    lines.extend(place.next_steps().iter().map(|step| format!("  {step}")));
    Ok(lines.iter().map(|line| printable(line)).collect::<Vec<_>>().join("\n"))
}

fn report(what: &str, fix: &str) -> String {
    format!("{}\n  fix: {}", printable(what), printable(fix))
}

/// It is never guessed: the wrong one would put an emergency on the wrong network.
fn choose<'a>(wanted: Option<&'a str>, interfaces: &[InterfaceAddress]) -> Result<&'a str, String> {
    // An IPv4 address may be listed under a label, such as "wlan0:1".
    let names: BTreeSet<_> = interfaces
        .iter()
        .map(|entry| entry.interface_name.as_str())
        .filter(|name| !name.contains(':'))
        .collect();
    let what = match wanted.map(str::trim) {
        Some(name) if names.contains(name) => return Ok(name),
        Some(name) => format!("this machine has no interface {name:?}"),
        None => "--init needs the interface that reaches the other radios".to_owned(),
    };
    let rows = names.iter().map(|name| {
        let state = state(name, interfaces).unwrap_or_else(str::to_owned);
        format!("\n    {:<15}  {state}", printable(name))
    });
    Err(report(&what, "name one of these with --interface") + &rows.collect::<String>())
}

/// Its IPv4 address, or why it would reach no other machine.
fn state(name: &str, interfaces: &[InterfaceAddress]) -> Result<String, &'static str> {
    let entries = || interfaces.iter().filter(|entry| entry.interface_name.split(':').next() == Some(name));
    let has = |flag| entries().any(|entry| entry.flags.contains(flag));
    let address = entries().find_map(|entry| Some(entry.address?.as_sockaddr_in()?.ip()));
    match address {
        _ if has(InterfaceFlags::IFF_LOOPBACK) => Err("reaches only this machine"),
        _ if !has(InterfaceFlags::IFF_UP) => Err("is down"),
        _ if !has(InterfaceFlags::IFF_RUNNING) => Err("has no carrier"),
        _ if !has(InterfaceFlags::IFF_MULTICAST) => Err("does not offer multicast"),
        None => Err("has no IPv4 address"),
        Some(address) => Ok(address.to_string()),
    }
}

fn unreadiness(name: &str, interfaces: &[InterfaceAddress]) -> Option<String> {
    state(name, interfaces).err().map(|why| format!("{name} {why}"))
}

fn compose(user: &str, interface: &str, groups: &[Group], place: &Place) -> String {
    let organization = group::domain(user)
        .map(|domain| format!("# Sent with alerts.\norganization = {}\n", quoted(&domain)))
        .unwrap_or_default();
    let mut text = format!(
        "# One radio. `man mcpttd.toml` lists every key, and `mcpttd --check` finds mistakes.\n# After a change, reload the daemon; for a new user ID, restart it.\n\n\
         [user]\n# Must differ from every other radio's.\nid = {}\n{organization}\n\
         [network]\n# Nothing is sent or joined on any other interface.\ninterface = {}\n",
        quoted(user),
        quoted(interface)
    );
    if let Some(socket) = place.socket() {
        text += &format!(
            "\n[control]\n# Give mcpttctl this with --socket or MCPTTD_SOCKET.\nsocket = {}\n",
            quoted(socket)
        );
    }
    text += "\n# Every member of a group needs the same id and address. The name is for your commands.\n\
             # Without keys, anybody on the link can listen and take part: see key_file in the manual.";
    for Group { name, id, address } in groups {
        text +=
            &format!("\n[[group]]\nname = {}\nid = {}\naddress = \"{address}\"\n", quoted(name), quoted(id));
    }
    text
}

/// A TOML basic string.
fn quoted(text: &str) -> String {
    let escaped = text.chars().map(|c| match c {
        '"' | '\\' => format!("\\{c}"),
        c if c.is_control() => format!("\\u{:04X}", u32::from(c)),
        c => c.to_string(),
    });
    format!("\"{}\"", escaped.collect::<String>())
}

/// By the daemon's own reader. Lines are not named, since the user has seen none.
fn validate(text: &str) -> Result<Settings, String> {
    config::read(text, &|_| Err(Flaw::new("there is none yet", "remove it"))).map_err(|problems| {
        let reports: Vec<_> = problems.iter().map(|problem| report(&problem.what, &problem.fix)).collect();
        reports.join("\nmcpttd: ")
    })
}
