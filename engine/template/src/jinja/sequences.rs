//! The filters that go through a sequence.

use minijinja::Value;

use crate::budget::Budget;
use crate::error::{Fallible, fail};
use crate::python::{Arguments, access, arithmetic, methods, repr, required};
use crate::value::{Dict, Kind, Py, as_count, as_dict, expected};

/// The part of `item` that an `attribute` argument names, such as `function.name` or `0`.
pub fn attribute(budget: &mut Budget, item: &Value, path: Option<&Value>) -> Fallible {
    match path.map(|path| (path, path.as_str())) {
        Some((_, Some(path))) => methods::follow(budget, item, &mut path.split('.')),
        Some((key, None)) => methods::item(budget, item, key),
        None => Ok(item.clone()),
    }
}

pub fn list(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    arguments.none()?;
    let items = access::items(budget, value)?.into_owned();
    budget.list(Kind::List, items)
}

pub fn items(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    arguments.none()?;
    let empty = Dict::default();
    let dict = if value.is_undefined() { &empty } else { as_dict(value)? };
    methods::pairs(budget, dict, Kind::Generator)
}

pub fn first(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    arguments.none()?;
    match Py::of(value) {
        Py::List(list) => Ok(list.read(1).first().cloned().unwrap_or_default()),
        Py::Str(_) => methods::item(budget, value, &0.into()),
        _ => Ok(access::items(budget, value)?.first().cloned().unwrap_or_default()),
    }
}

pub fn last(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    arguments.none()?;
    match Py::of(value) {
        Py::List(list) if list.kind == Kind::Generator => expected("a list", value),
        Py::List(list) => Ok(list.items.last().cloned().unwrap_or_default()),
        Py::Str(_) => methods::item(budget, value, &(-1).into()),
        _ => Ok(access::items(budget, value)?.last().cloned().unwrap_or_default()),
    }
}

pub fn reverse(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    arguments.none()?;
    let kind = match Py::of(value) {
        Py::Str(_) => return access::slice(budget, value, [&().into(), &().into(), &(-1).into()]),
        Py::List(list) if list.kind == Kind::Generator => Kind::List,
        _ => Kind::Generator,
    };
    let items = access::items(budget, value)?.iter().rev().cloned().collect();
    budget.list(kind, items)
}

pub fn batch(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    let [size, filler] = arguments.optional(["linecount", "fill_with"])?;
    let size = as_count(required(size)?)?;
    if size == 0 {
        return fail("the size of a batch must be positive");
    }
    let items = access::items(budget, value)?;
    budget.collect(Kind::Generator, items.chunks(size), |budget, batch| {
        let filled = batch.iter().chain(filler.into_iter().cycle()).take(size);
        budget.collect(Kind::List, filled, |_, item| Ok(item.clone()))
    })
}

pub fn join(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    let [separator, path] = arguments.given(["d", "attribute"])?;
    let separator = separator.map_or(Ok("".into()), |separator| repr::str(budget, separator))?;
    let mut joined = String::new();
    for (position, item) in access::items(budget, value)?.iter().enumerate() {
        let item = attribute(budget, item, path.filter(|path| !path.is_none()))?;
        let text = repr::str(budget, &item)?;
        budget.append(&mut joined, if position == 0 { "" } else { &separator })?;
        budget.append(&mut joined, &text)?;
    }
    budget.string(&joined)
}

pub fn sum(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    let [path, start] = arguments.optional(["attribute", "start"])?;
    access::items(budget, value)?.iter().try_fold(
        start.cloned().unwrap_or(0.into()),
        |sum, item| {
            let term = attribute(budget, item, path)?;
            arithmetic::add(budget, &sum, &term)
        },
    )
}
