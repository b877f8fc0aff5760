"""Worker processes on this machine. Each reads tasks from its standard input, and ends when that closes."""

import json
import os
import queue
import selectors
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict

from boxtomo.execution import progress_files
from boxtomo.execution.performing import Assignment, InProcess, overall_progress, perform_for
from boxtomo.execution.tasks import Executor, Outcome, Task
from boxtomo.support.memory import memory_budget
from boxtomo.support.stopping import catch_stop_signals, stops
from boxtomo.support.threads import thread_count
from boxtomo.workflow.simulation import batch_memory
from boxtomo.workflow.study import Study

_THREADS_PER_WORKER = 8


class _Worker:
    def __init__(self) -> None:
        # In a group of its own, so that Ctrl-C reaches it once, by way of the command.
        command = [sys.executable, "-P", "-m", __name__]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, process_group=0)
        assert self.process.stdin and self.process.stdout
        self.orders, self.answers = self.process.stdin, self.process.stdout

    def start(self, assignment: Assignment, task: Task) -> None:
        with suppress(BrokenPipeError):  # its death is found when its answer is due
            self.orders.write(json.dumps([asdict(assignment), asdict(task)]).encode() + b"\n")
            self.orders.flush()

    def outcome(self) -> Outcome:
        if (line := self.answers.readline()).endswith(b"\n"):
            return Outcome(**json.loads(line))
        status = self.process.wait()
        how = f"was killed by {signal.Signals(-status).name}" if status < 0 else f"ended with exit status {status}"
        hint = " The system does that when memory runs out; lower execution.workers." * (status == -signal.SIGKILL)
        return Outcome("failed", f"Its worker, process {self.process.pid}, {how}.{hint}")

    def close(self) -> None:
        with suppress(BrokenPipeError):
            self.orders.close()
        self.answers.close()
        self.process.wait()


class LocalProcesses:
    def __init__(self, study: Study, workers: int) -> None:
        self.study, self.name, self.workers, self.neighbours = study, f"{workers} processes", workers, workers
        self.idle: list[_Worker] = []
        self.busy = selectors.DefaultSelector()

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Outcome]]:
        if tasks[0].specfem:
            yield from InProcess(self.study).run(tasks)
            return
        used, waiting = min(self.workers, len(tasks)), deque(tasks)
        assignment = Assignment.of(self.study, max(1, thread_count() // used), used)
        with overall_progress(tasks) as progress:
            for number in range(1, len(tasks) + 1):
                while waiting and len(self.busy.get_map()) < used:
                    worker, task = self.idle.pop() if self.idle else _Worker(), waiting.popleft()
                    self.busy.register(worker.answers, selectors.EVENT_READ, (worker, task))
                    worker.start(assignment, task)
                yield self._next_outcome()
                progress(number / len(tasks))

    def _next_outcome(self) -> tuple[Task, Outcome]:
        worker, task = self.busy.select()[0][0].data
        with stops(at_once=False):
            self.busy.unregister(worker.answers)
            outcome = worker.outcome()
            self.idle.append(worker) if worker.process.poll() is None else worker.close()
            progress_files.strike(self.study.folder, task)
        return task, outcome

    def close(self) -> None:
        """Busy workers get time to write their checkpoints."""
        try:
            for key in self.busy.get_map().values():
                key.data[0].process.terminate()
            while self.busy.get_map():
                self._next_outcome()
        finally:
            for worker in (*self.idle, *(key.data[0] for key in self.busy.get_map().values())):
                worker.close()
            self.busy.close()


def _default_workers(study: Study) -> int:
    wanted = thread_count() // _THREADS_PER_WORKER
    if wanted < 2 or not study.data_index.events:
        return 1
    runs = [study.run_of(name) for name in study.data_index.events]
    needed = max(batch_memory(study, [run] * 4)[0] for run in runs)
    return max(1, min(wanted, len(runs) // 4, int(memory_budget() // needed)))


@contextmanager
def local_executor(study: Study, workers: int | None = None) -> Iterator[Executor]:
    count = workers or study.config.execution.workers or _default_workers(study)
    if count == 1:
        yield InProcess(study)
        return
    executor = LocalProcesses(study, count)
    try:
        yield executor
    finally:
        executor.close()


def _serve() -> None:
    catch_stop_signals(at_once=False)
    answers, orders = os.fdopen(os.dup(1), "w"), queue.SimpleQueue[str]()
    os.dup2(2, 1)  # whatever a library prints must not be taken for an answer

    def listen() -> None:
        for line in sys.stdin:
            orders.put(line)
        os._exit(0)  # also in mid-task, if the command was killed

    threading.Thread(target=listen, daemon=True).start()
    while True:
        print(json.dumps(perform_for(*json.loads(orders.get()))), file=answers, flush=True)


if __name__ == "__main__":
    _serve()
