//! Key files, and sealed datagrams by themselves.

use std::collections::BTreeSet;

use mcptt_ctl::dissect::{Dissector, PROTECTED};
use mcptt_protocol::Traffic;
use mcptt_protocol::for_tools::{reveal, seal_media};
use mcptt_protocol::keys::{Key, Keys};
use mcptt_protocol::wire::monp::Octets;

use crate::assert_plain;

fn key(number: u8) -> Key {
    Key::new([number; 4], [number; 16], [!number; 16])
}

/// The four stages of a rotation.
pub(crate) fn keys(stage: u8) -> Keys {
    let [first, second] = if stage % 4 < 2 { [1, 2] } else { [2, 1] };
    let mut keys = Keys::new(key(first));
    if matches!(stage % 4, 1 | 2) {
        keys.add(key(second)).expect("it is another key");
    }
    keys
}

/// Six numbers from the start of the input, with zeros for what it lacks.
pub(crate) fn numbers(input: &[u8]) -> [u64; 6] {
    std::array::from_fn(|at| {
        u64::from_le_bytes(std::array::from_fn(|octet| *input.get(8 * at + octet).unwrap_or(&0)))
    })
}

pub(crate) fn flipped(datagram: &[u8], bit: usize) -> Vec<u8> {
    let mut datagram = datagram.to_vec();
    let at = bit / 8 % datagram.len();
    datagram[at] ^= 1 << (bit % 8);
    datagram
}

/// Keys survive being written, afresh or into the file that they came from. An error shows no more than an ID.
pub(crate) fn file(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    match Keys::parse(&text) {
        Ok(mut keys) => {
            assert_eq!(Keys::parse(&keys.to_file()).as_ref(), Ok(&keys));
            if keys.add(key(7)).is_ok() {
                let ids: Vec<_> = keys.ids().collect();
                keys.send_with(ids[ids.len() - 1]).and_then(|()| keys.remove(ids[0])).expect("there are two");
            }
            assert_eq!(Keys::parse(&keys.update_file(&text)), Ok(keys));
        }
        Err(error) => {
            let error = error.to_string();
            assert_plain(&error);
            assert!(error.split(|c: char| !c.is_ascii_hexdigit()).all(|digits| digits.len() <= 8), "{error}");
        }
    }
}

fn open(traffic: Traffic, datagram: &[u8]) -> Option<Vec<u8>> {
    reveal(traffic, datagram, &[keys(1)], &BTreeSet::new())?.plain
}

/// It opens to what was sealed, and not at all once a bit has changed.
fn assert_sealed(traffic: Traffic, sealed: &[u8], plain: &[u8]) {
    assert_eq!(open(traffic, sealed).as_deref(), Some(plain));
    let mut dissector = Dissector::default();
    dissector.expect(1, traffic);
    dissector.add_keys(&keys(1));
    for reading in dissector.read(1, sealed) {
        assert!(reading.name != PROTECTED && reading.fields["key"] == keys(1).sending().to_string());
        assert_plain(&reading.gist());
    }
    let bit = plain.iter().fold(0, |sum: usize, &octet| sum.wrapping_mul(31).wrapping_add(octet.into()));
    // From the end too, where the key's ID and the counter are.
    for bit in [bit, 8 * sealed.len() - 1 - bit % 96] {
        assert_eq!(open(traffic, &flipped(sealed, bit)), None, "bit {}", bit % (8 * sealed.len()));
    }
}

/// The input is tried as a sealed packet, and as one to seal.
pub(crate) fn media(input: &[u8]) {
    open(Traffic::Speech, input);
    let to_group = input.len().is_multiple_of(2);
    let counter = if to_group { numbers(input)[1] as u16 } else { 0 };
    if let Some(sealed) = seal_media(&keys(0), b"b", to_group, counter, input) {
        assert_sealed(Traffic::Speech, &sealed, input);
    }
}

/// Likewise.
pub(crate) fn envelope(input: &[u8]) {
    open(Traffic::Signalling, input);
    let group = Octets::new("g").expect("it is not empty");
    assert_sealed(Traffic::Signalling, &keys(0).seal_envelope(&group, numbers(input), true, input), input);
}
