"""These tests put recipes to work, where test_manual.py only runs them as they are written."""

import re

import pytest

from tests.support import ROOT, run_python, sphere

RECIPES = dict(
    re.findall(
        r"^## ([^\n]+)\n(?:(?!^## ).)*?```python\n(.*?)```",
        (ROOT / "docs" / "recipes.md").read_text(),
        re.DOTALL | re.MULTILINE,
    )
)


def cooked(title, package):
    pytest.importorskip(package)
    names = {"__name__": __name__}
    exec(RECIPES[title], names)
    return names


@pytest.mark.parametrize("host", ["Optuna", "Nevergrad"])
def test_the_adapters_of_ray_tune(host):
    search, losses = cooked(f"Ray Tune, through {host}", "ray")["search"], []
    for name in map(str, range(100)):
        losses.append(sphere(search.suggest(name)["w"]))
        search.on_trial_complete(name, {"loss": losses[-1]})
    assert min(losses) < 1e-8


def test_the_package_for_optunahub():
    pytest.importorskip("optunahub")
    folder = ROOT / "examples" / "optunahub" / "samplers" / "async_lmcma"
    assert float(run_python(folder / "example.py").split()[-1]) < 1e-6
    keys = re.findall(r"^(\w+): ", (folder / "README.md").read_text().split("---")[1], re.MULTILINE)
    assert keys == ["author", "title", "description", "tags", "optuna_versions", "license"]


def test_the_lines_in_that_packages_readme(tmp_path):
    pytest.importorskip("optunahub")
    readme = (ROOT / "examples/optunahub/samplers/async_lmcma/README.md").read_text()
    code = re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1]
    assert float(run_python("-c", code + "print(study.best_value)", cwd=ROOT).split()[-1]) < 1e-3


def test_batches_by_hand_through_a_spreadsheet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sheet, numbers = tmp_path / "batch.csv", set()
    for day in range(8):
        best = cooked("Batches by hand", "csv")["best"]
        header, *rows = (line.split(",") for line in sheet.read_text().splitlines())
        assert len(rows) == 8
        numbers |= {row[0] for row in rows}
        for row in rows[day == 2 :]:  # one sample waits for the next day
            row[3] = f"{(float(row[1]) - 60) ** 2 / 100 + (float(row[2]) - 7) ** 2:.4f}"
        saved = "\r\n".join(map(",".join, [header, *sorted(rows, key=lambda row: row[2])]))
        sheet.write_text(saved, "utf-8-sig", newline="")
    assert len(numbers) == 63
    assert best.value < 0.05


def test_batches_by_hand_with_equipment_that_rounds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sheet, numbers, measured = tmp_path / "batch.csv", set(), set()
    for _ in range(8):
        best = cooked("Batches by hand", "csv")["best"]
        header, *rows = (line.split(",") for line in sheet.read_text().splitlines())
        numbers |= {row[0] for row in rows}
        for row in rows:
            temperature, acidity = round(float(row[1])), round(float(row[2]), 1)
            row[1:] = map(
                str, (temperature, acidity, (temperature - 60) ** 2 / 100 + (acidity - 7) ** 2)
            )
            measured.add((temperature, acidity))
        sheet.write_text("\n".join(map(",".join, [header, *rows])))
    assert len(numbers) == 64
    assert tuple(best.x) in measured
    assert best.value < 0.1
