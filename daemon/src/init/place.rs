//! Where the file goes. That decides where the control socket is, and how the daemon is started.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};

use mcptt_protocol::api::printable;
use nix::errno::Errno;

use super::report;
use crate::config::with_suffix;

/// The units read `mcpttd.toml` here, and `NAME.toml` for `mcpttd@NAME`.
const SYSTEM_DIRECTORY: &str = "/etc/mcpttd";

const DEFAULT_SOCKET: &str = "/run/mcpttd/control.sock";

const UNIT_DIRECTORIES: [&str; 4] = [
    "/etc/systemd/system",
    "/usr/local/lib/systemd/system",
    "/usr/lib/systemd/system",
    "/lib/systemd/system",
];

/// `sockaddr_un` holds 108 octets, the last of them a zero.
const LONGEST_SOCKET: usize = 107;

pub(super) struct Place {
    /// Absolute.
    file: PathBuf,
    socket: String,
    /// The systemd unit that reads the file.
    unit: Option<String>,
}

impl Place {
    pub(super) fn of(given: &Path) -> Result<Self, String> {
        let no_file =
            || report(&format!("{} is not a file's name", given.display()), "name one like radio.toml");
        let file = std::path::absolute(given).map_err(|_| no_file())?;
        if file.is_dir() || given.as_os_str().as_encoded_bytes().ends_with(b"/") {
            return Err(no_file());
        }
        let name = file.file_stem().ok_or_else(no_file)?.to_string_lossy().into_owned();
        let is_a_units = file == Path::new(SYSTEM_DIRECTORY).join(format!("{name}.toml"))
            && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
        if is_a_units && name == "mcpttd" {
            return Ok(Self { file, socket: DEFAULT_SOCKET.to_owned(), unit: Some(name) });
        }
        let socket = format!("{name}.sock");
        let choices = if file.starts_with("/etc") {
            vec![PathBuf::from(format!("/run/mcpttd-{name}/control.sock"))]
        } else {
            // Whoever can write the file can write beside it.
            let runtime =
                std::env::var_os("XDG_RUNTIME_DIR").map(|directory| Path::new(&directory).join("mcpttd"));
            [file.with_file_name(&socket)]
                .into_iter()
                .chain(runtime.map(|runtime| runtime.join(&socket)))
                .collect()
        };
        let usable = |path: &&str| path.len() <= LONGEST_SOCKET && printable(path) == *path;
        let socket =
            choices.iter().filter(|path| **path != file).filter_map(|path| path.to_str()).find(usable);
        let socket = socket.ok_or_else(|| {
            report(
                &format!("{} will not do for the control socket", choices[0].display()),
                &format!("give --config a plain path that ends in .toml, of under {LONGEST_SOCKET} octets"),
            )
        })?;
        Ok(Self { file, socket: socket.to_owned(), unit: is_a_units.then(|| format!("mcpttd@{name}")) })
    }

    /// For `control.socket`. A unit gives the daemon its own.
    pub(super) fn socket(&self) -> Option<&str> {
        self.unit.is_none().then_some(&self.socket)
    }

    pub(super) fn write(&self, text: &str) -> Result<(), String> {
        let name = self.file.display();
        create(&self.file, text).map_err(|error| match error.kind() {
            // Also if the directory may not be written.
            _ if self.file.symlink_metadata().is_ok() => report(
                &format!("{name} exists, and is left as it is"),
                "edit it or remove it, and then restart any daemon that uses it; or name another file with --config",
            ),
            ErrorKind::PermissionDenied => report(
                &format!("cannot write {name}: {error}"),
                "use sudo, or name a file of your own with --config radio.toml",
            ),
            _ => report(&format!("cannot write {name}: {error}"), "name another file with --config"),
        })
    }

    /// Commands for a shell.
    pub(super) fn next_steps(&self) -> Vec<String> {
        let sudo = if self.file.starts_with("/etc") { "sudo " } else { "" };
        let (file, socket) = (shell_word(&self.file.to_string_lossy()), shell_word(&self.socket));
        let start = match &self.unit {
            Some(unit) if is_installed(unit) => format!("sudo systemctl enable --now {unit}"),
            Some(_) if self.socket != DEFAULT_SOCKET => {
                format!("sudo -b env MCPTTD_DEFAULT_SOCKET={socket} mcpttd --config {file}")
            }
            _ if sudo.is_empty() => format!("mcpttd --config {file} &"),
            _ => format!("sudo -b mcpttd --config {file}"),
        };
        let socket =
            if self.socket == DEFAULT_SOCKET { String::new() } else { format!(" --socket {socket}") };
        let client = |verb, why| format!("{sudo}mcpttctl{socket} {verb:<6}  # {why}");
        vec![
            start,
            client("top", "watch the radio, and call"),
            client("doctor", "if other radios are not heard"),
        ]
    }
}

/// The package has the units, and `cargo install` does not.
fn is_installed(unit: &str) -> bool {
    let file = if unit.contains('@') { "mcpttd@.service" } else { "mcpttd.service" };
    UNIT_DIRECTORIES.iter().any(|directory| Path::new(directory).join(file).exists())
}

fn shell_word(text: &str) -> String {
    if text.chars().all(|c| c.is_ascii_alphanumeric() || "/-_.@+".contains(c)) {
        return text.to_owned();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}

/// The file appears whole or not at all, and never in another's place.
fn create(file: &Path, text: &str) -> io::Result<()> {
    let directory = file.parent().ok_or(ErrorKind::InvalidInput)?;
    create_directory(directory)?;
    let draft = with_suffix(file, &format!(".{}.new", std::process::id()));
    write_new(&draft, text)?;
    // Unlike a rename, a link replaces nothing.
    let linked = fs::hard_link(&draft, file);
    let _ = fs::remove_file(&draft);
    match linked {
        // FAT has no links.
        Err(error) if is_unsupported(&error) => write_new(file, text)?,
        linked => linked?,
    }
    // A gateway's power is often pulled.
    let _ = File::open(directory).and_then(|directory| directory.sync_all());
    Ok(())
}

/// Whatever the umask, the service's user can read it. It holds no secret.
fn write_new(path: &Path, text: &str) -> io::Result<()> {
    let mut file = File::create_new(path)?;
    let written = match file.set_permissions(Permissions::from_mode(0o644)) {
        Err(error) if !is_unsupported(&error) => Err(error),
        _ => file.write_all(text.as_bytes()).and_then(|()| file.sync_all()),
    };
    written.inspect_err(|_| drop(fs::remove_file(path)))
}

fn is_unsupported(error: &io::Error) -> bool {
    matches!(
        error.raw_os_error().map(Errno::from_raw),
        Some(Errno::EPERM | Errno::EOPNOTSUPP | Errno::ENOSYS)
    )
}

/// Likewise that user can pass through a new directory in `/etc`.
fn create_directory(path: &Path) -> io::Result<()> {
    let missing: Vec<_> = path.ancestors().take_while(|directory| !directory.exists()).collect();
    DirBuilder::new().recursive(true).mode(0o755).create(path)?;
    let mut shared = missing.into_iter().filter(|directory| directory.starts_with("/etc"));
    shared.try_for_each(|directory| fs::set_permissions(directory, Permissions::from_mode(0o755)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_files_place_decides_the_socket_and_the_unit() {
        for (file, socket, unit) in [
            ("/etc/mcpttd/mcpttd.toml", None, Some("mcpttd")),
            ("/etc//mcpttd/./vhf-2.toml", None, Some("mcpttd@vhf-2")),
            ("/etc/mcpttd/two words.toml", Some("/run/mcpttd-two words/control.sock"), None),
            ("/etc/radio.conf", Some("/run/mcpttd-radio/control.sock"), None),
            ("/home/pi/mcpttd.toml", Some("/home/pi/mcpttd.sock"), None),
        ] {
            let place = Place::of(Path::new(file)).unwrap();
            assert_eq!((place.socket(), place.unit.as_deref()), (socket, unit), "{file}");
        }
        for file in ["/", "/nowhere/", ""] {
            assert!(Place::of(Path::new(file)).is_err(), "{file}");
        }
    }
}
