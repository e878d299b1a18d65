//! Inputs that are more than plain text: ids that the caller already has ("ready ids"), special
//! tokens in the text, and ids added at either end.

use std::ops::Range;

use aho_corasick::{AhoCorasick, MatchKind};

use super::{Batch, Encoder};
use crate::{Error, MAX_TOKEN_BYTES, Result, Vocabulary};

/// A part of an input. No token spans two segments.
#[derive(Clone, Copy, Debug)]
pub enum Segment<'a> {
    /// Bytes to encode.
    Text(&'a [u8]),
    /// Ready ids, which are passed through as they are.
    Ids(&'a [u32]),
}

/// Special-token options, compiled for one vocabulary: which special tokens are recognised in text,
/// and which ids go around each input.
#[derive(Default)]
pub struct CompiledSpecials {
    /// The ids of the special tokens that a text may spell, sorted.
    pub allowed: Vec<u32>,
    /// The ids that open each input.
    pub before: Vec<u32>,
    /// The ids that close each input.
    pub after: Vec<u32>,
    /// The id and the spelling of each of the finder's patterns.
    patterns: Vec<(u32, Vec<u8>)>,
    finder: Option<AhoCorasick>,
}

impl CompiledSpecials {
    /// Recognises and adds nothing.
    pub const PLAIN: Self = Self::new(Vec::new(), Vec::new(), Vec::new());

    /// `allowed` must be sorted. An [`Encoder`] finds them only after [`Self::with_finder`].
    pub const fn new(allowed: Vec<u32>, before: Vec<u32>, after: Vec<u32>) -> Self {
        Self { allowed, before, after, patterns: Vec::new(), finder: None }
    }

    /// Compiles the search for the allowed tokens, as `vocabulary` spells them.
    pub fn with_finder(mut self, vocabulary: &Vocabulary) -> Result<Self> {
        let allowed = vocabulary.specials().filter(|(id, _)| self.allowed.contains(id));
        self.patterns = allowed.map(|(id, spelling)| (id, spelling.to_vec())).collect();
        let spellings = self.patterns.iter().map(|(_, spelling)| spelling);
        self.finder = (!self.patterns.is_empty())
            .then(|| AhoCorasick::builder().match_kind(MatchKind::LeftmostLongest).build(spellings))
            .transpose()
            .map_err(|error| Error::InvalidSetting(format!("too many special tokens: {error}")))?;
        Ok(self)
    }

    /// How many ids are added around each input.
    pub fn added(&self) -> usize {
        self.before.len() + self.after.len()
    }

    /// Appends `text` to `segments`, with the allowed special tokens in it as ids.
    pub(super) fn split<'a>(&'a self, text: &'a [u8], segments: &mut Vec<Segment<'a>>) {
        self.split_unless(text, |_| false, segments)
    }

    /// As `split`, but a special token stays text if `is_plain` is true of its range.
    pub fn split_unless<'a>(
        &'a self,
        text: &'a [u8],
        is_plain: impl Fn(Range<usize>) -> bool,
        segments: &mut Vec<Segment<'a>>,
    ) {
        let mut done = 0;
        for special in self.find_specials(text).filter(|special| !is_plain(special.range())) {
            let (id, _) = &self.patterns[special.pattern().as_usize()];
            segments.push(Segment::Text(&text[done..special.start()]));
            segments.push(Segment::Ids(std::slice::from_ref(id)));
            done = special.end();
        }
        segments.push(Segment::Text(&text[done..]));
    }

    /// The last range of `text` that holds no special token, whatever text is appended. It starts
    /// after the last special token that is certain. It ends where the rest could be the start of
    /// one, or else at the end of `text`.
    pub(super) fn open_span(&self, text: &[u8]) -> Range<usize> {
        let unfinished: Vec<usize> = (text.len().saturating_sub(MAX_TOKEN_BYTES)..text.len())
            .filter(|&start| self.can_extend(&text[start..]))
            .collect();
        let span_from =
            |start| start..unfinished.iter().copied().find(|&at| at >= start).unwrap_or(text.len());
        let mut open = span_from(0);
        for special in self.find_specials(text) {
            if special.start() >= open.end {
                break;
            }
            open = span_from(special.end());
        }
        open
    }

    fn can_extend(&self, tail: &[u8]) -> bool {
        self.patterns.iter().any(|(_, whole)| whole.len() > tail.len() && whole.starts_with(tail))
    }

    fn find_specials(&self, text: &[u8]) -> impl Iterator<Item = aho_corasick::Match> {
        self.finder.iter().flat_map(move |finder| finder.find_iter(text))
    }
}

impl Encoder {
    /// One row for each input. Ready ids are passed through as they are.
    pub fn encode_inputs<'a>(
        &self,
        inputs: impl IntoIterator<Item: IntoIterator<Item = Segment<'a>>>,
        specials: &'a CompiledSpecials,
        threads: usize,
    ) -> Batch {
        let (mut segments, mut ends) = (Vec::new(), Vec::new());
        for input in inputs {
            segments.extend(Segment::unless_empty(&specials.before));
            for segment in input {
                match segment {
                    Segment::Text(text) => specials.split(text, &mut segments),
                    Segment::Ids(_) => segments.push(segment),
                }
            }
            segments.extend(Segment::unless_empty(&specials.after));
            ends.push(segments.len());
        }

        let texts: Vec<&[u8]> = segments.iter().filter_map(Segment::text).collect();
        if texts.len() == segments.len() && ends.iter().copied().eq(1..=texts.len()) {
            return self.encode_parallel(&texts, threads);
        }
        let (mut ids, mut rows) = (Vec::new(), Rows::new(&segments, &ends));
        rows.fill_to_next_text(&mut ids);
        if threads == 1 {
            self.encode_each(&texts, &mut ids, |ids| rows.end_text(ids));
        } else {
            let encoded = self.encode_parallel(&texts, threads);
            ids.reserve(encoded.ids.len() + segments.len());
            for text in encoded.rows() {
                ids.extend_from_slice(text);
                rows.end_text(&mut ids);
            }
        }
        Batch { ids, bounds: rows.bounds }
    }
}

/// Assembles the rows of a batch while the encoder appends the ids of the text segments: after each
/// text, it appends the ready ids that follow and closes the rows that are complete.
struct Rows<'a> {
    segments: &'a [Segment<'a>],
    /// For each row, the number of segments up to its end.
    ends: &'a [usize],
    /// How many segments have been appended.
    done: usize,
    bounds: Vec<usize>,
}

impl<'a> Rows<'a> {
    fn new(segments: &'a [Segment<'a>], ends: &'a [usize]) -> Self {
        Self { segments, ends, done: 0, bounds: vec![0] }
    }

    fn end_text(&mut self, ids: &mut Vec<u32>) {
        self.done += 1;
        self.fill_to_next_text(ids);
    }

    fn fill_to_next_text(&mut self, ids: &mut Vec<u32>) {
        while let Some(&end) = self.ends.get(self.bounds.len() - 1) {
            if self.done == end {
                self.bounds.push(ids.len());
            } else if let Segment::Ids(ready) = self.segments[self.done] {
                ids.extend_from_slice(ready);
                self.done += 1;
            } else {
                return;
            }
        }
    }
}

impl<'a> Segment<'a> {
    fn unless_empty(ids: &'a [u32]) -> Option<Self> {
        (!ids.is_empty()).then_some(Self::Ids(ids))
    }

    /// Its bytes; none for ready ids.
    pub fn text(&self) -> Option<&'a [u8]> {
        match *self {
            Self::Text(text) => Some(text),
            Self::Ids(_) => None,
        }
    }

    /// Its ready ids; none for a text.
    pub fn ids(&self) -> Option<&'a [u32]> {
        match *self {
            Self::Text(_) => None,
            Self::Ids(ids) => Some(ids),
        }
    }
}
