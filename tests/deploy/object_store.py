"""An S3 server on loopback that can refuse a key, and hold a sweep at a known point."""

import logging
import math
import os
import threading
import uuid

import boto3
from moto.server import create_backend_app
from werkzeug.serving import make_server
from werkzeug.wrappers import Response

KEY, SECRET, REVOKED_KEY = "dummy-key-id", "dummy-secret-key", "revoked-key-id"
CREDENTIALS = {"AWS_ACCESS_KEY_ID": KEY, "AWS_SECRET_ACCESS_KEY": SECRET}


class ObjectStore:
    def __init__(self):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._moto = create_backend_app("s3")
        self._server = make_server("127.0.0.1", 0, self._serve, threaded=True)
        self._changed = threading.Condition()
        self._parts, self._most_parts = [], math.inf
        self.is_holding = False
        self.settings = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self._server.port}",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def close(self):
        self.release()
        self._server.shutdown()
        self._server.server_close()

    def new_bucket(self):
        name = f"sales-{uuid.uuid4().hex[:8]}"
        session = boto3.Session(KEY, SECRET, region_name="us-east-1")
        session.client("s3", endpoint_url=self.settings["AWS_ENDPOINT_URL"]).create_bucket(
            Bucket=name
        )
        return f"s3://{name}"

    def hold_after(self, n_parts):
        """Let a run store this many parts, and keep it waiting on the next."""
        self._parts, self._most_parts = [], n_parts

    def release(self):
        with self._changed:
            self._most_parts, self.is_holding = math.inf, False
            self._changed.notify_all()

    def _serve(self, request, respond):
        if REVOKED_KEY in request.get("HTTP_AUTHORIZATION", ""):
            refusal = "<Error><Code>InvalidAccessKeyId</Code><Message>Unknown key</Message></Error>"
            return Response(refusal, 403)(request, respond)
        if request["REQUEST_METHOD"] == "PUT" and "/progress/" in request["PATH_INFO"]:
            with self._changed:
                self._parts.append(request["PATH_INFO"])
                while len(set(self._parts)) > self._most_parts:
                    self.is_holding = True
                    self._changed.wait()
        return self._moto(request, respond)

    @property
    def parts_stored(self):
        """Since `hold_after`."""
        return set(self._parts)
