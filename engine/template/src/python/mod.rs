//! The part of Python that a Jinja template can see: its operators and methods.

pub mod access;
mod arguments;
pub mod arithmetic;
pub mod case;
pub mod compare;
pub mod dumps;
pub mod format;
pub mod methods;
pub mod repr;
mod spec;
pub mod split;
pub mod strings;

pub use arguments::{Arguments, is_set, required};
