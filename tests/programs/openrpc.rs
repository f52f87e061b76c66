//! The OpenRPC document, judged by python3-jsonschema against the meta-schema and against real daemons.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use crate::cell_broadcast::Gateway;
use crate::support::*;

const DOCUMENT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/openrpc.json");
const JUDGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/programs/openrpc/judge.py");
const FRAME: &str = "FP/SdyGjVPacKdfLrV72+RRHR1T+X1x353R8HuXcTN3A";

fn document() -> Value {
    serde_json::from_slice(&fs::read(DOCUMENT).unwrap()).unwrap()
}

fn judge(document: &Value, mode: &str, lines: &str) -> Result<(), String> {
    let directory = tempfile::tempdir().unwrap();
    let [document_file, file] = ["document", "lines"].map(|name| directory.path().join(name));
    fs::write(&document_file, document.to_string()).unwrap();
    fs::write(&file, lines).unwrap();
    // Debian's own, which sees Debian's packages.
    let output =
        Command::new("/usr/bin/python3").arg(JUDGE).arg(document_file).arg(mode).arg(file).output().unwrap();
    if output.status.success() { Ok(()) } else { Err(String::from_utf8_lossy(&output.stderr).into_owned()) }
}

#[test]
#[ignore = "needs npm, its registry, and python3-jsonschema"]
fn the_document_fits_openrpcs_meta_schema() {
    let directory = Path::new(env!("CARGO_TARGET_TMPDIR")).join("openrpc");
    let mut npm = Command::new("npm");
    npm.args(["install", "--prefer-offline", "--ignore-scripts", "--no-audit", "--prefix"]).arg(&directory);
    Process::spawn(npm.args(["@open-rpc/meta-schema@1.14.9", "@json-schema-tools/meta-schema@1.8.0"]))
        .exits(0);
    let print = "console.log(JSON.stringify(require('@open-rpc/meta-schema').openrpcDocument));\
                 console.log(JSON.stringify(require('@json-schema-tools/meta-schema').jsonSchema))";
    let metas = Process::spawn(Command::new("node").args(["-e", print]).current_dir(&directory)).exits(0);

    judge(&document(), "meta", &metas).unwrap_or_else(|problem| panic!("{problem}"));
    for part in ["/methods/2/params/0/required", "/components/schemas/Packets/type"] {
        let mut spoilt = document();
        *spoilt.pointer_mut(part).unwrap() = json!("perhaps");
        assert!(judge(&spoilt, "meta", &metas).unwrap_err().contains("perhaps"));
    }
}

/// A connection that keeps all that comes, each with the name of its method.
struct Recorder {
    rpc: Rpc,
    messages: Vec<(String, Value)>,
    /// How many of them have been looked through for an event.
    seen: usize,
}

impl Recorder {
    fn new(radio: &Radio) -> Self {
        let mut recorder = Self { rpc: radio.connect(), messages: Vec::new(), seen: 0 };
        recorder.call("subscribe", json!({}));
        recorder.call("speech.subscribe", json!({"group": "fireground"}));
        recorder
    }

    /// Returns whether it is a reply, which is then one to `method`.
    fn read(&mut self, method: &str) -> bool {
        let message = self.rpc.read().unwrap();
        let is_reply = message.get("id").is_some();
        self.messages.push((message["method"].as_str().unwrap_or(method).to_owned(), message));
        is_reply
    }

    fn call(&mut self, method: &str, params: Value) {
        self.rpc.write(format!("{}\n", Rpc::request(method, params)));
        while !self.read(method) {}
    }

    fn act(&mut self, method: &str) {
        self.call(method, json!({"group": "fireground"}));
    }

    /// The status is taken then too.
    fn until(&mut self, kind: &str) {
        while self.messages.get(self.seen).is_none_or(|(_, message)| message["params"]["kind"] != kind) {
            if self.seen < self.messages.len() {
                self.seen += 1;
            } else {
                self.read("");
            }
        }
        self.seen += 1;
        self.call("status", json!({}));
    }
}

/// Uses every method so that it succeeds.
fn work_an_incident(chief: &mut Recorder, medic: &mut Recorder) {
    chief.act("call.start");
    medic.until("call.incoming");
    medic.act("call.reject");
    chief.call("call.upgrade", json!({"group": "fireground", "type": "emergency"}));
    medic.until("call.incoming");
    medic.act("call.accept");
    chief.act("call.downgrade");
    medic.until("call.downgraded");

    chief.act("floor.request");
    chief.until("floor.granted");
    chief.call("speech.send", json!({"group": "fireground", "frames": FRAME.repeat(150)}));
    medic.until("floor.taken");
    medic.act("floor.request");
    medic.until("floor.queued");
    medic.act("floor.position");
    medic.act("floor.release");
    chief.act("floor.release");
    chief.until("floor.released");
    chief.act("call.release");

    for answer in ["broadcast.accept", "broadcast.reject"] {
        chief.act("broadcast.start");
        medic.until("broadcast.incoming");
        medic.act(answer);
        chief.act("broadcast.release");
        medic.until("broadcast.ended");
    }
    medic.call("alert.raise", json!({"group": "fireground", "location": "roof"}));
    medic.until("alert.acknowledged");
    chief.until("alert.raised");
    medic.call("call.start", json!({"peer": "chief", "mode": "manual"}));
    chief.until("call.incoming");
    chief.call("call.accept", json!({"peer": "medic"}));
    medic.until("call.established");
    medic.call("call.release", json!({"peer": "chief"}));
    medic.act("alert.cancel");
    chief.until("alert.cleared");
}

#[test]
#[ignore = "needs python3-jsonschema"]
fn what_real_daemons_send_fits_the_document() {
    in_lab(|lab| {
        let settings = format!("user.answer = \"manual\"\n{}queue = 4\n", fireground());
        let radios = ["chief", "medic"].map(|name| lab.radio(name, &settings));
        let [mut chief, mut medic] = [&radios[0], &radios[1]].map(Recorder::new);
        work_an_incident(&mut chief, &mut medic);

        // A radio with a key, and a call of another group.
        radios[0].ctl("key new fire.key").exits(0);
        let mut keyed = lab.radio("engine", &format!("{}key_file = \"fire.key\"\n", fireground()));
        let mut engine = Recorder::new(&keyed);
        lab.tap(IPV4)
            .send(&announcement("other", &id("x"), 1, mcptt_protocol::api::CallType::Basic))
            .unwrap();
        engine.act("call.start");
        keyed.await_status("both", |status| {
            status["anomalies"].is_array() && status["protection"][0]["mismatches"][0].is_object()
        });
        engine.call("status", json!({}));

        let gateway = Gateway::new(lab, "");
        let mut warned = Recorder::new(&gateway.radio);
        gateway.warn(4352, 0x301, "Earthquake");
        warned.until("warning.received");

        let document = document();
        let names =
            || document["methods"].as_array().unwrap().iter().map(|method| method["name"].as_str().unwrap());
        for name in names() {
            for params in [json!({"group": "fireground"}), json!({"group": "none"}), json!({"peer": "none"})]
            {
                engine.call(name, params);
            }
        }

        let messages = [chief.messages, medic.messages, engine.messages, warned.messages].concat();
        let done = messages.iter().filter(|(_, message)| message.get("error").is_none());
        let done: BTreeSet<&str> = done.map(|(name, _)| name.as_str()).collect();
        assert_eq!(done, names().chain(["event", "speech"]).collect());
        let lines: String = messages.iter().map(|message| format!("{}\n", json!(message))).collect();
        judge(&document, "today", &lines).unwrap_or_else(|problem| panic!("{problem}"));
    });
}

#[test]
#[ignore = "needs python3-jsonschema"]
fn the_document_admits_a_later_release_and_no_nonsense() {
    let event = |mut fields: Value| {
        (fields["seq"], fields["time"]) = (json!(1), json!("2027-01-15T08:00:00.000Z"));
        json!(["event", {"params": fields}]).to_string()
    };
    for later in [
        json!({"kind": "video.started"}),
        json!({"kind": "floor.lost", "reason": "jammed"}),
        json!({"kind": "link.up", "speed": 54}),
    ] {
        assert_eq!(judge(&document(), "later", &event(later.clone())), Ok(()));
        assert!(judge(&document(), "today", &event(later)).unwrap_err().contains("ValidationError"));
    }
    let typeless = event(json!({"kind": "call.established"}));
    assert!(judge(&document(), "later", &typeless).unwrap_err().contains("ValidationError"));
}
