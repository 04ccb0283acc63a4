"""The most that a reader takes on. Each is well above real use."""

MIB = 2**20

# Text and Parquet files are streamed, so these bound time rather than memory.
MAX_FILE_BYTES = 16 * 1024 * MIB
MAX_UNPACKED_BYTES = 16 * 1024 * MIB
MAX_ROWS = 500_000_000
# Real tables shrink about tenfold. A file that unpacks to less than the floor is not judged.
MAX_PACKING_RATIO = 200
PACKING_RATIO_FLOOR = 64 * MIB

# A file that a publisher makes for one day is read whole. A basket is about 150 kB, and the
# largest of JPX's files about 3.5 MB.
MAX_BASKET_BYTES = 16 * MIB
MAX_JPX_FILE_BYTES = 64 * MIB
MAX_BASKET_ARCHIVE_BYTES = 1024 * MIB

# A workbook is read whole.
MAX_WORKBOOK_BYTES = 100 * MIB
MAX_WORKBOOK_UNPACKED_BYTES = 512 * MIB
MAX_WORKBOOK_MEMORY_BYTES = 3 * 1024 * MIB
MAX_WORKBOOK_SECONDS = 120
MAX_SHEET_CELLS = 20_000_000
MAX_ZIP_MEMBERS = 10_000

# A filing is read whole. The largest real ones are about 11 MiB, with 100,000 tags.
MAX_FILING_BYTES = 128 * MIB
MAX_FILING_ZIP_BYTES = 2 * 1024 * MIB
MAX_XML_TAGS = 2_000_000
MAX_XML_DEPTH = 256  # libxml2's own

MAX_LINE_BYTES = 1 * MIB
MAX_COLUMNS = 1_000
HEADER_WITHIN_ROWS = 50

BATCH_BYTES = 16 * MIB
BATCH_ROWS = 1_000_000

SHOWN_PROBLEMS = 20
STOP_AFTER_PROBLEMS = 1_000
