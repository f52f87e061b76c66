//! `speech.send` comes fifty times a second, so its usual form is read with no new memory.

use mcptt_protocol::api::{Request, Target, Utterance};
use serde::{Deserialize, Deserializer};

use super::rpc::VERSION;

const METHOD: &str = "speech.send";

/// A longer line is not the usual form.
const LONGEST: usize = 2048;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Envelope<'a> {
    jsonrpc: &'a str,
    #[serde(default, deserialize_with = "not_null")]
    id: Option<u64>,
    method: &'a str,
    params: Params<'a>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Params<'a> {
    group: Option<&'a str>,
    peer: Option<&'a str>,
    press: Option<u64>,
    frames: &'a str,
}

/// A null ID gets a reply, and a missing one does not.
fn not_null<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<u64>, D::Error> {
    u64::deserialize(deserializer).map(Some)
}

/// The last one of a connection.
pub(crate) struct SpeechCall(Request);

impl Default for SpeechCall {
    fn default() -> Self {
        Self(Request::Speak(Utterance::for_group("", None, Vec::new())))
    }
}

impl SpeechCall {
    /// The ID and the request. `None` for anything else, good or bad, which is for [`super::rpc::Line::parse`].
    pub(crate) fn read(&mut self, line: &[u8]) -> Option<(Option<u64>, &Request)> {
        // Serde would take an array for an object.
        let line = str::from_utf8(line)
            .ok()
            .filter(|line| line.len() <= LONGEST && line.contains(METHOD) && !line.contains('['))?;
        let Envelope { jsonrpc: VERSION, id, method: METHOD, params } = serde_json::from_str(line).ok()?
        else {
            return None;
        };
        let Request::Speak(speech) = &mut self.0 else { return None };
        match (params.group, params.peer, &mut speech.target) {
            (Some(new), None, Target::Group(old)) | (None, Some(new), Target::Peer(old)) => {
                new.clone_into(old)
            }
            (Some(group), None, target) => *target = Target::Group(group.to_owned()),
            (None, Some(peer), target) => *target = Target::Peer(peer.to_owned()),
            _ => return None,
        }
        speech.press = params.press;
        speech.read_frames(params.frames)?;
        Some((id, &self.0))
    }
}

#[cfg(test)]
mod tests {
    use super::super::rpc::{Call, Line};
    use super::*;

    #[test]
    fn it_agrees_with_the_general_reader_or_leaves_the_line_to_it() {
        let (mut call, mut taken) = (SpeechCall::default(), 0);
        for id in ["", r#""id":7,"#, r#""id":null,"#, r#""id":"a","#, r#""id":-1,"#, r#""id":1,"id":2,"#] {
            for target in [
                r#""group":"g""#,
                r#""peer":"p""#,
                r#""group":"g","peer":"p""#,
                r#""group":"\u0067""#,
                r#""x":1"#,
            ] {
                for rest in [
                    r#""frames":"TAECAwQF","press":3"#,
                    r#""frames":"fHw=","press":null"#,
                    r#""frames":"TA==""#,
                ] {
                    let line = format!(
                        r#"{{"jsonrpc":"2.0",{id}"method":"speech.send","params":{{{target},{rest}}}}}"#
                    );
                    if let Some((id, request)) = call.read(line.as_bytes()) {
                        let same = Call { id: id.map(Into::into), request: Ok(request.clone()) };
                        assert_eq!(Line::parse(line.as_bytes()), Line::Single(same));
                        taken += 1;
                    }
                }
            }
        }
        assert_eq!(taken, 2 * 2 * 2);
        assert!(
            call.read(br#"{"jsonrpc":"2.0","method":"speech.send","params":["g",null,null,"fA=="]}"#)
                .is_none()
        );
    }
}
