//! One period of load, in a closed or an open loop, and what came back.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::thread;
use std::time::{Duration, Instant};

use bytes::Bytes;
use lengthmax_transport::Code;
use nix::time::ClockId;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{sleep, timeout};

use crate::senders::Sender;

/// An open loop sends all the calls that are due together, at most this often.
const TICK: Duration = Duration::from_micros(100);
/// A longer wait is left to tokio's timer, which can be cancelled but counts in milliseconds.
const LONGEST_EXACT_WAIT: Duration = Duration::from_millis(50);

/// When calls start.
#[derive(Clone, Copy)]
pub enum Pace {
    /// A closed loop: each caller sends its next request when its last is answered.
    Closed {
        /// How many calls are in flight.
        concurrency: usize,
    },
    /// An open loop: calls start on a fixed schedule, whatever the server does.
    Open {
        /// Calls a second.
        rate: f64,
        /// A call that is due while this many are open is not sent, and counts as an error.
        max_unanswered: usize,
    },
}

/// What one period of load measured.
#[derive(Default)]
pub struct Outcome {
    /// From the first call to the last answer.
    pub seconds: f64,
    /// The CPU time that the whole process used meanwhile.
    pub cpu_seconds: f64,
    /// In seconds, of the calls that were answered.
    pub latencies: Vec<f32>,
    /// In seconds: how late an open loop sent each call.
    pub lags: Vec<f32>,
    /// The failed calls by gRPC status. `NOT_SENT` counts those that an open loop had to skip.
    pub errors: BTreeMap<&'static str, usize>,
    /// For each request, its distinct answers: one for each vocabulary, if all is well.
    pub answers: Vec<Vec<Answer>>,
}

/// A reply, and how often exactly that came back.
pub struct Answer {
    /// The serialized message.
    pub reply: Vec<u8>,
    /// How many calls had this reply.
    pub times: usize,
}

pub struct Traffic {
    senders: Rc<[Sender]>,
    requests: Rc<[Bytes]>,
    /// How long to wait for the last answers.
    final_wait: Option<Duration>,
    sent: Cell<usize>,
    outcome: RefCell<Outcome>,
}

impl Traffic {
    pub fn new(
        senders: Rc<[Sender]>,
        requests: Rc<[Bytes]>,
        final_wait: Option<Duration>,
    ) -> Rc<Self> {
        let answers = requests.iter().map(|_| Vec::new()).collect();
        let outcome = Outcome { answers, ..Outcome::default() }.into();
        Rc::new(Self { senders, requests, final_wait, sent: 0.into(), outcome })
    }

    pub async fn send(self: Rc<Self>, pace: Pace, duration: Duration) -> Outcome {
        let (start, cpu_start) = (Instant::now(), cpu_time());
        let mut callers = match pace {
            Pace::Closed { concurrency } => self.closed_loop(concurrency, duration).await,
            Pace::Open { rate, max_unanswered } => {
                self.open_loop(rate, max_unanswered, duration).await
            }
        };
        // Wait for the open calls. Only unary ones have a deadline of their own, so those still
        // unanswered after `final_wait` count as having exceeded it.
        let finishing = async { while callers.join_next().await.is_some() {} };
        let _ = timeout(self.final_wait.unwrap_or(Duration::MAX), finishing).await;
        self.count_errors(Code::DeadlineExceeded.name(), callers.len());
        let (seconds, cpu_seconds) = (start.elapsed(), cpu_time().saturating_sub(cpu_start));
        Outcome {
            seconds: seconds.as_secs_f64(),
            cpu_seconds: cpu_seconds.as_secs_f64(),
            ..self.outcome.take()
        }
    }

    async fn closed_loop(self: &Rc<Self>, concurrency: usize, duration: Duration) -> JoinSet<()> {
        let (mut callers, end) = (JoinSet::new(), Instant::now() + duration);
        for caller in 0..concurrency {
            let traffic = self.clone();
            callers.spawn_local(async move {
                while traffic.call(caller, Instant::now()).await < end {}
            });
        }
        sleep(duration).await;
        callers
    }

    /// Starts calls on a fixed schedule. Latency counts from a call's planned time, so a late start
    /// adds to it and is not hidden.
    async fn open_loop(
        self: &Rc<Self>,
        rate: f64,
        max_unanswered: usize,
        duration: Duration,
    ) -> JoinSet<()> {
        let (mut calls, start) = (JoinSet::new(), Instant::now());
        let seconds = duration.as_secs_f64();
        let planned =
            |number: usize| start + Duration::from_secs_f64(seconds.min(number as f64 / rate));
        let (total, mut next) = (((rate * seconds).round() as usize).max(1), 0);
        while next < total {
            while calls.try_join_next().is_some() {}
            let due =
                total.min(((start.elapsed().as_secs_f64() * rate) as usize).saturating_add(1));
            let room = max_unanswered.saturating_sub(calls.len());
            for number in (next..due).take(room) {
                let (traffic, planned) = (self.clone(), planned(number));
                calls.spawn_local(async move {
                    traffic.outcome.borrow_mut().lags.push(planned.elapsed().as_secs_f32());
                    traffic.call(number, planned).await;
                });
            }
            self.count_errors("NOT_SENT", (due - next).saturating_sub(room));
            next = due;
            wait_until(planned(next).max(Instant::now() + TICK)).await;
        }
        calls
    }

    /// Sends the next request, and returns the time at which its call ended.
    async fn call(&self, caller: usize, since: Instant) -> Instant {
        let request = self.sent.replace(self.sent.get() + 1) % self.requests.len();
        let sender = &self.senders[caller % self.senders.len()];
        let (reply, now) = (sender.send(self.requests[request].clone()).await, Instant::now());
        match reply {
            Ok(reply) => self.note(request, &reply, now - since),
            Err(code) => self.count_errors(code.name(), 1),
        }
        now
    }

    fn note(&self, request: usize, reply: &[u8], latency: Duration) {
        let Outcome { latencies, answers, .. } = &mut *self.outcome.borrow_mut();
        latencies.push(latency.as_secs_f32());
        match answers[request].iter_mut().rfind(|answer| answer.reply == reply) {
            Some(answer) => answer.times += 1,
            None => answers[request].push(Answer { reply: reply.to_vec(), times: 1 }),
        }
    }

    fn count_errors(&self, kind: &'static str, count: usize) {
        if count > 0 {
            *self.outcome.borrow_mut().errors.entry(kind).or_default() += count;
        }
    }
}

/// Sleeps until `time`, on a blocking thread for the last stretch. tokio's timer counts in
/// milliseconds, and an error of one would be most of a call's latency.
async fn wait_until(time: Instant) {
    let left = move || time.saturating_duration_since(Instant::now());
    if left() > LONGEST_EXACT_WAIT {
        sleep(left() - LONGEST_EXACT_WAIT / 2).await;
    }
    let _ = spawn_blocking(move || thread::sleep(left())).await;
}

fn cpu_time() -> Duration {
    ClockId::CLOCK_PROCESS_CPUTIME_ID.now().map(Duration::from).unwrap_or_default()
}
