//! Reads a request in its usual form straight from its line. That gets PTT to the air sooner, and `speech.send`,
//! which comes fifty times a second, needs no new memory.

use mcptt_protocol::api::{Request, Target, Utterance};
use serde::{Deserialize, Deserializer};

use super::rpc::VERSION;

/// A longer line is not the usual form.
const LONGEST: usize = 2048;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Envelope<'a> {
    jsonrpc: &'a str,
    #[serde(default, deserialize_with = "present")]
    id: Option<u64>,
    method: &'a str,
    params: Params<'a>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Params<'a> {
    #[serde(default, deserialize_with = "present")]
    group: Option<&'a str>,
    #[serde(default, deserialize_with = "present")]
    peer: Option<&'a str>,
    #[serde(default, deserialize_with = "present", rename = "type")]
    call_type: Option<&'a str>,
    #[serde(default, deserialize_with = "present")]
    press: Option<Option<u64>>,
    #[serde(default, deserialize_with = "present")]
    frames: Option<&'a str>,
}

/// Null is not the same as missing: a null ID gets a reply, and a null parameter may be one too many.
fn present<'de, D: Deserializer<'de>, T: Deserialize<'de>>(deserializer: D) -> Result<Option<T>, D::Error> {
    T::deserialize(deserializer).map(Some)
}

/// A connection's last request.
pub(crate) struct Usual(Request);

impl Usual {
    pub(crate) fn new() -> Self {
        Self(Request::Status)
    }

    /// The ID and the request. `None` for anything else, good or bad, which is for [`super::rpc::Line::parse`].
    pub(crate) fn read(&mut self, line: &[u8]) -> Option<(Option<u64>, &Request)> {
        // Serde would take an array for an object.
        let line = Some(line).filter(|line| line.len() <= LONGEST && !line.contains(&b'['))?;
        let Envelope { jsonrpc: VERSION, id, method, params } = serde_json::from_slice(line).ok()? else {
            return None;
        };
        match (method, params) {
            ("speech.send", Params { group, peer, call_type: None, press, frames: Some(frames) }) => {
                self.read_speech(group, peer, press.flatten(), frames)?;
            }
            (_, Params { group, peer, call_type, press: None, frames: None }) => {
                let pairs = [("group", group), ("peer", peer), ("type", call_type)];
                let given = pairs.into_iter().filter_map(|(name, text)| Some((name, text?.into())));
                self.0 = Request::parse_pairs(method, given.collect()).ok()?;
            }
            _ => return None,
        }
        Some((id, &self.0))
    }

    fn read_speech(
        &mut self,
        group: Option<&str>,
        peer: Option<&str>,
        press: Option<u64>,
        frames: &str,
    ) -> Option<()> {
        let Request::Speak(speech) = &mut self.0 else {
            self.0 = Request::Speak(Utterance::for_group("", None, Vec::new()));
            return self.read_speech(group, peer, press, frames);
        };
        match (group, peer, &mut speech.target) {
            (Some(new), None, Target::Group(old)) | (None, Some(new), Target::Peer(old)) => {
                new.clone_into(old)
            }
            (Some(group), None, target) => *target = Target::Group(group.to_owned()),
            (None, Some(peer), target) => *target = Target::Peer(peer.to_owned()),
            _ => return None,
        }
        speech.press = press;
        speech.read_frames(frames)
    }
}

#[cfg(test)]
mod tests {
    use super::super::rpc::{Call, Line};
    use super::*;

    const IDS: [&str; 6] =
        ["", r#""id":7,"#, r#""id":null,"#, r#""id":"a","#, r#""id":-1,"#, r#""id":1,"id":2,"#];
    const TARGETS: [&str; 5] =
        [r#""group":"g""#, r#""peer":"p""#, r#""group":"g","peer":"p""#, r#""group":"\u0067""#, r#""x":1"#];
    const RESTS: [&str; 7] = [
        r#","frames":"TAECAwQF","press":3"#,
        r#","frames":"fHw=","press":null"#,
        r#","frames":"TA==""#,
        r#","press":null"#,
        r#","type":null"#,
        r#","type":"emergency""#,
        "",
    ];

    #[test]
    fn it_agrees_with_the_general_reader_or_leaves_the_line_to_it() {
        let (mut usual, mut taken) = (Usual::new(), 0);
        for (id, target) in IDS.into_iter().flat_map(|id| TARGETS.map(|target| (id, target))) {
            for method in ["speech.send", "call.upgrade", "floor.request", "status"] {
                for rest in RESTS {
                    let line =
                        format!(r#"{{"jsonrpc":"2.0",{id}"method":"{method}","params":{{{target}{rest}}}}}"#);
                    if let Some((id, request)) = usual.read(line.as_bytes()) {
                        let same = Call { id: id.map(Into::into), request: Ok(request.clone()) };
                        assert_eq!(Line::parse(line.as_bytes()), Line::Single(same));
                        taken += 1;
                    }
                }
            }
        }
        // Two IDs, two targets, and four pairs of a method and the rest.
        assert_eq!(taken, 2 * 2 * 4);
        assert!(usual.read(br#"{"jsonrpc":"2.0","method":"call.start","params":["g"]}"#).is_none());
    }
}
