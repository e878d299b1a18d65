//! `'%s' % value` and `'{}'.format(value)`.

use minijinja::Value;

use super::spec::Spec;
use super::{Arguments, repr};
use crate::budget::Budget;
use crate::error::{Fallible, fail};
use crate::value::{Kind, Py, as_dict};

pub fn percent(budget: &mut Budget, pattern: &str, operand: &Value) -> Fallible {
    budget.scan(pattern)?;
    let mut values = match Py::of(operand) {
        Py::List(list) if list.kind == Kind::Tuple => list.items.iter(),
        _ => std::slice::from_ref(operand).iter(),
    };
    let (mut text, mut rest) = (String::new(), pattern);
    while let Some((literal, directive)) = rest.split_once('%') {
        budget.append(&mut text, literal)?;
        if let Some(after) = directive.strip_prefix('%') {
            rest = after;
            text.push('%');
            continue;
        }
        let named = directive.strip_prefix('(').and_then(|named| named.split_once(')'));
        let (value, directive) = match named {
            Some((name, directive)) => (as_dict(operand)?.field(name), directive),
            None => (values.next(), directive),
        };
        let Some(value) = value else { return fail("a format lacks a value") };
        let spec;
        (spec, rest) = Spec::of_percent(directive)?;
        let field = spec.apply(budget, value)?;
        budget.append(&mut text, &field)?;
    }
    // Python lets a value that it could have subscripted go unused.
    let may_be_unused = match Py::of(operand) {
        Py::List(list) => list.kind == Kind::List,
        other => matches!(other, Py::Dict(_) | Py::Undefined),
    };
    if values.next().is_some() && !may_be_unused {
        return fail("a format has a value too many");
    }
    budget.append(&mut text, rest)?;
    budget.string(&text)
}

/// `follow` finds the part of an argument that a field such as `{0.name}` asks for.
pub fn braces(
    budget: &mut Budget,
    pattern: &str,
    arguments: Arguments,
    follow: fn(&mut Budget, &Value, &mut dyn Iterator<Item = &str>) -> Fallible,
) -> Fallible {
    budget.scan(pattern)?;
    let mut unnamed = arguments.positional.iter();
    let (mut text, mut rest) = (String::new(), pattern);
    while let Some(at) = rest.find(['{', '}']) {
        budget.append(&mut text, &rest[..at])?;
        let (brace, after) = rest[at..].split_at(1);
        if let Some(after) = after.strip_prefix(brace) {
            rest = after;
            text.push_str(brace);
            continue;
        }
        let Some((field, after)) = after.split_once('}').filter(|_| brace == "{") else {
            return fail("a format has an unmatched brace");
        };
        rest = after;
        let (field, spec) = field.split_once(':').unwrap_or((field, ""));
        let (path, conversion) = field.split_once('!').unwrap_or((field, ""));
        let mut path = path.split(['.', '[']).map(|step| step.trim_end_matches(']'));
        let name = path.next().unwrap_or_default();
        budget.spend(arguments.keywords.len())?;
        let value = match name.parse() {
            _ if name.is_empty() => unnamed.next(),
            position => arguments.get(position.unwrap_or(usize::MAX), name),
        };
        let Some(value) = value else { return fail("a format lacks a value") };
        let value = follow(budget, value, &mut path)?;
        let value = match conversion {
            "" => value,
            "s" => repr::str(budget, &value)?.as_ref().into(),
            "r" => repr::repr(budget, &value)?.into(),
            _ => return fail("a format has an unknown conversion"),
        };
        let field = Spec::of_braces(spec, &value)?.apply(budget, &value)?;
        budget.append(&mut text, &field)?;
    }
    budget.append(&mut text, rest)?;
    budget.string(&text)
}
