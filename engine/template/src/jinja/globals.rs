//! The functions that every template can call, and assignment to a namespace that one has made.

use std::fmt::Write;

use chrono::Local;
use minijinja::Value;

use crate::budget::Budget;
use crate::error::{Error, Fallible, fail, stop};
use crate::python::{Arguments, access, repr};
use crate::value::{Dict, Kind, Namespace, Py, as_int, as_str, expected, from_int};

pub type Function = fn(&mut Budget, Arguments) -> Fallible;

pub const FUNCTIONS: [(&str, Function); 5] = [
    ("dict", |budget, arguments| entries(budget, arguments).and_then(|dict| budget.dict(dict))),
    ("namespace", namespace),
    ("raise_exception", raise_exception),
    ("range", range),
    ("strftime_now", strftime_now),
];

/// The longest range that Jinja's sandbox allows.
const MAX_RANGE: usize = 100_000;

/// What Python's `dict` makes of these arguments.
pub fn entries(budget: &mut Budget, arguments: Arguments) -> Fallible<Dict> {
    let [source] = Arguments { keywords: &[], ..arguments }.given([""])?;
    let mut dict = Dict::default();
    match source.map(|source| (source, Py::of(source))) {
        None => {}
        Some((_, Py::Dict(source))) => {
            for (key, value) in source.entries() {
                budget.insert(&mut dict, key, value)?;
            }
        }
        Some((pairs, _)) => {
            for pair in access::items(budget, pairs)?.iter() {
                let [key, value] = &*access::items(budget, pair)? else {
                    return fail("`dict` takes pairs");
                };
                budget.insert(&mut dict, key, value)?;
            }
        }
    }
    for (name, value) in arguments.keywords {
        budget.insert(&mut dict, name, value)?;
    }
    Ok(dict)
}

fn namespace(budget: &mut Budget, arguments: Arguments) -> Fallible {
    let attributes = entries(budget, arguments)?;
    attributes.entries().iter().try_for_each(|(name, _)| require_public(name))?;
    budget.namespace(attributes)
}

fn raise_exception(budget: &mut Budget, arguments: Arguments) -> Fallible {
    stop(Error::Invalid(repr::str(budget, arguments.one("message")?)?.into_owned()))
}

fn range(budget: &mut Budget, arguments: Arguments) -> Fallible {
    let (start, end, step) = match arguments.given(["", "", ""])? {
        [Some(end), None, _] => (0, as_int(end)?, 1),
        [Some(start), Some(end), step] => {
            (as_int(start)?, as_int(end)?, step.map_or(Ok(1), as_int)?)
        }
        _ => return fail("`range` lacks its end"),
    };
    if step == 0 {
        return fail("the step of a range is zero");
    }
    let numbers = std::iter::successors(Some(start), |number| number.checked_add(step))
        .take_while(|number| if step > 0 { *number < end } else { *number > end });
    let items: Vec<Value> = numbers.take(MAX_RANGE + 1).map(from_int).collect();
    if items.len() > MAX_RANGE {
        return fail(format!("a range may have at most {MAX_RANGE} numbers"));
    }
    budget.list(Kind::Range, items)
}

fn strftime_now(budget: &mut Budget, arguments: Arguments) -> Fallible {
    let mut rest = as_str(arguments.one("format")?)?;
    budget.spend(32 + 4 * rest.len())?;
    let now = Local::now().naive_local();
    let mut text = String::new();
    while let Some(start) = rest.find('%') {
        budget.append(&mut text, &rest[..start])?;
        let flag = usize::from(rest[start + 1..].starts_with(['-', '_', '0']));
        let letter = rest[start + 1 + flag..].chars().next().map_or(0, char::len_utf8);
        let directive;
        (directive, rest) = rest[start..].split_at(1 + flag + letter);
        // Python's `now()` has no zone, and its fraction is in microseconds.
        let known = match directive {
            "%z" | "%Z" => "",
            "%f" => "%6f",
            other => other,
        };
        if write!(text, "{}", now.format(known)).is_err() {
            text.push_str(directive);
        }
    }
    budget.append(&mut text, rest)?;
    budget.string(&text)
}

/// `{% set target.name = value %}`.
pub fn set_attribute(
    budget: &mut Budget,
    target: &Value,
    name: &Value,
    value: &Value,
) -> Fallible<()> {
    let Some(namespace) = target.downcast_object_ref::<Namespace>() else {
        return expected("a namespace to assign to", target);
    };
    require_public(name)?;
    let mut attributes = namespace.attributes();
    if attributes.get(name).is_none() {
        budget.keep_entries(1)?;
    }
    attributes.insert(name.clone(), value.clone());
    Ok(())
}

fn require_public(name: &Value) -> Fallible<()> {
    if name.as_str().is_some_and(|name| name.starts_with('_')) {
        return fail("an attribute of a namespace may not start with `_`");
    }
    Ok(())
}
