"""The SQLite file and its format. Everything here blocks.

It has SQLite's rollback journal, so the one file is the whole store, and reading it changes nothing.
"""

import os
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from corenet.errors import StartupError
from corenet.runtime.text import printable, quoted
from corenet.store.backend import SEQ_BLOCK, Contents
from corenet.store.records import ACTIVE_PROFILE, FORMAT_VERSION, STARTING_PROFILE, Damaged, decode, encode

_MAGIC, _APPLICATION_ID = b"SQLite format 3\0", int.from_bytes(b"core")
_SCHEMA = "CREATE TABLE records (key TEXT PRIMARY KEY, value TEXT NOT NULL, checksum INTEGER NOT NULL) WITHOUT ROWID"
_SEQ = "seq/"  # before an IMSI. The value is its SEQ less the skip, so that one write can raise them all
_SKIP = "state/skip"  # while a core has the file, it includes the block that the core may issue
_BUSY_TIMEOUT = 10  # seconds, for an export that is reading
_PRIVATE = 0o600
_PROFILES = {"/".join(key) for key in (STARTING_PROFILE, ACTIVE_PROFILE)}
_LONGEST, _PIECE = 1 << 16, 1 << 12  # characters of a profile in one row, and in each of several
_VERSION_WITH_PIECES = 2  # a file has it only once it needs it


class StoreFile:
    """The SQLite file of a store.

    `open`, `read` and `replace` raise StartupError; the others raise sqlite3.Error and Damaged.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._name = path, printable(str(path))
        self._connection: sqlite3.Connection | None = None
        self._lock: sqlite3.Connection | None = None
        self.skip = 0

    def open(self, most_seqs: int) -> Contents:
        """Opens and reads the file, which is this process's until `close`. It reads no more than `most_seqs` SEQs."""
        with self._starting():
            self._check_header(must_exist=False)
            self._take_lock()
            self._connect()
            contents = self._contents(most_seqs)
            self._path.chmod(_PRIVATE)
            self.skip = contents.skip
            self.write({_SKIP: str(self.skip + SEQ_BLOCK)}, {})
        return contents

    def close(self, is_complete: bool = False) -> None:
        """Closes the file. If every SEQ that was issued has been written, the reserved block is given back."""
        try:
            if is_complete:
                self.write({_SKIP: str(self.skip)}, {})
        finally:
            for connection in filter(None, (self._connection, self._lock)):
                connection.close()
            self._connection = self._lock = None

    def read(self) -> Contents:
        with self._starting():
            self._check_header(must_exist=True)
            self._connect()
            return self._contents(None)

    def replace(self, contents: Contents) -> None:
        self.skip = contents.skip
        with self._starting():
            self.write(encode(contents.records) | {_SKIP: str(self.skip)}, contents.seqs, clears=True)

    def write(self, texts: Mapping[str, str | None], seqs: Mapping[str, int], clears: bool = False) -> None:
        """Writes records and SEQs in one transaction, which is on the disk when it returns."""
        counters = ((_SEQ + imsi, str(seq - self.skip)) for imsi, seq in seqs.items())
        with self._transaction("IMMEDIATE") as connection:
            if self._is_blank():
                connection.execute(_SCHEMA)
                connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            if clears:
                connection.execute("DELETE FROM records")
            removed = ((key,) for key, text in texts.items() if text is None)
            connection.executemany("DELETE FROM records WHERE key = ?", removed)
            for key in _PROFILES & texts.keys():
                connection.execute("DELETE FROM records WHERE key BETWEEN ? AND ?", (f"{key}+", f"{key}+~"))
                if len(texts[key] or "") > _LONGEST:
                    connection.execute(f"PRAGMA user_version = {_VERSION_WITH_PIECES}")
            connection.executemany("INSERT OR REPLACE INTO records VALUES (?, ?, ?)", _as_rows(texts, counters))

    def seq_of(self, imsi: str) -> int | None:
        return next((int(text) + self.skip for _, text in self._rows("WHERE key = ?", _SEQ + imsi)), None)

    @contextmanager
    def _starting(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) == sqlite3.SQLITE_ERROR:
                raise self._damaged(error) from None
            raise StartupError(f"the store {self._name} cannot be used: {error}") from None
        except (Damaged, sqlite3.Error, ValueError) as error:
            raise self._damaged(error) from None
        except OSError as error:
            raise StartupError(f"the store {self._name} cannot be used: {error.strerror}") from None

    def _damaged(self, error: Exception) -> StartupError:
        # SQLite's own words may quote a value, which may hold a key.
        cause = error if isinstance(error, Damaged) else "SQLite cannot read it"
        return StartupError(
            f"the store {self._name} is damaged: {cause}. It is left as it is; restore a copy, or import an export "
            "into a new file"
        )

    def _check_header(self, must_exist: bool) -> None:
        """Checks the header before SQLite sees the file, since SQLite may write to one that it opens."""
        if not self._path.parent.is_dir():
            absolute = not self._path.is_absolute() and Path("/", self._path).parent.is_dir()
            mend = f"; for the absolute path, write sqlite:////{self._name}" if absolute else ""
            raise StartupError(f"the store {self._name} cannot be used: its folder does not exist{mend}")
        if not (must_exist or self._path.exists()):
            return
        if self._path.exists() and not self._path.is_file():
            raise StartupError(f"the store {self._name} cannot be used: it is not a plain file")
        with self._path.open("rb") as file:
            header = file.read(100)
        if header and (not header.startswith(_MAGIC) or int.from_bytes(header[68:72]) != _APPLICATION_ID):
            raise StartupError(f"{self._name} is damaged, or is no store of corenet. It is left as it is")
        if (version := int.from_bytes(header[60:64])) > _VERSION_WITH_PIECES:
            raise StartupError(
                f"the store {self._name} has format version {version}, which is newer than this corenet reads, "
                f"{_VERSION_WITH_PIECES}. It is left as it is; upgrade corenet"
            )

    def _take_lock(self) -> None:
        """Takes SQLite's lock on a second file, which works on every system and ends with the process."""
        real = self._path.resolve()
        if real.exists() and real.stat().st_nlink > 1:  # each name would have a lock and a journal of its own
            raise StartupError(f"the store {self._name} has a second name, a hard link; remove that, or use a copy")
        lock = real.with_name(f"{real.name}.lock")
        for path in (real, lock):
            if not path.exists():
                os.close(os.open(path, os.O_CREAT | os.O_WRONLY, _PRIVATE))
        self._lock = sqlite3.connect(lock, timeout=0, isolation_level=None)
        try:
            self._lock.execute("PRAGMA journal_mode = OFF")
            self._lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise StartupError(
                f"the store {self._name} is in use by another corenet; stop that, or share a store in Redis"
            ) from None

    def _connect(self) -> None:
        self._connection = sqlite3.connect(self._path, timeout=_BUSY_TIMEOUT, isolation_level=None)
        self._connection.text_factory = lambda text: text.decode(errors="replace")  # Python's error would quote it
        self._connection.execute("PRAGMA synchronous = EXTRA")
        self._connection.execute("PRAGMA secure_delete = ON")
        self._connection.execute("PRAGMA cache_spill = OFF")  # each spill of a large change would wait for the disk

    def _contents(self, most_seqs: int | None) -> Contents:
        with self._transaction("DEFERRED") as connection:
            if self._is_blank():
                return Contents()
            if connection.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
                raise Damaged("it fails SQLite's integrity check")
            texts, seqs = dict[str, str](), dict[str, int]()
            for key, text in self._rows(""):
                if not key.startswith(_SEQ):
                    texts[key] = text
                elif most_seqs is None or len(seqs) < most_seqs:
                    seqs[key.removeprefix(_SEQ)] = int(text)
        if _SKIP not in texts:
            raise Damaged(f"the record {quoted(_SKIP)} is missing")
        skip = int(texts.pop(_SKIP))
        _join_pieces(texts)
        return Contents(decode(texts.items()), {imsi: seq + skip for imsi, seq in seqs.items()}, skip)

    def _rows(self, condition: str, *parameters: str) -> Iterator[tuple[str, str]]:
        assert self._connection is not None
        for key, text, checksum in self._connection.execute(f"SELECT * FROM records {condition}", parameters):
            if not (isinstance(key, str) and isinstance(text, str) and checksum == _checksum(key, text)):
                raise Damaged(f"the record {quoted(str(key), 26)} does not match its checksum")
            yield key, text

    def _is_blank(self) -> bool:
        assert self._connection is not None
        return bool(self._connection.execute("PRAGMA application_id").fetchone() == (0,))

    @contextmanager
    def _transaction(self, kind: str) -> Iterator[sqlite3.Connection]:
        assert self._connection is not None
        with self._connection as connection:
            connection.execute(f"BEGIN {kind}")
            yield connection


def _as_rows(texts: Mapping[str, str | None], others: Iterable[tuple[str, str]]) -> Iterator[tuple[str, str, int]]:
    """The rows for these texts.

    A long profile takes many rows, since SQLite reads the whole of each row that it passes on its way to another.
    """
    for key, text in chain(texts.items(), others):
        if text is not None and key in _PROFILES and len(text) > _LONGEST:
            for number, start in enumerate(range(0, len(text), _PIECE)):
                name, piece = f"{key}+{number:08}" if number else key, text[start : start + _PIECE]
                yield name, piece, _checksum(name, piece)
        elif text is not None:
            yield key, text, _checksum(key, text)


def _join_pieces(texts: dict[str, str]) -> None:
    """Joins the rows of a long profile. One that follows a gap stays, and is then a record that cannot be read."""
    for key in _PROFILES & texts.keys():
        pieces = [texts[key]]
        while piece := texts.pop(f"{key}+{len(pieces):08}", None):
            pieces.append(piece)
        texts[key] = "".join(pieces)


def _checksum(key: str, text: str) -> int:
    """The checksum of a row. SQLite does not notice a changed value, and a lowered SEQ would be issued again."""
    return zlib.crc32(f"{key}\0{text}".encode())
