# SPDX-License-Identifier: MIT OR GPL-2.0
"""The manifests, in a real API server and its controllers, on loopback. The nodes are only records,
so no pod runs."""

import json
import os
import re
import secrets
from contextlib import closing
from pathlib import Path

import pytest

from harness import BUILD, Lab, free_port, output_of, run, wait_for
from manifests import AGENT_POD, AGENTS_FILE, READER_FILE, READER_POD, SETTINGS

PROGRAMS = Path(os.environ["KUBERNETES_PROGRAMS"])
NODES = {"worker": "192.0.2.1", "tainted": "192.0.2.2"}
APPLY = ("apply", "--validate=strict", "--warnings-as-errors", "--filename")


class Cluster:
    def __init__(self, lab):
        folder, port, token = lab.folder, free_port(), secrets.token_hex(16)
        store, store_peers = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
        lab.start(PROGRAMS / "etcd", "--data-dir", folder / "etcd", "--listen-client-urls", store,
                  "--advertise-client-urls", store, "--listen-peer-urls", store_peers)

        key, certificate = folder / "key.pem", folder / "certificate.pem"
        output_of("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test",
                  "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate)
        (folder / "tokens").write_text(f"{token},admin,admin,system:masters\n")
        lab.start(PROGRAMS / "kube-apiserver", f"--etcd-servers={store}", f"--secure-port={port}",
                  "--bind-address=127.0.0.1", "--advertise-address=127.0.0.1",
                  "--endpoint-reconciler-type=none", "--service-cluster-ip-range=198.51.100.0/24",
                  f"--tls-cert-file={certificate}", f"--tls-private-key-file={key}",
                  f"--token-auth-file={folder / 'tokens'}", "--authorization-mode=RBAC",
                  "--service-account-issuer=test", f"--service-account-key-file={key}",
                  f"--service-account-signing-key-file={key}")

        self._config = folder / "kubeconfig"
        self._config.write_text(json.dumps({
            "apiVersion": "v1", "kind": "Config", "current-context": "test",
            "clusters": [{"name": "test", "cluster": {
                "server": f"https://127.0.0.1:{port}", "certificate-authority": str(certificate)}}],
            "users": [{"name": "test", "user": {"token": token}}],
            "contexts": [{"name": "test", "context": {
                "cluster": "test", "user": "test", "namespace": "meshclock"}}]}))
        wait_for(lambda: self.attempt("get", "--raw", "/readyz").returncode == 0, "the API server",
                 patience=120)
        lab.start(PROGRAMS / "kube-controller-manager", "--kubeconfig", self._config,
                  "--secure-port=0", "--leader-elect=false",
                  "--controllers=daemonset,endpointslice,serviceaccount")

    def attempt(self, *words, **options):
        return run(PROGRAMS / "kubectl", "--kubeconfig", self._config, "--cache-dir",
                   self._config.with_name("cache"), *words, **options)

    def kubectl(self, *words, **options):
        result = self.attempt(*words, **options)
        assert result.returncode == 0, result.stderr
        return result.stdout

    def items(self, *words):
        return json.loads(self.kubectl("get", *words, "--output=json"))["items"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with closing(Lab(tmp_path_factory.mktemp("cluster"), None)) as lab:
        started = Cluster(lab)
        started.kubectl(*APPLY, AGENTS_FILE)
        wait_for(lambda: started.items("serviceaccounts"), "the controllers")
        yield started


def test_the_example_pod_is_admitted(cluster):
    assert "pod/reader created" in cluster.kubectl(*APPLY, READER_FILE, "--dry-run=server")


@pytest.mark.parametrize("right, wrong, complaint", [
    ("readOnlyRootFilesystem", "readOnlyRootFileSystem", "unknown field"),
    ("type: RuntimeDefault", "type: Default", "Unsupported value"),
    ("{name: run, mountPath", "{name: ran, mountPath", "Not found"),
])
def test_the_check_refuses_a_mistake(cluster, right, wrong, complaint):
    result = cluster.attempt(*APPLY, "-", "--dry-run=server",
                             input=AGENTS_FILE.read_text().replace(right, wrong))
    assert result.returncode != 0 and complaint in result.stderr


def test_the_example_pod_breaks_the_restricted_level_only_by_its_volume(cluster):
    cluster.kubectl("create", "namespace", "strict")
    cluster.kubectl("label", "namespace", "strict", "pod-security.kubernetes.io/enforce=restricted")
    wait_for(lambda: cluster.items("serviceaccounts", "--namespace=strict"), "its account")
    result = cluster.attempt(*APPLY, "-", input=READER_FILE.read_text().replace(
        "namespace: meshclock", "namespace: strict"))
    assert result.stderr.strip().endswith('"restricted:latest": restricted volume types '
                                          '(volume "page" uses restricted volume type "hostPath")')


def test_every_node_gets_a_pod_that_its_peers_can_find_before_it_is_ready(cluster):
    for name in NODES:
        taints = [{"key": "dedicated", "effect": "NoExecute"}] if name == "tainted" else []
        cluster.kubectl(*APPLY, "-", input=json.dumps({
            "apiVersion": "v1", "kind": "Node", "spec": {"taints": taints},
            "metadata": {"name": name, "labels": {"kubernetes.io/os": "linux"}}}))
    wait_for(lambda: len(cluster.items("pods")) == len(NODES), "a pod for each node")
    # What a kubelet would report of an agent that has no time yet.
    for pod, address in zip(cluster.items("pods"), NODES.values()):
        status = {"phase": "Running", "podIP": address, "podIPs": [{"ip": address}],
                  "conditions": [{"type": "Ready", "status": "False"}]}
        cluster.kubectl("patch", "pod", pod["metadata"]["name"], "--subresource=status",
                        "--patch", json.dumps({"status": status}))

    def published():
        return {(*endpoint["addresses"], port["protocol"], port["port"])
                for found in cluster.items("endpointslices") for port in found["ports"] or ()
                for endpoint in found["endpoints"] or () if endpoint["conditions"]["ready"]}

    service, = cluster.items("services")
    name, port = SETTINGS["peers"][0].split(":")
    assert name == "{name}.{namespace}.svc.cluster.local".format(**service["metadata"])
    assert service["spec"]["clusterIP"] == "None"
    wait_for(lambda: published() == {
        (address, *each) for address in NODES.values()
        for each in (("UDP", int(port)), ("TCP", SETTINGS["metrics_port"]))}, "the addresses")


def test_the_pods_name_the_image_of_this_release():
    version, = re.findall(r"[\d.]+$", output_of(BUILD / "meshclock", "--version"))
    assert {container["image"].rpartition("/")[2] for pod in (AGENT_POD, READER_POD)
            for container in pod["containers"]} == {f"meshclock:{version}"}
