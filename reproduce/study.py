"""One reproduction's settings, and the runs and results that its parts share."""

import hashlib
import threading
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

import hkverify as hk
from reproduce.paper import Setup, Sizes, initial_state
from reproduce.workers import progress_bar, say

Item = TypeVar("Item")
Value = TypeVar("Value")

#: The paper's estimator. It is named in full, so that the library's defaults have no say in it.
AS_IN_THE_PAPER: dict[str, Any] = {
    "sampling": "sqrt-husimi",
    "points": "random",
    "discard_above": None,
}


def one_engine(engine: str = "auto") -> str:
    """The engine for all runs of a study. "auto" is the compiled one, if that works here.

    Left to each run, the many small ones would all find that compiling does not repay.
    """
    if engine == "numpy":
        return engine
    problem = hk.Harmonic(1.0), initial_state(1)
    try:
        hk.propagate(
            *problem, dt=1.0, steps=0, trajectories=1, observe={"e": hk.Ensemble()}, engine="numba"
        )
    except ValueError as error:
        if engine == "numba":
            raise
        say(f"{error}. Going on with the NumPy engine, which is far slower.")
        return "numpy"
    return "numba"


@dataclass(eq=False)
class Study:
    sizes: Sizes
    seed: int
    engine: str = field(default_factory=one_engine)
    workers: int = 1
    #: Runs each run's batches, on a cluster.
    executor: Executor | None = None
    #: Runs the items of `map`, in place of threads.
    processes: Executor | None = None
    setup: Setup = field(default_factory=Setup)
    _results: dict[Hashable, Any] = field(default_factory=dict, init=False)
    _stopped: bool = field(default=False, init=False)

    def seed_for(self, *label: object) -> int:
        """Each label has its own stream, so no result depends on what else was computed."""
        return int.from_bytes(hashlib.sha256(repr((self.seed, *label)).encode()).digest()[:16])

    def generator(self, *label: object) -> np.random.Generator:
        return np.random.default_rng(self.seed_for(*label))

    def propagate(self, label: object, *problem: Any, **options: Any) -> hk.Result:
        """`hk.propagate` with the label's seed. Inside `map`, a run keeps to one thread."""
        alone = threading.current_thread() is threading.main_thread()
        return hk.propagate(
            *problem,
            seed=self.seed_for(label),
            engine=self.engine,
            workers=None if self.executor else self.workers if alone else 1,
            executor=self.executor,
            progress=self._check_stop,
            **(AS_IN_THE_PAPER | options),
        )

    def for_worker(self) -> "Study":
        """The same settings, for one thread of another process."""
        return Study(self.sizes, self.seed, self.engine, setup=self.setup)

    def _check_stop(self, done: int, total: int) -> None:
        if self._stopped:
            raise CancelledError

    def map(
        self, label: str, function: Callable[["Study", Item], Value], items: Iterable[Item]
    ) -> list[Value]:
        """`function(study, item)` for each item, on all workers. Both must pickle."""
        with ThreadPoolExecutor(self.workers) as threads, progress_bar(label, "runs") as progress:
            pool, study = (self.processes, self.for_worker()) if self.processes else (threads, self)
            try:
                tasks = [pool.submit(function, study, item) for item in items]
                for done, task in enumerate(tasks):
                    progress(done, len(tasks))
                    task.result()
            except BaseException:
                self._stopped = True
                threads.shutdown(cancel_futures=True)
                self._stopped = False
                raise
        return [task.result() for task in tasks]

    def once(self, function: Callable[..., Value], *arguments: Hashable) -> Value:
        """`function(self, *arguments)`, computed at the first call only."""
        key = (function, *arguments)
        if key not in self._results:
            self._results[key] = function(self, *arguments)
        result: Value = self._results[key]
        return result
