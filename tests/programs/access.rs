//! Who may use the control socket, and for what.
