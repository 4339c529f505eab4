"""Ledgers and exports of models that keep every outcome, and of a model given as a class."""

import json

import pytest
from scipy import stats

import sbgia
from examples.zero_inflated.sbgia_zero_inflated import ZeroInflated
from sbgia_service.trial import LiveTrial, ReadingOptions, VerificationError

RULE = {"name": "thompson", "block": 4, "samples": 64, "floor": 0.1}
QUICK = {"discount": 0.5, "rule": RULE, "tolerance": 100}
TIMES = {"model": "weibull", "state": sbgia.Weibull.example["state"]} | QUICK


def held(trial):
    """Every outcome in the arms' summaries, with a censored one negative."""
    found = []
    for arm in trial.status(unblinded=True).arms.values():
        for sign, name, counts in (1, "values", "counts"), (-1, "censored", "censored_counts"):
            pairs = zip(arm["observed"].get(name, []), arm["observed"].get(counts, []), strict=True)
            found += [sign * value for value, count in pairs for _ in range(count)]
    return sorted(found)


def test_a_ledger_keeps_every_time_exactly(start, rows, tmp_path):
    trial, awkward = start(4, **TIMES), 0.1 + 0.2
    for patient, time in ("P1", 30), ("P2", 30), ("P3", 55), ("P4", 70):
        trial.record(patient, time, censored=True)
    trial.record("P1", 41)
    trial.correct("P3", awkward, reason="misread")
    trial.withdraw("P4", reason="consent", discard_outcome=True)
    assert held(trial) == [-30, awkward, 41]
    trial.enrol("P5")
    (export := tmp_path / "export.csv").write_text("id,days,died\nP2,90,0\nP5,41,1\n")
    options = ReadingOptions(id="id", outcome="days", status="died")
    assert trial.import_outcomes(export, options).recorded == 2
    trial.amend(json.loads(rows(trial, "init")[0]["design"]) | {"patients": 9}, reason="funding")
    trial.enrol("P6")
    trial.rebuild()
    assert held(trial) == [-90, awkward, 41, 41]
    assert trial.verify().recomputed == 6
    analysis = trial.analyse(reruns=19)
    assert analysis.test.name == "log-rank"
    assert sum(arm.outcomes for arm in analysis.arms.values()) == 4


def test_an_outcome_that_the_model_rules_out_is_not_recorded(start):
    class Score(sbgia.BayesianModel):
        def prior(self):
            return {"p": stats.beta(1, 1)}

        def outcome(self, p):
            return stats.binom(5, p)

    trial = start(1, model=Score, **QUICK)
    for value in 6, 2.5, -1:
        with pytest.raises(sbgia.InputError, match="rules out"):
            trial.record("P1", value)
    with pytest.raises(sbgia.InputError, match="--censored does not apply"):
        trial.record("P1", 2, censored=True)
    assert trial.record("P1", 5)
    assert held(trial) == [5]


def test_a_ledger_needs_its_own_class(start, ledger, command):
    class Edited(ZeroInflated):
        name = ZeroInflated.name

        def prior(self):
            return super().prior() | {"rate": stats.gamma(500, scale=0.01)}

    trial = start(4, model=ZeroInflated, **QUICK)
    for number, value in enumerate([1, 2, 1, 9]):
        trial.record(f"P{number + 1}", value)
    LiveTrial(ledger, model=ZeroInflated).enrol("P5")
    assert LiveTrial(ledger).status().enrolled == 5
    with pytest.raises(sbgia.InputError, match=r'"zero_inflated", which is not installed.*model='):
        LiveTrial(ledger).enrol("P6")
    assert "which is not installed" in command("trial", "verify", ledger)[2]
    with pytest.raises(sbgia.InputError, match='has "zero_inflated", not "weibull"'):
        LiveTrial(ledger, model=sbgia.Weibull).enrol("P6")
    with pytest.raises(VerificationError, match="probabilities that its data do not give"):
        LiveTrial(ledger, model=Edited).verify()
    trial.amend(
        json.loads(json.dumps(trial.analyse(reruns=9).design)) | {"patients": 8}, reason="cost"
    )
    assert trial.verify().recomputed == 5


def test_a_class_may_not_take_an_installed_name(start, ledger):
    class Weibull(ZeroInflated):
        pass

    with pytest.raises(sbgia.InputError, match="another `name`"):
        start(model=Weibull, **QUICK)
    assert not ledger.exists()


@pytest.mark.parametrize(
    ("model", "rows", "flags", "observed"),
    [
        (sbgia.NegativeBinomial, "A,3,1\nA,0,1\nA,3,1\nB,1,1\n", [], [3, 0, 3]),
        (
            sbgia.Weibull,
            "A,80,1\nA,95.5,0\nB,60,1\n",
            ["--status", "seen"],
            [80, {"time": 95.5, "event": False}],
        ),
    ],
)
def test_an_export_gives_the_index_of_its_outcomes(model, rows, flags, observed, command, tmp_path):
    state = model.example["state"]
    (export := tmp_path / "export.csv").write_text(f"arm,value,seen\n{rows}")
    (design := tmp_path / "design.json").write_text(
        json.dumps({"model": model.name, "state": state, "discount": 0.5})
    )
    words = "--design", design, "--arm", "arm", "--outcome", "value", *flags, "--json"
    code, out, errors = command("allocate", export, *words)
    assert code == 0, errors
    expected = sbgia.index(model(**state), observed=observed, discount=0.5)
    assert json.loads(out)["arms"]["A"]["index"] == expected.index
