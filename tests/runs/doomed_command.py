"""`python doomed_command.py NAME COUNT DELAY COMMAND...` runs a command whose folder is `run`, and is killed in it.

The kill comes DELAY seconds after the COUNTth step of writing to a path with NAME in it, or for `final` to any path
after the last round. At a sync it takes the end of that file with it, as a loss of power would.
"""

import itertools
import os
import signal
import sys
import threading
from pathlib import Path

from diffaero.cli import main
from diffaero.runs import driver

NAME, COUNT, DELAY = sys.argv[1], int(sys.argv[2]), float(sys.argv[3])
FOLDER = Path("run").absolute()
steps, current = itertools.count(1), threading.local()
fsync, take = os.fsync, driver.Run.take


def die():
    Path("dead").touch()
    os.kill(os.getpid(), signal.SIGKILL)


def step(unsynced=None):
    if NAME in current.path and next(steps) == COUNT:
        if unsynced is not None and not DELAY:
            os.ftruncate(unsynced, os.fstat(unsynced).st_size - 20)
        threading.Timer(DELAY, die).start() if DELAY else die()


def on_event(event, arguments):
    is_write = event in ("os.mkdir", "os.rename") or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
    if is_write and isinstance(arguments[0], str | Path) and Path(arguments[0]).absolute().is_relative_to(FOLDER):
        current.path = str(Path(arguments[0]).absolute().relative_to(FOLDER.parent))
        step()


def sync(descriptor):
    if os.path.isfile(descriptor):  # noqa: PTH113
        step(descriptor)
    fsync(descriptor)


def take_all(run, rounds):
    global NAME
    take(run, rounds)
    if NAME == "final":
        NAME = "run"
    elif NAME != "report":
        die()


# A checkpoint follows every round.
driver._SECONDS_PER_CHECKPOINT = driver._RUN_TIME_PER_SAVE_TIME = driver._SECONDS_PER_CHUNK = 0
os.fsync, driver.Run.take = sync, take_all
sys.addaudithook(on_event)
del sys.argv[1:4]
main()
