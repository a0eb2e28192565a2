"""The sizes past which work is refused. docs/reference/limits.md explains each."""

MAX_K = 100_000_000
MAX_ROW_NORM = 1_000_000
MAX_COLUMNS = 100_000
MAX_LINE_BYTES = 64 << 20
MAX_DRAWN_ITEMS = 1 << 30

# For one sequence.
MAX_TABLE_CELLS = 1 << 27
MAX_OVERLAP_WORDS = 1 << 18
MAX_SEQUENCE_WORK = 1 << 30
MAX_GAP_STATES = 1 << 23

MAX_KEPT_ROWS = 10_000_000
MAX_WINDOW_STEPS = 10_000
MAX_PERIODS = 100_000
MAX_REMEMBERED_GROUPS = 5_000_000

# For the keys and periods of one batch. Each takes the room of its slots or of its few rows, and of some more.
MAX_HELD_SLOTS = 50_000_000
SLOTS_A_KEY = 50
MAX_HELD_KEPT_ROWS = 20_000_000
MAX_QUESTION_KEYS = 100_000

# For a search.
MAX_RESULTS = 1_000_000
MAX_SEARCH_STEPS = 2_000_000_000
MAX_OPEN_PATTERNS = 4_000_000
MAX_FINDINGS = 500
MAX_COMPARED_PATTERNS = 256_000
MAX_METRIC_PATTERNS = 16_000
MAX_PASSES = 64
MAX_COUNTED_ITEMS = 1_000_000

# For finding changes. A cell is one sum of one pattern in one period.
MAX_WATCHED_ITEMS = 20_000
MAX_PAIRED_ITEMS = 200
MAX_WATCHED_CELLS = 20_000_000
MAX_JUDGED_PERIODS = 20_000

# For learning what to recommend.
MAX_LEARNT_ITEMS = 50_000
MAX_LEARNT_NORM = 2_000
MAX_RECOMMENDED = 1_000


def held_items(keep_rows: int) -> int:
    """Return how many items a search holds of an input, to spare itself further passes."""
    return 200 * keep_rows


def kept_items(keep_rows: int) -> int:
    """Return how many items the kept rows may have together."""
    # The longest row must fit, or it could never be kept.
    return max(100 * keep_rows, 2 * MAX_ROW_NORM)
