//! The baselines: programs that pass each message on, and parse nothing.

use std::io::{self, Read, Write};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::unix::net::UnixListener;

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::roles;
use crate::support::*;

const REPLY: &[u8] = b"{\"result\":null}\n";

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Relay {
    /// It asks of the kernel what any radio must. It waits in an event loop, and is a member of the group that it
    /// sends to, so each of its datagrams is looped back too.
    Bare,
    /// The least that a program can do: one blocking read, and one send.
    Blocking,
}

impl Relay {
    pub(crate) const BOTH: [Self; 2] = [Self::Bare, Self::Blocking];

    pub(crate) fn name(self) -> &'static str {
        if self == Self::Bare { "bare" } else { "blocking" }
    }

    /// Each has a group of its own.
    pub(crate) fn group(self) -> &'static str {
        if self == Self::Bare { "239.255.80.2" } else { "239.255.80.3" }
    }

    pub(crate) fn endpoint(self, port: u16) -> SocketAddr {
        SocketAddr::new(self.group().parse().unwrap(), port)
    }

    /// From a path or a UDP address on this host.
    pub(crate) fn start(self, lab: &Lab, host: usize, from: impl ToString, to: SocketAddr) -> Process {
        let words = [from.to_string(), lab.host(host).ipv4().to_string(), to.to_string()];
        let relay = lab.spawn(host, roles::command(self.name()).args(words));
        relay.says("ready");
        relay
    }

    pub(crate) fn run(self, from: &str, own: IpAddr, to: SocketAddr) -> io::Result<()> {
        let out = UdpSocket::bind((own, 0))?;
        let member = (self == Self::Bare && to.ip().is_multicast()).then(|| listen(to, own)).transpose()?;
        member.iter().try_for_each(|member| member.set_nonblocking(true))?;
        let send = |message: &[u8]| {
            out.send_to(message, to)?;
            // Its own copy.
            member.iter().for_each(|member| _ = member.recv(&mut []));
            Ok(())
        };
        let source = match from.parse() {
            Ok(address) => Source::Datagrams(listen(address, own)?),
            Err(_) => Source::Lines(UnixListener::bind(from)?),
        };
        println!("ready");
        match self {
            Self::Bare => {
                tokio::runtime::Builder::new_current_thread().enable_io().build()?.block_on(source.poll(send))
            }
            Self::Blocking => source.block(send),
        }
    }
}

enum Source {
    Datagrams(UdpSocket),
    Lines(UnixListener),
}

impl Source {
    fn block(self, send: impl Fn(&[u8]) -> io::Result<()>) -> io::Result<()> {
        let mut buffer = [0; 2048];
        match self {
            Self::Datagrams(socket) => loop {
                let length = socket.recv(&mut buffer)?;
                send(&buffer[..length])?;
            },
            Self::Lines(listener) => {
                let mut client = listener.accept()?.0;
                while let length @ 1.. = client.read(&mut buffer)? {
                    send(&buffer[..length])?;
                    client.write_all(REPLY)?;
                }
                Ok(())
            }
        }
    }

    async fn poll(self, send: impl Fn(&[u8]) -> io::Result<()>) -> io::Result<()> {
        let mut buffer = [0; 2048];
        match self {
            Self::Datagrams(socket) => {
                socket.set_nonblocking(true)?;
                let socket = tokio::net::UdpSocket::from_std(socket)?;
                loop {
                    let length = socket.recv(&mut buffer).await?;
                    send(&buffer[..length])?;
                }
            }
            Self::Lines(listener) => {
                listener.set_nonblocking(true)?;
                let mut client = tokio::net::UnixListener::from_std(listener)?.accept().await?.0;
                while let length @ 1.. = client.read(&mut buffer).await? {
                    send(&buffer[..length])?;
                    client.write_all(REPLY).await?;
                }
                Ok(())
            }
        }
    }
}

fn listen(address: SocketAddr, own: IpAddr) -> io::Result<UdpSocket> {
    let socket = UdpSocket::bind(address)?;
    if let (IpAddr::V4(group), IpAddr::V4(own), true) = (address.ip(), own, address.ip().is_multicast()) {
        socket.join_multicast_v4(&group, &own)?;
    }
    Ok(socket)
}
