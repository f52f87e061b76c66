//! A drill's keys. Each follows from its name, so a drill needs no file, and they keep nothing secret.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use mcptt_protocol::keys::{Key, Keys};

use super::Cast;

const EXTENSION: &str = ".key";

/// The file for a setting's value, if the setting names one.
pub(super) fn file_name(setting: &str, value: &str) -> Option<String> {
    (setting.rsplit('.').next() == Some("key_file"))
        .then(|| format!("{}{EXTENSION}", value.trim().to_lowercase()))
}

/// In `blue+red.key`, blue is sent with and red is accepted too. The error is what is wrong, and a fix.
pub(super) fn made_up(file: &Path) -> Result<Keys, [String; 2]> {
    let names = file.to_str().and_then(|file| file.strip_suffix(EXTENSION)).unwrap_or_default();
    let flaw =
        |what: String| [what, "the lab makes up its keys: give a name such as blue, or blue+red".to_owned()];
    let mut all = names.split('+').map(|name| {
        let is_plain =
            (1..=20).contains(&name.len()) && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
        is_plain.then(|| key(name)).ok_or_else(|| flaw(format!("{name:?} is not a key's name")))
    });
    let mut keys = Keys::new(all.next().expect("a split has a first part")?);
    all.try_for_each(|key| keys.add(key?).map_err(|error| flaw(error.to_string())))?;
    Ok(keys)
}

fn key(name: &str) -> Key {
    let seed = name.bytes().fold(0, |seed, octet| fastrand::Rng::with_seed(seed ^ u64::from(octet)).u64(..));
    let mut random = fastrand::Rng::with_seed(seed);
    Key::new(random.u32(..).to_be_bytes(), random.u128(..).to_be_bytes(), random.u128(..).to_be_bytes())
}

impl Cast {
    /// The files that the radios' configurations name.
    pub(crate) fn write_keys(&self, directory: &Path) -> io::Result<()> {
        let settings = self.members.iter().flat_map(|member| &member.settings);
        let files = settings.filter_map(|((_, name), setting)| file_name(name, &setting.value.text));
        for file in files.collect::<std::collections::BTreeSet<_>>() {
            let keys = made_up(file.as_ref()).map_err(|[what, _]| io::Error::other(what))?;
            let mut file = File::options()
                .write(true)
                .create(true)
                .truncate(true)
                .mode(0o600)
                .open(directory.join(file))?;
            file.write_all(keys.to_file().as_bytes())?;
        }
        Ok(())
    }
}
