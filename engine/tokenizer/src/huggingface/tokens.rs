//! The output of a pipeline: ids, and where they lie if that is wanted.

use std::ops::Range;

#[derive(Default)]
pub struct Tokens {
    pub ids: Vec<u32>,
    /// The bytes of the input that each id stands for.
    pub spans: Option<Vec<Range<usize>>>,
}

impl Tokens {
    pub fn with_spans() -> Self {
        Self { ids: Vec::new(), spans: Some(Vec::new()) }
    }

    pub fn push(&mut self, id: u32, span: Range<usize>) {
        self.ids.push(id);
        if let Some(spans) = &mut self.spans {
            spans.push(span);
        }
    }

    /// Appends tokens that spell the input from `start` on.
    pub fn extend_spelled<'a>(
        &mut self,
        ids: &[u32],
        mut start: usize,
        spelling: impl Fn(u32) -> &'a [u8],
    ) {
        for &id in ids {
            let end = start + spelling(id).len();
            self.push(id, start..end);
            start = end;
        }
    }

    /// The library gives a whole character to each token that holds some of its bytes. Wherever
    /// such tokens spell the text exactly, this leaves each with its own bytes.
    pub fn narrow_shared_spans<'a>(&mut self, text: &[u8], spelling: impl Fn(u32) -> &'a [u8]) {
        let mut ids = &self.ids[..];
        let spans = self.spans.as_deref_mut().unwrap_or_default();
        for sharing in spans.chunk_by_mut(|before, after| after.start < before.end) {
            let own = ids.split_off(..sharing.len()).unwrap_or_default();
            let [first, .., last] = sharing else { continue };
            let (mut start, shared) = (first.start, text.get(first.start..last.end));
            if shared.is_some_and(|text| own.iter().flat_map(|&id| spelling(id)).eq(text)) {
                for (span, &id) in sharing.iter_mut().zip(own) {
                    *span = start..start + spelling(id).len();
                    start = span.end;
                }
            }
        }
    }
}
