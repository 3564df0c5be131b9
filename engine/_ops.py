"""The operations of an update, and the reasons for refusing one."""

from enum import IntEnum


class Op(IntEnum):
    ADD = 0
    SUB = 1
    SET = 2
    REMOVE = 3
    ADD_VERTEX = 4
    REMOVE_VERTEX = 5
    SET_SELF_WEIGHT = 6


MAX_ID_BYTES = 1024
LEAST_WEIGHT = 1e-15
MOST_WEIGHT = 1e15

APPLIED = 0
BAD_ID = 1
LONG_ID = 2
BAD_OP = 3
BAD_WEIGHT = 4
NO_WEIGHT = 5
BELOW_ZERO = 6
ABOVE_ONE = 7
TOO_HEAVY = 8
NO_SELF_WEIGHT = 9
BAD_TIME = 10
NO_TIME = 11
TIME_JUMP = 12

REASONS = {
    BAD_ID: ("invalid_id", "an id must be a non-empty Unicode string or an integer"),
    LONG_ID: ("too_large", f"an id is longer than the limit of {MAX_ID_BYTES:,} bytes"),
    BAD_OP: ("invalid_op", "op must be one of " + ", ".join(op.name.lower() for op in Op)),
    BAD_WEIGHT: ("weight_out_of_range", "weight must be 0, or from 1e-15 to 1e15"),
    NO_WEIGHT: ("missing_weight", "weight is required for set, for set_self_weight and under ic"),
    BELOW_ZERO: ("weight_out_of_range", "sub would take the edge's weight below 0"),
    ABOVE_ONE: (
        "weight_out_of_range",
        "under ic a weight is a probability and cannot pass 1; for counts use model wc or lt",
    ),
    TOO_HEAVY: ("weight_out_of_range", "a vertex's in-weights cannot add up to more than 4e18"),
    NO_SELF_WEIGHT: ("unsupported_op", "set_self_weight needs model lt or wc"),
    BAD_TIME: ("invalid_ts", "ts must be a finite number of seconds"),
    NO_TIME: ("missing_ts", "under a window an update needs a ts"),
    TIME_JUMP: (
        "future_timestamp",
        "ts is further from the newest event than max_time_jump allows",
    ),
}
