//! A group's ID and address. They follow from its name and the user's domain alone, so radios that are set up
//! alike agree on them.

use std::net::Ipv4Addr;

use super::report;

/// The group of the example configuration.
const EXAMPLE: (&str, Ipv4Addr) = ("sip:fireground@fire.example", Ipv4Addr::new(239, 255, 80, 1));

pub(super) struct Group {
    pub(super) name: String,
    pub(super) id: String,
    pub(super) address: Ipv4Addr,
}

impl Group {
    pub(super) fn all(wanted: &[String], user: &str) -> Result<Vec<Self>, String> {
        match wanted {
            [] => Ok(vec![Self::new("fireground", user)?]),
            _ => wanted.iter().map(|wanted| Self::new(wanted.trim(), user)).collect(),
        }
    }

    fn new(wanted: &str, user: &str) -> Result<Self, String> {
        let (name, id) = match (wanted.split_once('@'), domain(user)) {
            (Some((local, _)), _) => {
                let name = local.split_once(':').map_or(local, |(_scheme, name)| name);
                (name, if name == local { format!("sip:{wanted}") } else { wanted.to_owned() })
            }
            (None, _) if wanted.contains(':') => (wanted, wanted.to_owned()),
            (None, Some(domain)) => {
                let words: Vec<_> = wanted.split_whitespace().collect();
                (wanted, format!("sip:{}@{domain}", words.join("-").to_lowercase()))
            }
            (None, None) => {
                return Err(report(
                    &format!("the user ID {user:?} has no domain to make the group's ID from"),
                    "write it like sip:engine1@fire.example, or give --group a whole ID",
                ));
            }
        };
        Ok(Self { name: name.to_owned(), address: address(&id), id })
    }
}

/// In lower case, since a host's name has none and IDs are compared octet for octet.
pub(super) fn domain(user: &str) -> Option<String> {
    let domain = user.rsplit_once('@')?.1.split([';', '?', '>']).next()?;
    (!domain.is_empty()).then(|| domain.to_lowercase())
}

/// Only the address keeps two groups' speech apart, so IDs are spread over 239.255.0.0 to 239.255.252.255. That is
/// the local scope of RFC 2365, less its top, where SSDP and others live.
///
/// Radios that were set up by different releases must agree, so this may never change.
fn address(id: &str) -> Ipv4Addr {
    const COUNT: u32 = 253 * 256;
    // FNV-1a.
    let hash = |id: &str| {
        id.bytes().fold(0x811c_9dc5_u32, |hash, octet| (hash ^ u32::from(octet)).wrapping_mul(0x0100_0193))
            % COUNT
    };
    // Turned so that the example's ID gets the example's address.
    let (first, example) = (Ipv4Addr::new(239, 255, 0, 0).to_bits(), EXAMPLE.1.to_bits());
    Ipv4Addr::from_bits(first + (example - first + COUNT + hash(id) - hash(EXAMPLE.0)) % COUNT)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn group(wanted: &str, user: &str) -> String {
        let Group { name, id, address } = Group::new(wanted, user).unwrap();
        format!("{name} {id} {address}")
    }

    #[test]
    fn a_group_follows_from_its_name_and_the_domain() {
        let example = "fireground sip:fireground@fire.example 239.255.80.1";
        assert_eq!(group("fireground", "sip:a@fire.example"), example);
        assert_eq!(group("fireground", "b@Fire.Example;user=phone"), example);
        assert_eq!(group("sip:fireground@fire.example", "c"), example);
        assert_eq!(group("fireground@fire.example", "sip:d@police.example"), example);
        assert_eq!(
            group("Sector 2", "sip:a@fire.example"),
            "Sector 2 sip:sector-2@fire.example 239.255.58.23"
        );
        assert_eq!(
            group("fireground", "sip:a@police.example"),
            "fireground sip:fireground@police.example 239.255.224.231"
        );
        assert!(Group::new("fireground", "engine1").is_err());
    }
}
