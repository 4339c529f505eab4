"""Proxies and certificates. Every connection goes to a mock on loopback, whatever its name."""

import os
import shutil
import socket
import ssl
import subprocess
import sys

import pytest

from sbgia_service.client import Client, RefusedError, UnavailableError, connection
from tests.support.mocks import mock_server
from tests.support.processes import SBGIA, clean_environment

REMOTE = "api.trial.test"


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name.startswith("SSL"):
            monkeypatch.delenv(name)
    resolve = socket.getaddrinfo
    monkeypatch.setattr(socket, "getaddrinfo", lambda _, *rest: resolve("127.0.0.1", *rest))
    monkeypatch.setattr(connection, "_FIRST_PAUSE", 0)
    monkeypatch.setitem(sys.modules, "socksio", None)


@pytest.fixture
def service():
    with mock_server() as server:
        yield server


@pytest.fixture
def proxy():
    with mock_server() as server:
        yield server


def ask(url):
    with Client(url, api_key="key") as client:
        return client.health()


@pytest.mark.parametrize(
    "host",
    [
        *["127.0.0.1", "127.8.9.1", "127.1", "0.0.0.0", "[::1]", "[::ffff:127.0.0.1]"],
        *["localhost", "LocalHost.", "trial.localhost"],
    ],
)
def test_loopback_never_goes_through_a_proxy(host, service, proxy, monkeypatch):
    for name in ("http_proxy", "HTTP_PROXY", "ALL_PROXY"):
        monkeypatch.setenv(name, proxy.url)
    ask(f"http://{host}:{service.server_port}")
    assert (service.calls, proxy.calls) == (["GET /health"], [])


@pytest.mark.parametrize("host", [REMOTE, "localhost.test", "127.0.0.1.test"])
@pytest.mark.parametrize("name", ["http_proxy", "HTTP_PROXY", "all_proxy"])
def test_another_host_goes_through_the_proxy(host, name, proxy, monkeypatch):
    monkeypatch.setenv(name, proxy.url.removeprefix("http://"))
    monkeypatch.setenv("https_proxy", "socks4://unused")
    ask(f"http://{host}:{proxy.server_port}")
    assert proxy.calls == [f"GET http://{host}:{proxy.server_port}/health"]


def test_https_asks_for_a_tunnel_and_keeps_the_key_from_the_proxy(monkeypatch):
    with mock_server(lambda request: request.reply({}, 403)) as proxy:
        monkeypatch.setenv("HTTPS_PROXY", proxy.url)
        with pytest.raises(UnavailableError, match="through the proxy in HTTPS_PROXY"):
            ask(f"https://{REMOTE}")
    assert set(proxy.calls) == {f"CONNECT {REMOTE}:443"}
    assert not any("Authorization" in request.headers for request in proxy.requests)


@pytest.mark.parametrize(
    ("host", "no_proxy", "is_direct"),
    [
        (REMOTE, "other.test, *", True),
        (REMOTE, "Trial.test", True),
        (REMOTE, ".trial.test", True),
        (REMOTE, "*.trial.test", True),
        (REMOTE, "api.trial.test:{port}", True),
        (REMOTE, "http://api.trial.test", True),
        (REMOTE, "host:port,trial.test", True),
        (REMOTE, "rial.test,.api.trial.test,api.trial.test:1,https://api.trial.test", False),
        (REMOTE, "[::1],::1,fd00::/8,192.0.2.0/24,,", False),
        ("192.0.2.7", "192.0.2.0/24", True),
        ("192.0.2.7", "192.0.2.8,2001:db8::/32", False),
        ("[2001:db8::7]", "2001:db8::7", True),
    ],
)
def test_no_proxy(host, no_proxy, is_direct, service, proxy, monkeypatch):
    monkeypatch.setenv("http_proxy", proxy.url)
    monkeypatch.setenv("NO_PROXY", no_proxy.format(port=service.server_port))
    ask(f"http://{host}:{service.server_port}")
    assert (len(service.calls), len(proxy.calls)) == (is_direct, not is_direct)


def test_a_proxy_that_wants_a_password_is_named_without_it(monkeypatch):
    with mock_server(lambda request: request.reply({}, 407)) as proxy:
        monkeypatch.setenv("http_proxy", proxy.url.replace("//", "//me:hunter2@"))
        with pytest.raises(RefusedError, match="proxy in http_proxy") as caught:
            ask(f"http://{REMOTE}")
    assert "Proxy-Authorization" in proxy.requests[0].headers
    assert "hunter2" not in str(caught.value)


BAD_SETTINGS = [
    ("ALL_PROXY", "socks5://me:hunter2@127.0.0.1:1"),
    ("all_proxy", "socks://me:hunter2@127.0.0.1:1"),
    ("https_proxy", "http://me:hunter2@127.0.0.1:port"),
    ("HTTPS_PROXY", "http://127.0.0.1:99999"),
    ("https_proxy", "http://"),
    ("https_proxy", "two..dots"),
    ("NO_PROXY", "host:port"),
    ("SSL_CERT_FILE", "/missing/bundle.pem"),
    ("SSL_CERT_FILE", __file__),
    ("SSL_CERT_DIR", "/missing"),
    ("SSLKEYLOGFILE", "/missing/keys"),
]


@pytest.mark.parametrize(("name", "value"), BAD_SETTINGS)
def test_a_bad_setting_is_named_where_it_is_needed(name, value, service, proxy, monkeypatch):
    monkeypatch.setenv("ALL_PROXY", proxy.url)
    monkeypatch.setenv(name, value)
    with pytest.raises(ValueError, match=f"^{name} ") as caught:
        Client(f"https://{REMOTE}")
    assert "hunter2" not in str(caught.value)
    assert ask(service.url).status == "alive"


@pytest.mark.parametrize(
    ("name", "value"), [("ALL_PROXY", "socks4://127.0.0.1:1"), ("SSL_CERT_FILE", "/missing")]
)
def test_a_command_names_a_bad_setting(name, value, proxy):
    environment = clean_environment(**{"ALL_PROXY": proxy.url, name: value})
    command = [*SBGIA, "models", "--url", f"https://{REMOTE}"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert done.stderr.startswith(f"Error: {name} ")


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_ssl_cert_file_says_whom_to_trust(tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    make = "openssl req -x509 -nodes -newkey rsa:2048 -subj /CN=mock -addext"
    names = ["subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*make.split(), *names], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with mock_server(tls=tls) as service:
        url = service.url.replace("http", "https")
        with pytest.raises(UnavailableError, match="CERTIFICATE_VERIFY_FAILED"):
            ask(url)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert ask(url).status == "alive"
