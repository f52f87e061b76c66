//! Test 7.1.1.1 of TS 36.579-2, less its floor control steps. The numbers are the test's own.
//!
//! Expected messages are put together here octet by octet, so that the codec is not its own judge.

use std::time::{Duration, SystemTime};

use crate::support::*;

const BASIC: u8 = 1;
const EMERGENCY: u8 = 3;
const IMMINENT_PERIL: u8 = 4;
const EMERGENCY_END: u8 = 4;
const IMMINENT_PERIL_END: u8 = 5;

#[test]
fn test_7_1_1_1_strict() {
    in_lab(|lab| run(lab, "strict"));
}

#[test]
fn test_7_1_1_1_robust() {
    in_lab(|lab| run(lab, "robust"));
}

fn run(lab: &mut Lab, profile: &str) {
    let mut ss = Simulator { tap: lab.tap(IPV4), last: Vec::new(), copies: 0 };
    let mut ue = lab.radio("ue", &format!("profile = {profile:?}\ntimers.tfg5 = \"1s\"\n{}", fireground()));
    let mut events = ue.connect();
    let own_address = events.call("subscribe", json!({}))["link"]["addresses"][0].take();
    let (group, user) = (lv_e(&id("fireground")), lv_e(&id("ue")));

    // 1. Make the UE initiate a basic off-network group call.
    let asked = SystemTime::now();
    ue.act("call.start", "");
    // 2. Does it send GROUP CALL PROBE?
    assert_eq!(ss.next().payload, [&[1], &group[..]].concat());
    // 3, 4. When TFG1 expires with no answer, does it send GROUP CALL ANNOUNCEMENT?
    let first = ss.next();
    assert!(first.time.duration_since(asked).unwrap() >= Duration::from_millis(150));
    assert!(ss.copies <= 3, "TFG3 allows four probes");
    let (call_id, start) = (&first.payload[1..3], &first.payload[6..11]);
    let sdp = lv_e(&format!(
        "v=0\r\no=- 1 1 IN IP4 {}\r\ns=-\r\nc=IN IP4 239.255.80.1/255\r\nt=0 0\r\n\
         m=audio 20000 RTP/AVP 97\r\ni=speech\r\na=rtpmap:97 AMR-WB/16000\r\n\
         m=application 20002 udp MCPTT\r\na=fmtp:MCPTT mc_queueing\r\n",
        own_address.as_str().unwrap()
    ));
    let announcement = |call_type: u8, changed: &[u8]| {
        [&[2], call_id, &[call_type], &[0x27, 0x10], start, changed, &group, &sdp, &user, &user].concat()
    };
    assert_eq!(first.payload, announcement(BASIC, &first.payload[11..16]));
    let mut stamp = seconds(&first.payload[11..16]);
    for time in [seconds(start), stamp] {
        assert!((unix_time(asked)..=unix_time(first.time)).contains(&time));
    }
    // 5. The SS sends GROUP CALL ACCEPT.
    ss.tap.send(&[&[3], call_id, &[BASIC], &group, &lv_e(&id("ss"))].concat()).unwrap();
    assert_eq!(events.event("call.accepted")["user"], id("ss"));
    assert_eq!(ue.states(), ["S3 T2"]);

    // A change is stamped with the present time, or a second after the last if that is later.
    let mut check_stamp = |packet: &Packet, octets: &[u8]| {
        assert!((stamp + 1..=unix_time(packet.time).max(stamp + 1)).contains(&seconds(octets)));
        stamp = seconds(octets);
    };
    for (name, call_type, state, end) in [
        ("emergency", EMERGENCY, "S3 T1", EMERGENCY_END),
        ("imminent-peril", IMMINENT_PERIL, "S3 T3", IMMINENT_PERIL_END),
    ] {
        // 20, 24. Make the UE upgrade the call.
        ue.act("call.upgrade", name);
        // 21, 25. Does it send GROUP CALL ANNOUNCEMENT with the new type?
        let raise = ss.next();
        assert_eq!(raise.payload, announcement(call_type, &raise.payload[11..16]));
        check_stamp(&raise, &raise.payload[11..16]);
        assert_eq!(ue.states(), [state]);

        // 22, 26. Make the UE downgrade the call.
        ue.act("call.downgrade", "");
        // 23, 27. Does it send GROUP CALL EMERGENCY END, or GROUP CALL IMMINENT PERIL END?
        let ended = ss.next();
        assert_eq!(ended.payload, [&[end], call_id, &ended.payload[3..8], &user, &group, &user].concat());
        check_stamp(&ended, &ended.payload[3..8]);
        assert_eq!(ue.states(), ["S3 T2"]);
    }

    // 28, 29. Make the UE release the call. It enters S6.
    let left = ue.act("call.release", "");
    assert_eq!((&left["state"], &left["type_state"]), (&json!("S6"), &json!("T0")));
    // 30. It enters S1, having sent nothing new.
    ue.await_states(&["S1 T0"]);
    assert!(waiting_packets(&ss.tap).iter().all(|packet| packet.payload == ss.last));
}

/// The system simulator.
struct Simulator {
    tap: Tap,
    last: Vec<u8>,
    /// How many retransmissions `next` passed over.
    copies: usize,
}

impl Simulator {
    fn next(&mut self) -> Packet {
        self.copies = 0;
        loop {
            let packet = next_packet(&self.tap);
            assert_eq!(packet.ttl, 255);
            if packet.payload != self.last {
                self.last.clone_from(&packet.payload);
                return packet;
            }
            self.copies += 1;
        }
    }
}

fn lv_e(text: &str) -> Vec<u8> {
    [&u16::try_from(text.len()).unwrap().to_be_bytes(), text.as_bytes()].concat()
}

fn seconds(octets: &[u8]) -> u64 {
    octets.iter().fold(0, |value, &octet| value << 8 | u64::from(octet))
}
