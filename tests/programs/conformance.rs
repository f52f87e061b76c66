//! Test 7.1.1.1 of TS 36.579-2. The numbers are the test's own. It leaves steps 6 to 19, floor control, open:
//! those are ours.
//!
//! Expected messages are put together here octet by octet, so that the codec is not its own judge.

use std::time::{Duration, SystemTime};

use crate::support::*;

const BASIC: u8 = 1;
const EMERGENCY: u8 = 3;
const IMMINENT_PERIL: u8 = 4;
const EMERGENCY_END: u8 = 4;
const IMMINENT_PERIL_END: u8 = 5;

const REQUEST: u8 = 0;
const GRANTED: u8 = 1;
const TAKEN: u8 = 2;
const DENY: u8 = 3;
const RELEASE: u8 = 4;
const POSITION_REQUEST: u8 = 8;
const POSITION_INFO: u8 = 9;
/// The system simulator's SSRC.
const SS: [u8; 4] = [0x55; 4];

/// The floor's timers leave a busy tester time to answer.
const SLOW: &str = r#"tfg5 = "1s", t201 = "500ms", t203 = "1m", t204 = "5s", t205 = "5s""#;

#[test]
fn test_7_1_1_1_strict() {
    in_lab(|lab| run(lab, "strict"));
}

#[test]
fn test_7_1_1_1_robust() {
    in_lab(|lab| run(lab, "robust"));
}

fn run(lab: &mut Lab, profile: &str) {
    let mut ss = Simulator::new(lab.tap(IPV4));
    let (mut floor, speech) = (Simulator::new(lab.floor_tap(IPV4)), lab.speech_tap(IPV4));
    let Ports { speech: speech_port, floor: floor_port, .. } = lab.network.ports();
    let mut ue = lab.radio(
        "ue",
        &format!("profile = {profile:?}\ntimers = {{ {SLOW} }}\n{}stall_timeout = \"1m\"", fireground()),
    );
    let mut events = ue.connect();
    let own_address = events.call("subscribe", json!({}))["link"]["addresses"][0].take();
    let (group, user) = (lv_e(&id("fireground")), lv_e(&id("ue")));

    // 1. Make the UE initiate a basic off-network group call.
    let asked = SystemTime::now();
    ue.act("floor.request", "");
    // 2. Does it send GROUP CALL PROBE?
    assert_eq!(ss.next().payload, [&[1], &group[..]].concat());
    // 3, 4. When TFG1 expires with no answer, does it send GROUP CALL ANNOUNCEMENT?
    let first = ss.next();
    assert!(first.time.duration_since(asked).unwrap() >= Duration::from_millis(150));
    assert!(ss.copies <= 3, "TFG3 allows four probes");
    let (call_id, start) = (&first.payload[1..3], &first.payload[6..11]);
    let sdp = lv_e(&format!(
        "v=0\r\no=- 1 1 IN IP4 {}\r\ns=-\r\nc=IN IP4 239.255.80.1/255\r\nt=0 0\r\n\
         m=audio {speech_port} RTP/AVP 97\r\ni=speech\r\na=rtpmap:97 AMR-WB/16000\r\n\
         m=application {floor_port} udp MCPTT\r\na=fmtp:MCPTT mc_queueing\r\n",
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

    let ssrc = floor_steps(&mut ue, &mut events, &mut floor, &speech);

    // A change is stamped with the present time, or a second after the last if that is later.
    let mut check_stamp = |packet: &Packet, octets: &[u8]| {
        assert!((stamp + 1..=unix_time(packet.time).max(stamp + 1)).contains(&seconds(octets)));
        stamp = seconds(octets);
    };
    for (name, call_type, state, end, indicator, raisers_priority) in [
        ("emergency", EMERGENCY, "S3 T1", EMERGENCY_END, 0x14, 255),
        ("imminent-peril", IMMINENT_PERIL, "S3 T3", IMMINENT_PERIL_END, 0x0c, 254),
    ] {
        // 20, 24. Make the UE upgrade the call.
        ue.act("call.upgrade", name);
        // 21, 25. Does it send GROUP CALL ANNOUNCEMENT with the new type?
        let raise = ss.next();
        assert_eq!(raise.payload, announcement(call_type, &raise.payload[11..16]));
        check_stamp(&raise, &raise.payload[11..16]);
        assert_eq!(ue.states(), [state]);

        // Does its Floor Request now show that type?
        ue.act("floor.request", "");
        let (priority, indicator) =
            (if profile == "robust" { raisers_priority } else { 1 }, field(13, &[indicator, 0]));
        floor.expect(REQUEST, ssrc, &[&field(0, &[priority, 0]), &user_id("ue"), &indicator]);
        ue.act("floor.release", "");
        floor.expect(RELEASE, ssrc, &[&user_id("ue"), &indicator]);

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

/// Returns the UE's SSRC.
fn floor_steps(ue: &mut Radio, events: &mut Rpc, floor: &mut Simulator, speech: &Tap) -> [u8; 4] {
    let (priority, normal, ue_id, ss_id) =
        (field(0, &[1, 0]), field(13, &[0x84, 0]), user_id("ue"), user_id("ss"));
    let party = |ssrc: [u8; 4]| field(14, &[&ssrc[..], &[0, 0]].concat());
    let queued = |ssrc, name| [party(ssrc), field(9, id(name).as_bytes()), field(3, &[1, 1])].concat();
    let ss_says =
        |floor: &Simulator, subtype, fields: &[&[u8]]| floor.tap.send(&app(subtype, SS, fields)).unwrap();

    // 6. Does the UE, as the originator, send Floor Granted to itself?
    let granted = floor.next().payload;
    let ssrc: [u8; 4] = granted[4..8].try_into().unwrap();
    assert_eq!(granted, app(GRANTED, ssrc, &[&party(ssrc), &priority, &ue_id, &normal]));
    // 7. Make the UE talk. Does it send RTP with the same SSRC? The frame is comfort noise, all ones.
    ue.rpc.call("speech.send", json!({"group": "fireground", "frames": "TP//////"}));
    let mut packets = std::iter::repeat_with(|| next_packet(speech).payload).take(1000);
    let rtp = packets.find(|packet| packet[12..] != [0xf7, 0xc0]).unwrap();
    assert_eq!(
        (&rtp[..2], &rtp[8..12], &rtp[12..]),
        (&[0x80, 97][..], &ssrc[..], &[0xf4, 0xff, 0xff, 0xff, 0xff, 0xff, 0xc0][..])
    );
    // 8, 9. The SS asks for the floor without queueing. Does the UE send Floor Deny?
    ss_says(floor, REQUEST, &[&priority, &ss_id, &field(13, &[0x80, 0])]);
    floor.expect(DENY, ssrc, &[&field(2, &[0, 1]), &ss_id, &normal]);
    // 10, 11. The SS asks with queueing. Does the UE send Floor Queue Position Info?
    ss_says(floor, REQUEST, &[&priority, &ss_id, &normal]);
    floor.expect(POSITION_INFO, ssrc, &[&ue_id, &queued(SS, "ss"), &normal]);
    // 12, 13. Make the UE let go. Does it send Floor Granted to the SS? The SS talks.
    ue.act("floor.release", "");
    floor.expect(GRANTED, ssrc, &[&party(SS), &priority, &ss_id, &normal]);
    speech.send(&[&[0x80, 97, 0, 1, 0, 0, 0, 0], &SS[..], &rtp[12..]].concat()).unwrap();
    eventually("the hand-over", || (ue.floor() == "has-no-permission").then_some(()));
    // 14, 15. Make the UE press PTT. Does it send Floor Request? The SS queues it.
    ue.act("floor.request", "");
    floor.expect(REQUEST, ssrc, &[&priority, &ue_id, &normal]);
    ss_says(floor, POSITION_INFO, &[&ss_id, &queued(ssrc, "ue")]);
    assert_eq!(events.event("floor.queued")["position"], 1);
    // 16, 17. Make the UE ask for its place. Does it send Floor Queue Position Request? The SS grants the floor.
    ue.act("floor.position", "");
    floor.expect(POSITION_REQUEST, ssrc, &[&ue_id]);
    ss_says(floor, GRANTED, &[&party(ssrc), &priority, &ue_id, &normal]);
    events.event("floor.granted");
    // 18. Make the UE let go. Does it send Floor Release?
    ue.act("floor.release", "");
    floor.expect(RELEASE, ssrc, &[&ue_id, &normal]);
    // 19. Make the UE press PTT, which nobody answers. Does it send Floor Request, and then Floor Taken?
    ue.act("floor.request", "");
    floor.expect(REQUEST, ssrc, &[&priority, &ue_id, &normal]);
    let taken = floor.next().payload;
    let forms = [&[][..], &priority].map(|robust| app(TAKEN, ssrc, &[&ue_id, &normal, &party(ssrc), robust]));
    assert!(forms.contains(&taken) && floor.copies == 2, "{taken:02x?} after {} copies", floor.copies);
    ue.act("floor.release", "");
    floor.expect(RELEASE, ssrc, &[&ue_id, &normal]);
    ssrc
}

/// The system simulator, on one port.
struct Simulator {
    tap: Tap,
    last: Vec<u8>,
    /// How many retransmissions `next` passed over.
    copies: usize,
}

impl Simulator {
    fn new(tap: Tap) -> Self {
        Self { tap, last: Vec::new(), copies: 0 }
    }

    /// The next floor message. Passed over are repeats of the last, which may show a newer call type, and the
    /// Floor Taken that a robust talker repeats.
    #[track_caller]
    fn expect(&mut self, subtype: u8, ssrc: [u8; 4], fields: &[&[u8]]) {
        let earlier = self.last[0];
        let mut payloads = std::iter::repeat_with(|| self.next().payload).take(100);
        let news = payloads.find(|payload| ![0x80 | TAKEN, earlier].contains(&payload[0]));
        assert_eq!(news, Some(app(subtype, ssrc, fields)));
    }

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

/// An RTCP APP packet.
fn app(subtype: u8, ssrc: [u8; 4], fields: &[&[u8]]) -> Vec<u8> {
    let body = fields.concat();
    [&[0x80 | subtype, 204, 0, u8::try_from(2 + body.len() / 4).unwrap()], &ssrc[..], b"MCPT", &body].concat()
}

fn field(id: u8, value: &[u8]) -> Vec<u8> {
    let padding = &[0; 3][..(4 - (2 + value.len()) % 4) % 4];
    [&[id, u8::try_from(value.len()).unwrap()], value, padding].concat()
}

fn user_id(name: &str) -> Vec<u8> {
    field(6, id(name).as_bytes())
}

fn lv_e(text: &str) -> Vec<u8> {
    [&u16::try_from(text.len()).unwrap().to_be_bytes(), text.as_bytes()].concat()
}

fn seconds(octets: &[u8]) -> u64 {
    octets.iter().fold(0, |value, &octet| value << 8 | u64::from(octet))
}
