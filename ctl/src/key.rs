//! `mcpttctl key`: makes and changes key files. It shows keys only by their IDs.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::Path;

use mcptt_protocol::keys::{Key, KeyError, KeyId, Keys};
use serde_json::json;

use crate::cli::{Failure, note};
use crate::options::KeyVerb;

const MAX_SIZE: u64 = 64 << 10;

pub(crate) fn run(verb: &KeyVerb, json: bool) -> Result<(), Failure> {
    let (keys, advice) = match verb {
        KeyVerb::New { file } => (
            create(file)?,
            "Copy it to each radio, owned by the daemon's user with mode 600, and name it as key_file.",
        ),
        KeyVerb::List { file } => (KeyFile::open(file)?.keys, ""),
        KeyVerb::Add { file } => {
            let key = draw()?;
            let keys = KeyFile::open(file)?.change(|keys| keys.add(key))?;
            (keys, "Copy it to each radio and reload. Once all have it, go on with `key use`.")
        }
        KeyVerb::Use { file, id } => (
            KeyFile::open(file)?
                .change(|keys| keys.send_with(id.or(keys.ids().last()).unwrap_or(keys.sending())))?,
            "Copy it to each radio and reload. Once all have it, go on with `key drop`.",
        ),
        KeyVerb::Drop { file, id } => {
            let file = KeyFile::open(file)?;
            let older = file.keys.ids().take_while(|&id| id != file.keys.sending());
            let unwanted: Vec<KeyId> = id.map_or_else(|| older.collect(), |id| vec![id]);
            if unwanted.is_empty() {
                let message =
                    "No key is older than the one that is sent with. Run `key use` first, or give an ID.";
                return Err(Failure::Failed(message.to_owned()));
            }
            let keys = file.change(|keys| unwanted.into_iter().try_for_each(|id| keys.remove(id)))?;
            (keys, "Copy it to each radio and reload.")
        }
    };
    print(&keys, json).map_err(Failure::Output)?;
    if !advice.is_empty() {
        note(advice);
    }
    Ok(())
}

pub(crate) struct KeyFile<'a> {
    pub(crate) keys: Keys,
    path: &'a Path,
    text: String,
    metadata: Metadata,
}

impl<'a> KeyFile<'a> {
    /// A file that the daemon would refuse is refused here too.
    pub(crate) fn open(path: &'a Path) -> Result<Self, Failure> {
        let name = path.display();
        let unusable =
            |problem: &dyn std::fmt::Display| Failure::Usage(format!("cannot use {name}: {problem}"));
        let metadata = fs::metadata(path).map_err(|error| unusable(&error))?;
        if !metadata.is_file() || metadata.len() > MAX_SIZE {
            return Err(unusable(&"it is not a key file"));
        }
        let text = String::from_utf8_lossy(&fs::read(path).map_err(|error| unusable(&error))?).into_owned();
        let keys = Keys::parse(&text).map_err(|error| unusable(&error))?;
        if metadata.mode() & 0o077 != 0 {
            return Err(unusable(&format_args!(
                "others than its owner have access to it. Run chmod 600 {name}"
            )));
        }
        Ok(Self { keys, path, text, metadata })
    }

    fn change(mut self, change: impl FnOnce(&mut Keys) -> Result<(), KeyError>) -> Result<Keys, Failure> {
        let name = self.path.display();
        change(&mut self.keys).map_err(|error| Failure::Failed(format!("{name} is unchanged: {error}.")))?;
        self.replace().map_err(|error| Failure::Failed(format!("cannot write {name}: {error}")))?;
        Ok(self.keys)
    }

    /// A daemon that reloads meanwhile reads the old file or the new one, and so does one after a power cut.
    fn replace(&self) -> io::Result<()> {
        let path = fs::canonicalize(self.path)?;
        let draft = path.with_added_extension(format!("{}.new", std::process::id()));
        let file = write_new(&draft, &self.keys.update_file(&self.text))?;
        // Root changes the keys, and the daemon's user must still be able to read them.
        let kept = fchown(&file, Some(self.metadata.uid()), None).and_then(|()| fs::rename(&draft, &path));
        kept.inspect_err(|_| drop(fs::remove_file(&draft)))?;
        path.parent().map_or(Ok(()), |directory| File::open(directory)?.sync_all())
    }
}

fn create(path: &Path) -> Result<Keys, Failure> {
    let (keys, name) = (Keys::new(draw()?), path.display());
    write_new(path, &keys.to_file()).map(|_| keys).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => Failure::Failed(format!(
            "{name} exists, and is left as it is. To change its keys, begin with `key add`."
        )),
        _ => Failure::Failed(format!("cannot write {name}: {error}")),
    })
}

fn write_new(path: &Path, text: &str) -> io::Result<File> {
    let mut file = File::options().write(true).create_new(true).mode(0o600).open(path)?;
    let written = file.write_all(text.as_bytes()).and_then(|()| file.sync_all());
    written.map(|()| file).inspect_err(|_| drop(fs::remove_file(path)))
}

fn draw() -> Result<Key, Failure> {
    fn random<const N: usize>() -> Result<[u8; N], Failure> {
        let mut octets = [0; N];
        getrandom::fill(&mut octets).map_err(|error| Failure::Failed(format!("no entropy: {error}")))?;
        Ok(octets)
    }
    Ok(Key::new(random()?, random()?, random()?))
}

fn print(keys: &Keys, json: bool) -> io::Result<()> {
    keys.ids().try_for_each(|id| match id == keys.sending() {
        sends if json => writeln!(io::stdout(), "{}", json!({"id": id.to_string(), "sends": sends})),
        sends => writeln!(io::stdout(), "{id} {}", if sends { "send" } else { "accept" }),
    })
}
