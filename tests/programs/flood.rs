//! Floods of junk and of forged datagrams.
