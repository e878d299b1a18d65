//! A call that the listener answers itself.

use std::pin::pin;

use bytes::Bytes;
use http::request::Parts;

use super::{Inbox, Outbox};
use crate::api::{NewHandler, Session, VOCABULARY_HEADER};
use crate::gate::{Call, Received, Shape};
use crate::status::Result;

/// Reads the call's request, or each request of a stream, and sends the handler's reply.
pub async fn answer(
    session: Session,
    call: &Call,
    inbox: Inbox<'_>,
    outbox: &Outbox,
) -> Result<()> {
    if call.method.shape != Shape::Unary {
        return Box::pin(answer_each(session, call, inbox, outbox)).await;
    }
    let request = inbox.only().await?;
    reply(session, request, call, outbox).await.map(drop)
}

/// As `answer`, for an adapter. A request header chooses one vocabulary for the whole call, and the
/// reply's headers report its id before any request is answered.
pub async fn adapt(
    handler: NewHandler,
    head: Box<Parts>,
    call: &Call,
    mut inbox: Inbox<'_>,
    outbox: &Outbox,
) -> Result<()> {
    let (mut session, reference) =
        (Session::grpc(call, handler), Session::reference_in(&head.headers));
    drop(head);
    inbox.reading_ahead(pin!(session.pin(reference))).await?;
    outbox.open(session.served_header().map(|id| (VOCABULARY_HEADER, id)))?;
    answer(session, call, inbox, outbox).await
}

async fn answer_each(
    mut session: Session,
    call: &Call,
    mut inbox: Inbox<'_>,
    outbox: &Outbox,
) -> Result<()> {
    while let Some(request) = inbox.next().await? {
        session = inbox.reading_ahead(pin!(reply(session, request, call, outbox))).await?;
        if session.handler.has_ended() {
            return Ok(());
        }
    }
    if session.handler.close() {
        let empty = Received { bytes: Bytes::new(), claim: call.account.empty_claim() };
        reply(session, empty, call, outbox).await?;
    }
    Ok(())
}

async fn reply(
    session: Session,
    request: Received,
    call: &Call,
    outbox: &Outbox,
) -> Result<Session> {
    let (session, reply) = session.answer(call, request).await?;
    outbox.send_within_limits(call, reply).await.map(|()| session)
}
