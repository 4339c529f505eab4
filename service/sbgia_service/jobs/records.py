"""The names and contents of the stored records.

Format 2 only adds to format 1: backlogs, shared fields, a count of bytes, unread jobs and the
urgent lane. So its names still say v1, and a record without the additions needs no migration.
"""

FORMAT = 2
_PREFIX = "sbgia:v1"

STAMP = "sbgia:format"
"""The `version` of the format that the store holds. Every format keeps this record as it is."""

DUE = f"{_PREFIX}:due"
"""Each queued or running part's key, with the time at which the reaper should look at it."""

BACKLOGS = f"{_PREFIX}:backlogs"
"""Each job with a backlog, with a name for its whole work and how many parts the backlog holds."""

UNREAD = f"{_PREFIX}:unread"
"""Each large job that is finished but not presented, with the time until which it is held."""

WORKERS = f"{_PREFIX}:workers"
"""Each live worker's name, with the time at which its heartbeat runs out."""

TALLY = f"{_PREFIX}:tally"
"""The `bytes` of all unfinished jobs, and how many `retries` and `resends` reapers have made."""


def job(job_id: str) -> str:
    """Timestamps, the count of `missing` parts, then `ending`, `error` and last `document`.

    Also its `lane`, its `bytes`, the `pool` that presents it, and of its backlog the `slices`,
    `unqueued` parts and `unqueued_share` of the work.
    """
    return f"{_PREFIX}:job:{job_id}"


def pending(job_id: str) -> str:
    """Each queued or running part of the job, with the share of the job's work left in it."""
    return f"{_PREFIX}:pending:{job_id}"


def backlog(job_id: str, number: int) -> str:
    """A slice of the `parts` that a large job has yet to queue. The highest number is next."""
    return f"{_PREFIX}:backlog:{job_id}:{number}"


def materials(job_id: str) -> str:
    """`kind`, `request`, `engine` and `pointers`; by key, shared fields and copies of solutions.

    The copies are safe from eviction. The record can be large, so it is read by field.
    """
    return f"{_PREFIX}:materials:{job_id}"


def problem(key: str) -> str:
    """An unsolved part: `kind`, `problem`, `engine`, and the `request_id` that first asked.

    With `shared`, the rest of the problem is under that key in the materials of each watcher.
    So, in time, are the solutions of the parts that the problem `needs`.
    """
    return f"{_PREFIX}:problem:{key}"


def lease(key: str) -> str:
    """A part's `state` (queued, running or released), `lane`, `attempt`, `token` and `due`."""
    return f"{_PREFIX}:lease:{key}"


def watchers(key: str) -> str:
    """The ids of the jobs that need an unsolved part, each with the part's share of its work."""
    return f"{_PREFIX}:watchers:{key}"


def solution(key: str) -> str:
    """A cache entry: `solution`."""
    return f"{_PREFIX}:solution:{key}"
