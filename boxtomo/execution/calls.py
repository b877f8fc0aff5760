"""Long, independent calls of one function, outside a study: on MPI ranks, or in a process each."""

import pickle
import selectors
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent import futures
from contextlib import suppress
from typing import Any, TypeVar

from boxtomo.execution.mpi import join_ranks, rank_threads
from boxtomo.support.errors import BoxtomoError
from boxtomo.support.threads import thread_count, using_threads

Result = TypeVar("Result")


def _call(function: Callable[..., Result], arguments: tuple, threads: int | None) -> Result:
    with using_threads(threads or rank_threads()):
        return function(*arguments)


def _on_ranks(
    pool: futures.Executor, function: Callable[..., Result], calls: Mapping[str, tuple], threads: int | None
) -> Iterator[tuple[str, Result]]:
    pending = {pool.submit(_call, function, arguments, threads): name for name, arguments in calls.items()}
    try:
        for future in futures.as_completed(pending):
            yield pending.pop(future), future.result()
    finally:
        futures.wait([future for future in pending if not future.cancel()])


def _in_processes(function: Callable[..., Result], calls: Mapping[str, tuple]) -> Iterator[tuple[str, Result]]:
    """Not by multiprocessing, which would run the user's script again."""
    workers, waiting = min(thread_count(), len(calls)), deque(calls.items())
    with selectors.DefaultSelector() as busy:
        try:
            while waiting or busy.get_map():
                while waiting and len(busy.get_map()) < workers:
                    (name, arguments), command = waiting.popleft(), [sys.executable, "-P", "-m", __name__]
                    process: Any = subprocess.Popen(
                        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, process_group=0
                    )
                    busy.register(process.stdout, selectors.EVENT_READ, (name, process))
                    with suppress(BrokenPipeError), process.stdin:  # its death is found when its answer is due
                        pickle.dump((function, arguments, thread_count() // workers), process.stdin)
                name, process = busy.select()[0][0].data
                answer = process.stdout.read()
                busy.unregister(process.stdout)
                process.stdout.close()
                if status := process.wait():
                    raise BoxtomoError(
                        f"{name}: its worker ended with status {status}. Finished work is kept; start again."
                    )
                yield name, pickle.loads(answer)
        finally:
            for key in busy.get_map().values():
                with key.data[1] as process:
                    process.kill()


def is_shared_out(count: int) -> bool:
    """Whether so many calls would leave this process."""
    return bool(join_ranks()) or min(thread_count(), count) > 1


def shared_out(
    function: Callable[..., Result], calls: Mapping[str, tuple], threads: int | None
) -> Iterator[tuple[str, Result]]:
    """Each call's name and result, as it ends. `threads` are those of a rank."""
    pool = join_ranks()
    return _on_ranks(pool, function, calls, threads) if pool else _in_processes(function, calls)


if __name__ == "__main__":
    pickle.dump(_call(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
