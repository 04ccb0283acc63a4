"""A script: a workbook on standard input → its visible sheets, pickled, on standard output.

It has a process of its own because a damaged workbook can make calamine allocate without bound
and then abort, which no exception handler survives.
"""

import io
import pickle
import sys
from contextlib import suppress

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum


def main(memory: int) -> None:
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):  # not every system can set this limit
            resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    except PasswordError:
        pickle.dump(None, sys.stdout.buffer)
        return
    grids = {
        sheet.name: book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
        for sheet in book.sheets_metadata
        if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
    }
    pickle.dump(grids, sys.stdout.buffer)


if __name__ == "__main__":
    main(int(sys.argv[1]))
