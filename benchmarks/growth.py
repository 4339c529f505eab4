"""How time and memory grow with the work, and how near the SBGIA is to only drawing numbers."""

import multiprocessing
from collections.abc import Callable
from functools import partial

import numpy as np

import sbgia
from benchmarks.measure import duration, peak_megabytes, seconds, threads
from benchmarks.simulation_speed import design
from sbgia.sampling.normal import normal_quantile
from sbgia.sampling.streams import Stream


def unit(method: object, discount: float = 0.8, **fields: object) -> sbgia.IndexResult:
    arm = sbgia.Gaussian(mean=0, n=1, sd=1)
    return sbgia.index(arm, discount=discount, method=method, **fields)


def by_tolerance(method: str, discount: float, tolerance: float | None) -> None:
    if not unit(method, discount, tolerance=tolerance).converged:
        raise RuntimeError(f"{method} stopped short of its tolerance, so its time means nothing")


def by_levels(levels: int) -> None:
    unit({"name": "sbgia", "levels": levels}, tolerance=0.002)


def by_paths(paths: int) -> None:
    unit({"name": "sbgia", "levels": 3}, tolerance=1e-9, max_paths=paths)


def by_states(states: int) -> None:
    random = np.random.default_rng(0)
    moves, rewards = random.dirichlet(np.ones(states), states), random.random(states)
    sbgia.table(sbgia.MarkovChain(transitions=moves, rewards=rewards), discount=0.9)


def by_replications(replications: int) -> None:
    sbgia.simulate(design(replications))


SERIES: dict[str, tuple[Callable, tuple]] = {
    "`calibration` at 0.99, by tolerance": (
        partial(by_tolerance, "calibration", 0.99),
        (1e-4, 3e-5, 1e-5),
    ),
    "`bracket` at 0.8, by tolerance": (partial(by_tolerance, "bracket", 0.8), (3e-3, 3e-4, 3e-5)),
    "`sbgia` at 0.8, by tolerance": (partial(by_tolerance, "sbgia", 0.8), (3e-3, 3e-4, 3e-5)),
    "`calibration`, by discount": (
        partial(by_tolerance, "calibration", tolerance=None),
        (0.9, 0.99, 0.999),
    ),
    "`bracket`, by discount": (
        partial(by_tolerance, "bracket", tolerance=None),
        (0.9, 0.99, 0.999),
    ),
    "`sbgia`, by K": (by_levels, (2, 3, 4)),
    "`sbgia` at K = 3, by paths": (by_paths, (16_384, 65_536, 163_840)),
    "a dense chain, by states": (by_states, (200, 1000, 2000)),
    "an FLGI simulation, by replications": (by_replications, (1000, 3000, 10_000)),
}


def cell(work: Callable, smallest: object, size: object) -> str:
    work(smallest)  # loads the kernels
    return f"{size:,g}: {duration(seconds(partial(work, size)))}, {peak_megabytes():.0f} MB"


def near_the_floor() -> None:
    paths, pulls = 2**20, 38
    run = seconds(partial(unit, "sbgia", tolerance=1e-9, max_paths=paths))
    stream, random = Stream.seeded(0).child(group=1024), np.random.default_rng(0)
    ours = seconds(
        lambda: [normal_quantile(stream.uniforms(pulls, 1, 1024)).size for _ in range(1024)]
    )
    numpy = seconds(lambda: [random.standard_normal((pulls, 1024)).size for _ in range(1024)])
    each = [f"{1e9 * time / (paths * pulls):.1f} ns" for time in (run, ours, numpy)]
    print(
        "\nOne step of one SBGIA path: {}. Drawing its normal alone: {}; in NumPy, {}.".format(
            *each
        )
    )


def main() -> None:
    print("| work | small | larger | largest |\n" + "| --- " * 4 + "|")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as fresh:
        for title, (work, sizes) in SERIES.items():
            cells = [fresh.apply(cell, (work, sizes[0], size)) for size in sizes]
            print(f"| {title} | {' | '.join(cells)} |", flush=True)
    near_the_floor()


if __name__ == "__main__":
    with threads(1):
        main()
