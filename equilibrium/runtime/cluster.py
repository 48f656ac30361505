"""Pieces of work on a Dask cluster."""

from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager

from equilibrium.runtime.errors import WorkFailure
from equilibrium.runtime.parcels import Save, Turn, outcome_of


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise WorkFailure("scheduler: this needs Dask; install pricechase with its 'dask' extra") from None
        self._address = address
        with self._explained():
            self._client = Client(address, set_as_default=False)

    def turns(self, parcel: bytes, pieces: list[range], save: Save) -> Generator[Turn, None, None]:
        """The pieces as they finish. The cluster runs them all."""
        from distributed import as_completed

        client = self._client
        with self._explained():
            # A task, unlike scattered data, is run again if the worker that holds it is lost.
            shared = client.submit(bytes, parcel)
            waiting = {client.submit(outcome_of, shared, items, priority=-i): items for i, items in enumerate(pieces)}
            try:
                for future in as_completed(list(waiting), loop=client.loop):
                    items, outcome = waiting.pop(future), future.result()
                    save(items, outcome)
                    yield items, outcome
            finally:
                for future in waiting:
                    future.release()

    def close(self) -> None:
        self._client.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except (OSError, ValueError, CancelledError, KilledWorker) as error:
            cause = str(error).splitlines()[0] if str(error) else "the work was cancelled"
            raise WorkFailure(f"scheduler {self._address}: {cause}") from None
