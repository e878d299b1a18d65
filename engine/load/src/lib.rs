//! The sending side of `lengthmax loadtest`.
//!
//! It knows no message's content. Python serializes the requests before a run, and reads and
//! checks the distinct replies after it, so that the run spends its time on calls alone. Nothing
//! is retried that reached the server: every failure should show.

mod channel;
mod senders;
mod target;
mod traffic;

use std::io;
use std::rc::Rc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use lengthmax_transport::Prefix;
use tokio::runtime::LocalRuntime;
use tokio::select;
use tokio::time::sleep;

pub use target::{Address, ClientTls, Target};
pub use traffic::{Answer, Outcome};

use channel::Channel;
use senders::Sender;
use traffic::Traffic;

/// What to send, and how hard.
pub struct Load {
    /// `/package.Service/Method`.
    pub path: String,
    /// Whether each connection pipelines its requests on one stream.
    pub is_stream: bool,
    /// The serialized requests, which are sent round-robin.
    pub requests: Vec<Vec<u8>>,
    pub connections: usize,
    pub pace: Pace,
    pub warmup: Duration,
    pub duration: Duration,
}

#[derive(Clone, Copy)]
pub enum Pace {
    /// A closed loop: each of `concurrency` callers sends its next request when its last is
    /// answered.
    Closed { concurrency: usize },
    /// An open loop: `rate` calls a second start on a fixed schedule. A call that is due while
    /// `max_unanswered` are open is not sent, and counts as an error.
    Open { rate: f64, max_unanswered: usize },
}

/// Warms up and then measures, on the calling thread. None if `is_cancelled` was set meanwhile.
pub fn run(target: Target, load: Load, is_cancelled: &AtomicBool) -> io::Result<Option<Outcome>> {
    let framed = load.requests.iter().map(|request| {
        let prefix = Prefix::of(request.len()).ok_or(io::ErrorKind::FileTooLarge)?;
        Ok([&prefix[..], request].concat().into())
    });
    let requests = framed.collect::<io::Result<Rc<[_]>>>()?;
    if requests.is_empty() || load.connections == 0 || target.addresses.is_empty() {
        return Err(io::Error::other("a load needs a request, a connection and an address"));
    }
    let (head, patience) = (target.head(&load.path, load.is_stream)?, target.timeout);
    let target = Rc::new(target);
    let sender = |_| Sender::new(Channel::new(target.clone(), head.clone()), load.is_stream);
    let senders: Rc<[_]> = (0..load.connections).map(sender).collect();

    let period = |duration| {
        Traffic::new(senders.clone(), requests.clone(), patience).send(load.pace, duration)
    };
    let measuring = async {
        for sender in senders.iter() {
            sender.channel.connect().await?;
        }
        if !load.warmup.is_zero() {
            period(load.warmup).await;
        }
        Ok(Some(period(load.duration).await))
    };
    let cancelled = async {
        while !is_cancelled.load(Relaxed) {
            sleep(Duration::from_millis(100)).await;
        }
    };
    LocalRuntime::new()?.block_on(async {
        select! {
            outcome = measuring => outcome,
            () = cancelled => Ok(None),
        }
    })
}
