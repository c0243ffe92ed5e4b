# SPDX-License-Identifier: MIT OR GPL-2.0
"""The objects in deploy/kubernetes."""

import tomllib

import yaml

from harness import ROOT

AGENTS_FILE = ROOT / "deploy/kubernetes/meshclock.yaml"
READER_FILE = ROOT / "deploy/kubernetes/reader.yaml"
OBJECTS = {found["kind"]: found for file in (AGENTS_FILE, READER_FILE)
           for found in yaml.safe_load_all(file.read_text())}
AGENT_POD = OBJECTS["DaemonSet"]["spec"]["template"]["spec"]
READER_POD = OBJECTS["Pod"]["spec"]
SETTINGS = tomllib.loads(OBJECTS["ConfigMap"]["data"]["meshclock.toml"])
