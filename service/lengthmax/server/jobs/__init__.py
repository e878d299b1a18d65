"""Training jobs: a queue in the state folder, and the processes that work it off.

`JobQueue` holds the jobs, a `Runner` in each server process claims them, and `attempt` is the
trainer process that it starts for each. A `JobSpec` is what the caller asked for, and never
changes. The `Job` record says how it is going.
"""

from lengthmax.server.jobs.queue import JobQueue
from lengthmax.server.jobs.records import Job, JobState
from lengthmax.server.jobs.runner import Runner
from lengthmax.server.jobs.spec import JobSpec

__all__ = ["Job", "JobQueue", "JobSpec", "JobState", "Runner"]
