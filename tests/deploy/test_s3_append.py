import xarray as xr

import scdask
from scdask.panel.store.reader import open_stored
from tests.panel.tills import COLUMNS, ingested, till_lines


def test_ingest_append_and_episodes_on_s3_equal_those_on_a_disk(bucket, tmp_path):
    (tmp_path / "in").mkdir()
    for night in range(3):
        lines = till_lines(800, products=2 + night, days=40 + night, seed=night)
        is_cut = (lines["store"] == 3) & lines["time"].between("2024-01-20", "2024-01-27")
        lines["price"] = 2.5 - is_cut
        for root in (bucket, tmp_path):
            lines.to_parquet(f"{root}/in/{night}.parquet")
        counts = scdask.ingest(f"{bucket}/in/*.parquet", f"{bucket}/panel", **COLUMNS, append=True)
        assert counts["rows"] == len(lines)
        local = ingested(tmp_path / "in", tmp_path / "panel", append=True)
        xr.testing.assert_identical(scdask.open_panel(f"{bucket}/panel").load(), local)
    panels = [f"{root}/panel" for root in (bucket, tmp_path)]
    assert len({open_stored(url).fingerprint() for url in panels}) == 1
    limits = {"min_history": 5, "min_controls": 0}
    found = scdask.find_episodes(panels[0], out=f"{bucket}/episodes.csv", **limits)
    assert len(found)
    assert found.equals(scdask.find_episodes(panels[1], **limits))
