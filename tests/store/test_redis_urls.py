"""TLS and ACL users on real servers, and what is refused at start."""

import socket
from contextlib import ExitStack

import pytest
import redis

from checkout import run
from forecache.errors import InputError, UnavailableError
from forecache.store.interface import Lease
from forecache.store.urls import open_store
from servers import Process, Redis, eventually, free_port, program

USERS = "user default off\nuser {} on >secret ~* &* +@all\n"


class TlsServer(Process):
    def __init__(self, folder, name, settings, *flags):
        self.port = free_port()
        (folder / f"{name}.conf").write_text(
            f"port 0\ntls-port {self.port}\nbind 127.0.0.1\ndir {folder}\ntls-auth-clients no\ntls-replication yes\n"
            f"tls-cert-file {folder}/cert\ntls-key-file {folder}/key\ntls-ca-cert-file {folder}/cert\n{settings}"
        )
        super().__init__([program("redis-server"), folder / f"{name}.conf", *flags], folder / f"{name}.log")

    def is_ready(self):
        socket.create_connection(("127.0.0.1", self.port), 1).close()
        return True


@pytest.mark.parametrize("kind", ["", "+sentinel", "+cluster"])
def test_tls_and_acl_users(tmp_path, kind):
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    run(program("openssl"), *request.split(), "-keyout", "key", "-out", "cert", cwd=tmp_path)
    cluster = f"cluster-enabled yes\ntls-cluster yes\ncluster-port {free_port()}\ncluster-announce-ip 127.0.0.1\n"
    with ExitStack() as stack:
        node = stack.enter_context(TlsServer(tmp_path, "node", USERS.format("app") + cluster * (kind == "+cluster")))
        place = f"{node.port}/0?"
        if kind == "+cluster":
            admin = redis.from_url(f"rediss://app:secret@127.0.0.1:{node.port}?ssl_ca_certs={tmp_path}/cert")
            admin.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
            eventually(lambda: "state:ok" in str(admin.execute_command("CLUSTER", "INFO")))
        if kind == "+sentinel":
            watching = (
                f"sentinel monitor main 127.0.0.1 {node.port} 1\n"
                "sentinel auth-user main app\nsentinel auth-pass main secret\n"
            )
            sentinel = stack.enter_context(TlsServer(tmp_path, "s", USERS.format("watch") + watching, "--sentinel"))
            place = f"{sentinel.port}/main/0?sentinel_username=watch&sentinel_password=secret&"
        url = f"rediss{kind}://app:secret@127.0.0.1:{place}"
        store, lease = open_store(f"{url}ssl_ca_certs={tmp_path}/cert"), Lease("a", "here")
        assert store.acquire(lease, 5, create=True) == "here"
        assert (store.attend("here", 5), store.renew([lease], 5)) == (["here"], ([], []))
        with pytest.raises(UnavailableError):
            open_store(url).names()


@pytest.mark.parametrize("form", ["redis://{}/0", "redis+sentinel://{}/main", "redis+cluster://{}"])
@pytest.mark.parametrize("option", ["sll_ca_certs", "ssl_ca_certs"])
def test_an_option_that_would_do_nothing_is_refused(form, option):
    with pytest.raises(InputError, match=option):
        open_store(f"{form.format(f'127.0.0.1:{free_port()}')}?{option}=x")


def test_a_redis_that_says_it_is_too_old_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(redis.Redis, "info", lambda _: {"redis_version": "6.0.16"})
    with Redis(tmp_path) as server, pytest.raises(InputError, match=r"6\.2 or later.*6\.0\.16"):
        open_store(server.url)
