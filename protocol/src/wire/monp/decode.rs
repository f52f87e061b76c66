//! Octets to messages. Fields of a struct literal are read in the order in which they are written.

use bytes::Buf;

use super::{
    Accept, Alert, AlertReply, Announcement, Broadcast, BroadcastEnd, CallType, CommencementMode, Message,
    Octets, PrivateCall, PrivateSetup, RejectReason, Timestamp, TypeEnd, code,
};
use crate::wire::DecodeError;

type Result<T> = std::result::Result<T, DecodeError>;

impl Message {
    /// Reads one UDP payload. Optional elements that are unknown, repeated or cut short are passed over.
    pub fn decode(payload: &[u8]) -> Result<Self> {
        let mut r = Reader(payload);
        Ok(match r.octet("message type")? {
            code::PROBE => Self::GroupCallProbe { group: r.group()? },
            code::ANNOUNCEMENT => Self::GroupCallAnnouncement(r.announcement()?),
            code::ACCEPT => Self::GroupCallAccept(Accept {
                call_id: r.call_id()?,
                call_type: r.group_call_type()?,
                group: r.group()?,
                sender: r.value("sending user ID")?,
            }),
            code::EMERGENCY_END => Self::GroupCallEmergencyEnd(r.type_end()?),
            code::IMMINENT_PERIL_END => Self::GroupCallImminentPerilEnd(r.type_end()?),
            code::BROADCAST => {
                let call_id = r.call_id()?;
                r.choice("call type", &[(code::BROADCAST_GROUP_CALL, ())])?;
                Self::GroupCallBroadcast(Broadcast {
                    call_id,
                    originator: r.originator()?,
                    group: r.group()?,
                    sdp: r.value("SDP")?,
                })
            }
            code::BROADCAST_END => Self::GroupCallBroadcastEnd(BroadcastEnd {
                call_id: r.call_id()?,
                group: r.group()?,
                originator: r.originator()?,
            }),
            code::PRIVATE_SETUP_REQUEST => Self::PrivateCallSetupRequest(r.private_setup()?),
            code::PRIVATE_RINGING => Self::PrivateCallRinging(r.private_call()?),
            code::PRIVATE_ACCEPT => Self::PrivateCallAccept(r.private_call()?, r.value("SDP")?),
            code::PRIVATE_REJECT => {
                let (call_id, reason) = (r.call_id()?, r.reject_reason()?);
                Self::PrivateCallReject(r.parties(call_id)?, reason)
            }
            code::PRIVATE_RELEASE => Self::PrivateCallRelease(r.private_call()?),
            code::PRIVATE_RELEASE_ACK => Self::PrivateCallReleaseAck(r.private_call()?),
            code::PRIVATE_ACCEPT_ACK => Self::PrivateCallAcceptAck(r.private_call()?),
            code::PRIVATE_EMERGENCY_CANCEL => Self::PrivateCallEmergencyCancel(r.private_call()?),
            code::PRIVATE_EMERGENCY_CANCEL_ACK => Self::PrivateCallEmergencyCancelAck(r.private_call()?),
            code::ALERT => Self::GroupEmergencyAlert(Alert {
                group: r.group()?,
                originator: r.originator()?,
                organization: Octets::copy_of(r.length_value("organization name")?),
                location: r.location(),
            }),
            code::ALERT_ACK => Self::GroupEmergencyAlertAck(r.alert_reply()?),
            code::ALERT_CANCEL => Self::GroupEmergencyAlertCancel(r.alert_reply()?),
            code::ALERT_CANCEL_ACK => Self::GroupEmergencyAlertCancelAck(r.alert_reply()?),
            code::MCDATA_CARRIER | code::MCVIDEO_CARRIER => return Err(DecodeError::Foreign),
            other => return Err(DecodeError::UnknownType(other)),
        })
    }
}

/// What is left of a datagram.
struct Reader<'a>(&'a [u8]);

/// Messages, and parts that several of them share.
impl Reader<'_> {
    fn announcement(&mut self) -> Result<Announcement> {
        let mut message = Announcement {
            call_id: self.call_id()?,
            call_type: self.group_call_type()?,
            refresh_interval_ms: self.two_octets("refresh interval")?,
            start_time: self.time("call start time")?,
            change_time: self.time("last call type change time")?,
            group: self.group()?,
            sdp: self.value("SDP")?,
            originator: self.originator()?,
            changed_by: self.value("last user to change call type")?,
            confirm_mode: false,
            probe_response: false,
        };
        while let Ok(identifier) = self.0.try_get_u8() {
            match identifier {
                code::CONFIRM_MODE | code::CONFIRM_MODE_DECIMAL => message.confirm_mode = true,
                code::PROBE_RESPONSE | code::PROBE_RESPONSE_DECIMAL => message.probe_response = true,
                unknown if self.optional_value(unknown).is_some() => {}
                _ => break,
            }
        }
        Ok(message)
    }

    fn type_end(&mut self) -> Result<TypeEnd> {
        Ok(TypeEnd {
            call_id: self.call_id()?,
            change_time: self.time("last call type change time")?,
            changed_by: self.value("last user to change call type")?,
            group: self.group()?,
            originator: self.originator()?,
        })
    }

    fn private_setup(&mut self) -> Result<PrivateSetup> {
        let call_id = self.call_id()?;
        let modes = [CommencementMode::Automatic, CommencementMode::Manual].map(|mode| (mode as u8, mode));
        let types = [(code::PRIVATE_CALL, false), (code::EMERGENCY_PRIVATE_CALL, true)];
        Ok(PrivateSetup {
            mode: self.choice("commencement mode", &modes)?,
            emergency: self.choice("call type", &types)?,
            call: self.parties(call_id)?,
            sdp: self.value("SDP")?,
            location: self.location(),
        })
    }

    fn private_call(&mut self) -> Result<PrivateCall> {
        let call_id = self.call_id()?;
        self.parties(call_id)
    }

    fn parties(&mut self, call_id: u16) -> Result<PrivateCall> {
        Ok(PrivateCall { call_id, caller: self.value("caller's ID")?, callee: self.value("callee's ID")? })
    }

    fn alert_reply(&mut self) -> Result<AlertReply> {
        Ok(AlertReply {
            group: self.group()?,
            originator: self.originator()?,
            sender: self.value("sending user ID")?,
        })
    }
}

/// Information elements (§15.2).
impl Reader<'_> {
    fn call_id(&mut self) -> Result<u16> {
        self.two_octets("call identifier")
    }

    fn group(&mut self) -> Result<Octets> {
        self.value("group ID")
    }

    fn originator(&mut self) -> Result<Octets> {
        self.value("originating user ID")
    }

    fn group_call_type(&mut self) -> Result<CallType> {
        let types = [
            (code::BASIC_GROUP_CALL, CallType::Basic),
            (code::EMERGENCY_GROUP_CALL, CallType::Emergency),
            (code::IMMINENT_PERIL_GROUP_CALL, CallType::ImminentPeril),
        ];
        self.choice("call type", &types)
    }

    fn reject_reason(&mut self) -> Result<RejectReason> {
        use RejectReason::{Busy, Failed, MediaFailure, Reject, SecurityContextFailure};
        let reasons = [Reject, MediaFailure, Busy, SecurityContextFailure, Failed];
        self.choice("reason", &reasons.map(|reason| (reason as u8, reason)))
    }

    fn time(&mut self, name: &'static str) -> Result<Timestamp> {
        self.0.try_get_uint(5).map(Timestamp::from_secs).map_err(|_| DecodeError::Truncated(name))
    }

    /// The first User location among the optional elements.
    fn location(&mut self) -> Option<Octets> {
        loop {
            let identifier = self.0.try_get_u8().ok()?;
            let value = self.optional_value(identifier)?;
            if identifier == code::USER_LOCATION {
                return Octets::copy_of(value);
            }
        }
    }
}

/// Formats (annex I.2.2).
impl<'a> Reader<'a> {
    fn octet(&mut self, name: &'static str) -> Result<u8> {
        self.0.try_get_u8().map_err(|_| DecodeError::Truncated(name))
    }

    fn two_octets(&mut self, name: &'static str) -> Result<u16> {
        self.0.try_get_u16().map_err(|_| DecodeError::Truncated(name))
    }

    fn choice<T: Copy>(&mut self, name: &'static str, choices: &[(u8, T)]) -> Result<T> {
        let octet = self.octet(name)?;
        let found = choices.iter().find(|(code, _)| *code == octet);
        found.map(|&(_, meaning)| meaning).ok_or(DecodeError::BadValue(name, octet))
    }

    /// LV-E, not empty.
    fn value(&mut self, name: &'static str) -> Result<Octets> {
        Octets::copy_of(self.length_value(name)?).ok_or(DecodeError::Empty(name))
    }

    /// LV-E.
    fn length_value(&mut self, name: &'static str) -> Result<&'a [u8]> {
        let length = self.two_octets(name)?;
        self.take(length).ok_or(DecodeError::Truncated(name))
    }

    /// The identifier tells the format (T, TLV-E or TLV) as in TS 24.007, so unknown elements can be skipped.
    fn optional_value(&mut self, identifier: u8) -> Option<&'a [u8]> {
        let length = match identifier {
            0x80..=0xff => 0,
            0x78..=0x7f => self.0.try_get_u16().ok()?,
            0x00..=0x77 => self.0.try_get_u8().ok()?.into(),
        };
        self.take(length)
    }

    fn take(&mut self, length: u16) -> Option<&'a [u8]> {
        self.0.split_off(..usize::from(length))
    }
}
