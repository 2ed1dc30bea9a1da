import pytest
from aiohttp import web
from aiohttp.test_utils import make_mocked_request

from worker.web.access import Access

BEARER = {"Authorization": "Bearer t0ken"}


@pytest.mark.parametrize(
    ("host", "token", "headers", "status"),
    [
        ("127.0.0.1", None, {"Host": "localhost:6066"}, 200),
        ("::1", None, {"Host": "[::1]:6066"}, 200),
        ("localhost", None, {"Host": "127.0.0.1.example.org"}, 403),
        ("127.0.0.1", None, {"Host": "localhost:port"}, 403),
        ("127.0.0.1", "t0ken", {"Host": "localhost"}, 401),
        ("0.0.0.0", None, {"Host": "localhost"} | BEARER, 404),
        ("", None, {"Host": "localhost"}, 404),
        ("192.0.2.1", "t0ken", {"Host": "localhost"}, 401),
        ("0.0.0.0", "t0ken", {"Host": "example.org"} | BEARER, 200),
    ],
)
def test_who_may_read_cases(host, token, headers, status):
    try:
        Access(host, token).check(make_mocked_request("GET", "/cases", headers))
        answered = 200
    except web.HTTPError as refusal:
        answered = refusal.status
    assert answered == status
