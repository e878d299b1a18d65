//! How much memory a render is using.
//!
//! Nothing reports when a value is dropped. So the tracker keeps a reference of its own to each
//! string and container that the template makes. From time to time it sweeps: it drops those that
//! nothing else refers to, and takes their bytes off the count.

use std::sync::Arc;

use crate::error::{Error, Fallible, stop};
use crate::value::Namespace;

/// What an allocation takes beyond its contents, roughly.
pub const OVERHEAD: usize = 96;
/// Sweeping this often lets the allocator reuse memory that is still in the cache.
const MIN_BYTES_BETWEEN_SWEEPS: usize = 32 << 10;

pub enum Allocation {
    Text(Arc<str>),
    Container(Arc<dyn Send + Sync>),
}

impl Allocation {
    fn is_used(&self) -> bool {
        match self {
            Self::Text(text) => Arc::strong_count(text) > 1,
            Self::Container(container) => Arc::strong_count(container) > 1,
        }
    }
}

pub struct AllocationTracker {
    bytes: usize,
    max_bytes: usize,
    next_sweep: usize,
    /// Oldest first, each with its size.
    watched: Vec<(Allocation, usize)>,
    namespaces: Vec<Arc<Namespace>>,
}

impl AllocationTracker {
    pub fn new(max_bytes: usize) -> Self {
        let next_sweep = MIN_BYTES_BETWEEN_SWEEPS;
        Self { bytes: 0, max_bytes, next_sweep, watched: Vec::new(), namespaces: Vec::new() }
    }

    /// Counts `bytes` more, and sweeps if a sweep is due. Fails if too much is still in use after
    /// that. Returns how many allocations the sweep looked at, for the budget to charge.
    pub fn add(&mut self, bytes: usize) -> Fallible<usize> {
        self.bytes += bytes;
        if self.bytes <= self.next_sweep {
            return Ok(0);
        }
        let swept = self.watched.len();
        self.sweep();
        if self.bytes > self.max_bytes { stop(Error::TooLong) } else { Ok(swept) }
    }

    /// Takes `bytes` off the count once `allocation` is no longer used.
    pub fn watch(&mut self, allocation: Allocation, bytes: usize) {
        self.watched.push((allocation, bytes));
    }

    /// Empties `namespace` when the render ends.
    pub fn watch_namespace(&mut self, namespace: Arc<Namespace>) {
        self.namespaces.push(namespace);
    }

    fn sweep(&mut self) {
        // Newest first, so that a container lets go of its items before they are looked at.
        self.watched.reverse();
        self.watched.retain(|(allocation, bytes)| {
            let is_used = allocation.is_used();
            self.bytes -= if is_used { 0 } else { *bytes };
            is_used
        });
        self.watched.reverse();
        let interval = MIN_BYTES_BETWEEN_SWEEPS.max(self.watched.len() * OVERHEAD);
        self.next_sweep = self.max_bytes.min(self.bytes + interval);
    }
}

impl Drop for AllocationTracker {
    /// Empties the namespaces, since only they can form a cycle, which would leak, or a chain too
    /// long to drop by recursion.
    fn drop(&mut self) {
        self.namespaces.iter().for_each(|namespace| namespace.clear());
    }
}
