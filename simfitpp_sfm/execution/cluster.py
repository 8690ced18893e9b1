"""The pool of workers on Dask distributed. The scheduler gives a lost worker's batches to another."""

import time
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from ..errors import InputError
from ..two_view.batch import BatchTask

CONNECT_SECONDS = 5
WORKER_SECONDS = 30  # without any worker before giving up
_LOST = "The connection to the Dask scheduler was lost; start it again, and run the same command to resume."


class Cluster:
    batch_pairs = 128

    def __init__(self, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError("--scheduler needs Dask; install this package's 'dask' extra.") from error
        self._owned = not isinstance(scheduler, distributed.Client)
        if self._owned and not (isinstance(scheduler, str) and scheduler.strip()):
            raise InputError(
                f"--scheduler is {scheduler!r}; it must be an address such as tcp://host:8786, or a Client."
            )
        try:
            client: Any = distributed.Client
            self._client = (
                client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False) if self._owned else scheduler
            )
            self._client.nthreads()
        except (OSError, ValueError, RuntimeError, OverflowError) as error:
            raise InputError(
                f"Cannot reach the Dask scheduler at {scheduler} ({' '.join(str(error).split())}); "
                "check the address, and that `dask scheduler` runs there."
            ) from error
        try:
            self.workers = self._wait_for_workers(InputError)
            self._check_installs()
        except BaseException:
            self.close()
            raise

    def _wait_for_workers(self, failure: type[Exception]) -> int:
        deadline = time.monotonic() + WORKER_SECONDS
        while not (threads := sum(self._client.nthreads().values())):
            if time.monotonic() > deadline:
                raise failure(
                    f"The Dask scheduler has had no worker for {WORKER_SECONDS} s; start `dask worker` and run again."
                )
            time.sleep(0.2)
        return int(threads)

    def _check_installs(self) -> None:
        try:
            ours = version("simfitpp-sfm")
        except PackageNotFoundError:  # run from a source tree
            return
        answers = self._client.run(version, "simfitpp-sfm", on_error="return")
        # A worker that dies while it is asked says nothing about what is installed.
        others = [worker for worker, found in answers.items() if found != ours and not isinstance(found, OSError)]
        if others:
            raise InputError(f"The Dask worker(s) {', '.join(others)} lack simfitpp-sfm {ours}; install it there.")

    def submit(self, task: BatchTask) -> Any:
        if self._client.status != "running":
            raise OSError(_LOST)
        return self._client.submit(_Batch(task), pure=False)

    def result(self, future: Any) -> Any:
        import distributed

        try:
            while not self._finishes_soon(future):
                self.workers = self._wait_for_workers(OSError)
            return future.result()
        except distributed.KilledWorker as error:
            raise OSError("Several Dask workers died on one batch; check their logs, and run again.") from error
        except distributed.CancelledError as error:
            raise OSError(_LOST) from error

    @staticmethod
    def _finishes_soon(future: Any) -> bool:
        """Waits apart from fetching the result, so that a task's own TimeoutError is not taken for ours."""
        import distributed

        with suppress(distributed.TimeoutError):
            future.exception(timeout=2)
        return bool(future.done())

    def close(self) -> None:
        if self._owned:
            self._client.close()


class _Batch:
    """Opaque to Dask, which would otherwise search every argument for futures."""

    def __init__(self, task: BatchTask) -> None:
        self._task = task

    def __call__(self) -> Any:
        return self._task.run()
