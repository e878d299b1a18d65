//! Text to ids.

mod chain;
mod fewest;
mod lanes;
mod lengths;
mod longest;
mod parallel;
mod specials;
mod stable;

use std::cmp::Reverse;

use crate::automaton::Automaton;
use crate::{InstructionSet, Match, Result, Rule, Vocabulary};
pub use parallel::share_work;
pub use specials::{CompiledSpecials, Segment};
pub use stable::StablePrefix;

/// How many of the longest tokens [`Encoder::worst_steps`] tries.
const TOKENS_TRIED: usize = 1024;

/// The ids of several texts, end to end: text `n` has `ids[bounds[n]..bounds[n + 1]]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Batch {
    /// The ids of all the texts.
    pub ids: Vec<u32>,
    /// Where each text starts in `ids`, and then where the last one ends.
    pub bounds: Vec<usize>,
}

impl Default for Batch {
    fn default() -> Self {
        Self { ids: Vec::new(), bounds: vec![0] }
    }
}

impl Batch {
    /// The ids of each text, in order.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[u32]> {
        self.bounds.windows(2).map(|ends| &self.ids[ends[0]..ends[1]])
    }

    /// Makes a row of the ids that were appended since the last one.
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
    /// Compiles `vocabulary` for [`InstructionSet::configured`]. Fails if its trie is too large.
    pub fn new(vocabulary: &Vocabulary) -> Result<Self> {
        Self::with_instructions(vocabulary, InstructionSet::configured()?)
    }

    /// As [`Self::new`], for a given instruction set. All give the same ids.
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

    /// The instruction set that it runs on.
    pub fn instructions(&self) -> InstructionSet {
        self.instructions
    }

    /// The ids of `text`, which may be any bytes.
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

    /// An estimate of the most trie steps that a byte of text can take.
    ///
    /// The longest token's length bounds it, but for a trained vocabulary that is many times too
    /// high. So this tries the texts that are slowest: a long token that keeps almost matching.
    pub fn worst_steps(&self, vocabulary: &Vocabulary) -> usize {
        let mut tokens: Vec<&[u8]> = vocabulary.learned().map(|(_, token)| token).collect();
        if tokens.len() > TOKENS_TRIED {
            tokens.select_nth_unstable_by_key(TOKENS_TRIED, |token| Reverse(token.len()));
            tokens.truncate(TOKENS_TRIED);
        }
        let almost = tokens.iter().map(|token| &token[..token.len() - 1]);
        almost.map(|pattern| self.steps_in_repeats(pattern)).max().unwrap_or(1)
    }

    /// The trie steps for each byte of a text that repeats `pattern`.
    fn steps_in_repeats(&self, pattern: &[u8]) -> usize {
        let (trie, text) = (self.automaton.trie(), pattern.repeat(2));
        let (mut at, mut steps) = (0, 0);
        while at < pattern.len() {
            steps += trie.depth(&text[at..]);
            at += match self.rule {
                Rule::Longest | Rule::Words => trie.longest_cell(&text[at..]).1,
                Rule::Fewest => 1,
            };
        }
        steps.div_ceil(at)
    }
}
