//! In how many documents each string of a set occurs.

use super::text::{DOCUMENT_END, windows};
use super::vocabulary::{BYTES, StringSet};

/// Counts over consecutive blocks; a document may go on from one to the next.
pub struct DocumentFrequencies {
    counts: Vec<u64>,
    last_seen_in: Vec<u64>,
    document: u64,
}

impl DocumentFrequencies {
    pub fn new(set: &StringSet) -> Self {
        let zeros = vec![0; BYTES + set.strings().len()];
        Self { counts: zeros.clone(), last_seen_in: zeros, document: 1 }
    }

    /// `set` is the one given to [`DocumentFrequencies::new`].
    pub fn add(&mut self, set: &StringSet, block: &[u8]) {
        let mut longest = Vec::new();
        for window in windows(block) {
            set.scan(&block[window], &mut longest);
            for longest in longest.iter().map(|&string| string as usize) {
                self.document += u64::from(longest == usize::from(DOCUMENT_END));
                for string in set.prefixes(longest) {
                    if self.last_seen_in[string] == self.document {
                        break; // and so were the shorter ones
                    }
                    self.last_seen_in[string] = self.document;
                    self.counts[string] += 1;
                }
            }
        }
    }

    /// One for each string of the set.
    pub fn counts(&self) -> &[u64] {
        &self.counts[BYTES..]
    }
}
