"""From rows in any number of files to a stored panel, in two passes of bounded tasks.

1. `spill`: each task reads some millions of rows and stores them sorted by product.
2. `assemble`: each task reads a few products from all spills and writes their chunks.

Between the two, the client decides the calendar and what an absent row means. It sees ids and
counts, and a sample of rows by which it refuses files that overlap (`samples`, `overlap`). Where
new rows land on stored periods, a `survey` first compares them with all stored quantities. Totals
need neither: the second pass compares them row by row (`copies`), and knows their `weeks`' days.
"""

from scdask.ingestion.request import IngestRequest
from scdask.ingestion.run import Ingest

__all__ = ["Ingest", "IngestRequest"]
