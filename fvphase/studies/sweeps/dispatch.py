"""Runs a sweep's members on Dask: on this machine's cores, or on a cluster."""

import ctypes
import importlib
import itertools
import pickle
import threading
import uuid
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import Any

from fvphase.errors import ModelError
from fvphase.problem import checks
from fvphase.studies.sweeps.member import Member, Outcome
from fvphase.studies.user_code import explain, pickle_with_code

Points = Sequence[Mapping[str, float]]
Receiver = Callable[[int, Outcome], None]

CONNECT_SECONDS = 10
# Finished members stay in the workers' memory until they are fetched. So the members that have been
# submitted but not fetched are limited in size and in number, as long as each thread has two.
BYTES_IN_FLIGHT = 2**27
MEMBERS_IN_FLIGHT = 2000


def require(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f'A sweep needs Dask ({error}). In the fvphase checkout, run: pip install ".[dask]". '
            'Elsewhere: pip install "dask[distributed]"'
        ) from None


def connect(address: str) -> Any:
    distributed = require("distributed")
    try:
        # A Client that is given a malformed address hangs when it is freed.
        distributed.comm.get_address_host_port(address)
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ModelError(
            f"No Dask scheduler answers at {address!r} ({error}). "
            "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from None


def check_client(client: Any) -> None:
    if not isinstance(client, require("distributed").Client):
        raise ModelError(
            f"client is {checks.brief(client)}. Give a distributed.Client, such as "
            "Client(cluster) or Client(address), or leave it out to use this machine's cores."
        )
    if client.status != "running":
        raise ModelError(f"The client is {client.status}. Give one that is connected.")


def cores() -> int:
    return require("dask.system").CPU_COUNT


def run_on_threads(member: Member, points: Points, receive: Receiver, workers: int) -> None:
    """Run the members on this machine.

    Threads suffice, since the engine releases the GIL. Processes would need a `__main__` guard.
    """
    running: set[int] = set()
    abandoned = threading.Event()
    running_lock = threading.Lock()

    def task(index: int) -> list[Outcome]:
        try:
            running.add(threading.get_ident())
            return [] if abandoned.is_set() else [member(points[index])]
        finally:
            with running_lock:  # so that no interrupt reaches a thread that is back in the pool
                running.discard(threading.get_ident())

    def finished(key: tuple[str, int], outcome: list[Outcome], *_: Any) -> None:
        # Dask keeps each task's list until all are done, so emptying it frees the memory.
        receive(key[1], outcome.pop())

    graph = {("member", index): (partial(task, index),) for index in range(len(points))}
    with ThreadPoolExecutor(workers, "fvphase-sweep") as pool:
        try:
            # Dask's callbacks are (start, start_state, pretask, posttask, finish).
            callbacks = [(None, None, None, finished, None)]
            require("dask.threaded").get(graph, list(graph), pool=pool, callbacks=callbacks)
        finally:
            abandoned.set()
            with running_lock:
                for thread in list(running):
                    _interrupt(thread)


def _interrupt(thread: int) -> None:
    """Pass Ctrl-C on to a thread. Python gives it to the main one alone."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(
        ctypes.c_ulong(thread), ctypes.py_object(KeyboardInterrupt)
    )


def run_on_cluster(
    member: Member, points: Points, receive: Receiver, client: Any, member_bytes: int
) -> None:
    distributed = require("distributed")
    name = uuid.uuid4().hex
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # Sent as a task, which the scheduler can repeat. Scattered data is lost if its worker dies.
        pickled = client.submit(bytes, _pack(member), key=f"problem-{name}")
    unsent = enumerate(points)
    sent: dict[Any, int] = {}
    finished = distributed.as_completed(loop=client.loop)

    def submit_more(threads: int) -> None:
        wanted = max(2 * threads, 2, min(BYTES_IN_FLIGHT // member_bytes, MEMBERS_IN_FLIGHT))
        for index, point in itertools.islice(unsent, max(wanted - len(sent), 0)):
            future = client.submit(_run_packed, pickled, point, key=(f"member-{name}", index))
            sent[future] = index
            finished.add(future)

    try:
        submit_more(sum(client.nthreads().values()))
        for future in finished:
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                outcome = Outcome("failed", "Each worker that ran it died. It may lack memory.")
            except Exception as error:
                raise _cluster_error(error) from error
            receive(sent.pop(future), outcome)
            future.release()
            submit_more(sum(client.nthreads().values()))
    finally:
        if client.status == "running":
            client.cancel([pickled, *sent])


def _cluster_error(error: Exception) -> Exception:
    return OSError(f"The cluster could not run a member: {explain(error)}")


def _pack(member: Member) -> bytes:
    try:
        return pickle_with_code(member)
    except Exception as error:
        raise ModelError(
            f"The problem cannot be sent to the cluster ({error}). Its functions must not use "
            "open files, locks or connections. Without a client, nothing is sent."
        ) from error


@lru_cache(maxsize=1)
def _unpack(pickled: bytes) -> Member:
    return pickle.loads(pickled)


def _run_packed(pickled: bytes, point: Mapping[str, float]) -> Outcome:
    try:
        member = _unpack(pickled)
    except Exception as error:
        message = (
            f"A worker cannot load the problem ({explain(error)}). "
            "Give the workers the same Python and packages as this process."
        )
        return Outcome("failed", message, is_mistake=True)
    return member(point)
