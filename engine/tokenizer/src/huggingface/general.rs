//! The way that works for every tokenizer: the library's normalizer, pre-tokenizer and model.

use std::ops::Range;

use lengthmax_core::background::giving_way;
use tokenizers::normalizer::Range as Place;
use tokenizers::{
    Model, NormalizedString, Normalizer, OffsetReferential, OffsetType, PreTokenizedString,
    PreTokenizer, Result, Token,
};

use super::added::Piece;
use super::word_cache::WordCache;
use super::{Pass, Pipeline, Shortcut};

impl Pass<'_> {
    /// Encodes a piece of the text that has no raw added token.
    pub(super) fn general(&mut self, range: Range<usize>) -> Result<()> {
        let (mut normalized, origin) = self.for_library(&range)?;
        if let Some(normalizer) = self.pipeline.library.get_normalizer() {
            normalizer.normalize(&mut normalized)?;
        }
        let added = &self.pipeline.added;
        let pieces = added.split_normalized((self.text, range.start), &normalized, self.reading);
        let is_plain = self.reading.touches_plain(&range);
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
    pub(super) fn general_words(&mut self, range: Range<usize>) -> Result<()> {
        let (piece, origin) = self.for_library(&range)?;
        self.split_words(piece, origin, self.reading.touches_plain(&range))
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
    pub(super) fn pre_tokens<'t>(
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
        if matches!(pipeline.shortcut, Some(Shortcut::ByteLevel(_))) {
            split_new(word, ids)?;
        } else {
            cache.encode(word, &[word.len()], |end| 0..end, ids, split_new)?;
        }

        // A model may have added tokens in its own vocabulary too, as Unigram models have `</s>`,
        // and so make one from plain text. In a sanitized chat, such a token is encoded again, a
        // character at a time.
        let forged = |id: u32| pipeline.added.get(id).filter(|token| token.special || is_plain);
        if self.reading.plain.is_none() || !ids[start..].iter().any(|&id| forged(id).is_some()) {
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
