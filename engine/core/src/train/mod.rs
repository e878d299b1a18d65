//! Learning a vocabulary: the steps that the Python package strings into a run.
//!
//! * [`grow`] is the paper's loop. It works on a [`Sample`] and adds tokens one by one.
//! * Refinement exchanges tokens for better ones. [`nominate`] proposes strings, a [`Ledger`]
//!   measures on every shard what each token and nominee is worth, and [`exchange`] acts on it.
//! * [`restore`] finally takes back the tokens whose loss an exchange misjudged.
//!
//! To learn phrases on top of a model's tokenizer, the same steps run on text from a [`Marker`].
//!
//! Each step is a function of its arguments alone. Scores are integers, ties are broken by the
//! strings, and work is divided at places that the text decides, so threads cannot change a result.

mod exchange;
mod grow;
mod joins;
mod lattice;
mod ledger;
mod lexicon;
mod marked;
mod nominate;
mod occurrences;
mod restore;
mod scanner;
mod scoreboard;
mod shape;
mod spread;
mod symbols;
mod text;

use std::sync::atomic::{AtomicBool, Ordering};

pub use exchange::{Quota, exchange, shortlist};
pub use grow::{Grown, Growth, Score, grow};
pub use joins::Joins;
pub use lattice::Segmentation;
pub use ledger::{Account, Ledger};
pub use lexicon::{Lexicon, Roster, Standing};
pub use marked::{Base, Marker, Word, mark_phrase, unmark};
pub use nominate::nominate;
pub use restore::restore;
pub use shape::Shape;
pub use spread::Spread;
pub use text::{MAX_PIECE, Sample, pack, thin};

/// How [`grow`] and [`nominate`] search a sample for strings.
#[derive(Clone)]
pub struct Search {
    pub shape: Shape,
    /// The candidates kept on the scoreboard.
    pub scoreboard_size: usize,
    /// The sightings held at once before they are counted, at 16 bytes each.
    pub batch_size: usize,
}

/// Lets another thread stop a long step.
#[derive(Debug, Default)]
pub struct StopSignal(AtomicBool);

impl StopSignal {
    pub fn raise(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    fn check(&self) -> Result<(), Stopped> {
        if self.0.load(Ordering::Relaxed) {
            return Err(Stopped);
        }
        Ok(())
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("training was stopped")]
pub struct Stopped;

/// The SplitMix64 finaliser: every bit of the result depends on every bit of `x`.
fn scramble(mut x: u64) -> u64 {
    x = (x ^ (x >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    x ^ (x >> 31)
}
