//! The ids of the words that a model has split before. Most of any text is such words.
//!
//! Nearly all the time goes to waiting for memory. So a word, its ids and its neighbour in the
//! table share one line of the processor's cache, and many lines are asked for at once.

use std::collections::HashMap;
use std::hint::black_box;
use std::ops::Range;
use std::sync::Mutex;

use bytemuck::{cast, cast_ref};
use lengthmax_core::Table;
use tokenizers::Result;

/// A short word has up to this many bytes and ids, and so fits one slot.
const SHORT_BYTES: usize = 15;
const SHORT_IDS: usize = 3;
/// 8 MiB: room for a quarter of a million short words.
const BUCKETS_LOG2: u32 = 17;
/// Longer words than this seldom come back.
const LONG_BYTES: usize = 96;
const LONG_WORDS_KEPT: usize = 1 << 15;
const CACHES_KEPT: usize = 8;
const WORDS_AT_ONCE: usize = 64;
/// Multiplying by it spreads a key over the high bits.
pub const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;

/// One cache for each thread that is encoding, so that a lookup takes no lock.
#[derive(Default)]
pub struct WordCaches(Mutex<Vec<WordCache>>);

impl WordCaches {
    /// Lends `work` the idle cache that was used last. So threads that alternate on a core, and
    /// borrow a cache only while they run, all share one.
    pub fn lend<T>(&self, work: impl FnOnce(&mut WordCache) -> T) -> T {
        let mut cache = self.with_idle(Vec::pop).flatten().unwrap_or_else(WordCache::new);
        let result = work(&mut cache);
        self.with_idle(|idle| idle.extend((idle.len() < CACHES_KEPT).then_some(cache)));
        result
    }

    /// Runs `work` on the idle caches; none if the lock cannot be had soon. It must not wait,
    /// because after a `fork` the lock may be held by a thread that is gone.
    fn with_idle<T>(&self, work: impl FnOnce(&mut Vec<WordCache>) -> T) -> Option<T> {
        (0..1000).find_map(|_| self.0.try_lock().ok()).map(|mut idle| work(&mut idle))
    }
}

/// A short word's key, and its `Ids`.
type Slot = [u128; 2];
/// A short word's ids, and in the last place how many there are.
type Ids = [u32; SHORT_IDS + 1];

pub struct WordCache {
    /// Two slots in each bucket, of which the first was stored more recently.
    short: Table<[Slot; 2]>,
    long: HashMap<Box<str>, Box<[u32]>>,
}

impl WordCache {
    fn new() -> Self {
        Self { short: Table::zeroed(1 << BUCKETS_LOG2), long: HashMap::new() }
    }

    /// Appends the ids of the `words` of `text`. `split_new` appends those of a new one.
    #[inline]
    pub fn encode<W: Copy>(
        &mut self,
        text: &str,
        words: &[W],
        range_of: impl Fn(W) -> Range<usize>,
        ids: &mut Vec<u32>,
        mut split_new: impl FnMut(&str, &mut Vec<u32>) -> Result<()>,
    ) -> Result<()> {
        let (short, long) = (&mut self.short[..1 << BUCKETS_LOG2], &mut self.long);
        let mut keys = [0; WORDS_AT_ONCE];
        for words in words.chunks(WORDS_AT_ONCE) {
            for (key, &word) in keys.iter_mut().zip(words) {
                *key = key_of(text.as_bytes(), range_of(word));
            }
            // Prefetches the buckets. A loop that does nothing else keeps many reads in flight.
            let keys = &keys[..words.len()];
            black_box(keys.iter().fold(0, |all, &key| all ^ short[bucket_of(key)][0][0] as u64));
            for (&key, &word) in keys.iter().zip(words) {
                let bucket = &mut short[bucket_of(key)];
                let [known, own] = &bucket[usize::from(bucket[0][0] != key)];
                if *known == key {
                    // Copying all of the slot and dropping the rest is faster than a loop.
                    let own: &Ids = cast_ref(own);
                    let end = ids.len() + own[SHORT_IDS] as usize;
                    ids.extend_from_slice(own);
                    ids.truncate(end);
                } else {
                    encode_rare(&text[range_of(word)], key, bucket, long, ids, &mut split_new)?;
                }
            }
        }
        Ok(())
    }
}

/// Appends the ids of a word that is not in its `bucket`: from `long`, or else by splitting it,
/// after which it is cached unless it is too long.
#[cold]
fn encode_rare(
    word: &str,
    key: u128,
    bucket: &mut [Slot; 2],
    long: &mut HashMap<Box<str>, Box<[u32]>>,
    ids: &mut Vec<u32>,
    split_new: impl FnOnce(&str, &mut Vec<u32>) -> Result<()>,
) -> Result<()> {
    if let Some(known) = long.get(word) {
        ids.extend_from_slice(known);
        return Ok(());
    }
    let start = ids.len();
    split_new(word, ids)?;
    let own = &ids[start..];
    if word.len() <= SHORT_BYTES && own.len() <= SHORT_IDS {
        let mut slot: Ids = [own.len() as u32; _];
        slot[..own.len()].copy_from_slice(own);
        *bucket = [[key, cast(slot)], bucket[0]];
    } else if word.len() <= LONG_BYTES {
        if long.len() == LONG_WORDS_KEPT {
            long.clear();
        }
        long.insert(word.into(), own.into());
    }
    Ok(())
}

/// A word's key: its bytes, with its length in the top byte. All words of over `SHORT_BYTES` get
/// one key, which is never stored and so never found. An empty word's key is zero, which matches an
/// empty slot, with no ids.
#[inline]
fn key_of(text: &[u8], word: Range<usize>) -> u128 {
    static MASKS: [u128; SHORT_BYTES + 2] = {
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
        padded[..length].copy_from_slice(&text[word]);
        padded
    });
    u128::from_le_bytes(bytes) & MASKS[length] | (length as u128) << 120
}

#[inline]
fn bucket_of(key: u128) -> usize {
    let folded = (key as u64).wrapping_mul(GOLDEN_RATIO).rotate_left(29) ^ (key >> 64) as u64;
    (folded.wrapping_mul(GOLDEN_RATIO) >> (64 - BUCKETS_LOG2)) as usize
}
