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
from contextlib import suppress
from dataclasses import asdict

from boxtomo.execution import progress_files
from boxtomo.execution.performing import InProcess, TaskTable, overall_progress, perform_for
from boxtomo.execution.tasks import Task, TaskReport
from boxtomo.support.stopping import catch_stop_signals, stops
from boxtomo.support.threads import thread_count


class _Worker:
    def __init__(self) -> None:
        # In a group of its own, so that Ctrl-C reaches it once, by way of the command.
        command = [sys.executable, "-P", "-m", __name__]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, process_group=0)
        assert self.process.stdin and self.process.stdout
        self.orders, self.answers = self.process.stdin, self.process.stdout

    def start(self, *arguments: object) -> None:
        """Hands it the arguments of `perform_for`."""
        with suppress(BrokenPipeError):  # its death is found when its answer is due
            self.orders.write(json.dumps(arguments).encode() + b"\n")
            self.orders.flush()

    def report(self) -> TaskReport:
        if (line := self.answers.readline()).endswith(b"\n"):
            return TaskReport(**json.loads(line))
        status = self.process.wait()
        how = f"was killed by {signal.Signals(-status).name}" if status < 0 else f"ended with exit status {status}"
        hint = " The system does that when memory runs out; lower execution.workers." * (status == -signal.SIGKILL)
        return TaskReport("failed", f"Its worker, process {self.process.pid}, {how}.{hint}")

    def close(self) -> None:
        with suppress(BrokenPipeError):
            self.orders.close()
        self.answers.close()
        self.process.wait()


class LocalProcesses:
    """Shares the tasks, and this machine's threads, among worker processes."""

    def __init__(self, table: TaskTable, workers: int) -> None:
        self.table = table
        self.name = f"{workers} processes"
        self.workers = self.neighbours = workers
        self.idle: list[_Worker] = []
        self.busy = selectors.DefaultSelector()

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, TaskReport]]:
        if tasks[0].needs_ranks:
            yield from InProcess(self.table).run(tasks)
            return
        used, waiting = min(self.workers, len(tasks)), deque(tasks)
        with overall_progress(tasks) as progress:
            for number in range(1, len(tasks) + 1):
                while waiting and len(self.busy.get_map()) < used:
                    worker, task = self.idle.pop() if self.idle else _Worker(), waiting.popleft()
                    self.busy.register(worker.answers, selectors.EVENT_READ, (worker, task))
                    worker.start(self.table.recipe, asdict(task), max(1, thread_count() // used), used)
                yield self._next_report()
                progress(number / len(tasks))

    def _next_report(self) -> tuple[Task, TaskReport]:
        worker, task = self.busy.select()[0][0].data
        with stops(at_once=False):
            self.busy.unregister(worker.answers)
            report = worker.report()
            self.idle.append(worker) if worker.process.poll() is None else worker.close()
            progress_files.remove_task_note(self.table.ledger, task)
        return task, report

    def close(self) -> None:
        """Busy workers get time to write their checkpoints."""
        try:
            for key in self.busy.get_map().values():
                key.data[0].process.terminate()
            while self.busy.get_map():
                self._next_report()
        finally:
            for worker in (*self.idle, *(key.data[0] for key in self.busy.get_map().values())):
                worker.close()
            self.busy.close()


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
