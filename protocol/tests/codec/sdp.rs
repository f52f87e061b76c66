//! SDP bodies.

use std::net::IpAddr;

use mcptt_protocol::wire::sdp::{Sdp, SdpError};

use crate::{GROUP_SDP, offer};

fn sdp(origin: &str, address: &str) -> Sdp {
    Sdp::new(origin.parse().unwrap(), address.parse().unwrap(), 20000, 20002)
}

#[test]
fn the_group_and_private_bodies_are_exact() {
    let (group, private) = (sdp("192.0.2.1", "239.1.1.1"), sdp("192.0.2.1", "192.0.2.1"));
    assert_eq!(group.to_string(), GROUP_SDP);
    assert_eq!(private.to_string(), offer());
    assert_eq!(Sdp::parse(GROUP_SDP.as_bytes()), Ok(group));
    assert_eq!(Sdp::parse(offer().as_bytes()), Ok(private));
}

#[test]
fn an_ipv6_address_has_no_ttl() {
    let body = sdp("2001:db8::1", "ff05::1").to_string();
    assert!(body.contains("o=- 1 1 IN IP6 2001:db8::1\r\ns=-\r\nc=IN IP6 ff05::1\r\n"), "{body}");
}

#[test]
fn bare_line_feeds_and_a_missing_ttl_and_time_are_accepted() {
    let loose = GROUP_SDP.replace("t=0 0\r\n", "").replace("/255", "").replace('\r', "");
    assert_eq!(Sdp::parse(loose.as_bytes()), Ok(sdp("192.0.2.1", "239.1.1.1")));
}

#[test]
fn other_streams_codecs_and_parameters_are_passed_over() {
    let body = "v=0\no=- 1 1 IN IP4 radio.example\nc=IN IP4 239.9.9.9/1\nm=video 9 RTP/AVP 99\n\
        m=audio 4000 RTP/AVP 9 96\nc=IN IP4 239.1.1.1/16\na=rtpmap:9 G722/8000\na=fmtp:9 x\n\
        a=rtpmap:96 amr-wb/16000/1\na=fmtp:96 mode-set=2; octet-align=1\nm=application 7 udp BFCP\n\
        m=application 4002 udp MCPTT\na=fmtp:MCPTT mc_priority=5;mc_granted\n";
    let parsed = Sdp::parse(body.as_bytes()).unwrap();
    assert_eq!((parsed.origin, parsed.address), (IpAddr::from([0; 4]), IpAddr::from([239, 1, 1, 1])));
    assert_eq!((parsed.ttl, parsed.speech_port, parsed.floor_port), (16, 4000, Some(4002)));
    assert_eq!((parsed.payload_type, parsed.octet_aligned, parsed.queueing), (96, true, false));
    assert_eq!(parsed.modes, [2]);
}

#[test]
fn what_a_body_lacks_is_named() {
    for (old, new, error) in [
        ("m=audio 20000", "m=audio 0", SdpError::NoSpeech),
        ("239.1.1.1", "somewhere", SdpError::NoAddress),
        ("AMR-WB", "EVS", SdpError::NoAmrWb),
        ("i=speech", "a=fmtp:97 octet-align=1; crc=1", SdpError::NoAmrWb),
        ("i=speech", "a=fmtp:97 robust-sorting=1", SdpError::NoAmrWb),
        ("i=speech", "a=fmtp:97 interleaving=4", SdpError::NoAmrWb),
    ] {
        assert_eq!(Sdp::parse(GROUP_SDP.replace(old, new).as_bytes()), Err(error));
    }
}
