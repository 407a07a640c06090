"""auto against the fastest of the sparse peers, on one problem object and by one stopping test."""

import multiprocessing
from collections.abc import Callable
from contextlib import suppress
from statistics import geometric_mean
from typing import NamedTuple

from gmcg_cli._model.problem import Problem
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.outcome import Outcome
from gmcg_cli._solver.solve import solve

PEERS = {"Ipopt, tuned": ("ipopt", '{"preset": "tuned"}'), "Uno": ("uno", "{}"), "Ipopt": ("ipopt", "{}")}
IPOPTS = {name: peer for name, peer in PEERS.items() if peer[0] == "ipopt"}
_GRACE = 3  # seconds, for what a solve does outside its clock


class Race(NamedTuple):
    ours: Outcome
    peer: str | None  # None if no peer converged
    theirs: Outcome | None

    @property
    def ratio(self) -> float | None:
        return self.theirs.wall / self.ours.wall if self.theirs and self.ours.status == "converged" else None


def race(
    problem: Problem,
    repeats: int,
    limit: float,
    peers: dict[str, tuple[str, str]] = PEERS,
    solve_peer: Callable[[Problem, str, Options], Outcome | None] = solve,
) -> Race:
    """The best of the repeats, for which all take turns. A peer is stopped once it is behind the best so far."""
    ours, peer, theirs = [], None, None
    for _ in range(repeats):
        ours.append(solve(problem, "auto", Options(time_limit=limit)))
        for name, (method, passed) in peers.items():
            outcome = solve_peer(problem, method, Options(time_limit=theirs.wall if theirs else limit, passed=passed))
            if outcome and outcome.status == "converged" and (theirs is None or outcome.wall < theirs.wall):
                peer, theirs = name, outcome
        if theirs is None:
            break
    return Race(min(ours, key=lambda outcome: outcome.wall), peer, theirs)


def solve_apart(problem: Problem, method: str, options: Options) -> Outcome | None:
    """In a forked child, since a time limit cannot interrupt an iteration. None if it had to be killed, or crashed."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(solve(problem, method, options)))
    child.start()
    sender.close()
    try:
        with receiver, suppress(EOFError):
            return receiver.recv() if receiver.poll(options.time_limit and options.time_limit + _GRACE) else None
        return None
    finally:
        child.kill()
        child.join()


def mean_ratio(races: list[Race]) -> str:
    ours, theirs = sum(each.ours.status == "converged" for each in races), sum(bool(each.peer) for each in races)
    counts = f"Of {len(races)}, auto solved {ours} and a peer {theirs}."
    if ratios := [each.ratio for each in races if each.ratio]:
        return f"{counts} Geometric mean of the ratio over the {len(ratios)} in common: {geometric_mean(ratios):.2f}."
    return counts
