"""Tables with a row for each run."""

from gmcg_cli._harness.records import COUNTS, NORMS, TIME_SPLIT, Record
from gmcg_cli._report.table import Column, Table

COUNT_COLUMNS = [Column(count, count.upper(), ".0f") for count in COUNTS]
CPU, WALL = Column("cpu", "CPU", ".4f"), Column("wall", "Wall (s)", ".4f")
STATUS, OBJECTIVE = Column("status", "Status"), Column("objective", "F", ".8g")
NORM_COLUMNS = [Column(key, key.replace("_", " ").capitalize(), ".1e") for key in NORMS]
_RUN = [Column("problem", "Problem"), Column("n", "n", ".0f"), Column("method", "Method")]
_LAST_COLUMNS = ("maximises",)  # readers go by position, so a new field or parameter is added here
_SECOND_ORDER = {True: "passed: no direction of negative curvature", False: "FAILED: this may be a saddle point"}


def run_table(title: str, records: list[Record]) -> Table:
    columns = [*_RUN, Column("rho", "rho", "g"), STATUS, *COUNT_COLUMNS, CPU, OBJECTIVE]
    return Table(title, columns, records, keys=len(_RUN))


def every_field(records: list[Record]) -> Table:
    """For CSV: the whole record, with its parameters and options as columns."""
    rows = [
        {key: value for key, value in record.items() if key not in ("parameters", "options")}
        | record["parameters"]
        | {f"options.{name}": value for name, value in record.get("options", {}).items()}
        for record in records
    ]
    keys = dict.fromkeys(key for row in rows for key in row if key not in _LAST_COLUMNS)
    return Table("Runs", [Column(key, key) for key in (*keys, *_LAST_COLUMNS)], rows)


def summary(record: Record, inequalities: bool = False) -> Table:
    """One run, a fact to a line. A fact that does not apply, or that a crash left unknown, has none."""

    def number(key: str, style: str) -> str:
        return "not finite" if record[key] is None else format(record[key], style)

    lines = {"status": record["status"], "own verdict": record.get("own_status")}
    if record["wall"] is not None:
        split = (f"{key.removeprefix('time_')} {record[key] / record['wall']:.0%}" for key in TIME_SPLIT if record[key])
        lines |= {
            "objective": number("objective", ".12g"),
            "constraint norm": number("constraint_norm", ".2e"),
            "gradient norm": number("gradient_norm", ".2e"),
            "complementarity": number("complementarity", ".2e") if inequalities or record["complementarity"] else None,
            "second order": _SECOND_ORDER.get(record["second_order"]),
            "counts": ", ".join(f"{count.upper()} {record[count]}" for count in COUNTS if record[count] is not None),
            "factor nonzeros": record["factor_nonzeros"],
            "solve (s)": number("wall", ".3g"),
            "of which": ", ".join(split),
            "CPU (s)": number("cpu", ".3g"),
            "set-up (s)": number("setup", ".3g"),
        }
    sizes = [f"{name} = {record[name]}" for name in ("n", "m") if record[name] is not None]
    rho = [] if record["rho"] is None else [f"rho = {record['rho']:g}"]
    title = ", ".join([f"Problem {record['problem']}", *sizes, f"method {record['method']}", *rho])
    rows = [{"name": name, "value": value} for name, value in lines.items() if value not in (None, "")]
    return Table(title, [Column("name", ""), Column("value", "")], rows)
