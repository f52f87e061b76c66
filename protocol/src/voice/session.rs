//! A call's media session: its floor participant, and where its packets go.

use std::net::SocketAddr;

use super::Context;
use crate::api::{EventKind, FloorEvent, FloorState};
use crate::config::{Config, Group};
use crate::floor::{self, Floor, Input, Notice};
use crate::io::{Traffic, Transmit};
use crate::station::Effect;
use crate::wire::amr::Format;
use crate::wire::monp::Octets;
use crate::wire::rtp::Packet;
use crate::wire::sdp::Sdp;

/// What call control says of the call that the radio is in.
pub(crate) struct CallMedia {
    /// Its identifier and originator. Another pair is another call.
    pub(crate) identity: (u16, Octets),
    pub(crate) sdp: Octets,
    /// This radio has just announced it for the first time.
    pub(crate) originated: bool,
    pub(crate) call: floor::Call,
}

/// What the SDP says of a call's packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Route {
    pub(crate) speech: SocketAddr,
    pub(crate) floor: SocketAddr,
    pub(crate) payload_type: u8,
    pub(crate) format: Format,
    queueing: bool,
}

impl Route {
    /// `None` if the SDP offers nothing that this radio can use.
    pub(crate) fn of(sdp: &Octets, group: &Group, config: &Config) -> Option<Self> {
        let sdp = Sdp::parse(sdp.as_bytes()).ok()?;
        // Anybody can announce a call, so its SDP may not aim our speech at a single host.
        let usable = sdp.address.is_multicast() && sdp.address.is_ipv4() == group.address.is_ipv4();
        let address = if usable { sdp.address } else { group.address };
        // A group call cannot do without floor control.
        let (speech_port, floor_port) = (sdp.speech_port, sdp.floor_port.unwrap_or(group.floor_port));
        (speech_port != floor_port && speech_port != config.port && floor_port != config.port).then_some(
            Self {
                speech: (address, speech_port).into(),
                floor: (address, floor_port).into(),
                payload_type: sdp.payload_type,
                format: if sdp.octet_aligned { Format::OctetAligned } else { Format::BandwidthEfficient },
                queueing: sdp.queueing,
            },
        )
    }
}

#[derive(Debug)]
pub(super) struct Session {
    pub(super) route: Route,
    pub(super) floor: Floor,
    identity: (u16, Octets),
    pub(super) call: floor::Call,
    told: Holder,
}

/// Who has the floor, as the user was last told.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Holder {
    Nobody,
    Us,
    Other { ssrc: u32, named: bool },
}

impl Session {
    pub(super) fn open(media: &CallMedia, cx: &mut Context<'_>) -> Option<Self> {
        let config = &cx.station.config;
        let mut session = Self {
            route: Route::of(&media.sdp, &config.groups[cx.index], config)?,
            floor: Floor::new(cx.station.random.u32(..)),
            identity: media.identity.clone(),
            call: media.call.clone(),
            told: Holder::Nobody,
        };
        session.update(media.call.clone());
        Some(session)
    }

    pub(super) fn is_of(&self, media: &CallMedia) -> bool {
        self.identity == media.identity
    }

    /// Returns whether our user has just raised the call.
    pub(super) fn update(&mut self, call: floor::Call) -> bool {
        let raised = call.raised_here && (!self.call.raised_here || call.call_type > self.call.call_type);
        self.call = floor::Call { queue: if self.route.queueing { call.queue } else { 0 }, ..call };
        raised
    }

    pub(super) fn step(&mut self, input: Input<'_>, cx: &mut Context<'_>) -> Vec<Notice> {
        let (from, station) = (self.floor.state(), &mut *cx.station);
        let mut outcome =
            floor::Context::new(cx.now.monotonic, &station.config, &self.call, cx.index, &mut station.timers);
        self.floor.step(input, &mut outcome);
        let floor::Context { messages, notices, .. } = outcome;
        for message in messages {
            self.send(self.route.floor, message.encode(), Traffic::Floor, cx);
        }
        if let Some(transition) = cx.cause.transition("floor", from, self.floor.state()) {
            cx.emit(transition);
        }
        notices
    }

    /// `floor.taken` or `floor.idle`, if the floor has changed hands or its holder has got a name.
    pub(super) fn news(&mut self) -> Option<EventKind> {
        let talker = self.floor.talker();
        let holder = match (self.floor.state(), talker) {
            (_, Some((ssrc, user))) => Holder::Other { ssrc, named: user.is_some() },
            (FloorState::HasPermission, _) => Holder::Us,
            _ => Holder::Nobody,
        };
        if std::mem::replace(&mut self.told, holder) == holder || self.floor.state() == FloorState::StartStop
        {
            return None;
        }
        let event = FloorEvent {
            user: talker.and_then(|(_, user)| user).map(Octets::to_text),
            ..FloorEvent::default()
        };
        match holder {
            Holder::Nobody => Some(EventKind::FloorIdle(event)),
            Holder::Other { .. } => Some(EventKind::FloorTaken(event)),
            Holder::Us => None,
        }
    }

    pub(super) fn send_rtp(&self, packet: Packet, cx: &mut Context<'_>) {
        let packet = Packet { ssrc: self.floor.ssrc(), payload_type: self.route.payload_type, ..packet };
        self.send(self.route.speech, packet.encode(self.route.format), Traffic::Speech, cx);
    }

    /// While the link is down the packet is lost, as it would be on the air.
    fn send(&self, destination: SocketAddr, payload: Vec<u8>, traffic: Traffic, cx: &mut Context<'_>) {
        if cx.station.link.source_for(destination.ip()).is_some() {
            let transmit =
                Transmit { destination, payload: payload.into(), call_type: self.call.call_type, traffic };
            cx.station.effects.push(Effect::Transmit(transmit));
        }
    }
}
