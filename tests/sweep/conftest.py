import pytest

from tests.sweep.studies import write_study


@pytest.fixture
def folder(tmp_path):
    write_study(tmp_path)
    return tmp_path


@pytest.fixture
def solved(monkeypatch):
    """The params of each case that this process solves."""
    from locdsl.sweeps import study

    seen, solve_case = [], study.solve_case

    def watched(model, case, options):
        seen.append(dict(case.params))
        return solve_case(model, case, options)

    monkeypatch.setattr(study, "solve_case", watched)
    return seen
