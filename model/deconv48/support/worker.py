"""A child process that calls one function for us. All our Python processes are of this kind.

A worker is a fork where that is safe, which starts in 10 ms, and else a new interpreter, which
takes half a second to import the model. Neither imports from the current folder or runs the
user's script again. That rules out the pools of ``multiprocessing`` and loky, whose new
interpreters start with that folder on their path.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from contextlib import nullcontext, suppress
from multiprocessing.connection import Connection, Pipe
from queue import SimpleQueue
from typing import Any, Generic, NoReturn, TypeVar

from deconv48.support.errors import is_on_command_line, on_command_line
from deconv48.support.process import child_python_path, tune_for_short_life

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_SECONDS_TO_STOP = 5  # then it is killed
_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM}

_connections: set[Connection] = set()  # to this process's running workers
_is_worker = False


class WorkerDiedError(RuntimeError):
    """A worker crashed or was killed before it answered."""


def can_fork() -> bool:
    """A fork is unsafe on macOS, and beside threads that we do not know."""
    knows_threads = is_on_command_line() or threading.active_count() == 1
    return sys.platform == "linux" and knows_threads


def is_child_process() -> bool:
    """Whether this is a worker, ours or one of ``multiprocessing``."""
    return _is_worker or multiprocessing.parent_process() is not None


def running_workers() -> int:
    return len(_connections)


class Worker(Generic[Item, Outcome]):
    """Calls ``function`` on each item that is sent, and answers in the same order.

    Without ``fork`` the function is pickled, and ``quiet`` discards what the process prints.
    A worker leaves Ctrl-C to its parent, and ends when that does.
    """

    def __init__(
        self, function: Callable[[Item], Outcome], *, fork: bool, quiet: bool = False
    ) -> None:
        self._connection, theirs = Pipe()
        # The child starts with these signals blocked, until it has its own handlers.
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
        try:
            with theirs:
                self._pid = self._fork(function, theirs) if fork else _spawn(theirs, quiet)
            _connections.add(self._connection)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
        if not fork:
            self._send((function, is_on_command_line()))

    def __enter__(self) -> "Worker[Item, Outcome]":
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def send(self, item: Item) -> None:
        self._send(item)

    def has_answer(self, seconds: float | None) -> bool:
        """Wait at most so long for an answer, or for the worker's death."""
        return self._connection.poll(seconds)

    def receive(self) -> Outcome:
        """Return the next outcome, or raise what the function raised."""
        try:
            outcome, error = self._connection.recv()
        except (EOFError, OSError):
            raise WorkerDiedError("its process crashed") from None
        if error is not None:
            raise error
        return outcome

    def fileno(self) -> int:
        """Lets ``multiprocessing.connection.wait`` watch several workers."""
        return self._connection.fileno()

    @property
    def is_stopped(self) -> bool:
        return self._connection.closed

    def stop(self) -> None:
        if self.is_stopped:
            return
        _connections.discard(self._connection)
        with self._connection, suppress(ProcessLookupError, ChildProcessError):
            os.kill(self._pid, signal.SIGTERM)
            if not self.has_answer(_SECONDS_TO_STOP):
                os.kill(self._pid, signal.SIGKILL)
            self._connection.close()  # which ends even a worker that has missed the signal
            os.waitpid(self._pid, 0)

    def _send(self, message: object) -> None:
        with suppress(ConnectionError):  # receive() reports the death
            self._connection.send(message)

    def _fork(self, function: Callable[[Item], Outcome], theirs: Connection) -> int:
        with warnings.catch_warnings():
            # Python warns of any other thread, even of NumPy's idle ones, which expect a fork.
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
            pid = os.fork()
        if pid:
            return pid
        try:
            # Each worker sees its parent's end by its connection closing, so hold none open.
            for connection in (self._connection, *_connections):
                connection.close()
            _connections.clear()
            sys.path[:] = child_python_path().split(os.pathsep)
            _serve(theirs, function, _listen(theirs))
        finally:
            os._exit(0)  # the blocks that are open belong to the parent


def _spawn(theirs: Connection, quiet: bool) -> int:
    """Start an interpreter that has the connection as its standard input."""
    files: list[tuple[Any, ...]] = [(os.POSIX_SPAWN_DUP2, theirs.fileno(), 0)]
    if quiet:
        files += [(os.POSIX_SPAWN_OPEN, stream, os.devnull, os.O_WRONLY, 0) for stream in (1, 2)]
    # -P keeps the current folder off the path.
    command = [sys.executable, "-P", "-c", f"from {__name__} import _main; _main()"]
    environment = {**os.environ, "PYTHONPATH": child_python_path()}
    return os.posix_spawn(sys.executable, command, environment, file_actions=files)


# The rest runs in the worker.


def _main() -> None:
    connection = Connection(0)
    messages = _listen(connection)
    function, names_flags = pickle.loads(messages.get())
    with on_command_line() if names_flags else nullcontext():
        _serve(connection, function, messages)


def _listen(connection: Connection) -> SimpleQueue[bytes]:
    """Become a worker. A thread takes in messages, and stops the work when the parent is gone."""
    global _is_worker
    _is_worker = True
    messages: SimpleQueue[bytes] = SimpleQueue()
    main_thread = threading.get_ident()

    def listen() -> None:
        with suppress(EOFError, OSError):
            while True:
                messages.put(connection.recv_bytes())
        signal.pthread_kill(main_thread, signal.SIGTERM)
        threading.Event().wait(_SECONDS_TO_STOP)
        os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # As an exception, a request to stop also ends the tools that the work has started.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
    tune_for_short_life()
    return messages


def _serve(
    connection: Connection, function: Callable[[Any], object], messages: SimpleQueue[bytes]
) -> NoReturn:
    try:
        while True:
            message = messages.get()
            try:
                answer = pickle.dumps((function(pickle.loads(message)), None))
            except Exception as error:
                error.add_note(f"In a worker:\n{''.join(traceback.format_tb(error.__traceback__))}")
                answer = pickle.dumps((None, error))
            connection.send_bytes(answer)
    finally:
        os._exit(0)  # nothing is left to tidy up, and the parent is waiting
