"""What a pool of workers offers, and the pool of threads."""

from concurrent.futures import Future, ThreadPoolExecutor
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from ..two_view.batch import BatchTask


class Pool(Protocol):
    @property
    def workers(self) -> int: ...

    @property
    def batch_pairs(self) -> int:
        """The most pairs in a batch: enough to hide the cost of handing it over."""

    def submit(self, task: BatchTask) -> Any: ...

    def result(self, future: Any) -> Any: ...

    def close(self) -> None: ...


class Threads:
    """The kernels for batches, and PoseLib, release the GIL.

    The calling thread is one of the workers: instead of waiting for a result it runs the next batch itself. With a
    thread more, short runs spend their time waking each other.
    """

    batch_pairs = 96

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._waiting: SimpleQueue[tuple[Future[Any], BatchTask]] = SimpleQueue()
        self._helpers = ThreadPoolExecutor(workers - 1, "simfitpp") if workers > 1 else None

    def _run_next(self) -> bool:
        try:
            future, task = self._waiting.get_nowait()
        except Empty:
            return False
        try:
            future.set_result(task.run())
        except BaseException as error:
            future.set_exception(error)
            raise
        return True

    def submit(self, task: BatchTask) -> Any:
        future: Future[Any] = Future()
        self._waiting.put((future, task))
        if self._helpers:
            self._helpers.submit(self._run_next)
        return future

    def result(self, future: Any) -> Any:
        while not future.done() and self._run_next():
            pass
        return future.result()

    def close(self) -> None:
        if self._helpers:
            self._helpers.shutdown(cancel_futures=True)
