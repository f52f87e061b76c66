//! GSMTAP has no authentication, so a sender's address is all that there is to go by.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// One address, or all that share a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Senders {
    address: IpAddr,
    /// The low bits that may differ.
    free_bits: u32,
}

impl Senders {
    pub(crate) const LOOPBACK: [Self; 2] = [
        Self { address: IpAddr::V4(Ipv4Addr::new(127, 0, 0, 0)), free_bits: 24 },
        Self { address: IpAddr::V6(Ipv6Addr::LOCALHOST), free_bits: 0 },
    ];

    /// As in `192.0.2.7` or `192.0.2.0/24`.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let (address, prefix) = text.split_once('/').map_or((text, None), |(it, bits)| (it, Some(bits)));
        let address: IpAddr = address.parse().ok()?;
        let width: u32 = if address.is_ipv4() { 32 } else { 128 };
        let free_bits = prefix.map_or(Some(0), |prefix| width.checked_sub(prefix.parse().ok()?))?;
        // That is the form in which senders are compared.
        let canonical = address.to_canonical();
        (canonical == address || free_bits <= 32).then_some(Self { address: canonical, free_bits })
    }

    pub(super) fn contains(self, sender: IpAddr) -> bool {
        // A socket on [::] gives an IPv4 sender in IPv6's form.
        let difference = match (self.address, sender.to_canonical()) {
            (IpAddr::V4(own), IpAddr::V4(other)) => (own.to_bits() ^ other.to_bits()).into(),
            (IpAddr::V6(own), IpAddr::V6(other)) => own.to_bits() ^ other.to_bits(),
            _ => return false,
        };
        difference.unbounded_shr(self.free_bits) == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_holds_its_addresses_and_no_others() {
        for (senders, inside, outside) in [
            ("192.0.2.7", "::ffff:192.0.2.7", "192.0.2.6"),
            ("192.0.2.7/25", "192.0.2.127", "192.0.2.128"),
            ("::ffff:192.0.2.0/120", "192.0.2.7", "192.0.3.7"),
            ("0.0.0.0/0", "255.255.255.255", "::1"),
            ("2001:db8::/32", "2001:db8:ffff::1", "2001:db9::"),
            ("::/0", "ffff::1", "192.0.2.7"),
        ] {
            let has = |address: &str| Senders::parse(senders).unwrap().contains(address.parse().unwrap());
            assert_eq!((has(inside), has(outside)), (true, false), "{senders}");
        }
        for bad in ["", "localhost", "192.0.2.0/33", "192.0.2.0/", "192.0.2.7:4729", "::/129"] {
            assert_eq!(Senders::parse(bad), None, "{bad}");
        }
    }
}
