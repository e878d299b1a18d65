//! A minijinja value as Python sees it.

use std::fmt;
use std::sync::Arc;

use minijinja::Value;
use minijinja::value::{Object, ObjectRepr, ValueKind};

use super::{Dict, List};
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
pub fn depth_around<'a>(values: impl IntoIterator<Item = &'a Value>) -> u16 {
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
