//! In how many documents each string of a lexicon occurs.

use super::lexicon::{BYTES, Lexicon};
use super::text::{DOCUMENT_END, windows};

/// Counts over consecutive shards; a document may go on from one to the next.
pub struct Spread {
    documents: Vec<u64>,
    last_seen_in: Vec<u64>,
    document: u64,
}

impl Spread {
    pub fn new(lexicon: &Lexicon) -> Self {
        let zeros = vec![0; lexicon.entry_count()];
        Self { documents: zeros.clone(), last_seen_in: zeros, document: 1 }
    }

    /// `lexicon` is the one given to [`Spread::new`].
    pub fn count(&mut self, lexicon: &Lexicon, shard: &[u8]) {
        let mut longest = Vec::new();
        for window in windows(shard) {
            lexicon.scanner.scan(&shard[window], &mut longest);
            for &longest in &longest {
                self.document += u64::from(longest == u32::from(DOCUMENT_END));
                for entry in lexicon.prefixes(longest as usize) {
                    if self.last_seen_in[entry] == self.document {
                        break; // and so were the shorter ones
                    }
                    self.last_seen_in[entry] = self.document;
                    self.documents[entry] += 1;
                }
            }
        }
    }

    /// One count for each string of the lexicon.
    pub fn documents(&self) -> &[u64] {
        &self.documents[BYTES..]
    }
}
