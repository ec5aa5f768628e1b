import pytest

from tests.sweep.studies import write_study


@pytest.fixture
def folder(tmp_path):
    write_study(tmp_path)
    return tmp_path


@pytest.fixture
def solved(monkeypatch):
    """The params of each case that this process solves."""
    from locdsl.sweep import study

    seen, answer = [], study.answer

    def watched(model, params, method):
        seen.append(dict(params))
        return answer(model, params, method)

    monkeypatch.setattr(study, "answer", watched)
    return seen
