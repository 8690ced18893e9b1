"""Run a task for each batch of many pairs: with a bounded number under way, in order, and with a checkpoint."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ..options import Options
from ..scene import ImagePair
from ..two_view.batch import BatchTask
from .ahead import ensure_compiled, ensure_more
from .checkpoint import Checkpoint, Codec
from .pool import Pool, Threads
from .signatures import RARE

Task = Callable[[Sequence[ImagePair]], BatchTask]
Results = Iterator[tuple[Sequence[ImagePair], Any]]  # batches, each with its task's result

_MOST_MATCHES = 50_000  # in a batch of several pairs, which bounds the memory in flight
_FEWEST_PAIRS = 3  # fewer take about as long to hand over as to do


@contextmanager
def open_pool(options: Options) -> Iterator[Pool]:
    ensure_compiled(options.threads, announce=options.progress)
    if options.method != "default" or options.chosen_estimator != "fast":
        ensure_more(RARE, announce=options.progress)
    if options.scheduler is None:
        pool: Pool = Threads(options.threads)
    else:
        from .cluster import Cluster

        pool = Cluster(options.scheduler, options.chosen_estimator)
    try:
        yield pool
    except SystemError as error:  # how Ctrl-C comes out when it strikes while a kernel hands back its arrays
        cause: BaseException | None = error
        while cause and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__cause__ or cause.__context__
        raise (cause or error) from None
    finally:
        pool.close()


class Work:
    """Only the calling thread reads and writes, while the pool works on arrays."""

    def __init__(self, pool: Pool, num_matches: Mapping[ImagePair, int], checkpoint: Checkpoint | None = None) -> None:
        self._pool, self._num_matches, self._checkpoint = pool, num_matches, checkpoint
        self.resumed = Counter[str]()  # for each step, the pairs taken from the checkpoint

    def run(self, step: str, codec: Codec, pairs: Sequence[ImagePair], task: Task) -> Results:
        """`step` names the results in the checkpoint. Those that it holds come first."""
        if not self._checkpoint:
            yield from self.run_unsaved(pairs, task)
            return
        batch: Sequence[ImagePair]
        done: set[ImagePair] = set()
        for batch, values in self._checkpoint.load(step, pairs):
            done.update(batch)
            yield batch, codec.from_json(values)
        self.resumed[step] += len(done)
        try:
            for batch, result in self.run_unsaved(
                [pair for pair in pairs if pair not in done] if done else pairs, task
            ):
                self._checkpoint.add(step, batch, codec, result)
                yield batch, result
        except (KeyboardInterrupt, SystemError, GeneratorExit):
            with suppress(OSError):
                self._checkpoint.save()
            raise
        self._checkpoint.catch_up()

    def run_unsaved(self, pairs: Sequence[ImagePair], task: Task) -> Results:
        running: deque[tuple[Sequence[ImagePair], Any]] = deque()
        for batch in self._batches(pairs):
            running.append((batch, self._pool.submit(task(batch))))
            if len(running) > 3 * self._pool.workers:
                batch, future = running.popleft()
                yield batch, self._pool.result(future)
        for batch, future in running:
            yield batch, self._pool.result(future)

    def _batches(self, pairs: Sequence[ImagePair]) -> Iterator[Sequence[ImagePair]]:
        """Batches shrink towards the end, so that the workers finish together."""
        totals, start = np.cumsum([0, *map(self._num_matches.__getitem__, pairs)]), 0
        while start < len(pairs):
            fitting = int(totals.searchsorted(totals[start] + _MOST_MATCHES, side="right")) - 1 - start
            share = (len(pairs) - start) // (2 * self._pool.workers - 1)
            size = max(1, min(max(share, _FEWEST_PAIRS), fitting, self._pool.batch_pairs))
            yield pairs[start : start + size]
            start += size
