//! One batch, or one long text, over several threads.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};
use std::{iter, thread};

use super::{Batch, Encoder};
use crate::words::starts_with_word_character;
use crate::{MAX_TOKEN_BYTES, Rule};

/// Threads take work in chunks of about this many bytes.
const CHUNK: usize = 64 << 10;
/// How far past a mark to look for a place to cut a long text. If there is none, the previous chunk
/// takes in this one.
const CUT_SEARCH: usize = CHUNK / 8;

/// A place in the texts, thought of as laid end to end.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    text: usize,
    offset: usize,
}

impl Encoder {
    /// The same as `encode_batch`, on up to `threads` threads.
    pub fn encode_parallel(&self, texts: &[&[u8]], threads: usize) -> Batch {
        let total: usize = texts.iter().map(|text| text.len()).sum();
        let threads = threads.min(total / CHUNK);
        if threads < 2 {
            return self.encode_batch(texts);
        }
        let marks = chunk_marks(texts);
        // There are at most as many ids as bytes. Pages that are never written take no memory.
        let mut ids = vec![0; total];
        let assembly = Mutex::new(Assembly::new(&mut ids));
        share_work(marks.len() - 1, threads, |index| {
            let chunk = self.encode_chunk(texts, &marks[index..]);
            let ready = assembly.lock().unwrap_or_else(PoisonError::into_inner).add(index, chunk);
            for (target, ids) in ready {
                target.copy_from_slice(&ids);
            }
        });
        let Assembly { bounds, len, .. } =
            assembly.into_inner().unwrap_or_else(PoisonError::into_inner);
        ids.truncate(len);
        ids.shrink_to_fit();
        Batch { ids, bounds }
    }

    /// Encodes one chunk: from the cut near the first of `marks` to the next cut that exists. It is
    /// empty if the first mark has no cut. The batch has a bound for each text that ends in the
    /// chunk, so its last ids may belong to no row.
    fn encode_chunk(&self, texts: &[&[u8]], marks: &[Place]) -> Batch {
        let mut cuts = marks.iter().map(|&mark| self.cut_near(texts, mark));
        let Some(from) = cuts.next().flatten() else { return Batch::default() };
        let to = cuts.flatten().next().unwrap_or(Place { text: texts.len(), offset: 0 });
        let mut pieces = texts[from.text..to.text].to_vec();
        pieces.push(texts.get(to.text).map_or(&[], |text| &text[..to.offset]));
        pieces[0] = &pieces[0][from.offset..];
        let mut chunk = self.encode_batch(&pieces);
        chunk.bounds.pop();
        chunk
    }

    /// The first place from `mark` on that no token could span: a boundary under every rule.
    fn cut_near(&self, texts: &[&[u8]], mark: Place) -> Option<Place> {
        if mark.offset == 0 {
            return Some(mark);
        }
        let text = texts[mark.text];
        let mut reach = 0;
        for offset in mark.offset.saturating_sub(MAX_TOKEN_BYTES)..mark.offset + CUT_SEARCH {
            if offset >= mark.offset.max(reach) && self.can_end_at(text, offset) {
                return Some(Place { offset, ..mark });
            }
            reach = reach.max(offset + self.longest_match(&text[offset..])?.len);
        }
        None
    }

    /// Under the `words` rule the end of a chunk counts as the end of a word, so a chunk must not
    /// end before a word character or inside a character.
    fn can_end_at(&self, text: &[u8], offset: usize) -> bool {
        let rest = text.get(offset..).unwrap_or_default();
        let is_inside_character = rest.first().is_some_and(|byte| byte & 0xC0 == 0x80);
        self.rule != Rule::Words || !(is_inside_character || starts_with_word_character(rest))
    }
}

/// Calls `work` with each index below `count`, on this thread and up to `threads - 1` others.
///
/// Threads live for one call. That costs microseconds, and leaves no pool to hang after a `fork`.
pub fn share_work(count: usize, threads: usize, work: impl Fn(usize) + Sync) {
    let taken = AtomicUsize::new(0);
    let take_all = || {
        let indices = iter::repeat_with(|| taken.fetch_add(1, Ordering::Relaxed));
        indices.take_while(|&index| index < count).for_each(&work);
    };
    thread::scope(|scope| {
        for _ in 1..threads.min(count) {
            // If the system refuses a thread, the others do its share.
            let _ = thread::Builder::new().spawn_scoped(scope, take_all);
        }
        take_all();
    });
}

/// Roughly where each chunk starts, followed by the end of the last text. Only a long text has
/// marks inside it, and `cut_near` moves those to a safe place.
fn chunk_marks(texts: &[&[u8]]) -> Vec<Place> {
    let mut marks = Vec::new();
    let mut since_mark = CHUNK;
    for (text, bytes) in texts.iter().enumerate() {
        if since_mark >= CHUNK {
            marks.push(Place { text, offset: 0 });
            since_mark = 0;
        }
        marks.extend((1..bytes.len() / CHUNK).map(|nth| Place { text, offset: nth * CHUNK }));
        since_mark += bytes.len();
    }
    marks.push(Place { text: texts.len(), offset: 0 });
    marks
}

/// Assigns finished chunks their places in the output, in order. A chunk that finishes before its
/// predecessors waits in `early`. The threads copy the ids themselves, outside the lock.
struct Assembly<'a> {
    free: &'a mut [u32],
    len: usize,
    bounds: Vec<usize>,
    next: usize,
    early: BTreeMap<usize, Batch>,
}

impl<'a> Assembly<'a> {
    fn new(free: &'a mut [u32]) -> Self {
        Self { free, len: 0, bounds: vec![0], next: 0, early: BTreeMap::new() }
    }

    fn add(&mut self, index: usize, chunk: Batch) -> Vec<(&'a mut [u32], Vec<u32>)> {
        self.early.insert(index, chunk);
        let mut ready = Vec::new();
        while let Some(Batch { ids, bounds }) = self.early.remove(&self.next) {
            self.bounds.extend(bounds[1..].iter().map(|bound| self.len + bound));
            self.len += ids.len();
            self.next += 1;
            let (target, free) = std::mem::take(&mut self.free).split_at_mut(ids.len());
            self.free = free;
            ready.push((target, ids));
        }
        ready
    }
}
