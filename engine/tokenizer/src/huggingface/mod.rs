//! A model's own tokenizer, as a `tokenizer.json` describes it.
//!
//! The `tokenizers` crate does the work, in the release that transformers runs. This module calls
//! its steps one by one, for what its `encode` does not offer: a choice of special tokens for each
//! call, and skipping the steps whose result is already known.
//!
//! 1. `added` finds the added tokens. The text between them is encoded piece by piece.
//! 2. A piece is normalized and split into words: by the library in `general`, or many times
//!    faster in `byte_level` or `sentencepiece` if the tokenizer is of one of the usual kinds.
//! 3. The library's model, or `merges`, splits each word, unless `word_cache` knows them.
//! 4. If there are `phrases`, each run of words that is one becomes a single token.

mod added;
mod byte_level;
mod extension;
mod general;
mod merges;
mod misread;
mod phrases;
mod sentencepiece;
mod spellings;
#[cfg(test)]
mod tests;
mod tokens;
mod word_cache;

use std::fmt::Display;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use lengthmax_core::{Error, MAX_VOCAB_SIZE, Result};
use serde_json::value::RawValue;
use tokenizers::{Encoding, Model, ModelWrapper, PostProcessor, Token};

use crate::chat::Turns;
use added::{AddedTokens, Piece};
use byte_level::{ByteLevel, letters_of};
use phrases::Phrases;
use sentencepiece::{Prefix, WordStarts};
use spellings::Spellings;
pub use tokens::Tokens;
use word_cache::WordCaches;

/// Models' own have 100 to 512.
const LONGEST_WORDPIECE_WORD: usize = 1000;

/// The large parts are shared between a model's tokenizer and the same with phrases.
pub struct Pipeline {
    json: Arc<RawValue>,
    library: Arc<tokenizers::Tokenizer>,
    pub added: Arc<AddedTokens>,
    pub spellings: Spellings,
    /// What the post-processor puts before and after a text.
    pub ends: (Vec<u32>, Vec<u32>),
    shortcut: Option<Shortcut>,
    word_starts: Option<WordStarts>,
    word_caches: WordCaches,
    pub phrases: Option<Phrases>,
}

#[derive(Clone)]
enum Shortcut {
    ByteLevel(Arc<ByteLevel>),
    SentencePiece(Prefix),
}

/// How one text is to be read.
#[derive(Clone, Copy)]
pub struct Reading<'a> {
    /// The special tokens that it may spell, sorted.
    pub allowed: &'a [u32],
    /// Where it starts in its input. Some tokenizers put a space before the start of an input.
    pub offset: usize,
    /// For a sanitized chat: the places, in order, where no added token is recognised.
    pub plain: Option<&'a [Range<usize>]>,
    pub turns: Option<Turns<'a>>,
}

impl<'a> Reading<'a> {
    pub fn new(allowed: &'a [u32]) -> Self {
        Self { allowed, offset: 0, plain: None, turns: None }
    }

    pub fn touches_plain(&self, range: &Range<usize>) -> bool {
        let plain = self.plain.unwrap_or_default();
        let next = plain.partition_point(|place| place.end <= range.start);
        plain.get(next).is_some_and(|place| place.start < range.end)
    }
}

impl Pipeline {
    pub fn new(json: &str) -> Result<Self> {
        guarded(|| Self::load(json)).map_err(|cause| {
            Error::InvalidVocabulary(format!("its tokenizer cannot be loaded: {cause}"))
        })
    }

    fn load(json: &str) -> tokenizers::Result<Self> {
        let mut library: tokenizers::Tokenizer = serde_json::from_str(json)?;
        let mut model = library.get_model().clone();
        // Its cache is never freed, and ours comes first.
        model.resize_cache(0);
        if let ModelWrapper::BPE(bpe) = &mut model {
            bpe.dropout = None;
            // An empty affix changes nothing, and costs a new string for every letter.
            bpe.continuing_subword_prefix.take_if(|prefix| prefix.is_empty());
            bpe.end_of_word_suffix.take_if(|suffix| suffix.is_empty());
        }
        if let ModelWrapper::WordPiece(pieces) = &model
            && pieces.max_input_chars_per_word > LONGEST_WORDPIECE_WORD
        {
            Err(format!(
                "its WordPiece takes words of over {LONGEST_WORDPIECE_WORD} characters, in cubic \
                 time; if it is an export of lengthmax, use it unedited"
            ))?;
        }
        library.with_model(model);

        let mut names = library.get_model().get_vocab().into_iter().collect::<Vec<_>>();
        let added = AddedTokens::new(&library)?;
        names.extend(added.all().map(|(id, token)| (token.content.clone(), id)));
        let vocab_size = names.iter().map(|&(_, id)| id as usize + 1).max().unwrap_or(0);
        if !(1..=MAX_VOCAB_SIZE).contains(&vocab_size) {
            Err(format!("it has {vocab_size} ids, and must have 1 to {MAX_VOCAB_SIZE}"))?;
        }
        Ok(Self {
            json: RawValue::from_string(json.to_owned())?.into(),
            spellings: Spellings::new(&library, &names, vocab_size)?,
            ends: ends(&library, vocab_size)?,
            shortcut: ByteLevel::recognise(&library, json, vocab_size)
                .map(|found| Shortcut::ByteLevel(found.into()))
                .or_else(|| Prefix::recognise(&library, &added).map(Shortcut::SentencePiece)),
            word_starts: WordStarts::new(library.get_model(), &names),
            word_caches: WordCaches::default(),
            phrases: None,
            added: added.into(),
            library: library.into(),
        })
    }

    pub fn json(&self) -> &RawValue {
        &self.json
    }

    pub fn id_of(&self, name: &str) -> Option<u32> {
        self.library.token_to_id(name)
    }

    pub fn name_of(&self, id: u32) -> Option<String> {
        if (self.base_size()..self.spellings.vocab_size()).contains(&(id as usize)) {
            return Some(letters_of(self.spellings.of(id)));
        }
        self.spellings.name_of(&self.library, id)
    }

    /// Appends the tokens of `text`.
    pub fn encode(&self, text: &str, reading: &Reading, tokens: &mut Tokens) -> Result<()> {
        guarded(|| Pass { pipeline: self, text, reading, tokens }.encode())
            .map_err(|cause| failed("encode the text", cause))
    }

    /// Appends the bytes of `ids`, which must all be known.
    pub fn decode_into(&self, ids: &[u32], opens_text: bool, text: &mut Vec<u8>) -> Result<()> {
        guarded(|| self.spellings.decode_into(&self.library, ids, opens_text, text))
            .map_err(|cause| failed("decode the ids", cause))
    }
}

/// The encoding of one text. Every range is a place in that text.
struct Pass<'a> {
    pipeline: &'a Pipeline,
    text: &'a str,
    reading: &'a Reading<'a>,
    tokens: &'a mut Tokens,
}

impl Pass<'_> {
    fn encode(&mut self) -> tokenizers::Result<()> {
        let Self { pipeline, text, reading, .. } = *self;
        for piece in pipeline.added.split_raw(text, reading) {
            let Piece::Text(range) = self.unless_token(piece) else { continue };
            let shortcut = pipeline.shortcut.as_ref().filter(|shortcut| match shortcut {
                Shortcut::ByteLevel(splitter) => {
                    splitter.needs_no_normalizing(&text[range.clone()])
                }
                Shortcut::SentencePiece(_) => true,
            });
            let Some(shortcut) = shortcut else {
                self.as_turn(range, Self::general)?;
                continue;
            };
            for piece in pipeline.added.split_unchanged(text, range, reading) {
                let Piece::Text(range) = self.unless_token(piece) else { continue };
                self.as_turn(range, |pass, range| match shortcut {
                    Shortcut::ByteLevel(splitter) => pass.byte_level(splitter, range),
                    Shortcut::SentencePiece(prefix) => pass.sentencepiece(*prefix, range),
                })?;
            }
        }
        Ok(())
    }

    /// Keeps `piece` if it is a token, and hands it back.
    fn unless_token(&mut self, piece: Piece) -> Piece {
        if let Piece::Token(id, range) = &piece {
            self.push(*id, range.clone());
        }
        piece
    }

    fn push(&mut self, id: u32, range: Range<usize>) {
        self.tokens.push(id, self.reading.offset + range.start..self.reading.offset + range.end);
    }

    fn opens_input(&self, range: &Range<usize>) -> bool {
        self.reading.offset + range.start == 0
    }

    /// Runs `encode` on a piece, unless it is a turn of a chat that has been seen before.
    fn as_turn(
        &mut self,
        range: Range<usize>,
        encode: impl FnOnce(&mut Self, Range<usize>) -> tokenizers::Result<()>,
    ) -> tokenizers::Result<()> {
        let turns = self.reading.turns.filter(|_| !self.reading.touches_plain(&range));
        let turn = turns
            .and_then(|it| it.turn(&self.text.as_bytes()[range.clone()], self.opens_input(&range)));
        let Some(turn) = turn else { return encode(self, range) };
        let start = self.tokens.ids.len();
        if let Some(known) = turn.recall() {
            self.tokens.ids.extend_from_slice(&known.ids);
        } else {
            encode(self, range)?;
            turn.remember(&self.tokens.ids[start..]);
        }
        Ok(())
    }
}

/// The ids that the post-processor puts before and after a text.
fn ends(
    library: &tokenizers::Tokenizer,
    vocab_size: usize,
) -> tokenizers::Result<(Vec<u32>, Vec<u32>)> {
    const TEXT: u32 = u32::MAX;
    let Some(processor) = library.get_post_processor() else { return Ok(Default::default()) };
    let text = Encoding::from_tokens(vec![Token::new(TEXT, "a".into(), (0, 1))], 0);
    let framed = processor.process(text, None, true)?;
    let are_known = |ids: &[u32]| ids.iter().all(|&id| (id as usize) < vocab_size);
    match framed.get_ids().split(|&id| id == TEXT).collect::<Vec<_>>()[..] {
        [before, after] if are_known(before) && are_known(after) => {
            Ok((before.into(), after.into()))
        }
        _ => Err("its post-processor must keep the text once, and add only known ids".into()),
    }
}

/// The library panics at some files, and at texts on which a regex backtracks too long.
fn guarded<T>(work: impl FnOnce() -> tokenizers::Result<T>) -> tokenizers::Result<T> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err("the tokenizers library gave up on it".into()))
}

fn failed(action: &str, cause: impl Display) -> Error {
    Error::InvalidSetting(format!("the model's tokenizer cannot {action}: {cause}"))
}
