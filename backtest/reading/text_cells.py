"""The cells of delimited text, which become Python's strings only once their rows are known to be wanted."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from backtest.reading.settings import check_size
from backtest.reading.splitting import Flags, Numbers, Split

_BATCH_CELLS = 2**19  # equal cells of a batch share their memory
_SCAN_CELLS = 2**16
_IS_VISIBLE = np.array([ord('"') < byte < 127 for byte in range(256)])


@dataclass(frozen=True, eq=False)
class TextCells:
    """Its rows and columns are chosen like those of the array of strings that `decoded` makes of it."""

    content: bytes
    delimiter: str
    """What a NUL stands for in `content`."""
    offsets: Numbers
    """As in `Split`."""
    firsts: Numbers
    """Each row's first cell."""
    widths: Numbers
    """How many cells the text gives each row."""
    columns: Numbers

    @classmethod
    def of(cls, content: bytes, delimiter: str, found: Split) -> "TextCells":
        widths = np.diff(found.firsts)
        width = int(widths.max(initial=0))
        check_size(len(widths), len(widths) * width)
        columns = np.arange(width, dtype=np.int32)
        return cls(content, delimiter, found.offsets, found.firsts[:-1], widths, columns)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.firsts), len(self.columns)

    @property
    def size(self) -> int:
        return len(self.firsts) * len(self.columns)

    def __getitem__(self, index: tuple[Flags | slice, Flags | slice]) -> "TextCells":
        rows, columns = index
        return replace(
            self, firsts=self.firsts[rows], widths=self.widths[rows], columns=self.columns[columns]
        )

    def decoded(self) -> NDArray[np.object_]:
        """With "" for each cell of mere spaces, and at the end of short rows."""
        columns = np.empty(self.shape[::-1], object)
        for batch in _batches(len(self.columns), len(self.firsts), _BATCH_CELLS):
            codes, texts = self[:, batch].coded()
            texts.take(codes, out=columns[batch].ravel(), mode="clip")  # the default mode makes a copy
        return columns.T

    def coded(self) -> tuple[Numbers, NDArray[np.object_]]:
        """Column after column, each cell's place among some texts. A text recurs for each spelling."""
        return self._coded(self._numbers().ravel())

    def are_blank(self) -> Flags:
        """Which are "" once decoded. A cell with a letter or digit in its middle need not be decoded."""
        content = np.frombuffer(self.content, np.uint8)
        blank = np.zeros(self.shape, bool)
        for batch in _batches(len(self.firsts), len(self.columns), _SCAN_CELLS):
            numbers = self[batch, :]._numbers().T
            starts = self.offsets.take(numbers)
            lengths = self.offsets.take(numbers + 1) - starts
            doubtful = (lengths < 2) | ~_IS_VISIBLE.take(content.take(starts + lengths // 2 - 1))
            codes, texts = self._coded(numbers[doubtful])
            blank[batch][doubtful] = (texts == "")[codes]
        return blank

    def _numbers(self) -> Numbers:
        """(columns, rows): which cell of the text stands there."""
        numbers = self.columns[:, None] + self.firsts
        numbers[self.columns[:, None] >= self.widths] = len(self.offsets) - 2
        return numbers

    def _coded(self, numbers: Numbers) -> tuple[Numbers, NDArray[np.object_]]:
        buffers = [None, pa.py_buffer(self.offsets), pa.py_buffer(self.content)]
        spellings = pa.Array.from_buffers(pa.string(), len(self.offsets) - 1, buffers)
        coded = spellings.take(numbers).dictionary_encode()
        texts = map(self._text, coded.dictionary.to_numpy(zero_copy_only=False))
        return coded.indices.to_numpy(), np.fromiter(texts, object, len(coded.dictionary))

    def _text(self, spelling: str) -> str:
        text = spelling[:-1].removesuffix("\r").lstrip(" ")
        if text.startswith('"'):
            text = text.rstrip(" ")[1:-1].replace('""', '"')
        return "" if text.isspace() else text.replace("\0", self.delimiter)


def _batches(count: int, length: int, cells: int) -> Iterator[slice]:
    """Of `count` rows or columns of this length, as many at a time as have about so many cells."""
    step = max(1, cells // max(1, length))
    return (slice(first, first + step) for first in range(0, count, step))
