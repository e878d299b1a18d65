//! How one field of a format is laid out, such as the `05d` of `%05d` and `{:05d}`.

use minijinja::Value;

use super::repr;
use crate::budget::Budget;
use crate::error::{Fallible, fail};
use crate::value::{Py, expected};

/// Longer expansions of a float are slow to compute and hold nothing but noise.
const MAX_FLOAT_PRECISION: usize = 100;

pub struct Spec {
    fill: char,
    /// One of `<`, `>`, `^`, and `=`, which pads after the sign.
    align: char,
    plus: &'static str,
    width: usize,
    groups_digits: bool,
    precision: Option<usize>,
    kind: char,
}

impl Spec {
    /// Reads what follows a `%`, and returns the rest of the pattern.
    pub fn of_percent(directive: &str) -> Fallible<(Self, &str)> {
        let mut rest = directive.trim_start_matches(['-', '+', ' ', '0']);
        let flags = &directive[..directive.len() - rest.len()];
        let (width, precision) = (number(&mut rest), precision(&mut rest));
        let Some(kind) = eat(&mut rest, "srdixXofe") else { return unsupported() };
        let (fill, align) = match kind {
            _ if flags.contains('-') => (' ', '<'),
            _ if flags.contains('0') && !"sr".contains(kind) => ('0', '='),
            _ => (' ', '>'),
        };
        let plus = ["+", " "].into_iter().find(|sign| flags.contains(sign)).unwrap_or("");
        Ok((Self { fill, align, plus, width, groups_digits: false, precision, kind }, rest))
    }

    /// Reads what follows the `:` in braces.
    pub fn of_braces(mut rest: &str, value: &Value) -> Fallible<Self> {
        let is_number = !rest.is_empty() && Py::of(value).float().is_some();
        let mut characters = rest.chars();
        let fill =
            characters.next().filter(|_| characters.as_str().starts_with(['<', '>', '^', '=']));
        rest = &rest[fill.map_or(0, char::len_utf8)..];
        let align = eat(&mut rest, "<>^=");
        let plus = match eat(&mut rest, "+- ") {
            Some('+') => "+",
            Some(' ') => " ",
            _ => "",
        };
        let zero = eat(&mut rest, "0");
        let number_align = if zero.is_some() { '=' } else { '>' };
        let spec = Self {
            fill: fill.or(zero).unwrap_or(' '),
            align: align.unwrap_or(if is_number { number_align } else { '<' }),
            plus,
            width: number(&mut rest),
            groups_digits: eat(&mut rest, ",").is_some(),
            precision: precision(&mut rest),
            kind: eat(&mut rest, "sdxXobfe").unwrap_or(if is_number { 'n' } else { 's' }),
        };
        if rest.is_empty() { Ok(spec) } else { unsupported() }
    }

    pub fn apply(&self, budget: &mut Budget, value: &Value) -> Fallible<String> {
        budget.spend(8)?;
        let (sign, mut body) = match self.kind {
            's' => ("", repr::str(budget, value)?.into_owned()),
            'r' => ("", repr::repr(budget, value)?),
            _ => self.number(budget, value)?,
        };
        budget.scan(&body)?;
        if let ('s' | 'r', Some(precision)) = (self.kind, self.precision) {
            body = body.chars().take(precision).collect();
        }
        let spare = self.width.saturating_sub(sign.len() + body.chars().count());
        let before = match self.align {
            '<' => 0,
            '^' => spare / 2,
            _ => spare,
        };
        let fill = self.fill.to_string();
        let (left, right) = (budget.repeat(&fill, before)?, budget.repeat(&fill, spare - before)?);
        let start = if self.align == '=' { [sign, &left] } else { [&left, sign] };
        Ok(start.concat() + &body + &right)
    }

    /// The sign and the digits. The kind `n` stands for a number that was given none.
    fn number(&self, budget: &mut Budget, value: &Value) -> Fallible<(&'static str, String)> {
        let Some(float) = Py::of(value).float() else { return expected("a number", value) };
        let int = Py::of(value).int();
        let (size, whole) = (float.abs(), int.unwrap_or(float as i128).unsigned_abs());
        let precision = self.precision.unwrap_or(6);
        let mut digits = match (self.kind, int) {
            ('f' | 'e', _) if precision > MAX_FLOAT_PRECISION => return unsupported(),
            ('f', _) => format!("{size:.precision$}").to_lowercase(),
            ('e', _) => repr::with_signed_exponent(format!("{size:.precision$e}").to_lowercase()),
            _ if self.precision.is_some() => return unsupported(),
            ('n', None) => repr::float(size),
            ('n' | 'd' | 'i', Some(_)) => whole.to_string(),
            ('d' | 'i', None) if size.is_finite() => format!("{:.0}", size.trunc()),
            ('x', Some(_)) => format!("{whole:x}"),
            ('X', Some(_)) => format!("{whole:X}"),
            ('o', Some(_)) => format!("{whole:o}"),
            ('b', Some(_)) => format!("{whole:b}"),
            _ => return expected("an integer", value),
        };
        budget.spend(2 * digits.len())?;
        let is_negative = float.is_sign_negative() && (whole > 0 || !"di".contains(self.kind));
        let sign = if is_negative { "-" } else { self.plus };
        if self.groups_digits && size.is_finite() {
            digits = self.grouped(budget, &digits, self.width.saturating_sub(sign.len()))?;
        }
        Ok((sign, digits))
    }

    /// With commas between the thousands. Zeros that pad it to `width` get them too.
    fn grouped(&self, budget: &mut Budget, number: &str, width: usize) -> Fallible<String> {
        let (whole, rest) = number.split_at(number.bytes().take_while(u8::is_ascii_digit).count());
        let pads = (self.fill, self.align) == ('0', '=');
        let room = if pads { width.saturating_sub(rest.len()) } else { 0 };
        let zeros = (room - room.saturating_sub(1) / 4).saturating_sub(whole.len());
        budget.spend(zeros)?;
        let (whole, mut grouped) = (budget.repeat("0", zeros)? + whole, String::new());
        for (at, digit) in whole.char_indices() {
            grouped.extend((at > 0 && (whole.len() - at) % 3 == 0).then_some(','));
            grouped.push(digit);
        }
        Ok(grouped + rest)
    }
}

fn eat(rest: &mut &str, choices: &str) -> Option<char> {
    let first = rest.chars().next().filter(|first| choices.contains(*first))?;
    *rest = &rest[1..];
    Some(first)
}

fn number(rest: &mut &str) -> usize {
    let digits = std::iter::from_fn(|| eat(rest, "0123456789")?.to_digit(10));
    digits.fold(0, |number: usize, digit| number.saturating_mul(10).saturating_add(digit as usize))
}

fn precision(rest: &mut &str) -> Option<usize> {
    eat(rest, ".").map(|_| number(rest))
}

fn unsupported<T>() -> Fallible<T> {
    fail("a format has a field that is malformed or not supported")
}
