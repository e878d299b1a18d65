//! Text to ids.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use lengthmax_core::{Alignment, Batch, Error, Result, Segment};

use crate::huggingface::{Pipeline, Reading, Tokens};
use crate::tokenizer::Model;
use crate::{Framing, Tokenizer};

/// A thread is worth starting for this much text.
const BYTES_PER_THREAD: usize = 16 << 10;

/// An input with its tokens, which exclude those that a framing adds.
pub struct Located {
    /// The input as one text, in which a segment of ids counts as the bytes that they spell.
    pub text: Vec<u8>,
    pub ids: Vec<u32>,
    /// The bytes of `text` that each token stands for.
    pub spans: Vec<Range<usize>>,
}

impl Tokenizer {
    /// The ids of a text, with no special token recognised or added.
    pub fn encode(&self, text: &[u8]) -> Result<Vec<u32>> {
        let mut ids = Vec::new();
        self.encode_to(text, &mut ids).map(|()| ids)
    }

    /// The same, in place of whatever `ids` holds, so that a caller can reuse its memory.
    pub fn encode_to(&self, text: &[u8], ids: &mut Vec<u32>) -> Result<()> {
        ids.clear();
        match &self.model {
            Model::LengthMax(ours) => ours.encoder.encode_into(text, ids),
            Model::HuggingFace(theirs) => {
                *ids = encode_row(theirs, &[Segment::Text(text)], &Framing::default())?;
            }
        }
        Ok(())
    }

    /// Encodes each input, a run of segments, into one row. A segment of ids is passed through as
    /// it is.
    pub fn encode_framed<'a>(
        &self,
        inputs: impl IntoIterator<Item: IntoIterator<Item = Segment<'a>>>,
        framing: &'a Framing,
        threads: usize,
    ) -> Result<Batch> {
        match &self.model {
            Model::LengthMax(ours) => {
                Ok(ours.encoder.encode_framed(inputs, &framing.compiled, threads))
            }
            Model::HuggingFace(theirs) => {
                let inputs: Vec<_> = inputs.into_iter().map(Vec::from_iter).collect();
                encode_rows(theirs, &inputs, framing, threads)
            }
        }
    }

    /// The ids of `input`, without those that `framing` adds, and where they lie in it.
    pub fn align(&self, input: &[Segment], framing: &Framing) -> Result<(Vec<u32>, Alignment)> {
        let Some(ours) = self.length_max() else {
            let Located { text, ids, spans } = self.locate(input, framing)?;
            return Ok((ids, Alignment::from_spans(&text, spans)?));
        };
        let ids = self.own_ids(input, framing)?;
        let lengths = ids.iter().map(|&id| ours.vocabulary.lengths()[id as usize]);
        let alignment = match input {
            [Segment::Text(text)] => Alignment::new(text, lengths),
            _ => Alignment::new(&ours.vocabulary.decode(&ids)?, lengths),
        };
        Ok((ids, alignment?))
    }

    /// As [`Self::align`], but with a plain list of spans, which for a Length-MAX vocabulary takes
    /// more memory.
    pub fn locate(&self, input: &[Segment], framing: &Framing) -> Result<Located> {
        let Model::HuggingFace(pipeline) = &self.model else {
            let (mut tokens, ids) = (Tokens::with_spans(), self.own_ids(input, framing)?);
            tokens.extend_spelled(&ids, 0, |id| self.token(id));
            return Ok(located(self.decode(&ids, true)?, tokens));
        };
        let (mut text, mut tokens) = (Vec::new(), Tokens::with_spans());
        for segment in input {
            match *segment {
                Segment::Text(bytes) => {
                    let reading = Reading { offset: text.len(), ..Reading::new(&framing.allowed) };
                    pipeline.encode(utf8(bytes)?, &reading, &mut tokens)?;
                    text.extend_from_slice(bytes);
                }
                Segment::Ids(ids) => {
                    tokens.extend_spelled(ids, text.len(), |id| self.token(id));
                    text.extend(self.decode(ids, false)?);
                }
            }
        }
        tokens.narrow_shared_spans(&text, |id| self.token(id));
        Ok(located(text, tokens))
    }

    /// The ids of `input`, without those that `framing` puts around it.
    fn own_ids(&self, input: &[Segment], framing: &Framing) -> Result<Vec<u32>> {
        let mut ids = self.encode_framed([input.iter().copied()], framing, 1)?.ids;
        ids.truncate(ids.len() - framing.after.len());
        ids.drain(..framing.before.len());
        Ok(ids)
    }
}

fn located(text: Vec<u8>, Tokens { ids, spans, .. }: Tokens) -> Located {
    Located { text, ids, spans: spans.unwrap_or_default() }
}

fn encode_row(pipeline: &Pipeline, input: &[Segment], framing: &Framing) -> Result<Vec<u32>> {
    let mut tokens = Tokens::after(framing.before.clone());
    for segment in input {
        match *segment {
            Segment::Text(text) => {
                // All that matters of the offset here is whether anything came before.
                let offset = tokens.ids.len() - framing.before.len();
                let reading = Reading { offset, ..Reading::new(&framing.allowed) };
                pipeline.encode(utf8(text)?, &reading, &mut tokens)?;
            }
            Segment::Ids(ids) => tokens.ids.extend_from_slice(ids),
        }
    }
    tokens.ids.extend_from_slice(&framing.after);
    Ok(tokens.ids)
}

/// Threads live for one call, which leaves no pool to hang after a `fork`.
fn encode_rows(
    pipeline: &Pipeline,
    inputs: &[Vec<Segment>],
    framing: &Framing,
    threads: usize,
) -> Result<Batch> {
    let bytes: usize = inputs.iter().flatten().filter_map(Segment::text).map(<[u8]>::len).sum();
    let rows: Vec<_> = inputs.iter().map(|_| OnceLock::new()).collect();
    let taken = AtomicUsize::new(0);
    let work = || {
        loop {
            let index = taken.fetch_add(1, Ordering::Relaxed);
            let Some(input) = inputs.get(index) else { break };
            rows[index].get_or_init(|| encode_row(pipeline, input, framing));
        }
    };
    thread::scope(|scope| {
        for _ in 1..threads.min(inputs.len()).min(bytes / BYTES_PER_THREAD) {
            // If the system refuses a thread, the others do its share.
            let _ = thread::Builder::new().spawn_scoped(scope, work);
        }
        work();
    });
    let mut batch = Batch::default();
    for row in rows.into_iter().filter_map(OnceLock::into_inner) {
        batch.ids.extend(row?);
        batch.end_row();
    }
    Ok(batch)
}

fn utf8(text: &[u8]) -> Result<&str> {
    simdutf8::compat::from_utf8(text).map_err(|error| {
        Error::InvalidSetting(format!(
            "a model's own tokenizer takes only text, and this is not UTF-8 at byte {}",
            error.valid_up_to()
        ))
    })
}
