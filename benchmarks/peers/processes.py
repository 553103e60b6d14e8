"""Starting a benchmark's process, and talking to it in lines."""

import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from benchmarks.harness import ROOT

Process = subprocess.Popen[str]


@contextmanager
def started(
    *command: object, ready: bool = True, env: Mapping[str, str] | None = None
) -> Iterator[Process]:
    """Run a command for the length of a block, by default from when it prints "ready"."""
    words, pipe = [str(word) for word in command], subprocess.PIPE
    with subprocess.Popen(words, stdin=pipe, stdout=pipe, text=True, env=env, cwd=ROOT) as process:
        try:
            if ready and "ready\n" not in process.stdout:
                raise RuntimeError(f"{words} did not start")
            yield process
        finally:
            process.kill()


def ask(process: Process, line: object = "") -> float:
    print(line, file=process.stdin, flush=True)
    return float(process.stdout.readline())
