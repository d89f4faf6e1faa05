"""The limits that the service sets and that its clients and agents keep to."""

# Raised when the commands or the agent need a service of their own release, or the service such an agent.
PROTOCOL = 1

BODY_BYTES = 32 << 20
CONTAINERS = 3_000_000
ID_BYTES = 2048
NAME_LENGTH = 128
KEY_LENGTH = 255
LOG_LINE_BYTES = 64 << 10
LOG_FORMAT_LENGTH = 4096
SLICES_IN_LINE = 65_536
# Products and squares of numbers in this range stay far from overflow and underflow.
LARGEST = 1e15
SMALLEST = 1e-9
RENDITIONS = 1024
MANIFEST_FILES = 100_000
MANIFEST_ELEMENTS = 250_000
MANIFEST_DEPTH = 32
MANIFEST_URL_LENGTH = 8192
MANIFEST_URL_CHARACTERS = 32 << 20
DROP_PATTERNS = 8
DROP_PATTERN_LENGTH = 256
TTL_SLOTS = 1_000_000
# A larger time is in milliseconds.
LATEST_TIME = 1e11
EDGE_FAILURES = 100
EDGE_SIZES = 10_000
EDGE_SUSPENSIONS = 10_000
EDGE_ABSENT = 1000
EDGE_RETURNING_BANS = 20
EDGE_OPENINGS = 100
OPENING_OBJECTS = 32
