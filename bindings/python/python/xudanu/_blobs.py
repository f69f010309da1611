"""A blob as a file object."""

import io
from typing import TYPE_CHECKING

from ._errors import InvalidError

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

    from ._native import BlobReader


class BlobFile(io.RawIOBase):
    def __init__(self, reader: "BlobReader") -> None:
        self._reader = reader
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        starts = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._reader.size}
        if whence not in starts or starts[whence] + offset < 0:
            raise InvalidError(f"offset {offset} with whence {whence} is no place in the blob")
        self._position = starts[whence] + offset
        return self._position

    def readinto(self, buffer: "WriteableBuffer", /) -> int:
        view = memoryview(buffer).cast("B")
        data = self._reader.read_at(self._position, len(view))
        view[: len(data)] = data
        self._position += len(data)
        return len(data)


def open_blob(reader: "BlobReader") -> io.BufferedReader:
    return io.BufferedReader(BlobFile(reader))
