"""Tables as Parquet files that carry their own checksum.

Parquet's page checksums leave the footer unguarded. So a CRC-32C of the whole file stands in the
footer's metadata, taken while its own digits were zeros. Other readers ignore it.
"""

import google_crc32c
import pyarrow as pa
import pyarrow.parquet as pq

_KEY, _BLANK = "scdask", b"crc32c=00000000"
_PERIODS = ("start", "end", "time")  # which may be fractions


def encode(table: pa.Table) -> bytes:
    """Measured values do not repeat, so only keys get dictionaries."""
    keys = [
        f"{field.name}.list.element" if field.type == pa.list_(pa.string()) else field.name
        for field in table.schema
        if field.name in _PERIODS or not pa.types.is_floating(field.type)
    ]
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(
        sink, table.schema, use_dictionary=keys, write_statistics=keys, compression="snappy"
    ) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({_KEY: _BLANK.decode()})
    content = bytes(sink.getvalue())
    head, _, tail = content.rpartition(_BLANK)
    return b"".join([head, _mark(content), tail])


def is_sound(content: bytes) -> bool:
    start = content.rfind(b"crc32c=")
    stop = start + len(_BLANK)
    blank = b"".join([content[:start], _BLANK, content[stop:]])
    return start >= 0 and content[start:stop] == _mark(blank)


def decode(content: bytes, columns: list[str] | None = None) -> pa.Table:
    table = pq.ParquetFile(pa.BufferReader(content)).read(columns, use_threads=False)
    return table.replace_schema_metadata(None)


def _mark(content: bytes) -> bytes:
    return b"crc32c=%08x" % google_crc32c.value(content)
