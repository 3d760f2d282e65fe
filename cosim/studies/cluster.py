"""Runs scenarios on a Dask cluster. The files that they need travel with them, so workers need no shared disk."""

import atexit
import copy
import hashlib
import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from cosim.errors import InputError, RunError
from cosim.master.options import Options
from cosim.master.supervising.supervisor import Supervisor
from cosim.results.result import Result
from cosim.scenario.document import Document
from cosim.studies.pool import Job, Pool, attempt, without_phases

_IN_FLIGHT = 2000
_local = threading.local()


def needed_files(document: Document) -> set[str]:
    """Return the FMUs, tables and maps that a scenario names, and the modules beside its Python slaves."""
    files = {document.get(key) for key in document.files()}
    files |= {str(module) for key in document.module_folders() for module in Path(document.get(key)).glob("*.py")}
    return {file for file in files if os.path.isabs(file) and os.path.isfile(file)}


def _folder_for(original: str) -> str:
    return hashlib.sha256(os.path.normpath(original).encode()).hexdigest()[:16]


def _portable(path: str) -> str:
    return f"{_folder_for(os.path.dirname(path))}/{os.path.basename(path)}"


def _relocated(document: Document, files: set[str]) -> tuple[Document, list[Any]]:
    """Return a copy whose paths start from the worker's folder, and the keys that hold them."""
    moved = copy.deepcopy(document)
    keys = [key for key in document.files() if document.get(key) in files]
    for key in keys:
        moved.put(key, _portable(document.get(key)))
    for key in document.module_folders():
        moved.put(key, _folder_for(document.get(key)))
    return moved, keys + document.module_folders()


def _on_worker(bundle: dict[str, bytes], name: str, job: tuple[Document, list[Any]], options: Options) -> Result:
    if not hasattr(_local, "supervisor"):
        _local.supervisor = Supervisor()
        atexit.register(_local.supervisor.close)
    folder, (document, keys) = _local.supervisor.folder / name, copy.deepcopy(job)
    if not folder.exists():
        for file, data in bundle.items():
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            (folder / file).write_bytes(data)
    for key in keys:
        document.put(key, str(folder / document.get(key)))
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
        self._files: set[str] = set()

    def send(self, files: Iterable[str]) -> None:
        """Let these files travel with the jobs from now on."""
        self._files = set(files)
        contents = {_portable(file): Path(file).read_bytes() for file in sorted(self._files)}
        whole = b"".join(part for file, data in contents.items() for part in (file.encode(), data))
        self._name = hashlib.sha256(whole).hexdigest()[:16]
        self._bundle = self._client.submit(dict, [*contents.items()], key=f"files-{self._name}")  # outlives its worker

    def completed(self, jobs: Iterable[Job]) -> Iterator[tuple[int, Result]]:
        """Yield each job's index and result as it finishes."""
        from distributed import KilledWorker, as_completed

        waiting, indices = iter(jobs), {}
        running = as_completed(loop=self._client.loop)

        def submit(count: int) -> None:
            for index, document, options in islice(waiting, count):
                job = _relocated(document, self._files)
                future = self._client.submit(_on_worker, self._bundle, self._name, job, options, pure=False)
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


@contextmanager
def running(
    jobs: Iterable[Job], workers: int | None, scheduler: str | None, files: Iterable[str]
) -> Iterator[Iterator[tuple[int, Result]]]:
    """Give each job's index and result as it finishes, on the cluster at `scheduler` or else on this machine."""
    if scheduler:
        with Cluster(scheduler) as cluster:
            cluster.send(files)
            yield cluster.completed(jobs)
    else:
        with Pool(workers) as pool:
            yield pool.completed(jobs)
