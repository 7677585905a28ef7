"""The user's gravity models, and downloading EGM2008."""

from __future__ import annotations

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from qgis.core import QgsNetworkAccessManager, QgsSettings
from qgis.PyQt.QtCore import QObject, QUrl, pyqtSignal
from qgis.PyQt.QtNetwork import QNetworkReply, QNetworkRequest

from ..core.formats.staging import Staging, explained
from .folders import profile_folder
from .tasks import explain
from .translation import tr

_SETTING = "gravigrid/models"


class Offer(NamedTuple):
    name: str
    url: str
    size: int
    sha256: str


EGM2008 = Offer(
    "EGM2008.gfc",
    "https://icgem.gfz.de/getmodel/gfc/c50128797a9cb62e936337c890e4425f03f0461d7329b09a8cc8561504465340/EGM2008.gfc",
    252_140_870,
    "ab5b524da073e63b5bdceb7ca47a0de07a26dd44a1c5798f39fc98dc80af70fd",
)


def known_models() -> list[str]:
    listed = [path for path in str(QgsSettings().value(_SETTING, "")).split("\n") if Path(path).is_file()]
    return list(dict.fromkeys([*map(str, sorted(profile_folder("models").glob("*.gfc"))), *listed]))


def remember_models(paths: list[str]) -> None:
    QgsSettings().setValue(_SETTING, "\n".join(paths))


class Download(QObject):
    """`ended` gives the path, or else why there is none; both are empty after a cancel."""

    advanced = pyqtSignal(int)
    ended = pyqtSignal(str, str)

    def __init__(self, offer: Offer, folder: Path, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self._offer, self._staging = offer, Staging(folder)
        self._digest, self._received, self._problem, self._cancelled = hashlib.sha256(), 0, "", False
        request = QNetworkRequest(QUrl(offer.url))
        request.setAttribute(
            QNetworkRequest.Attribute.RedirectPolicyAttribute, QNetworkRequest.RedirectPolicy.NoLessSafeRedirectPolicy
        )
        request.setAttribute(QNetworkRequest.Attribute.CacheSaveControlAttribute, False)
        self._reply = QgsNetworkAccessManager.instance().get(request)
        self._reply.readyRead.connect(self._store)
        self._reply.finished.connect(self._finish)

    def cancel(self) -> None:
        self._cancelled = True
        self._reply.abort()

    def _store(self) -> None:
        data = bytes(self._reply.readAll())
        self._digest.update(data)
        self._received += len(data)
        try:
            with explained(self._staging.destination), open(self._staging.folder / self._offer.name, "ab") as file:
                file.write(data)
        except Exception as error:
            self._problem = explain(error)
        if self._received > self._offer.size:
            self._problem = tr("The file is larger than expected.")
        if self._problem:
            self._reply.abort()
        else:
            self.advanced.emit(100 * self._received // self._offer.size)

    def _finish(self) -> None:
        problem = self._problem
        if not problem and self._reply.error() != QNetworkReply.NetworkError.NoError:
            problem = self._reply.errorString() + "."
        if not problem and self._digest.hexdigest() != self._offer.sha256:
            problem = tr("Its checksum is wrong.")
        with self._staging:
            try:
                if not problem and not self._cancelled:
                    self._staging.publish()
            except Exception as error:
                problem = explain(error)
        with suppress(RuntimeError):
            self._reply.deleteLater()
        advice = tr(
            "The download failed. {reason} Get {name} by hand from icgem.gfz.de (static models), and use Add file."
        )
        path = "" if problem or self._cancelled else str(self._staging.destination / self._offer.name)
        self.ended.emit(
            path, advice.format(reason=problem, name=self._offer.name) if problem and not self._cancelled else ""
        )
