//! The arguments of a call, matched to parameters by position or by name.

use minijinja::Value;

use crate::error::{Fallible, fail};

#[derive(Clone, Copy, Default)]
pub struct Arguments<'a> {
    pub positional: &'a [Value],
    /// Names, which are strings, and their values.
    pub keywords: &'a [(Value, Value)],
}

impl<'a> Arguments<'a> {
    pub fn keyword(self, name: &str) -> Option<&'a Value> {
        self.keywords.iter().find(|(key, _)| key.as_str() == Some(name)).map(|(_, value)| value)
    }

    /// The argument for the parameter at `position` that is called `name`.
    pub fn get(self, position: usize, name: &str) -> Option<&'a Value> {
        self.positional.get(position).or_else(|| self.keyword(name))
    }

    /// The argument for each of the parameters `names`, or none where it was left out. Fails if any
    /// argument is left over.
    pub fn given<const N: usize>(self, names: [&str; N]) -> Fallible<[Option<&'a Value>; N]> {
        let bound: [_; N] = std::array::from_fn(|position| self.get(position, names[position]));
        if bound.iter().flatten().count() < self.positional.len() + self.keywords.len() {
            return fail("a call has an argument too many, or one with an unknown name");
        }
        Ok(bound)
    }

    /// As [`Self::given`], for parameters to which `None` means the default.
    pub fn optional<const N: usize>(self, names: [&str; N]) -> Fallible<[Option<&'a Value>; N]> {
        Ok(self.given(names)?.map(|argument| argument.filter(|value| !value.is_none())))
    }

    pub fn one(self, name: &str) -> Fallible<&'a Value> {
        required(self.given([name])?[0])
    }

    pub fn none(self) -> Fallible<()> {
        self.given([]).map(drop)
    }

    /// The first positional argument, and the other arguments.
    pub fn split_first(self) -> Option<(&'a Value, Self)> {
        let (first, positional) = self.positional.split_first()?;
        Some((first, Self { positional, ..self }))
    }
}

pub fn required<T>(argument: Option<T>) -> Fallible<T> {
    argument.map_or_else(|| fail("a call lacks an argument"), Ok)
}

/// Whether a flag that is off by default was given, and is true.
pub fn is_set(flag: Option<&Value>) -> bool {
    flag.is_some_and(Value::is_true)
}
