//! The methods of Python's `str`. Positions and widths count characters.

use minijinja::Value;

use super::split::{limit, sought};
use super::{Arguments, access, case, required, split};
use crate::budget::Budget;
use crate::error::{Fallible, fail};
use crate::value::{Kind, Py, as_count, as_int, as_str, is_space};

pub type StrMethod = fn(&mut Budget, &str, Arguments) -> Fallible;

#[rustfmt::skip]
pub fn method(name: &str) -> Option<StrMethod> {
    Some(match name {
        "strip" => |b, s, a| strip(b, s, a, [true, true]),
        "lstrip" => |b, s, a| strip(b, s, a, [true, false]),
        "rstrip" => |b, s, a| strip(b, s, a, [false, true]),
        "removeprefix" => |b, s, a| b.string(s.strip_prefix(as_str(a.one("")?)?).unwrap_or(s)),
        "removesuffix" => |b, s, a| b.string(s.strip_suffix(as_str(a.one("")?)?).unwrap_or(s)),
        "startswith" => |b, s, a| has_affix(b, s, a, |text, affix| text.starts_with(affix)),
        "endswith" => |b, s, a| has_affix(b, s, a, |text, affix| text.ends_with(affix)),
        "find" => |b, s, a| find(b, s, a, |text, part| text.find(part)),
        "rfind" => |b, s, a| find(b, s, a, |text, part| text.rfind(part)),
        "index" => |b, s, a| found(find(b, s, a, |text, part| text.find(part))?),
        "rindex" => |b, s, a| found(find(b, s, a, |text, part| text.rfind(part))?),
        "count" => count,
        "replace" => replace,
        "join" => join,
        "split" => split::split,
        "rsplit" => split::rsplit,
        "splitlines" => split::splitlines,
        "partition" => split::partition,
        "rpartition" => split::rpartition,
        "ljust" => |b, s, a| justify(b, s, a, |_, _| 0),
        "rjust" => |b, s, a| justify(b, s, a, |spare, _| spare),
        "center" => |b, s, a| justify(b, s, a, |spare, width| spare / 2 + (spare & width & 1)),
        "zfill" => zfill,
        "lower" => |b, s, a| case::convert(b, s, a, str::to_lowercase),
        "upper" => |b, s, a| case::convert(b, s, a, str::to_uppercase),
        "capitalize" => |b, s, a| case::convert(b, s, a, case::capitalize),
        "title" => |b, s, a| case::convert_words(b, s, a, case::title),
        "islower" => |b, s, a| check(b, s, a, case::is_lower),
        "isupper" => |b, s, a| check(b, s, a, case::is_upper),
        "isascii" => |b, s, a| check(b, s, a, str::is_ascii),
        "isspace" => |b, s, a| check(b, s, a, |s| only(s, is_space)),
        "isalpha" => |b, s, a| check(b, s, a, |s| only(s, char::is_alphabetic)),
        "isalnum" => |b, s, a| check(b, s, a, |s| only(s, char::is_alphanumeric)),
        "isdigit" | "isdecimal" | "isnumeric" => |b, s, a| check(b, s, a, |s| only(s, char::is_numeric)),
        _ => return None,
    })
}

fn strip(budget: &mut Budget, text: &str, arguments: Arguments, ends: [bool; 2]) -> Fallible {
    let [characters] = arguments.optional(["chars"])?;
    let characters = characters.map(as_str).transpose()?;
    let mut is_stripped = |character| {
        budget.scan(characters.unwrap_or_default()).is_ok()
            && characters.map_or_else(|| is_space(character), |set| set.contains(character))
    };
    let text = if ends[0] { text.trim_start_matches(&mut is_stripped) } else { text };
    let text = if ends[1] { text.trim_end_matches(&mut is_stripped) } else { text };
    // This fails if the steps ran out above.
    budget.scan(characters.unwrap_or_default())?;
    budget.string(text)
}

/// What a method that takes `(part, start, end)` looks for, and in which bytes of `text`.
fn window<'a>(
    budget: &mut Budget,
    text: &str,
    arguments: Arguments<'a>,
) -> Fallible<(&'a Value, std::ops::Range<usize>)> {
    let [part, start, end] = arguments.optional(["", "", ""])?;
    let mut offset = |index: &Value| access::byte_offset(budget, text, as_int(index)?);
    Ok((required(part)?, start.map_or(Ok(0), &mut offset)?..end.map_or(Ok(text.len()), offset)?))
}

fn has_affix(
    budget: &mut Budget,
    text: &str,
    arguments: Arguments,
    has: fn(&str, &str) -> bool,
) -> Fallible {
    let (affix, range) = window(budget, text, arguments)?;
    let affixes = match Py::of(affix) {
        Py::List(list) if list.kind == Kind::Tuple => &list.items,
        _ => std::slice::from_ref(affix),
    };
    for affix in affixes {
        let affix = as_str(affix)?;
        budget.touch(affix)?;
        if text.get(range.clone()).is_some_and(|text| has(text, affix)) {
            return Ok(true.into());
        }
    }
    Ok(false.into())
}

fn find(
    budget: &mut Budget,
    text: &str,
    arguments: Arguments,
    search: fn(&str, &str) -> Option<usize>,
) -> Fallible {
    let (part, range) = window(budget, text, arguments)?;
    let part = sought(budget, text, part)?;
    let offset = text.get(range.clone()).and_then(|text| search(text, part));
    Ok(offset.map_or(-1, |offset| text[..range.start + offset].chars().count() as i64).into())
}

fn found(index: Value) -> Fallible {
    if index.as_i64() == Some(-1) { fail("`index` finds no such string") } else { Ok(index) }
}

fn count(budget: &mut Budget, text: &str, arguments: Arguments) -> Fallible {
    let (part, range) = window(budget, text, arguments)?;
    let part = sought(budget, text, part)?;
    let count = text.get(range).map_or(0, |text| text.matches(part).count());
    budget.spend(count / 4).map(|()| count.into())
}

pub fn replace(budget: &mut Budget, text: &str, arguments: Arguments) -> Fallible {
    let [old, new, count] = arguments.optional(["old", "new", "count"])?;
    let (old, new) = (sought(budget, text, required(old)?)?, as_str(required(new)?)?);
    let mut replaced = String::new();
    let mut copied = 0;
    for (start, _) in text.match_indices(old).take(limit(count)?) {
        budget.append(&mut replaced, &text[copied..start])?;
        budget.append(&mut replaced, new)?;
        copied = start + old.len();
    }
    budget.append(&mut replaced, &text[copied..])?;
    budget.string(&replaced)
}

fn join(budget: &mut Budget, separator: &str, arguments: Arguments) -> Fallible {
    let mut joined = String::new();
    for (position, item) in access::items(budget, arguments.one("")?)?.iter().enumerate() {
        budget.append(&mut joined, if position == 0 { "" } else { separator })?;
        budget.append(&mut joined, as_str(item)?)?;
    }
    budget.string(&joined)
}

/// `before` is given the spare width and the whole width, and says how much goes on the left.
fn justify(
    budget: &mut Budget,
    text: &str,
    arguments: Arguments,
    before: fn(usize, usize) -> usize,
) -> Fallible {
    let [width, fill] = arguments.given(["width", ""])?;
    let (width, fill) = (as_count(required(width)?)?, fill.map_or(Ok(" "), as_str)?);
    if fill.chars().take(2).count() != 1 {
        return fail("the fill must be one character");
    }
    let spare = width.saturating_sub(text.chars().count());
    let left = before(spare, width);
    let justified = budget.repeat(fill, left)? + text + &budget.repeat(fill, spare - left)?;
    budget.string(&justified)
}

fn zfill(budget: &mut Budget, text: &str, arguments: Arguments) -> Fallible {
    let spare = as_count(arguments.one("")?)?.saturating_sub(text.chars().count());
    let (sign, digits) = text.split_at(text.starts_with(['+', '-']).into());
    let filled = [sign, &budget.repeat("0", spare)?, digits].concat();
    budget.string(&filled)
}

fn check(budget: &mut Budget, text: &str, arguments: Arguments, is: fn(&str) -> bool) -> Fallible {
    arguments.none()?;
    budget.spend(text.len() / 2)?;
    Ok(is(text).into())
}

fn only(text: &str, is_in_class: fn(char) -> bool) -> bool {
    !text.is_empty() && text.chars().all(is_in_class)
}
