"""The pool of workers on Dask distributed. The scheduler gives a lost worker's batches to another."""

import pickle
import time
import warnings
from contextlib import suppress
from typing import Any

from ..errors import InputError
from ..two_view.batch import BatchTask
from .parcel import INSTALL, Outcome, Packer, one_line

CONNECT_SECONDS = 5
WORKER_SECONDS = 30  # without any worker before giving up
_LOST = "The connection to the Dask scheduler was lost; start it again, and run the same command to resume."


class Cluster:
    batch_pairs = 128

    def __init__(self, scheduler: Any, estimator: Any) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError("--scheduler needs Dask; install this package's 'dask' extra.") from error
        self._owned = not isinstance(scheduler, distributed.Client)
        if self._owned and not (isinstance(scheduler, str) and scheduler.strip()):
            raise InputError(
                f"--scheduler is {scheduler!r}; it must be an address such as tcp://host:8786, or a Client."
            )
        self._packer = Packer(estimator)
        with warnings.catch_warnings(record=True) as held:  # Dask's table of versions would bury a refusal's one line
            self._connect(scheduler)
        try:
            self.workers = self._wait_for_workers(InputError)
            self._check_workers()
        except BaseException:
            self.close()
            raise
        for warning in held:
            warnings.warn(warning.message, stacklevel=1)

    def _connect(self, scheduler: Any) -> None:
        import distributed

        try:
            client: Any = distributed.Client
            self._client = (
                client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False) if self._owned else scheduler
            )
            self._client.nthreads()
        except (OSError, ValueError, RuntimeError, OverflowError) as error:
            raise InputError(
                f"Cannot reach the Dask scheduler at {scheduler} ({one_line(error)}); "
                "check the address, and that `dask scheduler` runs there."
            ) from error

    def _wait_for_workers(self, failure: type[Exception]) -> int:
        deadline = time.monotonic() + WORKER_SECONDS
        while not (threads := sum(self._client.nthreads().values())):
            if time.monotonic() > deadline:
                raise failure(
                    f"The Dask scheduler has had no worker for {WORKER_SECONDS} s; start `dask worker` and run again."
                )
            time.sleep(0.2)
        return int(threads)

    def _check_workers(self) -> None:
        """Send each worker a parcel without a batch, so that a wrong one is named before any work."""
        answers = self._client.run(pickle.loads, self._packer.pack(None), on_error="return")
        for address, answer in sorted(answers.items()):
            # A worker that dies while it is asked says nothing about its code.
            if not isinstance(answer, OSError) and isinstance(refusal := _outcome(answer), str):
                raise InputError(f"The Dask worker {address} {refusal}")

    def submit(self, task: BatchTask) -> Any:
        if self._client.status != "running":
            raise OSError(_LOST)
        return self._client.submit(pickle.loads, self._packer.pack(task), pure=False)

    def result(self, future: Any) -> Any:
        import distributed

        try:
            while not self._finishes_soon(future):
                self.workers = self._wait_for_workers(OSError)
            answer = future.result()
        except distributed.KilledWorker as error:
            raise OSError("Several Dask workers died on one batch; check their logs, and run again.") from error
        except distributed.CancelledError as error:
            raise OSError(_LOST) from error
        except Exception as error:
            if future.status != "error":
                raise
            answer = error
        if isinstance(outcome := _outcome(answer), str):
            self._check_workers()  # which names the worker, unless it has left or only a batch shows the fault
            raise InputError(f"A Dask worker {outcome}")
        value, traceback = outcome
        if traceback:
            raise value from WorkerTraceback(traceback)
        return value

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


class WorkerTraceback(Exception):
    """Where on the worker an error was raised."""


def _outcome(answer: bytes | BaseException) -> Outcome:
    """Whatever goes wrong in an opened parcel comes back as a value, so an exception means that it did not open."""
    if isinstance(answer, BaseException):
        return f"lacks simfitpp-sfm, or has another release of it ({one_line(answer)}); {INSTALL}"
    outcome: Outcome = pickle.loads(answer)
    return outcome
