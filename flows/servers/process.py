"""A server process that outlives the command that started it."""

import json
import os
import secrets
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

import psutil
from filelock import BaseFileLock, FileLock

from graphops.errors import ClearingError

LOOPBACK = "127.0.0.1"
# Process ids are reused, so a server is recognised by its folder in this variable.
_FOLDER_VARIABLE = "CLEARING_SERVER_FOLDER"
_POLL_SECONDS = 0.1
_STOP_SECONDS = 120
_START_ATTEMPTS = 3
_LOG_LINES_SHOWN = 8
_IS_WINDOWS = sys.platform == "win32"
# Windows has no SIGTERM. There a server gets a hidden console, on which this script presses Ctrl-C.
_OWN_CONSOLE = getattr(subprocess, "CREATE_NO_WINDOW", 0)
_PRESS_CTRL_C = """
import ctypes, sys
kernel = ctypes.windll.kernel32
kernel.FreeConsole()
attached = kernel.AttachConsole(int(sys.argv[1])) and kernel.SetConsoleCtrlHandler(None, True)
sys.exit(0 if attached and kernel.GenerateConsoleCtrlEvent(0, 0) else 1)
"""


@dataclass(frozen=True)
class Launch:
    """How to start a server. `env` is added to this process's environment."""

    command: Sequence[str]
    env: Mapping[str, str] = field(default_factory=dict, repr=False)


@dataclass(frozen=True)
class RunningServer:
    pid: int
    ports: dict[str, int]


@dataclass(frozen=True)
class Server:
    """The server whose state, log and password are kept in `folder`."""

    name: str
    folder: Path

    @property
    def log(self) -> Path:
        return self.folder / "server.log"

    def lock(self) -> BaseFileLock:
        """The re-entrant lock that is held while the server starts or stops."""
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return FileLock(self.folder / "server.lock", is_singleton=True)

    def password(self, name: str = "password") -> str:
        """A secret of the server. It is generated at first use, and only this user can read it."""
        path = self.folder / name
        if not path.exists():
            with self.lock():
                if not path.exists():
                    write_private(path, secrets.token_hex(16))
        return path.read_text().strip()

    def running(self) -> RunningServer | None:
        """The live server, which may still be starting, or None."""
        last = self._last_start()
        return last if last and self._process(last) else None

    def is_this_process(self) -> bool:
        return os.environ.get(_FOLDER_VARIABLE) == str(self.folder)

    def program(self) -> Path | None:
        """The executable of the live server, or None."""
        last = self._last_start()
        with suppress(psutil.Error):
            if process := last and self._process(last):
                return Path(process.exe())
        return None

    def ensure(
        self,
        launch: Callable[[dict[str, int]], Launch],
        ports: Mapping[str, int],
        timeout: float = 180,
    ) -> RunningServer:
        """Return once the server listens, starting it on `ports` or on free ones if need be."""
        with self.lock():
            running = self.running()
            if running and self._wait_until_listening(running, timeout):
                return running
            print(f"Starting {self.name} ...", file=sys.stderr)
            for _ in range(_START_ATTEMPTS):
                chosen = self._choose_ports(ports)
                running = self._start(launch(chosen), chosen)
                if self._wait_until_listening(running, timeout):
                    return running
                # Only a port that was taken during the start is worth another attempt.
                if all(map(_is_free, running.ports.values())):
                    break
            raise ClearingError(f"{self.name} did not start. {self._end_of_log()}")

    def stop(self) -> bool:
        """Shut the server down, and say whether it was running."""
        if not self.running():
            return False
        with self.lock():
            last = self._last_start()
            process = self._process(last) if last else None
            if process:
                _terminate(process)
            return process is not None

    def _last_start(self) -> RunningServer | None:
        try:
            return RunningServer(**json.loads((self.folder / "server.json").read_text()))
        except (FileNotFoundError, ValueError, TypeError):
            return None

    def _process(self, running: RunningServer) -> psutil.Process | None:
        with suppress(psutil.Error):
            process = psutil.Process(running.pid)
            if process.environ().get(_FOLDER_VARIABLE) == str(self.folder):
                return process
        return None

    def _choose_ports(self, wanted: Mapping[str, int]) -> dict[str, int]:
        """For each name, take the wanted port, or else the one used last time, or any free one."""
        last = self._last_start()
        chosen = {}
        with ExitStack() as stack:
            for name, port in wanted.items():
                for candidate in (port, last.ports.get(name, 0) if last else 0, 0):
                    with suppress(OSError):
                        listener = stack.enter_context(socket.create_server((LOOPBACK, candidate)))
                        chosen[name] = listener.getsockname()[1]
                        break
        return chosen

    def _start(self, launch: Launch, ports: dict[str, int]) -> RunningServer:
        if self.log.exists():
            self.log.replace(self.log.with_suffix(".previous.log"))
        with self.log.open("wb") as log:
            child = subprocess.Popen(
                launch.command,
                cwd=self.folder,
                env={**os.environ, **launch.env, _FOLDER_VARIABLE: str(self.folder)},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                creationflags=_OWN_CONSOLE,
            )
        running = RunningServer(child.pid, ports)
        write_private(self.folder / "server.json", json.dumps(asdict(running)))
        # Reaps the server if it ends before this process does.
        threading.Thread(target=child.wait, daemon=True).start()
        return running

    def _wait_until_listening(self, running: RunningServer, timeout: float) -> bool:
        """Wait until this very process listens on its ports. Returns False if it ends first."""
        deadline = time.monotonic() + timeout
        while _is_alive(running.pid):
            if set(running.ports.values()) <= _listening_ports(running.pid):
                return True
            if time.monotonic() > deadline:
                self.stop()
                raise ClearingError(
                    f"{self.name} did not listen within {timeout:.0f} s. {self._end_of_log()}"
                )
            time.sleep(_POLL_SECONDS)
        return False

    def _end_of_log(self) -> str:
        lines = self.log.read_text(errors="replace").splitlines() if self.log.exists() else []
        # Java's stack frames would crowd out the cause.
        causes = [line for line in lines if line.strip() and not line.startswith("\t")]
        return "\n".join([f"{self.log} ends with:", *causes[-_LOG_LINES_SHOWN:]])


def write_private(path: Path, text: str) -> None:
    """Replace the file in one step with one that only this user can read."""
    draft = path.with_name(f"{path.name}.draft")
    draft.touch(mode=0o600)
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)


def _is_free(port: int) -> bool:
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError:
        return False
    return True


def _is_alive(pid: int) -> bool:
    try:
        process = psutil.Process(pid)
        # A dying process shows as a zombie while its other threads still hold its files.
        return process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1
    except psutil.Error:
        return False


def _listening_ports(pid: int) -> set[int]:
    try:
        process = psutil.Process(pid)
        return {
            connection.laddr.port
            for member in (process, *process.children(recursive=True))
            for connection in member.net_connections("tcp")
            if connection.status == psutil.CONN_LISTEN
        }
    except psutil.Error:
        return set()


def _terminate(process: psutil.Process) -> None:
    """Ask the process to end, then kill whatever is left of it and its children."""
    family = [process]
    with suppress(psutil.NoSuchProcess):
        family += process.children(recursive=True)
        if not (_IS_WINDOWS and _press_ctrl_c(process)):
            process.terminate()
    _wait_for_exit(process)
    for member in family:
        with suppress(psutil.NoSuchProcess):
            member.kill()
        _wait_for_exit(member)


def _press_ctrl_c(process: psutil.Process) -> bool:
    """Returns False if it could not be done. It takes a process that may give up its console."""
    command = [sys.executable, "-c", _PRESS_CTRL_C, str(process.pid)]
    return subprocess.run(command, capture_output=True, check=False).returncode == 0


def _wait_for_exit(process: psutil.Process) -> None:
    deadline = time.monotonic() + _STOP_SECONDS
    while _is_alive(process.pid) and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
