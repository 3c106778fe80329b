"""The worked examples in docs/examples."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
DAYS, RATE = np.array([150, 175, 200, 230, 260]), 0.012


def example(name):
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py")))


def test_the_seed_script_runs_and_says_that_its_data_are_synthetic(tmp_path, capsys):
    example("seeds").main(["--plot", str(tmp_path / "seeds.png"), "--repeats", "1"])
    printed = capsys.readouterr().out
    assert printed.startswith("Synthetic")
    assert "95% intervals cover the truth" in printed
    assert (tmp_path / "seeds.png").read_bytes().startswith(b"\x89PNG")


def test_the_seed_errors_cover_the_truth_at_about_the_nominal_rate():
    misses = example("seeds").misses(25)
    # For 25 draws of Student's t with 28 degrees of freedom, each bound fails about once in 100.
    assert (misses.abs() < 2.05).sum().min() >= 21
    assert np.sqrt((misses**2).mean()).between(0.66, 1.45).all()


@pytest.fixture
def trees():
    random = np.random.default_rng(0)
    start = random.normal(4, 0.6, 60)
    ceiling = start + random.normal(2, 0.3, 60)
    size = ceiling + (start - ceiling) * np.exp(-RATE * (DAYS[:, None] - DAYS[0]))
    columns = {"Tree": np.tile(range(60), 5), "Time": DAYS.repeat(60), "size": size.ravel()}
    return pd.DataFrame(columns).sample(frac=1, random_state=0)


def test_the_spruce_forecast_is_right_for_trees_that_obey_the_model(trees, tmp_path, capsys):
    spruce, path = example("spruce"), tmp_path / "trees.csv"
    last = trees["size"][trees["Time"] == DAYS[-1]]
    trees.loc[last.index, "size"] += 1  # which the forecast must not see
    trees.to_csv(path, index=False, sep=";", decimal=",")
    spruce.main([str(path), "--plot", str(tmp_path / "spruce.png")])
    head, _, mean, deviation, *_ = capsys.readouterr().out.splitlines()
    assert f"60 trees, r = {RATE:.5f}" in head
    assert [float(word) for word in mean.split()[1:3]] == pytest.approx(
        [last.mean(), last.mean() + 1], abs=1e-3
    )
    assert float(deviation.split()[1]) == pytest.approx(last.std(ddof=0), abs=1e-3)
    assert (tmp_path / "spruce.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda trees: trees.drop(7), "tree 7 has no size on day 150"),
        (lambda trees: pd.concat([trees, trees[:1]]), "repeats a date"),
        (lambda trees: trees[trees["Time"] < 230], "has 3 dates"),
        (lambda trees: trees.drop(columns="size"), "no column 'size'"),
    ],
)
def test_the_spruce_script_drops_no_tree(trees, tmp_path, spoil, message):
    spoil(trees).to_csv(tmp_path / "trees.csv", index=False)
    with pytest.raises(SystemExit, match=message):
        example("spruce").main([str(tmp_path / "trees.csv")])
