//! Text to ids through a pipeline: by its fast path if it has one, and otherwise by the library's
//! normalizer, pre-tokenizer and model.

use std::ops::Range;

use bitcannon::Span;
use lengthmax_core::background::giving_way;
use lengthmax_core::train::Word;
use tokenizers::normalizer::Range as Place;
use tokenizers::pre_tokenizers::metaspace::PrependScheme;
use tokenizers::{
    Model, NormalizedString, Normalizer, OffsetReferential, OffsetType, PreTokenizedString,
    PreTokenizer, Result, Token,
};

use super::added_tokens::Piece;
use super::decoders::{letter_of, letters_of};
use super::models::word_cache::WordCache;
use super::pipeline::{FastPath, Pipeline, failed, guarded};
use super::pre_tokenizers::byte_level::{ByteLevel, has_unsupported};
use super::pre_tokenizers::metaspace::{Prefix, SPACE};
use super::tokens::Tokens;
use crate::backend::EncodeContext;

impl Pipeline {
    /// Appends the tokens of `text`.
    pub fn encode(
        &self,
        text: &str,
        context: &EncodeContext,
        tokens: &mut Tokens,
    ) -> lengthmax_core::Result<()> {
        guarded(|| TextEncoder { pipeline: self, text, context, tokens }.encode())
            .map_err(|cause| failed("encode the text", cause))
    }

    /// The word that the pre-tokenizer wrote as `letters`, and the model split into `ids`.
    fn word_of(&self, letters: &str, ids: impl ExactSizeIterator<Item = u32>) -> Word {
        let tokens = ids.len();
        let spelled: Vec<u8> = ids.flat_map(|id| self.decoder.tokens.get(id)).copied().collect();
        let is_exact = spelled.iter().copied().map(letter_of).eq(letters.chars());
        Word { text: String::from_utf8(spelled).ok().filter(|_| is_exact), tokens }
    }
}

/// The encoding of one text. Every range is a place in that text.
struct TextEncoder<'a> {
    pipeline: &'a Pipeline,
    text: &'a str,
    context: &'a EncodeContext<'a>,
    tokens: &'a mut Tokens,
}

impl TextEncoder<'_> {
    fn encode(&mut self) -> Result<()> {
        let Self { pipeline, text, context, .. } = *self;
        for piece in pipeline.added.split_raw(text, context) {
            let Piece::Text(range) = self.unless_token(piece) else { continue };
            let fast_path = pipeline.fast_path.as_ref().filter(|fast_path| match fast_path {
                FastPath::ByteLevel(splitter) => {
                    splitter.needs_no_normalizing(&text[range.clone()])
                }
                FastPath::Metaspace(_) => true,
            });
            let Some(fast_path) = fast_path else {
                self.as_turn(range, Self::by_library)?;
                continue;
            };
            for piece in pipeline.added.split_unchanged(text, range, context) {
                let Piece::Text(range) = self.unless_token(piece) else { continue };
                self.as_turn(range, |encoder, range| match fast_path {
                    FastPath::ByteLevel(splitter) => encoder.byte_level(splitter, range),
                    FastPath::Metaspace(prefix) => encoder.metaspace(*prefix, range),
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
        self.tokens.push(id, self.context.offset + range.start..self.context.offset + range.end);
    }

    fn opens_input(&self, range: &Range<usize>) -> bool {
        self.context.offset + range.start == 0
    }

    /// Runs `encode` on a piece, unless it is a turn of a chat that has been seen before.
    fn as_turn(
        &mut self,
        range: Range<usize>,
        encode: impl FnOnce(&mut Self, Range<usize>) -> Result<()>,
    ) -> Result<()> {
        let turns = self.context.turns.filter(|_| !self.context.touches_plain(&range));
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

// The fast paths.
impl TextEncoder<'_> {
    /// Encodes a piece that has no added token, and that normalizing would not change.
    fn byte_level(&mut self, splitter: &ByteLevel, range: Range<usize>) -> Result<()> {
        if self.context.touches_plain(&range) || has_unsupported(&self.text[range.clone()]) {
            return self.words_by_library(range);
        }
        let (piece, start) = (&self.text[range.clone()], self.tokens.ids.len());
        self.byte_level_ids(splitter, piece)?;
        if self.tokens.spans.is_none() {
            return Ok(());
        }
        let (ids, bytes) = (self.tokens.ids.split_off(start), &self.pipeline.decoder.tokens);
        // The spans follow from the tokens' lengths only if the tokens spell the piece. They do,
        // unless the vocabulary lacks some of its bytes.
        if !bytes.spell(&ids, piece.as_bytes()) {
            return self.words_by_library(range);
        }
        self.tokens.extend_spelled(&ids, self.context.offset + range.start, bytes);
        Ok(())
    }

    fn byte_level_ids(&mut self, splitter: &ByteLevel, piece: &str) -> Result<()> {
        let Pipeline { library, decoder, word_caches, phrases, .. } = self.pipeline;
        let mut merger = splitter.merges.merger();
        let mut merge = |word: &str, ids: &mut Vec<u32>| {
            if !merger.merge(word, &decoder.tokens, ids) {
                let tokens = library.get_model().tokenize(&letters_of(word.as_bytes()))?;
                ids.extend(tokens.iter().map(|token| token.id));
            }
            Ok(())
        };
        let mut split_new = |word: &str, ids: &mut Vec<u32>| match phrases {
            Some(phrases) => phrases.push_symbols(word, ids, &mut merge),
            None => merge(word, ids),
        };
        let mut encode = |text: &str, words: &[Span], ids: &mut Vec<u32>| {
            word_caches.lend(|cache| cache.encode(text, words, Span::range, ids, &mut split_new))
        };
        let Tokens { ids, words: listed, .. } = self.tokens;
        match (phrases, listed) {
            (None, None) => splitter.split(piece, |text, words| encode(text, words, ids)),
            (Some(phrases), _) => {
                let mut symbols = Vec::with_capacity(piece.len() / 3);
                splitter.split(piece, |text, words| encode(text, words, &mut symbols))?;
                phrases.resolve(&symbols, ids);
                Ok(())
            }
            (None, Some(listed)) => splitter.split(piece, |text, words| {
                words.iter().try_for_each(|&word| {
                    let start = ids.len();
                    encode(text, &[word], ids)?;
                    let (text, own) = (&text[word.range()], &ids[start..]);
                    let text = decoder.tokens.spell(own, text.as_bytes()).then(|| text.into());
                    listed.push(Word { text, tokens: own.len() });
                    Ok(())
                })
            }),
        }
    }

    /// Encodes a piece that has no added token.
    fn metaspace(&mut self, prefix: Prefix, range: Range<usize>) -> Result<()> {
        if self.tokens.spans.is_some() {
            return self.by_library(range);
        }
        let piece = &self.text[range.clone()];
        let is_missing = !piece.starts_with(' ') && !piece.starts_with(SPACE);
        let is_prefixed = match prefix {
            Prefix::Always => true,
            Prefix::IfMissing(PrependScheme::Always) => is_missing,
            Prefix::IfMissing(PrependScheme::First) => is_missing && self.opens_input(&range),
            Prefix::IfMissing(PrependScheme::Never) => false,
        };
        let mut spaced = Vec::with_capacity(2 * piece.len());
        spaced.extend(SPACE.bytes().filter(|_| is_prefixed));
        for byte in piece.bytes() {
            if byte == b' ' {
                spaced.extend_from_slice(SPACE.as_bytes())
            } else {
                spaced.push(byte)
            }
        }
        self.pre_tokens([simdutf8::basic::from_utf8(&spaced)?], self.context.touches_plain(&range))
    }
}

// The path that works for every tokenizer.
impl TextEncoder<'_> {
    /// Encodes a piece of the text that has no raw added token.
    fn by_library(&mut self, range: Range<usize>) -> Result<()> {
        let (mut normalized, origin) = self.for_library(&range)?;
        if let Some(normalizer) = self.pipeline.library.get_normalizer() {
            normalizer.normalize(&mut normalized)?;
        }
        let added = &self.pipeline.added;
        let pieces = added.split_normalized((self.text, range.start), &normalized, self.context);
        let is_plain = self.context.touches_plain(&range);
        if matches!(&pieces[..], [Piece::Text(_)]) {
            return self.split_words(normalized, origin, is_plain);
        }
        for piece in pieces {
            let (Piece::Token(_, place) | Piece::Text(place)) = &piece;
            let part = normalized.slice(Place::Normalized(place.clone())).ok_or(BAD_SLICE)?;
            match (piece, part.offsets_original()) {
                (Piece::Token(id, _), span) => self.push(id, origin.place_of(span)),
                (Piece::Text(_), _) => self.split_words(part, origin, is_plain)?,
            }
        }
        Ok(())
    }

    /// Encodes a piece that has no added token, and that normalizing would not change.
    fn words_by_library(&mut self, range: Range<usize>) -> Result<()> {
        let (piece, origin) = self.for_library(&range)?;
        self.split_words(piece, origin, self.context.touches_plain(&range))
    }

    /// A piece of the text as the library takes it. The library knows the start of an input by its
    /// offset of zero, so any other piece is sliced from a string with one byte of padding first.
    fn for_library(&self, range: &Range<usize>) -> Result<(NormalizedString, Origin)> {
        let piece = &self.text[range.clone()];
        if self.opens_input(range) {
            return Ok((piece.into(), Origin { start: range.start, padding: 0 }));
        }
        let padded = NormalizedString::from(format!(" {piece}")).slice(Place::Original(1..));
        Ok((padded.ok_or(BAD_SLICE)?, Origin { start: range.start, padding: 1 }))
    }

    /// `is_plain` says that the piece spells an added token which must stay text.
    fn split_words(
        &mut self,
        piece: NormalizedString,
        origin: Origin,
        is_plain: bool,
    ) -> Result<()> {
        let pipeline = self.pipeline;
        let mut words = PreTokenizedString::from(piece);
        if let Some(pre_tokenizer) = pipeline.library.get_pre_tokenizer() {
            pre_tokenizer.pre_tokenize(&mut words)?;
        }
        let needs_words = pipeline.phrases.is_some() || self.tokens.words.is_some();
        let (first, mut listed) = (self.tokens.ids.len(), Vec::new());
        if self.tokens.spans.is_some() {
            words.tokenize(|word| pipeline.library.get_model().tokenize(word.get()))?;
            if needs_words {
                listed.extend(splits(&words).map(|(word, tokens)| {
                    pipeline.word_of(word, tokens.iter().map(|token| token.id))
                }));
            }
            let encoding = words.into_encoding(None, 0, OffsetType::Byte)?;
            for (&id, &span) in encoding.get_ids().iter().zip(encoding.get_offsets()) {
                self.push(id, origin.place_of(span));
            }
        } else if needs_words {
            for (word, _) in giving_way(splits(&words)) {
                let start = self.tokens.ids.len();
                pipeline.word_caches.lend(|cache| self.word(word, is_plain, cache))?;
                listed.push(pipeline.word_of(word, self.tokens.ids[start..].iter().copied()));
            }
        } else {
            self.pre_tokens(splits(&words).map(|(word, _)| word), is_plain)?;
        }
        if let Some(phrases) = &pipeline.phrases {
            self.tokens.join(&phrases.find(&listed, first));
        } else if let Some(words) = &mut self.tokens.words {
            words.append(&mut listed);
        }
        Ok(())
    }

    /// Appends the ids of what the pre-tokenizer has split a piece into.
    fn pre_tokens<'t>(
        &mut self,
        texts: impl IntoIterator<Item = &'t str>,
        is_plain: bool,
    ) -> Result<()> {
        let Pipeline { word_starts, word_caches, .. } = self.pipeline;
        word_caches.lend(|cache| match word_starts {
            Some(starts) => giving_way(texts.into_iter().flat_map(|text| starts.split(text)))
                .try_for_each(|word| self.word(word, is_plain, cache)),
            None => giving_way(texts).try_for_each(|word| self.word(word, is_plain, cache)),
        })
    }

    fn word(&mut self, word: &str, is_plain: bool, cache: &mut WordCache) -> Result<()> {
        let (pipeline, ids) = (self.pipeline, &mut self.tokens.ids);
        let (model, start) = (pipeline.library.get_model(), ids.len());
        let split_new = |word: &str, ids: &mut Vec<u32>| {
            ids.extend(model.tokenize(word)?.iter().map(|token| token.id));
            Ok(())
        };
        // A byte-level tokenizer's cache holds words as they are in the text. This word has been
        // mapped to the model's alphabet, so it must bypass the cache.
        if matches!(pipeline.fast_path, Some(FastPath::ByteLevel(_))) {
            split_new(word, ids)?;
        } else {
            cache.encode(word, &[word.len()], |end| 0..end, ids, split_new)?;
        }

        // A model may have added tokens in its own vocabulary too, as Unigram models have `</s>`,
        // and so make one from plain text. In a sanitized chat, such a token is encoded again, a
        // character at a time.
        let forged = |id: u32| pipeline.added.get(id).filter(|token| token.special || is_plain);
        if self.context.plain.is_none() || !ids[start..].iter().any(|&id| forged(id).is_some()) {
            return Ok(());
        }
        ids.truncate(start);
        for Token { id, offsets, .. } in model.tokenize(word)? {
            match (forged(id), word.get(offsets.0..offsets.1)) {
                (Some(token), Some(text)) if token.content == text && !text.trim().is_empty() => {
                    for character in text.split_inclusive(|_| true) {
                        ids.extend(model.tokenize(character)?.iter().map(|token| token.id));
                    }
                }
                _ => ids.push(id),
            }
        }
        Ok(())
    }
}

/// Each word, with its tokens if it has been given any.
pub(super) fn splits(words: &PreTokenizedString) -> impl Iterator<Item = (&str, &[Token])> {
    let splits = words.get_splits(OffsetReferential::Original, OffsetType::None);
    splits.into_iter().map(|(word, _, tokens)| (word, tokens.as_deref().unwrap_or_default()))
}

const BAD_SLICE: &str = "a piece of the text ends inside a character";

/// Where a piece that the library works on lies in the text.
#[derive(Clone, Copy)]
struct Origin {
    start: usize,
    padding: usize,
}

impl Origin {
    fn place_of(self, (start, end): (usize, usize)) -> Range<usize> {
        let in_text = |at: usize| self.start + at.saturating_sub(self.padding);
        in_text(start)..in_text(end)
    }
}
