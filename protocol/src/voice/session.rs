//! A call's media session: its floor participant, and the packets that it sends.

use std::net::SocketAddr;

use bytes::Bytes;

use super::early::Early;
use super::{Context, Route};
use crate::api::{EventKind, FloorEvent, FloorState};
use crate::floor::{self, Floor, Input, Notice, Play};
use crate::io::{Traffic, Transmit};
use crate::station::Effect;
use crate::wire::monp::Octets;
use crate::wire::rtp::Packet;

/// What call control says of the call that the radio is in.
pub(crate) struct CallMedia {
    /// Its identifier and originator. Another pair is another call.
    pub(crate) identity: (u16, Octets),
    /// `None` if its SDP offers nothing that this radio can use.
    pub(crate) route: Option<Route>,
    /// This radio has just set it up, and so has the floor.
    pub(crate) originated: bool,
    pub(crate) call: floor::Call,
}

#[derive(Debug)]
pub(super) struct Session {
    pub(super) route: Route,
    pub(super) floor: Floor,
    identity: (u16, Octets),
    pub(super) call: floor::Call,
    pub(super) early: Early,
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
        let mut session = Self {
            route: media.route?,
            floor: Floor::new(cx.station.random.u32(..)),
            identity: media.identity.clone(),
            call: media.call.clone(),
            early: Early::default(),
            told: Holder::Nobody,
        };
        session.update(media.route, media.call.clone());
        Some(session)
    }

    pub(super) fn is_of(&self, media: &CallMedia) -> bool {
        self.identity == media.identity
    }

    /// Returns whether our user has just raised the call.
    pub(super) fn update(&mut self, route: Option<Route>, call: floor::Call) -> bool {
        // The upgrade of a private call may move its media.
        self.route = route.unwrap_or(self.route);
        let raised = call.raised_here && (!self.call.raised_here || call.call_type > self.call.call_type);
        self.call = floor::Call { queue: if self.route.queueing { call.queue } else { 0 }, ..call };
        raised
    }

    pub(super) fn step(&mut self, input: Input<'_>, cx: &mut Context<'_>) -> (Vec<Notice>, Option<Play>) {
        let (from, station) = (self.floor.state(), &mut *cx.station);
        let mut outcome =
            floor::Context::new(cx.now.monotonic, &station.config, &self.call, cx.owner, &mut station.timers);
        self.floor.step(input, &mut outcome);
        let floor::Context { messages, notices, play, .. } = outcome;
        for message in messages {
            self.send(self.route.floor, message.encode().into(), Traffic::Floor, cx);
        }
        if let Some(transition) = cx.cause.transition("floor", from, self.floor.state()) {
            cx.emit(transition);
        }
        (notices, play)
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
        let (packet, encoding) = (Packet { ssrc: self.floor.ssrc(), ..packet }, self.route.encoding);
        let payload = cx
            .station
            .payloads
            .make(|octets| packet.write_as(encoding.payload_type, encoding.format, octets));
        cx.station.spares.keep_packet(packet);
        self.send(self.route.speech, payload, Traffic::Speech, cx);
    }

    /// While the link is down the packet is lost, as it would be on the air.
    fn send(&self, destination: SocketAddr, payload: Bytes, traffic: Traffic, cx: &mut Context<'_>) {
        if cx.station.link.source_for(destination.ip()).is_some() {
            let transmit = Transmit { destination, payload, call_type: self.call.call_type, traffic };
            cx.station.effects.push(Effect::Transmit(transmit));
        }
    }
}
