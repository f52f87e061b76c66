//! A capture of several interfaces shows a packet once for each that it crosses. Radios also repeat messages
//! octet for octet, and those repetitions must stay.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use super::link::{Piece, Place};

const MOST_PACKETS: usize = 512;
const MOST_PLACES: usize = 256;
/// How long a packet may be queued between two interfaces.
const CROSSING: Duration = Duration::from_millis(500);
/// Where the interface is not known, only time tells a copy from a repetition. Those are 40 ms apart by default.
const INSTANT: Duration = Duration::from_millis(5);

#[derive(Default)]
pub(super) struct Copies(VecDeque<Seen>);

struct Seen {
    digest: u64,
    time: Duration,
    places: Vec<Place>,
}

impl Copies {
    pub(super) fn is_copy(&mut self, piece: &Piece<'_>, time: Option<Duration>) -> bool {
        let Some(time) = time else { return false };
        while self.0.len() >= MOST_PACKETS
            || self.0.front().is_some_and(|old| old.time.abs_diff(time) > CROSSING)
        {
            self.0.pop_front();
        }
        let digest = digest(piece);
        let original =
            self.0.iter_mut().filter(|seen| seen.digest == digest).find(|seen| match piece.place {
                Some(place) => !seen.places.contains(&place) && seen.places.len() < MOST_PLACES,
                None => seen.time.abs_diff(time) <= INSTANT,
            });
        if let Some(original) = original {
            original.places.extend(piece.place);
            return true;
        }
        self.0.push_back(Seen { digest, time, places: Vec::from_iter(piece.place) });
        false
    }
}

fn digest(piece: &Piece<'_>) -> u64 {
    let mut hasher = DefaultHasher::new();
    (piece.identity, piece.offset).hash(&mut hasher);
    match piece.payload.split_first_chunk::<8>() {
        // The UDP checksum may be filled in on the way.
        Some((header, rest)) if piece.is_first() => (&header[..6], rest).hash(&mut hasher),
        _ => piece.payload.hash(&mut hasher),
    }
    hasher.finish()
}
