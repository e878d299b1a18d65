//! Python's lists, and the types that differ from them in a few details.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use minijinja::Value;
use minijinja::value::{Enumerator, Object, ObjectRepr};

use super::depth_around;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    List,
    Tuple,
    Range,
    Keys,
    Values,
    Items,
    /// What `map` and `select` return. It is always true, has no length, and is read only once.
    Generator,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::List => "list",
            Self::Tuple => "tuple",
            Self::Range => "range",
            Self::Keys => "dict_keys",
            Self::Values => "dict_values",
            Self::Items => "dict_items",
            Self::Generator => "generator",
        }
    }
}

#[derive(Debug)]
pub struct List {
    pub kind: Kind,
    pub items: Vec<Value>,
    /// How deeply containers nest in it, itself included. See [`depth_around`].
    pub depth: u16,
    /// How far a generator has been read.
    position: AtomicUsize,
}

impl List {
    pub fn new(kind: Kind, items: Vec<Value>) -> Self {
        Self { kind, depth: depth_around(&items), items, position: AtomicUsize::new(0) }
    }

    pub fn is_indexable(&self) -> bool {
        matches!(self.kind, Kind::List | Kind::Tuple | Kind::Range)
    }

    pub fn is_list_or_tuple(&self) -> bool {
        matches!(self.kind, Kind::List | Kind::Tuple)
    }

    /// Reads up to `count` items, which uses them up if this is a generator.
    pub fn read(&self, count: usize) -> &[Value] {
        let rest = &self.items[self.position.load(Relaxed)..];
        let read = &rest[..count.min(rest.len())];
        if self.kind == Kind::Generator {
            self.position.fetch_add(read.len(), Relaxed);
        }
        read
    }
}

impl Object for List {
    fn repr(self: &Arc<Self>) -> ObjectRepr {
        ObjectRepr::Seq
    }

    fn get_value(self: &Arc<Self>, index: &Value) -> Option<Value> {
        self.items.get(index.as_usize()?).cloned()
    }

    fn enumerate(self: &Arc<Self>) -> Enumerator {
        Enumerator::Seq(self.items.len())
    }

    fn is_true(self: &Arc<Self>) -> bool {
        self.kind == Kind::Generator || !self.items.is_empty()
    }
}
