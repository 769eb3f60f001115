"""The cache of compiled code, tried on a kernel that compiles at once."""

import errno

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from mate.routes.sweeps import _compiled


def doubled(number):
    return 2 * number


def is_read_from_the_cache():
    kernel = _compiled(doubled)
    assert kernel(21) == 42
    return bool(kernel.stats.cache_hits)


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


@pytest.mark.parametrize("kept", [0, 0.5], ids=["empty", "truncated"])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_compiled_and_written_again(suffix, kept, tmp_path):
    assert not is_read_from_the_cache()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    assert not is_read_from_the_cache()
    assert is_read_from_the_cache()


@pytest.mark.parametrize("failing", ["_open_for_write", "_save_data"])
def test_a_full_disk_costs_only_the_cache(failing, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, failing, full)
    assert not is_read_from_the_cache()
    assert not is_read_from_the_cache()
