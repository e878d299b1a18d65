//! The added tokens: those that are found by their spelling, before the model sees the text.
//!
//! They are found just as the library finds them, but each call chooses which ones count.

use std::collections::BTreeMap;
use std::ops::Range;

use aho_corasick::{AhoCorasick, MatchKind};
use lengthmax_core::CompiledSpecials;
use tokenizers::normalizer::Range as Place;
use tokenizers::{AddedToken, NormalizedString, Normalizer, Result};

use crate::backend::EncodeContext;

pub struct AddedTokens {
    by_id: BTreeMap<u32, AddedToken>,
    /// Allows all the special ones.
    pub every_special: CompiledSpecials,
    /// `raw` finds the tokens that are matched in the text as it is, and `normalized` those that
    /// are matched once it is normalized.
    raw: Finder,
    normalized: Finder,
}

struct Finder {
    automaton: AhoCorasick,
    /// Each token with its id, in the order of the automaton's patterns.
    tokens: Vec<(u32, AddedToken)>,
}

/// A part of a text: an added token with its id, or the text between two.
pub enum Piece {
    Token(u32, Range<usize>),
    /// Never empty.
    Text(Range<usize>),
}

impl AddedTokens {
    pub fn new(library: &tokenizers::Tokenizer) -> Result<Self> {
        let by_id: BTreeMap<_, _> = library.get_added_tokens_decoder().into_iter().collect();
        let finder = |is_normalized: bool| -> Result<Finder> {
            let (mut patterns, mut tokens) = (Vec::new(), Vec::new());
            for (&id, token) in by_id.iter().filter(|(_, token)| token.normalized == is_normalized)
            {
                let mut pattern = NormalizedString::from(&*token.content);
                if let Some(normalizer) = library.get_normalizer().filter(|_| is_normalized) {
                    normalizer.normalize(&mut pattern)?;
                }
                if !pattern.is_empty() {
                    patterns.push(pattern.get().to_owned());
                    tokens.push((id, token.clone()));
                }
            }
            let automaton =
                AhoCorasick::builder().match_kind(MatchKind::LeftmostLongest).build(patterns)?;
            Ok(Finder { automaton, tokens })
        };
        let specials = by_id.iter().filter(|(_, token)| token.special).map(|(&id, _)| id).collect();
        let every_special = CompiledSpecials::new(specials, Vec::new(), Vec::new());
        Ok(Self { raw: finder(false)?, normalized: finder(true)?, every_special, by_id })
    }

    pub fn get(&self, id: u32) -> Option<&AddedToken> {
        self.by_id.get(&id)
    }

    /// In the order of their ids.
    pub fn all(&self) -> impl Iterator<Item = (u32, &AddedToken)> {
        self.by_id.iter().map(|(&id, token)| (id, token))
    }

    /// Splits `text` at the tokens that are found before normalizing.
    pub fn split_raw(&self, text: &str, context: &EncodeContext) -> Vec<Piece> {
        self.raw.split(text, 0..text.len(), context, |_, place| context.touches_plain(place))
    }

    /// Splits a `piece` of `text` at the tokens that are found after normalizing. Only for a piece
    /// that normalizing would not change.
    pub fn split_unchanged(
        &self,
        text: &str,
        piece: Range<usize>,
        context: &EncodeContext,
    ) -> Vec<Piece> {
        self.normalized.split(text, piece, context, |_, place| context.touches_plain(place))
    }

    /// As `split_unchanged`, for any piece. The piece begins at `start` in `text`, and the ranges
    /// that are returned lie in its `normalized` form.
    pub fn split_normalized(
        &self,
        (text, start): (&str, usize),
        normalized: &NormalizedString,
        context: &EncodeContext,
    ) -> Vec<Piece> {
        // A sanitized chat's text must not become a token by being normalized, either.
        let is_plain = |token: &AddedToken, place: &Range<usize>| {
            context.plain.is_some()
                && !token.content.trim().is_empty()
                && normalized.convert_offsets(Place::Normalized(place.clone())).is_none_or(|at| {
                    let place = start + at.start..start + at.end;
                    let spelled = text.get(place.clone()).map(str::trim);
                    context.touches_plain(&place) || spelled != Some(token.content.trim())
                })
        };
        self.normalized.split(normalized.get(), 0..normalized.len(), context, is_plain)
    }
}

impl Finder {
    fn split(
        &self,
        text: &str,
        within: Range<usize>,
        context: &EncodeContext,
        is_plain: impl Fn(&AddedToken, &Range<usize>) -> bool,
    ) -> Vec<Piece> {
        let (mut pieces, mut done) = (Vec::new(), within.start);
        let searched = if self.tokens.is_empty() { "" } else { &text[within.clone()] };
        for found in self.automaton.find_iter(searched) {
            let (id, token) = &self.tokens[found.pattern()];
            let mut place = within.start + found.start()..within.start + found.end();
            let (before, after) = (&searched[..found.start()], &searched[found.end()..]);
            let is_in_word = || before.ends_with(is_word) || after.starts_with(is_word);
            if (token.special && context.specials.allowed.binary_search(id).is_err())
                || (token.single_word && is_in_word())
                || is_plain(token, &place)
            {
                continue;
            }
            if token.lstrip && done < place.start {
                place.start = done + text[done..place.start].trim_end().len();
            }
            if token.rstrip {
                // The white space up to `done` has been crossed already.
                place.end = within.end - text[place.end.max(done)..within.end].trim_start().len();
            }
            if done < place.start {
                pieces.push(Piece::Text(done..place.start));
            }
            done = place.end;
            pieces.push(Piece::Token(*id, place));
        }
        if done < within.end {
            pieces.push(Piece::Text(done..within.end));
        }
        pieces
    }
}

fn is_word(character: char) -> bool {
    regex_syntax::is_word_character(character)
}
