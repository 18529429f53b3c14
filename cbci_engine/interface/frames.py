"""Results as DataFrames, with the columns that the files have."""

from collections.abc import Iterable

import pandas as pd
from msgspec import Struct, structs

from cbci_engine.storage.session.results import Table


def table_frame(table: Table) -> pd.DataFrame:
    header, rows = table
    return pd.DataFrame(rows, columns=list(header))


def records_frame(records: Iterable[Struct]) -> pd.DataFrame:
    return pd.DataFrame(map(structs.asdict, records))
