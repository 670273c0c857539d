"""The table on disk: opening it as a person has saved it, and replacing it with the next."""

from collections.abc import Iterator
from contextlib import contextmanager
from errno import EBUSY
from importlib import import_module
from pathlib import Path

from filelock import FileLock

from ..errors import InputError, StoreError, TTSPError
from ..settings import Settings
from .cells import text_of
from .edits import Saved, find_edits
from .layout import Sheet, TableLayout, WouldLose
from .memory import Memory, Written, memory_file, previous_copy, recall, replace_both
from .merging import merge
from .places import current_records, labelled, relocate
from .reading import Extraction
from .record import Record, unread, with_result

# Each of these modules has `read`, `judge_for` and `write`.
FORMATS = {".csv": "csv_table", ".xlsx": "workbook_table", ".jsonl": "jsonl_table"}


class Table:
    def __init__(self, path: Path, layout: TableLayout, settings: Settings) -> None:
        if path.suffix.lower() not in FORMATS:
            raise InputError(f"--out must end in .csv, .xlsx or .jsonl, and is {path}.")
        if path.is_dir():
            raise InputError(f"{path} is a folder, and --out names a file.")
        self.path = path.resolve() if path.is_symlink() else path
        self.folder = self.path.parent.resolve()
        self.layout, self.settings = layout, settings
        self.format = import_module(f".{FORMATS[path.suffix.lower()]}", __package__)
        self._is_a_workbook = path.suffix.lower() == ".xlsx"

    def records(self) -> list[Record]:
        """What has been read so far. It refuses a table that could not be updated."""
        return self.saved().memory["records"]

    def saved(self) -> Saved:
        with self._locked():
            return self._open()

    def update(self, outcomes: list[Extraction], is_a_shard: bool) -> tuple[Path, Sheet]:
        """Returns the file that was written, which is another if this one would lose a part."""
        beside = self.path.with_name(f"{self.path.stem}.new{self.path.suffix}")
        with self._locked():
            as_opened = _stamp(self.path)
            saved = self._open()  # Again, since a person or a shard may have saved it meanwhile.
            outcomes = labelled(outcomes, saved.memory, self.folder)
            try:
                sheet = self._rewrite(saved, outcomes, is_a_shard, as_opened)
            except WouldLose as part:
                notice = f"{self.path} is untouched, since TTSP would lose {part}."
            else:
                if memory_file(beside).exists() and beside.exists():
                    sheet.notices.append(f"What you typed in {beside} is not in this table.")
                return self.path, sheet
        known = {(one["path"], one["page"]): one["readings"] for one in saved.memory["records"]}
        new = [
            one
            for one in outcomes
            if known.get((one.record["path"], one.record["page"])) != one.record["readings"]
        ]
        path, sheet = Table(beside, self.layout, self.settings).update(new, is_a_shard)
        sheet.notices.insert(0, f"{notice} The rows that it lacks are in {path}.")
        return path, sheet

    def _rewrite(
        self, saved: Saved, outcomes: list[Extraction], is_a_shard: bool, as_opened: int | None
    ) -> Sheet:
        renamed = {o.replaces["file"]: o.record["file"] for o in outcomes if o.replaces}
        records = current_records(outcomes, saved.memory["records"], is_a_shard)
        rows, memory = merge(saved, records, renamed, self.layout)
        if self._is_a_workbook:  # No row moves up, since formulas refer to rows by their numbers.
            ours = [*self.layout.keys, *self.layout.values]
        else:
            ours, rows = self.layout.columns, [row for row in rows if row.cells]
        columns = dict.fromkeys([*saved.sheet.columns, *ours])
        sheet = Sheet(list(columns), rows, saved.sheet.above, book=saved.sheet.book)

        def write(draft: Path) -> None:
            self.format.write(draft, self.path, sheet, self.layout, memory)
            _check_nobody_is_editing(self.path, as_opened)

        replace_both(self.path, write, memory)
        if as_opened and (copy := previous_copy(self.path)).exists():
            sheet.notices.append(f"The table as it was before is in {copy}.")
        return sheet

    @contextmanager
    def _locked(self) -> Iterator[None]:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(self.path.with_name(f".{self.path.name}.lock")):
                yield
        except OSError as error:
            raise StoreError(
                f"Cannot write {self.path}: {error.strerror}. Close it if it is open, and run the "
                "same command again, which repeats nothing."
            ) from None

    def _open(self) -> Saved:
        layout, memory = self.layout, recall(self.path)
        empty = Memory(keys=layout.keys, rows_from=layout.rows, records=[], written=[], deleted=[])
        empty["folder"] = str(self.folder)
        if not self.path.exists() or not self.path.stat().st_size:
            return Saved(Sheet([], []), empty, [])
        try:
            saved = self.format.read(self.path, layout, memory or empty)
            if memory and (memory["keys"], memory["rows_from"]) != (layout.keys, layout.rows):
                raise InputError("it was written with another --rows or --per-page")
            # Corrections under a renamed heading would go unnoticed.
            wrote = memory["written"][-1]["cells"] if memory and memory["written"] else {}
            needed = [*layout.keys, *(name for name in layout.values if name in wrote)]
            if missing := [name for name in needed if name not in saved.columns]:
                raise InputError(f"it has no column `{missing[0]}`")
            memory = memory or self._from_stored_runs(saved, empty)
            relocate(memory, self.folder)
            return find_edits(saved, memory, layout, self.format.judge_for)
        except (InputError, UnicodeError) as error:
            raise InputError(
                f"{self.path} is no table of `ttsp extract` that can be continued: {error}. "
                "It is untouched. Mend it, or use another --out."
            ) from None

    def _from_stored_runs(self, saved: Sheet, memory: Memory) -> Memory:
        """A copy, or a table of format 3, has no memory. Its runs tell what was written."""
        from ..runs.asking import resume

        lost = f"{memory_file(self.path).name} is missing (if you copied the table, copy that too)"
        if not any("run_id" in cells for cells in saved.bookkeeping()):
            raise InputError(lost)
        records: dict[tuple[str, int | None], Record] = {}
        for cells in saved.bookkeeping():
            file, runs = text_of(cells.get("file")), text_of(cells.get("run_id")).split()
            page = text_of(cells.get("page")) if "page" in self.layout.keys else ""
            place = file, int(page) if page.isdecimal() else None
            if place in records or not (runs or cells.get("error")):
                continue
            record = unread(Path(file), place[1])
            record["error"] = None if runs else cells["error"]
            for run_id in runs:
                try:
                    result = resume(run_id, self.settings).to_dict()
                except TTSPError:
                    raise InputError(f"{lost}, and the run {run_id} is no longer stored") from None
                record = with_result(record, result)
                record["digest"] = result["images"][0]["digest"]
            records[place] = record
        for record in records.values():
            memory["records"].append(record)
            for cells in (row.cells for row in self.layout.rows_of(record)):
                memory["written"].append(Written(cells=cells, typed=[], digest=record["digest"]))
        return memory


def _stamp(path: Path) -> int | None:
    return path.stat().st_mtime_ns if path.exists() else None


def _check_nobody_is_editing(path: Path, as_opened: int | None) -> None:
    """An open spreadsheet would save our older cells again, and they would pass for corrections."""
    for mark in (f"~${path.name}", f".~lock.{path.name}#"):  # Excel's and LibreOffice's.
        if path.with_name(mark).exists():
            raise OSError(EBUSY, f"a spreadsheet has it open, or has left {mark} behind")
    if _stamp(path) != as_opened:
        raise OSError(EBUSY, "it was saved while TTSP was updating it")
