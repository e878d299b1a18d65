//! Jinja's tests, such as `is string`.

use minijinja::Value;

use super::{Namespace, filters};
use crate::budget::Budget;
use crate::error::{Fallible, fail};
use crate::python::compare::{self, Comparison};
use crate::python::{Arguments, Py, arithmetic, case, is_loop, repr};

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
            "filter" => Type(|v| v.as_str().is_some_and(|name| filters::named(name).is_ok())),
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
