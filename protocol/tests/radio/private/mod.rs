//! Private calls, and the virtual channel's means to make and watch them.

mod call_table;
mod called;
mod peers;
mod scenarios;
mod speech;
mod type_table;

use mcptt_protocol::api::{Command, PrivateSnapshot, RefusalReason, Target};
pub(crate) use mcptt_protocol::config::Peer as ConfiguredPeer;
use mcptt_protocol::wire::amr::Format;
pub(crate) use mcptt_protocol::wire::monp::CommencementMode::{self, Automatic, Manual};
pub(crate) use mcptt_protocol::wire::monp::Message::{
    PrivateCallAccept, PrivateCallAcceptAck, PrivateCallEmergencyCancel, PrivateCallEmergencyCancelAck,
    PrivateCallReject, PrivateCallRelease, PrivateCallReleaseAck, PrivateCallRinging,
    PrivateCallSetupRequest,
};
pub(crate) use mcptt_protocol::wire::monp::{PrivateCall, PrivateSetup};
pub(crate) use mcptt_protocol::wire::sdp::Sdp;

use crate::net::*;
use crate::talk::*;

pub(crate) const SETUP: &str = "SETUP REQUEST";

/// The number of the scripted peer's host.
const CHIEF: usize = 200;

pub(crate) fn knows_chief(config: &mut Config) {
    config.peers.push(ConfiguredPeer::new("chief", id("chief"), Some(source(CHIEF).ip())));
}

/// The chief's offer or answer.
pub(crate) fn sdp_with(change: impl FnOnce(&mut Sdp)) -> Octets {
    let mut sdp = Sdp::new(source(CHIEF).ip(), source(CHIEF).ip(), 30000, 30002);
    change(&mut sdp);
    Octets::new(sdp.to_string()).unwrap()
}

pub(crate) fn sdp() -> Octets {
    sdp_with(|_| ())
}

/// A call from the chief to the first radio.
pub(crate) fn from_chief(call_id: u16) -> PrivateCall {
    PrivateCall { call_id, caller: id("chief"), callee: id("a") }
}

pub(crate) fn setup(call_id: u16, mode: CommencementMode) -> PrivateSetup {
    PrivateSetup { call: from_chief(call_id), mode, emergency: false, sdp: sdp(), location: None }
}

pub(crate) fn emergency_setup(call_id: u16) -> PrivateSetup {
    PrivateSetup { emergency: true, ..setup(call_id, Automatic) }
}

/// What the standard sends when a timer ends the call is nothing. The robust profile releases it.
fn parting(net: &Net, at: u128) -> Vec<(u128, &'static str)> {
    if net.profile == Robust { vec![(at, "RELEASE")] } else { Vec::new() }
}

/// Stimuli.
impl Net {
    #[track_caller]
    pub(crate) fn to(&mut self, n: usize, peer: &str, action: Action) {
        assert_eq!(self.attempt_to(n, peer, action), Ok(()));
    }

    pub(crate) fn attempt_to(&mut self, n: usize, peer: &str, action: Action) -> Result<(), RefusalReason> {
        self.command(n, &Command::new(Target::Peer(peer.to_owned()), action))
    }

    /// The chief sends this to the radio's own address.
    pub(crate) fn tell(&mut self, n: usize, message: &Message) {
        self.deliver(n, source(CHIEF), (source(n).ip(), 8809).into(), &message.encode());
    }

    pub(crate) fn offer(&mut self, n: usize, setup: PrivateSetup) {
        self.tell(n, &PrivateCallSetupRequest(setup));
    }

    pub(crate) fn tell_rtp(&mut self, n: usize, packet: &Packet) {
        self.deliver(
            n,
            source(CHIEF),
            (source(n).ip(), SPEECH_PORT).into(),
            &packet.encode(Format::BandwidthEfficient),
        );
    }
}

/// Starting situations. Each ends with a mark, and those with the chief are for the first radio.
impl Net {
    /// Real radios that know each other's addresses.
    pub(crate) fn acquainted<const N: usize>(&mut self, adjust: impl Fn(usize, &mut Config)) -> [usize; N] {
        std::array::from_fn(|n| {
            self.add(|config| {
                for (other, name) in ('a'..='z').take(N).enumerate().filter(|&(other, _)| other != n) {
                    config.peers.push(ConfiguredPeer::new(
                        name,
                        id(&name.to_string()),
                        Some(source(other).ip()),
                    ));
                }
                adjust(n, config);
            })
        })
    }

    /// A has called B a second ago, and nobody is talking.
    pub(crate) fn connected(
        &mut self,
        call_type: CallType,
        adjust: impl Fn(usize, &mut Config),
    ) -> [usize; 2] {
        let [a, b] = self.acquainted(adjust);
        self.to(a, "b", Start(call_type));
        self.run_ms(10);
        self.to(a, "b", ReleaseFloor);
        self.run_ms(990);
        self.mark();
        [a, b]
    }

    /// In P2. Returns what the call's messages carry.
    pub(crate) fn calling(&mut self, action: Action) -> PrivateCall {
        let n = self.add(knows_chief);
        self.to(n, "chief", action);
        let call = self.setups(n).remove(0).call;
        self.mark();
        call
    }

    /// In P5, with call 7.
    pub(crate) fn called(&mut self, mode: CommencementMode) -> usize {
        let n = self.add(knows_chief);
        self.offer(n, setup(7, mode));
        self.mark();
        n
    }

    /// In P4 for a second, with the chief's call 7.
    pub(crate) fn in_private(&mut self, call_type: CallType, adjust: impl FnOnce(&mut Config)) -> usize {
        let n = self.add(adjust);
        self.offer(n, PrivateSetup { emergency: call_type == Emergency, ..setup(7, Automatic) });
        self.tell(n, &PrivateCallAcceptAck(from_chief(7)));
        self.run_ms(1000);
        self.mark();
        n
    }
}

/// Observations, of the radio's first private call.
impl Net {
    pub(crate) fn private(&self, n: usize) -> PrivateSnapshot {
        self.snapshot(n).private_calls.into_iter().next().unwrap_or_default()
    }

    /// Such as `P4 Q1`.
    pub(crate) fn private_states(&self, n: usize) -> String {
        format!("{} {}", self.private(n).state, self.private(n).type_state)
    }

    /// The states and then the standard's timers that run, such as `P4 Q2 TFP5 TFP8`.
    pub(crate) fn private_shape(&self, n: usize) -> String {
        let timers = self.private(n).timers.into_keys().filter(|name| name.starts_with("TFP"));
        timers.fold(self.private_states(n), |shape, timer| format!("{shape} {timer}"))
    }

    pub(crate) fn setups(&self, n: usize) -> Vec<PrivateSetup> {
        let setup = |message| if let PrivateCallSetupRequest(m) = message { Some(m) } else { None };
        self.messages(n).into_iter().filter_map(setup).collect()
    }

    /// The names of what was sent, without the times.
    pub(crate) fn names(&self, n: usize) -> Vec<&'static str> {
        self.sent(n).into_iter().map(|(_, name)| name).collect()
    }
}
