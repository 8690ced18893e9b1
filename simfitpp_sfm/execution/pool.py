"""What a pool of workers offers, and the pool of threads."""

from concurrent.futures import Future, ThreadPoolExecutor
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from ..scene import PairTask


def run_batch(tasks: list[PairTask]) -> list[Any]:
    return [task.run() for task in tasks]


class Pool(Protocol):
    @property
    def workers(self) -> int: ...

    @property
    def batch_pairs(self) -> int:
        """The most pairs in a batch: enough to hide the cost of handing it over."""

    def submit(self, tasks: list[PairTask]) -> Any: ...

    def result(self, future: Any) -> list[Any]: ...

    def close(self) -> None: ...


class Threads:
    """The long kernels and PoseLib release the GIL.

    The calling thread is one of the workers: instead of waiting for a result it runs the next batch itself. With a
    thread more, short runs spend their time waking each other.
    """

    batch_pairs = 32

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._waiting: SimpleQueue[tuple[Future[Any], list[PairTask]]] = SimpleQueue()
        self._helpers = ThreadPoolExecutor(workers - 1, "simfitpp") if workers > 1 else None

    def _run_next(self) -> bool:
        try:
            future, tasks = self._waiting.get_nowait()
        except Empty:
            return False
        try:
            future.set_result(run_batch(tasks))
        except BaseException as error:
            future.set_exception(error)
            raise
        return True

    def submit(self, tasks: list[PairTask]) -> Any:
        future: Future[Any] = Future()
        self._waiting.put((future, tasks))
        if self._helpers:
            self._helpers.submit(self._run_next)
        return future

    def result(self, future: Any) -> list[Any]:
        while not future.done() and self._run_next():
            pass
        return list(future.result())

    def close(self) -> None:
        if self._helpers:
            self._helpers.shutdown(cancel_futures=True)
