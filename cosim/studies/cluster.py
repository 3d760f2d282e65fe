"""Runs scenarios on a Dask cluster. The files that they need travel with them, so workers need no shared disk."""

import atexit
import copy
import hashlib
import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

from cosim.errors import InputError, Key, RunError
from cosim.master.options import Options
from cosim.master.supervising.supervisor import Supervisor
from cosim.results.result import Result
from cosim.reuse import digest
from cosim.scenario.document import Document
from cosim.studies.pool import Job, Pool, attempt, without_phases

_IN_FLIGHT = 2000
_local = threading.local()


def _files_at(path: Path) -> list[Path]:
    """Return a file, or the modules in the folder of a Python slave."""
    if not path.is_absolute():
        return []
    return [path] if os.path.isfile(path) else sorted(path.glob("*.py"))


def _paths(document: Document) -> dict[Key, Path]:
    return {key: Path(document.get(key)) for key in (*document.files(), *document.module_folders())}


def needed_files(document: Document) -> set[str]:
    """Return the FMUs, tables and maps that a scenario names, and the modules beside its Python slaves."""
    return {str(file) for path in _paths(document).values() for file in _files_at(path)}


def _on_worker(job: tuple[Document, dict[Key, str]], options: Options, *parcels: dict[str, bytes]) -> Result:
    """The job holds the scenario, and by key the places of its files. The parcels hold those files by their places."""
    if not hasattr(_local, "supervisor"):
        _local.supervisor = Supervisor()
        atexit.register(_local.supervisor.close)
    folder, (document, places) = _local.supervisor.folder, copy.deepcopy(job)
    for place, data in (item for parcel in parcels for item in parcel.items()):
        if not (file := folder / place).exists():
            file.parent.mkdir(exist_ok=True)
            file.write_bytes(data)
    for key, place in places.items():
        document.put(key, str(folder / place))
    result = attempt(_local.supervisor, document, options)
    if result.summary["status"] == "interrupted":
        from distributed import Reschedule

        del _local.supervisor  # this worker is being shut down
        raise Reschedule
    return Result(result.summary, rows=result.rows if options.sampling else None)


class Cluster(ExitStack):
    """Takes jobs as a `Pool` does. Dask repeats those of a worker that dies."""

    def __init__(self, address: str) -> None:
        super().__init__()
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask. Install rgpm-cosim with the extra `cluster`.") from None
        try:
            self._client = self.enter_context(Client(address, timeout=10, set_as_default=False))
        except (OSError, ValueError):
            raise InputError(
                f"no Dask scheduler answers at {address}. Start one with `dask scheduler`, or correct the address."
            ) from None
        self._sent = cache(self._send)

    def _send(self, path: Path) -> tuple[str, Any] | None:
        """Return the place that a file or a folder gets on the workers, and its parcel, which outlives any of them."""
        if not (files := _files_at(path)):
            return None
        name = hashlib.sha256(repr([(file.name, digest(file)) for file in files]).encode()).hexdigest()[:16]
        contents = [(f"{name}/{file.name}", file.read_bytes()) for file in files]
        return contents[0][0] if files == [path] else name, self._client.submit(dict, contents, key=f"files-{name}")

    def completed(self, jobs: Iterable[Job]) -> Iterator[tuple[int, Result]]:
        """Yield each job's index and result as it finishes."""
        from distributed import KilledWorker, as_completed

        waiting, indices = iter(jobs), {}
        running = as_completed(loop=self._client.loop)

        def submit(count: int) -> None:
            for index, document, options in islice(waiting, count):
                sent = {key: found for key, path in _paths(document).items() if (found := self._sent(path))}
                job = document, {key: place for key, (place, _) in sent.items()}
                parcels = (parcel for _, parcel in sent.values())
                future = self._client.submit(_on_worker, job, options, *parcels, pure=False)
                indices[future.key] = index
                running.add(future)

        submit(_IN_FLIGHT)
        for future in running:
            try:
                result = future.result()
            except KilledWorker:
                result = without_phases("crash", "Several workers died during this run.")
            except Exception as error:
                raise RunError(
                    f"The cluster failed: {error!r}. Check that each worker has this rgpm-cosim installed."
                ) from None
            yield indices.pop(future.key), result
            submit(1)


def pool_at(scheduler: str | None, workers: int | None) -> Cluster | Pool:
    """Return the cluster at `scheduler`, or else this machine's cores."""
    return Cluster(scheduler) if scheduler else Pool(workers)
