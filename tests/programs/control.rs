//! The control socket.

mod limits;
mod text;

use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;

use crate::support::*;

fn status() -> Value {
    Rpc::request("status", json!({}))
}

#[test]
fn a_bad_request_gets_an_error_changes_nothing_and_leaves_the_connection_usable() {
    in_lab(|lab| {
        let (tap, mut radio) = (lab.tap(IPV4), lab.radio("radio", &fireground()));
        let before = radio.status();
        let call = |method, params| Rpc::request(method, params).to_string().into_bytes();
        for (line, code, reason) in [
            (b"not JSON".to_vec(), -32700, None),
            (b"\"\xff\"".to_vec(), -32700, None),
            (vec![b'['; 10_000], -32700, None),
            (vec![b' '; 1_000_000], -32600, None),
            (b"[]".to_vec(), -32600, None),
            (call("call.dance", json!({})), -32601, None),
            (call("call.start", json!({"group": "fireground", "typ": "emergency"})), -32602, None),
            (call("call.start", json!({"group": "nowhere"})), -32000, Some("unknown-group")),
            (call("call.release", json!({"group": "fireground"})), -32000, Some("wrong-state")),
        ] {
            radio.rpc.write([line, b"\n".to_vec()].concat());
            let error = radio.rpc.read().unwrap()["error"].take();
            assert_eq!((&error["code"], error["data"]["reason"].as_str()), (&json!(code), reason), "{error}");
            assert_eq!(radio.status(), before);
        }
        assert!(waiting_packets(&tap).is_empty());
    });
}

#[test]
fn batches_notifications_blank_lines_and_an_unfinished_last_line_are_served() {
    in_lab(|lab| {
        let radio = lab.radio("radio", &format!("timers.tfg1 = \"1m\"\n{}", fireground()));
        let start = json!({"jsonrpc": "2.0", "method": "call.start", "params": {"group": id("fireground")}});
        let mut script = radio.connect();
        script.write(format!("{start}\r\n\r\n{}\n{}", json!([status(), start, 7]), status()));
        script.finish_writing();

        let batch = script.read().unwrap();
        assert_eq!(batch[0]["result"]["groups"][0]["state"], "S2");
        assert_eq!((&batch[1]["error"]["code"], batch.as_array().unwrap().len()), (&json!(-32600), 2));
        assert_eq!(script.read().unwrap()["result"]["user"], id("radio"));
        assert_eq!(script.read(), None);
    });
}

#[test]
fn a_subscriber_that_has_finished_writing_gets_every_event_in_order() {
    in_lab(|lab| {
        let mut radio = lab.radio("radio", &fireground());
        let mut subscriber = radio.connect();
        assert_eq!(subscriber.call("subscribe", json!({}))["groups"][0]["state"], "S1");
        subscriber.finish_writing();
        radio.act("call.start", "emergency");

        let events: Vec<Value> = (0..4).map(|_| subscriber.read().unwrap()["params"].take()).collect();
        let seen = events.iter().map(|event| event["to"].as_str().or(event["kind"].as_str()).unwrap());
        assert_eq!(Vec::from_iter(seen), ["S2", "S3", "T1", "call.established"]);
        assert!(events.windows(2).all(|pair| pair[1]["seq"] == pair[0]["seq"].as_u64().unwrap() + 1));
    });
}

#[test]
fn clients_are_limited_and_those_that_left_make_room() {
    in_lab(|lab| {
        let radio = lab.radio("radio", &fireground());
        let at_rest = radio.daemon.descriptors();
        let subscriber = |_| {
            let mut client = radio.connect();
            client.call("subscribe", json!({}));
            client.finish_writing();
            client
        };
        let crowd: Vec<Rpc> = (1..256).map(subscriber).collect();
        assert_eq!(radio.connect().read().unwrap()["error"]["data"]["reason"], "too-many-clients");
        assert!(radio.ctl("status").exits(1).contains("256 clients"));

        // No event comes to show the daemon that they have gone.
        drop(crowd);
        radio.daemon.await_descriptors(at_rest);
        radio.ctl("status").exits(0);
    });
}

#[test]
fn the_socket_is_for_its_owner_and_group() {
    in_lab(|lab| {
        let radio = lab.radio("radio", &fireground());
        assert_eq!(radio.socket.metadata().unwrap().permissions().mode() & 0o777, 0o660);
    });
}

#[test]
fn a_reply_never_overtakes_an_earlier_event() {
    in_lab(|lab| {
        let mut radio = lab.radio("radio", &fireground());
        radio.rpc.call("subscribe", json!({}));
        let line = |method| format!("{}\n", Rpc::request(method, json!({"group": "fireground"})));
        radio.rpc.write((line("alert.raise") + &line("alert.cancel")).repeat(20));
        let lines = std::iter::from_fn(|| radio.rpc.read());
        let seen = lines.filter(|line| line["id"] == 1 || line["params"]["machine"] == "alert").take(80);
        assert!(seen.map(|line| line["id"] == 1).eq([true, false].repeat(40)));
    });
}

#[test]
fn a_stale_socket_is_replaced_and_its_mode_is_not_inherited() {
    in_lab(|lab| {
        let socket = lab.path("radio.sock");
        drop(UnixListener::bind(&socket).unwrap());
        std::fs::set_permissions(&socket, PermissionsExt::from_mode(0o777)).unwrap();
        let Radio { mut daemon, host, .. } = lab.radio("radio", &fireground());
        assert_eq!(socket.metadata().unwrap().permissions().mode() & 0o777, 0o660);

        // This leaves the lock file too.
        assert!(daemon.is_running());
        drop(daemon);
        assert!(socket.exists() && lab.path("radio.sock.lock").exists());
        lab.start(host, "radio").ctl("status").exits(0);
    });
}

#[test]
fn a_second_daemon_disturbs_no_call_press_subscriber_or_file_of_the_first() {
    in_lab(|lab| {
        let mut radio = lab.radio("radio", &format!("timers.t206 = \"10m\"\n{}", fireground()));
        radio.act("alert.raise", "");
        radio.act("floor.request", "");
        eventually("the floor", || (radio.floor() == "has-permission").then_some(()));
        let mut subscriber = radio.connect();
        subscriber.call("subscribe", json!({}));
        let state = || std::fs::read_to_string(lab.path("radio.sock.state")).unwrap();
        let (stored, open) = (state(), radio.daemon.descriptors());

        let second = || lab.spawn(radio.host, &mut lab.daemon_command("radio")).exits(1);
        assert!(second().contains("another mcpttd is using it"));
        std::fs::remove_file(lab.path("radio.sock.lock")).unwrap();
        assert!(second().contains("another program is listening"));

        // A reply follows every earlier event, so there has been none.
        let group = subscriber.call("status", json!({}))["groups"][0].take();
        assert_eq!(
            (&group["floor"]["state"], &group["alert"]["state"]),
            (&json!("has-permission"), &json!("E2"))
        );
        assert_eq!(state(), stored);
        radio.ctl("status").exits(0);
        radio.daemon.await_descriptors(open);
    });
}

#[test]
fn a_group_that_a_container_does_not_map_keeps_no_radio_off_the_air() {
    in_lab(|lab| {
        let radio = lab.radio("radio", &format!("control.group = 61100\n{}", fireground()));
        radio.ctl("call").exits(0);
        let is_mapped = std::fs::read_to_string("/proc/self/gid_map").unwrap().contains("4294967295");
        let log = radio.daemon.stderr();
        assert!(
            is_mapped || log.contains("does not map it") || log.contains("no access control lists"),
            "{log}"
        );
    });
}

#[test]
fn a_listener_is_told_when_a_reload_removes_its_group() {
    in_lab(|lab| {
        let radio = lab.radio("radio", &(fireground() + &group("command", "239.255.80.2")));
        let mut listen = radio.listen("command heard.awb");
        lab.configure(radio.host, "radio", &fireground());
        radio.daemon.signal(Signal::SIGHUP);
        assert!(listen.exits(1).contains("removed from the configuration"));
    });
}
