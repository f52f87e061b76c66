//! `rtp_in` and `rtp_out`: RTP to and from local equipment. It follows the routing table, unlike the groups' traffic.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;

use mcptt_protocol::api::Target;
use mcptt_protocol::wire::amr::Format;
use mcptt_protocol::wire::rtp::Packet;
use mcptt_protocol::{Heard, Now, Radio};
use socket2::{Domain, Socket, Type};
use tokio::sync::mpsc;

use crate::log::Throttle;
use crate::network::{Datagram, Receiver};
use crate::while_trying;

const INBOX: usize = 64;

/// The values of `rtp_format`.
pub(crate) const FORMATS: [(&str, Format); 2] =
    [("bandwidth-efficient", Format::BandwidthEfficient), ("octet-aligned", Format::OctetAligned)];

/// The settings of one group, or of all private calls.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Ports {
    pub(crate) target: Target,
    pub(crate) input: Option<SocketAddr>,
    pub(crate) output: Option<SocketAddr>,
    pub(crate) format: Format,
    pub(crate) payload_type: u8,
}

pub(crate) struct LocalRtp {
    wiring: Wiring,
    inbox: mpsc::Receiver<Datagram>,
    to_inbox: mpsc::Sender<Datagram>,
    log: Throttle,
}

/// The open sockets. Two of these share the ones that both need, so a reload interrupts no speech.
#[derive(Default)]
pub(crate) struct Wiring {
    inputs: BTreeMap<SocketAddr, Microphone>,
    outputs: BTreeMap<Target, Speaker>,
}

struct Microphone {
    receiver: Rc<Receiver>,
    /// Calls may share one: it is heard in those where PTT is held.
    targets: Vec<(Target, Format)>,
}

struct Speaker {
    socket: Rc<Socket>,
    address: SocketAddr,
    format: Format,
    payload_type: u8,
}

impl LocalRtp {
    pub(crate) fn open(settings: &[Ports]) -> io::Result<Self> {
        let (to_inbox, inbox) = mpsc::channel(INBOX);
        let mut local = Self { wiring: Wiring::default(), inbox, to_inbox, log: Throttle::default() };
        local.wiring = local.prepare(settings)?;
        Ok(local)
    }

    /// Opens what these settings need, and changes nothing yet.
    pub(crate) fn prepare(&self, settings: &[Ports]) -> io::Result<Wiring> {
        let mut wiring = Wiring::default();
        for &Ports { ref target, input, output, format, payload_type } in settings {
            if let Some(address) = input {
                let microphone = match wiring.inputs.entry(address) {
                    Entry::Occupied(shared) => shared.into_mut(),
                    Entry::Vacant(vacancy) => {
                        vacancy.insert(Microphone { receiver: self.receiver(address)?, targets: Vec::new() })
                    }
                };
                microphone.targets.push((target.clone(), format));
            }
            if let Some(address) = output {
                let socket = self.sender(target, address)?;
                wiring.outputs.insert(target.clone(), Speaker { socket, address, format, payload_type });
            }
        }
        Ok(wiring)
    }

    pub(crate) fn rewire(&mut self, wiring: Wiring) {
        self.wiring = wiring;
    }

    fn receiver(&self, address: SocketAddr) -> io::Result<Rc<Receiver>> {
        if let Some(open) = self.wiring.inputs.get(&address) {
            return Ok(open.receiver.clone());
        }
        open_input(address)
            .and_then(|socket| Receiver::spawn(socket, address, self.to_inbox.clone()))
            .map(Rc::new)
            .map_err(while_trying(format_args!("listen on rtp_in {address}")))
    }

    fn sender(&self, target: &Target, address: SocketAddr) -> io::Result<Rc<Socket>> {
        match self.wiring.outputs.get(target).filter(|open| open.address == address) {
            Some(open) => Ok(open.socket.clone()),
            None => udp_socket(address)
                .map(Rc::new)
                .map_err(while_trying(format_args!("send to rtp_out {address}"))),
        }
    }

    pub(crate) async fn next(&mut self) -> Option<Datagram> {
        self.inbox.recv().await
    }

    /// Speech that came before a command, such as letting go of PTT, is not overtaken by it.
    pub(crate) fn offer_waiting(&mut self, now: Now, radio: &mut Radio) {
        while let Ok(datagram) = self.inbox.try_recv() {
            self.offer(now, &datagram, radio);
        }
    }

    pub(crate) fn offer(&mut self, now: Now, datagram: &Datagram, radio: &mut Radio) {
        let Datagram { from, to, payload, .. } = datagram;
        let Some(microphone) = self.wiring.inputs.get(to).filter(|_| !datagram.is_stale()) else { return };
        for (target, format) in &microphone.targets {
            match Packet::decode(payload, *format) {
                Ok(packet) => radio.handle_microphone(now, target, &packet),
                Err(error) => {
                    let fix = match FORMATS.iter().find(|(_, other)| Packet::decode(payload, *other).is_ok())
                    {
                        Some((name, _)) => format!("set rtp_format = \"{name}\" beside it"),
                        None => "it takes AMR-WB over RTP only".to_owned(),
                    };
                    self.log.warn(format_args!("rtp_in dropped a packet from {from} ({error}): {fix}"));
                }
            }
        }
    }

    /// Never waits.
    pub(crate) fn play(&mut self, outlet: &Target, heard: &Heard) {
        let (Some(speaker), Some(packet)) = (self.wiring.outputs.get(outlet), &heard.packet) else {
            return;
        };
        let mut packet = packet.clone();
        packet.payload_type = speaker.payload_type;
        if let Err(error) = speaker.socket.send_to(&packet.encode(speaker.format), &speaker.address.into()) {
            self.log.warn(format_args!("cannot send to rtp_out {}: {error}", speaker.address));
        }
    }
}

fn udp_socket(address: SocketAddr) -> io::Result<Socket> {
    Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), None)
}

fn open_input(address: SocketAddr) -> io::Result<Socket> {
    let socket = udp_socket(address)?;
    // At boot the address may not be there yet.
    if address.is_ipv4() { socket.set_freebind_v4(true) } else { socket.set_freebind_v6(true) }?;
    socket.bind(&address.into())?;
    Ok(socket)
}
