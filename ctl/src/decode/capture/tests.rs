#![allow(clippy::cast_possible_truncation)]

use etherparse::PacketBuilder;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriter};
use pcap_file::{DataLink, Endianness};

use super::fragments::MOST_DATAGRAMS;
use super::*;

const RAW: u16 = 101;
const TIME: Duration = Duration::new(1_700_000_000, 123_456_789);

fn ipv4(payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    PacketBuilder::ipv4([192, 0, 2, 1], [239, 1, 1, 1], 255)
        .udp(5000, 8809)
        .write(&mut packet, payload)
        .unwrap();
    packet
}

fn ipv6(payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    PacketBuilder::ipv6([0x20; 16], [0xff; 16], 255).udp(5000, 8809).write(&mut packet, payload).unwrap();
    packet
}

/// In pieces of 16 octets.
fn fragments(packet: &[u8], id: u16) -> Vec<Vec<u8>> {
    let is_v4 = packet[0] >> 4 == 4;
    let (header, udp) = packet.split_at(if is_v4 { 20 } else { 40 });
    let fragment = |(piece, offset): (&[u8], u16)| {
        let (length, more) = (piece.len() as u16, u16::from(usize::from(offset) + 16 < udp.len()));
        let words = |words: &[u16]| words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>();
        if is_v4 {
            [&header[..2], &words(&[20 + length, id, (more << 13) | (offset / 8)]), &header[8..], piece]
                .concat()
        } else {
            let extension = words(&[17 << 8, offset | more, 0, id]);
            [&header[..4], &words(&[8 + length, 44 << 8 | 255]), &header[8..], &extension, piece].concat()
        }
    };
    udp.chunks(16).zip((0..).step_by(16)).map(fragment).collect()
}

fn cooked_v1(packet: &[u8]) -> Vec<u8> {
    [&[0, 2, 0, 1, 0, 6][..], &[0; 8], &ether_type(packet), packet].concat()
}

fn cooked_v2(device: u8, way: u8, packet: &[u8]) -> Vec<u8> {
    [&ether_type(packet)[..], &[0, 0, 0, 0, 0, device, 0, 1, way, 6], &[0; 8], packet].concat()
}

fn ether_type(packet: &[u8]) -> [u8; 2] {
    if packet[0] >> 4 == 4 { [0x08, 0x00] } else { [0x86, 0xdd] }
}

/// A pcapng file under construction.
#[derive(Default)]
struct Ng {
    is_big: bool,
    octets: Vec<u8>,
}

impl Ng {
    fn of(link_type: u16) -> Self {
        Self::default().section(false).interface(link_type, 0, &[])
    }

    fn number(&self, value: u64, size: usize) -> Vec<u8> {
        if self.is_big {
            value.to_be_bytes()[8 - size..].to_vec()
        } else {
            value.to_le_bytes()[..size].to_vec()
        }
    }

    fn block(mut self, kind: u64, numbers: &[(u64, usize)], rest: &[u8]) -> Self {
        let mut body: Vec<u8> = numbers.iter().flat_map(|&(value, size)| self.number(value, size)).collect();
        body.extend(rest);
        body.resize(body.len().next_multiple_of(4), 0);
        let length = self.number(body.len() as u64 + 12, 4);
        self.octets.extend([self.number(kind, 4), length.clone(), body, length].concat());
        self
    }

    fn section(self, is_big: bool) -> Self {
        Self { is_big, ..self }.block(0x0a0d_0d0a, &[(0x1a2b_3c4d, 4), (1, 2), (0, 2), (u64::MAX, 8)], &[])
    }

    /// An option is its code, its value and the value's size.
    fn interface(self, link_type: u16, snap_length: u64, options: &[(u64, u64, usize)]) -> Self {
        let mut numbers = vec![(link_type.into(), 2), (0, 2), (snap_length, 4)];
        for &(code, value, size) in options {
            numbers.extend([
                (code, 2),
                (size as u64, 2),
                (value, size),
                (0, size.next_multiple_of(4) - size),
            ]);
        }
        self.block(1, &numbers, &[])
    }

    fn snapped(self, interface: u64, ticks: u64, frame: &[u8], captured: usize) -> Self {
        let numbers = [interface, ticks >> 32, ticks, captured as u64, frame.len() as u64];
        self.block(6, &numbers.map(|number| (number, 4)), &frame[..captured])
    }

    fn packet(self, interface: u64, ticks: u64, frame: &[u8]) -> Self {
        self.snapped(interface, ticks, frame, frame.len())
    }

    fn packets<'a>(self, frames: impl IntoIterator<Item = &'a Vec<u8>>) -> Self {
        frames.into_iter().fold(self, |file, frame| file.packet(0, 0, frame))
    }

    fn read(&self) -> Vec<Packet> {
        let (packets, error) = read(&self.octets);
        assert!(error.is_none(), "{error:?}");
        packets
    }

    fn payloads(&self) -> Vec<Result<String, Skipped>> {
        self.read().into_iter().map(|packet| Ok(String::from_utf8(packet?.payload).unwrap())).collect()
    }

    fn times(&self) -> Vec<Option<Duration>> {
        self.read().into_iter().map(|packet| packet.unwrap().time).collect()
    }

    /// For each packet.
    fn copies(&self) -> Vec<bool> {
        self.read().iter().map(|packet| packet == &Err(Skipped::Copy)).collect()
    }
}

fn read(file: &[u8]) -> (Vec<Packet>, Option<Error>) {
    let mut packets = Vec::new();
    let outcome = Capture::open(file, false).and_then(|mut capture| {
        while let Some(packet) = capture.next()? {
            packets.push(packet);
        }
        Ok(())
    });
    (packets, outcome.err())
}

/// By somebody else's writer.
fn pcap(endianness: Endianness, ts_resolution: PcapTsResolution, frames: &[Vec<u8>]) -> Vec<u8> {
    let header = PcapHeader { datalink: DataLink::RAW, endianness, ts_resolution, ..PcapHeader::default() };
    let mut writer = PcapWriter::with_header(Vec::new(), header).unwrap();
    for frame in frames {
        writer.write_packet(&PcapPacket::new(TIME, frame.len() as u32, &frame[..]).unwrap()).unwrap();
    }
    writer.into_inner()
}

#[test]
fn pcap_is_read_in_both_byte_orders_and_both_resolutions() {
    for order in [Endianness::Big, Endianness::Little] {
        for (resolution, nanos) in
            [(PcapTsResolution::MicroSecond, 123_456_000), (PcapTsResolution::NanoSecond, 123_456_789)]
        {
            let expected = Datagram {
                number: 1,
                time: Some(Duration::new(TIME.as_secs(), nanos)),
                source: "192.0.2.1:5000".parse().unwrap(),
                destination: "239.1.1.1:8809".parse().unwrap(),
                payload: b"hello".to_vec(),
                length: 5,
                earlier_fragments: 0,
            };
            assert_eq!(read(&pcap(order, resolution, &[ipv4(b"hello")])).0, [Ok(expected)]);
        }
    }
}

#[test]
fn each_section_has_its_own_byte_order_and_interfaces() {
    let file = Ng::of(RAW)
        .interface(113, 0, &[(2, 0xfffe, 2)])
        .packet(1, 0, &cooked_v1(&ipv4(b"one")))
        .block(0xbad, &[], b"unknown")
        .packet(0, 0, &ipv4(b"two"))
        .section(true)
        .interface(276, 0, &[])
        .packet(0, 0, &cooked_v2(1, 0, &ipv6(b"three")))
        .block(2, &[(0, 2), (7, 2), (0, 8), (52, 4), (52, 4)], &cooked_v2(1, 0, &ipv4(b"four")));
    assert_eq!(file.payloads(), ["one", "two", "three", "four"].map(|text| Ok(text.to_owned())));
    let error = read(&file.packet(1, 0, &ipv4(b"five")).octets).1.unwrap();
    assert!(error.to_string().contains("interface that was not described"), "{error}");
}

#[test]
fn any_resolution_and_offset_gives_the_right_time() {
    let millis = |millis| Some(Duration::from_millis(millis));
    for (options, ticks, time) in [
        (&[][..], 1_500_000, millis(1500)),
        (&[(9, 0, 1)], 7, millis(7000)),
        (&[(9, 9, 1)], TIME.as_nanos() as u64, Some(TIME)),
        (&[(9, 12, 1), (14, 100, 8)], 1_500_000_000_000, millis(101_500)),
        (&[(9, 0x80 | 32, 1)], 3 << 31, millis(1500)),
        (&[(9, 127, 1)], u64::MAX, millis(0)),
        (&[(14, (-1_i64).cast_unsigned(), 8)], 1_500_000, millis(500)),
        (&[(14, (-2_i64).cast_unsigned(), 8)], 1_500_000, None),
    ] {
        for is_big in [false, true] {
            let file = Ng::default().section(is_big).interface(RAW, 0, options).packet(0, ticks, &ipv4(b""));
            assert_eq!(file.times(), [time], "{options:?}");
        }
    }
}

#[test]
fn a_simple_packet_has_no_time_and_its_padding_is_not_payload() {
    let packet = ipv4(b"hello");
    for (snap_length, payload) in [(0, "hello"), (30, "he")] {
        let file = Ng::default().section(false).interface(RAW, snap_length, &[]);
        let file = file.block(3, &[(33, 4)], &packet[..28 + payload.len()]);
        assert_eq!((file.times(), file.payloads()), (vec![None], vec![Ok(payload.to_owned())]));
    }
}

#[test]
fn every_link_type_carries_both_ip_versions() {
    for ip in [ipv4(b"hi"), ipv6(b"hi")] {
        let ethernet = |tags: &[u8]| [&[2; 12], tags, &ether_type(&ip), &ip, b"padding"].concat();
        for (link_type, frame) in [
            (1, ethernet(&[])),
            (1, ethernet(&[0x81, 0, 0, 5])),
            (1, ethernet(&[0x88, 0xa8, 0, 5, 0x81, 0, 0, 6])),
            (113, cooked_v1(&ip)),
            (276, cooked_v2(1, 0, &ip)),
            (0, [&[2, 0, 0, 0], &ip[..]].concat()),
            (108, [&[0, 0, 0, 24], &ip[..]].concat()),
            (RAW, ip.clone()),
            (if ip[0] >> 4 == 4 { 228 } else { 229 }, ip.clone()),
        ] {
            assert_eq!(
                Ng::of(link_type).packet(0, 0, &frame).payloads(),
                [Ok("hi".to_owned())],
                "{frame:x?}"
            );
        }
    }
}

#[test]
fn what_is_skipped_has_a_reason() {
    let changed = |index: usize, octet| {
        let mut packet = ipv4(b"hello");
        packet[index] = octet;
        packet
    };
    let (tcp, bad_version, long_ip, long_udp, short_udp) =
        (changed(9, 6), changed(0, 0x55), changed(3, 99), changed(25, 99), changed(25, 7));
    let file = Ng::of(RAW).packets([&tcp, &bad_version, &long_ip, &long_udp, &short_udp]);
    let file = file.interface(127, 0, &[]).packet(1, 0, b"radiotap");
    let [other, damaged] = [Skipped::Other, Skipped::Damaged];
    assert_eq!(file.read(), [other, damaged, damaged, damaged, damaged, Skipped::LinkType(127)].map(Err));
}

#[test]
fn every_snap_length_is_told_from_damage() {
    for ip in [ipv4(b"hello"), ipv6(b"hello")] {
        let frame = cooked_v1(&ip);
        for captured in 0..frame.len() {
            let packet = Ng::of(113).snapped(0, 0, &frame, captured).read().remove(0);
            let expected = captured.checked_sub(frame.len() - 5).map(|left| (left, 5)).ok_or(Skipped::Cut);
            assert_eq!(
                packet.map(|datagram| (datagram.payload.len(), datagram.length)),
                expected,
                "{captured}"
            );
        }
    }
}

const LONG: &[u8] = b"long enough for three fragments";

#[test]
fn fragments_are_joined_in_any_order_and_among_others() {
    for ip in [ipv4, ipv6] {
        let (a, b) = (fragments(&ip(LONG), 1), fragments(&ip(&[b'b'; 20]), 2));
        let packets = Ng::of(RAW).packets([&a[2], &b[0], &a[0], &b[1], &a[1]]).read();
        let seen = packets.into_iter().flatten().map(|it| (it.number, it.earlier_fragments, it.payload));
        assert_eq!(seen.collect::<Vec<_>>(), [(4, 1, vec![b'b'; 20]), (5, 2, LONG.to_vec())]);
    }
}

#[test]
fn a_cut_first_fragment_is_a_cut_datagram() {
    let pieces = fragments(&ipv4(LONG), 1);
    let file = Ng::of(RAW).snapped(0, 0, &pieces[0], 32).snapped(0, 0, &pieces[1], 32);
    assert_eq!(file.payloads(), [Ok("long".to_owned()), Err(Skipped::Cut)]);
    assert_eq!(file.read()[0].as_ref().unwrap().length, LONG.len());
}

#[test]
fn fragments_are_given_up_when_they_are_old_or_too_many() {
    let pieces = fragments(&ipv4(LONG), 0);
    let completes = |others: usize, seconds: u64| {
        let others: Vec<_> = (1..=others).map(|id| fragments(&ipv4(LONG), id as u16).remove(0)).collect();
        let file = Ng::of(RAW).packets(&pieces[..2]).packets(&others);
        file.packet(0, seconds * 1_000_000, &pieces[2]).read().pop().unwrap().is_ok()
    };
    assert!(completes(MOST_DATAGRAMS - 1, 30));
    assert!(!completes(MOST_DATAGRAMS, 0) && !completes(0, 31));
}

#[test]
fn a_packet_on_a_second_interface_is_a_copy_and_on_the_same_one_a_repetition() {
    let (probe, mut summed) = (ipv6(b"probe"), ipv6(b"probe"));
    summed[46] ^= 0xff;
    let seen =
        [(0, 1, 2, &probe), (10, 1, 2, &probe), (20, 2, 4, &summed), (30, 2, 4, &probe), (40, 1, 4, &probe)];
    let file = seen.into_iter().fold(Ng::of(276), |file, (ticks, device, way, packet)| {
        file.packet(0, ticks, &cooked_v2(device, way, packet))
    });
    let file = file.packet(0, 50, &cooked_v2(2, 4, &probe)).packet(0, 900_000, &cooked_v2(3, 4, &probe));
    assert_eq!(file.copies(), [false, false, true, true, true, false, false]);

    let two = Ng::of(RAW).interface(RAW, 0, &[]).packet(0, 0, &probe).packet(1, 9, &probe);
    assert_eq!(two.packet(1, 9, &ipv6(b"other")).copies(), [false, true, false]);
}

#[test]
fn without_an_interface_only_time_tells_a_copy() {
    let probe = cooked_v1(&ipv6(b"probe"));
    let file = [0, 20, 30, 40_000, 40_020]
        .into_iter()
        .fold(Ng::of(113), |file, ticks| file.packet(0, ticks, &probe));
    assert_eq!(file.copies(), [false, true, true, false, true]);
}

#[test]
fn a_file_cut_anywhere_gives_its_whole_packets_and_then_an_error() {
    let frames = [ipv4(b"one"), ipv6(b"two")];
    type Build = fn(&[Vec<u8>]) -> Vec<u8>;
    let builders: [Build; 2] = [
        |frames| pcap(Endianness::Big, PcapTsResolution::NanoSecond, frames),
        |frames| Ng::of(RAW).packets(frames).octets,
    ];
    for build in builders {
        let (file, ends) = (build(&frames), [0, 1, 2].map(|count| build(&frames[..count]).len()));
        for length in ends[0]..=file.len() {
            let (packets, error) = read(&file[..length]);
            assert_eq!(packets.len(), ends[1..].iter().filter(|&&end| end <= length).count());
            assert_eq!(
                matches!(error, Some(Error::Unfinished)),
                !ends.contains(&length),
                "{length}: {error:?}"
            );
        }
    }
}

#[test]
fn a_file_cannot_claim_memory() {
    let huge = [Ng::of(RAW).octets, vec![6, 0, 0, 0, 0xfc, 0xff, 0xff, 0xff]].concat();
    let crowded = (0..1 << 16).fold(Ng::of(RAW), |file, _| file.interface(RAW, 0, &[])).octets;
    for (file, words) in [(huge, "16 MiB"), (crowded, "65,536 interfaces")] {
        assert!(read(&file).1.unwrap().to_string().contains(words));
    }
}

#[test]
fn random_damage_causes_no_panic() {
    let frames =
        [fragments(&ipv4(LONG), 1), fragments(&ipv6(LONG), 1), vec![ipv4(b"a"), ipv6(b"b")]].concat();
    let cooked: Vec<_> = frames.iter().map(|packet| cooked_v2(1, 0, packet)).collect();
    let files = [
        pcap(Endianness::Little, PcapTsResolution::NanoSecond, &frames),
        Ng::default().section(true).interface(276, 0, &[(9, 9, 1), (14, 1, 8)]).packets(&cooked).octets,
    ];
    let (mut random, mut failures) = (fastrand::Rng::with_seed(8809), 0);
    for mut file in files.iter().cycle().take(20_000).cloned() {
        for _ in 0..random.usize(1..6) {
            let (index, any) = (random.usize(..file.len()), random.u8(..));
            file[index] = random.choice([0, 0xff, 44, any, any]).unwrap();
        }
        failures += usize::from(read(&file).1.is_some());
    }
    assert!((1000..19_000).contains(&failures), "{failures}");
}
