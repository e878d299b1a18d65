//! A minijinja value as Python sees it, and the types that Python and Jinja add to minijinja's.

use std::collections::HashMap;
use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use minijinja::Value;
use minijinja::value::{Enumerator, Object, ObjectExt, ObjectRepr, ValueKind};

use crate::error::{Fallible, fail};

/// The digits of an integer beyond 128 bits, which can be printed but not computed with.
#[derive(Debug)]
pub struct BigInt(pub String);

impl Object for BigInt {
    fn repr(self: &Arc<Self>) -> ObjectRepr {
        ObjectRepr::Plain
    }

    fn render(self: &Arc<Self>, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

/// A view of a value by its Python type, to match on.
#[derive(Clone, Copy)]
pub enum Py<'a> {
    Undefined,
    None,
    Bool(bool),
    Int(i128),
    BigInt(&'a str),
    Float(f64),
    Str(&'a str),
    List(&'a List),
    Dict(&'a Dict),
    /// A namespace, a loop, a macro, a function or a method.
    Object,
}

impl<'a> Py<'a> {
    pub fn of(value: &'a Value) -> Self {
        if let Some(object) = value.as_object() {
            return (object.downcast_ref().map(Self::Dict))
                .or_else(|| object.downcast_ref().map(Self::List))
                .or_else(|| object.downcast_ref().map(|BigInt(digits)| Self::BigInt(digits)))
                .unwrap_or(Self::Object);
        }
        match value.kind() {
            ValueKind::Undefined => Self::Undefined,
            ValueKind::None => Self::None,
            ValueKind::Bool => Self::Bool(value.is_true()),
            ValueKind::String => Self::Str(value.as_str().unwrap_or_default()),
            _ if value.is_integer() => value.clone().try_into().map_or(Self::Object, Self::Int),
            _ => value.clone().try_into().map_or(Self::Object, Self::Float),
        }
    }

    pub fn int(self) -> Option<i128> {
        match self {
            Self::Bool(value) => Some(value.into()),
            Self::Int(value) => Some(value),
            _ => None,
        }
    }

    pub fn float(self) -> Option<f64> {
        match self {
            Self::Float(value) => Some(value),
            // Any integer with more digits than this is infinite too.
            Self::BigInt(digits) => digits[..digits.len().min(320)].parse().ok(),
            _ => self.int().map(|value| value as f64),
        }
    }
}

pub fn type_name(value: &Value) -> &'static str {
    match Py::of(value) {
        Py::Undefined => "undefined",
        Py::None => "None",
        Py::Bool(_) => "bool",
        Py::Int(_) | Py::BigInt(_) => "int",
        Py::Float(_) => "float",
        Py::Str(_) => "str",
        Py::List(list) => list.kind.name(),
        Py::Dict(_) => "dict",
        Py::Object => "object",
    }
}

/// Python's `TypeError`.
pub fn expected<T>(wanted: &str, found: &Value) -> Fallible<T> {
    fail(format!("expected {wanted}, not {}", type_name(found)))
}

pub fn as_str(value: &Value) -> Fallible<&str> {
    value.as_str().map_or_else(|| expected("a string", value), Ok)
}

pub fn as_int(value: &Value) -> Fallible<i128> {
    Py::of(value).int().map_or_else(|| expected("an integer", value), Ok)
}

/// A width or a number of repeats, for which a negative number means none.
pub fn as_count(value: &Value) -> Fallible<usize> {
    Ok(as_int(value)?.max(0).try_into().unwrap_or(usize::MAX))
}

pub fn as_dict(value: &Value) -> Fallible<&Dict> {
    value.downcast_object_ref().map_or_else(|| expected("a dict", value), Ok)
}

/// An integer in the narrowest form, in which minijinja can use it as an index.
pub fn from_int(int: i128) -> Value {
    i64::try_from(int).map_or_else(|_| int.into(), Value::from)
}

pub fn is_loop(value: &Value) -> bool {
    value.kind() == ValueKind::Map
        && matches!(Py::of(value), Py::Object)
        && value.get_attr("revindex0").is_ok_and(|index| !index.is_undefined())
}

/// The depth of a container of these values. Printing, comparing and dropping recurse that deep.
fn depth_around<'a>(values: impl IntoIterator<Item = &'a Value>) -> u16 {
    let depth = |value: &Value| match Py::of(value) {
        Py::List(list) => list.depth,
        Py::Dict(dict) => dict.depth,
        // `loop` holds the list that it runs over, whose depth is unknown, so it counts as too
        // deep.
        Py::Object if is_loop(value) => u16::MAX,
        _ => 0,
    };
    let objects = values.into_iter().filter(|value| value.as_object().is_some());
    objects.map(depth).max().unwrap_or(0).saturating_add(1)
}

/// Python's whitespace, which is Unicode's and the four ASCII separators.
pub fn is_space(character: char) -> bool {
    character.is_whitespace() || matches!(character, '\x1c'..='\x1f')
}

/// Python's list, or one of the types that differ from it in a few details.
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

/// Up to this many keys, as in a message, a scan is faster than a hash.
const MAX_SCANNED: usize = 12;

/// Python's dict, with scalar keys.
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

/// What `namespace()` makes: the only value that a template can change.
#[derive(Debug)]
pub struct Namespace(Mutex<Dict>);

impl Namespace {
    pub fn new(attributes: Dict) -> Self {
        Self(Mutex::new(attributes))
    }

    pub fn clear(&self) {
        *self.attributes() = Dict::default();
    }

    pub fn attributes(&self) -> MutexGuard<'_, Dict> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Object for Namespace {
    fn repr(self: &Arc<Self>) -> ObjectRepr {
        ObjectRepr::Plain
    }

    fn get_value(self: &Arc<Self>, name: &Value) -> Option<Value> {
        self.attributes().get(name).cloned()
    }

    fn get_value_by_str(self: &Arc<Self>, name: &str) -> Option<Value> {
        self.attributes().field(name).cloned()
    }
}
