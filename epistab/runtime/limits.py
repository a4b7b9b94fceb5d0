"""Limits of size and nesting. docs/language.md lists them."""

FILE_BYTES = 20_000_000
BRACKETS = 50
DEPTH = 100  # of an expression once definitions and functions are written out
EXPRESSION_SIZE = 25_000  # operations in one such expression
INDEX_RANGE = 2_000
STATES = 5_000
REPETITIONS = 1_000_000  # of a term under all its indices and sums
CALLS = 10_000  # of the user's functions, in one expression
EXPONENT = 1_000
MAGNITUDE = 300  # numbers lie between 1e-300 and 1e300
DIGITS = 1_000  # in the numerator or denominator of an exact number
GAMMA_SHAPE = 200
FIRINGS = 20_000  # of events, in one simulation
CASCADE = 100  # of events that set each other off at one time
XML_DEPTH = 200
FOREIGN_LINE = 100_000  # characters in one statement of XPPAUT or LaTeX
LATEX_NAMES = 500
AGE_GROUPS = 500  # in one table
SHEET_CELLS = 20_000_000  # from the first cell of a workbook to its furthest
