"""What each column is for, and so which shape the table has."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from nbbtf_jax.data.cells import Kind
from nbbtf_jax.data.dates import BadTime, Times, month_number, parse_times
from nbbtf_jax.data.layout import Sheet
from nbbtf_jax.data.options import Options, Remarks
from nbbtf_jax.data.patterns import matches
from nbbtf_jax.data.text import listing, plural, quote, restore
from nbbtf_jax.data.timeline import choose_time_columns, distinct_texts, read_times, role

_SERIES_NAME = re.compile(
    r"(.*[ _.])?(series|name|id|code|fips|zip|postcode|town|city|county|country|state|province|region|district"
    r"|area|site|station|store|location|place|group|category|product|item|sku)",
    re.IGNORECASE,
)
_COUNT_NAME = re.compile(r"counts?|cases|n|value|y|anzahl", re.IGNORECASE)
_ROW_NUMBER_NAME = re.compile(r"column \d+|unnamed.*|index|id|row.*|#|no\.?|nr\.?|x|\.\.\.1", re.IGNORECASE)
_EXPOSURE_NAME = re.compile(r"population|pop|exposure|customers|offset|denominator", re.IGNORECASE)


@dataclass(frozen=True)
class Records:
    """Every shape as one: a record has a time, belongs to a group, and holds a count for each column.

    A series is a column of a group. A wide table has one group, and a long one mostly one column.
    """

    times: Times
    group: np.ndarray  # (record,)
    group_names: list[str] | None
    column_names: list[str]
    counts: np.ndarray | None  # codes (record, column); None where a record is one event
    places: np.ndarray  # (record,), its number in the file
    place_noun: str = "row"
    # Codes of the exposure (under None) and covariates: (record, 1), or (1, column) if they are per series.
    inputs: dict[str | None, np.ndarray] = field(default_factory=dict)

    def take(self, chosen: np.ndarray) -> "Records":
        offsets = self.times.offsets
        return replace(
            self,
            times=Times(self.times.values[chosen], None if offsets is None else offsets[chosen]),
            group=self.group[chosen],
            counts=None if self.counts is None else self.counts[chosen],
            places=self.places[chosen],
            inputs={
                name: codes[chosen] if self.place_noun == "row" else codes
                for name, codes in self.inputs.items()
            },
        )

    def names(self) -> list[str]:
        if self.group_names is None:
            return self.column_names
        if len(self.column_names) == 1:
            return self.group_names
        return [f"{group} / {column}" for group in self.group_names for column in self.column_names]


def find_records(sheet: Sheet, options: Options, by_day: bool, remarks: Remarks) -> Records:
    series, counts = sheet.find(options.series, "--series"), sheet.find(options.count, "--count")
    inputs: dict[str | None, int] = {
        sheet.names[k]: k for k in sheet.find(options.covariates, "--covariates")
    }
    if options.exposure is not None:
        inputs[None] = sheet.find([str(options.exposure)], "--exposure")[0]
    named = [*series, *counts, *inputs.values(), *sheet.find(options.time, "--time")]
    if twice := [sheet.names[k] for k in set(named) if named.count(k) > 1]:
        raise ValueError(f"the column {quote(twice[0])} is named by two flags, and can have only one use")
    if not (options.time or options.count or options.events):
        if dated := _time_headers(sheet, set(named)):
            return _row_a_series(sheet, dated, series, inputs, options, remarks)
        if (stacked := _stack_months(sheet)) is not None and not named:
            remarks.understood.append("the rows are years and the columns their parts")
            return find_records(stacked, options, by_day, remarks)
    return _row_a_time(sheet, series, counts, inputs, set(named), options, by_day, remarks)


def _time_headers(sheet: Sheet, named: set[int]) -> list[int]:
    """The columns whose names are times, if the table has a row a series."""
    if sheet.header is None:
        return []
    kinds = sheet.kinds[sheet.header]
    dated = [k for k in np.flatnonzero(kinds == Kind.DATE).tolist() if k not in named]
    has_dates = any(sheet.profile[k] == Kind.DATE and k not in named for k in range(len(kinds)))
    if len(dated) >= 2 and not (has_dates and role(sheet.names[0])):
        # A mistyped date between the others must be reported, not passed over.
        return [k for k in range(dated[0], dated[-1] + 1) if k in dated or re.match(r"\d", sheet.names[k])]
    header = sheet.texts.take(sheet.header)
    numbered = np.flatnonzero(matches(header, r"[1-9]\d*|0|(?:week|wk|w|day|month|t|fy)[ _]?\d+")).tolist()
    others = [k for k in range(len(kinds)) if k not in numbered]
    labelled = any(
        sheet.profile[k] == Kind.TEXT or k in named or _SERIES_NAME.fullmatch(sheet.names[k]) for k in others
    )
    timed = has_dates or any(role(sheet.names[k]) for k in others if k not in named)
    years = matches(header.take(np.array(numbered, int)), r"(?:1[5-9]|20)\d\d").all()
    return numbered if len(numbered) >= 3 and not timed and (labelled or (years and not others)) else []


def _stack_months(sheet: Sheet) -> Sheet | None:
    """A row a year with a column a month or quarter, as a long table."""
    months = [k for k, name in enumerate(sheet.names) if month_number(name)]
    quarters = [k for k, name in enumerate(sheet.names) if re.fullmatch("q[1-4]", name, re.IGNORECASE)]
    parts, unit = (months, "month") if len(months) == 12 else (quarters, "quarter")
    if sheet.header is None or len(parts) not in (4, 12):
        return None
    years = [k for k in range(parts[0]) if matches(distinct_texts(sheet, k)[0], r"[12]\d{3}").all()]
    if len(years) != 1:
        return None
    kept = [*years, *(k for k in range(parts[0]) if sheet.profile[k] == Kind.TEXT)]
    codes = np.column_stack(
        [
            np.repeat(sheet.codes[:, kept], len(parts), axis=0),
            np.tile(sheet.header[parts], len(sheet.codes)),
            sheet.codes[:, parts].ravel(),
        ]
    )
    return replace(
        sheet,
        names=["year", *(sheet.names[k] for k in kept[1:]), unit, "count"],
        header=None,
        codes=codes,
        rows=np.repeat(sheet.rows, len(parts)),
        profile=np.array([*sheet.profile[kept], Kind.TEXT, Kind.NUMBER]),
    )


def _row_a_series(
    sheet: Sheet,
    dated: list[int],
    series: list[int],
    inputs: dict[str | None, int],
    options: Options,
    remarks: Remarks,
) -> Records:
    assert sheet.header is not None
    try:
        times = parse_times(sheet.texts.take(sheet.header[dated]), options.date_order)
    except BadTime as error:
        raise ValueError(
            f"in the header, {quote(sheet.names[dated[error.position]])} {error.cause}"
        ) from None
    remarks.understood += ["a row is a series", *([times.reading] if times.reading else [])]
    rest = sorted(set(range(len(sheet.names))) - {*dated, *series, *inputs.values()})
    if not series:
        labels = [k for k in rest if _is_label(sheet, k)] or [k for k in rest[:1] if k < dated[0]]
        unique = [
            k for k in labels if sheet.codes[:, k].all() and len(set(sheet.codes[:, k])) == len(sheet.codes)
        ]
        series = unique[:1] or labels
    _leave_out(sheet, [k for k in rest if k not in series], remarks)
    names = _join_labels(sheet, sheet.codes[:, series]) if series else [f"row {row}" for row in sheet.rows]
    _require_names(names, sheet.rows)
    if (repeats := pd.Index(names).duplicated(keep=False)).any():
        name = names[int(repeats.argmax())]
        raise ValueError(
            f"rows {listing(sheet.rows[pd.Index(names) == name])} are all the series {quote(name)}: "
            "name the columns that tell them apart with --series"
        )
    per_series = {name: sheet.codes[None, :, k] for name, k in inputs.items()}
    return Records(
        times,
        np.zeros(len(dated), int),
        None,
        names,
        sheet.codes[:, dated].T,
        np.array(dated) + 1,
        "column",
        per_series,
    )


def _row_a_time(
    sheet: Sheet,
    series: list[int],
    counts: list[int],
    inputs: dict[str | None, int],
    named: set[int],
    options: Options,
    by_day: bool,
    remarks: Remarks,
) -> Records:
    series = series or [
        k for k, name in enumerate(sheet.names) if name.casefold() == "series" and k not in named
    ]
    clock = choose_time_columns(sheet, named | set(series), options, by_day)
    if options.events and clock:
        sheet = _without_undated_events(sheet, clock[0], remarks)
    used = {*named, *series, *clock}
    rest = [k for k in range(len(sheet.names)) if k not in used]
    times = read_times(sheet, clock, options, remarks) if clock else None
    if times is None and options.events:
        raise ValueError(
            f"--events needs a column of dates: name one of {listing(sheet.names, 12)} with --time"
        )
    if times is not None and not series and not options.events:
        series = _guess_series(sheet, [k for k in rest if not role(sheet.names[k])], times, options, remarks)
        rest = [k for k in rest if k not in series]
    if (
        times is None
        and not (series or counts)
        and (words := [k for k in rest if sheet.profile[k] == Kind.TEXT])
    ):
        raise ValueError(
            f"no column holds times that we can read, and {quote(sheet.names[words[0]])} holds text such as "
            f"{quote(sheet.text(sheet.codes[:, words[0]].max()))}: name the time with --time, or, if the rows are "
            "equal steps in order, the series with --series or the counts with --count"
        )
    if not counts and not options.events:
        counts = _guess_counts(sheet, rest, bool(series), bool(clock), remarks)
    _leave_out(sheet, [k for k in rest if k not in counts], remarks)

    group, group_names = _groups(sheet, series, times, options, remarks)
    if times is None:
        times = Times(pd.Index(_steps_in_order(sheet, group, bool(series), remarks)))
    elif not options.time:
        remarks.understood.append(f"the time is {listing(sheet.names[k] for k in clock)}")
    names = [sheet.names[k] for k in counts] or ["events"]
    if sheet.header is None and len(counts) == 1:
        names = ["count"]
    if (repeats := pd.Index(names).duplicated()).any():
        raise ValueError(
            f"more than one column is named {quote(names[int(repeats.argmax())])}: rename one or, if the names "
            "are in another row, give --header"
        )
    per_row = {name: sheet.codes[:, [k]] for name, k in inputs.items()}
    return Records(
        times,
        group,
        group_names,
        names,
        sheet.codes[:, counts] if counts else None,
        sheet.rows,
        "row",
        per_row,
    )


def _without_undated_events(sheet: Sheet, column: int, remarks: Remarks) -> Sheet:
    undated = sheet.kinds[sheet.codes[:, column]] <= Kind.MISSING
    if not undated.any() or undated.all():
        return sheet
    remarks.warnings.append(
        f"{plural(int(undated.sum()), 'event')} with no date left out (row {listing(sheet.rows[undated])})"
    )
    return replace(sheet, codes=sheet.codes[~undated], rows=sheet.rows[~undated])


def _is_label(sheet: Sheet, column: int) -> bool:
    if sheet.profile[column] in (Kind.TEXT, Kind.EMPTY, Kind.DATE):
        return sheet.profile[column] == Kind.TEXT
    return (
        bool(_SERIES_NAME.fullmatch(sheet.names[column]))
        or matches(distinct_texts(sheet, column)[0], r"0\d{2,}").any()
    )


def _guess_series(
    sheet: Sheet, free: list[int], times: Times, options: Options, remarks: Remarks
) -> list[int]:
    """The columns that tell apart the rows of one time."""
    values = times.values if times.offsets is None else times.values - times.offsets.astype("m8[m]")
    when, distinct = pd.factorize(values)
    if len(distinct) > 0.75 * len(when):
        # Few times repeat, so a column of remarks might tell those rows apart by chance.
        worded = [k for k in free if sheet.profile[k] == Kind.TEXT]
        labels = [k for k in worded if _SERIES_NAME.fullmatch(sheet.names[k]) and sheet.codes[:, k].all()]
        labels = [k for k in labels if 2 * len(set(sheet.codes[:, k])) <= len(when)]
        if sum(sheet.profile[k] == Kind.NUMBER for k in free) > 1 and len(distinct) == len(when):
            labels = [k for k in labels if np.ptp(sheet.codes[:, k])]
    else:
        labels = [k for k in free if _is_label(sheet, k) and not _numbers_the_rows(sheet, k)]

    def repeats(columns: list[int]) -> int:
        return int(pd.DataFrame(np.column_stack([when, sheet.codes[:, columns]])).duplicated().sum())

    if len(labels) > 1:
        # Start from the coarsest, and keep a column only if the ones before cannot do without it.
        labels.sort(key=lambda k: (len(pd.unique(sheet.codes[:, k])), sheet.profile[k] != Kind.TEXT))
        least = repeats(labels)
        for k in labels[::-1]:
            others = [other for other in labels if other != k]
            if others and repeats(others) == least:
                labels = others
        labels.sort()
    if labels:
        remarks.understood.append(f"the series are in {listing(sheet.names[k] for k in labels)}")
    return labels


def _guess_counts(
    sheet: Sheet, free: list[int], is_long: bool, has_time: bool, remarks: Remarks
) -> list[int]:
    numeric = [k for k in free if sheet.profile[k] in (Kind.NUMBER, Kind.MISSING)]
    counts = [k for k in numeric if not role(sheet.names[k]) and not _numbers_the_rows(sheet, k)]
    counts = counts or (numeric if not has_time else [k for k in numeric if not role(sheet.names[k])])
    if is_long and len(counts) > 1:
        counts = [k for k in counts if sheet.profile[k] == Kind.NUMBER and not _is_label(sheet, k)] or counts
        plain = [k for k in counts if _COUNT_NAME.fullmatch(sheet.names[k])]
        if len(counts) > 1 and len(plain) != 1:
            raise ValueError(
                f"the columns {listing((sheet.names[k] for k in counts), 12)} all hold numbers: name the counts "
                "with --count or, if each row is one event, say --events --every 7D"
            )
        counts = plain or counts
    if not counts:
        raise ValueError(
            f"no column holds counts among {listing(sheet.names, 12)}: name it with --count or, "
            "if each row is one event, say --events --every 7D"
        )
    for k in counts if 1 < len(counts) <= 10 else []:
        column = sheet.codes[:, k]
        switch = (
            set(distinct_texts(sheet, k)[0].to_pylist()) == {"0", "1"}
            and np.count_nonzero(np.diff(column)) == 1
        )
        if switch or _EXPOSURE_NAME.fullmatch(sheet.names[k]):
            flag = "--covariates" if switch else "--exposure"
            remarks.warnings.append(
                f"the column {quote(sheet.names[k])} is read as a series of counts; if it is not one, name it with {flag}"
            )
    return counts


def _numbers_the_rows(sheet: Sheet, column: int) -> bool:
    if not _ROW_NUMBER_NAME.fullmatch(sheet.names[column]) or column > 0:
        return False
    texts, which = distinct_texts(sheet, column)
    return len(texts) == len(which) and bool(matches(texts, r"\d+").all())


def _leave_out(sheet: Sheet, columns: list[int], remarks: Remarks) -> None:
    for noun, is_empty in (("column", False), ("empty column", True)):
        if names := [sheet.names[k] for k in columns if (sheet.profile[k] == Kind.EMPTY) == is_empty]:
            remarks.left_out.append(f"{plural(len(names), noun)} ({listing(names)})")


def _join_labels(sheet: Sheet, codes: np.ndarray) -> list[str]:
    columns = [sheet.texts.take(column).to_pylist() for column in codes.T]
    return [" / ".join(restore(part) for part in parts if part) for parts in zip(*columns, strict=True)]


def _require_names(names: list[str], rows: np.ndarray) -> None:
    if "" in names:
        raise ValueError(
            f"row {rows[names.index('')]} has no series name: fill it in, or name other columns with --series"
        )


def _groups(
    sheet: Sheet, series: list[int], times: Times | None, options: Options, remarks: Remarks
) -> tuple[np.ndarray, list[str] | None]:
    if not series:
        return np.zeros(len(sheet.codes), int), None
    group = np.zeros(len(sheet.codes), np.int64)
    for k in series:
        group = pd.factorize(group * len(sheet.texts) + sheet.codes[:, k])[0]
    firsts = np.flatnonzero(~pd.Index(group).duplicated())
    names = _join_labels(sheet, sheet.codes[firsts][:, series])
    if options.events:
        names = [name or "(no name)" for name in names]
    _require_names(names, sheet.rows[firsts])

    folded = pd.factorize(np.array([name.casefold() for name in names], object))[0]
    if times is not None and folded.max() + 1 < len(names):
        # Spellings of one name never share a time. Names that do are different series.
        pairs = pd.DataFrame(
            {"name": folded[group], "time": times.values, "spelling": group}
        ).drop_duplicates()
        apart = set() if options.events else set(pairs["name"][pairs.duplicated(["name", "time"])])
        commonest: dict[int, int] = {}
        for k in np.argsort(-np.bincount(group), kind="stable").tolist():
            commonest.setdefault(folded[k], k)
        merged = [name if folded[k] in apart else names[commonest[folded[k]]] for k, name in enumerate(names)]
        if changed := [
            f"{quote(old)} as {quote(new)}" for old, new in zip(names, merged, strict=True) if old != new
        ]:
            remarks.warnings.append(
                f"names that differ only in letter case are one series, such as {changed[0]}"
            )
        names = merged

    # The order in which series first appear means something only if the rows run forwards in time.
    forwards = times is None or not (
        options.events
        or (pd.Series(times.values.argsort(kind="stable").argsort()).groupby(group).diff() < 0).any()
    )
    recode, distinct = pd.factorize(np.array(names, object), sort=not forwards)
    return recode[group], distinct.tolist()


def _steps_in_order(sheet: Sheet, group: np.ndarray, is_long: bool, remarks: Remarks) -> np.ndarray:
    remarks.understood.append("there is no time column, so the rows are taken as equal steps")
    steps = pd.Series(group).groupby(group).cumcount().to_numpy()
    double_spaced = len(sheet.rows) > 2 and (np.diff(sheet.rows) == 2).all()
    if is_long or double_spaced or not len(sheet.empty_rows):
        return steps
    remarks.warnings.append(
        f"with no time column, an empty row is a missing step (row {listing(sheet.empty_rows)})"
    )
    return steps + np.searchsorted(sheet.empty_rows, sheet.rows)
