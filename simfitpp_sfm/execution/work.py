"""Run a task for each of many pairs: in bounded batches, in order, and with a checkpoint."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from ..options import Options
from ..scene import ImagePair, PairTask
from .checkpoint import Checkpoint, Record
from .pool import Pool, Threads

AnyRecord = TypeVar("AnyRecord", bound=Record)
Batch = dict[ImagePair, PairTask]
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


class Work:
    """Only the calling thread reads and writes; the pool sees arrays."""

    def __init__(self, pool: Pool, checkpoint: Checkpoint | None = None) -> None:
        self._pool, self._checkpoint = pool, checkpoint
        self.resumed = Counter[str]()  # for each step, the pairs taken from the checkpoint

    def run(
        self,
        step: str,
        kind: type[AnyRecord],
        pairs: Sequence[ImagePair],
        task: Callable[[ImagePair], PairTask],
        advance: Callable[[int], object],
    ) -> dict[ImagePair, AnyRecord]:
        """The result of each pair's task. `step` names the results, which are of `kind`, in the checkpoint."""
        saved = self._checkpoint.load(step, pairs) if self._checkpoint else ()
        results: dict[ImagePair, AnyRecord] = {pair: kind.from_json(values) for pair, values in saved}
        self.resumed[step] += len(results)
        advance(len(results))
        try:
            for pair, record in self._results([pair for pair in pairs if pair not in results], task):
                results[pair] = record
                if self._checkpoint:
                    self._checkpoint.add(step, pair, record)
                advance(1)
        except (KeyboardInterrupt, SystemError):
            if self._checkpoint:
                with suppress(OSError):
                    self._checkpoint.save()
            raise
        if self._checkpoint:
            self._checkpoint.catch_up()
        return {pair: results[pair] for pair in pairs}

    def run_unsaved(self, pairs: Sequence[ImagePair], task: Callable[[ImagePair], PairTask]) -> dict[ImagePair, Any]:
        return dict(self._results(pairs, task))

    def _results(
        self, pairs: Sequence[ImagePair], task: Callable[[ImagePair], PairTask]
    ) -> Iterator[tuple[ImagePair, Any]]:
        running: deque[tuple[list[ImagePair], Any]] = deque()

        def collect() -> Iterator[tuple[ImagePair, Any]]:
            batch, future = running.popleft()
            return zip(batch, self._pool.result(future), strict=True)

        for batch in self._batches(pairs, task):
            running.append((list(batch), self._pool.submit(list(batch.values()))))
            if len(running) > 3 * self._pool.workers:
                yield from collect()
        while running:
            yield from collect()

    def _batches(self, pairs: Sequence[ImagePair], task: Callable[[ImagePair], PairTask]) -> Iterator[Batch]:
        """Batches shrink towards the end, so that the workers finish together."""
        batch, matches = Batch(), 0
        for done, pair in enumerate(pairs, 1):
            batch[pair] = task(pair)
            matches += len(batch[pair].pair.pixels)
            share = (len(pairs) - done) / (1.5 * self._pool.workers)
            if len(batch) >= min(self._pool.batch_pairs, share) or matches >= _BATCH_MATCHES:
                yield batch
                batch, matches = Batch(), 0
