import base64
import json
import os
import pickle
import re
import zlib

import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA
from lmcma_plugins.core.storage.state import VERSION
from tests.support import drive, sphere


@pytest.fixture
def saved(tmp_path):
    es = AsyncLMCMA(np.zeros(4), 1.0, seed=1)
    drive(es, sphere, 50)
    es.save(tmp_path / "run.ckpt")
    return es, tmp_path / "run.ckpt"


@pytest.mark.parametrize("preset", ["default", "ranks", "paper"])
@pytest.mark.parametrize("n", [2, 70, 300])
@pytest.mark.parametrize("steps", [0, 777])
@pytest.mark.slow
def test_a_copy_goes_on_bit_for_bit_with_candidates_in_flight(tmp_path, preset, n, steps):
    es = AsyncLMCMA(np.zeros(n), 1.0, bounds=(-2, None), seed=1, preset=preset)
    drive(es, lambda x: np.nan if x[0] > 2 else sphere(x), steps, 6)
    in_flight = pickle.dumps([es.ask() for _ in range(5)])
    es.save(tmp_path / "run")
    futures = []
    for copy in (AsyncLMCMA.load(tmp_path / "run"), pickle.loads(pickle.dumps(es)), es):
        for candidate in pickle.loads(in_flight):
            copy.tell(candidate, sphere(candidate.x))
        futures.append(drive(copy, sphere, 900, 3))
    assert np.array_equal(futures[0], futures[2])
    assert np.array_equal(futures[1], futures[2])


def test_a_loaded_optimizer_remembers_what_was_told(saved):
    es, path = saved
    candidate = es.ask()
    es.tell(candidate, 1.0)
    es.save(path)
    with pytest.raises(ValueError, match="already been told"):
        AsyncLMCMA.load(path).tell(candidate, 1.0)


def test_truncated_and_foreign_files_are_refused(saved, tmp_path):
    es, path = saved
    whole = path.read_bytes()
    np.savez(tmp_path / "foreign.npz", a=np.ones(3))
    flipped = whole[:300] + bytes([whole[300] ^ 1]) + whole[301:]
    foreign = [b"text", pickle.dumps(es), (tmp_path / "foreign.npz").read_bytes(), flipped]
    for content in foreign + [whole[:size] for size in range(0, len(whole), 211)]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"run\.ckpt' is not a whole lmcma-plugins checkpoint"):
            AsyncLMCMA.load(path)
    with pytest.raises(FileNotFoundError):
        AsyncLMCMA.load(tmp_path / "missing")


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    header = json.dumps({"format": "lmcma-plugins checkpoint", "version": VERSION + 1}).encode()
    np.savez(tmp_path / "new.npz", header=np.frombuffer(header, np.uint8))
    with pytest.raises(ValueError, match=rf"version {VERSION + 1}.*upgrade"):
        AsyncLMCMA.load(tmp_path / "new.npz")


def test_a_failed_save_leaves_the_old_file_whole(saved, monkeypatch):
    es, path = saved
    drive(es, sphere, 10)

    def full_disk(descriptor):
        raise OSError("no space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        es.save(path)
    assert AsyncLMCMA.load(path).evaluations == 50
    assert list(path.parent.iterdir()) == [path]


def test_no_changed_byte_of_an_arrays_header_loads(tmp_path):
    es, path = AsyncLMCMA(np.zeros(3000), 1.0, seed=1), tmp_path / "run"
    es.save(path)
    whole = path.read_bytes()
    shape = re.search(rb"'shape': \(\d+, 3000", whole).end()
    length = whole.rindex(b"NUMPY", 0, shape) + 7
    for index in (shape - 4, length):
        path.write_bytes(whole[:index] + bytes([whole[index] - 2]) + whole[index + 1 :])
        with pytest.raises(ValueError, match="not a whole"):
            AsyncLMCMA.load(path)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_a_small_file_cannot_expand_without_limit(tmp_path, save):
    bomb = {"bytes": base64.b64encode(zlib.compress(bytes(2**26))).decode()}
    header = {"format": "lmcma-plugins checkpoint", "version": VERSION, "state": [bomb] * 20}
    save(tmp_path / "bomb.npz", header=np.frombuffer(json.dumps(header).encode(), np.uint8))
    with pytest.raises(ValueError, match="expand"):
        AsyncLMCMA.load(tmp_path / "bomb.npz")


def test_notes_are_kept_and_what_cannot_be_is_named(saved):
    es, path = saved
    es.notes["round"] = [3, "three"]
    es.save(path)
    es.notes["open"] = object()
    with pytest.raises(TypeError, match="cannot store <object"):
        es.save(path)
    assert AsyncLMCMA.load(path).notes == {"round": [3, "three"]}
