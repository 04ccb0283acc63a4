"""The order in which changes to one stock apply on one day. The numbers are stored."""

from enum import IntEnum


class Order(IntEnum):
    # At the previous close.
    LATE_INPUT = 0
    OVERNIGHT = 1  # what was already so before the day, such as a first price
    PREVIOUS_WEIGHTS_FILE = 2  # only in rows that an earlier release published
    REMOVAL = 3
    HOLIDAY_COUNT = 3
    # Ex-rights. An allotment is on the shares of the last day with rights, so it comes first.
    ALLOTMENT = 4
    SPLIT = 5
    # At the theoretical price, which is the previous close unless the stock goes ex-rights.
    SHARE_EVENT = 6
    STATED_COUNT = 7
    FFW = 8  # with the liquidity factor
    CAP = 9
    TRANSITION = 10
    PROFILE = 11
    BASKET = 11  # what it implies includes the day's other changes
    INCLUSION = 12
    REBALANCE = 13
    # Weights describe a close, so they follow everything else that day.
    OPENING = 14
    WEIGHTS_FILE = 15
