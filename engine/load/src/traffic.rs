//! One period of load: when each call starts, and what came back.
//!
//! It sends nothing and never waits, so that tokio here and asyncio in Python can both drive it.

use std::collections::BTreeMap;
use std::mem;
use std::num::NonZeroUsize;
use std::time::{Duration, Instant};

use lengthmax_transport::Code;
use nix::time::ClockId;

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

impl Outcome {
    fn empty(requests: usize) -> Self {
        Self { answers: (0..requests).map(|_| Vec::new()).collect(), ..Self::default() }
    }
}

/// A reply, and how often exactly that came back.
pub struct Answer {
    /// The serialized message.
    pub reply: Vec<u8>,
    /// How many calls had this reply.
    pub times: usize,
}

/// A call to make.
#[derive(Clone, Copy)]
pub struct Call {
    /// The number of its caller, which decides the connection.
    pub caller: usize,
    /// The index of its request.
    pub request: usize,
    /// Latency counts from here. In an open loop that is the planned time, so that a late start
    /// adds to it and is not hidden.
    since: Instant,
}

/// While it [`has_more`](Self::has_more), start the calls that are [`due`](Self::due) and
/// [`pause`](Self::pause). Then wait a while for the open calls, and [`finish`](Self::finish).
pub struct Traffic {
    pace: Pace,
    duration: Duration,
    start: Instant,
    cpu_start: Duration,
    /// The callers that have been due. In an open loop, each makes one call.
    callers: usize,
    sent: usize,
    unanswered: usize,
    outcome: Outcome,
}

impl Traffic {
    /// A period that starts now, and takes turns among this many `requests`.
    pub fn new(pace: Pace, duration: Duration, requests: NonZeroUsize) -> Self {
        let outcome = Outcome::empty(requests.get());
        let (start, cpu_start) = (Instant::now(), cpu_time());
        Self { pace, duration, start, cpu_start, callers: 0, sent: 0, unanswered: 0, outcome }
    }

    /// Whether some calls have yet to be due.
    pub fn has_more(&self) -> bool {
        self.callers < self.all_callers()
    }

    /// The calls to start now.
    pub fn due(&mut self) -> Vec<Call> {
        let (first, now) = (self.callers, Instant::now());
        self.callers = self.all_callers();
        let Pace::Open { rate, max_unanswered } = self.pace else {
            return (first..self.callers).map(|caller| self.call(caller, now)).collect();
        };
        let planned_by_now = ((now - self.start).as_secs_f64() * rate) as usize;
        self.callers = self.callers.min(planned_by_now.saturating_add(1));
        let room = max_unanswered.saturating_sub(self.unanswered);
        let due = first..self.callers;
        self.count_errors("NOT_SENT", due.len().saturating_sub(room));
        let call = |caller| {
            let planned = self.planned(caller);
            self.outcome.lags.push((now - planned).as_secs_f32());
            self.call(caller, planned)
        };
        due.take(room).map(call).collect()
    }

    /// The time until the next call is due, or else until the period ends.
    pub fn pause(&self) -> Duration {
        self.planned(self.callers).saturating_duration_since(Instant::now())
    }

    /// Records how `call` ended. In a closed loop, returns its caller's next call if there is time.
    pub fn end(&mut self, call: Call, reply: Result<&[u8], Code>) -> Option<Call> {
        let now = Instant::now();
        self.unanswered -= 1;
        match reply {
            Ok(reply) => {
                self.outcome.latencies.push((now - call.since).as_secs_f32());
                let answers = &mut self.outcome.answers[call.request];
                match answers.iter_mut().rfind(|answer| answer.reply == reply) {
                    Some(answer) => answer.times += 1,
                    None => answers.push(Answer { reply: reply.to_vec(), times: 1 }),
                }
            }
            Err(code) => self.count_errors(code.name(), 1),
        }
        let goes_on = matches!(self.pace, Pace::Closed { .. }) && now - self.start < self.duration;
        goes_on.then(|| self.call(call.caller, now))
    }

    /// Only unary calls have a deadline of their own, so any still open count as having exceeded it.
    pub fn finish(&mut self) -> Outcome {
        self.count_errors(Code::DeadlineExceeded.name(), self.unanswered);
        let empty = Outcome::empty(self.outcome.answers.len());
        Outcome {
            seconds: self.start.elapsed().as_secs_f64(),
            cpu_seconds: cpu_time().saturating_sub(self.cpu_start).as_secs_f64(),
            ..mem::replace(&mut self.outcome, empty)
        }
    }

    fn all_callers(&self) -> usize {
        match self.pace {
            Pace::Closed { concurrency } => concurrency,
            Pace::Open { rate, .. } => {
                ((rate * self.duration.as_secs_f64()).round() as usize).max(1)
            }
        }
    }

    /// When an open loop's `caller` is due, and at the latest the period's end.
    fn planned(&self, caller: usize) -> Instant {
        let Pace::Open { rate, .. } = self.pace else { return self.start + self.duration };
        self.start + Duration::from_secs_f64(self.duration.as_secs_f64().min(caller as f64 / rate))
    }

    fn call(&mut self, caller: usize, since: Instant) -> Call {
        let request = self.sent % self.outcome.answers.len();
        self.sent += 1;
        self.unanswered += 1;
        Call { caller, request, since }
    }

    fn count_errors(&mut self, kind: &'static str, count: usize) {
        if count > 0 {
            *self.outcome.errors.entry(kind).or_default() += count;
        }
    }
}

fn cpu_time() -> Duration {
    ClockId::CLOCK_PROCESS_CPUTIME_ID.now().map(Duration::from).unwrap_or_default()
}
