"""A queue of byte strings in shared memory, from one process to one other, with no locks."""

from __future__ import annotations

import mmap
import struct
import zlib

_HEADER = struct.Struct("<II")  # a message's length and checksum
_START = 64  # before it lies the count of the bytes that were read


class Ring:
    """A message is whole once its checksum, seeded by its place in the stream, holds.

    So the reader needs no assumption about the order in which the writer's stores arrive.
    """

    def __init__(self, descriptor: int) -> None:
        self._memory = mmap.mmap(descriptor, 0)
        self._read = memoryview(self._memory)[:8].cast("Q")
        self._capacity, self._place = len(self._memory) - _START, 0

    def touch(self) -> None:
        """Map every page now, so that no `put` waits for one."""
        self._memory[:] = bytes(len(self._memory))

    def put(self, message: bytes) -> bool:
        """False where there is no room."""
        data = _HEADER.pack(len(message), zlib.crc32(message, self._place & 0xFFFFFFFF)) + message
        if self._place + len(data) - self._read[0] > self._capacity:
            return False
        start = self._place % self._capacity
        first = min(len(data), self._capacity - start)
        self._memory[_START + start : _START + start + first] = data[:first]
        if first < len(data):
            self._memory[_START : _START + len(data) - first] = data[first:]
        self._place += len(data)
        return True

    def get(self) -> bytes | None:
        length, checksum = _HEADER.unpack(self._at(self._place, _HEADER.size))
        if not 0 < length <= self._capacity - _HEADER.size:
            return None
        message = self._at(self._place + _HEADER.size, length)
        if zlib.crc32(message, self._place & 0xFFFFFFFF) != checksum:
            return None
        self._read[0] = self._place = self._place + _HEADER.size + length
        return message

    def _at(self, place: int, length: int) -> bytes:
        start = _START + place % self._capacity
        first = self._memory[start : start + length]
        return first + self._memory[_START : _START + length - len(first)]
