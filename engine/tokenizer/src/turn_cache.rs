//! The ids of the turns of recent chats. A conversation comes back with one more message each time.
//!
//! A turn here is the text between two added tokens. A tokenizer encodes that without a look at its
//! neighbours, so its ids can be kept. A hit compares the whole text, and so never changes an id.

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::mem;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustc_hash::FxBuildHasher;

/// A shorter turn is encoded as quickly as it is looked up.
const SHORTEST_TURN: usize = 48;
/// What an entry takes besides its text and ids.
const ENTRY_BYTES: usize = 256;

/// The ids of recent turns, in up to `max_bytes`. One cache serves any number of vocabularies and
/// threads.
pub struct TurnCache {
    max_bytes: usize,
    generations: Mutex<Generations>,
}

/// Two generations, each of up to half the cache. A turn that is added or used goes to `young`.
/// Once that is full it replaces `old`, which drops the turns that were not used in the meantime.
#[derive(Default)]
struct Generations {
    young: HashMap<u64, Arc<Entry>>,
    young_bytes: usize,
    old: HashMap<u64, Arc<Entry>>,
}

pub struct Entry {
    vocabulary: Box<str>,
    context: Context,
    text: Box<[u8]>,
    pub ids: Box<[u32]>,
}

/// All that decides a turn's ids, besides its text and the vocabulary.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Context {
    is_sanitized: bool,
    opens_chat: bool,
}

/// The cache, as one chat uses it.
#[derive(Clone, Copy)]
pub struct Turns<'a> {
    cache: &'a TurnCache,
    vocabulary: &'a str,
    is_sanitized: bool,
}

/// One turn as a key of the cache, hashed once for both `recall` and `remember`.
pub struct Turn<'a> {
    cache: &'a TurnCache,
    vocabulary: &'a str,
    context: Context,
    text: &'a [u8],
    hash: u64,
}

impl TurnCache {
    /// An empty cache. With a `max_bytes` of zero it keeps nothing.
    pub fn new(max_bytes: usize) -> Self {
        Self { max_bytes, generations: Mutex::default() }
    }

    pub(crate) fn of<'a>(&'a self, vocabulary: &'a str, is_sanitized: bool) -> Turns<'a> {
        Turns { cache: self, vocabulary, is_sanitized }
    }

    /// The bytes that its entries take.
    #[cfg(test)]
    pub(crate) fn size(&self) -> usize {
        let generations = self.lock();
        generations.young.values().chain(generations.old.values()).map(|entry| entry.size()).sum()
    }

    fn get(&self, hash: u64) -> Option<Arc<Entry>> {
        let mut generations = self.lock();
        if let Some(entry) = generations.young.get(&hash) {
            return Some(entry.clone());
        }
        let entry = generations.old.remove(&hash)?;
        drop(generations);
        self.insert(hash, entry.clone());
        Some(entry)
    }

    fn insert(&self, hash: u64, entry: Arc<Entry>) {
        if entry.size() > self.max_bytes / 2 {
            return;
        }
        let mut generations = self.lock();
        let mut evicted = HashMap::new();
        if generations.young_bytes + entry.size() > self.max_bytes / 2 {
            let young = mem::take(&mut generations.young);
            (evicted, generations.young_bytes) = (mem::replace(&mut generations.old, young), 0);
        }
        generations.young_bytes += entry.size();
        generations.young.insert(hash, entry);
        drop(generations);
        drop(evicted); // Outside the lock: freeing thousands of turns takes a while.
    }

    fn lock(&self) -> MutexGuard<'_, Generations> {
        self.generations.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Entry {
    fn size(&self) -> usize {
        ENTRY_BYTES + self.text.len() + size_of_val(&*self.ids)
    }
}

impl<'a> Turns<'a> {
    /// The key for `text`; none if it is too short to be worth keeping, or too long for the cache.
    pub fn turn(self, text: &'a [u8], opens_chat: bool) -> Option<Turn<'a>> {
        let Self { cache, vocabulary, is_sanitized } = self;
        let context = Context { is_sanitized, opens_chat };
        (SHORTEST_TURN..cache.max_bytes / 2).contains(&text.len()).then(|| {
            let hash = FxBuildHasher.hash_one((vocabulary, context, text));
            Turn { cache, vocabulary, context, text, hash }
        })
    }
}

impl Turn<'_> {
    pub fn recall(&self) -> Option<Arc<Entry>> {
        let is_same = |entry: &Arc<Entry>| {
            (&*entry.vocabulary, entry.context, &*entry.text)
                == (self.vocabulary, self.context, self.text)
        };
        self.cache.get(self.hash).filter(is_same)
    }

    pub fn remember(&self, ids: &[u32]) {
        let (vocabulary, text) = (self.vocabulary.into(), self.text.into());
        let entry = Entry { vocabulary, context: self.context, text, ids: ids.into() };
        self.cache.insert(self.hash, Arc::new(entry));
    }
}
