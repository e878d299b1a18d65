//! Jinja's filters and tests, by name. They share a module because each can name the other, as in
//! `select('string')` and `'trim' is filter`.

use std::borrow::Cow;

use minijinja::Value;

use super::sequences::attribute;
use super::{numbers, sequences, sorting, text};
use crate::budget::Budget;
use crate::error::{Fallible, fail};
use crate::python::compare::{self, Comparison};
use crate::python::{Arguments, access, arithmetic, case, dumps, is_set, repr, required};
use crate::value::{Kind, Namespace, Py, as_str, is_loop};

/// Bounds the recursion of `map('map', 'map', ...)`.
const MAX_MAPPED_ARGUMENTS: usize = 8;

pub type Filter = fn(&mut Budget, &Value, Arguments) -> Fallible;

#[rustfmt::skip]
pub fn filter(name: &str) -> Fallible<Filter> {
    Ok(match name {
        "default" | "d" => default,
        "length" | "count" => |b, v, a| a.none().and_then(|()| access::length(b, v)).map(Value::from),
        "tojson" => dumps::tojson,

        "string" => text::string,
        "safe" => text::safe,
        "escape" | "e" => text::escape,
        "trim" => |b, v, a| text::method(b, v, "strip", a),
        "lower" => |b, v, a| text::method(b, v, "lower", a),
        "upper" => |b, v, a| text::method(b, v, "upper", a),
        "capitalize" => |b, v, a| text::method(b, v, "capitalize", a),
        "title" => |b, v, a| text::with(b, v, |b, s| case::convert_words(b, s, a, case::jinja_title)),
        "center" => text::center,
        "replace" => text::replace,
        "format" => text::format,
        "indent" => text::indent,
        "truncate" => text::truncate,
        "wordcount" => text::wordcount,

        "int" => numbers::int,
        "float" => numbers::float,
        "abs" => numbers::abs,
        "round" => numbers::round,

        "list" => sequences::list,
        "items" => sequences::items,
        "first" => sequences::first,
        "last" => sequences::last,
        "reverse" => sequences::reverse,
        "batch" => sequences::batch,
        "join" => sequences::join,
        "sum" => sequences::sum,
        "map" => map,
        "select" => |b, v, a| select(b, v, a, true),
        "reject" => |b, v, a| select(b, v, a, false),
        "selectattr" => |b, v, a| select_by_attribute(b, v, a, true),
        "rejectattr" => |b, v, a| select_by_attribute(b, v, a, false),

        "sort" => sorting::sort,
        "dictsort" => sorting::dictsort,
        "unique" => sorting::unique,
        "min" => |b, v, a| sorting::extreme(b, v, a, compare::LT),
        "max" => |b, v, a| sorting::extreme(b, v, a, compare::GT),
        _ => return fail("there is no such filter"),
    })
}

fn default(_: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    let [default, if_false] = arguments.given(["default_value", "boolean"])?;
    if value.is_undefined() || (is_set(if_false) && !value.is_true()) {
        return Ok(default.cloned().unwrap_or_else(|| "".into()));
    }
    Ok(value.clone())
}

fn map(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    let items = items_if_true(budget, value)?;
    let Some((name, arguments)) = arguments.split_first() else {
        let [path, default] = arguments.optional(["attribute", "default"])?;
        return budget.collect(Kind::Generator, items.iter(), |budget, item| {
            let found = attribute(budget, item, Some(required(path)?))?;
            Ok(default.filter(|_| found.is_undefined()).cloned().unwrap_or(found))
        });
    };
    if arguments.positional.len() > MAX_MAPPED_ARGUMENTS {
        return fail("`map` has too many arguments");
    }
    budget.collect(Kind::Generator, items.iter(), |budget, item| {
        budget.spend(2)?;
        filter(as_str(name)?)?(budget, item, arguments)
    })
}

fn select(budget: &mut Budget, value: &Value, test: Arguments, wanted: bool) -> Fallible {
    keep(budget, value, None, test, wanted)
}

fn select_by_attribute(
    budget: &mut Budget,
    value: &Value,
    arguments: Arguments,
    wanted: bool,
) -> Fallible {
    let (path, test) = required(arguments.split_first())?;
    keep(budget, value, Some(path), test, wanted)
}

/// The items for which the test, given by its name and arguments, comes out as `wanted`.
fn keep(
    budget: &mut Budget,
    value: &Value,
    path: Option<&Value>,
    test: Arguments,
    wanted: bool,
) -> Fallible {
    let mut kept = Vec::new();
    for item in items_if_true(budget, value)?.iter() {
        let tested = attribute(budget, item, path)?;
        let passes = match test.split_first() {
            Some((name, arguments)) => {
                Test::named(as_str(name)?)?.run(budget, &tested, arguments)?
            }
            None => tested.is_true(),
        };
        kept.extend((passes == wanted).then(|| item.clone()));
    }
    budget.list(Kind::Generator, kept)
}

/// `map` and `select` take `None` and any other false value as empty.
fn items_if_true<'a>(budget: &mut Budget, value: &'a Value) -> Fallible<Cow<'a, [Value]>> {
    if value.is_true() { access::items(budget, value) } else { Ok(Cow::default()) }
}

/// A test, such as `is string`.
#[derive(Clone, Copy)]
pub enum Test {
    Type(fn(&Value) -> bool),
    Property(fn(&mut Budget, &Value) -> Fallible<bool>),
    Comparison(Comparison),
}

impl Test {
    pub fn named(name: &str) -> Fallible<Self> {
        use Test::{Comparison, Property, Type};
        Ok(match name {
            "defined" => Type(|v| !v.is_undefined()),
            "undefined" => Type(Value::is_undefined),
            "none" => Type(Value::is_none),
            "boolean" => Type(|v| matches!(Py::of(v), Py::Bool(_))),
            "true" => Type(|v| matches!(Py::of(v), Py::Bool(true))),
            "false" => Type(|v| matches!(Py::of(v), Py::Bool(false))),
            "integer" => Type(|v| matches!(Py::of(v), Py::Int(_) | Py::BigInt(_))),
            "float" => Type(|v| matches!(Py::of(v), Py::Float(_))),
            "number" => Type(|v| Py::of(v).float().is_some()),
            "string" => Type(|v| v.as_str().is_some()),
            "escaped" => Type(Value::is_safe),
            "mapping" => Type(|v| matches!(Py::of(v), Py::Dict(_))),
            "iterable" => {
                Type(|v| is_sequence(v) || matches!(Py::of(v), Py::List(_)) || is_loop(v))
            }
            "sequence" => Type(is_sequence),
            "callable" => Type(is_callable),
            "filter" => Type(|v| v.as_str().is_some_and(|name| filter(name).is_ok())),
            "test" => Type(|v| v.as_str().is_some_and(|name| Self::named(name).is_ok())),
            "even" => Property(|b, v| leaves(b, v, &2.into(), 0)),
            "odd" => Property(|b, v| leaves(b, v, &2.into(), 1)),
            "lower" => Property(|b, v| has_case(b, v, case::is_lower)),
            "upper" => Property(|b, v| has_case(b, v, case::is_upper)),
            "divisibleby" => Comparison(|b, v, divisor| leaves(b, v, divisor, 0)),
            "sameas" => Comparison(is_same),
            "in" => Comparison(compare::IN),
            "==" | "eq" | "equalto" => Comparison(compare::EQ),
            "!=" | "ne" => Comparison(compare::NE),
            "<" | "lt" | "lessthan" => Comparison(compare::LT),
            "<=" | "le" => Comparison(compare::LE),
            ">" | "gt" | "greaterthan" => Comparison(compare::GT),
            ">=" | "ge" => Comparison(compare::GE),
            _ => return fail("there is no such test"),
        })
    }

    pub fn run(self, budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible<bool> {
        match self {
            Self::Type(test) => arguments.none().map(|()| test(value)),
            Self::Property(test) => arguments.none().and_then(|()| test(budget, value)),
            Self::Comparison(test) => test(budget, value, arguments.one("other")?),
        }
    }
}

/// For Jinja, anything with a length and subscripts.
fn is_sequence(value: &Value) -> bool {
    match Py::of(value) {
        Py::List(list) => list.is_indexable(),
        other => matches!(other, Py::Undefined | Py::Str(_) | Py::Dict(_)),
    }
}

fn is_callable(value: &Value) -> bool {
    matches!(Py::of(value), Py::Undefined | Py::Object)
        && value.downcast_object_ref::<Namespace>().is_none()
}

/// Whether dividing `value` by `divisor` leaves `remainder`.
fn leaves(budget: &mut Budget, value: &Value, divisor: &Value, remainder: u8) -> Fallible<bool> {
    let left = arithmetic::remainder(budget, value, divisor)?;
    compare::equal(budget, &left, &remainder.into())
}

fn has_case(budget: &mut Budget, value: &Value, test: fn(&str) -> bool) -> Fallible<bool> {
    let text = repr::str(budget, value)?;
    budget.spend(text.len() / 2).map(|()| test(&text))
}

/// Python's `is`, with equal scalars of one type taken to be one object.
fn is_same(budget: &mut Budget, a: &Value, b: &Value) -> Fallible<bool> {
    match (Py::of(a), Py::of(b)) {
        (Py::None, Py::None)
        | (Py::Bool(_), Py::Bool(_))
        | (Py::Int(_), Py::Int(_))
        | (Py::Str(_), Py::Str(_)) => compare::equal(budget, a, b),
        _ => Ok(compare::is_same_object(a, b)),
    }
}
