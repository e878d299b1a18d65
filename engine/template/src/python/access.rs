//! Slices, lengths and iteration.

use std::borrow::Cow;

use minijinja::Value;

use crate::budget::Budget;
use crate::error::{Fallible, fail};
use crate::value::{Kind, Py, as_int, expected};

/// The item at `index`, which counts from the end if it is negative.
pub fn nth<Items: DoubleEndedIterator>(mut items: Items, index: i128) -> Option<Items::Item> {
    match usize::try_from(index) {
        Ok(index) => items.nth(index),
        Err(_) => items.nth_back((!index).try_into().ok()?),
    }
}

/// `value[start:stop:step]`, with `None` for a part that is left out.
pub fn slice(budget: &mut Budget, value: &Value, bounds: [&Value; 3]) -> Fallible {
    let [start, stop, step] = bounds.map(|bound| (!bound.is_none()).then(|| as_int(bound)));
    let step = step.transpose()?.unwrap_or(1);
    if step == 0 {
        return fail("the step of a slice is zero");
    }
    let slice = Slice { start: start.transpose()?, stop: stop.transpose()?, step };
    match Py::of(value) {
        Py::List(list) if list.is_indexable() => {
            budget.list(list.kind, slice.pick(list.items.iter(), list.items.len(), Value::clone))
        }
        Py::Str(text) if step == 1 => {
            budget.touch(text)?;
            let start = slice.start.map_or(Ok(0), |index| byte_offset(budget, text, index))?;
            let stop =
                slice.stop.map_or(Ok(text.len()), |index| byte_offset(budget, text, index))?;
            budget.string(text.get(start..stop).unwrap_or_default())
        }
        Py::Str(text) => {
            budget.scan(text)?;
            let picked: String = slice.pick(text.chars(), text.chars().count(), |c| c);
            budget.string(&picked)
        }
        _ => expected("a string or a list to slice", value),
    }
}

/// Where the character at `index` starts, or the end of `text` that the index is beyond.
pub fn byte_offset(budget: &mut Budget, text: &str, index: i128) -> Fallible<usize> {
    budget.spend(index.unsigned_abs().min(text.len() as u128) as usize / 8)?;
    let beyond = if index < 0 { 0 } else { text.len() };
    Ok(nth(text.char_indices(), index).map_or(beyond, |(offset, _)| offset))
}

struct Slice {
    start: Option<i128>,
    stop: Option<i128>,
    step: i128,
}

impl Slice {
    fn pick<Items: DoubleEndedIterator, Item, Picked: FromIterator<Item>>(
        &self,
        items: Items,
        length: usize,
        own: impl Fn(Items::Item) -> Item,
    ) -> Picked {
        // How many items come before `index`, in the direction of the step.
        let before = |index: i128| {
            let from_start = if index < 0 { index + length as i128 } else { index };
            let count = if self.step > 0 { from_start } else { length as i128 - 1 - from_start };
            count.clamp(0, length as i128) as usize
        };
        let bounded = |index: i128| before(index.clamp(i64::MIN.into(), i64::MAX.into()));
        let (start, stop) = (self.start.map_or(0, bounded), self.stop.map_or(length, bounded));
        let stride = self.step.unsigned_abs().try_into().unwrap_or(usize::MAX);
        if self.step > 0 {
            items.take(stop).skip(start).step_by(stride).map(own).collect()
        } else {
            items.rev().take(stop).skip(start).step_by(stride).map(own).collect()
        }
    }
}

pub fn length(budget: &mut Budget, value: &Value) -> Fallible<usize> {
    match Py::of(value) {
        Py::Undefined => Ok(0),
        Py::Str(text) => budget.touch(text).map(|()| text.chars().count()),
        Py::List(list) if list.kind != Kind::Generator => Ok(list.items.len()),
        Py::Dict(dict) => Ok(dict.entries().len()),
        _ => expected("a value with a length", value),
    }
}

/// What a loop over `value` would visit.
pub fn items<'a>(budget: &mut Budget, value: &'a Value) -> Fallible<Cow<'a, [Value]>> {
    match Py::of(value) {
        Py::Undefined => Ok(Cow::default()),
        Py::List(list) => {
            let items = list.read(usize::MAX);
            budget.spend(items.len())?;
            Ok(items.into())
        }
        Py::Dict(dict) => {
            budget.admit_items(dict.entries().len())?;
            Ok(dict.entries().iter().map(|(key, _)| key.clone()).collect())
        }
        Py::Str(text) => {
            budget.admit_items(text.chars().count())?;
            Ok(text.chars().map(|c| Value::from(&*c.encode_utf8(&mut [0; 4]))).collect())
        }
        _ => expected("a value to loop over", value),
    }
}

/// `value` in a form that minijinja loops over as Python would.
pub fn iterable(budget: &mut Budget, value: &Value) -> Fallible {
    match Py::of(value) {
        Py::List(list) if list.kind != Kind::Generator => Ok(value.clone()),
        _ => {
            let items = items(budget, value)?.into_owned();
            budget.list(Kind::List, items)
        }
    }
}
