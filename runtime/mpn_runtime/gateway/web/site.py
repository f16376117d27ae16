"""Answers the page's requests. A view is built between two steps, and sent while the gateway goes on."""

import json
from collections.abc import Callable
from email.message import Message
from pathlib import Path
from urllib.parse import unquote

from mpn_runtime.gateway.plant.plant import Plant
from mpn_runtime.gateway.settings.addresses import address_text, is_loopback, split_address
from mpn_runtime.gateway.settings.settings import GatewaySettings
from mpn_runtime.gateway.system.loop_lock import LoopLock, LoopReader
from mpn_runtime.gateway.web import summaries, views
from mpn_runtime.gateway.web.access import Access
from mpn_runtime.gateway.web.http_server import Response, plain, serve

_PLANTS = f"/api/v{summaries.VERSION}/plants"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_PATIENCE = 4.0


def static_files(folder: Path) -> dict[str, Response]:
    """By route. Whatever an editor, a file manager or a backup has left in the folder is passed over."""
    files = {
        f"/{path.name}": Response(200, f"{_TYPES[path.suffix]}; charset=utf-8", path.read_bytes())
        for path in folder.iterdir()
        if path.suffix in _TYPES and path.is_file() and not path.name.startswith(".")
    }
    return files | {"/": files["/index.html"]}


class Site:
    """The page and its JSON routes. `failed` gives the plants that could not start, and why."""

    def __init__(
        self,
        settings: GatewaySettings,
        plants: list[Plant],
        failed: Callable[[], dict[str, str]],
        loop_lock: LoopLock,
    ) -> None:
        self._plants, self._failed, self._reader = plants, failed, LoopReader(loop_lock, _PATIENCE)
        host, port = address = split_address(settings.web, None, "web")
        self._access = Access(settings, host)
        self._files = static_files(Path(__file__).with_name("static"))
        serve(address, "the page", self._respond)
        is_open = not (self._access.has_password or is_loopback(host))
        self.greeting = f"the page is at http://{address_text(host, port)}/"
        if is_open:
            self.greeting += ", for anyone on the network. MPN_EDGE_WEB_PASSWORD sets a password"

    def _respond(self, route: str, headers: Message) -> Response:
        response = self._access.refusal(headers) or self._files.get(route) or self._json(route)
        return response._replace(headers=_HEADERS | dict(response.headers))

    def _json(self, route: str) -> Response:
        if route != _PLANTS and not route.startswith(f"{_PLANTS}/"):
            return plain(404, f"See / and {_PLANTS}")
        with self._reader.look() as is_still:
            if not is_still:
                return plain(503, "The gateway is not responding.")
            try:
                view = self._view(route[len(_PLANTS) + 1 :])
            except Exception as error:
                view = plain(500, f"Internal error: {type(error).__name__}")
        return view if isinstance(view, Response) else Response(200, "application/json", json.dumps(view).encode())

    def _view(self, route: str) -> summaries.View | Response:
        failed, (name, _, machine) = self._failed(), map(unquote, route.partition("/machines/"))
        if not name:
            return summaries.overview(self._plants, failed)
        if name in failed:
            return summaries.failure(name, failed[name]) | {"version": summaries.VERSION}
        plant = next((plant for plant in self._plants if plant.name == name), None)
        if not (plant and machine):
            return views.details(plant) if plant else plain(404, "This gateway has no such plant.")
        return views.machine_details(plant, machine[:200]) or plain(404, "This plant has no such machine.")
