//! Keys, SRTP and the envelope, between real daemons.
