"""Training jobs: a queue in the state folder, and the processes that work it off.

`JobQueue` holds the jobs, a `Runner` in each server process claims them, and `trainer` is the
process that it starts for each. A job's `Order` is what the caller asked for, and never changes.
Its `Job` record says how it is going.

Replicas are upgraded one at a time, so some that share the folder may run the first release of
lengthmax. Where a comment names "the first release", the code is there to work beside those.
"""

from lengthmax.server.jobs.orders import Order
from lengthmax.server.jobs.queue import JobQueue
from lengthmax.server.jobs.records import Job, JobState
from lengthmax.server.jobs.runner import Runner
from lengthmax.server.jobs.settings import JobSettings

__all__ = ["Job", "JobQueue", "JobSettings", "JobState", "Order", "Runner"]
