# SPDX-License-Identifier: MIT OR GPL-2.0
# An agent on every node. Set the image and the servers first; docs/kubernetes.md has the steps.
apiVersion: v1
kind: Namespace
metadata:
  name: meshclock
  labels:
    # The stricter levels forbid the host's network, the host's folders and CAP_SYS_TIME.
    pod-security.kubernetes.io/enforce: privileged
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: meshclock
  namespace: meshclock
data:
  meshclock.toml: |
    version = 1
    servers = ["ntp1.example.net", "ntp2.example.net", "ntp3.example.net"]

    # The Service below. A port under 1024 would take CAP_NET_BIND_SERVICE.
    peers = ["meshclock.meshclock.svc.cluster.local:11123"]
    listen = "[::]:11123"
    mesh_key_file = "/etc/meshclock-key/mesh.key"

    steer = true
    seccomp = "on"
    # The better timestamps and the module take more privileges than the pod has.
    timestamps = "socket"
    module = "off"

    # The probes use this port too. On a kernel without IPv6, the address must be "0.0.0.0".
    metrics_port = 9559
    metrics_address = "::"
---
# Its name gives the address of every agent, and each agent picks its peers from those.
apiVersion: v1
kind: Service
metadata:
  name: meshclock
  namespace: meshclock
  labels:
    app.kubernetes.io/name: meshclock
spec:
  clusterIP: None
  # An agent is ready only once it has the time, which it may need its peers for.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: meshclock
  ports:
    - {name: ntp, port: 11123, targetPort: ntp, protocol: UDP}
    - {name: metrics, port: 9559, targetPort: metrics}
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: meshclock
  namespace: meshclock
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: meshclock
  template:
    metadata:
      labels:
        app.kubernetes.io/name: meshclock
    spec:
      # An overlay or a NAT would add delay, and the node's address outlasts the pod.
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      automountServiceAccountToken: false
      priorityClassName: system-node-critical
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      containers:
        - name: agent
          image: registry.example.net/meshclock:0.2.0
          securityContext:
            # Kubernetes gives an added capability only to root, which also owns the host's folders.
            runAsUser: 0
            runAsGroup: 0
            capabilities: {drop: [ALL], add: [SYS_TIME]}
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            seccompProfile: {type: RuntimeDefault}
          ports:
            - {name: ntp, containerPort: 11123, protocol: UDP}
            - {name: metrics, containerPort: 9559}
          # A restart cures no lack of sources, so this asks only whether the agent's loop turns.
          livenessProbe:
            httpGet: {path: /livez, port: metrics}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            timeoutSeconds: 5
          # There is no limit on the CPU, since throttling would hold back replies.
          resources:
            requests: {cpu: 10m, memory: 32Mi}
            limits: {memory: 128Mi}
          volumeMounts:
            - {name: config, mountPath: /etc/meshclock, readOnly: true}
            - {name: key, mountPath: /etc/meshclock-key, readOnly: true}
            - {name: run, mountPath: /run/meshclock}
            - {name: state, mountPath: /var/lib/meshclock}
      volumes:
        - name: config
          configMap: {name: meshclock}
        - name: key
          secret: {secretName: meshclock-key, defaultMode: 0400}
        - name: run
          hostPath: {path: /run/meshclock, type: DirectoryOrCreate}
        - name: state
          hostPath: {path: /var/lib/meshclock, type: DirectoryOrCreate}
