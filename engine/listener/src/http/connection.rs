//! One HTTP/1.1 connection.

use std::convert::Infallible;
use std::rc::Rc;
use std::time::Duration;

use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1::Builder;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use lengthmax_transport::Io;
use tokio::select;

use super::Server;
use crate::gate::{Phase, SILENCE_WHILE_DRAINING};
use crate::net::{Protocol, Socket, handshake, linger, secure};
use crate::os::lock;

/// The first byte of a TLS handshake, with which no HTTP request begins.
const TLS_HANDSHAKE: u8 = 0x16;
const LINGER_IN_SILENCE: Duration = Duration::from_millis(300);
const LARGEST_HEADERS: usize = 64 << 10;

impl Server {
    /// TLS and plain connections share the port, since probes have no client certificate.
    pub async fn serve(self: Rc<Self>, socket: Socket) {
        let (gate, connection) = (self.gate, socket.connection.clone());
        let Some(Some(first)) = handshake(gate, socket.first_byte()).await else { return };
        let mut io: Box<dyn Io> = match first {
            TLS_HANDSHAKE => match handshake(gate, secure(gate, socket, Protocol::Http)).await {
                Some(Ok(io)) => io,
                _ => return,
            },
            _ => Box::new(socket),
        };
        let evades_tls = first != TLS_HANDSHAKE && lock(&gate.tls).is_some();
        let service = service_fn(|request: Request<Incoming>| {
            let ((head, body), arrived) = (request.into_parts(), connection.arrival.get());
            let (server, occupied) = (self.clone(), connection.occupy());
            async move {
                let _occupied = occupied;
                Ok::<_, Infallible>(server.respond(head, body, arrived, evades_tls).await)
            }
        });
        let mut http1 = Builder::new()
            .title_case_headers(true)
            .max_buf_size(LARGEST_HEADERS)
            .serve_connection(TokioIo::new(&mut io), service);

        let serving = async {
            select! {
                biased;
                _ = &mut http1 => {}
                () = gate.reached(Phase::Closing) => {
                    std::pin::Pin::new(&mut http1).graceful_shutdown();
                    select! {
                        biased;
                        _ = &mut http1 => {}
                        () = connection.quiet_for(SILENCE_WHILE_DRAINING) => {}
                    }
                }
            }
        };
        select! {
            biased;
            () = serving => drop(http1),
            () = connection.idle_for(gate.settings.idle_timeout) => return,
        }
        select! {
            () = linger(io) => {}
            // Unlike a gRPC caller, this one sends nothing while it reads its reply, so a short
            // silence is enough.
            () = connection.quiet_for(LINGER_IN_SILENCE) => {}
            () = connection.idle_for(gate.settings.idle_timeout) => {}
        }
    }
}
