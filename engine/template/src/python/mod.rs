//! The part of Python that a Jinja template can see: its types, operators and methods.

pub mod access;
mod arguments;
pub mod arithmetic;
pub mod case;
pub mod compare;
mod dict;
pub mod dumps;
pub mod format;
mod list;
pub mod methods;
pub mod repr;
mod spec;
pub mod split;
pub mod strings;
mod value;

pub use arguments::{Arguments, is_set, required};
pub use dict::Dict;
pub use list::{Kind, List};
pub use strings::is_space;
pub use value::*;
