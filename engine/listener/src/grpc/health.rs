//! The standard health service, `grpc.health.v1.Health`.

use std::time::Duration;

use bytes::Bytes;
use lengthmax_transport::{Code, Prefix, Reader};
use prost::Message;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::Outbox;
use crate::gate::{Compression, Gate, Phase};
use crate::proto::health::{CHECK, HealthCheckRequest, ServingStatus, health_check_response};
use crate::proto::wire::Put;
use crate::routes::{Routes, service_of};
use crate::status::{Reason, Result, Status};

/// The service name with which a probe asks for liveness, not readiness. The two differ because an
/// unready server may be waiting for a repair, and must not be killed.
const LIVENESS: &str = "liveness";
const LONGEST_REQUEST: usize = 4 << 10;
const WATCH_POLL: Duration = Duration::from_millis(500);
/// Up to this many probes at once get `--read-timeout` to send their request or read their reply.
/// Any more get only `SHORT_TIMEOUT`, which is enough for a real one. So stalled probes can neither
/// fill memory nor keep other probes out.
const SLOW_PROBES: usize = 1024;
const SHORT_TIMEOUT: Duration = Duration::from_millis(100);

pub struct Health {
    gate: &'static Gate,
    routes: &'static Routes,
    slow_probes: Semaphore,
    /// A permit for each open watch. The limit is `--max-streams`, counted apart from the streams.
    watches: Semaphore,
}

impl Health {
    pub fn new(gate: &'static Gate, routes: &'static Routes) -> Self {
        let watches = Semaphore::new(gate.settings.max_streams.min(Semaphore::MAX_PERMITS));
        Self { gate, routes, slow_probes: Semaphore::new(SLOW_PROBES), watches }
    }

    pub async fn check(&self, body: Reader, outbox: &Outbox) -> Result<()> {
        match self.status(&self.in_time(service_in(body)).await?) {
            ServingStatus::ServiceUnknown => Err(Status::new(Code::NotFound, "no such service")),
            status => self.in_time(outbox.send(reply(status))).await,
        }
    }

    /// Sends the status, and then each change of it. Ends as soon as the server becomes unready in
    /// order to stop, so that a watch never delays the stop.
    pub async fn watch(&self, body: Reader, outbox: &Outbox) -> Result<()> {
        let Ok(_open) = self.watches.try_acquire() else {
            self.gate.row.count_refusal(Reason::MaxStreams);
            return Err(Status::overloaded("too many health watches are open", Reason::MaxStreams));
        };
        let (service, mut sent) = (self.in_time(service_in(body)).await?, None);
        loop {
            let (is_stopping, status) = (self.gate.phase() > Phase::Serving, self.status(&service));
            if sent.replace(status) != Some(status) {
                self.in_time(outbox.send(reply(status))).await?;
            }
            if is_stopping {
                return Ok(());
            }
            let _ = timeout(WATCH_POLL, self.gate.reached(Phase::Unready)).await;
        }
    }

    fn status(&self, service: &str) -> ServingStatus {
        let passes = match service {
            LIVENESS => self.gate.heartbeat.is_alive(),
            "" => self.gate.is_ready(),
            _ if service == service_of(CHECK.path) || self.routes.has_service(service) => {
                self.gate.is_ready()
            }
            _ => return ServingStatus::ServiceUnknown,
        };
        if passes { ServingStatus::Serving } else { ServingStatus::NotServing }
    }

    async fn in_time<T>(&self, transfer: impl Future<Output = Result<T>>) -> Result<T> {
        let may_be_slow = self.slow_probes.try_acquire();
        let time_limit =
            if may_be_slow.is_ok() { self.gate.settings.read_timeout } else { SHORT_TIMEOUT };
        let late = |_| Status::timed_out("the probe stalled for", time_limit, Reason::ReadTimeout);
        tokio::select! {
            biased;
            result = timeout(time_limit, transfer) => result.map_err(late)?,
            () = self.gate.silent_while_draining() => Err(Status::draining()),
        }
    }
}

async fn service_in(mut body: Reader) -> Result<String> {
    let prefix = body.prefix().await?;
    let invalid = || Status::invalid("the request is not a valid HealthCheckRequest");
    if prefix.len > LONGEST_REQUEST {
        return Err(invalid());
    }
    let mut bytes = body.take(prefix.len).await?;
    if prefix.is_compressed {
        bytes =
            Compression::of(&bytes).inflate_up_to(&bytes, LONGEST_REQUEST)?.ok_or_else(invalid)?;
    }
    Ok(HealthCheckRequest::decode(bytes).map_err(|_| invalid())?.service)
}

/// A `HealthCheckResponse`, behind its prefix.
fn reply(status: ServingStatus) -> Bytes {
    let mut reply = vec![0; Prefix::BYTES];
    reply.put_number(health_check_response::STATUS, status as usize);
    reply[Prefix::BYTES - 1] = (reply.len() - Prefix::BYTES) as u8;
    reply.into()
}
