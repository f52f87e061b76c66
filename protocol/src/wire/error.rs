//! What can be wrong with a datagram.

/// Why a datagram was not understood.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// It carries an MCData or MCVideo message. Those services share the port, so this is no fault.
    #[error("an MCData or MCVideo message")]
    Foreign,
    /// The message type is reserved.
    #[error("unknown message type {0:#04x}")]
    UnknownType(u8),
    /// It ends inside the named mandatory element.
    #[error("cut short in the {0}")]
    Truncated(&'static str),
    /// The named element may not be empty.
    #[error("the {0} is empty")]
    Empty(&'static str),
    /// The named element holds a value that is reserved, or wrong for this message.
    #[error("{1} is not a valid {0} here")]
    BadValue(&'static str, u8),
    /// A floor control message lacks the named field.
    #[error("the {0} is missing")]
    Missing(&'static str),
    /// The floor control field with this identifier has a length that it may not have.
    #[error("field {0} has the wrong length")]
    BadLength(u8),
    /// An AMR-WB payload goes on after its last frame.
    #[error("longer than its AMR-WB frames")]
    Surplus,
    /// It is longer than [`Radio::MAX_DATAGRAM`](crate::Radio::MAX_DATAGRAM). The codec has no limit.
    #[error("too long")]
    TooLong,
}
