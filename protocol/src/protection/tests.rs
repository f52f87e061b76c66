//! Known answers. The chain from a GMK to two packets gives what libsrtp gives from the same master key.

use super::cipher::{Cipher, first};
use super::derive::{Party, SessionKeys, master};
use super::srtp::{Header, Sealed, seal};
use super::streams::{Incoming, Outgoing};
use super::{Label, Refused, envelope};
use crate::keys::{Key, KeyId, Keys};
use crate::wire::monp::Octets;

fn hex(text: &str) -> Vec<u8> {
    let digits: String = text.split_whitespace().collect();
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

fn key() -> Key {
    let counting = |from| std::array::from_fn(|at| from + u8::try_from(at).unwrap());
    Key::new([0x01, 0x23, 0x45, 0x67], counting(0), counting(0x10))
}

fn sealed(keys: &SessionKeys, counter: u32, plain: &[u8]) -> Vec<u8> {
    let mut sealed = Vec::new();
    seal(keys, Header::read(plain).unwrap(), counter, plain, &mut sealed);
    sealed
}

fn open(incoming: &mut Incoming, packet: &[u8], in_group: bool) -> Option<Result<Vec<u8>, Refused>> {
    let mut plain = Vec::new();
    Some(incoming.open(&Sealed::read(packet, in_group)?, &Keys::new(key()), &mut plain).map(|()| plain))
}

const RTP: &str = "80e1000100000140aaaa0001 f06f82c00a9606ad924942f75ced9da70660";
const RTCP: &str = "84cc0007aaaa0001 4d435054060c7369703a616c40782e6f726700000d028400";

#[test]
fn a_members_keys_and_packets_are_as_known() {
    let party = Party::member(&key(), b"sip:al@x.org");
    assert_eq!(party, Party::Member(0x01dd_d4e9));
    let (master_key, master_salt) = master(&key(), party);
    assert_eq!(
        [&master_key[..], &master_salt].concat(),
        hex("e53356e7156923ed6edb242ef4bb9214 fd0c008a4f570ad213089e99")
    );

    let srtp = "80e1000100000140aaaa0001 cb3d459c3b49c7043a6724c9174626d6497b
                db0a599a6e7a80056384808d46a88b48 0123456701ddd4e9 00000000";
    let srtcp = "84cc0007aaaa0001 a2435be4829ce43938e97e3f8b3a408be30bddc71184467c
                 49241bdd9749da134ffbb56e62081e5e 80000001 0123456701ddd4e9";
    let (keys, mut incoming) = (SessionKeys::derive(&key(), party), Incoming::default());
    for (plain, counter, protected) in [(hex(RTP), 0, hex(srtp)), (hex(RTCP), 1, hex(srtcp))] {
        assert_eq!(sealed(&keys, counter, &plain), protected);
        assert_eq!(open(&mut incoming, &protected, true), Some(Ok(plain)));
        assert_eq!(open(&mut incoming, &protected, true), Some(Err(Refused::Replayed)));
    }
}

#[test]
fn the_tag_of_rfc_7714_section_16_1_1_comes_out() {
    let cipher = || Cipher::new(key().secret, first(b"Quid pro quo"));
    let keys = SessionKeys { key: KeyId(0), party: Party::Caller, rtp: cipher(), rtcp: cipher() };
    let plain = [&hex("8040f17b 8041f8d3 5501a0b2")[..], b"Gallia est omnis divisa in partes tres"].concat();
    assert_eq!(sealed(&keys, 0, &plain)[plain.len()..][..16], hex("899d7f27beb16a9152cf765ee4390cce"));
}

#[test]
fn no_bit_can_be_changed_and_none_left_out() {
    // With a contributing source and a header extension, which are authenticated and not encrypted.
    let extended = "91e1000100000140aaaa0001 0000000b bede0001 11223344 f06f82c0";
    for party in [Party::member(&key(), b"sip:al@x.org"), Party::Caller, Party::Callee] {
        for plain in [RTP, RTCP, extended].map(hex) {
            let (in_group, mut incoming) = (matches!(party, Party::Member(_)), Incoming::default());
            let packet = sealed(&SessionKeys::derive(&key(), party), 1, &plain);
            for bit in 0..packet.len() * 8 {
                let mut changed = packet.clone();
                changed[bit / 8] ^= 1 << (bit % 8);
                for bad in [&changed[..], &packet[..bit / 8]] {
                    assert!(matches!(
                        open(&mut incoming, bad, in_group),
                        None | Some(Err(Refused::Mismatch(..)))
                    ));
                }
            }
            assert_eq!(open(&mut incoming, &packet, in_group), Some(Ok(plain)));
        }
    }
}

#[test]
fn a_private_calls_rollover_counter_is_followed_through_wraps_loss_and_disorder() {
    let (keys, mut random) = (SessionKeys::derive(&key(), Party::Callee), fastrand::Rng::with_seed(1));
    let (mut outgoing, mut incoming) = (Outgoing::default(), Incoming::default());
    let mut packet = |sequence: u16| {
        let mut plain = hex(RTP);
        plain[2..4].copy_from_slice(&sequence.to_be_bytes());
        let counter = outgoing.count(Header::read(&plain).unwrap(), false, &mut random).unwrap();
        (counter, sealed(&keys, counter, &plain))
    };
    let sent = [65_535, 0, 30_000, 60_000, 65_534, 1, 20_000].map(&mut packet);
    assert_eq!(sent.each_ref().map(|(counter, _)| *counter), [0, 1, 1, 1, 1, 2, 2]);
    for at in [1, 0, 2, 3, 5, 4, 6] {
        assert!(matches!(open(&mut incoming, &sent[at].1, false), Some(Ok(_))), "packet {at}");
    }
}

#[test]
fn an_ssrc_that_comes_round_again_does_not_repeat_a_nonce() {
    let mut seen = std::collections::BTreeSet::new();
    for start in 0..100 {
        let (mut outgoing, mut random) = (Outgoing::default(), fastrand::Rng::with_seed(start));
        for plain in [RTP, RTP, RTCP, RTCP].map(hex) {
            let header = Header::read(&plain).unwrap();
            assert!(seen.insert((header.sequence, outgoing.count(header, true, &mut random).unwrap())));
        }
    }
}

/// Radios of different releases must agree on it. The octets are from the layout in docs/security.md, by Python's
/// `cryptography`.
#[test]
fn an_envelope_is_as_documented() {
    let echo = Some(envelope::Echo { session: 4, time: 5, delay: 6 });
    let stamp = envelope::Stamp { session: 1, counter: 2, time: 3, echo, asks: true };
    let datagram = envelope::seal(&key(), Label::of(&Octets::new("sip:g@x.org").unwrap()), stamp, b"MONP");
    let expected = "e5017a8949ad0123456700000000000000010000000000000002
                    9127b2840a98399bb784be4f6b59c60b9b23518b0a0c46dd4f4444ed76aee1aa895f79df30
                    cd8d189256089f502969bf8ebc9c85c4";
    assert_eq!(datagram, hex(expected));

    let open = |datagram: &[u8]| envelope::Envelope::read(datagram)?.ok()?.open(&key());
    assert_eq!(open(&datagram), Some((stamp, b"MONP".to_vec())));
    for bit in 0..datagram.len() * 8 {
        let mut changed = datagram.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        assert_eq!((open(&changed), open(&datagram[..bit / 8])), (None, None));
    }
}
