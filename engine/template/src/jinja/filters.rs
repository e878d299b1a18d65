//! Jinja's filters, by name.

use minijinja::Value;

use super::{numbers, sequences, sorting, text};
use crate::budget::Budget;
use crate::error::{Fallible, fail};
use crate::python::{Arguments, access, case, compare, dumps, is_set};

pub type Filter = fn(&mut Budget, &Value, Arguments) -> Fallible;

#[rustfmt::skip]
pub fn named(name: &str) -> Fallible<Filter> {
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
        "map" => sequences::map,
        "select" => |b, v, a| sequences::select(b, v, a, true),
        "reject" => |b, v, a| sequences::select(b, v, a, false),
        "selectattr" => |b, v, a| sequences::select_by_attribute(b, v, a, true),
        "rejectattr" => |b, v, a| sequences::select_by_attribute(b, v, a, false),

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
