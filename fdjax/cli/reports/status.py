"""One line at a terminal that says what a command is doing whenever it has been quiet for a moment."""

import contextlib
import os
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple, TextIO, cast

_QUIET_S = 0.5
_REDRAW_S = 0.1
_BAR = 20  # characters


class _Progress(NamedTuple):
    unit: str
    done: int
    total: int | None
    first_done: int  # at the first report. The compiling before it says nothing of the pace.
    first_time: float

    def text(self, now: float) -> str:
        if not self.total:
            return f"{self.done:,} {self.unit}"
        filled = min(_BAR * self.done // self.total, _BAR)
        text = f"[{'#' * filled:{_BAR}}] {self.done:,} of {self.total:,} {self.unit}"
        if self.first_done < self.done < self.total:
            left = (now - self.first_time) * (self.total - self.done) / (self.done - self.first_done)
            text += f", about {left:,.0f} s left"
        return text


class StatusLine:
    def __init__(self) -> None:
        self._terminal: TextIO | None = None
        self._lock = threading.RLock()
        self._activities: Counter[str] = Counter()
        self._progress: _Progress | None = None
        self._began = self._last_output = time.monotonic()
        self._width = 0  # of what is on the screen
        self._line_open = False  # someone's text has no newline yet, as in a prompt

    @property
    def is_shown(self) -> bool:
        return self._terminal is not None

    def count(self, activity: str, step: int) -> None:
        """Note that an activity begins, with 1, or ends, with -1. They nest, and run in several threads."""
        with self._lock:
            self._activities[activity] += step

    @contextlib.contextmanager
    def doing(self, activity: str) -> Iterator[None]:
        self.count(activity, 1)
        try:
            yield
        finally:
            self.count(activity, -1)

    def advance(self, unit: str, done: int, total: int | None) -> None:
        earlier = self._progress or _Progress(unit, done, total, done, time.monotonic())
        self._progress = earlier._replace(done=done, total=total)

    def end_progress(self) -> None:
        self._progress = None

    def text(self, now: float) -> str:
        parts = [*([progress.text(now)] if (progress := self._progress) else []), *+self._activities]
        return f"{now - self._began:.0f} s: {', '.join(parts) or 'working'}"

    def _draw(self, text: str) -> None:
        """By carriage returns alone, which every terminal knows and which leave no state to restore."""
        if self._terminal is not None and (text or self._width):
            with contextlib.suppress(OSError):  # the terminal has gone
                text = text[: (os.get_terminal_size(self._terminal.fileno()).columns or 80) - 1]
                self._terminal.write(f"\r{text:{self._width}}\r")
                self._terminal.flush()
            self._width = len(text)

    def _keep_drawing(self) -> None:
        while self.is_shown:
            time.sleep(_REDRAW_S)
            with self._lock:
                if (now := time.monotonic()) - self._last_output > _QUIET_S and not self._line_open:
                    self._draw(self.text(now))

    def write(self, stream: TextIO, text: str) -> int:
        with self._lock:
            self._draw("")
            self._last_output, self._line_open = time.monotonic(), text[-1] != "\n" if text else self._line_open
            written = stream.write(text)
            stream.flush()
            return written

    def guarding(self, stream: TextIO) -> TextIO:
        """`stream`, such that the line makes way for what is written to it."""
        return cast(TextIO, _Guarded(stream, self)) if self.is_shown else stream

    def show(self) -> None:
        """From now on, if standard error is a terminal."""
        if sys.stderr.isatty():
            self._terminal = sys.stderr
            sys.stdout, sys.stderr = self.guarding(sys.stdout), self.guarding(sys.stderr)
            threading.Thread(target=self._keep_drawing, daemon=True).start()

    def hide(self) -> None:
        with self._lock:
            self._draw("")
            self._terminal = None


class _Guarded:
    def __init__(self, stream: TextIO, line: StatusLine) -> None:
        self._stream, self._line = stream, line

    def write(self, text: str) -> int:
        return self._line.write(self._stream, text)

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)


line = StatusLine()
