# One site, in a namespace named after it. The ConfigMap `site` holds daemon.yaml and the case,
# and the Secret `broker` the password.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: ies-dispatch
  labels: {app.kubernetes.io/name: ies-dispatch}
spec:
  # Never more. A StatefulSet starts no new pod until the old one is known to be gone.
  replicas: 1
  serviceName: ies-dispatch
  # With OrderedReady, a pod that a bad setting keeps unready would block the update that mends it.
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: ies-dispatch}
  template:
    metadata:
      labels: {app.kubernetes.io/name: ies-dispatch}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      tolerations:
        - {key: node.kubernetes.io/not-ready, operator: Exists, effect: NoExecute, tolerationSeconds: 30}
        - {key: node.kubernetes.io/unreachable, operator: Exists, effect: NoExecute, tolerationSeconds: 30}
      containers:
        - name: daemon
          image: ies-dispatch:0.2.0
          args: [run, /etc/ies-dispatch/daemon.yaml]
          env:
            - {name: IES_BROKER_PASSWORD_FILE, value: /run/secrets/broker/password}
          ports:
            - {name: http, containerPort: 9750}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            # No limit on the processor: throttling would make solves miss their deadline.
            # The daemon holds its solver below the memory limit, so that it fails alone.
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: site, mountPath: /etc/ies-dispatch, readOnly: true}
            - {name: broker, mountPath: /run/secrets/broker, readOnly: true}
            - {name: state, mountPath: /var/lib/ies-dispatch}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: site
          configMap: {name: site}
        - name: broker
          secret: {secretName: broker, defaultMode: 0440}
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOncePod]
        resources:
          requests: {storage: 5Gi}
