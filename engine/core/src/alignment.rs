//! Where tokens lie in their text: offsets, and cuts that split no character.

use std::iter;
use std::ops::Range;

use crate::{Error, Result};

const MAX_CHARACTER_BYTES: usize = 4;
/// A position is stored once in this many tokens, and the others are added up when asked for.
const MARK_EVERY: usize = 64;

/// What a position in a text counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    Bytes,
    /// Code points. A token that holds part of one covers all of it.
    Characters,
}

/// The end of a text that truncation removes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Left,
    Right,
}

/// A run of a text's tokens, and how many special tokens are added before and after it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Run {
    pub tokens: Range<usize>,
    pub before: usize,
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

    /// How many of `max_tokens` are left for the text, which needs at least `least`.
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

/// The tokens of one text, laid over it. Boundary `n` lies before token `n`.
///
/// Methods panic if given a run of tokens that the text does not have.
pub struct Alignment {
    tokens: Vec<Extent>,
    /// The bytes and the characters before every `MARK_EVERY`th boundary.
    marks: Vec<(usize, usize)>,
}

#[derive(Clone, Copy)]
struct Extent {
    bytes: u8,
    /// How many characters start in the token.
    characters: u8,
    starts_inside_character: bool,
}

impl Extent {
    fn len(self, unit: Unit) -> usize {
        usize::from(if unit == Unit::Bytes { self.bytes } else { self.characters })
    }

    /// How far before its boundary the token's range starts.
    fn reach_back(self, unit: Unit) -> usize {
        usize::from(unit == Unit::Characters && self.starts_inside_character)
    }
}

impl Alignment {
    /// `lengths` are those, in bytes, of the tokens that spell `text`.
    pub fn new(text: &[u8], lengths: impl ExactSizeIterator<Item = u8>) -> Result<Self> {
        let mismatch = || Error::InvalidSetting("the tokens do not spell the text".into());
        let continues = |byte: &u8| byte & 0xC0 == 0x80;
        let is_ascii = text.is_ascii();
        let mut tokens = Vec::with_capacity(lengths.len());
        let mut marks = vec![(0, 0)];
        let (mut at, mut characters_before) = (0, 0);
        for bytes in lengths {
            let token = text.get(at..at + usize::from(bytes)).ok_or_else(mismatch)?;
            let mut extent = Extent { bytes, characters: bytes, starts_inside_character: false };
            if !is_ascii {
                // The first byte of a text starts a character, even if it is not UTF-8.
                let continuing = &token[usize::from(at == 0).min(token.len())..];
                extent.characters -= continuing.iter().filter(|byte| continues(byte)).count() as u8;
                extent.starts_inside_character = at > 0 && token.first().is_some_and(continues);
            }
            at += token.len();
            characters_before += usize::from(extent.characters);
            tokens.push(extent);
            if tokens.len() % MARK_EVERY == 0 {
                marks.push((at, characters_before));
            }
        }
        if at == text.len() { Ok(Self { tokens, marks }) } else { Err(mismatch()) }
    }

    pub fn token_count(&self) -> usize {
        self.tokens.len()
    }

    /// The part of the text that `tokens` cover.
    pub fn span(&self, tokens: &Range<usize>, unit: Unit) -> Range<usize> {
        let reach_back = self.tokens.get(tokens.start).map_or(0, |first| first.reach_back(unit));
        self.position(tokens.start, unit) - reach_back..self.position(tokens.end, unit)
    }

    /// The part of the text that each id of `run` covers. Added ids are zero wide.
    pub fn offsets(&self, run: &Run, unit: Unit) -> impl Iterator<Item = Range<usize>> {
        let Range { start: first, end: last } = self.span(&run.tokens, unit);
        let mut at = self.position(run.tokens.start, unit);
        let own = self.tokens[run.tokens.clone()].iter().map(move |token| {
            let start = at - token.reach_back(unit);
            at += token.len(unit);
            start..at
        });
        iter::repeat_n(first..first, run.before)
            .chain(own)
            .chain(iter::repeat_n(last..last, run.after))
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

    /// The bytes before `boundary`, or the characters that start before it.
    fn position(&self, boundary: usize, unit: Unit) -> usize {
        let (bytes, characters) = self.marks[boundary / MARK_EVERY];
        let since_mark = &self.tokens[boundary - boundary % MARK_EVERY..boundary];
        let marked = if unit == Unit::Bytes { bytes } else { characters };
        marked + since_mark.iter().map(|token| token.len(unit)).sum::<usize>()
    }

    fn cut_before(&self, boundary: usize) -> usize {
        self.first_clean((0..=boundary).rev()).unwrap_or(boundary)
    }

    fn cut_after(&self, boundary: usize) -> usize {
        self.first_clean(boundary..).unwrap_or(boundary)
    }

    /// The first of `boundaries` that splits no character; none if the bytes there are not UTF-8.
    fn first_clean(&self, boundaries: impl Iterator<Item = usize>) -> Option<usize> {
        let is_clean = |&at: &usize| self.tokens.get(at).is_none_or(|t| !t.starts_inside_character);
        boundaries.take(MAX_CHARACTER_BYTES).find(is_clean)
    }
}
