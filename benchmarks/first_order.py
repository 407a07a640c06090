"""auto beside Ipopt on first derivatives alone, from the results of configs/limited-memory.toml."""

from collections.abc import Iterator
from pathlib import Path

from gmcg_cli._harness.store import read_results
from gmcg_cli._report.frame import geometric_mean
from gmcg_cli._report.table import Column, Table


def first_order(folder: Path) -> Iterator[Table]:
    records = [each for each in read_results(folder)[0] if each["parameters"].get("hessian") == "limited-memory"]
    rows, gradients = [], {}
    for method in ("auto", "ipopt"):
        runs = [each for each in records if each["method"] == method]
        gradients[method] = {each["problem"]: each["ngr"] for each in runs if each["status"] == "converged"}
        rows.append(
            {"method": method, "runs": len(runs), "solved": sum(each["status"] == "converged" for each in runs)}
        )
    ours, theirs = gradients.values()
    ratios = [ours[name] / theirs[name] for name in ours if theirs.get(name)]
    rows[0] |= {"both": len(ratios), "ratio": geometric_mean(ratios)}
    columns = [Column("method", "Method"), Column("runs", "Runs", "d"), Column("solved", "Solved", "d")]
    columns += [Column("both", "Solved by both", "d"), Column("ratio", "NGR over Ipopt's, geometric mean", ".2f")]
    yield Table("With limited-memory Hessians", columns, rows)
