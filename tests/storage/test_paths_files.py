"""However a table of paths is saved, it reads as the array that went into it."""

import numpy as np
import pandas as pd
import pytest

from rlmc.market import read_case, value_store

PATHS = (20 + np.random.default_rng(0).normal(size=(100, 6))).round(3)
FRAME = pd.DataFrame(PATHS)
DATED = FRAME.set_axis(pd.date_range("2031-04-10", periods=6), axis=1)


def read(folder, name="p.csv"):
    (folder / "case.yaml").write_text(f"calendar: {{}}\nstore: {{}}\nprice: {{paths: {name}}}\n")
    return read_case(folder / "case.yaml")["price"]["paths"]


@pytest.mark.parametrize(
    "save",
    [
        lambda file: np.savetxt(file, PATHS),
        lambda file: np.savetxt(file, PATHS, delimiter=",", header="simulated, with seed 0"),
        lambda file: FRAME.to_csv(file),
        lambda file: FRAME.to_csv(file, index=False),
        lambda file: FRAME.to_csv(file, header=False),
        lambda file: FRAME.rename(columns=lambda n: n + 1, index=lambda n: n + 1).to_csv(file),
        lambda file: FRAME.add_prefix("step ").add_prefix("path ", axis=0).to_csv(file),
        lambda file: FRAME.to_csv(file, sep=";", decimal=",", header=False, index=False),
        lambda file: FRAME.to_csv(file, sep="\t", encoding="utf-16", lineterminator="\r\n"),
        lambda file: DATED.to_csv(file, index_label="path"),
        lambda file: DATED.iloc[:, ::-1].to_csv(file, index=False),
        lambda file: FRAME.set_axis(range(4, 10), axis=1).to_csv(file, index=False),
        lambda file: DATED.T.to_csv(file),
        lambda file: FRAME.set_axis(range(47948, 47954), axis=1).to_csv(file, index=False),
        lambda file: (DATED.to_excel(book := file.with_suffix(".xlsx")), book.replace(file)),
    ],
)
def test_a_table_of_paths_is_read_whole(tmp_path, save):
    save(tmp_path / "p.csv")
    np.testing.assert_allclose(read(tmp_path), PATHS, rtol=1e-15)


def test_paths_may_have_more_steps_than_a_price_file_has_columns(tmp_path):
    np.savetxt(tmp_path / "p.csv", wide := np.tile(PATHS[:3], 400), "%.3f", ",")
    np.testing.assert_array_equal(read(tmp_path), wide)


@pytest.mark.parametrize("cell", ["#N/A", "#DIV/0!", "", "nan", "2o.5", "-9999"])
@pytest.mark.parametrize(("row", "column"), [(0, 0), (41, 0), (41, 5)])
def test_a_cell_that_is_no_price_is_refused_with_its_line(tmp_path, cell, row, column):
    cells = FRAME.astype(str)
    cells.iloc[row, column] = cell
    cells.to_csv(tmp_path / "p.csv", header=False, index=False)
    with pytest.raises(ValueError, match=f"On line {row + 1} "):
        read(tmp_path)


@pytest.mark.parametrize(
    ("frame", "words"),
    [(DATED, "2031-04-10 are used for the step of 2031-04-01"), (FRAME.sort_values(5), "Shuffle")],
)
def test_paths_for_other_dates_or_in_order_get_a_warning(tmp_path, frame, words):
    frame.to_csv(tmp_path / "p.csv", index=False)
    (tmp_path / "case.yaml").write_text(
        "calendar: {first: 2031-04-01, steps: 6}\n"
        "store: {capacity: 2, inject: 1, withdraw: 1}\nprice: {paths: p.csv}"
    )
    with pytest.warns(UserWarning, match=words):
        value_store(tmp_path / "case.yaml")
