//! The ids of the words that a model has split before. Most of any text is such words.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Mutex;

use lengthmax_core::background::give_way;
use tokenizers::{Result, Token};

/// A short word has up to this many bytes and ids, and so fits one slot.
const SHORT_BYTES: usize = 15;
const SHORT_IDS: usize = 3;
/// 4 MiB of short words, of which only the pages in use take memory.
const BUCKETS_LOG2: u32 = 16;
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

/// A short word's bytes and length; then its ids and their number. All zeros if it is empty.
type Slot = [u128; 2];

pub struct WordCache {
    /// Two slots in each bucket, of which the first has been used more recently.
    short: Vec<[Slot; 2]>,
    long: HashMap<Box<[u8]>, Box<[u32]>>,
}

impl WordCache {
    fn new() -> Self {
        Self { short: vec![[[0; 2]; 2]; 1 << BUCKETS_LOG2], long: HashMap::new() }
    }

    /// Appends the ids of `text[word]`, which `tokenize` gives if they are not known.
    #[inline]
    pub fn encode(
        &mut self,
        text: &[u8],
        word: Range<usize>,
        ids: &mut Vec<u32>,
        tokenize: impl FnOnce() -> Result<Vec<Token>>,
    ) -> Result<()> {
        let key = short_key(text, &word);
        if let Some(key) = key {
            let bucket = &mut self.short[bucket_of(key)];
            if bucket[0][0] != key && bucket[1][0] == key {
                bucket.swap(0, 1);
            }
            if let [known, value] = bucket[0]
                && known == key
            {
                // Copying all of the slot and dropping the rest is faster than a loop.
                let value: [u32; 4] = std::array::from_fn(|at| (value >> (32 * at)) as u32);
                let end = ids.len() + value[SHORT_IDS] as usize;
                ids.extend_from_slice(&value);
                ids.truncate(end);
                return Ok(());
            }
        }
        self.encode_rare(&text[word], key, ids, tokenize)
    }

    #[cold]
    fn encode_rare(
        &mut self,
        word: &[u8],
        key: Option<u128>,
        ids: &mut Vec<u32>,
        tokenize: impl FnOnce() -> Result<Vec<Token>>,
    ) -> Result<()> {
        if let Some(known) = self.long.get(word) {
            ids.extend_from_slice(known);
            return Ok(());
        }
        give_way();
        let start = ids.len();
        ids.extend(tokenize()?.iter().map(|token| token.id));
        let own = &ids[start..];
        if let Some(key) = key.filter(|_| own.len() <= SHORT_IDS) {
            let packed = own.iter().rev().fold(0, |value, &id| value << 32 | u128::from(id));
            let bucket = &mut self.short[bucket_of(key)];
            *bucket = [[key, packed | (own.len() as u128) << (32 * SHORT_IDS)], bucket[0]];
        } else if word.len() <= LONG_BYTES {
            if self.long.len() == LONG_WORDS_KEPT {
                self.long.clear();
            }
            self.long.insert(word.into(), own.into());
        }
        Ok(())
    }
}

/// The bytes and the length of a short word.
#[inline]
fn short_key(text: &[u8], word: &Range<usize>) -> Option<u128> {
    let length = word.len();
    if !(1..=SHORT_BYTES).contains(&length) {
        return None;
    }
    let bytes = text[word.start..].first_chunk().copied().unwrap_or_else(|| {
        let mut padded = [0; 16];
        padded[..length].copy_from_slice(&text[word.clone()]);
        padded
    });
    Some(u128::from_le_bytes(bytes) & ((1 << (8 * length)) - 1) | (length as u128) << 120)
}

#[inline]
fn bucket_of(key: u128) -> usize {
    const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;
    let folded = (key as u64).wrapping_mul(GOLDEN_RATIO).rotate_left(29) ^ (key >> 64) as u64;
    (folded.wrapping_mul(GOLDEN_RATIO) >> (64 - BUCKETS_LOG2)) as usize
}
