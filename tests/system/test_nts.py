# SPDX-License-Identifier: MIT OR GPL-2.0
"""NTS (RFC 8915): against chronyd both ways, and against clients and servers that misbehave."""

import secrets
import socket
import ssl
import struct
from contextlib import ExitStack, suppress
from datetime import datetime, timedelta, timezone
from ipaddress import ip_address

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from harness import PATIENCE, Truth, free_port, wait_for
from security_helpers import (chronyd_follows_interleaved, follows_with_true_departures,
                              wait_for_replies, write_secret)
from test_configuration import reload

LOOPBACK = x509.IPAddress(ip_address("127.0.0.1"))
# A system call that the filter lacks then ends the agent.
STRICT = 'seccomp = "strict"'


class Certificate:
    """A self-signed one, with its key, valid between these days from now."""

    def __init__(self, lab, name=LOOPBACK, days=(-1, 1)):
        key = ec.generate_private_key(ec.SECP256R1())
        label = secrets.token_hex(4)
        subject = x509.Name([x509.NameAttribute(x509.NameOID.ORGANIZATION_NAME, label)])
        start, end = (datetime.now(timezone.utc) + timedelta(days=day) for day in days)
        signed = (x509.CertificateBuilder().subject_name(subject).issuer_name(subject)
                  .public_key(key.public_key()).serial_number(1)
                  .not_valid_before(start).not_valid_after(end)
                  .add_extension(x509.SubjectAlternativeName([name]), critical=False)
                  .sign(key, hashes.SHA256()))
        pem = serialization.Encoding.PEM
        self.path = write_secret(lab.folder / f"{label}.crt", signed.public_bytes(pem).decode())
        self.key = write_secret(lab.folder / f"{label}.key", key.private_bytes(
            pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()).decode())


def serving(certificate, port):
    return [f'nts_certificate = "{certificate.path}"', f'nts_private_key = "{certificate.key}"',
            f"nts_port = {port}"]


def nts_server(lab, certificate, *lines, **options):
    port = free_port()
    agent = lab.reference(*lab.config(STRICT, *serving(certificate, port), *lines), **options)
    agent.nts_port = port
    return agent


def nts_client(lab, trusted, port, name="127.0.0.1", **options):
    return lab.agent(*lab.config(
        f'nts_trusted_certificates = "{trusted.path}"', STRICT,
        f'servers = [{{address = "{name}:{port}", nts = true}}]'), **options)


def record(kind, body=b""):
    return struct.pack("!HH", kind, len(body)) + body


NTPV4 = record(0x8001, b"\0\0") + record(0x8004, b"\0\x0f")
END = record(0x8000)


def tls_context(side, protocol="ntske/1", version=ssl.TLSVersion.TLSv1_3):
    context = ssl.SSLContext(side)
    context.maximum_version = version
    context.set_alpn_protocols([protocol] if protocol else [])
    return context


def exchange(server, certificate, request=NTPV4 + END, **options):
    context = tls_context(ssl.PROTOCOL_TLS_CLIENT, **options)
    context.load_verify_locations(certificate.path)
    with socket.create_connection(("127.0.0.1", server.nts_port), PATIENCE) as plain:
        with context.wrap_socket(plain, server_hostname="127.0.0.1") as tls:
            tls.sendall(request)
            return tls.makefile("rb").read()


def test_the_agent_follows_chronyd(lab):
    certificate, port = Certificate(lab, x509.DNSName("localhost")), free_port()
    lab.chronyd("local stratum 1", "allow 127.0.0.1", f"ntsport {port}", "ntsprocesses 0",
                f"ntsservercert {certificate.path}", f"ntsserverkey {certificate.key}", skewed=True)
    agent = nts_client(lab, certificate, port, name="localhost")
    follows_with_true_departures(lab, agent, "nts")
    wait_for_replies(agent, 10)
    assert agent.log().count("gave NTS keys") == 1


def test_chronyd_follows_the_agent(lab):
    certificate = Certificate(lab)
    server = nts_server(lab, certificate)
    chronyd_follows_interleaved(lab, f"127.0.0.1 nts ntsport {server.nts_port}",
                                f"ntstrustedcerts {certificate.path}", "nosystemcert")
    wait_for(lambda: server.status()["packets"]["requests_served"] > 12, "new cookies in use")
    status = server.status()
    assert (status["nts_exchanges"], status["packets"]["unauthentic"]) == (1, 0)


def test_a_client_goes_to_the_server_that_it_is_told_of_and_gets_new_keys_after_a_restart(
        lab, hosts_file):
    hosts_file.write_text("127.0.0.2 time.example.net time.example.net.\n")
    certificate = Certificate(lab)
    server = nts_server(lab, certificate, 'nts_ntp_server = "time.example.net:1123"',
                        host="0.0.0.0", port=1123)
    client = nts_client(lab, certificate, server.nts_port)
    assert lab.truth.is_inside(client.synchronized())
    assert "gave NTS keys for 127.0.0.2:1123" in client.log()
    server.stop()
    server.start()
    wait_for(lambda: client.log().count("gave NTS keys") == 2, "a second exchange")
    wait_for_replies(client, 2)
    assert client.sources()[0]["auth_failures"] > 0


def test_an_nts_pool_can_be_added_at_a_reload(lab, hosts_file):
    hosts = ["127.0.0.2", "127.0.0.3"]
    hosts_file.write_text("".join(f"{host} pool.example.net\n" for host in hosts))
    certificate = Certificate(lab, x509.DNSName("pool.example.net"))
    for host in hosts:
        lab.reference(*lab.config(*serving(certificate, 4460)), host=host, port=123)
    flags = lab.config(STRICT)
    client = lab.agent(*flags)
    write_secret(flags[1], STRICT, f'nts_trusted_certificates = "{certificate.path}"',
                 'pools = [{address = "pool.example.net", nts = true, sources = 2}]')
    reload(client)
    wait_for(lambda: [(source["authentication"], source["state"]) for source in client.sources()]
             == [("nts", "upstream")] * 2, "both servers")
    assert lab.truth.is_inside(client.synchronized())


@pytest.mark.parametrize("made, served, response, cause", [
    ({}, None, b"", "issuer is not trusted"),
    ({"name": x509.DNSName("example.net")}, {}, b"", "is for another name"),
    ({"days": (-2, -1)}, {}, b"", "has expired"),
    ({}, {"protocol": None}, b"", "speaks TLS, but not NTS"),
    ({}, {"version": ssl.TLSVersion.TLSv1_2}, b"", "TLS fatal alert"),
    ({}, {}, record(0x8002, b"\0\2") + END, "answers with error 2"),
    ({}, {}, record(99, bytes(40000)) * 2, "over 64 KiB"),
], ids=["untrusted", "name", "expired", "alpn", "tls1.2", "error", "long"])
def test_a_failed_key_exchange_is_explained_and_never_ends_in_plain_ntp(
        lab, made, served, response, cause):
    certificate = Certificate(lab, **made)
    context = tls_context(ssl.PROTOCOL_TLS_SERVER, **served or {})
    context.load_cert_chain(certificate.path, certificate.key)
    with socket.create_server(("127.0.0.1", 0)) as listener, ExitStack() as connections:
        listener.settimeout(PATIENCE)
        client = nts_client(lab, Certificate(lab) if served is None else certificate,
                            listener.getsockname()[1])
        with suppress(ssl.SSLError, ConnectionError):
            tls = context.wrap_socket(listener.accept()[0], server_side=True)
            connections.enter_context(tls).sendall(response)
        client.wait_for_log("cannot get NTS keys")
        assert cause in client.log()
        wait_for(lambda: client.sources()[0]["sent"] > 1, "polls")
        assert client.status()["packets"]["requests_sent"] == 0
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


@pytest.mark.parametrize("days, refusal", [
    ((-1, 1), None),
    ((1, 2), "outside its own certificate's dates"),
    ((-2, -1), "outside its own certificate's dates"),
    ((-9000, -8999), "has expired"),
], ids=["valid", "future", "lately-expired", "long-expired"])
def test_in_1970_a_certificate_is_judged_by_the_time_that_it_brings(lab, days, refusal):
    certificate = Certificate(lab, days=days)
    server = nts_server(lab, certificate)
    truth, lab.truth = lab.truth, Truth(base_time=10**9)
    client = nts_client(lab, certificate, server.nts_port, skewed=True)
    if refusal:
        client.wait_for_log(refusal)
        assert client.sources()[0]["received"] == 0
    else:
        assert truth.is_inside(client.synchronized())


def test_the_server_takes_a_new_certificate_and_keeps_its_cookies_good(lab):
    old, new = Certificate(lab), Certificate(lab)
    server = nts_server(lab, old)
    client = nts_client(lab, old, server.nts_port)
    client.synchronized()
    write_secret(old.path, new.path.read_text())
    reload(server, "not reloaded")
    write_secret(old.key, new.key.read_text())
    reload(server)
    assert exchange(server, new).startswith(NTPV4)
    wait_for_replies(client, 3)
    assert client.sources()[0]["auth_failures"] == 0


def test_the_server_refuses_what_is_not_nts_or_too_long(lab):
    certificate = Certificate(lab)
    server = nts_server(lab, certificate)
    for options in [{"version": ssl.TLSVersion.TLSv1_2}, {"protocol": "h2"}, {"protocol": None}]:
        with suppress(ssl.SSLError, ConnectionError):
            assert exchange(server, certificate, **options) == b""
    wait_for(lambda: server.status()["nts_exchanges_failed"] == 3, "three failures")
    assert exchange(server, certificate, NTPV4 + record(99, bytes(4000)) + END).startswith(NTPV4)
    assert exchange(server, certificate, NTPV4 + record(99, bytes(4100)) + END) == (
        record(0x8002, b"\0\1") + END)


def test_idle_connections_are_limited_and_keep_nobody_out(lab):
    certificate = Certificate(lab)
    server = nts_server(lab, certificate, 'rate_limit_exempt = ["127.0.0.1"]',
                        allow=["127.0.0.0/30"])
    with ExitStack() as stack:
        def connect(source):
            return stack.enter_context(socket.create_connection(
                ("127.0.0.1", server.nts_port), PATIENCE, (source, 0)))

        def closed_so_far():
            return server.status()["nts_exchanges_failed"]

        assert connect("127.0.0.9").recv(1) == b""
        assert [connect("127.0.0.2") for _ in range(9)][-1].recv(1) == b""
        assert closed_so_far() == 2
        idle = [connect("127.0.0.1") for _ in range(60)]
        assert exchange(server, certificate).startswith(NTPV4)
        assert 7 <= closed_so_far() < 70
        assert idle[-1].recv(1) == b""
