//! The SDP body of a call (TS 24.379 §10.2.1.1.2, RFC 4566): one speech stream and its floor control.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};

use super::monp::Octets;
use super::text_of;

/// What a radio needs from an SDP body. `Display` writes the body.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sdp {
    /// The author's address; `0.0.0.0` if the body gave a host name or none.
    pub origin: IpAddr,
    /// Where speech goes: the group's address or, in a private call, the author's.
    pub address: IpAddr,
    /// Written after an IPv4 multicast address, as RFC 4566 §5.7 requires, and after no other.
    pub ttl: u8,
    /// The RTP port.
    pub speech_port: u16,
    /// The RTP payload type of AMR-WB.
    pub payload_type: u8,
    /// RFC 4867's octet-aligned format is used, and not the bandwidth-efficient one.
    pub octet_aligned: bool,
    /// The AMR-WB modes that may be sent (`mode-set`), in rising order. Empty if all may.
    pub modes: Vec<u8>,
    /// The floor control port, unless the call has no floor control.
    pub floor_port: Option<u16>,
    /// Floor requests may be queued (`mc_queueing`).
    pub queueing: bool,
    /// The body has keys for end-to-end security (`a=key-mgmt`). That line is never written.
    pub keyed: bool,
}

/// What an SDP body lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SdpError {
    /// There is no `m=audio` line with a port.
    #[error("the SDP has no speech stream")]
    NoSpeech,
    /// There is no `c=` line with an IP address.
    #[error("the SDP has no connection address")]
    NoAddress,
    /// The speech stream offers other codecs only, or AMR-WB with CRCs, robust sorting or interleaving.
    #[error("the SDP does not offer AMR-WB")]
    NoAmrWb,
}

impl Sdp {
    /// Bandwidth-efficient AMR-WB as payload type 97, with floor queueing and a TTL of 255.
    pub fn new(origin: IpAddr, address: IpAddr, speech_port: u16, floor_port: u16) -> Self {
        Self {
            origin,
            address,
            ttl: u8::MAX,
            speech_port,
            payload_type: 97,
            octet_aligned: false,
            modes: Vec::new(),
            floor_port: Some(floor_port),
            queueing: true,
            keyed: false,
        }
    }

    pub(crate) fn to_octets(&self) -> Octets {
        Octets::new(self.to_string()).expect("an SDP body of ours takes a few hundred octets")
    }

    /// Reads a body. Bare line feeds, missing `t=` or TTL, and unknown lines and streams are accepted.
    pub fn parse(body: &[u8]) -> Result<Self, SdpError> {
        let text = text_of(body);
        let lines: Vec<&str> = text.lines().collect();
        let sections = || lines.chunk_by(|_, next| !next.starts_with("m=")).map(Section);
        let session = sections().next().filter(|first| first.values("m=").next().is_none());

        let (speech, speech_port) = sections()
            .find_map(|section| Some((section, section.port("m=audio ")?)))
            .ok_or(SdpError::NoSpeech)?;
        let (address, ttl) =
            speech.connection().or_else(|| session?.connection()).ok_or(SdpError::NoAddress)?;
        let format = speech.amr_wb().ok_or(SdpError::NoAmrWb)?;
        let floor = sections().find(|section| section.formats("m=application ").any(|name| name == "MCPTT"));

        Ok(Self {
            origin: session.and_then(Section::origin).unwrap_or(Ipv4Addr::UNSPECIFIED.into()),
            address,
            ttl: ttl.unwrap_or(u8::MAX),
            speech_port,
            payload_type: format.parse().map_err(|_| SdpError::NoAmrWb)?,
            octet_aligned: speech.has_parameter(format, "octet-align=1"),
            modes: speech.modes(format),
            floor_port: floor.and_then(|section| section.port("m=application ")),
            queueing: floor.is_some_and(|section| section.has_parameter("MCPTT", "mc_queueing")),
            keyed: lines.iter().any(|line| line.starts_with("a=key-mgmt:")),
        })
    }
}

impl fmt::Display for Sdp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { origin, address, ttl, speech_port, payload_type, .. } = self;
        let family = |address: &IpAddr| if address.is_ipv4() { "IP4" } else { "IP6" };

        write!(f, "v=0\r\no=- 1 1 IN {} {origin}\r\ns=-\r\n", family(origin))?;
        write!(f, "c=IN {} {address}", family(address))?;
        if address.is_ipv4() && address.is_multicast() {
            write!(f, "/{ttl}")?;
        }
        write!(f, "\r\nt=0 0\r\nm=audio {speech_port} RTP/AVP {payload_type}\r\ni=speech\r\n")?;
        write!(f, "a=rtpmap:{payload_type} AMR-WB/16000\r\n")?;
        let modes: Vec<String> = self.modes.iter().map(u8::to_string).collect();
        let parameters = [
            self.octet_aligned.then(|| "octet-align=1".to_owned()),
            (!modes.is_empty()).then(|| format!("mode-set={}", modes.join(","))),
        ];
        let parameters: Vec<String> = parameters.into_iter().flatten().collect();
        if !parameters.is_empty() {
            write!(f, "a=fmtp:{payload_type} {}\r\n", parameters.join(";"))?;
        }
        if let Some(port) = self.floor_port {
            write!(f, "m=application {port} udp MCPTT\r\n")?;
            if self.queueing {
                f.write_str("a=fmtp:MCPTT mc_queueing\r\n")?;
            }
        }
        Ok(())
    }
}

/// The session's lines, or an `m=` line and those that follow it.
#[derive(Clone, Copy)]
struct Section<'a>(&'a [&'a str]);

impl<'a> Section<'a> {
    fn values(self, prefix: &'static str) -> impl Iterator<Item = &'a str> {
        self.0.iter().filter_map(move |line| line.strip_prefix(prefix))
    }

    fn words(self, prefix: &'static str) -> impl Iterator<Item = &'a str> {
        self.values(prefix).take(1).flat_map(str::split_whitespace)
    }

    fn origin(self) -> Option<IpAddr> {
        self.words("o=").nth(5)?.parse().ok()
    }

    fn connection(self) -> Option<(IpAddr, Option<u8>)> {
        let mut parts = self.words("c=").nth(2)?.split('/');
        let address: IpAddr = parts.next()?.parse().ok()?;
        // After an IPv6 address the number is a count of addresses.
        Some((address, parts.next().filter(|_| address.is_ipv4()).and_then(|ttl| ttl.parse().ok())))
    }

    /// Port 0 turns a stream off (RFC 3264 §5.1).
    fn port(self, media: &'static str) -> Option<u16> {
        self.words(media).next()?.split('/').next()?.parse().ok().filter(|&port| port != 0)
    }

    fn formats(self, media: &'static str) -> impl Iterator<Item = &'a str> {
        self.words(media).skip(2)
    }

    /// The rest of the line `a=<attribute>:<format> `.
    fn attribute(self, prefix: &'static str, format: &str) -> Option<&'a str> {
        self.values(prefix).find_map(|value| value.strip_prefix(format)?.strip_prefix(' '))
    }

    /// The first listed format that is AMR-WB in a layout that we know. RTP has only 128 payload types.
    fn amr_wb(self) -> Option<&'a str> {
        self.formats("m=audio ").take(128).find(|format| {
            let name = self.attribute("a=rtpmap:", format).and_then(|map| map.trim().split('/').next());
            name.is_some_and(|name| name.eq_ignore_ascii_case("AMR-WB"))
                && format.parse::<u8>().is_ok_and(|number| number < 128)
                && !self.has_parameter(format, "crc=1")
                && !self.has_parameter(format, "robust-sorting=1")
                && self.parameter(format, "interleaving").is_none()
        })
    }

    fn has_parameter(self, format: &str, wanted: &str) -> bool {
        self.parameters(format).any(|parameter| parameter.eq_ignore_ascii_case(wanted))
    }

    fn parameter(self, format: &str, wanted: &str) -> Option<&'a str> {
        let mut pairs = self.parameters(format).filter_map(|parameter| parameter.split_once('='));
        pairs.find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value)
    }

    fn parameters(self, format: &str) -> impl Iterator<Item = &'a str> {
        self.attribute("a=fmtp:", format).unwrap_or_default().split(';').flat_map(str::split_whitespace)
    }

    fn modes(self, format: &str) -> Vec<u8> {
        let Some(list) = self.parameter(format, "mode-set") else { return Vec::new() };
        (0..=8).filter(|mode| list.split(',').any(|listed| listed.parse() == Ok(*mode))).collect()
    }
}
