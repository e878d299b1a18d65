//! The immutable list of tokens, and the id that names it.

use std::str::FromStr;

use rustc_hash::{FxBuildHasher, FxHashMap};
use sha2::{Digest, Sha256};

use crate::background::giving_way;
use crate::{Error, MAX_TOKEN_BYTES, Result, TokenBytes};

/// The most ids that a vocabulary of any kind may have.
pub const MAX_VOCAB_SIZE: usize = 1 << 20;
/// The special tokens of every vocabulary: ids 256 and 257.
pub const BUILT_IN_SPECIALS: [&str; 2] = ["<eot>", "<pad>"];

const BYTE_TOKENS: u32 = 256;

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
}

impl Vocabulary {
    /// Tokens of both kinds must be distinct, valid UTF-8, and 2 to 255 bytes long.
    pub fn new(
        learned: impl IntoIterator<Item: AsRef<[u8]>>,
        user_specials: &[String],
        rule: Rule,
    ) -> Result<Self> {
        let mut tokens = TokenBytes::default();
        (0..=u8::MAX).try_for_each(|byte| tokens.push(&[byte]))?;
        let mut vocabulary = Self { tokens, first_learned: 0, rule, id: String::new() };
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

    /// The length in bytes of every token, by id.
    pub fn lengths(&self) -> &[u8] {
        &self.tokens.lengths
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
