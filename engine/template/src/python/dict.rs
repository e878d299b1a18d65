//! Python's dict, with scalar keys.

use std::collections::HashMap;
use std::sync::Arc;

use minijinja::Value;
use minijinja::value::{Enumerator, Object, ObjectExt};

use super::depth_around;

/// Up to this many keys, as in a message, a scan is faster than a hash.
const MAX_SCANNED: usize = 12;

#[derive(Clone, Debug, Default)]
pub struct Dict {
    entries: Vec<(Value, Value)>,
    /// Where each key is in `entries`. Empty until they are too many to scan.
    index: HashMap<Value, usize>,
    /// How deeply containers nest in it, itself included. See [`depth_around`].
    pub depth: u16,
}

impl Dict {
    pub fn entries(&self) -> &[(Value, Value)] {
        &self.entries
    }

    pub fn get(&self, key: &Value) -> Option<&Value> {
        self.position(key).map(|position| &self.entries[position].1)
    }

    pub fn field(&self, name: &str) -> Option<&Value> {
        if !self.index.is_empty() {
            return self.get(&name.into());
        }
        self.entries.iter().find(|(key, _)| key.as_str() == Some(name)).map(|(_, value)| value)
    }

    /// A key that is already there keeps its place.
    pub fn insert(&mut self, key: Value, value: Value) {
        self.depth = self.depth.max(depth_around([&value]));
        if let Some(position) = self.position(&key) {
            self.entries[position].1 = value;
            return;
        }
        self.entries.push((key, value));
        if self.entries.len() > MAX_SCANNED {
            let unindexed = self.entries.iter().enumerate().skip(self.index.len());
            self.index.extend(unindexed.map(|(position, (key, _))| (key.clone(), position)));
        }
    }

    fn position(&self, key: &Value) -> Option<usize> {
        if key.as_object().is_some() {
            None
        } else if self.index.is_empty() {
            self.entries.iter().position(|(other, _)| other == key)
        } else {
            self.index.get(key).copied()
        }
    }
}

impl<Key: Into<Value>> Extend<(Key, Value)> for Dict {
    fn extend<Entries: IntoIterator<Item = (Key, Value)>>(&mut self, entries: Entries) {
        entries.into_iter().for_each(|(key, value)| self.insert(key.into(), value));
    }
}

impl Object for Dict {
    fn get_value(self: &Arc<Self>, key: &Value) -> Option<Value> {
        self.get(key).cloned()
    }

    fn get_value_by_str(self: &Arc<Self>, name: &str) -> Option<Value> {
        self.field(name).cloned()
    }

    fn enumerate(self: &Arc<Self>) -> Enumerator {
        self.mapped_key_value_enumerator(|dict| Box::new(dict.entries.iter().cloned()))
    }

    fn enumerator_len(self: &Arc<Self>) -> Option<usize> {
        Some(self.entries.len())
    }
}
