//! The way that works for every tokenizer: the library's normalizer, pre-tokenizer and model.

use std::collections::HashSet;
use std::ops::Range;

use lengthmax_core::background::giving_way;
use tokenizers::normalizer::Range as Place;
use tokenizers::{
    Model, ModelWrapper, NormalizedString, Normalizer, OffsetReferential, OffsetType,
    PreTokenizedString, PreTokenizer, Result, Token,
};

use super::Pass;
use super::added::Piece;

/// What SentencePiece writes for a space.
const SPACE: char = '▁';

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

    /// The library tells the start of an input by its offset of zero, so other pieces get one byte
    /// before them.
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
        if self.tokens.spans.is_some() {
            words.tokenize(|word| pipeline.library.get_model().tokenize(word.get()))?;
            let encoding = words.into_encoding(None, 0, OffsetType::Byte)?;
            for (&id, &span) in encoding.get_ids().iter().zip(encoding.get_offsets()) {
                self.push(id, origin.place_of(span));
            }
            return Ok(());
        }
        for (word, ..) in words.get_splits(OffsetReferential::Original, OffsetType::None) {
            match &pipeline.word_starts {
                Some(starts) => {
                    giving_way(starts.split(word)).try_for_each(|word| self.word(word, is_plain))?
                }
                None => self.word(word, is_plain)?,
            }
        }
        Ok(())
    }

    fn word(&mut self, word: &str, is_plain: bool) -> Result<()> {
        let (pipeline, ids) = (self.pipeline, &mut self.tokens.ids);
        let (model, start) = (pipeline.library.get_model(), ids.len());
        // A byte-level tokenizer's cache is of words as they are in the text, and this one is not.
        if pipeline.byte_level.is_some() {
            ids.extend(model.tokenize(word)?.iter().map(|token| token.id));
        } else {
            self.words.encode(word.as_bytes(), 0..word.len(), ids, || model.tokenize(word))?;
        }

        // A model may list added tokens among its own, as Unigram's list `</s>`.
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

/// Where no token of a SentencePiece BPE can reach across. Such a tokenizer takes a whole text as
/// one word, which is slow and never in a cache; cut here, it gives the same ids.
pub struct WordStarts {
    /// The characters that some token has right before a space.
    joining: HashSet<char>,
}

impl WordStarts {
    /// None unless the model is such a BPE. `names` are its tokens.
    pub fn new(model: &ModelWrapper, names: &[(String, u32)]) -> Option<Self> {
        let ModelWrapper::BPE(bpe) = model else { return None };
        let knows_word_ends = bpe.ignore_merges
            || bpe.continuing_subword_prefix.as_ref().is_some_and(|prefix| !prefix.is_empty())
            || bpe.end_of_word_suffix.as_ref().is_some_and(|suffix| !suffix.is_empty());
        // Without a stand-in, an unknown character is dropped and its neighbours can merge.
        let unknown = bpe.unk_token.as_deref()?;
        let merges_stand_in = |(name, _): &(String, u32)| {
            name.contains(SPACE) && (name.contains("<0x") || name.contains(unknown))
        };
        if knows_word_ends || names.iter().any(merges_stand_in) {
            return None;
        }
        bpe.token_to_id(&SPACE.to_string())?;
        let before_spaces = names.iter().flat_map(|(name, _)| {
            name.match_indices(SPACE).filter_map(|(at, _)| name[..at].chars().next_back())
        });
        Some(Self { joining: before_spaces.collect() })
    }

    fn split<'a>(&self, text: &'a str) -> impl Iterator<Item = &'a str> {
        let is_start = |&at: &usize| text[..at].ends_with(|last| !self.joining.contains(&last));
        let starts = text.match_indices(SPACE).map(|(at, _)| at).filter(is_start);
        let mut done = 0;
        starts.chain([text.len()]).map(move |end| &text[std::mem::replace(&mut done, end)..end])
    }
}
