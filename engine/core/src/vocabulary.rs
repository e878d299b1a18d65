//! The immutable list of tokens, and the id that names it.

use std::str::FromStr;

use rustc_hash::{FxBuildHasher, FxHashMap};
use sha2::{Digest, Sha256};

use crate::background::giving_way;
use crate::{Error, Result};

/// A token's length fits one byte.
pub const MAX_TOKEN_BYTES: usize = 255;
/// The most ids that a vocabulary of any kind may have.
pub const MAX_VOCAB_SIZE: usize = 1 << 20;
/// The special tokens of every vocabulary: ids 256 and 257.
pub const BUILT_IN_SPECIALS: [&str; 2] = ["<eot>", "<pad>"];

const BYTE_TOKENS: u32 = 256;
/// Nearly every token fits a copy of this fixed size, which needs no branch on its length.
pub const STRIDE: usize = 16;

/// How a text is split into tokens.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Rule {
    /// From the left, always the longest token that matches.
    #[default]
    Longest,
    /// The fewest tokens; among equals the longest last token, and so on backwards.
    Fewest,
    /// As `Longest`, but a token of several words is not taken where it would end inside a word.
    Words,
}

impl Rule {
    /// Every rule.
    pub const ALL: [Self; 3] = [Self::Longest, Self::Fewest, Self::Words];

    /// Its name in files and settings.
    pub fn name(self) -> &'static str {
        match self {
            Self::Longest => "longest",
            Self::Fewest => "fewest",
            Self::Words => "words",
        }
    }
}

impl FromStr for Rule {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|rule| rule.name() == name).ok_or_else(|| {
            let choices = r#""longest" or "fewest" or "words""#;
            Error::InvalidVocabulary(format!("the rule is {choices}, not {name:?}"))
        })
    }
}

/// The 256 bytes, then the special tokens, then the learned tokens. A token's id is its place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Vocabulary {
    tokens: TokenBytes,
    first_learned: u32,
    rule: Rule,
    id: String,
    pub(crate) decode_table: DecodeTable,
}

impl Vocabulary {
    /// Tokens of both kinds must be distinct, valid UTF-8, and 2 to 255 bytes long.
    pub fn new(
        learned: impl IntoIterator<Item: AsRef<[u8]>>,
        user_specials: &[String],
        rule: Rule,
    ) -> Result<Self> {
        let mut vocabulary = Self {
            tokens: TokenBytes {
                bytes: (0..=u8::MAX).collect(),
                bounds: (0..=BYTE_TOKENS).collect(),
            },
            first_learned: 0,
            rule,
            id: String::new(),
            decode_table: DecodeTable::default(),
        };
        for special in BUILT_IN_SPECIALS.into_iter().chain(user_specials.iter().map(String::as_str))
        {
            vocabulary.push(special.as_bytes())?;
        }
        vocabulary.first_learned = vocabulary.len() as u32;
        for token in giving_way(learned) {
            vocabulary.push(token.as_ref())?;
        }
        vocabulary.check_distinct()?;
        vocabulary.id = vocabulary.hash();
        vocabulary.decode_table = DecodeTable::new(giving_way(vocabulary.tokens()));
        Ok(vocabulary)
    }

    fn push(&mut self, token: &[u8]) -> Result<()> {
        let id = self.len();
        let fault = if id == MAX_VOCAB_SIZE {
            format!("it has more than {MAX_VOCAB_SIZE} tokens")
        } else if !(2..=MAX_TOKEN_BYTES).contains(&token.len()) {
            format!(
                "token {id} has length {}, but tokens are 2 to {MAX_TOKEN_BYTES} bytes long \
                 (single bytes are always ids 0 to 255)",
                token.len()
            )
        } else if str::from_utf8(token).is_err() {
            format!("token {id} is not made of whole UTF-8 characters")
        } else {
            return self.tokens.push(token);
        };
        Err(Error::InvalidVocabulary(fault))
    }

    fn check_distinct(&self) -> Result<()> {
        let mut ids = FxHashMap::with_capacity_and_hasher(self.len(), FxBuildHasher);
        for (id, token) in giving_way(self.tokens()).enumerate() {
            if let Some(first) = ids.insert(token, id) {
                let fault = format!("tokens {first} and {id} are spelled the same");
                return Err(Error::InvalidVocabulary(fault));
            }
        }
        Ok(())
    }

    /// The number of tokens of all three kinds.
    #[expect(clippy::len_without_is_empty, reason = "the bytes are always there")]
    pub fn len(&self) -> usize {
        self.tokens.count()
    }

    /// How it splits a text.
    pub fn rule(&self) -> Rule {
        self.rule
    }

    /// Whether `id` is that of a special token.
    pub fn is_special(&self, id: u32) -> bool {
        (BYTE_TOKENS..self.first_learned).contains(&id)
    }

    /// The bytes of each token, by id.
    pub fn token_bytes(&self) -> &TokenBytes {
        &self.tokens
    }

    /// The bytes of one token; none if the vocabulary lacks the id.
    pub fn token(&self, id: u32) -> Option<&[u8]> {
        Some(self.tokens.get(id)).filter(|token| !token.is_empty())
    }

    /// The length in bytes of every token, by id.
    pub fn lengths(&self) -> &[u8] {
        &self.decode_table.lengths
    }

    /// Every token, in the order of their ids.
    pub fn tokens(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.tokens.iter()
    }

    /// The special tokens with their ids.
    pub fn specials(&self) -> impl Iterator<Item = (u32, &[u8])> {
        (0..self.first_learned).zip(self.tokens()).skip(BYTE_TOKENS as usize)
    }

    /// The learned tokens with their ids.
    pub fn learned(&self) -> impl Iterator<Item = (u32, &[u8])> {
        (0..).zip(self.tokens()).skip(self.first_learned as usize)
    }

    /// The vocabulary's id: a hash of its rule and its tokens, which together decide every
    /// encoding.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Stored ids depend on this recipe: never change it.
    fn hash(&self) -> String {
        let mut hash = Sha256::new();
        hash.update(format!("lengthmax {} {}\n", self.rule.name(), self.first_learned));
        for token in giving_way(self.tokens()).skip(BYTE_TOKENS as usize) {
            hash.update([token.len() as u8]);
            hash.update(token);
        }
        hash.finalize()[..16].iter().map(|byte| format!("{byte:02x}")).collect()
    }
}

/// The bytes of each token of a vocabulary, by id.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TokenBytes {
    /// Token `id` is `bytes[bounds[id]..bounds[id + 1]]`.
    bytes: Vec<u8>,
    bounds: Vec<u32>,
}

impl Default for TokenBytes {
    fn default() -> Self {
        Self { bytes: Vec::new(), bounds: vec![0] }
    }
}

impl TokenBytes {
    /// Gives `token` the next id. Fails if the tokens would then take 4 GiB.
    pub fn push(&mut self, token: &[u8]) -> Result<()> {
        let end = u32::try_from(self.bytes.len() + token.len());
        self.bounds
            .push(end.map_err(|_| Error::InvalidVocabulary("its tokens take 4 GiB".into()))?);
        self.bytes.extend_from_slice(token);
        Ok(())
    }

    /// Drops the tokens whose ids are `count` or more.
    pub fn truncate(&mut self, count: usize) {
        self.bounds.truncate(count + 1);
        self.bytes.truncate(self.bounds[self.count()] as usize);
    }

    /// One more than the highest id.
    #[inline]
    pub fn count(&self) -> usize {
        self.bounds.len() - 1
    }

    /// The bytes of one token; empty if there is no such id.
    #[inline]
    pub fn get(&self, id: u32) -> &[u8] {
        match self.bounds.get(id as usize..) {
            Some(&[start, end, ..]) => &self.bytes[start as usize..end as usize],
            _ => &[],
        }
    }

    /// Every token, in the order of their ids.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.bounds.windows(2).map(|ends| &self.bytes[ends[0] as usize..ends[1] as usize])
    }

    /// Whether the tokens of `ids`, end to end, are exactly `text`.
    pub fn spell(&self, ids: &[u32], text: &[u8]) -> bool {
        let rest = ids.iter().try_fold(text, |rest, &id| rest.strip_prefix(self.get(id)));
        rest.is_some_and(<[u8]>::is_empty)
    }

    /// Fails on the first of `ids` that has no token.
    pub fn check(&self, ids: &[u32]) -> Result<()> {
        let size = self.count();
        match ids.iter().position(|&id| id as usize >= size) {
            Some(index) => Err(Error::UnknownId { id: ids[index].to_string(), index, size }),
            None => Ok(()),
        }
    }

    /// The bytes of a token, and of all that follow it.
    #[inline]
    pub(crate) fn onwards(&self, id: u32) -> &[u8] {
        &self.bytes[self.bounds[id as usize] as usize..]
    }
}

/// By id: each token's length, and its first `STRIDE` bytes, padded. The lengths are kept apart, so
/// that the place of the next token is known before this one's bytes have come from memory.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DecodeTable {
    pub lengths: Vec<u8>,
    pub heads: Vec<[u8; STRIDE]>,
}

impl DecodeTable {
    fn new<'a>(tokens: impl Iterator<Item = &'a [u8]>) -> Self {
        let head = |token: &[u8]| std::array::from_fn(|at| token.get(at).copied().unwrap_or(0));
        let (lengths, heads) = tokens.map(|token| (token.len() as u8, head(token))).unzip();
        Self { lengths, heads }
    }
}
