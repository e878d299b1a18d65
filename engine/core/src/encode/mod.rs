//! Text to ids.

mod chain;
mod effort;
mod fewest;
mod lanes;
mod lengths;
mod longest;
mod parallel;
mod specials;
mod stable;

use crate::automaton::Automaton;
use crate::{InstructionSet, Match, Result, Rule, Vocabulary};
pub use specials::{CompiledSpecials, Segment};
pub use stable::StablePrefix;

/// The ids of several texts, end to end: text `n` has `ids[bounds[n]..bounds[n + 1]]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Batch {
    pub ids: Vec<u32>,
    pub bounds: Vec<usize>,
}

impl Default for Batch {
    fn default() -> Self {
        Self { ids: Vec::new(), bounds: vec![0] }
    }
}

impl Batch {
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[u32]> {
        self.bounds.windows(2).map(|ends| &self.ids[ends[0]..ends[1]])
    }

    pub fn end_row(&mut self) {
        self.bounds.push(self.ids.len());
    }
}

/// A vocabulary compiled for encoding. Text that spells a special token is plain text to it,
/// except through a [`CompiledSpecials`].
pub struct Encoder {
    automaton: Automaton,
    /// The length in bytes of each token, by id.
    lengths: Vec<u8>,
    rule: Rule,
    instructions: InstructionSet,
}

impl Encoder {
    pub fn new(vocabulary: &Vocabulary) -> Result<Self> {
        Self::with_instructions(vocabulary, InstructionSet::configured()?)
    }

    pub fn with_instructions(
        vocabulary: &Vocabulary,
        instructions: InstructionSet,
    ) -> Result<Self> {
        Ok(Self {
            automaton: Automaton::new(vocabulary)?,
            lengths: vocabulary.lengths().to_vec(),
            rule: vocabulary.rule(),
            instructions,
        })
    }

    pub fn instructions(&self) -> InstructionSet {
        self.instructions
    }

    pub fn encode(&self, text: &[u8]) -> Vec<u32> {
        let mut ids = Vec::new();
        self.encode_into(text, &mut ids);
        ids
    }

    /// Appends the ids of `text`.
    pub fn encode_into(&self, text: &[u8], ids: &mut Vec<u32>) {
        self.encode_each(&[text], ids, |_| ());
    }

    /// Encodes on the calling thread. Short texts go much faster together than one by one.
    pub fn encode_batch(&self, texts: &[&[u8]]) -> Batch {
        let mut batch = Batch::default();
        self.encode_each(texts, &mut batch.ids, |ids| batch.bounds.push(ids.len()));
        batch
    }

    /// Appends the ids of each text, and calls `ended` after each, which may append more.
    fn encode_each(&self, texts: &[&[u8]], ids: &mut Vec<u32>, ended: impl FnMut(&mut Vec<u32>)) {
        let trie = self.automaton.trie();
        match self.rule {
            Rule::Longest | Rule::Words => {
                longest::encode(trie, self.instructions, texts, ids, ended)
            }
            Rule::Fewest => fewest::encode(trie, self.instructions, texts, ids, ended),
        }
    }

    /// The longest token that the rule allows at the start of `text`; none only if it is empty.
    #[inline]
    pub fn longest_match(&self, text: &[u8]) -> Option<Match> {
        self.automaton.trie().longest_match(text)
    }

    /// Every token that starts `text`, shortest first.
    #[inline]
    pub fn matches(&self, text: &[u8]) -> impl Iterator<Item = Match> {
        self.automaton.trie().matches(text)
    }
}
