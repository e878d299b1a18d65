//! A Length-MAX vocabulary with all that is compiled from it.

use std::sync::OnceLock;

use crate::completions::Completions;
use crate::{Encoder, Result, Vocabulary};

/// Immutable, so that the library and the listener can share one between their threads.
pub struct LengthMax {
    pub vocabulary: Vocabulary,
    pub encoder: Encoder,
    completions: OnceLock<Completions>,
}

impl LengthMax {
    pub fn new(vocabulary: Vocabulary) -> Result<Self> {
        Ok(Self { encoder: Encoder::new(&vocabulary)?, vocabulary, completions: OnceLock::new() })
    }

    /// The ids, in order, of the tokens that start with `rest`; none if that is empty. A special
    /// token is among them only if it is in `allowed`, which must be sorted.
    pub fn completions(&self, rest: &[u8], allowed: &[u32]) -> Vec<u32> {
        if rest.is_empty() {
            return Vec::new();
        }
        let completions = self.completions.get().unwrap_or_else(|| {
            // Built outside the lock, which a fork in the meantime would leave held for ever.
            let built = Completions::new(&self.vocabulary);
            self.completions.get_or_init(|| built)
        });
        let mut ids = completions.of(&self.vocabulary, rest);
        ids.retain(|id| !self.vocabulary.is_special(*id) || allowed.binary_search(id).is_ok());
        ids
    }
}
