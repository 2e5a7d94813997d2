"""How much input the readers take. Anything larger is refused before it is held in memory."""

MEGABYTE = 1_000_000

MAX_FILE_BYTES = 500 * MEGABYTE
MAX_UNPACKED_BYTES = 500 * MEGABYTE
MAX_XML_BYTES = 200 * MEGABYTE  # a Green Button feed, or all the parts of a workbook
MAX_TEXT_BYTES = 50 * MEGABYTE  # a scenario or a profile
MAX_ARCHIVE_FILES = 2_000
MAX_JSON_DEPTH = 32

MAX_ROWS = 12_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 100_000_000  # rows times columns of a text file
MAX_SHEET_CELLS = 20_000_000

MAX_METERS = 20_000
MAX_YEARS = 10
MAX_READINGS = 40_000_000  # slots times members
FIRST_YEAR, LAST_YEAR = 1990, 2099
