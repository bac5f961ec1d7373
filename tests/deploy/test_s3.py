"""Inputs, panels and runs in a bucket, and what is said when the store will not serve them."""

import socket

import cloudpickle
import fsspec
import pytest
from click.testing import CliRunner

import scdask
from scdask._storage import Folder, StoreError, redacted
from scdask.cli import main
from scdask.engine import plan
from scdask.engine.data_delivery import arrange_delivery
from scdask.execution.threads import ThreadRunner
from scdask.panel import sources
from scdask.panel.model import Roles
from tests.deploy.object_store import KEY, REVOKED_KEY, SECRET
from tests.samples import (
    CALIFORNIA,
    CALIFORNIA_FLAGS,
    PROP99,
    assert_same_tables,
    factor_array,
    long_frame,
)

STUDY = {"treated": "s000", "start": 30, "method": "did"}
COLUMNS = {"store": "store", "product": "product", "time": "day", "quantity": "quantity"}


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def write_source(array, url):
    if url.endswith("zarr"):
        named = {key: array[key].astype(object) for key in ("store", "product")}
        array.assign_coords(named).chunk(product=1).to_zarr(url, consolidated=False)
    elif url.endswith("parquet"):
        long_frame(array).to_parquet(url)
    else:
        long_frame(array).to_csv(url, index=False)


@pytest.mark.parametrize("name", ["sales.csv.gz", "sales.parquet", "sales.zarr"])
def test_a_sweep_from_a_bucket_into_a_bucket_resumes(bucket, name, monkeypatch):
    monkeypatch.setattr(plan, "_TASK_SECONDS", 0.01)
    array, run = factor_array(n_products=6), Folder(f"{bucket}/run")
    write_source(array, f"{bucket}/{name}")
    scdask.placebo(f"{bucket}/{name}", **STUDY, out=run.url)
    lost, kept, *_ = run.names("progress")
    other_client = fsspec.filesystem("s3", skip_instance_cache=True)
    other_client.rm(f"{run.url}/progress/{lost}")
    other_client.rm(f"{run.url}/series.parquet/{kept}")
    assert "unfinished" in command("info", run.url).stdout

    scdask.placebo(f"{bucket}/{name}", **STUDY, out=run.url)
    assert_same_tables(scdask.open_run(run.url), scdask.placebo(array, **STUDY))


def test_files_written_together(bucket, tmp_path):
    files = {"a/one": b"1", "b/two": b"2"}
    for folder in (Folder(bucket), Folder(str(tmp_path))):
        folder.write_all(files)
        assert {name: folder.read(name) for name in files} == files


def test_a_folder_that_a_console_made_is_empty(bucket):
    fsspec.filesystem("s3").call_s3("put_object", Bucket=bucket[5:], Key="run/", Body=b"")
    assert len(scdask.placebo(factor_array(), **STUDY, out=f"{bucket}/run").summary) == 1


@pytest.fixture
def dead_endpoint():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{reserved.getsockname()[1]}"


@pytest.mark.parametrize(
    ("fault", "status", "remedy"),
    [
        ("no bucket", 2, "does not exist. Create it"),
        ("key in the URL", 2, "Write s3://BUCKET/KEY"),
        ("no credentials", 1, "Set AWS_ACCESS_KEY_ID"),
        ("revoked key", 1, "credentials are current"),
        ("endpoint down", 1, "the network and AWS_ENDPOINT_URL"),
    ],
)
def test_a_fault_of_the_store_is_one_message(
    bucket, dead_endpoint, monkeypatch, tmp_path, fault, status, remedy
):
    if fault == "no bucket":
        bucket += "-misspelt"
    elif fault == "key in the URL":
        bucket = bucket.replace("://", f"://{KEY}:{SECRET}/+x@")
    elif fault == "no credentials":
        monkeypatch.delenv("AWS_ACCESS_KEY_ID")
        monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    elif fault == "revoked key":
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", REVOKED_KEY)
    else:
        monkeypatch.setenv("AWS_ENDPOINT_URL", dead_endpoint)
        monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    long_frame(factor_array(n_products=1)).to_csv(tmp_path / "lines.csv", index=False)
    columns = [f"--{role}={name}" for role, name in COLUMNS.items()]
    for arguments in (
        ["placebo", f"{bucket}/sales.csv", *CALIFORNIA_FLAGS],
        ["placebo", f"{bucket}/panel.zarr", *CALIFORNIA_FLAGS],
        ["placebo", PROP99, *CALIFORNIA_FLAGS, "--method=did", f"--out={bucket}/run"],
        ["ingest", f"{bucket}/lines", *columns, f"--out={tmp_path}/panel.zarr"],
        ["ingest", tmp_path / "lines.csv", *columns, f"--out={bucket}/panel.zarr"],
        ["episodes", f"{bucket}/panel.zarr", f"--out={bucket}/episodes.csv"],
        ["info", f"{bucket}/run"],
    ):
        done = command(*arguments)
        (message,) = done.stderr.splitlines()
        assert (done.exit_code, remedy in message) == (status, True), message
        assert not any(secret in message for secret in (KEY, SECRET, REVOKED_KEY))


@pytest.mark.parametrize("maker", ["ingest", "xarray"])
def test_a_store_that_fails_in_mid_run_leaves_no_false_rows(
    bucket, dead_endpoint, monkeypatch, maker
):
    array, url = factor_array(n_products=2), f"{bucket}/panel.zarr"
    if maker == "xarray":
        write_source(array, url)
    else:
        scdask.ingest(long_frame(array), out=url, **COLUMNS)
    roles = {"unit": "store", "time": "day", "outcome": "quantity"}
    panel = sources.open_source(url, Roles(**roles))
    sent = cloudpickle.dumps(arrange_delivery(panel, ThreadRunner(1)).panel_of(["p000"]))
    monkeypatch.setenv("AWS_ENDPOINT_URL", dead_endpoint)
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    fsspec.get_filesystem_class("s3").clear_instance_cache()
    with pytest.raises(StoreError, match="Cannot use s3://"):
        cloudpickle.loads(sent).read("p000")


def test_credentials_are_stored_nowhere(bucket, caplog):
    caplog.set_level("INFO", "scdask")
    Folder(bucket).write("prop99.csv", PROP99.read_bytes())
    signed = fsspec.filesystem("s3").url(f"{bucket}/prop99.csv")
    assert KEY in signed
    for number, source in enumerate([f"{bucket}/prop99.csv", signed]):
        result = scdask.placebo(source, **CALIFORNIA, method="did", out=f"{bucket}/{number}")
        result.report(f"{bucket}/{number}.html")
        assert KEY not in command("info", f"{bucket}/{number}").output
    missing = command("placebo", signed.replace("prop99", "absent"), *CALIFORNIA_FLAGS)
    assert missing.exit_code == 2
    stored = fsspec.filesystem("s3", skip_instance_cache=True).cat(
        bucket, recursive=True, on_error="omit"
    )
    assert any(name.endswith("run.json") for name in stored)
    for content in (*stored.values(), caplog.text.encode(), missing.output.encode()):
        assert not any(secret.encode() in content for secret in (KEY, SECRET, "Signature"))


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("https://ann:pass@host/a.csv?token=1", "https://host/a.csv"),
        ("ftp://ann:pa/ss@host/a.csv", "ftp://host/a.csv"),
        ("ftp://ann:p@ss@host/a.csv", "ftp://host/a.csv"),
        ("simplecache::https://token@host/a", "simplecache::https://host/a"),
        ("403 for url='https://host/a?sig=1' again", "403 for url='https://host/a again"),
        ("http://host:9000/shop@2024/a.csv", "http://host:9000/shop@2024/a.csv"),
        ("s3://bucket/shop@2024/a.csv", "s3://bucket/shop@2024/a.csv"),
        ("/data/what?/a@b.csv", "/data/what?/a@b.csv"),
    ],
)
def test_redaction(text, shown):
    assert redacted(text) == shown
