# SPDX-License-Identifier: MIT OR GPL-2.0
# The test of the container image and the Kubernetes manifests. It needs root, and micromamba.

DEPLOY := $(BUILD)/deploy
KUBERNETES_VERSION := 1.34.3
KUBERNETES := $(DEPLOY)/kubernetes-$(KUBERNETES_VERSION)
IMAGE_SOURCES := deploy/Containerfile debian/control mk/compile.mk \
	$(shell find agent bpf include -type f)

.PHONY: deploy-tools test-deploy
deploy-tools:
	@scripts/install-deps.sh
	@scripts/install-deps.sh buildah crun golang-github-containers-common mmdebstrap openssl \
		python3-yaml

# Debian has no Kubernetes server.
$(KUBERNETES)/bin/kube-apiserver:
	@echo "  GET  Kubernetes $(KUBERNETES_VERSION)"
	@command -v micromamba >/dev/null || \
		{ echo "cannot fetch Kubernetes: micromamba is missing; install it" >&2; exit 1; }
	@micromamba create --quiet --yes --prefix $(abspath $(KUBERNETES)) --override-channels \
		--channel conda-forge etcd kubernetes-server=$(KUBERNETES_VERSION) \
		kubernetes-client=$(KUBERNETES_VERSION)

$(DEPLOY)/image.json: tests/deploy/build-image.sh $(IMAGE_SOURCES) | deploy-tools
	@echo "  IMAGE $(DEPLOY)/root"
	@mkdir -p $(@D)
	@$< $(@D) $(JOBS) >$(@D)/build.log 2>&1 || { tail -n 30 $(@D)/build.log >&2; exit 1; }

test-deploy: deploy-tools
	@$(APART) $(DEPLOY)/image.json $(KUBERNETES)/bin/kube-apiserver all peer-programs \
		$(addprefix $(GUEST)/,$(NEWEST_KERNEL)/initramfs clock-probe upset-clock true-clock.so)
	@echo "  TEST the manifests, and the image in a guest"
	@PYTHONPATH=scripts:tests/system MESHCLOCK_BUILD=$(abspath $(BUILD)) \
		KUBERNETES_PROGRAMS=$(abspath $(KUBERNETES))/bin GUEST_KERNEL=$(NEWEST_KERNEL) \
		$(PYTHON) -B -m pytest tests/deploy -v --tb=short -p no:cacheprovider \
		--junitxml=$(RESULTS)/deploy.xml $(PYTEST_FLAGS)
