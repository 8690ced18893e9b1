"""Run a per-pair function over many pairs: in bounded batches, in order, with progress and a checkpoint."""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from tqdm import tqdm

from ..options import Options
from .checkpoint import Checkpoint
from .pool import Pool, Task, Threads

Record = TypeVar("Record", bound=Any)
_BATCH_MATCHES = 50_000  # a batch closes early at this many, which bounds the memory in flight


@contextmanager
def open_pool(options: Options) -> Iterator[Pool]:
    if options.scheduler is None:
        pool: Pool = Threads(options.threads)
    else:
        from .cluster import Cluster

        pool = Cluster(options.scheduler)
    try:
        yield pool
    except SystemError as error:  # how Ctrl-C comes out when it strikes while a kernel hands back its arrays
        cause: BaseException | None = error
        while cause and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__cause__ or cause.__context__
        raise (cause or error) from None
    finally:
        pool.close()


def progress_bar(options: Options, title: str, total: int, items: Iterable[int] | None = None) -> Any:
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    interval = 0.1 if on_terminal else 10  # a log file does not want ten lines a second
    return tqdm(items, title, total, disable=not options.progress, unit="pair", mininterval=interval)


class Work:
    """Only the calling thread reads and writes; the pool sees arrays."""

    def __init__(self, pool: Pool, checkpoint: Checkpoint | None) -> None:
        self._pool, self._checkpoint, self.resumed = pool, checkpoint, 0

    def run(
        self,
        step: str,
        function: Callable[..., Record],
        kind: type[Record],
        pairs: Sequence[int],
        task: Callable[[int], Task],
        advance: Callable[[int], object],
    ) -> dict[int, Record]:
        """`function(*task(pair))` for each pair. `step` names the results, which are of `kind`, in the checkpoint."""
        saved = self._checkpoint.load(step, pairs) if self._checkpoint else ()
        results = {pair: kind.from_json(values) for pair, values in saved}
        self.resumed += len(results) * (step == "verify")
        advance(len(results))
        running: deque[tuple[list[int], Any]] = deque()

        def collect() -> None:
            batch, future = running.popleft()
            for pair, record in zip(batch, self._pool.result(future), strict=True):
                results[pair] = record
                if self._checkpoint:
                    self._checkpoint.add(step, pair, record)
            advance(len(batch))

        try:
            for batch, tasks in self._batches([pair for pair in pairs if pair not in results], task):
                running.append((batch, self._pool.submit(function, tasks)))
                if len(running) > 3 * self._pool.workers:
                    collect()
            while running:
                collect()
        except (KeyboardInterrupt, SystemError):
            if self._checkpoint:
                with suppress(OSError):
                    self._checkpoint.save()
            raise
        return {pair: results[pair] for pair in pairs}

    def _batches(self, pairs: list[int], task: Callable[[int], Task]) -> Iterator[tuple[list[int], list[Task]]]:
        """Batches shrink towards the end, so that the workers finish together."""
        batch, tasks, matches = list[int](), list[Task](), 0
        for done, pair in enumerate(pairs, 1):
            batch.append(pair)
            tasks.append(task(pair))
            matches += len(tasks[-1][0].pixels)
            share = (len(pairs) - done) / (1.5 * self._pool.workers)
            if len(batch) >= min(self._pool.batch_pairs, share) or matches >= _BATCH_MATCHES:
                yield batch, tasks
                batch, tasks, matches = [], [], 0
