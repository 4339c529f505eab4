"""Kinds of job whose timing a test controls. Run as a script, this is `sbgia` with them added."""

import os
import signal
import time
from pathlib import Path

from pydantic import BaseModel

from sbgia import InputError
from sbgia_service.jobs.kinds import Kind, Part, Plan


class Squares(BaseModel):
    squares: list[int]


def solve(problem, progress):
    """Square a number once the file `open` is in the folder, noting each start and stop there."""
    folder, number = Path(problem["folder"]), problem["number"]
    note(folder / "started", number)
    try:
        while not (folder / "open").exists():
            progress(0.5)
            time.sleep(0.01)
    finally:
        note(folder / "stopped", number)
    if problem["fault"] == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    if problem["fault"] == "refuse":
        raise InputError.at("/numbers", "these cannot be squared")
    if problem["fault"] == "bug":
        raise RuntimeError("a private detail")
    return {"square": number**2}


def note(path, number):
    with path.open("a") as file:
        file.write(f"{number}\n")


def plan(request, pause):
    shared = {"folder": request["folder"], "fault": request.get("fault")}
    while "planning" in request and not Path(request["folder"], "planned").exists():
        note(Path(request["folder"], f"planning {request['planning']}"), 0)
        pause()
        time.sleep(0.01)
    shared["padding"] = "x" * request.get("padding", 0)
    cost = request.get("seconds", 0.1), request.get("exact", False)
    parts = [Part("squares", shared | {"number": n}, *cost) for n in request["numbers"]]
    return Plan(parts, lambda solutions: Squares(squares=[s["square"] for s in solutions]))


SQUARES = Kind("squares", plan, solve)
PATIENT = Kind("patient", plan, patient_waits=True)

if __name__ == "__main__":
    from sbgia_service.api import server
    from sbgia_service.api.endpoints import Endpoint, endpoints
    from sbgia_service.cli import main
    from sbgia_service.compute import KINDS

    toys = {kind.name: kind for kind in (SQUARES, PATIENT)}
    KINDS.update(toys)
    routes = [Endpoint(f"/{name}", name, "Square numbers", dict, Squares, {}) for name in toys]
    server.endpoints = lambda: [*endpoints(), *routes]
    main()
