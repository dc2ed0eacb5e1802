import http.server
import socket
import threading

import datafusion
import datafusion_hsz as hsz
import pytest
import xarray as xr


@pytest.fixture(params=["", "?Signature=5ecre7"], ids=["plain", "presigned"])
def url(flow_file, request):
    """Serves ranges from a thread of this process, so a read that held the GIL would hang.

    With a signature it serves that one URL, and only to GET.
    """
    path = "/flow.hsz" + request.param
    data = flow_file.read_bytes()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            if self.path != path or (request.param and self.command != "GET"):
                return self.send_error(403, explain=self.path)
            first, last = self.headers.get("Range", "bytes=0-").removeprefix("bytes=").split("-")
            everything = range(len(data))
            part = (
                everything[int(first) : int(last or len(data)) + 1]
                if first
                else everything[-int(last) :]
            )
            self.send_response(206 if "Range" in self.headers else 200)
            self.send_header("Content-Range", f"bytes {part[0]}-{part[-1]}/{len(data)}")
            self.send_header("Content-Length", str(len(part)))
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(data[part.start : part.stop])

        do_HEAD = do_GET

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}{path}"
        server.shutdown()


def test_every_way_in_takes_a_url(url, flow):
    xr.testing.assert_identical(xr.open_dataset(url, engine="hsz").u[5], flow.u[5])
    expected = pytest.approx(float((flow.u * flow.v).sum()))
    assert hsz.sql(f"SELECT sum(u * v) FROM '{url}'").to_pandas().iloc[0, 0] == expected
    ctx = datafusion.SessionContext()
    ctx.register_table("flow", hsz.Table(url))
    assert ctx.sql("SELECT sum(u * v) FROM flow").to_pandas().iloc[0, 0] == expected


def test_the_backend_shows_no_secret(url):
    source = xr.open_dataset(url, engine="hsz").u.encoding["source"]
    assert source == url.partition("?")[0]
    with pytest.raises(OSError, match="flow.hsz.*expired") as refusal:
        xr.open_dataset(url.partition("?")[0] + "?Signature=5ecre70", engine="hsz")
    assert "5ecre7" not in str(refusal.value)


def test_the_environment_sets_the_timeout(monkeypatch):
    monkeypatch.setenv("HSZ_TIMEOUT", "20ms")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/flow.hsz"
        with pytest.raises(OSError, match="silent for 20ms"):
            xr.open_dataset(url, engine="hsz")
