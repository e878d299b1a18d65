//! The filters on numbers.

use minijinja::Value;

use crate::budget::Budget;
use crate::error::{Fallible, fail};
use crate::python::{Arguments, arithmetic};
use crate::value::{Py, as_int, as_str, expected, from_int, is_space};

pub fn int(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    let [default, base] = arguments.given(["default", "base"])?;
    let exact = match Py::of(value) {
        Py::BigInt(_) => return Ok(value.clone()),
        Py::Str(text) => parse_int(&numeral(budget, text)?, base.map_or(Ok(10), as_int)?),
        other => other.int(),
    };
    if let Some(int) = exact {
        return Ok(from_int(int));
    }
    match to_float(budget, value)?.filter(|float| !float.is_nan()) {
        Some(float) if float.abs() < i128::MAX as f64 => Ok(from_int(float as i128)),
        Some(_) => fail("`int` overflows 128 bits"),
        None => Ok(default.cloned().unwrap_or(0.into())),
    }
}

pub fn float(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    let [default] = arguments.given(["default"])?;
    Ok(to_float(budget, value)?.map(Value::from).or(default.cloned()).unwrap_or(0.0.into()))
}

pub fn abs(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    arguments.none()?;
    match Py::of(value).float() {
        Some(number) if number.is_sign_negative() => arithmetic::negate(budget, value),
        Some(_) => arithmetic::add(budget, value, &0.into()),
        None => expected("a number", value),
    }
}

pub fn round(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    let [precision, method] = arguments.given(["precision", "method"])?;
    let places = precision.map_or(Ok(0), as_int)?.clamp(-300, 300) as i32;
    let Some(number) = Py::of(value).float() else { return expected("a number", value) };
    let (int, scale) = (Py::of(value).int(), 10f64.powi(places));
    let rounded = match (method.map_or(Ok("common"), as_str)?, usize::try_from(places)) {
        // Python goes by way of an integer, which has no negative zero.
        ("ceil", _) => return Ok(((number * scale).ceil() / scale + 0.0).into()),
        ("floor", _) => return Ok(((number * scale).floor() / scale + 0.0).into()),
        ("common", Ok(places)) => match int {
            Some(int) => return Ok(from_int(int)),
            // Printing rounds the exact value, which scaling would not.
            None => {
                let digits = format!("{number:.places$}");
                budget.spend(8 + 2 * digits.len())?;
                digits.parse().unwrap_or(number)
            }
        },
        ("common", Err(_)) => {
            let unit = 10f64.powi(-places);
            (number / unit).round_ties_even() * unit
        }
        _ => return fail("`round` takes the method `common`, `ceil` or `floor`"),
    };
    Ok(if int.is_some() { from_int(rounded as i128) } else { rounded.into() })
}

fn to_float(budget: &mut Budget, value: &Value) -> Fallible<Option<f64>> {
    match Py::of(value) {
        Py::Undefined => expected("a number", value),
        Py::Str(text) => Ok(numeral(budget, text)?.parse().ok()),
        other => Ok(other.float()),
    }
}

/// `text` without the spaces and underscores that Python allows in a number.
fn numeral(budget: &mut Budget, text: &str) -> Fallible<String> {
    budget.spend(text.len() / 2)?;
    let text = text.trim_matches(is_space).to_ascii_lowercase();
    Ok(if text.split('_').any(str::is_empty) { text } else { text.replace('_', "") })
}

fn parse_int(numeral: &str, base: i128) -> Option<i128> {
    let prefix = match base {
        2 => "0b",
        8 => "0o",
        16 => "0x",
        3..=36 => "",
        _ => return None,
    };
    let (sign, digits) = numeral.split_at(numeral.starts_with(['+', '-']).into());
    let digits = digits.strip_prefix(prefix).unwrap_or(digits);
    i128::from_str_radix(&[sign, digits].concat(), base as u32).ok()
}
