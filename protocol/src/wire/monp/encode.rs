//! Messages to octets.

use bytes::{BufMut, Bytes, BytesMut};

use super::{AlertReply, CallType, Message, Octets, PrivateCall, Timestamp, TypeEnd, code};

impl Message {
    /// The UDP payload.
    pub fn encode(&self) -> Bytes {
        let w = Writer(BytesMut::with_capacity(384));
        let written = match self {
            Self::GroupCallProbe { group } => w.octet(code::PROBE).value(group),
            Self::GroupCallAnnouncement(m) => w
                .head(code::ANNOUNCEMENT, m.call_id)
                .group_call_type(m.call_type)
                .two_octets(m.refresh_interval_ms)
                .time(m.start_time)
                .time(m.change_time)
                .value(&m.group)
                .value(&m.sdp)
                .value(&m.originator)
                .value(&m.changed_by)
                .flag(code::CONFIRM_MODE, m.confirm_mode)
                .flag(code::PROBE_RESPONSE, m.probe_response),
            Self::GroupCallAccept(m) => {
                w.head(code::ACCEPT, m.call_id).group_call_type(m.call_type).value(&m.group).value(&m.sender)
            }
            Self::GroupCallEmergencyEnd(m) => w.type_end(code::EMERGENCY_END, m),
            Self::GroupCallImminentPerilEnd(m) => w.type_end(code::IMMINENT_PERIL_END, m),
            Self::GroupCallBroadcast(m) => w
                .head(code::BROADCAST, m.call_id)
                .octet(code::BROADCAST_GROUP_CALL)
                .value(&m.originator)
                .value(&m.group)
                .value(&m.sdp),
            Self::GroupCallBroadcastEnd(m) => {
                w.head(code::BROADCAST_END, m.call_id).value(&m.group).value(&m.originator)
            }
            Self::PrivateCallSetupRequest(m) => w
                .head(code::PRIVATE_SETUP_REQUEST, m.call.call_id)
                .octet(m.mode as u8)
                .octet(if m.emergency { code::EMERGENCY_PRIVATE_CALL } else { code::PRIVATE_CALL })
                .parties(&m.call)
                .value(&m.sdp)
                .location(m.location.as_ref()),
            Self::PrivateCallRinging(call) => w.private(code::PRIVATE_RINGING, call),
            Self::PrivateCallAccept(call, sdp) => w.private(code::PRIVATE_ACCEPT, call).value(sdp),
            Self::PrivateCallReject(call, reason) => {
                w.head(code::PRIVATE_REJECT, call.call_id).octet(*reason as u8).parties(call)
            }
            Self::PrivateCallRelease(call) => w.private(code::PRIVATE_RELEASE, call),
            Self::PrivateCallReleaseAck(call) => w.private(code::PRIVATE_RELEASE_ACK, call),
            Self::PrivateCallAcceptAck(call) => w.private(code::PRIVATE_ACCEPT_ACK, call),
            Self::PrivateCallEmergencyCancel(call) => w.private(code::PRIVATE_EMERGENCY_CANCEL, call),
            Self::PrivateCallEmergencyCancelAck(call) => w.private(code::PRIVATE_EMERGENCY_CANCEL_ACK, call),
            Self::GroupEmergencyAlert(m) => w
                .octet(code::ALERT)
                .value(&m.group)
                .value(&m.originator)
                .length_value(m.organization.as_ref().map_or(&[], Octets::as_bytes))
                .location(m.location.as_ref()),
            Self::GroupEmergencyAlertAck(m) => w.alert_reply(code::ALERT_ACK, m),
            Self::GroupEmergencyAlertCancel(m) => w.alert_reply(code::ALERT_CANCEL, m),
            Self::GroupEmergencyAlertCancelAck(m) => w.alert_reply(code::ALERT_CANCEL_ACK, m),
        };
        written.0.freeze()
    }
}

struct Writer(BytesMut);

impl Writer {
    fn type_end(self, message_type: u8, m: &TypeEnd) -> Self {
        self.head(message_type, m.call_id)
            .time(m.change_time)
            .value(&m.changed_by)
            .value(&m.group)
            .value(&m.originator)
    }

    fn private(self, message_type: u8, call: &PrivateCall) -> Self {
        self.head(message_type, call.call_id).parties(call)
    }

    fn alert_reply(self, message_type: u8, m: &AlertReply) -> Self {
        self.octet(message_type).value(&m.group).value(&m.originator).value(&m.sender)
    }

    fn head(self, message_type: u8, call_id: u16) -> Self {
        self.octet(message_type).two_octets(call_id)
    }

    fn parties(self, call: &PrivateCall) -> Self {
        self.value(&call.caller).value(&call.callee)
    }

    fn group_call_type(self, call_type: CallType) -> Self {
        self.octet(match call_type {
            CallType::Basic => code::BASIC_GROUP_CALL,
            CallType::Emergency => code::EMERGENCY_GROUP_CALL,
            CallType::ImminentPeril => code::IMMINENT_PERIL_GROUP_CALL,
        })
    }

    fn location(self, location: Option<&Octets>) -> Self {
        match location {
            Some(location) => self.octet(code::USER_LOCATION).value(location),
            None => self,
        }
    }

    fn flag(self, identifier: u8, present: bool) -> Self {
        if present { self.octet(identifier) } else { self }
    }

    fn value(self, value: &Octets) -> Self {
        self.length_value(value.as_bytes())
    }

    fn length_value(mut self, value: &[u8]) -> Self {
        // `Octets` are never longer than two octets can say.
        self.0.put_uint(value.len() as u64, 2);
        self.0.put_slice(value);
        self
    }

    fn time(mut self, time: Timestamp) -> Self {
        self.0.put_uint(time.as_secs(), 5);
        self
    }

    fn two_octets(mut self, value: u16) -> Self {
        self.0.put_u16(value);
        self
    }

    fn octet(mut self, value: u8) -> Self {
        self.0.put_u8(value);
        self
    }
}
