"""The names and contents of the stored records. Names begin with the format's version."""

FORMAT = 1
_PREFIX = f"sbgia:v{FORMAT}"

STAMP = "sbgia:format"
"""The `version` of the format that the store holds. Every format keeps this record as it is."""

DUE = f"{_PREFIX}:due"
"""Each unsolved part's key, with the time at which the reaper should look at it."""

WORKERS = f"{_PREFIX}:workers"
"""Each live worker's name, with the time at which its heartbeat runs out."""

TALLY = f"{_PREFIX}:tally"
"""How many `retries` and `resends` the reapers have made."""


def job(job_id: str) -> str:
    """Timestamps, the count of `missing` parts, then `ending`, `error` and last `document`."""
    return f"{_PREFIX}:job:{job_id}"


def pending(job_id: str) -> str:
    """Each part that the job still needs, with the share of the job's work that is left in it."""
    return f"{_PREFIX}:pending:{job_id}"


def materials(job_id: str) -> str:
    """`kind`, `request`, `engine`, `pointers`, and a copy of each solution, safe from eviction."""
    return f"{_PREFIX}:materials:{job_id}"


def problem(key: str) -> str:
    """An unsolved part: `kind`, `problem`, `engine`, and the `request_id` that first asked."""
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
