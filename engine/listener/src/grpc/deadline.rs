//! A call ends when nobody waits for it any more.

use std::future::pending;
use std::pin::Pin;
use std::time::Duration;

use http::HeaderMap;
use lengthmax_transport::{Code, read_timeout};
use tokio::select;
use tokio::time::{Instant, sleep_until};

use super::Outbox;
use crate::gate::unless;
use crate::status::{Result, Status};

/// When a call began, and how long its caller said that it would wait.
#[derive(Clone, Copy)]
pub struct Deadline(Option<(Instant, Duration)>);

impl Deadline {
    pub fn of(headers: &HeaderMap) -> Self {
        Self(read_timeout(headers).map(|timeout| (Instant::now(), timeout)))
    }

    /// Runs `answer` until the deadline passes or the caller cancels.
    pub async fn bound(
        self,
        answer: Pin<&mut impl Future<Output = Result<()>>>,
        outbox: &Outbox,
    ) -> Result<()> {
        let abandoned = || async {
            select! {
                () = self.passed() => exceeded(),
                () = outbox.cancelled() => Status::caller_gone(),
            }
        };
        match unless(answer, abandoned).await {
            Err(status) if status.code == Code::Cancelled && self.is_due() => Err(exceeded()),
            result => result,
        }
    }

    async fn passed(self) {
        match self.0 {
            Some((start, timeout)) => sleep_until(start + timeout).await,
            None => pending().await,
        }
    }

    /// Whether the deadline is so near that a cancellation counts as an exceeded deadline. A caller
    /// cancels at its own deadline, which is a little before ours, since the header is rounded up
    /// and took time to come.
    fn is_due(self) -> bool {
        let margin = |timeout| timeout / 50 + Duration::from_millis(10);
        self.0.is_some_and(|(start, timeout)| start.elapsed() + margin(timeout) >= timeout)
    }
}

fn exceeded() -> Status {
    Status::new(Code::DeadlineExceeded, "Deadline Exceeded")
}
