"""This module splits a Gmsh file into sections, and those into numbers, from text or binary.

No count in the file is trusted: each is compared with what is left before anything is allocated.
"""

import re
import struct
import warnings
from abc import ABC, abstractmethod
from codecs import BOM_UTF8
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Literal

import numpy as np

from ...fem.kinds import Reals
from ..elements import Indices
from ..records import Refusal, damaged

Width = Literal["int", "size"]
"""An integer in a binary file is C's int or its size_t."""

_HEAD_BYTES = 1 << 20
"""$MeshFormat must lie in the first MiB, so that a large file of another kind fails at once."""
_LARGEST_INTEGER = 2**53
"""Text is parsed into floats, which hold every integer up to here."""
_TITLE = re.compile(rb"(?<![^\s])\$(\w*)[ \t]*(?:\r\n?|\n)?")
_FORMAT = re.compile(rb"\s*(\d{1,2}(?:\.\d*)?)\s+([01])\s+(\d{1,2})[ \t]*(?:\r\n?|\n)?")
_NUMBER = re.compile(rb"[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
_WORD = re.compile(rb"\S+")
_RESULTS = ("NodeData", "ElementData", "ElementNodeData", "InterpolationScheme")


class NotGmsh(Refusal):
    """This refusal means that the file is of another kind altogether."""


class Sections:
    """`Sections` is a cursor that moves through the bytes of a file.

    Attributes:
        data: The whole file.
        at: The position of the cursor in `data`.
        title: The title of the section in which the cursor is, without its $.
        version, is_binary, byte_order, size_bytes: What $MeshFormat says, once it has been read.
    """

    def __init__(self, path: Path) -> None:
        self.data, self.at, self.title = _bytes_of(path), 0, ""
        self.version, self.is_binary, self.byte_order, self.size_bytes = 0.0, False, "<", 8

    def among(self, wanted: set[str]) -> Iterator[str]:
        """Yield the title of each `wanted` section, which the caller must then read to its end.

        Other sections are skipped, and so is an exact repetition of a wanted one.
        """
        seen: dict[str, memoryview] = {}
        while found := _TITLE.search(self.data, self.at):
            title = self.title = found[1].decode()
            start = self.at = found.end()
            if title.startswith("End"):
                raise damaged(f"${title} closes no section")
            if title == "MeshFormat" and not self.version:
                self._read_format()
            elif title not in wanted:
                if title in _RESULTS and not self._find_end():
                    return  # A solver may still be appending results to a complete mesh.
                self.body()
            elif not self.version:
                raise damaged(f"${title} comes before $MeshFormat")
            elif title not in seen:
                yield title
                seen[title] = memoryview(self.data)[start : self.at]
            elif self.data.startswith(seen[title], start):  # Gmsh saves the mesh with each view.
                self.at += len(seen[title])
            else:
                raise Refusal(f"has two different sections ${title}: save one mesh in a file")

    def body(self) -> bytes:
        """Return the rest of the section, and move past its end."""
        if not (end := self._find_end()):
            raise damaged(f"${self.title} has no $End{self.title}, as if the file were cut short")
        start, self.at = self.at, end.end()
        return self.data[start : end.start()]

    def numbers(self) -> "Numbers":
        """Return a reader for the numbers in the rest of the section."""
        return Binary(self) if self.is_binary else Text(self)

    def line_of_count(self) -> int:
        """Read a count on a line of text, with which format 2 begins even a binary section."""
        found = re.compile(rb"\s*(\d{1,18})[ \t]*(?:\r\n?|\n)").match(self.data, self.at)
        if not found:
            raise damaged(f"${self.title} does not start with a count")
        self.at = found.end()
        return int(found[1])

    def close(self) -> bool:
        """Leave the section if only white space is left of it, and return whether that was so."""
        found = re.compile(rb"\s*" + self._end_pattern).match(self.data, self.at)
        self.at = found.end() if found else self.at
        return bool(found)

    @property
    def _end_pattern(self) -> bytes:
        """This matches the section's end as a whole word, so that a truncated title is noticed."""
        return rb"\$End%s\b" % self.title.encode()

    def _find_end(self) -> re.Match[bytes] | None:
        return re.compile(self._end_pattern).search(self.data, self.at)

    def _read_format(self) -> None:
        if not (found := _FORMAT.match(self.data, self.at)):
            raise damaged("$MeshFormat is not followed by a line such as 4.1 0 8")
        self.version, self.is_binary, self.at = float(found[1]), found[2] == b"1", found.end()
        if self.version not in (2, 2.1, 2.2, 4, 4.1):
            raise _other_format(f"{self.version:g}")
        if self.is_binary:
            orders = {struct.pack(f"{order}i", 1): order for order in "<>"}
            self.byte_order = orders.get(self.data[self.at : self.at + 4], "")
            self.size_bytes, self.at = int(found[3]), self.at + 4
            if not self.byte_order or self.size_bytes not in (4, 8):
                raise damaged("$MeshFormat says binary, but no binary header follows")
            if found[0].endswith(b"\r\n") and self.data.count(b"\n") == self.data.count(b"\r\n"):
                raise damaged("it is binary, and was copied as text with Windows line ends")
        if not self.close():
            raise damaged("$MeshFormat has no $EndMeshFormat after its one line")


def _other_format(version: str) -> Refusal:
    return Refusal(f"has Gmsh's format {version}: save it with Mesh.MshFileVersion = 4.1 or 2.2")


def _bytes_of(path: Path) -> bytes:
    """Return the contents of a file that begins like a Gmsh mesh, and refuse any other."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES).removeprefix(BOM_UTF8)
        if b"$MeshFormat" in head or head.lstrip().startswith(b"$Comments"):
            return head + file.read()
    if head.lstrip().startswith(b"$NOD"):
        raise _other_format("1")
    if b"$MeshFormat" in head.replace(b"\0", b""):
        raise Refusal("has zero bytes between its letters, as text in UTF-16 has: save it as UTF-8")
    raise NotGmsh("is not a Gmsh mesh: save one with gmsh -2 or gmsh -3, as .msh")


class Numbers(ABC):
    """`Numbers` reads the numbers of one section in order, and refuses to read beyond them."""

    def __init__(self, file: Sections) -> None:
        self.file = file

    @abstractmethod
    def integer(self, width: Width = "int") -> int: ...

    @abstractmethod
    def integers(self, count: int, width: Width = "int") -> Indices: ...

    @abstractmethod
    def reals(self, count: int) -> Reals: ...

    @abstractmethod
    def tagged_reals(self, count: int, columns: int) -> tuple[Indices, Reals]:
        """Read `count` rows of one int and `columns` reals, and return the ints and the reals."""

    @abstractmethod
    def preview(self) -> Indices:
        """Return all the ints ahead without consuming them, for records whose lengths vary."""

    @abstractmethod
    def skip(self, ints: int) -> None: ...

    @abstractmethod
    def close(self) -> None:
        """Finish the section, and refuse it if numbers are left over."""

    def count(self, width: Width = "size") -> int:
        """Read an integer that must not be negative."""
        if (count := self.integer(width)) < 0:
            raise self.error(f"has the count {count}")
        return count

    def error(self, cause: str) -> Refusal:
        return damaged(f"${self.file.title} {cause}")

    def too_short(self) -> Refusal:
        return self.error("holds less than its counts announce")

    def too_long(self) -> Refusal:
        return self.error("holds more than its counts announce")


class Text(Numbers):
    """`Text` reads a section of text. `keywords` gives the number that replaces each word in it."""

    def __init__(self, file: Sections, keywords: dict[bytes, int] | None = None) -> None:
        super().__init__(file)
        self._start, self._body, self._at = file.at, file.body(), 0
        for keyword, number in (keywords or {}).items():
            self._body = self._body.replace(keyword, b"%d" % number)
        try:
            # Older versions of NumPy only warn of a word, and all read a blank text as -1.
            with warnings.catch_warnings(action="error"):
                self._values = np.fromstring(self._body.strip(), sep=" ")
        except (ValueError, DeprecationWarning):
            words = _WORD.finditer(self._body)
            word = next(word for word in words if not _NUMBER.fullmatch(word[0]))
            raise self._unexpected(word, "a number") from None

    def integer(self, width: Width = "int") -> int:
        value = self.reals(1).item()
        if not (value.is_integer() and abs(value) < _LARGEST_INTEGER):
            raise self._no_integer(self._at - 1)
        return int(value)

    def integers(self, count: int, width: Width = "int") -> Indices:
        start = self._at
        return self._whole(self.reals(count), start)

    def reals(self, count: int) -> Reals:
        if count > len(self._values) - self._at:
            raise self.too_short()
        self._at += count
        return self._values[self._at - count : self._at]

    def tagged_reals(self, count: int, columns: int) -> tuple[Indices, Reals]:
        start = self._at
        rows = self.reals(count * (1 + columns)).reshape(count, 1 + columns)
        return self._whole(rows[:, 0], start, 1 + columns), rows[:, 1:]

    def preview(self) -> Indices:
        return self._whole(self._values[self._at :], self._at)

    def skip(self, ints: int) -> None:
        self.reals(ints)

    def close(self) -> None:
        if self._at < len(self._values):
            raise self.too_long()

    def require_own_lines(self, lengths: Indices) -> None:
        """Refuse lines that do not have these `lengths`, if there is one line for each record.

        Otherwise a record that lacks a number could borrow from the next, with all counts still
        right.
        """
        text = np.frombuffer(b"\n" + self._body + b"\n", np.uint8)
        is_blank = text <= ord(" ")
        words = np.flatnonzero(is_blank[:-1] > is_blank[1:])
        breaks = np.flatnonzero((text == ord("\n")) | (text == ord("\r")))
        on_line = np.diff(words.searchsorted(breaks))
        on_line = on_line[on_line > 0]
        if len(on_line) == len(lengths) and (on_line != lengths).any():
            first = int(lengths[: (on_line != lengths).argmax()].sum())
            raise self._unexpected(self._word(first), "an element with as many tags as it counts")

    def _whole(self, values: Reals, start: int, step: int = 1) -> Indices:
        """Return `values` as integers. They are the section's words `start`, `start + step`, …."""
        is_whole = (np.abs(values) < _LARGEST_INTEGER) & (values == np.floor(values))
        if not is_whole.all():
            raise self._no_integer(start + step * int(is_whole.argmin()))
        return values.astype(np.int64)

    def _no_integer(self, index: int) -> Refusal:
        return self._unexpected(self._word(index), "an integer, if the counts before it are right")

    def _word(self, index: int) -> re.Match[bytes]:
        return next(islice(_WORD.finditer(self._body), index, None))

    def _unexpected(self, word: re.Match[bytes], expected: str) -> Refusal:
        line = len((self.file.data[: self._start] + self._body[: word.end()]).splitlines())
        text = word[0][:40].decode(errors="replace")
        return self.error(f"has {text!r} on line {line}, where there should be {expected}")


class Binary(Numbers):
    """`Binary` reads a binary section, and moves the file's cursor as it goes."""

    def integer(self, width: Width = "int") -> int:
        return int(self._take(1, self._type(width))[0])

    def integers(self, count: int, width: Width = "int") -> Indices:
        return self._take(count, self._type(width)).astype(np.int64)

    def reals(self, count: int) -> Reals:
        return self._take(count, f"{self.file.byte_order}f8").astype(np.float64)

    def tagged_reals(self, count: int, columns: int) -> tuple[Indices, Reals]:
        fields = [("tag", self._type("int")), ("reals", f"{self.file.byte_order}f8", (columns,))]
        rows = self._take(count, np.dtype(fields))
        return rows["tag"].astype(np.int64), rows["reals"].astype(np.float64)

    def preview(self) -> Indices:
        file = self.file
        end = max(file.at, file.data.rfind(f"$End{file.title}".encode()))
        ahead = np.frombuffer(file.data, self._type("int"), (end - file.at) // 4, file.at)
        return ahead.astype(np.int64)

    def skip(self, ints: int) -> None:
        self._take(ints, self._type("int"))

    def close(self) -> None:
        if not self.file.close():
            raise self.error("does not end where its counts announce")

    def _type(self, width: Width) -> str:
        return f"{self.file.byte_order}i{4 if width == 'int' else self.file.size_bytes}"

    def _take(self, count: int, kind: str | np.dtype[np.void]) -> np.ndarray:
        file, size = self.file, count * np.dtype(kind).itemsize
        if size > len(file.data) - file.at:
            raise self.too_short()
        file.at += size
        return np.frombuffer(file.data, kind, count, file.at - size)
