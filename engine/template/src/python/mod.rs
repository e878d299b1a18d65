mod dict;
mod list;
mod value;
pub use dict::Dict;
pub use list::{Kind, List};
pub use value::*;
pub fn is_space(c: char) -> bool {
    c.is_whitespace()
}
