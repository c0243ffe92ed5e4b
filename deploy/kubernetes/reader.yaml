# SPDX-License-Identifier: MIT OR GPL-2.0
# An example of a pod that reads the time. Copy its volume and its mount into a pod of your own.
apiVersion: v1
kind: Pod
metadata:
  name: reader
  namespace: meshclock
spec:
  automountServiceAccountToken: false
  containers:
    - name: reader
      image: registry.example.net/meshclock:0.2.0
      command:
        - sh
        - -c
        - trap exit TERM; while true; do meshclock now --json; sleep 2; done
      securityContext:
        runAsNonRoot: true
        runAsUser: 65534
        runAsGroup: 65534
        capabilities: {drop: [ALL]}
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        seccompProfile: {type: RuntimeDefault}
      resources:
        requests: {cpu: 10m, memory: 16Mi}
        limits: {memory: 64Mi}
      volumeMounts:
        - {name: page, mountPath: /run/meshclock/page, readOnly: true}
  volumes:
    # Only the page. Its folder also has the control socket, which obeys root in any container,
    # even through a read-only mount. The pod waits until the node's agent has made the page.
    - name: page
      hostPath: {path: /run/meshclock/page, type: File}
