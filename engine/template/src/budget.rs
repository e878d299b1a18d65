//! What a render may spend.
//!
//! minijinja charges one step of its fuel for each instruction. The work that it hands to us is
//! charged here by its size, in advance wherever the size is known, so that the steps bound time.

use std::sync::Arc;

use minijinja::{ErrorKind, Value};

use crate::allocations::{Allocation, AllocationTracker, OVERHEAD};
use crate::error::{Error, Fallible, fail, stop};
use crate::value::{Dict, Kind, List, Namespace, expected};

/// Bounds on one render. They stop a template that runs away; they never change its text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// A step is one instruction, one item of a list, or 8 to 64 bytes of work on a string.
    pub steps: u64,
    /// The longest text. The values made on the way may take about four times as much, plus 4 MiB.
    pub max_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { steps: 30_000_000, max_bytes: 64 << 20 }
    }
}

/// How deeply the template's lists and dicts may nest.
const MAX_VALUE_DEPTH: u16 = 160;
/// How far one value may pass `max_bytes`, since a short text can take long values to make.
const SLACK: usize = 1 << 20;
/// How many values of the largest size may be alive at once, the output among them.
const LARGEST_VALUES: usize = 4;
/// minijinja stores a string this short inside the value.
const INLINE_BYTES: usize = 22;
const ITEM_BYTES: usize = size_of::<Value>();
/// A key and a value, and the key again in the index.
const ENTRY_BYTES: usize = 4 * ITEM_BYTES;

/// The steps and the memory that one render has left. Operations make their values through it.
pub struct Budget {
    /// The steps left. `runtime` copies minijinja's fuel here before each operation, and takes what
    /// was spent off that fuel afterwards.
    pub steps: u64,
    largest_value: usize,
    allocations: AllocationTracker,
}

impl Budget {
    pub fn new(max_bytes: usize) -> Self {
        let largest_value = max_bytes.saturating_add(SLACK);
        let allocations = AllocationTracker::new(largest_value.saturating_mul(LARGEST_VALUES));
        Self { steps: 0, largest_value, allocations }
    }

    pub fn spend(&mut self, steps: usize) -> Fallible<()> {
        self.steps = self.steps.checked_sub(steps as u64).ok_or(ErrorKind::OutOfFuel)?;
        Ok(())
    }

    /// Pays to copy, compare or hash a string.
    pub fn touch(&mut self, text: &str) -> Fallible<()> {
        self.spend(1 + text.len() / 64)
    }

    /// Pays to go through a string one character at a time.
    pub fn scan(&mut self, text: &str) -> Fallible<()> {
        self.spend(1 + text.len() / 8)
    }

    /// Checks that one value may be this large.
    pub fn admit(&self, bytes: usize) -> Fallible<()> {
        if bytes > self.largest_value { stop(Error::TooLong) } else { Ok(()) }
    }

    /// Pays for the items of a list that is about to be made.
    pub fn admit_items(&mut self, count: usize) -> Fallible<()> {
        self.admit(count.saturating_mul(ITEM_BYTES))?;
        self.spend(count)
    }

    pub fn append(&mut self, text: &mut String, more: &str) -> Fallible<()> {
        self.admit(text.len() + more.len())?;
        self.touch(more)?;
        text.push_str(more);
        Ok(())
    }

    pub fn repeat(&mut self, text: &str, count: usize) -> Fallible<String> {
        let bytes = text.len().saturating_mul(count);
        self.admit(bytes)?;
        self.spend(bytes / 64)?;
        Ok(text.repeat(count))
    }

    /// Makes a string value, paying for the copy and counting its memory.
    pub fn string(&mut self, text: &str) -> Fallible {
        if text.len() <= INLINE_BYTES {
            return Ok(text.into());
        }
        self.admit(text.len())?;
        self.touch(text)?;
        let text = Arc::<str>::from(text);
        self.track(Allocation::Text(text.clone()), text.len())?;
        Ok(text.into())
    }

    /// A string marked as `safe`, which escapes the HTML in what is added to it.
    pub fn markup(&mut self, text: &str) -> Fallible {
        self.admit(text.len())?;
        self.touch(text)?;
        let markup = Value::from_safe_string(text.into());
        self.track(Allocation::Text(markup.to_str().unwrap_or_default()), text.len())?;
        Ok(markup)
    }

    pub fn list(&mut self, kind: Kind, items: Vec<Value>) -> Fallible {
        self.admit_items(items.len())?;
        let list = Arc::new(List::new(kind, items));
        self.container(list.clone(), list.depth, list.items.capacity() * ITEM_BYTES)?;
        Ok(Value::from_dyn_object(list))
    }

    /// A list of what `make` makes of each item, whose number need not be known in advance.
    pub fn collect<T>(
        &mut self,
        kind: Kind,
        items: impl IntoIterator<Item = T>,
        mut make: impl FnMut(&mut Self, T) -> Fallible,
    ) -> Fallible {
        let mut made = Vec::new();
        for item in items {
            self.admit(made.len() * ITEM_BYTES)?;
            self.spend(1)?;
            made.push(make(self, item)?);
        }
        self.list(kind, made)
    }

    pub fn insert(&mut self, dict: &mut Dict, key: &Value, value: &Value) -> Fallible<()> {
        if key.as_object().is_some() {
            return expected("a string or a number as a key", key);
        }
        self.admit(dict.entries().len() * ENTRY_BYTES)?;
        self.spend(4)?;
        self.scan(key.as_str().unwrap_or_default())?;
        dict.insert(key.clone(), value.clone());
        Ok(())
    }

    pub fn dict(&mut self, dict: Dict) -> Fallible {
        let dict = Arc::new(dict);
        self.container(dict.clone(), dict.depth, dict.entries().len() * ENTRY_BYTES)?;
        Ok(Value::from_dyn_object(dict))
    }

    pub fn namespace(&mut self, attributes: Dict) -> Fallible {
        self.keep_entries(attributes.entries().len())?;
        let namespace = Arc::new(Namespace::new(attributes));
        self.allocations.watch_namespace(namespace.clone());
        Ok(Value::from_dyn_object(namespace))
    }

    /// Counts a table of variables that stays until the render ends.
    pub fn keep_entries(&mut self, count: usize) -> Fallible<()> {
        self.keep(OVERHEAD + count.max(4) * ENTRY_BYTES)
    }

    /// Counts memory that is about to be taken, and pays for any sweep that this causes.
    pub fn keep(&mut self, bytes: usize) -> Fallible<()> {
        let swept = self.allocations.add(bytes)?;
        self.spend(swept / 2)
    }

    fn container(&mut self, owner: Arc<dyn Send + Sync>, depth: u16, bytes: usize) -> Fallible<()> {
        if depth > MAX_VALUE_DEPTH {
            return fail(format!(
                "a list or dict holds `loop`, or nests over {MAX_VALUE_DEPTH} deep"
            ));
        }
        self.track(Allocation::Container(owner), bytes)
    }

    fn track(&mut self, allocation: Allocation, bytes: usize) -> Fallible<()> {
        self.spend(2)?;
        self.allocations.watch(allocation, OVERHEAD + bytes);
        self.keep(OVERHEAD + bytes)
    }
}
