//! What a name or a subscript finds on a value, and the methods of dicts and lists.

use std::sync::Arc;

use minijinja::Value;
use minijinja::value::{Object, ObjectRepr};

use super::access::nth;
use super::strings::StrMethod;
use super::{Arguments, compare, format, required, strings};
use crate::budget::Budget;
use crate::error::{Fallible, fail};
use crate::value::{Dict, Kind, List, Py, type_name};

type DictMethod = fn(&mut Budget, &Dict, Arguments) -> Fallible;
type ListMethod = fn(&mut Budget, &List, Arguments) -> Fallible;

/// Jinja's sandbox hides the methods that change a value.
const DICT_MUTATORS: [&str; 5] = ["clear", "pop", "popitem", "setdefault", "update"];
const LIST_MUTATORS: [&str; 8] =
    ["append", "clear", "extend", "insert", "pop", "remove", "reverse", "sort"];

/// The value of a method that is looked up but not called, such as `schema.items`. Templates test
/// such values, mostly by accident.
#[derive(Debug)]
pub struct Method;

impl Object for Method {
    fn repr(self: &Arc<Self>) -> ObjectRepr {
        ObjectRepr::Plain
    }
}

/// `value.name`. A method comes first, so `schema.items` is never the key of that name.
pub fn attribute(value: &Value, name: &str) -> Fallible {
    as_attribute(value, name).map_or_else(|| value.get_attr(name), Ok)
}

/// `value[key]`. Jinja falls back on a method, so `schema['items']` is never undefined.
pub fn item(budget: &mut Budget, value: &Value, key: &Value) -> Fallible {
    budget.scan(key.as_str().unwrap_or_default())?;
    let found = match (Py::of(value), Py::of(key).int()) {
        (Py::Undefined, _) => return fail("undefined value"),
        (Py::Dict(dict), _) => dict.get(key).cloned(),
        (Py::List(list), Some(index)) if list.is_indexable() => {
            nth(list.items.iter(), index).cloned()
        }
        (Py::Str(text), Some(index)) => {
            budget.spend(index.unsigned_abs().min(text.len() as u128) as usize / 8)?;
            nth(text.chars(), index).map(Value::from)
        }
        (Py::Object, None) => key.as_str().and_then(|name| value.get_attr(name).ok()),
        _ => None,
    };
    Ok(found.or_else(|| as_attribute(value, key.as_str()?)).unwrap_or_default())
}

/// Subscripts `value` with each step in turn. A step of digits is an index.
pub fn follow(
    budget: &mut Budget,
    value: &Value,
    mut path: &mut dyn Iterator<Item = &str>,
) -> Fallible {
    (&mut path).try_fold(value.clone(), |value, step| {
        budget.scan(step)?;
        item(budget, &value, &step.parse::<u64>().map_or_else(|_| step.into(), Value::from))
    })
}

/// Whether any type has a method of this name.
pub fn exists(name: &str) -> bool {
    str_method(name).is_some()
        || dict_method(name).is_some()
        || list_method(name).is_some()
        || DICT_MUTATORS.contains(&name)
        || LIST_MUTATORS.contains(&name)
}

/// What `value.name` is, if `name` is one of its methods.
fn as_attribute(value: &Value, name: &str) -> Option<Value> {
    let is_method = match Py::of(value) {
        Py::Dict(_) if DICT_MUTATORS.contains(&name) => return Some(Value::UNDEFINED),
        Py::Dict(_) => dict_method(name).is_some(),
        Py::List(list) => list.is_indexable() && list_method(name).is_some(),
        Py::Str(_) => str_method(name).is_some(),
        _ => false,
    };
    is_method.then(|| Value::from_object(Method))
}

pub fn call(budget: &mut Budget, receiver: &Value, name: &str, arguments: Arguments) -> Fallible {
    let result = match Py::of(receiver) {
        Py::Str(text) => str_method(name).map(|method| {
            let result = method(budget, text, arguments)?;
            match result.as_str() {
                Some(text) if receiver.is_safe() => budget.markup(text),
                _ => Ok(result),
            }
        }),
        Py::Dict(dict) => dict_method(name).map(|method| method(budget, dict, arguments)),
        Py::List(list) if list.is_indexable() => {
            list_method(name).map(|method| method(budget, list, arguments))
        }
        _ => None,
    };
    result.unwrap_or_else(|| {
        fail(format!("{} has no method `{name}` that a template may call", type_name(receiver)))
    })
}

/// `format` is added here, since the fields of its pattern are looked up as subscripts are.
fn str_method(name: &str) -> Option<StrMethod> {
    match name {
        "format" => Some(|budget, text, arguments| format::braces(budget, text, arguments, follow)),
        _ => strings::method(name),
    }
}

fn dict_method(name: &str) -> Option<DictMethod> {
    Some(match name {
        "get" => |budget, dict, arguments| {
            let [key, default] = arguments.given(["", ""])?;
            let found = compare::look_up(budget, dict, required(key)?)?;
            Ok(found.or(default).cloned().unwrap_or(().into()))
        },
        "items" => |budget, dict, arguments| arguments.none().and(pairs(budget, dict, Kind::Items)),
        "keys" => |budget, dict, arguments| {
            arguments.none()?;
            budget.collect(Kind::Keys, dict.entries(), |_, (key, _)| Ok(key.clone()))
        },
        "values" => |budget, dict, arguments| {
            arguments.none()?;
            budget.collect(Kind::Values, dict.entries(), |_, (_, value)| Ok(value.clone()))
        },
        "copy" => |budget, dict, arguments| {
            arguments.none()?;
            budget.admit_items(4 * dict.entries().len())?;
            budget.dict(dict.clone())
        },
        _ => return None,
    })
}

/// The entries of a dict, each as a tuple.
pub fn pairs(budget: &mut Budget, dict: &Dict, kind: Kind) -> Fallible {
    budget.collect(kind, dict.entries(), |budget, (key, value)| {
        budget.list(Kind::Tuple, vec![key.clone(), value.clone()])
    })
}

fn list_method(name: &str) -> Option<ListMethod> {
    Some(match name {
        "index" => |budget, list, arguments| {
            let position = compare::position(budget, &list.items, arguments.one("")?)?;
            position.map_or_else(|| fail("`index` finds no such item"), |at| Ok(at.into()))
        },
        "count" => |budget, list, arguments| {
            let item = arguments.one("")?;
            let ones = list.items.iter().map(|other| compare::equal(budget, other, item));
            ones.map(|is_equal| is_equal.map(usize::from)).sum::<Fallible<usize>>().map(Value::from)
        },
        "copy" => |budget, list, arguments| {
            arguments.none().and_then(|()| budget.list(list.kind, list.items.clone()))
        },
        _ => return None,
    })
}
