"""What R, pandas, Stata, SPSS, databases and spreadsheets write in place of an empty cell."""

# Capitals count, since Na and Nan are names. `None` is absent, since an arm may be called that.
_SPELLINGS = frozenset(
    ("NA", "<NA>", "N/A", "n/a", "#N/A", "#NA", "NaN", "nan", "NULL", "null", "#NULL!", r"\N", ".")
)
_BLANKS = {*map(str.lower, _SPELLINGS), "", "none", "-", "--"}


def is_blank(cell: str) -> bool:
    """Empty or missing, more loosely, for a cell that cannot be a name."""
    return cell.strip().lower() in _BLANKS


def is_missing(cell: str) -> bool:
    return cell.strip() in _SPELLINGS


def emptied(cell: str) -> str:
    return "" if is_missing(cell) else cell
