"""The files that corenet writes for its user. Every output goes through here.

An output replaces only an empty file or an earlier output of its own kind, and never one that a running process still
writes. A kind that can hold keys is readable by its owner alone.
"""

import errno
import os
import re
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from corenet.errors import StartupError
from corenet.runtime.text import printable

_BEGINNING = 512  # octets by which a file is recognised
_PRIVATE, _USUAL = 0o600, 0o666
_BESIDE_A_STORE = re.compile(r"(.+)(?:\.lock|-wal|-shm|-journal)")
_OPEN_DESCRIPTOR = re.compile(r"/dev/(?:stdout|stderr|fd/[0-9]+)")


class CannotWrite(StartupError):
    """An output file cannot be written. The message names the file, the cause and the mend."""


@dataclass(frozen=True, slots=True)
class Kind:
    """A kind of output, and the beginning by which an earlier file of that kind is recognised."""

    name: str
    beginning: bytes  # a regular expression
    holds_keys: bool
    may_be_stream: bool = True


CAPTURE = Kind("capture", rb"\n\r\r\n.{4}M<\+\x1a.{12}\x04\0..corenet ", holds_keys=True)
IKE_KEYS = Kind("key table", rb'(?:[0-9a-f]{16},){2}(?:[0-9a-f]+,){2}"AES', holds_keys=True)
ESP_KEYS = Kind("table of ESP keys", rb'"IPv[46]","\*","\*","0x[0-9a-f]{8}","AES', holds_keys=True)
HTML_REPORT = Kind("HTML report", rb"<!doctype html>.*<title>corenet verify", holds_keys=True)  # it embeds captures
JUNIT_REPORT = Kind("JUnit report", rb'<\?xml [^>]*>\s*<testsuites name="corenet verify"', holds_keys=False)
JSON_REPORT = Kind("JSON report", rb'\{\s*"report": "corenet verify"', holds_keys=False)
EXPORT = Kind("export", rb"# A store of corenet\.", holds_keys=True, may_be_stream=False)
READY_FILE = Kind("ready file", rb'\{\s*"version": "[^"]*",\s*"profile": ', holds_keys=False, may_be_stream=False)


class OutputFile:
    """One output file. A method that fails raises CannotWrite, and has then left an existing file as it was."""

    def __init__(self, path: str | os.PathLike[str], kind: Kind) -> None:
        self.path, self._kind = Path(path), kind

    def check(self) -> None:
        """Checks that the file may be written. It changes nothing, so a command calls it before it starts its work."""
        with self._clear_errors():
            if self._is_stream():
                return
            target = self._target
            if not target.parent.is_dir():
                raise self._refusal(f"there is no folder '{self.path.parent}'")
            if (beside := _BESIDE_A_STORE.fullmatch(str(target))) and os.path.isfile(f"{beside[1]}.lock"):
                raise self._refusal(f"the name belongs to the store {beside[1]}; name another file")
            if not os.access(target if target.exists() else target.parent, os.W_OK):
                raise self._refusal(os.strerror(errno.EACCES))
            if target.exists():
                with target.open("rb") as earlier:
                    self._claim(earlier)

    def open(self) -> BinaryIO:
        """Opens an output that grows. The file is emptied, and is this process's until it is closed."""
        self.check()
        with self._clear_errors(), ExitStack() as stack:
            if self._is_stream():
                return self.path.open("ab")
            file = stack.enter_context(open(os.open(self._target, os.O_RDWR | os.O_CREAT, self._mode), "r+b"))
            self._claim(file)
            if self._kind.holds_keys:
                os.chmod(self._target, _PRIVATE)
            file.seek(0)
            file.truncate()
            stack.pop_all()
            return file

    def write(self, content: bytes) -> None:
        """Writes the file whole or not at all, so that an earlier one is not lost to a full disk."""
        with self._clear_errors():
            self._put(content).close()

    @contextmanager
    def kept(self, content: bytes) -> Iterator[None]:
        """The file appears whole, is this process's inside the block, and is then removed."""
        with self._clear_errors():
            file = self._put(content)
        with file:
            try:
                yield
            finally:
                with suppress(OSError):
                    if os.path.samestat(os.fstat(file.fileno()), self._target.stat()):
                        self._target.unlink()

    @property
    def _target(self) -> Path:
        return Path(os.path.realpath(self.path))

    @property
    def _mode(self) -> int:
        return _PRIVATE if self._kind.holds_keys else _USUAL

    def _put(self, content: bytes) -> BinaryIO:
        self.check()
        if not self._is_stream():
            try:
                return self._replaced_by(content)
            except OSError as error:
                # A file that is mounted into a container, or whose folder is read-only, can only be rewritten.
                if error.errno not in (errno.EBUSY, errno.EACCES, errno.EROFS):
                    raise
        with ExitStack() as stack:
            file = stack.enter_context(self.open())
            file.write(content)
            file.flush()
            stack.pop_all()
            return file

    def _replaced_by(self, content: bytes) -> BinaryIO:
        draft = self._target.with_name(f".corenet-{secrets.token_hex(8)}")
        with ExitStack() as stack:
            file = stack.enter_context(open(draft, "xb", opener=lambda name, flags: os.open(name, flags, self._mode)))
            stack.callback(draft.unlink, missing_ok=True)
            _lock(file)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
            if sys.platform == "win32":  # which renames no open file
                file.close()
            draft.replace(self._target)
            stack.pop_all()
            return file

    def _is_stream(self) -> bool:
        """Whether it is a pipe, a terminal or standard output, which has no content to lose."""
        try:
            mode = self.path.stat().st_mode
        except (FileNotFoundError, NotADirectoryError):
            return False
        is_stream = stat.S_ISFIFO(mode) or stat.S_ISCHR(mode) or bool(_OPEN_DESCRIPTOR.fullmatch(str(self.path)))
        if not (self._kind.may_be_stream if is_stream else stat.S_ISREG(mode)):
            raise self._refusal("it exists and is not a plain file")
        return is_stream

    def _claim(self, file: BinaryIO) -> None:
        beginning = file.read(_BEGINNING)
        if beginning and not re.match(self._kind.beginning, beginning, re.DOTALL):
            raise self._refusal(f"it exists and is no {self._kind.name} of corenet; name another file, or remove it")
        if not _lock(file):
            raise self._refusal("a running corenet is using it; stop that, or name another file")

    def _refusal(self, cause: str) -> CannotWrite:
        return CannotWrite(printable(f"the {self._kind.name} {self.path} cannot be written: {cause}"))

    @contextmanager
    def _clear_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._refusal(str(error.strerror)) from None


def _lock(file: BinaryIO) -> bool:
    """Locks the file, and returns False if another holds the lock.

    The lock ends when the file is closed, and so also with a process that is killed.
    """
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno != errno.EWOULDBLOCK  # some file systems have no locks
    return True
