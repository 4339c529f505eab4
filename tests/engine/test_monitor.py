import pytest

from sbgia.monitor import Monitor


@pytest.mark.parametrize("threads", ["1", "2", "5"])
@pytest.mark.parametrize("count", [0, 1, 8, 75])
@pytest.mark.parametrize("shared", [True, False])
def test_a_pipeline_uses_every_item_once_and_in_order(monkeypatch, threads, count, shared):
    monkeypatch.setenv("SBGIA_THREADS", threads)
    used = []
    Monitor().pipeline(lambda item: item * item, used.append, range(count), shared=shared)
    assert used == [item * item for item in range(count)]


@pytest.mark.parametrize("threads", ["1", "3"])
def test_a_failure_ends_a_pipeline(monkeypatch, threads):
    monkeypatch.setenv("SBGIA_THREADS", threads)
    used = []
    with pytest.raises(ZeroDivisionError):
        Monitor().pipeline(lambda item: 1 / (item - 40), used.append, range(200), shared=True)
    assert len(used) <= 40
