//! Where tokens lie in their text: offsets, and cuts that split no character.

use std::iter;
use std::ops::Range;

use crate::{Error, Result};

const MAX_CHARACTER_BYTES: usize = 4;
/// The position in the text is stored for one token in this many. For the others it is found by
/// adding up lengths from there.
const MARK_EVERY: usize = 64;

/// What a position in a text counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    /// Bytes of UTF-8, or of whatever else the text holds.
    Bytes,
    /// Code points. A token that holds part of one covers all of it.
    Characters,
}

/// The end of a text that truncation removes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// The start.
    Left,
    /// The end.
    Right,
}

/// A run of a text's tokens, and how many special tokens are added before and after it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Run {
    /// The places of the tokens among the text's own.
    pub tokens: Range<usize>,
    /// How many ids open the run.
    pub before: usize,
    /// How many ids close it.
    pub after: usize,
}

impl Run {
    /// The number of its ids, the added ones included.
    pub fn id_count(&self) -> usize {
        self.before + self.tokens.len() + self.after
    }

    fn with(&self, tokens: Range<usize>) -> Self {
        Self { tokens, ..*self }
    }

    /// How many of `max_tokens` are left for the text's own tokens, after the added ones. Fails if
    /// that is fewer than `least`.
    fn room(&self, max_tokens: i64, least: usize) -> Result<usize> {
        let added = self.before + self.after;
        match usize::try_from(max_tokens) {
            Ok(max_tokens) if max_tokens >= added + least => Ok(max_tokens - added),
            _ => {
                let why =
                    if added > 0 { " to leave room for the added special tokens" } else { "" };
                let least = added + least;
                let fault = format!("max_tokens must be at least {least}{why}, not {max_tokens}");
                Err(Error::InvalidSetting(fault))
            }
        }
    }
}

/// The bytes of a text that each of its tokens stands for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Extents {
    /// The length of each token, where the tokens spell the text exactly.
    Lengths(Vec<u8>),
    /// The span of each token. Spans may overlap, or leave gaps.
    Spans(Vec<Range<usize>>),
}

impl Extents {
    /// The span of each token.
    pub fn into_spans(self) -> Vec<Range<usize>> {
        let mut end = 0;
        let next_span = |length: u8| {
            end += usize::from(length);
            end - usize::from(length)..end
        };
        match self {
            Self::Lengths(lengths) => lengths.into_iter().map(next_span).collect(),
            Self::Spans(spans) => spans,
        }
    }
}

/// Maps the tokens of one text to ranges of that text. Boundary `n` is the place before token `n`.
///
/// Methods panic if given a run of tokens that the text does not have.
pub struct Alignment(Layout);

enum Layout {
    Spelled(Spelled),
    Located(Located),
}

impl Alignment {
    /// Fails if `extents` do not fit `text`.
    pub fn new(text: &[u8], extents: Extents) -> Result<Self> {
        Ok(Self(match extents {
            Extents::Lengths(lengths) => Layout::Spelled(Spelled::new(text, &lengths)?),
            Extents::Spans(spans) => Layout::Located(Located::new(text, spans)?),
        }))
    }

    /// How many tokens the text has.
    pub fn token_count(&self) -> usize {
        match &self.0 {
            Layout::Spelled(layout) => layout.token_count(),
            Layout::Located(layout) => layout.token_count(),
        }
    }

    /// The part of the text that `tokens` cover.
    pub fn span(&self, tokens: &Range<usize>, unit: Unit) -> Range<usize> {
        match &self.0 {
            Layout::Spelled(layout) => layout.span(tokens, unit),
            Layout::Located(layout) => layout.span(tokens, unit),
        }
    }

    /// Visits the part of the text that each id of `run` covers. Added ids are zero wide.
    pub fn each_offset(&self, run: &Run, unit: Unit, mut visit: impl FnMut(Range<usize>)) {
        let Range { start: first, end: last } = self.span(&run.tokens, unit);
        iter::repeat_n(first..first, run.before).for_each(&mut visit);
        let tokens = run.tokens.clone();
        match &self.0 {
            Layout::Spelled(layout) => layout.offsets(tokens, unit).for_each(&mut visit),
            Layout::Located(layout) => layout.offsets(tokens, unit).for_each(&mut visit),
        }
        iter::repeat_n(last..last, run.after).for_each(visit);
    }

    /// What is kept of `run` within `max_tokens` ids, and the tokens that are cut, if any are.
    pub fn truncate(&self, run: &Run, max_tokens: i64, side: Side) -> Result<(Run, Option<Run>)> {
        let (room, Range { start, end }) = (run.room(max_tokens, 0)?, run.tokens.clone());
        if run.tokens.len() <= room {
            return Ok((run.clone(), None));
        }
        let (kept, cut) = match side {
            Side::Right => {
                let at = self.cut_before(start + room).max(start);
                (start..at, at..end)
            }
            Side::Left => {
                let at = self.cut_after(end - room).min(end);
                (at..end, start..at)
            }
        };
        Ok((run.with(kept), Some(Run { tokens: cut, before: 0, after: 0 })))
    }

    /// All of `run` in windows of at most `max_tokens` ids, of which neighbours share up to
    /// `overlap`. A character is split only if it alone is too long for a window.
    pub fn windows(
        &self,
        run: &Run,
        max_tokens: i64,
        overlap: i64,
    ) -> Result<impl Iterator<Item = Run>> {
        let room = run.room(max_tokens, 1)?;
        let overlap = usize::try_from(overlap).ok().filter(|&n| n < room).ok_or_else(|| {
            Error::InvalidSetting(format!("overlap must be from 0 to {}, not {overlap}", room - 1))
        })?;
        let (mut next, mut covered) = (Some(run.tokens.start), run.tokens.start);
        Ok(iter::from_fn(move || {
            let mut start = next.take()?;
            let fits = |start: usize| run.tokens.end - start <= room;
            if !fits(start) && self.cut_before(start + room) <= covered {
                start = covered; // The overlap leaves no room for the next character.
            }
            if fits(start) {
                return Some(run.with(start..run.tokens.end));
            }
            let end = self.cut_before(start + room);
            covered = if end > start { end } else { start + room };
            let shared = covered.saturating_sub(overlap).max(start + 1);
            next = Some(self.cut_after(shared).min(covered));
            Some(run.with(start..covered))
        }))
    }

    fn cut_before(&self, boundary: usize) -> usize {
        self.first_clean((0..=boundary).rev()).unwrap_or(boundary)
    }

    fn cut_after(&self, boundary: usize) -> usize {
        self.first_clean(boundary..).unwrap_or(boundary)
    }

    /// The first of `boundaries` that splits no character. It tries only as many as a character has
    /// bytes, and so finds none where the text is not UTF-8.
    fn first_clean(&self, boundaries: impl Iterator<Item = usize>) -> Option<usize> {
        boundaries.take(MAX_CHARACTER_BYTES).find(|&boundary| match &self.0 {
            Layout::Spelled(layout) => !layout.splits_character(boundary),
            Layout::Located(layout) => !layout.splits_character(boundary),
        })
    }
}

/// Whether `byte` is a later byte of a character.
fn continues(byte: &u8) -> bool {
    byte & 0xC0 == 0x80
}

/// Tokens that spell their text exactly, so that their lengths say where they lie.
struct Spelled {
    tokens: Vec<TokenLength>,
    /// The bytes and the characters before every `MARK_EVERY`th boundary.
    marks: Vec<(usize, usize)>,
}

#[derive(Clone, Copy)]
struct TokenLength {
    bytes: u8,
    /// How many characters start in the token.
    characters: u8,
    starts_inside_character: bool,
}

impl TokenLength {
    fn len(self, unit: Unit) -> usize {
        usize::from(if unit == Unit::Bytes { self.bytes } else { self.characters })
    }

    /// 1 if offsets count characters and the token starts inside one, since its range then includes
    /// that character. Otherwise 0.
    fn reach_back(self, unit: Unit) -> usize {
        usize::from(unit == Unit::Characters && self.starts_inside_character)
    }
}

impl Spelled {
    fn new(text: &[u8], lengths: &[u8]) -> Result<Self> {
        let mismatch = || Error::InvalidSetting("the tokens do not spell the text".into());
        let is_ascii = text.is_ascii();
        let mut tokens = Vec::with_capacity(lengths.len());
        let mut marks = vec![(0, 0)];
        let (mut at, mut characters_before) = (0, 0);
        for &bytes in lengths {
            let token = text.get(at..at + usize::from(bytes)).ok_or_else(mismatch)?;
            let mut length =
                TokenLength { bytes, characters: bytes, starts_inside_character: false };
            if !is_ascii {
                // The first byte of a text starts a character, even if it is not UTF-8.
                let continuing = &token[usize::from(at == 0).min(token.len())..];
                length.characters -= continuing.iter().filter(|byte| continues(byte)).count() as u8;
                length.starts_inside_character = at > 0 && token.first().is_some_and(continues);
            }
            at += token.len();
            characters_before += usize::from(length.characters);
            tokens.push(length);
            if tokens.len() % MARK_EVERY == 0 {
                marks.push((at, characters_before));
            }
        }
        if at == text.len() { Ok(Self { tokens, marks }) } else { Err(mismatch()) }
    }

    fn token_count(&self) -> usize {
        self.tokens.len()
    }

    fn span(&self, tokens: &Range<usize>, unit: Unit) -> Range<usize> {
        let reach_back = self.tokens.get(tokens.start).map_or(0, |first| first.reach_back(unit));
        self.position(tokens.start, unit) - reach_back..self.position(tokens.end, unit)
    }

    fn offsets(&self, tokens: Range<usize>, unit: Unit) -> impl Iterator<Item = Range<usize>> {
        let mut at = self.position(tokens.start, unit);
        self.tokens[tokens].iter().map(move |token| {
            let start = at - token.reach_back(unit);
            at += token.len(unit);
            start..at
        })
    }

    fn splits_character(&self, boundary: usize) -> bool {
        self.tokens.get(boundary).is_some_and(|token| token.starts_inside_character)
    }

    /// The bytes before `boundary`, or the characters that start before it.
    fn position(&self, boundary: usize, unit: Unit) -> usize {
        let (bytes, characters) = self.marks[boundary / MARK_EVERY];
        let since_mark = &self.tokens[boundary - boundary % MARK_EVERY..boundary];
        let marked = if unit == Unit::Bytes { bytes } else { characters };
        marked + since_mark.iter().map(|token| token.len(unit)).sum::<usize>()
    }
}

/// Tokens that each have a span. A model's tokenizer may change the text or drop some of it, so
/// spans can overlap or leave gaps.
struct Located {
    bytes: Spans,
    characters: Spans,
}

struct Spans {
    of_tokens: Vec<Range<usize>>,
    text_length: usize,
}

impl Located {
    fn new(text: &[u8], spans: Vec<Range<usize>>) -> Result<Self> {
        if spans.iter().any(|span| text.get(span.clone()).is_none()) {
            return Err(Error::InvalidSetting("a token lies outside the text".into()));
        }
        let starts_in = |bytes: &[u8]| bytes.iter().filter(|byte| !continues(byte)).count();
        // Converts a byte offset to the number of characters that start before it. Each offset is
        // near the previous one, so it counts from there, forwards or backwards.
        let (mut at, mut count) = (0, 0);
        let mut starts_before = |place: usize| {
            count += starts_in(&text[at..place.max(at)]);
            count -= starts_in(&text[place.min(at)..at]);
            at = place;
            count
        };
        let in_characters = spans.iter().map(|span| {
            let reach_back = usize::from(text.get(span.start).is_some_and(continues));
            starts_before(span.start).saturating_sub(reach_back)..starts_before(span.end)
        });
        let characters = Spans { of_tokens: in_characters.collect(), text_length: starts_in(text) };
        Ok(Self { bytes: Spans { of_tokens: spans, text_length: text.len() }, characters })
    }

    fn token_count(&self) -> usize {
        self.bytes.of_tokens.len()
    }

    /// The part of the text that `tokens` cover. Text in a gap between two tokens goes with the
    /// later one, so that cutting the text at a token boundary loses nothing.
    fn span(&self, tokens: &Range<usize>, unit: Unit) -> Range<usize> {
        let Spans { of_tokens: spans, text_length } = self.spans(unit);
        let end_before = |boundary: usize| match boundary {
            0 => 0,
            _ if boundary == spans.len() => *text_length,
            _ => spans[boundary - 1].end,
        };
        let first_start = spans[tokens.clone()].first().map_or(usize::MAX, |first| first.start);
        let start = end_before(tokens.start).min(first_start);
        start..end_before(tokens.end).max(start)
    }

    fn offsets(&self, tokens: Range<usize>, unit: Unit) -> impl Iterator<Item = Range<usize>> {
        self.spans(unit).of_tokens[tokens].iter().cloned()
    }

    fn splits_character(&self, boundary: usize) -> bool {
        let around = boundary.checked_sub(1).and_then(|at| self.characters.of_tokens.get(at..));
        matches!(around, Some([before, after, ..]) if after.start < before.end)
    }

    fn spans(&self, unit: Unit) -> &Spans {
        if unit == Unit::Bytes { &self.bytes } else { &self.characters }
    }
}
