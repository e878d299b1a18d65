//! A panic fails one call, and is reported through Python's log.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

thread_local! {
    static IS_CATCHING: Cell<bool> = const { Cell::new(false) };
    static LOCATION: Cell<String> = const { Cell::new(String::new()) };
}

/// Installs a hook that only notes the location of a panic inside [`catching`]. Rust's own hook
/// would print the message, which is not JSON as the log is, and may quote a caller's text.
pub fn keep_panics_quiet() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |panic| match panic.location() {
            Some(location) if IS_CATCHING.get() => LOCATION.set(location.to_string()),
            _ => usual(panic),
        }));
    });
}

/// The result of `work`, or where in the code it panicked.
pub fn catching<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    let was_catching = IS_CATCHING.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    IS_CATCHING.set(was_catching);
    result.map_err(|_| LOCATION.take())
}
