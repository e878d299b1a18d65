//! The ids of the words that a model has split before. Most of any text is such words.

use std::collections::HashMap;
use std::hint::black_box;
use std::ops::Range;
use std::sync::Mutex;

use tokenizers::Result;

/// A short word has up to this many bytes and ids, and so fits one slot.
const SHORT_BYTES: usize = 15;
const SHORT_IDS: usize = 3;
/// 2 MiB of short words.
const BUCKETS_LOG2: u32 = 15;
/// Longer words than this seldom come back.
const LONG_BYTES: usize = 96;
const LONG_WORDS_KEPT: usize = 1 << 14;
const CACHES_KEPT: usize = 8;

/// One cache for each thread that is encoding, so that a lookup takes no lock.
#[derive(Default)]
pub struct WordCaches(Mutex<Vec<WordCache>>);

impl WordCaches {
    pub fn take(&self) -> WordCache {
        self.with_idle(Vec::pop).flatten().unwrap_or_else(WordCache::new)
    }

    pub fn give_back(&self, cache: WordCache) {
        self.with_idle(|idle| idle.extend((idle.len() < CACHES_KEPT).then_some(cache)));
    }

    /// Never waits long: after a `fork`, the lock may be held by a thread that is gone.
    fn with_idle<T>(&self, work: impl FnOnce(&mut Vec<WordCache>) -> T) -> Option<T> {
        (0..1000).find_map(|_| self.0.try_lock().ok()).map(|mut idle| work(&mut idle))
    }
}

/// A short word's ids, and last their number.
type Ids = [u32; SHORT_IDS + 1];

/// Two short words in one line of the processor's cache. The first was stored more recently.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Bucket {
    keys: [u128; 2],
    ids: [Ids; 2],
}

pub struct WordCache {
    short: Box<[Bucket]>,
    long: HashMap<Box<str>, Box<[u32]>>,
}

impl WordCache {
    fn new() -> Self {
        Self { short: vec![Bucket::default(); 1 << BUCKETS_LOG2].into(), long: HashMap::new() }
    }

    /// Appends the ids of the `words` of `text`. `split_new` appends those of one that is not known.
    #[inline]
    pub fn encode(
        &mut self,
        text: &str,
        mut words: impl Iterator<Item = Range<usize>> + Clone,
        ids: &mut Vec<u32>,
        mut split_new: impl FnMut(&str, &mut Vec<u32>) -> Result<()>,
    ) -> Result<()> {
        const BATCH: usize = 32;
        loop {
            // Each bucket of a batch is read before any is needed, so that the reads overlap.
            let (mut keys, mut count, mut read) = ([(0, 0); BATCH], 0, 0);
            for (slot, word) in keys.iter_mut().zip(words.clone()) {
                let key = key_of(text.as_bytes(), &word);
                *slot = (key, bucket_of(key));
                (count, read) = (count + 1, read ^ self.short[slot.1].ids[0][0]);
            }
            black_box(read);
            for (&(key, bucket), word) in keys[..count].iter().zip(words.by_ref()) {
                let bucket = &self.short[bucket];
                let way = usize::from(bucket.keys[0] != key);
                if bucket.keys[way] == key {
                    // Copying all of the slot and dropping the rest is faster than a loop.
                    let end = ids.len() + bucket.ids[way][SHORT_IDS] as usize;
                    ids.extend_from_slice(&bucket.ids[way]);
                    ids.truncate(end);
                } else {
                    self.encode_rare(&text[word], key, ids, &mut split_new)?;
                }
            }
            if count < BATCH {
                return Ok(());
            }
        }
    }

    #[cold]
    fn encode_rare(
        &mut self,
        word: &str,
        key: u128,
        ids: &mut Vec<u32>,
        split_new: impl FnOnce(&str, &mut Vec<u32>) -> Result<()>,
    ) -> Result<()> {
        if let Some(known) = self.long.get(word) {
            ids.extend_from_slice(known);
            return Ok(());
        }
        let start = ids.len();
        split_new(word, ids)?;
        let own = &ids[start..];
        if word.len() <= SHORT_BYTES && own.len() <= SHORT_IDS {
            let mut slot = [own.len() as u32; SHORT_IDS + 1];
            slot[..own.len()].copy_from_slice(own);
            let bucket = &mut self.short[bucket_of(key)];
            *bucket = Bucket { keys: [key, bucket.keys[0]], ids: [slot, bucket.ids[0]] };
        } else if word.len() <= LONG_BYTES {
            if self.long.len() == LONG_WORDS_KEPT {
                self.long.clear();
            }
            self.long.insert(word.into(), own.into());
        }
        Ok(())
    }
}

/// The first bytes of a word, and its length. That of a long word is never stored, and that of an
/// empty one finds an empty slot, with no ids.
#[inline]
fn key_of(text: &[u8], word: &Range<usize>) -> u128 {
    const MASKS: [u128; SHORT_BYTES + 2] = {
        let (mut masks, mut length) = ([0; SHORT_BYTES + 2], 1);
        while length <= SHORT_BYTES {
            masks[length] = (1 << (8 * length)) - 1;
            length += 1;
        }
        masks
    };
    let length = word.len().min(SHORT_BYTES + 1);
    let bytes = text[word.start..].first_chunk().copied().unwrap_or_else(|| {
        let mut padded = [0; 16];
        padded[..word.len()].copy_from_slice(&text[word.clone()]);
        padded
    });
    u128::from_le_bytes(bytes) & MASKS[length] | (length as u128) << 120
}

#[inline]
fn bucket_of(key: u128) -> usize {
    const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;
    let folded = (key as u64).wrapping_mul(GOLDEN_RATIO).rotate_left(29) ^ (key >> 64) as u64;
    (folded.wrapping_mul(GOLDEN_RATIO) >> (64 - BUCKETS_LOG2)) as usize
}
