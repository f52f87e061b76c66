//! libsrtp as the judge. It is loaded as the test runs, so the other tests build without it.
#![allow(unsafe_code)]

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::{CStr, c_char, c_int, c_uint, c_ulong, c_void};
use std::ptr::null_mut;

use hmac::{Hmac, KeyInit, Mac};
use mcptt_protocol::for_tools::reveal;

use super::*;

unsafe extern "C" {
    fn dlopen(file: *const c_char, flags: c_int) -> *mut c_void;
    fn dlsym(library: *mut c_void, name: *const c_char) -> *mut c_void;
}

/// `F` must be the function's type.
unsafe fn function<F>(name: &CStr) -> F {
    let library = unsafe { dlopen(c"libsrtp2.so.1".as_ptr(), 2) };
    assert!(!library.is_null(), "libsrtp2 is not installed");
    let address = unsafe { dlsym(library, name.as_ptr()) };
    assert!(!address.is_null(), "{name:?}");
    unsafe { std::mem::transmute_copy(&address) }
}

/// `srtp_master_key_t`
#[repr(C)]
struct MasterKey(*const u8, *const u8, c_uint);

/// `srtp_policy_t`
#[repr(C)]
struct Policy {
    ssrc: [c_uint; 2],
    rtp: [c_int; 6],
    rtcp: [c_int; 6],
    key: *mut u8,
    keys: *const *const MasterKey,
    key_count: c_ulong,
    unused: [usize; 6],
}

/// One stream in one direction.
struct Session(*mut c_void);

impl Session {
    fn new(key_and_salt: &[u8], mki: &[u8], ssrc: u32, rollover: u32) -> Self {
        let master = MasterKey(key_and_salt.as_ptr(), mki.as_ptr(), mki.len().try_into().unwrap());
        let (keys, mut session, mut cipher) = ([&raw const master], null_mut(), [0; 6]);
        // SAFETY: the types are those of srtp.h in version 2, and srtp_create copies what it is pointed to.
        unsafe {
            function::<extern "C" fn(*mut [c_int; 6])>(c"srtp_crypto_policy_set_aes_gcm_128_16_auth")(
                &mut cipher,
            );
            let (rtp, rtcp, keys) = (cipher, cipher, keys.as_ptr());
            let policy =
                Policy { ssrc: [1, ssrc], rtp, rtcp, key: null_mut(), keys, key_count: 1, unused: [0; 6] };
            let create: extern "C" fn(*mut *mut c_void, *const Policy) -> c_int = function(c"srtp_create");
            let set_rollover: extern "C" fn(*mut c_void, u32, u32) -> c_int =
                function(c"srtp_set_stream_roc");
            assert_eq!((create(&mut session, &policy), set_rollover(session, ssrc, rollover)), (0, 0));
        }
        Self(session)
    }

    fn apply(&self, name: &CStr, packet: &[u8]) -> Vec<u8> {
        let (mut buffer, mut length) = ([packet, &[0; 256]].concat(), c_int::try_from(packet.len()).unwrap());
        // SAFETY: there is room for the longest trailer. The unprotecting functions ignore the last argument.
        let apply: extern "C" fn(*mut c_void, *mut u8, *mut c_int, c_uint, c_uint) -> c_int =
            unsafe { function(name) };
        assert_eq!(apply(self.0, buffer.as_mut_ptr(), &mut length, 1, 0), 0, "{name:?}");
        buffer[..usize::try_from(length).unwrap()].to_vec()
    }
}

fn mac(parts: &[&[u8]]) -> Vec<u8> {
    let mac = Hmac::<sha2::Sha256>::new_from_slice(&[1; 16]).unwrap();
    mac.chain_update(parts.concat()).finalize().into_bytes().to_vec()
}

/// Of key 1: the master key with its salt, and the MKI.
fn context(sender: usize, in_group: bool) -> (Vec<u8>, Vec<u8>) {
    let user = id(&name(sender));
    let salt = mac(&[&[0x50], user.as_bytes(), &[0, user.as_bytes().len().try_into().unwrap()]]);
    let (cs_id, csb_id) = match in_group {
        true => (4, [salt[28] & 0x0f, salt[29], salt[30], salt[31] ^ 1]),
        // r0 is the caller.
        false => (sender.try_into().unwrap(), [0x10, 0, 0, 1]),
    };
    let prf = |constant: u32| {
        let label = [&constant.to_be_bytes()[..], &[cs_id], &csb_id, &[!1; 16]].concat();
        mac(&[&mac(&[&label]), &label])
    };
    let gmk_id: &[u8] = if in_group { &[0, 0, 0, 1] } else { &[] };
    ([&prf(0x2ad0_1c64)[..16], &prf(0x39a2_c14b)[..12]].concat(), [gmk_id, &csb_id].concat())
}

#[test]
#[ignore = "needs libsrtp2"]
fn libsrtp_opens_what_radios_send_and_seals_it_the_same() {
    // SAFETY: that is its type.
    assert_eq!(unsafe { function::<extern "C" fn() -> c_int>(c"srtp_init") }(), 0);
    let mut air = Air::new(2, |_, config| {
        (config.groups[0].protection, config.private.protection) = (keys(&[1]), keys(&[1]));
    });
    for (n, target) in [(0, crew()), (1, crew()), (0, peer(1)), (1, peer(0))] {
        air.burst(n, &target);
    }

    let (mut sessions, ring) = (BTreeMap::new(), [Keys::new(key(1))]);
    let word = |octets: &[u8]| u32::from_be_bytes(*octets.first_chunk().unwrap());
    for (sender, sent) in air.recording.iter().filter(|(_, sent)| sent.traffic != Traffic::Signalling) {
        let (in_group, is_speech) = (sent.destination.ip().is_multicast(), sent.traffic == Traffic::Speech);
        // libsrtp leaves the rollover counter to its caller.
        let (packet, rollover) =
            sent.payload.split_at(sent.payload.len() - if in_group && is_speech { 4 } else { 0 });
        let [receiver, transmitter] = sessions.entry((*sender, in_group, is_speech)).or_insert_with(|| {
            let ((key, mki), ssrc) =
                (context(*sender, in_group), word(&packet[if is_speech { 8 } else { 4 }..]));
            [(); 2].map(|()| Session::new(&key, &mki, ssrc, word(&[rollover, &[0; 4]].concat())))
        });
        let ours =
            |packet: &[u8]| reveal(sent.traffic, packet, &ring, &BTreeSet::new()).unwrap().plain.unwrap();
        let plain = ours(&sent.payload);
        if is_speech {
            assert_eq!(receiver.apply(c"srtp_unprotect_mki", packet), plain);
            assert_eq!(transmitter.apply(c"srtp_protect_mki", &plain), packet);
        } else {
            assert_eq!(receiver.apply(c"srtp_unprotect_rtcp_mki", packet), plain);
            assert_eq!(ours(&transmitter.apply(c"srtp_protect_rtcp_mki", &plain)), plain);
        }
    }
    assert_eq!(sessions.len(), 8);
}
