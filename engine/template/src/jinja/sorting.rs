//! The filters that compare items with each other. All ignore case unless told not to.

use minijinja::Value;

use super::sequences::attribute;
use crate::budget::Budget;
use crate::error::{Fallible, fail};
use crate::python::compare::{self, Comparison};
use crate::python::{Arguments, access, case, is_set, methods};
use crate::value::{Dict, Kind, as_dict, as_str};

pub fn sort(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    let [reverse, case_sensitive, paths] =
        arguments.optional(["reverse", "case_sensitive", "attribute"])?;
    // Jinja's key is a list, so items that are equal need not be of a type that has an order.
    let keys = |budget: &mut Budget, item: &Value| match paths.and_then(Value::as_str) {
        Some(paths) => budget.collect(Kind::List, paths.split(','), |budget, path| {
            key(budget, item, Some(&path.into()), case_sensitive)
        }),
        None => budget.collect(Kind::List, [paths], |b, path| key(b, item, path, case_sensitive)),
    };
    sorted(budget, value, reverse, keys)
}

pub fn dictsort(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    let [case_sensitive, by, reverse] = arguments.given(["case_sensitive", "by", "reverse"])?;
    let position = Value::from(match by.map_or(Ok("key"), as_str)? {
        "key" => 0,
        "value" => 1,
        _ => return fail("`dictsort` sorts by `key` or by `value`"),
    });
    let pairs = methods::pairs(budget, as_dict(value)?, Kind::List)?;
    sorted(budget, &pairs, reverse, |budget, pair| {
        key(budget, pair, Some(&position), case_sensitive)
    })
}

pub fn unique(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    let [case_sensitive, path] = arguments.optional(["case_sensitive", "attribute"])?;
    let (mut scalars, mut tuples, mut kept) = (Dict::default(), Vec::new(), Vec::new());
    for item in access::items(budget, value)?.iter() {
        let key = key(budget, item, path, case_sensitive)?;
        if compare::look_up(budget, &scalars, &key)?.is_some() {
            continue;
        } else if key.as_object().is_none() {
            budget.insert(&mut scalars, &key, &Value::UNDEFINED)?;
        } else if compare::position(budget, &tuples, &key)?.is_none() {
            tuples.push(key);
        } else {
            continue;
        }
        kept.push(item.clone());
    }
    budget.list(Kind::Generator, kept)
}

/// The first item that no other `beats`.
pub fn extreme(
    budget: &mut Budget,
    value: &Value,
    arguments: Arguments,
    beats: Comparison,
) -> Fallible {
    let [case_sensitive, path] = arguments.optional(["case_sensitive", "attribute"])?;
    let mut best: Option<(Value, Value)> = None;
    for item in access::items(budget, value)?.iter() {
        let key = key(budget, item, path, case_sensitive)?;
        if best.as_ref().map_or(Ok(true), |(best_key, _)| beats(budget, &key, best_key))? {
            best = Some((key, item.clone()));
        }
    }
    Ok(best.map(|(_, item)| item).unwrap_or_default())
}

fn key(
    budget: &mut Budget,
    item: &Value,
    path: Option<&Value>,
    case_sensitive: Option<&Value>,
) -> Fallible {
    let key = attribute(budget, item, path)?;
    if is_set(case_sensitive) { Ok(key) } else { case::ignored(budget, &key) }
}

fn sorted(
    budget: &mut Budget,
    value: &Value,
    reverse: Option<&Value>,
    key: impl Fn(&mut Budget, &Value) -> Fallible,
) -> Fallible {
    let items = access::items(budget, value)?;
    let keyed = items.iter().map(|item| Ok((key(budget, item)?, item)));
    let mut keyed = keyed.collect::<Fallible<Vec<_>>>()?;
    compare::sort(budget, &mut keyed, is_set(reverse))?;
    budget.list(Kind::List, keyed.into_iter().map(|(_, item)| item.clone()).collect())
}
