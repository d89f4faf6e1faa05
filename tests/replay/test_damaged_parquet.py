"""Parquet that is damaged, or that unpacks out of proportion."""

import io

import pyarrow as pa
import pyarrow.parquet
import pytest

from forecache import limits
from forecache.errors import InputError
from forecache.ingest import binary_tables

IDS = [f"/video/{n * n % 997}.mp4" for n in range(3000)]
ENCODINGS = {
    "dictionary": {},
    "plain": {"use_dictionary": False},
    "a dictionary that overflows": {"dictionary_pagesize_limit": 3000, "write_batch_size": 10},
    "prefixes": {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY", "data_page_version": "2.0"},
}
every_encoding = pytest.mark.parametrize("options", ENCODINGS.values(), ids=ENCODINGS)


def parquet(ids, **options):
    packed = io.BytesIO()
    pyarrow.parquet.write_table(pa.table({"object": ids}), packed, write_page_checksum=True, **options)
    return packed.getvalue()


def batches(content):
    return binary_tables.parquet_batches(io.BytesIO(content), "trace", list)


@every_encoding
def test_a_page_that_fails_its_checksum_is_refused(refusal, write, options):
    whole = parquet(IDS, compression="none", row_group_size=2000, write_statistics=False, **options)
    assert [name for rows in batches(whole) for name in rows["object"].to_pylist()] == IDS
    path = write("trace", whole.replace(b".mp4", b".mp5", 1))
    assert f"{path}: cannot be read as Parquet (could not verify page integrity" in refusal(path, "--capacity", 1)


@pytest.mark.parametrize("kind", [pa.large_string(), pa.string_view(), pa.dictionary(pa.int32(), pa.string())])
def test_every_type_of_text_is_measured(kind):
    assert sum(map(len, batches(parquet(pa.array([None, *IDS], kind))))) == 3001
    with pytest.raises(InputError, match="a cell of object is longer than the limit of 64 KiB"):
        list(batches(parquet(pa.array(["a", "b" * 70_000], kind))))


@every_encoding
def test_long_cells_come_in_small_batches_and_up_to_a_limit(monkeypatch, options):
    monkeypatch.setattr(binary_tables, "BATCH_BYTES", 100_000)
    content = parquet(["a"] + ["b" * 5000] * 500, **options)
    assert max(rows.nbytes for rows in batches(content)) < 120_000
    monkeypatch.setattr(limits, "ARCHIVE_BYTES", 1 << 20)
    with pytest.raises(InputError, match="pass the limit of 1 MiB in all"):
        list(batches(content))


def test_a_page_is_measured_before_it_is_unpacked(monkeypatch):
    monkeypatch.setattr(limits, "PARQUET_PAGE_BYTES", 1 << 20)
    with pytest.raises(InputError, match="a page is larger than the limit of 1 MiB"):
        next(batches(parquet(["a" * (2 << 20)], compression="zstd")))


def test_no_damaged_byte_of_a_page_loses_rows():
    whole = parquet(IDS[:9], write_statistics=False)
    for at in range(4, len(whole) - int.from_bytes(whole[-8:-4], "little") - 8):
        for bit in (2, 128):
            try:
                rows = sum(map(len, batches(whole[:at] + bytes([whole[at] ^ bit]) + whole[at + 1 :])))
            except InputError:
                continue
            assert rows == 9
