"""What the fixture `web` serves, and what a fetch keeps of it."""

import pandas as pd

CODES = ["1001", "285A"]
# The review took effect on 10-31, and 11-03 is a holiday.
DAYS = ["20251029", "20251030", "20251031", "20251104", "20251105", "20251106", "20251107"]
JPX_FILES = ["data_j_20251031.xlsx", "jpx_20251106.csv", "topixweight_j_20251031.csv"]


def weights(date="2025-10-31", first=0.600001):
    return pd.DataFrame({"date": date, "code": CODES, "weight": [first, 0.399999]})


def kept(data, fund):
    return sorted(path.name[5:13] for path in data.glob(f"baskets/{fund}_*"))


def names(paths):
    return sorted(path.name for path in paths)
