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

use crate::log::Throttle;
use crate::network::{Datagram, Inbox, Receiver};
use crate::while_trying;

/// How many packets of each input a request waits for.
const MOST_WAITING: usize = 64;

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
    inbox: Rc<Inbox>,
    /// Each packet that comes in is read into this, and each that goes out is written to the next.
    incoming: Packet,
    outgoing: Vec<u8>,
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
    pub(crate) fn open(settings: &[Ports], inbox: Rc<Inbox>) -> io::Result<Self> {
        let (wiring, incoming, outgoing, log) = Default::default();
        let mut local = Self { wiring, inbox, incoming, outgoing, log };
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
            .and_then(|socket| Receiver::spawn(socket, address, self.inbox.clone()))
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

    /// Speech that came before a command, such as letting go of PTT, is not overtaken by it. Returns whether there was any.
    pub(crate) fn offer_waiting(&mut self, now: Now, radio: &mut Radio) -> bool {
        let mut taken = 0;
        for microphone in self.wiring.inputs.values() {
            let mut offer = |datagram: &Datagram<'_>| {
                microphone.offer(now, datagram, &mut self.incoming, radio, &mut self.log)
            };
            taken += (0..MOST_WAITING)
                .take_while(|_| microphone.receiver.take_waiting(&self.inbox, &mut offer))
                .count();
        }
        taken > 0
    }

    pub(crate) fn offer(&mut self, now: Now, datagram: &Datagram<'_>, radio: &mut Radio) {
        if let Some(microphone) = self.wiring.inputs.get(&datagram.to) {
            microphone.offer(now, datagram, &mut self.incoming, radio, &mut self.log);
        }
    }

    /// Never waits.
    pub(crate) fn play(&mut self, outlet: &Target, heard: &Heard) {
        let (Some(speaker), Some(packet)) = (self.wiring.outputs.get(outlet), &heard.packet) else {
            return;
        };
        packet.write_as(speaker.payload_type, speaker.format, &mut self.outgoing);
        if let Err(error) = speaker.socket.send_to(&self.outgoing, &speaker.address.into()) {
            self.log.warn(format_args!("cannot send to rtp_out {}: {error}", speaker.address));
        }
    }
}

impl Microphone {
    fn offer(
        &self,
        now: Now,
        datagram: &Datagram<'_>,
        packet: &mut Packet,
        radio: &mut Radio,
        log: &mut Throttle,
    ) {
        let &Datagram { from, payload, is_stale: false, .. } = datagram else { return };
        for (target, format) in &self.targets {
            match packet.read(payload, *format) {
                Ok(()) => radio.handle_microphone(now, target, packet),
                Err(error) => {
                    let fix = match FORMATS.iter().find(|(_, other)| Packet::decode(payload, *other).is_ok())
                    {
                        Some((name, _)) => format!("set rtp_format = \"{name}\" beside it"),
                        None => "it takes AMR-WB over RTP only".to_owned(),
                    };
                    log.warn(format_args!("rtp_in dropped a packet from {from} ({error}): {fix}"));
                }
            }
        }
    }
}

pub(crate) fn udp_socket(address: SocketAddr) -> io::Result<Socket> {
    Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), None)
}

pub(crate) fn open_input(address: SocketAddr) -> io::Result<Socket> {
    let socket = udp_socket(address)?;
    // At boot the address may not be there yet.
    if address.is_ipv4() { socket.set_freebind_v4(true) } else { socket.set_freebind_v6(true) }?;
    socket.bind(&address.into())?;
    Ok(socket)
}
