import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from gravigrid.plugin.downloads import Offer, known_models
from gravigrid.plugin.folders import profile_folder
from helpers.desktop import click, screenshot, settle, wait_until
from helpers.surveys import kaula_coefficients, write_gfc


@pytest.fixture
def offer(tmp_path):
    """Of a small model, on a local server whose path says how it behaves."""
    content, released = Path(write_gfc(tmp_path / "m.gfc", kaula_coefficients(60))).read_bytes(), threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response({"/missing": 404, "/moved": 302}.get(self.path, 200))
            self.send_header("Location", "/whole")
            body = {"/missing": b"", "/moved": b"", "/altered": content[::-1]}.get(self.path, content)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[:90_000] if self.path in ("/cut", "/slow") else body)
            if self.path == "/slow":
                released.wait(30)

        def log_message(self, *_):
            return

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, args=(0.02,)).start()
    yield Offer(
        "Local.gfc", f"http://127.0.0.1:{server.server_port}/", len(content), hashlib.sha256(content).hexdigest()
    )
    released.set()
    server.shutdown()
    server.server_close()
    (profile_folder("models") / "Local.gfc").unlink(missing_ok=True)


def begin(dock, offer, path):
    dock.panel.trend.manage_models()
    manager = dock.panel.trend.manager
    manager.offer = offer._replace(url=offer.url + path)
    click(manager.download)
    return manager


def test_a_download_is_checked_and_then_chosen(dock, offer):
    manager = begin(dock, offer, "moved")
    wait_until(manager.note.text)
    settle(dock)
    assert "to degree 60" in manager.note.text()
    assert [dock.panel.recipe().model] == known_models() == [str(profile_folder("models") / "Local.gfc")]
    screenshot("models", manager)


@pytest.mark.parametrize("fault", ["missing", "altered", "cut", "slow"])
def test_a_failure_or_a_cancel_leaves_nothing(dock, offer, fault):
    manager = begin(dock, offer, fault)
    if fault == "slow":
        wait_until(lambda: manager._bar.value() > 0)
        click(manager.cancel)
    wait_until(manager.download.isEnabled)
    assert ("by hand from icgem" in manager.note.text()) == (fault != "slow")
    assert not list(profile_folder("models").glob("*"))


def test_a_file_that_is_no_model_is_not_added(dock, tmp_path):
    (tmp_path / "notes.txt").write_text("not a model")
    dock.panel.trend.manage_models()
    dock.panel.trend.manager.add_file(str(tmp_path / "notes.txt"))
    settle(dock)
    assert "neither an ICGEM" in dock.panel.trend.manager.note.text() and not known_models()
