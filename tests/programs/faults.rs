//! Faults that multicast daemons meet in the field.
