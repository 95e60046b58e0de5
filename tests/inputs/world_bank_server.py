"""A loopback stand-in for the World Bank's API. Every number that it serves is invented."""

import json
import re
import threading
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

RELEASE = "2031-01-02"
ARCHIVE_RELEASE = "2030-03-04"
COUNTRIES = {"IND": "IN", "NAM": "NA", "COD": "CD", "COG": "CG", "GBR": "GB"}
AGGREGATES = {"WLD": "1W", "HIC": "XD"}
VERSIONS = ["201612", "201706", "202405"]
WITHDRAWN = {
    "SH.XPD.PCAP",
    "SH.XPD.PCAP.PP.KD",
    "SH.XPD.TOTL.ZS",
    "SH.XPD.PUBL",
    "SH.XPD.OOPC.TO.ZS",
    "SH.XPD.EXTR.ZS",
    "SH.STA.ACSN",
    "EN.ATM.CO2E.PC",
}
HANG = object()
DROP = object()


def invented(code, place, year, version=None):
    """A number that differs for every cell, so that a misplaced one shows."""
    return zlib.crc32(f"{code} {place} {year} {version}".encode()) / 64  # Exact in a CSV file.


def refusal(text):
    return [{"message": [{"id": "175", "key": "Invented refusal", "value": text}]}]


class Server:
    """`tamper(path, page, reply)` may return another reply, bytes, a status, HANG or DROP."""

    def __init__(self):
        self.requests = []
        self.rows_per_page = 10_000
        self.tamper = lambda path, page, reply: reply
        self.closing = threading.Event()
        self._http = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._http.bank = self
        self.url = f"http://127.0.0.1:{self._http.server_port}/v2"
        threading.Thread(target=self._http.serve_forever, args=(0.005,), daemon=True).start()

    def close(self):
        self.closing.set()
        self._http.shutdown()
        self._http.server_close()

    def count(self, text):
        return sum(text in path for path, _ in self.requests)

    def reply(self, path, query):
        if path == "country/all":
            header, rows = self._page(query, _places())
            return [{**header, "per_page": str(header["per_page"])}, rows]
        if path == "sources/57/version/data":
            header, rows = self._page(query, [{"id": v, "value": v} for v in VERSIONS])
            concept = {"id": "version", "name": "version", "variable": rows}
            return {**header, "source": [{"id": "57", "concept": [concept]}]}
        if found := re.fullmatch(r"country/all/indicator/([A-Z0-9.]+)", path):
            if found[1] in WITHDRAWN or query.get("source") != "2":
                return refusal("Not in this database")
            first, last = map(int, query["date"].split(":"))
            header, rows = self._page(query, _current(found[1], range(last, first - 1, -1)))
            return [{**header, "sourceid": "2", "lastupdated": RELEASE}, rows]
        if found := re.fullmatch(
            r"sources/57/country/all/series/(.+)/time/(.+)/version/(.+)", path
        ):
            header, rows = self._page(query, _archived(found[1], found[2].split(";"), found[3]))
            return {**header, "lastupdated": ARCHIVE_RELEASE, "source": {"id": "57", "data": rows}}
        return 404

    def _page(self, query, rows):
        size, page = min(int(query["per_page"]), self.rows_per_page), int(query["page"])
        header = {
            "page": page,
            "pages": -(-len(rows) // size),
            "per_page": size,
            "total": len(rows),
        }
        return header, rows[(page - 1) * size : page * size]


def _places():
    return [
        {"id": code, "iso2Code": short, "region": {"id": "NA" if code in AGGREGATES else "ZZZ"}}
        for code, short in (COUNTRIES | AGGREGATES).items()
    ]


def _current(code, years):
    def value(place, year):
        too_early = code.startswith("SH.XPD") and not 2000 <= year <= 2022
        no_donors = (code, place) == ("SH.XPD.EHEX.PP.CD", "GBR")
        return None if too_early or no_donors else invented(code, place, year)

    return [
        {
            "indicator": {"id": code, "value": f"Invented {code}"},
            "country": {"id": short, "value": f"Name of {place}"},
            "countryiso3code": "" if place == "HIC" else place,
            "date": str(year),
            "value": value(place, year),
        }
        for place, short in (COUNTRIES | AGGREGATES).items()
        for year in years
    ]


def _archived(code, periods, version):
    def value(place, year):
        absent = place == "COD" or year > 2014 or version > "2018"
        return None if absent else invented(code, place, year, version)

    return [
        {
            "variable": [
                {"concept": "Country", "id": place, "value": f"Name of {place}"},
                {"concept": "Version", "id": version, "value": version},
                {"concept": "Series", "id": code, "value": f"Invented {code}"},
                {"concept": "Time", "id": period, "value": period[2:]},
            ],
            "value": value(place, int(period[2:])),
        }
        for place in [*COUNTRIES, "ZAR", "ANT", "WLD"]
        for period in periods
    ]


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        bank, address = self.server.bank, urlsplit(self.path)
        path, query = address.path.removeprefix("/v2/en/"), dict(parse_qsl(address.query))
        bank.requests.append((path, query))
        reply = bank.tamper(path, int(query["page"]), bank.reply(path, query))
        if reply is HANG:
            bank.closing.wait()
        elif isinstance(reply, int):
            self.send_error(reply)
        elif reply is not DROP:
            body = reply if isinstance(reply, bytes) else json.dumps(reply).encode()
            self.send_response(200)
            self.send_header("Content-Type", "application/json;charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *_):
        pass
