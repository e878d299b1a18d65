"""A load test from start to end: warm up, measure, then check every answer."""

import asyncio
import multiprocessing
import signal
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import cycle, islice

import uvloop

from lengthmax._engine import send_load
from lengthmax.client import AsyncClient, CallError, Client, Connection, InvalidRequestError
from lengthmax.errors import LengthmaxError
from lengthmax.load_generator import client_mode
from lengthmax.load_generator.plan import LoadPlan
from lengthmax.load_generator.report import Answer, LoadReport, Tally
from lengthmax.load_generator.target import Target
from lengthmax.v1 import tokenizer_pb2 as pb

# An open loop does not wait for a stalled server, so something else must bound its memory.
MAX_UNANSWERED = 10_000
WRONG = "WRONG_ROUND_TRIP"
UNCHECKED = "CHECK_FAILED"
CHECKS_IN_FLIGHT = 8
START_TIMEOUT = 120
RPCS = {"unary": "Encode", "batch": "EncodeBatch", "stream": "EncodeStream"}


def run(connection: Connection, texts: Sequence[str], plan: LoadPlan) -> LoadReport:
    """Send `texts` to a server over and over, as `plan` says, and report how it did.

    One call is tried first, and raises `CallError` if it fails. Later failures are only counted, in
    the report's `errors`. With several processes, call this under `if __name__ == "__main__"`.
    """
    with Client(connection, vocabulary=plan.vocabulary) as client:
        client.count(texts[0])
    if plan.processes == 1:
        return LoadReport.of(plan, [_generate(connection, texts, plan, lambda: None)])
    # Spawned, because a process that has used gRPC cannot safely fork.
    context = multiprocessing.get_context("spawn")
    with (
        context.Manager() as manager,
        context.Pool(plan.processes, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool,
    ):
        ready = manager.Barrier(plan.processes, timeout=START_TIMEOUT).wait
        work = [(connection, texts, share, ready) for share in plan.shares()]
        return LoadReport.of(plan, pool.starmap(_generate, work, chunksize=1))


def _generate(
    connection: Connection,
    texts: Sequence[str],
    plan: LoadPlan,
    wait_for_others: Callable[[], object],
) -> Tally:
    endless, per_call = cycle(texts), plan.texts_per_call
    calls = [list(islice(endless, per_call)) for _ in range(max(1, len(texts) // per_call))]
    wait_for_others()
    tally, answers = _measure(connection, calls, plan)
    for answer in answers:
        tally.vocabulary_ids.add(answer.vocabulary_id)
        tally.text_bytes += answer.times * sum(len(text.encode()) for text in answer.texts)
        tally.tokens += answer.times * sum(map(len, answer.rows))
    if plan.check:
        uvloop.run(_check(connection, answers, tally))
    return tally


def _measure(
    connection: Connection, calls: Sequence[Sequence[str]], plan: LoadPlan
) -> tuple[Tally, list[Answer]]:
    """Requests are serialized before the run, and each distinct reply is parsed once after it."""
    if plan.mode == "client":
        texts = [text for (text,) in calls]
        measured = uvloop.run(client_mode.send_load(connection, plan, texts, MAX_UNANSWERED))
    else:
        path = f"/lengthmax.v1.Tokenizer/{RPCS[plan.mode]}"
        requests = [_request(texts, plan) for texts in calls]
        try:
            measured = send_load(Target.of(connection), plan, path, requests, MAX_UNANSWERED)
        except OSError as error:
            message = f"cannot load the server at {connection.address}: {error}"
            raise LengthmaxError(message) from None
    tally = Tally(
        seconds=measured["seconds"],
        cpu_seconds=measured["cpu_seconds"],
        latencies=measured["latencies"],
        lags=measured["lags"],
        errors=Counter(measured["errors"]),
    )
    return tally, [
        _answer(texts, reply, times, plan)
        for texts, replies in zip(calls, measured["answers"], strict=True)
        for reply, times in replies
    ]


def _request(texts: Sequence[str], plan: LoadPlan) -> bytes:
    if plan.mode == "batch":
        return pb.EncodeBatchRequest(texts=texts, vocabulary=plan.vocabulary).SerializeToString()
    return pb.EncodeRequest(text=texts[0], vocabulary=plan.vocabulary).SerializeToString()


def _answer(texts: Sequence[str], reply: bytes, times: int, plan: LoadPlan) -> Answer:
    if plan.mode == "client":
        vocabulary_id, ids = client_mode.parse(reply)
        return Answer(texts, vocabulary_id, [ids], times)
    if plan.mode == "batch":
        batch = pb.EncodeBatchResponse.FromString(reply)
        return Answer(texts, batch.vocabulary_id, [result.ids for result in batch.results], times)
    single = pb.EncodeResponse.FromString(reply)
    return Answer(texts, single.vocabulary_id, [single.ids], times)


async def _check(connection: Connection, answers: Sequence[Answer], tally: Tally) -> None:
    """Decode each distinct answer, and count the calls that had it as checked or as wrong."""
    unchecked = iter(answers)
    models: set[str] = set()

    async def checker(client: AsyncClient) -> None:
        for answer in unchecked:
            # Once a check cannot be made, trying thousands more would only take as many timeouts.
            given_up = UNCHECKED in tally.errors
            fault = UNCHECKED if given_up else await _fault(client, answer, models)
            if fault:
                tally.errors[fault] += answer.times
            else:
                tally.checked += answer.times

    async with AsyncClient(connection) as client:
        await asyncio.gather(*(checker(client) for _ in range(CHECKS_IN_FLIGHT)))


async def _fault(client: AsyncClient, answer: Answer, models: set[str]) -> str | None:
    """`models` gathers the ids of the vocabularies that are known to be a model's tokenizer."""
    pinned = client.with_vocabulary(answer.vocabulary_id)
    try:
        if [await pinned.decode(ids) for ids in answer.rows] == list(answer.texts):
            return None
        if answer.vocabulary_id not in models:
            models |= await _model_ids(client)
        if answer.vocabulary_id not in models:
            return WRONG
        # A model's own tokenizer may fold case or drop white space, so its ids need not decode to
        # the text. They only have to equal those that the server gives now, after the load.
        again = await pinned.encode_batch(answer.texts)
    except CallError as error:
        return WRONG if type(error) is InvalidRequestError else UNCHECKED
    return None if again == list(map(list, answer.rows)) else WRONG


async def _model_ids(client: AsyncClient) -> set[str]:
    with suppress(CallError):
        stored = (await client.stats()).vocabularies
        return {entry.id for entry in stored if entry.kind == "huggingface"}
    return set()
