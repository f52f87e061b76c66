//! `rtp_in` and `rtp_out`: RTP to and from local equipment. It follows the routing table, unlike the groups' traffic.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;

use mcptt_protocol::api::Target;
use mcptt_protocol::wire::amr::Format;
use mcptt_protocol::wire::rtp::Packet;
use mcptt_protocol::{Heard, Radio};
use socket2::{Domain, Socket, Type};
use tokio::sync::mpsc;

use crate::log::Throttle;
use crate::network::{Datagram, Receiver};
use crate::{clock, while_trying};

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
    /// Calls may share a microphone: it is heard in those where PTT is held.
    inputs: BTreeMap<SocketAddr, Vec<(Target, Format)>>,
    outputs: BTreeMap<Target, Speaker>,
    inbox: mpsc::Receiver<Datagram>,
    log: Throttle,
    _receivers: Vec<Receiver>,
}

struct Speaker {
    socket: Socket,
    address: SocketAddr,
    format: Format,
    payload_type: u8,
}

impl LocalRtp {
    pub(crate) fn open(settings: &[Ports]) -> io::Result<Self> {
        let (mut inputs, mut outputs) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::new());
        for &Ports { ref target, input, output, format, payload_type } in settings {
            if let Some(address) = input {
                inputs.entry(address).or_default().push((target.clone(), format));
            }
            if let Some(address) = output {
                let socket =
                    udp_socket(address).map_err(while_trying(format_args!("send to rtp_out {address}")))?;
                outputs.insert(target.clone(), Speaker { socket, address, format, payload_type });
            }
        }
        let (sender, inbox) = mpsc::channel(INBOX);
        let listen = |&address| {
            let receiver =
                open_input(address).and_then(|socket| Receiver::spawn(socket, address, sender.clone()));
            receiver.map_err(while_trying(format_args!("listen on rtp_in {address}")))
        };
        let _receivers = inputs.keys().map(listen).collect::<io::Result<_>>()?;
        Ok(Self { inputs, outputs, inbox, log: Throttle::default(), _receivers })
    }

    /// `None` if there is no `rtp_in`.
    pub(crate) async fn next(&mut self) -> Option<Datagram> {
        self.inbox.recv().await
    }

    /// Speech that came before a command, such as letting go of PTT, is not overtaken by it. Returns whether
    /// there was any.
    pub(crate) fn offer_waiting(&mut self, radio: &mut Radio) -> bool {
        let any = !self.inbox.is_empty();
        while let Ok(datagram) = self.inbox.try_recv() {
            self.offer(&datagram, radio);
        }
        any
    }

    pub(crate) fn offer(&mut self, Datagram { from, to, payload }: &Datagram, radio: &mut Radio) {
        for (target, format) in self.inputs.get(to).into_iter().flatten() {
            match Packet::decode(payload, *format) {
                Ok(packet) => radio.handle_microphone(clock::now(), target, &packet),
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
        let (Some(speaker), Some(packet)) = (self.outputs.get(outlet), &heard.packet) else {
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
