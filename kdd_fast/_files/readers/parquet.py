"""Parquet files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet

from ..._messages import InputError
from ..table import FileOptions
from .arrow import ROWS, ArrowTable


def _plain_metadata(stream: BinaryIO) -> Any:
    """Return the file's metadata without the writer's own schema, which may have types that Arrow lacks."""
    stream.seek(-8, 2)
    stream.seek(-8 - int.from_bytes(stream.read(4), "little"), 2)
    footer = stream.read().replace(b"ARROW:schema", b"ARROW:unused")
    return pyarrow.parquet.read_metadata(pa.BufferReader(b"PAR1" + footer))


class ParquetTable(ArrowTable):
    def __init__(self, path: Path, stream: BinaryIO, options: FileOptions) -> None:
        self.path = path
        reading = {"pre_buffer": False, "buffer_size": 2**20}
        with self._explained():
            try:
                self._file = pyarrow.parquet.ParquetFile(stream, **reading)
            except pa.ArrowNotImplementedError:
                self._file = pyarrow.parquet.ParquetFile(stream, metadata=_plain_metadata(stream), **reading)
            super().__init__(path, self._file.schema_arrow, self._file.metadata.num_rows, options)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self.path} cannot be read as Parquet; it may be cut short. {error}") from None

    def _batches(self, columns: Sequence[int], threads: int | None) -> Iterator[dict[int, Any]]:
        names = self._schema.names
        wanted = list(dict.fromkeys(names[column] for column in columns))
        with self._explained():
            for batch in self._file.iter_batches(ROWS, columns=wanted, use_threads=threads != 1):
                # A name brings all the columns that bear it, in their order.
                yield {
                    c: batch[batch.schema.get_all_field_indices(names[c])[names[:c].count(names[c])]] for c in columns
                }
