//! Ending work early, at no cost to the many calls that never have to wait.

use std::future::poll_fn;
use std::pin::Pin;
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
