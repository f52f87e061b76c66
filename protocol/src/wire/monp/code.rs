//! The numbers that stand on the wire.

// Message types (§15.2.2).
pub(super) const PROBE: u8 = 0x01;
pub(super) const ANNOUNCEMENT: u8 = 0x02;
pub(super) const ACCEPT: u8 = 0x03;
pub(super) const EMERGENCY_END: u8 = 0x04;
pub(super) const IMMINENT_PERIL_END: u8 = 0x05;
pub(super) const BROADCAST: u8 = 0x06;
pub(super) const BROADCAST_END: u8 = 0x07;
pub(super) const PRIVATE_SETUP_REQUEST: u8 = 0x08;
pub(super) const PRIVATE_RINGING: u8 = 0x09;
pub(super) const PRIVATE_ACCEPT: u8 = 0x0a;
pub(super) const PRIVATE_REJECT: u8 = 0x0b;
pub(super) const PRIVATE_RELEASE: u8 = 0x0c;
pub(super) const PRIVATE_RELEASE_ACK: u8 = 0x0d;
pub(super) const PRIVATE_ACCEPT_ACK: u8 = 0x0e;
pub(super) const PRIVATE_EMERGENCY_CANCEL: u8 = 0x0f;
pub(super) const PRIVATE_EMERGENCY_CANCEL_ACK: u8 = 0x10;
pub(super) const ALERT: u8 = 0x11;
pub(super) const ALERT_ACK: u8 = 0x12;
pub(super) const ALERT_CANCEL: u8 = 0x13;
pub(super) const ALERT_CANCEL_ACK: u8 = 0x14;
pub(super) const MCDATA_CARRIER: u8 = 0x15;
pub(super) const MCVIDEO_CARRIER: u8 = 0x16;

// Call types (§15.2.11). The numbers are not in order of rank.
pub(super) const BASIC_GROUP_CALL: u8 = 1;
pub(super) const BROADCAST_GROUP_CALL: u8 = 2;
pub(super) const EMERGENCY_GROUP_CALL: u8 = 3;
pub(super) const IMMINENT_PERIL_GROUP_CALL: u8 = 4;
pub(super) const PRIVATE_CALL: u8 = 5;
pub(super) const EMERGENCY_PRIVATE_CALL: u8 = 6;

// Identifiers of the optional elements.
pub(super) const USER_LOCATION: u8 = 0x78;
pub(super) const CONFIRM_MODE: u8 = 0x80;
pub(super) const PROBE_RESPONSE: u8 = 0x81;

// Other implementations read the standard's "80" and "81" as decimal. We accept these and never send them.
pub(super) const CONFIRM_MODE_DECIMAL: u8 = 80;
pub(super) const PROBE_RESPONSE_DECIMAL: u8 = 81;
