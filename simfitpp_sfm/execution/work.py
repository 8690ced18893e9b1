"""Run a task for each batch of many pairs: with a bounded number under way, in order, and with a checkpoint."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ..options import Options
from ..scene import ImagePair
from ..two_view.batch import Codec, Results, Task
from .ahead import ensure_compiled, ensure_more
from .checkpoint import Checkpoint
from .pool import Pool, Threads
from .progress import Progress
from .signatures import RARE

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
    """The steps' `Workers`. Only the calling thread reads and writes, while the pool works on arrays."""

    def __init__(
        self, pool: Pool, num_matches: Mapping[ImagePair, int], progress: Progress, checkpoint: Checkpoint | None = None
    ) -> None:
        self._pool, self._num_matches, self._progress, self._checkpoint = pool, num_matches, progress, checkpoint
        self.resumed = Counter[str]()  # for each name in the checkpoint, the pairs taken from it

    @contextmanager
    def counting(self, title: str | None, most: int, unit: str = "pair") -> Iterator[Callable[[int], Any]]:
        if not (title and self._progress.shown):
            yield lambda number: None
            return
        with self._progress.bar(title, most, unit) as bar:
            yield bar.update
            bar.total = bar.n  # it is done, though it may have needed fewer

    def run(self, pairs: Sequence[ImagePair], task: Task, saved: tuple[str, Codec] | None = None) -> Results:
        if not (self._checkpoint and saved):
            yield from self._run_unsaved(pairs, task)
            return
        step, codec = saved
        batch: Sequence[ImagePair]
        done: set[ImagePair] = set()
        for batch, values in self._checkpoint.load(step, pairs):
            done.update(batch)
            yield batch, codec.from_json(values)
        self.resumed[step] += len(done)
        try:
            for batch, result in self._run_unsaved(
                [pair for pair in pairs if pair not in done] if done else pairs, task
            ):
                self._checkpoint.add(step, batch, codec, result)
                yield batch, result
        except (KeyboardInterrupt, SystemError, GeneratorExit):
            with suppress(OSError):
                self._checkpoint.save()
            raise
        self._checkpoint.catch_up()

    def _run_unsaved(self, pairs: Sequence[ImagePair], task: Task) -> Results:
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
