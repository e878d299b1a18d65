//! Python's operators on numbers, strings and lists.

use minijinja::Value;

use super::{format, repr};
use crate::budget::Budget;
use crate::error::{Fallible, fail};
use crate::value::{Py, as_count, expected, from_int, type_name};

pub type Operator = fn(&mut Budget, &Value, &Value) -> Fallible;

/// `a + b + c`. The terms are nearly always strings, which are joined in one go.
pub fn sum(budget: &mut Budget, terms: &[Value]) -> Fallible {
    if terms.iter().all(|term| term.as_str().is_some() && !term.is_safe()) {
        return concatenate(budget, terms);
    }
    terms[1..].iter().try_fold(terms[0].clone(), |sum, term| add(budget, &sum, term))
}

/// Jinja's `a ~ b ~ c`.
pub fn concatenate(budget: &mut Budget, parts: &[Value]) -> Fallible {
    let length = parts.iter().filter_map(Value::as_str).map(str::len).sum();
    budget.admit(length)?;
    let mut text = String::with_capacity(length);
    for part in parts {
        let part = repr::str(budget, part)?;
        budget.admit(text.len() + part.len())?;
        text.push_str(&part);
    }
    budget.string(&text)
}

pub fn add(budget: &mut Budget, a: &Value, b: &Value) -> Fallible {
    match (Py::of(a), Py::of(b)) {
        (Py::Str(left), Py::Str(right)) if a.is_safe() || b.is_safe() => {
            let mut markup = String::new();
            for (text, is_safe) in [(left, a.is_safe()), (right, b.is_safe())] {
                markup += &if is_safe { text.into() } else { repr::escape_html(budget, text)? };
            }
            budget.markup(&markup)
        }
        (Py::Str(_), Py::Str(_)) => concatenate(budget, &[a.clone(), b.clone()]),
        (Py::List(a), Py::List(b)) if a.kind == b.kind && a.is_list_or_tuple() => {
            budget.list(a.kind, [&a.items[..], &b.items].concat())
        }
        _ => numeric("+", a, b, i128::checked_add, |a, b| a + b),
    }
}

pub fn subtract(_: &mut Budget, a: &Value, b: &Value) -> Fallible {
    numeric("-", a, b, i128::checked_sub, |a, b| a - b)
}

pub fn multiply(budget: &mut Budget, a: &Value, b: &Value) -> Fallible {
    match (Py::of(a), Py::of(b)) {
        (Py::Str(text), Py::Int(_) | Py::Bool(_)) => {
            let repeated = budget.repeat(text, as_count(b)?)?;
            budget.string(&repeated)
        }
        (Py::List(list), Py::Int(_) | Py::Bool(_)) if list.is_list_or_tuple() => {
            let length = list.items.len().saturating_mul(as_count(b)?);
            budget.admit_items(length)?;
            budget.list(list.kind, list.items.iter().cycle().take(length).cloned().collect())
        }
        (Py::Int(_) | Py::Bool(_), Py::Str(_) | Py::List(_)) => multiply(budget, b, a),
        _ => numeric("*", a, b, i128::checked_mul, |a, b| a * b),
    }
}

pub fn divide(budget: &mut Budget, a: &Value, b: &Value) -> Fallible {
    let (a, b) = floats("/", a, divisor(budget, b)?)?;
    Ok((a / b).into())
}

pub fn floor_divide(budget: &mut Budget, a: &Value, b: &Value) -> Fallible {
    let ints = |a: i128, b| a.checked_sub(int_remainder(a, b)?)?.checked_div(b);
    numeric("//", a, divisor(budget, b)?, ints, |a, b| ((a - float_remainder(a, b)) / b).round())
}

pub fn remainder(budget: &mut Budget, a: &Value, b: &Value) -> Fallible {
    match a.as_str() {
        Some(pattern) => format::percent(budget, pattern, b),
        None => numeric("%", a, divisor(budget, b)?, int_remainder, float_remainder),
    }
}

pub fn power(budget: &mut Budget, a: &Value, b: &Value) -> Fallible {
    if Py::of(b).int().is_some_and(i128::is_negative) {
        let (a, b) = floats("**", divisor(budget, a)?, b)?;
        return Ok(a.powf(b).into());
    }
    numeric("**", a, b, |a, b| a.checked_pow(b.try_into().ok()?), f64::powf)
}

pub fn negate(budget: &mut Budget, number: &Value) -> Fallible {
    match Py::of(number) {
        Py::Float(number) => Ok((-number).into()),
        Py::Int(_) | Py::Bool(_) => subtract(budget, &0.into(), number),
        _ => expected("a number", number),
    }
}

/// Takes the sign of the divisor, where Rust's takes that of the dividend.
fn int_remainder(a: i128, b: i128) -> Option<i128> {
    let rest = a.checked_rem(b)?;
    Some(if rest != 0 && (rest < 0) != (b < 0) { rest + b } else { rest })
}

fn float_remainder(a: f64, b: f64) -> f64 {
    let rest = a % b;
    if rest != 0.0 && (rest < 0.0) != (b < 0.0) { rest + b } else { rest.copysign(b) }
}

/// Pays for a division by `number`, and fails if it is zero.
fn divisor<'a>(budget: &mut Budget, number: &'a Value) -> Fallible<&'a Value> {
    // The remainder of floats takes a round for each bit by which their sizes differ.
    budget.spend(if number.is_integer() { 1 } else { 32 })?;
    if Py::of(number).float() == Some(0.0) { fail("division by zero") } else { Ok(number) }
}

fn numeric(
    symbol: &str,
    a: &Value,
    b: &Value,
    on_ints: fn(i128, i128) -> Option<i128>,
    on_floats: fn(f64, f64) -> f64,
) -> Fallible {
    let exact = match (Py::of(a), Py::of(b)) {
        (Py::BigInt(_), _) | (_, Py::BigInt(_)) => None,
        (left, right) => match left.int().zip(right.int()) {
            Some((a, b)) => on_ints(a, b),
            None => return floats(symbol, a, b).map(|(a, b)| on_floats(a, b).into()),
        },
    };
    exact.map_or_else(|| fail(format!("`{symbol}` overflows 128 bits")), |int| Ok(from_int(int)))
}

fn floats(symbol: &str, a: &Value, b: &Value) -> Fallible<(f64, f64)> {
    Py::of(a).float().zip(Py::of(b).float()).map_or_else(
        || fail(format!("`{symbol}` cannot combine {} and {}", type_name(a), type_name(b))),
        Ok,
    )
}
