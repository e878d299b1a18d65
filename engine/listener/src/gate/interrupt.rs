//! The ways in which work ends early. Something interrupts it, at no cost to the many calls that
//! never have to wait. Or it panics, which fails one call and is reported through Python's log.

use std::cell::Cell;
use std::future::poll_fn;
use std::panic::{self, AssertUnwindSafe};
use std::pin::Pin;
use std::sync::Once;
use std::task::Poll;

use crate::status::{Result, Status};

/// The result of `work`, or the status of `interruption` as an error if that completes first.
///
/// The interruption, with its timers, is made only if the work has to wait. The work is borrowed,
/// because a future that is passed by value is copied, and takes its room twice, in each `async fn`
/// that it passes through.
pub async fn unless<T, I: Future<Output = Status>>(
    mut work: Pin<&mut impl Future<Output = Result<T>>>,
    interruption: impl Fn() -> I,
) -> Result<T> {
    let mut waiting = None;
    poll_fn(|cx| match work.as_mut().poll(cx) {
        Poll::Pending => {
            waiting.get_or_insert_with(|| Box::pin(interruption())).as_mut().poll(cx).map(Err)
        }
        done => done,
    })
    .await
}

thread_local! {
    static IS_CATCHING: Cell<bool> = const { Cell::new(false) };
    static LOCATION: Cell<String> = const { Cell::new(String::new()) };
}

/// Installs a hook that only notes the location of a panic inside [`catch_panic`]. Rust's own hook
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
pub fn catch_panic<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    let was_catching = IS_CATCHING.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    IS_CATCHING.set(was_catching);
    result.map_err(|_| LOCATION.take())
}
