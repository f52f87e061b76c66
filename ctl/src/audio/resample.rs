//! Brings mono sound from one rate to another.

use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{Fft, FixedSync, Resampler as _};

use super::RATE;

/// The output begins and ends where the input does.
pub(super) struct Resampler {
    /// `None` if the rate is right already.
    filter: Option<Fft<f32>>,
    from: u32,
    to: u32,
    /// Output samples of the filter's delay that are still to be dropped.
    delay: usize,
    taken: u64,
    given: u64,
}

impl Resampler {
    /// To AMR-WB's rate.
    pub(super) fn new(rate: u32) -> Self {
        let live = Self::live(rate, RATE);
        Self { delay: live.filter.as_ref().map_or(0, Fft::output_delay), ..live }
    }

    /// It keeps the filter's delay, so that each block brings out a whole one.
    pub(super) fn live(from: u32, to: u32) -> Self {
        let filter = (from != to).then(|| {
            Fft::new(from as usize, to as usize, from as usize / 50, 1, FixedSync::Both)
                .expect("the rate was checked")
        });
        Self { filter, from, to, delay: 0, taken: 0, given: 0 }
    }

    /// How many samples `convert` takes at a time: about 20 ms, for any common rate.
    pub(super) fn block(&self) -> usize {
        self.filter.as_ref().map_or(self.from as usize / 50, Fft::input_frames_next)
    }

    /// Fewer samples than a block are the last, and bring out all that the filter still holds.
    pub(super) fn convert(&mut self, mut input: Vec<f32>) -> Vec<f32> {
        let (block, mut output) = (self.block(), Vec::new());
        let Some(filter) = &mut self.filter else { return input };
        let last = input.len() < block;
        self.taken += input.len() as u64;
        let owed = (self.taken * u64::from(self.to)).div_ceil(self.from.into()) - self.given;
        let owed = usize::try_from(owed).unwrap_or(usize::MAX);
        loop {
            input.resize(block, 0.0);
            let samples = InterleavedSlice::new(&input, 1, block).expect("it has that length");
            let converted = filter.process(&samples, None).expect("it is one block").take_data();
            let dropped = self.delay.min(converted.len());
            self.delay -= dropped;
            output.extend(&converted[dropped..]);
            if !last || output.len() >= owed {
                output.truncate(owed);
                self.given += output.len() as u64;
                return output;
            }
            input.clear();
        }
    }
}
