//! Cell broadcast in the daemon, and what `mcpttctl` shows of it.

mod cell;
mod relay;

use std::net::{SocketAddr, UdpSocket};
use std::process::Command;

use mcptt_cell_broadcast::wire::{BLOCK_INTERVAL, Frame, Gsmtap, Serial};
use mcptt_cell_broadcast::{Message, wire};

use crate::support::*;

const EXAMPLES: &str = include_str!("../../cell-broadcast/tests/cbch/examples.hex");
const ENGLISH: &str = "Flood warning: move to high ground now.";
const UKRAINIAN: &str = "Увага! Повінь. Негайно перейдіть на підвищену місцевість.";

fn examples() -> Vec<Vec<u8>> {
    let octets = |line: &str| {
        let digits = line.replace(' ', "");
        (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
    };
    EXAMPLES.lines().filter(|line| !line.starts_with('#')).map(octets).collect()
}

/// A radio that listens for GSMTAP, and a socket that sends it.
pub(crate) struct Gateway {
    pub(crate) radio: Radio,
    listen: SocketAddr,
    cell: UdpSocket,
}

impl Gateway {
    /// `settings` are dotted keys.
    pub(crate) fn new(lab: &mut Lab, settings: &str) -> Self {
        let host = lab.add_host();
        let (listen, cell) = (lab.free_port(host), lab.local_socket(host));
        let mut radio = lab.radio_on(host, "gateway", &Self::settings(listen, settings));
        radio.await_link(true);
        Self { radio, listen, cell }
    }

    fn settings(listen: SocketAddr, more: &str) -> String {
        format!("cell_broadcast.listen = \"{listen}\"\n{more}\n{}", fireground())
    }

    fn send(&self, datagram: &[u8]) {
        self.cell.send_to(datagram, self.listen).unwrap();
    }

    pub(crate) fn warn(&self, id: u16, code: u16, text: &str) {
        let pages = Message::new(id, Serial::new(wire::Scope::Plmn, code, 0), text).pages().unwrap();
        for (slot, page) in (0..).zip(pages) {
            for (at, block) in (8 * slot..).zip(page.blocks()) {
                self.send(&Gsmtap::new(1, Frame::at(BLOCK_INTERVAL * at), block).encode());
            }
        }
    }

    /// Returns its part of the status.
    #[track_caller]
    fn await_count(&mut self, name: &str, count: u64) -> Value {
        let is_met = |status: &Value| status["cell_broadcast"]["counts"][name] == count;
        self.radio.await_status(&format!("{count} {name}"), is_met)["cell_broadcast"].take()
    }

    fn subscribe(&self) -> Rpc {
        let mut events = self.radio.connect();
        events.call("subscribe", json!({}));
        events
    }
}

#[test]
fn it_is_off_unless_it_is_configured() {
    in_lab(|lab| {
        let mut radio = lab.radio("chief", &fireground());
        assert_eq!(radio.status().get("cell_broadcast"), None);
        for command in ["warnings", "relay-warnings -- true"] {
            assert!(radio.ctl(command).exits(1).contains("Add [cell_broadcast]"));
        }
    });
}

#[test]
fn the_examples_are_two_events_however_often_and_by_whichever_program_they_are_sent() {
    in_lab(|lab| {
        // osmo-bts, OsmocomBB on an SDCCH/8, and gr-gsm on each: the channel type, and the sub-slot.
        for (channel, sub_slot) in [(0x0f, 0), (0x0c, 0), (0x07, 2), (0x08, 2)] {
            let mut gateway = Gateway::new(lab, "");
            let mut events = gateway.subscribe();
            for mut datagram in [examples(), examples()].concat() {
                (datagram[12], datagram[14]) = (channel, sub_slot);
                gateway.send(&datagram);
            }
            let status = gateway.await_count("blocks", 34);
            gateway.radio.act("broadcast.start", "");

            let [first, second, next] = [(); 3].map(|()| events.read().unwrap()["params"].take());
            let fields = |event: &Value| {
                json!(["kind", "id", "serial", "category", "language", "text"].map(|key| &event[key]))
            };
            assert_eq!(
                fields(&first),
                json!(["warning.received", 4370, 0x4010, "presidential", "en", ENGLISH])
            );
            assert_eq!(
                fields(&second),
                json!(["warning.received", 4371, 0x8123, "extreme", null, UKRAINIAN])
            );
            assert_eq!(next["group"], "fireground");
            assert_eq!(next["seq"].as_u64(), first["seq"].as_u64().map(|seq| seq + 2));
            assert_eq!(
                [&status["warnings"][1]["seq"], &status["counts"]["duplicates"]],
                [&second["seq"], &json!(3)]
            );
        }
    });
}

#[test]
fn a_warning_is_shown_everywhere_and_stays_text() {
    in_lab(|lab| {
        let mut gateway = Gateway::new(lab, "");
        let mut none = gateway.radio.ctl("warnings");
        assert_eq!(none.exits(0), "");
        assert!(none.stderr().contains("NO CELL is heard"));
        let [events, mut wait, follow] = ["events", "wait warning.received", "warnings --follow"]
            .map(|command| gateway.radio.ctl(command));
        [&events, &wait, &follow].into_iter().for_each(|program| program.says("mcpttctl: "));

        gateway.warn(4373, 1, "Storm\x1b[2J\r\n\u{202e}ahead");
        gateway.await_count("messages", 1);
        let shown = r#"PUBLIC WARNING, severe, EU-Alert level 3 [4373 0x4010]: "Storm\u001b[2J \u202eahead""#;
        [events, follow].iter().for_each(|program| program.says(shown));
        let [status, list] = ["status", "warnings"].map(|command| gateway.radio.ctl(command).exits(0));
        assert!(
            [&status, &list, &wait.exits(0)].iter().all(|output| output.contains(shown)),
            "{status}{list}"
        );
        assert!(
            status.contains("ARFCN 1 from 127.0.0.1") && status.contains("blocks: 4, 100.0% of them read")
        );
        let listed: Value = serde_json::from_str(&gateway.radio.ctl("--json warnings").exits(0)).unwrap();
        assert_eq!(listed["text"], "Storm\x1b[2J\r\n\u{202e}ahead");
        gateway.radio.daemon.says(r#"text="Storm\u001b[2J\r\n\u202eahead""#);
        let metrics = gateway.radio.ctl("metrics").exits(0);
        let names = metrics.lines().filter_map(|line| line.strip_prefix("# TYPE mcptt_")?.split(' ').next());
        names.for_each(|name| {
            assert!(include_str!("../../docs/metrics.md").contains(&format!("`{name}")), "{name}")
        });
        assert!(
            metrics.contains("mcptt_cell_broadcast_messages_total{user=\"sip:gateway@fire.example\"} 1\n")
        );
    });
}

#[test]
fn a_warning_that_lacks_a_page_is_shown_as_that() {
    in_lab(|lab| {
        let mut gateway = Gateway::new(lab, "");
        examples()[8..12].iter().for_each(|datagram| gateway.send(datagram));
        assert_eq!(gateway.await_count("blocks", 4)["incomplete"][0]["missing"], json!([2]));
        for command in ["status", "warnings"] {
            gateway
                .radio
                .ctl(command)
                .says("INCOMPLETE PUBLIC WARNING, extreme, EU-Alert level 2 [4371 0x8123]: 1 of");
        }
    });
}

#[test]
fn only_allowed_senders_are_heard_and_a_reload_forgets_nothing() {
    in_lab(|lab| {
        let mut gateway = Gateway::new(lab, "");
        gateway.warn(4371, 1, "first");
        gateway.await_count("messages", 1);
        let reload = |gateway: &mut Gateway, more| {
            lab.configure(gateway.radio.host, "gateway", &Gateway::settings(gateway.listen, more));
            assert_eq!(gateway.radio.hang_up().get("reload_error"), None);
        };
        reload(&mut gateway, "cell_broadcast.allow = [\"127.0.0.2/31\"]");
        gateway.warn(4371, 2, "forged");
        assert_eq!(gateway.await_count("not_allowed", 4)["counts"]["blocks"], 4);
        gateway.radio.daemon.says("cell_broadcast.allow does not have that sender");

        reload(&mut gateway, "cell_broadcast.mode = \"no-drx\"");
        gateway.warn(4371, 1, "first");
        let status = gateway.await_count("blocks", 8);
        assert_eq!([&status["counts"]["messages"], &status["counts"]["blocks_read"]], [1, 5]);

        lab.configure(gateway.radio.host, "gateway", &fireground());
        assert_eq!(gateway.radio.hang_up().get("cell_broadcast"), None);
        lab.host(gateway.radio.host).run(|| Ok(UdpSocket::bind(gateway.listen)?)).unwrap();
    });
}

#[test]
fn a_host_on_the_link_is_not_allowed_until_it_is_named() {
    in_namespaces(|lab| {
        let (host, far) = (lab.add_host(), lab.add_host());
        let cell = lab.host(far).run(|| Ok(UdpSocket::bind("0.0.0.0:0")?)).unwrap();
        let unicast = "cell_broadcast.listen = \"[::]:4729\"\n".to_owned();
        let allow = format!("cell_broadcast.allow = \"{}\"\n", lab.host(far).ipv4());
        // As osmo-bts-virtual sends it.
        let multicast = format!(
            "cell_broadcast.listen = \"239.193.23.1:4729\"\ncell_broadcast.interface = {:?}\n{allow}",
            lab.host(host).interface
        );
        for (settings, is_multicast, counter) in [
            (unicast.clone(), false, "not_allowed"),
            (unicast + &allow, false, "blocks"),
            (multicast, true, "blocks"),
        ] {
            let mut radio = lab.radio_on(host, "gateway", &(settings + &fireground()));
            radio.await_link(true);
            if is_multicast {
                Tap::open(lab.host(far), "239.193.23.1:4729".parse().unwrap())
                    .unwrap()
                    .send(&examples()[16])
                    .unwrap();
            } else {
                cell.send_to(&examples()[16], (lab.host(host).ipv4(), 4729)).unwrap();
            }
            radio.await_status(counter, |status| status["cell_broadcast"]["counts"][counter] == 1);
        }
    });
}

#[test]
fn a_port_that_is_taken_stops_no_call_and_is_tried_again() {
    in_lab(|lab| {
        let host = lab.add_host();
        let holder = lab.local_socket(host);
        let (listen, cell) = (holder.local_addr().unwrap(), lab.local_socket(host));
        let mut gateway =
            Gateway { radio: lab.radio_on(host, "gateway", &Gateway::settings(listen, "")), listen, cell };
        gateway.radio.await_link(true);
        gateway.radio.act("call.start", "");
        gateway.radio.await_states(&["S3 T2"]);
        assert!(
            gateway.radio.ctl("status").exits(0).contains("cell broadcast is NOT RECEIVED: cannot listen")
        );
        drop(holder);
        gateway.radio.await_status("the socket", |status| status["cell_broadcast"].get("problem").is_none());
        gateway.warn(4371, 1, "flood");
        gateway.await_count("messages", 1);
    });
}

#[test]
fn junk_is_counted_and_a_flood_of_messages_neither_grows_the_daemon_nor_pushes_out_a_warning() {
    in_lab(|lab| {
        let mut gateway = Gateway::new(lab, "");
        let good = &examples()[4];
        let with = |at: usize, octet| [&good[..at], &[octet], &good[at + 1..]].concat();
        for junk in
            [Vec::new(), vec![0xff; 9000], good[..38].to_vec(), with(16, 0x25), with(16, 0x40), with(8, 0xff)]
        {
            gateway.send(&junk);
        }
        gateway.send(&with(12, 1));
        assert_eq!(gateway.await_count("foreign", 1)["counts"]["malformed"], 6);

        gateway.warn(4371, 1, "flood");
        let mut flood = |ids: std::ops::Range<u16>| {
            for id in ids {
                (0..20).for_each(|code| gateway.warn(id, code, "chatter"));
                gateway.await_count("messages", 1 + 20 * u64::from(id + 1));
            }
            gateway.radio.daemon.memory()
        };
        let (full, later) = (flood(0..50), flood(50..200));
        assert!(later < full + 200, "{full} KiB, and then {later}");
        let warnings = gateway.radio.status()["cell_broadcast"]["warnings"].take();
        assert_eq!((warnings.as_array().unwrap().len(), &warnings[0]["text"]), (32, &json!("flood")));
    });
}

fn cell_command(directory: &std::path::Path, words: &str) -> Command {
    let mut command = Command::new(MCPTT_LAB);
    command.arg("cell").args(words.split_whitespace()).current_dir(directory);
    command
}
