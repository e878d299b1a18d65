//! The output of a pipeline: ids, and if that is wanted, where they lie or which words they make.

use std::ops::Range;

use lengthmax_core::TokenBytes;
use lengthmax_core::train::Word;

#[derive(Default)]
pub struct Tokens {
    pub ids: Vec<u32>,
    /// The bytes of the input that each id stands for.
    pub spans: Option<Vec<Range<usize>>>,
    /// The words that the ids make. Only asked of a tokenizer that could take phrases but has none,
    /// and never together with `spans`.
    pub words: Option<Vec<Word>>,
}

impl Tokens {
    /// Output that is appended to `ids`, with no spans or words.
    pub fn after(ids: Vec<u32>) -> Self {
        Self { ids, ..Self::default() }
    }

    pub fn with_spans() -> Self {
        Self { spans: Some(Vec::new()), ..Self::default() }
    }

    pub fn with_words() -> Self {
        Self { words: Some(Vec::new()), ..Self::default() }
    }

    pub fn push(&mut self, id: u32, span: Range<usize>) {
        self.ids.push(id);
        if let Some(spans) = &mut self.spans {
            spans.push(span);
        }
        if let Some(words) = &mut self.words {
            words.push(Word { text: None, tokens: 1 });
        }
    }

    /// Makes one token of each run, given in order with its new id.
    pub fn join(&mut self, runs: &[(Range<usize>, u32)]) {
        join_runs(&mut self.ids, runs, |_, id| id);
        if let Some(spans) = &mut self.spans {
            join_runs(spans, runs, |parts, _| parts[0].start..parts[parts.len() - 1].end);
        }
    }

    /// Appends tokens that spell the input from `start` on.
    pub fn extend_spelled(&mut self, ids: &[u32], mut start: usize, bytes: &TokenBytes) {
        for &id in ids {
            let end = start + bytes.get(id).len();
            self.push(id, start..end);
            start = end;
        }
    }

    /// The library gives a whole character to each token that holds some of its bytes. Wherever
    /// such tokens spell the text exactly, this leaves each with its own bytes.
    pub fn narrow_shared_spans(&mut self, text: &[u8], bytes: &TokenBytes) {
        let mut ids = &self.ids[..];
        let spans = self.spans.as_deref_mut().unwrap_or_default();
        for sharing in spans.chunk_by_mut(|before, after| after.start < before.end) {
            let own = ids.split_off(..sharing.len()).unwrap_or_default();
            let [first, .., last] = sharing else { continue };
            let (mut start, shared) = (first.start, text.get(first.start..last.end));
            if shared.is_some_and(|text| bytes.spell(own, text)) {
                for (span, &id) in sharing.iter_mut().zip(own) {
                    *span = start..start + bytes.get(id).len();
                    start = span.end;
                }
            }
        }
    }
}

fn join_runs<T: Clone>(
    items: &mut Vec<T>,
    runs: &[(Range<usize>, u32)],
    joined: impl Fn(&[T], u32) -> T,
) {
    let Some(first) = runs.first().map(|(run, _)| run.start) else { return };
    let (old, mut done) = (items.split_off(first), 0);
    for (run, id) in runs {
        let (start, end) = (run.start - first, run.end - first);
        items.extend_from_slice(&old[done..start]);
        items.push(joined(&old[start..end], *id));
        done = end;
    }
    items.extend_from_slice(&old[done..]);
}
