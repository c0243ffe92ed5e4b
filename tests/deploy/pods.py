# SPDX-License-Identifier: MIT OR GPL-2.0
"""Runs a pod in the guest. This does the kubelet's part: it turns the pod into a container for
crun, which applies the privileges."""

import json
import secrets
import shlex
from pathlib import Path

from guest.lab import Daemon
from harness import BUILD
from manifests import OBJECTS

IMAGE = BUILD / "deploy"
# What RuntimeDefault is under CRI-O and Podman.
SECCOMP_PROFILE = Path("/usr/share/containers/seccomp.json")
SECRETS = {"meshclock-key": {"mesh.key": secrets.token_hex(32)}}
# Any other key could change a container's privileges without this file knowing.
UNDERSTOOD = {"runAsUser", "runAsGroup", "runAsNonRoot", "capabilities", "seccompProfile",
              "allowPrivilegeEscalation", "readOnlyRootFilesystem"}
KERNEL_MOUNTS = [
    {"destination": "/proc", "type": "proc", "source": "proc"},
    {"destination": "/dev", "type": "tmpfs", "source": "tmpfs", "options": ["mode=755"]},
    {"destination": "/sys", "type": "sysfs", "source": "sysfs", "options": ["ro"]},
]


def seccomp_filter(capabilities):
    def applies(rule):
        needs, bars = rule.get("includes") or {}, rule.get("excludes") or {}
        return (set(needs.get("caps", ())) <= set(capabilities)
                and "amd64" in needs.get("arches", ["amd64"])
                and not set(bars.get("caps", ())) & set(capabilities))

    profile = json.loads(SECCOMP_PROFILE.read_text())
    return {"defaultAction": profile["defaultAction"],
            "defaultErrnoRet": profile["defaultErrnoRet"],
            "syscalls": [{key: rule[key] for key in ("names", "action", "args", "errnoRet")
                          if rule.get(key)} for rule in profile["syscalls"] if applies(rule)]}


def make_mount_points(*pods):
    """A runtime makes them in a layer of its own, but the guest cannot write to the image."""
    (IMAGE / "root/etc/hosts").touch()
    for pod in pods:
        files = {volume["name"] for volume in pod["volumes"]
                 if volume.get("hostPath", {}).get("type") == "File"}
        for mount in pod["containers"][0]["volumeMounts"]:
            point = IMAGE / "root" / mount["mountPath"].lstrip("/")
            point.parent.mkdir(parents=True, exist_ok=True)
            (point.touch if mount["name"] in files else point.mkdir)(exist_ok=True)


def bind(source, destination, read_only):
    return {"destination": destination, "type": "bind", "source": source,
            "options": ["rbind", "ro" if read_only else "rw"]}


class Container(Daemon):
    def __init__(self, guest, folder):
        self._name = Path(folder).name
        # The guest's root is an initramfs, from which there is no pivot.
        super().__init__(guest, folder, f"crun run --no-pivot {self._name}")

    def execute(self, command):
        """As `kubectl exec` does."""
        return self.guest.attempt(f"crun exec {self._name} {command}")

    def process_status(self):
        pid = json.loads(self.guest.run(f"crun state {self._name}"))["pid"]
        lines = self.guest.run(f"cat /proc/{pid}/status").splitlines()
        return {key: value.split() for key, value in (line.split(":", 1) for line in lines)}


class Node:
    """A host of the lab. Its files are under `root`, and a hosts file stands for DNS."""

    def __init__(self, lab, name):
        self.lab = lab
        self.host = lab.add_host(name)
        self.root = f"/run/lab/{name}"
        self.hosts_file = []
        lab.configure(self.host, ["link set lo up"])

    def start(self, pod, *more_arguments):
        container, = pod["containers"]
        folder = f"{self.root}/{container['name']}-{len(self.lab.daemons)}"
        self._write(f"{folder}/hosts", "\n".join(self.hosts_file))
        volumes = {volume["name"]: self._volume(volume, folder) for volume in pod["volumes"]}
        mounts = [bind(f"{folder}/hosts", "/etc/hosts", True),
                  *(bind(volumes[mount["name"]], mount["mountPath"], mount.get("readOnly"))
                    for mount in container["volumeMounts"])]
        self._write(f"{folder}/config.json", json.dumps(self._spec(pod, mounts, more_arguments)))
        self.lab.daemons.append(Container(self.lab.guest, folder))
        return self.lab.daemons[-1]

    def probe(self, pod, kind):
        """The status line of the answer to a probe, or nothing."""
        container, = pod["containers"]
        asked = container[kind]["httpGet"]
        port, = (port["containerPort"] for port in container["ports"]
                 if port["name"] == asked["port"])
        answer = self.lab.run_on(
            self.host, f"wget -SO- http://{self.host.ipv4}:{port}{asked['path']} || true")
        return "".join(line.strip() for line in answer.splitlines() if line.startswith("  HTTP/"))

    def _spec(self, pod, mounts, more_arguments):
        container, = pod["containers"]
        security = container["securityContext"]
        assert set(security) <= UNDERSTOOD and "securityContext" not in pod
        assert security["capabilities"]["drop"] == ["ALL"]
        assert security["seccompProfile"] == {"type": "RuntimeDefault"}
        capabilities = [f"CAP_{name}" for name in security["capabilities"].get("add", ())]
        image = json.loads((IMAGE / "image.json").read_text())["OCIv1"]["config"]
        command = container.get("command", image["Entrypoint"])
        arguments = container.get("args", [] if "command" in container else image["Cmd"])
        network = {"path": f"/run/netns/{self.host.name}"} if pod.get("hostNetwork") else {}
        mebibytes = int(container["resources"]["limits"]["memory"].removesuffix("Mi"))
        return {
            "ociVersion": "1.0.2",
            "root": {"path": "/build/deploy/root", "readonly": security["readOnlyRootFilesystem"]},
            "mounts": KERNEL_MOUNTS + mounts,
            "process": {
                "args": [*command, *arguments, *more_arguments], "env": image["Env"], "cwd": "/",
                "user": {"uid": security["runAsUser"], "gid": security["runAsGroup"]},
                "capabilities": dict.fromkeys(("bounding", "effective", "permitted"), capabilities),
                "noNewPrivileges": not security["allowPrivilegeEscalation"]},
            "linux": {
                "namespaces": [{"type": "network", **network},
                               *({"type": kind} for kind in ("mount", "pid", "ipc", "uts"))],
                "resources": {"memory": {"limit": mebibytes << 20},
                              "devices": [{"allow": False, "access": "rwm"}]},
                "readonlyPaths": ["/proc/sys"],
                "seccomp": seccomp_filter(capabilities)}}

    def _volume(self, volume, folder):
        """Returns its path on the node."""
        if "hostPath" in volume:
            path = self.root + volume["hostPath"]["path"]
            check = {"DirectoryOrCreate": "mkdir -p", "File": "test -f"}[volume["hostPath"]["type"]]
            self.lab.guest.run(f"{check} {path}")
            return path
        if "configMap" in volume:
            source = volume["configMap"]
            assert source["name"] == OBJECTS["ConfigMap"]["metadata"]["name"]
            files = OBJECTS["ConfigMap"]["data"]
        else:
            source = volume["secret"]
            files = SECRETS[source["secretName"]]
        # The kubelet makes each file a link, so that it can change them all at once.
        path = f"{folder}/{volume['name']}"
        for name, text in files.items():
            self._write(f"{path}/..data/{name}", text, source.get("defaultMode", 0o644))
            self.lab.guest.run(f"ln -s ..data/{name} {path}")
        return path

    def _write(self, path, text, mode=0o644):
        self.lab.guest.run(f"mkdir -p {Path(path).parent}; printf '%s\\n' {shlex.quote(text)} "
                           f">{path}; chmod {mode:o} {path}")
