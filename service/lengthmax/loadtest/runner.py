"""A load test from start to end: warm up, measure, then check every answer."""

import asyncio
import multiprocessing
import signal
import time
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from itertools import cycle, islice

import uvloop

from lengthmax.client import AsyncClient, CallError, Client, Connection, InvalidRequestError
from lengthmax.loadtest.plan import Plan
from lengthmax.loadtest.report import Report, Tally
from lengthmax.loadtest.senders import SENDERS, Sender
from lengthmax.loadtest.traffic import Case, Traffic

WRONG = "WRONG_ROUND_TRIP"
UNCHECKED = "CHECK_FAILED"
CHECKS_IN_FLIGHT = 8
START_TIMEOUT = 120


def run(connection: Connection, texts: Sequence[str], plan: Plan) -> Report:
    """Load the server with `texts`, over and over. Raises if it refuses even one lone call."""
    with Client(connection, vocabulary=plan.vocabulary) as client:
        client.count(texts[0])
    if plan.processes == 1:
        return Report.of(plan, [_generate(connection, texts, plan, lambda: None)])
    # Spawned, because a process that has used gRPC cannot safely fork.
    context = multiprocessing.get_context("spawn")
    with (
        context.Manager() as manager,
        context.Pool(plan.processes, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool,
    ):
        ready = manager.Barrier(plan.processes, timeout=START_TIMEOUT).wait
        work = [(connection, texts, share, ready) for share in plan.shares()]
        return Report.of(plan, pool.starmap(_generate, work, chunksize=1))


def _generate(
    connection: Connection, texts: Sequence[str], plan: Plan, wait_for_others: Callable[[], object]
) -> Tally:
    wait_for_others()
    return uvloop.run(_measure(connection, texts, plan))


async def _measure(connection: Connection, texts: Sequence[str], plan: Plan) -> Tally:
    async with AsyncExitStack() as stack:
        senders = [SENDERS[plan.mode](connection, plan.vocabulary) for _ in range(plan.connections)]
        for sender in senders:
            stack.push_async_callback(sender.close)
        cases = _cases(senders[0], texts, plan.texts_per_call)

        async def load(duration: float) -> Traffic:
            for case in cases:
                case.answers.clear()
            traffic = Traffic(senders, cases, connection.timeout)
            if plan.rate:
                await traffic.open_loop(plan.rate, duration)
            else:
                await traffic.closed_loop(plan.concurrency, duration)
            return traffic

        if plan.warmup:
            await load(plan.warmup)
        start, cpu_start = time.perf_counter(), time.process_time()
        traffic = await load(plan.duration)
        tally = Tally(
            seconds=time.perf_counter() - start,
            cpu_seconds=time.process_time() - cpu_start,
            latencies=traffic.latencies,
            lags=traffic.lags,
            errors=traffic.errors,
        )
    async with AsyncClient(connection) as client:
        await _review(cases, senders[0], tally, client if plan.check else None)
    return tally


def _cases(sender: Sender, texts: Sequence[str], per_call: int) -> list[Case]:
    endless = cycle(texts)
    groups = [list(islice(endless, per_call)) for _ in range(max(1, len(texts) // per_call))]
    return [Case(group, sender.prepare(group)) for group in groups]


async def _review(
    cases: Sequence[Case], sender: Sender, tally: Tally, client: AsyncClient | None
) -> None:
    """Count the bytes and tokens of all answers and, given a client, decode each distinct one."""
    answers = ((case.texts, answer) for case in cases for answer in case.answers)

    async def reviewer() -> None:
        for texts, answer in answers:
            vocabulary_id, rows = sender.read(answer.reply)
            tally.vocabulary_ids.add(vocabulary_id)
            tally.text_bytes += answer.times * sum(len(text.encode()) for text in texts)
            tally.tokens += answer.times * sum(map(len, rows))
            if client is None:
                continue
            # Once a check cannot be made, trying thousands more would only take as many timeouts.
            if UNCHECKED in tally.errors:
                fault: str | None = UNCHECKED
            else:
                fault = await _fault(client.with_vocabulary(vocabulary_id), texts, rows)
            if fault:
                tally.errors[fault] += answer.times
            else:
                tally.checked += answer.times

    await asyncio.gather(*(reviewer() for _ in range(CHECKS_IN_FLIGHT)))


async def _fault(
    client: AsyncClient, texts: Sequence[str], rows: Sequence[Sequence[int]]
) -> str | None:
    try:
        decoded = [await client.decode(ids) for ids in rows]
    except CallError as error:
        return WRONG if type(error) is InvalidRequestError else UNCHECKED
    return None if decoded == list(texts) else WRONG
