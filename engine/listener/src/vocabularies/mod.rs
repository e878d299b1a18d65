//! The compiled vocabularies that Python has handed over, and the names that point to them.

pub mod costs;
mod served;

use std::collections::HashMap;
use std::mem;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use lengthmax_tokenizer::Tokenizer;

pub use served::Served;

use crate::os::lock;

#[derive(Default)]
pub struct Vocabularies {
    table: Mutex<Table>,
    /// The id of every name, loaded or not.
    names: Mutex<HashMap<String, String>>,
    /// Counts lookups, which gives them an order.
    clock: AtomicU64,
}

/// The loaded vocabularies, by id and by name. The empty name stands for `default`.
type Table = HashMap<String, Arc<Entry>>;

struct Entry {
    served: Arc<Served>,
    /// The clock at its last lookup; zero if there has been none since `take_used`.
    last_use: AtomicU64,
}

impl Vocabularies {
    /// The loaded vocabulary with this name or id. A call can go on using the result, whatever is
    /// swapped, evicted or deleted meanwhile.
    pub fn get(&self, reference: &str) -> Option<Arc<Served>> {
        let table = lock(&self.table);
        let entry = table.get(reference)?;
        entry.last_use.store(self.clock.fetch_add(1, Relaxed) + 1, Relaxed);
        Some(entry.served.clone())
    }

    /// Each name with its id, and its vocabulary if that is loaded. `default` comes first.
    pub fn names(&self) -> Vec<(String, String, Option<Arc<Served>>)> {
        let (names, table) = (lock(&self.names).clone(), lock(&self.table));
        let named = names.into_iter().filter(|(name, _)| !name.is_empty()).map(|(name, id)| {
            let served = table.get(&id).map(|entry| entry.served.clone());
            (name, id, served)
        });
        let mut named: Vec<_> = named.collect();
        named.sort_unstable_by(|(a, ..), (b, ..)| (a != "default", a).cmp(&(b != "default", b)));
        named
    }

    pub fn has_default(&self) -> bool {
        lock(&self.table).contains_key("")
    }

    /// Replaces all that `get` can find, in one step. A name whose id is not among `loaded` is only
    /// listed by `names`.
    pub fn replace(&self, names: &HashMap<String, String>, loaded: Vec<Arc<Tokenizer>>) {
        let mut table = Table::new();
        for tokenizer in loaded {
            let id = tokenizer.id().to_owned();
            let known = lock(&self.table).get(&id).cloned();
            let entry = known.unwrap_or_else(|| {
                Arc::new(Entry { served: Arc::new(Served::new(tokenizer)), last_use: 0.into() })
            });
            table.insert(id, entry);
        }
        for (name, id) in names {
            table.extend(table.get(id).cloned().map(|entry| (name.clone(), entry)));
        }
        lock(&self.names).clone_from(names);
        let old = mem::replace(&mut *lock(&self.table), table);
        drop(old); // Outside the lock: freeing a vocabulary takes a while.
    }

    /// The ids that were looked up since this was last called, the least recent first.
    pub fn take_used(&self) -> Vec<String> {
        let table = lock(&self.table);
        let uses = table.values().map(|entry| (entry.last_use.swap(0, Relaxed), entry.served.id()));
        let mut uses: Vec<_> = uses.filter(|&(clock, _)| clock > 0).collect();
        uses.sort_unstable();
        uses.into_iter().map(|(_, id)| id.to_owned()).collect()
    }
}
