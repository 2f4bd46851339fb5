"""Timing our function beside a peer's, and printing the result as a Markdown table."""

import os
import platform
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

HEADER = "| Work | Peer | Ours | Peer's | Ratio | Target | Evidence |\n|---|---|---|---|---|---|---|"
_FEWEST_ROUNDS = 7
_SECONDS, _TURN = 5.0, 0.05  # the least time for a race, and for one side's turn in it


@dataclass(frozen=True)
class Race:
    """`peers` holds each way to use the peer, by name; the fastest counts.

    `judge` takes our answer and the peer's, and returns whether ours is as good, with the evidence. A peer
    that would take too long does a part of the work, and its time is multiplied by `peer_scale`.
    """

    work: str
    ours: Callable[[], Any]
    peers: dict[str, Callable[[], Any]]
    judge: Callable[[Any, Any], tuple[bool, str]]
    peer_scale: float = 1.0


def row(race: Race, target: float) -> tuple[str, bool]:
    """The table's row, and whether our answer was as good as the peer's."""
    sides = [race.ours, *race.peers.values()]
    answers = [side() for side in sides]  # this also compiles and warms each side
    seconds = _median_seconds(sides)
    fastest = min(range(1, len(sides)), key=seconds.__getitem__)
    seconds[fastest] *= race.peer_scale
    as_good, evidence = race.judge(answers[0], answers[fastest])
    ratio = seconds[fastest] / seconds[0]
    cells = (
        race.work,
        list(race.peers)[fastest - 1],
        _duration(seconds[0]),
        _duration(seconds[fastest]),
        f"{ratio:,.{1 if ratio < 100 else 0}f}×" if as_good else "not counted: our answer is worse",
        f"{target:g}×, {'met' if as_good and ratio >= target else '**missed**'}",
        evidence,
    )
    return f"| {' | '.join(cells)} |", as_good


def _median_seconds(sides: list[Callable[[], Any]]) -> list[float]:
    """The sides take turns, so that a busy moment slows them alike."""
    rounds, deadline = [], time.perf_counter() + _SECONDS
    while len(rounds) < _FEWEST_ROUNDS or time.perf_counter() < deadline:
        rounds.append([_seconds(side) for side in sides])
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def _seconds(work: Callable[[], Any]) -> float:
    """Processor time a call. On a busy machine, clock time would charge the longer call for more interruptions.

    A short call is repeated, or its time would be that of refilling the caches that the other side emptied.
    """
    started, calls = time.process_time(), 0
    while (spent := time.process_time() - started) < _TURN:
        batch = 1 + calls // 4  # reading this clock takes as long as the shortest calls
        for _ in range(batch):
            work()
        calls += batch
    return spent / calls


def _duration(seconds: float) -> str:
    if seconds < 1e-4:
        return f"{1e6 * seconds:.3g} µs"
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def named(package: str) -> str:
    return f"{package} {version(package)}"


def hardware() -> str:
    described = Path("/proc/cpuinfo").read_text().splitlines() if platform.system() == "Linux" else []
    models = [line.partition(":")[2].strip() for line in described if line.startswith("model name")]
    wide = ", with AVX-512" if any("avx512f" in line for line in described) else ""
    return (
        f"{models[0] if models else platform.machine()} ({os.cpu_count()} cores{wide}), {platform.system()}, "
        f"Python {platform.python_version()}, {', '.join(map(named, ('numpy', 'scipy', 'numba')))}"
    )
