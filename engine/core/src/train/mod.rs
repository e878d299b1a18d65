//! The steps of learning a vocabulary. `lengthmax/training/algorithm.py` puts them in order.
//!
//! * [`grow`] is the paper's loop. It works on a [`Sample`] and adds tokens one by one.
//! * Refinement exchanges tokens for better ones. [`find_candidates`] proposes strings, [`Scores`]
//!   measures what each token and candidate saves, and [`exchange`] acts on that.
//! * [`restore`] finally takes back the tokens whose loss an exchange misjudged.
//!
//! To learn phrases on top of a model's tokenizer, the same steps run on text from a [`Marker`].
//!
//! Each step is a function of its arguments alone. Scores are integers, ties are broken by the
//! strings, and work is divided at places that the text decides, so threads cannot change a result.

mod candidates;
mod constraints;
mod exchange;
mod grow;
mod lattice;
mod marked;
mod marker;
mod occurrences;
mod restore;
mod savings;
mod scanner;
mod scoreboard;
mod scores;
mod symbols;
mod text;
mod vocabulary;

use std::sync::atomic::{AtomicBool, Ordering};

pub use candidates::find_candidates;
pub use constraints::{Constraints, Joins};
pub use exchange::{best_strings, exchange};
pub use grow::{Grown, Growth, LengthUnit, grow};
pub use lattice::Segmentation;
pub use marked::{Base, Word, mark_phrase, unmark};
pub use marker::Marker;
pub use restore::restore;
pub use scores::{DocumentFrequencies, Scores, Totals};
pub use text::{MAX_PIECE, Sample, pack, thin};
pub use vocabulary::{Role, StringSet, WorkingVocabulary};

/// How [`grow`] and [`find_candidates`] search a sample for strings.
#[derive(Clone)]
pub struct Search {
    /// Which strings may be proposed.
    pub constraints: Constraints,
    /// The candidates kept on the scoreboard.
    pub scoreboard_size: usize,
    /// The occurrences held at once before they are counted, at 16 bytes each.
    pub batch_size: usize,
}

/// Lets another thread stop a long step.
#[derive(Debug, Default)]
pub struct StopSignal(AtomicBool);

impl StopSignal {
    /// Makes each step that was given this signal fail soon, with [`Stopped`].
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

/// The error of a step whose [`StopSignal`] was raised.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("training was stopped")]
pub struct Stopped;
