//! `==`, `<`, `in` and sorting.

use std::borrow::Borrow;
use std::cmp::Ordering;

use minijinja::Value;

use crate::budget::Budget;
use crate::error::{Fallible, fail};
use crate::value::{Dict, Kind, List, Namespace, Py, as_str, expected, type_name};

pub type Comparison = fn(&mut Budget, &Value, &Value) -> Fallible<bool>;

pub const EQ: Comparison = equal;
pub const NE: Comparison = |budget, a, b| Ok(!equal(budget, a, b)?);
pub const LT: Comparison = |budget, a, b| Ok(order(budget, a, b)?.is_some_and(Ordering::is_lt));
pub const LE: Comparison = |budget, a, b| Ok(order(budget, a, b)?.is_some_and(Ordering::is_le));
pub const GT: Comparison = |budget, a, b| Ok(order(budget, a, b)?.is_some_and(Ordering::is_gt));
pub const GE: Comparison = |budget, a, b| Ok(order(budget, a, b)?.is_some_and(Ordering::is_ge));
pub const IN: Comparison = |budget, item, container| contains(budget, container, item);
pub const NOT_IN: Comparison = |budget, item, container| Ok(!contains(budget, container, item)?);

pub fn equal(budget: &mut Budget, a: &Value, b: &Value) -> Fallible<bool> {
    budget.spend(1)?;
    match (Py::of(a), Py::of(b)) {
        (Py::Undefined, Py::Undefined) | (Py::None, Py::None) => Ok(true),
        (Py::Str(a), Py::Str(b)) | (Py::BigInt(a), Py::BigInt(b)) => {
            Ok(a.len() == b.len() && budget.touch(a).map(|()| a == b)?)
        }
        _ if is_same_object(a, b) => Ok(true),
        (Py::List(a), Py::List(b)) if a.kind == b.kind && a.items.len() == b.items.len() => {
            Ok(first_difference(budget, &a.items, &b.items)?.is_none())
        }
        (Py::Dict(a), Py::Dict(b)) if a.entries().len() == b.entries().len() => {
            for (key, value) in a.entries() {
                match look_up(budget, b, key)? {
                    Some(other) if equal(budget, value, other)? => {}
                    _ => return Ok(false),
                }
            }
            Ok(true)
        }
        (a, b) => Ok(order_numbers(a, b) == Some(Some(Ordering::Equal))),
    }
}

pub fn is_same_object(a: &Value, b: &Value) -> bool {
    fn same<T: 'static>(a: &Value, b: &Value) -> bool {
        let objects = a.downcast_object_ref::<T>().zip(b.downcast_object_ref::<T>());
        objects.is_some_and(|(a, b)| std::ptr::eq(a, b))
    }
    a.as_object().is_some() && (same::<Dict>(a, b) || same::<List>(a, b) || same::<Namespace>(a, b))
}

/// The order of `a` and `b`; `None` if a NaN leaves them unordered.
pub fn order(budget: &mut Budget, a: &Value, b: &Value) -> Fallible<Option<Ordering>> {
    budget.spend(1)?;
    match (Py::of(a), Py::of(b)) {
        (Py::Str(a), Py::Str(b)) => budget.touch(a).map(|()| Some(a.cmp(b))),
        (Py::List(a), Py::List(b)) if a.kind == b.kind && a.is_list_or_tuple() => {
            match first_difference(budget, &a.items, &b.items)? {
                Some(at) => order(budget, &a.items[at], &b.items[at]),
                None => Ok(Some(a.items.len().cmp(&b.items.len()))),
            }
        }
        (left, right) => order_numbers(left, right).map_or_else(
            || fail(format!("{} and {} cannot be ordered", type_name(a), type_name(b))),
            Ok,
        ),
    }
}

/// `None` unless both are numbers, and `Some(None)` if one is NaN.
fn order_numbers(a: Py, b: Py) -> Option<Option<Ordering>> {
    match a.int().zip(b.int()) {
        Some((a, b)) => Some(Some(a.cmp(&b))),
        None => Some(a.float()?.partial_cmp(&b.float()?)),
    }
}

fn first_difference(budget: &mut Budget, a: &[Value], b: &[Value]) -> Fallible<Option<usize>> {
    for (position, (a, b)) in a.iter().zip(b).enumerate() {
        if !equal(budget, a, b)? {
            return Ok(Some(position));
        }
    }
    Ok(None)
}

pub fn position(budget: &mut Budget, items: &[Value], item: &Value) -> Fallible<Option<usize>> {
    for (position, other) in items.iter().enumerate() {
        if equal(budget, other, item)? {
            return Ok(Some(position));
        }
    }
    Ok(None)
}

pub fn look_up<'a>(
    budget: &mut Budget,
    dict: &'a Dict,
    key: &Value,
) -> Fallible<Option<&'a Value>> {
    require_hashable(key)?;
    budget.scan(key.as_str().unwrap_or_default())?;
    Ok(dict.get(key))
}

fn require_hashable(key: &Value) -> Fallible<()> {
    match Py::of(key) {
        Py::Dict(_) => expected("a key", key),
        Py::List(list) if list.kind == Kind::List => expected("a key", key),
        _ => Ok(()),
    }
}

fn contains(budget: &mut Budget, container: &Value, item: &Value) -> Fallible<bool> {
    match Py::of(container) {
        Py::Undefined => Ok(false),
        Py::Str(text) => {
            let part = as_str(item)?;
            Ok(part.len() <= text.len() && budget.scan(text).map(|()| text.contains(part))?)
        }
        Py::List(list) => Ok(position(budget, list.read(usize::MAX), item)?.is_some()),
        Py::Dict(dict) => Ok(look_up(budget, dict, item)?.is_some()),
        _ => expected("a string, a list or a dict after `in`", container),
    }
}

/// Sorts stably by the first of each pair. The standard sort can neither stop at an error nor be
/// given an order that NaN makes inconsistent.
pub fn sort<Key: Borrow<Value> + Clone, Item: Clone>(
    budget: &mut Budget,
    pairs: &mut [(Key, Item)],
    reverse: bool,
) -> Fallible<()> {
    if pairs.len() < 2 {
        return Ok(());
    }
    let middle = pairs.len() / 2;
    sort(budget, &mut pairs[..middle], reverse)?;
    sort(budget, &mut pairs[middle..], reverse)?;
    let precedes = if reverse { GT } else { LT };
    let mut right = middle;
    let mut merged = 0;
    let left = pairs[..middle].to_vec();
    for pair in left {
        while right < pairs.len() && precedes(budget, pairs[right].0.borrow(), pair.0.borrow())? {
            pairs.swap(merged, right);
            (merged, right) = (merged + 1, right + 1);
        }
        pairs[merged] = pair;
        merged += 1;
    }
    Ok(())
}
