//! The twenty messages (§15.1). Fields stand in the order in which they travel.

use super::{CallType, CommencementMode, Octets, RejectReason, Timestamp};

/// One MONP message, which is one whole UDP payload.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Message {
    /// Asks whether the group has a call.
    GroupCallProbe {
        /// The group's ID.
        group: Octets,
    },
    /// Starts a call, keeps it known, or raises its type.
    GroupCallAnnouncement(Announcement),
    /// Confirms that the sender joined.
    GroupCallAccept(Accept),
    /// Lowers an emergency call to a basic one.
    GroupCallEmergencyEnd(TypeEnd),
    /// Lowers an imminent peril call to a basic one.
    GroupCallImminentPerilEnd(TypeEnd),
    /// Starts a broadcast call, or keeps it known.
    GroupCallBroadcast(Broadcast),
    /// Ends a broadcast call.
    GroupCallBroadcastEnd(BroadcastEnd),
    /// Starts a private call, or raises it to an emergency.
    PrivateCallSetupRequest(PrivateSetup),
    /// The callee's radio is ringing.
    PrivateCallRinging(PrivateCall),
    /// The callee answers, with this SDP.
    PrivateCallAccept(PrivateCall, Octets),
    /// The callee declines.
    PrivateCallReject(PrivateCall, RejectReason),
    /// Either party hangs up.
    PrivateCallRelease(PrivateCall),
    /// Acknowledges the release.
    PrivateCallReleaseAck(PrivateCall),
    /// Acknowledges the answer.
    PrivateCallAcceptAck(PrivateCall),
    /// Lowers an emergency private call.
    PrivateCallEmergencyCancel(PrivateCall),
    /// Acknowledges the lowering.
    PrivateCallEmergencyCancelAck(PrivateCall),
    /// A user is in emergency.
    GroupEmergencyAlert(Alert),
    /// Acknowledges an alert.
    GroupEmergencyAlertAck(AlertReply),
    /// Withdraws an alert.
    GroupEmergencyAlertCancel(AlertReply),
    /// Acknowledges the withdrawal.
    GroupEmergencyAlertCancelAck(AlertReply),
}

impl Message {
    /// The standard's name, such as `GROUP CALL PROBE`.
    pub fn name(&self) -> &'static str {
        match self {
            Self::GroupCallProbe { .. } => "GROUP CALL PROBE",
            Self::GroupCallAnnouncement(_) => "GROUP CALL ANNOUNCEMENT",
            Self::GroupCallAccept(_) => "GROUP CALL ACCEPT",
            Self::GroupCallEmergencyEnd(_) => "GROUP CALL EMERGENCY END",
            Self::GroupCallImminentPerilEnd(_) => "GROUP CALL IMMINENT PERIL END",
            Self::GroupCallBroadcast(_) => "GROUP CALL BROADCAST",
            Self::GroupCallBroadcastEnd(_) => "GROUP CALL BROADCAST END",
            Self::PrivateCallSetupRequest(_) => "PRIVATE CALL SETUP REQUEST",
            Self::PrivateCallRinging(_) => "PRIVATE CALL RINGING",
            Self::PrivateCallAccept(..) => "PRIVATE CALL ACCEPT",
            Self::PrivateCallReject(..) => "PRIVATE CALL REJECT",
            Self::PrivateCallRelease(_) => "PRIVATE CALL RELEASE",
            Self::PrivateCallReleaseAck(_) => "PRIVATE CALL RELEASE ACK",
            Self::PrivateCallAcceptAck(_) => "PRIVATE CALL ACCEPT ACK",
            Self::PrivateCallEmergencyCancel(_) => "PRIVATE CALL EMERGENCY CANCEL",
            Self::PrivateCallEmergencyCancelAck(_) => "PRIVATE CALL EMERGENCY CANCEL ACK",
            Self::GroupEmergencyAlert(_) => "GROUP EMERGENCY ALERT",
            Self::GroupEmergencyAlertAck(_) => "GROUP EMERGENCY ALERT ACK",
            Self::GroupEmergencyAlertCancel(_) => "GROUP EMERGENCY ALERT CANCEL",
            Self::GroupEmergencyAlertCancelAck(_) => "GROUP EMERGENCY ALERT CANCEL ACK",
        }
    }
}

/// GROUP CALL ANNOUNCEMENT (§15.1.3). Any member may send it, and it does not name its sender.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Announcement {
    /// Drawn at random by the originator.
    pub call_id: u16,
    /// The call's present type.
    pub call_type: CallType,
    /// The mean time between periodic announcements, in milliseconds.
    pub refresh_interval_ms: u16,
    /// When the call began, by the originator's clock.
    pub start_time: Timestamp,
    /// When the type last changed.
    pub change_time: Timestamp,
    /// The group's ID.
    pub group: Octets,
    /// The call's media; see [`sdp`](crate::wire::sdp).
    pub sdp: Octets,
    /// Who began the call.
    pub originator: Octets,
    /// Who last changed the type.
    pub changed_by: Octets,
    /// Those who join are asked to send GROUP CALL ACCEPT.
    pub confirm_mode: bool,
    /// This announcement answers a probe.
    pub probe_response: bool,
}

/// GROUP CALL ACCEPT.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Accept {
    /// The call that was joined.
    pub call_id: u16,
    /// Its type, as the sender knows it.
    pub call_type: CallType,
    /// The group's ID.
    pub group: Octets,
    /// Who joined.
    pub sender: Octets,
}

/// GROUP CALL EMERGENCY END (§15.1.15) or GROUP CALL IMMINENT PERIL END (§15.1.14).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TypeEnd {
    /// The call that is lowered.
    pub call_id: u16,
    /// When it was lowered.
    pub change_time: Timestamp,
    /// Who lowered it.
    pub changed_by: Octets,
    /// The group's ID.
    pub group: Octets,
    /// Who began the call.
    pub originator: Octets,
}

/// GROUP CALL BROADCAST (§15.1.20).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Broadcast {
    /// Drawn at random by the originator.
    pub call_id: u16,
    /// The one talker.
    pub originator: Octets,
    /// The group's ID.
    pub group: Octets,
    /// The call's media.
    pub sdp: Octets,
}

/// GROUP CALL BROADCAST END.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BroadcastEnd {
    /// The broadcast that ends.
    pub call_id: u16,
    /// The group's ID.
    pub group: Octets,
    /// The one talker.
    pub originator: Octets,
}

/// What every private call message carries. The roles are the same in both directions.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PrivateCall {
    /// Drawn at random by the caller.
    pub call_id: u16,
    /// Who called, or who last raised the call to an emergency.
    pub caller: Octets,
    /// The other party.
    pub callee: Octets,
}

/// PRIVATE CALL SETUP REQUEST. The mode and the type travel between the call's identifier and its users.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PrivateSetup {
    /// The call and its parties.
    pub call: PrivateCall,
    /// How the callee is to answer.
    pub mode: CommencementMode,
    /// The call type is EMERGENCY PRIVATE CALL.
    pub emergency: bool,
    /// The SDP offer.
    pub sdp: Octets,
    /// The caller's location, not interpreted.
    pub location: Option<Octets>,
}

/// GROUP EMERGENCY ALERT (§15.1.16).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Alert {
    /// The group's ID.
    pub group: Octets,
    /// The user in emergency.
    pub originator: Octets,
    /// That user's organization. `None` is an empty name, which is accepted but should not be sent.
    pub organization: Option<Octets>,
    /// That user's location, not interpreted.
    pub location: Option<Octets>,
}

/// GROUP EMERGENCY ALERT ACK, CANCEL or CANCEL ACK (§15.1.17 to §15.1.19).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AlertReply {
    /// The group's ID.
    pub group: Octets,
    /// The user in emergency.
    pub originator: Octets,
    /// Who sent this message.
    pub sender: Octets,
}
