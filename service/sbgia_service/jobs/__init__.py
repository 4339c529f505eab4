"""One life cycle for every kind of job, in both modes.

A kind (`kinds`) turns a request into parts. `service` answers for jobs, in the threads of `pools`.
It ends cheap ones within the request (`at_once`) and opens the others if they fit (`admission`).
`runner` solves their parts, and `reaper` recovers lost ones. Each change of state is one
transaction in `transitions`. All of them work through two interfaces: `store` (SQLite, Redis) and
`queue` (threads, Celery).
"""
